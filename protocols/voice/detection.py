"""Finding SIP, RTP and RTCP among the datagrams that no signalling protocol claims."""

from __future__ import annotations

from dataclasses import dataclass

from railgram.protocols.voice import rtp
from railgram.protocols.voice.codec import RTCP_CODEC, RTP_CODEC, SIP_CODEC, has_fields
from railgram.protocols.voice.directory import Meaning, MediaDirectory, StreamKey
from railgram.protocols.voice.payload_types import payload_types, payload_types_option
from railgram.protocols.voice.probation import Probation
from railgram.schema import Finding, Layer
from railgram.schema.codec import NO_OPTIONS, Codec, Options
from railgram.schema.family import Found, Habit, Origin, Reader, SiteSettings
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Datagram, Endpoint

_NO_LENGTH = Finding(
    "sip.no_length",
    "warning",
    "over TCP a message needs Content-Length; its body is taken to be empty",
    "TCP上的消息必须带Content-Length；消息体按空处理",
    "Content-Length",
    clause="RFC 3261 18.3",
)


@dataclass(slots=True)
class _ProvenStream:
    meaning: Meaning[str]
    directory_version: tuple[int, int]
    habit: Habit | None = None


class VoiceDetector(Reader):
    def __init__(self, site: SiteSettings, options: Options) -> None:
        super().__init__(site, options)
        named = payload_types(site.table("voice").table("payload_types")) | payload_types_option(options)
        self._directory: MediaDirectory[str] = MediaDirectory(named)
        self._probation = Probation()
        self._streams: BoundedTable[StreamKey, _ProvenStream] = BoundedTable()
        self._with_habits: dict[Endpoint, set[StreamKey]] = {}
        self._rtcp_flows: BoundedTable[tuple[Endpoint, Endpoint], None] = BoundedTable()

    def read(self, codec: Codec, data: bytes, origin: Origin) -> list[Layer]:
        layers = super().read(codec, data, origin)
        if codec is SIP_CODEC and origin.transport:
            self._follow_sip(layers[0], origin.source, over_tcp=True)
        return layers

    def habit(self, layer: Layer, origin: Origin) -> Habit | None:
        """A proven stream keeps its meaning until an SDP names one of its ends."""
        packet, source, destination = layer.message, origin.source, origin.destination
        if not (isinstance(packet, rtp.AnyPacket) and source and destination) or layer.findings or layer.missing:
            return None
        key, payload_type = (source, destination, packet.ssrc), packet.payload_type
        stream = self._streams.get(key)
        if stream is None or stream.directory_version != self._directory.version(source, destination):
            return None
        meaning, encrypted = stream.meaning.formats.get(payload_type), stream.meaning.encrypted
        # The notes of an event differ in each packet, and an encrypted count of padding is not checked.
        if (packet.padding if encrypted else meaning and has_fields(meaning)) or payload_type in rtp.RTCP_LOOK_ALIKES:
            return None
        if stream.habit is None:
            stream.habit = Habit((frozenset(stream.meaning.formats.items()), encrypted))
            for place in (source, destination):
                self._with_habits.setdefault(place, set()).add(key)
        return stream.habit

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
            self._follow_sip(layer, datagram.source)
            return [(datagram, layer)]
        if named == "rtcp" or rtp.is_rtcp(data):
            return [(datagram, _inspect(RTCP_CODEC, data, datagram))] if named or self._is_rtcp(datagram) else None
        return self._rtp(datagram, proven=named is not None)

    def _follow_sip(self, layer: Layer, sender: Endpoint | None, *, over_tcp: bool = False) -> None:
        message = layer.message
        places = self._directory.learn(message.call_id, message, sender)
        if message.method == "BYE" or message.cseq[1] == "INVITE":
            places += self._directory.set_ended(
                message.call_id, message.method == "BYE" or (message.status or 0) >= 300
            )
        for place in places:
            for key in list(self._with_habits.get(place, ())):
                self._end_habit(key)
        if over_tcp and layer.valid and message.header("content-length") is None:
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
        data, missing = datagram.payload, datagram.length - len(datagram.payload)
        whole = rtp.read_packet(data, missing)
        # Bad padding in a known stream is an error to report, unless encryption hides the count.
        packet = whole or rtp.read_packet(data, missing, encrypted=True)
        if packet is None:
            return [(datagram, _inspect(RTP_CODEC, data, datagram))] if proven else None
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
        meaning, missing = self._meaning(key), datagram.length - len(datagram.payload)
        if missing:
            return RTP_CODEC.inspect_start(datagram.payload, missing, NO_OPTIONS)
        return RTP_CODEC.inspect_as(datagram.payload, meaning.formats, encrypted=meaning.encrypted)

    def _meaning(self, key: StreamKey) -> Meaning[str]:
        """A later description adds to an earlier one: packets of the old kind may still be under way."""
        stream, version = self._streams.get(key), self._directory.version(key[0], key[1])
        if stream is None or stream.directory_version != version:
            meaning = self._directory.meaning(key[0], key[1])
            if stream:
                meaning = meaning._replace(formats=stream.meaning.formats | meaning.formats)
            elif len(self._streams) == self._streams.capacity:
                self._end_habit(next(iter(self._streams)))
            stream = _ProvenStream(meaning, version)
        self._streams[key] = stream
        return stream.meaning

    def _end_habit(self, key: StreamKey) -> None:
        stream = self._streams[key]
        if stream.habit:
            stream.habit.end()
            stream.habit = None
            for place in set(key[:2]):
                self._with_habits[place].remove(key)
                if not self._with_habits[place]:
                    del self._with_habits[place]


def _inspect(codec: Codec, data: bytes, datagram: Datagram) -> Layer:
    return codec.inspect_captured(data, datagram.length - len(datagram.payload), NO_OPTIONS)
