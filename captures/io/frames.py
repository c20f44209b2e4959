"""Captured frames, many at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from railgram.captures.kernels.rows import NO_TIME, Entry, FrameRow, time_cell
from railgram.support.kernel_tables import Buffer, Table
from railgram.support.kernels import Ints

_Spanning = TypeVar("_Spanning", FrameRow, Entry)


def compacted(rows: Table[_Spanning], data: Buffer) -> tuple[Table[_Spanning], Buffer]:
    """Copies of the rows, and of just the bytes that they point to."""
    rows, sizes = rows.joined(), rows.column("end") - rows.column("start")
    data = data.gathered(rows.column("start"), sizes)
    rows.column("end")[:] = np.cumsum(sizes)
    rows.column("start")[:] = rows.column("end") - sizes
    return rows, data


class Frame(NamedTuple):
    number: int
    """As Wireshark shows it."""
    time_ns: int | None
    """Since 1970 UTC. None if the file gives no time."""
    link_type: int
    interface: int
    data: bytes
    wire_length: int


@dataclass(frozen=True, slots=True, eq=False)
class Frames:
    rows: Table[FrameRow]
    data: Buffer

    @classmethod
    def of(cls, frames: Iterable[Frame]) -> Frames:
        rows, data = [], Buffer()
        for number, time_ns, link_type, interface, content, wire_length in frames:
            start = data.append(content)
            rows.append(FrameRow(number, 0, time_cell(time_ns), 0, link_type, interface, wire_length, start, data.used))
        made = cls(Table.of(FrameRow, rows), data)
        made.set_clock(0)
        return made

    @classmethod
    def join(cls, parts: Sequence[Frames]) -> Frames:
        """Of parts that are not empty."""
        if len(parts) == 1:
            return parts[0]
        rows, first = parts[0].rows.joined(*(part.rows for part in parts[1:])), 0
        ranges = [(int(part.rows.column("start").min()), int(part.block_ends.max())) for part in parts]
        data = Buffer(sum(end - start for start, end in ranges))
        for part, (start, end) in zip(parts, ranges, strict=True):
            shift = data.append(part.data.array[start:end]) - start
            for name in ("start", "end"):
                rows.column(name)[first : first + len(part)] += shift
            first += len(part)
        return cls(rows, data)

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Frame]:
        for number, _, time, _, link_type, interface, wire_length, start, end, _ in self.rows.array.tolist():
            yield Frame(
                number, None if time == NO_TIME else time, link_type, interface, self.data.read(start, end), wire_length
            )

    @property
    def block_ends(self) -> Ints:
        return self.rows.column("end") + self.rows.column("trailer")

    def take(self, rows: slice) -> Frames:
        return Frames(self.rows.take(rows), self.data)

    def compact(self) -> Frames:
        """The same, holding no bytes but their own."""
        blocks = self.rows.joined()
        blocks.column("end")[:] = self.block_ends
        rows, data = compacted(blocks, self.data)
        rows.column("end")[:] -= rows.column("trailer")
        return Frames(rows, data)

    def set_clock(self, before: int) -> int:
        """`before` is the clock of the frames before these. Returns that of the last."""
        clock = np.maximum.accumulate(np.maximum(self.rows.column("time"), before), out=self.rows.column("clock"))
        return int(clock[-1]) if len(clock) else before
