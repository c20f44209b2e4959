"""The targets. tests/fuzz/catalogue.py lists them."""
