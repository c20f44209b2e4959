"""Bytes as people paste them: hex in any dress, hex dumps with offsets, C arrays, logs with times, and base64."""

from __future__ import annotations

import binascii
import re
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

from railgram.support.findings import Finding, InputError, Text
from railgram.support.log_lines import Heading, LogLine, is_prose, read_log_line
from railgram.support.typed_text import AS_ASCII, MAX_LINE_BYTES

_COMMENT = re.compile(r"#.*|(?<!\S)//(?!\S).*|(?<=\s)//.*")
_TOKEN = re.compile(
    r"""(?P<gap>[\s:,;_|"'`\[\]{}()\0\x1a-]+|^\s*b(?=['"]\\x))|(?P<mark>0[xX]|\\[xX])?"""
    r"(?P<digits>(?:(?!0[xX])[0-9a-fA-F])+)|(?P<other>.)"
)
_ROW = re.compile(r"\s*(?:0x)?(?P<offset>[0-9a-fA-F]{4,8})(?P<gap>:\s+|\s+|:?$)")
_GROUP = re.compile(r"(?:[0-9a-fA-F]{2}){1,4}")
# What tshark prints above a dump, and the length that `xxd -i` prints below an array.
_CAPTION = re.compile(r"[A-Z][\w -]{0,60} \(\d+ bytes\):\s*$|unsigned int \w+ = \d+;")
_C_SYNTAX = re.compile(r"/\*.*?(?:\*/|$)|^[\w\s]{1,200}\[\s*\w*\s*\][\w\s]{0,200}=")
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}[mK]")
_COLUMN_TITLES = re.compile(r"(?i)(?=\D*$).*(?:time|时间|时刻)")

NO_FRAME = "hex.no_frame"


class HexFrame(NamedTuple):
    """One frame of a hex file, or the reason why it cannot be read."""

    ordinal: int
    """Counts frames from 1, bad ones included; comments and blank lines do not count."""
    line: int
    data: bytes
    """Empty if there is a finding."""
    finding: Finding | None = None
    padded: bool = False
    """The last four bits were not in the text."""
    heading: Heading | None = None
    """What a log says of it."""


