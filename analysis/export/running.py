"""An export from start to finish: plan the parts, make those that are missing, and check what they guessed."""

from __future__ import annotations

import json
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

from railgram.analysis.export.catalog import FORMAT_VERSION
from railgram.analysis.export.folder import ExportFolder, Receipt
from railgram.analysis.export.job import Job
from railgram.analysis.export.memory import Memories, learn, reliance, was_right
from railgram.analysis.export.parquet import STAGED_SUFFIX, TableWriters
from railgram.analysis.export.parts import END_OF_TIME, Part, Survey, plan, survey
from railgram.analysis.export.reference import site_names
from railgram.analysis.export.stretch import Stretch, every_table
from railgram.analysis.export.workers import Task, Workers
from railgram.captures.io.sources import is_file
from railgram.captures.layouts.loading import registered_names
from railgram.schema import Finding, InputError, Text
from railgram.support.local_time import chosen_zone

_RECEIPT_VERSION = 3
"""Parts and surveys of another version are made again."""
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
    decoded: bool = False
    """Some record is a frame of a known protocol."""


def make_part(
    job: Job, part: Part, memory: Memories, staging: Path, wanted: Callable[[str], bool]
) -> tuple[Path, Receipt]:
    """Runs on a worker."""
    folder = _attempt_folder(staging, part)
    with closing(Stretch(job, [part], memory, read_ahead=False)) as stretch:
        return _write_part(stretch, part, memory, folder, wanted, partial(_note_progress, folder / _PROGRESS_FILE))


def _attempt_folder(staging: Path, part: Part) -> Path:
    """Each attempt has a folder of its own, so one that is presumed dead can do no harm."""
    if not staging.is_dir():
        raise InputError(
            Text(
                "a worker cannot see this folder; inputs and output must be on shared storage",
                "有工作进程看不到此文件夹；输入和输出都应放在共享存储上",
            ).at(staging)
        )
    folder = Path(tempfile.mkdtemp(prefix=f"{part.number}-", dir=staging))
    folder.chmod(staging.stat().st_mode)
    return folder


def _write_part(
    stretch: Stretch,
    part: Part,
    memory: Memories,
    folder: Path,
    wanted: Callable[[str], bool],
    on_progress: Callable[[float], None],
) -> tuple[Path, Receipt]:
    with TableWriters(folder) as writers:
        for name, table in stretch.tables(part, wanted, on_progress):
            writers.add(name, table)
    outcome = stretch.outcomes.pop(part.number)
    # Only the last part is sure to find the driver at rest, and its tally whole.
    skipped = stretch.reading.describe_skipped() if part.end == END_OF_TIME and not outcome.records else []
    return folder, {
        "fingerprint": "",
        "records": outcome.records,
        "decoded": outcome.decoded,
        "has_error": outcome.has_error,
        "rows": writers.rows,
        "sizes": {name: (folder / (name + STAGED_SUFFIX)).stat().st_size for name in writers.rows},
        "warnings": [list(finding) for finding in outcome.warnings],
        "skipped": [list(text) for text in skipped],
        "relied": reliance(memory, stretch.keepers),
        "learnt": outcome.learnt,
    }


def _note_progress(path: Path, share: float) -> None:
    with suppress(OSError):
        path.write_text(f"{share:.4f}")


def _identity(job: Job, index: int) -> str:
    """Changes when the file does. Only a file can be the same again."""
    if not is_file(job.sources[index]):
        return os.urandom(16).hex()
    status = os.stat(job.path(index))
    return json.dumps([_RECEIPT_VERSION, job.names[index], job.path(index), status.st_size, status.st_mtime_ns])


def _settings_digest(job: Job) -> str:
    # A layout that Python code registered cannot be compared with the last run's.
    unique = os.urandom(16) if registered_names() else None
    settings: tuple[object, ...] = job.options, job.codec, job.drop_duplicates, job.site.content, job.site.layout_files
    settings += (job.where.identity,) if job.where else ()
    return sha256(repr((FORMAT_VERSION, version("railgram"), settings, unique)).encode()).hexdigest()


