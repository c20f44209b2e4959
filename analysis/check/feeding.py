"""From an input to its result: record by record for pipes and small files, in bulk for the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from railgram.analysis.check.checker import Checker
from railgram.analysis.check.ledger import Entry
from railgram.analysis.check.result import Result, Wording
from railgram.captures.io.frames import Frame
from railgram.captures.io.merging import FILE_SHIFT
from railgram.captures.reading import Reading
from railgram.captures.records import Record
from railgram.protocols.rssp2.sessions import SessionTracker
from railgram.support.findings import Language, Text

BULK_FROM_BYTES = 2 << 20
"""Below this, setting up the column decoders takes longer than they save."""

_NO_KEY = Text(
    "RSSP-II MACs are unverified, so forgeries would pass. That needs a key (--option kmac=KEY) and the handshake",
    "RSSP-II的MAC未验证，伪造的消息无法发现。验证需要密钥（--option kmac=KEY）和握手过程",
)

Listener = Callable[[Entry, Wording], None]


def is_bulky(reading: Reading) -> bool:
    if (reading.size or 0) < BULK_FROM_BYTES:
        return False
    from railgram.captures.bulk.reading import capture_paths

    return capture_paths(reading) is not None


def check(
    reading: Reading,
    lang: Language = "en",
    *,
    report: bool = False,
    records: Iterable[Record] | None = None,
    on_live: Listener | None = None,
) -> Result:
    """Check a reading that has not been iterated; given `records`, which must be that reading's, never in bulk.

    If the input turns out to be live, `on_live` is told each finding as it happens.
    """
    checker = Checker(reading, lang, report=report)
    if records is None and is_bulky(reading):
        from railgram.analysis.check.columns import feed_batches

        files = feed_batches(checker, reading)
    else:
        files = _feed_records(checker, reading, reading if records is None else records, lang, on_live)
    checker.finish(reading.decoder.tcp.now_ns / 1e9 if reading.captures else 0.0)
    for warning in reading.warnings:
        # A capture that stops between two segments of a frame has lost nothing.
        cut = warning.code == "capture.partial_frame"
        checker.state.ledger.adopt(warning._replace(severity="info") if cut else warning, None, checker.last)
    return Result(checker, lang, files)


def unchecked(result: Result, reading: Reading) -> list[Text]:
    """What the verdict does not cover, though the user may think that it does."""
    lines = reading.describe_skipped() if not result.checker.frames or reading.decoder.prefixed else []
    if (
        any(link["protocol"] == "rssp2" for link in result.figures)
        and not reading.layering.reader(SessionTracker).has_keys
    ):
        lines.append(_NO_KEY)
    return lines


def _feed_records(
    checker: Checker, reading: Reading, records: Iterable[Record], lang: Language, on_live: Listener | None
) -> list[str]:
    files: list[str] = []
    wording, numbers = Wording(lang, files), dict[str | None, int]({None: 0})

    def on_frame(frame: Frame) -> None:
        # The decoder must not be made before the input is open, since it is told whether that is live.
        if checker.observe not in reading.decoder.tcp_observers:
            reading.decoder.tcp_observers.append(checker.observe)
            checker.state.live = reading.live
            if reading.live and on_live:
                checker.state.ledger.on_notice = lambda entry: on_live(entry, wording)

    reading.on_frame, reading.on_idle = on_frame, lambda time_ns: checker.idle(time_ns / 1e9)
    for record in records:
        if record.file is not None and record.file not in numbers:
            numbers[record.file] = len(files) << FILE_SHIFT
            files.append(record.file)
        if fact := checker.fact(record, numbers[record.file] | record.frame):
            checker.feed([fact])
    return files
