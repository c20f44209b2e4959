"""The air-gap code on many telegrams at once.

An array has a column for each telegram and a row for each word (or block, or byte) in the order sent,
so that every step is a table look-up or a bitwise operation on long rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from railgram.telegrams.shaping import code, conditions
from railgram.telegrams.shaping.code import BLOCK_BITS, LONG, SHORT, WORD_BITS, Format

Array = NDArray[Any]

CHECK_WORDS = 8
"""The check bits lie in the last eight words."""

VALID = np.frombuffer(code.VALID, np.uint8)
WORDS = np.array(code.WORDS, np.uint16)
_BLOCK_OF_WORD = np.zeros(2048, np.uint16)
_BLOCK_OF_WORD[WORDS] = np.arange(1024)
_OUTPUT_OF_MIXED, _MIXED_OF_OUTPUT, _FEEDBACK = (np.array(table, np.uint32) for table in code.scrambler_tables())
_SCRAMBLER_START = np.array([code.scrambler_start(sb) for sb in range(4096)], np.uint32)

_NEAR_MASK = sum(1 << offset for offset in conditions.NEAR_OFFSETS)
_FAR_MASK = 0x7FE ^ _NEAR_MASK
# For a window of 16 bits, which of the six words in it are valid.
_VALID_IN_WINDOW = np.bitwise_or.reduce(
    [np.tile(np.repeat(VALID.astype(np.uint16) << offset, 1 << offset), 32 >> offset) for offset in range(6)]
)
# A word's six even bits, then its five odd bits.
_UNSHUFFLED = np.bitwise_or.reduce(
    [(np.arange(2048, dtype=np.uint16) >> bit & 1) << (bit // 2 + (0 if bit % 2 else 5)) for bit in range(WORD_BITS)]
)


def look_up(table: Array, index: Array) -> Array:
    # Indices are in range by construction, and this mode is the quickest.
    result: Array = table.take(index, axis=0, mode="clip")
    return result


def _regroup(rows: Array, width: int, new_width: int, count: int) -> Array:
    """The same bits in rows of another width, with zeros where they run out."""
    first, skipped = np.divmod(np.arange(count) * new_width, width)
    span = -(-(int(skipped.max()) + new_width) // width)
    padded = np.zeros((len(rows) + span, rows.shape[1]), np.uint32)
    padded[: len(rows)] = rows
    window = padded[first]
    for step in range(1, span):
        window <<= width
        window |= padded[first + step]
    window >>= (span * width - new_width - skipped).astype(np.uint32)[:, None]
    result: Array = window.astype(np.uint16) & (1 << new_width) - 1
    return result


def from_bytes(items: Sequence[bytes], width: int, count: int) -> Array:
    return _regroup(np.frombuffer(b"".join(items), np.uint8).reshape(len(items), -1).T, 8, width, count)


def to_bytes(rows: Array, width: int) -> list[bytes]:
    size = code.byte_count(len(rows) * width)
    packed = np.ascontiguousarray(_regroup(rows, width, 8, size).astype(np.uint8).T)
    items: list[bytes] = packed.view(f"V{size}").ravel().tolist()
    return items


def scramble(blocks: Array, sb: Array) -> Array:
    register = look_up(_SCRAMBLER_START, sb)
    outputs = np.empty(blocks.shape, np.uint16)
    for row, block in enumerate(blocks):
        outputs[row] = look_up(_OUTPUT_OF_MIXED, block ^ register >> 22)
        register = register << BLOCK_BITS ^ look_up(_FEEDBACK, outputs[row])
    return outputs


def user_blocks(words: Array, form: Format) -> Array:
    sb = (words[form.blocks] & 0xFF) << 4 | words[form.blocks + 1] >> 7
    register = look_up(_SCRAMBLER_START, sb)
    outputs = look_up(_BLOCK_OF_WORD, words[: form.blocks])
    blocks = look_up(_MIXED_OF_OUTPUT, outputs)
    for block, feedback in zip(blocks, look_up(_FEEDBACK, outputs), strict=True):
        block ^= register >> 22
        register = register << BLOCK_BITS ^ feedback
    blocks[0] = blocks[0] - blocks[1:].sum(axis=0, dtype=np.uint32) & 0x3FF
    return blocks


@cache
def _remainder_tables(form: Format) -> Array:
    """For each row and word, its share of the remainder: eight words, held as two 64-bit numbers."""
    powers, power = [], 1
    for _ in range(form.bits):
        powers.append(code.to_bytes(power, CHECK_WORDS * WORD_BITS))
        power = code.remainder(power << 1, form.fg)
    of_bit = np.ascontiguousarray(from_bytes(powers, WORD_BITS, CHECK_WORDS).T).view(np.uint64)
    of_bit = of_bit.reshape(form.words, WORD_BITS, 2)[::-1]
    tables = np.zeros((form.words, 2048, 2), np.uint64)
    for bit in range(WORD_BITS):
        for half in range(2):
            tables[:, 1 << bit : 2 << bit, half] = tables[:, : 1 << bit, half] ^ of_bit[:, bit, half, None]
    return tables


def check_bit_errors(words: Array, form: Format) -> Array:
    """What to XOR into the last eight words to make the check bits right. Missing rows count as zeros."""
    total = np.zeros((words.shape[1], 2), np.uint64)
    for table, row in zip(_remainder_tables(form), words, strict=False):
        total ^= look_up(table, row)
    errors: Array = total.view(np.uint16).T ^ np.array(code.split(form.g, WORD_BITS, CHECK_WORDS), np.uint16)[:, None]
    return errors


def _valid_offsets(words: Array) -> Array:
    """Bit k is set where the word that lies k bits earlier than this row's is valid."""
    earlier = np.roll(words, 1, axis=0)
    low = look_up(_VALID_IN_WINDOW, earlier << WORD_BITS | words)
    high = look_up(_VALID_IN_WINDOW, earlier << 6 | words >> 5)
    offsets: Array = low | high << 5
    return offsets


