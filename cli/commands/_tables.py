"""What `export` and `query` share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from railgram.captures.registry import check_option_names
from railgram.cli.inputs import Inputs
from railgram.cli.terminal import warn
from railgram.schema.wording import finding_line
from railgram.support.findings import Language, Text

if TYPE_CHECKING:
    from railgram.analysis.export import Exported

jobs_option = click.option(
    "--jobs", type=click.IntRange(1), default=1, metavar="N", help="Work on so many capture files at once."
)
duplicates_option = click.option(
    "--drop-duplicates", is_flag=True, help="Leave out packets that a mirror port recorded twice."
)


def reading_arguments(inputs: Inputs, drop_duplicates: bool) -> dict[str, Any]:
    arguments = {"site": inputs.site, "codec": inputs.codec, "drop_duplicates": drop_duplicates}
    check_option_names(inputs.options)
    return arguments | inputs.options


def tell_about_input(result: Exported, lang: Language) -> None:
    for finding in result.warnings:
        warn(finding_line(finding, lang))
    if not result.decoded:
        warn(Text("nothing decoded", "没有可解码的内容").say(lang))
        for line in result.skipped:
            warn(f"  {line.say(lang)}")
