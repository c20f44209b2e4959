"""SIP header lines and the values inside them (RFC 3261 clauses 7.3, 19.1 and 20)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

TOKEN = r"[A-Za-z0-9.!%*_+`'~-]+"

_COMPACT_NAMES = {
    "b": "referred-by",
    "c": "content-type",
    "e": "content-encoding",
    "f": "from",
    "i": "call-id",
    "k": "supported",
    "l": "content-length",
    "m": "contact",
    "o": "event",
    "r": "refer-to",
    "s": "subject",
    "t": "to",
    "u": "allow-events",
    "v": "via",
    "x": "session-expires",
}
# A comma in these is part of the one value.
_NEVER_LISTS = frozenset(
    {"date", "subject", "organization", "user-agent", "server", "retry-after", "call-id", "authentication-info"}
    | {"authorization", "proxy-authorization", "www-authenticate", "proxy-authenticate"}
)
_NAME = re.compile(rf"({TOKEN})[ \t]*:".encode())
_LINE_WITH_FOLDS = re.compile(rb"[^\n]*+(?:\n[ \t][^\n]*+)*+\n?")
_QUOTED = r'"(?:[^"\\]|\\.)*+"?'
_PIECE = re.compile(rf'{_QUOTED}|<[^>]*+>?|[^"<,;]++|[,;]', re.DOTALL)
_NAME_ADDRESS = re.compile(rf'((?:{_QUOTED}|[^"<])*+)<([^>]*+)>(.*)', re.DOTALL)
_HOST_PORT = re.compile(r"(?:\[([^\]]*)\]|([^:\[\]\s]+))(?:\s*:\s*([0-9]{1,5}))?")
_VIA = re.compile(rf"SIP\s*/\s*2\.0\s*/\s*({TOKEN})\s+([^;]+)(.*)", re.IGNORECASE | re.DOTALL)


def display_text(data: bytes) -> str:
    """UTF-8 as the standard says, or else GB18030 as Chinese equipment sends."""
    for encoding in ("utf-8", "gb18030"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("utf-8", "replace")


def small_number(text: str | None) -> int | None:
    """ASCII digits only, and few enough that converting them costs nothing."""
    return int(text) if text and len(text) <= 20 and text.isascii() and text.isdigit() else None


class Header(NamedTuple):
    """One header line. A line that is no header has an empty name."""

    name: str
    value: str
    raw: bytes | None = None
    """The line as it came, if that is not `name: value` and CRLF in UTF-8."""

    @classmethod
    def parse(cls, line: bytes) -> Header:
        """From one header's bytes, with any folded lines. They are kept if writing it again would change them."""
        named = _NAME.match(line)
        folds = line[named.end() if named else 0 :].split(b"\n")
        value = display_text(b" ".join(filter(None, [fold.strip(b" \t\r") for fold in folds])))
        header = cls(named[1].decode() if named else "", value)
        return header if header.to_bytes() == line else header._replace(raw=line)

    @property
    def key(self) -> str:
        """The full name in lower case."""
        name = self.name.lower()
        return _COMPACT_NAMES.get(name, name)

    def to_bytes(self) -> bytes:
        """The bytes that came, unless the name or value was changed since."""
        if self.raw is not None and Header.parse(self.raw)[:2] == self[:2]:
            return self.raw
        return f"{self.name}: {self.value}\r\n".encode("utf-8", "replace")

    def items(self) -> list[str]:
        """The value's comma-separated items; a header that is never a list has one."""
        return [self.value] if self.key in _NEVER_LISTS else split_outside_quotes(self.value, ",")


def parse_headers(block: bytes) -> tuple[Header, ...]:
    return tuple(Header.parse(line) for line in _LINE_WITH_FOLDS.findall(block) if line)


def first_value(headers: Iterable[Header], key: str) -> str | None:
    return next((header.value for header in headers if header.key == key), None)


def split_outside_quotes(text: str, separator: str) -> list[str]:
    """Split on a comma or a semicolon that is in neither quotes nor angle brackets."""
    parts: list[list[str]] = [[]]
    for piece in _PIECE.findall(text):
        if piece == separator:
            parts.append([])
        else:
            parts[-1].append(piece)
    return [part for pieces in parts if (part := "".join(pieces).strip())]


def parameters(text: str, separator: str = ";") -> dict[str, str]:
    """`a=1;b` as {"a": "1", "b": ""}: names in lower case, quotes removed. Of two with one name, the first."""
    pairs = (part.partition("=") for part in reversed(split_outside_quotes(text, separator)))
    return {name.strip().lower(): _unquoted(value.strip()) for name, _, value in pairs}


def _unquoted(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text[1:-1]) if len(text) > 1 and text[0] == text[-1] == '"' else text


def _host_and_port(text: str) -> tuple[str, int | None]:
    found = _HOST_PORT.fullmatch(text.strip())
    if not found or int(found[3] or 0) > 65535:
        return "", None
    return found[1] or found[2] or "", int(found[3] or 0) or None


class Uri(NamedTuple):
    """A `sip:`, `sips:` or `tel:` address. The host is empty if there is none or it is malformed."""

    scheme: str
    user: str
    host: str
    port: int | None
    parameters: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> Uri:
        scheme, _, rest = text.strip().partition(":")
        if scheme.lower() == "tel":
            number, _, options = rest.partition(";")
            return cls("tel", number, "", None, parameters(options))
        user, _, rest = rest.rpartition("@")
        place, _, options = rest.partition("?")[0].partition(";")
        user = display_text(unquote_to_bytes(user.partition(":")[0]))
        return cls(scheme.lower(), user, *_host_and_port(place), parameters(options))


class Party(NamedTuple):
    """The value of From, To, Contact or Route."""

    display_name: str
    uri: str
    parameters: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> Party:
        if found := _NAME_ADDRESS.match(text):
            return cls(_unquoted(found[1].strip()), found[2].strip(), parameters(found[3]))
        # Without angle brackets, parameters belong to the header and not to the URI.
        uri, _, options = text.partition(";")
        return cls("", uri.strip(), parameters(options))

    @property
    def tag(self) -> str:
        return self.parameters.get("tag", "")

    @property
    def user(self) -> str:
        return Uri.parse(self.uri).user


class Via(NamedTuple):
    """One hop. The host is empty if the value is malformed."""

    transport: str
    host: str
    port: int | None
    parameters: dict[str, str]

    @classmethod
    def parse(cls, text: str) -> Via:
        if found := _VIA.match(text):
            return cls(found[1].upper(), *_host_and_port(found[2]), parameters(found[3]))
        return cls("", "", None, {})

    @property
    def branch(self) -> str:
        return self.parameters.get("branch", "")
