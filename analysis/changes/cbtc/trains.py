"""The state of each train. It tells several devices the same, each with its own delay, and the first to hear counts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from math import inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from railgram.analysis.changes.cbtc.vocabulary import TRAIN_FIELDS
from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.model import Value
from railgram.analysis.changes.pairs import Pair, Seen, Side
from railgram.analysis.links import events
from railgram.captures.batch import Batch
from railgram.captures.records import Record
from railgram.protocols.cbtc import ats_vobc, zc_vobc, zc_zc
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.schema.readers.columns import Slices, decode_columns
from railgram.support.bounded import BoundedTable
from railgram.support.kernels import Ints

Report = ats_vobc.TrainInfo | zc_vobc.TrainPosition | zc_zc.Train

_KMH_PER_CMS = 0.036
_DEFAULT = 0xFF
_NO_SPEED = 0xFFFF
_CONFIRMED_FOR_S = 3.0
_MAX_SOURCES = 16
_train_values = attrgetter(*TRAIN_FIELDS)


def is_overspeed(speed: int | Ints, limit: int | Ints) -> bool | np.ndarray:
    return (limit != _NO_SPEED) & (speed > limit) & (limit > 0)


def overspeed_marks(batch: Batch) -> Ints:
    """For each row, whether it reports overspeed. The speed itself changes too often to be watched."""
    marks = np.zeros(len(batch), np.int64)
    for row, record in batch.kept.items():
        marks[row] = any(is_overspeed(info.speed, info.ebi_speed) for _, info in _train_infos(record))
    forms = defaultdict(list)
    for number, form in batch.forms.items():
        for place, _ in _train_infos(form.example):
            forms[place, form.layers[place].schema].append(number)
    for (place, schema), numbers in forms.items():
        rows = batch.rows_of(numbers)
        packets = Slices(batch.data, batch.spans[rows, place, 0], batch.spans[rows, place, 1])
        for block in decode_columns(schema, packets, ("speed", "ebi_speed"), known_whole=True).blocks:
            if block.message_type is ats_vobc.TrainInfo:
                speed, limit = (np.asarray(block.values[name]) for name in ("speed", "ebi_speed"))
                marks[rows[block.row[is_overspeed(speed, limit)]]] = 1
    return marks


def _train_infos(record: Record) -> list[tuple[int, ats_vobc.TrainInfo]]:
    packets = ((at, each.message) for at, each in enumerate(record.layers) if each.handler is GAL_CODEC and each.valid)
    return [(at, m) for at, packet in packets for m in packet.messages if isinstance(m, ats_vobc.TrainInfo)]


class _Told(NamedTuple):
    values: dict[str, Value]
    speed: float


@dataclass(slots=True)
class _Train:
    current: dict[str, Value] = field(default_factory=dict)
    sources: dict[Side, _Told] = field(default_factory=dict)
    """What each link that reports on it says now."""
    heard: float = -inf
    """When a link that has stopped doing so last did."""


class Trains:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._trains: BoundedTable[Value, _Train] = BoundedTable()
        self._reported: dict[Side, set[Value]] = defaultdict(set)
        self._gap: tuple[Side, float, float] | None = None
        """The latest silence that has ended: on which side, since when and until when."""

    def take(self, event: events.LinkEvent, seen: Seen) -> None:
        if isinstance(event, events.Resumed | events.Reopened):
            self._gap = seen.side, event.since, seen.time
        elif isinstance(event, events.Silent):
            self._ask_others(seen, self._reported.get(seen.side, ()), event.since)

    def report(self, seen: Seen, number: Value, message: Report, extra_name: str, extra: Value) -> None:
        values = dict(zip((*TRAIN_FIELDS, extra_name), (*_train_values(message), extra), strict=True))
        train = self._trains[number] = self._trains.get(number) or _Train()
        before = train.sources.get(seen.side)
        if before and before.values == values and not self._follows_gap(seen):
            return
        heard = max([train.heard, *(self._heard(side, seen) for side in train.sources)])
        if not before and len(train.sources) >= _MAX_SOURCES:
            # The capture need not show how a link ended, so the one that was heard longest ago makes room.
            oldest = min(train.sources, key=lambda side: self._heard(side, seen))
            self._forget(oldest, [number], self._heard(oldest, seen))
        train.sources[seen.side] = _Told(values, round(message.speed * _KMH_PER_CMS, 1))
        self._reported[seen.side].add(number)
        turned = [name for name in values if before and before.values[name] != values[name]]
        self._believe(seen, number, turned, "late" if _CONFIRMED_FOR_S < seen.time - heard < inf else None)

    def keep_only(self, seen: Seen, numbers: Collection[Value]) -> None:
        """This side no longer reports on other trains."""
        gone = [number for number in self._reported.get(seen.side, ()) if number not in numbers]
        self._forget(seen.side, gone, seen.time)

    def end(self, pair: Pair) -> None:
        for side in pair.sides:
            self._forget(side, list(self._reported.get(side, ())), min(side.link.heard, side.link.last))

    def _forget(self, side: Side, numbers: list[Value], time: float) -> None:
        for number in numbers:
            self._reported[side].remove(number)
            if (train := self._trains.get(number)) and train.sources.pop(side, None):
                train.heard = max(train.heard, time)

    def _ask_others(self, seen: Seen, numbers: Collection[Value], since: float) -> None:
        """A link has fallen silent. What others have gone on saying meanwhile is no longer in dispute."""
        for number in sorted(numbers, key=str):
            for side in self._trains[number].sources if number in self._trains else ():
                if self._heard(side, seen) > (since + seen.time) / 2:
                    self._believe(seen._replace(side=side), number, (), None, seen.time - since)

    def _follows_gap(self, seen: Seen) -> bool:
        return self._gap is not None and self._gap[::2] == (seen.side, seen.time)

    def _heard(self, side: Side, seen: Seen) -> float:
        """When a side last had a valid packet, other than the one that is being read."""
        if self._gap and side is seen.side and self._follows_gap(seen):
            return self._gap[1]
        return min(side.link.heard, side.link.last)

    def _believe(
        self, seen: Seen, number: Value, turned: Collection[str], remark: str | None, within: float = _CONFIRMED_FOR_S
    ) -> None:
        """A value counts if it has just turned on its link, or if no other link still says what was believed."""
        train = self._trains[number]
        values, speed = train.sources[seen.side]
        others = [
            told.values
            for side, told in train.sources.items()
            if side is not seen.side and seen.time - self._heard(side, seen) < within
        ]
        for name, value in values.items():
            disputed = name in train.current and any(other.get(name) == train.current[name] for other in others)
            if value not in (_DEFAULT, None) and (name in turned or not disputed):
                train.current[name] = value
        changes = self._engine.differences(seen.time, "train", (("train", number),), train.current.items(), seen.place)
        for change in changes:
            change.details = {"speed": speed, "remark": remark}
        self._engine.add(changes)
