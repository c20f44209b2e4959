"""Telegrams and bit streams as users hold them: hex, base64 or binary digits in a text, or raw bytes in a file."""

from __future__ import annotations

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from typing import IO

from railgram.support.bitstrings import read_binary
from railgram.support.findings import Finding, InputError
from railgram.support.hextext import HexError, HexFrame, hex_frames, parse_hex
from railgram.support.typed_text import AS_ASCII
from railgram.support.userfiles import decode_text, display_name, looks_like_text, text_lines
from railgram.telegrams.shaping import code

TELEGRAM_BYTES = frozenset(code.BY_USER_BYTES) | frozenset(code.BY_SHAPED_BYTES)
_SHORTEST_TEXT = 36
_DIGITS = re.compile(r"[0-9A-Za-z+/\s,]{32}", re.ASCII)
_MAX_STREAM_FILE_BYTES = 1 << 27


def is_typed(source: str) -> bool:
    """Whether a command-line argument is the data itself. What has a dot in it is meant as a file name."""
    return len(source) >= _SHORTEST_TEXT and "." not in source and not os.path.exists(source)


def _open(source: str) -> IO[bytes] | nullcontext[IO[bytes]]:
    if source == "-":
        return nullcontext(sys.stdin.buffer)
    if is_typed(source):
        try:
            parse_hex(source, odd=True)
        except HexError as error:
            raise InputError(f"{source[:40]}...: no such file, and not hex or base64 ({error})") from None
        return io.BytesIO(" ".join(source.splitlines()).encode(errors="replace"))
    return open(source, "rb")


class _Rejoined(io.RawIOBase):
    """A stream with the bytes already taken from it put back."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = head, rest

    def read(self, size: int = -1) -> bytes:
        head, self._head = self._head, b""
        return head or self._rest.read(size)


def _is_text(head: bytes) -> bool:
    """A few raw bytes can pass for text in some code page, but not for text with a row of digits or a comment."""
    text = decode_text(head).translate(AS_ASCII)
    return looks_like_text(head) and (text.isascii() or bool(_DIGITS.search(text)) or text.count("\n#") > 3)


def is_raw_telegram(content: bytes) -> bool:
    """Whether a whole file is the bytes of one telegram."""
    return len(content) in TELEGRAM_BYTES and not _is_text(content)


def _mend(frame: HexFrame) -> HexFrame:
    """Read binary digits as such, and refuse an odd number of hex digits unless it is the usual 53."""
    digits = frame.data.hex()[: -1 if frame.padded else None]
    if len(digits) in code.SIZES and not digits.strip("01"):
        return frame._replace(data=read_binary(digits)[0])
    if frame.padded and code.BY_USER_BYTES.get(len(frame.data)) is not code.SHORT:
        en = f"line {frame.line}: {len(digits)} hex digits, but a telegram has 208, 54, 256 or 86"
        zh = f"第 {frame.line} 行：共 {len(digits)} 位十六进制数字，报文应为 208、54、256 或 86 位"
        return frame._replace(data=b"", finding=Finding("hex.odd_digits", "error", en, zh))
    return frame


def read_telegrams(source: str) -> Iterator[HexFrame]:
    """Each telegram of a file, of standard input (`-`) or of the argument itself. A bad line has a finding."""
    with _open(source) as stream:
        head = stream.read(4096)
        if is_raw_telegram(head):
            yield HexFrame(1, 1, head)
            return
        if not looks_like_text(head) and not _DIGITS.search(decode_text(head)):
            raise InputError(f"{display_name(source)}: not text, and not one raw telegram of 104, 27, 128 or 43 bytes")
        lines = text_lines(_Rejoined(head, stream), display_name(source))  # type: ignore[arg-type]
        for frame in hex_frames(lines, odd=True):
            yield frame if len(frame.data) in TELEGRAM_BYTES and not frame.padded else _mend(frame)


def read_stream(source: str) -> tuple[bytes, int]:
    """A whole bit stream and its length in bits. Nothing but 0 and 1, as text or as bytes, is one bit each."""
    with _open(source) as stream:
        content = stream.read(_MAX_STREAM_FILE_BYTES + 1)
    if len(content) > _MAX_STREAM_FILE_BYTES:
        raise InputError(f"{display_name(source)}: larger than the limit of 128 MiB")
    if not content.translate(None, b"\0\1"):
        content = content.translate(bytes.maketrans(b"\0\1", b"01"))
    elif not _is_text(content[:4096]):
        return content, len(content) * 8
    text = decode_text(content)
    digits = re.sub("#.*", "", text).translate(AS_ASCII).translate(dict.fromkeys(b" \t\n,_"))
    if not digits.strip("01"):
        return read_binary(digits)
    try:
        data = parse_hex(text, odd=True)
    except HexError as error:
        raise InputError(f"{display_name(source)}: {error}") from None
    return data, len(data) * 8 - (4 if len(digits) == len(data) * 2 - 1 else 0)
