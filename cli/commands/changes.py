"""`railgram changes`."""

from collections.abc import Sequence
from typing import Any

import click

from railgram.analysis.changes.cbtc.vocabulary import CbtcVocabulary
from railgram.analysis.changes.finder import EventFinder
from railgram.cli import declare
from railgram.cli.commands._events import EventOptions, event_options
from railgram.cli.inputs import Inputs, reading_options
from railgram.cli.terminal import warn
from railgram.support.findings import Text

_AT_FRAME = Text("frame {}: ", "第{}帧：")
_DAMAGED = Text(
    "frames with errors, which count as not received: {:,}; `railgram check` says what is wrong",
    "{:,} 帧有错误，视为未收到；详情请用 `railgram check`",
)


@declare.command(
    "changes",
    help=Text(
        "Show only what changed, grouped into named events: registration, handover, doors, brakes, outages.\n\n"
        "Every change appears once: in a complete event, in an incomplete one, or as unexplained. The exit "
        "status is 1 if a frame has an error.",
        "只显示变化，并归并为事件：注册、移交、车门、制动、通信中断。\n\n"
        "每个变化只出现一次：属于完整事件、属于不完整事件，或列为未解释。有帧出错时退出码为1。",
    ),
    examples=["railgram changes line.pcapng --event emergency_brake"],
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
@reading_options
def command(captures: Sequence[str], trains: Sequence[str], inputs: Inputs, **options: Any) -> None:
    inputs.fit_map(captures)
    chosen, vocabulary = EventOptions(lang=inputs.lang, **options), CbtcVocabulary(inputs.site)
    knowledge = chosen.load(vocabulary)
    finder = EventFinder(inputs.site, knowledge)
    damaged = 0
    protected = inputs.protected(captures) if chosen.html else []
    with chosen.printer(knowledge, vocabulary, {"train": trains}, captures, protected) as show:
        reading = inputs.open(captures)
        reading.align_clocks = True
        for batch in inputs.watched(reading, reading.batches()):
            damaged += len(batch.rows_of([number for number, form in batch.forms.items() if form.has_error]))
            damaged += sum(record.has_error for record in batch.kept.values())
            show(finder.feed_batch(batch))
        show(finder.finish())
    for place, fault in finder.recording:
        where = _AT_FRAME.say(inputs.lang).format(place["frame"])
        warn(f"{place.get('file', '')} {where}{fault.say(inputs.lang)}".lstrip())
    for warning in sorted(finder.doubts):
        warn(warning)
    if damaged:
        warn(_DAMAGED.say(inputs.lang).format(damaged))
    raise SystemExit(inputs.status(reading, damaged > 0))
