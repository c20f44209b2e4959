"""What Python code calls. `site`, `codec`, `drop_duplicates` and the codec options are as for `captures.read`."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from typing import Any

import pyarrow as pa

from railgram.analysis.export.folder import ExportFolder, Form
from railgram.analysis.export.job import Job
from railgram.analysis.export.parts import Part, plan, survey
from railgram.analysis.export.running import Exported, Run
from railgram.analysis.export.stretch import Stretch, every_table
from railgram.analysis.export.workers import Cluster, Processes, Workers
from railgram.captures.io.sources import Source
from railgram.schema import InputError
from railgram.support.findings import Text
from railgram.support.outputs import writing
from railgram.support.userfiles import FilePath


def workers_for(jobs: int, scheduler: str | None = None) -> Workers:
    if jobs < 1 or (scheduler and jobs > 1):
        raise InputError(
            Text(
                "give a number of jobs of 1 or more, or a scheduler, but not both",
                "请给出不小于1的并行任务数，或给出调度器，两者不能同时给出",
            )
        )
    return Cluster(scheduler) if scheduler else Processes(jobs) if jobs > 1 else Workers()


def export(
    *sources: Source,
    output: FilePath,
    format: Form = "parquet",
    jobs: int = 1,
    scheduler: str | None = None,
    on_progress: Callable[[int], None] = lambda bytes_done: None,
    **reading: Any,
) -> Exported:
    """Write the tables to a folder. What an earlier run of the same export left there is not made again."""
    if format not in ("parquet", "csv"):
        raise InputError(Text(f"the format is parquet or csv, not {format!r}", f"格式应为parquet或csv，实为{format!r}"))
    return run_export(Job.of(sources, **reading), output, format, jobs, scheduler, on_progress)


def run_export(
    job: Job, output: FilePath, form: Form, jobs: int, scheduler: str | None, on_progress: Callable[[int], None]
) -> Exported:
    job.check()
    with workers_for(jobs, scheduler) as workers, writing(output):
        return Run(job, ExportFolder(output, form), workers, on_progress).finish()


def arrow_tables(*sources: Source, **reading: Any) -> dict[str, pa.Table]:
    """The tables that `export` would write, by name, in memory."""
    job = Job.of(sources, **reading)
    parts = plan([survey(job.path(n)) for n in range(len(job.sources))]) if job.is_divisible else [Part()]
    pieces: dict[str, list[pa.Table]] = {}
    with closing(Stretch(job, parts, {}, read_ahead=True)) as stretch:
        for part in parts:
            for name, table in stretch.tables(part, every_table, lambda share: None):
                pieces.setdefault(name, []).append(table)
    return {name: pa.concat_tables(pieces[name]).unify_dictionaries() for name in sorted(pieces)}


def query(sql: str, *sources: Source, jobs: int = 1, **reading: Any) -> pa.Table:
    """The answer to DuckDB SQL over one export folder, or over captures."""
    from railgram.analysis.export.sql import answer

    job = Job.for_query(sources, **reading)
    with (
        workers_for(jobs) as workers,
        answer(sql, job, workers, lambda done: None, lambda read: None) as (schema, rows),
    ):
        return pa.Table.from_batches(rows, schema)
