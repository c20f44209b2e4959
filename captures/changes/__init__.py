"""Only what changed, grouped into named events."""
