"""Capture files to calls and streams. It decodes nothing but voice, which makes it quicker than `captures.read`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

from railgram.captures.containers import CaptureReader
from railgram.captures.network import NetworkDecoder
from railgram.captures.packets import Datagram
from railgram.captures.tcp import Chunk, Event, Start, TcpReassembler
from railgram.captures.tcp import Stream as TcpStream
from railgram.captures.voice.analysis import VoiceAnalysis
from railgram.captures.voice.calls import Call
from railgram.captures.voice.streams import Stream
from railgram.protocols.voice import sip
from railgram.protocols.voice.sip_stream import SipFramer
from railgram.schema.findings import Finding, Text
from railgram.schema.userfiles import FilePath

_PROGRESS_EVERY = 4096


class VoiceReader:
    """Several files are read as one, in the order given."""

    def __init__(
        self,
        analysis: VoiceAnalysis,
        warn: Callable[[str, Finding], None] = lambda name, finding: None,
        progress: Callable[[int], None] = lambda done: None,
    ) -> None:
        self.network = NetworkDecoder()
        self._analysis, self._warn, self._progress = analysis, warn, progress
        self._tcp = TcpReassembler()

    def read(self, paths: Sequence[FilePath]) -> Iterator[Stream | Call]:
        """Each as it is closed. A call comes after its streams."""
        analysis, done = self._analysis, 0
        for path in paths:
            with CaptureReader(path) as capture:
                for count, packet in enumerate(self.network.packets(capture)):
                    if not isinstance(packet, Datagram):
                        self._follow_tcp(self._tcp.feed(packet))
                    elif not analysis.add_datagram(packet):
                        self._add_sip(packet.payload.lstrip(b"\r\n"), packet, packet)
                    if not count % _PROGRESS_EVERY:
                        self._progress(done + capture.bytes_read)
                        yield from self._take_closed()
                    if count % 16 == 0:
                        self._follow_tcp(self._tcp.advance(packet.time_ns))
                done += capture.bytes_read
                if capture.warning:
                    self._warn(str(path), capture.warning)
        self.network.finish()
        self._follow_tcp(self._tcp.finish())
        analysis.finish()
        yield from self._take_closed()

    def explain_nothing(self, missing: Text) -> Text:
        """What was read and what was skipped, so that "unreadable" is never taken for "empty"."""
        tally = self.network.tally
        en = f"{missing.en}; read {tally.frames} frames, {tally.udp_datagrams} UDP and {tally.tcp_segments} TCP"
        zh = f"{missing.zh}；已读 {tally.frames} 帧，其中 UDP {tally.udp_datagrams}，TCP {tally.tcp_segments}"
        for skip, count in tally.skipped.most_common(3):
            en, zh = f"{en}; skipped {count}: {skip.text.en}", f"{zh}；跳过 {count} 帧：{skip.text.zh}"
        return Text(en, zh)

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
