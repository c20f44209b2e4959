"""The options of every command that reads records, and opening its input."""

from __future__ import annotations

import json
import re
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial, wraps
from typing import TYPE_CHECKING, Any, TypeVar

import click

from railgram.captures.io.gathering import input_files
from railgram.captures.io.sources import Source
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.reading import Reading
from railgram.captures.registry import BUILT_IN_NAMES, codec_named
from railgram.captures.site import PROFILES, Site
from railgram.cli import declare
from railgram.cli.options import Decorator, lang_option, map_option, site_option
from railgram.cli.terminal import progress, warn
from railgram.schema.wording import finding_line
from railgram.support.findings import COMMA, InputError, Language, Text
from railgram.support.folders import matching
from railgram.support.local_time import choose_zone, chosen_zone
from railgram.support.typed_text import AS_ASCII

if TYPE_CHECKING:
    from railgram.analysis.line.map_fit import MapFit
    from railgram.analysis.where import Filter

T = TypeVar("T")

_HEX_TEXT_OPTIONS = ("kmac", "ksmac", "RA", "RB")

layout_option = declare.option(
    "--layout",
    "layouts",
    metavar="FILE",
    multiple=True,
    help=Text(
        "A project's own messages, in TOML or Python. Repeatable.",
        "布局文件（TOML或Python），描述项目自定义的消息。可多次给出。",
    ),
)
pairs_option = declare.option(
    "--option",
    "pairs",
    metavar="KEY=VALUE",
    multiple=True,
    help=Text("A codec option, such as kmac=HEX. Repeatable.", "编解码选项，例如kmac=HEX。可多次给出。"),
)
duplicates_option = declare.option(
    "--drop-duplicates",
    is_flag=True,
    help=Text("Leave out packets that a mirror port recorded twice.", "去除镜像端口重复记录的数据包。"),
)
where_option = declare.option(
    "--where",
    "conditions",
    metavar="CONDITION",
    multiple=True,
    help=Text(
        'Choose by device, time or content, as in "device = 0x02000012 and time = 08:14..08:15". Repeatable.',
        '按设备、时间或内容筛选，例如"device = 0x02000012 and time = 08:14..08:15"。可多次给出。',
    ),
)
"""It fills `Inputs.conditions`, and is not passed to the command."""
_CODEC_OPTIONS: tuple[Decorator, ...] = (
    declare.option(
        "--as",
        "codec",
        metavar="CODEC",
        help=Text(
            "Use this codec, whatever the content: {names}, or a layout.",
            "不论内容，一律按此协议解码：{names}或自定义布局。",
        ).filled(names=COMMA.join(BUILT_IN_NAMES)),
    ),
    declare.option(
        "--profile",
        type=click.Choice(PROFILES),
        help=Text("CBTC profile. By default it is worked out for each link.", "CBTC协议配置。默认按每条链路自动判断。"),
    ),
    declare.option(
        "--dialect",
        type=click.Choice(["etcs", "ctcs", "cbtc"]),
        help=Text("Balise dialect. By default, from the content.", "应答器报文制式。默认按内容判断。"),
    ),
    pairs_option,
    site_option,
    layout_option,
    lang_option,
)
_READING_OPTIONS: tuple[Decorator, ...] = (
    map_option,
    duplicates_option,
    declare.option(
        "--interface",
        "interfaces",
        metavar="NAME",
        multiple=True,
        help=Text("Listen on this network interface. Repeatable.", "在此网卡上监听。可多次给出。"),
    ),
    declare.option(
        "--capture-filter",
        metavar="BPF",
        help=Text(
            'With --interface: what to take, such as "udp port 50000".',
            '与--interface同用：抓包过滤条件，例如"udp port 50000"。',
        ),
    ),
    declare.option(
        "--duration",
        metavar="SECONDS",
        type=float,
        help=Text(
            "With --interface: stop after this long, not at Ctrl-C.",
            "与--interface同用：监听这么长时间后停止，无需按Ctrl-C。",
        ),
    ),
    declare.option(
        "--via",
        type=click.Choice(["tshark"]),
        help=Text("Read any file format that Wireshark reads.", "读取Wireshark支持的任何文件格式。"),
    ),
    declare.option(
        "--display-filter",
        metavar="FILTER",
        help=Text(
            "Only frames that fit a Wireshark filter. Uses tshark.", "只读取符合Wireshark显示过滤器的帧。需要tshark。"
        ),
    ),
)


