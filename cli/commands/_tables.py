"""What `export` and `query` share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from railgram.captures.registry import check_option_names
from railgram.cli import declare
from railgram.cli.inputs import Inputs
from railgram.cli.terminal import warn
from railgram.schema.wording import finding_line
from railgram.support.findings import Language, Text

if TYPE_CHECKING:
    from railgram.analysis.export import Exported
    from railgram.analysis.where import Filter

jobs_option = declare.option(
    "--jobs",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help=Text("Work on so many capture files at once.", "同时处理的抓包文件数。"),
)


def reading_arguments(inputs: Inputs, drop_duplicates: bool) -> dict[str, Any]:
    arguments = {
        "site": inputs.site,
        "codec": inputs.codec,
        "drop_duplicates": drop_duplicates,
        "where": inputs.conditions,
    }
    check_option_names(inputs.options)
    return arguments | inputs.options


def tell_about_input(result: Exported, lang: Language) -> None:
    for finding in result.warnings:
        warn(finding_line(finding, lang))
    if not result.decoded:
        warn(Text("nothing decoded", "没有可解码的内容").say(lang))
        for line in result.skipped:
            warn(f"  {line.say(lang)}")


def tell_filtered(where: Filter, records: int) -> None:
    warn(
        Text("{note}; frames that fit: {records:,}", "{note}；符合条件的有{records:,}帧").filled(
            note=where.note, records=records
        )
    )
