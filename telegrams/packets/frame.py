"""The telegram (Subset-026, 8.4.2), and what every packet starts with."""

from __future__ import annotations

from railgram.schema import (
    Bits,
    Message,
    Text,
    filler,
    len_,
    length,
    number,
    one_of,
    option,
    repeat,
    require,
    required,
    span,
    this,
    variants,
)
from railgram.telegrams.packets import codes
from railgram.telegrams.packets import variables as v
from railgram.telegrams.packets.editions import (
    CBTC,
    CTCS,
    ETCS,
    UNREADABLE,
    V1_0,
    V2,
    V2_2,
    V3_0,
    by_dialect,
)
from railgram.telegrams.packets.kinds import choice, flag, given, limited

FITS_NO_TELEGRAM, FITS_ALL_TELEGRAMS = 254, 255
BALISE_DEFAULT, LEU_DEFAULT, TCC_DEFAULT = 252, 0, 253

_RADIO_ONLY = (15, 57, 58, 63, 140)
_RADIO_ONLY_V2 = (*_RADIO_ONLY, 13, 64, 143)
_ADDED_IN_1_1 = (2, 6, 135, 145, 200, 203, 206, 207, 239)
USED_IN_CTCS = (5, 16, 21, 27, 41, 42, 44, 45, 46, 68, 72, 79, 131, 132, 137, 254, 255)
_READABLE = option.version != UNREADABLE
_ALL_PACKETS_KNOWN = ETCS & ((option.version < V2_2) | (option.version == V3_0))
"""A train may skip an unknown packet only in a later Y of a version X that it knows (Subset-026, 7.3.3.4)."""
_HAS_LAYOUT = one_of(this.NID_PACKET, option.packet_numbers)
_NOT_FOR_BALISES = one_of(this.NID_PACKET, _RADIO_ONLY) | (V2 & one_of(this.NID_PACKET, _RADIO_ONLY_V2))


def _warning(test: object, code: str, en: str, zh: str, when: object = None, field: str = "NID_PACKET") -> object:
    return require(test, field, code, Text(en, zh), when=when, severity="warning")


class Packet(Message, zh="信息包", clause="Subset-026 7.4.2"):
    NID_PACKET: int = number(8, "信息包标识码", default=...)
    _defined = require(
        _HAS_LAYOUT | _NOT_FOR_BALISES,
        "NID_PACKET",
        "unknown_packet",
        Text("this system version has no such packet", "该系统版本中没有此信息包"),
        when=_ALL_PACKETS_KNOWN,
    )
    _skipped = _warning(
        _HAS_LAYOUT | (ETCS & _NOT_FOR_BALISES),
        "unknown_packet",
        "no layout is known, so its bits are kept as they are",
        "格式未知，按原样保留",
        ~_ALL_PACKETS_KNOWN,
    )
    _medium = _warning(
        ~_NOT_FOR_BALISES, "not_for_balises", "a balise may not send this packet", "应答器不得发送此信息包", ETCS
    )
    _too_new = _warning(
        ~one_of(this.NID_PACKET, _ADDED_IN_1_1),
        "packet_too_new",
        "this packet needs M_VERSION 17 (version 1.1)",
        "此信息包要求 M_VERSION 为 17（1.1 版）",
        ETCS & (option.version == V1_0),
    )
    _in_ctcs = _warning(
        one_of(this.NID_PACKET, USED_IN_CTCS) | ~_HAS_LAYOUT,
        "foreign_packet",
        "CTCS does not use this ETCS packet; for a European line, use dialect etcs",
        "CTCS 不使用此 ETCS 信息包；欧洲线路请使用 etcs 制式",
        CTCS,
    )
    _in_cbtc = _warning(
        one_of(this.NID_PACKET, 44, 255) | ~_HAS_LAYOUT,
        "foreign_packet",
        "CBTC uses packet 44 only",
        "CBTC 只使用信息包 44",
        CBTC,
    )
    _body = variants("NID_PACKET")


class End(Packet, match={"NID_PACKET": 255}, title="end of information", zh="信息结束"):
    pass


class CoverMarker(
    Packet, match={"NID_PACKET": 0}, when=V2, title="virtual balise cover marker", zh="虚拟应答器覆盖标记"
):
    NID_VBCMK: int = required(v.NID_VBCMK)


