"""Files that are no captures, to records: hex, logs with times, and raw dumps of a serial line."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count
from typing import IO

from railgram.captures.io.log_clock import LogClock
from railgram.captures.layering import Layering
from railgram.captures.pasted import UNKNOWN_FORMAT, Place, frame_record, inside_headers, pasted_records
from railgram.captures.plain_files import Unreadable
from railgram.captures.records import Record
from railgram.captures.registry import guess_family, signalling
from railgram.captures.serial import FrameFinder, Stretch, is_found_in_bytes
from railgram.schema import Finding, Text
from railgram.schema.family import Family, Origin
from railgram.support.datagrams import NO_PORT, Endpoint
from railgram.support.findings import Severity
from railgram.support.hextext import NO_FRAME, HexFrame, hex_frames, is_log
from railgram.support.log_lines import Heading
from railgram.support.userfiles import decode_text

_LOCAL, _REMOTE = Endpoint("local", NO_PORT), Endpoint("remote", NO_PORT)
_ROW_BYTES = (16, 30, 32)
"""Serial terminals and `xxd -p` wrap their lines at so many."""
_SHORTEST_DUMP = 129
"""A shorter line is not searched for frames, which would slow a long list of telegrams."""
_PAUSE_NS = 2 * 10**9
"""No frame takes this long to come."""
_MOST_DIRECTIONS = 1000
_CHUNK_BYTES = 1 << 16
"""A raw frame has at most so many, and a dump must show two frames within its first so many."""


@dataclass
class _Tally:
    """Things of one kind that gave no record, for one message about them all."""

    code: str
    severity: Severity
    sentence: Text
    places: int = 0
    size: int = 0
    first: int = 0

    def add(self, where: int, size: int = 1) -> None:
        self.first = self.first if self.places else where
        self.places, self.size = self.places + 1, self.size + size

    def findings(self, name: str) -> Iterator[Finding]:
        if self.places:
            yield Finding(self.code, self.severity, *self.sentence.filled(**vars(self)).at(name))


class _Leftovers:
    """The bytes of a line that are in no frame. A recording may well start and end inside one."""

    def __init__(self, where: Text) -> None:
        edges = Text(
            f"{{size:,}} bytes before the first frame or after the last are no whole frame ({where.en})",
            f"首帧之前或末帧之后有{{size:,}}字节不是完整的帧（{where.zh}）",
        )
        noise = Text(
            f"{{size:,}} bytes between frames belong to none; places: {{places:,}} ({where.en})",
            f"帧之间有{{size:,}}字节不属于任何帧，共{{places:,}}处（{where.zh}）",
        )
        self.at_edges, self.noise = (
            _Tally("serial.partial_frame", "info", edges),
            _Tally("serial.noise", "warning", noise),
        )

    def add(self, stretch: Stretch, where: int, *, last: bool) -> None:
        (self.at_edges if last or not stretch.start else self.noise).add(where, len(stretch.data))

    def findings(self, name: str) -> Iterator[Finding]:
        return chain(self.at_edges.findings(name), self.noise.findings(name))


class _Direction:
    """The pieces that were logged for one direction, joined."""

    def __init__(self, text: TextRecords) -> None:
        self._text, self.finder = text, text.new_finder()
        self._pieces: deque[tuple[int, HexFrame, Place]] = deque()
        """Each with its offset in the line's bytes."""
        self._size = 0
        self.time_ns: int | None = None

    def feed(self, piece: HexFrame, place: Place) -> Iterator[Record]:
        self._pieces.append((self._size, piece, place))
        self._size, self.time_ns = self._size + len(piece.data), place.time_ns
        return self._records(self.finder.feed(piece.data), last=False)

    def flush(self, *, last: bool) -> Iterator[Record]:
        return self._records(self.finder.flush(), last=last)

    def _records(self, stretches: Iterable[Stretch], *, last: bool) -> Iterator[Record]:
        for stretch in stretches:
            covered = self._covered_by(stretch)
            (start, first, _), (_, piece, place) = covered[0], covered[-1]
            joined = piece._replace(data=stretch.data)
            whole_pieces = start == stretch.start and sum(len(each.data) for _, each, _ in covered) == len(joined.data)
            if stretch.family:
                yield frame_record(piece.ordinal, stretch.data, self._text.layering, stretch.family, place)
            elif whole_pieces and not self.finder.family and self._text.whole_family(joined.data):
                yield from self._text.pasted(joined, place)
            elif whole_pieces and not self.finder.family:
                yield from (record for _, each, at in covered for record in self._text.pasted(each, at))
            else:
                self._text.leftovers.add(stretch, first.line, last=last)

    def _covered_by(self, stretch: Stretch) -> list[tuple[int, HexFrame, Place]]:
        covered = []
        while self._pieces and self._pieces[0][0] < stretch.end:
            covered.append(self._pieces.popleft())
        if covered[-1][0] + len(covered[-1][1].data) > stretch.end:
            self._pieces.appendleft(covered[-1])
        return covered


