"""The rules of registration, doors, ZC handover and ATS requests, which need both directions of a link."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any

from railgram.analysis.check.facts import Fact
from railgram.protocols.cbtc import ats_ats, ats_vobc, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codes import BrakeState, ControlLevel, StopState
from railgram.protocols.cbtc.terms import NO_SEQUENCE
from railgram.protocols.cbtc.vobc_ci import DoorCommand
from railgram.protocols.cbtc.zc_zc import HandoverState
from railgram.schema import Message
from railgram.support.bounded import BoundedTable
from railgram.support.findings import Text

if TYPE_CHECKING:
    from railgram.analysis.check.link import Link
    from railgram.analysis.check.packets import Packets
    from railgram.analysis.check.state import State

ECHO_S = 3.0
DOOR_S = 10.0
_MAX_OPERATIONS = 256

_MOVES = {DoorCommand.OPEN: Text("open", "打开"), DoorCommand.CLOSE: Text("close", "关闭")}
_ECHOED = {
    "NID_TRACK": "NID_TRACK",
    "N_PSD_CMD_CODE": "N_PSD_CMD_CODE",
    "NC_PSD_1": "R_NC_PSD_1",
    "NC_PSD_2": "R_NC_PSD_2",
}
_ANSWERS = (HandoverState.TAKING_OVER, HandoverState.ENTRY_REFUSED)
_UNANSWERED = Text("the neighbour neither takes the train over nor refuses it", "相邻ZC既未接管也未拒绝")
_UNASKED = Text("this ZC answers a handover that its neighbour does not offer", "本ZC应答了相邻ZC并未发起的移交")
_UNLISTED = Text(
    "the train is being handed over, but is not among the handover trains", "列车正在移交，却不在移交列车信息中"
)


@dataclass(slots=True)
class _Watch:
    """Something that may be so for a moment, while messages cross, but not for `grace` seconds."""

    is_wrong: Callable[[], object]
    grace: float
    code: str
    values: dict[str, Any]
    link: Link
    fact: Fact
    since: float
    needs_peer: bool = True
    told: bool = False


class Conversation:
    def __init__(self, state: State) -> None:
        self._state = state
        self._watches: dict[Hashable, dict[Hashable, _Watch]] = {}
        self._last: dict[Hashable, Any] = {}
        self._answered: BoundedTable[bytes, None] = BoundedTable(_MAX_OPERATIONS)
        self._registering = self._registered = False

    def restart(self) -> None:
        self._watches.clear()
        self._last.clear()
        self._registering = self._registered = False

    def read(self, sender: Packets, messages: Iterable[Message], fact: Fact) -> None:
        for message in messages:
            if rule := READERS.get(type(message)):
                self._last[type(message)] = message
                rule(self, sender, message, fact)

    def _watch(self, slot: Hashable, watches: dict[Hashable, _Watch]) -> None:
        """Replace those of one slot. One that was there before keeps its age."""
        before = self._watches.pop(slot, {})
        if watches:
            self._watches[slot] = {key: before.get(key, watch) for key, watch in watches.items()}
            self._state.waiting[self] = None
        if len(self._watches) > _MAX_OPERATIONS:
            del self._watches[next(iter(self._watches))]

    def settle(self, now: float) -> bool:
        flowing = False
        for watches in self._watches.values() if now < inf else ():
            for watch in watches.values():
                link, peer = watch.link, watch.link.reverse if watch.needs_peer else watch.link
                heard = min(link.heard, peer.heard) if peer and peer.heard < inf > link.heard else -inf
                flowing = flowing or now - min(link.heard, link.recent[-1][1] if link.recent else -inf) < 60
                if now - heard > ECHO_S or not watch.is_wrong():
                    watch.since = now
                elif heard - watch.since >= watch.grace and not watch.told:
                    watch.told = True
                    place = watch.fact if watch.since == watch.fact[1] else link.recent[-1]
                    self._state.ledger.add(watch.code, link, place, **watch.values)
        return flowing

    def _request(self, sender: Packets, message: Any, fact: Fact) -> None:
        leaving = not isinstance(message, zc_vobc.RegistrationRequest) or message.request == zc_vobc.Request.DEREGISTER
        self._registering = self._registering or not leaving
        self._set_leaving(sender.link, leaving)
        self._watch("position", {})
        self._last.pop("answer", None)
        kinds = (
            (zc_vobc.Response.DEREGISTERED, None)
            if leaving
            else (zc_vobc.Response.REGISTERED, zc_vobc.Response.REFUSED)
        )

        def is_wrong() -> bool:
            return self._last.get("answer", 0) not in kinds and (leaving or not self._registered)

        self._watch("request", {leaving: _unanswered(is_wrong, sender.link, message, fact)})

    def _response(self, sender: Packets, message: Any, fact: Fact) -> None:
        response = self._last["answer"] = getattr(message, "response", None)
        self._watch("request", {})
        self._registered = response == zc_vobc.Response.REGISTERED
        if response == zc_vobc.Response.REFUSED:
            self._state.ledger.add("cbtc.registration_refused", sender.link, fact, reason=message.failure_reason)
        elif not self._registered:
            self._registering = False
            self._set_leaving(sender.link, True)

    @staticmethod
    def _set_leaving(link: Link, leaving: bool) -> None:
        for each in (link, link.reverse or link):
            each.cyclic = not leaving

    def _needs_registration(self, sender: Packets, message: Message, fact: Fact) -> None:
        """Only where the capture holds the request, and the ZC's side of the link."""
        link = sender.link
        if self._registering and not self._registered and sender.peer and sender.peer.sequence >= 0:
            self._registering = False
            if not any(
                f.tcp.holes for each in (link, sender.peer.link) for network in each.networks for f in network.flows
            ):
                self._state.ledger.add("cbtc.not_registered", link, fact, message=message.message_title)

    def _authority(self, sender: Packets, message: zc_vobc.TrainControl, fact: Fact) -> None:
        self._needs_registration(sender, message, fact)
        self._state.trains.authority(sender.link, message, fact)

    def _position(self, sender: Packets, message: zc_vobc.TrainPosition, fact: Fact) -> None:
        link, number = sender.link, message.stop_guarantee_sequence
        self._needs_registration(sender, message, fact)
        self._state.trains.report(link, message, fact)
        self._watch("request", {})
        watches: dict[Hashable, _Watch] = {}
        if number != NO_SEQUENCE:

            def answers_another() -> object:
                authority = self._last.get(zc_vobc.TrainControl)
                return authority and authority.stop_guarantee_sequence != number

            watches[number] = _Watch(
                answers_another, ECHO_S, "cbtc.stop_guarantee", {"number": number}, link, fact, fact[1]
            )
        controlled = (
            message.control_level == ControlLevel.CONTINUOUS and message.controlling_zc_id == link.ends["id"][1]
        )
        if controlled and message.speed and message.emergency_brake_state == BrakeState.NOT_APPLIED:

            def is_cut_off() -> object:
                zc = link.reverse
                return (
                    zc and zc.noticed and zc.cyclic and not (zc.packets and zc.packets.was_heard(zc.heard, link.heard))
                )

            values = {"seconds": link.timeout + ECHO_S}
            watches["brake"] = _Watch(
                is_cut_off, ECHO_S, "cbtc.no_brake", values, link, fact, fact[1], needs_peer=False
            )
        self._watch("position", watches)

    def _train_info(self, sender: Packets, message: ats_vobc.TrainInfo, fact: Fact) -> None:
        self._state.trains.report(sender.link, message, fact)

    def _door_commands(self, sender: Packets, message: vobc_ci.CiControl, fact: Fact) -> None:
        link = sender.link
        watches: dict[Hashable, _Watch] = {}

        def watch(code: str, is_wrong: Callable[[], object], grace: float, about: Hashable, **values: Any) -> None:
            watches[code, about] = _Watch(is_wrong, grace, code, values, link, fact, fact[1])

        for psd, command in ((message.NID_PSD_1, message.NC_PSD_1), (message.NID_PSD_2, message.NC_PSD_2)):
            if psd and command in _MOVES:
                values = {"psd": psd, "command": _MOVES[command], "seconds": DOOR_S}
                watch(
                    "cbtc.door_not_following",
                    partial(self._door_is_not, psd, command),
                    DOOR_S,
                    (psd, command),
                    **values,
                )
            if psd and command == DoorCommand.OPEN:
                watch("cbtc.door_while_moving", partial(self._is_off_the_mark, link), ECHO_S / 2, psd, psd=psd)
        for name, echo in _ECHOED.items():
            value = getattr(message, name)
            watch("cbtc.door_echo", partial(self._is_not_echoed, echo, value), ECHO_S, (name, value), field=name)
        self._watch("doors", watches)

    def _no_doors(self, sender: Packets, message: Message, fact: Fact) -> None:
        self._watch("doors", {})

    def _deregistration(self, sender: Packets, message: Message, fact: Fact) -> None:
        self._watch("doors", {})
        self._request(sender, message, fact)

    def _door_is_not(self, psd: int, command: int) -> bool:
        status = self._last.get(vobc_ci.CiStatus)
        states = {status.NID_PSD_1: status.Q_PSD_1, status.NID_PSD_2: status.Q_PSD_2} if status else {}
        return bool(states.get(psd, command) != command)

    def _is_not_echoed(self, name: str, value: int) -> bool:
        status = self._last.get(vobc_ci.CiStatus)
        return status is not None and getattr(status, name) != value

    def _is_off_the_mark(self, link: Link) -> bool:
        return self._state.trains.stop_state(link.ends["id"][0], link.heard) not in (None, StopState.ON_THE_MARK)

    def _handover_trains(self, sender: Packets, message: zc_zc.HandoverTrains, fact: Fact) -> None:
        self._last["trains", sender.link] = {train.train_id for train in message.trains}

    def _handover(self, sender: Packets, message: zc_zc.HandoverStatus, fact: Fact) -> None:
        link = sender.link
        states = {(each.boundary_id, each.handover_train_id): each.handover_state for each in message.boundaries}
        self._last["states", link] = states
        watches: dict[Hashable, _Watch] = {}
        for place, state in states.items():
            faults: dict[Text, Callable[[], object]] = {}
            if state == HandoverState.HANDING_OVER:
                faults[_UNANSWERED] = partial(self._neighbour_is_not, link, place, _ANSWERS)
                faults[_UNLISTED] = partial(self._is_unlisted, link, place[1])
            elif state in _ANSWERS:
                faults[_UNASKED] = partial(self._neighbour_is_not, link, place, (HandoverState.HANDING_OVER,))
            for fault, is_wrong in faults.items():
                values = {"boundary": place[0], "train": place[1], "fault": fault, "apart": fault}
                watches[place, fault] = _Watch(is_wrong, link.timeout, "cbtc.handover", values, link, fact, fact[1])
        self._watch(("handover", link), watches)

    def _neighbour_is_not(self, link: Link, place: tuple[int, int], wanted: tuple[HandoverState, ...]) -> bool:
        states = self._last.get(("states", link.reverse))
        return states is not None and states.get(place) not in wanted

    def _is_unlisted(self, link: Link, train: int) -> bool:
        return train not in self._last.get(("trains", link), (train,))

    def _operation(self, sender: Packets, message: Any, fact: Fact) -> None:
        operation = message.operation_id
        if operation not in self._answered:
            self._watch(operation, {0: _unanswered(lambda: True, sender.link, message, fact)})

    def _operation_answer(self, sender: Packets, message: Any, fact: Fact) -> None:
        self._answered[message.operation_id] = None
        self._watch(message.operation_id, {})


