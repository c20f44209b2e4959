"""Copying the frames of a choice, a moment or an incident into a pcapng file. See docs/reference/cutting.md."""
