"""Causes that one field states: it took a value just before the brake. Users can write more of these."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from railgram.analysis.line.devices import end_name
from railgram.analysis.line.history import Said
from railgram.analysis.links.link import SOURCE, Link
from railgram.analysis.rules.causes.case import Case
from railgram.analysis.rules.causes.evidence import Chain, Root, Step
from railgram.schema import Code, Message
from railgram.schema.steps import Number
from railgram.support.findings import Language, Text

FIELD_NAME = "$field"
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_STILL_HOLDS_S = 3.0
"""A message that is sent in place of another holds for this long after it last came."""


class FieldTest(NamedTuple):
    kind: type[Message]
    field: Number
    wanted: frozenset[int]
    unwanted: frozenset[int]

    def holds(self, message: Message) -> bool:
        value = getattr(message, self.field.name)
        values = value if isinstance(value, list) else [] if value is None else [value]
        return any((not self.wanted or each in self.wanted) and each not in self.unwanted for each in values)


class _Onset(NamedTuple):
    after: float
    said: Said[Message]
    test: FieldTest


@dataclass(frozen=True)
class FieldRule:
    tests: tuple[FieldTest, ...]
    """Any one of them will do."""
    sentence: Text
    root: str | None
    root_id: str | None
    """A field of the same message, or `FIELD_NAME`."""
    moving: bool

    def __call__(self, case: Case, within: float) -> Chain | None:
        if self.moving and not case.was_moving:
            return None
        links = [link for link in case.train.sends + case.train.receives if link.last >= case.history.since]
        onsets = [onset for test in self.tests for link in links for onset in _onsets(case, link, test)]
        timely = [each for each in onsets if case.is_timely(each.after, each.said.time, within)]
        if not timely:
            return None
        _, (at, link, message), test = min(timely, key=lambda each: each.said.at)
        text = Text(*(self._say(link, message, test.field, lang) for lang in ("en", "zh")))
        number = test.field.name if self.root_id == FIELD_NAME else getattr(message, self.root_id or "", None)
        root = Root(self.root, int(number) if isinstance(number, int) else number) if self.root else None
        # Each link that shows it narrows down when it came true.
        after = max(each.after for each in timely if each.after <= at.time)
        return Chain(after, at.time, text, [Step(at, text)], root)

    def _say(self, link: Link, message: Message, field: Number, lang: Language) -> str:
        def meant(placeholder: re.Match[str]) -> str:
            name = placeholder[1]
            if name in ("sender", "field"):
                return (end_name(link, SOURCE) if name == "sender" else Text(field.name, field.zh)).say(lang)
            value = getattr(message, field.name if name == "new" else name, None)
            return value.label.say(lang) if isinstance(value, Code) else str(value) if isinstance(value, int) else "?"

        return _PLACEHOLDER.sub(meant, self.sentence.say(lang))


def _onsets(case: Case, link: Link, test: FieldTest) -> Iterator[_Onset]:
    """What a train is told is true for it from then on. What it reports came true since it last reported otherwise."""
    is_report = link in case.train.sends
    previous: float | None = None
    denied, held = -inf, -inf
    for at, _, packet in case.history.packets(link):
        for message in (each for each in packet.messages if type(each) is test.kind):
            if not test.holds(message):
                denied, held = at.time, -inf
                continue
            is_new = held == -inf or (not is_report and at.time - held > _STILL_HOLDS_S)
            if is_new and not is_report:
                yield _Onset(at.time, Said(at, link, message), test)
            elif is_new and previous is not None:
                yield _Onset(denied if denied > -inf else previous, Said(at, link, message), test)
            held = at.time
        previous = at.time
