"""What holds for all text that people type."""

MAX_LINE_BYTES = 1 << 20

AS_ASCII = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "\u3000\xa0\u2002\u2003\u2007\u2009\u202f\u200b\u200e\u200f\u2060\ufeff"), ord(" ")),
    **dict.fromkeys(map(ord, "‐‑‒–—−"), ord("-")),
    **str.maketrans("“”‘’、【】。", "\"\"'',[]."),
}
"""For `str.translate`: what a Chinese keyboard or a word processor puts in place of ASCII, one character for one."""
