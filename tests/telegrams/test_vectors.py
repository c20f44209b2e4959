import pytest

from railgram import telegrams
from railgram.schema import Bits, DecodeError
from railgram.schema.summaries import Audience
from railgram.telegrams.codec import CODEC
from railgram.telegrams.schemas import schema_of_bits
from tests.support import leaves, vectors

CASES = vectors("etcs") + vectors("etcs-peer") + vectors("ctcs")
GOOD = [case for case in CASES if "reject" not in case]


def each(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["id"])


def data_of(case):
    """With the padding as we write it."""
    return bytes(Bits.from_int(int(case["hex"], 16) >> -case["bits"] % 8, case["bits"]))


@each(GOOD)
def test_fields_and_the_way_back(case):
    data, dialect = data_of(case), case["options"]["dialect"]
    layer = telegrams.inspect(bytes.fromhex(case["hex"]), dialect=dialect)
    assert layer.valid
    assert leaves(layer.fields) == case["fields"]
    assert telegrams.encode(layer.message, dialect=dialect) == data
    assert telegrams.encode(telegrams.decode(data)) == data
    assert CODEC.build(layer.fields, layer.options, strict=True) == data
    assert CODEC.recognise(data)


@each(GOOD)
def test_fast_decoder_and_reference_parser_agree(case):
    bits = Bits(data_of(case), case["bits"])
    schema = schema_of_bits(bits, case["options"]["dialect"])
    assert schema.accept(bits) == schema.explain(bits).message
    assert schema.inspect(bits)[1] == schema.explain(bits).findings


@each(GOOD)
def test_shaped_input_reads_the_same(case):
    shaped = telegrams.shape(data_of(case))
    layer = CODEC.inspect(shaped, case["options"])
    assert leaves(layer.fields) == case["fields"]
    assert CODEC.build(layer.fields, layer.options, strict=True) == shaped
    assert all(row.name for lang in ("en", "zh") for row in CODEC.rows(layer, Audience(lang)))


@each([case for case in CASES if "reject" in case])
def test_rejected(case):
    with pytest.raises(DecodeError) as caught:
        telegrams.decode(data_of(case), dialect=case["options"]["dialect"])
    assert caught.value.field == case["reject"]
    layer = CODEC.inspect(data_of(case), case["options"])
    assert next(finding.field for finding in layer.findings if finding.severity == "error") == case["reject"]
    assert layer.fields["Q_UPDOWN"] == 1
