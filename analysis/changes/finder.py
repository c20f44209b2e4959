"""Events in a capture, found as its batches or records go by."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf

from railgram.analysis.changes.cbtc.contents import Contents, Watched
from railgram.analysis.changes.cbtc.states import is_news
from railgram.analysis.changes.cbtc.vocabulary import CbtcVocabulary, ends_of
from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.knowledge import Knowledge, load_knowledge
from railgram.analysis.changes.link_changes import MAX_BACKDATING_S, LinkChanges
from railgram.analysis.changes.maintenance import MaintenanceEvent, maintenance_changes
from railgram.analysis.changes.model import Event, Place
from railgram.analysis.changes.pairs import Pairs, Seen
from railgram.analysis.changes.payloads.reader import Payloads, Surroundings
from railgram.analysis.changes.timers import Timers
from railgram.analysis.changes.wording import Wording
from railgram.analysis.links import events as told
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.rules.link_faults import recording_fault, sentence_of
from railgram.captures.batch import Batch
from railgram.captures.reading import Reading
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.support.findings import Language, Text

MAX_LINKS = 20_000
_LONGEST_WAIT_S = 4.0
"""A change may be added this much later still, since one direction waits for the other."""
_SETTLE_EVERY_S = 2.0
_SETTLE_EVERY_EVENTS = 20_000
_MOST_RECORDING_FAULTS = 20
_RUNS_BACK = Text(
    f"time runs back by over {MAX_BACKDATING_S:g} s; from there on, all is compared afresh",
    f"时间倒退超过{MAX_BACKDATING_S:g}秒，从该处起全部重新比较",
)
_TOO_MANY_LINKS = Text(
    "over {limit:,} links, so later ones were not followed", "链路超过{limit:,}条，之后出现的未予跟踪"
)
_READ = (
    *(told.Content, told.Silent, told.TimedOut, told.Outage, told.Resumed),
    *(told.NetworkDown, told.NetworkBack, told.TookOver, told.StandbySilent, told.StandbyBack),
    *(told.EchoStale, told.EchoCurrent, told.Leaving, told.Released, told.Reopened),
)


class LinkEventReader:
    """Takes the events of a link tracker that was given `watch`, as its listener, and makes named events of them."""

    def __init__(self, site: Site, knowledge: Knowledge | None = None, *, every_bit: bool = False) -> None:
        self.vocabulary = CbtcVocabulary(site)
        self._knowledge = knowledge or load_knowledge(self.vocabulary)
        self._watched = Watched(self._knowledge, site)
        self.files: Sequence[str | None] = (None,)
        """By `Moment.file`."""
        self.doubts: set[Text] = set()
        """Limits that were reached, and time that runs back."""
        self.recording: list[tuple[Place, Text]] = []
        """The first few faults of the recording itself, in the words of `check`."""
        self._found: list[Event] = []
        around = Surroundings(
            lambda link: self._pairs.side(link),
            self._place,
            lambda change: self._engine.add([change]),
            self.doubts.add,
        )
        self.payloads = Payloads(self._watched.private_subject, around, every_bit=every_bit)
        self.watch = self._watched.watch(self.payloads)
        self._start()

    def _start(self) -> None:
        self._engine = Engine(self._knowledge, self.vocabulary, is_news=is_news)
        self._engine.limits_hit = self.doubts
        self._pairs, self._timers = Pairs(ends_of), Timers()
        self._contents = Contents(self._engine, self._watched, self.payloads, self._timers)
        self._links = LinkChanges(self._engine, self._timers, self._place, self._contents.end)
        self._settled, self._unsettled = -inf, 0

    def take(self, event: told.Event) -> None:
        if isinstance(event, _READ):
            self._advance(event.time)
            seen = Seen(self._pairs.side(event.link), event.time, self._place(event.at))
            if not isinstance(event, told.Content):
                self._links.take(event, seen)
            self._contents.take(event, seen)
        elif isinstance(event, MaintenanceEvent):
            self._advance(event.time)
            self._engine.add(maintenance_changes(event, self._place(event.at)))
        elif isinstance(event, told.ClockSteppedBack):
            self.doubts.add(_RUNS_BACK)
            self._found = self.finish(event.before)
            self._start()
        elif isinstance(event, told.Fault) and event.code == "capture.limit":
            self.doubts.add(_TOO_MANY_LINKS.filled(limit=MAX_LINKS))
        elif len(self.recording) < _MOST_RECORDING_FAULTS and (fault := recording_fault(event)):
            self.recording.append((self._place(fault.at), sentence_of(fault)))

    def settle(self, now: float) -> list[Event]:
        """The events that have become certain, given that the tracker has reached this time."""
        self._advance(now)
        found, self._found = self._found, []
        return found

    def finish(self, end: float) -> list[Event]:
        self._timers.run(end)
        self._links.finish()
        self.payloads.finish()
        found, self._found = self._found, []
        return found + self._engine.finish(end)

    def _advance(self, now: float) -> None:
        """The engine is left behind by an interval more, since the tracker may be about to tell of that time."""
        self._timers.run(now)
        self._unsettled += 1
        if now >= self._settled + _SETTLE_EVERY_S or self._unsettled >= _SETTLE_EVERY_EVENTS:
            before = min(now, self._settled + _SETTLE_EVERY_S)
            self._settled, self._unsettled = now, 0
            held = self.payloads.settle(now)
            self._found += self._engine.settle(min(before - MAX_BACKDATING_S - _LONGEST_WAIT_S, held))

    def _place(self, at: Moment) -> Place:
        file = self.files[at.file] if at.file < len(self.files) else None
        return {"frame": at.frame, "file": file} if file else {"frame": at.frame}


class EventFinder:
    """Feed it records or batches in capture order. Events come out in order of time, once nothing can alter them."""

    def __init__(
        self, site: Site | None = None, knowledge: Knowledge | None = None, *, every_bit: bool = False
    ) -> None:
        """With `every_bit`, no bit of a payload is set aside."""
        site = site or Site()
        self._reader = reader = LinkEventReader(site, knowledge, every_bit=every_bit)
        self.tracker = LinkTracker(site, watch=reader.watch, max_links=MAX_LINKS, listeners=[reader.take])
        self._files: list[str | None] = []
        self.vocabulary, self.doubts, self.recording = reader.vocabulary, reader.doubts, reader.recording
        self.set_aside = reader.payloads.set_aside
        """After `finish`: the bits of payloads whose changes were not listed, with the number of those."""

    @property
    def warnings(self) -> set[str]:
        """Limits that were reached, and time that runs back. `doubts` has them in both languages."""
        return {text.en for text in self.doubts}

    def wording(self, lang: Language = "en") -> Wording:
        """What puts this finder's events into words, in one language."""
        return Wording(self.vocabulary, lang)

    def feed_batch(self, batch: Batch) -> list[Event]:
        """Take the next batch, and return the events that have become certain."""
        if batch.is_idle and batch.now_ns is not None:
            return self.idle(batch.now_ns)
        self._reader.files = batch.files
        self.tracker.feed(batch)
        return self._reader.settle(self.tracker.now)

    def feed(self, record: Record) -> list[Event]:
        """Take the next record, and return the events that have become certain."""
        if record.file not in self._files:
            self._files.append(record.file)
        return self.feed_batch(Batch.of([record], self._files))

    def idle(self, time_ns: int) -> list[Event]:
        """For live input: no frame has come up to this time."""
        self.tracker.idle(time_ns)
        return self._reader.settle(self.tracker.now)

    def finish(self) -> list[Event]:
        """The events that are left when the input ends."""
        self.tracker.finish()
        return self._reader.finish(max(self.tracker.now, self.tracker.end.time))

    def events(self, records: Iterable[Record]) -> Iterator[Event]:
        """Every event of a whole input."""
        if isinstance(records, Reading):
            records.align_clocks = True
            for batch in records.batches():
                yield from self.feed_batch(batch)
        else:
            for record in records:
                yield from self.feed(record)
        yield from self.finish()
