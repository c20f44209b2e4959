"""The line of one sender's values: in its unit, broken where there was silence, and of bounded size."""

from __future__ import annotations

from collections import Counter
from math import inf
from typing import NamedTuple

import numpy as np

from railgram.analysis.plot.names import FieldName, Leaf
from railgram.schema.readers.columns.blocks import Array
from railgram.schema.steps import Number
from railgram.support.findings import Text
from railgram.support.thinning import Floats, ThinLine

_USUAL_UNITS = {"cm/s": ("km/h", 0.036), "cm": ("m", 0.01)}
_SILENT_CYCLES, _LEAST_SILENCE_S = 4.5, 1.0
_GAPS_REMEMBERED = 32
_MOST_PASSES = 8
_INSTANT_S = 1e-6
INVALID = -(2.0**70)
"""Stands for every illegal value of a state."""


class Scale(NamedTuple):
    """How raw values are shown. Those of equal scales can share a line."""

    unit: str = ""
    factor: float = 1
    is_discrete: bool = True
    """A value holds until the next, and nothing lies between two."""
    is_state: bool = False
    """All its legal values have names."""
    labels: tuple[tuple[int, Text], ...] = ()
    kind: str = ""
    digits: int = 0
    is_bit: bool = False

    @classmethod
    def of(cls, name: FieldName, leaf: Leaf) -> Scale:
        if name.bit is not None:
            return cls(is_bit=True)
        if (step := leaf.number) is None:
            return cls(digits=name.bit_name.place.bits // 4 if name.bit_name else 0)
        is_discrete = step.codes or step.names or step.hex or step.kind or step.flags or step.bits == 1
        if step.unit or step.floating or step.scale != 1 or not is_discrete:
            unit, factor = _USUAL_UNITS.get(step.unit, (step.unit, 1))
            return cls(unit, step.scale * factor, is_discrete=False)
        allowed, digits = step.allowed, (step.bits + 3) // 4 * (step.hex or step.flags)
        is_state = allowed and allowed.size <= len(step.labels) and all(v in step.labels for v in allowed.values())
        labels, is_bit = tuple(step.labels.items()), step.limits == (0, 1) and not allowed
        return cls("", 1, True, bool(step.codes or is_state), labels, step.kind, digits, is_bit)

    def shown(self, raw: Array, step: Number | None, blanks: Counter[str]) -> Floats:
        """NaN for a default or an illegal value, which is counted in `blanks`. A state keeps its default's name."""
        if step is None:
            return raw.astype(np.float64)
        with np.errstate(invalid="ignore"):
            values = (raw.astype(np.uint32).view(np.float32) if step.floating else raw).astype(np.float64) * self.factor
        legal = np.isfinite(values)
        if step.allowed:
            legal &= np.logical_or.reduce([(first <= raw) & (raw <= last) for first, last in step.allowed.spans])
        if self.is_state:
            return np.where(legal, values, INVALID)
        special = [step.unset] if self.is_discrete else [*step.labels]
        default = np.isin(raw, [value for value in special if value is not None])
        blanks.update(default=int(default.sum()), invalid=int((~legal & ~default).sum()))
        return np.where(legal & ~default, values, np.nan)


class Line:
    """Where the capture's clock runs back, it starts another pass over the same times."""

    def __init__(self, is_state: bool) -> None:
        self.passes = [ThinLine(states=is_state)]
        self.interval = 0.0
        """The usual time between two of its latest values."""
        self._last, self._gaps = -inf, np.empty(0)

    def add(self, times: Floats, values: Floats, timeout: float, columns: int) -> None:
        """In capture order. Beyond `timeout` a gap is a silence, however slow the sender's rhythm is."""
        backward = np.flatnonzero(np.diff(times, prepend=self._last) < -_LEAST_SILENCE_S)
        backward = backward[: _MOST_PASSES - len(self.passes)].tolist()
        for place, (start, stop) in enumerate(zip([0, *backward], [*backward, len(times)], strict=True)):
            if place:
                self.passes.append(ThinLine(states=self.passes[0].states))
                self._last = -inf
            if start < stop:
                order = start + np.argsort(times[start:stop], kind="stable")
                self.passes[-1].columns = columns
                self.passes[-1].add(*_corners(*self._broken(times[order], values[order], timeout)))

    def _broken(self, times: Floats, values: Floats, timeout: float) -> tuple[Floats, Floats]:
        gaps = np.diff(times, prepend=self._last if self._last > -inf else times[0])
        known = np.append(self._gaps, gaps[gaps > 0])
        self.interval = np.partition(known, middle := (len(known) - 1) // 2).item(middle) if len(known) else 0.0
        silent = np.flatnonzero(gaps > min(max(_SILENT_CYCLES * self.interval, _LEAST_SILENCE_S), timeout))
        ends = np.append(self._last, times)[silent] + _INSTANT_S
        self._last, self._gaps = times[-1], known[-_GAPS_REMEMBERED:]
        return np.insert(times, silent, ends), np.insert(values, silent, np.nan)


def _corners(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Without the points inside a level stretch."""
    level = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
    keep = ~(np.append(False, level) & np.append(level, False))
    return times[keep], values[keep]
