"""`railgram decode`."""

from __future__ import annotations

import sys
from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING

import click

from railgram.analysis.display import Display
from railgram.captures.io.sources import argument_sources
from railgram.captures.records import Record, json_line
from railgram.cli import declare
from railgram.cli.inputs import Inputs, reading_options, where_option
from railgram.cli.options import Formats
from railgram.cli.terminal import ZoneTeller, printable, warn
from railgram.support.findings import Text

# These need NumPy, which a pasted frame is decoded without.
if TYPE_CHECKING:
    from railgram.analysis.json_lines import JsonLines
    from railgram.analysis.where.conditions import Rows
    from railgram.captures.batch import Batch

MOST_ALIKE = 10
_CUT = Text(
    "payloads that end in ... are cut short; --whole or --format tree shows all their bytes",
    "以...结尾的用户数据未显示完整；加--whole或--format tree可看到全部字节",
)


@declare.command(
    "decode",
    help=Text(
        "Decode captures, files of hex, hex or base64 arguments, or - for standard input.",
        "解码抓包文件、十六进制文件、十六进制或base64参数，-表示标准输入。",
    ),
    examples=[
        "railgram decode line.pcapng",
        'railgram decode line.pcapng --where "speed > 500 and time = 08:14..08:15"',
        'railgram decode line.pcapng --option kmac=KEY --where "mac = invalid"',
        'railgram decode --interface eth0 --capture-filter "udp port 50000"',
        "railgram decode 000b011a0003010457a0100000",
    ],
)
@click.argument("arguments", metavar="INPUT...", nargs=-1)
@declare.option(
    "--format",
    "form",
    type=Formats(["line", "tree", "json"]),
    help=Text("By default, line for a capture and tree for hex.", "默认对抓包文件用line，对十六进制用tree。"),
)
@declare.option(
    "--whole", is_flag=True, help=Text("In a line, show all of a long payload.", "line格式下完整显示较长的用户数据。")
)
@where_option
@reading_options
def command(arguments: tuple[str, ...], form: str | None, whole: bool, inputs: Inputs) -> None:
    sources = argument_sources(arguments)
    inputs.fit_map(sources)
    wanted = inputs.filter(sources)
    reading, printer, failed = inputs.open(sources), _Printer(inputs, form, whole=whole), False
    items = (each for each in reading.items() if isinstance(each, Record) or len(each))
    for item in inputs.watched(reading, items, wanted):
        failed = failed or item.has_error
        if not isinstance(item, Record):
            printer.rows(item, wanted.rows(item) if wanted else None)
        elif (wanted is None or wanted(item)) and (reading.live or not printer.folds(item)):
            printer.record(item)
        if reading.live or printer.on_terminal:
            sys.stdout.flush()
    printer.tell_left_out()
    # Of hex that was typed as an argument, the finding is the answer.
    typed = any(isinstance(source, bytes) for source in sources)
    sys.exit(int(failed) if typed else inputs.status(reading, failed))


class _Printer:
    def __init__(self, inputs: Inputs, form: str | None, *, whole: bool) -> None:
        self.on_terminal = sys.stdout.isatty()
        self._form, self._lang, self._display = form, inputs.lang, Display(inputs.site, inputs.lang, whole=whole)
        self._text, self._bytes = sys.stdout, sys.stdout.buffer
        self._zone = ZoneTeller()
        self._faults: Counter[str] = Counter()

    @cached_property
    def _json_lines(self) -> JsonLines:
        from railgram.analysis.json_lines import JsonLines

        return JsonLines(self._lang)

    def folds(self, record: Record) -> bool:
        """Whether it is one more line with no frame, of a kind that a person has seen enough of."""
        if record.layers or self._form == "json":
            return False
        self._faults[code := record.findings[0].code] += 1
        return self._faults[code] > MOST_ALIKE

    def tell_left_out(self) -> None:
        if self._display.has_cut:
            warn(_CUT)
        for code, count in self._faults.items():
            if (more := count - MOST_ALIKE) > 0:
                english = f"{more:,} more with the error {code} are not shown; --format json has them all"
                warn(Text(english, f"另有{more:,}处{code}错误未显示；--format json会全部列出").say(self._lang))

    def rows(self, batch: Batch, chosen: Rows | None) -> None:
        if self._form == "json":
            self._bytes.writelines(self._json_lines.chunks(batch, chosen))
            return
        for record in batch.records() if chosen is None else map(batch.record, chosen.tolist()):
            self.record(record)

    def record(self, record: Record) -> None:
        if self._form != "json" and record.time_ns is not None:
            self._zone.before(record.time_ns / 1e9)
        if self._form == "json":
            self._bytes.write(f"{json_line(record, self._lang)}\n".encode())
        elif self._form == "tree" or (self._form is None and record.transport is None):
            self._text.write("\n".join(map(printable, self._display.tree(record))) + "\n\n")
        elif self.on_terminal and record.findings:
            click.secho(printable(self._display.line(record)), fg="red" if record.has_error else "yellow")
        else:
            self._text.write(printable(self._display.line(record)) + "\n")
