"""Every vector through the trees that the packages offer."""

import pytest
from construct import ConstructError, Sequence, Terminated

from railgram import telegrams
from railgram.captures.registry import codec_named
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.schema import DecodeError
from tests.constructs.support import plain
from tests.support import leaves, vectors

FILES = ("rssp1", "rssp2", "cbtc-train-ground", "cbtc-wayside", "etcs", "ctcs")
VECTORS = [vector for name in FILES for vector in vectors(name)]


def each(cases):
    return pytest.mark.parametrize("vector", cases, ids=lambda vector: vector["id"])


def tree_for(vector):
    options = vector.get("options", {})
    if vector["codec"] == "balise":
        return telegrams.as_construct(dialect=options["dialect"])
    if vector["codec"] in ("gal", "ats-ats"):
        return cbtc.as_construct(**options)
    return {"rssp1": rssp1, "rssp2": rssp2}[vector["codec"]].as_construct()


@each([vector for vector in VECTORS if "reject" not in vector])
def test_a_valid_vector_parses_to_its_json_fields_and_builds_to_its_bytes(vector):
    data, options, codec = bytes.fromhex(vector["hex"]), vector.get("options", {}), codec_named(vector["codec"])
    for tree in (tree_for(vector), codec.as_construct(options)):
        parsed = tree.parse(data)
        assert leaves(plain(parsed)) == vector["fields"]
        assert plain(parsed) == codec.inspect(data, options).fields
        assert tree.build(parsed) == data

    layer = codec.inspect(data, options)
    assert codec.as_construct(layer.options).build(layer.fields) == codec.build(
        layer.fields, layer.options, strict=True
    )


@each([vector for vector in VECTORS if "reject" in vector])
def test_a_bad_vector_raises_constructs_error_unless_only_a_key_shows_the_fault(vector):
    data, whole = bytes.fromhex(vector["hex"]), Sequence(tree_for(vector), Terminated)
    if vector["codec"] in ("rssp1", "rssp2") and codec_named(vector["codec"]).inspect(data, {}).valid:
        assert vector["reject"].startswith(("MAC", "SVC", "SEQ"))
        whole.parse(data)
        return
    with pytest.raises(ConstructError) as caught:
        whole.parse(data)
    assert not isinstance(caught.value, DecodeError)


@each([vector for vector in VECTORS if vector["codec"] == "balise" and "reject" not in vector])
def test_with_no_dialect_a_telegram_is_read_as_decode_reads_it(vector):
    data, tree = bytes.fromhex(vector["hex"]), telegrams.as_construct()
    assert plain(tree.parse(data)) == telegrams.inspect(data).fields
    assert tree.build(tree.parse(data)) == data
