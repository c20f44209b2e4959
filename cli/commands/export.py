"""`railgram export`."""

import sys
from typing import Literal

import click

from railgram.cli.commands._tables import duplicates_option, jobs_option, reading_arguments, tell_about_input
from railgram.cli.inputs import Inputs, codec_options
from railgram.cli.terminal import printable, progress, warn
from railgram.harness.loopback import checked_address
from railgram.support.findings import InputError, Text


def _scheduler_address(text: str, allow_remote: bool) -> str:
    scheme, _, address = text.rpartition("://")
    if scheme not in ("", "tcp", "tls"):
        raise InputError(f"{text!r} is not a scheduler's address, such as tcp://127.0.0.1:8786")
    return f"{scheme or 'tcp'}://{checked_address(address, allow_remote=allow_remote)}"


@click.command("export")
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@click.option("--output", "-o", metavar="DIR", required=True, help="The folder for the tables.")
@click.option("--format", "form", type=click.Choice(["parquet", "csv"]), default="parquet", help="By default, parquet.")
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster whose scheduler is here.")
@click.option("--allow-remote", is_flag=True, help="Let --scheduler be on another machine.")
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
    """Write captures as tables: one for each message type, its lists, and the findings.

    Run again after an interruption, or with more files, it makes only what is missing.

    \b
    Examples:
      railgram export line.pcapng --output tables
      railgram export line.pcapng --output sheets --format csv
      railgram export "day/*.pcapng" --output tables --jobs 8
    """
    address = _scheduler_address(scheduler, allow_remote) if scheduler else None
    from railgram.analysis.export.api import run_export
    from railgram.analysis.export.job import Job

    job, lang = Job.of(captures, **reading_arguments(inputs, drop_duplicates)), inputs.lang
    with progress(Text("exporting", "导出").say(lang), sum(job.sizes), "bytes") as update:
        result = run_export(job, output, form, jobs, address, update)
    tell_about_input(result, lang)
    if kept := result.parts_kept:
        warn(
            Text(f"{kept} of {result.parts} parts were there already", f"{result.parts}个部分中已有{kept}个").say(lang)
        )
    width = max(len(f"{rows:,}") for rows in result.rows.values())
    for name, rows in result.rows.items():
        click.echo(f"{rows:{width},}  {printable(name)}")
    if result.has_error:
        warn(Text("some frames have errors; see table findings", "部分帧有错误，见findings表").say(lang))
    sys.exit(int(result.has_error) if result.decoded else 2)
