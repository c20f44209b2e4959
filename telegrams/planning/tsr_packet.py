"""A TSR plan as a CTCS-2 packet, and room for it in a telegram."""

from __future__ import annotations

from typing import NamedTuple

from railgram.schema import EncodeError, Finding
from railgram.telegrams import budget, packets
from railgram.telegrams.packets import Telegram, TrackSection, codes, entries
from railgram.telegrams.planning.tsr import TsrPlan
from railgram.telegrams.schemas import schema_for
from railgram.telegrams.shaping import code

_LONGEST_SECTION = 32767


def tsr_packet(plan: TsrPlan) -> packets.Ctcs2:
    """The CTCS-2 packet that carries a plan."""
    first, *more = (packets.RestrictedArea(**entry._asdict()) for entry in plan.entries)
    direction = codes.Direction(plan.request.Q_DIR)
    content = packets.Restrictions(
        Q_DIR=direction, Q_SCALE=codes.Scale(plan.Q_SCALE), L_TSRarea=plan.L_TSRarea, first=first, more=more
    )
    return packets.Ctcs2(Q_DIR=direction, content=content)


def tsr_packet_bits(plan: TsrPlan) -> tuple[bytes, int]:
    """The packet alone, left-aligned, and its length in bits."""
    carrier = Telegram(NID_C=0, NID_BG=0, packets=[tsr_packet(plan)])
    start, bits = schema_for("ctcs").layouts.layout(Telegram).size[0], budget.budget_of(carrier, "ctcs").used
    return code.to_bytes(code.from_bytes(budget.write(carrier, "ctcs"), start + bits) % (1 << bits), bits), bits


class _Pair(NamedTuple):
    """A section with no signal at its end, and the next."""

    reach: int
    packet: int
    section: int


def _pairs(telegram: Telegram) -> list[_Pair]:
    found = []
    for place, packet in enumerate(telegram.packets):
        if isinstance(packet, packets.Ctcs1):
            sections, reach = entries(packet.content), packet.content.D_SIGNAL
            for index, section in enumerate(sections[:-1]):
                reach += section.L_SECTION
                if (
                    section.NID_SIGNAL == codes.Signal.NONE
                    and section.L_SECTION + sections[index + 1].L_SECTION <= _LONGEST_SECTION
                ):
                    found.append(_Pair(reach * 10**packet.content.Q_SCALE, place, index))
    return found


def _join(near: TrackSection, far: TrackSection, where: str, carrier: codes.Carrier | None) -> TrackSection:
    kept = far.NID_FREQUENCY if near.NID_FREQUENCY == far.NID_FREQUENCY else carrier
    if kept is None:
        both = f"{near.NID_FREQUENCY}, {far.NID_FREQUENCY}"
        en = f"the sections that meet at {where} must be merged, but their carriers differ ({both}); set merged_carrier"
        zh = f"需要合并在 {where} 处相接的区段，但载频不同（{both}），请设置 merged_carrier"
        raise EncodeError(Finding("tsr.refused", "error", en, zh, "merged_carrier"))
    return far.replace(NID_FREQUENCY=kept, L_SECTION=near.L_SECTION + far.L_SECTION)


def merge_to_fit(telegram: Telegram, carrier: codes.Carrier | None) -> tuple[Telegram, list[Finding]]:
    """Join track sections within block sections, the farthest first, until the telegram fits or none is left.

    `carrier` is for a joined section whose parts disagree. Each join is reported.
    """
    findings = []
    while budget.budget_of(telegram, "ctcs").excess and (pairs := _pairs(telegram)):
        reach, place, index = max(pairs)
        packet, where = telegram.packets[place], f"{reach / 10:.10g} m"
        assert isinstance(packet, packets.Ctcs1)
        sections = entries(packet.content)
        joined = _join(sections[index], sections[index + 1], where, carrier)
        sections[index : index + 2] = [joined]
        packet = packet.replace(content=packet.content.replace(first=sections[0], more=sections[1:]))
        telegram = telegram.replace(packets=[*telegram.packets[:place], packet, *telegram.packets[place + 1 :]])
        en = f"to fit, the sections that meet at {where} are merged, with carrier {joined.NID_FREQUENCY} (a ruling)"
        zh = f"为容纳报文，合并了在 {where} 处相接的轨道区段，载频为 {joined.NID_FREQUENCY}（裁定）"
        findings.append(Finding("tsr.sections_merged", "warning", en, zh, "L_SECTION"))
    return telegram, findings
