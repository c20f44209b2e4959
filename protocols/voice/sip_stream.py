"""Cutting SIP messages out of a TCP byte stream (RFC 3261 clause 18.3)."""

import re
from collections.abc import Iterator

from railgram.protocols.voice.headers import first_value, parse_headers, small_number
from railgram.protocols.voice.sip import BLANK_LINE, MAX_MESSAGE, START_LINE
from railgram.schema.cutting import Piece

_MAX_START_LINE = 8192
_VERSION = re.compile(rb"SIP/2\.0", re.IGNORECASE)
_NO_LINE_BREAK = re.compile(rb"[^\r\n]")
# After a hole, a start line may follow the end of a body directly. Only a known method shows where it begins.
_KNOWN_START = re.compile(
    rb"SIP/2\.0 [0-9]{3}|(?:INVITE|ACK|BYE|CANCEL|OPTIONS|REGISTER|PRACK|UPDATE|INFO|MESSAGE|NOTIFY|SUBSCRIBE|REFER"
    rb"|PUBLISH) [a-z]{3,4}:"
)


class SipFramer:
    """Feed it bytes as they come. It holds at most one message of 1 MiB, and skips what is no SIP."""

    def __init__(self) -> None:
        self._held = bytearray()
        self._started = False
        self._in_step = False
        self._searched = 0
        self._size: int | None = None
        self.position = 0
        """Bytes fed, up to the end of the last message given."""
        self.skipped = 0
        """Bytes that belonged to no whole message; line breaks, which keep-alives are made of, are not counted."""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Each whole message. One over the limit is given as its head alone."""
        self._held += data
        while self._started or self._find_start():
            if self._size is None and not self._find_size():
                if len(self._held) <= MAX_MESSAGE:
                    return
                self._size = _MAX_START_LINE
            assert self._size is not None
            if len(self._held) < self._size:
                return
            message = bytes(self._held[: self._size])
            del self._held[: self._size]
            self.position += self._size
            self._started, self._in_step, self._searched, self._size = False, True, 0, None
            yield message

    def reset(self) -> bytes:
        """Call at a hole or at the end. Returns the part of a message that was held."""
        part = bytes(self._held) if self._started else b""
        self.skipped += 0 if part else len(self._held.translate(None, b"\r\n"))
        self.position += len(self._held)
        self._held.clear()
        self._started, self._in_step, self._searched, self._size = False, False, 0, None
        return part

    def _find_start(self) -> bool:
        held, position = self._held, 0
        first = found.start() if (found := _NO_LINE_BREAK.search(held)) else 0
        while version := _VERSION.search(held, position):
            begin, end = held.rfind(b"\n", position, version.start()) + 1 or position, held.find(b"\n", version.end())
            if end < 0:
                break
            if (start := self._start_in(begin, end + 1, in_step=self._in_step and begin <= first)) is not None:
                self._skip(start)
                self._started = True
                return True
            position = end + 1
        self._skip(max(held.rfind(b"\n") + 1, len(held) - _MAX_START_LINE))
        return False

    def _start_in(self, begin: int, end: int, *, in_step: bool) -> int | None:
        known = _KNOWN_START.search(self._held, max(begin, end - _MAX_START_LINE), end)
        places = [begin] * (end - begin <= _MAX_START_LINE) + ([known.start()] if known else [])
        ordered = places if in_step else places[::-1]
        return next((place for place in ordered if START_LINE.match(self._held, place, end)), None)

    def _skip(self, count: int) -> None:
        if junk := len(self._held[:count].translate(None, b"\r\n")):
            self.skipped += junk
            self._in_step = False
        del self._held[:count]
        self.position += count

    def _find_size(self) -> bool:
        blank = BLANK_LINE.search(self._held, self._searched)
        if not blank:
            self._searched = max(len(self._held) - 2, 0)
            return False
        headers = parse_headers(bytes(self._held[self._held.find(b"\n") + 1 : blank.start(1)]))
        size = blank.end() + (small_number(first_value(headers, "content-length")) or 0)
        self._size = size if size <= MAX_MESSAGE else blank.end()
        return True


class SipCutter:
    """The framer in the form that the capture decoder takes for every protocol."""

    def __init__(self) -> None:
        self._framer = SipFramer()

    def feed(self, data: bytes) -> list[Piece]:
        framer, pieces = self._framer, []
        for message in framer.feed(data):
            pieces += [*self._skipped(len(message)), Piece("frame", message, len(message), framer.position)]
        return pieces

    def flush(self) -> list[Piece]:
        part = self._framer.reset()
        return self._skipped(len(part)) + [Piece("part", part, 0, self._framer.position)] * bool(part)

    def _skipped(self, before: int) -> list[Piece]:
        size, self._framer.skipped = self._framer.skipped, 0
        return [Piece("skipped", b"", size, self._framer.position - before)] if size else []
