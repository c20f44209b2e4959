"""What one sender's new frames mean to their receiver: signs of life, findings, and content that has changed."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf

from railgram.analysis.links.context import TOLD_ONE_BY_ONE, Context, Tally
from railgram.analysis.links.events import Content
from railgram.analysis.links.frames import LinkFrame
from railgram.analysis.links.link import Link
from railgram.analysis.links.plans import PLAIN, PlanRow
from railgram.analysis.links.rows import NONE, Leased, ReceiverRow
from railgram.schema import Finding, Layer


class Receiver(Leased[ReceiverRow]):
    """For frames that are their own content. A subclass reads those that carry packets with a header."""

    def __init__(self, context: Context, link: Link) -> None:
        super().__init__(context.receivers, ReceiverRow(time=-inf, digest=NONE, sequence=NONE, peer=NONE))
        self.context, self.link = context, link
        self.exchange = 0

    @property
    def time(self) -> float:
        return self.row.time

    @property
    def began(self) -> float:
        return self.row.began

    def take(self, frame: LinkFrame) -> int:
        """A new frame, in order. Returns its age in ms if that is to go into the figures, or else `NONE`."""
        self.note(frame)
        self.alive(frame)
        self.compare(frame)
        return NONE

    def plan(self, frame: LinkFrame, plan: PlanRow) -> bool:
        """Say how the kernel takes frames like this one. False if it cannot."""
        plan.receiver, plan.receipt = self.index, PLAIN
        return True

    def alive(self, frame: LinkFrame) -> None:
        if self.context.silences.heard(self.link, frame.at):
            self.row.digest = NONE
        if self.row.time == -inf:
            self.begin(frame.time)
        self.row.time = frame.time

    def begin(self, time: float) -> None:
        self.row.began = time
        self.link.receiver, self.link.cyclic, self.link.broken_off = self, True, False

    def restart(self) -> None:
        self.row.in_doubt, self.row.digest = 0, NONE
        self.exchange = next(self.context.exchanges)
        self.link.end_plans()

    def flush(self) -> None:
        """Decide all that is open."""

    def note(self, frame: LinkFrame) -> None:
        for finding, threat in self.findings(frame) if frame.findings else ():
            self.context.note(self.link, finding, frame.at, threat)

    def findings(self, frame: LinkFrame) -> Iterator[tuple[Finding, str | None]]:
        """Those that are the sender's, each with its threat."""
        return ((finding, None) for finding in frame.findings if not finding.code.startswith("capture."))

    def tallies(self, frame: LinkFrame) -> list[Tally] | None:
        """Where the findings of frames like this one are counted; None while any is still told one by one."""
        if not frame.findings:
            return []
        found = [self.context.tally(self.link, finding) for finding, _ in self.findings(frame)]
        counted = [tally for tally in found if tally and tally.count >= TOLD_ONE_BY_ONE]
        return counted if len(counted) == len(found) else None

    def compare(self, frame: LinkFrame, layer: int = 0, joined: tuple[Layer, ...] = ()) -> None:
        """Tell if what is watched in that layer has changed, or if it completes messages that came in fragments."""
        if self.context.contents and frame.shape.layers[layer].valid:
            digest = self.context.contents.of_frame(frame, layer)
            if joined or digest not in (NONE, self.row.digest):
                self.row.digest = digest
                self.context.emit(Content(frame.at, self.link, frame, layer, joined, self.exchange, self.has_peer))

    @property
    def has_peer(self) -> bool:
        """Whether packets come the other way too."""
        return False

    def sequences_around(self, frame: LinkFrame) -> tuple[int, int] | None:
        """Of the last packet, and of this frame's, if the peer echoes them."""
        return None

    def was_echoed(self, low: int, high: int, missing: int) -> bool:
        return False

    def was_heard(self, start: float, end: float) -> bool:
        """Whether the peer went on receiving during a silence, which was then only the capture's."""
        return False
