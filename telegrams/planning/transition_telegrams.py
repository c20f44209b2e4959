"""The telegrams of a transition area. The packets are railgram's template, after CTCS-2 / CTCS-3 transitions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import ceil, floor
from pathlib import Path
from typing import NamedTuple, NoReturn

from railgram.schema import EncodeError, Finding, InputError
from railgram.support.findings import Language, Text
from railgram.support.outputs import is_untouched, refuse_held, refuse_input, sealed, text_output
from railgram.telegrams import budget, names, packets
from railgram.telegrams.codec import decode
from railgram.telegrams.describe import describe
from railgram.telegrams.packets import Packet, Telegram, codes
from railgram.telegrams.packets.variables import END_OF_GRADIENTS, END_OF_SPEEDS
from railgram.telegrams.planning.transition import DIRECTION_OF_ROLE, TO_METRO, TO_SUBURB, Group, Layout, Stretch
from railgram.telegrams.planning.transition_file import Project
from railgram.telegrams.planning.tsr import Restriction, TsrRequest, plan_tsr
from railgram.telegrams.planning.tsr_packet import merge_to_fit, tsr_packet

_NID_STM_CTCS2 = 3
_SEAL = Text(
    "# Once this file is edited, railgram balise plan-transition does not replace it. Checksum: ",
    "# 此文件一经修改，railgram balise plan-transition便不再覆盖它。校验和：",
)
_NOT_OURS = Text(
    "this file was edited, or plan-transition did not write it, so nothing is saved; move it, or choose another output",
    "此文件被修改过，或不是plan-transition生成的，因此未保存任何文件；请将其移走，或另选输出位置",
)


class Written(NamedTuple):
    name: str
    group: Group
    user: bytes
    sizes: budget.Budget
    findings: list[Finding]


def _refuse(field: str, en: str, zh: str) -> NoReturn:
    raise EncodeError(Finding("transition.refused", "error", f"{field}: {en}", f"{field}：{zh}", field))


class _Writer:
    """The packets of one group, for the direction of its role."""

    def __init__(self, layout: Layout, project: Project, group: Group) -> None:
        self._layout, self._project, self._group = layout, project, group
        self._way = DIRECTION_OF_ROLE[group.role]
        self._direction = codes.Direction(group.nominal == self._way)
        self.findings: list[Finding] = []

    def _ahead(self, position: float) -> float:
        return (position - self._group.position) * self._way

    def packets(self) -> list[Packet]:
        role, project = self._group.role, self._project
        if role == "zc_call":
            return [
                packets.OtherUserData(
                    Q_DIR=self._direction, NID_XUSER=project.zc_call_xuser, other_data=project.zc_call_data
                )
            ]
        if role.endswith("_execute"):
            return [self._transition(self._group)]
        if role.endswith("_announce"):
            execution = next(
                group for group in self._layout.groups if group.role == role.replace("announce", "execute")
            )
            return [self._transition(execution), self._linking([execution])]
        later = [
            g for g in self._layout.groups if DIRECTION_OF_ROLE[g.role] == TO_SUBURB and self._ahead(g.position) > 0
        ]
        links = [self._linking(sorted(later, key=lambda group: -group.position))] if later else []
        restrictions = [self._restrictions()] if role == "metro_exit" else []
        return [*links, self._gradients(), self._speeds(), self._sections(), *restrictions]

    def _transition(self, execution: Group) -> Packet:
        target = self._project.NID_STM_CBTC if self._way == TO_METRO else _NID_STM_CTCS2
        level = packets.AnnouncedLevel(
            M_LEVELTR=codes.Level.NATIONAL, NID_STM=target, L_ACKLEVELTR=self._project.L_ACKLEVELTR
        )
        return packets.LevelTransition(
            Q_DIR=self._direction, D_LEVELTR=round(self._ahead(execution.position)), first=level
        )

    def _linking(self, targets: Sequence[Group]) -> Packet:
        links, previous = [], self._group
        for target in targets:
            assert target.number and previous.number
            region, number = target.number
            moved = region != previous.number[0]
            link = packets.Link(
                D_LINK=round(self._ahead(target.position)) - round(self._ahead(previous.position)),
                Q_NEWCOUNTRY=int(moved),
                NID_C=region if moved else None,
                NID_BG=number,
                Q_LINKORIENTATION=int(target.nominal == self._way),
                Q_LINKREACTION=codes.Reaction.NONE,
                Q_LOCACC=self._project.Q_LOCACC,
            )
            links.append(link)
            previous = target
        return packets.Linking(Q_DIR=self._direction, first=links[0], more=links[1:])

    def _profile(self, stretches: Sequence[Stretch], key: str) -> tuple[list[tuple[int, float]], int]:
        """From the group to the last track section: each step's increment and value, then the increment to the end."""
        end = min(self._project.sections[0].start, self._layout.SF)
        if not stretches or stretches[0].start > end or stretches[-1].end < self._group.position:
            where = f"{end:.10g} - {self._group.position:.10g} m"
            _refuse(key, f"the telegrams need them for all of {where}", f"报文需要 {where} 全程的数据")
        inside = [
            stretch for stretch in reversed(stretches) if stretch.start < self._group.position and stretch.end > end
        ]
        edges = [0, *(round(max(self._ahead(stretch.end), 0)) for stretch in inside), round(self._ahead(end))]
        return [(edges[i + 1] - edges[i], stretch.value) for i, stretch in enumerate(inside)], edges[-1] - edges[-2]

    def _gradients(self) -> Packet:
        steps, last = self._profile(self._layout.gradients, "gradients")
        slopes = [(distance, floor(value * self._way)) for distance, value in steps]
        entries = [
            packets.Gradient(D_GRADIENT=distance, Q_GDIR=int(slope > 0), G_A=abs(slope)) for distance, slope in slopes
        ]
        entries.append(packets.Gradient(D_GRADIENT=last, Q_GDIR=0, G_A=END_OF_GRADIENTS))
        return packets.GradientProfile(Q_DIR=self._direction, first=entries[0], more=entries[1:])

    def _speeds(self) -> Packet:
        steps, last = self._profile(self._layout.speeds, "speeds")
        entries = [packets.Speed(D_STATIC=distance, V_STATIC=int(value // 5)) for distance, value in steps]
        entries.append(packets.Speed(D_STATIC=last, V_STATIC=END_OF_SPEEDS))
        return packets.SpeedProfile(Q_DIR=self._direction, first=entries[0], more=entries[1:])

    def _sections(self) -> Packet:
        ahead = [section for section in reversed(self._project.sections) if section.end <= self._group.position]
        if not ahead:
            where = f"{self._group.position:.10g} m"
            _refuse(
                "telegrams.sections",
                f"none starts beyond the {self._group.role} group at {where}",
                f"{where} 处的应答器组前方没有轨道区段",
            )
        entries = [
            packets.TrackSection(
                NID_SIGNAL=signal, NID_FREQUENCY=carrier, L_SECTION=round(self._ahead(start)) - round(self._ahead(end))
            )
            for start, end, carrier, signal in ahead
        ]
        content = packets.TrackSections(D_SIGNAL=round(self._ahead(ahead[0].end)), first=entries[0], more=entries[1:])
        return packets.Ctcs1(Q_DIR=self._direction, content=content)

    def _restrictions(self) -> Packet:
        orders = [
            Restriction(floor(self._ahead(order.end)), ceil(self._ahead(order.start)), order.speed)
            for order in self._layout.restrictions
            if "TCC" in order.sent_to
        ]
        area_end = self._ahead(self._project.tsr_area_end)
        plan = plan_tsr(TsrRequest(route="main", area_end=area_end, restrictions=orders, Q_DIR=self._direction))
        self.findings += plan.findings
        return tsr_packet(plan)


def _spread(group: Group, content: list[Packet]) -> list[Telegram]:
    """Each packet goes into the first balise with room for it, or else into the last."""
    assert group.number
    region, number = group.number
    telegrams = [
        Telegram(N_PIG=position, N_TOTAL=group.balises - 1, NID_C=region, NID_BG=number, packets=[])
        for position in range(group.balises)
    ]
    for packet in content:
        roomy = (t for t in telegrams if not budget.budget_of(t.replace(packets=[*t.packets, packet]), "ctcs").excess)
        next(roomy, telegrams[-1]).packets.append(packet)
    return telegrams


def _heading(group: Group) -> str:
    return f"{group.role} @ {group.position:.10g} m"


def write_telegrams(layout: Layout, project: Project) -> Iterator[Written]:
    """For a layout that passes the rules."""
    if not project.sections:
        _refuse("telegrams.sections", "the line data needs the track sections", "线路数据需要轨道区段")
    for group in sorted(layout.groups, key=lambda group: group.position):
        writer = _Writer(layout, project, group)
        try:
            for draft in _spread(group, writer.packets()):
                telegram, merges = merge_to_fit(draft, project.merged_carrier)
                findings = writer.findings * (telegram.N_PIG == 0) + merges
                user, sizes = budget.write(telegram, "ctcs"), budget.budget_of(telegram, "ctcs")
                yield Written(names.balise_name(telegram, "ctcs"), group, user, sizes, findings)
        except EncodeError as error:
            en, zh = error.text.at(_heading(group))
            raise EncodeError(error.finding._replace(message=en, message_zh=zh)) from None


def save_telegrams(written: list[Written], folder: Path, source: str, lang: Language) -> None:
    """A TOML file for each. Nothing is saved if that would replace a file which someone wrote or edited."""
    texts = {}
    for item in written:
        lines = describe(decode(item.user, dialect="ctcs"), "ctcs", lang)
        texts[folder / f"{item.name}.toml"] = "\n".join([f"# {_heading(item.group)}", *lines, ""])
    for path, text in texts.items():
        refuse_input(path, [source])
        refuse_held(path)
        if path.exists() and not any(is_untouched(path, text, seal) for seal in _SEAL):
            raise InputError(_NOT_OURS.at(path))
    for path, text in texts.items():
        with text_output(path) as target:
            target.write(sealed(text, _SEAL.say(lang)))
