"""Which schema reads a telegram: by its dialect, its header's version and its length."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, Literal

from railgram.schema import Bits, Schema
from railgram.schema.expressions import evaluate, known
from railgram.schema.layout import Layouts
from railgram.telegrams import packets
from railgram.telegrams.packets import DirectedPacket, Packet, ShortTelegram, Telegram
from railgram.telegrams.packets.editions import (
    UNREADABLE,
    V1_0,
    V1_1,
    V2_0,
    V2_2,
    V2_3,
    V2_LATER,
    V3_0,
    V3_LATER,
    edition_of,
)
from railgram.telegrams.shaping.code import LONG, SHORT, Format

Dialect = Literal["etcs", "ctcs", "cbtc"]
DIALECTS: tuple[Dialect, ...] = ("etcs", "ctcs", "cbtc")
VERSIONS = (V1_0, V1_1, V2_0, V2_2, V2_3, V2_LATER, V3_0, V3_LATER, UNREADABLE)
"""One M_VERSION for each set of ETCS layouts."""

_FIRST_UNKNOWN_VERSION = 64


def layout_version(dialect: Dialect, m_version: int) -> int:
    """The one of `VERSIONS` whose layouts a telegram has."""
    if dialect != "etcs":
        return V1_0
    return (
        max(version for version in VERSIONS if version <= m_version)
        if 0 <= m_version < _FIRST_UNKNOWN_VERSION
        else UNREADABLE
    )


def _packet_numbers(layouts: Layouts) -> Iterator[int]:
    for message_type, condition in (*layouts.branches(Packet), *layouts.branches(DirectedPacket)):
        numbers = message_type.declaration.match.get("NID_PACKET")
        for number in numbers.values() if numbers else ():
            if known(condition, {"NID_PACKET": number}) and evaluate(condition, {"NID_PACKET": number}):
                yield number


@cache
def _schema(dialect: Dialect, version: int, short: bool) -> Schema[Telegram]:
    edition = "china" if dialect != "etcs" else edition_of(version)
    options: dict[str, Any] = {"dialect": dialect, "version": version, "edition": edition}
    options["m_versions"] = tuple(m for m in range(128) if layout_version("etcs", m) == version)
    numbers = tuple(_packet_numbers(Layouts(options)))
    return Schema(ShortTelegram if short else Telegram, "balise", bit_level=True, packet_numbers=numbers, **options)


def schema_for(dialect: Dialect, m_version: int = V1_0, short: bool = False) -> Schema[Telegram]:
    """Give it `Bits(data, 830)` or `Bits(data, 210)`, and encode with that `size`."""
    return _schema(dialect, layout_version(dialect, m_version), short)


def format_of(telegram: Telegram) -> Format:
    return SHORT if isinstance(telegram, ShortTelegram) else LONG


def schema_of(telegram: Telegram, dialect: Dialect) -> Schema[Telegram]:
    """A telegram that holds `other_data` in place of packets is written as it is, whatever its version."""
    version = telegram.M_VERSION if isinstance(telegram.M_VERSION, int) else V1_0
    return schema_for(dialect, version if telegram.other_data is None else UNREADABLE, format_of(telegram) is SHORT)


def m_version_of(user: bytes) -> int:
    return user[0] & 0x7F


def schema_of_bits(user: Bits, dialect: Dialect) -> Schema[Telegram]:
    return schema_for(dialect, m_version_of(user), user.size == SHORT.user_bits)


def dialect_of(telegram: Telegram) -> Dialect:
    """The dialect in which a telegram that was built in Python can be written."""
    if telegram.NID_L is not None:
        return "cbtc"
    used = {type(packet) for packet in telegram.packets or ()}
    if any(issubclass(kind, packets.CtcsPacket | packets.CbtcPacket) for kind in used):
        return "ctcs"
    is_chinese = telegram.M_VERSION == V1_0 and used <= set(schema_for("ctcs").layouts.concrete(Packet))
    return "ctcs" if is_chinese else "etcs"
