"""Switches, platform doors, buttons and signals: when one turned to the state that stops trains."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf
from typing import Literal, NamedTuple

from railgram.analysis.line.history import HOLE_S, History
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import Link
from railgram.protocols.cbtc import ci_ci, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codes import Button, PsdState, SignalState, SwitchPosition
from railgram.schema import Message

Kind = Literal["switch", "psd", "esb", "signal", "section", "ci"]
_PROCEED = (ci_ci.Aspect.GREEN, ci_ci.Aspect.YELLOW)
_NO_YARD_DATA = 0xFFFF


class State(NamedTuple):
    kind: Kind
    id: int | None
    """None in the wayside's lists, which name an object by its place alone."""
    place: int
    restrictive: bool
    value: int


class Turn(NamedTuple):
    """One object took a restrictive state, at some time after `after` and by `at`."""

    kind: Kind
    id: int | None
    place: int
    was: int
    after: float
    at: Moment
    link: Link
    until: float = inf
    """When it was first seen to have turned back."""


def turns(history: History, links: Iterable[Link]) -> list[Turn]:
    """An object that is restrictive when it is first listed has not been seen to turn."""
    found: list[Turn] = []
    for link in links:
        last: dict[tuple[Kind, int | None, int], tuple[float, State]] = {}
        lasting: dict[tuple[Kind, int | None, int], int] = {}
        for at, _, message in history.messages([link], Message):
            for state in states(message):
                after, before = last.get(key := state[:3], (at.time, state))
                last[key] = at.time, state
                if state.restrictive and not before.restrictive and at.time - after <= HOLE_S:
                    lasting[key] = len(found)
                    found.append(Turn(*key, before.value, after, at, link))
                elif not state.restrictive and (place := lasting.pop(key, None)) is not None:
                    found[place] = found[place]._replace(until=at.time)
    return sorted(found, key=lambda turn: turn.at)


def states(message: Message) -> Iterator[State]:
    """All that a message says of the yard."""
    match message:
        case zc_vobc.TrainControl():
            yield from (_named("psd", each.psd_id, each.psd_state, PsdState.OPEN) for each in message.psds)
            yield from (_named("esb", each.esb_id, each.esb_state, Button.PRESSED) for each in message.esbs)
            yield from _signal(message.signal_id, message.signal_state)
        case vobc_ci.CiStatus():
            doors = (message.NID_PSD_1, message.Q_PSD_1), (message.NID_PSD_2, message.Q_PSD_2)
            yield from (_named("psd", psd, state, vobc_ci.DoorReport.OPEN) for psd, state in doors if psd)
            yield from _signal(message.NID_SIGNAL, message.Q_SIGNAL_ASPECT)
            for place, aspect in enumerate((message.Q_SIGNAL_ASPECT_UP, message.Q_SIGNAL_ASPECT_DOWN)):
                # These are the signals of the section that the train names, so they are others in the next.
                if aspect in (SignalState.PROCEED, SignalState.STOP):
                    yield State("signal", None, 2 * message.NID_TRACK + place, aspect == SignalState.STOP, aspect)
        case zc_zc.SwitchStatus():
            yield from _listed("switch", message.switch_position, SwitchPosition.NEITHER)
        case zc_zc.YardDataAge():
            yield from _listed("ci", [message.yard_data_age_ms], _NO_YARD_DATA)
        case ci_ci.SwitchStatus():
            yield from _listed("switch", [each.switch_position for each in message.switches], SwitchPosition.NEITHER)
        case ci_ci.PsdStatus():
            yield from _listed("psd", [each.psd_state for each in message.psds], ci_ci.DoorState.OPEN)
        case ci_ci.EsbStatus():
            yield from _listed("esb", message.esb_state, ci_ci.ButtonState.PRESSED)
        case ci_ci.SignalStatus():
            aspects = (each.aspect for each in message.signals)
            known = ((place, aspect) for place, aspect in enumerate(aspects) if aspect != ci_ci.Aspect.DEFAULT)
            yield from (State("signal", None, place, aspect not in _PROCEED, aspect) for place, aspect in known)
        case ci_ci.PhysicalSectionStatus():
            occupancies = [each.occupancy for each in message.sections]
            yield from _listed("section", occupancies, ci_ci.PhysicalOccupancy.OCCUPIED)


def _named(kind: Kind, number: int, value: int, restrictive: int) -> State:
    return State(kind, number, 0, value == restrictive, value)


def _listed(kind: Kind, values: Iterable[int], restrictive: int) -> Iterator[State]:
    return (State(kind, None, place, value == restrictive, value) for place, value in enumerate(values))


def _signal(number: int | None, aspect: int | None) -> Iterator[State]:
    if number and aspect is not None and aspect != SignalState.DEFAULT:
        yield _named("signal", number, aspect, SignalState.STOP)
