"""`railgram changes`."""

from collections.abc import Sequence
from typing import Any

import click

from railgram.analysis.changes.cbtc.vocabulary import CbtcVocabulary
from railgram.analysis.changes.finder import EventFinder
from railgram.analysis.changes.narrowing import Narrowing
from railgram.analysis.changes.wording import set_aside_lines
from railgram.cli import declare
from railgram.cli.commands._events import EventOptions, event_options
from railgram.cli.inputs import Inputs, reading_options, where_option
from railgram.cli.terminal import warn
from railgram.support.findings import Text

_AT_FRAME = Text("frame {}: ", "第{}帧：")
_DAMAGED = Text(
    "frames with errors, which count as not received: {:,}; `railgram check` says what is wrong",
    "{:,} 帧有错误，视为未收到；详情请用 `railgram check`",
)
_HELP = Text(
    "Show only what changed, grouped into named events: registration, handover, doors, brakes, outages.\n\n"
    "Every change appears once: in a complete event, in an incomplete one, or as unexplained. A payload of no known "
    "format is compared bit by bit; payload[3].7 is the highest bit of its fourth byte. The exit status is 1 if a "
    "frame has an error.",
    "只显示发生变化的内容，并归并为有名称的事件：注册、移交、开关门、制动、通信中断。\n\n"
    "每个变化只出现一次：属于完整事件、不完整事件，或列为未解释的变化。格式未知的用户数据按位比较，"
    "payload[3].7是其第四个字节的最高位。有帧出错时退出码为1。",
)


@declare.command(
    "changes",
    help=_HELP,
    examples=["railgram changes line.pcapng --event emergency_brake", "railgram changes bench.pcapng --layout io.toml"],
)
@click.argument("captures", metavar="CAPTURE...", nargs=-1)
@event_options(CbtcVocabulary)
@declare.option(
    "--train",
    "trains",
    metavar="ID",
    multiple=True,
    help=Text("Only these trains, by id or name. Repeatable.", "只显示这些列车，按ID或名称指定。可多次给出。"),
)
@declare.option(
    "--every-bit",
    is_flag=True,
    help=Text("Also list the payload bits that count or blink.", "用户数据中计数或周期性翻转的位也逐次列出。"),
)
@where_option
@reading_options
def command(captures: Sequence[str], trains: Sequence[str], every_bit: bool, inputs: Inputs, **options: Any) -> None:
    inputs.fit_map(captures)
    chosen, vocabulary = EventOptions(lang=inputs.lang, **options), CbtcVocabulary(inputs.site)
    knowledge = chosen.load(vocabulary)
    finder = EventFinder(inputs.site, knowledge, every_bit=every_bit)
    where = inputs.filter(captures)
    fitting = Narrowing(where, finder.tracker).chosen if where else list
    note, damaged = where.note.say(inputs.lang) if where else "", 0
    protected = inputs.protected(captures) if chosen.html else []
    with chosen.printer(knowledge, vocabulary, {"train": trains}, captures, protected, note) as show:
        reading = inputs.open(captures)
        reading.align_clocks = True
        for batch in inputs.watched(reading, reading.batches(), where):
            damaged += len(batch.rows_of([number for number, form in batch.forms.items() if form.has_error]))
            damaged += sum(record.has_error for record in batch.kept.values())
            show(fitting(finder.feed_batch(batch)))
        show(fitting(finder.finish()))
    for place, fault in finder.recording:
        frame = _AT_FRAME.say(inputs.lang).format(place["frame"])
        warn(f"{place.get('file', '')} {frame}{fault.say(inputs.lang)}".lstrip())
    for line in set_aside_lines(finder.set_aside, vocabulary, inputs.lang):
        warn(line)
    for warning in sorted(finder.doubts):
        warn(warning)
    if damaged:
        warn(_DAMAGED.say(inputs.lang).format(damaged))
    raise SystemExit(inputs.status(reading, damaged > 0))
