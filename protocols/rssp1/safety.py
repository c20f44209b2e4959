"""The arithmetic of the two safety channels (approval draft of 2010, table 4).

A timestamp is an element of GF(2^32); one cycle multiplies it by x^32.
"""

from functools import cache, cached_property, partial

from railgram.schema import Crc

Pair = tuple[int, int]
"""One word for each channel."""

PERIOD = 2**32 - 1
REVERSED_BYTES = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Channel:
    def __init__(self, crc_polynomial: int, SYSCHK: int, polynomial: int) -> None:
        self.unreflected_crc = Crc(bits=32, polynomial=crc_polynomial)
        self.SYSCHK = SYSCHK
        self.polynomial = polynomial
        # Asked one byte of a count at a time, so it holds about a thousand values at most.
        self._many_cycles = cache(partial(self.power, polynomial))

    def crc(self, user_data: bytes) -> int:
        """Most significant bit first, but with the result reversed."""
        return int.from_bytes(self.unreflected_crc.compute(user_data).to_bytes(4, "little").translate(REVERSED_BYTES))

    def multiply(self, left: int, right: int) -> int:
        product = 0
        while right:
            if right & 1:
                product ^= left
            right >>= 1
            left = (left << 1 & 0xFFFFFFFF) ^ (self.polynomial if left >> 31 else 0)
        return product

    def power(self, value: int, exponent: int) -> int:
        """Any integer exponent: -1 gives the inverse."""
        result, exponent = 1, exponent % PERIOD
        while exponent:
            if exponent & 1:
                result = self.multiply(result, value)
            value = self.multiply(value, value)
            exponent >>= 1
        return result

    @cached_property
    def _one_cycle(self) -> Crc:
        # Multiplying by x^32 modulo the polynomial is what a plain CRC does to four bytes.
        return Crc(bits=32, polynomial=self.polynomial)

    def step(self, timestamp: int, cycles: int = 1) -> int:
        """The timestamp so many cycles later, or earlier."""
        if 0 < cycles <= 1024:
            return self._one_cycle.compute(timestamp.to_bytes(4) + bytes(4 * cycles - 4))
        for place, byte in enumerate((cycles % PERIOD).to_bytes(4, "little")):
            timestamp = self.multiply(timestamp, self._many_cycles(byte << 8 * place))
        return timestamp


CHANNELS = (Channel(0x100D4E63, 0xAE390B5A, 0x0FC22F87), Channel(0x8CE56011, 0xC103589C, 0xC3E887E1))


def xor(*pairs: Pair) -> Pair:
    first = second = 0
    for one, two in pairs:
        first ^= one
        second ^= two
    return first, second


def step(T: Pair, cycles: int = 1) -> Pair:
    return CHANNELS[0].step(T[0], cycles), CHANNELS[1].step(T[1], cycles)


def data_mask(user_data: bytes) -> Pair:
    """CRC ^ SYSCHK: what turns SID ^ T into the SVC of an RSD, and back."""
    first, second = CHANNELS
    return first.crc(user_data) ^ first.SYSCHK, second.crc(user_data) ^ second.SYSCHK
