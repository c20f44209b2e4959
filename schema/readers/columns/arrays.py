"""Small array tools that the column decoder and its users share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_SPREAD = np.uint64(0x9E3779B97F4A7C15)


def window(data: Array, starts: Array, width: int) -> Array:
    """A matrix with `width` bytes from each start. A start too near the end gives other bytes, never an error."""
    if len(data) < width or not width:
        return np.zeros((len(starts), width), np.uint8)
    every = np.ndarray((len(data) - width + 1,), f"V{width}", data, strides=(1,))
    return every[np.minimum(np.maximum(starts, 0), len(data) - width)].view(np.uint8).reshape(-1, width)


def number_at(matrix: Array, offset: int, bits: int, little: bool = False) -> Array:
    """The unsigned number at a bit offset of each row: int64, or uint64 if it has 64 bits."""
    first, stop = offset // 8, (offset + bits + 7) // 8
    if stop - first > 8:
        high = number_at(matrix, offset, bits - 32).view(np.uint64) << np.uint64(32)
        word = high | number_at(matrix, offset + bits - 32, 32).view(np.uint64)
        return np.asarray(word if bits == 64 else word.view(np.int64))
    part = matrix[:, first:stop]
    if stop - first not in (1, 2, 4, 8):
        zeros = np.zeros((len(part), 8 - (stop - first)), np.uint8)
        part = np.hstack([part, zeros] if little else [zeros, part])
    word = part.view(f"{'<' if little else '>'}u{part.shape[1]}")[:, 0].astype(np.uint64 if bits == 64 else np.int64)
    return word if bits == 8 * (stop - first) else word >> -(offset + bits) % 8 & (1 << bits) - 1


def expand(counts: Array) -> tuple[Array, Array]:
    """For lists of these sizes laid end to end: the list that each item is in, and its index there."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def mix(*columns: Array | int) -> Array:
    """A 64-bit hash of each row."""
    state = np.ones(1, np.uint64)
    for column in columns:
        state = state ^ np.asarray(column).astype(np.uint64)
        state *= _SPREAD
        state ^= state >> np.uint64(29)
    return state


def group(*columns: Array) -> tuple[Array, Array]:
    """The first row of each distinct combination of values, and for each row the number of its combination."""
    size = len(columns[0])
    columns = tuple(column for column in columns if (column != column[:1]).any())
    if not columns:
        return np.zeros(min(size, 1), np.intp), np.zeros(size, np.intp)
    # A hash table beats a sort. Rows that find another combination in their slot try again, with another hash.
    rows, first_alike, bits = np.arange(size), np.empty(size, np.intp), size.bit_length()
    left, attempt = columns, 0
    while len(rows):
        slots = (mix(attempt, *left) * _SPREAD >> np.uint64(64 - bits)).view(np.int64)
        table = np.full(1 << bits, size)
        np.minimum.at(table, slots, rows)
        first_alike[rows] = found = table[slots]
        rows = rows[np.logical_or.reduce([whole[found] != part for whole, part in zip(columns, left, strict=True)])]
        left, attempt = tuple(column[rows] for column in columns), attempt + 1
    firsts = np.flatnonzero(first_alike == np.arange(size))
    numbers = np.empty(size, np.intp)
    numbers[firsts] = np.arange(len(firsts))
    return firsts, numbers[first_alike]


def stable_order(numbers: Array) -> Array:
    """The order that sorts numbers from 0 up and keeps equal ones as they were. NumPy does 16 bits by radix."""
    small = len(numbers) and numbers.max() < 1 << 16
    return np.argsort(numbers.astype(np.uint16) if small else numbers, kind="stable")


def previous_alike(numbers: Array) -> Array:
    """For each row, the last one before it with the same number, or -1."""
    order = stable_order(numbers)
    previous = np.full(len(numbers), -1)
    previous[order[1:]] = np.where(numbers[order[1:]] == numbers[order[:-1]], order[:-1], -1)
    return previous
