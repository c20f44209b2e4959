"""A frame as the tracker sees it: when and on which flow it came, its bytes, and its layers on demand."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakValueDictionary

from railgram.captures.net.tcp import Close, Notice, Resent, Start
from railgram.captures.records import Record, Route
from railgram.schema import Finding, Layer
from railgram.schema.codec import Codec, Options, SchemaCodec
from railgram.schema.schema import first_error
from railgram.support.bounded import CAPACITY
from railgram.support.datagrams import Endpoint

FILE_BITS = 40
"""Where one number must name a frame, the index of its file lies above these."""


def seconds(time_ns: int) -> float:
    return time_ns // 1000 / 1e6


def nanoseconds(time: float) -> int:
    """To the microsecond, which is all that a float holds of a date."""
    return round(time * 1e6) * 1000


class Moment(NamedTuple):
    time: float
    """Seconds since 1970 UTC; 0 for input that has no times."""
    file: int
    """An index into `Batch.files`."""
    frame: int

    @classmethod
    def of(cls, time: float, file_and_frame: int) -> Moment:
        return cls(time, *divmod(file_and_frame, 1 << FILE_BITS))

    @property
    def file_and_frame(self) -> int:
        return self.file << FILE_BITS | self.frame


class Hole(NamedTuple):
    """Bytes of a TCP stream that the capture lacks, though the peer acknowledged them or only their end was cut off."""

    time: float
    """Of the segment after them."""
    size: int


class Resend(NamedTuple):
    """A retransmission of a stream that has stalled."""

    at: Moment
    acknowledged: bool


class TcpHistory:
    """Of one direction between two ports, which several connections may use in turn."""

    __slots__ = ("__weakref__", "closes", "holes", "initiator", "link_number", "opened", "resends", "retransmissions")

    def __init__(self) -> None:
        self.opened: deque[float] = deque(maxlen=16)
        self.closes: deque[tuple[float, str]] = deque(maxlen=16)
        self.holes: deque[Hole] = deque(maxlen=64)
        self.initiator: bool | None = None
        self.retransmissions = 0
        self.resends: deque[Resend] = deque(maxlen=16)
        self.link_number: int | None = None
        """Of the link whose frames it last carried."""

    def closed(self, now: float) -> tuple[float, str] | None:
        """When and how it was closed, if it is at this time."""
        since = max((time for time in self.opened if time <= now), default=0.0)
        return next((close for close in self.closes if since <= close[0] <= now), None)


NO_TCP = TcpHistory()


class Flow:
    """One protocol in one direction between two ports, at one place in the capture. Hex input has no ends."""

    __slots__ = ("__weakref__", "destination", "route", "source", "state", "tcp")

    def __init__(self, route: Route, tcp: TcpHistory = NO_TCP) -> None:
        self.route, self.source, self.destination, self.tcp = route, route.source, route.destination, tcp
        self.state: object = None
        """Its follower's own."""

    def __str__(self) -> str:
        return f"{self.source} > {self.destination}" if self.source else ""

    @property
    def addresses(self) -> tuple[str, str]:
        return (self.source.address, self.destination.address) if self.source and self.destination else ("", "")

    @property
    def server_port(self) -> int | None:
        """The one that stays the same when a connection is opened again."""
        if not self.source or not self.destination:
            return None
        ports, initiator = (self.destination.port, self.source.port), self.tcp.initiator
        if self.route.transport != "tcp":
            return ports[0]
        return min(ports) if initiator is None else ports[not initiator]

    def missed(self, start: float, end: float) -> int:
        """How many bytes the capture, and not the link, lost between these times."""
        return sum(size for time, size in self.tcp.holes if start < time <= end + 1)


class LayerShape(NamedTuple):
    """All of a layer but its bytes and their values."""

    codec: Codec
    options: Options
    notes: Mapping[str, object] | None
    findings: tuple[Finding, ...]
    missing: int

    @classmethod
    def of(cls, layer: Layer) -> LayerShape:
        return cls(layer.handler, layer.options, layer.notes, tuple(layer.findings), layer.missing)

    @property
    def valid(self) -> bool:
        return not self.missing and (not self.findings or first_error(list(self.findings)) is None)

    def layer(self, data: bytes) -> Layer:
        """It is read as the driver read it, and nothing is verified again."""
        codec, options = self.codec, self.options
        message = codec.schema(options).accept(data) if isinstance(codec, SchemaCodec) and not self.missing else None
        if message is None:
            read = codec.inspect_captured(data, self.missing, options)
            message = read.message
        notes = dict(self.notes) if self.notes else None
        return Layer(codec, message, data, list(self.findings), options, notes, self.missing)