def parse_options(pairs: Sequence[str]) -> dict[str, Any]:
    """VALUE is JSON or plain text. A key stays text, even one that happens to read as a number."""
    options: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.translate(AS_ASCII).partition("="))
        if not equals or not name:
            raise InputError(Text("--option takes KEY=VALUE", "--option的写法是KEY=VALUE"))
        try:
            options[name] = text if name in _HEX_TEXT_OPTIONS and not re.match('"', text) else json.loads(text)
        except (ValueError, RecursionError):
            options[name] = {"true": True, "false": False}.get(text.lower(), text)
    return options


@dataclass
class Inputs:
    """How to read and what to call things. Commands get one as `inputs`."""

    site_file: str | None
    options: dict[str, Any]
    codec: str | None
    lang: Language
    drop_duplicates: bool = False
    layouts: Sequence[str] = ()
    interfaces: Sequence[str] = ()
    capture_filter: str | None = None
    duration: float | None = None
    via: str | None = None
    display_filter: str | None = None
    map_file: str | None = None
    conditions: Sequence[str] = ()
    _fit: MapFit | None = None
    """Of input that can be read only once."""

    def __repr__(self) -> str:
        return "<Inputs>"

    @cached_property
    def site(self) -> Site:
        """Its layouts are loaded too, so that every codec name is known from here on."""
        site = Site.load(self.site_file, self.layouts, self.map_file)
        choose_zone(chosen_zone() or site.timezone)
        own_codecs(site)
        if self.codec:
            codec_named(self.codec)
        return site

    def sources(self, given: Sequence[Source]) -> Sequence[Source]:
        """What to read, with --interface and --via put in."""
        through_tshark = self.via or self.display_filter is not None
        if self.interfaces:
            if given or through_tshark:
                raise InputError(
                    Text(
                        "--interface takes the place of input files and of --via; "
                        "to choose packets, give --capture-filter",
                        "--interface不能与输入文件或--via同用；如需筛选数据包，请用--capture-filter",
                    )
                )
            from railgram.captures.live import Interface

            listening = Text("listening on {}; Ctrl-C stops", "正在监听{}，按Ctrl-C停止").say(self.lang)
            announce = partial(warn, listening.format(", ".join(self.interfaces)))
            return [
                Interface(
                    *self.interfaces, capture_filter=self.capture_filter, duration=self.duration, on_ready=announce
                )
            ]
        if self.capture_filter is not None or self.duration is not None:
            raise InputError(
                Text(
                    "--capture-filter and --duration go with --interface",
                    "--capture-filter和--duration须与--interface同用",
                )
            )
        if not given:
            raise declare.UsageError(
                Text(
                    "give a file to read, - for standard input, or --interface NAME",
                    "请给出要读取的文件、表示标准输入的-，或--interface NAME",
                )
            )
        if through_tshark:
            from railgram.captures.io.via_tshark import ViaTshark
            from railgram.dissectors.wireshark import plugin_source

            plugin = plugin_source(self.site, **self.options) if self.display_filter else None
            paths = [path for source in given for path in (matching(source) if isinstance(source, str) else [source])]
            return [ViaTshark(path, self.display_filter, plugin=plugin) for path in paths]
        return given

    def _reading(self, sources: Sequence[Source]) -> Reading:
        """Its warnings are not shown."""
        return Reading(self.sources(sources), self.site, self.options, self.codec, self.drop_duplicates)

    def open(self, sources: Sequence[Source]) -> Reading:
        reading = self._reading(sources)
        reading.on_warning = lambda finding: warn(finding_line(finding, self.lang))
        return reading

    def fit_map(self, sources: Sequence[Source]) -> None:
        """Drop a map that does not fit, before anything is shown. Live input is judged as it is `watched`."""
        if not self.site.map:
            return
        from railgram.analysis.line.map_fit import MapFit

        self._fit = MapFit(self.site.map, self.site)
        reading = self._reading(sources)
        if reading.size is not None or all(isinstance(each, bytes) for each in reading.sources):
            for _ in self.watched(reading, reading.batches()):
                if not self._fit:
                    break

    def _fitting(self, fit: MapFit, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            fit.feed(item)
            self._drop_a_misfit(fit)
            yield item
        fit.finish()
        self._drop_a_misfit(fit)
        self._fit = None

    def _drop_a_misfit(self, fit: MapFit) -> None:
        if fit.misfit and self._fit:
            self._fit = None
            self.site.drop_map()
            warn(finding_line(fit.misfit.finding, self.lang))

    def filter(self, sources: Sequence[Source] | None = None) -> Filter | None:
        """What --where asks for. Give the sources if it is to choose frames, which may take a check of them first."""
        if not self.conditions:
            return None
        from railgram.analysis.where import record_filter

        wanted = record_filter(self.conditions, self.site)
        if sources is not None and wanted.sought:
            from railgram.analysis.check.locating import locate_findings

            reading = self._reading(sources)
            locate_findings(wanted, reading, self.watched(reading, reading.batches(ahead=True)))
        return wanted

    def watched(self, reading: Reading, items: Iterable[T], where: Filter | None = None) -> Iterator[T]:
        """What is made from a reading, with progress on a long run. Then a word on what `where` named in vain."""
        slips = where.slips() if where else None
        with _stopping_live_input(reading), progress(Text("reading", "读取"), reading.size, "bytes") as update:
            reading.on_progress = reading.on_progress if self.interfaces else update
            for item in self._fitting(self._fit, items) if self._fit else items:
                if slips:
                    slips.feed(item)
                yield item
        for warning in slips.warnings() if slips else ():
            warn(warning)

    def status(self, reading: Reading, failed: bool) -> int:
        """The exit status. If nothing was decoded it is 2, with a word on what was seen."""
        if reading.decoded:
            return int(failed)
        frames = reading.tally.frames
        seen = Text(f"nothing decoded in {frames} frames", f"共{frames}帧，没有可解码的内容")
        none = Text("the input holds no frame of a known protocol", "输入中没有已知协议的帧")
        warn(seen if reading.captures else none)
        for line in reading.describe_skipped():
            warn(f"  {line.say(self.lang)}")
        return 2

    def protected(self, given: Iterable[str]) -> list[str]:
        """Every file that is read, so must not be written."""
        return [*input_files(given), *filter(None, [self.site_file]), *self.site.files]


@contextmanager
def _stopping_live_input(reading: Reading) -> Iterator[None]:
    """Live input has no end of its own. So the first Ctrl-C or SIGTERM ends it, and the command goes on to report."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.getsignal(number) or signal.SIG_DFL for number in (signal.SIGINT, signal.SIGTERM)}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def stop(number: int, _: object) -> None:
        restore()
        if not reading.stop():
            signal.raise_signal(number)

    for number in before:
        signal.signal(number, stop)
    try:
        yield
    finally:
        restore()


def _with_inputs(options: Sequence[Decorator]) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(command)
        def run(
            codec: str | None,
            profile: str | None,
            dialect: str | None,
            pairs: Sequence[str],
            site: str | None,
            lang: Language,
            **others: Any,
        ) -> Any:
            named = {name: value for name, value in (("profile", profile), ("dialect", dialect)) if value}
            own = (*taken, "conditions", "map_file")
            reading = {name: others.pop(name) for name in own if name in Inputs.__dataclass_fields__ and name in others}
            return command(inputs=Inputs(site, parse_options(pairs) | named, codec, lang, **reading), **others)

        before = len(getattr(run, "__click_params__", ()))
        decorated = declare.together(*options)(run)
        taken = [parameter.name for parameter in vars(decorated)["__click_params__"][before:]]
        return decorated

    return decorate


codec_options = _with_inputs(_CODEC_OPTIONS)
file_options = _with_inputs((*_CODEC_OPTIONS, map_option))
reading_options = _with_inputs(_CODEC_OPTIONS + _READING_OPTIONS)
