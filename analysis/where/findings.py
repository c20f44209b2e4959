"""Conditions on findings. Some are in a frame itself; others, such as a repetition, show only on its link."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from hashlib import sha256

import numpy as np

from railgram.analysis.rules.catalogue import RULES, THREATS
from railgram.analysis.where.comparisons import Anything, Comparison, Mask
from railgram.analysis.where.conditions import About, OfForm, Outcomes, Rows, any_accepted
from railgram.captures.batch import Batch
from railgram.captures.records import Record
from railgram.support.kernels import Ints

CHECK_CODES = frozenset(code.partition("/")[0] for code in RULES) | THREATS.keys()
Kind = tuple[str, str | None]
"""A finding's code and its threat."""


class Places:
    """The frames at which findings show, by kind and by file."""

    def __init__(self) -> None:
        self._frames: dict[tuple[Kind, str | None], array[int]] = defaultdict(partial(array, "q"))

    def add(self, kind: Kind, file: str | None, frame: int) -> None:
        self._frames[kind, file].append(frame)

    def frames(self, comparison: Comparison, file: str | None) -> Ints:
        """Sorted."""
        fitting = (each for (kind, of), each in self._frames.items() if of == file and any_accepted(comparison, kind))
        return np.unique(np.concatenate([np.zeros(0, np.int64), *fitting]))

    def digest(self) -> str:
        return sha256(repr(list(self._frames.items())).encode()).hexdigest()


class Severe(OfForm):
    is_about_frames = False

    def __init__(self, comparison: Comparison) -> None:
        super().__init__(lambda record: [finding.severity for finding in record.findings], comparison)

    def outcomes(self, about: About) -> Outcomes:
        return {any_accepted(self.comparison, [about.severity])}


class Found(OfForm):
    """Some finding at the frame has a code or a threat that is accepted."""

    def __init__(self, places: Places, comparison: Comparison) -> None:
        super().__init__(lambda record: [finding.code for finding in record.findings], comparison)
        self.needs_check = not isinstance(comparison, Anything) and self.accepts(CHECK_CODES)
        self._places, self._known = places, dict[str | None, Ints]()

    def accepts(self, names: Iterable[str | None]) -> bool:
        return any_accepted(self.comparison, names)

    def holds(self, record: Record) -> bool:
        return super().holds(record) or bool(self._is_placed(record.file, np.array([record.frame]))[0])

    def holds_for(self, batch: Batch, rows: Rows) -> Mask:
        passed, files = super().holds_for(batch, rows), batch.rows.column("file")[rows]
        for file in np.unique(files).tolist() if self.needs_check else ():
            own = files == file
            passed[own] |= self._is_placed(batch.files[file], batch.rows.column("frame")[rows[own]])
        return passed

    def outcomes(self, about: About) -> Outcomes:
        return {self.accepts(about.kind)} if about.kind else super().outcomes(about)

    def _is_placed(self, file: str | None, frames: Ints) -> Mask:
        if file not in self._known:
            self._known[file] = self._places.frames(self.comparison, file)
        placed = self._known[file]
        return np.searchsorted(placed, frames) < np.searchsorted(placed, frames, "right")
