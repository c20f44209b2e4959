"""The positions in a batch, as columns, for what must look at every one of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from railgram.captures.batch import Batch
from railgram.captures.records import Record
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.schema import Message
from railgram.schema.readers.columns import Slices, decode_columns
from railgram.support.kernels import Ints


class Found(NamedTuple):
    """The messages of one class."""

    rows: Ints
    """Of the batch, in rising order."""
    values: Ints
    """A row for each of the fields asked for."""


def fields_of(batch: Batch, kind: type[Message], names: Sequence[str]) -> Found:
    """From the GAL packets that have no error. A field that the class lacks is 0."""
    kept = [
        [row, *(getattr(message, name, 0) for name in names)]
        for row, record in batch.kept.items()
        if not record.has_error
        for _, message in _messages(record, kind)
    ]
    parts, forms = [np.array(kept, np.int64).reshape(-1, len(names) + 1).T], defaultdict(list)
    for number, form in batch.forms.items():
        for place in () if form.has_error else {place for place, _ in _messages(form.example, kind)}:
            forms[place, form.layers[place].schema].append(number)
    for (place, schema), numbers in forms.items():
        rows = batch.rows_of(numbers)
        packets = Slices(batch.data, batch.spans[rows, place, 0], batch.spans[rows, place, 1])
        for block in decode_columns(schema, packets, names, known_whole=True).blocks:
            if block.message_type is kind:
                columns = (np.asarray(block.values.get(name, np.zeros(len(block), np.int64))) for name in names)
                parts.append(np.stack([rows[block.row], *columns]))
    found = np.concatenate(parts, axis=1)
    found = found[:, np.argsort(found[0], kind="stable")]
    return Found(found[0], found[1:])


def _messages(record: Record, kind: type[Message]) -> Iterator[tuple[int, Message]]:
    for place, layer in enumerate(record.layers):
        if layer.handler is GAL_CODEC and layer.valid:
            yield from ((place, message) for message in layer.message.messages if type(message) is kind)


class BySection:
    """A number for each section, looked up for many sections at once."""

    def __init__(self, numbers: dict[int, int], missing: int) -> None:
        self._ids = np.array(sorted(numbers), np.int64)
        self._numbers = np.array([*map(numbers.__getitem__, self._ids.tolist()), missing], np.int64)
        self._found = np.append(self._ids, -1)

    def __getitem__(self, sections: Ints) -> Ints:
        places = np.searchsorted(self._ids, sections)
        numbers: Ints = self._numbers[np.where(self._found[places] == sections, places, -1)]
        return numbers
