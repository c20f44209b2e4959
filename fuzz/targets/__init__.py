"""The targets. fuzz/catalogue.py lists them."""