class Shape(NamedTuple):
    """All of a frame but its bytes and their values."""

    layers: tuple[LayerShape, ...]
    """The one that is followed, and those inside it."""
    findings: tuple[Finding, ...]
    examples: Sequence[Layer] = ()
    """For the rows of a form, layers that have the same types of message."""


class LinkFrame:
    __slots__ = ("_layers", "_pieces", "at", "content_digest", "data", "findings", "flow", "mark", "shape", "time")

    def __init__(
        self, at: Moment, flow: Flow, shape: Shape, pieces: Sequence[bytes], layers: Sequence[Layer] = ()
    ) -> None:
        """`pieces` are the bytes of its first layer at least, and `layers` those that are decoded already."""
        self.at, self.time, self.flow, self.shape, self.findings = at, at.time, flow, shape, shape.findings
        self.data = pieces[0]
        self.content_digest: int | None = None
        """Of its watched fields, if a kernel has worked that out."""
        self.mark = 0
        """What else is watched in it."""
        self._pieces, self._layers = pieces, dict(enumerate(layers))

    @property
    def missing(self) -> int:
        """How many bytes the snap length cut off."""
        return self.shape.layers[0].missing

    def errors(self, prefix: str = "") -> list[Finding]:
        if not self.findings:
            return []
        return [each for each in self.findings if each.severity == "error" and each.code.startswith(prefix)]

    def has_finding(self, code: str) -> bool:
        return bool(self.findings) and any(finding.code == code for finding in self.findings)

    def without(self, code: str) -> LinkFrame:
        """The same frame, as if it did not have this finding."""

        def others(findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
            return tuple(finding for finding in findings if finding.code != code)

        layers = tuple(layer._replace(findings=others(layer.findings)) for layer in self.shape.layers)
        frame = LinkFrame(self.at, self.flow, Shape(layers, others(self.findings)), self._pieces)
        frame.content_digest, frame.mark = self.content_digest, self.mark
        return frame

    def layer(self, place: int = 0) -> Layer:
        if place not in self._layers:
            self._layers[place] = self.shape.layers[place].layer(self.piece(place) or b"")
        return self._layers[place]

    def example(self, place: int = 0) -> Layer:
        """A layer with the same types of message as its own, which may save decoding that."""
        return self.shape.examples[place] if self.shape.examples else self.layer(place)

    def layers(self) -> list[Layer]:
        """From the journal, a frame has only those that are each the payload of the one before."""
        layers: list[Layer] = []
        while len(layers) < len(self.shape.layers) and self.piece(len(layers)) is not None:
            layers.append(self.layer(len(layers)))
        return layers

    def piece(self, place: int) -> bytes | None:
        """The bytes of one layer."""
        if place < len(self._pieces):
            return self._pieces[place]
        outer = self.layer(place - 1)
        return outer.handler.payload(outer) or None

    def record(self) -> Record:
        source, destination, transport, vlans, interface, network = self.flow.route
        where = self.at.frame, nanoseconds(self.time), source, destination
        return Record(*where, self.layers(), list(self.findings), transport, vlans, interface, network)


class Flows:
    """Each flow and TCP history lives while a link holds it, and the histories of the latest streams live anyway."""

    def __init__(self) -> None:
        self._flows: WeakValueDictionary[Hashable, Flow] = WeakValueDictionary()
        self._streams: WeakValueDictionary[Hashable, TcpHistory] = WeakValueDictionary()
        self._latest: deque[TcpHistory] = deque(maxlen=CAPACITY)

    def flow(self, protocol: str, route: Route) -> Flow:
        source, destination, transport, *place = route
        # A datagram that comes again from another port of the same host has still come again.
        key = protocol, source.address if source and transport == "udp" else source, destination, transport, *place
        flow = self._flows.get(key)
        if flow is None:
            flow = self._flows[key] = Flow(route, self._history(source, destination) if transport == "tcp" else NO_TCP)
        return flow

    def observe(self, event: Notice) -> TcpHistory:
        stream, time = event.stream, seconds(event.time_ns or 0)
        history = self._history(stream.source, stream.destination)
        if isinstance(event, Start):
            history.initiator = stream.initiator
            history.opened.append(time)
        elif isinstance(event, Close):
            history.retransmissions += stream.retransmissions
            if event.reason in ("fin", "reset"):
                history.closes.append((time, event.reason))
        elif isinstance(event, Resent):
            history.resends.append(Resend(Moment(time, event.segment.stamp.file, event.frame), event.acknowledged))
        elif event.acknowledged or event.snapped:
            history.holes.append(Hole(time, event.size))
        return history

    def _history(self, source: Endpoint | None, destination: Endpoint | None) -> TcpHistory:
        history = self._streams.get((source, destination))
        if history is None:
            history = self._streams[source, destination] = TcpHistory()
            self._latest.append(history)
        return history
