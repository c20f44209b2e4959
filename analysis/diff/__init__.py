"""Two frames, compared by field and by bit. See docs/bits.md."""
