"""What differs between the two ends of an RSSP-II connection: calling, and answering a call."""

from math import inf

from railgram.protocols.rssp2.ale import Arrival
from railgram.protocols.rssp2.connection import UNSIGNED, Connection, State
from railgram.protocols.rssp2.outputs import CloseLink, Disconnected, Fault, Output, Reason, Release
from railgram.protocols.rssp2.packets import (
    AR,
    AU3,
    HEADER_BYTES,
    ConnectConfirm,
    ConnectRequest,
    PacketType,
    Role,
    ServiceClass,
)

_RANDOM_BYTES = 8


class Initiator(Connection):
    """The end that opens TCP. After `connect` it tries again after every failure, until `release`."""

    role = Role.INITIATOR
    _retry_at = _confirm_deadline = inf

    def connect(self, now: float) -> list[Output]:
        return self._run(now, self._connect) if self.state is State.IDLE else []

    def release(self, now: float) -> list[Output]:
        outputs = super().release(now)
        self._retry_at = inf
        return outputs

    def _connect(self, now: float) -> None:
        config, local, remote = self.config, self.config.local, self.config.remote
        self._request = ConnectRequest(
            calling_id_type=local.equipment_type,
            calling_id=local.number,
            called_id_type=remote.equipment_type,
            called_id=remote.number,
            service_class=ServiceClass[config.service_class],
            ETY=local.ETY,
            SA=local.number,
            RB=self._random(_RANDOM_BYTES),
        )
        self.state, self._retry_at = State.WFTC, inf
        self._set_up_deadline, self._confirm_deadline = now + config.Testab_ms / 1000, now + config.Tcon_ms / 1000
        for link in range(config.links):
            self._ale.open(link, now)

    def _link_opened(self, link: int, now: float) -> None:
        if self._ale.links[link].opening_since is None:
            self._outputs.append(CloseLink(link, Reason.NOT_JOINED))
            self._ale.lost(link, now)
        else:
            super()._link_opened(link, now)

    def _tend_links(self, now: float) -> None:
        for link in self._ale.links_to_call():
            self._ale.links[link].joined = True
            self._ale.write([link], self._request, now)
        super()._tend_links(now)

    def _cycle(self, now: float) -> None:
        if self.state is State.IDLE:
            if now >= self._retry_at:
                self._connect(now)
        elif self.state is State.WFTC and now >= self._confirm_deadline:
            raise Release(Reason.SET_UP_TIMEOUT)
        else:
            super()._cycle(now)

    def _screen(self, arrival: Arrival, now: float) -> bool:
        return arrival.packet.packet_type == PacketType.CC and arrival.data[HEADER_BYTES:] == self._peer_greeting

    def _authenticate(self, arrival: Arrival, now: float) -> None:
        if self.state is State.WFAR:
            self._check_signature(arrival)
            self._set_up_deadline = inf
            self._start_sai(now)
            return
        confirm: ConnectConfirm = arrival.packet
        if arrival.bad_field == "SaF":
            raise Release(Reason.UNSUPPORTED_SAFETY_FEATURE)
        if not (
            confirm.responding_id == confirm.SA == self.config.remote.number
            and self._is_remote_type(id_type=confirm.responding_id_type, ETY=confirm.ETY)
        ):
            raise Release(Reason.WRONG_RESPONDER)
        self._derive_keys(confirm.RA, self._request.RB)
        self._check_signature(arrival)
        self._ale.confirm(arrival.link, now)
        self.state, self._peer_greeting = State.WFAR, arrival.data[HEADER_BYTES:]
        self._transmit(AU3(), now)

    def _end(self, event: Disconnected, now: float) -> None:
        super()._end(event, now)
        self._retry_at = now + self.config.reopen_ms / 1000


class Responder(Connection):
    """The end that is called, by one initiator. While `accepting` is False it refuses a caller that authenticates."""

    role = Role.RESPONDER
    accepting = True

    def _screen(self, arrival: Arrival, now: float) -> bool:
        ale, link, packet = self._ale, arrival.link, arrival.packet
        joined = ale.links[link].joined
        if packet.packet_type != PacketType.CR:
            if not joined:
                ale.close(link, Reason.NOT_JOINED, now)
            return not joined
        if arrival.data[HEADER_BYTES:] == self._peer_greeting:
            if self.config.service_class == "D":
                self._confirm_on(link, now)
            return True
        fault = self._request_fault(arrival)
        if fault and not joined:
            self._refuse(link, fault, now)
            return True
        if self.state is State.IDLE:
            self._answer(arrival, now)
            return True
        ale.links[link].joined = True  # so that the caller, which has started anew, hears why it is turned away
        return False

    def _request_fault(self, arrival: Arrival) -> Reason | None:
        request, local = arrival.packet, self.config.local
        by_field = {
            "packet_length": Reason.BAD_AU1_LENGTH,
            "service_class": Reason.UNSUPPORTED_CLASS,
            "SaF": Reason.UNSUPPORTED_SAFETY_FEATURE,
            "DF": Reason.DIRECTION_NOT_INITIATOR,
        }
        if arrival.bad_field:
            return by_field.get(arrival.bad_field, Reason.MALFORMED_AU1)
        if request.calling_id != request.SA:
            return Reason.MALFORMED_AU1
        if request.called_id != local.number:
            return Reason.WRONG_CALLED_ID
        if request.calling_id != self.config.remote.number:
            return Reason.NO_KEY
        if not self._is_remote_type(id_type=request.calling_id_type, ETY=request.ETY):
            return Reason.NO_KEY
        return None if request.service_class == ServiceClass[self.config.service_class] else Reason.UNSUPPORTED_CLASS

    def _refuse(self, link: int, reason: Reason, now: float) -> None:
        """A stranger's link ends; a connection on the other links does not."""
        self._ale.write([link], self._disconnect_packet(reason), now)
        self._ale.close(link, reason, now)
        self._outputs.append(Disconnected(reason, reason.code) if self.state is State.IDLE else Fault(reason, link))

    def _answer(self, arrival: Arrival, now: float) -> None:
        local, RA = self.config.local, self._random(_RANDOM_BYTES)
        self._sign = self._derive_keys(RA, arrival.packet.RB).sign
        self._confirm = ConnectConfirm(
            responding_id_type=local.equipment_type,
            responding_id=local.number,
            ETY=local.ETY,
            SA=local.number,
            RA=RA,
            MAC=UNSIGNED,
        )
        self.state, self._peer_greeting = State.WFAU3, arrival.data[HEADER_BYTES:]
        self._set_up_deadline = now + self.config.Testab_ms / 1000  # runs until the first SAI message
        self._confirm_on(arrival.link, now)

    def _confirm_on(self, link: int, now: float) -> None:
        self._ale.confirm(link, now)
        self._ale.write([link], self._confirm, now, self._sign)

    def _authenticate(self, arrival: Arrival, now: float) -> None:
        self._check_signature(arrival)
        if not self.accepting:
            raise Release(Reason.REFUSED)
        self._transmit(AR(), now)
        self._start_sai(now)
