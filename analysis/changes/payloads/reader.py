"""Payloads in, changes out: it runs the kernel over the spool, and tells the engine what the senders make of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, cast

from railgram.analysis.changes.model import Change, Key, Place, SetAside, Value
from railgram.analysis.changes.pairs import Side
from railgram.analysis.changes.payloads.memory import Memory
from railgram.analysis.changes.payloads.naming import Subject, Told
from railgram.analysis.changes.payloads.samples import Sample
from railgram.analysis.changes.payloads.scan import scan, stream_key
from railgram.analysis.changes.payloads.sender import Aside, Sender
from railgram.analysis.links.frames import LinkFrame, Moment
from railgram.analysis.links.link import Link
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.spool import LONGEST, Spool, is_spool_full, set_down
from railgram.support.findings import Text
from railgram.support.kernel_tables import ABSENT
from railgram.support.kernels import Bytes

_MAX_CHANNELS = _MAX_COUNTED = 100_000
_LONGEST_BACKDATING_S = 60.0
_FORGOTTEN = Text(
    "the payloads are of too many kinds to keep, so from some point on all were compared afresh",
    "用户数据的种类过多，无法全部保留，因此中途重新开始比较",
)
_TOO_LONG = Text(
    f"of a payload of over {LONGEST:,} bytes, only so many are compared", f"用户数据超过{LONGEST:,}字节的部分不予比较"
)
_NOT_FOLLOWED = Text(
    f"over {_MAX_CHANNELS:,} payloads are being followed, so later ones are not compared",
    f"跟踪的用户数据已超过{_MAX_CHANNELS:,}种，之后出现的不再比较",
)


class Surroundings(NamedTuple):
    """What the reader needs of the rest of `changes`."""

    side: Callable[[Link], Side]
    place: Callable[[Moment], Place]
    add: Callable[[Change], None]
    warn: Callable[[Text], None]


class _Channel(NamedTuple):
    link: Link
    subject: Subject

    @property
    def sender(self) -> Hashable:
        return self.link, self.subject[:3]


@dataclass(slots=True)
class _Fed:
    """A payload that is heard of only when it changes."""

    channel: int
    data: bytes
    messages: int
    """How many its link had had."""


@dataclass(slots=True)
class _Teller:
    """A sender's `Listener`."""

    link: Link
    around: Surroundings
    counts: Counter[SetAside]
    horizon: Callable[[], float]
    """Events before this time may have been given out."""

    def changed(self, sample: Sample, told: Told) -> None:
        key = (*self._key, ("item", told.item)) if told.item else self._key
        place = self._place(sample.time, sample.frame)
        self.around.add(
            Change(sample.time, "", told.data_class, key, told.field, told.old, told.new, place, bits=told.bits)
        )

    def began(self, sample: Sample, aside: Aside, *, was_still: bool) -> None:
        how = f"now_{aside.kind}" if was_still and aside.kind != "checksum" else aside.kind
        self._tell(sample.time, sample.frame, "field", None, _full_name(aside), aside, how=how)

    def jumped(self, sample: Sample, aside: Aside, old: int, new: int) -> None:
        self._tell(sample.time, sample.frame, "jump", old, new, aside)

    def ended(self, sample: Sample, aside: Aside, since: tuple[float, int] | None, value: int | None) -> None:
        time, frame = since if since and since[0] > self.horizon() else (sample.time, sample.frame)
        last = Moment.of(*since).frame if since else None
        self._tell(
            time, frame, "stop", _full_name(aside), None, aside, stopped=aside.kind, last_change=last, value=value
        )

    def count(self, aside: Aside, changes: int) -> None:
        side = self.around.side(self.link)
        entry = SetAside(side.name, side.receiver, _what(aside), aside.kind)
        if entry in self.counts or len(self.counts) < _MAX_COUNTED:
            self.counts[entry] += changes

    @property
    def _key(self) -> Key:
        return self.around.side(self.link).key

    def _place(self, time: float, frame: int) -> Place:
        return self.around.place(Moment.of(time, frame))

    def _tell(self, time: float, frame: int, name: str, old: Value, new: Value, aside: Aside, **more: Value) -> None:
        details = {"what": _what(aside), "receiver": self.around.side(self.link).receiver, **more}
        self.around.add(Change(time, "", "busy", self._key, name, old, new, self._place(time, frame), details=details))


def _what(aside: Aside) -> str:
    subject = aside.subject
    return aside.names if subject.data_class == "user_data" else " ".join(filter(None, (*subject[:2], aside.names)))


def _full_name(aside: Aside) -> str:
    data_class, item, field, *_ = aside.subject
    return " ".join(filter(None, (f"{data_class}.{field}", item, aside.names.removeprefix(field).strip())))


