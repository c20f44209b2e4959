"""One end of an RSSP-I link (approval draft of 2010, figures 2 to 4). It counts cycles and has no other clock."""

from collections.abc import Iterable
from enum import StrEnum, auto
from typing import NamedTuple, TypedDict

from railgram.protocols.rssp1.codec import split
from railgram.protocols.rssp1.config import NETWORK_DOWN_MS, LinkConfig, Role
from railgram.protocols.rssp1.frames import RSD, SCHEMA, SSE, SSR, Frame, FrameType, InteractionClass
from railgram.protocols.rssp1.safety import Pair, data_mask, step, xor
from railgram.schema import InputError
from railgram.support.findings import Text
from railgram.support.wrapping import distance_32

MAX_REPLIES = 64
"""SSRs in one cycle. A sound peer asks for one."""
_COUNTER = 0xFFFFFFFF
_DATA_VERSION = 1


class Reason(StrEnum):
    """What an `Event` reports."""

    # The link changed.
    ALIGNED = auto()
    ALIGNMENT_REQUESTED = auto()
    ALIGNMENT_ANSWERED = auto()
    HELD_DATA_EXPIRED = auto()
    NETWORK_UP = auto()
    NETWORK_DOWN = auto()
    # Alignment was lost, and with it the frame that showed this, if one did.
    TIMEOUT = auto()
    GAP = auto()
    BAD_SAFETY_WORD = auto()
    # A frame was dropped.
    BAD_FRAME = auto()
    WRONG_ADDRESS = auto()
    NOT_ALIGNED = auto()
    OLD_FRAME = auto()
    UNEXPECTED_SSR = auto()
    LATE_SSR = auto()
    BAD_DATA_VERSION = auto()
    TOO_MANY_REQUESTS = auto()


class Event(NamedTuple):
    """Something that happened to the link or to one frame."""

    reason: Reason
    network: int | None = None
    sequence_number: int | None = None
    """Of the frame that caused it."""


class CycleResult(NamedTuple):
    """What one cycle of a link sends and delivers."""

    sent: list[bytes]
    """Frames for every network, one datagram each."""
    delivered: list[bytes]
    aligned: bool
    data_sent: bool
    """False if there was no user data, or if an SSE or SSR took its place."""
    events: list[Event]


class _Header(TypedDict):
    source_address: int
    destination_address: int
    sequence_number: int


class _Request(NamedTuple):
    sequence_number: int
    SEQENQ: Pair


