"""The time, direction and addresses that debugging tools and maintenance terminals write beside each piece of hex."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

from railgram.support.datagrams import NO_PORT, Endpoint

Direction = Literal["received", "sent"]

_DATE = r"\d{4}[-/.年]\d\d?[-/.月]\d\d?日?|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
_TIME = re.compile(
    rf"(?<![\w:])(?P<date>(?:{_DATE})[ T_-]{{1,2}})?(?:[上下]午 ?)?\d\d?:\d\d:\d\d"
    r"(?P<fraction>\.\d{1,9}|[,: ]\d{3}(?![\w.]))?(?: ?[AP]M\b)?(?:Z|[+-]\d\d:?\d\d\b)?(?![\w]|:\w\w:)",
    re.ASCII,
)
_WORDS: dict[Direction, str] = {
    "received": r"rxd?|re?cv|rec|receive[d]?|read|in|r",
    "sent": r"txd?|se?nd|sent|write|out|[st]",
}
_SIGNS: dict[Direction, str] = {"received": "接?收到?|←|<<|<-", "sent": "发[送出]?|→|>>|->"}
_DIRECTIONS = [
    *((way, re.compile(rf"(?i)\b(?:{words})\b", re.ASCII)) for way, words in _WORDS.items()),
    *((way, re.compile(signs)) for way, signs in _SIGNS.items()),
]
_ADDRESS = re.compile(r"(?<![\d.])(\d{1,3}(?:\.\d{1,3}){3})(?: ?: ?(\d{1,5})(?!\w))?(?![\d.])")
_SERIAL_PORT = re.compile(r"(?i)\b(?:COM\d+|tty[A-Z]+\d+)\b", re.ASCII)
_NO_DATA = re.compile(r"(?i)(?:\blen(?:gth)?|\bsize|长度|\bHEX/)[ =:]*\d+|\d+ ?(?:bytes?\b|字节)|[◆◇□]", re.ASCII)
_TEXT_FOLLOWS = re.compile(r"\b(?:RECV|SEND) ASCII\b")
_TCPDUMP = re.compile(r"\bIP6? (?:\(|\S+ > \S+:)|\bARP,|\bethertype\b")
_WORD = re.compile(r"""[^\s:,;|"'<>\[\]()=←→]+""")
_HEX_WORD = re.compile(r"(?:0[xX])?(?:[0-9a-fA-F]{2}-?)+|0[xX][0-9a-fA-F]")
_FEWEST_UNANNOUNCED = 8
"""Hex digits. Fewer, after other words and with no direction, are a number in a sentence."""


class Heading(NamedTuple):
    time: str
    """As it was written."""
    direction: Direction | None = None
    ends: tuple[Endpoint, ...] = ()
    """Source and destination, or only the far end, which may be a serial port."""
    of_text: bool = False
    """The lines under it are text, not hex."""


class LogLine(NamedTuple):
    heading: Heading
    hex: str
    """In the columns that it had. Empty if the line has none."""
    remark: bool
    """It has words in place of hex, and no direction."""


def read_log_line(line: str) -> LogLine | None:
    """None if the line has no time, or has it only in a comment. Full-width signs must have been made ASCII."""
    time = _TIME.search(line) if ":" in line else None
    if not time or re.search("#|//|/[*]", line[: time.start()]):
        return None
    before, after = line[: time.start()], line[time.end() :]
    # 00:11:22 may be three bytes.
    if not (time["date"] or time["fraction"] or before.endswith("[")) and not _is_set_apart(before, after):
        return None
    if _TCPDUMP.search(after):
        return LogLine(Heading(time[0]), "", False)
    rest = before + " " * len(time[0]) + re.sub(r"^\]#", "  ", after)
    rest = re.sub(r"\s(?:#|//).*", "", rest)
    ends = [Endpoint(address, int(port or NO_PORT)) for address, port in _ADDRESS.findall(rest)][:2]
    ends = ends or [Endpoint(name, NO_PORT) for name in _SERIAL_PORT.findall(rest)[:1]]
    direction = next((way for way, pattern in _DIRECTIONS if pattern.search(rest)), None)
    heading = Heading(time[0], direction, tuple(ends), bool(_TEXT_FOLLOWS.search(rest)))
    for pattern in (_ADDRESS, _NO_DATA, *(pattern for _, pattern in _DIRECTIONS)):
        rest = pattern.sub(lambda found: " " * len(found[0]), rest)
    # What stands before the time, such as a running number, is data only if nothing follows the time.
    start = time.end() if _WORD.search(rest, time.end()) else 0
    data = _hex_part(" " * start + rest[start:], announced=direction is not None)
    return LogLine(heading, data, not data and not direction and bool(_WORD.search(rest)))


def _is_set_apart(before: str, after: str) -> bool:
    colons_go_on = re.search(r"\w\w:\w\w", _ADDRESS.sub("", before + " " + after))
    return bool((before + after).strip()) and not colons_go_on


def _is_hex_like(word: str) -> bool:
    """A long word with a slip in it counts, so that the slip is reported."""
    return bool(_HEX_WORD.fullmatch(word)) or len(re.findall("[0-9a-fA-F]", word)) >= max(8, 0.85 * len(word))


def _hex_part(text: str, announced: bool) -> str:
    columns = list(re.finditer(r"[^,;\t]+", text))
    if any(len(re.findall("[0-9a-fA-F]", column[0])) > 3 for column in columns):
        widest = max(columns, key=lambda column: sum(map(len, filter(_is_hex_like, _WORD.findall(column[0])))))
        text = " " * widest.start() + widest[0]
    words = list(_WORD.finditer(text))
    first = next((place for place, word in enumerate(words) if _is_hex_like(word[0])), len(words))
    digits = sum(len(word[0]) for word in words[first:] if _is_hex_like(word[0]))
    mostly_hex = 4 * digits >= 3 * sum(len(word[0]) for word in words[first:])
    if not digits or not mostly_hex or (first and not announced and digits < _FEWEST_UNANNOUNCED):
        return ""
    return " " * words[first].start() + text[words[first].start() : words[-1].end()]
