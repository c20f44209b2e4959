"""One RTP stream and its figures (RFC 3550 clause 6.4.1 and appendix A.8), in constant memory."""

from __future__ import annotations

from collections import Counter
from typing import Any

from railgram.captures.packets import Datagram
from railgram.captures.voice.directory import Meaning
from railgram.captures.voice.probation import StreamKey
from railgram.captures.voice.sequence import SequenceCounter
from railgram.captures.voice.spool import Track
from railgram.captures.voice.wording import iso_time
from railgram.protocols.voice import g711, rtp
from railgram.protocols.voice.keypresses import KeyPresses
from railgram.protocols.voice.sdp import COMFORT_NOISE, TELEPHONE_EVENT, Format
from railgram.protocols.voice.serial import timestamp_step
from railgram.schema.findings import Language, Text

JUMP_MS = 10_000
"""A timestamp that disagrees with the arrival time by more than this has jumped."""
_SRTP_TAG_BYTES = (4, 10, 16)


class Stream:
    """The packets with one source, destination and SSRC."""

    def __init__(self, key: StreamKey, datagram: Datagram, packet: rtp.Packet, track: Track | None) -> None:
        self.source, self.destination, self.ssrc = key
        self.first_frame = self.last_frame = datagram.frame
        self.first_time_ns = self.last_time_ns = datagram.time_ns
        self.numbers = SequenceCounter(packet.sequence_number)
        self.keys = KeyPresses()
        self.track = track
        self.payload_types: Counter[int] = Counter()
        self.formats: dict[int, Format] = {}
        self.call_ids: list[str] = []
        self.announced = self.encrypted = False
        self.directory_version = -1
        self.audio_packets = self.snapped = self.timestamp_jumps = self.repeated_events = 0
        self.max_jitter_ms: float | None = None
        self.marks: dict[str, tuple[int, int | None]] = {}
        """The frame and time at which each kind of trouble first showed, or jitter was worst."""
        self._jitter_ms = self._jitter_sum = 0.0
        self._jitter_count = self._tagged = 0
        self._before: tuple[int, int, int] | None = None
        self._audio_before = (0, 0)

    def describe(self, meaning: Meaning) -> None:
        """A later description adds to an earlier one: packets of the old kind may still be under way."""
        self.formats |= meaning.formats
        if meaning.call_ids:
            self.announced, self.encrypted = True, meaning.encrypted

    def add(self, datagram: Datagram, packet: rtp.Packet) -> None:
        frame = self.last_frame = datagram.frame
        time_ns = self.last_time_ns = datagram.time_ns
        self.payload_types[packet.payload_type] += 1
        numbers, meaning = self.numbers, self.formats.get(packet.payload_type)
        extended = numbers.add(packet.sequence_number, frame, time_ns)
        is_event = meaning is not None and meaning.name == TELEPHONE_EVENT
        if extended is None and is_event:
            self.repeated_events += 1
        elif extended != numbers.highest:
            self.marks.setdefault("duplicate" if extended is None else "reordered", (frame, time_ns))
        if meaning is None:
            return
        readable = not self.encrypted and len(datagram.payload) == datagram.length
        if is_event:
            if readable:
                self.keys.add(packet.timestamp, packet.payload, time_ns or 0)
            return
        if time_ns is not None:
            self._add_arrival(frame, time_ns, packet.timestamp, meaning.clock_rate)
        if extended is not None and (law := g711.LAWS.get(meaning.name)):
            if not readable:
                self.snapped += datagram.snapped
            elif payload := packet.payload:
                self.audio_packets += 1
                timestamp, size = self._audio_before
                self._tagged += size - (packet.timestamp - timestamp) in _SRTP_TAG_BYTES
                self._audio_before = packet.timestamp, len(payload)
                if self.track:
                    self.track.add(extended, packet.timestamp, time_ns or 0, law, payload)

    def _add_arrival(self, frame: int, time_ns: int, timestamp: int, clock_rate: int) -> None:
        before, self._before = self._before, (time_ns, timestamp, clock_rate)
        if before is None or before[2] != clock_rate:
            return
        difference = abs((time_ns - before[0]) / 1e6 - timestamp_step(timestamp, before[1]) * 1000 / clock_rate)
        if difference > JUMP_MS:
            self.timestamp_jumps += 1
            self.marks.setdefault("jump", (frame, time_ns))
            return
        jitter = self._jitter_ms = self._jitter_ms + (difference - self._jitter_ms) / 16
        self._jitter_sum += jitter
        self._jitter_count += 1
        if self.max_jitter_ms is None or jitter > self.max_jitter_ms:
            self.max_jitter_ms, self.marks["jitter"] = jitter, (frame, time_ns)

    @property
    def mean_jitter_ms(self) -> float | None:
        return self._jitter_sum / self._jitter_count if self._jitter_count else None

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
        if self._tagged >= 3 and self._tagged > 0.8 * self.audio_packets:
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
            "start": iso_time(self.first_time_ns),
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
