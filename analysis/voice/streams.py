"""One RTP stream and its figures (RFC 3550 clause 6.4.1), in constant memory."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

from railgram.analysis.voice.sequence import SequenceCounter
from railgram.analysis.voice.spool import Track
from railgram.analysis.voice.timing import JUMP_MS, Timing, add_jitter, add_samples, transit_change_ms
from railgram.captures.records import utc_text
from railgram.protocols.voice import g711, rtp
from railgram.protocols.voice.directory import Meaning, StreamKey
from railgram.protocols.voice.keypresses import KeyPresses
from railgram.protocols.voice.sdp import COMFORT_NOISE, TELEPHONE_EVENT, Format
from railgram.support.findings import Language, Text


class Arrival(NamedTuple):
    frame: int
    time_ns: int | None
    packet: rtp.AnyPacket
    size: int
    """Of what the capture kept of it."""
    snapped: bool


class Stream:
    """The packets with one source, destination and SSRC."""

    def __init__(self, key: StreamKey, first: Arrival, track: Track | None) -> None:
        self.source, self.destination, self.ssrc = key
        self.first_frame = self.last_frame = first.frame
        self.first_time_ns = self.last_time_ns = first.time_ns
        self.numbers = SequenceCounter(first.packet.sequence_number)
        self.timing = Timing()
        self.keys = KeyPresses()
        self.track = track
        self.payload_types: Counter[int] = Counter()
        self.formats: dict[int, Format] = {}
        self.call_ids: list[str] = []
        self.announced = self.encrypted = False
        self.directory_version: tuple[int, int] | None = None
        self.audio_packets = self.snapped = self.timestamp_jumps = self.repeated_events = 0
        self.marks: dict[str, tuple[int, int | None]] = {}
        """The frame and time at which each kind of trouble first showed."""

    def describe(self, meaning: Meaning) -> None:
        """A later description adds to an earlier one: packets of the old kind may still be under way."""
        self.formats |= meaning.formats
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
        frame, time_ns, packet, _, snapped = arrival
        self.last_frame, self.last_time_ns = frame, time_ns
        self.payload_types[packet.payload_type] += 1
        extended, is_event = self.numbers.add(packet.sequence_number, frame, time_ns), self.is_event(packet)
        if extended is None and is_event:
            self.repeated_events += 1
        elif extended != self.numbers.highest:
            self.marks.setdefault("duplicate" if extended is None else "reordered", (frame, time_ns))
        if is_event:
            if not (self.encrypted or snapped):
                self.keys.add(packet.timestamp, packet.payload, time_ns or 0)
            return
        if time_ns is not None and (meaning := self.formats.get(packet.payload_type)):
            self._add_time(frame, time_ns, packet.timestamp, meaning.clock_rate)
        if extended is None or not self.law_of(packet.payload_type):
            return
        if snapped:
            self.snapped += 1
        elif packet.payload:
            self.audio_packets += 1
            add_samples(self.timing, packet.timestamp, len(packet.payload))
            self.keep_audio(extended, packet.timestamp, time_ns or 0, packet.payload_type, packet.payload)

    def add_run(self, count: int, payload_type: int, last_frame: int, last_time_ns: int) -> None:
        """Whole packets, each with the number after the highest, which `timing` already includes."""
        self.last_frame, self.last_time_ns = last_frame, last_time_ns
        self.payload_types[payload_type] += count
        self.numbers.add_next(count)
        if self.law_of(payload_type):
            self.audio_packets += count

    def keep_audio(self, extended: int, timestamp: int, time_ns: int, payload_type: int, payload: bytes) -> None:
        if self.track and (law := self.law_of(payload_type)):
            self.track.add(extended, timestamp, time_ns, law, payload)

    def _add_time(self, frame: int, time_ns: int, timestamp: int, clock_rate: int) -> None:
        timing = self.timing
        if clock_rate != timing.clock_rate:
            timing.clock_rate = clock_rate
        elif (change_ms := transit_change_ms(timing, time_ns, timestamp)) > JUMP_MS:
            self.timestamp_jumps += 1
            self.marks.setdefault("jump", (frame, time_ns))
        else:
            add_jitter(timing, change_ms, frame, time_ns)
        timing.last_time, timing.last_timestamp = time_ns, timestamp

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
        if self.snapped:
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
            "timestamp_jumps": self.timestamp_jumps,
            "max_jitter_ms": _rounded(self.max_jitter_ms),
            "mean_jitter_ms": _rounded(self.mean_jitter_ms),
            "digits": self.keys.digits,
            "events": [{"event": press.event, "duration": press.duration} for press in self.keys.presses],
            "no_audio": no_audio and no_audio.say(lang),
        }


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)
