"""What messages say of sessions, trains, authorities, doors and handovers, as values for the engine."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar, cast

from railgram.analysis.changes.cbtc.trains import Trains, is_overspeed
from railgram.analysis.changes.cbtc.vocabulary import TRAIN_FIELDS, device
from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.model import Change, Key, Value
from railgram.analysis.changes.pairs import Pair, Seen
from railgram.analysis.line.authority import Authority, AuthorityEnd
from railgram.analysis.line.track import LearntTrack, MappedTrack, Point, distance
from railgram.captures.site import Site
from railgram.protocols.cbtc import ats_vobc, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codes import BrakeCommand, BrakeState, Button, Integrity, PsdState
from railgram.protocols.cbtc.vobc_ci import DoorCommand, DoorReport
from railgram.protocols.cbtc.zc_zc import HandoverState
from railgram.schema import Message

M = TypeVar("M", bound=Message)

_ONE_CUT_S = 2.0
_MAX_PER_LINK = 256

_NEWS: set[tuple[str, Value]] = {
    *(("train_says", word) for word in ("register", "deregister")),
    *(("peer_says", word) for word in ("registered", "refused", "deregistered", "leave")),
    *(("handover_state", state) for state in HandoverState if state != HandoverState.IDLE),
    ("emergency_brake_state", BrakeState.APPLIED),
    ("integrity", Integrity.LOST),
    ("brake", BrakeCommand.BRAKE),
    ("command", DoorCommand.OPEN),
    ("state", DoorReport.OPEN),
}


def is_news(name: str, value: Value) -> bool:
    """Whether a value is worth telling even when it is the first one seen."""
    return (name, value) in _NEWS or (name == "pressed_esb" and value is not None)


@dataclass(slots=True)
class _Memory:
    """What is kept for one pair."""

    authority: AuthorityEnd
    last_cut: float = float("-inf")
    streams: dict[tuple[str, Key], None] = field(default_factory=dict)
    handed_over: dict[tuple[str, int], int] = field(default_factory=dict)


class States:
    def __init__(self, engine: Engine, site: Site) -> None:
        self.engine, self.site, self.trains = engine, site, Trains(engine)
        self.track = MappedTrack(site.map) if site.map else LearntTrack()
        self._memories: dict[Pair, _Memory] = {}

    def read(self, seen: Seen, message: Message) -> None:
        if not self.site.map and isinstance(self.track, MappedTrack):  # Live input has shown that it does not fit.
            self.track = LearntTrack()
            for memory in self._memories.values():
                memory.authority = AuthorityEnd(self.track)
        if reading := READINGS.get(type(message)):
            reading.read(self, seen, message)

    def end(self, pair: Pair, time: float) -> None:
        self.trains.end(pair)
        if memory := self._memories.pop(pair, None):
            for data_class, key in memory.streams:
                self.engine.lapse(time, data_class, key)

    def memory(self, seen: Seen) -> _Memory:
        pair = seen.side.pair
        return self._memories.get(pair) or self._memories.setdefault(pair, _Memory(AuthorityEnd(self.track)))

    def set(self, seen: Seen, data_class: str, key: Key, values: Mapping[str, Value], **details: Value) -> None:
        changes = self.engine.differences(seen.time, data_class, key, values.items(), seen.place)
        for change in changes:
            change.details = details
        self.engine.add(changes)

    def set_on_link(
        self, seen: Seen, data_class: str, values: Mapping[str, Value], about: Key = (), **details: Value
    ) -> None:
        """These values end with the link."""
        streams, key = self.memory(seen).streams, (*seen.side.pair.key, *about)
        if len(streams) < _MAX_PER_LINK:
            streams[data_class, key] = None
        self.set(seen, data_class, key, values, **details)

    def says(self, seen: Seen, word: str, reason: Value = None) -> None:
        self.set_on_link(seen, "session", {"train_says" if seen.side.is_own else "peer_says": word}, reason=reason)


class Reading(NamedTuple):
    read: Callable[[States, Seen, Message], None]
    fields: Collection[str]
    """It is called only when one of these has changed. Other fields may only give details."""


READINGS: dict[type[Message], Reading] = {}


def _reads(kind: type[M], *fields: str) -> Callable[[Callable[[States, Seen, M], None]], None]:
    def register(read: Callable[[States, Seen, M], None]) -> None:
        READINGS[kind] = Reading(cast("Callable[[States, Seen, Message], None]", read), fields)

    return register


def _means(kind: type[Message], word: str) -> None:
    READINGS[kind] = Reading(lambda states, seen, _: states.says(seen, word), ())


_means(vobc_ci.VobcHeartbeat, "running")
_means(vobc_ci.CiHeartbeat, "serving")
_means(vobc_ci.DeregistrationRequest, "deregister")
_means(vobc_ci.DeregistrationReply, "deregistered")


@_reads(zc_vobc.RegistrationRequest, "request")
def _request(states: States, seen: Seen, message: zc_vobc.RegistrationRequest) -> None:
    states.says(seen, message.request.name.lower(), message.deregistration_reason)


@_reads(zc_vobc.RegistrationResponse, "response")
def _response(states: States, seen: Seen, message: zc_vobc.RegistrationResponse) -> None:
    if message.response == zc_vobc.Response.REGISTERED:
        states.memory(seen).authority = AuthorityEnd(states.track)
    states.says(seen, message.response.name.lower(), message.failure_reason)


@_reads(zc_vobc.ZcDeregistration)
def _expulsion(states: States, seen: Seen, message: zc_vobc.ZcDeregistration) -> None:
    states.says(seen, "leave", message.deregistration_reason)


@_reads(
    zc_vobc.TrainControl,
    *("emergency_brake_command", "esb_state", "psd_state"),
    *("ma_direction", "ma_start_section", "protection_section", "protection_offset"),
)
def _authority(states: States, seen: Seen, message: zc_vobc.TrainControl) -> None:
    states.says(seen, "authority")
    pressed = next((esb.esb_id for esb in message.esbs if esb.esb_state == Button.PRESSED), None)
    opened = next((psd.psd_id for psd in message.psds if psd.psd_state == PsdState.OPEN), None)
    values = {"brake": message.emergency_brake_command, "pressed_esb": pressed, "open_psd": opened}
    states.set_on_link(seen, "authority", values)
    memory = states.memory(seen)
    before, given = memory.authority.last, Authority.of(message)
    if before and given and before.upwards == given.upwards:
        states.track.learn_step(before.start_section, given.start_section, given.upwards)
    move = given and memory.authority.update(given)
    if move and move.is_cut and seen.time - memory.last_cut > _ONE_CUT_S:
        memory.last_cut = seen.time
        old, new = (f"{end.section}+{end.offset}" for end in (move.old.end, move.new.end))
        change = Change(seen.time, "", "authority", seen.side.pair.key, "end", old, new, seen.place)
        start = Point(message.ma_start_section, message.ma_start_offset)
        ahead = distance(states.track, start, move.new.end, move.new.upwards) if states.site.map else None
        change.details = {"remark": None, "ahead": None if ahead is None else round(ahead / 100)}
        states.engine.add([change])


@_reads(zc_vobc.SpecialControl, "emergency_brake_command")
def _special_control(states: States, seen: Seen, message: zc_vobc.SpecialControl) -> None:
    states.says(seen, "special_control", message.special_reason)
    states.set_on_link(seen, "authority", {"brake": message.emergency_brake_command})


def _train_of(seen: Seen) -> Value:
    return seen.side.pair.key[0][1]


def _zc(number: int) -> str | None:
    return device("ZC", number) if number else None


@_reads(zc_vobc.TrainPosition, *TRAIN_FIELDS, "controlling_zc_id")
def _position(states: States, seen: Seen, message: zc_vobc.TrainPosition) -> None:
    states.says(seen, "running")
    states.trains.report(seen, _train_of(seen), message, "controlling_zc", _zc(message.controlling_zc_id))


@_reads(zc_zc.HandoverTrains, *TRAIN_FIELDS, "controlling_zc_id")
def _relayed_trains(states: States, seen: Seen, message: zc_zc.HandoverTrains) -> None:
    states.trains.keep_only(seen, [train.train_id for train in message.trains])
    for train in message.trains:
        states.trains.report(seen, train.train_id, train, "controlling_zc", _zc(train.controlling_zc_id))


@_reads(ats_vobc.TrainInfo, *TRAIN_FIELDS)
def _train_info(states: States, seen: Seen, message: ats_vobc.TrainInfo) -> None:
    """It is also called when `overspeed_marks` turns."""
    too_fast = is_overspeed(message.speed, message.ebi_speed)
    states.trains.report(seen, _train_of(seen), message, "overspeed", "yes" if too_fast else "no")


@_reads(vobc_ci.CiControl, "NID_PSD_1", "NC_PSD_1", "NID_PSD_2", "NC_PSD_2")
def _door_commands(states: States, seen: Seen, message: vobc_ci.CiControl) -> None:
    states.says(seen, "running")
    for psd, command in ((message.NID_PSD_1, message.NC_PSD_1), (message.NID_PSD_2, message.NC_PSD_2)):
        # A command is withdrawn once it is carried out, which is no news.
        if psd and command != DoorCommand.DEFAULT:
            states.set_on_link(seen, "doors", {"command": command}, (("psd", psd),))


@_reads(vobc_ci.CiStatus, "NID_PSD_1", "Q_PSD_1", "NID_PSD_2", "Q_PSD_2")
def _door_states(states: States, seen: Seen, message: vobc_ci.CiStatus) -> None:
    states.says(seen, "serving")
    for psd, state in ((message.NID_PSD_1, message.Q_PSD_1), (message.NID_PSD_2, message.Q_PSD_2)):
        if psd and state != DoorReport.DEFAULT:
            states.set_on_link(seen, "doors", {"state": state}, (("psd", psd),))


@_reads(zc_zc.HandoverStatus, "handover_train_id", "handover_state")
def _handovers(states: States, seen: Seen, message: zc_zc.HandoverStatus) -> None:
    """An idle boundary names no train, so the end of a handover is put down to the train that it was for."""

    def tell(train: int, boundary: int, state: HandoverState) -> None:
        key = ("train", train), ("sender", seen.side.name), ("boundary", boundary)
        states.set(seen, "handover", key, {"handover_state": state}, receiver=seen.side.receiver)

    handed_over = states.memory(seen).handed_over
    for boundary in message.boundaries:
        slot = seen.side.name, boundary.boundary_id
        train = boundary.handover_train_id if boundary.handover_state != HandoverState.IDLE else 0
        previous = handed_over.pop(slot, 0)
        if previous and previous != train:
            tell(previous, boundary.boundary_id, HandoverState.IDLE)
        if train and len(handed_over) < _MAX_PER_LINK:
            handed_over[slot] = train
            tell(train, boundary.boundary_id, boundary.handover_state)
