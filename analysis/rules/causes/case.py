"""One brake, with all that its train sent and received around it."""

from __future__ import annotations

from functools import cached_property

from railgram.analysis.line.authority import Authority
from railgram.analysis.line.devices import Device
from railgram.analysis.line.history import HOLE_S, Said
from railgram.analysis.line.maintenance import Reporter
from railgram.analysis.line.model import Line
from railgram.analysis.line.trains import NO_BRAKE_SPEED, Brake, Report, is_braking
from railgram.analysis.links.link import SOURCE, Link
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import ControlLevel, WheelDirection
from railgram.protocols.cbtc.zc_vobc import TrainControl, TrainPosition

BEFORE_S, AFTER_S = 25.0, 2.0
"""How far around a brake its train's packets are read."""
LAG_S = 1.5
"""A slower link shows the state in which a train braked up to this much later."""
_REGISTERING_S = 6.0
"""A train that is back on a link must register before it reports."""
_CREEPING_CMS = 30


class Case:
    """The brake came on after `clear`, when the train last reported none, and by `reported`."""

    def __init__(self, line: Line, brake: Brake) -> None:
        self.line, self.brake, self.reported = line, brake, brake.reported.time
        self.train = line.devices.at(brake.reported.link, SOURCE)
        self._reporting = self.train.sends_to("ZC") + self.train.sends_to("ATS")
        silences = (silence for link in self._reporting for silence in line.devices.silences(link))
        gaps = [each.since for each in silences if each.since < self.reported <= each.until + _REGISTERING_S]
        self.history = line.history(max(gaps, default=self.reported) - BEFORE_S, self.reported + AFTER_S)
        line.retrace(self.infos)
        running = [each for each in self.reports if each.at < brake.reported.at and not is_braking(each.what)]
        self.last_running = running[-1].what if running else brake.before or brake.reported.what
        self.clear = running[-1].time if running else max(gaps, default=self.reported)
        self.is_unseen = brake.before is None or not (gaps or (running and self.reported - self.clear <= HOLE_S))
        """The train's links were not silent, but the capture lacks its reports from just before the brake."""

    @cached_property
    def reports(self) -> list[Said[Report]]:
        return sorted([*self.positions, *self.infos], key=lambda each: each.at)

    def reports_between(self, since: float, until: float) -> list[Said[Report]]:
        history = self.history.between(since, until)
        links = self._reporting
        both: list[Said[Report]] = [*history.messages(links, TrainPosition), *history.messages(links, TrainInfo)]
        return sorted(both, key=lambda each: each.at)

    @cached_property
    def reporter(self) -> Reporter | None:
        """Its reports to the maintenance system."""
        spell = self.brake.spell
        return spell.reporter if spell else self.line.maintenance.reporter_of(self.brake.train.id)

    @cached_property
    def positions(self) -> list[Said[TrainPosition]]:
        return self.history.messages(self.train.sends_to("ZC"), TrainPosition)

    @cached_property
    def infos(self) -> list[Said[TrainInfo]]:
        return self.history.messages(self.train.sends_to("ATS"), TrainInfo)

    @cached_property
    def course(self) -> list[Said[Report]]:
        """Its reports up to the brake, from one link only, so that their delays do not put them out of order."""
        earlier = [each for each in self.reports if each.at < self.brake.reported.at and not is_braking(each.what)]
        links = [each.link for each in earlier if each.time >= self.clear - 2 * LAG_S]
        link = max(links, key=links.count, default=None)
        return [*(each for each in earlier if each.link is link), self.brake.reported]

    @cached_property
    def limits(self) -> list[Said[TrainInfo]]:
        """The reports that give its emergency brake speed, up to the first that shows the brake."""
        after = [each for each in self.infos if self.reported <= each.time <= self.reported + LAG_S]
        first = next((each for each in after if is_braking(each.what)), None)
        until = first.time if first else self.reported
        return [each for each in self.infos if each.time <= until and each.what.ebi_speed != NO_BRAKE_SPEED]

    @cached_property
    def zc_link(self) -> Link | None:
        """From the ZC that controlled it. In a handover the train hears two, and only that one counts."""
        links = self.train.receives_from("ZC")
        if self.brake.zc:
            return next((link for link in reversed(links) if link.ids and link.ids[SOURCE] == self.brake.zc), None)
        earlier = [link for link in links if link.first.time < self.clear and link.last >= self.history.since]
        return earlier[0] if len(earlier) == 1 else None

    @property
    def zc_links(self) -> list[Link]:
        """That link and its reverse."""
        return [link for link in (self.zc_link, self.zc_link and self.zc_link.reverse) if link]

    @property
    def zc(self) -> Device | None:
        return self.line.devices.at(self.zc_link, SOURCE) if self.zc_link else None

    @cached_property
    def controls(self) -> list[Said[TrainControl]]:
        """The authorities that its ZC sent before the brake was reported."""
        sent = self.history.messages([self.zc_link] if self.zc_link else [], TrainControl)
        return [each for each in sent if each.time <= self.reported]

    @cached_property
    def authorities(self) -> list[Said[Authority]]:
        """From the ZC, or else as the train repeated them to the ATS."""
        sources: list[Said[TrainControl | TrainInfo]] = [*(self.controls or self.limits)]
        return [Said(at, link, found) for at, link, message in sources if (found := Authority.of(message))]

    @property
    def was_continuous(self) -> bool:
        """Whether it ran under a ZC. A train may drop its level a cycle before it reports its brake."""
        recent = (each.what for each in self.reports if self.clear - LAG_S <= each.time <= self.clear)
        return any(each.control_level == ControlLevel.CONTINUOUS for each in (self.last_running, *recent))

    @property
    def was_moving(self) -> bool:
        """A train that has just crept to a stand, and then applies its brake, was not."""
        last = self.last_running
        least = 0 if last.wheel_direction == WheelDirection.BACKWARD else _CREEPING_CMS
        return self.brake.reported.what.speed > 0 or (last.speed > least and not self.is_unseen)

    def is_timely(self, after: float, by: float, within: float) -> bool:
        """Whether what came true between these times may have come before the brake, and not long before it."""
        return after < self.reported and self.clear - within <= by <= self.reported + LAG_S
