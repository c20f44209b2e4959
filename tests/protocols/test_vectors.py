"""Every RSSP and CBTC vector through the library. tests/cli/test_vectors.py does the same on the command line."""

import pytest

from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.rssp1.codec import CODEC as RSSP1_CODEC
from railgram.protocols.rssp2.codec import CODEC as RSSP2_CODEC
from railgram.schema import DecodeError
from railgram.schema.schema import walk
from railgram.schema.steps import Derived
from tests.support import leaves, vectors

MODULES = {"rssp1": rssp1, "rssp2": rssp2, "gal": cbtc, "ats-ats": cbtc}
CODECS = {codec.name: codec for codec in (RSSP1_CODEC, RSSP2_CODEC, GAL_CODEC, ATS_CODEC)}
VECTORS = [vector for name in ("rssp1", "rssp2", "cbtc-train-ground", "cbtc-wayside") for vector in vectors(name)]


def cases(key):
    """A GAL vector that names no profile holds in both."""
    for vector in (vector for vector in VECTORS if key in vector):
        options = vector.get("options", {})
        profiles = ("dbj50", "camet") if vector["codec"] == "gal" and "profile" not in options else (None,)
        for profile in profiles:
            given = {**options, "profile": profile} if profile else options
            yield pytest.param(vector, bytes.fromhex(vector["hex"]), given, id=f"{vector['id']}-{profile or ''}")


@pytest.mark.parametrize(("vector", "data", "options"), list(cases("fields")))
def test_valid_vector_decodes_and_encodes_with_everything_recomputed(vector, data, options):
    module, codec = MODULES[vector["codec"]], CODECS[vector["codec"]]
    layer = codec.inspect(data, options)
    assert layer.valid
    assert leaves(layer.fields) == vector["fields"]

    schema = codec.schema(layer.options)
    reference = schema.explain(data)
    assert schema.accept(data) is not None
    assert (schema.to_fields(reference.message), reference.findings) == (layer.fields, layer.findings)

    message = module.decode(data, **options)
    for _, record in walk(message):
        for name, step in schema.layouts.layout(type(record)).fields.items():
            secured = options and (name == "MAC" or name.startswith(("SVC", "SEQ")))
            unchecked = name == "checksum" and isinstance(record, rssp2.KeepAlive)
            if (isinstance(step, Derived) and not unchecked) or secured:
                setattr(record, name, None)
    assert module.encode(message, **options) == data
    assert codec.build(layer.fields, options, strict=True) == data


@pytest.mark.parametrize(("vector", "data", "options"), list(cases("reject")))
def test_bad_vector_is_rejected_for_the_right_field(vector, data, options):
    with pytest.raises(DecodeError) as caught:
        MODULES[vector["codec"]].decode(data, **options)
    assert caught.value.field == vector["reject"]
    assert caught.value.offset is not None
    assert vector["reject"] in str(caught.value)