class DirectedPacket(Packet, zh="信息包"):
    """Every packet but 0 and 255."""

    Q_DIR: codes.Direction = v.Q_DIR
    L_PACKET: int = length(13, "信息包位数", granule=1, plus=23, leaves=8)
    _body = variants("NID_PACKET")


class UnknownPacket(DirectedPacket, title="unknown packet", zh="未知信息包"):
    other_data: Bits = v.OTHER_DATA


class UserData(DirectedPacket, match={"NID_PACKET": 44}, title="data for other applications", zh="用户数据"):
    NID_XUSER: int = v.NID_XUSER
    _body = variants("NID_XUSER")


class OtherUserData(UserData, title="data for other applications", zh="用户数据"):
    NID_NTC: int | None = given(V2 & (this.NID_XUSER == 102), v.NID_NTC)
    _unknown = _warning(
        ETCS,
        "unknown_packet",
        "no layout of this length is known, so its bits are kept as they are",
        "没有此长度的已知格式，按原样保留",
        field="NID_XUSER",
    )
    other_data: Bits = v.OTHER_DATA


_ALONE = by_dialect(None, None, 0)
"""A CBTC balise belongs to no group."""


class Telegram(
    Message, title="long telegram", zh="长报文", clause=by_dialect("Subset-026 8.4.2", "", "T/CAMET 04011.1 5.3.1")
):
    """The 830 user bits of a balise. `packets` ends with `End`, which the encoder adds if it is missing."""

    Q_UPDOWN: int = flag("信息传送方向", "train to track|车对地", "track to train|地对车", legal=1, severity="warning")
    M_VERSION: int = limited(
        7, "版本编号", legal=by_dialect(v.VALID_VERSIONS, V1_0, V1_0), names=v.VERSION_NAMES, default=V1_0
    )
    _layouts = require(
        one_of(this.M_VERSION, option.m_versions),
        "M_VERSION",
        "other_version",
        Text("that version has other layouts than this schema", "该版本的格式与此模式不同"),
        when=ETCS,
    )
    _version = _warning(
        _READABLE,
        "unknown_version",
        "the packets of this version are not known, so the bits after the header are kept as they are",
        "该版本的信息包格式未知，报头之后的内容按原样保留",
        field="M_VERSION",
    )
    Q_MEDIA: int = flag("信息传输媒介", "balise|应答器", "loop|环线", legal=0, severity="warning")
    N_PIG: int = number(3, "组内位置", legal=_ALONE, severity="warning", default=0, note="position minus 1")
    N_TOTAL: int = number(3, "组内应答器数量", legal=_ALONE, severity="warning", default=0, note="balises minus 1")
    _position = _warning(
        this.N_PIG <= this.N_TOTAL, "outside_group", "it is above N_TOTAL", "大于 N_TOTAL", field="N_PIG"
    )
    M_DUP: codes.Duplicate = choice(2, "与前/后应答器的关系", codes.Duplicate, legal=_ALONE, default=0)
    M_MCOUNT: int = number(
        8, "报文计数器", legal=by_dialect(None, None, (span(0, 252), 255)), default=FITS_ALL_TELEGRAMS
    )
    NID_C: int = given(option.dialect != "cbtc", v.NID_C)
    NID_L: int | None = number(10, "线路编号", when=CBTC, default=...)
    NID_BG: int = number(14, "应答器组编号", legal=by_dialect(v.NID_BG.legal, None, None), severity="warning")
    Q_LINK: int = flag(
        "链接关系", "unlinked|未链接", "linked|已链接", legal=_ALONE, severity="warning", default=by_dialect(1, 1, 0)
    )
    packets: list[Packet] = repeat(Packet, until=End, when=_READABLE)
    other_data: Bits | None = given(option.version == UNREADABLE, v.OTHER_DATA)
    fill: Bits | None = filler(1)
    _ones = _warning(
        len_(this.fill) == 0,
        "fill_not_ones",
        "the bits after packet 255 should all be 1",
        "结束包之后应全为 1",
        field="fill",
    )


class ShortTelegram(Telegram, title="short telegram", zh="短报文", listed=False):
    """A telegram of 210 user bits."""
