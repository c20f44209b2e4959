"""`railgram cut`."""

from __future__ import annotations

import re
import sys
from contextlib import nullcontext
from math import isfinite
from typing import TYPE_CHECKING

import click

from railgram.captures.reading import Reading
from railgram.captures.records import local_text
from railgram.cli import declare
from railgram.cli.inputs import Inputs, file_options, where_option
from railgram.cli.language import say
from railgram.cli.terminal import printable, progress, warn
from railgram.support.findings import Text
from railgram.support.local_time import zone_label
from railgram.support.outputs import binary_output
from railgram.support.typed_text import AS_ASCII

if TYPE_CHECKING:
    from collections.abc import Iterator

    from railgram.analysis.cut.running import Cut

_AROUND_S, _LONGEST_S = 10.0, 1e9
_WROTE = Text(
    "{output}: {frames:,} frames{span}, {commented:,} with comments",
    "{output}：共{frames:,}帧{span}，其中{commented:,}帧带注释",
)
_SPAN = Text(" from {first} to {last} ({zone})", "，自{first}至{last}（{zone}）")
_LEAD_IN = Text(
    "The first {frames:,} are earlier handshakes and the like, which decoding and verifying need.",
    "最前面的{frames:,}帧是更早的握手等内容，解码和验证需要它们。",
)
_SAME = Text(
    "Checked alone, the cut gives the same cause and no new fault.",
    "单独检查截取的文件，得到的原因相同，且没有新增故障。",
)
_NOT_SAME = Text(
    "checked alone, the cut does not give quite the same findings; its comments are those of the whole capture",
    "单独检查截取的文件，结果与原文件不完全相同；其中的注释来自对完整抓包文件的检查",
)


@declare.command(
    "cut",
    help=Text(
        "Copy the frames of an incident, a moment or a filter into a pcapng file.\n\n"
        "The frames keep their bytes and their times, and the findings of check become packet comments, which "
        "Wireshark shows. CAPTURE is one or more captures, folders or archives, or - for standard input.",
        "把一个故障事件、某一时刻前后或符合条件的帧截取到pcapng文件中。\n\n"
        "各帧的字节和时间保持原样，check发现的问题写为分组注释，可在Wireshark中查看。"
        "CAPTURE为一个或多个抓包文件、文件夹或压缩包，-表示标准输入。",
    ),
    examples=[
        "railgram cut line.pcapng --incident 1 --output brake.pcapng",
        "railgram cut line.pcapng --around 7079 --seconds 30 --output moment.pcapng",
        'railgram cut line.pcapng --where "device = 0x02000012 and time = 08:14..08:20" --output train.pcapng',
    ],
)
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@declare.option(
    "--output",
    "-o",
    metavar="FILE.pcapng",
    required=True,
    help=Text("The file to write; - for standard output.", "要写出的文件；-表示标准输出。"),
)
@declare.option(
    "--incident",
    type=int,
    metavar="N",
    help=Text(
        "The incident that check shows under this number, with its links and their handshakes.",
        "check列出的第N个故障事件，连同相关链路及其握手过程。",
    ),
)
@declare.option(
    "--around",
    metavar="FRAME",
    help=Text(
        "All that was captured around this frame. With several files, write FILE#FRAME.",
        "此帧前后抓到的全部内容。有多个文件时写成“文件名#帧号”。",
    ),
)
@declare.option(
    "--seconds",
    type=float,
    metavar="N",
    help=Text(
        "How much to take on each side. By default 10 for a frame, and 30 before and 15 after an incident.",
        "前后各截取多少秒。--around默认为10秒；--incident默认为前30秒、后15秒。",
    ),
)
@where_option
@file_options
def command(
    captures: tuple[str, ...],
    output: str,
    incident: int | None,
    around: str | None,
    seconds: float | None,
    inputs: Inputs,
) -> None:
    from railgram.analysis.cut.running import Around, Cutter, Request, as_files

    _refuse_misuse(output, incident, around, seconds, inputs)
    request = Request(incident=incident, seconds=seconds)
    if around is not None:
        request.around, request.seconds = Around(*_file_and_frame(around)), _AROUND_S if seconds is None else seconds
    target = nullcontext(sys.stdout.buffer) if output == "-" else binary_output(output, inputs.protected(captures))
    with target as stream, as_files(captures) as files:
        request.where = inputs.filter(files)
        cutter = Cutter(
            inputs.open,
            lambda path: Reading([path], inputs.site, inputs.options, inputs.codec),
            inputs.lang,
            lambda reading: inputs.watched(reading, reading.batches(ahead=True), request.where),
            lambda size: progress(say(Text("copying", "复制")), size, "bytes"),
        )
        made = cutter.cut(files, request, stream)
    for line in _lines(made, output):
        click.echo(printable(say(line)), err=output == "-")
    if request.where:
        warn(request.where.note)
    if made.incident and not made.is_reproduced:
        warn(_NOT_SAME)


def _refuse_misuse(
    output: str, incident: int | None, around: str | None, seconds: float | None, inputs: Inputs
) -> None:
    if incident is None and around is None and not inputs.conditions:
        problem = Text(
            "say what to cut: --incident, --around or --where.", "请用--incident、--around或--where指明要截取的内容。"
        )
    elif incident is not None and (around is not None or inputs.conditions):
        problem = Text(
            "--incident chooses its own frames, so it takes no --around or --where.",
            "--incident自行选择所需的帧，不能与--around或--where同用。",
        )
    elif seconds is not None and incident is None and around is None:
        problem = Text("--seconds goes with --around or --incident.", "--seconds须与--around或--incident同用。")
    elif seconds is not None and not (isfinite(seconds) and 0 <= seconds <= _LONGEST_S):
        problem = Text("--seconds takes a number of seconds, 0 or more.", "--seconds应为不小于0的秒数。")
    elif output.lower().endswith((".pcap", ".cap", ".gz")):
        problem = Text(
            "only pcapng holds comments, so name the output NAME.pcapng.",
            "只有pcapng能保存注释，请将输出文件命名为NAME.pcapng。",
        )
    elif output == "-" and sys.stdout.isatty():
        problem = Text(
            "a capture is not for a terminal; give --output a file, or a pipe.",
            "抓包文件不能输出到终端；请为--output指定文件，或使用管道。",
        )
    else:
        return
    raise declare.UsageError(problem)


def _file_and_frame(text: str) -> tuple[str | None, int]:
    file, _, frame = text.replace("＃", "#").rpartition("#")
    if not re.fullmatch(r"[0-9]{1,18}", frame := frame.translate(AS_ASCII).strip()):
        raise declare.BadParameter(
            Text(
                'it takes a frame number, or FILE#FRAME; for a time, give --where "time = 08:14..08:15"',
                '应为帧号，或“文件名#帧号”；按时间截取请用 --where "time = 08:14..08:15"',
            ),
            "--around",
        )
    return file or None, int(frame)


def _lines(made: Cut, output: str) -> Iterator[Text]:
    copied, span = made.copied, Text("", "")
    if made.incident:
        yield made.incident
    if copied.first_ns and copied.first_ns > 0:
        first, last = local_text(copied.first_ns), local_text(copied.last_ns)
        last = last.removeprefix(first[:11])
        span = _SPAN.filled(first=first, last=last, zone=zone_label(copied.first_ns / 1e9))
    yield _WROTE.filled(output=output, frames=copied.frames, span=span, commented=copied.commented)
    if made.incident and copied.lead_in:
        yield _LEAD_IN.filled(frames=copied.lead_in)
    if made.is_reproduced:
        yield _SAME
