"""The two ends of an RSSP-II connection: authentication (Subset-037 7.2.5), with ALE below and SAI above.

initiator  IDLE -connect/CR+AU1-> WFTC -CC+AU2/AU3-> WFAR -AR-> DATA
responder  IDLE -CR+AU1/CC+AU2-> WFAU3 -AU3/AR-> DATA
"""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from enum import Enum, auto
from math import inf
from typing import Any, ClassVar, NamedTuple

from railgram.protocols.rssp2.ale import Ale, Arrival, ClassA, ClassD
from railgram.protocols.rssp2.config import UNKNOWN_TYPE, ConnectionConfig
from railgram.protocols.rssp2.mac import Authenticator, derive_session_key
from railgram.protocols.rssp2.outputs import CloseLink, Disconnected, Fault, NotConnected, Output, Reason, Release
from railgram.protocols.rssp2.packets import (
    AR,
    AU3,
    HEADER_BYTES,
    MAC_BYTES,
    ConnectConfirm,
    ConnectRequest,
    Disconnect,
    PacketType,
    Role,
    SaPduType,
    ServiceClass,
    Transfer,
)
from railgram.protocols.rssp2.sai import Ec, Sai, Tts
from railgram.schema import InputError
from railgram.support.findings import Text

UNSIGNED = bytes(MAC_BYTES)
_RANDOM_BYTES = 8
_AUTHENTICATION = (SaPduType.AU1, SaPduType.AU2, SaPduType.AU3, SaPduType.AR)


class State(Enum):
    IDLE = auto()
    WFTC = auto()
    WFAR = auto()
    WFAU3 = auto()
    DATA = auto()


class _Wanted(NamedTuple):
    """The one SaPDU that a state takes, and the reason for each way in which it can fail."""

    packet_type: PacketType
    MTI: SaPduType
    other_sapdu: Reason
    bad_length: Reason
    bad_mac: Reason


_WANTED = {
    State.WFTC: _Wanted(
        PacketType.CC, SaPduType.AU2, Reason.EXPECTED_AU2, Reason.BAD_AU2_LENGTH, Reason.BAD_MAC_IN_AU2
    ),
    State.WFAR: _Wanted(PacketType.DT, SaPduType.AR, Reason.EXPECTED_AR, Reason.BAD_AR_LENGTH, Reason.BAD_MAC_IN_AR),
    State.WFAU3: _Wanted(
        PacketType.DT, SaPduType.AU3, Reason.EXPECTED_AU3, Reason.BAD_AU3_LENGTH, Reason.BAD_MAC_IN_AU3
    ),
    State.DATA: _Wanted(PacketType.DT, SaPduType.DT, Reason.INVALID_FIELD, Reason.BAD_DT_LENGTH, Reason.BAD_MAC),
}


