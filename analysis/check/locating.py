"""Finding the frames that `--where 'finding = link.repetition'` means, which takes a check of the whole input first."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from railgram.analysis.check.ledger import Entry, Ledger
from railgram.analysis.check.running import check
from railgram.analysis.where import Filter
from railgram.captures.batch import Batch
from railgram.captures.reading import Reading
from railgram.support.findings import InputError, Text

_ONCE_ONLY = Text(
    "this finding shows only when a whole link is judged, so the input is read twice; save it to a file first",
    "此类问题要在判断整条链路之后才能确定，因此输入需读取两遍；请先将其保存为文件",
)


def locate_findings(where: Filter, reading: Reading, batches: Iterable[Batch] | None = None) -> None:
    """Fills `where.places`, and uses up the reading."""
    if reading.size is None and not all(isinstance(source, bytes) for source in reading.sources):
        raise InputError(_ONCE_ONLY.at(f"--where {str(where)!r}"))
    ledger, sought = Ledger(), where.sought

    def note(entry: Entry, _: Hashable) -> None:
        if any(condition.accepts(kind := (entry.code, entry.threat)) for condition in sought):
            where.places.add(kind, reading.files[entry.at.file], entry.at.frame)

    ledger.on_occurrence.append(note)
    check(reading, batches=batches, ledger=ledger)