class Payloads:
    """The link tracker's `PayloadReader`. `subject_of` says what a frame's payload is, or None if it is not wanted."""

    def __init__(
        self, subject_of: Callable[[LinkFrame], Subject | None], around: Surroundings, *, every_bit: bool = False
    ) -> None:
        self.spool = Spool.blank()
        self.set_aside: Counter[SetAside] = Counter()
        """How many changes each stands for. It is complete after `finish`."""
        self._plain_spool = self.spool._replace(data=cast(Bytes, self.spool.data.data))
        self._subject_of, self._around, self._every_bit = subject_of, around, every_bit
        self._numbers: dict[_Channel, int] = {}
        self._channels: list[_Channel] = []
        self._fed: dict[Hashable, _Fed] = {}
        self._memory, self._horizon = Memory(), -inf
        self._senders: dict[Hashable, Sender] = {}
        self._holding: dict[Sender, None] = {}

    def channel(self, link: Link, frame: LinkFrame) -> int:
        subject = self._subject_of(frame)
        return self._number(_Channel(link, subject)) if subject else NONE

    def add(self, channel: int, frame: int, time: float, payload: bytes, frames: int = 1) -> None:
        if len(payload) > LONGEST:
            self._around.warn(_TOO_LONG)
        if payload:
            set_down(self._plain_spool, channel, frame, time, cast(Bytes, payload), 0, len(payload))
            self.spool.entries[self.spool.filled[0].entries - 1].frames = frames
            if is_spool_full(self.spool):
                self.drain()

    def feed(self, link: Link, subject: Subject, at: Moment, payload: bytes, before: bytes | None = None) -> None:
        """A payload that the tracker does not spool, when it has changed. `before` is for the first of them."""
        if (number := self._number(channel := _Channel(link, subject))) == NONE:
            return
        if fed := self._fed.get(channel.sender):
            self._repeat(fed, at, link.messages - 1)
        elif before:
            self.add(number, at.file_and_frame, at.time, before, max(link.messages - 1, 1))
        self._fed[channel.sender] = _Fed(number, payload, link.messages)
        self.add(number, at.file_and_frame, at.time, payload)

    def drain(self) -> None:
        filled, index, looked_at = self.spool.filled[0], 0, NONE
        while (
            index < filled.entries
            and (index := scan(self._memory.known, self.spool, index, looked_at)) < filled.entries
        ):
            self._look(looked_at := index)
        filled.entries = filled.bytes = 0

    def settle(self, now: float) -> float:
        """Returns the time from which changes may yet be added."""
        for key, fed in self._fed.items():
            if (sender := self._senders.get(key)) and sender.has_set_aside:
                link = self._channels[fed.channel].link
                self._repeat(fed, Moment.of(min(link.heard, now), link.row.heard_frame), link.messages - 1)
        self.drain()
        for sender in self._holding:
            sender.release(now)
        self._holding = {sender: None for sender in self._holding if sender.held}
        self._horizon = now - _LONGEST_BACKDATING_S
        return min([self._memory.earliest_change(self._horizon), *(sender.held[0].time for sender in self._holding)])

    def finish(self) -> None:
        """What comes after this is compared afresh."""
        self.drain()
        self._fed.clear()
        self._forget()

    def _forget(self) -> None:
        for sender in self._senders.values():
            sender.finish()
        self._memory, self._horizon, self._senders, self._holding = Memory(), -inf, {}, {}

    def _number(self, channel: _Channel) -> int:
        if channel not in self._numbers:
            if len(self._channels) == _MAX_CHANNELS:
                self._around.warn(_NOT_FOLLOWED)
                return NONE
            self._numbers[channel] = len(self._channels)
            self._channels.append(channel)
        return self._numbers[channel]

    def _repeat(self, fed: _Fed, at: Moment, messages: int) -> None:
        """It has been the same in the frames between."""
        if messages > fed.messages:
            self.add(fed.channel, at.file_and_frame, at.time, fed.data, messages - fed.messages)
            fed.messages = messages

    def _look(self, index: int) -> None:
        if self._memory.is_full:
            self._around.warn(_FORGOTTEN)
            self._forget()
        entry = self.spool.entries[index]
        channel, data = self._channels[entry.channel], self.spool.data[entry.start :][: entry.size].tobytes()
        if (sender := self._senders.get(channel.sender)) is None:
            teller = _Teller(channel.link, self._around, self.set_aside, lambda: self._horizon)
            sender = self._senders[channel.sender] = Sender(self._memory, teller, every_bit=self._every_bit)
        if (stream := self._memory.index.get(key := stream_key(entry))) == ABSENT:
            stream = sender.open_stream(key, channel.subject, data)
        sender.look(stream, entry, data)
        self._holding[sender] = None
