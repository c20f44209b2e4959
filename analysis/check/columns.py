"""Facts made in bulk from columns. No rule is here: this only does the followers' arithmetic ahead of them."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from railgram.analysis.check.checker import TICK_S, Checker
from railgram.analysis.check.facts import Fact, Flow
from railgram.analysis.check.flows import GISTS, READERS
from railgram.analysis.check.words import step
from railgram.captures.bulk import Batch, batches
from railgram.captures.io.merging import FILE_SHIFT
from railgram.captures.reading import Reading
from railgram.protocols import rssp1
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import BrakeState
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.zc_vobc import TrainPosition
from railgram.protocols.rssp1.safety import CHANNELS, REVERSED_BYTES
from railgram.protocols.rssp2.packets import HEADER_BYTES
from railgram.schema.readers.columns import crc_of
from railgram.schema.readers.columns.arrays import Array

_CODECS = ("rssp1", "rssp2")
_BATCH_FRAMES = 1 << 15  # a fact takes more memory than its row of columns
_DRAWN_EVERY_NS = 10**9
_TWIN_WITHIN_S = 0.1
_MIX = 0x2545F4914F6CDD1D
_REVERSED_BYTES = np.frombuffer(REVERSED_BYTES, np.uint8)


def feed_batches(checker: Checker, reading: Reading) -> list[str]:
    """Returns the names of the files, if there are several."""
    files: list[str] = []
    with _rare_collections():
        for batch in batches(reading, size=_BATCH_FRAMES):
            files = [name for name in batch.files if name]
            for _, event in batch.tcp_events:
                checker.observe(event)
            facts = _facts(checker, batch)
            del batch  # Or its columns stay in memory beside the next one's.
            checker.feed(facts)
            del facts
    return files


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Each batch makes tens of thousands of tuples that are no garbage, so searching them is wasted time."""
    before = gc.get_threshold()
    gc.set_threshold(200_000, 20, 20)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _facts(checker: Checker, batch: Batch) -> list[Fact]:
    if not len(batch):
        return []
    frames = batch.frame | batch.file << FILE_SHIFT
    times = batch.time_ns // 1000 / 1e6
    if not batch.timed.all():
        latest = np.maximum.accumulate(np.where(batch.timed, np.arange(len(batch)), -1))
        times = np.where(latest < 0, checker.last[1], times[latest])
    plain = np.ones(len(batch), bool)
    plain[batch.odd] = False
    is_tcp = np.array([route.transport == "tcp" for route in batch.routes])[batch.route]
    flows = np.empty(len(batch.routes), object)
    for number in np.flatnonzero(np.bincount(batch.route[plain])).tolist():
        route = batch.routes[number]
        flows[number] = checker.flow(_CODECS[route.transport == "tcp"], *route)
    pairs = np.array([_pair_of(flow) for flow in flows.tolist()])[batch.route] * plain
    flows = flows[batch.route]
    wanted = is_tcp | ~batch.duplicate
    buffer, starts, ends = batch.data.data.tobytes(), batch.data.start, batch.data.end
    # RSSP-II's two links differ in their headers.
    contents = _cut(buffer, starts + is_tcp * HEADER_BYTES, ends)
    firsts, copies = _twins(batch, contents, times, wanted & plain & (batch.finding_set == 0))
    wanted[copies] = False
    checker.frames += len(copies)
    twins = np.full(len(batch), None)
    cells = zip(frames[copies].tolist(), times[copies].tolist(), flows[copies].tolist(), strict=True)
    twins[firsts] = np.fromiter(cells, object, len(copies))
    rows = _by_pair(batch, np.flatnonzero(wanted | ~plain), times, pairs)
    data = _cut(buffer, starts[rows], ends[rows]) if is_tcp.any() else map(contents.__getitem__, rows.tolist())
    findings = map(batch.finding_sets.__getitem__, batch.finding_set[rows].tolist())
    before = (column[rows].tolist() for column in (frames, times, flows))
    after = (column[rows].tolist() for column in (_words(batch, wanted), _gists(checker, batch), twins))
    facts: list[Any] = list(zip(*before, data, findings, *after, strict=True))
    for place in np.flatnonzero(~plain[rows]).tolist():
        facts[place] = checker.fact(batch.record(rows.item(place)), *facts[place][:2])
    return list(filter(None, facts)) if len(batch.odd) else facts


