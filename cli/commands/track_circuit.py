"""`railgram track-circuit`: ZPW-2000 records and waveforms."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import click

from railgram.analysis.changes.track_circuit.files import RecordFiles
from railgram.analysis.changes.track_circuit.vocabulary import TrackCircuitVocabulary
from railgram.cli import declare
from railgram.cli.commands._events import EventOptions, event_options, output_format
from railgram.cli.options import lang_option
from railgram.cli.terminal import json_text, printable, progress, warn
from railgram.support.findings import Language, Text
from railgram.support.outputs import binary_output
from railgram.support.typed_times import DateOrder, NumberForm
from railgram.telegrams.track_circuit.codes import renamed_codes


@declare.group(
    "track-circuit",
    help=Text(
        "ZPW-2000 track circuits: events in communication records, and codes in a recorded signal.",
        "ZPW-2000轨道电路：通信记录中的事件，以及录制信号中的低频码。",
    ),
    examples=["railgram track-circuit events records.csv", "railgram track-circuit measure rail.wav"],
)
def command() -> None:
    pass


@command.subcommand(
    "events",
    help=Text(
        "Name the events in decoded communication records (CSV, a workbook or JSON Lines; - is standard input).\n\n"
        "Every change appears once: in a complete event, in an incomplete one, or as unexplained. The exit "
        "status is 1 if a row could not be read.",
        "识别已解码通信记录中的事件（CSV、工作簿或JSON Lines；-表示标准输入）。\n\n"
        "每个变化只出现一次：属于完整事件、属于不完整事件，或列为未解释。有行无法读取时退出码为1。",
    ),
    examples=["railgram track-circuit events records.csv --html timeline.html"],
)
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@event_options(TrackCircuitVocabulary)
@declare.option(
    "--section",
    "sections",
    metavar="NAME",
    multiple=True,
    help=Text("Only these sections. Repeatable.", "只显示这些区段。可多次给出。"),
)
@declare.option(
    "--date-order",
    type=click.Choice(["dmy", "mdy"]),
    help=Text("How to read a date such as 01/02/2026.", "01/02/2026这类日期中日和月的顺序。"),
)
@declare.option(
    "--times",
    type=click.Choice(["seconds", "excel", "hhmmss"]),
    help=Text("What a time that is a bare number counts.", "纯数字的时间表示什么。"),
)
@declare.option(
    "--empty-is-null",
    is_flag=True,
    help=Text(
        "An empty carrier, low or gj cell means none, not unreported.",
        "载频、低频或gj单元格为空时表示“无”，而不是“未报告”。",
    ),
)
@lang_option
def events(
    files: Sequence[str],
    sections: Sequence[str],
    date_order: DateOrder | None,
    times: NumberForm | None,
    empty_is_null: bool,
    **options: Any,
) -> None:
    chosen, vocabulary = EventOptions(**options), TrackCircuitVocabulary()
    knowledge = chosen.load(vocabulary)
    with (
        chosen.printer(knowledge, vocabulary, {"section": sections}, files) as show,
        progress(Text("reading", "读取"), None, "records") as update,
    ):
        reader = RecordFiles(vocabulary, warn, date_order, empty_is_null, update, times)
        show(reader.events(files, knowledge))
    if reader.bad_rows:
        raise SystemExit(1)


@command.subcommand(
    "measure",
    help=Text(
        "Measure carrier, low frequency, code and level over time. One line is printed for each stretch of one "
        "code.\n\n"
        "A carrier without a valid code gives a warning. The exit status is 1 if a carrier is not the one that "
        "--balise announces.",
        "测量载频、低频、低频码和电平随时间的变化。同一低频码持续的每一段输出一行。\n\n"
        "只有载频而没有有效低频码时给出警告。载频与--balise预告的不符时退出码为1。",
    ),
    examples=["railgram track-circuit measure rail.wav --plot rail.png"],
)
@click.argument("wav")
@output_format
@declare.option(
    "--plot",
    "picture",
    metavar="FILE",
    help=Text("Also draw the result as .png, .svg or .pdf.", "同时把结果画成.png、.svg或.pdf。"),
)
@declare.option(
    "--frames",
    "by_frame",
    is_flag=True,
    help=Text("Print every frame's readings in place of the stretches.", "输出每个分析帧的测量值，不按段归并。"),
)
@declare.option(
    "--channel",
    type=int,
    help=Text("Counted from 1. Default: the one with the most signal.", "声道，从1起编号。默认为信号最强的声道。"),
)
@declare.option(
    "--frame-length",
    type=float,
    default=1.0,
    metavar="SECONDS",
    help=Text("0.5 to 4. Default: 1.", "分析帧长，0.5至4。默认为1。"),
)
@declare.option(
    "--full-scale",
    type=click.FloatRange(1e-6, 1e6),
    metavar="VOLTS",
    help=Text("Peak volts at full scale; levels are then in mV.", "满量程对应的峰值电压（V）；给出后电平以mV显示。"),
)
@declare.option(
    "--code",
    "code_names",
    metavar="HZ=NAME",
    multiple=True,
    help=Text("Name a low frequency. Repeatable.", "为一个低频命名。可多次给出。"),
)
@declare.option(
    "--balise",
    metavar="TELEGRAM",
    help=Text(
        "Hex or a file. Compare carriers with its CTCS-1 packet.",
        "应答器报文（十六进制或文件）。把载频与其CTCS-1信息包比较。",
    ),
)
@declare.option(
    "--section",
    type=click.IntRange(0),
    help=Text(
        "The announced section in which the recording starts; 0 is before the first. Default: 1.",
        "录音从预告的第几个区段开始；0表示在第一个区段之前。默认为1。",
    ),
)
@lang_option
def measure(
    wav: str,
    output_format: str,
    picture: str | None,
    by_frame: bool,
    channel: int | None,
    frame_length: float,
    full_scale: float | None,
    code_names: Sequence[str],
    balise: str | None,
    section: int | None,
    lang: Language,
) -> None:
    from railgram.support import pictures
    from railgram.telegrams.track_circuit import announced, output, plot
    from railgram.telegrams.track_circuit.measure import Frame, stretches
    from railgram.telegrams.track_circuit.recording import open_wav

    if (section is not None and not balise) or (by_frame and balise):
        raise declare.UsageError(
            Text(
                "--section needs --balise, and --balise does not go with --frames",
                "--section需要--balise，而--balise不能与--frames同时使用",
            )
        )
    codes = renamed_codes(code_names)
    code_at = {code.hz: code for code in codes}
    plan = announced.Announcement.read(balise, 1 if section is None else section) if balise else None
    as_json = output_format == "json"

    with ExitStack() as stack:
        recording = stack.enter_context(open_wav(wav, channel=channel, frame_seconds=frame_length))
        update = stack.enter_context(progress(wav, round(recording.seconds), "s"))
        drawing = plot.Plot(recording) if picture else None
        figure = None
        if picture:
            saving = pictures.picture(picture, [wav, balise or wav], lambda remark: warn(remark.say(lang)))
            figure = stack.enter_context(saving)
        if recording.channels > 1 and channel is None:
            warn(
                Text(
                    f"measuring channel {recording.channel} of {recording.channels}; --channel picks another",
                    f"正在测量第{recording.channel}声道（共{recording.channels}个）；可用--channel另选",
                )
            )

        def watch(frame: Frame) -> None:
            update(int(frame.time))
            if drawing:
                drawing.watch(frame)
            for reading in frame.readings if by_frame else ():
                parts = (frame.time, reading, code_at.get(reading.nominal_low_hz or 0), full_scale)
                click.echo(
                    json_text(output.reading_json(*parts)) if as_json else printable(output.reading_line(*parts, lang))
                )

        found = stretches(recording, codes, watch)
        kept = list(found) if plan or drawing else []
        coded = mismatches = 0
        for stretch, verdict in plan.compare(kept) if plan else ((stretch, None) for stretch in kept or found):
            line = output.stretch_line(stretch, verdict, full_scale, lang)
            coded += stretch.status == "ok"
            mismatches += bool(verdict and not verdict.agrees)
            if stretch.status != "ok":
                warn(line.strip())
            elif not by_frame:
                click.echo(json_text(output.stretch_json(stretch, verdict, full_scale)) if as_json else printable(line))
        if not coded:
            warn(output.NO_CODE.say(lang).format(recording.seconds))
        if drawing and figure:
            drawing.draw(figure, kept, codes, lang)
    if mismatches:
        raise SystemExit(1)


@command.subcommand(
    "generate",
    help=Text(
        "Write a simulated signal. A SEGMENT is CARRIER:CODE:SECONDS[:AMPLITUDE] or silence:SECONDS.\n\n"
        "CARRIER and CODE are names or hertz; code 0 is a bare carrier. AMPLITUDE is of full scale, 0.5 unless "
        "given.",
        "生成仿真信号。SEGMENT写作CARRIER:CODE:SECONDS[:AMPLITUDE]或silence:SECONDS。\n\n"
        "CARRIER（载频）和CODE（低频码）可写名称或赫兹数；低频码为0表示只有载频。"
        "AMPLITUDE（幅度）是相对满量程的比例，默认为0.5。",
    ),
    examples=["railgram track-circuit generate 1700-1:L:5 2300-1:HU:5 --snr 10 --output rail.wav"],
)
@click.argument("segments", metavar="SEGMENT...", nargs=-1, required=True)
@declare.option(
    "--output", "-o", metavar="FILE", required=True, help=Text("The WAV file to write.", "要写入的WAV文件。")
)
@declare.option(
    "--with",
    "beside",
    metavar="SEGMENTS",
    multiple=True,
    help=Text("More segments, between commas, that sound at the same time.", "同时发出的其他信号段，以逗号分隔。"),
)
@declare.option(
    "--rate",
    type=click.IntRange(8000, 768_000),
    default=8000,
    help=Text("Samples a second. Default: 8000.", "每秒采样数。默认为8000。"),
)
@declare.option(
    "--snr",
    type=float,
    metavar="DB",
    help=Text("Add white noise at this signal-to-noise ratio.", "按此信噪比加入白噪声。"),
)
@declare.option("--seed", type=click.IntRange(0), default=0, help=Text("Of the noise.", "噪声的随机种子。"))
def generate(
    segments: Sequence[str], output: str, beside: Sequence[str], rate: int, snr: float | None, seed: int
) -> None:
    from railgram.telegrams.track_circuit.generator import Segment, write_wav

    tracks = [[Segment.parse(text) for text in track] for track in (segments, *(more.split(",") for more in beside))]
    with binary_output(output) as file:
        gain = write_wav(file, tracks, rate=rate, snr_db=snr, seed=seed)
    if gain < 1:
        warn(
            Text(
                f"all amplitudes are multiplied by {gain:.3f}, so that their sum does not clip",
                f"为避免叠加后削波，所有幅度都乘以了{gain:.3f}",
            )
        )
