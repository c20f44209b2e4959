"""A CRC of many byte strings at once. The tables come from `Crc.compute`, since a CRC is linear."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from railgram.schema.readers.columns.arrays import Array, stable_order, window
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.values import Crc

_BLOCK = 16
_LONGEST = 1536
_FEWEST_ROWS = 256
_KEEP_LAST = (np.arange(_BLOCK) >= _BLOCK - np.arange(_BLOCK + 1)[:, None]).astype(np.uint8) * np.uint8(0xFF)


def _first_byte_lowest(values: Array, crc: Crc) -> Array:
    """The register with the byte that meets the next input at the bottom, and back."""
    return values if crc.reflected else values.byteswap() >> 8 * values.itemsize - crc.bits


@lru_cache(maxsize=32)
def _tables(crc: Crc) -> tuple[Array, Array]:
    """What each pair of bytes does to an empty register, and the CRC of each number of zeros."""
    linear = replace(crc, initial=0, final=0).compute
    kind: Any = np.uint16 if crc.bits <= 16 else np.uint32 if crc.bits <= 32 else np.uint64
    first = np.array([linear(bytes([byte, 0])) for byte in range(256)], kind)
    second = np.array([linear(bytes([0, byte])) for byte in range(256)], kind)
    zeros = np.array([crc.compute(bytes(size)) for size in range(_LONGEST + 1)], np.uint64)
    return _first_byte_lowest((second[:, None] ^ first).ravel(), crc), zeros


def crc_of(crc: Crc, slices: Slices) -> Array:
    """As uint64."""
    sizes = slices.sizes
    together = (sizes <= _LONGEST) & (slices.start >= _BLOCK) & (len(slices) >= _FEWEST_ROWS)
    results = np.zeros(len(slices), np.uint64)
    if len(rows := np.flatnonzero(together)):
        rows = rows[stable_order((_LONGEST - sizes[rows]) // _BLOCK)]
        results[rows] = _longest_first(crc, slices.data, slices.start[rows], sizes[rows])
    alone = np.flatnonzero(~together)
    results[alone] = np.fromiter(map(crc.compute, slices.take(alone)), np.uint64, len(alone))
    return results


def _longest_first(crc: Crc, data: Array, starts: Array, sizes: Array) -> Array:
    # Zeros in front leave an empty register empty, so each string is padded there to whole blocks.
    table, zeros = _tables(crc)
    blocks = (sizes + _BLOCK - 1) // _BLOCK
    padding = blocks * _BLOCK - sizes
    registers, starts = np.zeros(len(sizes), table.dtype), starts - padding
    for block, count in enumerate(np.searchsorted(-blocks, -np.arange(blocks[0])).tolist()):
        matrix = window(data, starts[:count] + block * _BLOCK, _BLOCK)
        if block == 0:
            matrix &= _KEEP_LAST.take(_BLOCK - padding[:count], axis=0)
        state = registers[:count]
        for word in matrix.view("<u2").T:
            looked_up = table.take(state.astype(np.uint16, copy=False) ^ word)
            state = looked_up if crc.bits <= 16 else looked_up ^ state >> 16
        registers[:count] = state
    results: Array = _first_byte_lowest(registers, crc).astype(np.uint64) ^ zeros[sizes]
    return results
