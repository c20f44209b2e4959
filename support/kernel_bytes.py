"""Bytes as kernels read and hash them. These never reach outside the array, whatever they are given.

`support/compiler.py` has machine code for each of them, since Numba cannot compile these forms.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

HASH_FACTOR = 0x2545F4914F6CDD1D
ROWS_AHEAD = 6
"""How far a loop over frames looks ahead, to `prefetch` their bytes."""
_ALL_BITS = (1 << 64) - 1


def big(data: NDArray[np.uint8], at: int, size: int) -> int:
    """The big-endian number of 1 to 8 bytes; of 8, signed. What lies outside the array reads as zeros."""
    return int.from_bytes(_padded(data, at, size), "big", signed=size == 8)


def little(data: NDArray[np.uint8], at: int, size: int) -> int:
    """The same, little-endian."""
    return int.from_bytes(_padded(data, at, size), "little", signed=size == 8)


def copy_bytes(target: NDArray[np.uint8], to: int, source: NDArray[np.uint8], at: int, size: int) -> None:
    """The two ranges may overlap. One that is not inside its array is an IndexError."""
    if min(to, at, size) < 0 or to + size > len(target) or at + size > len(source):
        raise IndexError("a copy outside its array")
    target[to : to + size] = source[at : at + size]


def prefetch(data: NDArray[np.uint8], start: int, end: int) -> None:
    """Have the processor fetch bytes that will soon be read, since a batch outgrows its caches. Any range is safe."""


def mix(state: int, value: int) -> int:
    """One more value in a hash of 63 bits. It is the only arithmetic in kernels that may overflow."""
    state = (state << 1 ^ value) * HASH_FACTOR + HASH_FACTOR & _ALL_BITS
    state = (state ^ state >> 32) * HASH_FACTOR & _ALL_BITS
    return (state ^ state >> 29) & _ALL_BITS >> 1


def _padded(data: NDArray[np.uint8], at: int, size: int) -> bytes:
    return bytes(data[at : at + size] if at >= 0 else b"").ljust(size, b"\0")