def _pair_of(flow: Flow | None) -> int:
    """A number for the two devices that a flow joins; 0 unless they are known."""
    lanes = (flow.lanes.values() or filter(None, [flow.lane])) if flow else ()
    pairs = {min(id(lane.link), id(lane.link.reverse or lane.link)) for lane in lanes}
    return pairs.pop() if len(pairs) == 1 else 0


def _by_pair(batch: Batch, rows: Array, times: Array, pairs: Array) -> Array:
    """Between two ticks, take each pair of devices in turn, so that its state stays in the processor's cache.

    Pairs meet only through new links and through trains, so a tick with a stranger or a brake keeps its order.
    """
    for kind in (TrainPosition, TrainInfo):
        if block := batch.block(kind):
            pairs[block.row[block["emergency_brake_state"] == BrakeState.APPLIED]] = 0
    pairs, ticks = pairs[rows], times[rows] // TICK_S
    is_first = np.diff(ticks, prepend=np.nan) != 0
    tick = np.cumsum(is_first)
    in_order = np.bincount(tick, pairs == 0) > 0
    order: Array = rows[np.lexsort((np.where(is_first | in_order[tick], 0, pairs), tick))]
    return order


def _cut(buffer: bytes, starts: Array, ends: Array) -> list[bytes]:
    return [buffer[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]


def _twins(batch: Batch, contents: list[bytes], times: Array, sound: Array) -> tuple[Array, Array]:
    """Rows, and those that soon repeat them on another route. No frame passes one of its own route that way."""
    rows = np.arange(len(batch))
    earliest: dict[bytes, int] = {}
    firsts = np.fromiter(map(earliest.setdefault, contents, range(len(batch))), np.int64, len(batch))
    by_route = np.argsort(batch.route.astype(np.uint16 if len(batch.routes) < 1 << 16 else np.int64), kind="stable")
    previous = np.full(len(batch), -1)
    previous[by_route[1:]] = np.where(np.diff(batch.route[by_route]) == 0, by_route[:-1], -1)
    soon = abs(times - times[firsts]) < _TWIN_WITHIN_S
    copies = np.flatnonzero((firsts < rows) & (previous < firsts) & soon & sound & sound[firsts])
    firsts, once = np.unique(firsts[copies], return_index=True)
    return firsts, copies[once]


@cache
def _step_tables() -> Array:
    """A step is linear, so that of a word is the xor of those of its bytes."""
    return np.array([[step(value << shift) for value in range(256)] for shift in range(0, 64, 8)], np.uint64)


def _words(batch: Batch, wanted: Array) -> Array:
    words = np.full(len(batch), None)
    block = batch.block(rssp1.RSD)
    if block is None:
        return words
    chosen = np.flatnonzero(wanted[block.row] & ((block["SVC_1"] | block["SVC_2"]) != 0))
    user_data, W = block["user_data"].take(chosen), np.zeros(len(chosen), np.uint64)
    for name, channel in zip(("SVC_1", "SVC_2"), CHANNELS, strict=True):
        crc = crc_of(channel.unreflected_crc, user_data).astype("<u4")
        mask = _REVERSED_BYTES[crc.view(np.uint8)].view(">u4") ^ np.uint32(channel.SYSCHK)
        W = W << np.uint64(32) | (block[name][chosen].astype(np.uint64) ^ mask)
    stepped = np.zeros_like(W)
    for table, byte in zip(_step_tables(), W.astype("<u8").view(np.uint8).reshape(-1, 8).T, strict=True):
        stepped ^= table[byte]
    words[block.row[chosen]] = np.fromiter(zip(W.tolist(), stepped.tolist(), strict=True), object, len(chosen))
    return words


def _gists(checker: Checker, batch: Batch) -> Array:
    gists, unknown = np.zeros(len(batch), np.int64), np.zeros(len(batch), bool)
    if packets := batch.block(Packet):
        gists[packets.row] = packets["data_length"] > 0
    for kind in READERS:
        if not (block := batch.block(kind)):
            continue
        if kind not in GISTS:
            unknown[block.row] = True
            continue
        gist = block["message_type"] + (batch.time_ns[block.row] // _DRAWN_EVERY_NS << 16) * checker.report
        for name in GISTS[kind]:
            gist = gist * _MIX + (block[name] > 0 if name == "speed" else block[name])
        np.add.at(gists, block.row, gist)
    cells = gists.astype(object)
    cells[unknown] = None
    return cells
