"""Changes that wait to be explained, found by field, key and time."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter

from railgram.analysis.changes.knowledge import Pattern
from railgram.analysis.changes.model import Change, Key, Value

# Times are decimal fractions held in binary; with this, the ends of a window are inside it.
TOLERANCE_S = 7e-7
in_order = attrgetter("time", "number")
_time = attrgetter("time")


def first_from(changes: list[Change], time: float) -> int:
    return bisect_left(changes, time - TOLERANCE_S, key=_time)


class Pool:
    """Each stream's changes of one field, in order of time."""

    def __init__(self) -> None:
        self.size = 0
        self._streams: dict[tuple[str, str, str, Key], list[Change]] = {}
        # Each list is filed under its field, and again under its field with each part of its key.
        self._index: dict[tuple[str, str, str, tuple[str, Value] | None], dict[Key, list[Change]]] = defaultdict(dict)

    def add(self, change: Change) -> None:
        place = (change.system, change.data_class, change.field)
        changes = self._streams.setdefault((*place, change.key), [])
        if not changes:
            for part in (None, *change.key):
                self._index[*place, part][change.key] = changes
        insort(changes, change, key=in_order)
        self.size += 1

    def remove(self, change: Change) -> None:
        place = (change.system, change.data_class, change.field)
        changes = self._streams[*place, change.key]
        del changes[bisect_left(changes, in_order(change), key=in_order)]
        self.size -= 1
        if not changes:
            del self._streams[*place, change.key]
            for part in (None, *change.key):
                del self._index[*place, part][change.key]
                if not self._index[*place, part]:
                    del self._index[*place, part]

    def following(self, change: Change) -> Change | None:
        """The next change of the same stream and field."""
        changes = self._streams[change.system, change.data_class, change.field, change.key]
        index = bisect_left(changes, in_order(change), key=in_order) + 1
        return changes[index] if index < len(changes) else None

    def all_streams(self) -> list[list[Change]]:
        return list(self._streams.values())

    def streams(self, pattern: Pattern, same: tuple[str, ...], trigger: Change) -> Iterator[list[Change]]:
        """The lists whose field and key fit the pattern and agree with the trigger on the keys `same`."""
        wanted = [(name, trigger.get(name)) for name in same]
        part = next((part for part in wanted if part[1] is not None), None)
        for data_class, field in pattern.places_for(trigger):
            for changes in self._index.get((trigger.system, data_class, field, part), {}).values():
                sample = changes[0]
                if all(sample.get(name) == value for name, value in wanted) and pattern.fits_key(sample, trigger):
                    yield changes
