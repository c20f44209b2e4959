"""The objects of the `bitstring` package, in and out. It is imported only to make one, as it is slow to load."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, Protocol, SupportsBytes, TypeAlias

if TYPE_CHECKING:
    import bitstring


class BitReader(Protocol):
    """`bitstring.Reader`, which came with version 5. It stands for the bits that it has not read yet."""

    @property
    def bits(self) -> bitstring.Bits: ...
    @property
    def pos(self) -> int: ...


AnyBits: TypeAlias = "bytes | bytearray | memoryview | bitstring.Bits | bitstring.Array | BitReader"


def bytes_and_size(data: AnyBits) -> tuple[bytes, int]:
    """The bits, left-aligned and padded with zeros to whole bytes, and how many they are."""
    if isinstance(data, bytes):
        return data, getattr(data, "size", len(data) * 8)  # Our own `Bits` has a size.
    # Whoever holds one of its objects has imported the package.
    package = sys.modules.get("bitstring")
    bits: Any = data
    if package and isinstance(bits, package.Array):
        bits = bits.data
    elif hasattr(package, "Reader") and package and isinstance(bits, package.Reader):
        bits = bits.bits[bits.pos :]
    if package and isinstance(bits, package.Bits):
        return bits.tobytes(), len(bits)
    try:
        # `bytes` would also take a number, for so many zeros.
        content = bytes(bits if isinstance(bits, list | tuple | SupportsBytes) else memoryview(bits))
    except TypeError:
        raise TypeError(f"wanted bytes or a bitstring object, not {type(data).__name__}") from None
    return content, len(content) * 8


def to_bitstring(data: bytes, size: int) -> bitstring.Bits:
    import bitstring

    return bitstring.Bits(bytes(data))[:size]


def read_binary(digits: str) -> tuple[bytes, int]:
    """Text of 0 and 1, as `bytes_and_size` gives it."""
    import bitstring

    return bytes_and_size(bitstring.Bits(bin=digits))