class TextRecords:
    """Reads one file. A line with no time is one frame; a logged piece may hold part of one, or several."""

    def __init__(self, name: str, layering: Layering, forced: Family | None, warn: Callable[[Finding], None]) -> None:
        self.layering, self.clock = layering, LogClock(name)
        self.leftovers = _Leftovers(Text("first in line {first}", "首次在第{first}行"))
        self._name, self._forced, self._warn = name, forced, warn
        self._directions: dict[tuple[Endpoint | None, ...], _Direction] = {}
        self._wrapped: _Direction | None = None
        self._row_bytes = 0
        self._latest: tuple[int, Heading] | None = None
        """The line and the heading of the latest logged piece."""

    def of_lines(self, head: bytes, lines: Iterable[str]) -> Iterator[Record]:
        sentence = Text(
            "lines of text that hold no frame: {size:,} (the first is line {first})",
            "有{size:,}行只有文字而没有帧（首次在第{first}行）",
        )
        readable, first_fault, remarks = False, None, _Tally(NO_FRAME, "info", sentence)
        for frame in hex_frames(lines, odd=True, log=is_log(decode_text(head))):
            readable, first_fault = readable or not frame.finding, first_fault or frame.finding
            if frame.finding and frame.finding.code == NO_FRAME:
                remarks.add(frame.line)
            else:
                yield from self._logged(frame, frame.heading) if frame.heading else self._plain(frame)
        yield from self._flush(last=True)
        if first_fault and not readable:
            raise Unreadable.not_hex(self._name, head, first_fault)
        for finding in chain(self.clock.findings(), remarks.findings(self._name), self.leftovers.findings(self._name)):
            self._warn(finding)

    def of_bytes(self, stream: IO[bytes]) -> Iterator[Record]:
        """A dump of a serial line, or else one raw frame."""
        head = stream.read(_CHUNK_BYTES + 1)
        finder, ordinals = self.new_finder(), count(1)
        opening = list(finder.feed(head))
        if sum(each.family is not None for each in opening) < 2:
            yield from self._raw_frame(head)
            return
        leftovers = _Leftovers(Text("first at byte {first:,}", "首次在第{first:,}字节"))
        place = Place(transport="serial")
        rest = (each for chunk in iter(lambda: stream.read(_CHUNK_BYTES), b"") for each in finder.feed(chunk))
        for last, stretches in ((False, chain(opening, rest)), (True, finder.flush())):
            for stretch in stretches:
                if stretch.family:
                    yield frame_record(next(ordinals), stretch.data, self.layering, stretch.family, place)
                else:
                    leftovers.add(stretch, stretch.start, last=last)
        for finding in leftovers.findings(self._name):
            self._warn(finding)

    def _raw_frame(self, data: bytes) -> list[Record]:
        records = list(self.pasted(HexFrame(1, 1, data), Place())) if len(data) <= _CHUNK_BYTES else []
        if not records or any(finding.code == UNKNOWN_FORMAT for finding in records[0].findings):
            problem = Text(
                "not a capture, a text file of hex, one raw frame (the limit is 64 KiB) or a dump of a serial line",
                "不是抓包文件、十六进制文本、单个原始帧（上限64 KiB）或串口数据转储",
            )
            raise Unreadable(self._name, data, problem)
        return records

    def new_finder(self) -> FrameFinder:
        return FrameFinder([self._forced] if self._forced else list(signalling()))

    def pasted(self, frame: HexFrame, place: Place) -> Iterator[Record]:
        return pasted_records(frame, self.layering, self._forced, place)

    def whole_family(self, data: bytes) -> Family | None:
        """The family of which these bytes are whole frames and nothing else."""
        family = self._forced or guess_family(data, self.layering.options)
        return family if family and all(map(family.codec.recognise, family.codec.split(data))) else None

    def _plain(self, frame: HexFrame) -> Iterator[Record]:
        """A logged piece, or a full row of wrapped hex, that is no whole frame goes on in the next line."""
        if heading := self._heading_above(frame):
            yield from self._logged(frame, heading)
            return
        if self._directions:
            yield from self._flush(last=False)
        size = 0 if frame.padded else len(frame.data)
        if self._wrapped and (not 0 < size <= self._row_bytes or self._is_sound(frame.data)):
            yield from self._flush(last=True)
        if not self._wrapped and size and (self._starts_rows(frame.data) or self._is_dump(frame.data)):
            self._wrapped, self._row_bytes = _Direction(self), size if size in _ROW_BYTES else 0
        if not self._wrapped:
            yield from self.pasted(frame, Place())
            return
        yield from self._wrapped.feed(frame, Place())
        if size != self._row_bytes:
            yield from self._flush(last=True)

    def _starts_rows(self, data: bytes) -> bool:
        return len(data) in _ROW_BYTES and not self._is_sound(data)

    def _is_dump(self, data: bytes) -> bool:
        """Whether one line holds frames that would be lost if it were cut from its first byte on."""
        if len(data) < _SHORTEST_DUMP or self.whole_family(data) or inside_headers(data, self.layering):
            return False
        family = self._forced or guess_family(data, self.layering.options)
        in_step = sum(map(family.codec.recognise, family.codec.split(data))) if family else 0
        return sum(each.family is not None for each in self.new_finder().feed(data)) > max(in_step, 1)

    def _heading_above(self, frame: HexFrame) -> Heading | None:
        if not self._latest or frame.line != self._latest[0] + 1 or frame.finding or self._is_sound(frame.data):
            return None
        direction = self._directions.get(_origin(heading := self._latest[1])[:2])
        return heading if direction and not direction.finder.is_empty else None

    def _is_sound(self, data: bytes) -> bool:
        family = self.whole_family(data)
        return family is not None and (not family.weak or family is self._forced)

    def _logged(self, piece: HexFrame, heading: Heading) -> Iterator[Record]:
        self._latest = piece.line, heading
        place = Place(self.clock.time_ns(heading.time, piece.line), _origin(heading), "log")
        for direction in self._directions.values():
            if not direction.finder.is_empty and abs((place.time_ns or 0) - (direction.time_ns or 0)) > _PAUSE_NS:
                yield from direction.flush(last=False)
        if (ends := place.origin[:2]) not in self._directions:
            if len(self._directions) >= _MOST_DIRECTIONS:
                yield from self._flush(last=False)
            self._directions[ends] = _Direction(self)
        direction = self._directions[ends]
        if piece.finding or piece.padded or (not direction.finder.family and self._stands_alone(piece.data, heading)):
            yield from direction.flush(last=False)
            yield from self.pasted(piece, place)
        else:
            yield from direction.feed(piece, place)

    def _stands_alone(self, data: bytes, heading: Heading) -> bool:
        """Whether it is a datagram or a telegram, which cannot be found among other bytes."""
        family = self.whole_family(data)
        if family and (not family.weak or family is self._forced or any(end.port != NO_PORT for end in heading.ends)):
            return not is_found_in_bytes(family, data)
        return not self._forced and inside_headers(data, self.layering) is not None

    def _flush(self, *, last: bool) -> Iterator[Record]:
        for direction in (*self._directions.values(), *filter(None, [self._wrapped])):
            yield from direction.flush(last=last)
        self._directions, self._wrapped = {}, None


def _origin(heading: Heading) -> Origin:
    if len(heading.ends) == 2:
        return Origin(*heading.ends)
    if not heading.ends and not heading.direction:
        return Origin()
    far = heading.ends[0] if heading.ends else _REMOTE
    return Origin(_LOCAL, far) if heading.direction == "sent" else Origin(far, _LOCAL)
