"""One protocol frame at a time to its records: finding its family by content, on any port, and decoding it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

from railgram.captures.layering import Layering
from railgram.captures.net.packets import Tally
from railgram.captures.net.streams import StreamFrame
from railgram.captures.records import Record
from railgram.captures.registry import families, family_named, signalling
from railgram.schema import Finding, Layer, Text
from railgram.schema.codec import NO_OPTIONS
from railgram.schema.family import Family, Found, Origin, Reader
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Datagram, Endpoint


class Example(NamedTuple):
    """A record, and how it came to be read so."""

    record: Record
    packet: Datagram
    nested: list[Family]
    origin: Origin
    prefix: int = 0
    guessed: bool = False
    """Its flow is not known to carry its family, so it is no example for the flow's other frames."""


class SlowLane:
    def __init__(self, layering: Layering, forced: Family | None, tally: Tally) -> None:
        self._layering, self._site, self._forced, self._tally = layering, layering.site, forced, tally
        self.flows: BoundedTable[tuple[Endpoint, Endpoint], Family] = BoundedTable()
        """What each UDP flow has carried. It is taken to go on with that, so that its damaged frames are reported."""

    @cached_property
    def _finders(self) -> list[Reader]:
        return [self._layering.reader(kind) for kind in dict.fromkeys(each.reader for each in families() if each.weak)]

    def stream_frame(self, packet: Datagram, family: Family, remark: StreamFrame | None) -> Example:
        """`packet` holds one frame that was cut out of a TCP stream."""
        port = self._site.port("tcp", packet.source.port, packet.destination.port) if self._site.ports else None
        missing = packet.length - len(packet.payload)
        origin = Origin(packet.source, packet.destination, "tcp", missing, port.options if port else NO_OPTIONS)
        if remark:
            self._layering.reader(family.reader).interrupt(origin, new_stream=remark.first)
        example = self._decode(packet, family, packet.payload, origin)
        example.record.findings += remark.findings if remark else []
        return example

    def datagram(self, datagram: Datagram) -> list[Example]:
        """Its frames, after those of any earlier datagrams that it proves to be of a weak family."""
        source, destination = datagram.source, datagram.destination
        port = self._site.port("udp", source.port, destination.port) if self._site.ports else None
        prefix, missing = port.prefix if port else 0, datagram.length - len(datagram.payload)
        data = datagram.payload[prefix:]
        origin = Origin(source, destination, "udp", 0, port.options if port else NO_OPTIONS)
        family = self._forced or (family_named(port.codec) if port else self._detect(datagram))
        if family is None or family.weak or not data:
            datagram = datagram._replace(payload=data, length=len(data) + missing) if prefix else datagram
            return self._find(datagram, family, prefix)
        *whole, last = family.codec.split(data)
        if missing and len(last) < (size := family.codec.announced_size(last)):
            missing = min(missing, size - len(last))
        examples = [self._decode(datagram, family, frame, origin, prefix) for frame in whole]
        examples.append(self._decode(datagram, family, last, origin._replace(missing=missing), prefix))
        guessed = not (self._forced or port or self.flows.get((source, destination)) is family)
        return [example._replace(guessed=True) for example in examples] if guessed else examples

    def finish(self) -> list[Example]:
        """Of the datagrams that have waited to the end."""
        readers = list(self._layering.readers.values())
        return [example for reader in readers for example in self._found(reader.finish(), None, 0)]

    def _detect(self, datagram: Datagram) -> Family | None:
        flow, data = (datagram.source, datagram.destination), datagram.payload
        known = self.flows.get(flow)
        if known and known.codec.resembles(data):
            return known
        # A header's checksum fits one datagram in 65,536 of any kind, so the size that it announces must fit too.
        recognised = (f for f in signalling() if f.codec.recognise(data))
        if family := next((f for f in recognised if f.codec.announced_size(data) <= datagram.length), None):
            self.flows[flow] = family
        return family or known or next((f for f in signalling() if f.codec.is_likely(data, datagram.length)), None)

    def _find(self, datagram: Datagram, named: Family | None, prefix: int) -> list[Example]:
        for finder in self._finders if datagram.payload else ():
            if found := finder.find(datagram, named.name if named else None):
                return self._found(found, datagram, prefix)
            if found is not None:
                break
        self._tally.count_undecoded("udp", datagram.source, datagram.destination)
        return []

    def _found(self, found: Found, newest: Datagram | None, prefix: int) -> list[Example]:
        examples = []
        for datagram, layer in found:
            if datagram is not newest:
                self._tally.count_undecoded("udp", datagram.source, datagram.destination, -1)
            record = self._record(datagram, "udp", [layer])
            origin = Origin(datagram.source, datagram.destination, "udp")
            examples.append(Example(record, datagram, [family_named(layer.codec)], origin, prefix))
        return examples

    def _decode(self, packet: Datagram, family: Family, data: bytes, origin: Origin, prefix: int = 0) -> Example:
        layers, nested = self._layering.decode(family, data, origin)
        return Example(self._record(packet, origin.transport, layers), packet, nested, origin, prefix)

    def _record(self, packet: Datagram, transport: str | None, layers: list[Layer]) -> Record:
        findings = [finding for layer in layers for finding in layer.findings]
        if layers[0].missing:
            findings.append(_snapped_finding(layers[0]))
        way = packet.vlans, packet.interface, packet.network
        where = packet.frame, packet.time_ns, packet.source, packet.destination
        return Record(*where, layers, findings, transport, *way, packet.duplicate)


def _snapped_finding(layer: Layer) -> Finding:
    kept, size = len(layer.data), len(layer.data) + layer.missing
    text = Text(
        f"cut by snap length: the capture kept {kept} of {size} bytes", f"被抓包长度截断：{size}字节中仅保留{kept}字节"
    )
    return Finding("capture.snapped", "warning", *text, found=kept, wanted=str(size))
