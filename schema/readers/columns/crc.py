"""Any CRC in a kernel, eight bytes at a time: `crc_between(crc_table(crc), data, start, end)`."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from railgram.schema.values import Crc
from railgram.support.kernel_bytes import little
from railgram.support.kernels import Bytes, Ints, inner

_INITIAL, _FINAL, _BYTES_TO_SWAP = range(8 * 256, 8 * 256 + 3)


@lru_cache(maxsize=64)
def crc_table(crc: Crc) -> Ints:
    """What each byte does to an empty register when 0 to 7 bytes follow it, and then the CRC's parameters.

    The register is kept with the byte that meets the next input lowest, so one loop serves both bit orders.
    """

    def register(value: int) -> int:
        return value if crc.reflected else int.from_bytes(value.to_bytes(crc.bits // 8), "little")

    linear = replace(crc, initial=0, final=0).compute
    slices = [np.array([register(linear(bytes([byte]))) for byte in range(256)], np.uint64)]
    while len(slices) < 8:
        slices.append(slices[0][slices[-1] & np.uint64(255)] ^ slices[-1] >> np.uint64(8))
    parameters = [register(crc.compute(b"") ^ crc.final), crc.final, 0 if crc.reflected else crc.bits // 8]
    return np.concatenate([*slices, np.array(parameters, np.uint64)]).view(np.int64)


@inner
def crc_between(table: Ints, data: Bytes, start: int, end: int) -> int:
    """What `Crc.compute` gives for `data[start:end]`. A CRC of 64 bits is signed, as `big` reads it."""
    state = table[_INITIAL]
    while start + 8 <= end:
        state = _after_word(table, state, little(data, start, 8))
        start += 8
    return _finished(table, state, little(data, start, 8), end - start)


@inner
def two_crcs_between(table: Ints, other_table: Ints, data: Bytes, start: int, end: int) -> tuple[int, int]:
    """In little more than the time of one, since each step of a CRC waits for the one before."""
    state, other = table[_INITIAL], other_table[_INITIAL]
    while start + 8 <= end:
        word = little(data, start, 8)
        state, other = _after_word(table, state, word), _after_word(other_table, other, word)
        start += 8
    word = little(data, start, 8)
    return _finished(table, state, word, end - start), _finished(other_table, other, word, end - start)


@inner
def _after_word(table: Ints, state: int, word: int) -> int:
    word, state = word ^ state, 0
    for place in range(8):
        state ^= table[(7 - place) * 256 + (word >> 8 * place & 255)]
    return state


@inner
def _finished(table: Ints, state: int, word: int, left: int) -> int:
    """The CRC, after the first `left` bytes of a last word."""
    if left > 0:
        word ^= state
        state = state >> 8 * left & (1 << 64 - 8 * left) - 1
        for place in range(left):
            state ^= table[(left - 1 - place) * 256 + (word >> 8 * place & 255)]
    size = table[_BYTES_TO_SWAP]
    if size:
        word, state = state, state & 255
        if size == 8 and state > 127:
            state -= 256
        for place in range(1, size):
            state = state * 256 + (word >> 8 * place & 255)
    result: int = state ^ table[_FINAL]
    return result
