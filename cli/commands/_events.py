"""Options and printing that `changes` and `track-circuit events` share."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple, TypeVar

import click

from railgram.analysis.changes.knowledge import Knowledge, load_knowledge, shipped_text
from railgram.analysis.changes.model import Event, Vocabulary
from railgram.analysis.changes.selection import selector
from railgram.analysis.changes.timeline import Timeline
from railgram.analysis.changes.wording import Tally, Wording
from railgram.cli import declare
from railgram.cli.options import Formats
from railgram.cli.printing import OUTPUT_PARAMETER, print_text
from railgram.cli.terminal import ZoneTeller, json_text, printable, warn
from railgram.support.findings import SEMICOLON, InputError, Language, Text
from railgram.support.outputs import text_output

_Command = TypeVar("_Command", bound=Callable[..., Any])

output_format = declare.option(
    "--format",
    "output_format",
    type=Formats(["text", "json"]),
    default="text",
    help=Text("json prints JSON Lines.", "json输出JSON Lines。"),
)


def event_options(vocabulary: Callable[[], Vocabulary]) -> Callable[[_Command], _Command]:
    """The options that, with `--lang`, fill `EventOptions`."""

    def show_knowledge(context: click.Context, _: click.Parameter, wanted: bool) -> None:
        if wanted and not context.resilient_parsing:
            # The other options may not have been read yet, so any file could be an input.
            if (output := context.params.get(OUTPUT_PARAMETER)) and os.path.isfile(output):
                raise InputError(
                    Text("this file exists; choose another output", "此文件已存在；请另选输出位置").at(output)
                )
            print_text(shipped_text(vocabulary()), output)
            context.exit()

    return declare.together(
        output_format,
        declare.option(
            "--html",
            metavar="FILE",
            help=Text(
                "Also write a timeline as one page that works offline.", "同时生成时间线，为可离线打开的单个网页。"
            ),
        ),
        declare.option(
            "-v",
            "--verbose",
            is_flag=True,
            help=Text("List the changes of complete events too.", "完整事件所含的变化也一并列出。"),
        ),
        declare.option(
            "--event",
            "names",
            metavar="NAME",
            multiple=True,
            help=Text("Only these events. Repeatable.", "只显示这些事件。可多次给出。"),
        ),
        declare.option(
            "--knowledge",
            metavar="FILE",
            multiple=True,
            help=Text("Add the events of a TOML file. Repeatable.", "加入TOML文件中定义的事件。可多次给出。"),
        ),
        declare.option(
            "--show-knowledge",
            is_flag=True,
            expose_value=False,
            callback=show_knowledge,
            help=Text("Print the shipped knowledge base and stop.", "输出自带的知识库后退出。"),
        ),
        declare.option(
            "--normal-window",
            type=float,
            metavar="SECONDS",
            help=Text("Time for a normal event to unfold.", "正常事件从开始到完成所允许的时间。"),
        ),
        declare.option(
            "--fault-window",
            type=float,
            metavar="SECONDS",
            help=Text("Time for a fault to unfold.", "故障事件从开始到完成所允许的时间。"),
        ),
    )


class EventOptions(NamedTuple):
    output_format: str
    html: str | None
    verbose: bool
    names: Sequence[str]
    knowledge: Sequence[str]
    normal_window: float | None
    fault_window: float | None
    lang: Language

    def load(self, vocabulary: Vocabulary) -> Knowledge:
        return load_knowledge(vocabulary, self.knowledge, {"normal": self.normal_window, "fault": self.fault_window})

    @contextmanager
    def printer(
        self,
        knowledge: Knowledge,
        vocabulary: Vocabulary,
        only: Mapping[str, Sequence[str]],
        paths: Sequence[str],
        others: Sequence[str] = (),
        note: str = "",
    ) -> Iterator[Callable[[Iterable[Event]], None]]:
        """Yield a function to call with events as they come. The page and the summary are written at the end.

        A `note` follows the summary.
        """
        is_wanted = selector(knowledge, vocabulary, self.names, only)
        wording, tally = Wording(vocabulary, self.lang), Tally()
        timeline = Timeline(wording) if self.html else None
        zone = ZoneTeller(vocabulary.zone_note)

        def show(events: Iterable[Event]) -> None:
            for event in filter(is_wanted, events):
                tally.add(event)
                if timeline:
                    timeline.add(event)
                if self.output_format == "json":
                    sys.stdout.write(json_text(wording.to_json(event)) + "\n")
                else:
                    zone.before(event.trigger.time)
                    sys.stdout.writelines(printable(line) + "\n" for line in wording.lines(event, verbose=self.verbose))
            sys.stdout.flush()

        inputs = [*paths, *self.knowledge, *others]
        with text_output(self.html, inputs) if self.html else nullcontext() as page:
            yield show
            summary = SEMICOLON.say(self.lang).join(filter(None, [tally.summary(self.lang), note]))
            if page and timeline:
                page.write(timeline.html(", ".join(map(os.path.basename, paths)) or "-", summary))
        warn(summary)
