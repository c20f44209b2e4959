"""What trains and ZCs have told the maintenance system, and which train a report is from."""

from __future__ import annotations

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf

from railgram.analysis.line.devices import Devices
from railgram.analysis.line.history import Said
from railgram.analysis.links import events
from railgram.analysis.links.families.mss.senders import MaintenanceLink
from railgram.analysis.links.link import SOURCE, Link
from railgram.captures.site import Site
from railgram.protocols import mss
from railgram.protocols.mss.terms import Flag
from railgram.support.bounded import BoundedTable

_KEPT = 64
_CABS_AGREE_S = 5.0


@dataclass(eq=False)
class Spell:
    """A time for which a train's reports showed its emergency brake."""

    reporter: Reporter
    first: Said[mss.Report]
    after: float
    """When the spell before it ended; infinite if this was the first report of all."""
    causes: int
    until: float = inf


@dataclass(eq=False)
class Reporter:
    """One train number. Only the reports that bring news are kept, and each holds until the next of its cab."""

    link: MaintenanceLink
    number: int
    news: dict[int, deque[Said[mss.Report]]] = field(default_factory=dict)
    """By cab."""
    spells: deque[Spell] = field(default_factory=lambda: deque(maxlen=_KEPT))

    def take(self, cab: int, said: Said[mss.Report]) -> Spell | None:
        """The spell that it begins, if any."""
        is_first = not self.news
        self.news.setdefault(cab, deque(maxlen=_KEPT)).append(said)
        braking = [each[-1].what for each in self.news.values() if each[-1].what.emergency_brake == Flag.YES]
        last = self.spells[-1] if self.spells else None
        if last and last.until == inf:
            # A cab that has fallen silent must not hold the spell open.
            if said.what.emergency_brake != Flag.YES and not self._is_braking(said.time):
                last.until = said.time
            elif not last.causes and braking:
                last.causes = braking[0].emergency_brake_causes
        elif said.what.emergency_brake == Flag.YES:
            after = inf if is_first else last.until if last else -inf
            self.spells.append(Spell(self, said, after, said.what.emergency_brake_causes))
            return self.spells[-1]
        return None

    def _is_braking(self, now: float) -> bool:
        latest = (each[-1] for each in self.news.values())
        return any(each.what.emergency_brake == Flag.YES and now - each.time < _CABS_AGREE_S for each in latest)


class Maintenance:
    def __init__(self, site: Site, devices: Devices) -> None:
        self._site, self._devices = site, devices
        self.trains: BoundedTable[int, Reporter] = BoundedTable()
        """By train number."""
        self.zcs: BoundedTable[int, deque[Said[mss.ZcStatus]]] = BoundedTable()
        self.on_spell: Callable[[Spell], None] = lambda spell: None
        self._tied: dict[int, set[int]] | None = None

    def take(self, event: events.Event) -> None:
        if isinstance(event, events.Seen | events.Identified | events.ClockSteppedBack):
            self._tied = None
        if isinstance(event, events.ClockSteppedBack):
            self.trains.clear()
            self.zcs.clear()
        if not (isinstance(event, events.Reported) and isinstance(event.link, MaintenanceLink)):
            return
        frame = event.report
        if isinstance(frame, mss.ZcStatus) and frame.zc_id:
            self.zcs.setdefault(frame.zc_id, deque(maxlen=_KEPT)).append(Said(event.at, event.link, frame))
        elif isinstance(frame, mss.VobcFrame):
            if (reporter := self.trains.get(frame.train_number)) is None:
                reporter = self.trains[frame.train_number] = Reporter(event.link, frame.train_number)
                self._tied = None
            for report in (each for each in frame.messages if isinstance(each, mss.Report)):
                if spell := reporter.take(frame.cab, Said(event.at, event.link, report)):
                    self.on_spell(spell)

    def reporter_of(self, train_id: int) -> Reporter | None:
        found = [self.trains[number] for number, ids in self._ties().items() if train_id in ids]
        return found[0] if len(found) == 1 else None

    def vital_links(self, link: Link) -> list[Link]:
        """Those that the sender on a maintenance link is known to send on."""
        if not isinstance(link, MaintenanceLink) or link.owner is None:
            return []
        ids = self._ties().get(link.owner, set()) if link.peer == "VOBC" else {link.owner}
        return [each for number in ids if (device := self._devices.find(link.peer, number)) for each in device.sends]

    def ids_of(self, reporter: Reporter) -> set[int]:
        """Its id in the CBTC headers; one for each end, if each has its own. Empty unless something shows it."""
        return self._ties().get(reporter.number, set())

    def _ties(self) -> dict[int, set[int]]:
        """By the site file, or else by an address that no other train uses, or by an id that is the number itself."""
        if self._tied is not None or not self.trains:
            return self._tied or {}
        senders, known = defaultdict[str, set[int]](set), set[int]()
        for train_id, addresses in self._train_addresses():
            known.add(train_id)
            for address in addresses:
                senders[address].add(train_id)
        uses = Counter(address for each in self.trains.values() for address in _addresses(each.link))
        self._tied = {}
        for number, reporter in self.trains.items():
            own = (senders[address] for address in _addresses(reporter.link) if uses[address] == 1)
            by_address, by_id = set[int]().union(*(ids for ids in own if len(ids) == 1)), known & {number}
            listed = {each.id for each in self._site.devices if each.train_number == number and each.id}
            is_clear = not (by_address and by_id) or by_id <= by_address
            self._tied[number] = listed or (by_address | by_id if is_clear else set())
        return self._tied

    def _train_addresses(self) -> Iterator[tuple[int, set[str]]]:
        for device in self._devices.all():
            if device.role == "VOBC" and device.id is not None:
                yield device.id, set[str]().union(*map(_addresses, device.sends))
        yield from ((each.id, {*each.addresses}) for each in self._site.devices if each.role == "VOBC" and each.id)


def _addresses(link: Link) -> set[str]:
    return {flow.addresses[SOURCE] for flow in link.flows} - {""}
