"""What the walk, and all that is made from it, must share with the reference parser. The fuzzer uses it too."""

from collections import defaultdict
from functools import cache, lru_cache

import numpy as np

from railgram.captures.registry import BUILT_IN_NAMES
from railgram.schema import Message
from railgram.schema.readers.columns import MessageColumns, Slices, decode_columns
from railgram.schema.readers.columns.json_text import JsonPrograms, write_fields
from railgram.schema.readers.columns.program import Programs
from railgram.schema.readers.columns.walk import Outcome, walk
from railgram.schema.schema import walk as records_in
from railgram.schema.steps import Check, Derived, Reserved
from railgram.support.kernel_tables import Table
from railgram.support.kernels import kernel

_MOST_SHAPES = 10_000
_SHARED = Programs(), JsonPrograms()


@lru_cache(maxsize=32)
def _programs(schema):
    """The railway's schemas share their tables, as in a run. The fuzzer makes layouts without end, so those do not."""
    return _SHARED if schema.codec in BUILT_IN_NAMES else (Programs(), JsonPrograms())


@lru_cache(maxsize=32)
def _meanings(schema, payload, telling):
    """What each shape has stood for so far."""
    return {}


def can_be_walked(schema):
    return _programs(schema)[0].entry(schema) is not None


@kernel
def _walk_each(tables, entry, data, starts, ends, outcomes):
    for number in range(len(starts)):
        walk(tables, entry, data, starts[number], ends[number], outcomes[number])


@kernel
def _write_one(tables, trail, number, data, out):
    return write_fields(tables, trail, number, data, out, 0)


def outcomes_of(schema, inputs, payload=(), telling=()):
    programs = _programs(schema)[0]
    entry, slices, outcomes = programs.entry(schema, payload, telling), Slices.of(inputs), Table(Outcome, len(inputs))
    assert entry is not None
    _walk_each(programs.tables, entry, slices.data, slices.start, slices.end, outcomes)
    return [outcomes[number] for number in range(len(inputs))]


def json_of(schema, inputs):
    """None for an input that is left to Python."""
    programs = _programs(schema)[1]
    slices, entry = Slices.of(inputs), programs.entry(schema)
    trail, out = programs.walker.whole_trail(np.full(len(inputs), entry), slices), np.empty(1 << 20, np.uint8)
    ends = (_write_one(programs.tables, trail, number, slices.data, out) for number in range(len(inputs)))
    return [out[:end].tobytes().decode() if end > 0 else None for end in ends]


def cells(blocks):
    """For each row, every value with its place."""
    found = defaultdict(dict)
    for block in blocks:
        assert list(zip(block.row, *block.indexes, strict=True)) == sorted(zip(block.row, *block.indexes, strict=True))
        for at, row in enumerate(block.row.tolist()):
            place = block.path, tuple(int(index[at]) for index in block.indexes), block.message_type
            found[row][place] = {name: column[at] for name, column in block.values.items() if block.has(name)[at]}
    return found


@cache
def _is_variant(kind):
    return kind.__mro__[1] is not Message


def variants_in(message):
    return [type(record) for _, record in records_in(message) if _is_variant(type(record))]


def _codes_of_values(schema, message):
    steps = (step for _, record in records_in(message) for step in schema.layouts.layout(type(record)).steps)
    return {"illegal_value", *(step.code for step in steps if isinstance(step, Check))}


def _must_be_explained(parsed, data):
    """Only for a fault of size, type or checksum may the walk give up."""
    message, findings, spans = parsed
    errors = [finding for finding in findings if finding.severity == "error"]
    sizes = {span.path for span in spans if isinstance(span.step, Derived)}
    sized_wrong = any(error.path in sizes or error.code.endswith(("cut_short", "surplus_data")) for error in errors)
    unknown = any(record.message_name == "unknown" for _, record in records_in(message))
    return sized_wrong or (errors and (unknown or spans[-1].end < 8 * len(data)))


def assert_agreement(schema, inputs, payload=(), telling=(), *, may_give_up=False):
    """Returns the inputs that are whole."""
    outcomes, columns = outcomes_of(schema, inputs, payload, telling), decode_columns(schema, Slices.of(inputs))
    assert may_give_up or columns.whole.tolist() == [outcome.whole for outcome in outcomes]
    expected, by_shape, by_meaning, start = MessageColumns(schema.layouts), _meanings(schema, payload, telling), {}, 0
    if len(by_shape) > _MOST_SHAPES:
        by_shape.clear()
    for row, (data, outcome, text) in enumerate(zip(inputs, outcomes, json_of(schema, inputs), strict=True)):
        message, findings, spans = parsed = schema.explain(data)
        if columns.whole[row]:
            expected.add(row, message)
        if outcome.whole:
            assert {finding.code.rpartition(".")[2] for finding in findings} <= _codes_of_values(schema, message)
            told = [(span.path, span.value) for span in spans if span.step.name in telling]
            meaning = schema.inspect(data)[1], variants_in(message), told
            assert by_shape.setdefault(outcome.shape, meaning) == meaning, data.hex()
            if not findings:
                assert by_meaning.setdefault(repr(meaning), outcome.shape) == outcome.shape, data.hex()
            carried = [(span.start // 8, span.end // 8) for span in spans if span.step.name in payload and span.value]
            assert outcome.payloads == len(carried)
            assert not carried or (outcome.payload_start - start, outcome.payload_end - start) == carried[-1]
            too_wide = (span.step.bits > 64 and span.value for span in spans if isinstance(span.step, Reserved))
            assert text == schema.to_json(message) or (text is None and (may_give_up or any(too_wide))), data.hex()
        else:
            assert may_give_up or _must_be_explained(parsed, data), data.hex()
        start += len(data)
    assert cells(columns.blocks) == cells(expected.blocks())
    return [data for data, outcome in zip(inputs, outcomes, strict=True) if outcome.whole]
