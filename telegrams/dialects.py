"""Which dialect a telegram is in. ETCS 1.0, CTCS and CBTC share one header, so the content must tell."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

from railgram.schema import Bits, Layer, Text
from railgram.telegrams import packets
from railgram.telegrams.packets import Packet, Telegram
from railgram.telegrams.packets.ctcs import WRAPPER_BITS
from railgram.telegrams.packets.editions import V1_0, V2_0
from railgram.telegrams.packets.frame import BALISE_DEFAULT, FITS_ALL_TELEGRAMS, LEU_DEFAULT, TCC_DEFAULT, USED_IN_CTCS
from railgram.telegrams.schemas import Dialect, m_version_of, schema_for, schema_of_bits
from railgram.telegrams.shaping.code import SHORT

Basis = Literal["inferred", "assumed"]

_CTCS_COUNTERS = (LEU_DEFAULT, BALISE_DEFAULT, TCC_DEFAULT, FITS_ALL_TELEGRAMS)
_MAP_VERSION_BITS = 48


class Choice(NamedTuple):
    """Nothing that holds in only one dialect may be claimed of a telegram whose dialect is `assumed`."""

    dialect: Dialect
    reason: Text
    basis: Basis = "inferred"


NUMBERED_AS_CTCS = Choice("ctcs", Text("the file gives it a CTCS number", "文件给出了 CTCS 应答器编号"))


def is_assumed(layer: Layer) -> bool:
    return (layer.notes or {}).get("dialect_basis") == "assumed"


def guess_dialect(user: Bits) -> Choice:
    """By the strongest hint."""
    version = m_version_of(user)
    telegram = schema_of_bits(user, "ctcs").inspect(user)[0] if V1_0 <= version < V2_0 else None
    if telegram is not None and (choice := next(_chinese_packets(telegram.packets or ()), None)):
        return choice
    if telegram is None or version != V1_0:
        return Choice("etcs", Text("its version is not 1.0", "版本不是 1.0"))
    if choice := next(_other_hints(telegram), None):
        return choice
    habit = next(_european_habits(telegram, user), None)
    # A guess must not turn into errors that the other dialect would not give.
    if habit and schema_of_bits(user, "etcs").accept(user) is not None:
        return Choice("etcs", Text(f"{habit.en}; it may be CTCS", f"{habit.zh}，也可能是 CTCS"), "assumed")
    return Choice(
        "ctcs", Text("version 1.0 with no hint; it may be ETCS", "1.0 版且无其他线索，也可能是 ETCS"), "assumed"
    )


def _chinese_packets(found: Sequence[Packet]) -> Iterator[Choice]:
    """Europe gives the same numbers of NID_XUSER to other users, so a packet counts only if its length fits."""
    if any(isinstance(packet, packets.MapVersion) and packet.L_PACKET == _MAP_VERSION_BITS for packet in found):
        yield Choice("cbtc", Text("it has a CBTC map version packet", "含有 CBTC 地图版本信息包"))
    if any(isinstance(packet, packets.CtcsPacket) and _lengths_agree(packet) for packet in found):
        yield Choice("ctcs", Text("it has a CTCS packet", "含有 CTCS 信息包"))
    if any(isinstance(packet, packets.CommonInformation) and packet.N_SWITCH is not None for packet in found):
        yield Choice("cbtc", Text("it has a CBTC common information packet", "含有 CBTC 公共信息包"))


def _lengths_agree(packet: packets.CtcsPacket) -> bool:
    return packet.content is not None and packet.content.L_PACKET == packet.L_PACKET - WRAPPER_BITS


def _other_hints(telegram: Telegram) -> Iterator[Choice]:
    found = telegram.packets or []
    texts = [bytes(packet.X_TEXT or ()) for packet in found if isinstance(packet, packets.PlainText)]
    if any(map(_is_chinese, texts)):
        yield Choice("ctcs", Text("it has Chinese text", "含有中文文本"))
    for number in (packet.NID_PACKET for packet in found):
        if number in schema_for("etcs").options["packet_numbers"] and number not in USED_IN_CTCS:
            yield Choice("etcs", Text(f"CTCS does not use packet {number}", f"CTCS 不使用信息包 {number}"))
    if any(map(_is_western, texts)):
        yield Choice("etcs", Text("it has text with Western accents", "含有带重音字母的西文文本"))


def _is_chinese(text: bytes) -> bool:
    """GB2312 and not GB18030, in which nearly any accented letter and the one after it make a character."""
    with suppress(UnicodeDecodeError):
        return not text.decode("gb2312").isascii()
    return False


def _is_western(text: bytes) -> bool:
    """An accented letter between plain ones."""
    return bool(re.search(rb"[A-Za-z][\xc0-\xff][a-z]", text))


def _european_habits(telegram: Telegram, user: Bits) -> Iterator[Text]:
    """What no known CTCS telegram has, though no rule is known to forbid it."""
    if user.size == SHORT.user_bits:
        yield Text("it is a short telegram", "这是短报文")
    if telegram.M_MCOUNT not in _CTCS_COUNTERS:
        yield Text(f"M_MCOUNT {telegram.M_MCOUNT} is unusual in CTCS", f"M_MCOUNT {telegram.M_MCOUNT} 在 CTCS 中少见")
