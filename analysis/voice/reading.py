"""Capture files to calls and streams. It decodes nothing but voice, which makes it quicker than `captures.read`."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

from railgram.analysis.voice.analysis import VoiceAnalysis
from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.shortcut import Shortcut
from railgram.analysis.voice.streams import Stream
from railgram.captures.io.containers import CaptureReader, Frame
from railgram.captures.io.merging import FILE_SHIFT, merged_frames
from railgram.captures.net.network import NetworkDecoder
from railgram.captures.net.tcp import Chunk, Event, Start, TcpReassembler
from railgram.captures.net.tcp import Stream as TcpStream
from railgram.captures.site import Site
from railgram.protocols.voice import sip
from railgram.protocols.voice.sip_stream import SipFramer
from railgram.support.datagrams import Datagram
from railgram.support.findings import Finding, Text
from railgram.support.userfiles import FilePath, display_name

_FRAMES_AT_ONCE = 16384


class VoiceReader:
    """Several files are read as one, in time order."""

    def __init__(
        self,
        analysis: VoiceAnalysis,
        site: Site | None = None,
        *,
        drop_duplicates: bool = False,
        warn: Callable[[str, Finding], None] = lambda name, finding: None,
        progress: Callable[[int], None] = lambda done: None,
    ) -> None:
        self._analysis, self._warn, self._progress = analysis, warn, progress
        self._site, self._drop_duplicates = site or Site(), drop_duplicates
        self._network, self._tcp = NetworkDecoder(), TcpReassembler()
        self._shortcut = Shortcut(analysis.directory)
        self._captures: dict[int, CaptureReader] = {}

    def read(self, paths: Sequence[FilePath]) -> Iterator[Stream | Call]:
        """Each as it is closed. A call comes after its streams."""
        frames = self._frames(paths)
        for first in frames:
            self._take(chain([first], islice(frames, _FRAMES_AT_ONCE)))
            self._progress(sum(capture.bytes_read for capture in self._captures.values()))
            yield from self._analysis.take_closed()
        self._network.finish()
        self._follow_tcp(self._tcp.finish())
        self._analysis.finish()
        yield from self._analysis.take_closed()

    def _frames(self, paths: Sequence[FilePath]) -> Iterator[Frame]:
        def opened(index: int) -> CaptureReader:
            self._captures[index] = CaptureReader(
                sys.stdin.buffer if paths[index] == "-" else paths[index], display_name(paths[index])
            )
            return self._captures[index]

        def finished(capture: CaptureReader) -> None:
            if capture.warning:
                self._warn(capture.name, capture.warning)

        if len(paths) > 1 and all(map(os.path.isfile, paths)):
            for frame in merged_frames([partial(opened, index) for index in range(len(paths))], finished):
                yield Frame(frame.number % (1 << FILE_SHIFT), *frame[1:])
            return
        for index in range(len(paths)):
            with opened(index) as capture:
                yield from capture
                finished(capture)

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
                if not (packet.duplicate and self._drop_duplicates):
                    self._take_datagram(frame, packet)
            elif packet:
                self._follow_tcp(self._tcp.feed(packet))
        self._analysis.settle()

    def _take_datagram(self, frame: Frame, datagram: Datagram) -> None:
        port = self._site.port("udp", datagram.source.port, datagram.destination.port) if self._site.ports else None
        if port and port.prefix:
            datagram = datagram._replace(payload=datagram.payload[port.prefix :], length=datagram.length - port.prefix)
        stream = self._analysis.add_datagram(datagram, proven=port is not None and port.codec == "rtp")
        if stream is None:
            self._add_sip(datagram.payload.lstrip(b"\r\n"), datagram, datagram)
        elif not self._drop_duplicates:  # To know a copy, the network decoder must have seen the original.
            self._shortcut.learn(frame, datagram, stream)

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
