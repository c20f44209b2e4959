"""Changes that wait to be explained, found by field, key and time."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Collection, Iterator
from operator import attrgetter

from railgram.analysis.changes.knowledge import Pattern
from railgram.analysis.changes.model import Change, Key, Value

# Times are decimal fractions held in binary; with this, the ends of a window are inside it.
TOLERANCE_S = 7e-7
in_order = attrgetter("time", "number")
_time = attrgetter("time")
_ByPlace = dict[tuple[str, str], dict[Key, list[Change]]]


def first_from(changes: list[Change], time: float) -> int:
    return bisect_left(changes, time - TOLERANCE_S, key=_time)


class Pool:
    """Each stream's changes of one field, in order of time. `indexed` are the keys by which they are looked for."""

    def __init__(self, indexed: Collection[str]) -> None:
        self.size = 0
        self._indexed = indexed
        self._streams: dict[tuple[str, str, str, Key], list[Change]] = {}
        # Each list is filed under its system, and again under each indexed part of its key; there by class and field.
        self._index: dict[tuple[str, tuple[str, Value] | None], _ByPlace] = defaultdict(lambda: defaultdict(dict))

    def add(self, change: Change) -> None:
        changes = self._streams.setdefault((change.system, change.data_class, change.field, change.key), [])
        if not changes:
            for heading in self._headings(change):
                self._index[heading][change.data_class, change.field][change.key] = changes
        insort(changes, change, key=in_order)
        self.size += 1

    def remove(self, change: Change) -> None:
        place, name = (change.data_class, change.field), (change.system, change.data_class, change.field, change.key)
        changes = self._streams[name]
        del changes[bisect_left(changes, in_order(change), key=in_order)]
        self.size -= 1
        if not changes:
            del self._streams[name]
            for heading in self._headings(change):
                places = self._index[heading]
                del places[place][change.key]
                if not places[place]:
                    del places[place]
                    if not places:
                        del self._index[heading]

    def _headings(self, change: Change) -> list[tuple[str, tuple[str, Value] | None]]:
        return [(change.system, None)] + [(change.system, part) for part in change.key if part[0] in self._indexed]

    def following(self, change: Change) -> Change | None:
        """The next change of the same stream and field."""
        changes = self._streams[change.system, change.data_class, change.field, change.key]
        index = bisect_left(changes, in_order(change), key=in_order) + 1
        return changes[index] if index < len(changes) else None

    def all_streams(self) -> list[list[Change]]:
        return list(self._streams.values())

    def streams(self, pattern: Pattern, same: tuple[str, ...], trigger: Change, until: float) -> Iterator[list[Change]]:
        """The lists that begin by `until`, fit the pattern's field and key, and agree with the trigger on `same`."""
        wanted = [(name, trigger.get(name)) for name in same]
        part = next((part for part in wanted if part[1] is not None), None)
        places = self._index.get((trigger.system, part), {})
        for place in pattern.places_for(trigger) & places.keys():
            for changes in places[place].values():
                first = changes[0]
                if (
                    first.time <= until
                    and all(first.get(name) == value for name, value in wanted)
                    and pattern.fits_key(first, trigger)
                ):
                    yield changes
