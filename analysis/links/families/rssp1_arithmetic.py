"""RSSP-I's safety words in a kernel: whether an RSD's pair follows on from the last. W is SID ^ T."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from railgram.analysis.links.families.fields import start_of
from railgram.analysis.links.rows import WordRow
from railgram.protocols.rssp1.frames import CRC16, RSD, SCHEMA
from railgram.protocols.rssp1.safety import CHANNELS, REVERSED_BYTES
from railgram.schema.marks import place_of
from railgram.schema.readers.columns.crc import crc_between, crc_table
from railgram.support.kernel_bytes import little
from railgram.support.kernels import Bytes, Ints, inner

DATA_START, CRC_BYTES = start_of(SCHEMA, RSD, "user_data"), CRC16.bits // 8
_SVC_1, _SVC_2 = (place_of(SCHEMA, name, RSD).at for name in ("SVC_1", "SVC_2"))
_SYSCHK_1, _SYSCHK_2 = (channel.SYSCHK for channel in CHANNELS)
_MOST_CYCLES = 8


class WordTables(NamedTuple):
    crc_1: Ints
    crc_2: Ints
    steps: Ints
    """A step is linear, so that of a word is the xor of those of its bytes: by channel, byte and value."""
    reversed_bytes: Ints


@cache
def word_tables() -> WordTables:
    crc_1, crc_2 = (crc_table(channel.unreflected_crc) for channel in CHANNELS)
    steps = [each.step(value << 8 * byte) for each in CHANNELS for byte in range(4) for value in range(256)]
    return WordTables(crc_1, crc_2, np.array(steps, np.int64), np.array(list(REVERSED_BYTES), np.int64))


@inner
def _reversed(tables: WordTables, word: int) -> int:
    result = 0
    for byte in range(4):
        result = result << 8 | tables.reversed_bytes[word >> 8 * byte & 255]
    return result


@inner
def _stepped(tables: WordTables, channel: int, word: int, sid: int, cycles: int) -> int:
    timestamp = word ^ sid
    for _ in range(cycles):
        before, timestamp = timestamp, 0
        for byte in range(4):
            timestamp ^= tables.steps[(channel * 4 + byte) * 256 + (before >> 8 * byte & 255)]
    return timestamp ^ sid


@inner
def has_no_words(data: Bytes, start: int, end: int, optional: bool) -> bool:
    """Some units send zeros in place of the words while they stand by or have no data."""
    zeros = little(data, start + _SVC_1, 4) == 0 and little(data, start + _SVC_2, 4) == 0
    return zeros and (optional or end - start == DATA_START + CRC_BYTES)


@inner
def follow_words(tables: WordTables, words: WordRow, number: int, data: Bytes, start: int, end: int) -> bool:
    """If the frame's words fit its number, they are left in `due_1` and `due_2`, for `keep_words`."""
    cycles, first, last = number - words.number, start + DATA_START, end - CRC_BYTES
    if words.number < 0 or not 0 < cycles <= _MOST_CYCLES:
        return False
    words.due_1 = _stepped(tables, 0, words.word_1, words.sid_1, cycles)
    words.due_2 = _stepped(tables, 1, words.word_2, words.sid_2, cycles)
    mask_1 = _reversed(tables, crc_between(tables.crc_1, data, first, last)) ^ _SYSCHK_1
    mask_2 = _reversed(tables, crc_between(tables.crc_2, data, first, last)) ^ _SYSCHK_2
    fits_1 = little(data, start + _SVC_1, 4) ^ mask_1 == words.due_1
    return fits_1 and little(data, start + _SVC_2, 4) ^ mask_2 == words.due_2


@inner
def keep_words(words: WordRow, number: int) -> None:
    words.number, words.word_1, words.word_2 = number, words.due_1, words.due_2
    words.frames += 1
