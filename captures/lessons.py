"""Teaching the layers kernel what the readers have just done with a frame, so that it can do so with frames like it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple, cast

from railgram.captures.batch import Form, LayerForm
from railgram.captures.kernels import layers as kernels
from railgram.captures.kernels.layers import HabitRow, Lack, Learnt, MarkRow, StepRow, Walked
from railgram.captures.kernels.rows import MAX_LAYERS, Entry
from railgram.captures.layering import Layering
from railgram.captures.layouts.carriers import carriers_of
from railgram.captures.layouts.codec import OwnCodec
from railgram.captures.registry import carried_by
from railgram.captures.slow_lane import Example
from railgram.schema import Layer, Message
from railgram.schema.codec import SchemaCodec
from railgram.schema.expressions import field_names
from railgram.schema.family import Family, Habit, Verifier
from railgram.schema.readers.columns.program import Programs
from railgram.schema.readers.columns.walk import Outcome
from railgram.schema.schema import walk
from railgram.support.kernel_tables import ABSENT, Index, Table
from railgram.support.kernels import Bytes, Ints

MAX_LESSONS, MAX_FORMS = 200_000, 4096
_LONGEST_MARK_BYTES = 7


class Work(NamedTuple):
    """The rows that the kernel is reading, and where it writes."""

    entries: Table[Entry]
    data: Bytes
    spans: Ints
    verifiers: Ints


class Carrying(NamedTuple):
    """What the frames of one family may hold, under the layouts that are in force."""

    candidates: list[Family]
    """Without users' layouts."""
    layouts: list[OwnCodec]
    fields: frozenset[str]
    telling: frozenset[str]
    carriers: tuple[type[Message], ...]
    """The messages in whose payload a layout may travel."""


@dataclass(frozen=True, slots=True)
class _LayerLesson:
    family: Family
    form: LayerForm
    habit: Habit
    prefix: int


