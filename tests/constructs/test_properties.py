"""The construct tree is held to the reference parser and builder, for every message of every schema."""

from io import BytesIO
from random import Random

import pytest
from construct import ConstructError
from hypothesis import given, settings
from hypothesis import strategies as st

from railgram.schema import Bits, InputError
from railgram.schema.generate.examples import example, kinds
from railgram.schema.generate.strategies import damaged, encoded
from railgram.schema.schema import first_error, walk
from railgram.schema.steps import Checksum, Derived
from tests.constructs.support import SCHEMAS, nodes, plain

each_schema = pytest.mark.parametrize(("schema", "size"), SCHEMAS.values(), ids=SCHEMAS)


def json_fields(schema, message):
    """A telegram's record leaves out an empty string of bits."""

    def without_empty(value):
        if isinstance(value, dict):
            return {name: without_empty(item) for name, item in value.items() if item != ""}
        return [without_empty(item) for item in value] if isinstance(value, list) else value

    return without_empty(schema.to_fields(message)) if schema.bit_level else schema.to_fields(message)


def bare_fields(schema, message):
    """The message's own values, with no length, count or checksum."""
    fields = {}
    for name, value in schema.to_fields(message).items():
        step, held = schema.layouts.layout(type(message)).fields.get(name), getattr(message, name)
        if isinstance(value, dict):
            fields[name] = bare_fields(schema, held)
        elif isinstance(value, list):
            fields[name] = [item if isinstance(item, int) else bare_fields(schema, item) for item in held]
        elif not isinstance(step, Derived) or (isinstance(step, Checksum) and step.checked.op != "const"):
            fields[name] = held
    return fields


def assert_agrees(schema, size, data):
    """The tree takes what the reference parser takes, and it stops where that finds no surplus."""
    tree, stream = schema.as_construct(size=size), BytesIO(data)
    if size and len(data) != (size + 7) // 8:
        return
    try:
        parsed = tree.parse_stream(stream)
    except ConstructError:
        assert first_error(schema.explain(Bits(data, size) if size else data).findings)
        return
    taken = data[: stream.tell()]
    reference = schema.explain(Bits(taken, size) if size else taken)
    assert first_error(reference.findings) is None
    assert list(plain(parsed).items()) == list(json_fields(schema, reference.message).items())
    assert tree.build(parsed) == taken


@each_schema
def test_every_message_parses_and_builds_as_the_reference_does(schema, size):
    rng, tree = Random(1), schema.as_construct(size=size)
    for kind in kinds(schema):
        message, data = example(schema, rng, kind, quiet=False, size=size)
        assert plain(tree.parse(data)) == json_fields(schema, schema.explain(data).message)
        assert_agrees(schema, size, data)
        wanted = schema.build_slowly(message, size=size)
        assert tree.build(schema.to_fields(message)) == wanted
        assert tree.build(bare_fields(schema, message)) == wanted


@each_schema
def test_every_message_and_record_works_alone(schema, size):
    rng = Random(2)
    for kind in kinds(schema):
        message, data = example(schema, rng, kind, quiet=False, size=size)
        spans = {span.path: span for span in schema.explain(data).spans}
        for prefix, record in walk(message):
            span = spans.get(prefix[:-1])
            start, end = (span.start, span.end) if span else (0, len(data) * 8)
            if (size and not span) or (not size and (start | end) % 8):
                continue
            bits = Bits.from_int(int.from_bytes(data) >> len(data) * 8 - end & (1 << end - start) - 1, end - start)
            try:
                tree = schema.as_construct(type(record))
            except InputError as error:
                assert "needs Q_NVKVINTSET of the record around it" in str(error)
                continue
            assert plain(tree.parse(bits)) == json_fields(schema, record)
            assert tree.build(bare_fields(schema, record)) == bits


@each_schema
def test_damage_to_any_message_is_judged_as_the_reference_does(schema, size):
    rng = Random(3)
    for kind in kinds(schema):
        _, data = example(schema, rng, kind, quiet=False, size=size)
        for place in rng.sample(range(min(len(data), 30) if size else len(data)), 3 if size else 8):
            value = rng.choice([0, 0xFF, data[place] ^ 1 << rng.randrange(8), data[place] + 1 & 0xFF])
            assert_agrees(schema, size, data[:place] + bytes([value]) + data[place + 1 :])
            assert_agrees(schema, size, data[:place])


@each_schema
@settings(max_examples=20)
@given(data=st.data())
def test_any_bytes_are_judged_as_the_reference_does(schema, size, data):
    valid = encoded(schema, size=size)
    assert_agrees(schema, size, bytes(data.draw(valid | damaged(valid) | st.binary(max_size=104))))


@each_schema
def test_the_tree_is_made_of_constructs_own_classes(schema, size):
    assert {type(node).__module__ for node in nodes(schema.as_construct(size=size))} == {"construct.core"}
