"""Runs the followers over a capture's facts, and keeps their clock."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

from railgram.analysis.check.cbtc import AtsFollower, GalFollower
from railgram.analysis.check.facts import Fact, Flow, TcpHistory, twin_of, with_twins
from railgram.analysis.check.figures import judge_figures
from railgram.analysis.check.ledger import Entry, Place, seconds
from railgram.analysis.check.link import Link
from railgram.analysis.check.rhythm import TIME
from railgram.analysis.check.rssp1 import Rssp1Follower
from railgram.analysis.check.rssp2 import Rssp2Follower
from railgram.analysis.check.state import State
from railgram.analysis.check.strangers import judge_strangers
from railgram.analysis.check.trains import Trains
from railgram.captures.net.tcp import Close, Event, Gap, Start
from railgram.captures.reading import Reading
from railgram.captures.records import Record
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Language

if TYPE_CHECKING:
    from railgram.analysis.voice.check import VoiceCheck

MAX_LADDERS = 300
_FRAMES_KEPT, _FRAMES_TO_DRAW = 128, 512
TICK_S = 1.0
_SWEEP_S, _IDLE_S = 30.0, 120.0
_LADDER_ROWS, _LADDER_WAIT_S = 7, 2.0
_VOICE = ("sip", "rtp", "rtcp")


class Checker:
    def __init__(self, reading: Reading, lang: Language = "en", *, report: bool = False) -> None:
        """With `report`, it also keeps what the HTML page draws."""
        self.state = state = State(reading.site, reading.layering.options, _FRAMES_TO_DRAW if report else _FRAMES_KEPT)
        state.trains = Trains(state, draw=report)
        self.report, self._lang = report, lang
        self._rssp1 = Rssp1Follower(state)
        self.followers: dict[str, Callable[[Fact], object]] = {
            "rssp1": self._rssp1.feed,
            "rssp2": Rssp2Follower(state, reading.layering).feed,
            "gal": GalFollower(state).feed,
            "ats-ats": AtsFollower(state).feed,
        }
        self._flows: BoundedTable[Hashable, Flow] = BoundedTable()
        self._streams: BoundedTable[Hashable, TcpHistory] = BoundedTable()
        self.frames = 0
        self.start: float | None = None
        self.last: Place = (0, 0.0)
        self._since, self._due, self._swept = inf, -inf, 0.0
        self._ladders: deque[Entry] = deque()
        self._ladders_made = 0
        self.has_voice = False
        if report:
            state.ledger.on_new.append(self._plan_ladder)

    @cached_property
    def voice(self) -> VoiceCheck:
        from railgram.analysis.voice.check import VoiceCheck

        self.has_voice = True
        return VoiceCheck(self.state.site, self._lang, html=self.report, options=self.state.layering.options)

    def flow(
        self,
        codec: str,
        source: Endpoint | None,
        destination: Endpoint | None,
        transport: str | None,
        vlans: tuple[int, ...],
        interface: int,
        network: str | None,
    ) -> Flow:
        # A datagram that comes again from another port of the same host has still come again.
        sender = source.address if source and transport == "udp" else source
        key = codec, sender, destination, transport, vlans, interface, network
        flow = self._flows.get(key)
        if flow is None:
            flow = self._flows[key] = Flow(source, destination, transport, vlans, interface, network)
            flow.codec, flow.feed = codec, self.followers[codec]
        self._flows.move_to_end(key)
        if transport == "tcp":
            flow.tcp = self._stream(source, destination)
        return flow

    def _stream(self, source: Endpoint | None, destination: Endpoint | None) -> TcpHistory:
        if (source, destination) not in self._streams:
            self._streams[source, destination] = TcpHistory()
        self._streams.move_to_end((source, destination))
        return self._streams[source, destination]

    def observe(self, event: Event) -> None:
        """TCP's events may come ahead of the frames before them, so only their times are kept."""
        if isinstance(event, Start | Gap | Close):
            stream, time = event.stream, seconds(event.time_ns or 0)
            tcp = self._stream(stream.source, stream.destination)
            if isinstance(event, Start):
                tcp.initiator = stream.initiator
                tcp.opened.append(time)
            elif isinstance(event, Close):
                tcp.retransmissions += stream.retransmissions
                if event.reason in ("fin", "reset"):
                    tcp.closes.append((time, event.reason))
            elif event.acknowledged or event.snapped:
                tcp.holes.append(time)

    def fact(self, record: Record, frame: int, untimed: float | None = None) -> Fact | None:
        """None for a record that belongs to no link, which is dealt with here."""
        time = (untimed or self.last[1]) if record.time_ns is None else seconds(record.time_ns)
        codec = record.layers[0].codec if record.layers else ""
        if codec in self.followers:
            if record.duplicate and record.transport != "tcp":
                return None
            where = record.source, record.destination, record.transport, record.vlans, record.interface, record.network
            return (
                frame,
                time,
                self.flow(codec, *where),
                record.layers[0].data,
                tuple(record.findings),
                None,
                None,
                None,
            )
        self.frames += 1
        if codec in _VOICE and not record.duplicate:
            self.voice.feed(record)
        for finding in record.findings:
            self.state.ledger.adopt(finding, None, (frame, time))
        return None

    def feed(self, facts: list[Fact]) -> None:
        since, due = self._since, self._due
        for fact in facts:
            if not since <= fact[1] < due:
                self._tick(fact)
                since, due = self._since, self._due
            lane = fact[2].feed(fact)
            if (twin := fact[7]) and not (lane and lane.takes_twin(twin)):
                twin[2].feed(twin_of(fact))
        if facts:
            self.frames += len(facts)
            self.last = max(fact[:2] for fact in facts[-4096:]) if len(facts) > 1 else facts[0][:2]

    def idle(self, now: float) -> None:
        """Live input has been silent until now."""
        if self.start is not None and now >= self._due:
            self._tick((self.last[0], now))

    def _tick(self, fact: Place) -> None:
        state, now = self.state, fact[1]
        self._since, self._due = now - _IDLE_S, (now // TICK_S + 1) * TICK_S
        if self.start is None:
            self.start = self._swept = now
        for link in state.active:
            if now > link.calm_until:
                link.watch(fact)
        for follower in [each for link in state.active for each in link.followers] if state.live else ():
            follower.measure()
        self._settle(now)
        self._draw_ladders(now - _LADDER_WAIT_S)
        if abs(now - self._swept) >= _SWEEP_S:
            self._swept = now
            self._sweep(now)

    def _settle(self, now: float) -> None:
        waiting, self.state.waiting = self.state.waiting, {}
        still = [each for each in waiting if each.settle(now)]
        self.state.waiting |= dict.fromkeys(still)

    def _sweep(self, now: float) -> None:
        for link in list(self.state.active):
            if link.recent and now - link.recent[-1][1] > _IDLE_S:
                link.rest()
                link.recent = deque(list(link.recent)[-32:], link.recent.maxlen)
                del self.state.active[link]
            for order in list(link.followers):
                if not order.arrivals or now - order.arrivals[-1][TIME] > _IDLE_S:
                    order.flush()

    def _plan_ladder(self, entry: Entry) -> None:
        if entry.link and entry.severity != "info" and self._ladders_made < MAX_LADDERS:
            self._ladders_made += 1
            self._ladders.append(entry)

    def _draw_ladders(self, before: float) -> None:
        while self._ladders and self._ladders[0].time <= before:
            entry = self._ladders.popleft()
            assert entry.link
            facts = sorted(_near(entry.link, entry), key=lambda fact: (fact[1], fact[0]))
            at = sum(fact[:2][::-1] < (entry.time, entry.frame) for fact in facts)
            entry.around = facts[max(at - _LADDER_ROWS, 0) : at + _LADDER_ROWS + 1]

    def finish(self, time: float) -> None:
        """`time` is that of the capture's last frame, of whatever kind."""
        state = self.state
        end = self.last = self.last[0], max(time, self.last[1])
        state.end = end[1] or 1e-9
        for _ in range(2):  # a restart that is only now believed hands its frames on
            self._settle(inf)
            for link in state.links.values():
                link.rest()
        self._rssp1.finish()
        judge_strangers(state)
        for link in state.links.values():
            link.finish(end)
            judge_figures(link)
        for found in self.voice.finish() if self.has_voice else ():
            state.ledger.adopt(
                found.finding,
                None,
                (found.frame, (found.time_ns or 0) / 1e9),
                count=found.occurrences,
                apart=found.finding.message,
            )
        self._draw_ladders(inf)


def _near(link: Link, entry: Entry) -> Iterable[Fact]:
    """A silence that was reported only at its end has its own frames from when it began."""
    facts = {
        (fact[0], fact[3]): fact
        for each in (link, link.reverse or link)
        for fact in with_twins((*each.before_silence, *each.recent))
    }
    return facts.values()
