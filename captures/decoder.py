"""Captured frames to records: protocols are found by content, on any port."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from itertools import count
from operator import attrgetter
from typing import TYPE_CHECKING

from railgram.captures.holdback import HoldBack
from railgram.captures.io.containers import Frame
from railgram.captures.layering import Layering
from railgram.captures.net.network import NetworkDecoder, Packet
from railgram.captures.net.streams import StreamFollower, StreamFrame
from railgram.captures.net.tcp import (
    LIVE_REORDER_WAIT_NS,
    REORDER_WAIT_NS,
    Chunk,
    Close,
    Event,
    Gap,
    Start,
    Stream,
    TcpReassembler,
)
from railgram.captures.records import Record
from railgram.captures.registry import codec_named, family_named, recognising, signalling
from railgram.protocols.rssp1.codec import frame_size, is_likely_rsd
from railgram.schema import Finding, Layer, Text
from railgram.schema.codec import Codec, Options
from railgram.schema.family import Origin
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Datagram, Endpoint

if TYPE_CHECKING:
    from railgram.protocols.voice.detection import Found, VoiceDetector

FSFB2_PREFIX = 30
_VOICE_CODECS = ("sip", "rtp", "rtcp")
_MAX_QUEUED = 100_000
_RELEASE_EVERY = 64
_MAX_UNDECODED_PORTS = 4096
_NO_OPTIONS: Options = {}


class CaptureDecoder:
    """Feed it the frames of one file or of several, and call `finish` after the last.

    Records come in capture order: while TCP holds a segment back, or a datagram may yet prove to be RTP, later frames
    wait with it.
    """

    def __init__(
        self,
        layering: Layering,
        *,
        codec: Codec | None = None,
        live: bool = False,
        warn: Callable[[Finding], None] = lambda finding: None,
    ) -> None:
        self.layering, self.site = layering, layering.site
        self.network, self.tcp = NetworkDecoder(), TcpReassembler(live=live)
        self.tcp_observers: list[Callable[[Event], None]] = []
        """Each sees every TCP event of a stream that may hold signalling, before the records that it gives."""
        self.undecoded: Counter[tuple[str, int]] = Counter()
        """UDP datagrams and TCP streams of no known protocol, by transport and lower port."""
        self.prefixed: Counter[int] = Counter()
        """By port, undecoded datagrams that hold an RSSP-I frame behind FSFB/2's prefix."""
        self.place: Callable[[Packet | Event], int] = attrgetter("frame")
        """What puts frames in capture order. Files that are read together are ordered by time instead."""
        self._forced, self._warn = codec, warn
        self._release_every = 1 if live else _RELEASE_EVERY
        self._flows: BoundedTable[tuple[Endpoint, Endpoint], Codec] = BoundedTable()
        self._queue: list[tuple[int, int, Datagram | Event]] = []
        self._arrivals = count()
        self._places: dict[Stream, int] = {}
        self._held = HoldBack(LIVE_REORDER_WAIT_NS if live else REORDER_WAIT_NS)

    @cached_property
    def _voice(self) -> VoiceDetector:
        from railgram.protocols.voice.detection import VoiceDetector

        return self.layering.reader(VoiceDetector)

    def feed(self, frame: Frame) -> list[Record]:
        packet = self.network.feed(frame)
        return self.advance(frame.time_ns) if packet is None else self.feed_packet(packet)

    def feed_packet(self, packet: Packet) -> list[Record]:
        if type(packet) is not Datagram:
            return self._in_order(self.tcp.feed(packet))  # type: ignore[arg-type]
        events = self.tcp.advance(packet.time_ns)
        if events or self._queue or self.tcp.holding or self._held.line:
            return self._in_order([*events, packet])
        return self._datagram(packet)

    def advance(self, time_ns: int | None) -> list[Record]:
        """Let time pass with no packet."""
        records = self._in_order(self.tcp.advance(time_ns))
        return records + self._held.release([], time_ns) if self._held.line and not self._queue else records

    def finish(self) -> list[Record]:
        self.network.finish()
        records = self._in_order(self.tcp.finish())
        late = self._voice_records(self._voice.finish()) if "_voice" in vars(self) else []
        return records + self._held.release(late, None, everything=True)

    def _in_order(self, items: list[Event] | list[Event | Datagram]) -> list[Record]:
        queue, holding = self._queue, self.tcp.holding
        if not queue and not holding:
            return [record for item in items for record in self._decode(item)]
        due = not holding or not items
        for item in items:
            place = self.place(item)
            if not isinstance(item, Datagram):
                # A late segment that fills a hole must still come before what follows it in the stream.
                place = self._places[item.stream] = max(place, self._places.get(item.stream, 0))
            arrival = next(self._arrivals)
            heapq.heappush(queue, (place, arrival, item))
            due = due or arrival % self._release_every == 0
        records: list[Record] = []
        if due and (items or not holding or self._release_every == 1):
            earliest = self.tcp.earliest_held(self.place)
            while queue and (earliest is None or queue[0][0] < earliest or len(queue) > _MAX_QUEUED):
                records += self._decode(heapq.heappop(queue)[2])
            if not queue:
                self._places.clear()
        return records

    def _decode(self, item: Event | Datagram) -> list[Record]:
        records = self._datagram(item) if isinstance(item, Datagram) else self._tcp_event(item)
        return self._held.release(records, item.time_ns) if self._held.line else records

    def _tcp_event(self, item: Event) -> list[Record]:
        stream = item.stream
        if isinstance(item, Start):
            port = self.site.port("tcp", stream.source.port, stream.destination.port)
            named = self._forced.name if self._forced else port.codec if port else None
            stream.context = StreamFollower(named, from_start=stream.from_syn)
        follower: StreamFollower | None = stream.context
        if follower is None:
            return []
        for observer in self.tcp_observers:
            observer(item)
        frames: list[StreamFrame] = []
        if isinstance(item, Chunk):
            frames = follower.feed(item)
        elif not isinstance(item, Start):
            frames = follower.interrupt(item if isinstance(item, Gap) else None)
        if isinstance(item, Close) or follower.hopeless:
            self._close(stream, follower, item.frame)
        return [self._stream_record(frame) for frame in frames]

    def _close(self, stream: Stream, follower: StreamFollower, frame: int) -> None:
        stream.context = None
        self._places.pop(stream, None)
        if follower.hopeless:
            self.tcp.ignore(stream)
        if follower.codec is None and follower.size:
            self._count_undecoded("tcp", stream.source, stream.destination)
        for finding in follower.pending if follower.codec else ():
            where = f"{stream.source} > {stream.destination}"
            self._warn(
                finding._replace(message=f"{where}: {finding.message}", message_zh=f"{where}：{finding.message_zh}")
            )

    def _stream_record(self, frame: StreamFrame) -> Record:
        segment = frame.segment
        port = self.site.port("tcp", segment.source.port, segment.destination.port) if self.site.ports else None
        options = port.options if port else _NO_OPTIONS
        family, origin = (
            family_named(frame.codec),
            Origin(segment.source, segment.destination, "tcp", frame.missing, options),
        )
        if frame.first or frame.findings:
            self.layering.reader(family.reader).interrupt(origin, new_stream=frame.first)
        layers = self.layering.layers(family, frame.data, origin)
        record = self.record(segment, "tcp", layers)
        record.findings += frame.findings
        return record

    def _datagram(self, datagram: Datagram) -> list[Record]:
        data, source, destination = datagram.payload, datagram.source, datagram.destination
        missing, options = datagram.length - len(data), _NO_OPTIONS
        port = self.site.port("udp", source.port, destination.port) if self.site.ports else None
        if port:
            data, options = data[port.prefix :], port.options
        codec = self._forced or (codec_named(port.codec) if port else self._detect(datagram))
        if codec is None or not data or codec.name in _VOICE_CODECS:
            if port and port.prefix:
                datagram = datagram._replace(payload=data, length=len(data) + missing)
            return self._other_datagram(datagram, codec.name if codec else None, mapped=port is not None)
        *whole, last = codec.split(data)
        if missing and codec.name == "rssp1" and len(last) < frame_size(last):
            missing = min(missing, frame_size(last) - len(last))
        layers = self.layering.layers
        records = [
            self.record(
                datagram, "udp", layers(family_named(codec.name), frame, Origin(source, destination, "udp", 0, options))
            )
            for frame in whole
        ]
        records.append(
            self.record(
                datagram,
                "udp",
                layers(family_named(codec.name), last, Origin(source, destination, "udp", missing, options)),
            )
        )
        return records

    def _other_datagram(self, datagram: Datagram, codec: str | None, *, mapped: bool) -> list[Record]:
        """Voice, or nothing that is known."""
        data = datagram.payload
        found = self._voice.find(datagram, codec) if data else None
        if found:
            return self._voice_records(found, datagram)
        if found is not None:
            self._held.keep_place(datagram)
        self._count_undecoded("udp", datagram.source, datagram.destination)
        if (
            not mapped
            and len(self.prefixed) < _MAX_UNDECODED_PORTS
            and codec_named("rssp1").recognise(data[FSFB2_PREFIX:])
        ):
            self.prefixed[datagram.destination.port] += 1
        return []

    def _voice_records(self, found: Found, newest: Datagram | None = None) -> list[Record]:
        records = []
        for datagram, layer in found:
            if datagram is not newest:
                self._count_undecoded("udp", datagram.source, datagram.destination, -1)
            record = self.record(datagram, "udp", [layer])
            if not self._held.fill(datagram, record):
                records.append(record)
        return records

    def _detect(self, datagram: Datagram) -> Codec | None:
        """A flow that has carried a protocol is taken to go on with it, so that its damaged frames are reported."""
        flow, data = (datagram.source, datagram.destination), datagram.payload
        known = self._flows.get(flow)
        if known and known.resembles(data):
            return known
        if codec := (family := recognising(data, signalling())) and family.codec:
            self._flows[flow] = codec
        return codec or known or (codec_named("rssp1") if is_likely_rsd(data, datagram.length) else None)

    def record(self, packet: Packet, transport: str, layers: list[Layer]) -> Record:
        findings = [finding for layer in layers for finding in layer.findings]
        if layers[0].missing:
            findings.append(_snapped_finding(layers[0]))
        network = (
            self.site.network(packet.source.address, packet.vlans, packet.interface) if self.site.networks else None
        )
        where = packet.frame, packet.time_ns, packet.source, packet.destination
        return Record(*where, layers, findings, transport, packet.vlans, packet.interface, network, packet.duplicate)

    def _count_undecoded(self, transport: str, source: Endpoint, destination: Endpoint, step: int = 1) -> None:
        key = transport, min(source.port, destination.port)
        if key not in self.undecoded and (step < 0 or len(self.undecoded) >= _MAX_UNDECODED_PORTS):
            key = transport, 0
        self.undecoded[key] += step
        if self.undecoded[key] <= 0:
            del self.undecoded[key]


def _snapped_finding(layer: Layer) -> Finding:
    kept, size = len(layer.data), len(layer.data) + layer.missing
    text = Text(
        f"cut by snap length: the capture kept {kept} of {size} bytes", f"被抓包长度截断：{size}字节中仅保留{kept}字节"
    )
    return Finding("capture.snapped", "warning", *text, found=kept, wanted=str(size))
