"""Fields of a capture over time, as a picture or a page. See docs/reference/plot.md."""