class HexError(InputError):
    """Text that is neither hex nor base64."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return self.finding.message


def parse_hex(text: str, *, odd: bool = False, base64: bool = True) -> bytes:
    """One frame, which may be wrapped over several lines. `odd` allows a last half byte, padded on the right."""
    lines = text.splitlines()
    groups = list(_groups(lines))
    dump = next((group.source for group in groups if isinstance(group.source, _Dump)), None)
    if not dump:
        return _read_plain("\n".join(_clean(line)[0] for line in lines), 1, odd, base64)[0]
    if len(frames := [group for group in groups if group.source]) > 1:
        cause = Text(
            "a second frame starts here; give one at a time, or use a file", "此处是第二帧；请每次给出一帧，或使用文件"
        )
        raise _error("several_frames", frames[1].line, 1, cause)
    return dump.read()


def hex_frames(
    lines: Iterable[str], *, odd: bool = False, base64: bool = True, log: bool = False
) -> Iterator[HexFrame]:
    """One frame for each line, hex dump or array. A bad line gives a finding, and reading goes on.

    A line of a log that holds only text gives the note `NO_FRAME`, and has the ordinal of the frame before it.
    With `log`, so does such a line that has no time.
    """
    ordinal = 0
    for number, source, heading in _groups(lines, log):
        if not source:
            text = Text(f"line {number}: text, and no frame", f"第{number}行：只有文字，没有帧")
            yield HexFrame(ordinal, number, b"", Finding(NO_FRAME, "info", *text), heading=heading)
            continue
        ordinal += 1
        try:
            data, padded = (
                (source.read(), False) if isinstance(source, _Dump) else _read_plain(source, number, odd, base64)
            )
        except HexError as error:
            yield HexFrame(ordinal, number, b"", error.finding, heading=heading)
        else:
            yield HexFrame(ordinal, number, data, None, padded, heading)


def is_log(start: str) -> bool:
    """Whether a text that starts so has times, beside hex or above it."""
    return any(frame.heading and frame.heading.time and frame.data for frame in hex_frames(start.splitlines()))


def _clean(line: str) -> tuple[str, LogLine | None]:
    """The data of a line, in ASCII and in the columns where it was, and what a log has written around it."""
    if not line.isascii():
        line = line.translate(AS_ASCII)
    if "\x1b" in line:
        line = _COLOUR.sub(lambda found: " " * len(found[0]), line)
    if (logged := read_log_line(line)) and not _is_row(line):
        return logged.hex, logged
    if "/*" in line or "]" in line:
        line = _C_SYNTAX.sub(lambda found: " " * len(found[0]), line)
    if "#" in line or "//" in line:
        line = _COMMENT.sub("", line)
    return "" if _CAPTION.match(line) else line.rstrip(), None


def _is_row(line: str) -> bool:
    """Of a dump, whose text column may show a time."""
    return bool((row := _ROW.match(line)) and _GROUP.fullmatch(line[row.end() :].partition(" ")[0]))


class _Group(NamedTuple):
    line: int
    source: str | _Dump
    """Empty for text in a log."""
    heading: Heading | None


def _lines(lines: Iterable[str], log: bool) -> Iterator[tuple[int, str | None, Heading | None]]:
    """Each line that says something: its number, its data or None for text, and the heading that it stands under."""
    above: Heading | None = None
    waiting = 0  # the line of a heading that has had nothing under it
    for number, raw in enumerate(lines, 1):
        line, logged = _clean(raw)
        if logged and above and not logged.heading.time:
            logged, waiting = logged._replace(heading=logged.heading._replace(time=above.time)), 0
        if logged:
            if waiting:
                yield waiting, None, above
            above, waiting = None if line else logged.heading, 0 if line or logged.remark else number
            if not waiting:
                yield number, line or None, logged.heading
        elif not raw.strip():
            above = above if waiting else None
        elif (above and above.of_text) or (number == 1 and _COLUMN_TITLES.match(line)):
            waiting = 0
            yield number, None, above
        elif line:
            waiting = 0
            prose = log and line != "*" and not _ROW.match(line) and is_prose(line)
            yield number, None if prose else line, above
    if waiting:
        yield waiting, None, above


def _groups(lines: Iterable[str], log: bool = False) -> Iterator[_Group]:
    held: _Dump | _Array | None = None
    heading = None
    for number, line, above in _lines(lines, log):
        if held and line and above is heading and held.take(line, number):
            if not (isinstance(held, _Array) and held.closed):
                continue
            line = ""
        if held:
            yield _Group(held.line, held.or_plain(), heading)
        held, heading = (_Array.begin(line, number) or _Dump.begin(line, number)) if line else None, above
        if not held and line != "":
            yield _Group(number, line or "", heading)
    if held:
        yield _Group(held.line, held.or_plain(), heading)


class _Array:
    """The lines of a C array, from its opening brace to its closing one."""

    def __init__(self, text: str, line: int) -> None:
        self.line, self.closed = line, False
        self._lines, self._size = [text], len(text)

    @classmethod
    def begin(cls, text: str, line: int) -> _Array | None:
        return cls(text, line) if text.lstrip().startswith("{") and "}" not in text else None

    def take(self, text: str, line: int) -> bool:
        if "{" in text or self._size > MAX_LINE_BYTES:
            return False
        self._lines += [""] * (line - self.line - len(self._lines)) + [text]
        self._size, self.closed = self._size + len(text), "}" in text
        return True

    def or_plain(self) -> str:
        return "\n".join(self._lines)


def _error(code: str, line: int, column: int, cause: Text) -> HexError:
    english, chinese = f"line {line}, column {column}: {cause.en}", f"第{line}行第{column}列：{cause.zh}"
    return HexError(Finding(f"hex.{code}", "error", english, chinese))


def _not_a_digit(character: str) -> Text:
    return Text(f"{character!r} is not a hex digit", f"{character!r}不是十六进制数字")


def _read_plain(text: str, first_line: int, odd: bool, base64: bool) -> tuple[bytes, bool]:
    try:
        if data := bytes.fromhex(text):
            return data, False
    except ValueError:
        pass
    if base64 and (decoded := _read_base64(text)):
        return decoded, False

    def fail(code: str, at: int, cause: Text) -> HexError:
        return _error(code, first_line + text.count("\n", 0, at), at - text.rfind("\n", 0, at), cause)

    groups: list[str] = []
    first_odd: tuple[int, int] | None = None
    for token in _TOKEN.finditer(text):
        if token["other"]:
            raise fail("bad_character", token.start(), _not_a_digit(token["other"]))
        if not (digits := token["digits"]):
            continue
        mark = token["mark"] or " "
        if mark[0] == "\\" and len(digits) != 2:
            raise fail("bad_escape", token.start(), Text("\\x takes two hex digits", "\\x后应为两位十六进制数字"))
        if mark[0] == "0" and len(digits) == 1:
            digits = "0" + digits
        if len(digits) % 2 and not first_odd:
            first_odd = len(groups), token.start()
        groups.append(digits)
    if not groups:
        raise fail("empty", 0, Text("no hex digits", "没有十六进制数字"))
    digits = "".join(groups)
    if first_odd:
        # Even groups of three or five are a way of writing; one short group among others is a lost digit.
        regular = len({len(group) for group in groups[:-1]}) == 1 and len(groups[0]) >= max(3, len(groups[-1]))
        if (len(digits) % 2 and not odd) or not (regular or first_odd[0] == len(groups) - 1):
            count = len(groups[first_odd[0]])
            cause = Text(
                f"an odd number of hex digits ({count}); a byte takes two",
                f"十六进制数字的个数为奇数（{count}），每个字节应为两位",
            )
            raise fail("odd_digits", first_odd[1], cause)
    padded = len(digits) % 2 == 1
    return bytes.fromhex(digits + "0" * padded), padded


def _read_base64(text: str) -> bytes | None:
    """The bytes, if the text is base64 and does not look like hex with a slip in it."""
    text = "".join(line.strip() for line in text.split("\n")).strip("\"'")
    declared = text.startswith("base64:")
    text = text.removeprefix("base64:").strip()
    body = text.rstrip("=")
    if not re.fullmatch(r"[A-Za-z0-9+/]+|[A-Za-z0-9_-]+", body) or len(body) % 4 == 1:
        return None
    standard = (body.replace("-", "+").replace("_", "/") + "=" * (-len(body) % 4)).encode()
    data = binascii.a2b_base64(standard)
    if binascii.b2a_base64(data, newline=False) != standard or len(text) not in (len(body), len(standard)):
        return None
    if declared:
        return data
    # "A" says nothing: it is a hex digit, and also how base64 spells zeros.
    telling = body.replace("A", "")
    hex_like = len(re.findall("[0-9a-fB-FOolI_-]|(?<=0)[xX]", telling)) / len(telling) if telling else 0.0
    if text != body:
        mostly_digits = len(re.findall("[0-9]", body)) * 2 > len(body)
        return None if mostly_digits or (hex_like > 0.9 and len(telling) > 5) else data
    if len(body) < 8 or not re.search("[A-Z]", body) or not re.search("[G-Zg-z+/]", body):
        return None
    if len(body) < 16:
        return data if hex_like <= 0.5 and len(body) % 4 == 0 else None
    mixed_case = re.search("[a-z]", body) and len(re.findall("[0-9]", body)) * 3 < len(body)
    return data if hex_like < (0.8 if mixed_case else 0.6) and len(telling) > 1 else None


class _Dump:
    """The rows of one frame as Wireshark, xxd, hexdump -C, od -t x1 or tcpdump -X prints it."""

    def __init__(self, text: str, line: int, start: int, width: int, certain: bool) -> None:
        self.text, self.line, self.start, self.width, self.certain = text, line, start, width, certain
        self.data = bytearray()
        self.last_row = b""
        self.repeating = False
        self.error: HexError | None = None

    @classmethod
    def begin(cls, text: str, line: int) -> _Dump | None:
        row = _ROW.match(text)
        if not row or not (words := text[row.end() :].split()) or (start := int(row["offset"], 16)) % 16:
            return None
        colon = row["gap"].startswith(":")
        if not colon and len(words[0]) != 2:
            return None
        dump = cls(text, line, start, len(row["offset"]), start == 0 and _is_set_off(row))
        dump._add_row(text, row.end(), line)
        column = [
            word for word, end in zip(words, accumulate(map(len, words)), strict=True) if end > 2 * len(dump.data)
        ]
        dump.certain |= not all(map(_GROUP.fullmatch, column)) and not dump.error and _shows(bytes(dump.data), column)
        return dump if dump.certain or not dump.error else None

    def take(self, text: str, line: int) -> bool:
        """Add the line if it belongs to this dump."""
        if text.strip() == "*" and self.last_row:
            self.repeating = True
            return True
        row = _ROW.match(text)
        if not row or len(row["offset"]) != self.width or (offset := int(row["offset"], 16)) == 0:
            return False
        is_closing_offset = row.end() == len(text) and self.width > 4 and offset < self.start + 0x10000
        if not (self.certain or self.repeating or is_closing_offset or len(self.data) % 8 == 0):
            return False
        ahead = offset - self.start - len(self.data)
        if self.repeating and 0 < ahead <= MAX_LINE_BYTES and ahead % len(self.last_row) == 0:
            self.data += self.last_row * (ahead // len(self.last_row))
        elif ahead:
            if not self.certain or not (_is_set_off(row) or is_closing_offset):
                return False
            if offset == self.start and not self.error:
                return False
            wanted = offset - ahead
            cause = Text(
                f"the dump goes on at offset {offset:#x}, not {wanted:#x}; a row or a byte is missing or repeated",
                f"转储的偏移为{offset:#x}，应为{wanted:#x}；有行或字节缺失或重复",
            )
            self.error = self.error or _error("bad_offset", line, row.start("offset") + 1, cause)
        self.certain, self.repeating = True, False
        self._add_row(text, row.end(), line)
        return True

    def _add_row(self, text: str, start: int, line: int) -> None:
        if len(self.data) > MAX_LINE_BYTES:
            cause = Text("the dump is longer than the limit of 1 MiB", "转储超过1 MiB的上限")
            self.error = self.error or _error("too_long", line, 1, cause)
            return
        try:
            self.last_row = _read_row(text, start, line)
        except HexError as error:
            self.error = self.error or error
        else:
            self.data += self.last_row

    def or_plain(self) -> _Dump | str:
        """A lone `0000 01 02` is four bytes; only a second row or a text column makes `0000` an offset."""
        return self if self.certain else self.text

    def read(self) -> bytes:
        if self.repeating:
            cause = Text("the dump ends at '*', so its length is unknown", "转储以'*'结束，长度未知")
            raise self.error or _error("bad_offset", self.line, 1, cause)
        if self.error:
            raise self.error
        return bytes(self.data)


def _is_set_off(row: re.Match[str]) -> bool:
    return len(row["gap"]) > 1 or row["gap"] == "\t"


def _shows(data: bytes, words: list[str]) -> bool:
    """Whether the words are the text column of these bytes. A `#` in the column has cut it short."""
    column = re.sub("[^!-~]", ".", "".join(words))
    shown = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)
    cut = "#" in shown or "//" in shown
    for wanted in (shown.replace(" ", ""), shown.replace(" ", ".")):
        for framed in (wanted, f"|{wanted}|", f">{wanted}<"):
            if framed == column or (cut and framed.startswith(column)):
                return True
    return False


def _read_row(text: str, start: int, line: int) -> bytes:
    """The bytes of one row, without its text column, which may itself look like hex."""
    words = list(re.compile(r"\S+").finditer(text, start))
    data = b""
    for place, word in enumerate(words):
        is_hex = _GROUP.fullmatch(word[0])
        set_off = place > 0 and text[words[place - 1].end() : word.start()] != " "
        if data and (set_off or not is_hex) and len(words) - place <= len(data) + 2:
            rest = [later[0] for later in words[place:]]
            all_hex = all(_GROUP.fullmatch(later) for later in rest)
            second_half = place == len(data) == 8 and word.start() - words[7].end() == 2
            fits = len(text) - word.start() <= len(data) + 3
            if fits and _shows(data, rest) and not (second_half and all_hex and len(word[0]) == 2):
                break
            # Someone changed a byte and left the text column as it was.
            if fits and set_off and not all_hex and not (second_half and len(word[0]) <= 3):
                break
        if not is_hex:
            bad = re.search("[^0-9a-fA-F]", word[0])
            if bad:
                raise _error("bad_character", line, word.start() + bad.start() + 1, _not_a_digit(bad[0]))
            raise _error(
                "odd_digits", line, word.start() + 1, Text("not whole bytes of a dump", "不是转储中的完整字节")
            )
        data += bytes.fromhex(word[0])
        if len(data) > 256:
            raise _error(
                "too_long", line, word.start() + 1, Text("over 256 bytes in a row of a dump", "转储的一行超过256字节")
            )
    return data
