"""Options that `fuzz` and `conform` share."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple, TypeVar

import click

from railgram.captures.layouts.loading import own_codecs
from railgram.captures.site import PROFILES, Site
from railgram.cli.inputs import layout_option, pairs_option, parse_options
from railgram.cli.options import allow_remote_option, format_option, lang_option, site_option
from railgram.cli.terminal import json_text, printable
from railgram.harness.fuzzing.subjects import wrappers
from railgram.harness.fuzzing.targets import DEFAULT_TIMEOUT, Target
from railgram.harness.fuzzing.tester import Peer
from railgram.support.findings import Language
from railgram.support.outputs import text_output

_Command = TypeVar("_Command", bound=Callable[..., Any])
_OPTIONS = (
    click.option("--call", metavar="MODULE:FUNCTION", help="Test a Python function of bytes; FILE.py:FUNCTION too."),
    click.option("--rejects", metavar="EXCEPTION", multiple=True, help="How it refuses, or None. Default: ValueError."),
    click.option("--ignore-values", is_flag=True, help="Do not compare the values that it returns."),
    click.option("--require-values", is_flag=True, help="Fail if it returns no value that can be compared."),
    click.option("--command", "program", metavar="COMMAND", help="Test a program that answers hex lines."),
    click.option(
        "--timeout", type=float, default=DEFAULT_TIMEOUT, metavar="SECONDS", help="For an answer. Default: 5."
    ),
    click.option("--connect", metavar="ADDRESS[,ADDRESS]", help="Test the live device there, on networks A and B."),
    click.option("--listen", metavar="ADDRESS[,ADDRESS]", help="Where a live VOBC, or a neighbour, reaches us."),
    click.option("--playing", metavar="DEVICE", help="Our side of a live link. Default: train 1, or ZC 1 for a VOBC."),
    click.option("--scenario", default="bench", metavar="FILE", help="The live link's ids, key and timers."),
    click.option(
        "--patience", type=click.FloatRange(0, 1e6), default=30, metavar="SECONDS", help="For its first packet."
    ),
    allow_remote_option,
    click.option("--only", metavar="PATTERN", multiple=True, help="A message, field or wildcard in the cases' names."),
    click.option("--profile", type=click.Choice(PROFILES), help="CBTC profile. Default: dbj50."),
    click.option("--dialect", type=click.Choice(["etcs", "ctcs", "cbtc"]), help="Balise dialect. Default: etcs."),
    click.option("--wrap", type=click.Choice(wrappers()), help="Put each case in a sound frame of this safety layer."),
    pairs_option,
    site_option,
    layout_option,
    format_option("style"),
    click.option("--junit", metavar="FILE.xml", help="Also write JUnit XML."),
    lang_option,
)


def target_options(command: _Command) -> _Command:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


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
            raise click.UsageError("give one target: --call, --command, or the addresses of a live device")
        if self.call:
            return Target.function(self.call, rejects=self.rejects or (ValueError,), timeout=self.timeout)
        return None if self.program is None else Target.command(self.program, timeout=self.timeout)

    def peer(self, device: str) -> Peer | None:
        if not (self.connect or self.listen):
            return None
        if self.wrap or self.pairs or self.dialect:
            raise click.UsageError("a live link takes its settings from --scenario, not --wrap, --option or --dialect")
        if self.require_values:
            raise click.UsageError("values cannot be seen on a live link, so leave out --require-values")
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
