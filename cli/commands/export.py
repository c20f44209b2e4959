"""`railgram export`."""

import sys
from typing import Literal

import click

from railgram.cli import declare
from railgram.cli.commands._tables import jobs_option, reading_arguments, tell_about_input, tell_filtered
from railgram.cli.inputs import Inputs, codec_options, duplicates_option, where_option
from railgram.cli.options import map_option
from railgram.cli.terminal import printable, progress, warn
from railgram.harness.loopback import checked_address
from railgram.support.findings import InputError, Text


def _scheduler_address(text: str, allow_remote: bool) -> str:
    scheme, _, address = text.rpartition("://")
    if scheme not in ("", "tcp", "tls"):
        raise InputError(
            Text(
                f"{text!r} is not a scheduler's address, such as tcp://127.0.0.1:8786",
                f"{text!r}不是调度器地址；应形如tcp://127.0.0.1:8786",
            )
        )
    return f"{scheme or 'tcp'}://{checked_address(address, allow_remote=allow_remote)}"


@declare.command(
    "export",
    help=Text(
        "Write captures as tables: one for each message type, its lists, and the findings.\n\n"
        "Run again after an interruption, or with more files, it makes only what is missing.",
        "把抓包文件导出为表格：每种消息、消息中的列表以及问题各一张表。\n\n中断后再次运行，或增加文件后再次运行，只生成缺少的部分。",
    ),
    examples=[
        "railgram export line.pcapng --output tables",
        'railgram export line.pcapng --output sheets --format csv --where "device = 0x02000012"',
        'railgram export "day/*.pcapng" --output tables --jobs 8',
    ],
)
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@declare.option(
    "--output", "-o", metavar="DIR", required=True, help=Text("The folder for the tables.", "存放表格的文件夹。")
)
@declare.option(
    "--format",
    "form",
    type=click.Choice(["parquet", "csv"]),
    default="parquet",
    help=Text("By default, parquet.", "默认为parquet。"),
)
@jobs_option
@declare.option(
    "--scheduler",
    metavar="ADDRESS",
    help=Text("Use the Dask cluster whose scheduler is here.", "使用调度器在此地址的Dask集群。"),
)
@declare.option(
    "--allow-remote",
    is_flag=True,
    help=Text("Let --scheduler be on another machine.", "允许--scheduler位于其他机器上。"),
)
@where_option
@map_option
@codec_options
@duplicates_option
def command(
    captures: tuple[str, ...],
    output: str,
    form: Literal["parquet", "csv"],
    jobs: int,
    scheduler: str | None,
    allow_remote: bool,
    drop_duplicates: bool,
    inputs: Inputs,
) -> None:
    address = _scheduler_address(scheduler, allow_remote) if scheduler else None
    from railgram.analysis.export.api import run_export
    from railgram.analysis.export.job import Job

    inputs.fit_map(captures)
    job, lang = Job.of(captures, **reading_arguments(inputs, drop_duplicates)), inputs.lang
    with progress(Text("exporting", "导出").say(lang), sum(job.sizes), "bytes") as update:
        result = run_export(job, output, form, jobs, address, update)
    tell_about_input(result, lang)
    if job.where:
        tell_filtered(job.where, result.records)
    if kept := result.parts_kept:
        warn(Text(f"{kept} of {result.parts} parts were there already", f"{result.parts}个部分中已有{kept}个"))
    width = max(len(f"{rows:,}") for rows in result.rows.values())
    for name, rows in result.rows.items():
        click.echo(f"{rows:{width},}  {printable(name)}")
    if result.has_error:
        warn(Text("some frames have errors; see table findings", "部分帧有错误，见findings表").say(lang))
    sys.exit(int(result.has_error) if result.decoded and result.records else 2)
