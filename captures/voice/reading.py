"""Capture files to calls and streams. It decodes nothing but voice, which makes it quicker than `captures.read`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice

from railgram.captures.containers import CaptureReader, Frame
from railgram.captures.network import NetworkDecoder
from railgram.captures.packets import Datagram
from railgram.captures.tcp import Chunk, Event, Start, TcpReassembler
from railgram.captures.tcp import Stream as TcpStream
from railgram.captures.voice.analysis import VoiceAnalysis
from railgram.captures.voice.calls import Call
from railgram.captures.voice.shortcut import Shortcut
from railgram.captures.voice.streams import Stream
from railgram.protocols.voice import sip
from railgram.protocols.voice.sip_stream import SipFramer
from railgram.schema.findings import Finding, Text
from railgram.schema.userfiles import FilePath

_FRAMES_AT_ONCE = 16384


class VoiceReader:
    """Several files are read as one, in the order given."""

    def __init__(
        self,
        analysis: VoiceAnalysis,
        warn: Callable[[str, Finding], None] = lambda name, finding: None,
        progress: Callable[[int], None] = lambda done: None,
    ) -> None:
        self._network = NetworkDecoder()
        self._analysis, self._warn, self._progress = analysis, warn, progress
        self._tcp = TcpReassembler()
        self._shortcut = Shortcut(analysis.directory)

    def read(self, paths: Sequence[FilePath]) -> Iterator[Stream | Call]:
        """Each as it is closed. A call comes after its streams."""
        analysis, done = self._analysis, 0
        for path in paths:
            with CaptureReader(path) as capture:
                frames = iter(capture)
                for first in frames:
                    self._take(chain([first], islice(frames, _FRAMES_AT_ONCE)))
                    self._progress(done + capture.bytes_read)
                    yield from self._take_closed()
                done += capture.bytes_read
                if capture.warning:
                    self._warn(str(path), capture.warning)
        self._network.finish()
        self._follow_tcp(self._tcp.finish())
        analysis.finish()
        yield from self._take_closed()

    def explain_nothing(self, missing: Text) -> Text:
        """What was read and what was skipped, so that "unreadable" is never taken for "empty"."""
        tally = self._network.tally
        frames, udp = tally.frames + self._shortcut.taken, tally.udp_datagrams + self._shortcut.taken
        en = f"{missing.en}; read {frames} frames, {udp} UDP and {tally.tcp_segments} TCP"
        zh = f"{missing.zh}；已读 {frames} 帧，其中 UDP {udp}，TCP {tally.tcp_segments}"
        for skip, count in tally.skipped.most_common(3):
            en, zh = f"{en}; skipped {count}: {skip.text.en}", f"{zh}；跳过 {count} 帧：{skip.text.zh}"
        return Text(en, zh)

    def _take(self, frames: Iterable[Frame]) -> None:
        for frame in self._shortcut.others(frames):
            packet = self._network.feed(frame)
            if isinstance(packet, Datagram):
                if events := self._tcp.advance(frame.time_ns):
                    self._follow_tcp(events)
                if stream := self._analysis.add_datagram(packet):
                    self._shortcut.learn(frame, packet, stream)
                else:
                    self._add_sip(packet.payload.lstrip(b"\r\n"), packet, packet)
            elif packet:
                self._follow_tcp(self._tcp.feed(packet))
        self._analysis.settle()

    def _take_closed(self) -> list[Stream | Call]:
        closed, self._analysis.closed = self._analysis.closed, []
        return closed

    def _follow_tcp(self, events: Iterable[Event]) -> None:
        for event in events:
            stream = event.stream
            if isinstance(event, Start):
                stream.context = SipFramer()
            else:
                for data in stream.context.feed(event.data) if isinstance(event, Chunk) else [stream.context.reset()]:
                    self._add_sip(data, event, stream)

    def _add_sip(self, data: bytes, when: Datagram | Event, between: Datagram | TcpStream) -> None:
        if sip.START_LINE.match(data) and (message := sip.inspect(data)[0]):
            self._analysis.add_sip(message, when.frame, when.time_ns, between.source, between.destination)
