"""Which of several files one machine recorded, and how far the clocks of different machines are apart.

Two machines that record the two networks hold the same messages under different addresses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.frames import Frames
from railgram.captures.io.merging import first_clock
from railgram.captures.kernels.packet_row import SEGMENT, PacketRow
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS
from railgram.captures.net.network import NetworkDecoder
from railgram.support.kernel_bytes import mix
from railgram.support.kernel_tables import Table, hash_bytes
from railgram.support.kernels import Bytes, Ints, kernel

MAX_RECORDERS = 8
_HEAD_FRAMES, _FIRST_FRAMES, _PIECE_BYTES = 2000, 100, 1 << 16
_OWN_BYTES, _FEWEST_BYTES = 10, 20
"""So much at the start of a payload may differ between its copies, as the header of a transport does."""
_FEWEST_COPIES, _MOST_COPIES = 8, 200
"""Only the earliest are used, since either clock may step later."""
_LEAST_OFFSET_NS, _AGREEMENT_NS = SECOND_NS // 10, SECOND_NS // 2


class Recorders(NamedTuple):
    of_files: dict[int, int]
    shifts: dict[int, int]
    """By file, the nanoseconds that put its times on the clock of an earlier file."""


class _Payloads(NamedTuple):
    paths: Ints
    """A hash of each one's addresses and VLANs."""
    digests: Ints
    times: Ints


@kernel
def _hash_packets(rows: Table[PacketRow], data: Bytes, paths: Ints, digests: Ints) -> None:
    """Those that are too short to tell apart are left at 0."""
    for place in range(len(rows)):
        packet = rows[place]
        if packet.layer <= SEGMENT and packet.end - packet.start >= _FEWEST_BYTES:
            addresses = packet.addresses
            paths[place] = hash_bytes(mix(0, packet.vlans), data, addresses, addresses + 2 * packet.address_bytes)
            digests[place] = hash_bytes(0, data, packet.start + _OWN_BYTES, packet.end)


def _payloads(frames: Frames) -> _Payloads:
    rows, (paths, digests) = NetworkDecoder().feed(frames).rows, np.zeros((2, len(frames)), np.int64)
    _hash_packets(rows, frames.data.array, paths, digests)
    times = frames.rows.column("time")
    chosen = (digests != 0) & (times != NO_TIME)
    return _Payloads(paths[chosen], digests[chosen], times[chosen])


def _head(capture: CaptureReader, size: int) -> _Payloads:
    parts: list[Frames] = []
    with capture:
        capture.batch_bytes = _PIECE_BYTES
        for frames in capture.batches():
            parts.append(frames)
            if sum(map(len, parts)) >= size:
                break
    return _payloads(Frames.join(parts).take(slice(size)) if parts else Frames.of([]))


def _whole(captures: Iterator[CaptureReader]) -> Iterator[_Payloads]:
    for capture in captures:
        with capture:
            yield from map(_payloads, capture.batches())


def _ahead_by(head: _Payloads, others: _Payloads) -> int | None:
    """How much later the same messages are in `others`. One that is repeated says nothing."""
    own, other = (_unique(each) for each in (head, others))
    _, here, there = np.intersect1d(head.digests[own], others.digests[other], True, return_indices=True)
    earliest = np.argsort(own[here])[:_MOST_COPIES]
    differences = (others.times[other[there]] - head.times[own[here]])[earliest]
    if len(differences) < _FEWEST_COPIES:
        return None
    usual = int(np.sort(differences)[len(differences) // 2])
    return usual if 2 * np.count_nonzero(abs(differences - usual) < _AGREEMENT_NS) > len(differences) else None


def _unique(payloads: _Payloads) -> Ints:
    """The first of each, unless it comes again much later. Both of a peer's units may be sent a copy."""
    _, firsts = np.unique(payloads.digests, return_index=True)
    _, lasts = np.unique(payloads.digests[::-1], return_index=True)
    spans = payloads.times[len(payloads.digests) - 1 - lasts] - payloads.times[firsts]
    return firsts[abs(spans) < _AGREEMENT_NS]


@dataclass
class _Recorder:
    files: list[int]
    paths: set[int]
    shift: int = 0


def find_recorders(files: Sequence[int], opener: Callable[[int], CaptureReader]) -> Recorders:
    """`files` are in order of their first frames. Times are put on the clock of the one that has the lowest index."""
    recorders: list[_Recorder] = []
    for group in _by_addresses(files, opener):
        offsets = ((each, _offset(each.files, group.files, opener)) for each in recorders)
        shift = next((each.shift - offset for each, offset in offsets if offset is not None), None)
        goes_on = (each for each in recorders if shift is None and _follows(group.files[0], each.files[-1], opener))
        if earlier := next(goes_on, None):
            earlier.files += group.files
        else:
            group.shift = shift or 0
            recorders.append(group)
    recorders.sort(key=lambda each: min(each.files))
    numbers = {file: number for number, each in enumerate(recorders) for file in each.files}
    shifts = {file: each.shift - recorders[0].shift for each in recorders for file in each.files}
    return Recorders(numbers, {file: shift for file, shift in shifts.items() if abs(shift) >= _LEAST_OFFSET_NS})


def _by_addresses(files: Sequence[int], opener: Callable[[int], CaptureReader]) -> list[_Recorder]:
    """Files that begin with the same addresses. If there are too many groups, there are none."""
    groups: list[_Recorder] = []
    for file in files:
        paths = _head(opener(file), _FIRST_FRAMES).paths.tolist()
        if own := next((each for each in groups if 4 * sum(path in each.paths for path in paths) >= len(paths)), None):
            own.files.append(file)
            own.paths.update(paths)
        elif len(groups) < MAX_RECORDERS:
            groups.append(_Recorder([file], set(_head(opener(file), _HEAD_FRAMES).paths.tolist())))
        else:
            return []
    return groups


def _follows(file: int, other: int, opener: Callable[[int], CaptureReader]) -> bool:
    """Whether it begins after the other has ended, as a rotated file does, whatever addresses it holds."""
    with opener(other) as capture:
        end = max((frames.rows[-1].clock for frames in capture.batches() if len(frames)), default=0)
    return first_clock(opener(file)) > end - _AGREEMENT_NS


def _offset(first: list[int], second: list[int], opener: Callable[[int], CaptureReader]) -> int | None:
    """How far the second's clock is ahead. The start of the one that began later is looked for in the other."""
    one, two = (_head(opener(files[0]), _HEAD_FRAMES) for files in (first, second))
    for in_second, in_first in zip_longest(_whole(map(opener, second)), _whole(map(opener, first))):
        if in_second and (ahead := _ahead_by(one, in_second)) is not None:
            return ahead
        if in_first and (behind := _ahead_by(two, in_first)) is not None:
            return -behind
    return None
