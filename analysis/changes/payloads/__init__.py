"""Payloads of no known format, compared bit by bit. See docs/reference/bits.md."""
