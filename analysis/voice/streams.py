"""One RTP stream and its figures (RFC 3550 clause 6.4.1), in constant memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from railgram.analysis.voice.numbering import Arrival, Numbered, Numbering
from railgram.analysis.voice.spool import Passage, Track
from railgram.analysis.voice.timing import (
    JUMP_MS,
    SLACK_MS,
    Timing,
    add_jitter,
    add_samples,
    goes_back,
    transit_change_ms,
)
from railgram.captures.records import utc_text
from railgram.protocols.voice import g711, rtp
from railgram.protocols.voice.directory import Meaning, StreamKey
from railgram.protocols.voice.keypresses import KeyPresses
from railgram.protocols.voice.sdp import COMFORT_NOISE, TELEPHONE_EVENT, Format
from railgram.support.findings import Language, Text
from railgram.support.kernels import Ints

K = TypeVar("K", bound=Hashable)

_PACKETS_A_PASSAGE = 128
_SNAPPED = Text("cut by snap length", "被抓包长度截断")
_ENCRYPTED = Text("encrypted", "已加密")


class Following(NamedTuple):
    """Whole packets of one payload type, each with the number after the one before."""

    payload_type: int
    checksums: Ints
    last_frame: int
    times_ns: Ints
    timestamps: Ints
    payloads: Sequence[memoryview]
    """Empty unless audio is kept. Then all have one size."""


class Stream:
    """The packets of one call that have one source, destination and SSRC."""

    def __init__(self, key: StreamKey, first: Arrival, track: Track | None) -> None:
        self.source, self.destination, self.ssrc = key
        self.first_frame = self.last_frame = first.frame
        self.first_time_ns = self.last_time_ns = first.time_ns
        self.numbers = Numbering(first)
        self.timing = Timing()
        self.keys = KeyPresses()
        self.track = track
        self.payload_types: Counter[int] = Counter()
        self.formats: dict[int, Format] = {}
        self.call_ids: list[str] = []
        self.announced = self.encrypted = False
        self.audio_packets = self.timestamp_jumps = self.repeated_events = 0
        self.left_out: Counter[Text] = Counter()
        """The packets that may hold speech and are not in the audio, by the reason."""
        self._series = 0
        self._retime = self._renegotiated = False
        """Whether the next timed packet, and the next audio, may start anew."""
        self.marks: dict[str, tuple[int, int | None]] = {}
        """The frame and time at which each kind of trouble first showed."""

    def describe(self, meaning: Meaning[K]) -> None:
        """A later description adds to an earlier one: packets of the old kind may still be under way."""
        self.formats |= meaning.formats
        self._retime = self._renegotiated = True
        if meaning.calls:
            self.announced, self.encrypted = True, meaning.encrypted

    def expect(self, payload_type: int, meaning: Format | None, *, encrypted: bool) -> None:
        """What is known of one packet before any description of the stream."""
        self.encrypted |= encrypted
        if meaning:
            self.formats[payload_type] = meaning

    def is_event(self, packet: rtp.AnyPacket) -> bool:
        meaning = self.formats.get(packet.payload_type)
        return meaning is not None and meaning.name == TELEPHONE_EVENT

    def law_of(self, payload_type: int) -> g711.Law | None:
        """None unless packets of this type hold G.711 that can be heard."""
        meaning = self.formats.get(payload_type)
        return g711.LAWS.get(meaning.name) if meaning and not self.encrypted else None

    def add(self, arrival: Arrival) -> None:
        frame, time_ns, packet = arrival[:3]
        self.last_frame, self.last_time_ns = frame, time_ns
        self.payload_types[packet.payload_type] += 1
        is_event = self.is_event(packet)
        restarts, numbered = self.numbers.restarts, self.numbers.add(arrival, is_event=is_event)
        if numbered.series > restarts:
            self.marks.setdefault("restart", (frame, time_ns))
            self.keys.restart()
        if numbered.kind == "duplicate" and is_event:
            self.repeated_events += 1
        elif numbered.kind != "newest":
            self.marks.setdefault(numbered.kind, (frame, time_ns))
        self._retime |= numbered.series != self._series
        self._series = numbered.series
        if is_event:
            if not (self.encrypted or arrival.snapped):
                self.keys.add(packet, time_ns or 0)
            return
        if time_ns is not None and (meaning := self.formats.get(packet.payload_type)):
            self._add_time(arrival, meaning.clock_rate, is_newest=numbered.kind == "newest")
        if numbered.kind != "duplicate" and (packet.payload or arrival.snapped):
            self._add_payload(arrival, numbered)

    def add_following(self, packets: Following) -> None:
        """`timing` already includes them."""
        count, times, timestamps = len(packets.checksums), packets.times_ns, packets.timestamps
        self.last_frame, self.last_time_ns = packets.last_frame, times.item(-1)
        self.payload_types[packets.payload_type] += count
        first = self.numbers.add_next(packets.checksums, timestamps.item(-1), times.item(-1))
        if (law := self.law_of(packets.payload_type)) is None:
            self._leave_out(packets.payload_type, count)
            return
        self.audio_packets += count
        if packets.payloads:
            size = len(packets.payloads[0])
            gaps = (np.flatnonzero(np.diff(timestamps) != size) + 1).tolist()
            for start, end in pairwise(sorted({*range(0, count, _PACKETS_A_PASSAGE), *gaps, count})):
                span = times.item(start), times.item(end - 1)
                place = first.series, first.extended + start, timestamps.item(start), *span
                self._keep(Passage(*place, size, self._renegotiated, law, b"".join(packets.payloads[start:end])))

    def _add_payload(self, arrival: Arrival, numbered: Numbered) -> None:
        packet, time_ns = arrival.packet, arrival.time_ns or 0
        if (law := self.law_of(packet.payload_type)) is None:
            self._leave_out(packet.payload_type, 1)
        elif arrival.snapped:
            self.left_out[_SNAPPED] += 1
        else:
            self.audio_packets += 1
            add_samples(self.timing, packet.timestamp, len(packet.payload))
            place = numbered.series, numbered.extended, packet.timestamp, time_ns, time_ns
            self._keep(Passage(*place, len(packet.payload), self._renegotiated, law, packet.payload))

    def _keep(self, passage: Passage) -> None:
        self._renegotiated = False
        if self.track:
            self.track.add(passage)

    def _leave_out(self, payload_type: int, count: int) -> None:
        if (meaning := self.formats.get(payload_type)) is None:
            self.left_out[Text(f"unknown payload type {payload_type}", f"未知负载类型 {payload_type}")] += count
        elif meaning.name in g711.LAWS:
            self.left_out[_ENCRYPTED] += count
        elif meaning.name != COMFORT_NOISE:
            self.left_out[Text(f"{meaning.name} is not decoded", f"不解码 {meaning.name}")] += count

    def _add_time(self, arrival: Arrival, clock_rate: int, *, is_newest: bool) -> None:
        timing, time_ns, timestamp = self.timing, arrival.time_ns or 0, arrival.packet.timestamp
        if clock_rate != timing.clock_rate:
            timing.clock_rate = clock_rate
        else:
            change_ms = transit_change_ms(timing, time_ns, timestamp)
            if change_ms > JUMP_MS or (is_newest and goes_back(timing, timestamp)):
                self.timestamp_jumps += 1
                self.marks.setdefault("jump", (arrival.frame, time_ns))
            elif not self._retime or change_ms <= SLACK_MS:
                add_jitter(timing, change_ms, arrival.frame, time_ns)
        timing.last_time, timing.last_timestamp, self._retime = time_ns, timestamp, False

    @property
    def max_jitter_ms(self) -> float | None:
        return self.timing.max_jitter_ms if self.timing.jitter_count else None

    @property
    def mean_jitter_ms(self) -> float | None:
        return self.timing.jitter_sum / self.timing.jitter_count if self.timing.jitter_count else None

    @property
    def seconds(self) -> float:
        return ((self.last_time_ns or 0) - (self.first_time_ns or 0)) / 1e9

    @property
    def codecs(self) -> list[str]:
        """The commonest first, without events and comfort noise; a number where the type is unknown."""
        names = (self.formats[n].name if n in self.formats else str(n) for n, _ in self.payload_types.most_common())
        return list(dict.fromkeys(name for name in names if name not in (TELEPHONE_EVENT, COMFORT_NOISE)))

    @property
    def no_audio(self) -> Text | None:
        """Why no WAV can be made of it, if none can."""
        if self.encrypted and not self.audio_packets:
            return Text("it is encrypted (SRTP)", "已加密（SRTP）")
        if self.timing.tagged >= 3 and self.timing.tagged > 0.8 * self.audio_packets:
            return Text(
                "it looks encrypted (SRTP): each payload is longer than its audio by an authentication tag",
                "疑似已加密（SRTP）：每个负载都比其音频多出一个认证标签",
            )
        if self.audio_packets:
            return None
        if _SNAPPED in self.left_out:
            return Text("its payloads were cut by snap length", "负载被抓包长度截断")
        codec = next((name for name in self.codecs if name not in g711.LAWS), None)
        if codec is None:
            return Text("it holds only events, comfort noise or empty packets", "只含事件、舒适噪声或空包")
        if codec.isdigit():
            hint = f"--payload-type {codec}=PCMA, {codec}=telephone-event ..."
            return Text(
                f"unknown codec: no SDP names payload type {codec} (if you know it: {hint})",
                f"编码未知：没有 SDP 说明负载类型 {codec}（如已知可指定 {hint}）",
            )
        return Text(f"the codec is {codec}, and only G.711 is decoded", f"编码为 {codec}，目前只解码 G.711")

    @property
    def is_settled(self) -> bool:
        """Whether a packet that simply follows the newest needs no more than `add_following` does."""
        return self._series == self.numbers.series

    def to_json(self, lang: Language = "en") -> dict[str, Any]:
        numbers, run_lengths, no_audio = self.numbers, self.numbers.run_lengths, self.no_audio
        return {
            "source": str(self.source),
            "destination": str(self.destination),
            "ssrc": self.ssrc,
            "first_frame": self.first_frame,
            "start": utc_text(self.first_time_ns),
            "seconds": round(self.seconds, 3),
            "codecs": self.codecs,
            "payload_types": {str(number): count for number, count in sorted(self.payload_types.items())},
            "announced_in_sdp": self.announced,
            "call_ids": self.call_ids,
            "packets": numbers.packets,
            "expected": numbers.expected,
            "lost": numbers.lost,
            "missing": numbers.missing,
            "duplicates": numbers.duplicates,
            "reordered": numbers.reordered,
            "loss_runs": run_lengths.total(),
            "longest_loss_run": max(run_lengths, default=0),
            "losses": [
                {"sequence_number": run.first & 0xFFFF, "packets": run.length, "frame": run.frame}
                for run in numbers.first_runs
            ],
            "sequence_restarts": numbers.restarts,
            "timestamp_jumps": self.timestamp_jumps,
            "max_jitter_ms": _rounded(self.max_jitter_ms),
            "mean_jitter_ms": _rounded(self.mean_jitter_ms),
            "digits": self.keys.digits,
            "events": [{"event": press.event, "duration": press.duration} for press in self.keys.presses],
            "no_audio": no_audio and no_audio.say(lang),
        }


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
