"""What `check` says about calls and streams. Poor audio is no fault of a protocol, so none is an error."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.hold import OTHER, Side
from railgram.analysis.voice.streams import Stream
from railgram.analysis.voice.summaries import call_heading, stream_name
from railgram.support.findings import Finding, Severity

JITTER_WARNING_MS = 30
_SHORTEST_ONE_WAY_NS = 2 * 10**9


class VoiceFinding(NamedTuple):
    finding: Finding
    frame: int
    time_ns: int | None
    occurrences: int = 1


def findings_of(found: Stream | Call) -> Iterator[VoiceFinding]:
    return _of_stream(found) if isinstance(found, Stream) else _of_call(found)


def _of_stream(stream: Stream) -> Iterator[VoiceFinding]:
    def finding(code: str, severity: Severity, en: str, zh: str) -> Finding:
        return Finding(f"rtp.{code}", severity, f"{stream_name(stream)}: {en}", f"{stream_name(stream)}：{zh}")

    numbers, marks = stream.numbers, stream.marks
    if missing := numbers.missing:
        share, longest, first = missing / numbers.expected, max(numbers.run_lengths), numbers.first_runs[0]
        en = f"{missing} of {numbers.expected} packets are missing ({share:.1%}), up to {longest} in a row"
        zh = f"{numbers.expected} 个包中丢失 {missing} 个（{share:.1%}），最多连续 {longest} 个"
        yield VoiceFinding(finding("loss", "warning", en, zh), first.frame, first.time_ns, missing)
    if numbers.reordered:
        en, zh = (
            f"packets came out of order, by up to {numbers.max_lateness}",
            f"包乱序，最多晚 {numbers.max_lateness} 个",
        )
        yield VoiceFinding(finding("reordered", "info", en, zh), *marks["late"], numbers.reordered)
    # The end of a key press is meant to be sent three times.
    if count := numbers.duplicates - stream.repeated_events:
        yield VoiceFinding(finding("duplicate", "info", "packets came twice", "包重复"), *marks["duplicate"], count)
    if (jitter := stream.max_jitter_ms or 0) >= JITTER_WARNING_MS:
        en, zh = f"jitter reached {jitter:.1f} ms", f"抖动达到 {jitter:.1f} ms"
        worst = stream.timing.max_jitter_frame, stream.timing.max_jitter_time
        yield VoiceFinding(finding("jitter", "warning", en, zh), *worst)
    if numbers.restarts:
        restarted = finding("sequence_restart", "info", "the sender numbered its packets anew", "发送方重新开始编号")
        yield VoiceFinding(restarted, *marks["restart"], numbers.restarts)
    if stream.timestamp_jumps:
        en = "the timestamp went back, or jumped by more than 10 s against arrival time"
        zh = "时间戳回退，或相对到达时间跳变超过 10 s"
        yield VoiceFinding(finding("timestamp_jump", "warning", en, zh), *marks["jump"], stream.timestamp_jumps)


def _of_call(call: Call) -> Iterator[VoiceFinding]:
    def finding(code: str, en: str = "", zh: str = "") -> VoiceFinding:
        step = call.final or call.steps[0]
        words = (call_heading(call, "en") + en, call_heading(call, "zh") + zh)
        return VoiceFinding(Finding(f"sip.{code}", "warning", *words), step.frame, step.time_ns)

    if not call.number:
        return
    if call.result == "rejected":
        yield finding("call_rejected")
    elif call.result == "no_response" and call.retransmissions:
        yield finding("no_response")
    elif call.answered and not call.acknowledged and _repeats_answer(call):
        yield finding("no_ack", "; the 200 was sent again and no ACK came", "；200 被重发，始终没有 ACK")
    sides = set(call.streams.values())
    if call.answered and len(sides) == 1 and _unanswered_ns(call, side := sides.pop()) >= _SHORTEST_ONE_WAY_NS:
        zh = f"；抓包中只有{'主叫' if side == 'caller' else '被叫'}的音频"
        yield finding("one_way_audio", f"; the capture has audio from the {side} only", zh)


def _unanswered_ns(call: Call, side: Side) -> int:
    """For how long this side was heard while the other was meant to send too: after the answer, and not on hold."""
    answer_ns = (call.final.time_ns or 0) if call.final else 0
    spans = ((max(stream.first_time_ns or 0, answer_ns), stream.last_time_ns or 0) for stream in call.streams)
    return max(call.directions.sending_ns(OTHER[side], *span) for span in spans)


def _repeats_answer(call: Call) -> bool:
    return any(step.retransmission and step.method == "INVITE" and step.title[0] == "2" for step in call.steps)
