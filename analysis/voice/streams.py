"""One RTP stream and its figures (RFC 3550 clause 6.4.1 and appendix A.8), in constant memory."""

from __future__ import annotations

from collections import Counter
from typing import Any

from railgram.analysis.voice.sequence import SequenceCounter
from railgram.analysis.voice.spool import Track
from railgram.captures.records import utc_text
from railgram.protocols.voice import g711, rtp
from railgram.protocols.voice.directory import Meaning
from railgram.protocols.voice.keypresses import KeyPresses
from railgram.protocols.voice.probation import StreamKey
from railgram.protocols.voice.sdp import COMFORT_NOISE, TELEPHONE_EVENT, Format
from railgram.protocols.voice.serial import timestamp_step
from railgram.support.datagrams import Datagram
from railgram.support.findings import Language, Text

JUMP_MS = 10_000
"""A timestamp that disagrees with the arrival time by more than this has jumped."""
_SRTP_TAG_BYTES = (4, 10, 16)

Arrival = tuple[int, int, int]
"""Frame, time and RTP timestamp."""
Kind = tuple[int, int, int, bool]
"""Payload type, clock rate (0 if unknown), samples of G.711, and whether those were cut by snap length."""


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
        self._jitter_count = self._tagged = self._audio_end = self._clock_rate = 0
        self._before: Arrival = (0, 0, 0)
        # For the shortcut: packets of the last one's kind that follow it in sequence, and are not counted yet.
        self.steady: list[Arrival] = []
        self.steady_kind: Kind | None = None
        self.next_number = self.patterns = 0

    def describe(self, meaning: Meaning) -> None:
        """A later description adds to an earlier one: packets of the old kind may still be under way."""
        self.formats |= meaning.formats
        if meaning.calls:
            self.announced, self.encrypted = True, meaning.encrypted

    def add(self, datagram: Datagram, packet: rtp.Packet) -> None:
        if self.steady:
            self.settle()
        frame = self.last_frame = datagram.frame
        time_ns = self.last_time_ns = datagram.time_ns
        self.payload_types[packet.payload_type] += 1
        numbers, meaning = self.numbers, self.formats.get(packet.payload_type)
        extended = numbers.add(packet.sequence_number, frame, time_ns)
        self.next_number, self.steady_kind = (numbers.highest + 1) & 0xFFFF, None
        is_event = meaning is not None and meaning.name == TELEPHONE_EVENT
        if extended is None and is_event:
            self.repeated_events += 1
        elif extended != numbers.highest:
            self.marks.setdefault("duplicate" if extended is None else "reordered", (frame, time_ns))
        snapped = len(datagram.payload) < datagram.length
        if is_event:
            if not (self.encrypted or snapped):
                self.keys.add(packet.timestamp, packet.payload, time_ns or 0)
            return
        law = g711.LAWS.get(meaning.name) if meaning and not self.encrypted else None
        size = len(packet.payload) if law and not snapped else 0
        kind = (packet.payload_type, meaning.clock_rate if meaning else 0, size, snapped and law is not None)
        if time_ns is not None:
            self._add_arrivals([(frame, time_ns, packet.timestamp)], kind[1])
        if extended is not None:
            self._add_audio([packet.timestamp], kind)
            if self.track and law and size:
                self.track.add(extended, packet.timestamp, time_ns or 0, law, packet.payload)
        if not (self.track or packet.padding or packet.extension):
            self.steady_kind = kind

    def settle(self) -> None:
        """Count the packets in `steady`. The figures are up to date only after this."""
        steady, kind, self.steady = self.steady, self.steady_kind, []
        if steady and kind:
            self.last_frame, self.last_time_ns, _ = steady[-1]
            self.payload_types[kind[0]] += len(steady)
            self.numbers.add_next(len(steady))
            self._add_arrivals(steady, kind[1])
            self._add_audio([arrival[2] for arrival in steady], kind)

    def _add_audio(self, timestamps: list[int], kind: Kind) -> None:
        _, _, size, snapped = kind
        self.snapped += snapped * len(timestamps)
        if size:
            self.audio_packets += len(timestamps)
            end = self._audio_end
            for timestamp in timestamps:
                if end != timestamp:
                    self._tagged += end - timestamp in _SRTP_TAG_BYTES
                end = timestamp + size
            self._audio_end = end

    def _add_arrivals(self, arrivals: list[Arrival], clock_rate: int) -> None:
        if not clock_rate:
            return
        (_, before_ns, before_timestamp), self._before = self._before, arrivals[-1]
        if clock_rate != self._clock_rate:
            (_, before_ns, before_timestamp), *arrivals = arrivals
            self._clock_rate = clock_rate
        jitter, total, jumps, ms_each = self._jitter_ms, self._jitter_sum, 0, 1000 / clock_rate
        worst = -1.0 if self.max_jitter_ms is None else self.max_jitter_ms
        for frame, time_ns, timestamp in arrivals:
            difference = abs((time_ns - before_ns) / 1e6 - timestamp_step(timestamp, before_timestamp) * ms_each)
            before_ns, before_timestamp = time_ns, timestamp
            if difference > JUMP_MS:
                jumps += 1
                self.marks.setdefault("jump", (frame, time_ns))
                continue
            jitter += (difference - jitter) / 16
            total += jitter
            if jitter > worst:
                worst = self.max_jitter_ms = jitter
                self.marks["jitter"] = frame, time_ns
        self._jitter_ms, self._jitter_sum = jitter, total
        self._jitter_count += len(arrivals) - jumps
        self.timestamp_jumps += jumps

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
