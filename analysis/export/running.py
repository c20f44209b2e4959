"""An export from start to finish: plan the parts, make those that are missing, and check what they guessed."""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from railgram.analysis.export.catalog import FORMAT_VERSION
from railgram.analysis.export.folder import ExportFolder, Receipt
from railgram.analysis.export.memory import Memory, after, empty_memory, was_right
from railgram.analysis.export.parquet import STAGED_SUFFIX, TableWriters
from railgram.analysis.export.parts import Job, Part, PartReader, Survey, plan, survey
from railgram.analysis.export.reference import site_names
from railgram.analysis.export.workers import Task, Workers
from railgram.captures.bulk.files import ColumnReader
from railgram.captures.io.sources import _is_capture_file, _is_file, _opened
from railgram.captures.layouts.loading import _registered
from railgram.schema import Finding, InputError, Text

_PROGRESS_FILE = "progress"
_SURVEY_SHARE = 0.1


@dataclass
class Exported:
    """What an export holds."""

    rows: dict[str, int] = field(default_factory=dict)
    """By table."""
    records: int = 0
    has_error: bool = False
    """Table `findings` has one of severity `error`."""
    parts: int = 0
    parts_kept: int = 0
    """Those that an earlier run had made."""
    warnings: list[Finding] = field(default_factory=list)
    """What is wrong with the input as a whole."""
    skipped: list[Text] = field(default_factory=list)
    """If nothing was decoded, what the captures hold instead."""