class Run:
    def __init__(
        self,
        job: Job,
        folder: ExportFolder,
        workers: Workers,
        on_progress: Callable[[int], None],
        wanted: Callable[[str], bool] = every_table,
    ) -> None:
        self._job, self._folder, self._on_progress, self._wanted = job, folder, on_progress, wanted
        self._alone = type(workers) is Workers or not job.is_divisible
        self._workers = Workers() if self._alone else workers
        if registered_names() and not self._alone:
            raise InputError(
                Text(
                    "layouts that Python code registered exist only in this process; name them in a site file",
                    "由Python代码注册的布局只存在于本进程中；请把它们写入现场配置文件",
                )
            )
        self._identities = [_identity(job, index) for index in range(len(job.sources))]
        self._sizes = job.sizes
        self._settings, self._size = _settings_digest(job), sum(self._sizes)
        self._done, self._due = 0.0, self._size * (1 + _SURVEY_SHARE)
        self._shares: dict[int, float] = defaultdict(float)
        self._weights: dict[int, float] = defaultdict(float)
        self._receipts: dict[int, Receipt] = {}
        self._stretch: Stretch | None = None
        self._stretch_at = 0

    def finish(self) -> Exported:
        folder, job = self._folder, self._job
        folder.check()
        surveys = self._surveys() if job.is_divisible else []
        parts = plan(surveys) if surveys else [Part()]
        folder.open(job.files())
        try:
            folder.save_surveys(dict(zip(self._identities, surveys, strict=False)))
            for part in parts:
                if receipt := folder.receipt(part.number, self._fingerprint(part)):
                    self._receipts[part.number] = receipt
                else:
                    self._weights[part.number] = self._weight(part)
            kept, self._due = set(self._receipts), self._done + sum(self._weights.values())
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
            self._close_stretch()
            folder.close()

    def _surveys(self) -> list[Survey]:
        known = self._folder.surveys()
        tasks = ((n, partial(survey, self._job.path(n))) for n, key in enumerate(self._identities) if key not in known)
        for index, found in self._workers.run(tasks, lambda: None):
            known[self._identities[index]] = found
            self._report(self._sizes[index] * _SURVEY_SHARE)
        return [Survey(*known[key]) for key in self._identities]

    def _weight(self, part: Part) -> float:
        """About how many bytes of the files belong to the part."""
        shares = {
            index: (min(part.end, file.last + 1) - max(part.start, file.first)) / (file.last + 1 - file.first)
            for index, file in part.files
        }
        return sum(self._sizes[index] * max(share, 0) for index, share in shares.items()) if shares else self._size

    def _fingerprint(self, part: Part) -> str:
        files = [(index, self._identities[index]) for index, _ in part.files] or self._identities
        made_from = repr((self._settings, part[:4], files, part.number or self._job.warnings))
        return sha256((made_from + (chosen_zone() or "")).encode()).hexdigest()  # A log's times depend on the zone.

    def _tasks(self, parts: list[Part]) -> Iterator[Task]:
        """The parts that are missing or guessed wrong, each with all that is known by the time that it can start."""
        memory: Memories = {}
        remembered = 0
        for part in parts:
            while remembered < part.number and remembered in self._receipts:
                learn(memory, self._receipts[remembered]["learnt"])
                remembered += 1
            receipt = self._receipts.get(part.number)
            if receipt and (remembered < part.number or was_right(receipt["relied"], memory)):
                continue
            known = {name: dict(each) for name, each in memory.items()}
            if self._alone:
                yield part, partial(self._make_here, parts, part, known)
            else:
                yield part, partial(make_part, self._job, part, known, self._folder.staging, self._wanted)

    def _make_here(self, parts: list[Part], part: Part, memory: Memories) -> tuple[Path, Receipt]:
        """The driver of the part before goes on, so it needs no lead-in."""
        if self._stretch is None or self._stretch_at != part.number:
            self._close_stretch()
            self._stretch = Stretch(self._job, parts[part.number :], memory, read_ahead=True)
        self._stretch_at, folder = part.number + 1, _attempt_folder(self._folder.staging, part)
        return _write_part(self._stretch, part, memory, folder, self._wanted, partial(self._advance, part.number))

    def _close_stretch(self) -> None:
        if self._stretch:
            self._stretch.close()

    def _poll(self) -> None:
        for path in self._folder.staging.glob(f"*/{_PROGRESS_FILE}"):
            with suppress(OSError, ValueError):
                self._advance(int(path.parent.name.partition("-")[0]), float(path.read_text()))

    def _advance(self, part: int, share: float) -> None:
        gained = max(share - self._shares[part], 0)
        self._shares[part] += gained
        self._report(gained * self._weights[part])

    def _report(self, gained: float) -> None:
        """Progress is in bytes of input, scaled so that it ends at their total however much is left to do."""
        self._done += gained
        self._on_progress(round(self._size * self._done / max(self._due, 1)))

    def _conclude(self, kept: int) -> Exported:
        result = Exported(parts=len(self._receipts), parts_kept=kept)
        files: dict[str, list[Path]] = {}
        for number, receipt in sorted(self._receipts.items()):
            result.records += receipt["records"]
            result.decoded |= receipt["decoded"]
            result.has_error |= receipt["has_error"]
            result.warnings += [Finding(*cells) for cells in receipt["warnings"]]
            for name, rows in receipt["rows"].items():
                result.rows[name] = result.rows.get(name, 0) + rows
                files.setdefault(name, []).append(self._folder.table_file(name, number))
        result.rows = dict(sorted(result.rows.items()))
        result.skipped = [] if result.records else [Text(*text) for text in receipt["skipped"]]
        names: dict[str, Any] = site_names(self._job.site)
        if self._folder.form == "csv":
            from railgram.analysis.export.csv import write_csv

            write_csv(self._folder, files, names)
        root = self._folder.root
        tables = {
            name: {"rows": rows, "files": [path.relative_to(root).as_posix() for path in files[name]]}
            for name, rows in result.rows.items()
        }
        inputs = {"inputs": self._job.names} | ({"where": str(self._job.where)} if self._job.where else {})
        self._folder.write_manifest({"complete": True, **inputs, "tables": tables, "names": names})
        return result