def _offsets_with_run(valid: Array, length: int) -> Array:
    """For each telegram, the offsets at which `length` words in a row are valid, round the end too."""
    runs, reached = np.concatenate([valid, valid[: length - 1]]), 1
    while reached < length:
        step = min(reached, length - reached)
        runs = runs[:-step] & runs[step:]
        reached += step
    offsets: Array = np.bitwise_or.reduce(runs, axis=0)
    return offsets


def off_synch_holds(words: Array, form: Format) -> Array:
    valid = _valid_offsets(words)
    near = _offsets_with_run(valid, conditions.NEAR_RUN_LIMIT + 1) & _NEAR_MASK
    far = _offsets_with_run(valid, form.far_run_limit + 1) & _FAR_MASK
    holds: Array = (near | far) == 0
    return holds


def aperiodicity_holds(words: Array, form: Format) -> Array:
    holds = np.ones(words.shape[1], np.bool_)
    if form is not LONG:
        return holds
    ring = np.concatenate([words[-1:], words, words[:2]], dtype=np.uint32)
    pairs = ring[1:-2] << WORD_BITS | ring[2:-1]
    with_margins = np.roll(ring[:-3] << 25 | pairs << 3 | ring[3:] >> 8, -SHORT.words, axis=0)
    for slip, least in conditions.APERIODICITY_DISTANCES.items():
        difference = with_margins >> 3 - slip
        difference &= 0x3FFFFF
        difference ^= pairs
        for _ in range(least - 1):
            difference &= difference - 1
        holds &= difference.min(axis=0) != 0
    return holds


def under_sampling_holds(words: Array, form: Format) -> Array:
    too_long = np.zeros(words.shape[1], np.uint16)
    rows = np.arange(form.words) * 2
    for _ in conditions.UNDER_SAMPLING_FACTORS:
        # Every second bit of two words makes one word; each factor is twice the one before.
        halves = look_up(_UNSHUFFLED, words)
        words = halves[rows % form.words] & 0x7E0 | halves[(rows + 1) % form.words] & 0x1F
        too_long |= _offsets_with_run(_valid_offsets(words), conditions.UNDER_SAMPLING_RUN_LIMIT + 1)
    holds: Array = too_long == 0
    return holds


def are_legal(words: Array, form: Format) -> Array:
    """The whole transmitter check."""
    legal: Array = (
        ~check_bit_errors(words, form).any(axis=0)
        & (words[form.blocks] >> 8 == code.CONTROL_BITS)
        & look_up(VALID, words).all(axis=0)
        & off_synch_holds(words, form)
        & aperiodicity_holds(words, form)
        & under_sampling_holds(words, form)
    )
    return legal


def unshape(items: Sequence[bytes], form: Format) -> list[bytes | None]:
    """The user bits of each telegram, or None for one that fails the transmitter check."""
    words = from_bytes(items, WORD_BITS, form.words)
    users: list[bytes | None] = [*to_bytes(user_blocks(words, form), BLOCK_BITS)]
    for index in np.flatnonzero(~are_legal(words, form)):
        users[index] = None
    return users
