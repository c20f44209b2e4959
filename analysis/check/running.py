"""From an input to its result."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from railgram.analysis.check.exhibits import ladders
from railgram.analysis.check.exhibits.keeper import Exhibits
from railgram.analysis.check.figures import judge_figures
from railgram.analysis.check.ledger import Entry, Ledger
from railgram.analysis.check.narrowing import Narrowing
from railgram.analysis.check.paths.legs import Legs
from railgram.analysis.check.paths.wording import Paths
from railgram.analysis.check.result import Result, Wording
from railgram.analysis.line.model import Line
from railgram.analysis.links.events import FrameFault
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.tracker import HISTORY, LinkTracker
from railgram.analysis.rules import cbtc
from railgram.analysis.rules.causes.explaining import Explainer
from railgram.analysis.rules.coverage import Coverage, Unchecked
from railgram.analysis.rules.mapped.judging import MapRules, with_map
from railgram.analysis.rules.stabling import Stabling
from railgram.analysis.where import Filter
from railgram.captures.batch import Batch
from railgram.captures.reading import Reading
from railgram.captures.registry import family_named, is_codec
from railgram.support.findings import Language

if TYPE_CHECKING:
    from railgram.analysis.voice.check import VoiceCheck


def check(
    reading: Reading,
    lang: Language = "en",
    *,
    report: bool = False,
    batches: Iterable[Batch] | None = None,
    on_live: Callable[[Entry, Wording], None] | None = None,
    legs: Legs | None = None,
    where: Filter | None = None,
    ledger: Ledger | None = None,
    follower: Callable[[LinkTracker], None] | None = None,
) -> Result:
    """Check a reading that has not been iterated. With `report`, the result also has what the HTML page draws.

    `batches` must be that reading's. If the input turns out to be live, `on_live` is told each finding as it happens.
    `legs` are what was measured between several capture points. `where` chooses what is shown, not what is judged.
    Give a `ledger` to listen to it. A `follower` is given the tracker before that is fed.
    """
    site, options, ledger, wording = (
        reading.site,
        reading.layering.options,
        ledger or Ledger(),
        Wording(lang, reading.files),
    )
    watch = with_map(cbtc.watch(draw=report), site.map) if site.map else cbtc.watch(draw=report)
    tracker = LinkTracker(site, options, watch=watch, history=ladders.HISTORY if report else HISTORY)
    line, coverage = Line(tracker, site, draw=report), Coverage()
    explainer = Explainer(line, ledger.add_brake, ledger.take)
    rules = explainer, Stabling(line, ledger.take), cbtc.CbtcRules(line, ledger.take), coverage
    mapped = MapRules(line, site.map, ledger.take, ledger.forget_map) if site.map else None
    tracker.listeners += [each.take for each in (*rules, mapped) if each]
    exhibits = Exhibits(line) if report else None
    if exhibits:
        ledger.on_occurrence.append(exhibits.keep)
        tracker.listeners.append(exhibits.take)
    if follower:
        follower(tracker)
    narrowing = Narrowing(where, tracker, ledger) if where else None

    def tell_live(entry: Entry) -> None:
        if on_live and (narrowing is None or narrowing.covers(entry)):
            on_live(entry, wording)

    voice: VoiceCheck | None = None
    reading.align_clocks = True
    for batch in reading.batches(ahead=True) if batches is None else batches:
        tracker.live = reading.live
        ledger.on_notice = tell_live if reading.live and on_live else None
        if mapped:
            mapped.feed(batch)
        tracker.feed(batch)
        coverage.feed(batch)
        if _has_voice(batch):
            from railgram.analysis.voice.check import VoiceCheck

            voice = voice or VoiceCheck(site, lang, html=report, options=options)
            voice.feed(batch)
    tracker.finish()
    if mapped:
        mapped.finish()
    for link in tracker.links:
        for fault in judge_figures(link):
            ledger.take(fault)
    for found in voice.finish() if voice else ():
        at = Moment((found.time_ns or 0) / 1e9, 0, found.frame)
        ledger.add(Entry.of(FrameFault(at, None, found.finding, count=found.occurrences)), found.finding.message)
    if narrowing:
        narrowing.close()
    for warning in reading.warnings:
        # A capture that stops between two segments of a frame has lost nothing.
        cut = warning.code == "capture.partial_frame"
        ledger.take(FrameFault(tracker.end, None, warning._replace(severity="info") if cut else warning))
    unchecked, paths = list(coverage.unchecked(reading.tally)), Paths(legs, tracker.links) if legs else None
    unchecked += mapped.unchecked() if mapped else ()
    if paths:
        for finding in paths.findings():
            ledger.add(Entry.of(FrameFault(tracker.end, None, finding)), finding.message)
        unchecked += [Unchecked(text, count) for text, count in paths.unchecked()]
    if exhibits:
        exhibits.settle()
    calls = voice.section if voice else None
    return Result(lang, reading.files, line, ledger.entries.values(), unchecked, calls, paths, narrowing, exhibits)


def _has_voice(batch: Batch) -> bool:
    names = {record.layers[0].codec for record in batch.kept.values() if record.layers}
    families = [*map(family_named, filter(is_codec, names)), *(form.layers[0].family for form in batch.forms.values())]
    return any(family.weak for family in families)