def _unanswered(is_wrong: Callable[[], object], link: Link, message: Message, fact: Fact) -> _Watch:
    values = {"message": message.message_title, "seconds": link.timeout}
    return _Watch(is_wrong, link.timeout, "cbtc.unanswered", values, link, fact, fact[1])


READERS: dict[type[Message], Callable[[Conversation, Packets, Any, Fact], None]] = {
    zc_vobc.RegistrationRequest: Conversation._request,
    zc_vobc.RegistrationResponse: Conversation._response,
    zc_vobc.TrainControl: Conversation._authority,
    zc_vobc.TrainPosition: Conversation._position,
    ats_vobc.TrainInfo: Conversation._train_info,
    vobc_ci.CiControl: Conversation._door_commands,
    vobc_ci.CiStatus: lambda *_: None,
    vobc_ci.VobcHeartbeat: Conversation._no_doors,
    vobc_ci.DeregistrationRequest: Conversation._deregistration,
    vobc_ci.DeregistrationReply: Conversation._response,
    zc_zc.HandoverStatus: Conversation._handover,
    zc_zc.HandoverTrains: Conversation._handover_trains,
    ats_ats.SkipStopQuery: Conversation._operation,
    ats_ats.SkipStopCommand: Conversation._operation,
    ats_ats.SkipStopReply: Conversation._operation_answer,
    ats_ats.SkipStopReceipt: Conversation._operation_answer,
}

GISTS: dict[type[Message], tuple[str, ...]] = {
    zc_vobc.TrainControl: ("stop_guarantee_sequence",),
    zc_vobc.TrainPosition: (
        *("emergency_brake_state", "stop_state", "speed", "control_level", "controlling_zc_id"),
        "stop_guarantee_sequence",
    ),
    ats_vobc.TrainInfo: ("emergency_brake_state", "stop_state", "speed"),
}
"""Of the messages that change in every cycle, all that their readers look at; of `speed`, only whether it is 0."""
