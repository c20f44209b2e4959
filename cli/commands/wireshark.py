"""`railgram wireshark`."""

import sys
from collections.abc import Sequence

import click

from railgram.captures.site import PROFILES, Site
from railgram.cli import declare
from railgram.cli.inputs import layout_option, pairs_option, parse_options
from railgram.cli.options import language_option, site_option
from railgram.cli.terminal import warn
from railgram.dissectors.wireshark.plugin import installed_path, plugin_source
from railgram.support.findings import Language, Text
from railgram.support.outputs import text_output


@declare.command(
    "wireshark",
    help=Text(
        "Write a Wireshark plugin for every signalling protocol that railgram decodes, and your own layouts.\n\n"
        "Names, ports and profiles of the site file go into it. Keys never do.",
        "生成Wireshark插件，涵盖railgram能解码的所有信号协议和自定义布局。\n\n"
        "现场配置文件中的名称、端口和协议配置会写入插件，密钥绝不会写入。",
    ),
    examples=[
        "railgram wireshark --install --site line.toml",
        "railgram wireshark --output railgram.lua",
        'tshark -X lua_script:railgram.lua -r line.pcapng -Y "gal.speed > 1500"',
    ],
)
@declare.option(
    "--output",
    "-o",
    metavar="FILE.lua",
    help=Text("Write the plugin here; - is standard output.", "把插件写入此文件；-表示标准输出。"),
)
@declare.option(
    "--install",
    is_flag=True,
    help=Text("Write it to your Wireshark plugin folder.", "把插件写入Wireshark的个人插件文件夹。"),
)
@declare.option(
    "--profile",
    type=click.Choice(PROFILES),
    help=Text("Default of the Profile preference, in place of auto.", "插件Profile首选项的默认值，替代auto。"),
)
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
    if not install and output is None:
        raise declare.UsageError(Text("give --install, or --output FILE.lua", "请给出--install或--output FILE.lua"))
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
