"""Two frames, compared by field and by bit. See docs/reference/bits.md."""
