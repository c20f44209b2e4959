"""Differences between one message and the last of its kind, read off the schema."""

from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

from railgram.analysis.changes.cbtc.vocabulary import content_fields, identify
from railgram.analysis.changes.model import Value
from railgram.schema import Message
from railgram.schema.steps import Nested, Number, Repeat

# A record with one of these is the same thing wherever it stands in its list. Others are known by their place.
_IDENTITIES = ("switch_id", "psd_id", "esb_id", "boundary_id", "train_id", "station_id", "device_id", "platform_id")

_BUSY_AFTER = 4
_BUSY_GAP_S = 3.0
_CALM_AFTER_S = 30.0
_MAX_PACED = 5000


class Difference(NamedTuple):
    item: str
    field: str
    old: Any
    new: Any


class Comparer:
    """Compares the fields of one message type that are not ignored, and those of the records inside it."""

    def __init__(self, message_type: type[Message], is_ignored: Callable[[str], bool]) -> None:
        fields = content_fields(message_type)
        self._names = [s.name for s in fields if not isinstance(s, Nested | Repeat) and not is_ignored(s.name)]
        self._values = attrgetter(*self._names) if self._names else lambda message: None
        self._lists = [
            s.name for s in fields if isinstance(s, Repeat) and isinstance(s.item, Number) and not is_ignored(s.name)
        ]
        inner = {
            step.name: Comparer(step.item, is_ignored)
            for step in fields
            if isinstance(step, Nested | Repeat) and not isinstance(step.item, Number)
        }
        self._inner = {name: comparer for name, comparer in inner.items() if comparer.watches}
        self.watches: bool = bool(self._names or self._lists or self._inner)
        numbers = [step.name for step in fields if isinstance(step, Number)]
        self._identity = next((name for name in _IDENTITIES if name in numbers), None)
        self._kind = message_type.message_name

    def differences(self, before: Any, after: Any, item: str = "") -> Iterator[Difference]:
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

    def _list_differences(self, olds: list[Any], news: list[Any], item: str) -> Iterator[Difference]:
        """A record that joins or leaves a list is no change: lists follow the train along the line."""
        if self._identity:
            earlier = {getattr(old, self._identity): old for old in olds}
            pairs = [(identify(number := getattr(new, self._identity)), earlier.get(number), new) for new in news]
        elif len(olds) == len(news):
            pairs = [(f"#{place}", *pair) for place, pair in enumerate(zip(olds, news, strict=True), 1)]
        else:
            return
        for name, old, new in pairs:
            if old and (self._inner or self._lists or self._values(old) != self._values(new)):
                yield from self.differences(old, new, f"{item} {self._kind} {name}".strip())


class Pace:
    """Finds the fields and bytes of one sender that change all the time, such as a counter in a private payload."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, str, str, int], tuple[int, float]] = {}

    def thinned(self, time: float, data_class: str, change: Difference) -> Iterator[tuple[Difference, bool]]:
        """What is worth showing of a change, and whether it is the last to be shown until the field calms down."""
        item, field, old, new = change
        if field != "payload" or not (isinstance(old, bytes) and isinstance(new, bytes)):
            run = self._count(time, (data_class, item, field, -1))
            if run <= _BUSY_AFTER:
                yield change._replace(old=_plain(old), new=_plain(new)), run == _BUSY_AFTER
        elif len(old) != len(new):
            yield from self.thinned(time, data_class, Difference(item, field, f"{len(old)} bytes", f"{len(new)} bytes"))
        else:
            changed = (place for place, pair in enumerate(zip(old, new, strict=True)) if pair[0] != pair[1])
            runs = {place: self._count(time, (data_class, item, field, place)) for place in changed}
            shown = {place: run == _BUSY_AFTER for place, run in runs.items() if run <= _BUSY_AFTER}
            _drop_carries(shown, [place for place in runs if place not in shown], old, new)
            for first, last in _stretches(shown):
                where = f"{item} [{first}]" if first == last else f"{item} [{first}..{last}]"
                part = Difference(where.strip(), field, old[first : last + 1].hex(), new[first : last + 1].hex())
                yield part, shown[first]

    def _count(self, time: float, name: tuple[str, str, str, int]) -> int:
        run, last = self._runs.pop(name, (0, time))
        run = run + 1 if time - last <= (_CALM_AFTER_S if run >= _BUSY_AFTER else _BUSY_GAP_S) else 1
        self._runs[name] = run, time
        if len(self._runs) > _MAX_PACED:
            del self._runs[next(iter(self._runs))]
        return run


def _plain(value: Any) -> Value:
    return value.hex() if isinstance(value, bytes) else value


def _drop_carries(shown: dict[int, bool], busy: list[int], old: bytes, new: bytes) -> None:
    """When a counter's busy byte wraps, its neighbour goes up by one; that is the same counter."""
    wrapped = [place for place in busy if new[place] < old[place]]
    while wrapped:
        place = wrapped.pop()
        for beside in (place - 1, place + 1):
            if beside in shown and (new[beside] - old[beside]) % 256 == 1:
                del shown[beside]
                wrapped += [beside] if new[beside] == 0 else []


def _stretches(shown: dict[int, bool]) -> Iterator[tuple[int, int]]:
    for first in shown:
        if shown.get(first - 1) != shown[first]:
            last = first
            while shown.get(last + 1) == shown[first]:
                last += 1
            yield first, last
