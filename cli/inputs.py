"""The options of every command that reads records, and opening its input."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any

import click

from railgram.captures.codecs import CODEC_NAMES
from railgram.captures.display import finding_line
from railgram.captures.records import Record
from railgram.captures.site import PROFILES, Site
from railgram.captures.sources import Reading, Source
from railgram.cli.terminal import progress, warn
from railgram.schema.findings import InputError, Language, Text
from railgram.schema.userfiles import AS_ASCII

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_HEX_TEXT_OPTIONS = ("kmac", "ksmac", "RA", "RB")

lang_option = click.option(
    "--lang", type=click.Choice(["en", "zh"]), default="en", help="Language of names and findings."
)
site_option = click.option(
    "--site", metavar="FILE", help="TOML file of names, networks, ports, keys, timers and profiles."
)
_CODEC_OPTIONS: tuple[Decorator, ...] = (
    click.option("--as", "codec", type=click.Choice(CODEC_NAMES), help="Use this codec, whatever the content."),
    click.option(
        "--profile", type=click.Choice(PROFILES), help="CBTC profile. By default it is worked out for each link."
    ),
    click.option(
        "--dialect", type=click.Choice(["etcs", "ctcs", "cbtc"]), help="Balise dialect. By default, from the content."
    ),
    click.option(
        "--option", "pairs", metavar="KEY=VALUE", multiple=True, help="A codec option, such as kmac=HEX. Repeatable."
    ),
    site_option,
    lang_option,
)
_READING_OPTIONS: tuple[Decorator, ...] = (
    click.option("--drop-duplicates", is_flag=True, help="Leave out packets that a mirror port recorded twice."),
)


def parse_options(pairs: Sequence[str]) -> dict[str, Any]:
    """VALUE is JSON or plain text. A key stays text, even one that happens to read as a number."""
    options: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.translate(AS_ASCII).partition("="))
        if not equals or not name:
            raise InputError("--option takes KEY=VALUE")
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

    def __repr__(self) -> str:
        return "<Inputs>"

    @cached_property
    def site(self) -> Site:
        return Site.load(self.site_file)

    def open(self, sources: Sequence[Source]) -> Reading:
        reading = Reading(sources, self.site, self.options, self.codec, self.drop_duplicates)
        reading.on_warning = lambda finding: warn(finding_line(finding, self.lang))
        return reading

    def records(self, reading: Reading, *, explain_nothing: bool = True) -> Iterator[Record]:
        """With progress on a long run, and a word on what was seen if nothing decodes."""
        nothing = True
        with progress(Text("reading", "读取").say(self.lang), reading.size, "bytes") as reading.on_progress:
            for record in reading:
                nothing = False
                yield record
        if nothing and explain_nothing:
            frames = reading.decoder.network.tally.frames
            seen = Text(f"nothing decoded in {frames} frames", f"共{frames}帧，没有可解码的内容")
            warn((seen if reading.captures else Text("the input holds no frame", "输入中没有帧")).say(self.lang))
            for line in reading.describe_skipped():
                warn(f"  {line.say(self.lang)}")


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
            drop_duplicates: bool = False,
            **others: Any,
        ) -> Any:
            named = {name: value for name, value in (("profile", profile), ("dialect", dialect)) if value}
            return command(inputs=Inputs(site, parse_options(pairs) | named, codec, lang, drop_duplicates), **others)

        decorated: Callable[..., Any] = run
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


codec_options = _with_inputs(_CODEC_OPTIONS)
reading_options = _with_inputs(_CODEC_OPTIONS + _READING_OPTIONS)
