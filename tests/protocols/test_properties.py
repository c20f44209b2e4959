"""Every derived reader and writer is held to the reference parser and builder."""

import json
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.mss.codec import CODEC as MSS_CODEC
from railgram.protocols.rssp1.codec import CODEC as RSSP1_CODEC
from railgram.protocols.rssp2.codec import CODEC as RSSP2_CODEC
from railgram.schema.generate.examples import example, kinds
from railgram.schema.generate.strategies import damaged, encoded, messages
from railgram.schema.schema import first_error, walk
from railgram.schema.summaries import Audience
from tests.constructs.support import BYTE_LEVEL

SCHEMAS = {name: schema for name, schema in BYTE_LEVEL.items() if name not in ("rtp", "rtcp")}
each_schema = pytest.mark.parametrize("schema", SCHEMAS.values(), ids=SCHEMAS)


def assert_readers_agree(schema, data):
    reference = schema.explain(data)
    fast = schema.accept(data)
    assert (fast is None) == (first_error(reference.findings) is not None)
    if fast is not None:
        assert repr(fast) == repr(reference.message)
        assert schema.inspect(data)[1] == reference.findings
        assert schema.to_json(fast) == json.dumps(schema.to_fields(reference.message))
        assert schema.encode(fast) == schema.build_slowly(fast) == data


@each_schema
def test_every_kind_of_message_survives_a_round_trip(schema):
    rng = Random(1)
    for kind in kinds(schema):
        message, data = example(schema, rng, kind)
        assert kind in {type(record) for _, record in walk(message)}
        assert schema.inspect(data) == (message, [])
        assert schema.encode(schema.from_fields(schema.to_fields(message))) == data
        assert_readers_agree(schema, data)


@each_schema
@given(data=st.data())
def test_round_trip(schema, data):
    message = data.draw(messages(schema))
    assert schema.decode(schema.encode(message)) == message


@each_schema
@given(data=st.data())
def test_readers_agree_on_any_bytes(schema, data):
    assert_readers_agree(schema, data.draw(st.binary(max_size=80) | encoded(schema) | damaged(encoded(schema))))


@each_schema
def test_readers_agree_when_any_one_byte_changes_or_the_end_is_cut(schema):
    rng = Random(2)
    for kind in kinds(schema):
        _, data = example(schema, rng, kind, quiet=False)
        for place in rng.sample(range(len(data)), min(len(data), 25)):
            value = rng.choice([0, 0xFF, 0x55, 0xAA, data[place] + 1 & 0xFF, data[place] - 1 & 0xFF])
            assert_readers_agree(schema, data[:place] + bytes([value]) + data[place + 1 :])
            assert_readers_agree(schema, data[:place])


@each_schema
def test_a_frame_cut_by_the_capture_has_no_finding(schema):
    rng = Random(3)
    for kind in kinds(schema):
        _, data = example(schema, rng, kind)
        for kept in rng.sample(range(len(data)), 4):
            assert schema.explain(data[:kept], missing=len(data) - kept).findings == []


@pytest.mark.parametrize(
    "codec", [RSSP1_CODEC, RSSP2_CODEC, GAL_CODEC, ATS_CODEC, MSS_CODEC], ids=lambda codec: codec.name
)
def test_whatever_was_read_can_be_summarised(codec):
    rng, schema = Random(4), codec.schema({})
    for kind in kinds(schema):
        _, data = example(schema, rng, kind)
        for place in rng.sample(range(len(data)), min(len(data), 20)):
            spoilt = data[:place] + b"\xff" + data[place + 1 :]
            for layer in (
                codec.inspect(spoilt[: -rng.randrange(3) or None], {}),
                codec.inspect_start(data[:place], len(data) - place, {}),
            ):
                assert "None" not in codec.summary(layer, Audience())
