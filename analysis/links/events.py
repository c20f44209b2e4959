"""What the link tracker tells.

Events come in the order in which they become certain, and each is dated at the frame where it shows. One about a
number that is missing or out of turn waits for the other network, so it can be dated well before the one ahead of it.

Their times are already corrected for clock steps, wild times and offsets between files. A silence that a pause of the
capture explains gives no `Silent`, `TimedOut` or `NetworkDown`, and its numbers are not `Missing`.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from railgram.analysis.links.frames import LayerShape, LinkFrame, Moment
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Network
from railgram.schema import Finding, Layer, Message
from railgram.support.findings import Severity, Text

Value = int | float | str | Text | None
Ending = Literal["resumed", "released", "end_of_link", "end_of_capture"]
Proof = Literal["acknowledgement", "echo"]
ReportsEnding = Literal["resumed", "end_of_capture", "switched_off"]
News = Literal["fault", "recovery", "state"]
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
    """Time ran back and the counters went with it, as in files that were joined end to end. Nothing is corrected."""

    before: float


@dataclass(frozen=True, slots=True)
class CapturePaused(Event):
    """Nothing at all was recorded, while the senders' counters went on. It comes before the first frame after that."""

    since: float
    until: float
    proof: Proof | None
    """What shows that frames arrived meanwhile. With None, it may have been an outage, and is also told as one."""
    whole: bool = True
    """False if another file went on, so that only one network was not recorded."""


@dataclass(frozen=True, slots=True)
class CutBegins(Event):
    """The first frame of a file that `cut` has made. Before `until`, it has only handshakes that were picked out."""

    frames: int
    until: float


@dataclass(frozen=True, slots=True)
class LeadInEnded(Event):
    """From this frame on, such a file has all that was captured of its links."""


@dataclass(frozen=True, slots=True)
class FileEnded(Event):
    """The last frame of one machine's recording, while another's goes on. It is told at the end."""

    until: float
    stopped: bool
    """It is taken to have been stopped. Otherwise its networks are told to be down."""


@dataclass(frozen=True, slots=True)
class CaptureDrops(Event):
    """Frames that arrived are lacking here and there. It is told at the end, and dated at the first."""

    count: int
    percent: float


@dataclass(frozen=True, slots=True)
class ClockStep(Event):
    """The capture's clock jumped, while the senders' counters did not."""

    seconds: float
    """Positive if it jumped forward."""
    devices: int
    """How many senders show it."""
    corrected: bool = True
    """False if the only link may as well have been held up, which is then told too."""


@dataclass(frozen=True, slots=True)
class WildTime(Event):
    """One frame's time was far from those on either side, so it was given that of the frame before it."""

    seconds: float


@dataclass(frozen=True, slots=True)
class ClockOffset(Event):
    """The clock of this frame's file is ahead of that of an earlier file which holds copies of the same frames."""

    seconds: float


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
    """It is being closed in good order, as by deregistration, so its silence will be no news.

    Or its train has fallen silent on it, and goes on with the next ATS or CI.
    """


@dataclass(frozen=True, slots=True)
class Released(LinkEvent):
    """Its sender has ended the connection, and so the other direction too. After an orderly end, no frame is due."""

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
    """The capture holds no frame of any kind for most of that time, and nothing shows whether it had paused."""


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
    all_silent: bool = False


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
    standby: str | None = None
    """The standby unit, if the counter is its own. No receiver acts on that."""


@dataclass(frozen=True, slots=True)
class TookOver(LinkEvent):
    """The device's other unit now sends as the active one."""

    unit: str
    former: str
    number: int
    """The first that it sent as that."""


@dataclass(frozen=True, slots=True)
class StandbySilent(LinkEvent):
    """The standby unit has sent nothing for the timeout, while the active one went on."""

    unit: str
    since: float


@dataclass(frozen=True, slots=True)
class StandbyBack(LinkEvent):
    unit: str
    since: float


@dataclass(frozen=True, slots=True)
class StandbyOutage(LinkEvent):
    """The whole of a `StandbySilent`, told when it is over and dated as that was."""

    unit: str
    since: float
    until: float
    ending: Ending


@dataclass(frozen=True, slots=True)
class StandbyGaps(LinkEvent):
    """The standby unit left out cycles here and there. It is told at the end, and dated at the first."""

    unit: str
    missed: int
    due: int


@dataclass(frozen=True, slots=True)
class NoTakeover(LinkEvent):
    """It follows an `Outage` in which the standby unit went on sending as the standby, and is dated as that is."""

    unit: str
    """The standby."""
    since: float
    until: float
    ending: Ending
    frozen_at: int | None
    """The number at which its counter stood still, if it did."""


@dataclass(frozen=True, slots=True)
class Unreachable(LinkEvent):
    """ICMP errors answered its packets. It is told at the end, and dated at the first."""

    count: int
    until: float
    reporters: tuple[str, ...]
    """The addresses that sent them."""
    reason: Text
    lasting: bool
    """False for a moment's refusal, as while the peer starts."""


@dataclass(frozen=True, slots=True)
class OneWay(LinkEvent):
    """Nothing came the other way. It is told at the end."""


@dataclass(frozen=True, slots=True)
class Missing(LinkEvent):
    """Numbers that no network carried."""

    counter: Text
    first: int
    last: int
    count: int
    arrived_by: Proof | Literal["drops"] | None
    """What shows that only the capture lacks them; `drops` if it was dropping frames then, so that it is not known."""


@dataclass(frozen=True, slots=True)
class Late(LinkEvent):
    """Frames in a row that were late against their counter."""

    seconds: float
    """The worst."""
    count: int
    timeout: float
    too_late: bool


@dataclass(frozen=True, slots=True)
class CycleMismatch(LinkEvent):
    """The sender's counter does not keep to the cycle that it announces."""

    announced_ms: int
    measured_ms: float


@dataclass(frozen=True, slots=True)
class OutOfTurn(LinkEvent):
    """A valid frame that a receiver would refuse for its number."""

    reason: Refusal
    counter: Text
    number: int
    latest: int
    standby: str | None = None
    """The standby unit, if the frame is its own."""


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


class StateChange(NamedTuple):
    field: str
    what: Text
    """The field, and the item that it is about."""
    old: Text | None
    new: Text | None
    """None if it was, or is, not reported."""
    news: News
    of_equipment: bool
    """It is about the sender's own hardware."""


@dataclass(frozen=True, slots=True)
class Reported(LinkEvent):
    """A sender's first report to the maintenance system, or one in which a state differs from its last."""

    report: Message
    """The whole frame."""
    changed: tuple[StateChange, ...]
    """Without what changes as a matter of course."""


@dataclass(frozen=True, slots=True)
class ReportsStopped(LinkEvent):
    """A link that is not vital has been silent for its limit."""

    since: float


@dataclass(frozen=True, slots=True)
class ReportsResumed(LinkEvent):
    """The end of such a silence, or of the capture."""

    since: float
    ending: ReportsEnding
    all_silent: bool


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
