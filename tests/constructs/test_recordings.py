"""The frames of real recordings, through the tree of each layer's codec."""

import pytest

from railgram import captures
from tests.constructs.support import plain
from tests.support import shared, shared_json

VOICE = shared_json("vectors/voice.json")


def assert_layers_go_both_ways(path):
    """The first frames of each codec. Returns the names of those codecs."""
    seen = {}
    for record in captures.read(path):
        for layer in record.layers:
            if layer.codec == "sip" or not layer.valid or seen.setdefault(layer.codec, 0) == 40:
                continue
            seen[layer.codec] += 1
            fields = layer.fields
            data = layer.data.removesuffix(bytes.fromhex(fields.pop("trailing_zeros", "")))
            tree = layer.handler.as_construct(layer.options)
            assert plain(tree.parse(data)) == fields
            assert tree.build(tree.parse(data)) == tree.build(fields) == data
    return seen.keys()


def test_rtp_and_rtcp():
    found = {name for file in VOICE["files"] for name in assert_layers_go_both_ways(shared(VOICE["base"] + file))}
    assert found == {"rtp", "rtcp"}


@pytest.mark.parametrize(("pattern", "codec"), [("**/mixed-fsfb2.pcapng", "fsfb2"), ("rssp2-peer-tts.pcap", "rssp2")])
def test_signalling(pattern, codec):
    assert codec in assert_layers_go_both_ways(next(shared("samples").glob(pattern)))
