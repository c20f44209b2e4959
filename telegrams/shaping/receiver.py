"""The receiver of Subset-036, 4.3.4: telegrams out of a bit stream that starts anywhere, either way up."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from railgram.support.bitstrings import AnyBits, bytes_and_size
from railgram.support.findings import Finding, InputError, Text
from railgram.telegrams.shaping import code, conditions
from railgram.telegrams.shaping.code import Format
from railgram.telegrams.shaping.single import user_bytes

MAX_STREAM_BITS = 1 << 26
"""Two minutes on the air."""

NO_TELEGRAM = Text(
    "no_telegram: a receiver needs 1100 (long) or 462 (short) bits in a row without error",
    "no_telegram：未找到报文，接收需要连续 1100 位（长报文）或 462 位（短报文）无误",
)

_LAST_LENIENT_WINDOW = 7500
"""A window that starts later must hold the telegram twice over."""


class Reception(NamedTuple):
    """One stretch of a stream that repeats one telegram without error."""

    format: str
    """`long` or `short`."""
    shaped: bytes
    """Aligned and upright."""
    user: bytes | None
    """None if the control bits name an unknown format; `failure` then says so."""
    failure: Finding | None
    inverted: bool
    sb: int
    esb: int
    shift: int
    """How many bits of the telegram had passed when the stretch began."""
    window_start: int
    clean_bits: int


@cache
def _shifts(form: Format) -> dict[int, int]:
    shifts, syndrome = {}, code.remainder(form.g, form.f)
    for shift in range(form.bits):
        shifts[syndrome] = shift
        syndrome = code.remainder(syndrome << 1, form.f)
    return shifts


def read_window(window: int, form: Format, start: int = 0, clean_bits: int = 0) -> Reception | None:
    """Take one telegram's worth of bits as a ring, and find the telegram in it."""
    if code.remainder(window, form.g):
        return None
    shift = _shifts(form).get(code.remainder(window, form.f))
    if shift is None:
        return None
    telegram = code.rotate_right(window, shift, form.bits)
    if conditions.alphabet(telegram, form):
        return None
    inverted = bool(code.control_bits_of(telegram) & 0b100)
    if inverted:
        telegram ^= (1 << form.bits) - 1
    failure = conditions.control_bits(telegram, form)
    return Reception(
        format=form.name,
        shaped=code.to_bytes(telegram, form.bits),
        user=None if failure else user_bytes(telegram, form),
        failure=failure,
        inverted=inverted,
        sb=code.sb_of(telegram),
        esb=code.esb_of(telegram),
        shift=shift,
        window_start=start,
        clean_bits=clean_bits or form.bits,
    )


def _stretches(stream: int, digits: str, form: Format) -> Iterator[Reception]:
    """All windows of a stretch that repeats are rotations of each other, so its first window speaks for them."""
    changes = f"{stream ^ stream >> form.bits:0{len(digits)}b}"[form.bits :] + "1"
    repeated, end = "0" * form.extra_bits, 0
    while (start := changes.find(repeated, end)) >= 0:
        end = changes.index("1", start)
        window = int(digits[start : start + form.bits], 2)
        if reception := read_window(window, form, start, end - start + form.bits):
            yield reception


def receive(stream: AnyBits, bits: int | None = None) -> list[Reception]:
    """The telegrams in the first `bits` bits of a stream (by default all), in the order a train would get them."""
    stream, size = bytes_and_size(stream)
    bits = size if bits is None else bits
    if not 0 <= bits <= size:
        raise InputError(
            Text(f"{bits} bits were asked for, but the stream has {size}", f"要求读取{bits}位，但位流只有{size}位")
        )
    if bits > MAX_STREAM_BITS:
        raise InputError(
            Text(
                f"the stream has {bits} bits; the limit is {MAX_STREAM_BITS}. Cut it into parts",
                f"位流有{bits}位，上限为{MAX_STREAM_BITS}位。请分段处理",
            )
        )
    value = code.from_bytes(stream, bits)
    digits = f"{value:0{bits}b}"
    found = [(reception, form) for form in code.FORMATS for reception in _stretches(value, digits, form)]
    found.sort(key=lambda pair: pair[0].window_start + pair[1].bits + pair[1].extra_bits)
    accepted, passage_start = [], 0
    for reception, form in found:
        if reception.window_start - passage_start <= _LAST_LENIENT_WINDOW or reception.clean_bits >= 2 * form.bits:
            accepted.append(reception)
            passage_start = reception.window_start + reception.clean_bits
    return accepted
