"""Hashes of chosen fields, to tell without decoding which messages say something new."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from railgram.schema.message import Message
from railgram.schema.readers.columns.assembler import as_signed
from railgram.schema.readers.columns.marks import Holder, Mark, Passed
from railgram.schema.readers.columns.slices import Slices
from railgram.schema.readers.columns.trails import NO_ENTRY, Trail, Walker
from railgram.schema.readers.source import fixed_bits
from railgram.schema.schema import Schema
from railgram.schema.steps import Derived, Field, Repeat, Reserved
from railgram.support.kernel_bytes import big, mix
from railgram.support.kernel_tables import Table, hash_bytes
from railgram.support.kernels import Bytes, Ints, Row, kernel, row

M = TypeVar("M", bound=Message)
Chooser = Callable[[type[Message], str], bool]
"""Asked with a record's own class and the name of one of its fields."""

NOTHING_WATCHED = 0
NOT_READ = -1
_WORDS, _BYTES, _IS_EMPTY, _LIST_START, _LIST_END, _MESSAGE_START, _MESSAGE_END = range(7)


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
        self._all_watched: dict[tuple[type[Message], Field], bool] = {}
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
        if (recipe := self._recipe(mark)) is None:
            return None
        self._recipes.append(recipe)
        return len(self._recipes) - 1

    def _recipe(self, mark: Mark) -> _Recipe | None:
        """A list in which everything is watched is hashed as its bytes, with no marks inside it."""
        lists = [depth for depth in range(1, len(mark.path) + 1) if self._is_watched_list(mark.path[:depth])]
        if lists:
            ends = {Passed.LIST_START: _LIST_START, Passed.LIST_END: _LIST_END}
            return _Recipe(ends[mark.passed]) if lists[0] == len(mark.path) and mark.passed in ends else None
        return self._bound(mark) if mark.passed in (Passed.RECORD_START, Passed.RECORD_END) else self._values(mark)

    def _is_watched_list(self, path: tuple[Holder, ...]) -> bool:
        if not isinstance(path[-1].step, Repeat) or self._holds_messages(path):
            return False
        return self._in_watched(path) or self._is_all_watched(*path[-1])

    def _is_all_watched(self, kind: type[Message], step: Field) -> bool:
        """Reserved fields hardly ever change, and counts and lengths only with what they count."""
        if (kind, step) not in self._all_watched:
            self._all_watched[kind, step] = watched = self._watched(kind, step.name)
            if not watched and step.record_type:
                layouts = map(self._layouts.layout, self._layouts.concrete(step.record_type))
                inside = [(layout.message_type, each) for layout in layouts for each in layout.fields.values()]
                values = [each for each in inside if not isinstance(each[1], Reserved | Derived)]
                self._all_watched[kind, step] = bool(values) and all(self._is_all_watched(*each) for each in values)
        return self._all_watched[kind, step]

    def _holds_messages(self, path: tuple[Holder, ...]) -> bool:
        declared = path[0].step.item if self._by_message and len(path) == 1 else None
        return isinstance(declared, type) and self._layouts.layout(declared).abstract

    def _in_watched(self, path: tuple[Holder, ...]) -> bool:
        return any(self._watched(kind, step.name) for kind, step in path)

    def _bound(self, mark: Mark) -> _Recipe | None:
        """The end of a record that holds something watched is hashed, so that no value can pass for its neighbour's."""
        assert mark.message_type is not None
        message = self._holds_messages(mark.path)
        if mark.passed is Passed.RECORD_START:
            self._recipes_before.append(len(self._recipes) + message)
            return _Recipe(_MESSAGE_START) if message else None
        holds_any = len(self._recipes) > self._recipes_before.pop() or self._in_watched(mark.path)
        if not message:
            return _Recipe(_WORDS) if holds_any and mark.path else None
        if mark.message_type not in self.kinds:
            self.kinds.append(mark.message_type)
        return _Recipe(_MESSAGE_END, self.kinds.index(mark.message_type), bits=holds_any)

    def _values(self, mark: Mark) -> _Recipe | None:
        kind, everything = mark.message_type or mark.path[-1].message_type, self._in_watched(mark.path)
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
    count = list_start = 0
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
            elif recipe.action == _LIST_START:
                list_start = visit.at
            elif recipe.action == _LIST_END:
                state = hash_bytes(mix(state, visit.mark << 32 | visit.amount), data, list_start, visit.at)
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