class Link:
    """Call `cycle` once every `config.cycle_ms`. Set `role` for a change-over."""

    def __init__(self, config: LinkConfig) -> None:
        self.config = config
        self.role: Role = config.role
        self.sequence_number, self.T = config.start or (0, config.local.SID)
        self.aligned = False
        self.held_data: bytes | None = None
        """The last data delivered, until it is `hold_cycles` old. After that, take safe values."""
        self._limits = config.limits
        self._network_cycles = max(NETWORK_DOWN_MS, 2 * (config.remote_cycle_ms or config.cycle_ms)) / config.cycle_ms
        self._cycles = 0  # unlike the counter on the wire, this never wraps
        self._remote_number, self._remote_T = 0, (0, 0)
        self._accepted_at = self._delivered_at = self._requested_at = 0
        self._request: _Request | None = None
        self._answer: SSR | None = None
        self._heard_at: dict[int, int] = {}
        self._standby_heard_at: int | None = None
        self._newest_on: dict[tuple[int, bool], int] = {}
        self._queued: list[bytes] = []
        self._delivered: list[bytes] = []
        self._events: list[Event] = []

    @property
    def networks_up(self) -> frozenset[int]:
        """Those that lately carried a sound frame from the remote."""
        return frozenset(self._heard_at)

    @property
    def standby_heard(self) -> bool:
        """Whether the path from the remote's standby unit works."""
        return self._standby_heard_at is not None and self._cycles - self._standby_heard_at <= self._network_cycles

    def cycle(self, datagrams: Iterable[bytes | tuple[int, bytes]] = (), user_data: bytes | None = None) -> CycleResult:
        """Take what arrived since the last cycle, in order of arrival: bytes, or pairs of network and bytes."""
        if user_data is not None:
            self.check_size(user_data)
        self._queued, self._delivered, self._events = [], [], []
        self._cycles += 1
        self.sequence_number = self.sequence_number + 1 & _COUNTER
        self.T = step(self.T)

        for item in datagrams:
            network, datagram = item if isinstance(item, tuple) else (None, item)
            for data in split(datagram):
                self._receive(SCHEMA.accept(data), network)
        self._run_timers()

        data_sent = False
        if user_data is not None and (not self._queued or self.config.rsd_during_alignment):
            self._queue_data(bytes(user_data))
            data_sent = True
        return CycleResult(self._queued, self._delivered, self.aligned, data_sent, self._events)

    def check_size(self, user_data: bytes) -> None:
        """Raises `InputError` if the user data is over `config.max_user_data`."""
        if len(user_data) > self.config.max_user_data:
            raise InputError(
                Text(
                    f"user data of {len(user_data)} bytes is over max_user_data, {self.config.max_user_data}",
                    f"用户数据长{len(user_data)}字节，超过max_user_data（{self.config.max_user_data}）",
                )
            )

    def _receive(self, frame: Frame | None, network: int | None) -> None:
        if frame is None:
            self._events.append(Event(Reason.BAD_FRAME, network))
            return
        reason = None
        if frame.source_address != self.config.remote.address or frame.destination_address != self.config.local.address:
            reason = Reason.WRONG_ADDRESS
        else:
            self._hear(network)
            if frame.interaction_class == InteractionClass.STANDBY:
                self._standby_heard_at = self._cycles
            elif self.role == "standby":
                pass  # a standby neither checks, asks nor answers
            elif isinstance(frame, RSD):
                reason = self._take_data(frame, network)
            elif isinstance(frame, SSE):
                reason = self._take_request(frame)
            elif isinstance(frame, SSR):
                reason = self._take_reply(frame)
        if reason:
            self._events.append(Event(reason, network, frame.sequence_number))
            if isinstance(frame, RSD) and not self.aligned and reason is not Reason.WRONG_ADDRESS:
                self._request_alignment()

    def _take_data(self, frame: RSD, network: int | None) -> Reason | None:
        if not self.aligned:
            return Reason.NOT_ALIGNED
        number = frame.sequence_number
        gap = distance_32(number, self._remote_number)
        repeated = network is not None and self._is_repeated_on(network, frame)
        if gap <= 0:
            return Reason.OLD_FRAME if repeated else None  # the other network's copy is no fault

        T = xor((frame.SVC_1, frame.SVC_2), data_mask(frame.user_data), self.config.remote.SID)
        if gap > self._limits.max_gap:
            fault = Reason.GAP
        elif self._cycles - self._accepted_at > self._limits.timeout_cycles:
            fault = Reason.TIMEOUT
        elif step(self._remote_T, gap) != T:
            fault = Reason.BAD_SAFETY_WORD
        else:
            self._remote_number, self._remote_T = number, T
            self._accepted_at = self._delivered_at = self._cycles
            self.held_data = frame.user_data
            self._delivered.append(frame.user_data)
            return None
        self.aligned = False
        return fault

    def _take_request(self, frame: SSE) -> Reason | None:
        if len(self._queued) >= MAX_REPLIES:
            return Reason.TOO_MANY_REQUESTS
        local = self.config.local
        first, second = xor((frame.SEQENQ_1, frame.SEQENQ_2), local.SID, self.T, local.DATAVER)
        reply = SSR(**self._header(), requester_sequence_number=frame.sequence_number, SEQINI_1=first, SEQINI_2=second)
        return Reason.ALIGNMENT_ANSWERED if self._queue(reply) else None

    def _take_reply(self, frame: SSR) -> Reason | None:
        request, remote = self._request, self.config.remote
        if request is None or frame.requester_sequence_number != request.sequence_number:
            return None if frame == self._answer else Reason.UNEXPECTED_SSR
        if self._cycles - self._requested_at > self._limits.ssr_timeout_cycles:
            return Reason.LATE_SSR
        if frame.data_version != _DATA_VERSION:
            return Reason.BAD_DATA_VERSION
        self.aligned, self._request, self._answer = True, None, frame
        self._remote_number = frame.sequence_number
        self._remote_T = xor((frame.SEQINI_1, frame.SEQINI_2), request.SEQENQ, remote.DATAVER, remote.SID)
        self._accepted_at = self._cycles
        self._newest_on.clear()
        return Reason.ALIGNED

    def _request_alignment(self) -> None:
        if self._request is None or self._cycles - self._requested_at > self._limits.ssr_timeout_cycles:
            SEQENQ = xor(self.config.local.SID, self.T)
            self._request, self._requested_at = _Request(self.sequence_number, SEQENQ), self._cycles
            self._queue(SSE(**self._header(), SEQENQ_1=SEQENQ[0], SEQENQ_2=SEQENQ[1]))
            self._events.append(Event(Reason.ALIGNMENT_REQUESTED))

    def _run_timers(self) -> None:
        if self.aligned and self._cycles - self._accepted_at > self._limits.timeout_cycles:
            self.aligned = False
            self._events.append(Event(Reason.TIMEOUT))
        if self.held_data is not None and self._cycles - self._delivered_at > self._limits.hold_cycles:
            self.held_data = None
            self._events.append(Event(Reason.HELD_DATA_EXPIRED))
        for network, heard_at in list(self._heard_at.items()):
            if self._cycles - heard_at > self._network_cycles:
                del self._heard_at[network]
                self._events.append(Event(Reason.NETWORK_DOWN, network))

    def _hear(self, network: int | None) -> None:
        if network is not None:
            if network not in self._heard_at:
                self._events.append(Event(Reason.NETWORK_UP, network))
            self._heard_at[network] = self._cycles

    def _is_repeated_on(self, network: int, frame: RSD) -> bool:
        path = network, frame.message_type == FrameType.RSD_A
        newest = self._newest_on.get(path)
        if newest is not None and distance_32(frame.sequence_number, newest) <= 0:
            return True
        self._newest_on[path] = frame.sequence_number
        return False

    def _queue_data(self, user_data: bytes) -> None:
        first, second = xor(data_mask(user_data), self.config.local.SID, self.T)
        frame = RSD(**self._header(), SVC_1=first, SVC_2=second, user_data=user_data)
        frame.message_type = FrameType.RSD_A if self.config.host == "A" else FrameType.RSD_B
        frame.interaction_class = InteractionClass.STANDBY if self.role == "standby" else InteractionClass.ACTIVE
        self._queue(frame)

    def _header(self) -> _Header:
        local, remote = self.config.local.address, self.config.remote.address
        return {"source_address": local, "destination_address": remote, "sequence_number": self.sequence_number}

    def _queue(self, frame: Frame) -> bool:
        """Whether the frame is new in this cycle."""
        data = SCHEMA.encode(frame)
        if is_new := data not in self._queued:
            self._queued.append(data)
        return is_new
