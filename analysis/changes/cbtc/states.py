"""What messages say of sessions, trains, authorities, doors and handovers, as values for the engine."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

from railgram.analysis.changes.cbtc.authority import AuthorityEnd, TrackOrder
from railgram.analysis.changes.cbtc.links import Link, Side
from railgram.analysis.changes.cbtc.vocabulary import TRAIN_FIELDS, device
from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.model import Change, Key, Place, Value
from railgram.protocols.cbtc import ats_vobc, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codes import BrakeCommand, BrakeState, Button, Integrity, PsdState
from railgram.protocols.cbtc.vobc_ci import DoorCommand, DoorReport
from railgram.protocols.cbtc.zc_zc import HandoverState
from railgram.support.bounded import BoundedTable

_KMH_PER_CMS = 0.036
_DEFAULT = 0xFF
_NO_SPEED = 0xFFFF
_CONFIRMED_FOR_S = 3.0
_ONE_CUT_S = 2.0
_MAX_PER_LINK = 256
_train_values = attrgetter(*TRAIN_FIELDS)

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


@lru_cache(maxsize=1024)
def _zc(number: int) -> str | None:
    return device("ZC", number) if number else None


class Seen(NamedTuple):
    link: Link
    side: Side
    time: float
    place: Place


@dataclass(slots=True)
class _Memory:
    """What is kept for one link."""

    authority: AuthorityEnd
    last_cut: float = float("-inf")
    said: BoundedTable[object, Any] = field(default_factory=lambda: BoundedTable(_MAX_PER_LINK))
    streams: set[tuple[str, Key]] = field(default_factory=set)
    handed_over: dict[tuple[str, int], int] = field(default_factory=dict)


class States:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._order = TrackOrder()
        self._memories: dict[Link, _Memory] = {}
        # For each train and field: its value, and when a link last said so.
        self._trains: BoundedTable[Value, dict[str, tuple[Value, float]]] = BoundedTable()
        self.readers: Mapping[type, Callable[[Seen, Any], None]] = {
            zc_vobc.TrainControl: self._authority,
            zc_vobc.SpecialControl: self._special_control,
            zc_vobc.TrainPosition: self._position,
            zc_vobc.RegistrationRequest: self._request,
            zc_vobc.RegistrationResponse: lambda seen, message: self._says(
                seen, message.response.name.lower(), message.failure_reason
            ),
            zc_vobc.ZcDeregistration: lambda seen, message: self._says(seen, "leave", message.deregistration_reason),
            ats_vobc.TrainInfo: self._train_info,
            vobc_ci.CiControl: self._door_commands,
            vobc_ci.CiStatus: self._door_states,
            vobc_ci.VobcHeartbeat: lambda seen, message: self._says(seen, "running"),
            vobc_ci.CiHeartbeat: lambda seen, message: self._says(seen, "serving"),
            vobc_ci.DeregistrationRequest: lambda seen, message: self._says(seen, "deregister"),
            vobc_ci.DeregistrationReply: lambda seen, message: self._says(seen, "deregistered"),
            zc_zc.HandoverStatus: self._handovers,
            zc_zc.HandoverTrains: self._relayed_trains,
        }

    def end(self, link: Link, time: float) -> None:
        if memory := self._memories.pop(link, None):
            for data_class, key in memory.streams:
                self._engine.lapse(time, data_class, key)

    def _memory(self, link: Link) -> _Memory:
        return self._memories.get(link) or self._memories.setdefault(link, _Memory(AuthorityEnd(self._order)))

    def _set(
        self, seen: Seen, data_class: str, key: Key, values: Iterable[tuple[str, Value]], **details: Value
    ) -> None:
        changes = self._engine.differences(seen.time, data_class, key, values, seen.place)
        for change in changes:
            change.details = details
        self._engine.add(changes)

    def _set_on_link(
        self, seen: Seen, data_class: str, about: Key, values: tuple[tuple[str, Value], ...], **details: Value
    ) -> None:
        """Most packets repeat the one before, so that case is settled first."""
        memory, slot = self._memory(seen.link), (data_class, about, values[0][0])
        if memory.said.get(slot) != values:
            memory.said[slot] = values
            key = (*seen.link.key, *about)
            if len(memory.streams) < _MAX_PER_LINK:
                memory.streams.add((data_class, key))
            self._set(seen, data_class, key, values, **details)

    def _says(self, seen: Seen, word: str, reason: Value = None) -> None:
        from_train = seen.side is seen.link.own
        if word == "registered":
            self._memory(seen.link).authority = AuthorityEnd(self._order)
        if from_train or word == "deregistered":
            seen.link.leaving = word in ("deregister", "deregistered")
        self._set_on_link(seen, "session", (), (("train_says" if from_train else "peer_says", word),), reason=reason)

    def _request(self, seen: Seen, message: zc_vobc.RegistrationRequest) -> None:
        self._says(seen, message.request.name.lower(), message.deregistration_reason)

    def _authority(self, seen: Seen, message: zc_vobc.TrainControl) -> None:
        self._says(seen, "authority")
        pressed = next((esb.esb_id for esb in message.esbs if esb.esb_state == Button.PRESSED), None)
        opened = next((psd.psd_id for psd in message.psds if psd.psd_state == PsdState.OPEN), None)
        values = ("brake", message.emergency_brake_command), ("pressed_esb", pressed), ("open_psd", opened)
        self._set_on_link(seen, "authority", (), values)
        memory = self._memory(seen.link)
        cut = memory.authority.update(message)
        if cut and seen.time - memory.last_cut > _ONE_CUT_S:
            memory.last_cut = seen.time
            change = Change(seen.time, "", "authority", seen.link.key, "end", str(cut.old), str(cut.new), seen.place)
            change.details = {"remark": "guessed" if cut.guessed else None}
            self._engine.add([change])

    def _special_control(self, seen: Seen, message: zc_vobc.SpecialControl) -> None:
        self._says(seen, "special_control", message.special_reason)
        self._set_on_link(seen, "authority", (), (("brake", message.emergency_brake_command),))

    def _position(self, seen: Seen, message: zc_vobc.TrainPosition) -> None:
        self._says(seen, "running")
        self._train(seen, seen.link.key[0][1], message, "controlling_zc", _zc(message.controlling_zc_id))

    def _relayed_trains(self, seen: Seen, message: zc_zc.HandoverTrains) -> None:
        for train in message.trains:
            self._train(seen, train.train_id, train, "controlling_zc", _zc(train.controlling_zc_id))

    def _train_info(self, seen: Seen, message: ats_vobc.TrainInfo) -> None:
        too_fast = message.ebi_speed != _NO_SPEED and message.speed > message.ebi_speed > 0
        self._train(seen, seen.link.key[0][1], message, "overspeed", "yes" if too_fast else "no")

    def _train(self, seen: Seen, train: Value, message: Any, extra_name: str, extra: Value) -> None:
        """A train tells several devices the same, each with its own delay. The first link to tell a change counts."""
        slot, said = (seen.side.name, train), self._memory(seen.link).said
        values = (*_train_values(message), extra)
        before, checked = said.get(slot, (None, seen.time))
        if values == before and seen.time - checked < _CONFIRMED_FOR_S / 3:
            return
        said[slot] = values, seen.time
        known = self._trains[train] = self._trains.get(train, {})
        unheard = seen.time - max((time for _, time in known.values()), default=seen.time) > _CONFIRMED_FOR_S
        speed = round(message.speed * _KMH_PER_CMS, 1)
        taken = []
        for place, (name, value) in enumerate(zip((*TRAIN_FIELDS, extra_name), values, strict=True)):
            current, confirmed = known.get(name, (value, seen.time))
            is_edge = before is not None and before[place] != value
            if value not in (_DEFAULT, None) and (
                value == current or is_edge or seen.time - confirmed > _CONFIRMED_FOR_S
            ):
                known[name] = value, seen.time
                taken.append((name, value))
        self._set(seen, "train", (("train", train),), taken, speed=speed, remark="late" if unheard else None)

    def _door_commands(self, seen: Seen, message: vobc_ci.CiControl) -> None:
        self._says(seen, "running")
        for psd, command in ((message.NID_PSD_1, message.NC_PSD_1), (message.NID_PSD_2, message.NC_PSD_2)):
            # A command is withdrawn once it is carried out, which is no news.
            if psd and command != DoorCommand.DEFAULT:
                self._set_on_link(seen, "doors", (("psd", psd),), (("command", command),))

    def _door_states(self, seen: Seen, message: vobc_ci.CiStatus) -> None:
        self._says(seen, "serving")
        for psd, state in ((message.NID_PSD_1, message.Q_PSD_1), (message.NID_PSD_2, message.Q_PSD_2)):
            if psd and state != DoorReport.DEFAULT:
                self._set_on_link(seen, "doors", (("psd", psd),), (("state", state),))

    def _handovers(self, seen: Seen, message: zc_zc.HandoverStatus) -> None:
        """An idle boundary names no train, so the end of a handover is put down to the train that it was for."""
        handed_over = self._memory(seen.link).handed_over
        for boundary in message.boundaries:
            slot = seen.side.name, boundary.boundary_id
            train = boundary.handover_train_id if boundary.handover_state != HandoverState.IDLE else 0
            previous = handed_over.pop(slot, 0)
            if previous and previous != train:
                self._handover(seen, previous, boundary.boundary_id, HandoverState.IDLE)
            if train and len(handed_over) < _MAX_PER_LINK:
                handed_over[slot] = train
                self._handover(seen, train, boundary.boundary_id, boundary.handover_state)

    def _handover(self, seen: Seen, train: int, boundary: int, state: HandoverState) -> None:
        key = ("train", train), ("sender", seen.side.name), ("boundary", boundary)
        self._set(seen, "handover", key, [("handover_state", state)], receiver=seen.link.other(seen.side).name)
