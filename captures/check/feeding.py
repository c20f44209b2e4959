"""From an input to its result: record by record for pipes and small files, in bulk for the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from railgram.captures.check.checker import Checker
from railgram.captures.check.ledger import Entry
from railgram.captures.check.result import Result, Wording
from railgram.captures.containers import Frame
from railgram.captures.merging import FILE_SHIFT
from railgram.captures.records import Record
from railgram.captures.sources import Reading
from railgram.schema.findings import Language


def check(
    reading: Reading,
    lang: Language = "en",
    *,
    report: bool = False,
    on_live: Callable[[Entry, Wording], None] | None = None,
) -> Result:
    """Check a reading that has not been iterated. If it is live, `on_live` gets each finding as it happens."""
    checker, files = Checker(reading, lang, report=report), list[str]()
    wording = Wording(lang, files)
    last: list[Frame] = []

    def on_frame(frame: Frame) -> None:
        if not last:
            # Only now is it known whether the input is live, which the decoder must be told.
            reading.decoder.tcp_observers.append(checker.observe)
            last.append(frame)
            checker.state.live = reading.live
            if reading.live and on_live:
                checker.state.ledger.on_notice = lambda entry: on_live(entry, wording)
        last[0] = frame

    reading.on_frame = on_frame
    try:
        _feed_records(checker, reading, files)
    except KeyboardInterrupt:
        if not reading.live:
            raise
    checker.finish((last[0].number, (last[0].time_ns or 0) / 1e9) if last and not files else None)
    for warning in reading.warnings:
        partial = warning.code == "capture.partial_frame"
        checker.state.ledger.adopt(warning._replace(severity="info") if partial else warning, None, checker.last)
    return Result(checker, lang, files)


def _feed_records(checker: Checker, records: Iterable[Record], files: list[str]) -> None:
    numbers: dict[str | None, int] = {None: 0}
    for record in records:
        if record.file is not None and record.file not in numbers:
            numbers[record.file] = len(files) << FILE_SHIFT
            files.append(record.file)
        if fact := checker.fact(record, numbers[record.file] | record.frame):
            checker.feed([fact])
