"""Why a ZC cut an authority. No field says so, so each root needs something of its own just before the cut."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property, partial

from railgram.analysis.line import yard
from railgram.analysis.line.authority import Move, dropped
from railgram.analysis.line.devices import TOGETHER_S, Device, end_name
from railgram.analysis.line.history import Said
from railgram.analysis.line.track import distance, sections_on
from railgram.analysis.line.trains import front_of, rear_of
from railgram.analysis.line.yard import Kind, Turn
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.rules.catalogue import Clock
from railgram.analysis.rules.causes.case import LAG_S, Case
from railgram.analysis.rules.causes.evidence import Origin, Root, Step, identify
from railgram.analysis.rules.causes.link_loss import fell_silent
from railgram.analysis.rules.causes.reports import CI_LOST, lost_interlocking
from railgram.protocols.cbtc.codes import Integrity, SignalState, SwitchPosition, SwitchState, WheelDirection
from railgram.protocols.cbtc.vobc_ci import CiControl, CiStatus, DoorCommand
from railgram.protocols.cbtc.zc_vobc import TrainPosition
from railgram.support.findings import Text

_BEFORE_S, _LISTED_BEFORE_S = 3.0, 2.5
"""A ZC acts on the yard within a cycle of the CI and one of its own. It may first tell the train for a cycle."""
_LONGEST_TIMEOUT_S = 12.0
_DOORS_OPEN_S, _ARRIVAL_S = 5.0, 10.0
"""Platform doors open within so long of a command, and of a train's arrival."""
_CLOSE_BEHIND_CM = 30_000
_POSITIONS: dict[int, int] = {SwitchState.NORMAL: SwitchPosition.NORMAL, SwitchState.REVERSE: SwitchPosition.REVERSE}

_TURNED: dict[Kind, Text] = {
    "switch": Text("{object} lost detection", "{object}失去表示"),
    "psd": Text("{object} opened", "{object}打开"),
    "esb": Text("{object} was pressed", "{object}被按下"),
    "signal": Text("{object} closed", "{object}关闭"),
}
_NAMES: dict[Kind, tuple[Text, Text]] = {
    "switch": (Text("switch {id}", "道岔{id}"), Text("a switch", "某道岔")),
    "psd": (Text("platform door {id}", "站台门{id}"), Text("a platform door", "某站台门")),
    "esb": (Text("emergency stop button {id}", "紧急关闭按钮{id}"), Text("an emergency stop button", "某紧急关闭按钮")),
    "signal": (Text("signal {id}", "信号机{id}"), Text("a signal", "某信号机")),
}
_TOLD = Text("{sender} told {receiver} that {what}", "{sender}告知{receiver}：{what}")
_LISTED = Text("{told} (number {place} in its list)", "{told}（其列表中的第{place}个）")
_NEAREST = Text(
    "{object} is the nearest of its kind that dropped out of the authority",
    "{object}是从移动授权中消失的最近的同类对象",
)
_AT_STOP = Text("its authority showed {object} closed", "移动授权显示{object}已关闭")
_NEIGHBOUR = Text(
    "{zc}, into whose area it reached, fell silent at {since}", "移动授权已延伸至其管辖区的{zc}于 {since} 静默"
)
_AHEAD = Text("{train}, the train ahead, {trouble}", "前方的{train}{trouble}")
_BEHIND_IT = Text(
    "the authority ended behind {train}, whose rear was at {rear}", "移动授权终点位于{train}之后，其车尾在 {rear}"
)
_FELL_SILENT = Text("fell silent at {since}", "于 {since} 失去通信")
_LEFT = Text("lost its connection to {zc}", "与{zc}的连接断开")
_UNLOCATED = Text("lost its position", "丢失定位")
_PARTED = Text("lost its integrity", "失去完整性")
_BACKS = Text("moved backwards", "向后移动")


def object_name(kind: Kind, number: int | None) -> Text:
    return _NAMES[kind][1] if number is None else _NAMES[kind][0].filled(id=identify(number))


def turn_summary(kind: Kind, number: int | None) -> Text:
    return _TURNED[kind].filled(object=object_name(kind, number))


def turn_step(turn: Turn) -> Step:
    ends = {"sender": end_name(turn.link, SOURCE), "receiver": end_name(turn.link, DESTINATION)}
    told = _TOLD.filled(**ends, what=turn_summary(turn.kind, turn.id))
    is_listed = turn.id is None and turn.link.roles in (("CI", "CI"), ("ZC", "ZC"))
    return Step(turn.at, _LISTED.filled(told=told, place=turn.place + 1) if is_listed else told)


