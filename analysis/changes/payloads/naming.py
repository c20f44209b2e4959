"""Bits of a payload by name: by their place, or by the fields of a layout."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from railgram.analysis.changes.model import Value
from railgram.analysis.changes.payloads.samples import as_bits, each_bit
from railgram.schema import Message, Schema
from railgram.schema.bit_names import BitChange, BitName, bit_changes, changed_stretches
from railgram.schema.steps import Checksum, Number, Opaque
from railgram.schema.wording import Span, bytes_text

_MOST_NAMES = 8


class Told(NamedTuple):
    """A change, but for its time and its link."""

    data_class: str
    item: str
    field: str
    old: Value
    new: Value
    bits: tuple[BitChange, ...] = ()


class Subject(NamedTuple):
    """What some payloads are called, and the layout that reads them, if any."""

    data_class: str
    item: str
    field: str
    layout: Schema[Message] | None = None
    layout_class: str = ""
    is_number: bool = False
    """The bytes are those of one number, the highest first."""

    def changes(self, before: bytes, after: bytes, bits: int) -> Iterator[Told]:
        """Those of these bits, between two payloads of one size."""
        if self.is_number:
            yield Told(self.data_class, self.item, self.field, int.from_bytes(before), int.from_bytes(after))
            return
        olds = self._spans(before)
        for path, span in self._spans(after).items():
            if (own := bits & _bits_of(span)) and (old := olds.get(path)) and old.value != span.value:
                bits &= ~own
                if isinstance(span.value, bytes) and (old.start, old.end) == (span.start, span.end):
                    where = self.layout_class, path.rpartition(".")[0], span.step.name
                    yield from _byte_changes(*where, old.value, span.value, own >> span.start // 8 * 8)
                elif not isinstance(span.step, Checksum):
                    yield self._field_change(span, old.value, span.value)
        yield from _byte_changes(self.data_class, self.item, self.field, before, after, bits)

    def turn(self, before: bytes, after: bytes, former: Subject, set_aside: int) -> Iterator[Told]:
        """To a payload of another size or layout. `set_aside` are bits of the one before."""
        yield Told(self.data_class, self.item, self.field, former.describe(before), self.describe(after))
        if self.layout and former == self:
            olds, news = self._spans(before), self._spans(after)
            for path, span in (olds | news).items():
                old, new = (each[path].value if path in each else None for each in (olds, news))
                is_busy = isinstance(old, int) and _bits_of(olds[path]) & set_aside
                if old != new and not (is_busy or isinstance(span.step, Checksum)):
                    yield self._field_change(span, old, new)

    def describe(self, data: bytes) -> str:
        return f"{bytes_text(len(data)).en} {self.layout_class}".strip()

    def names(self, data: bytes, bits: int) -> str:
        if self.is_number:
            return f"{self.field} & 0x{bits.to_bytes(len(data), 'little').hex().upper()}"
        names: list[str] = []
        for path, span in self._spans(data).items():
            if own := bits & _bits_of(span):
                bits &= ~own
                names += _bit_names(path, own >> span.start // 8 * 8) if isinstance(span.value, bytes) else [path]
        names += _bit_names(self.field, bits)
        return ", ".join(names[:_MOST_NAMES]) + (f", ... ({len(names)})" if len(names) > _MOST_NAMES else "")

    def _spans(self, data: bytes) -> dict[str, Span]:
        spans = self.layout.explain(data).spans if self.layout else ()
        return {span.path: span for span in spans if isinstance(span.step, Number | Opaque) and span.value is not None}

    def _field_change(self, span: Span, old: int | bytes | None, new: int | bytes | None) -> Told:
        item = span.path if span.path.endswith("]") else span.path.rpartition(".")[0]
        values = (each.hex() if isinstance(each, bytes) else each for each in (old, new))
        return Told(self.layout_class, item, span.step.name, next(values), next(values))


def _bits_of(span: Span) -> int:
    size = (span.end + 7) // 8
    return as_bits(((1 << span.end - span.start) - 1 << 8 * size - span.end).to_bytes(size))


def _byte_changes(data_class: str, item: str, field: str, before: bytes, after: bytes, bits: int) -> Iterator[Told]:
    for stretch in changed_stretches("", bit_changes(before, after, bits)):
        old, new = (data[stretch.name.first : stretch.name.last + 1].hex() for data in (before, after))
        yield Told(data_class, f"{item} {stretch.name}".strip(), field, old, new, stretch.bits)


def _bit_names(field: str, bits: int) -> Iterator[str]:
    """Whole bytes in a row get one name, and so do bits in a row."""
    values = bits.to_bytes((bits.bit_length() + 7) // 8, "little")
    for is_whole, stretch in groupby(range(len(values)), lambda byte: values[byte] == 0xFF):
        places = list(stretch)
        if is_whole:
            yield str(BitName(field, places[0], places[-1]))
            continue
        for byte in places:
            for _, adjacent in groupby(enumerate(each_bit(values[byte])), lambda pair: pair[1] - pair[0]):
                low, *higher = (bit for _, bit in adjacent)
                yield str(BitName(field, byte, byte, low)) + (f"-{higher[-1]}" if higher else "")
