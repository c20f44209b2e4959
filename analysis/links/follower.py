"""A follower puts the frames of one family on their links. This one needs only the family's `LinkFields`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

from railgram.analysis.links.arrivals import digest_of
from railgram.analysis.links.context import Context
from railgram.analysis.links.count import Count, Numbered, Numbers
from railgram.analysis.links.events import FrameFault
from railgram.analysis.links.frames import LinkFrame, Shape
from railgram.analysis.links.link import Link
from railgram.analysis.links.plans import Constant, PlanRow, lowest_bits, packed
from railgram.analysis.links.receiver import Receiver
from railgram.analysis.links.window import Lane
from railgram.schema import Message, Schema
from railgram.schema.codec import SchemaCodec
from railgram.schema.family import Family, LinkFields
from railgram.schema.marks import Place, place_of
from railgram.support.findings import Text


class Counted(NamedTuple):
    """Where a valid frame was counted, whether as new or not."""

    by: Count
    lane: Lane


class Sample(NamedTuple):
    """What one frame says of its sender's own time, for judging that of the capture."""

    sender: Hashable
    counter: int
    bits: int = 32
    cycle: float = 0.0
    """Seconds for each count, if the frame says."""
    peer: Hashable = None
    echo: int | None = None
    """The peer's counter, as the sender last heard it."""
    realigns: bool = False
    """The frame asks for alignment, as a receiver does that has lost its peer."""
    own_bytes: int = 0
    """How many at the frame's start may differ between its copies."""


class Follower(ABC):
    def __init__(self, context: Context, family: Family) -> None:
        self.context, self.family = context, family

    @abstractmethod
    def feed(self, frame: LinkFrame) -> Counted | None:
        """The slow lane, which is complete by itself."""

    @abstractmethod
    def constants(self, shape: Shape) -> list[Constant]:
        """The fields that tell links and plans apart, in frames of one form."""

    @abstractmethod
    def plan(self, frame: LinkFrame, counted: Counted, plan: PlanRow) -> bool:
        """Say where the numbers lie in frames like the one just counted. False if the slow lane must see them.

        Whatever would change the answer must call `Link.end_plans`.
        """

    @abstractmethod
    def sample(self, frame: LinkFrame) -> Sample | None:
        """It is asked ahead of `feed`, and must change nothing."""

    def content_layer(self, shape: Shape) -> int:
        """Which layer is watched, counted from the followed one."""
        return 0

    def finish(self) -> None:  # noqa: B027 (most have nothing left to do)
        """Every count has been flushed."""

    def spoiled(self, frame: LinkFrame, link: Link | None, port: int | None, number: int | None) -> None:
        """A frame that no receiver would take, with the link that it is put down to."""
        self.context.note_capture(link, frame)
        if link:
            self.context.silences.carried(link, self.context.network(link, frame, port), frame)
            link.note_spoiled(frame.time, number)


class _Places(NamedTuple):
    source: Place
    destination: Place
    sequence: Place


@lru_cache(maxsize=64)
def _places(schema: Schema[Message], fields: LinkFields) -> _Places:
    source, destination, sequence = (place_of(schema, name) for name in fields[:3])
    return _Places(source, destination, lowest_bits(sequence))


class DeclaredFollower(Follower):
    def __init__(self, context: Context, family: Family) -> None:
        super().__init__(context, family)
        assert family.link
        self._fields = family.link
        self._counts: dict[tuple[int, int], Count] = {}

    def feed(self, frame: LinkFrame) -> Counted | None:
        places, data, port = self._places(frame.shape), frame.data, frame.flow.server_port
        readable = len(data) >= max(place.end for place in places)
        ends = places.source.read(data), places.destination.read(data)
        number = places.sequence.read(data)
        if (faults := frame.errors(f"{self.family.name}.")) or not readable:
            known = (self._counts.get(ends) if readable else None) or frame.flow.state
            link = known.link if isinstance(known, Count) else None
            self.spoiled(frame, link, port, number if readable else None)
            for fault in faults[:1]:
                threat = "corruption" if fault.code.endswith(".bad_checksum") else None
                self.context.emit(FrameFault(frame.at, link, fault, threat))
            return None
        count = self._counts.get(ends) or self._open(ends, places.sequence.bits, frame)
        if frame.flow not in count.lanes:
            frame.flow.state = count
        self.context.note_capture(count.link, frame)
        numbered = Numbered(frame, count.lane(frame, port), number, digest_of(data), number)
        if not count.is_copy(numbered):
            count.offer(numbered)
        return Counted(count, numbered.lane)

    def constants(self, shape: Shape) -> list[Constant]:
        places = self._places(shape)
        return [Constant(0, places.source), Constant(0, places.destination)]

    def plan(self, frame: LinkFrame, counted: Counted, plan: PlanRow) -> bool:
        plan.number = plan.counter = packed(self._places(frame.shape).sequence)
        return True

    def sample(self, frame: LinkFrame) -> Sample | None:
        (source, destination, sequence), data = self._places(frame.shape), frame.data
        sender = self.family.name, source.read(data), destination.read(data)
        return None if frame.missing else Sample(sender, sequence.read(data), sequence.bits)

    def _places(self, shape: Shape) -> _Places:
        codec = self.family.codec
        assert isinstance(codec, SchemaCodec)
        return _places(codec.schema(shape.layers[0].options), self._fields)

    def _open(self, ends: tuple[int, int], bits: int, frame: LinkFrame) -> Count:
        link = self.context.new_link(self.family, self._fields.timeout, frame.at)
        link.ids = ends
        link.set_limits()
        if back := self._counts.get((ends[1], ends[0])):
            link.reverse, back.link.reverse = back.link, link
        numbers = Numbers(Text(self._fields.sequence, self._fields.sequence), bits, True, bits)
        count = self._counts[ends] = Count(self.context, link, Receiver(self.context, link), numbers)
        return count
