"""Payloads of no known format, compared bit by bit. See docs/bits.md."""
