"""Frames and packets as columns, on their way from a file to the column decoder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from railgram.captures.io.containers import Frame
from railgram.captures.net.packets import Segment
from railgram.schema.readers.columns import Slices
from railgram.schema.readers.columns.arrays import Array
from railgram.support.datagrams import Datagram, Endpoint

NO_TIME, LATEST_TIME = -(1 << 63), (1 << 63) - 1
"""Stand for a frame with no time, and for one whose time is beyond what 64 bits of nanoseconds hold."""


def time_cell(time_ns: int | None) -> int:
    return NO_TIME if time_ns is None else time_ns if NO_TIME < time_ns < LATEST_TIME else LATEST_TIME


def cell_time(cell: int) -> int | None:
    return None if cell == NO_TIME else cell


def objects(items: Sequence[Any]) -> Array:
    """An array of tuples, not a matrix of their members."""
    return np.fromiter(items, object, len(items))


class Route(NamedTuple):
    """All that the records of one direction on one network have in common."""

    source: Endpoint | None
    destination: Endpoint | None
    transport: str | None
    vlans: tuple[int, ...]
    interface: int
    network: str | None


@dataclass(slots=True, eq=False)
class _Table:
    data: Slices
    number: Array
    """Of the frame, with the index of its file above `FILE_SHIFT` bits."""
    time: Array
    clock: Array
    """The latest time so far, which never steps back."""

    def __len__(self) -> int:
        return len(self.number)

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.data.take(rows), *(getattr(self, column.name)[rows] for column in fields(self)[1:]))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = (np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(cls)[1:])
        return cls(Slices.join([part.data for part in parts]), *columns)


@dataclass(slots=True, eq=False)
class Frames(_Table):
    link_type: Array
    interface: Array
    wire_length: Array

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> Frames:
        rows = [(f.number, time_cell(f.time_ns), 0, f.link_type, f.interface, f.wire_length) for f in frames]
        return cls(Slices.of([frame.data for frame in frames]), *np.array(rows, np.int64).reshape(-1, 6).T.copy())

    def frame(self, row: int) -> Frame:
        where = self.number.item(row), cell_time(self.time.item(row))
        return Frame(
            *where, self.link_type.item(row), self.interface.item(row), self.data[row], self.wire_length.item(row)
        )


class Kind(IntEnum):
    DATAGRAM = 0
    SEGMENT = 1
    ALE_PACKET = 2
    """Cut out of a TCP stream, whole, with nothing missing before it."""
    OTHER = 3
    """A frame of any other sort from a stream, or a TCP event. It is in `extra`."""


@dataclass(slots=True, eq=False)
class Packets(_Table):
    """Datagrams and segments; later, the frames that were cut out of the segments. `data` is the payload."""

    place: Array
    """Records come in this order. At first it is the frame's ordinal in the whole input."""
    kind: Array
    route: Array
    route_serial: Array
    """Equal only for equal routes, and quicker to compare."""
    duplicate: Array
    length: Array
    sequence: Array
    acknowledgement: Array
    flags: Array
    extra: Array

    def packet(self, row: int) -> Datagram | Segment:
        source, destination, transport, vlans, interface, _ = self.route[row]
        where = self.number.item(row), cell_time(self.time.item(row)), source, destination
        common = (*where, self.data[row], self.length.item(row), vlans, interface, 0, self.duplicate.item(row))
        if transport == "udp":
            return Datagram(*common)
        return Segment(*common, self.sequence.item(row), self.acknowledgement.item(row), self.flags.item(row))
