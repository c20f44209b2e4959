"""One SIP call: all the messages with one Call-ID, and the streams that its SDP announced."""

from __future__ import annotations

import re
from typing import Any, Literal, NamedTuple

from railgram.analysis.voice.streams import Stream
from railgram.captures.records import utc_text
from railgram.protocols.voice import rtp
from railgram.protocols.voice.directory import Ends
from railgram.protocols.voice.headers import Party
from railgram.protocols.voice.sdp import COMFORT_NOISE, TELEPHONE_EVENT
from railgram.protocols.voice.sip import Message
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Language, Text

Side = Literal["caller", "callee"]

RESULTS = {
    "completed": Text("completed", "正常结束"),
    "answered": Text("answered, with no BYE in the capture", "已接通，抓包中没有 BYE"),
    "cancelled": Text("cancelled", "主叫取消"),
    "rejected": Text("rejected", "被拒绝"),
    "redirected": Text("redirected", "被重定向"),
    "unanswered": Text("no final response", "没有最终响应"),
    "no_response": Text("no response", "没有响应"),
    "unknown": Text("unknown: its start is not in the capture", "未知：抓包中没有呼叫的开始"),
}
_CALL_METHODS = frozenset({"INVITE", "ACK", "BYE", "CANCEL", "PRACK", "UPDATE"})
_MAX_STEPS = 200
_MAX_STREAMS = 64
_MAX_TEXT = 256
_LATE_MEDIA_NS = 2_000_000_000
_INFO_SIGNAL = re.compile(rb"(?im)^signal\s*=\s*([0-9]{1,2}|[*#A-D])\s*$|\A([0-9*#A-D])\s*\Z")


class Step(NamedTuple):
    """One message, as the ladder shows it."""

    frame: int
    time_ns: int | None
    source: Endpoint
    destination: Endpoint
    title: str
    method: str
    """Of its CSeq."""
    offers: str
    """The codecs in its SDP, if it has any."""
    retransmission: bool


