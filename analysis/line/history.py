"""Looking back. Python sees few packets as they pass, so the others are decoded from the journal when asked for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf
from typing import Generic, NamedTuple, TypeVar

from railgram.analysis.links.families.cbtc_packets import packet_layer
from railgram.analysis.links.frames import LinkFrame, Moment
from railgram.analysis.links.link import Link
from railgram.analysis.links.tracker import LinkTracker
from railgram.protocols.cbtc.gal import Packet
from railgram.schema import Message
from railgram.support.findings import Text

T = TypeVar("T", covariant=True)
M = TypeVar("M", bound=Message)

HOLE_S = 3.0
"""What changed between two packets this far apart was not seen to change."""
_OUT_OF_ORDER_S = 2.0
_OUT_OF_ORDER_CYCLES = 200
_CLOCK_STEP_S = 15.0
_VERSIONS = ("data_version", "protocol_version")
_FOREIGN = Text("it names other devices", "其中的设备标识不符")


class Said(NamedTuple, Generic[T]):
    at: Moment
    link: Link
    what: T

    @property
    def time(self) -> float:
        return self.at.time


class _Read(NamedTuple):
    packets: list[Said[Packet]]
    rejected: list[Said[Text]]


class History:
    """What links carried between two times, as far as the tracker's journal reaches. All lists are in order of time."""

    def __init__(self, tracker: LinkTracker, since: float, until: float) -> None:
        self._tracker, self.since, self.until = tracker, since, until
        self._read: dict[Link, _Read] = {}

    def between(self, since: float, until: float) -> History:
        return History(self._tracker, since, until)

    def packets(self, link: Link) -> list[Said[Packet]]:
        """Those that a receiver would take: valid, and neither a copy nor out of order."""
        return self._of(link).packets

    def rejected(self, link: Link) -> list[Said[Text]]:
        """What is wrong with each frame that a receiver would refuse as illegal."""
        return self._of(link).rejected

    def messages(self, links: Iterable[Link], kind: type[M]) -> list[Said[M]]:
        packets = (packet for link in links for packet in self.packets(link))
        found = (Said(at, link, each) for at, link, packet in packets for each in packet.messages)
        return sorted((Said(at, link, each) for at, link, each in found if isinstance(each, kind)), key=_moment)

    def has_frames(self, link: Link) -> bool:
        """Valid or not."""
        return any(True for _ in self._frames(link))

    def _frames(self, link: Link) -> Iterator[LinkFrame]:
        """The newest first, and none from before the clock last ran back."""
        later = inf
        for frame in self._tracker.looking_back(link):
            if frame.time < self.since or frame.time > later + _CLOCK_STEP_S:
                return
            later = frame.time
            if frame.time <= self.until:
                yield frame

    def _of(self, link: Link) -> _Read:
        if link not in self._read:
            read = self._read[link] = _Read([], [])
            firsts = {frame.data: frame for frame in self._frames(link)}
            for frame in sorted(firsts.values(), key=lambda frame: frame.at):
                if errors := frame.errors():
                    read.rejected.append(Said(frame.at, link, Text(errors[0].message, errors[0].message_zh)))
                elif (packet := _packet(frame)) and (mismatch := self._mismatch(link, packet, read.packets)):
                    read.rejected.append(Said(frame.at, link, mismatch))
                elif packet and _is_new(packet, frame.time, read.packets):
                    read.packets.append(Said(frame.at, link, packet))
        return self._read[link]

    def _mismatch(self, link: Link, packet: Packet, earlier: list[Said[Packet]]) -> Text | None:
        """Another id or version is illegal (DBJ50/T-432-2022 7.5.2-4), unless the peer has changed with it."""
        if link.ids not in (None, (packet.source_id, packet.destination_id)):
            return _FOREIGN
        for name in _VERSIONS if earlier else ():
            found, before = getattr(packet, name), getattr(earlier[-1].what, name)
            if found != before and found != getattr(self._latest(link.reverse), name, None):
                return Text(f"{name} is {found:#x}, and was {before:#x}", f"{name} 为 {found:#x}，此前为 {before:#x}")
        return None

    def _latest(self, link: Link | None) -> Packet | None:
        return next(filter(None, map(_packet, self._frames(link))), None) if link else None


def _moment(said: Said[Message]) -> Moment:
    return said.at


def _packet(frame: LinkFrame) -> Packet | None:
    place = packet_layer(frame.shape)
    message = frame.layer(place).message if place is not None and frame.shape.layers[place].valid else None
    return message if isinstance(message, Packet) else None


def _is_new(packet: Packet, time: float, earlier: list[Said[Packet]]) -> bool:
    """After a pause, or from far back, a lower sequence is a restart."""
    if not earlier or time - earlier[-1].time > _OUT_OF_ORDER_S:
        return True
    return not 0 <= earlier[-1].what.sequence - packet.sequence <= _OUT_OF_ORDER_CYCLES
