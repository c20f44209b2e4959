"""From batches to answers: links, findings, changes, tables and calls."""
