"""Choosing frames with conditions such as `speed > 500 and device = "train 12"`. See docs/reference/choosing.md."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from hashlib import sha256

import numpy as np

from railgram.analysis.where.conditions import AllOf, Condition, FrameNumber, Rows, Time
from railgram.analysis.where.findings import Found, Places
from railgram.analysis.where.parser import Parser, Vocabulary
from railgram.analysis.where.slips import Part, Slips
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import Entry, FrameRow
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.support.findings import Text
from railgram.support.kernel_tables import Table
from railgram.support.local_time import choose_zone, chosen_zone, zone_label


class Filter:
    """Call it on a record, or ask it for the rows of a batch. The answers are the same."""

    def __init__(self, conditions: Iterable[str], site: Site, places: Places | None = None) -> None:
        self.conditions, self._site = tuple(conditions), site
        self.places = places or Places()
        """Of the findings that only `check` can make. `check.locating` fills it."""

    @cached_property
    def _parsed(self) -> tuple[Condition, list[Part]]:
        vocabulary = Vocabulary()
        parsers = [Parser(text, self._site, vocabulary, self.places) for text in self.conditions]
        return AllOf([parser.parse() for parser in parsers]), [part for parser in parsers for part in parser.parts]

    @property
    def condition(self) -> Condition:
        return self._parsed[0]

    def slips(self) -> Slips:
        """For one pass over the input."""
        return Slips(self._parsed[1])

    def __call__(self, record: Record) -> bool:
        return self.condition.holds(record)

    def __str__(self) -> str:
        return " and ".join(f"({text})" if len(self.conditions) > 1 else text for text in self.conditions)

    def __reduce__(self) -> tuple[object, ...]:
        return _in_worker, (self.conditions, self._site, self.places, chosen_zone())

    def rows(self, batch: Batch) -> Rows:
        """Those that pass, in rising order."""
        return np.flatnonzero(self.condition.passing(batch))

    @property
    def needs_no_content(self) -> bool:
        """It asks only for times and frame numbers, which a frame has even if it cannot be decoded."""
        return all(isinstance(leaf, Time | FrameNumber) for leaf in self.condition.leaves())

    def captured(self, frames: Table[FrameRow]) -> Rows:
        """Those that pass a filter which `needs_no_content`."""
        rows = Table(Entry, len(frames))
        rows.column("frame")[:], rows.column("time")[:] = frames.column("number"), frames.column("time")
        return self.rows(replace(Batch.of([]), rows=rows))

    @property
    def note(self) -> Text:
        """What every filtered output says."""
        return Text("filtered by --where: {where}", "已按 --where 筛选：{where}").filled(where=self)

    @property
    def sought(self) -> list[Found]:
        """Its conditions on findings that no single frame shows."""
        return [leaf for leaf in self.condition.leaves() if isinstance(leaf, Found) and leaf.needs_check]

    @property
    def identity(self) -> str:
        """The same only for a filter that chooses the same frames."""
        zone = chosen_zone() or (zone_label(0), zone_label(_HALF_A_YEAR_S))
        return sha256(repr((self.conditions, zone, self.places.digest())).encode()).hexdigest()


_HALF_A_YEAR_S = 183 * 86400


def _in_worker(conditions: Iterable[str], site: Site, places: Places, zone: str | None) -> Filter:
    choose_zone(zone)
    return Filter(conditions, site, places)


def record_filter(conditions: str | Iterable[str], site: Site) -> Filter:
    """A test that all the conditions hold. One that cannot be read is refused at once."""
    made = Filter([conditions] if isinstance(conditions, str) else conditions, site)
    assert made.condition
    return made


def device_conditions(devices: Iterable[str]) -> list[str]:
    """What `--device` is short for."""
    quoted = [f"'{device}'" if '"' in device else f'"{device}"' for device in devices]
    return [f"device = {', '.join(quoted)}"] if quoted else []
