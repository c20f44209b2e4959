"""`railgram encode`."""

import sys
from typing import IO

import click

from railgram.captures.encoding import encode_record, stored_records
from railgram.captures.registry import check_option_names
from railgram.cli import declare
from railgram.cli.inputs import Inputs, codec_options
from railgram.cli.terminal import printable, warn
from railgram.schema.wording import finding_line
from railgram.support.findings import InputError, Text
from railgram.support.userfiles import text_lines


@declare.command(
    "encode",
    help=Text(
        "Turn JSON records, or messages in TOML, into one hex line each.\n\n"
        "Lengths, counts and checksums are computed. A record that fails gives a line that starts with #.",
        "把JSON记录或TOML写成的消息编码，每条输出一行十六进制。\n\n"
        "长度、计数和校验和自动计算。编码失败的记录输出为以#开头的一行。",
    ),
    examples=[
        "railgram decode line.pcapng --format json | railgram encode -",
        "railgram encode message.toml --profile camet",
    ],
)
@click.argument("file", type=click.File("rb"))
@declare.option(
    "--force",
    is_flag=True,
    help=Text(
        "Write illegal values too, and damaged frames as they were captured.",
        "非法值也照样写出，损坏的帧按抓包时的原样写出。",
    ),
)
@codec_options
def command(file: IO[bytes], force: bool, inputs: Inputs) -> None:
    options, name = {**inputs.site.options, **inputs.options}, str(getattr(file, "name", "input"))
    check_option_names(options)
    failed, number = False, 0
    for number, record in enumerate(stored_records(text_lines(file, name), name), 1):
        data, findings = encode_record(record, options, codec=inputs.codec, force=force, profile=inputs.site.profile)
        for finding in findings:
            place = Text(f"record {number}: ", f"第{number}条记录：").say(inputs.lang)
            warn(line := place + finding_line(finding, inputs.lang))
            if data is None:
                failed = True
                sys.stdout.write(f"# {printable(line)}\n")
        if data is not None:
            sys.stdout.write(data.hex() + "\n")
    if not number:
        raise InputError(Text("the input holds no record", "输入中没有记录"))
    sys.exit(int(failed))
