"""Copying the original frames of a choice, a moment or an incident into a pcapng file. See docs/cutting.md."""
