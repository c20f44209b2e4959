"""Safety words in a kernel: whether a frame's pair follows on from the last. W is SID ^ T.

The family that has such words gives the tables.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from railgram.analysis.links.rows import WordRow
from railgram.schema.readers.columns.crc import two_crcs_between
from railgram.support.kernel_bytes import little
from railgram.support.kernels import Bytes, Ints, inner

_MOST_CYCLES = 8


class WordTables(NamedTuple):
    crc_1: Ints
    crc_2: Ints
    steps: Ints
    """A step is linear, so that of a word is the xor of those of its bytes: by channel, byte and value."""
    reversed_bytes: Ints
    checks: Ints
    """The constant of each channel."""
    places: Ints
    """Where the two words and the data start, and how many bytes follow the data."""

    @classmethod
    def blank(cls) -> WordTables:
        return cls(*np.zeros((len(cls._fields), 1), np.int64))


_WORD_1, _WORD_2, _DATA, _TAIL = range(4)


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
def has_no_words(tables: WordTables, data: Bytes, start: int, end: int, optional: bool) -> bool:
    """Some units send zeros in place of the words while they stand by or have no data."""
    places = tables.places
    zeros = little(data, start + places[_WORD_1], 4) == 0 and little(data, start + places[_WORD_2], 4) == 0
    return zeros and (optional or end - start == int(places[_DATA] + places[_TAIL]))


@inner
def follow_words(tables: WordTables, words: WordRow, number: int, data: Bytes, start: int, end: int) -> bool:
    """If the frame's words fit its number, they are left in `due_1` and `due_2`, for `keep_words`."""
    cycles, first, last = number - words.number, start + tables.places[_DATA], end - tables.places[_TAIL]
    if words.number < 0 or not 0 < cycles <= _MOST_CYCLES:
        return False
    words.due_1 = _stepped(tables, 0, words.word_1, words.sid_1, cycles)
    words.due_2 = _stepped(tables, 1, words.word_2, words.sid_2, cycles)
    crc_1, crc_2 = two_crcs_between(tables.crc_1, tables.crc_2, data, first, last)
    mask_1, mask_2 = _reversed(tables, crc_1) ^ tables.checks[0], _reversed(tables, crc_2) ^ tables.checks[1]
    fits_1 = little(data, start + tables.places[_WORD_1], 4) ^ mask_1 == words.due_1
    return bool(fits_1 and little(data, start + tables.places[_WORD_2], 4) ^ mask_2 == words.due_2)


@inner
def keep_words(words: WordRow, number: int) -> None:
    words.number, words.word_1, words.word_2 = number, words.due_1, words.due_2
    words.frames += 1
