"""`railgram diff`."""

import sys

import click

from railgram.analysis.diff import wording
from railgram.analysis.diff.choosing import Address, choose
from railgram.analysis.diff.comparing import differences
from railgram.analysis.display import Display
from railgram.captures.pasted import UNKNOWN_FORMAT
from railgram.cli import declare
from railgram.cli.inputs import Inputs, codec_options
from railgram.cli.options import format_option, map_option
from railgram.cli.terminal import json_text, printable, warn
from railgram.support.findings import Text
from railgram.support.local_time import zone_note

_HELP = Text(
    "Compare two frames, by field and by bit.\n\n"
    "Each is hex, FILE#FRAME, or a file that holds one frame. FILE#23.2 is the second protocol frame in frame 23. "
    "payload[3].7 is the highest bit of the payload's fourth byte. The exit status is 1 if a frame has an error.",
    "按字段、按位比较两帧。\n\n"
    "每帧可写成十六进制、FILE#帧号，或只含一帧的文件。FILE#23.2表示第23帧中的第2个协议帧。"
    "payload[3].7是用户数据第四个字节的最高位。有帧出错时退出码为1。",
)
_SAME = Text("no field differs", "各字段均相同")
_UNKNOWN = Text("in no known format, so it is compared as bytes", "格式未知，按字节比较")


@declare.command(
    "diff", help=_HELP, examples=["railgram diff line.pcapng#197 line.pcapng#199", "railgram diff 00ff01 00ff81"]
)
@click.argument("before", metavar="FILE#FRAME")
@click.argument("after", metavar="FILE#FRAME")
@format_option("output_format")
@declare.option("--exit-code", is_flag=True, help=Text("Exit with 1 if they differ.", "两帧不同时退出码为1。"))
@map_option
@codec_options
def command(before: str, after: str, output_format: str, exit_code: bool, inputs: Inputs) -> None:
    addresses = [Address.parse(argument) for argument in (before, after)]
    inputs.fit_map([addresses[0].source])
    frames = choose(addresses, lambda source: inputs.open([source]), inputs.watched)
    display, lang, failed = Display(inputs.site, inputs.lang), inputs.lang, False
    for letter, chosen in zip("AB", frames, strict=True):
        for record in chosen.records:
            unknown = [finding.code for finding in record.findings] == [UNKNOWN_FORMAT]
            failed |= record.has_error and not unknown
            heading = f"{letter}  {_UNKNOWN.say(lang) if unknown else display.line(record).strip()}"
            if output_format != "json":
                click.echo(printable(heading))
            elif record.has_error:
                warn(heading)
    found = list(differences(frames[0], frames[1], display.audience))
    if output_format == "json":
        sys.stdout.writelines(json_text(wording.to_json(each)) + "\n" for each in found)
    else:
        sys.stdout.writelines(f"  {printable(line)}\n" for each in found for line in wording.lines(each, lang))
        if times := [record.time_ns for chosen in frames for record in chosen.records if record.time_ns is not None]:
            warn(zone_note(times[0] / 1e9))
    if not found:
        warn(_SAME)
    sys.exit(int(failed or (exit_code and bool(found))))