class Lessons:
    def __init__(self, layering: Layering) -> None:
        self._layering, self._programs = layering, Programs()
        self._carrying: dict[Family, Carrying] = {}
        self._form_numbers = count()
        self._forget()

    def _forget(self) -> None:
        self._index, self._steps, self._habits, self._marks = Index(), Table(StepRow), Table(HabitRow), Table(MarkRow)
        self._walked, self._outcomes = Table(Walked, kernels.REMEMBERED_WALKS), Table(Outcome, 1)
        self._links, self._lacks = Index(), Table(Lack, 1)
        self._step_count = self._habit_count = 0
        self._layer_steps: dict[tuple[Family, int], int] = {}
        self._habit_rows: dict[tuple[Habit, int], int] = {}
        self._readings: dict[Hashable, int] = {}
        self.forms: dict[int, Form] = {}
        self.verifiers: list[tuple[int, Verifier]] = []
        """Each with the place of the layer that it checks."""
        self._verifier_numbers: dict[tuple[int, Verifier], int] = {}

    @property
    def is_full(self) -> bool:
        return len(self.forms) >= MAX_FORMS or len(self._index) + len(self._links) + self._habit_count >= MAX_LESSONS

    def make_room(self) -> None:
        """Call between batches."""
        if self.is_full:
            self._forget()

    def read(self, work: Work, first: int, stop: int) -> int:
        """Give rows their forms, and return the first that has none, or `stop`."""
        slots = self._index.slots, self._links.slots
        learnt = Learnt(*slots, self._steps, self._habits, self._marks, self._walked, self._outcomes, self._lacks)
        entries, data, spans, verifiers = work
        return kernels.read_layers(entries, first, stop, data, spans, verifiers, learnt, self._programs.tables)

    def teach(self, work: Work, place: int, examples: list[Example]) -> bool:
        """`examples` are what the slow lane made of this row. Returns whether the row now has a form."""
        entry, lack = work.entries[place], self._lacks[0]
        link = kernels.route_key(entry.route, entry.cut_as)
        if not examples:
            return False
        example = examples[-1]
        # The slow lane may now take the flow for another family, and must see it change back.
        if self._index.get(link) not in (ABSENT, self._layer_steps.get((example.nested[0], example.prefix))):
            self._index.set(link, ABSENT)
        if len(examples) > 1 or example.guessed or entry.missing or entry.remark or self.is_full:
            return False
        if not (lessons := self._lessons(example)):
            return False
        self._index.set(link, self._layer_step(lessons[0]))
        for depth, (lesson, layer) in enumerate(zip(lessons, example.record.layers, strict=True)):
            if (habit := self._habit_row(lesson, depth, example)) == ABSENT:
                return False
            step = self._layer_step(lesson)
            link = kernels.link_key(link, step, self._steps[step], cast("Bytes", layer.data), 0)
            self._links.set(link, habit)
        while self.read(work, place, place + 1) == place:
            if lack.depth == ABSENT or lack.depth > len(lessons):
                return False
            last = lack.depth == len(lessons)
            self._index.set(
                lack.key, self._final_step(lessons, example) if last else self._layer_step(lessons[lack.depth])
            )
        agrees = self.forms[entry.form].layers == tuple(lesson.form for lesson in lessons)
        for lesson in () if agrees else lessons:  # A reader has broken its promise, so it is asked every time.
            lesson.habit.end()
        return agrees

    def _lessons(self, example: Example) -> list[_LayerLesson] | None:
        """None unless every reader promises to do the same again."""
        layers, families = example.record.layers, list(example.nested)
        if len(layers) == len(families) + 1 and isinstance(layout := layers[-1].handler, OwnCodec):
            families.append(layout.family)
        if not len(layers) == len(families) <= MAX_LAYERS:
            return None
        lessons = []
        for depth, (layer, family) in enumerate(zip(layers, families, strict=True)):
            codec, inner = family.codec, families[depth + 1] if depth + 1 < len(families) else None
            if layer.handler is not codec or not isinstance(codec, SchemaCodec):
                return None
            habit = Habit() if depth == len(example.nested) else self._habit(family, layer, example)
            if habit is None or not self._is_plain_choice(family, layer, inner):
                return None
            notes = layer.notes and dict(layer.notes)
            form = LayerForm(family, codec, codec.schema(layer.options), layer.options, notes, tuple(layer.findings))
            lessons.append(_LayerLesson(family, form, habit, 0 if depth else example.prefix))
        return lessons

    def _habit(self, family: Family, layer: Layer, example: Example) -> Habit | None:
        return self._layering.reader(family.reader).habit(layer, example.origin)

    def _is_plain_choice(self, family: Family, layer: Layer, inner: Family | None) -> bool:
        """Whether signatures and telling fields alone have decided what comes after this layer."""
        carrying, payload = self._carried_by(family), layer.handler.payload(layer)
        if carrying.carriers:
            holders = [each for _, each in walk(layer.message) if any(getattr(each, f, None) for f in carrying.fields)]
            if len(holders) > 1 or sum(isinstance(each, carrying.carriers) for _, each in walk(layer.message)) > 1:
                return False
        signed = payload and next((each for each in carrying.candidates if each.is_signed(payload)), None)
        return bool(family.carries) or not signed or signed is inner

    def _carried_by(self, family: Family) -> Carrying:
        if family not in self._carrying:
            kinds = {place.message_type for place in carriers_of(family)} if self._layering.own else set()
            places = [(own, at) for own in self._layering.own for at in own.carriers if at.message_type in kinds]
            self._carrying[family] = Carrying(
                [] if family.carries or not family.payload else list(carried_by(family)),
                list(dict.fromkeys(own for own, _ in places)),
                frozenset(filter(None, [family.payload, *(place.field for _, place in places)])),
                frozenset([*family.telling, *(name for _, place in places for name in field_names(place.condition))]),
                tuple(place.message_type for _, place in places),
            )
        return self._carrying[family]

    def _add_step(self, step: StepRow) -> int:
        self._steps.reserve(self._step_count + 1)
        self._steps[self._step_count] = step
        self._step_count += 1
        return self._step_count - 1

    def _layer_step(self, lesson: _LayerLesson) -> int:
        family = lesson.family
        if (family, lesson.prefix) not in self._layer_steps:
            first = len(self._marks)
            self._marks = self._marks.joined(Table.of(MarkRow, _mark_rows(self._carried_by(family)) or []))
            start, end = (
                min((p.at for p in family.identity), default=0),
                max((p.end for p in family.identity), default=0),
            )
            step = StepRow(ABSENT, lesson.prefix, start, end, first, len(self._marks))
            self._layer_steps[family, lesson.prefix] = self._add_step(step)
        return self._layer_steps[family, lesson.prefix]

    def _final_step(self, lessons: list[_LayerLesson], example: Example) -> int:
        form = Form(next(self._form_numbers), tuple(lesson.form for lesson in lessons), example.record)
        self.forms[form.number] = form
        return self._add_step(StepRow(form.number))

    def _habit_row(self, lesson: _LayerLesson, depth: int, example: Example) -> int:
        """`ABSENT` if the kernel cannot read the layer."""
        habit, form, carrying = lesson.habit, lesson.form, self._carried_by(lesson.family)
        rival = None if habit.rival is None else form.codec.schema(habit.rival)
        key = lesson.family, form.schema, rival, repr(form.options), habit.label, bool(example.origin.options)
        reading = self._readings.setdefault(key, len(self._readings) + 1)
        number = self._habit_rows.get((habit, reading), ABSENT)
        if number != ABSENT and self._habits[number].reading:
            return number
        program, *others = (
            self._programs.entry(schema, carrying.fields, carrying.telling) for schema in (form.schema, rival) if schema
        )
        if program is None or None in others or _mark_rows(carrying) is None:
            return ABSENT
        number, self._habit_count = self._habit_count, self._habit_count + 1
        self._habits.reserve(self._habit_count)
        verifier = self._verifier_number((depth, habit.verifier)) if habit.verifier else ABSENT
        self._habits[number] = HabitRow(reading, program, others[0] if others else ABSENT, verifier)
        self._habit_rows[habit, reading] = number
        habit.on_end.append(partial(_end, self._habits, number))
        return number

    def _verifier_number(self, verifier: tuple[int, Verifier]) -> int:
        """Both networks of a connection share one, so that it meets each frame and its copy together."""
        if verifier not in self._verifier_numbers:
            self._verifier_numbers[verifier] = len(self.verifiers)
            self.verifiers.append(verifier)
        return self._verifier_numbers[verifier]


def _end(habits: Table[HabitRow], number: int) -> None:
    habits[number].reading = 0


def _mark_rows(carrying: Carrying) -> list[MarkRow] | None:
    """None if the kernel cannot test these signatures."""
    signatures = [family.signature for family in (*carrying.candidates, *(own.family for own in carrying.layouts))]
    rows = []
    for candidate, signature in enumerate(signatures):
        for place, values in signature:
            if place.end - place.at > _LONGEST_MARK_BYTES or candidate >= kernels.MAX_CANDIDATES:
                return None
            where = place.at, place.end - place.at, place.little, -(place.start + place.bits) % 8, (1 << place.bits) - 1
            rows += [MarkRow(candidate, *where, *span, span == values.spans[-1]) for span in values.spans]
    return rows
