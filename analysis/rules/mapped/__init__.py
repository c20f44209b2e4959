"""The rules that need a map. Each is silent wherever the map does not settle it. See docs/reference/places.md."""
