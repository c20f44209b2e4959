"""`railgram voice`: calls and audio from captures, and the gateway."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from railgram.analysis.voice.analysis import VoiceAnalysis
from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.check import site_config
from railgram.analysis.voice.selection import Selection
from railgram.analysis.voice.spool import Spool
from railgram.analysis.voice.streams import Stream
from railgram.captures.batch import Batch
from railgram.captures.io.gathering import input_files
from railgram.captures.io.sources import not_a_capture, source_name
from railgram.captures.net.packets import Tally
from railgram.captures.reading import Reading
from railgram.cli import declare
from railgram.cli.inputs import Inputs, parse_options
from railgram.cli.options import format_option, lang_option, site_option
from railgram.cli.terminal import ZoneTeller, json_text, printable, warn
from railgram.support.findings import Language, Text

_TABLE_ROWS = 1000
_captures = click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)


def _common(function: Callable[..., None]) -> Callable[..., None]:
    for option in (
        lang_option,
        format_option("form", "line"),
        site_option,
        declare.option(
            "--drop-duplicates",
            is_flag=True,
            help=Text("Leave out packets that a mirror port recorded twice.", "去掉镜像端口重复记录的包。"),
        ),
        declare.option(
            "--option",
            "options",
            metavar="KEY=VALUE",
            multiple=True,
            help=Text(
                "A gateway setting, such as hang=20, or payload_types.", "网关设置，如hang=20，或payload_types。"
            ),
        ),
        declare.option(
            "--payload-type",
            "types",
            metavar="N=NAME",
            multiple=True,
            help=Text(
                "Name a type that no SDP does, such as 101=telephone-event or 96=opus/48000. Repeatable.",
                "指明SDP未说明的负载类型，如101=telephone-event或96=opus/48000。可多次给出。",
            ),
        ),
        declare.option(
            "--ssrc",
            "ssrcs",
            metavar="SSRC",
            multiple=True,
            help=Text("Only these streams, such as 0x44c61afb.", "只处理这些流，如0x44c61afb。"),
        ),
        declare.option(
            "--call",
            "call_names",
            metavar="CALL",
            multiple=True,
            help=Text("Only these calls: number or Call-ID.", "只处理这些呼叫：序号或Call-ID。"),
        ),
    ):
        function = option(function)
    return function


class _Run:
    """The options that every voice command has."""

    def __init__(
        self,
        lang: Language,
        form: str,
        site: str | None,
        options: Sequence[str],
        types: Sequence[str],
        ssrcs: Sequence[str],
        call_names: Sequence[str],
        drop_duplicates: bool,
    ) -> None:
        self.lang, self.as_json = lang, form == "json"
        self._inputs = Inputs(site, {}, None, lang)
        self.site, self.site_files = self._inputs.site, self._inputs.protected(())
        self.config = site_config(self.site).with_options(parse_options(options), types)
        self._inputs.options["payload_types"] = {str(n): str(named) for n, named in self.config.payload_types.items()}
        self._drop_duplicates = drop_duplicates
        self.selection = Selection(call_names, ssrcs)
        self._tally = Tally()

    def read(self, captures: Sequence[str], spool: Spool | None = None) -> Iterator[Stream | Call]:
        reading = self._inputs.open(captures)
        analysis = VoiceAnalysis(self.config.payload_types, spool, drop_duplicates=self._drop_duplicates)
        found = self.selection.filter(analysis.read(_of_captures(reading)))
        ports: set[int] = set()
        for each in self._inputs.watched(reading, found):
            if isinstance(each, Stream):
                ports.add(min(each.source.port, each.destination.port))
            yield each
        self._tally = reading.tally
        if count := sum(reading.tally.undecoded["udp", port] for port in ports):
            en = f"UDP datagrams on the streams' ports that were not recognised as RTP, and are left out: {count:,}"
            warn(Text(en, f"各流的端口上有 {count:,} 个 UDP 数据报未被识别为 RTP，已略去").say(self.lang))

    def show(self, lines: Iterable[str]) -> None:
        for line in lines:
            click.echo(printable(line))

    def found_none(self, en: str, zh: str) -> None:
        """What was read and what was skipped, so that "unreadable" is never taken for "empty"."""
        tally = self._tally
        en += f"; read {tally.frames} frames, {tally.udp_datagrams} UDP and {tally.tcp_segments} TCP"
        zh += f"；已读 {tally.frames} 帧，其中 UDP {tally.udp_datagrams}，TCP {tally.tcp_segments}"
        for skip, count in tally.skipped.most_common(3):
            en, zh = f"{en}; skipped {count}: {skip.text.en}", f"{zh}；跳过 {count} 帧：{skip.text.zh}"
        warn(Text(en, zh).say(self.lang))
        if not tally.udp_datagrams and not tally.tcp_segments:
            raise click.exceptions.Exit(2)


def _of_captures(reading: Reading) -> Iterator[Batch]:
    """Frames that are given as hex have no addresses or times, and so make no call or stream."""
    yield from reading.batches(ahead=True)
    captures = {capture.name for capture in reading.captures}
    if others := [name for name in map(source_name, reading.sources) if name not in captures]:
        raise not_a_capture(others[0])


@declare.group(
    "voice",
    help=Text(
        "Dispatch voice: SIP calls, RTP streams and their audio, and a gateway to a half-duplex radio.",
        "调度语音：SIP呼叫、RTP流及其音频，以及通往半双工电台的网关。",
    ),
    examples=["railgram voice calls dispatch.pcapng", "railgram voice extract dispatch.pcapng --output audio"],
)
def command() -> None:
    pass


@command.subcommand(
    "calls",
    help=Text(
        "List each call: parties, result, timing, codec, digits, stream figures and a ladder diagram.",
        "列出每个呼叫：双方、结果、时间、编码、按键、流的指标和信令时序图。",
    ),
    examples=["railgram voice calls dispatch.pcapng --no-ladder"],
)
@_captures
@declare.option(
    "--all",
    "everything",
    is_flag=True,
    help=Text("Also registrations, OPTIONS and other exchanges.", "注册、OPTIONS及其他交互也一并列出。"),
)
@declare.option(
    "--ladder/--no-ladder", "with_ladder", default=True, help=Text("Draw each call's messages.", "画出每个呼叫的信令。")
)
@_common
def calls(captures: Sequence[str], everything: bool, with_ladder: bool, **common: Any) -> None:
    from railgram.analysis.voice.summaries import call_lines

    run, count = _Run(**common), 0
    for call in run.read(captures):
        if isinstance(call, Call) and (call.number or everything):
            count += 1
            lines = call_lines(call, run.site, run.lang, with_ladder=with_ladder)
            run.show([json_text(call.to_json(run.lang))] if run.as_json else lines)
    if not count:
        run.found_none("no calls (--all lists other SIP)", "没有呼叫（--all 可列出其他 SIP 交互）")


@command.subcommand(
    "streams",
    help=Text(
        "List each RTP stream with its loss, loss runs, reordering, jitter and digits. SIP is not needed.",
        "列出每个RTP流的丢包、连续丢包、乱序、抖动和按键。不需要SIP。",
    ),
    examples=["railgram voice streams dispatch.pcapng --format json"],
)
@_captures
@_common
def streams(captures: Sequence[str], **common: Any) -> None:
    run, count = _Run(**common), 0
    waiting: list[Stream] = []

    def show_table() -> None:
        from railgram.analysis.voice.summaries import stream_table

        run.show(stream_table(waiting, run.lang))
        waiting.clear()

    for stream in run.read(captures):
        if isinstance(stream, Stream):
            count += 1
            if run.as_json:
                click.echo(json_text(stream.to_json(run.lang)))
            else:
                waiting.append(stream)
            if len(waiting) == _TABLE_ROWS:
                show_table()
    if waiting:
        show_table()
    if not count:
        run.found_none("no RTP streams", "没有 RTP 流")


@command.subcommand(
    "extract",
    help=Text(
        "Write G.711 audio as WAV on its true timeline: one mono file a stream, named by addresses and SSRC.",
        "按真实时间轴把G.711音频写成WAV：每个流一个单声道文件，以地址和SSRC命名。",
    ),
    examples=["railgram voice extract dispatch.pcapng --output audio --stereo"],
)
@_captures
@declare.option(
    "--output",
    "-o",
    metavar="DIR",
    required=True,
    type=click.Path(file_okay=False),
    help=Text("Folder to write to.", "输出文件夹。"),
)
@declare.option(
    "--stereo",
    is_flag=True,
    help=Text("One file a call: the caller left, the callee right.", "每个呼叫一个文件：主叫在左声道，被叫在右声道。"),
)
@declare.option("--mixed", is_flag=True, help=Text("One mono file a call.", "每个呼叫一个单声道文件。"))
@declare.option(
    "--joined",
    is_flag=True,
    help=Text(
        "A stream's payloads end to end, without its silences and losses.",
        "把流的负载首尾相接，不保留静默和丢包的空隙。",
    ),
)
@_common
def extract(captures: Sequence[str], output: str, stereo: bool, mixed: bool, joined: bool, **common: Any) -> None:
    from railgram.analysis.voice.extract import Extractor, Mode

    if stereo + mixed + joined > 1:
        raise declare.UsageError(
            Text("choose one of --stereo, --mixed and --joined", "--stereo、--mixed和--joined只能选一个")
        )
    mode: Mode = "stereo" if stereo else "mixed" if mixed else "joined" if joined else "streams"
    run, count = _Run(**common), 0
    extractor = Extractor(output, mode, [*input_files(captures), *run.site_files], run.lang)
    with closing(Spool()) as spool:
        for result in (result for found in run.read(captures, spool) for result in extractor.extract(found)):
            count += 1
            if result.problem:
                warn(f"{result.subject}: {result.problem.say(run.lang)}")
            if run.as_json:
                click.echo(json_text(result.to_json(run.lang)))
            elif result.path:
                run.show([f"{result.path}  {result.seconds:.2f} s  {result.subject}"])
    if not count:
        run.found_none("no RTP streams", "没有 RTP 流")


@command.subcommand(
    "gateway",
    help=Text(
        "Show what the radio would have sent for a capture, or with --listen be the fixed radio for real "
        "consoles.\n\n"
        "The radio side is a model: the air interface is not public.",
        "对抓包文件，显示电台会发出的内容；加--listen则充当固定电台，供真实调度台接入。\n\n"
        "无线侧是模型：空中接口并未公开。",
    ),
    examples=[
        "railgram voice gateway dispatch.pcapng --output radio.wav",
        "railgram voice gateway --listen 127.0.0.1:5060 --output recordings --play driver.wav",
    ],
)
@click.argument("captures", metavar="[CAPTURE]...", nargs=-1)
@declare.option(
    "--output",
    "-o",
    metavar="PATH",
    help=Text(
        "What the radio sends: a folder, or for a capture a .wav file.",
        "保存电台发出的内容：文件夹；输入为抓包文件时也可以是.wav文件。",
    ),
)
@declare.option(
    "--listen",
    metavar="HOST:PORT",
    help=Text(
        "Serve SIP here, on UDP and TCP. Port 0 takes a free one.",
        "在此地址以UDP和TCP提供SIP服务。端口为0时自动选择空闲端口。",
    ),
)
@declare.option(
    "--allow-remote",
    is_flag=True,
    help=Text("Listen on, and send to, addresses other than loopback.", "允许在本机环回以外的地址监听和发送。"),
)
@declare.option(
    "--play",
    metavar="WAV",
    help=Text("In each call, a mobile presses to talk and says this.", "每个呼叫中，移动台按下通话键并播放此音频。"),
)
@declare.option(
    "--play-at",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help=Text("When. Default: after 1 s of idle channel.", "播放时刻。默认为信道空闲1 s之后。"),
)
@declare.option(
    "--register",
    metavar="NUMBER@HOST:PORT",
    multiple=True,
    help=Text("Register at a SIP server. Repeatable.", "向SIP服务器注册。可多次给出。"),
)
@declare.option(
    "--dial",
    metavar="NUMBER=TARGET",
    multiple=True,
    help=Text("Call a sip: address, or a user once it registers.", "呼叫一个sip:地址，或在某用户注册后呼叫它。"),
)
@declare.option(
    "--duration",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help=Text("Stop after this long.", "运行这么长时间后停止。"),
)
@declare.option(
    "--calls",
    "call_limit",
    type=click.IntRange(1),
    metavar="N",
    help=Text("Stop when this many calls have ended.", "结束这么多个呼叫后停止。"),
)
@_common
def gateway(captures: Sequence[str], output: str | None, listen: str | None, **options: Any) -> None:
    names = ("allow_remote", "play", "play_at", "register", "dial", "duration", "call_limit")
    live = {name: options.pop(name) for name in names}
    if bool(captures) == (listen is not None):
        raise declare.UsageError(
            Text("give either a CAPTURE or --listen HOST:PORT", "CAPTURE和--listen HOST:PORT须给出且只给出一个")
        )
    if listen is not None:
        _serve(_Run(**options), listen, output, **live)
    elif any(value not in (None, ()) and value is not False for value in live.values()):
        raise declare.UsageError(
            Text(
                "--allow-remote, --play, --play-at, --register, --dial, --duration and --calls need --listen",
                "--allow-remote、--play、--play-at、--register、--dial、--duration和--calls都需要--listen",
            )
        )
    else:
        _play_out(_Run(**options), captures, output)


def _play_out(run: _Run, captures: Sequence[str], output: str | None) -> None:
    from railgram.analysis.voice.playout import play_out
    from railgram.analysis.voice.summaries import left_out, playout_lines, stream_name
    from railgram.analysis.voice.wav import wav_output
    from railgram.protocols.voice.downlink import Downlink

    if output and (os.path.isdir(output) or not (Path(output).suffix or os.path.exists(output))):
        output = os.path.join(output, "radio.wav")
    with ExitStack() as stack:
        audible = []
        for stream in run.read(captures, stack.enter_context(closing(Spool()))):
            if isinstance(stream, Stream) and (reason := stream.no_audio):
                warn(stream_name(stream) + Text(f": no audio: {reason.en}", f"：无音频：{reason.zh}").say(run.lang))
            elif isinstance(stream, Stream):
                audible.append(stream)
                if lacking := left_out([stream]):
                    warn(f"{stream_name(stream)}: {lacking.say(run.lang)}")
        if not audible:
            run.found_none("no G.711 audio", "没有 G.711 音频")
        inputs = [*input_files(captures), *run.site_files]
        on_block = stack.enter_context(wav_output(output, inputs)) if output and audible else None
        result = play_out(audible, Downlink(run.config.gateway), on_block)
    if result.spurts and not run.as_json:
        ZoneTeller().before(result.start_ns / 1e9)
    run.show([json_text(result.to_json())] if run.as_json else playout_lines(result, run.lang))


def _serve(
    run: _Run,
    listen: str,
    output: str | None,
    allow_remote: bool,
    play: str | None,
    play_at: float | None,
    register: Sequence[str],
    dial: Sequence[str],
    duration: float | None,
    call_limit: int | None,
) -> None:
    from railgram.analysis.voice.wav import read_speech
    from railgram.harness.voice.journal import Journal
    from railgram.harness.voice.live import LiveOptions, serve
    from railgram.harness.voice.radio import RadioModel

    if play_at is not None and not play:
        raise declare.UsageError(Text("--play-at needs --play", "--play-at需要--play"))
    radio = RadioModel(Path(output) if output else None, read_speech(play) if play else None, play_at)
    if not run.as_json:
        ZoneTeller().before(time.time())
    with Journal(lambda line: run.show([line]), run.lang, as_json=run.as_json) as journal:
        serve(LiveOptions(listen, allow_remote, duration, call_limit, register, dial), run.config, radio, journal.log)
