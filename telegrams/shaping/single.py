"""Shaping and unshaping one telegram, in plain Python. The batch path is tested against this."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from railgram.support.bitstrings import AnyBits, bytes_and_size
from railgram.support.findings import DecodeError, EncodeError, Finding, Text
from railgram.telegrams.shaping import code, conditions
from railgram.telegrams.shaping.code import BLOCK_BITS, LONG, SHORT, VALID, WORD_BITS, WORDS, Format

NO_LEGAL_SHAPING = Finding(
    "balise.no_shaping", "error", "no sb and esb make a legal telegram of these bits", "这些用户位没有合法的整形结果"
)


class Shaping(NamedTuple):
    """One legal telegram for some user bits, with its scrambling bits and extra shaping bits."""

    data: bytes
    sb: int
    esb: int


def wrong_length(size: int, *, want_shaped: bool) -> Finding:
    """Why `size` bytes are not the kind of telegram that was wanted."""
    if want_shaped:
        wanted, other = Text("a shaped telegram has 128 or 43", "整形报文应为 128 或 43 字节"), code.BY_USER_BYTES
        hint = Text("; these look like user bits", "；这像是未整形的用户位")
    else:
        wanted, other = Text("user bits take 104 or 27", "用户位应为 104 或 27 字节"), code.BY_SHAPED_BYTES
        hint = Text("; this looks shaped already", "；这像是已整形的报文")
    text = Text(f"length: {size} bytes, but ", f"长度为 {size} 字节，").then(wanted, hint if size in other else "")
    return Finding("balise.length", "error", *text, "length")


def telegram_bytes(data: AnyBits, error: type[DecodeError | EncodeError] = DecodeError) -> bytes:
    """Bytes as they are. Any other bits must have a telegram's size, or that filled up to hex digits or bytes."""
    if type(data) is bytes:
        return data
    content, size = bytes_and_size(data)
    if size % 8 and not any(size in (bits, bits + -bits % 4) for bits in code.SIZES):
        en = f"length: {size} bits, but a telegram has 830 or 210 (user bits), or 1023 or 341 (shaped)"
        zh = f"长度为 {size} 位，报文应为 830 或 210 位（用户位），或 1023 或 341 位（整形后）"
        raise error(Finding("balise.length", "error", en, zh, "length", found=size))
    return content


def lengthen(user: bytes) -> bytes:
    """Short user bits, filled with ones to the long format. Anything else is returned as it is."""
    if code.BY_USER_BYTES.get(len(user)) is not SHORT:
        return user
    fill = LONG.user_bits - SHORT.user_bits
    return code.to_bytes((code.from_bytes(user, SHORT.user_bits) + 1 << fill) - 1, LONG.user_bits)


def _data_words(user: int, sb: int, form: Format) -> list[int]:
    blocks = code.split(user, BLOCK_BITS, form.blocks)
    blocks[0] = sum(blocks) % 1024
    return [WORDS[block] for block in code.scramble(blocks, sb)]


def _with_check_bits(words: list[int], sb: int, form: Format) -> int:
    head = code.join(words, WORD_BITS) << code.DATA_POSITION
    head |= code.CONTROL_BITS << code.CONTROL_POSITION | sb << code.SB_POSITION
    return head | code.remainder(head, form.fg) ^ form.g


def candidate(user: int, sb: int, esb: int, form: Format) -> int:
    """The telegram for this sb and esb, legal or not."""
    return _with_check_bits(_data_words(user, sb, form), sb, form) ^ code.esb_effects(form)[esb]


def _no_esb_can_help(words: list[int]) -> bool:
    """Most values of sb fail the off-synch condition within the data, which esb does not touch."""
    pairs = [earlier << WORD_BITS | later for earlier, later in pairwise(words)]
    too_long = b"\1" * (conditions.NEAR_RUN_LIMIT + 1)
    return any(
        too_long in bytes([VALID[pair >> offset & 0x7FF] for pair in pairs]) for offset in conditions.NEAR_OFFSETS
    )


def shapings(user: AnyBits) -> Iterator[Shaping]:
    """Every legal telegram for 104 or 27 bytes of user bits, by rising sb and then esb. There are some hundreds."""
    user = telegram_bytes(user, EncodeError)
    form = code.BY_USER_BYTES.get(len(user))
    if form is None:
        raise EncodeError(wrong_length(len(user), want_shaped=False))
    return _search(code.from_bytes(user, form.user_bits), form)


def _search(user: int, form: Format) -> Iterator[Shaping]:
    for sb in code.USABLE_SB:
        words = _data_words(user, sb, form)
        if _no_esb_can_help(words):
            continue
        base = _with_check_bits(words, sb, form)
        effects = code.esb_effects(form)
        for shift in range(0, code.SB_POSITION, WORD_BITS):
            word = base >> shift & 0x7FF
            effects = [effect for effect in effects if VALID[word ^ effect >> shift & 0x7FF]]
        for effect in effects:
            if not conditions.pattern_failure(base ^ effect, form):
                yield Shaping(code.to_bytes(base ^ effect, form.bits), sb, code.esb_of(effect))


def shape(user: AnyBits) -> bytes:
    """The legal telegram with the lowest sb, and for it the lowest esb, as published listings have it."""
    for shaping in shapings(user):
        return shaping.data
    raise EncodeError(NO_LEGAL_SHAPING)


def user_bytes(telegram: int, form: Format) -> bytes:
    """The user bits of an aligned, upright telegram whose words are all valid."""
    words = code.split(telegram >> code.DATA_POSITION, WORD_BITS, form.blocks)
    blocks = code.descramble([code.BLOCK_OF_WORD[word] for word in words], code.sb_of(telegram))
    blocks[0] = (blocks[0] - sum(blocks[1:])) % 1024
    return code.to_bytes(code.join(blocks, BLOCK_BITS), form.user_bits)


def unshape(shaped: AnyBits) -> bytes:
    """The user bits of 128 or 43 bytes that pass the transmitter check. The error's `field` names what fails."""
    shaped = telegram_bytes(shaped)
    form = code.BY_SHAPED_BYTES.get(len(shaped))
    if form is None:
        raise DecodeError(wrong_length(len(shaped), want_shaped=True))
    telegram = code.from_bytes(shaped, form.bits)
    if failure := conditions.first_failure(telegram, form):
        raise DecodeError(failure)
    return user_bytes(telegram, form)
