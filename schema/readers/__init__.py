"""The readers and writers that are derived from a schema."""
