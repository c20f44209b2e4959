"""A model of the line, built from the link tracker's events with no configuration. See docs/reference/causes.md."""
