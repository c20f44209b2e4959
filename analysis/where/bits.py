"""Conditions on the bytes and bits of a payload, such as `payload[3].7 = 1`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from railgram.analysis.where.comparisons import Comparison, Mask
from railgram.analysis.where.conditions import any_accepted
from railgram.analysis.where.contents import FieldValue, Part
from railgram.captures.records import Record
from railgram.captures.registry import families
from railgram.schema.bit_names import PAYLOAD, BitName
from railgram.schema.readers.columns import Slices
from railgram.schema.readers.columns.blocks import Column
from railgram.schema.steps import Field


def fields_meant(name: BitName) -> list[tuple[str, str]]:
    """Each with its codec, if it must be in that one."""
    if name.field == PAYLOAD:
        return [(family.name, family.payload) for family in families() if family.payload]
    codec, _, field = name.field.rpartition(".")
    return [(codec, field)]


class BitValue(FieldValue):
    def __init__(self, codec: str, field: str, bits: BitName, comparison: Comparison) -> None:
        super().__init__(codec, field, comparison)
        self._bits, self._test = bits, comparison

    def holds(self, record: Record) -> bool:
        return any_accepted(self._test, self._numbers(record))

    def _numbers(self, record: Record) -> Iterator[int | None]:
        return (self._bits.read(value) for value in self.values(record) if isinstance(value, bytes))

    def _is_wanted(self, part: Part) -> bool:
        return False

    def _accepts(self, step: Field, column: Column) -> Mask:
        if not isinstance(column, Slices):
            return np.zeros(len(column), bool)
        distinct, which = column.distinct()
        return np.array([any_accepted(self._test, [self._bits.read(data)]) for data in distinct], bool)[which]
