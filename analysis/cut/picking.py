"""From the frames that are wanted to all that they need: their other IP fragments and TCP segments."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from railgram.analysis.cut.frame_keys import Mask, entry_keys, frame_keys
from railgram.analysis.links.frames import FILE_BITS
from railgram.captures.io.frames import Frames
from railgram.captures.kernels.packet_row import SEGMENT
from railgram.captures.kernels.rows import FrameRow
from railgram.captures.net.cutting import Entries, FrameCutter
from railgram.captures.net.network import NetworkDecoder, Packets
from railgram.captures.net.packets import Tally
from railgram.captures.records import Route
from railgram.captures.site import Site
from railgram.schema.family import Family
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Ints

MOST_HELD_BYTES = 128 << 20
"""The parts of a protocol frame are looked for in so much of the capture before its last one."""
_ROW_BYTES = 256
_SEQUENCES = 1 << 32


class Choice(Protocol):
    def near(self, frames: Table[FrameRow]) -> Mask:
        """Those that may be wanted, or be part of one that is. The others are not even unwrapped."""

    def wanted(self, packets: Packets, routes: dict[int, Route]) -> Mask: ...


@dataclass(eq=False)
class _Held:
    packets: Packets
    keys: Ints
    wanted: Mask
    picked: Mask
    """The wanted, and their other parts."""

    @property
    def size(self) -> int:
        return len(self.packets.frames.data.array) + _ROW_BYTES * len(self.keys)


def picked_frames(captured: Iterable[Frames], choice: Choice, site: Site, family: Family | None) -> Iterator[Frames]:
    """In capture order. `family` is that of `--as`."""
    picker = _Picker()
    network, cutter = NetworkDecoder(), FrameCutter(site, family, Tally(), lambda finding: None, live=False)
    for frames in captured:
        if (near := choice.near(frames.rows)).any():
            packets = network.feed(Frames(frames.rows.take(near), frames.data))
            entries = cutter.feed(packets)
            picker.add(packets, choice.wanted(packets, entries.routes))
            picker.complete(entries)
            yield from picker.release(MOST_HELD_BYTES)
    picker.complete(cutter.finish())
    yield from picker.release(0)


class _Picker:
    def __init__(self) -> None:
        self._held: deque[_Held] = deque()

    def add(self, packets: Packets, wanted: Mask) -> None:
        self._held.append(_Held(packets, frame_keys(packets.frames.rows), wanted, wanted.copy()))

    def complete(self, entries: Entries) -> None:
        """Pick the segments of each protocol frame that ends in a wanted one."""
        cut = entries.rows.take(entries.rows.column("cut_as") != 0)
        if not len(cut) or not self._held:
            return
        keys, firsts = entry_keys(cut), cut.column("sequence")
        sizes, flows = cut.column("end") - cut.column("start"), np.zeros(len(cut), np.int64)
        is_split = np.zeros(len(cut), bool)
        for held in self._held:
            rows = held.packets.rows
            if len(wanted := np.flatnonzero(held.wanted & (rows.column("layer") == SEGMENT))):
                wanted = wanted[np.argsort(held.keys[wanted], kind="stable")]
                lasts = wanted[np.searchsorted(held.keys[wanted], keys).clip(max=len(wanted) - 1)]
                own = held.keys[lasts] == keys
                into = (firsts - rows.column("sequence")[lasts]) % _SEQUENCES
                is_split |= own & (into + sizes > (rows.column("wire_end") - rows.column("start"))[lasts])
                flows[own] = rows.column("flow")[lasts[own]]
        if is_split.any():
            overlaps = _overlapping(flows[is_split], firsts[is_split], sizes[is_split])
            for held in self._held:
                rows = held.packets.rows
                lengths = np.where(rows.column("layer") == SEGMENT, rows.column("wire_end") - rows.column("start"), 0)
                held.picked |= overlaps(rows.column("flow"), rows.column("sequence"), lengths)

    def release(self, most_bytes: int) -> Iterator[Frames]:
        while self._held and sum(held.size for held in self._held) > most_bytes:
            self._pick_fragments()
            held = self._held.popleft()
            places = np.flatnonzero(held.picked)
            # A frame that holds several packets has a row for each.
            places = places[np.diff(held.keys[places], prepend=-1) != 0]
            if len(places):
                yield Frames(held.packets.frames.rows.take(places), held.packets.frames.data)

    def _pick_fragments(self) -> None:
        oldest, pieces = self._held[0], []
        for held in self._held:
            if fragments := held.packets.fragments:
                is_picked = np.isin([file << FILE_BITS | number for file, number in fragments], held.keys[held.picked])
                wholes = (names for names, picked in zip(fragments.values(), is_picked, strict=True) if picked)
                pieces += [file << FILE_BITS | number for names in wholes for file, number in names]
        oldest.picked |= np.isin(oldest.keys, pieces)


def _overlapping(flows: Ints, firsts: Ints, sizes: Ints) -> Callable[[Ints, Ints, Ints], Mask]:
    """A test of which ranges of sequence numbers share a byte with one of these, on the same flow."""
    known, first_of_each = np.unique(flows, return_index=True)

    def positions(flows: Ints, sequences: Ints) -> Ints:
        """On one line for all flows, where nothing near these ranges wraps."""
        ranks = np.searchsorted(known, flows).clip(max=len(known) - 1)
        within: Ints = (sequences - firsts[first_of_each][ranks] + _SEQUENCES // 2) % _SEQUENCES
        within += 2 * _SEQUENCES * ranks
        return within

    starts = positions(flows, firsts)
    order = np.argsort(starts)
    starts, reach = starts[order], np.append(-1, np.maximum.accumulate((starts + sizes)[order]))

    def test(flows: Ints, sequences: Ints, lengths: Ints) -> Mask:
        own = positions(flows, sequences)
        return np.isin(flows, known) & (lengths > 0) & (reach[np.searchsorted(starts, own + lengths)] > own)

    return test
