"""Finding SIP, RTP and RTCP among the datagrams that no signalling protocol claims."""

from __future__ import annotations

from railgram.protocols.voice import rtp
from railgram.protocols.voice.codec import RTCP_CODEC, RTP_CODEC, SIP_CODEC
from railgram.protocols.voice.directory import Meaning, MediaDirectory
from railgram.protocols.voice.payload_types import payload_types
from railgram.protocols.voice.probation import Probation, StreamKey, read_packet
from railgram.schema import Finding, Layer
from railgram.schema.codec import Codec, Options
from railgram.schema.family import Found, Habit, Origin, Reader, SiteSettings
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Datagram, Endpoint
from railgram.support.userfiles import Settings

_NO_OPTIONS: Options = {}
_NO_LENGTH = Finding(
    "sip.no_length",
    "warning",
    "over TCP a message needs Content-Length; its body is taken to be empty",
    "TCP 上的消息必须带 Content-Length；消息体按空处理",
    "Content-Length",
    clause="RFC 3261 18.3",
)


class VoiceDetector(Reader):
    def __init__(self, site: SiteSettings, options: Options) -> None:
        super().__init__(site, options)
        named = payload_types(site.table("voice").table("payload_types"))
        named |= payload_types(Settings(options.get("payload_types") or {}, "option payload_types"))
        self._directory = MediaDirectory(named)
        self._probation = Probation()
        self._streams: BoundedTable[StreamKey, tuple[int, Meaning]] = BoundedTable()
        self._rtcp_flows: BoundedTable[tuple[Endpoint, Endpoint], None] = BoundedTable()

    def read(self, codec: Codec, data: bytes, origin: Origin) -> list[Layer]:
        layers = super().read(codec, data, origin)
        if codec is SIP_CODEC and origin.transport:
            self.follow_sip(layers[0], over_tcp=True)
        return layers

    def habit(self, layer: Layer, origin: Origin) -> Habit | None:
        return None

    def find(self, datagram: Datagram, named: str | None = None) -> Found | None:
        """None if it is no voice; empty if it may yet prove to be RTP; else it, after those of its stream that waited.

        `named` is the codec that the user gave for it.
        """
        data = datagram.payload
        if named == "sip" or not (named or data[:1] >= b"\x80"):
            data = data.lstrip(b"\r\n")
            if not (SIP_CODEC.recognise(data) or (named and data.strip(b"\0 "))):
                return None
            layer = _inspect(SIP_CODEC, data, datagram)
            self.follow_sip(layer)
            return [(datagram, layer)]
        if named == "rtcp" or rtp.is_rtcp(data):
            return [(datagram, _inspect(RTCP_CODEC, data, datagram))] if named or self._is_rtcp(datagram) else None
        return self._rtp(datagram, proven=named is not None)

    def follow_sip(self, layer: Layer, *, over_tcp: bool = False) -> None:
        self._directory.learn(layer.message)
        if over_tcp and layer.valid and layer.message.header("content-length") is None:
            layer.findings.append(_NO_LENGTH)

    def finish(self) -> Found:
        """Packets that waited, and that a later SDP announced."""
        keys = [key for key in self._probation if self._directory.announces(key[0], key[1])]
        return [found for key in keys for found in self._admit(key)]

    def _is_rtcp(self, datagram: Datagram) -> bool:
        flow = datagram.source, datagram.destination
        if RTCP_CODEC.recognise(datagram.payload):
            self._rtcp_flows[flow] = None
        # A snapped one cannot be checked, but it usually travels one port above its RTP.
        below = (end._replace(port=end.port & ~1) for end in flow)
        return flow in self._rtcp_flows or (datagram.snapped and self._directory.announces(*below))

    def _rtp(self, datagram: Datagram, *, proven: bool) -> Found | None:
        source, destination = datagram.source, datagram.destination
        whole = read_packet(datagram)
        # Bad padding in a known stream is an error to report, unless encryption hides the count.
        packet = whole or read_packet(datagram, encrypted=True)
        if packet is None:
            return [(datagram, _inspect(RTP_CODEC, datagram.payload, datagram))] if proven else None
        key = source, destination, packet.ssrc
        if key in self._streams or proven or (not whole and self._directory.meaning(source, destination).encrypted):
            return [(datagram, self._rtp_layer(key, datagram))]
        if not whole:
            return None
        passes = self._probation.passes(key, datagram, packet)
        return self._admit(key) if passes or self._directory.announces(source, destination) else []

    def _admit(self, key: StreamKey) -> Found:
        return [(datagram, self._rtp_layer(key, datagram)) for datagram, _ in self._probation.release(key)]

    def _rtp_layer(self, key: StreamKey, datagram: Datagram) -> Layer:
        known = self._streams.get(key)
        if known is None or known[0] != self._directory.version:
            meaning = self._directory.meaning(key[0], key[1])
            if known:
                meaning = meaning._replace(formats=known[1].formats | meaning.formats)
            known = self._directory.version, meaning
        self._streams[key] = known
        meaning, missing = known[1], datagram.length - len(datagram.payload)
        if missing:
            return RTP_CODEC.inspect_start(datagram.payload, missing, _NO_OPTIONS)
        return RTP_CODEC.inspect_as(datagram.payload, meaning.formats, encrypted=meaning.encrypted)


def _inspect(codec: Codec, data: bytes, datagram: Datagram) -> Layer:
    missing = datagram.length - len(datagram.payload)
    return codec.inspect_start(data, missing, _NO_OPTIONS) if missing else codec.inspect(data, _NO_OPTIONS)