def make_part(
    job: Job,
    part: Part,
    memory: tuple[Memory, bool],
    staging: Path,
    wanted: Callable[[str], bool] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> tuple[Path, Receipt]:
    """Runs on a worker. Each attempt has a folder of its own, so one that is presumed dead can do no harm."""
    if not staging.is_dir():
        raise InputError(f"{staging}: a worker cannot see this folder; inputs and output must be on shared storage")
    folder = Path(tempfile.mkdtemp(prefix=f"{part.number}-", dir=staging))
    folder.chmod(staging.stat().st_mode)
    reader = PartReader(job, part, *memory)
    reader.on_progress = on_progress or partial(_note_progress, folder / _PROGRESS_FILE)
    with TableWriters(folder) as writers:
        for name, table in reader.tables(wanted or (lambda name: True)):
            writers.add(name, table)
    relied, learnt = reader.decoder.report() if reader.decoder else (None, None)
    return folder, {
        "fingerprint": "",
        "records": reader.records,
        "has_error": reader.has_error,
        "rows": writers.rows,
        "sizes": {name: (folder / (name + STAGED_SUFFIX)).stat().st_size for name in writers.rows},
        "warnings": [list(finding) for finding in reader.reading.warnings],
        "skipped": [] if reader.records else [list(text) for text in reader.reading.describe_skipped()],
        "relied": relied,
        "learnt": learnt,
    }


def _note_progress(path: Path, share: float) -> None:
    with suppress(OSError):
        path.write_text(f"{share:.4f}")


def _identity(job: Job, index: int) -> str:
    """Changes when the file does. Only a file can be the same again."""
    if not _is_file(job.sources[index]):
        return os.urandom(16).hex()
    status = os.stat(job.path(index))
    return json.dumps([job.names[index], job.path(index), status.st_size, status.st_mtime_ns])


def check_sources(job: Job) -> None:
    """Refuse what cannot be read before anything is written."""
    job.reading()
    for source in job.sources:
        if _is_capture_file(source):
            ColumnReader(source).close()  # type: ignore[arg-type]
        elif _is_file(source):
            next((record for record in replace(job, sources=[source]).reading() if record.layers), None)
        elif isinstance(source, str | os.PathLike) and (os.path.isdir(source) or not os.path.exists(source)):
            with _opened(source):
                pass


class Run:
    def __init__(
        self,
        job: Job,
        folder: ExportFolder,
        workers: Workers,
        on_progress: Callable[[int], None],
        wanted: Callable[[str], bool] | None = None,
    ) -> None:
        self._job, self._folder, self._on_progress, self._wanted = job, folder, on_progress, wanted
        self._alone = type(workers) is Workers or not job.is_divisible
        self._workers = Workers() if self._alone else workers
        if _registered and not self._alone:
            raise InputError("layouts that Python code registered exist only in this process; name them in a site file")
        self._identities = [_identity(job, index) for index in range(len(job.sources))]
        self._sizes = [os.path.getsize(job.path(n)) if _is_file(s) else 0 for n, s in enumerate(job.sources)]
        self._surveyed = 0
        self._shares: dict[int, float] = {}
        self._weights: list[float] = []
        self._receipts: dict[int, Receipt] = {}

    def finish(self) -> Exported:
        folder, job = self._folder, self._job
        folder.check()
        surveys = self._surveys() if job.is_divisible else []
        parts = plan(surveys) if surveys else [Part()]
        self._weights = [self._weight(part, surveys) for part in parts]
        folder.open(job.files())
        try:
            folder.save_surveys(dict(zip(self._identities, surveys, strict=False)))
            for part in parts:
                if receipt := folder.receipt(part.number, self._fingerprint(part)):
                    self._receipts[part.number], self._weights[part.number] = receipt, 0
            kept = set(self._receipts)
            # The first part that is due always starts from a whole memory, so each round settles at least that one.
            while next(self._tasks(parts), None):
                for part, (staged, receipt) in self._workers.run(self._tasks(parts), self._poll):
                    receipt["fingerprint"] = self._fingerprint(part)
                    folder.unsettle(kept)
                    folder.publish(part.number, staged, receipt)
                    self._receipts[part.number] = receipt
                    kept.discard(part.number)
                    self._advance(part.number, 1)
            folder.unsettle(kept)
            return self._conclude(len(kept))
        finally:
            folder.close()

    def _surveys(self) -> list[Survey]:
        known = self._folder.surveys()
        tasks = ((n, partial(survey, self._job.path(n))) for n, key in enumerate(self._identities) if key not in known)
        for index, found in self._workers.run(tasks, lambda: None):
            known[self._identities[index]] = found
            self._surveyed += self._sizes[index]
            self._advance(0, 0)
        return [Survey(*known[key]) for key in self._identities]

    def _weight(self, part: Part, surveys: list[Survey]) -> float:
        """About how many bytes of the files belong to the part."""
        shares = [(min(part.end, s.last + 1) - max(part.start, s.first)) / (s.last + 1 - s.first) for s in surveys]
        return sum(
            size * max(share, 0) for size, share in zip(self._sizes, shares or [1] * len(self._sizes), strict=True)
        )

    def _fingerprint(self, part: Part) -> str:
        job, site = self._job, self._job.site
        files = [(index, self._identities[index]) for index, _ in part.files] or self._identities
        settings = (
            job.options,
            job.codec,
            job.drop_duplicates,
            site._top.raw,
            site.layout_files,
            part.number or job.empty,
        )
        # A layout that Python code registered cannot be compared with the last run's.
        unique = os.urandom(16) if _registered else None
        return sha256(
            repr((FORMAT_VERSION, version("railgram"), part[:4], files, settings, unique)).encode()
        ).hexdigest()

    def _tasks(self, parts: list[Part]) -> Iterator[Task]:
        """The parts that are missing or guessed wrong, each with all that is known by the time that it can start."""
        memory, remembered = empty_memory(), 0
        for part in parts:
            while remembered < part.number and remembered in self._receipts:
                memory, remembered = self._remember(memory, remembered), remembered + 1
            whole, receipt = remembered == part.number, self._receipts.get(part.number)
            if receipt and (not whole or not receipt["relied"] or was_right(receipt["relied"], memory)):
                continue
            guess = memory
            for later in range(remembered + 1, part.number):
                guess = self._remember(guess, later) if later in self._receipts else guess
            report = partial(self._advance, part.number) if self._alone else None
            yield part, partial(make_part, self._job, part, (guess, whole), self._folder.staging, self._wanted, report)

    def _remember(self, memory: Memory, part: int) -> Memory:
        relied, learnt = self._receipts[part]["relied"], self._receipts[part]["learnt"]
        return after(memory, relied, learnt) if relied and learnt else memory

    def _poll(self) -> None:
        for path in self._folder.staging.glob(f"*/{_PROGRESS_FILE}"):
            with suppress(OSError, ValueError):
                self._advance(int(path.parent.name.partition("-")[0]), float(path.read_text()))

    def _advance(self, part: int, share: float) -> None:
        """Progress is in bytes of input, scaled so that it ends at their total however much is left to do."""
        self._shares[part] = max(share, self._shares.get(part, 0))
        made = sum(self._weights[number] * done for number, done in self._shares.items() if self._weights)
        due = (
            self._surveyed * _SURVEY_SHARE + sum(self._weights)
            if self._weights
            else sum(self._sizes) * (1 + _SURVEY_SHARE)
        )
        self._on_progress(round(sum(self._sizes) * (self._surveyed * _SURVEY_SHARE + made) / max(due, 1)))

    def _conclude(self, kept: int) -> Exported:
        result = Exported(parts=len(self._receipts), parts_kept=kept)
        files: dict[str, list[Path]] = {}
        for number, receipt in sorted(self._receipts.items()):
            result.records += receipt["records"]
            result.has_error |= receipt["has_error"]
            result.warnings += [Finding(*cells) for cells in receipt["warnings"]]
            for name, rows in receipt["rows"].items():
                result.rows[name] = result.rows.get(name, 0) + rows
                files.setdefault(name, []).append(self._folder.table_file(name, number))
        result.rows = dict(sorted(result.rows.items()))
        result.skipped = [] if result.records else [Text(*text) for text in self._receipts[0]["skipped"]]
        names: dict[str, Any] = site_names(self._job.site)
        if self._folder.form == "csv":
            from railgram.analysis.export.csv import write_csv

            write_csv(self._folder, files, names)
        root = self._folder.root
        tables = {
            name: {"rows": rows, "files": [path.relative_to(root).as_posix() for path in files[name]]}
            for name, rows in result.rows.items()
        }
        self._folder.write_manifest({"complete": True, "inputs": self._job.names, "tables": tables, "names": names})
        return result
