"""The same columns from messages that another reader decoded, perhaps only in part."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from railgram.schema.layout import Layouts
from railgram.schema.message import Message
from railgram.schema.readers.columns.blocks import Block, Column, Path, number_type, spread
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.steps import Field, Nested, Number, Repeat, Reserved

_Place = tuple[int, ...]
"""A row, and the index in each list."""


class MessageColumns:
    """Collects messages of one schema. Add them in row order. Of reserved fields, only `names` get a column."""

    def __init__(self, layouts: Layouts, names: Collection[str] = ()) -> None:
        self._layouts, self._names = layouts, names
        self._messages: list[tuple[_Place, Message]] = []

    def add(self, row: int, message: Message) -> None:
        """Take the message of one input row."""
        self._messages.append(((row,), message))

    def blocks(self) -> list[Block]:
        """The columns of all that was added: a block for each class at each place in the layout."""
        found: list[Block] = []
        self._by_class(self._messages, (), found)
        return found

    def _by_class(self, records: Sequence[tuple[_Place, Message]], path: Path, found: list[Block]) -> None:
        classes: dict[type[Message], list[tuple[_Place, Message]]] = defaultdict(list)
        for record in records:
            classes[type(record[1])].append(record)
        for message_type, alike in classes.items():
            places, messages = zip(*alike, strict=True)
            found.append(block := _block(message_type, path, places))
            self._fields(block, message_type, "", places, messages, found)

    def _fields(
        self,
        block: Block,
        message_type: type[Message],
        prefix: str,
        places: Sequence[_Place],
        messages: Sequence[Message | None],
        found: list[Block],
    ) -> None:
        assert block.message_type is not None
        for name, step in self._layouts.layout(message_type).fields.items():
            if isinstance(step, Reserved) and name not in self._names:
                continue
            values = [getattr(message, name, None) for message in messages]
            if not isinstance(step, Nested | Repeat):
                _set_column(block, prefix + name, step, values)
            elif isinstance(step, Nested) and not self._layouts.layout(step.item).abstract:
                self._fields(block, step.item, f"{prefix}{name}.", places, values, found)
            else:
                lists = values if isinstance(step, Repeat) else [value and [value] for value in values]
                path = (*block.path, (block.message_type, prefix + name))
                items = [
                    ((*place, index), item)
                    for place, each in zip(places, lists, strict=True)
                    for index, item in enumerate(each or ())
                ]
                if not isinstance(step.item, Number):
                    self._by_class(items, path, found)
                elif items:
                    found.append(_block(None, path, [place for place, _ in items]))
                    _set_column(found[-1], name, step.item, [item for _, item in items])


def _block(message_type: type[Message] | None, path: Path, places: Sequence[_Place]) -> Block:
    row, *indexes = np.array(places, np.int64).T.copy()
    return Block(message_type, path, row, tuple(index.astype(np.int32) for index in indexes))


def _set_column(block: Block, name: str, step: Field, values: list[Any]) -> None:
    given = [value for value in values if value is not None]
    column: Column
    if not isinstance(step, Number):
        column = Slices.of(given)
    elif step.bits > 64:
        column = Slices.of([value.to_bytes((step.bits + 7) // 8, signed=step.signed) for value in given])
    else:
        column = np.array(given, number_type(step))
    if len(given) < len(values):
        block.present[name] = np.array([value is not None for value in values])
        column = spread(column, block.present[name], len(values))
    block.values[name] = column
