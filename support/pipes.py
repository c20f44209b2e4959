"""Telling a pipe from a file."""

import io
import os
import stat
from typing import IO


def can_seek(stream: IO[bytes] | io.IOBase) -> bool:
    """On Windows, `seekable()` is true for a pipe and a console too (CPython issue 86768)."""
    try:
        mode = os.fstat(stream.fileno()).st_mode
    except (OSError, AttributeError):
        return stream.seekable()
    return stream.seekable() and not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or stream.isatty())
