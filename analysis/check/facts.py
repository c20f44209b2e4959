"""What the followers are told of each frame: little enough to be made in bulk from columns."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from struct import Struct
from typing import Any

from railgram.schema import Finding, Message, Schema
from railgram.support.datagrams import Endpoint

Fact = tuple[int, float, "Flow", bytes, tuple[Finding, ...], Any, Any, Any]
"""Frame, seconds, flow, the frame's bytes and what decoding found; then three short cuts, each None if not known.

WORDS is an RSD's SID ^ T, and that stepped once. GIST changes whenever the messages do in a way that a rule of
flows.py reads. TWIN is the frame, seconds and flow of a copy that followed at once on another flow, and that has no
fact of its own. A frame's number has the index of its file above FILE_SHIFT bits.
"""

_FORMATS = {8: "B", 16: "H", 32: "I", 64: "Q"}


class TcpHistory:
    """Of one direction between two ports, which several connections may use in turn."""

    __slots__ = ("closes", "holes", "initiator", "opened", "retransmissions")

    def __init__(self) -> None:
        self.opened: deque[float] = deque(maxlen=16)
        self.closes: deque[tuple[float, str]] = deque(maxlen=16)
        self.holes: deque[float] = deque(maxlen=64)
        """When the capture lacked data that the peer acknowledged."""
        self.initiator: bool | None = None
        self.retransmissions = 0

    def closed(self, now: float) -> tuple[float, str] | None:
        """When and how it was closed, if it is at this time."""
        since = max((time for time in self.opened if time <= now), default=0.0)
        return next((close for close in self.closes if since <= close[0] <= now), None)


class Flow:
    """One direction between two ports, at one place in the capture. Hex input has a flow with no ends."""

    __slots__ = (
        *("codec", "source", "destination", "transport", "vlans", "interface", "network", "feed", "lanes", "lane"),
        *("context", "tcp"),
    )

    def __init__(
        self,
        source: Endpoint | None,
        destination: Endpoint | None,
        transport: str | None,
        vlans: tuple[int, ...] = (),
        interface: int = 0,
        network: str | None = None,
    ) -> None:
        self.source, self.destination, self.transport = source, destination, transport
        self.vlans, self.interface, self.network = vlans, interface, network
        self.codec = ""
        self.feed: Callable[[Fact], Any]
        """Returns the frame's lane, if it was new and simply the next."""
        self.lanes: dict[bytes, Any] = {}
        """By the start of a frame's header, for protocols that share a flow among links."""
        self.lane: Any = None
        self.context: Any = None
        self.tcp = TcpHistory()

    def __str__(self) -> str:
        return f"{self.source} > {self.destination}" if self.source else ""

    def missed(self, start: float, end: float) -> bool:
        """Whether the capture, and not the link, lost something between these times."""
        return any(start < time <= end + 1 for time in self.tcp.holes)


def offset(schema: Schema[Any], message: type[Message], name: str) -> int:
    """Of a field that only fixed ones come before."""
    layout = schema.layouts.layout(message)
    if name in layout.offsets:
        return layout.offsets[name] // 8
    names = list(layout.fields)
    before: Any = layout.fields[names[names.index(name) - 1]]
    return int(layout.offsets[before.name] + before.bits) // 8


def reader(
    schema: Schema[Any], message: type[Message], *names: str, order: str = ">"
) -> Callable[..., tuple[Any, ...]]:
    """Reads these fields, given in wire order, straight from a frame. Their places come from the schema."""
    layout, at, form = schema.layouts.layout(message), 0, order
    for name in names:
        field: Any = layout.fields[name]
        form += f"{layout.offsets[name] // 8 - at}x{_FORMATS[field.bits]}"
        at = (layout.offsets[name] + field.bits) // 8
    return Struct(form).unpack_from


def twin_of(fact: Fact) -> Fact:
    frame, time, flow = fact[7]
    return frame, time, flow, fact[3], fact[4], fact[5], fact[6], None


def with_twins(facts: Iterable[Fact]) -> list[Fact]:
    return [each for fact in facts for each in ((fact, twin_of(fact)) if fact[7] else (fact,))]


def missing_bytes(fact: Fact) -> int:
    """How much of the frame the snap length cut off."""
    return next((int(f.wanted or 0) - len(fact[3]) for f in fact[4] if f.code == "capture.snapped"), 0)


def errors(fact: Fact, codec: str) -> list[Finding]:
    return [finding for finding in fact[4] if finding.severity == "error" and finding.code.startswith(codec)]
