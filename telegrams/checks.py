"""The checks on one telegram that look across its packets or dialect. Those on single fields are in the schema."""

from __future__ import annotations

import re
from collections.abc import Iterator

from railgram.schema import Finding, Text
from railgram.schema.layout import Layouts
from railgram.telegrams import names, packets, track
from railgram.telegrams.names import finding_at
from railgram.telegrams.packets import Packet, Telegram, cbtc
from railgram.telegrams.packets.frame import BALISE_DEFAULT, LEU_DEFAULT
from railgram.telegrams.packets.variables import BCD
from railgram.telegrams.restrictions import restriction_findings
from railgram.telegrams.schemas import Dialect, schema_of

_DESIGN_RANGES = (
    ("NID_C", Text("region", "大区"), 127),
    ("NID_C", Text("subregion", "分区"), 7),
    ("NID_BG", Text("station", "车站"), 60),
    ("NID_BG", Text("unit", "应答器单元"), 255),
)
_WITH_DIGITS = (packets.SessionManagement, packets.RbcTransition, packets.RadioInfillArea, packets.RadioNetwork)


def _number_findings(telegram: Telegram) -> Iterator[Finding]:
    number = names.CtcsNumber.of(telegram.NID_C, telegram.NID_BG)
    for value, (field, part, highest) in zip(number, _DESIGN_RANGES, strict=True):
        if not 1 <= value <= highest:
            en = f"the {part.en} of {number} is outside the design range 1..{highest}"
            yield finding_at("unusual_number", field, en, f"{number} 的{part.zh}编号不在设计范围 1..{highest} 内")


def _packet_findings(layouts: Layouts, packet: Packet, index: int, dialect: Dialect) -> Iterator[Finding]:
    path = f"packets[{index}]."
    if isinstance(packet, packets.CoverMarker | packets.CoverMarkerV11) and index:
        yield finding_at(
            "marker_not_first",
            path + "NID_PACKET",
            "a cover marker must be the first packet",
            "覆盖标记应为第一个信息包",
        )
    if isinstance(packet, packets.CtcsPacket if dialect == "cbtc" else packets.CbtcPacket):
        label = names.packet_label(packet)
        yield finding_at(
            "foreign_packet",
            path + "NID_XUSER",
            f"{label} does not belong to dialect {dialect}",
            f"{label} 不属于 {dialect}",
        )
    if isinstance(packet, packets.CtcsPacket) and packet.content.Q_DIR != packet.Q_DIR:
        inner, outer = packet.content.Q_DIR, packet.Q_DIR
        en, zh = f"the inner one is {inner}, the outer {outer}", f"内层为{inner.label.zh}，外层为{outer.label.zh}"
        yield finding_at("directions_differ", path + "content.Q_DIR", en, zh)
    if isinstance(packet, _WITH_DIGITS):
        for leaf in track.leaves(layouts, packet, prefix=path):
            if leaf.step.note == BCD and re.search("[a-e]", f"{leaf.value:x}"):
                yield finding_at(
                    "not_decimal",
                    leaf.path,
                    f"{leaf.value:X} has a digit from A to E",
                    f"{leaf.value:X} 含有 A 至 E 的数字",
                )
    if isinstance(packet, packets.CommonInformation):
        yield from _authority_findings(packet, path)


def _authority_findings(packet: packets.CommonInformation, path: str) -> Iterator[Finding]:
    aspect, prediction = packet.Q_SIGNAL_ASPECT & cbtc.ASPECT_BITS, packet.Q_SIGNAL_ASPECT_PRE & cbtc.ASPECT_BITS
    if names.default_counter(packet) is not None and (
        aspect != cbtc.RED or packet.D_DIS or packet.D_DIS_OVERLAP or packet.switches
    ):
        en, zh = "a default telegram should be red, with no distances or switches", "默认报文应为红灯，且不含距离和道岔"
        yield finding_at("default_with_authority", path + "Q_SIGNAL_ASPECT", en, zh)
    if aspect == cbtc.RED and prediction:
        yield finding_at(
            "red_with_prediction", path + "Q_SIGNAL_ASPECT_PRE", "a red signal predicts nothing", "红灯时不应有预告"
        )
    if packet.D_DIS_OVERLAP and packet.D_DIS_OVERLAP >= packet.D_DIS:
        yield finding_at(
            "overlap_past_end",
            path + "D_DIS_OVERLAP",
            "the overlap should start before D_DIS",
            "保护区段起点应小于 D_DIS",
        )
    last_open = next((value for value in (prediction, aspect) if value > cbtc.RED), 0)
    if bool(last_open & cbtc.OVERLAP_BIT) != bool(packet.D_DIS_OVERLAP):
        en, zh = "it disagrees with the overlap bit of the last open signal", "与最后一架开放信号的保护区段标志不一致"
        yield finding_at("overlap_mismatch", path + "D_DIS_OVERLAP", en, zh)
    numbers = [switch.NID_SWITCH for switch in packet.switches]
    for index, number in enumerate(numbers):
        if number in numbers[:index]:
            yield finding_at(
                "switch_twice",
                f"{path}switches[{index}].NID_SWITCH",
                f"{number} is listed twice",
                f"道岔 {number} 重复",
            )


def _cbtc_findings(telegram: Telegram) -> Iterator[Finding]:
    if not any(isinstance(packet, packets.MapVersion) for packet in telegram.packets):
        yield finding_at(
            "no_map_version", "packets", "there is no map version packet (202)", "缺少地图版本信息包（202）"
        )
    information = names.common_information(telegram)
    flagged = None if information is None else names.default_counter(information)
    if flagged != (telegram.M_MCOUNT if telegram.M_MCOUNT in (BALISE_DEFAULT, LEU_DEFAULT) else None):
        en = f"{telegram.M_MCOUNT} disagrees with C_LEU_BALISE (252) and C_CI_LEU (0)"
        yield finding_at(
            "counter_mismatch", "M_MCOUNT", en, f"{telegram.M_MCOUNT} 与 C_LEU_BALISE（252）、C_CI_LEU（0）不一致"
        )


def telegram_findings(
    telegram: Telegram, dialect: Dialect, increment: track.Increment, *, assumed: bool
) -> Iterator[Finding]:
    """For a telegram that was read to its end. An `assumed` dialect is not held against it."""
    layouts = schema_of(telegram, dialect).layouts
    if dialect == "ctcs" and not assumed:
        yield from _number_findings(telegram)
    for index, packet in enumerate(telegram.packets or ()):
        yield from _packet_findings(layouts, packet, index, dialect)
    yield from restriction_findings(telegram, dialect, increment)
    if dialect == "cbtc":
        yield from _cbtc_findings(telegram)
    if cause := names.default_cause(telegram, dialect, assumed=assumed):
        yield Finding("balise.default_telegram", "info", *cause, "M_MCOUNT", "M_MCOUNT", found=telegram.M_MCOUNT)
