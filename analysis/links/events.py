"""What the link tracker tells.

Events come in the order in which they become certain, and each is dated at the frame where it shows. One about a
number that is missing or out of turn waits for the other network, so it can be dated well before the one ahead of it.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from railgram.analysis.links.frames import LayerShape, LinkFrame, Moment
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Network
from railgram.schema import Finding, Layer
from railgram.support.findings import Severity, Text

Value = int | float | str | Text | None
Ending = Literal["resumed", "released", "end_of_link", "end_of_capture"]
Refusal = Literal["repetition", "resequencing", "second_content", "stray_frame"]


@dataclass(frozen=True, slots=True)
class Event:
    at: Moment

    @property
    def time(self) -> float:
        return self.at.time

    @property
    def frame(self) -> int:
        return self.at.frame


@dataclass(frozen=True, slots=True)
class ClockSteppedBack(Event):
    """The capture's clock, and it stayed there. A single wild time is mended, and gives no event."""

    before: float


@dataclass(frozen=True, slots=True)
class LinkEvent(Event):
    link: Link


@dataclass(frozen=True, slots=True)
class Seen(LinkEvent):
    """Its first frame."""


@dataclass(frozen=True, slots=True)
class Identified(LinkEvent):
    """Its packets have shown its `ids` and `interface`, or its `roles`."""


@dataclass(frozen=True, slots=True)
class Merged(LinkEvent):
    """It is another link, seen on a second network before anything showed that."""

    into: Link


@dataclass(frozen=True, slots=True)
class Leaving(LinkEvent):
    """It is being closed in good order, as by deregistration, so its silence will be no news."""


@dataclass(frozen=True, slots=True)
class Released(LinkEvent):
    """Its sender has ended the connection, and so the other direction too. Only an orderly end excuses silence."""

    orderly: bool
    code: str | None
    """The reason as it was sent, such as `0/0`."""


@dataclass(frozen=True, slots=True)
class Silent(LinkEvent):
    """No valid frame has come for 2 s and three cycles, or for the timeout."""

    since: float
    last_valid: Moment
    refused: int
    """Frames that came meanwhile and were damaged, illegal or not new."""
    standby: int
    """Frames that the standby unit sent meanwhile."""
    all_silent: bool
    """No link at all had a frame in the second half of that time."""


@dataclass(frozen=True, slots=True)
class TimedOut(LinkEvent):
    """It always follows `Silent`. The timeout ran out at `since + timeout`, which may be a little before `time`."""

    since: float
    timeout: float


@dataclass(frozen=True, slots=True)
class Resumed(LinkEvent):
    """A valid frame after `Silent`. It comes before that frame's `Content`."""

    since: float


@dataclass(frozen=True, slots=True)
class Reopened(LinkEvent):
    """A valid frame after an orderly release, or after a silence that followed `Leaving`."""

    since: float


@dataclass(frozen=True, slots=True)
class Outage(LinkEvent):
    """The whole of a silence that reached a timeout, told when it is over and dated where it reached that."""

    since: float
    until: float
    timeout: float
    ending: Ending
    safety_layer_only: bool = False
    """Only the shorter timeout of the safety layer ran out, and there was no `TimedOut`."""


@dataclass(frozen=True, slots=True)
class NetworkDown(LinkEvent):
    """One network is silent while another carries the link."""

    network: Network
    since: float
    until: float
    """How far that is known to have gone on."""
    last: Moment
    """The last frame on that network."""


@dataclass(frozen=True, slots=True)
class NetworkBack(LinkEvent):
    network: Network
    since: float


@dataclass(frozen=True, slots=True)
class NetworkOutage(LinkEvent):
    """The whole of a `NetworkDown`, told when it is over and dated as that was."""

    network: Network
    since: float
    until: float
    ending: Ending


@dataclass(frozen=True, slots=True)
class EchoStale(LinkEvent):
    """Its sender has long echoed an old packet, so packets to it are lost or held up beyond the place of capture."""

    since: float


@dataclass(frozen=True, slots=True)
class EchoCurrent(LinkEvent):
    since: float


@dataclass(frozen=True, slots=True)
class Restarted(LinkEvent):
    """A counter jumped and carried on from there."""

    counter: Text
    before: int
    number: int


@dataclass(frozen=True, slots=True)
class TookOver(LinkEvent):
    """The device's other unit now sends as the active one."""

    unit: str


@dataclass(frozen=True, slots=True)
class Missing(LinkEvent):
    """Numbers that no network carried."""

    counter: Text
    first: int
    last: int
    count: int
    arrived_by: Literal["acknowledgement", "echo"] | None
    """What shows that only the capture lacks them."""


@dataclass(frozen=True, slots=True)
class Late(LinkEvent):
    """Frames in a row that were late against their counter."""

    seconds: float
    """The worst."""
    count: int
    timeout: float
    too_late: bool
    standby: bool = False


@dataclass(frozen=True, slots=True)
class CycleMismatch(LinkEvent):
    """The sender's counter does not keep to the cycle that it announces."""

    announced_ms: int
    measured_ms: float


@dataclass(frozen=True, slots=True)
class Refused(LinkEvent):
    """A valid frame that a receiver would refuse for its number."""

    reason: Refusal
    counter: Text
    number: int
    latest: int
    standby: bool = False


@dataclass(frozen=True, slots=True)
class Fault(Event):
    """A broken rule. Its code has a sentence in `analysis.rules.catalogue`, which `values` fill."""

    link: Link | None
    code: str
    values: Mapping[str, Value] = field(default_factory=dict)
    count: int = 1
    severity: Severity | None = None
    """If not the rule's usual one."""
    network: Network | None = None
    apart: Hashable = None
    """Faults that differ in this are not repeats of one another."""


@dataclass(frozen=True, slots=True)
class FrameFault(Event):
    """A finding that decoding made. One that a link has in frame after frame is at last only counted."""

    link: Link | None
    finding: Finding
    threat: str | None = None
    count: int = 1


@dataclass(frozen=True, slots=True)
class Content(LinkEvent):
    """A new valid packet whose watched fields differ from those of the last one that had any.

    So is the first after `Resumed`, `Reopened`, `Restarted`, `TookOver` or `ClockSteppedBack`.
    """

    carrier: LinkFrame
    place: int
    """Which of its layers is the packet: the followed one itself if it carries none that is known."""
    joined: tuple[Layer, ...]
    """Messages in fragments that it completes."""
    exchange: int
    """It rises when the two ends must start afresh: with a new connection, or when one of them restarts."""
    both_ways: bool
    """The other direction of this connection has had a valid packet too."""

    @property
    def layer(self) -> Layer:
        """It is decoded only when this is asked for."""
        return self.carrier.layer(self.place)

    @property
    def data(self) -> bytes:
        return self.carrier.piece(self.place) or b""

    @property
    def shape(self) -> LayerShape:
        return self.carrier.shape.layers[self.place]
