"""`railgram changes`."""

from collections.abc import Iterator, Sequence
from typing import Any

import click

from railgram.captures.changes.cbtc_vocabulary import CbtcVocabulary
from railgram.captures.changes.finder import EventFinder
from railgram.captures.changes.selection import select
from railgram.captures.records import Record
from railgram.cli.commands._events import EventOptions, event_options
from railgram.cli.inputs import Inputs, reading_options
from railgram.cli.terminal import warn
from railgram.schema.findings import Text

_DAMAGED = Text(
    "frames with errors, which count as not received: {:,}; `railgram check` says what is wrong",
    "{:,} 帧有错误，视为未收到；详情请用 `railgram check`",
)


@click.command("changes")
@click.argument("captures", metavar="CAPTURE...", nargs=-1, required=True)
@event_options(CbtcVocabulary)
@click.option("--train", "trains", metavar="ID", multiple=True, help="Only these trains, by id or name. Repeatable.")
@reading_options
def command(captures: Sequence[str], trains: Sequence[str], inputs: Inputs, **options: Any) -> None:
    """Show only what changed, grouped into named events: registration, handover, doors, brakes, outages.

    Every change appears once: in a complete event, in an incomplete one, or as unexplained.
    The exit status is 1 if a frame has an error.

    \b
    Example:
      railgram changes line.pcapng --event emergency_brake
    """
    chosen, vocabulary = EventOptions(lang=inputs.lang, **options), CbtcVocabulary(inputs.site)
    knowledge = chosen.load(vocabulary)
    finder = EventFinder(inputs.site, knowledge)
    damaged = 0

    def records() -> Iterator[Record]:
        nonlocal damaged
        for record in inputs.records(inputs.open(captures)):
            damaged += bool(record.findings) and record.has_error
            yield record

    events = select(finder.events(records()), knowledge, vocabulary, chosen.names, {"train": trains})
    chosen.print(events, vocabulary, captures, inputs.site_file)
    for warning in sorted(finder.warnings):
        warn(warning)
    if damaged:
        warn(_DAMAGED.say(inputs.lang).format(damaged))
        raise SystemExit(1)
