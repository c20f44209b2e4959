"""The states that a maintenance frame reports, which of them are faults, and what has changed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from railgram.analysis.links.events import News, StateChange
from railgram.protocols.mss import monitor, terms, vobc, wayside
from railgram.protocols.mss.family import ALARM_LISTS
from railgram.schema import Code, Message
from railgram.schema.layout import Layouts
from railgram.schema.steps import Number, Repeat
from railgram.schema.summaries import Audience, bit_kind, value_meaning
from railgram.schema.wording import raw_text
from railgram.support.findings import Text

Audiences = tuple[Audience, Audience]
"""English and Chinese."""

_UNLISTED = (
    *("zc_id", "next_zc_id", "next_zc_link", "ats_id", "next_ats_id", "next_ats_link", "ci_id", "ci_link"),
    *("traction_cut", "traction_cut_causes", "service_brake", "service_brake_causes"),
)
"""Of a train. They change as a matter of course, so they are evidence but no news."""
_FAULT_BITS = ("atp_faults", "atp_self_test", "device_faults", "ato_faults", "ato_operation_faults")
_STATES: dict[type[Message], tuple[str, ...]] = {
    vobc.Report: (
        *("highest_mode", "control_level", "driving_mode", "active_cab", "zc_link", "ats_link", *_FAULT_BITS),
        *("emergency_brake", "emergency_brake_causes", "position_lost", "position_lost_causes", "brake_fault"),
        *("head_tail_fault", "tms_fault", "map_version", "atp_version", "ato_version", "mmi_version", *_UNLISTED),
    ),
    wayside.ZcStatus: ("device_state", "redundancy_state", "dsu_link", "ats_link", "software_version"),
    wayside.CiLink: ("ci_link",),
    wayside.NeighbourLink: ("neighbour_link",),
    wayside.AxleSection: ("section_state",),
    wayside.ZcTrain: ("train_link",),
    wayside.DsuStatus: ("device_state", "redundancy_state", "software_version", "vote_a", "vote_b"),
    wayside.AtsAlarm: ("alarm_parameter",),
    wayside.Version: ("device_version",),
    wayside.PowerStatus: ("breaker_state", "alarm"),
    wayside.PowerModule: ("module_alarm",),
    wayside.Ups: ("alarm",),
    wayside.Leu: ("leu_state", "software_version"),
    monitor.MonitorAlarm: ("alarm_state",),
    monitor.MonitorVersion: ("device_version",),
    monitor.SwitchCurrent: ("movement",),
    monitor.CableInsulation: ("insulation",),
}


class _Naming(NamedTuple):
    fields: tuple[str, ...]
    words: Text


def _named(en: str, zh: str, *fields: str) -> _Naming:
    return _Naming(fields, Text(en, zh))


_ITEMS: dict[type[Message], _Naming] = {
    wayside.CiLink: _named("CI {}", "CI {}", "ci_id"),
    wayside.NeighbourLink: _named("ZC {}", "ZC {}", "neighbour_id"),
    wayside.AxleSection: _named("section {}", "区段{}", "section_id"),
    wayside.ZcTrain: _named("train {}", "列车{}", "train_id"),
    wayside.AtsAlarm: _named("device {} alarm type {}", "设备{} 报警类型{}", "device_id", "alarm_type"),
    wayside.Version: _named("device {}", "设备{}", "device_id"),
    wayside.ModuleType: _named("module type {}", "模块类型{}", "module_type"),
    wayside.PowerModule: _named("module {}", "模块{}", "module_id"),
    wayside.Ups: _named("UPS {}", "UPS {}", "ups_id"),
    wayside.Leu: _named("LEU {}", "LEU {}", "leu_id"),
    monitor.MonitorAlarm: _named("device {}", "设备{}", "device_id"),
    monitor.MonitorVersion: _named("device {}", "设备{}", "device_id"),
    monitor.SwitchCurrent: _named("switch {}", "道岔{}", "device_id"),
    monitor.CableInsulation: _named("cable {}", "电缆{}", "device_id"),
    vobc.VobcFrame: _named("cab {}", "{}端", "cab"),
}
REPORTING = frozenset(
    {
        *(vobc.VobcFrame, wayside.ZcStatus, wayside.DsuStatus, wayside.AtsAlarms, wayside.AtsVersions),
        *(wayside.CiVersions, wayside.PowerStatus, wayside.UpsStatus, wayside.LeuStatus, monitor.MonitorAlarms),
        *(monitor.MonitorVersions, monitor.SwitchCurrent, monitor.CableInsulation),
    }
)
_IN_PARTS = (wayside.AtsAlarms, monitor.MonitorAlarms)
_ONE_ITEM_EACH = (monitor.SwitchCurrent, monitor.CableInsulation)
_NEARLY_FULL_BYTES = 900
_POOR_INSULATION = 5.0
_EQUIPMENT_FAULTS: dict[type[Code], tuple[Code, ...]] = {
    terms.Health: (terms.Health.FAULTY,),
    terms.Redundancy: (
        *(terms.Redundancy.SYSTEM_1_FAILED, terms.Redundancy.SYSTEM_2_FAILED, terms.Redundancy.BOTH_FAILED),
    ),
    terms.Vote: (terms.Vote.DISAGREE,),
    terms.LeuState: (terms.LeuState.FAULTY,),
}
_FAULTS: dict[type[Code], tuple[Code, ...]] = _EQUIPMENT_FAULTS | {
    terms.LinkState: (terms.LinkState.FAULTY,),
    terms.SectionState: (terms.SectionState.ARB,),
    terms.Alarm: (terms.Alarm.ALARM,),
    terms.AlarmState: (terms.AlarmState.FAULTY,),
    terms.Movement: (terms.Movement.NORMAL_TO_FAULT, terms.Movement.REVERSE_TO_FAULT),
    terms.Flag: (terms.Flag.YES,),
    terms.Fault: (terms.Fault.FAULTY,),
    terms.TrainLink: (terms.TrainLink.FAULTY,),
}


def is_watched(kind: type[Message], name: str) -> bool:
    return name in _STATES.get(kind, ()) or (kind in _ITEMS and name in _ITEMS[kind].fields)


class _Subject(NamedTuple):
    """One state: a field of a record, or one item of a list of numbers."""

    items: tuple[tuple[type[Message], tuple[int, ...]], ...]
    holder: type[Message]
    name: str
    place: int | None


class _State(NamedTuple):
    step: Number
    value: int

    @property
    def is_fault(self) -> bool:
        step, value = self
        if step.name == "insulation":
            return step.quantity(value) < _POOR_INSULATION
        if step.codes:
            return value in _FAULTS.get(step.codes, ())
        return step.name == "alarm_parameter" or (step.name in _FAULT_BITS and value != 0)


States = dict[_Subject, _State]


def _states(
    layouts: Layouts, record: Message, items: tuple[tuple[type[Message], tuple[int, ...]], ...] = ()
) -> Iterator[tuple[_Subject, _State]]:
    kind = type(record)
    if kind in _ITEMS:
        items = (*items, (kind, tuple(getattr(record, name) for name in _ITEMS[kind].fields)))
    for name, step in layouts.layout(kind).fields.items():
        value = getattr(record, name)
        if isinstance(step, Repeat) and not isinstance(step.item, Number):
            yield from (state for item in value for state in _states(layouts, item, items))
        elif name in _STATES.get(kind, ()) and isinstance(step, Repeat) and isinstance(step.item, Number):
            yield from ((_Subject(items, kind, name, n), _State(step.item, item)) for n, item in enumerate(value))
        elif name in _STATES.get(kind, ()) and isinstance(step, Number):
            yield _Subject(items, kind, name, None), _State(step, value)


@dataclass(slots=True)
class Known:
    """What one sender last said in frames of one type."""

    states: States | None = None
    number: int | None = None
    _parts: States = field(default_factory=dict)
    _faulty: set[_Subject] = field(default_factory=set)
    _comes_in_parts: bool = False

    def take(self, layouts: Layouts, frame: Message, size: int, audiences: Audiences) -> list[StateChange] | None:
        """The news in a frame; None if it changes nothing at all."""
        before, said, number = self.states, dict(_states(layouts, frame)), getattr(frame, "sequence", None)
        if isinstance(frame, _ONE_ITEM_EACH) or (isinstance(frame, vobc.VobcFrame) and not said):
            said = (before or {}) | said
        elif isinstance(frame, _IN_PARTS):
            said = self._with_other_parts(said, number == self.number, size)
        self.states, self.number = said, number
        if before is not None and _values(before) == _values(said):
            return None
        pairs = ((subject, (before or {}).get(subject), said.get(subject)) for subject in (before or {}) | said)
        return [_worded(layouts, *pair, news, audiences) for pair in pairs if (news := self._news(*pair))]

    def _news(self, subject: _Subject, old: _State | None, new: _State | None) -> News | None:
        if (subject.holder is vobc.Report and subject.name in _UNLISTED) or (old and new and old.value == new.value):
            return None
        if new and new.is_fault:
            if old is None and new.step.codes is terms.TrainLink:
                return None  # It may simply not have connected yet.
            self._faulty.add(subject)
            return "fault"
        if subject in self._faulty:
            self._faulty.remove(subject)
            return "recovery"
        return "state" if old and new and subject.holder not in _ONE_ITEM_EACH else None

    def _with_other_parts(self, said: States, same_cycle: bool, size: int) -> States:
        """A list of alarms may come in several frames with one number, so an alarm is gone only if all lack it."""
        self._comes_in_parts |= (same_cycle and said != self._parts) or size > _NEARLY_FULL_BYTES
        standing = (self.states or {}) if same_cycle else self._parts
        self._parts = self._parts | said if same_cycle else said
        return standing | said if self._comes_in_parts else said


def _values(states: States) -> dict[_Subject, int]:
    return {subject: state.value for subject, state in states.items()}


def _worded(
    layouts: Layouts,
    subject: _Subject,
    old: _State | None,
    new: _State | None,
    news: News,
    audiences: Audiences,
) -> StateChange:
    step = next(state.step for state in (new, old) if state)

    def said(state: _State | None) -> Text | None:
        if state and step.flags and not state.value:
            return Text("none", "无")
        return state and Text(*(value_meaning(step, state.value, v) or raw_text(step, state.value) for v in audiences))

    what = Text(*(_subject_text(layouts, subject, step, audience) for audience in audiences))
    return StateChange(subject.name, what, said(old), said(new), news, step.codes in _EQUIPMENT_FAULTS)


def _subject_text(layouts: Layouts, subject: _Subject, step: Number, audience: Audience) -> str:
    words = []
    for kind, numbers in subject.items:
        naming = _ITEMS[kind]
        first = layouts.layout(kind).fields[naming.fields[0]]
        name = audience.name(first.kind, numbers[0]) if isinstance(first, Number) and first.kind else None
        shown = naming.words.say(audience.lang).format(name or audience.identify("", numbers[0]), *numbers[1:])
        words.append(name if name and len(numbers) == 1 else shown)
    label = audience.say(subject.name, step.zh)
    if subject.place is not None:
        is_alarm = step.codes is terms.Alarm
        name = audience.name(bit_kind(ALARM_LISTS[subject.holder]), subject.place) if is_alarm else None
        label = name or f"{label}[{subject.place}]"
    return " ".join([*words, label])
