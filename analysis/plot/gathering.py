"""Sorting the values of each batch into lines and curves."""

from __future__ import annotations

from collections import ChainMap, Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from railgram.analysis.links.rows import NONE
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.plot.copies import occurrences
from railgram.analysis.plot.frames import Frames, Sender
from railgram.analysis.plot.lines import Line, Scale
from railgram.analysis.plot.names import FieldName, Leaf
from railgram.analysis.plot.samples import Samples, Source, Tag
from railgram.analysis.where import Filter
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS
from railgram.captures.site import Site
from railgram.schema.readers.columns.blocks import Array
from railgram.support.findings import Text
from railgram.support.kernel_bytes import HASH_FACTOR
from railgram.support.kernels import Ints
from railgram.support.thinning import Floats

MAX_LINES = 400
"""For each field, and as many again for its namesakes inside lists."""
MAX_CURVES = 150
"""For each item and direction."""
_COLUMNS_IN_ALL, _LEAST_COLUMNS, _MOST_COLUMNS = 40_000, 1000, 10_000


class Quantity(NamedTuple):
    """The fields whose values may lie on one line."""

    name: FieldName
    codec: str
    scale: Scale
    tags: tuple[Tag, ...]
    is_listed: bool
    is_header: bool
    every: float


class Track(NamedTuple):
    """What one line, or one set of curves, shows."""

    quantity: Quantity
    sender: Sender
    item: tuple[int | Text, ...]
    """A number or a text for each tag."""
    repeat: int
    """How many others in the same frame have that item."""


class Curve(NamedTuple):
    time: float
    values: Floats


@dataclass
class Tally:
    """What one name has left undrawn."""

    lines: Counter[bool] = field(default_factory=Counter)
    """By `Quantity.is_listed`, as is the next."""
    beyond_limit: set[bool] = field(default_factory=set)
    curves_left_out: int = 0


class Gathering:
    def __init__(self, names: Sequence[FieldName], site: Site, where: Filter | None) -> None:
        self.lines: dict[Track, Line] = {}
        self.curves: dict[Track, list[Curve]] = {}
        self.leaves: dict[Quantity, Leaf] = {}
        self.blanks: dict[Quantity, Counter[str]] = defaultdict(Counter)
        """How many default and invalid values each had."""
        self.tallies = {name: Tally() for name in names}
        self.frames = Frames(names, site)
        self.start, self.end = inf, -inf
        """Of the frames that the filter has chosen."""
        self.untimed = 0
        self.has_error = False
        self._where = where

    def follow(self, tracker: LinkTracker) -> None:
        """The tracker knows each frame's link, and corrects the times as `check` does."""
        tracker.on_batch.append(lambda batch, links: self._take(batch, links, tracker))

    def _take(self, batch: Batch, links: Ints, tracker: LinkTracker) -> None:
        self.has_error |= batch.has_error
        rows, times = self._where.rows(batch) if self._where else np.arange(len(batch)), batch.rows.column("time")
        rows = rows[(links[rows] != NONE) | (batch.rows.column("duplicate")[rows] == 0)]
        self.untimed += int((times[rows] == NO_TIME).sum())
        if not len(rows := rows[times[rows] != NO_TIME]):
            return
        seconds = times / SECOND_NS
        self.start, self.end = min(self.start, seconds[rows].min()), max(self.end, seconds[rows].max())
        senders, portions = self.frames.sampled(batch, rows, links)
        for portion in portions:
            for quantity, (rows, values, tags, texts) in self._joined(portion):
                for chosen, repeat in _tracks(rows, senders[rows], tags, is_curve=bool(quantity.every)):
                    first = rows.item(chosen[0])
                    sender = self.frames.sender(senders.item(first), batch.routes[batch.rows[first].route], tracker)
                    numbers = zip(quantity.tags, tags[:, chosen[0]].tolist(), strict=True)
                    item = tuple(texts[number] if tag.is_text else number for tag, number in numbers)
                    self._add(Track(quantity, sender, item, repeat), rows[chosen], seconds, values[chosen])

    def _joined(self, portion: list[tuple[Source, Samples]]) -> Iterator[tuple[Quantity, Samples]]:
        """In capture order, and as they are shown."""
        alike: dict[Quantity, list[Samples]] = defaultdict(list)
        for source, samples in portion:
            name, leaf = source.name, source.leaf
            is_listed, is_header = leaf.is_listed, len(leaf.levels) == 1
            scale = Scale.of(name, leaf)
            quantity = Quantity(name, leaf.family.name, scale, source.tags, is_listed, is_header, leaf.every)
            self.leaves.setdefault(quantity, leaf)
            values = scale.shown(samples.values, leaf.number if name.bit is None else None, self.blanks[quantity])
            alike[quantity].append(samples._replace(values=values))
        for quantity, parts in alike.items():
            *columns, texts = zip(*parts, strict=True)
            rows, values, tags = (np.concatenate(column, axis=-1) for column in columns)
            order = np.argsort(rows, kind="stable")
            yield quantity, Samples(rows[order], values[order], tags[:, order], ChainMap(*texts))

    def _add(self, track: Track, rows: Array, seconds: Floats, values: Floats) -> None:
        quantity, tally = track.quantity, self.tallies[track.quantity.name]
        if track not in self.lines and track not in self.curves:
            if tally.lines[quantity.is_listed] >= MAX_LINES:
                tally.beyond_limit.add(quantity.is_listed)
                return
            tally.lines[quantity.is_listed] += 1
        if quantity.every:
            curves, starts = self.curves.setdefault(track, []), np.flatnonzero(np.diff(rows, prepend=-1))
            curves += map(Curve, seconds[rows[starts]].tolist(), map(np.copy, np.split(values, starts[1:])))
            tally.curves_left_out += _drop_oldest(curves)
            return
        if track not in self.lines:
            self.lines[track] = Line(quantity.scale.is_state)
        columns = min(max(_COLUMNS_IN_ALL // len(self.lines), _LEAST_COLUMNS), _MOST_COLUMNS)
        self.lines[track].add(seconds[rows], values, track.sender.link.timeout if track.sender.link else inf, columns)


def _tracks(rows: Array, senders: Ints, tags: Array, *, is_curve: bool) -> Iterator[tuple[Array, int]]:
    """The places of each track's values, and its `repeat`."""
    keys = senders
    for numbers in tags:
        keys = keys * HASH_FACTOR + numbers
    can_repeat = not is_curve and (rows[1:] == rows[:-1]).any()
    repeats = occurrences(keys * HASH_FACTOR + rows) if can_repeat else np.zeros(len(rows), np.int64)
    keys = keys * HASH_FACTOR + repeats
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    for chosen in sorted(groups, key=lambda group: group.item(0)):
        yield chosen, repeats.item(chosen[0])


def _drop_oldest(curves: list[Curve]) -> int:
    """The longest and the highest stay, since those are what a maintainer looks for. Returns how many went."""
    if (surplus := len(curves) - MAX_CURVES) <= 0:
        return 0
    longest = np.argmax([len(curve.values) for curve in curves])
    highest = np.argmax([np.fmax.reduce(curve.values, initial=-inf) for curve in curves])
    dropped = set([place for place in range(len(curves)) if place not in (longest, highest)][:surplus])
    curves[:] = [curve for place, curve in enumerate(curves) if place not in dropped]
    return surplus
