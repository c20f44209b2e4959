"""Differences between one message and the last of its kind, read off the schema."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import compress
from operator import attrgetter, ne
from typing import NamedTuple

from railgram.analysis.changes.model import Value
from railgram.schema import Message
from railgram.schema.message import declared_steps, lineage
from railgram.schema.steps import Derived, Field, Nested, Number, Repeat, Reserved
from railgram.schema.summaries import Audience

# A record with one of these is the same thing wherever it stands in its list. Others are known by their place.
_IDENTITIES = ("switch_id", "psd_id", "esb_id", "boundary_id", "train_id", "station_id", "device_id", "platform_id")
_ENVELOPE = ("message_type", "fragment_total", "fragment_index", "fragment_data")


class Difference(NamedTuple):
    item: str
    field: str
    old: Value | bytes
    new: Value | bytes


def identify(number: int) -> str:
    return Audience().identify("", number)


@cache
def content_fields(message_type: type[Message]) -> tuple[Field, ...]:
    """The fields that say something: no envelope, count, length or spare bits."""
    steps = (step for base in lineage(message_type) for step in declared_steps(base, message_type))
    fields = {step.name: step for step in steps if isinstance(step, Field) and not isinstance(step, Derived | Reserved)}
    return tuple(step for name, step in fields.items() if name not in _ENVELOPE)


class Comparer:
    """Compares the fields of one message type that are not ignored, and those of the records inside it."""

    def __init__(self, message_type: type[Message], is_ignored: Callable[[str], bool]) -> None:
        fields = content_fields(message_type)
        self._names = [s.name for s in fields if not isinstance(s, Nested | Repeat) and not is_ignored(s.name)]
        self._values = attrgetter(*self._names) if self._names else lambda message: None
        self._lists = [
            s.name for s in fields if isinstance(s, Repeat) and isinstance(s.item, Number) and not is_ignored(s.name)
        ]
        inner = {step.name: Comparer(step.record_type, is_ignored) for step in fields if step.record_type}
        self._inner = {name: comparer for name, comparer in inner.items() if comparer.watches}
        self.watches: bool = bool(self._names or self._lists or self._inner)
        numbers = [step.name for step in fields if isinstance(step, Number)]
        self._identity = next((name for name in _IDENTITIES if name in numbers), None)
        self._type = message_type

    def fields(self) -> Iterator[tuple[type[Message], str]]:
        """All the values that it reads, each with the class that has it."""
        identity = [self._identity] if self._identity and self.watches else []
        yield from ((self._type, name) for name in (*self._names, *self._lists, *identity))
        for comparer in self._inner.values():
            yield from comparer.fields()

    def differences(self, before: Message, after: Message, item: str = "") -> Iterator[Difference]:
        if self._values(before) != self._values(after):
            for name in self._names:
                if (old := getattr(before, name)) != (new := getattr(after, name)):
                    yield Difference(item, name, old, new)
        for name in self._lists:
            olds, news = getattr(before, name) or [], getattr(after, name) or []
            for place in range(max(len(olds), len(news)) if olds != news else 0):
                old, new = (values[place] if place < len(values) else None for values in (olds, news))
                if old != new:
                    yield Difference(f"{item} #{place + 1}".strip(), name, old, new)
        for name, comparer in self._inner.items():
            olds, news = getattr(before, name), getattr(after, name)
            if isinstance(news, list) and olds and news:
                yield from comparer._list_differences(olds, news, item)
            elif olds and news:
                yield from comparer.differences(olds, news, item)

    def _list_differences(self, olds: list[Message], news: list[Message], item: str) -> Iterator[Difference]:
        """A record that joins or leaves a list is no change: lists follow the train along the line."""
        if self._identity:
            identity = attrgetter(self._identity)
            earlier = {identity(old): old for old in olds}
            news = [new for new in news if identity(new) in earlier]
            olds = [earlier[identity(new)] for new in news]
        elif len(olds) != len(news):
            return
        places: Iterable[int] = range(len(news))
        if not (self._inner or self._lists):
            places = compress(places, map(ne, map(self._values, olds), map(self._values, news)))
        for place in places:
            name = identify(getattr(news[place], self._identity)) if self._identity else f"#{place + 1}"
            yield from self.differences(olds[place], news[place], f"{item} {self._type.message_name} {name}".strip())
