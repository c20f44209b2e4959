"""The field vocabulary, findings and errors, and the readers derived from a schema."""
