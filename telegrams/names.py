"""What people call balises and packets, and what some values mean beyond their own field."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from railgram.schema import Finding, Text
from railgram.support.findings import Severity
from railgram.telegrams.packets import CbtcPacket, CommonInformation, CtcsPacket, DefaultInformation, Packet, Telegram
from railgram.telegrams.packets.cbtc import ASPECT_BITS, FACING_BITS, OVERLAP_BIT, RED, STRAIGHT_BIT
from railgram.telegrams.packets.frame import (
    BALISE_DEFAULT,
    FITS_ALL_TELEGRAMS,
    FITS_NO_TELEGRAM,
    LEU_DEFAULT,
    TCC_DEFAULT,
)

if TYPE_CHECKING:
    from railgram.telegrams.schemas import Dialect


class CtcsNumber(NamedTuple):
    """The parts of NID_C and NID_BG on a Chinese main line."""

    region: int
    subregion: int
    station: int
    unit: int

    @classmethod
    def of(cls, nid_c: int, nid_bg: int) -> CtcsNumber:
        return cls(*divmod(nid_c, 8), *divmod(nid_bg, 256))

    def __str__(self) -> str:
        return f"{self.region:03}-{self.subregion}-{self.station:02}-{self.unit:03}"


def parse_number(text: str) -> tuple[int, int, int | None] | None:
    """NID_C, NID_BG and N_PIG of `099-2-08-005-3`. The last part may be left out."""
    match = re.fullmatch(r"(\d{1,3})-(\d)-(\d{1,2})-(\d{1,3})(?:-([1-8]))?", text.strip())
    if not match:
        return None
    region, subregion, station, unit = map(int, match.groups()[:4])
    if region > 127 or subregion > 7 or station > 63 or unit > 255:
        return None
    return region * 8 + subregion, station * 256 + unit, int(match[5]) - 1 if match[5] else None


def group_name(region: int, nid_bg: int, dialect: Dialect) -> str:
    if dialect == "ctcs":
        return str(CtcsNumber.of(region, nid_bg))
    return f"{region}/{nid_bg:05}" if dialect == "cbtc" else f"{region}/{nid_bg}"


def region_of(telegram: Telegram) -> int:
    return telegram.NID_C if telegram.NID_L is None else telegram.NID_L


def balise_name(telegram: Telegram, dialect: Dialect) -> str:
    group = group_name(region_of(telegram), telegram.NID_BG, dialect)
    return group if dialect == "cbtc" else f"{group}-{telegram.N_PIG + 1}"


def packet_label(packet: Packet) -> str:
    if isinstance(packet, CtcsPacket):
        return f"CTCS-{packet.NID_XUSER}"
    return f"CBTC-{packet.NID_XUSER}" if isinstance(packet, CbtcPacket) else f"ETCS-{packet.NID_PACKET}"


def as_entries(path: str) -> str:
    """A field's path with `first` and `more` counted as one list, as a telegram file has them."""
    path = re.sub(r"\bmore\[(\d+)\]", lambda match: f"entries[{int(match[1]) + 1}]", path)
    return re.sub(r"\bfirst\b", "entries[0]", path)


def finding_at(code: str, path: str, en: str, zh: str, severity: Severity = "warning") -> Finding:
    """A finding that opens with the name of its field."""
    field = path.rpartition(".")[2]
    return Finding(f"balise.{code}", severity, f"{field}: {en}", f"{field}：{zh}", field, path)


def text_encoding(dialect: Dialect) -> str:
    return "ISO-8859-1" if dialect == "etcs" else "GB18030"


def read_text(characters: Sequence[int], dialect: Dialect) -> str | None:
    try:
        return bytes(characters).decode(text_encoding(dialect))
    except UnicodeDecodeError:
        return None


