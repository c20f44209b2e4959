"""The CBTC rules of registration, doors, ZC handover and ATS requests, which need both directions of a link."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import partial

from railgram.analysis.line.model import Line
from railgram.analysis.links.events import Content, Fault, Value
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.rules.conditions import ECHO_S, Condition, Conditions
from railgram.protocols.cbtc import ats_ats, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codes import BrakeState, ControlLevel, StopState
from railgram.protocols.cbtc.terms import NO_SEQUENCE
from railgram.protocols.cbtc.vobc_ci import DoorCommand
from railgram.protocols.cbtc.zc_zc import HandoverState
from railgram.schema import Message
from railgram.support.bounded import BoundedTable
from railgram.support.findings import Text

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
_Operation = ats_ats.SkipStopQuery | ats_ats.SkipStopCommand
_OperationAnswer = ats_ats.SkipStopReply | ats_ats.SkipStopReceipt

WATCHED: Mapping[type[Message], tuple[str, ...]] = {
    zc_vobc.RegistrationRequest: ("request",),
    zc_vobc.RegistrationResponse: ("response", "failure_reason"),
    zc_vobc.TrainControl: ("stop_guarantee_sequence",),
    zc_vobc.TrainPosition: ("stop_guarantee_sequence",),
    vobc_ci.CiControl: ("NID_PSD_1", "NID_PSD_2", *_ECHOED),
    vobc_ci.CiStatus: ("NID_PSD_1", "NID_PSD_2", "Q_PSD_1", "Q_PSD_2", *_ECHOED.values()),
    vobc_ci.VobcHeartbeat: ("message_type",),
    vobc_ci.DeregistrationRequest: ("message_type",),
    vobc_ci.DeregistrationReply: ("message_type",),
    zc_zc.HandoverStatus: ("message_type",),
    zc_zc.Boundary: ("boundary_id", "handover_train_id", "handover_state"),
    zc_zc.HandoverTrains: ("message_type",),
    zc_zc.Train: ("train_id",),
    ats_ats.SkipStopQuery: ("operation_id",),
    ats_ats.SkipStopCommand: ("operation_id",),
    ats_ats.SkipStopReply: ("operation_id",),
    ats_ats.SkipStopReceipt: ("operation_id",),
}
"""All that the rules read, besides the state of trains, which the line watches."""


class Conversation:
    """What two devices have said to each other since they last started afresh."""

    def __init__(self, line: Line, tell: Callable[[Fault], None], exchange: int) -> None:
        self._trains, self._tell, self.exchange = line.trains, tell, exchange
        self.conditions = Conditions(line.tracker, tell, _MAX_OPERATIONS)
        self._registering = self._registered = False
        self._answer: int | None = 0
        self._guarantee_asked: int | None = None
        self._door_status: vobc_ci.CiStatus | None = None
        self._handover_states: dict[Link | None, dict[tuple[int, int], int]] = {}
        self._handover_trains: dict[Link, set[int]] = {}
        self._answered: BoundedTable[bytes, None] = BoundedTable(_MAX_OPERATIONS)

    def read(self, said: Content, message: Message) -> None:
        match message:
            case zc_vobc.RegistrationRequest():
                self._request(said, message, leaving=message.request == zc_vobc.Request.DEREGISTER)
            case zc_vobc.RegistrationResponse():
                self._response(message.response)
                if message.response == zc_vobc.Response.REFUSED:
                    self._tell(
                        Fault(said.at, said.link, "cbtc.registration_refused", {"reason": message.failure_reason})
                    )
            case zc_vobc.TrainControl():
                self._guarantee_asked = message.stop_guarantee_sequence
                self._needs_registration(said, message)
            case zc_vobc.TrainPosition():
                self._position(said, message)
            case vobc_ci.CiControl():
                self._door_commands(said, message)
            case vobc_ci.CiStatus():
                self._door_status = message
            case vobc_ci.VobcHeartbeat():
                self.conditions.set("doors", {})
            case vobc_ci.DeregistrationRequest():
                self.conditions.set("doors", {})
                self._request(said, message, leaving=True)
            case vobc_ci.DeregistrationReply():
                self._response(None)
            case zc_zc.HandoverStatus():
                self._handover(said, message)
            case zc_zc.HandoverTrains():
                self._handover_trains[said.link] = {train.train_id for train in message.trains}
            case _ if isinstance(message, _Operation) and message.operation_id not in self._answered:
                self.conditions.set(message.operation_id, {0: _unanswered(lambda: True, said, message)})
            case _ if isinstance(message, _OperationAnswer):
                self._answered[message.operation_id] = None
                self.conditions.set(message.operation_id, {})

    def _request(self, said: Content, message: Message, *, leaving: bool) -> None:
        self._registering, self._answer = self._registering or not leaving, 0
        self.conditions.set("position", {})
        response = zc_vobc.Response
        answers = (response.DEREGISTERED, None) if leaving else (response.REGISTERED, response.REFUSED)

        def is_wrong() -> bool:
            return self._answer not in answers and (leaving or not self._registered)

        self.conditions.set("request", {leaving: _unanswered(is_wrong, said, message)})

    def _response(self, response: int | None) -> None:
        self._answer, self._registered = response, response == zc_vobc.Response.REGISTERED
        self.conditions.set("request", {})
        if response != zc_vobc.Response.REFUSED and not self._registered:
            self._registering = False

    def _needs_registration(self, said: Content, message: Message) -> None:
        """Only where the capture holds the request, and the ZC's side of the link."""
        link = said.link
        if self._registering and not self._registered and said.both_ways:
            self._registering = False
            if not any(flow.tcp.holes for each in (link, link.reverse or link) for flow in each.flows):
                self._tell(Fault(said.at, link, "cbtc.not_registered", {"message": message.message_title}))

    def _position(self, said: Content, message: zc_vobc.TrainPosition) -> None:
        link, number = said.link, message.stop_guarantee_sequence
        self._needs_registration(said, message)
        self.conditions.set("request", {})
        conditions: dict[Hashable, Condition] = {}
        if number != NO_SEQUENCE:
            answers_another = partial(self._asks_another_guarantee, number)
            conditions[number] = Condition(answers_another, ECHO_S, "cbtc.stop_guarantee", said, {"number": number})
        to_its_zc = link.ids is not None and message.controlling_zc_id == link.ids[DESTINATION]
        running = message.speed and message.emergency_brake_state == BrakeState.NOT_APPLIED
        if running and to_its_zc and message.control_level == ControlLevel.CONTINUOUS:
            values: dict[str, Value] = {"seconds": link.timeout + ECHO_S}
            brake = conditions["brake"] = Condition(partial(_is_cut_off, link), ECHO_S, "cbtc.no_brake", said, values)
            brake.needs_peer, brake.can_turn = False, lambda: link.reverse and link.reverse.noticed
        self.conditions.set("position", conditions)

    def _asks_another_guarantee(self, number: int) -> bool:
        return self._guarantee_asked not in (None, number)

    def _door_commands(self, said: Content, message: vobc_ci.CiControl) -> None:
        conditions: dict[Hashable, Condition] = {}
        for psd, command in ((message.NID_PSD_1, message.NC_PSD_1), (message.NID_PSD_2, message.NC_PSD_2)):
            if psd and command in _MOVES:
                values: dict[str, Value] = {"psd": psd, "command": _MOVES[command], "seconds": DOOR_S}
                stuck = partial(self._door_is_not, psd, command)
                conditions[psd, command] = Condition(stuck, DOOR_S, "cbtc.door_not_following", said, values)
            if psd and command == DoorCommand.OPEN:
                moving = partial(self._is_off_the_mark, said.link)
                conditions[psd] = Condition(moving, ECHO_S / 2, "cbtc.door_while_moving", said, {"psd": psd})
                conditions[psd].can_turn = lambda: True
        for name, echo in _ECHOED.items():
            unechoed = partial(self._is_not_echoed, echo, value := getattr(message, name))
            conditions[name, value] = Condition(unechoed, ECHO_S, "cbtc.door_echo", said, {"field": name})
        self.conditions.set("doors", conditions)

    def _door_is_not(self, psd: int, command: int) -> bool:
        status = self._door_status
        states = {status.NID_PSD_1: status.Q_PSD_1, status.NID_PSD_2: status.Q_PSD_2} if status else {}
        return states.get(psd, command) != command

    def _is_not_echoed(self, name: str, value: int) -> bool:
        return self._door_status is not None and getattr(self._door_status, name) != value

    def _is_off_the_mark(self, link: Link) -> bool:
        train = self._trains.get(link.ids[SOURCE]) if link.ids else None
        return train is not None and train.stop_state(link.heard) not in (None, StopState.ON_THE_MARK)

    def _handover(self, said: Content, message: zc_zc.HandoverStatus) -> None:
        link = said.link
        states = {(each.boundary_id, each.handover_train_id): int(each.handover_state) for each in message.boundaries}
        self._handover_states[link] = states
        conditions: dict[Hashable, Condition] = {}
        for (boundary, train), state in states.items():
            faults: dict[Text, Callable[[], object]] = {}
            if state == HandoverState.HANDING_OVER:
                faults[_UNANSWERED] = partial(self._neighbour_is_not, link, (boundary, train), _ANSWERS)
                faults[_UNLISTED] = partial(self._is_unlisted, link, train)
            elif state in _ANSWERS:
                faults[_UNASKED] = partial(
                    self._neighbour_is_not, link, (boundary, train), (HandoverState.HANDING_OVER,)
                )
            for fault, is_wrong in faults.items():
                values: dict[str, Value] = {"boundary": boundary, "train": train, "fault": fault}
                condition = Condition(is_wrong, link.timeout, "cbtc.handover", said, values, apart=fault)
                conditions[boundary, train, fault] = condition
        self.conditions.set(("handover", link), conditions)

    def _neighbour_is_not(self, link: Link, place: tuple[int, int], wanted: tuple[HandoverState, ...]) -> bool:
        states = self._handover_states.get(link.reverse)
        return states is not None and states.get(place) not in wanted

    def _is_unlisted(self, link: Link, train: int) -> bool:
        return train not in self._handover_trains.get(link, (train,))


def _is_cut_off(link: Link) -> bool:
    zc = link.reverse
    if zc is None or not (zc.noticed and zc.cyclic):
        return False
    return not (zc.receiver and zc.receiver.was_heard(zc.heard, link.heard))


def _unanswered(is_wrong: Callable[[], object], said: Content, message: Message) -> Condition:
    timeout = said.link.timeout
    return Condition(is_wrong, timeout, "cbtc.unanswered", said, {"message": message.message_title, "seconds": timeout})
