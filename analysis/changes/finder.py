"""Events in a capture, found as its records go by."""

from collections.abc import Iterable, Iterator
from math import inf

from railgram.analysis.changes.cbtc.links import MAX_BACKDATING_S
from railgram.analysis.changes.cbtc.states import is_news
from railgram.analysis.changes.cbtc.traffic import Traffic
from railgram.analysis.changes.cbtc.vocabulary import CbtcVocabulary
from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.knowledge import Knowledge, load_knowledge
from railgram.analysis.changes.model import Event
from railgram.analysis.changes.wording import Wording
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.support.findings import Language

_WATCH_EVERY_S = 0.2
_SETTLE_EVERY_S = 2.0
_SETTLE_EVERY_RECORDS = 20_000
_JUMP_S = 60.0


class EventFinder:
    """Feed it records in capture order. Events come out in order of time, once nothing later can alter them."""

    def __init__(self, site: Site | None = None, knowledge: Knowledge | None = None) -> None:
        self._site = site or Site()
        self.vocabulary = CbtcVocabulary(self._site)
        self._knowledge = knowledge or load_knowledge(self.vocabulary)
        self.warnings: set[str] = set()
        """Limits that were reached, and trouble with the capture's clock."""
        self._doubtful: tuple[Record, float] | None = None
        self._start()

    def _start(self) -> None:
        self._engine = Engine(self._knowledge, self.vocabulary, is_news=is_news)
        self._engine.limits_hit = self.warnings
        self._traffic = Traffic(self._engine, self._knowledge, self._site)
        self._now: float | None = None
        self._last_frame = self._watched = self._settled = -inf
        self._unsettled = 0

    def wording(self, lang: Language = "en") -> Wording:
        return Wording(self.vocabulary, lang)

    def feed(self, record: Record) -> list[Event]:
        if record.duplicate or not record.layers:
            return []
        now = self._now
        time = (now or 0.0) if record.time_ns is None else record.time_ns / 1e9
        events = []
        if self._doubtful and now is not None:
            # One record with a wild time must not time out every link, so a jump is believed only if it lasts.
            (earlier, its_time), self._doubtful = self._doubtful, None
            events = self._take(earlier, its_time if abs(time - now) > _JUMP_S else now)
            now = self._now
        if now is not None and abs(time - now) > _JUMP_S:
            self._doubtful = record, time
            return events
        return events + self._take(record, time)

    def idle(self, time_ns: int) -> list[Event]:
        """For live input: no frame has come up to this time."""
        return [] if self._now is None or self._doubtful else self._take(None, max(time_ns / 1e9, self._now))

    def finish(self) -> list[Event]:
        events = self._take(*self._doubtful) if self._doubtful else []
        self._doubtful = None
        return events + self._engine.finish(inf if self._now is None else self._now)

    def events(self, records: Iterable[Record]) -> Iterator[Event]:
        for record in records:
            yield from self.feed(record)
        yield from self.finish()

    def _take(self, record: Record | None, time: float) -> list[Event]:
        events = []
        if self._now is not None and time < self._now - MAX_BACKDATING_S:
            self.warnings.add(f"time runs back by over {MAX_BACKDATING_S:g} s; from there on, all is compared afresh")
            events = self._engine.finish(self._now)
            self._start()
        self._now = now = time if self._now is None else max(self._now, time)
        if now >= self._watched + _WATCH_EVERY_S:
            self._watched = now
            self._traffic.watch(now, self._last_frame)
        if record:
            self._last_frame = now
            self._traffic.feed(record, time)
        self._unsettled += 1
        if now >= self._settled + _SETTLE_EVERY_S or self._unsettled >= _SETTLE_EVERY_RECORDS:
            self._settled, self._unsettled = now, 0
            events += self._engine.settle(now - MAX_BACKDATING_S)
        return events
