"""Facts made in bulk from columns. No rule is here: this only does the followers' arithmetic ahead of them."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import compress
from typing import Any

import numpy as np

from railgram.captures.bulk import Batch, batches
from railgram.captures.check.checker import Checker
from railgram.captures.check.facts import Fact
from railgram.captures.check.flows import GISTS, READERS
from railgram.captures.check.words import step
from railgram.captures.merging import FILE_SHIFT
from railgram.captures.sources import Reading
from railgram.protocols import rssp1
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.rssp1.safety import CHANNELS
from railgram.schema.columns import crc_of
from railgram.schema.columns.arrays import Array

_CODECS = ("rssp1", "rssp2")
_DRAWN_EVERY_NS = 500_000_000
_MIX = 0x2545F4914F6CDD1D
_REVERSED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def feed_batches(checker: Checker, reading: Reading) -> list[str]:
    """Returns the names of the files, if there are several."""
    files: list[str] = []
    with _rare_collections():
        for batch in batches(reading):
            files = [name for name in batch.files if name]
            for _, event in batch.tcp_events:
                checker.observe(event)
            checker.feed(_facts(checker, batch))
    return files


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Each batch makes tens of thousands of tuples that are no garbage, and searching them takes a third of the time."""
    before = gc.get_threshold()
    gc.set_threshold(200_000, 20, 20)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _facts(checker: Checker, batch: Batch) -> list[Fact]:
    if not len(batch):
        return []
    frames = (batch.frame | batch.file << FILE_SHIFT).tolist()
    times = batch.time_ns // 1000 / 1e6
    if not batch.timed.all():
        latest = np.maximum.accumulate(np.where(batch.timed, np.arange(len(batch)), -1))
        times = np.where(latest < 0, checker.last[1], times[latest])
    plain = np.ones(len(batch), bool)
    plain[batch.odd] = False
    is_tcp = np.array([route.transport == "tcp" for route in batch.routes])[batch.route]
    flows = np.empty(len(batch.routes), object)
    for number in np.unique(batch.route[plain]).tolist():
        route = batch.routes[number]
        flows[number] = checker.flow(_CODECS[route.transport == "tcp"], *route)
    buffer, sets = batch.data.data.tobytes(), batch.finding_sets
    data = [buffer[start:end] for start, end in zip(batch.data.start.tolist(), batch.data.end.tolist(), strict=True)]
    findings = map(sets.__getitem__, batch.finding_set.tolist())
    columns = frames, times.tolist(), flows[batch.route].tolist(), data, findings, _words(batch), _gists(checker, batch)
    facts: list[Any] = list(zip(*columns, strict=True))
    wanted = is_tcp | ~batch.duplicate
    for row in batch.odd.tolist():
        facts[row] = checker.fact(batch.record(row), frames[row], facts[row][1])
        wanted[row] = facts[row] is not None
    return facts if wanted.all() else list(compress(facts, wanted.tolist()))


@cache
def _step_tables() -> Array:
    """A step is linear, so that of a word is the xor of those of its bytes."""
    return np.array([[step(value << shift) for value in range(256)] for shift in range(0, 64, 8)], np.uint64)


def _words(batch: Batch) -> list[tuple[int, int] | None]:
    words: list[tuple[int, int] | None] = [None] * len(batch)
    block = batch.block(rssp1.RSD)
    if block is None:
        return words
    W = np.zeros(len(block), np.uint64)
    for name, channel in zip(("SVC_1", "SVC_2"), CHANNELS, strict=True):
        crc = crc_of(channel.unreflected_crc, block["user_data"]).astype("<u4")
        mask = _REVERSED_BYTES[crc.view(np.uint8)].view(">u4") ^ np.uint32(channel.SYSCHK)
        W = W << np.uint64(32) | (block[name].astype(np.uint64) ^ mask)
    stepped = np.zeros_like(W)
    for table, byte in zip(_step_tables(), W.astype("<u8").view(np.uint8).reshape(-1, 8).T, strict=True):
        stepped ^= table[byte]
    known = (block["SVC_1"] | block["SVC_2"]) != 0
    if len(block) == len(batch) and known.all():
        return list(zip(W.tolist(), stepped.tolist(), strict=True))
    for row, *pair in zip(block.row[known].tolist(), W[known].tolist(), stepped[known].tolist(), strict=True):
        words[row] = pair[0], pair[1]
    return words


def _gists(checker: Checker, batch: Batch) -> list[int | None]:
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
    listed: list[int | None] = cells.tolist()
    return listed
