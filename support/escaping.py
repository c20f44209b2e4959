"""Showing text that came from a capture or from someone else's file."""


def printable(text: str, *, keep_newlines: bool = False) -> str:
    """Spell out control characters, so that text from a capture cannot steer a terminal."""
    if text.isprintable():
        return text
    kept = "\n\u3000" if keep_newlines else "\u3000"
    return "".join(c if c.isprintable() or c in kept else c.encode("unicode_escape").decode() for c in text)
