"""Thinning out what changes all the time, and comparing private data byte by byte."""

from collections.abc import Iterator
from typing import NamedTuple

from railgram.analysis.changes.model import Value

_BUSY_AFTER = 4
_BUSY_GAP_S = 3.0
_CALM_AFTER_S = 30.0
_MAX_PACED = 5000
_MAX_PAYLOAD_SIZES = 7


class Difference(NamedTuple):
    item: str
    field: str
    old: Value | bytes
    new: Value | bytes


class Shown(NamedTuple):
    item: str
    field: str
    old: Value
    new: Value
    is_busy: bool
    """It is the last to be shown until the field calms down."""


class Payloads:
    """One sender's private data. It may take turns between several kinds of message, which their sizes tell apart."""

    def __init__(self) -> None:
        self._by_size: dict[int, bytes] = {}

    def before(self, data: bytes) -> bytes:
        """What to compare this with: the last of its size, or else the last of all."""
        before = self._by_size.pop(len(data), None) or next(reversed(self._by_size.values()), data)
        self._by_size[len(data)] = data
        if len(self._by_size) > _MAX_PAYLOAD_SIZES:
            del self._by_size[next(iter(self._by_size))]
        return before


class Pace:
    """Finds the fields and bytes of one sender that change all the time, such as a counter in a private payload."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, str, str, int], tuple[int, float]] = {}

    def thinned(self, time: float, data_class: str, change: Difference, named: bool = False) -> Iterator[Shown]:
        """What is worth showing of a change. A number that an event has `named` always is."""
        item, field, old, new = change
        if field != "payload" or not (isinstance(old, bytes) and isinstance(new, bytes)):
            run = 0 if named and not isinstance(new, bytes) else self._count(time, (data_class, item, field, -1))
            if run <= _BUSY_AFTER:
                yield Shown(item, field, _plain(old), _plain(new), run == _BUSY_AFTER)
        elif len(old) != len(new):
            yield from self.thinned(time, data_class, Difference(item, field, f"{len(old)} bytes", f"{len(new)} bytes"))
        else:
            changed = (place for place, pair in enumerate(zip(old, new, strict=True)) if pair[0] != pair[1])
            runs = {place: self._count(time, (data_class, item, field, place)) for place in changed}
            shown = {place: run == _BUSY_AFTER for place, run in runs.items() if run <= _BUSY_AFTER}
            _drop_carries(shown, [place for place in runs if place not in shown], old, new)
            for first, last in _stretches(shown):
                where = f"{item} [{first}]" if first == last else f"{item} [{first}..{last}]"
                yield Shown(
                    where.strip(), field, old[first : last + 1].hex(), new[first : last + 1].hex(), shown[first]
                )

    def _count(self, time: float, name: tuple[str, str, str, int]) -> int:
        run, last = self._runs.pop(name, (0, time))
        run = run + 1 if time - last <= (_CALM_AFTER_S if run >= _BUSY_AFTER else _BUSY_GAP_S) else 1
        self._runs[name] = run, time
        if len(self._runs) > _MAX_PACED:
            del self._runs[next(iter(self._runs))]
        return run


def _plain(value: Value | bytes) -> Value:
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
