"""Hashes of chosen fields, to tell without decoding which messages say something new."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from railgram.schema.message import Message
from railgram.schema.readers.columns.assembler import as_signed
from railgram.schema.readers.columns.marks import Mark, Passed
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.readers.columns.trails import NO_ENTRY, Trail, Walker
from railgram.schema.readers.source import fixed_bits
from railgram.schema.schema import Schema
from railgram.support.kernel_bytes import big
from railgram.support.kernel_tables import Table, hash_bytes
from railgram.support.kernels import Bytes, Ints, Row, kernel, mix, row

M = TypeVar("M", bound=Message)
Chooser = Callable[[type[Message], str], bool]
"""Asked with a record's own class and the name of one of its fields."""

NOTHING_WATCHED = 0
NOT_READ = -1
_WORDS, _BYTES, _IS_EMPTY, _MESSAGE_START, _MESSAGE_END = range(5)


@row
class MessageDigest(Row):
    """A record that lies directly in the root and whose class was chosen among variants."""

    input: int
    kind: int
    """Its class, as an index into `Digester.kinds`."""
    start: int
    end: int
    digest: int


class Digests(NamedTuple):
    inputs: Ints
    """For each input: `NOT_READ`, `NOTHING_WATCHED`, or a hash of all that is watched in it, messages included."""
    messages: Table[MessageDigest]
    """In wire order. Empty unless they were asked for."""


@row
class _Recipe(Row):
    """What to hash at one mark."""

    action: int
    first: int
    stop: int
    """The words, for `_WORDS`. At the end of a message, `first` is its kind."""
    bits: int


@row
class _Word(Row):
    offset: int
    mask: int
    only_zero: int


class Digester:
    """Equal digests mean equal watched values. The inputs must be known to be whole. One for each thread.

    A nested record or list that is `watched` is watched with all that it holds; the fields of one that is not are asked
    for one by one. Of a number that is `zero_watched` only its being zero counts, and of bytes their being empty.
    """

    def __init__(
        self,
        schema: Schema[M],
        watched: Chooser,
        zero_watched: Chooser = lambda kind, name: False,
        *,
        by_message: bool = False,
    ) -> None:
        self.kinds: list[type[Message]] = []
        self._layouts, self._by_message = schema.layouts, by_message
        self._watched, self._zero_watched = watched, zero_watched
        self._recipes: list[_Recipe] = []
        self._words: list[_Word] = []
        self._recipes_before: list[int] = []
        self._walker = Walker()
        self._entry = self._walker.programs.trail_entry(schema, self._marker) or NO_ENTRY
        self._tables = Table.of(_Recipe, self._recipes), Table.of(_Word, self._words)

    def digests(self, inputs: Slices) -> Digests:
        digests, found = np.empty(len(inputs), np.int64), []
        for trail in self._walker.trails(np.full(len(inputs), self._entry), inputs):
            messages = Table(MessageDigest, int(trail.bounds[trail.stop]) // 2 * self._by_message)
            found.append(messages.take(slice(_digest(trail, *self._tables, inputs.data, digests, messages))))
        return Digests(digests, Table(MessageDigest).joined(*found))

    def _marker(self, mark: Mark) -> int | None:
        recipe = self._bound(mark) if mark.passed in (Passed.RECORD_START, Passed.RECORD_END) else self._values(mark)
        if recipe is None:
            return None
        self._recipes.append(recipe)
        return len(self._recipes) - 1

    def _in_watched(self, mark: Mark) -> bool:
        return any(self._watched(kind, step.name) for kind, step in mark.path)

    def _bound(self, mark: Mark) -> _Recipe | None:
        """The end of a record that holds something watched is hashed, so that no value can pass for its neighbour's."""
        assert mark.message_type is not None
        declared = mark.path[0].step.item if len(mark.path) == 1 else None
        message = self._by_message and isinstance(declared, type) and self._layouts.layout(declared).abstract
        if mark.passed is Passed.RECORD_START:
            self._recipes_before.append(len(self._recipes) + message)
            return _Recipe(_MESSAGE_START) if message else None
        holds_any = len(self._recipes) > self._recipes_before.pop() or self._in_watched(mark)
        if not message:
            return _Recipe(_WORDS) if holds_any and mark.path else None
        if mark.message_type not in self.kinds:
            self.kinds.append(mark.message_type)
        return _Recipe(_MESSAGE_END, self.kinds.index(mark.message_type), bits=holds_any)

    def _values(self, mark: Mark) -> _Recipe | None:
        kind, everything = mark.message_type or mark.path[-1].message_type, self._in_watched(mark)
        watched = [(step, at) for step, at in mark.fields if everything or self._watched(kind, step.name)]
        zeros = [each for each in mark.fields if each not in watched and self._zero_watched(kind, each[0].name)]
        if not watched and not zeros:
            return None
        if mark.passed is Passed.BYTES and zeros:
            return _Recipe(_IS_EMPTY)
        if len(watched) == len(mark.fields) or mark.bits % 8:
            return _Recipe(_BYTES, bits=mark.bits)
        first, size = len(self._words), mark.bits + 64
        for fields, only_zero in [(watched, False), *(([each], True) for each in zeros)]:
            widths = [(fixed_bits(step) or 0, at) for step, at in fields]
            left = sum((1 << bits) - 1 << size - at - bits for bits, at in widths)
            while left:
                offset = (size - left.bit_length()) // 8
                below = size - 8 * offset - 64
                self._words.append(_Word(offset, as_signed(left >> below), only_zero))
                left &= (1 << below) - 1
        return _Recipe(_WORDS, first, len(self._words), mark.bits)


@kernel
def _digest(
    trail: Trail,
    recipes: Table[_Recipe],
    words: Table[_Word],
    data: Bytes,
    inputs: Ints,
    messages: Table[MessageDigest],
) -> int:
    """Returns the number of messages."""
    count = 0
    for number in range(trail.first, trail.stop):
        state = around = NOTHING_WATCHED
        for place in range(trail.bounds[number], trail.bounds[number + 1]):
            visit = trail.visits[place]
            recipe = recipes[visit.mark]
            if recipe.action == _MESSAGE_START:
                messages[count].start, around, state = visit.at, state, NOTHING_WATCHED
            elif recipe.action == _MESSAGE_END:
                message = messages[count]
                message.input, message.kind, message.end = number, recipe.first, visit.at
                message.digest = mix(state, visit.mark) if recipe.bits else NOTHING_WATCHED
                state = mix(around, message.digest) if recipe.bits else around
                count += 1
            elif recipe.action == _IS_EMPTY:
                state = mix(state, 2 * visit.mark + (visit.amount == 0))
            else:
                state = mix(state, visit.mark << 32 | visit.amount)
                if recipe.action == _BYTES:
                    state = hash_bytes(state, data, visit.at, visit.at + (visit.amount * recipe.bits + 7) // 8)
                for which in range(recipe.first, recipe.stop):
                    word = words[which]
                    for item in range(visit.amount):
                        value = big(data, visit.at + item * (recipe.bits >> 3) + word.offset, 8) & word.mask
                        state = mix(state, 1 if word.only_zero and value else value)
        inputs[number] = state if trail.whole[number] else NOT_READ
    return count
