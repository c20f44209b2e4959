"""The constants and arithmetic of the air-gap code.

A telegram is one integer whose highest bit is sent first. Polynomials over GF(2) are integers too.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

WORD_BITS = 11
BLOCK_BITS = 10
CHECK_BITS = 85
ESB_POSITION = 85
SB_POSITION = 95
CONTROL_POSITION = 107
DATA_POSITION = 110
CONTROL_BITS = 0b001
ESB_COUNT = 1024

# Annex B2 as a bitmap: bit w is set if w is a word. The upper 512 words are the inverses of these.
_LOWER_WORDS = int(
    "3ffffff0000100027403ff382f7ffffa40cf9f500c11c03e7005c0283a31f0ca"
    "5f33ef3c340380ee7c03f8380fff900240d1fefc0ffff10e600790f83f3fc032"
    "4cf3fffc3f0fcc0274cffff031ffff364a0ffff03f3fc0fe7733c02c0cf1cffa"
    "50018c5e1403a00a7c0388700a7dd2427ffffffe3ffffffe0000000000000000",
    16,
)
VALID = bytes(_LOWER_WORDS >> min(word, 2047 - word) & 1 for word in range(2048))
WORDS = tuple(word for word in range(2048) if VALID[word])
BLOCK_OF_WORD = {word: block for block, word in enumerate(WORDS)}

USABLE_SB = tuple(sb for sb in range(4096) if VALID[CONTROL_BITS << 8 | sb >> 4])
"""The control bits and the top of sb make one word, so the other values of sb fail the alphabet condition."""

_SCRAMBLER_MULTIPLIER = 2801775573
_SCRAMBLER_FEEDBACK = 0xEA000001
_REGISTER_MASK = 0xFFFFFFFF


class Format(NamedTuple):
    """The long or the short telegram."""

    name: str
    bits: int
    user_bits: int
    f: int
    """Finds where the telegram starts."""
    g: int
    """Detects errors."""
    fg: int
    far_run_limit: int
    """The most valid words in a row when reading 2 to 9 bits out of step."""
    extra_bits: int
    """How many bits of the next repetition a receiver compares."""

    @property
    def words(self) -> int:
        return self.bits // WORD_BITS

    @property
    def blocks(self) -> int:
        return self.user_bits // BLOCK_BITS


LONG = Format("long", 1023, 830, 0x6DF, 0xB88739A7A2ED523BA13, 0x3EC171890C6F72C063B091, 10, 77)
SHORT = Format("short", 341, 210, 0x5AB, 0x9F790C2FEF7CA4A3C4B, 0x2BB94D87757959021B6D65, 6, 121)
FORMATS = (LONG, SHORT)
SIZES = frozenset(bits for form in FORMATS for bits in (form.bits, form.user_bits))


def byte_count(bits: int) -> int:
    return (bits + 7) // 8


BY_USER_BYTES = {byte_count(form.user_bits): form for form in FORMATS}
BY_SHAPED_BYTES = {byte_count(form.bits): form for form in FORMATS}


def from_bytes(data: bytes, bits: int) -> int:
    """The first `bits` bits; the padding after them is ignored."""
    return int.from_bytes(data) >> (len(data) * 8 - bits)


def to_bytes(value: int, bits: int) -> bytes:
    return (value << (-bits % 8)).to_bytes(byte_count(bits))


def repeated_short(data: bytes) -> bytes | None:
    """The short telegram that stands three times in 128 bytes, as a balise's memory holds it."""
    if BY_SHAPED_BYTES.get(len(data)) is not LONG:
        return None
    copies = set(split(from_bytes(data, LONG.bits), SHORT.bits, 3))
    return to_bytes(copies.pop(), SHORT.bits) if len(copies) == 1 else None


def three_times(short: bytes) -> bytes:
    """The reverse of `repeated_short`."""
    bits = from_bytes(short, SHORT.bits)
    return to_bytes((bits << SHORT.bits | bits) << SHORT.bits | bits, LONG.bits)


def split(value: int, width: int, count: int) -> list[int]:
    mask = (1 << width) - 1
    return [value >> shift & mask for shift in range(width * (count - 1), -1, -width)]


def join(parts: Iterable[int], width: int) -> int:
    value = 0
    for part in parts:
        value = value << width | part
    return value


def rotate_right(value: int, count: int, bits: int) -> int:
    count %= bits
    return (value >> count | value << (bits - count)) & ((1 << bits) - 1)


def remainder(value: int, divisor: int) -> int:
    size = divisor.bit_length()
    while (excess := value.bit_length() - size) >= 0:
        value ^= divisor << excess
    return value


def scrambler_start(sb: int) -> int:
    return _SCRAMBLER_MULTIPLIER * sb & _REGISTER_MASK


class ScramblerTables(NamedTuple):
    """Ten steps of the scrambler at once. `mixed` is a block XOR the top ten bits of the register."""

    output_of_mixed: list[int]
    mixed_of_output: list[int]
    feedback_of_output: list[int]


@cache
def scrambler_tables() -> ScramblerTables:
    outputs, feedbacks = [0], [0]
    for bit in range(BLOCK_BITS):
        output, register = 0, 1 << (22 + bit)
        for _ in range(BLOCK_BITS):
            top = register >> 31
            output = output << 1 | top
            register = (register << 1 & _REGISTER_MASK) ^ (_SCRAMBLER_FEEDBACK * top)
        outputs += [other ^ output for other in outputs]
        feedbacks += [other ^ register for other in feedbacks]
    mixed = sorted(range(1024), key=outputs.__getitem__)
    return ScramblerTables(outputs, mixed, [feedbacks[value] for value in mixed])


def scramble(blocks: Iterable[int], sb: int) -> list[int]:
    output_of, _, feedback = scrambler_tables()
    register, outputs = scrambler_start(sb), []
    for block in blocks:
        output = output_of[block ^ register >> 22]
        register = (register << BLOCK_BITS & _REGISTER_MASK) ^ feedback[output]
        outputs.append(output)
    return outputs


def descramble(outputs: Iterable[int], sb: int) -> list[int]:
    _, mixed_of, feedback = scrambler_tables()
    register, blocks = scrambler_start(sb), []
    for output in outputs:
        blocks.append(mixed_of[output] ^ register >> 22)
        register = (register << BLOCK_BITS & _REGISTER_MASK) ^ feedback[output]
    return blocks


@cache
def esb_effects(form: Format) -> list[int]:
    """What each esb changes in a telegram whose esb is 0: itself, and the check bits."""
    effects = [0]
    for position in range(ESB_POSITION, SB_POSITION):
        effect = 1 << position | remainder(1 << position, form.fg)
        effects += [other ^ effect for other in effects]
    return effects


def sb_of(telegram: int) -> int:
    return telegram >> SB_POSITION & 0xFFF


def esb_of(telegram: int) -> int:
    return telegram >> ESB_POSITION & 0x3FF


def control_bits_of(telegram: int) -> int:
    return telegram >> CONTROL_POSITION & 0b111