class Call:
    def __init__(self, message: Message) -> None:
        self.call_id = message.call_id
        self.number = 0
        """Counted from 1 in order of appearance. Registrations and the like, which are no calls, keep 0."""
        self.caller, self.callee = _short(message.from_party), _short(message.to_party)
        self.steps: list[Step] = []
        self.streams: dict[Stream, Side] = {}
        """Each with the side whose voice it carries."""
        self.messages = self.retransmissions = 0
        self.priority: dict[str, str] = {}
        self.status: int | None = None
        self.invite: Step | None = None
        self.ringing: Step | None = None
        self.final: Step | None = None
        self.end: Step | None = None
        self.ended_by: Side | None = None
        self.acknowledged = self.in_dialog = False
        self.last_time_ns: int | None = None
        self._heard_back = self._cancelled = False
        self._seen: dict[int, None] = {}
        self._invite_cseq = -1
        self._described: list[str] = []
        self._info_digits: list[tuple[int, str]] = []

    @staticmethod
    def is_call(message: Message) -> bool:
        return (message.method or message.cseq[1]) in _CALL_METHODS

    def add(self, message: Message, frame: int, time_ns: int | None, source: Endpoint, destination: Endpoint) -> None:
        identity = hash((source, destination, message.via.branch, message.cseq, message.title, message.header("rseq")))
        again = identity in self._seen
        self._seen[identity] = None
        if len(self._seen) > _MAX_STEPS:
            del self._seen[next(iter(self._seen))]
        codecs = _codecs(message)
        step = Step(
            frame, time_ns, source, destination, message.title[:80], message.cseq[1][:20], " ".join(codecs), again
        )
        self.messages, self.retransmissions, self.last_time_ns = (
            self.messages + 1,
            self.retransmissions + again,
            time_ns,
        )
        if len(self.steps) < _MAX_STEPS:
            self.steps.append(step)
        if again:
            return
        if codecs and (message.method == "ACK" or 100 < (message.status or 0) < 300 or not self._described):
            self._described = codecs
        if message.method:
            self._add_request(message, step)
        elif message.cseq[1] == "INVITE" or (not self.number and not self.is_call(message)):
            self._add_response(message, step)

    def _add_request(self, message: Message, step: Step) -> None:
        if message.method == "INVITE" and not message.to_party.tag:
            self.invite = self.invite or step
            # After a 401 or 407 the caller tries again, and it is the same call.
            if message.cseq[0] > self._invite_cseq and not self.answered:
                self._invite_cseq, self.status, self.final = message.cseq[0], None, None
            for name in ("Priority", "Resource-Priority"):
                if value := message.header(name):
                    self.priority[name] = value[:_MAX_TEXT]
        elif message.method == "CANCEL":
            self._cancelled = True
        elif message.method == "ACK":
            self.acknowledged |= self.answered
        elif message.method in ("INVITE", "BYE"):
            self.in_dialog = True
            if message.method == "BYE" and not self.end:
                self.end = step
                if self.invite or self.final:
                    self.ended_by = "caller" if message.from_party.tag == self.caller.tag else "callee"
        elif message.method == "INFO" and "dtmf" in (message.header("content-type") or "").lower():
            self._add_info_digit(message, step)

    def _add_info_digit(self, message: Message, step: Step) -> None:
        # A proxy's copy of the same request is no second key press.
        identity = hash((message.from_party.tag, message.cseq))
        if identity not in self._seen and len(self._info_digits) < _MAX_STEPS:
            self._seen[identity] = None
            if found := _INFO_SIGNAL.search(message.body):
                key = (found[1] or found[2]).decode().upper()
                self._info_digits.append((step.time_ns or 0, rtp.digit(int(key)) if key.isdigit() else key))

    def _add_response(self, message: Message, step: Step) -> None:
        status, self._heard_back = message.status or 0, True
        if self.number and (self.answered or (self.invite and message.cseq[0] != self._invite_cseq)):
            return  # It answers a re-INVITE or an earlier attempt.
        if self.in_dialog and not self.invite:
            return
        if status >= 200:
            self.status, self.final = status, step
        elif status > 100:
            self.ringing = self.ringing or step

    def attach(self, stream: Stream, ends: Ends) -> None:
        if stream in self.streams or len(self.streams) >= _MAX_STREAMS:
            return
        if ends.receiver:
            from_caller = ends.receiver.author_tag != self.caller.tag
        else:
            from_caller = ends.sender is not None and ends.sender.author_tag == self.caller.tag
        self.streams[stream] = "caller" if from_caller else "callee"
        if len(stream.call_ids) < _MAX_STREAMS:
            stream.call_ids.append(self.call_id)

    @property
    def answered(self) -> bool:
        return 200 <= (self.status or 0) < 300

    @property
    def result(self) -> str:
        if self.answered or (self.in_dialog and self.status is None):
            return "completed" if self.end or not self.number else "answered"
        if self.status == 487 or (self._cancelled and self.status is None):
            return "cancelled"
        if self.status:
            return "redirected" if self.status < 400 else "rejected"
        if self._heard_back:
            return "unanswered"
        return "no_response" if self.invite or not self.number else "unknown"

    @property
    def codec(self) -> str | None:
        """What was sent; with no packets, what was agreed."""
        busiest = sorted(self.streams, key=lambda stream: -stream.numbers.packets)
        sent = list(dict.fromkeys(stream.codecs[0] for stream in busiest if stream.codecs))
        return "+".join(sent or self._described[: self.answered or self.in_dialog]) or None

    @property
    def voices(self) -> dict[Stream, Side]:
        """The streams, less the copies that a relay makes under the same SSRC."""
        kept: dict[Stream, Side] = {}
        for stream, side in self.streams.items():
            if not any(_is_copy(stream, other) and side == kept[other] for other in kept):
                kept[stream] = side
        return kept

    @property
    def digits(self) -> str:
        start, end = self.steps[0].time_ns or 0, self.end and self.end.time_ns
        presses = [(press.time_ns, press.digit) for stream in self.voices for press in stream.keys.presses]
        ours = [press for press in presses if start <= press[0] and (not end or press[0] <= end + _LATE_MEDIA_NS)]
        return "".join(digit for _, digit in sorted(ours + self._info_digits, key=lambda press: press[0]))

    @property
    def timing(self) -> dict[str, float | None]:
        answer = self.final if self.answered else None
        return {
            "ring_after_s": _between(self.invite, self.ringing),
            "answer_after_s": _between(self.invite, answer),
            "duration_s": _between(answer, self.end),
        }

    def to_json(self, lang: Language = "en") -> dict[str, Any]:
        return {
            "number": self.number or None,
            "call_id": self.call_id,
            "method": "INVITE" if self.number else self.steps[0].method,
            "from": self.caller.uri,
            "from_name": self.caller.display_name,
            "to": self.callee.uri,
            "to_name": self.callee.display_name,
            "first_frame": self.steps[0].frame,
            "start": utc_text(self.steps[0].time_ns),
            "result": self.result,
            "status": self.status,
            **self.timing,
            "ended_by": self.ended_by,
            "codec": self.codec,
            "digits": self.digits,
            "priority": self.priority,
            "messages": self.messages,
            "retransmissions": self.retransmissions,
            "streams": [{"voice": side, **stream.to_json(lang)} for stream, side in self.streams.items()],
            "ladder": [_step_json(step) for step in self.steps],
        }


def _step_json(step: Step) -> dict[str, Any]:
    return {
        "frame": step.frame,
        "time": utc_text(step.time_ns),
        "source": str(step.source),
        "destination": str(step.destination),
        "message": step.title,
        "cseq_method": step.method,
        "retransmission": step.retransmission,
    }


def _short(party: Party) -> Party:
    return Party(party.display_name.strip()[:_MAX_TEXT], party.uri[:_MAX_TEXT], {"tag": party.tag})


def _codecs(message: Message) -> list[str]:
    audio = message.session and message.session.audio
    names = [meaning.name[:20] for meaning in audio.formats.values()] if audio else []
    return [name for name in dict.fromkeys(names) if name not in (TELEPHONE_EVENT, COMFORT_NOISE)][:4]


def _between(first: Step | None, second: Step | None) -> float | None:
    if first and second and first.time_ns is not None and second.time_ns is not None:
        return round((second.time_ns - first.time_ns) / 1e9, 3)
    return None


def _is_copy(stream: Stream, other: Stream) -> bool:
    starts, ends = zip(*((each.first_time_ns or 0, each.last_time_ns or 0) for each in (stream, other)), strict=True)
    return stream.ssrc == other.ssrc and max(starts) <= min(ends)
