"""`railgram wireshark`."""

import sys
from collections.abc import Sequence

import click

from railgram.captures.site import PROFILES, Site
from railgram.cli.inputs import layout_option, pairs_option, parse_options
from railgram.cli.options import language_option, site_option
from railgram.cli.terminal import warn
from railgram.dissectors.wireshark.plugin import installed_path, plugin_source
from railgram.support.findings import Language, Text
from railgram.support.outputs import text_output


@click.command("wireshark")
@click.option("--output", "-o", metavar="FILE.lua", help="Write the plugin here; - is standard output.")
@click.option("--install", is_flag=True, help="Write it to your Wireshark plugin folder.")
@click.option("--profile", type=click.Choice(PROFILES), help="Default of the Profile preference, in place of auto.")
@language_option(
    passed=True,
    help=Text("Language, and default of the Language preference.", "显示语言，也是插件Language首选项的默认值。"),
)
@pairs_option
@site_option
@layout_option
def command(
    output: str | None,
    install: bool,
    profile: str | None,
    lang: Language,
    pairs: Sequence[str],
    site: str | None,
    layouts: Sequence[str],
) -> None:
    """Write a Wireshark plugin for every signalling protocol that railgram decodes, and your own layouts.

    Names, ports and profiles of the site file go into it. Keys never do.

    \b
    Examples:
      railgram wireshark --install --site line.toml
      railgram wireshark --output railgram.lua
      tshark -X lua_script:railgram.lua -r line.pcapng -Y "gal.speed > 1500"
    """
    if not install and output is None:
        raise click.UsageError("give --install, or --output FILE.lua")
    known = Site.load(site, layouts)
    source = plugin_source(known, lang=lang, **parse_options(pairs) | ({"profile": profile} if profile else {}))
    inputs = [*filter(None, [site]), *known.files]
    if output == "-":
        sys.stdout.write(source)
    for path in [output] * (output not in (None, "-")) + [str(installed_path())] * install:
        with text_output(path or "", inputs) as stream:
            stream.write(source)
    if install:
        done = Text("installed as {}; restart Wireshark", "已安装为{}，请重启Wireshark")
        warn(done.say(lang).format(installed_path()))
