"""The safe application layer of an endpoint: order (RSSP-II 5.4.7), and age by TTS (5.4.8) or EC (5.4.9)."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from math import inf
from typing import Any

from railgram.protocols.rssp2.config import ConnectionConfig
from railgram.protocols.rssp2.outputs import Connected, Delivered, Fault, Output, Reason, Release
from railgram.protocols.rssp2.packets import (
    CheckResult,
    EcData,
    EcMessage,
    EcStart,
    OffsetAnsw1,
    OffsetAnsw2,
    OffsetEnd,
    OffsetEst,
    OffsetStart,
    SaiMessage,
    SaiType,
    Sign,
    TtsData,
    TtsMessage,
)
from railgram.schema import InputError
from railgram.support.findings import Text
from railgram.support.wrapping import distance_16, distance_32

MAX_BYTES_A_CYCLE = 1 << 20
"""EC holds user data until the end of the cycle."""
_TICK_MS = 10
_EC_VERSION = 1
_WORD = 0xFFFFFFFF
# A message gets these as it leaves.
_UNSTAMPED: dict[str, Any] = {"SN": 0, "sender_timestamp": 0}
_UNCOUNTED: dict[str, Any] = {"SN": 0, "ec_counter": 0}


class Sai(ABC):
    """What both defences do. One object serves one connection."""

    def __init__(
        self,
        config: ConnectionConfig,
        outputs: list[Output],
        is_initiator: bool,
        transmit: Callable[[SaiMessage, float], None],
    ) -> None:
        self.config, self.outputs, self.is_initiator = config, outputs, is_initiator
        self.ready = False
        self._transmit = transmit
        self._next_SN = 0
        self._last_SN: int | None = None
        self._errors = self._failed_checks = 0
        self._start_up_deadline = inf

    def receive(self, message: SaiMessage, now: float) -> None:
        if now >= self._start_up_deadline:
            raise Release(Reason.START_UP_TIMEOUT)
        step = 1 if self._last_SN is None else distance_16(message.SN, self._last_SN)
        if step <= 0:
            self._count(Reason.OLD_SEQUENCE)
            return
        if step > self.config.N:
            raise Release(Reason.SEQUENCE_JUMP)
        if step > 1 and not self.ready:
            raise Release(Reason.MESSAGES_LOST)
        self._last_SN = message.SN
        if fault := self._take(message, now) or (Reason.MESSAGES_LOST if step > 1 else None):
            self._count(fault)
        else:
            self._errors = 0

    def cycle(self, now: float) -> None:
        if now >= self._start_up_deadline:
            raise Release(Reason.START_UP_TIMEOUT)

    def finish(self) -> None:  # noqa: B027
        """The connection is ending."""

    @abstractmethod
    def start(self, now: float) -> None:
        """Authentication is complete."""

    @abstractmethod
    def send(self, user_data: bytes, now: float) -> None: ...

    @abstractmethod
    def check_delay(self, now: float) -> None:
        """Start the offset update or the delay check, unless one is under way."""

    @abstractmethod
    def _take(self, message: SaiMessage, now: float) -> Reason | None:
        """A message that is in order. Returns the error to count, if any."""

    def _put(self, message: SaiMessage, now: float) -> None:
        message.SN, self._next_SN = self._next_SN, self._next_SN + 1 & 0xFFFF
        self._transmit(message, now)

    def _become_ready(self) -> None:
        self.ready = True
        self.outputs.append(Connected())

    def _count(self, reason: Reason) -> None:
        self._errors += 1
        if not self.ready or self._errors >= self.config.successive_errors:
            raise Release(reason)
        self.outputs.append(Fault(reason))

    def _count_failed_check(self, reason: Reason) -> None:
        self._failed_checks += 1
        if self._failed_checks >= self.config.failed_checks:
            raise Release(reason)
        self.outputs.append(Fault(reason))


class Tts(Sai):
    """Three timestamps in each message. An offset is our clock less the peer's, in ticks of 10 ms."""

    offset_min = offset_max = 0
    _expected: type[TtsMessage] = OffsetStart
    _peer_stamp = _reception_stamp = _peer_cycle_ms = 0
    _update_at = _update_deadline = _silence_deadline = inf
    _doubtful_answer_at = -inf

    def start(self, now: float) -> None:
        self._requests: deque[int] = deque(maxlen=self.config.failed_checks + 1)
        self._last_empty_stamp: int | None = None
        if self.is_initiator:
            self._step(OffsetStart(**_UNSTAMPED, initiator_cycle=self._announced_cycle), OffsetAnsw1, now)

    def send(self, user_data: bytes, now: float) -> None:
        if not user_data:
            raise InputError(
                Text(
                    "TTS cannot carry empty user data: the peer would take it for a clock-offset update",
                    "TTS不能传送空的用户数据：对端会把它当作时钟偏移更新",
                )
            )
        self._stamp_and_put(TtsData(**_UNSTAMPED, user_data=user_data), now)

    def check_delay(self, now: float) -> None:
        if self._update_deadline == inf:
            self._update_deadline = now + self.config.Tstart_ms / 1000
            self._requests.append(self._put_empty(now))

    def cycle(self, now: float) -> None:
        super().cycle(now)
        if now >= self._update_deadline:
            self._count_failed_check(Reason.OFFSET_UPDATE_FAILED)
            self._update_deadline, self._update_at = inf, now
        if now >= self._update_at:
            self.check_delay(now)
        if now >= self._silence_deadline:
            self._watch_silence(now)
            self._count(Reason.CYCLE_MISSED)

    def _take(self, message: SaiMessage, now: float) -> Reason | None:
        if not isinstance(message, self._expected):
            raise Release(Reason.UNEXPECTED_SAI_MESSAGE)
        self._peer_stamp, self._reception_stamp = message.sender_timestamp, _ticks(now)
        if not isinstance(message, TtsData):
            self._start_up(message, now)
            return None
        self._watch_silence(now)
        if not message.user_data:
            self._take_update(message, now)
            return None
        age_ms = distance_32(self._reception_stamp - self._peer_stamp, self.offset_min) * _TICK_MS
        age_ms += self.config.extra_delay_ms
        if not 0 <= age_ms <= self.config.Tmax_ms:
            return Reason.NEGATIVE_AGE if age_ms < 0 else Reason.TOO_OLD
        self.outputs.append(Delivered(message.user_data))
        return None

    def _start_up(self, message: TtsMessage, now: float) -> None:
        match message:
            case OffsetStart():
                self._peer_cycle_ms = message.initiator_cycle * _TICK_MS
                self._step(OffsetAnsw1(**_UNSTAMPED, responder_cycle=self._announced_cycle), OffsetAnsw2, now)
            case OffsetAnsw1():
                self._peer_cycle_ms = message.responder_cycle * _TICK_MS
                self._estimate(message)
                self._step(OffsetAnsw2(**_UNSTAMPED), OffsetEst, now)
            case OffsetAnsw2():
                self._estimate(message)
                estimate = OffsetEst(
                    **_UNSTAMPED,
                    offset_min_sign=Sign(self.offset_min < 0),
                    offset_min=abs(self.offset_min),
                    offset_max_sign=Sign(self.offset_max < 0),
                    offset_max=abs(self.offset_max),
                )
                self._step(estimate, OffsetEnd, now)
            case OffsetEst():
                peer_min = -message.offset_min if message.offset_min_sign else message.offset_min
                peer_max = -message.offset_max if message.offset_max_sign else message.offset_max
                error_ms = abs(distance_32(self.offset_min, -peer_max)) * _TICK_MS
                valid = distance_32(self.offset_max, -peer_min) == 0 and error_ms < self.config.Toff_max_ms
                self._stamp_and_put(OffsetEnd(**_UNSTAMPED, check_result=CheckResult(valid)), now)
                self._end_start_up(valid, now)
            case OffsetEnd():
                self._end_start_up(message.check_result == CheckResult.VALID, now)

    def _step(self, message: TtsMessage, answer: type[TtsMessage], now: float) -> None:
        self._expected, self._start_up_deadline = answer, now + self.config.Tstart_ms / 1000
        self._stamp_and_put(message, now)

    def _end_start_up(self, valid: bool, now: float) -> None:
        if not valid:
            raise Release(Reason.BAD_CLOCK_OFFSET)
        self._expected, self._start_up_deadline = TtsData, inf
        self._update_at = now + self.config.offset_update_ms / 1000
        self._watch_silence(now)
        self._become_ready()

    def _estimate(self, answer: TtsMessage) -> None:
        self.offset_min = distance_32(answer.last_receiver_timestamp, answer.last_reception_timestamp)
        self.offset_max = distance_32(self._reception_stamp, answer.sender_timestamp)

    def _take_update(self, message: TtsData, now: float) -> None:
        """Requests and replies look alike; only what they echo tells them apart."""
        echo = message.last_receiver_timestamp
        if echo in self._requests:
            if echo == self._requests[-1] and now < self._update_deadline < inf:
                self._estimate(message)
                self._failed_checks, self._update_deadline = 0, inf
                self._update_at = now + self.config.offset_update_ms / 1000
            self._requests.remove(echo)
            return
        if echo == self._last_empty_stamp:
            # A request from a peer that has had no data since, or else our reply coming back: never bounce that.
            if now - self._doubtful_answer_at < min(self.config.Tstart_ms, self.config.offset_update_ms) / 2000:
                return
            self._doubtful_answer_at = now
        self._put_empty(now)

    def _put_empty(self, now: float) -> int:
        self._stamp_and_put(TtsData(**_UNSTAMPED), now)
        self._last_empty_stamp = _ticks(now)
        return self._last_empty_stamp

    def _watch_silence(self, now: float) -> None:
        if self.config.transit_ms is not None and self._peer_cycle_ms:
            self._silence_deadline = now + (self._peer_cycle_ms + self.config.transit_ms) / 1000

    @property
    def _announced_cycle(self) -> int:
        return -(-self.config.cycle_ms // _TICK_MS) if self.config.cyclic else 0

    def _stamp_and_put(self, message: TtsMessage, now: float) -> None:
        message.sender_timestamp = _ticks(now)
        message.last_receiver_timestamp, message.last_reception_timestamp = self._peer_stamp, self._reception_stamp
        self._put(message, now)


def _ticks(now: float) -> int:
    return round(now * 1000) // _TICK_MS & _WORD


class Ec(Sai):
    """Each end counts its cycles, and the receiver compares the peer's count with the one that it expects."""

    _peer_period = _held_bytes = _cycles_at_delta = _delta = _cycles_unchecked = 0
    _latest: int | None = None
    _lag: int | None = None
    """Ex less the latest counter, times the peer's period, so that a fractional R stays exact."""
    _sent_in_cycle = _answer_due = _check_due = False
    _check_deadline = inf

    def start(self, now: float) -> None:
        self._counter = self.config.first_ec_counter
        self._held: list[bytes] = []
        if self.is_initiator:
            self._put_start(now)

    def send(self, user_data: bytes, now: float) -> None:
        kind = SaiType.EC_DATA
        if self._answer_due:
            kind, self._answer_due = SaiType.EC_DATA_ACK, False
        elif self._check_due:
            kind, self._check_due = SaiType.EC_DATA_ACK_WANTED, False
            self._check_deadline, self._cycles_unchecked = now + self.config.Tsyn_ms / 1000, 0
        self._count_and_put(EcData(**_UNCOUNTED, message_type=kind, user_data=user_data), now)

    def check_delay(self, now: float) -> None:
        self._check_due = self._check_deadline == inf

    def cycle(self, now: float) -> None:
        super().cycle(now)
        self._counter = self._counter + 1 & _WORD
        if not self.ready:
            return
        if self._latest is not None:
            self._check_age(now)
        self._cycles_unchecked += 1
        if now >= self._check_deadline:
            self._count_failed_check(Reason.DELAY_CHECK_FAILED)
            self._check_deadline, self._check_due = inf, True
        elif self._cycles_unchecked >= self.config.delay_check_cycles:
            self.check_delay(now)
        # The application sends after this call, so silence can be judged only by the cycle just ended.
        was_silent = not self._sent_in_cycle
        if (was_silent and self.config.cyclic) or (self._answer_due and not self.config.cyclic):
            self.send(b"", now)
        self._sent_in_cycle = False

    def finish(self) -> None:
        if (self._lag or 0) < self.config.alarm_state * self._peer_period:
            self._deliver()

    def _take(self, message: SaiMessage, now: float) -> Reason | None:
        if not self.ready and isinstance(message, EcStart):
            self._take_start(message, now)
            return None
        if not self.ready or not isinstance(message, EcData):
            raise Release(Reason.UNEXPECTED_SAI_MESSAGE)
        self._start_up_deadline = inf
        if self._lag is not None and self._latest is not None:
            self._lag -= distance_32(message.ec_counter, self._latest) * self._peer_period
        self._latest = message.ec_counter
        if message.message_type == SaiType.EC_DATA_ACK_WANTED:
            self._answer_due = True
        elif message.message_type == SaiType.EC_DATA_ACK and now < self._check_deadline < inf:
            self._check_deadline, self._failed_checks = inf, 0
        if message.user_data:
            self._held_bytes += len(message.user_data)
            if self._held_bytes > MAX_BYTES_A_CYCLE:
                raise Release(Reason.TOO_MANY_MESSAGES)
            self._held.append(message.user_data)
        return None

    def _take_start(self, message: EcStart, now: float) -> None:
        if message.ec_version != _EC_VERSION or not message.ec_period:
            raise Release(Reason.BAD_EC_START)
        self._peer_period = message.ec_period
        if self.is_initiator:
            self._latest, self._start_up_deadline = message.ec_counter, inf
        else:
            self._put_start(now)  # Tsyn now runs until the first data message
        self._become_ready()

    def _check_age(self, now: float) -> None:
        config, lag = self.config, self._lag or 0
        delta = lag // self._peer_period
        if delta >= config.alarm_state:
            raise Release(Reason.EC_ALARM)
        self._cycles_at_delta = self._cycles_at_delta + 1 if delta == self._delta else 1
        self._delta = delta
        if delta <= config.negative_limit:
            lag = 0
        elif delta > 0 and self._cycles_at_delta >= config.stuck_cycles:
            lag, self._cycles_at_delta = lag - self._peer_period, 0
            self.check_delay(now)
        self._lag = lag + config.cycle_ms
        self._deliver()

    def _deliver(self) -> None:
        self.outputs.extend(map(Delivered, self._held))
        self._held, self._held_bytes = [], 0

    def _put_start(self, now: float) -> None:
        self._start_up_deadline = now + self.config.Tsyn_ms / 1000
        self._count_and_put(EcStart(**_UNCOUNTED, ec_version=_EC_VERSION, ec_period=self.config.cycle_ms), now)

    def _count_and_put(self, message: EcMessage, now: float) -> None:
        message.ec_counter, self._sent_in_cycle = self._counter, True
        self._put(message, now)