class Connection(ABC):
    """Every call takes the time in seconds and returns what to do and what has happened, in order.

    One object serves a pair of devices through any number of reconnections. Pass `random` only to make a run
    repeatable: a random that is used twice lets an old connection be replayed.
    """

    role: ClassVar[Role]

    def __init__(self, config: ConnectionConfig, random: Callable[[int], bytes] = secrets.token_bytes) -> None:
        self.config = config
        self._random = random
        self._outputs: list[Output] = []
        self._reset()

    def _reset(self) -> None:
        self.state = State.IDLE
        ale_type = ClassD if self.config.service_class == "D" else ClassA
        self._ale: Ale = ale_type(self.config, self._outputs, self.role == Role.INITIATOR)
        self._sai: Sai | None = None
        self._authenticator: Authenticator | None = None
        self._peer_greeting: bytes | None = None  # the body of its CR or CC, by which a copy is known
        self._set_up_deadline = inf

    @property
    def connected(self) -> bool:
        """Whether it takes user data."""
        return self._sai is not None and self._sai.ready

    @property
    def links_up(self) -> frozenset[int]:
        """The numbers of the links that are part of the connection."""
        return frozenset(number for number, link in enumerate(self._ale.links) if link.joined)

    def link_opened(self, link: int, now: float) -> list[Output]:
        """TCP is up. On a responder, this may replace a link that it still took to be open."""
        self._check_link(link)
        return self._run(now, self._link_opened, link)

    def link_closed(self, link: int, now: float) -> list[Output]:
        """TCP has ended, or could not be opened."""
        self._check_link(link)
        return self._run(now, self._ale.lost, link)

    def receive(self, link: int, data: bytes, now: float) -> list[Output]:
        """Bytes of the stream, cut anywhere."""
        self._check_link(link)
        return self._run(now, self._receive, link, data) if self._ale.links[link].is_open else []

    def cycle(self, now: float) -> list[Output]:
        """Call this every `config.cycle_ms`, connected or not. It runs all timers, and EC delivers here."""
        return self._run(now, self._cycle)

    def send(self, user_data: bytes, now: float) -> list[Output]:
        """Send user data. Raises `NotConnected` until `Connected` has come."""
        self.check_size(user_data)
        self._ready_sai().send(bytes(user_data), now)
        return self._take_outputs()

    def check_delay(self, now: float) -> list[Output]:
        """Run the TTS offset update, or have the next EC message ask for an acknowledgement, ahead of its time."""
        self._ready_sai().check_delay(now)
        return self._take_outputs()

    def release(self, now: float) -> list[Output]:
        """End the connection in good order."""
        if self.state is not State.IDLE:
            self._disconnect(Reason.RELEASED, now)
        return self._take_outputs()

    def check_size(self, user_data: bytes) -> None:
        """Raises `InputError` if the user data is over `config.max_user_data`."""
        if len(user_data) > self.config.max_user_data:
            raise InputError(
                Text(
                    f"user data of {len(user_data)} bytes is over max_user_data, {self.config.max_user_data}",
                    f"用户数据长{len(user_data)}字节，超过max_user_data（{self.config.max_user_data}）",
                )
            )

    def _ready_sai(self) -> Sai:
        if self._sai is None or not self._sai.ready:
            raise NotConnected(
                Text("the RSSP-II connection is not up; wait for Connected", "RSSP-II连接尚未建立；请等待Connected事件")
            )
        return self._sai

    def _check_link(self, link: int) -> None:
        if not 0 <= link < self.config.links:
            raise InputError(
                Text(
                    f"there is no link {link}: they count from 0, and links is {self.config.links}",
                    f"没有链路{link}：链路从0起编号，而links为{self.config.links}",
                )
            )

    def _run(self, now: float, action: Callable[..., None], *arguments: Any) -> list[Output]:
        try:
            action(*arguments, now)
            if self.state is not State.IDLE:
                self._tend_links(now)
        except Release as release:
            self._disconnect(release.reason, now)
        return self._take_outputs()

    def _take_outputs(self) -> list[Output]:
        outputs = self._outputs[:]
        self._outputs.clear()
        return outputs

    def _tend_links(self, now: float) -> None:
        if not self._ale.has_link:
            self._take_all(self._ale.flush(), now)
            if self.state is not State.IDLE:
                raise Release(Reason.NO_TRANSPORT)

    def _link_opened(self, link: int, now: float) -> None:
        self._ale.opened(link, now)

    def _cycle(self, now: float) -> None:
        if now >= self._set_up_deadline:
            raise Release(Reason.SET_UP_TIMEOUT)
        self._take_all(self._ale.run_timers(now), now)
        if self._sai:
            self._sai.cycle(now)

    def _receive(self, link: int, data: bytes, now: float) -> None:
        ale = self._ale
        for arrival in ale.arrivals(link, data, now):
            if self._screen(arrival, now):
                continue
            is_greeting = arrival.packet.packet_type in (PacketType.CR, PacketType.CC)
            self._take_all([arrival] if is_greeting or not ale.confirmed else ale.admit(arrival, now), now)

    def _take_all(self, arrivals: Iterable[Arrival], now: float) -> None:
        for arrival in arrivals:
            if self.state is State.IDLE:
                return
            packet = arrival.packet
            if packet.packet_type == PacketType.DI:
                code = (packet.reason, packet.sub_reason) if isinstance(packet, Disconnect) else None
                self._end(Disconnected(Reason.PEER_DISCONNECTED, code, by_peer=True), now)
            elif self.state is State.DATA:
                self._take_data(arrival, now)
            else:
                if now >= self._set_up_deadline:
                    raise Release(Reason.SET_UP_TIMEOUT)
                self._check_form(arrival)
                self._authenticate(arrival, now)

    def _check_form(self, arrival: Arrival) -> None:
        wanted, packet = _WANTED[self.state], arrival.packet
        packet_type = PacketType.DT if isinstance(packet, Transfer) else packet.packet_type
        MTI = getattr(packet, "MTI", None)
        if self.state is State.DATA and (packet_type != PacketType.DT or MTI in _AUTHENTICATION):
            raise Release(Reason.AUTHENTICATION_AFTER_SET_UP)
        if packet_type != wanted.packet_type or MTI not in (None, wanted.MTI):
            raise Release(wanted.other_sapdu)
        if not arrival.has_mac:
            raise Release(wanted.bad_length)

    def _check_signature(self, arrival: Arrival) -> None:
        if self._authenticator is None or self._authenticator.check(arrival.data) != "valid":
            raise Release(_WANTED[self.state].bad_mac)
        self._check_direction(arrival)

    def _check_direction(self, arrival: Arrival) -> None:
        if self.role == arrival.packet.DF:
            is_initiator = self.role == Role.INITIATOR
            raise Release(Reason.DIRECTION_NOT_RESPONDER if is_initiator else Reason.DIRECTION_NOT_INITIATOR)

    def _take_data(self, arrival: Arrival, now: float) -> None:
        assert self._authenticator and self._sai
        self._check_form(arrival)
        verdict = self._authenticator.check(arrival.data)
        if verdict != "valid":
            reason = Reason.BAD_MAC if verdict == "invalid" else Reason.BAD_MAC_LOW_BYTE_LENGTH
            if self.config.release_on_bad_mac:
                raise Release(reason)
            self._outputs.append(Fault(reason, arrival.link))
            return
        self._check_direction(arrival)
        if arrival.bad_field:
            raise Release(Reason.BAD_SAI_MESSAGE)
        self._set_up_deadline = inf
        self._sai.receive(arrival.packet, now)

    def _derive_keys(self, RA: bytes, RB: bytes) -> Authenticator:
        config = self.config
        ends = (config.local, config.remote) if self.role == Role.INITIATOR else (config.remote, config.local)
        ksmac = derive_session_key(config.kmac, RA, RB)
        self._authenticator = Authenticator(
            ksmac, ends[0].number, ends[1].number, RA, RB, config.mac_length_low_byte_only
        )
        return self._authenticator

    @property
    def _own_ety(self) -> int:
        return self.config.local.ETY if self.config.local_ETY is None else self.config.local_ETY

    def _is_remote_type(self, *, id_type: int, ETY: int) -> bool:
        remote, wanted = self.config.remote, self.config.remote_ETY
        if remote.equipment_type == UNKNOWN_TYPE:
            return wanted in (None, ETY)
        return id_type in (remote.equipment_type, UNKNOWN_TYPE) and (remote.ETY if wanted is None else wanted) == ETY

    def _transmit(self, packet: Transfer, now: float) -> None:
        assert self._authenticator
        packet.DF, packet.MAC = self.role, UNSIGNED
        self._ale.send(packet, now, self._authenticator.sign)

    def _start_sai(self, now: float) -> None:
        self.state = State.DATA
        sai_type = Ec if self.config.defence == "ec" else Tts
        self._sai = sai_type(self.config, self._outputs, self.role == Role.INITIATOR, self._transmit)
        self._sai.start(now)

    def _disconnect_packet(self, reason: Reason) -> Disconnect:
        return Disconnect(DF=self.role, reason=reason.code[0], sub_reason=reason.code[1])

    def _disconnect(self, reason: Reason, now: float) -> None:
        if self.state is not State.WFTC and reason is not Reason.NO_TRANSPORT:
            self._ale.send(self._disconnect_packet(reason), now)
        self._end(Disconnected(reason, reason.code), now)

    def _end(self, event: Disconnected, now: float) -> None:
        if self._sai:
            self._sai.finish()
        self._ale.close_all(event.reason)
        self._outputs.append(event)
        self._reset()

    @abstractmethod
    def _screen(self, arrival: Arrival, now: float) -> bool:
        """Deal with a packet that concerns only its link, such as a copy of CR or CC, and say whether it did."""

    @abstractmethod
    def _authenticate(self, arrival: Arrival, now: float) -> None:
        """The handshake message that this state waits for, of the right size."""


class Initiator(Connection):
    """The end that opens TCP. After `connect` it tries again after every failure, until `release`."""

    role = Role.INITIATOR
    _retry_at = _confirm_deadline = inf

    def connect(self, now: float) -> list[Output]:
        """Start calling, unless a connection is up or being set up."""
        return self._run(now, self._connect) if self.state is State.IDLE else []

    def release(self, now: float) -> list[Output]:
        """End the connection, and stop trying again."""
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
            ETY=self._own_ety,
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
        if not confirm.responding_id == confirm.SA == self.config.remote.number:
            raise Release(Reason.WRONG_RESPONDER)
        if not self._is_remote_type(id_type=confirm.responding_id_type, ETY=confirm.ETY):
            raise Release(Reason.WRONG_RESPONDER_TYPE)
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
            return Reason.WRONG_CALLER_TYPE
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
            ETY=self._own_ety,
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
