"""Options that `fuzz` and `conform` share."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

import click

from railgram.captures.layouts.loading import own_codecs
from railgram.captures.site import PROFILES, Site
from railgram.cli import declare
from railgram.cli.inputs import layout_option, pairs_option, parse_options
from railgram.cli.options import allow_remote_option, format_option, lang_option, site_option
from railgram.cli.terminal import json_text, printable
from railgram.harness.fuzzing.subjects import wrappers
from railgram.harness.fuzzing.targets import DEFAULT_TIMEOUT, Target
from railgram.harness.fuzzing.tester import Peer
from railgram.support.findings import Language, Text
from railgram.support.outputs import text_output

target_options = declare.together(
    declare.option(
        "--call",
        metavar="MODULE:FUNCTION",
        help=Text(
            "Test a Python function of bytes; FILE.py:FUNCTION too.",
            "测试以字节为参数的Python函数；也可写作FILE.py:FUNCTION。",
        ),
    ),
    declare.option(
        "--rejects",
        metavar="EXCEPTION",
        multiple=True,
        help=Text(
            "How it refuses, or None. Default: ValueError.", "它拒绝输入时抛出的异常，或None。默认为ValueError。"
        ),
    ),
    declare.option(
        "--ignore-values",
        is_flag=True,
        help=Text("Do not compare the values that it returns.", "不比较它返回的字段值。"),
    ),
    declare.option(
        "--require-values",
        is_flag=True,
        help=Text("Fail if it returns no value that can be compared.", "它没有返回可比较的字段值时判为失败。"),
    ),
    declare.option(
        "--command",
        "program",
        metavar="COMMAND",
        help=Text("Test a program that answers hex lines.", "测试逐行应答十六进制输入的程序。"),
    ),
    declare.option(
        "--timeout",
        type=float,
        default=DEFAULT_TIMEOUT,
        metavar="SECONDS",
        help=Text("For an answer. Default: 5.", "等待应答的时间。默认为5。"),
    ),
    declare.option(
        "--connect",
        metavar="ADDRESS[,ADDRESS]",
        help=Text("Test the live device there, on networks A and B.", "测试位于此地址（A网和B网）的在线设备。"),
    ),
    declare.option(
        "--listen",
        metavar="ADDRESS[,ADDRESS]",
        help=Text("Where a live VOBC, or a neighbour, reaches us.", "在线的VOBC或相邻设备连接我方所用的地址。"),
    ),
    declare.option(
        "--playing",
        metavar="DEVICE",
        help=Text(
            "Our side of a live link. Default: train 1, or ZC 1 for a VOBC.",
            "我方在链路上扮演的设备。默认为列车1；测试VOBC时为ZC 1。",
        ),
    ),
    declare.option(
        "--scenario",
        default="bench",
        metavar="FILE",
        help=Text("The live link's ids, key and timers.", "在线链路的ID、密钥和定时器。"),
    ),
    declare.option(
        "--patience",
        type=click.FloatRange(0, 1e6),
        default=30,
        metavar="SECONDS",
        help=Text("For its first packet.", "等待它第一个包的时间。"),
    ),
    allow_remote_option,
    declare.option(
        "--only",
        metavar="PATTERN",
        multiple=True,
        help=Text("A message, field or wildcard in the cases' names.", "按用例名称中的消息、字段或通配符筛选。"),
    ),
    declare.option(
        "--profile",
        type=click.Choice(PROFILES),
        help=Text("CBTC profile. Default: dbj50.", "CBTC协议配置。默认为dbj50。"),
    ),
    declare.option(
        "--dialect",
        type=click.Choice(["etcs", "ctcs", "cbtc"]),
        help=Text("Balise dialect. Default: etcs.", "应答器报文制式。默认为etcs。"),
    ),
    declare.option(
        "--wrap",
        type=click.Choice(wrappers()),
        help=Text("Put each case in a valid frame of this safety layer.", "把每个用例封装在此安全层的合法帧中。"),
    ),
    pairs_option,
    site_option,
    layout_option,
    format_option("style"),
    declare.option("--junit", metavar="FILE.xml", help=Text("Also write JUnit XML.", "同时生成JUnit XML。")),
    lang_option,
)


class TargetOptions(NamedTuple):
    """Their values."""

    call: str | None
    rejects: tuple[str, ...]
    ignore_values: bool
    require_values: bool
    program: str | None
    timeout: float
    connect: str | None
    listen: str | None
    playing: str | None
    scenario: str
    patience: float
    allow_remote: bool
    only: tuple[str, ...]
    profile: str | None
    dialect: str | None
    wrap: str | None
    pairs: tuple[str, ...]
    site: str | None
    layouts: tuple[str, ...]
    style: str
    junit: str | None
    lang: Language

    def __repr__(self) -> str:
        return "<TargetOptions>"

    @property
    def inputs(self) -> list[str]:
        named = (self.site, self.scenario, self.call and self.call.rpartition(":")[0], *(self.program or "").split())
        return [*filter(None, named), *Site.load(self.site, self.layouts).files]

    def codec_options(self) -> dict[str, Any]:
        """Also loads the project's layouts, so that their names are known."""
        own_codecs(Site.load(self.site, self.layouts))
        short = {name: value for name in ("profile", "dialect") if (value := getattr(self, name))}
        return parse_options(self.pairs) | short

    def target(self) -> Target | None:
        if sum(map(bool, (self.call, self.program, self.connect or self.listen))) > 1:
            raise declare.UsageError(
                Text(
                    "give one target: --call, --command, or the addresses of a live device",
                    "请只给出一个被测对象：--call、--command或在线设备的地址",
                )
            )
        if self.call:
            return Target.function(self.call, rejects=self.rejects or (ValueError,), timeout=self.timeout)
        return None if self.program is None else Target.command(self.program, timeout=self.timeout)

    def peer(self, device: str) -> Peer | None:
        if not (self.connect or self.listen):
            return None
        if self.wrap or self.pairs or self.dialect:
            raise declare.UsageError(
                Text(
                    "a live link takes its settings from --scenario, not --wrap, --option or --dialect",
                    "在线链路的设置取自--scenario，不能用--wrap、--option或--dialect",
                )
            )
        if self.require_values:
            raise declare.UsageError(
                Text(
                    "values cannot be seen on a live link, so leave out --require-values",
                    "在线链路上看不到字段值，请去掉--require-values",
                )
            )
        return Peer(device, self.connect, self.listen, self.playing, self.scenario, self.profile, self.allow_remote)

    def deliver(self, run: Callable[[], Any], html: str | None = None, inputs: tuple[str, ...] = ()) -> None:
        """The files are opened first, so that a bad path is known before a long run."""
        with ExitStack() as stack:
            paths = {"junit": self.junit, "html": html}
            files = {k: stack.enter_context(text_output(p, [*self.inputs, *inputs])) for k, p in paths.items() if p}
            result = run()
            for kind, file in files.items():
                file.write(getattr(result, kind)(self.lang))
        is_json = self.style == "json"
        click.echo(
            json_text(result.to_json()) if is_json else printable(result.describe(self.lang), keep_newlines=True)
        )
        click.get_current_context().exit(0 if result.passed else 1)