def commanded_doors(case: Case, time: float) -> set[int]:
    """The platform doors that any train had just told a CI to open."""
    links = [link for ci in case.line.devices.all() if ci.role == "CI" for link in ci.receives_from("VOBC")]
    recent = [link for link in links if link.last >= time - _DOORS_OPEN_S]
    controls = (each.what for each in case.history.between(time - _DOORS_OPEN_S, time).messages(recent, CiControl))
    doors = (door for each in controls for door in ((each.NID_PSD_1, each.NC_PSD_1), (each.NID_PSD_2, each.NC_PSD_2)))
    return {psd for psd, command in doors if command == DoorCommand.OPEN}


def origin_of(case: Case, cut: Said[Move]) -> Origin | None:
    """A failure that explains others comes first. Two that are as likely as each other give no root."""
    roots = _Roots(case, cut)
    reported = partial(lost_interlocking, case, cut.time)
    for tier in (roots.of_the_zc, roots.named, roots.of_the_train_ahead, roots.listed, reported, roots.signals):
        if found := {origin.root: origin for origin in reversed(list(tier()))}:
            return found.popitem()[1] if len(found) == 1 else None
    return None


class _Roots:
    def __init__(self, case: Case, cut: Said[Move]) -> None:
        self._case, self._line, self._time = case, case.line, cut.time
        self._at, self._old, self._new = cut.at, cut.what.old, cut.what.new
        self._recent = case.history.between(cut.time - _BEFORE_S - LAG_S, cut.time + LAG_S)
        self._dropped: dict[Kind, list[int]] = {
            "switch": dropped(self._old.switches, self._new.switches),
            "psd": dropped(self._old.psds, self._new.psds),
            "esb": dropped(self._old.esbs, self._new.esbs),
        }

    @cached_property
    def _neighbour(self) -> Device | None:
        """The ZC into whose area the authority reached."""
        named = [each.what.next_zc_id for each in self._case.controls if self._time - LAG_S <= each.time < self._time]
        return self._line.devices.find("ZC", named[-1]) if named and named[-1] else None

    @cached_property
    def _wayside_links(self) -> list[Link]:
        """Those that tell of the yard in which the train ran."""
        zcs = [zc for zc in (self._case.zc, self._neighbour) if zc]
        heard = [link for link in self._case.train.receives_from("CI") if link.last >= self._recent.since]
        cis = [self._line.devices.at(link, SOURCE) for link in heard] or self._line.devices.all()
        links = [link for ci in cis if ci.role == "CI" for link in ci.sends_to("CI") + ci.receives_from("CI")]
        return list(dict.fromkeys(links + [link for zc in zcs for link in zc.sends_to("ZC")]))

    def _turns(self, links: list[Link]) -> list[Turn]:
        found = yard.turns(self._recent, links)
        timely = (turn for turn in found if turn.after < self._time and turn.at.time >= self._time - _BEFORE_S)
        return [turn for turn in timely if turn.until > self._time - LAG_S]

    @cached_property
    def _own_turns(self) -> list[Turn]:
        """What the train itself was told."""
        return self._turns([*filter(None, [self._case.zc_link]), *self._case.train.receives_from("CI")])

    @cached_property
    def _wayside_turns(self) -> list[Turn]:
        return [turn for turn in self._turns(self._wayside_links) if turn.at.time >= self._time - _LISTED_BEFORE_S]

    def of_the_zc(self) -> Iterator[Origin]:
        """It lost its interlocking or its neighbour (DBJ50/T-432-2022 12.4.5-10 and -18)."""
        links = [link for link in self._wayside_links if link.roles == ("ZC", "ZC")]
        for turn in yard.turns(self._recent.between(self._time - _LONGEST_TIMEOUT_S, self._time + LAG_S), links):
            if turn.kind == "ci" and turn.after < self._time + LAG_S / 2 and self._time < turn.until:
                summary = CI_LOST.filled(zc=end_name(turn.link, SOURCE))
                yield Origin(Root("ci_lost"), summary, [Step(turn.at, summary)])
        zc, neighbour = self._case.zc, self._neighbour
        for link in zc.receives_from("ZC") if zc and neighbour else ():
            silence = self._line.devices.silence_over(link, self._time - LAG_S - 0.5, self._time)
            if not (silence and neighbour and link in neighbour.sends):
                continue
            if silence.since >= self._time - _LONGEST_TIMEOUT_S and fell_silent(
                self._line, neighbour, silence.since, self._time
            ):
                summary = _NEIGHBOUR.filled(zc=neighbour.name, since=Clock(silence.since))
                yield Origin(Root("zc_down", neighbour.id), summary, [Step(silence.last_valid, summary, True)], [link])

    def named(self) -> Iterator[Origin]:
        """A door or a button of the old authority, whose state the train was told with its id."""
        for turn in self._own_turns:
            listed = {"psd": self._old.psds, "esb": self._old.esbs}.get(turn.kind, {})
            if turn.id in listed and (turn.id in self._dropped[turn.kind] or turn.id == next(reversed(listed))):
                yield Origin(Root(turn.kind, turn.id), turn_summary(turn.kind, turn.id), [turn_step(turn)])

    def listed(self) -> Iterator[Origin]:
        """An object of the wayside's lists, which give no ids. One of its kind must have left the authority."""
        for kind, ids in self._dropped.items():
            turns = [turn for turn in self._wayside_turns if turn.kind == kind] if ids else []
            if kind == "switch":
                lay = [_POSITIONS.get(self._old.switches[each]) for each in ids]
                turns = [turn for turn in turns if turn.was in lay]
                ids = ids if any(turn.was == lay[0] for turn in turns) else []
            elif turns and not self._may_be_among(turns, ids):
                turns = []
            # A platform may have two doors or two buttons, and then either could be meant.
            if kind != "switch" and len(ids) > max(len(self._dropped["esb" if kind == "psd" else "psd"]), 1):
                ids = []
            if turns:
                number, steps = ids[0] if ids else None, [turn_step(turns[0])]
                if number is not None:
                    which = _NEAREST.filled(object=object_name(kind, number))
                    steps.append(Step(self._at, which, inferred=True))
                yield Origin(Root(kind, number), turn_summary(kind, number), steps)

    def _may_be_among(self, turns: list[Turn], ids: list[int]) -> bool:
        """Whether more doors or buttons turned than are known to have done so at other platforms."""
        kind, first, last = turns[0].kind, turns[0].after, turns[-1].at.time
        trains = (each for each in self._line.devices.all() if each.role == "VOBC" and each is not self._case.train)
        links = [link for train in trains for link in train.receives_from("ZC") + train.receives_from("CI")]
        told = yard.turns(self._recent, (link for link in links if link.last >= first))
        near = (each for each in told if each.kind == kind and each.at.time > first and each.after < last + LAG_S / 2)
        elsewhere = len({each.id for each in near}.difference(ids))
        turned = max(Counter(turn.link for turn in turns).values())
        if kind == "psd" and (turned <= self._doors_in_use(last, ids) or self._is_told_closed(ids[0])):
            return False
        return turned > elsewhere

    def _is_told_closed(self, psd: int) -> bool:
        """Whether the CI told the train so, at a time when it must have known better."""
        history = self._recent.between(self._time, self._time + LAG_S)
        statuses = history.messages(self._case.train.receives_from("CI"), CiStatus)
        states = [state for each in statuses for state in yard.states(each.what) if state[:2] == ("psd", psd)]
        return bool(states) and not any(state.restrictive for state in states)

    def _doors_in_use(self, time: float, ids: list[int]) -> int:
        """At how many other platforms doors were opening for a train that had stopped."""
        arrivals = (each for train in self._line.trains.values() for each in train.arrivals)
        if any(device.sends_to("CI") for device in self._line.devices.all() if device.role == "VOBC"):
            return len(commanded_doors(self._case, time) - set(ids))
        return sum(time - _ARRIVAL_S <= each <= time for each in arrivals)

    def signals(self) -> Iterator[Origin]:
        """A signal also closes for all the other roots, and behind every train, so it comes last."""
        own = [turn for turn in self._own_turns if turn.kind == "signal"]
        upwards = self._old.upwards
        facing = [turn for turn in own if turn.id is not None] or [t for t in own if t.place % 2 != upwards]
        entered = [turn for turn in self._wayside_turns if turn.kind == "section"]
        listed = [
            turn
            for turn in self._wayside_turns
            if turn.kind == "signal"
            and not any(each.link is turn.link and turn.after <= each.at.time <= turn.at.time for each in entered)
        ]
        if not facing and (named := self._signal_at_stop()):
            number, step = named
            yield Origin(Root("signal", number), turn_summary("signal", number), [*map(turn_step, listed[:1]), step])
            return
        for turn in facing or ([] if self._in_trouble else listed):
            yield Origin(Root("signal", turn.id), turn_summary("signal", turn.id), [turn_step(turn)])

    def _signal_at_stop(self) -> tuple[int, Step] | None:
        """One that the shortened authority is the first to name, and shows closed."""
        given = [each.what for each in self._case.controls if each.time <= self._time]
        if not (earlier := given[:-1]) or not (cut := given[-1]).signal_id or cut.signal_state != SignalState.STOP:
            return None
        if any((each.signal_id, each.signal_state) == (cut.signal_id, SignalState.STOP) for each in earlier):
            return None
        return cut.signal_id, Step(self._at, _AT_STOP.filled(object=object_name("signal", cut.signal_id)))

    def of_the_train_ahead(self) -> Iterator[Origin]:
        """DBJ50/T-432-2022 12.4.5-17 and -19."""
        for other, trouble, position in self._in_trouble:
            if behind := self._behind(other, position):
                summary = _AHEAD.filled(train=other.name, trouble=trouble.text)
                steps = sorted([behind, trouble._replace(text=summary)], key=lambda step: step.at)
                yield Origin(Root("train_ahead", other.id), summary, steps, other.sends_to("ZC"))

    @cached_property
    def _in_trouble(self) -> list[tuple[Device, Step, Said[TrainPosition]]]:
        """Each other train that a ZC must give more room, with why, and where it last was."""
        history, found = self._case.history.between(self._time - _LONGEST_TIMEOUT_S - TOGETHER_S, self._time), []
        for other in self._line.devices.all():
            links = [link for link in other.sends_to("ZC") if link.last >= history.since]
            if other is self._case.train or other.role != "VOBC" or not links:
                continue
            silent = self._silence(links)
            positions = (history if silent else self._recent).messages(links, TrainPosition)
            positions = [each for each in positions if each.time <= self._time]
            located = [each for each in positions if rear_of(each.what)]
            if (trouble := silent or _trouble(positions)) and located:
                found.append((other, trouble, located[-1]))
        return found

    def _silence(self, links: list[Link]) -> Step | None:
        """No ZC has heard the train for a while, or has it any longer."""
        devices, time = self._line.devices, self._time
        ended = []
        for link in links:
            both = [each for each in (link, link.reverse) if each]
            releases = (each for one in both for each in devices.releases(one) if time - _BEFORE_S <= each.time <= time)
            if silence := devices.silence_over(link, time - LAG_S - 0.5, time - LAG_S / 2):
                ended.append(Step(silence.last_valid, _FELL_SILENT.filled(since=Clock(silence.since)), inferred=True))
            elif released := next(releases, None):
                ended.append(Step(released.at, _LEFT.filled(zc=end_name(link, DESTINATION))))
            elif self._case.history.between(time - LAG_S, time).has_frames(link):
                return None
        return max(ended, default=None)

    def _behind(self, other: Device, said: Said[TrainPosition]) -> Step | None:
        """Whether the old authority ended just behind that train."""
        track, rear, end = self._line.track, rear_of(said.what), self._old.end
        upwards = self._old.heading(track)
        if rear is None:
            return None
        gap, sections = distance(track, end, rear, upwards), sections_on(track, end, rear, upwards)
        # The end of an authority lags behind a train that backs, by a cycle or two.
        if -_CLOSE_BEHIND_CM / 10 <= gap <= _CLOSE_BEHIND_CM if gap is not None else sections == 1:
            return Step(said.at, _BEHIND_IT.filled(train=other.name, rear=self._line.site.place(*rear)), inferred=True)
        return None


def _trouble(positions: list[Said[TrainPosition]]) -> Step | None:
    """What makes a ZC give a train more room, from the first report that shows it."""
    for at, _, report in positions:
        if front_of(report) is None:
            return Step(at, _UNLOCATED)
        if report.integrity == Integrity.LOST:
            return Step(at, _PARTED)
        if report.wheel_direction == WheelDirection.BACKWARD and report.speed:
            return Step(at, _BACKS)
    return None
