"""Telegrams with nothing around them: one on each line or wrapped over several, in hex, base64 or binary digits."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, islice

from railgram.support.bitstrings import read_binary
from railgram.support.findings import Finding
from railgram.support.hextext import HexFrame, hex_frames
from railgram.telegrams.file_forms.entries import TELEGRAM_BYTES, Entry, is_plausible
from railgram.telegrams.shaping import code

_BINARY_DIGITS = code.SIZES | {size * 8 for size in TELEGRAM_BYTES}
_SHORT_HEX_DIGITS = 53
_WIDEST_ROW = 128
_MOST_ROWS = 1 << 14
_SPACED_BITS = re.compile(r"\s*+(?:[01][ ,\t]++){7,}+[01]?\s*|[01\s]{210,}+")


def _digits(frame: HexFrame) -> str:
    return frame.data.hex()[: -1 if frame.padded else None]


def _telegram(digits: str) -> bytes | None:
    if len(digits) in _BINARY_DIGITS and not digits.strip("01"):
        return read_binary(digits)[0]
    if len(digits) / 2 in TELEGRAM_BYTES or len(digits) == _SHORT_HEX_DIGITS:
        return bytes.fromhex(digits + "0" * (len(digits) % 2))
    return None


def _entry(frame: HexFrame) -> Entry:
    if frame.finding or (len(frame.data) in TELEGRAM_BYTES and not frame.padded):
        return Entry(frame.line, frame.data, frame.finding)
    digits = _digits(frame)
    if data := _telegram(digits):
        return Entry(frame.line, data)
    if frame.padded:
        en = f"line {frame.line}: {len(digits)} hex digits, but a telegram has 208, 54, 256 or 86"
        zh = f"第 {frame.line} 行：共 {len(digits)} 位十六进制数字，报文应为 208、54、256 或 86 位"
        return Entry(frame.line, b"", Finding("hex.odd_digits", "error", en, zh))
    return Entry(frame.line, frame.data)


def _may_be_row(frame: HexFrame) -> bool:
    size = len(frame.data)
    return 0 < size * 2 <= _WIDEST_ROW and (size not in TELEGRAM_BYTES or not _digits(frame).strip("01"))


def _wrapped(rows: list[str], start: int) -> tuple[bytes, int] | None:
    """The telegram that starts at this row, and the row after it. All its rows but the last are equally wide."""
    digits, width, found = "", len(rows[start]), []
    is_binary = not rows[start].strip("01") and width >= 8
    for end in range(start + 1, len(rows) + 1):
        digits += rows[end - 1]
        if len(rows[end - 1]) > width or len(digits) > max(_BINARY_DIGITS if is_binary else [256]):
            break
        is_last = len(rows[end - 1]) < width or end == len(rows)
        data = _telegram(digits) if end > start + 1 else None
        if data and (len(digits) in _BINARY_DIGITS or digits.strip("01")):
            # A shaped telegram proves itself, so it comes first; the start of user bits is only a hint.
            plausible = is_plausible(data)
            whole = is_last and (len(data) >= code.byte_count(code.LONG.user_bits) or width <= 64)
            found += [((plausible and len(data) in code.BY_SHAPED_BYTES, whole, end), data)] * (plausible or whole)
        if is_last:
            break
    if not found:
        return None
    (_, _, end), data = max(found)
    return data, end


def _joined(frames: list[HexFrame]) -> Iterator[Entry]:
    rows, start, ragged = list(map(_digits, frames)), 0, False
    while start < len(rows):
        # The tail of a telegram that lost a digit must not pass for a short one.
        wrapped = None if ragged or _telegram(rows[start]) else _wrapped(rows, start)
        if wrapped:
            yield Entry(frames[start].line, wrapped[0])
            start = wrapped[1]
        else:
            yield _entry(frames[start])
            start += 1
            ragged = start < len(rows) and len(rows[start]) <= len(rows[start - 1]) and not _telegram(rows[start - 1])


def _frames(lines: Iterable[str]) -> Iterator[HexFrame]:
    closed_up = (re.sub(r"[\s,]", "", line) if _SPACED_BITS.fullmatch(line) else line for line in lines)
    return hex_frames(closed_up, odd=True)


def entries(lines: Iterable[str]) -> Iterator[Entry]:
    for may_be_rows, frames in groupby(_frames(lines), _may_be_row):
        if not may_be_rows:
            yield from map(_entry, frames)
        while may_be_rows and (rows := list(islice(frames, _MOST_ROWS))):
            yield from _joined(rows)


def needs_joining(lines: list[str]) -> bool:
    """Whether the text's first hex is a telegram that a reader of one hex frame on each line would miss."""
    first = next((entry for entry in entries(lines) if entry.data), None)
    frame = next((frame for frame in _frames(lines) if frame.data), None)
    return bool(first and frame and first.data != frame.data and is_plausible(first.data))


def entry_of(text: str, line: int) -> Entry:
    """The one telegram of a cell or an element, however it is broken into lines."""
    frame = next(_frames([" ".join(text.split())]), None)
    if frame is None:
        return Entry.unread(line, "no_telegram", "the telegram is empty", "报文为空")
    entry = _entry(frame._replace(line=line))
    if frame.finding:
        # Its place was counted in the text alone.
        en, zh = frame.finding.message.partition(": ")[2], frame.finding.message_zh.partition("：")[2]
        fault = frame.finding._replace(message=f"line {line}: {en}", message_zh=f"第 {line} 行：{zh}")
        return entry._replace(fault=fault)
    return entry
