"""`railgram query`."""

import csv
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import click

from railgram.captures.records import local_text, utc_text
from railgram.cli import declare
from railgram.cli.commands._tables import jobs_option, reading_arguments, tell_about_input, tell_filtered
from railgram.cli.inputs import Inputs, codec_options, duplicates_option, where_option
from railgram.cli.options import map_option
from railgram.cli.terminal import ZoneTeller, json_text, printable, progress, warn
from railgram.support.findings import Text
from railgram.support.outputs import csv_cell, text_output

Rows = Iterator[tuple[Any, ...]]
_ROWS_MEASURED = 1000


def _text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json_text(value)


def _write_json(names: Sequence[str], rows: Rows, stream: TextIO) -> None:
    keys = [f"{name}_{names[:n].count(name)}" if name in names[:n] else name for n, name in enumerate(names)]
    stream.writelines(json_text(dict(zip(keys, row, strict=True))) + "\n" for row in rows)


def _write_csv(names: Sequence[str], rows: Rows, stream: TextIO) -> None:
    shown = partial(printable, keep_newlines=True) if stream.isatty() else str
    lines = ([shown(csv_cell(_text(value))) for value in row] for row in chain([names], rows))
    csv.writer(stream, lineterminator="\n").writerows(lines)


def _write_table(names: Sequence[str], rows: Rows, stream: TextIO) -> None:
    from rich.cells import cell_len

    first = [tuple(names), *islice(rows, _ROWS_MEASURED)]
    columns = list(zip(*first, strict=True))
    widths = [max(cell_len(printable(_text(value))) for value in column) for column in columns]
    numeric = [any(type(value) in (int, float) for value in column) for column in columns]
    for row in chain(first[:1], [tuple("-" * width for width in widths)], first[1:], rows):
        cells = []
        for value, width, right in zip(row, widths, numeric, strict=True):
            text = printable(_text(value))
            space = " " * (width - cell_len(text))
            cells.append(space + text if right else text + space)
        stream.write("  ".join(cells).rstrip() + "\n")


_WRITERS = {"table": _write_table, "csv": _write_csv, "json": _write_json}


@declare.command(
    "query",
    help=Text(
        "Ask a question in DuckDB SQL of an export folder, or of captures.",
        "用DuckDB SQL查询导出的文件夹或抓包文件。",
    ),
    examples=[
        'railgram query "show tables" line.pcapng',
        'railgram query "select time, source_id, speed from zc_vobc_train_position" tables',
        'railgram query "select code, count(*) from findings group by code" tables --format csv',
    ],
)
@click.argument("sql")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@declare.option(
    "--format",
    "form",
    type=click.Choice(list(_WRITERS)),
    default="table",
    help=Text("json is one object a line.", "json为每行一个对象。"),
)
@declare.option(
    "--output",
    "-o",
    metavar="FILE",
    help=Text(
        "Write here. A CSV file is marked so that Excel reads Chinese.",
        "写入此文件。CSV文件带有标记，Excel可正确显示中文。",
    ),
)
@jobs_option
@where_option
@map_option
@codec_options
@duplicates_option
def command(
    sql: str, sources: tuple[str, ...], form: str, output: str | None, jobs: int, drop_duplicates: bool, inputs: Inputs
) -> None:
    from railgram.analysis.export import Exported
    from railgram.analysis.export.api import workers_for
    from railgram.analysis.export.folder import MANIFEST
    from railgram.analysis.export.job import Job
    from railgram.analysis.export.results import plain_rows
    from railgram.analysis.export.sql import answer

    if not any(Path(source, MANIFEST).exists() for source in sources):
        inputs.fit_map(sources)
    job = Job.for_query(sources, **reading_arguments(inputs, drop_duplicates))
    status = 0
    if earlier := job.earlier_filter():
        warn(
            Text("this export was made with --where: {where}", "此导出是按 --where 筛选后生成的：{where}").filled(
                where=earlier
            )
        )

    def tell(result: Exported) -> None:
        nonlocal status
        tell_about_input(result, inputs.lang)
        if job.where:
            tell_filtered(job.where, result.records)
        status = 0 if result.decoded else 2

    with ExitStack() as stack:
        encoding = "utf-8-sig" if form == "csv" else "utf-8"
        stream: TextIO = sys.stdout
        if output and output != "-":
            stream = stack.enter_context(text_output(output, job.files(), encoding=encoding))
        with workers_for(jobs) as workers, progress(Text("reading", "读取"), sum(job.sizes), "bytes") as update:
            schema, pieces = stack.enter_context(answer(sql, job, workers, update, tell))
        zone = ZoneTeller()

        def for_people(time_ns: int) -> str:
            zone.before(time_ns / 1e9)
            return local_text(time_ns)

        if schema.names:
            _WRITERS[form](schema.names, plain_rows(pieces, for_people if form == "table" else utc_text), stream)
    sys.exit(status)
