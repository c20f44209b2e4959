"""The time, direction and addresses that debugging tools and maintenance terminals write beside each piece of hex."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

from railgram.support.datagrams import NO_PORT, Endpoint

Direction = Literal["received", "sent"]

_MONTH = r"(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]{0,6}"
_DATE = (
    r"\d{4}[-/.年]\d\d?[-/.月]\d\d?日?|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d\d?[ -]{_MONTH}[ -]\d{{4}}|{_MONTH} {{1,2}}\d\d?,? \d{{4}}"
)
_TIME = re.compile(
    rf"""(?<![\w:])(?:(?P<date>{_DATE})[ T_,;\t"-]{{1,3}})?(?P<clock>(?:[上下]午 ?)?\d\d?[:时]\d\d[:分]\d\d"""
    r"(?P<fraction>\.\d{1,9}|[,: ]\d{3}(?![\w.])|(?=秒))?秒?(?: ?[AP]M\b)?(?:Z|[+-]\d\d:?\d\d\b)?)(?![\w]|:\w\w:)",
    re.ASCII,
)
# These count only at the start of a line.
_FIRST_WORDS = (
    r"1\d{9}(?:\.\d{1,9}|\d{3})",  # Unix seconds or milliseconds
    r"20\d\d[01]\d[0-3]\d[T_]?[0-2]\d[0-5]\d[0-5]\d(?:\.\d{1,9}|\d{3})?",
    r"\d{1,9}\.\d{3,12}",
    rf"\d\d:\d\d\.\d|(?:{_DATE}) \d\d?:\d\d|1\.\d{{1,5}}E\+\d\d",  # what a spreadsheet leaves of a time
)
_FIRST_WORD = re.compile(rf"""[\["(]? *(?P<clock>{"|".join(_FIRST_WORDS)})(?=[\]"),;\s]+\S)""")
_SECONDS = re.compile(r"\[? *(?<=[\[ ])(?P<clock>\d+\.\d+)(?=\])")
_UNTIMED = re.compile(r"(?i)(?P<clock>)(?=\W{0,2}(?:[rt]x|recv|send|接?收|发送?)[\s:>\]←→])")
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
_CHANNEL = re.compile(r"(?i)\b(?:COM|tty[A-Z]+|UART|CH)\d+\b|(?:通道|串口)\d+|\b[AB](?:网|通道)", re.ASCII)
_NO_DATA = re.compile(r"(?i)(?:\blen(?:gth)?|\bsize|长度|\bHEX/)[ =:]*\d+|\b\d+ ?(?:bytes?\b|字节)|[◆◇□]", re.ASCII)
_TEXT_FOLLOWS = re.compile(r"\b(?:RECV|SEND) ASCII\b")
_TCPDUMP = re.compile(r"\bIP6? (?:\(|\S+ > \S+:)|\bARP,|\bethertype\b")
_WORD = re.compile(r"""[^\s\0:,;|"'<>\[\]()=←→]+""")
_HEX_WORD = re.compile(r"(?:0[xX])?(?:[0-9a-fA-F]{2}-?)+|0[xX][0-9a-fA-F]")
_SLIP = re.compile(r"[0-9a-fA-F]+|[0-9A-F].|.[0-9A-F]")
_COLUMN = re.compile(r"(?:[^,;\t|\]):]|:(?! ))+")
_MARGIN = 512
"""What a log writes around the hex is looked for only within so many characters of a line's ends."""
_FEWEST_UNANNOUNCED = 8
"""Hex digits. Fewer, after other words and with no direction, are a number in a sentence."""
_SURELY_DATA = 24
"""So many are data, whatever words stand beside them."""


class Heading(NamedTuple):
    time: str
    """As it was written, with `s` after a number that can only be seconds. Empty if the line has only a direction."""
    direction: Direction | None = None
    ends: tuple[Endpoint, ...] = ()
    """Source and destination, or only the far end, which may be a serial port or a channel."""
    of_text: bool = False
    """The lines under it are text, not hex."""


class LogLine(NamedTuple):
    heading: Heading
    hex: str
    """In the columns that it had. Empty if the line has none."""
    remark: bool
    """It has words in place of hex, and no direction."""


def read_log_line(line: str) -> LogLine | None:
    """None if the line has neither a time nor a direction, outside comments. Full-width signs must be made ASCII."""
    if len(line) <= 2 * _MARGIN:
        return _read_short(line)
    logged = _read_short(line[:_MARGIN] + line[-_MARGIN:])
    if not logged or len(logged.hex) <= _MARGIN:
        return logged
    middle = line[_MARGIN:-_MARGIN] if logged.hex[:_MARGIN].strip() else " " * (len(line) - 2 * _MARGIN)
    return logged._replace(hex=logged.hex[:_MARGIN] + middle + logged.hex[_MARGIN:])


def is_prose(line: str) -> bool:
    """Whether a line of a log that has no time, such as a title, holds nothing like hex."""
    return len(line) <= _MARGIN and _hex_digits(line) < _SURELY_DATA and not _hex_part(line, announced=False)


def _find_time(line: str) -> re.Match[str] | None:
    time = _TIME.search(line) if ":" in line or "时" in line else None
    if time and not re.search("#|//|/[*]", before := line[: time.start()]):
        # 00:11:22 may be three bytes.
        certain = time["date"] or time["fraction"] is not None or before.endswith("[")
        if certain or _is_set_apart(before, line[time.end() :]):
            return time
    return _SECONDS.match(line) or _FIRST_WORD.match(line) or _UNTIMED.match(line)


def _read_short(line: str) -> LogLine | None:
    if not (time := _find_time(line)):
        return None
    written, after = " ".join(filter(None, (time.groupdict().get("date"), time["clock"]))), line[time.end() :]
    written += " s" * (time.re is _SECONDS)
    if _TCPDUMP.search(after):
        return LogLine(Heading(written), "", False)
    rest = line[: time.start()] + " " * len(time[0]) + re.sub(r"^\]#", "  ", after)
    rest = re.sub(r"\s(?:#|//).*", "", rest)
    ends = [Endpoint(address, int(port or NO_PORT)) for address, port in _ADDRESS.findall(rest)][:2]
    ends = ends or [Endpoint(name, NO_PORT) for name in _CHANNEL.findall(rest)[:1]]
    direction, said_at = _direction(rest)
    heading = Heading(written, direction, tuple(ends), bool(_TEXT_FOLLOWS.search(rest)))
    for pattern in (_ADDRESS, _CHANNEL, _NO_DATA, *(pattern for _, pattern in _DIRECTIONS)):
        rest = pattern.sub(lambda found: " " * len(found[0]), rest)
    # What stands before the time or the direction is mostly a running number or the like.
    start = max(time.end(), said_at)
    data = _hex_part(" " * start + rest[start:], announced=direction is not None)
    if not data and (before := _hex_part(rest[:start], announced=False)):
        alone = not direction and not _WORD.search(rest, start)
        data = before if alone or _hex_digits(before) >= _SURELY_DATA else ""
    return LogLine(heading, data, not data and not direction and bool(_WORD.search(rest)))


def _direction(text: str) -> tuple[Direction | None, int]:
    """With its column. The first word counts, and a sign only if there is no word."""
    for patterns in (_DIRECTIONS[:2], _DIRECTIONS[2:]):
        if found := [(match.start(), way) for way, pattern in patterns if (match := pattern.search(text))]:
            return min(found)[::-1]
    return None, 0


def _is_set_apart(before: str, after: str) -> bool:
    if not before.strip() and re.match(r"\s+(?:\w\w:){8}", after):
        return True
    colons_go_on = re.search(r"\w\w:\w\w", _ADDRESS.sub("", before + " " + after))
    return bool((before + after).strip()) and not colons_go_on


def _is_hex_like(word: str) -> bool:
    """A long word with a slip in it counts, so that the slip is reported."""
    return bool(_HEX_WORD.fullmatch(word)) or len(re.findall("[0-9a-fA-F]", word)) >= max(8, 0.85 * len(word))


def _hex_digits(text: str) -> int:
    return sum(map(len, filter(_is_hex_like, _WORD.findall(text))))


def _hex_part(text: str, announced: bool) -> str:
    """The widest column, unless each byte has one of its own, without the words before and after the hex."""
    widest = max(_COLUMN.finditer(text), key=lambda column: _hex_digits(column[0]), default=None)
    if widest and len(re.findall("[0-9a-fA-F]", widest[0])) > 3:
        text = " " * widest.start() + widest[0]
    words = list(_WORD.finditer(text))
    first = next((place for place, word in enumerate(words) if _is_hex_like(word[0])), len(words))
    hex_words = [word for word in words[first:] if _is_hex_like(word[0]) or _SLIP.fullmatch(word[0])]
    digits = sum(len(word[0]) for word in hex_words)
    mostly_hex = digits >= _SURELY_DATA or 4 * digits >= 3 * sum(len(word[0]) for word in words[first:])
    if not digits or not mostly_hex or (first and not announced and digits < _FEWEST_UNANNOUNCED):
        return ""
    return " " * words[first].start() + text[words[first].start() : hex_words[-1].end()]
