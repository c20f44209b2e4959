"""The transmitter check (Subset-036, 4.3.2.5), one telegram at a time, with the place of each failure."""

from __future__ import annotations

from railgram.support.findings import Finding
from railgram.telegrams.shaping.code import (
    CHECK_BITS,
    CONTROL_BITS,
    CONTROL_POSITION,
    DATA_POSITION,
    LONG,
    SHORT,
    VALID,
    WORD_BITS,
    Format,
    control_bits_of,
    remainder,
    rotate_right,
    split,
)

NEAR_OFFSETS = (1, 10)
NEAR_RUN_LIMIT = 2
UNDER_SAMPLING_FACTORS = (2, 4, 8, 16)
UNDER_SAMPLING_RUN_LIMIT = 30
APERIODICITY_DISTANCES = {0: 3, -3: 2, -2: 2, -1: 2, 1: 2, 2: 2, 3: 2}
"""For each slip from the length of a short telegram, the fewest bits in which two words must differ."""


def _failure(condition: str, clause: str, en: str, zh: str, bits: tuple[int, int] | None = None) -> Finding:
    return Finding(
        f"balise.{condition}",
        "error",
        f"{condition}: {en}",
        f"{condition}：{zh}",
        field=condition,
        bits=bits,
        clause=f"Subset-036 {clause}",
    )


def _longest_run(telegram: int, offset: int, form: Format) -> int:
    words = split(rotate_right(telegram, offset, form.bits), WORD_BITS, form.words)
    ring = bytes([VALID[word] for word in words])
    return min(max(map(len, (ring * 2).split(b"\0"))), form.words)


def check_bits(telegram: int, form: Format) -> Finding | None:
    if remainder(telegram, form.fg) == form.g:
        return None
    if remainder(telegram, form.g):
        en, zh = "the check bits do not match: the telegram is damaged", "校验位不符，报文已损坏"
    else:
        en, zh = "the bits do not begin at the start of a telegram", "数据不是从报文起点开始的"
    return _failure("check_bits", "4.3.2.4", en, zh, (form.bits - CHECK_BITS, form.bits))


def control_bits(telegram: int, form: Format) -> Finding | None:
    found = control_bits_of(telegram)
    if found == CONTROL_BITS:
        return None
    en, zh = ("the telegram is inverted", "报文被取反") if found ^ 7 == CONTROL_BITS else ("unknown format", "格式未知")
    return _failure(
        "control_bits",
        "4.3.1.2",
        f"b109..b107 are {found:03b}, not 001: {en}",
        f"控制位 b109..b107 为 {found:03b}，应为 001，{zh}",
        (form.bits - DATA_POSITION, form.bits - CONTROL_POSITION),
    )


def alphabet(telegram: int, form: Format) -> Finding | None:
    for index, word in enumerate(split(telegram, WORD_BITS, form.words)):
        if not VALID[word]:
            start = index * WORD_BITS
            place = f"b{form.bits - 1 - start}..b{form.bits - WORD_BITS - start}"
            return _failure(
                "alphabet",
                "4.3.2.5.2",
                f"{place} (octal {word:04o}) is not a valid word",
                f"不满足字母表条件，{place}（八进制 {word:04o}）不是有效字",
                (start, start + WORD_BITS),
            )
    return None


def off_synch_parsing(telegram: int, form: Format) -> Finding | None:
    for offset in (*NEAR_OFFSETS, *range(2, 10)):
        limit = NEAR_RUN_LIMIT if offset in NEAR_OFFSETS else form.far_run_limit
        if (run := _longest_run(telegram, offset, form)) > limit:
            return _failure(
                "off_synch_parsing",
                "4.3.2.5.3",
                f"read at offset {offset}, {run} words in a row are valid; at most {limit} may be",
                f"不满足同步偏离解析条件，偏移 {offset} 位时连续 {run} 个字有效，最多允许 {limit} 个",
            )
    return None


def aperiodicity(telegram: int, form: Format) -> Finding | None:
    if form is not LONG:
        return None
    for slip, least in APERIODICITY_DISTANCES.items():
        spacing = SHORT.bits + slip
        difference = telegram ^ rotate_right(telegram, -spacing, form.bits)
        difference |= difference << form.bits
        for position in range(0, form.bits, WORD_BITS):
            if (distance := (difference >> position & 0x3FFFFF).bit_count()) < least:
                return _failure(
                    "aperiodicity",
                    "4.3.2.5.4",
                    f"the two words from b{position} differ in {distance} bits from those {spacing} bits later; "
                    f"at least {least} must",
                    f"不满足非周期条件，自 b{position} 起的两个字与 {spacing} 位之后的仅 {distance} 位不同，"
                    f"至少应有 {least} 位",
                )
    return None


def under_sampling(telegram: int, form: Format) -> Finding | None:
    digits = f"{telegram:0{form.bits}b}"
    for factor in UNDER_SAMPLING_FACTORS:
        sampled = int((digits * factor)[factor - 1 :: factor], 2)
        run = max(_longest_run(sampled, offset, form) for offset in range(WORD_BITS))
        if run > UNDER_SAMPLING_RUN_LIMIT:
            return _failure(
                "under_sampling",
                "4.3.2.5.5",
                f"taking one bit in {factor}, {run} words in a row are valid; "
                f"at most {UNDER_SAMPLING_RUN_LIMIT} may be",
                f"不满足漏取样条件，每 {factor} 位取样时连续 {run} 个字有效，最多允许 {UNDER_SAMPLING_RUN_LIMIT} 个",
            )
    return None


def pattern_failure(telegram: int, form: Format) -> Finding | None:
    """The conditions that guard against slips and a wrong clock. A receiver needs none of them."""
    return off_synch_parsing(telegram, form) or aperiodicity(telegram, form) or under_sampling(telegram, form)


def first_failure(telegram: int, form: Format) -> Finding | None:
    return (
        check_bits(telegram, form)
        or control_bits(telegram, form)
        or alphabet(telegram, form)
        or pattern_failure(telegram, form)
    )