def aspect_text(value: int) -> Text | None:
    """Q_SIGNAL_ASPECT in words; None if it is undefined. Some values stand for several lamps (T/CAMET 04011.1, 5.3)."""
    yellow = (value & FACING_BITS) >> 2
    if value & ASPECT_BITS == RED:
        return Text("red (or calling-on, dark or failed)", "红灯（或引导、灭灯、故障）")
    if bool(yellow) == bool(value & STRAIGHT_BIT):
        return None
    en, zh = ("with overlap", "有保护区段") if value & OVERLAP_BIT else ("no overlap", "无保护区段")
    if not yellow:
        return Text(f"green or yellow (no facing switch reversed), {en}", f"绿灯或黄灯（对向道岔均在定位），{zh}")
    reversed_switches = ", ".join(str(bit + 1) for bit in range(yellow.bit_length()) if yellow >> bit & 1)
    return Text(
        f"yellow U{yellow} (facing switches reversed: {reversed_switches}), {en}",
        f"黄灯U{yellow}（反位的对向道岔：{reversed_switches}），{zh}",
    )


_LOST_LEU = Text("the balise has no signal from the LEU", "应答器收不到 LEU 的信号")
_DEFAULT_CAUSES = {
    "ctcs": {
        BALISE_DEFAULT: _LOST_LEU,
        LEU_DEFAULT: Text("the LEU has lost the train control centre", "LEU 与列控中心通信中断"),
        TCC_DEFAULT: Text("the train control centre cannot give valid data", "列控中心无法给出有效数据"),
    },
    "cbtc": {BALISE_DEFAULT: _LOST_LEU, LEU_DEFAULT: Text("the LEU has lost the interlocking", "LEU 与联锁通信中断")},
}


def _default_text(cause: Text) -> Text:
    return Text(f"default telegram: {cause.en}", f"默认报文：{cause.zh}")


def counter_text(telegram: Telegram, dialect: Dialect, *, assumed: bool) -> Text | None:
    """M_MCOUNT in words. In ETCS, the values that name a failure in China are plain counts."""
    counter = telegram.M_MCOUNT
    if dialect == "cbtc":
        information = common_information(telegram)
        agrees = information is not None and default_counter(information) == counter
        return _default_text(_DEFAULT_CAUSES[dialect][counter]) if agrees else None
    if cause := _DEFAULT_CAUSES.get(dialect, {}).get(counter):
        text = _default_text(cause)
        return Text(f"only if this is CTCS, a {text.en}", f"仅当这是 CTCS 报文时，为{text.zh}") if assumed else text
    if counter == FITS_ALL_TELEGRAMS and dialect == "ctcs" and not assumed and not has_default_packet(telegram):
        return Text("normal telegram", "正常报文")
    if counter == FITS_ALL_TELEGRAMS:
        return Text("fits every telegram of the group", "与组内所有报文匹配")
    return Text("fits no telegram of the group", "与组内任何报文都不匹配") if counter == FITS_NO_TELEGRAM else None


def has_default_packet(telegram: Telegram) -> bool:
    return any(isinstance(packet, DefaultInformation) for packet in telegram.packets or ())


def default_counter(information: CommonInformation) -> int | None:
    """The M_MCOUNT that goes with a CBTC telegram's failure flags."""
    return BALISE_DEFAULT if information.C_LEU_BALISE else LEU_DEFAULT if information.C_CI_LEU else None


def common_information(telegram: Telegram) -> CommonInformation | None:
    return next((packet for packet in telegram.packets or () if isinstance(packet, CommonInformation)), None)


def cbtc_kind(telegram: Telegram) -> str:
    information = common_information(telegram)
    if information is None:
        return "fixed"
    return {BALISE_DEFAULT: "balise_default", LEU_DEFAULT: "leu_default", None: "normal"}[default_counter(information)]


def default_cause(telegram: Telegram, dialect: Dialect, *, assumed: bool) -> Text | None:
    """Which link has failed, if this is surely a default telegram. In CBTC the flags decide, not the counter."""
    counter: int | None = None if assumed else telegram.M_MCOUNT
    if dialect == "cbtc":
        information = common_information(telegram)
        counter = None if information is None else default_counter(information)
    if counter is not None and (cause := _DEFAULT_CAUSES.get(dialect, {}).get(counter)):
        return _default_text(cause)
    if has_default_packet(telegram):
        return _default_text(Text("packet 254 reports a trackside fault", "信息包 254 表示地面设备故障"))
    return None


def possible_default(telegram: Telegram, dialect: Dialect) -> Text | None:
    """What the counter would report, were an assumed dialect right."""
    return (
        counter_text(telegram, dialect, assumed=True) if telegram.M_MCOUNT in _DEFAULT_CAUSES.get(dialect, {}) else None
    )
