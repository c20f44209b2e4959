"""One SIP call: an INVITE, the dialogs that it made, and the streams that their SDP announced."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from railgram.analysis.voice.hold import OTHER, Directions, Side
from railgram.analysis.voice.streams import Stream
from railgram.captures.records import utc_text
from railgram.protocols.voice import rtp
from railgram.protocols.voice.directory import Ends
from railgram.protocols.voice.headers import Party
from railgram.protocols.voice.sdp import COMFORT_NOISE, TELEPHONE_EVENT
from railgram.protocols.voice.sip import Message
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Language, Text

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
_MAX_DIALOGS = 32
_SECOND_NS = 10**9
_TRANSACTION_NS = 32 * _SECOND_NS
_CHALLENGES = (401, 407)
# The caller mends its request and sends it again (RFC 3261 clauses 8.1.3.4 and 8.1.3.5, RFC 4028 clause 7.3).
_TRY_AGAIN = frozenset({*range(300, 400), *_CHALLENGES, 413, 415, 416, 420, 421, 422, 484, 488, 494})
_COMPARED_PACKETS = 50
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


@dataclass
class _Dialog:
    """With one of the callees that a proxy tried."""

    answer: Step | None = None
    answer_reached: Endpoint | None = None
    """The last hop that the answer was seen to reach."""
    acknowledged: bool = False
    end: Step | None = None
    ended_by: Side | None = None

    @property
    def length_ns(self) -> float:
        return (self.end.time_ns or 0) - ((self.answer and self.answer.time_ns) or 0) if self.end else float("inf")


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
        self.directions = Directions()
        self._final: Step | None = None
        self._failure: Step | None = None
        """A refusal that reached the caller. One that stops at a forking proxy ends only a branch."""
        self._dialogs: dict[str, _Dialog] = {}
        """By the callee's tag."""
        self._invite_branch = ""
        self.acknowledged = self.in_dialog = False
        self.last_time_ns: int | None = None
        self.ended_ns: int | None = None
        """None while it goes on."""
        self._heard_back = self._cancelled = self._acknowledged_final = False
        self._seen: dict[int, None] = {}
        self._invite_cseq = -1
        self._described: list[str] = []
        self._info_digits: list[tuple[int, str]] = []

    @staticmethod
    def is_call(message: Message) -> bool:
        return (message.method or message.cseq[1]) in _CALL_METHODS

    def has_tag(self, message: Message) -> bool:
        return self.caller.tag in (message.from_party.tag, message.to_party.tag)

    def expects(self, message: Message) -> bool:
        """Whether it belongs to this call's INVITE, or to one of its dialogs."""
        of_invite = message.cseq[0] == self._invite_cseq and message.cseq[1] in ("INVITE", "ACK", "CANCEL")
        return self.has_tag(message) and (of_invite or self._callee_tag(message) in self._dialogs)

    def is_followed_by(self, message: Message, time_ns: int | None, source: Endpoint, destination: Endpoint) -> bool:
        """Whether a message with this call's Call-ID starts another call."""
        if message.method != "INVITE" or message.to_party.tag or not self.number:
            return False
        quiet_ns, cseq = (time_ns or 0) - (self.last_time_ns or 0), message.cseq[0]
        if self.status in _CHALLENGES and (cseq > self._invite_cseq or quiet_ns <= _TRANSACTION_NS):
            return False
        if not self.has_tag(message) or self.invite is None:
            return bool(self.invite or self._dialogs)
        if cseq != self._invite_cseq:
            goes_on = (self.status in _TRY_AGAIN or self.status is None) and not self._cancelled
            return not goes_on or quiet_ns > _TRANSACTION_NS
        # The same number: a proxy's copy or a retransmission, unless the caller numbers every call alike.
        if (source.address, destination) != (self.invite.source.address, self.invite.destination):
            return self.ended_ns is not None and quiet_ns > _TRANSACTION_NS
        is_repeat = message.via.branch == self._invite_branch and quiet_ns <= _TRANSACTION_NS
        if is_repeat and not self._acknowledged_final:
            return False
        is_long_after = (time_ns or 0) - (self.invite.time_ns or 0) > _SECOND_NS
        return (self.status is not None or quiet_ns > _TRANSACTION_NS) and (is_long_after or not is_repeat)

    def add(self, message: Message, frame: int, time_ns: int | None, source: Endpoint, destination: Endpoint) -> None:
        transaction = source, destination, message.via.branch, message.cseq
        identity = hash((*transaction, message.title, message.to_party.tag, message.header("rseq")))
        again = identity in self._seen
        self._seen[identity] = None
        if len(self._seen) > _MAX_STEPS:
            del self._seen[next(iter(self._seen))]
        codecs = _codecs(message)
        step = Step(
            frame, time_ns, source, destination, message.title[:80], message.cseq[1][:20], " ".join(codecs), again
        )
        self.messages += 1
        self.retransmissions += again
        self.last_time_ns = time_ns
        if len(self.steps) < _MAX_STEPS:
            self.steps.append(step)
        if again:
            return
        if codecs and (message.method == "ACK" or 100 < (message.status or 0) < 300 or not self._described):
            self._described = codecs
        sender = self._sender(message)
        self.directions.add(message, sender if message.method else OTHER[sender], time_ns or 0)
        if message.method:
            self._add_request(message, step)
        elif message.cseq[1] == "INVITE" or (not self.number and not self.is_call(message)):
            self._add_response(message, step)
        last = self.end or (None if self.answered else self._failure)
        self.ended_ns = (last.time_ns or 0) if last else None

    def _sender(self, message: Message) -> Side:
        """Of a request, or of the request that a response answers."""
        return "callee" if message.to_party.tag == self.caller.tag != message.from_party.tag else "caller"

    def _callee_tag(self, message: Message) -> str:
        return (message.to_party if self._sender(message) == "caller" else message.from_party).tag

    def _dialog(self, message: Message) -> _Dialog:
        dialog = self._dialogs.get(tag := self._callee_tag(message)) or _Dialog()
        return self._dialogs.setdefault(tag, dialog) if len(self._dialogs) < _MAX_DIALOGS else dialog

    def _add_request(self, message: Message, step: Step) -> None:
        if message.method == "INVITE" and not message.to_party.tag:
            self.invite = self.invite or step
            # After a 401 or 407 the caller tries again, and it is the same call.
            if (message.cseq[0] > self._invite_cseq or not self.has_tag(message)) and not self.answered:
                self._invite_cseq, self._invite_branch = message.cseq[0], message.via.branch
                self.caller = _short(message.from_party)
                self.status, self._final, self._failure, self._acknowledged_final = None, None, None, False
            for name in ("Priority", "Resource-Priority"):
                if value := message.header(name):
                    self.priority[name] = value[:_MAX_TEXT]
        elif message.method == "CANCEL":
            self._cancelled = True
        elif message.method == "ACK":
            self.acknowledged |= self.answered
            self._acknowledged_final |= self.status is not None
            if dialog := self._dialogs.get(self._callee_tag(message)):
                dialog.acknowledged = True
        elif message.method in ("INVITE", "BYE"):
            self.in_dialog = True
            if message.method == "BYE":
                self._add_bye(message, step)
        elif message.method == "INFO" and "dtmf" in (message.header("content-type") or "").lower():
            self._add_info_digit(message, step)

    def _add_bye(self, message: Message, step: Step) -> None:
        # Equipment built to RFC 2543 may leave out or change its tag.
        unknown = self._callee_tag(message) not in self._dialogs
        dialog = self._dialog(message) if not unknown or not self.answered else self._main_dialog
        if dialog and not dialog.end:
            dialog.end, dialog.ended_by = step, self._sender(message) if self.invite or self._final else None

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
        if self.number and self.invite and (message.cseq[0] != self._invite_cseq or self._sender(message) != "caller"):
            return  # It answers a re-INVITE or an earlier attempt.
        if not self.invite and (self.in_dialog or (self.number and self.answered)):
            return
        if self.number and 200 <= status < 300:
            self._add_answer(message, step)
        elif self.number and 100 < status < 200 and message.to_party.tag:
            self._dialog(message)
        if self.number and self.answered:
            return
        if 100 < status < 200:
            self.ringing = self.ringing or step
        elif status >= 200:
            reaches_caller = self.invite is None or step.destination.address == self.invite.source.address
            if status < 300 or reaches_caller or not self._failure:
                self.status, self._final = status, step
            if status >= 300 and reaches_caller:
                self._failure = step

    def _add_answer(self, message: Message, step: Step) -> None:
        dialog, tag = self._dialog(message), self._callee_tag(message)
        if not dialog.answer and tag in self._dialogs:
            # Some proxies pass an answer on under another tag.
            passed_on = (each for each in self._dialogs.values() if each.answer_reached == step.source)
            dialog = self._dialogs[tag] = next(passed_on, dialog)
        dialog.answer, dialog.answer_reached = dialog.answer or step, step.destination

    def attach(self, stream: Stream, ends: Ends) -> bool:
        """False if there is no room. Such a stream stands alone."""
        if len(self.streams) >= _MAX_STREAMS or len(stream.call_ids) >= _MAX_STREAMS:
            return False
        if ends.receiver:
            from_caller = ends.receiver.author_tag != self.caller.tag
        else:
            from_caller = ends.sender is not None and ends.sender.author_tag == self.caller.tag
        self.streams[stream] = "caller" if from_caller else "callee"
        stream.call_ids.append(self.call_id)
        return True

    @property
    def _main_dialog(self) -> _Dialog | None:
        """If several callees answered, the one that the caller stayed with."""
        dialogs = [each for each in self._dialogs.values() if (each.answer if self.answered else each.end)]
        if any(each.acknowledged for each in dialogs):
            dialogs = [each for each in dialogs if each.acknowledged or each.end]
        return max(dialogs, key=lambda dialog: dialog.length_ns, default=None)

    @property
    def final(self) -> Step | None:
        dialog = self._main_dialog
        return dialog.answer if dialog and dialog.answer else self._final

    @property
    def end(self) -> Step | None:
        return dialog.end if (dialog := self._main_dialog) else None

    @property
    def ended_by(self) -> Side | None:
        return dialog.ended_by if (dialog := self._main_dialog) else None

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
        agreed = self._described[:1] if self.answered or self.in_dialog else []
        return "+".join(sent or agreed) or None

    @property
    def voices(self) -> dict[Stream, Side]:
        """The streams, less the copies that a relay makes under the same SSRC."""
        kept: list[Stream] = []
        for stream in sorted(self.streams, key=lambda each: each.numbers.duplicates - each.numbers.packets):
            if not any(self.streams[stream] == self.streams[other] and _is_copy(stream, other) for other in kept):
                kept.append(stream)
        return {stream: side for stream, side in self.streams.items() if stream in kept}

    @property
    def digits(self) -> str:
        presses = [(press.time_ns, press.digit) for stream in self.voices for press in stream.keys.presses]
        return "".join(digit for _, digit in sorted(presses + self._info_digits, key=lambda press: press[0]))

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
    """An SSRC is too little to go by: a voice that is moved keeps it, and two devices of one make may share it."""
    early_ns = (other.first_time_ns or 0) - (stream.first_time_ns or 0)
    late_ns = (stream.last_time_ns or 0) - (other.last_time_ns or 0)
    if stream.ssrc != other.ssrc or max(early_ns, late_ns) > _SECOND_NS:
        return False
    last = stream.numbers.recent[-_COMPARED_PACKETS:]
    if 2 * len(set(last).intersection(other.numbers.recent)) > len(last):
        return True
    # A relay may number the packets anew.
    hosts = [(each.source.address, each.destination.address) for each in (stream, other)]
    return hosts[0] != hosts[1] and (hosts[0][1] == hosts[1][0] or hosts[1][1] == hosts[0][0])
