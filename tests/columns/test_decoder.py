"""The column decoder against the reference parser, on sound and damaged messages."""

from collections import defaultdict
from functools import cache
from random import Random

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.rssp1.frames import CRC16
from railgram.protocols.rssp1.frames import SCHEMA as RSSP1
from railgram.protocols.rssp2.packets import ALE_CRC
from railgram.protocols.rssp2.packets import SCHEMA as RSSP2
from railgram.protocols.voice import rtcp, rtp
from railgram.schema import Crc, Message, Schema, Text, checksum, count, nested, number, opaque, repeat, require, this
from railgram.schema.generate.examples import example, kinds
from railgram.schema.readers.columns import MessageColumns, Slices, crc_of, decode_columns
from railgram.schema.schema import walk
from railgram.schema.steps import Derived
from tests.support import vectors


class Inner(Message, little_endian=True):
    level: int = number(24, "", signed=True)
    tag_count: int | None = count(8, "", legal=range(4))
    tags: list[int] = repeat(number(16, "", legal=range(60000), severity="warning"), this.tag_count)


class Awkward(Message):
    """What users' own layouts may hold and the railway's do not."""

    flag: int = number(1, "")
    odd: int = number(62, "", signed=True)
    last: int = number(1, "")
    huge: int = number(64, "")
    wide: int = number(72, "")
    inner: Inner | None = nested(Inner, when=this.flag == 1)
    name: bytes | None = opaque(3, "", when=this.last == 1)
    _rule = require(this.huge > 5, "huge", "small", Text("small", ""), severity="warning")
    crc: int | None = checksum("", Crc(32, 0x04C11DB7, 0xFFFFFFFF, reflected=True, final=0xFFFFFFFF))


SCHEMAS = {
    "rssp1": RSSP1,
    "rssp2": RSSP2,
    "rtp": rtp.SCHEMA,
    "rtcp": rtcp.SCHEMA,
    "awkward": Schema(Awkward, "awkward"),
    **{
        f"{codec.name} {profile}": codec.schema({"profile": profile})
        for codec in (GAL_CODEC, ATS_CODEC)
        for profile in ("dbj50", "camet")
    },
    "gal options": GAL_CODEC.schema({"dwell_bytes": 4, "extension_types": [0x0300], "expect_data_version": 7}),
}


@cache
def examples(name):
    schema, rng = SCHEMAS[name], Random(1)
    return [example(schema, rng, kind, quiet=False)[1] for kind in kinds(schema)]


def damaged(data, rng):
    data, at = bytearray(data), rng.randrange(len(data))
    roll = rng.random()
    if roll < 0.1:
        del data[at:]
    elif roll < 0.2:
        data.insert(at, rng.randrange(256))
    else:
        data[at] = rng.choice([0, 1, 0x55, 0xFF, data[at] ^ 1 << rng.randrange(8)])
    return bytes(data)


def cells(blocks):
    """For each row, every value with its place."""
    found = defaultdict(dict)
    for block in blocks:
        assert list(zip(block.row, *block.indexes, strict=True)) == sorted(zip(block.row, *block.indexes, strict=True))
        for at, row in enumerate(block.row.tolist()):
            place = block.path, tuple(int(index[at]) for index in block.indexes), block.message_type
            found[row][place] = {name: column[at] for name, column in block.values.items() if block.has(name)[at]}
    return found


def assert_agreement(schema, inputs):
    columns = decode_columns(schema, Slices.of(inputs))
    expected, findings_of = MessageColumns(schema.layouts), {0: []}
    for row, data in enumerate(inputs):
        message, findings, spans = schema.explain(data)
        errors = [finding for finding in findings if finding.severity == "error"]
        if columns.whole[row]:
            expected.add(row, message)
            assert columns.error[row] == bool(errors), data.hex()
            assert bool(columns.faults[row]) == bool(findings), data.hex()
            assert findings_of.setdefault(int(columns.faults[row]), findings) == findings, data.hex()
        else:
            # Only a fault of size, type or checksum may be left to the slow parser.
            sizes = {span.path for span in spans if isinstance(span.step, Derived)}
            sized_wrong = any(
                error.path in sizes or error.code.endswith(("cut_short", "surplus_data")) for error in errors
            )
            unknown = any(record.message_name == "unknown" for _, record in walk(message))
            assert sized_wrong or (errors and (unknown or spans[-1].end < 8 * len(data))), data.hex()
    assert cells(columns.blocks) == cells(expected.blocks())
    return columns


@pytest.mark.parametrize("name", SCHEMAS)
def test_every_kind_of_message_is_read_whole(name):
    assert assert_agreement(SCHEMAS[name], examples(name)).whole.all()


@pytest.mark.parametrize("name", SCHEMAS)
@settings(max_examples=3, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32), noise=st.lists(st.binary(max_size=60), max_size=5))
def test_damaged_messages_get_the_reference_parsers_verdict(name, seed, noise):
    rng = Random(seed)
    short = [data for data in examples(name) if len(data) < 400]
    inputs = [damaged(rng.choice(short), rng) for _ in range(120)] + rng.choices(short, k=10) + noise
    rng.shuffle(inputs)
    assert_agreement(SCHEMAS[name], inputs)


@pytest.mark.parametrize("file", ["rssp1", "rssp2", "cbtc-train-ground", "cbtc-wayside"])
def test_vectors(file):
    by_schema = defaultdict(list)
    for vector in vectors(file):
        codec = {"gal": GAL_CODEC, "ats-ats": ATS_CODEC}.get(vector["codec"])
        data = bytes.fromhex(vector["hex"])
        schema = codec.schema(codec.inspect(data, vector.get("options", {})).options) if codec else SCHEMAS[file]
        by_schema[schema].append(data)
    assert sum(assert_agreement(schema, inputs).whole.sum() for schema, inputs in by_schema.items()) > 0


def test_values_are_those_written_by_hand():
    data = bytes.fromhex("0180 3412 7856 01000000 0a00 efbeadde 04030201 cafe")
    (block,) = decode_columns(RSSP1, Slices.of([b"", data + CRC16.compute(data).to_bytes(2, "little")])).blocks
    assert (block.row.tolist(), block.values["source_address"][0], block.values["SVC_1"][0]) == (
        [1],
        0x1234,
        0xDEADBEEF,
    )
    assert block.values["user_data"][0] == b"\xca\xfe"


def test_no_input():
    assert decode_columns(RSSP1, Slices.of([])).blocks == []


@pytest.mark.parametrize(
    "crc",
    [
        CRC16,
        ALE_CRC,
        Crc(8, 0x07, 0xFF),
        Crc(24, 0x864CFB, 0xB704CE),
        Crc(32, 0x100D4E63),
        Crc(32, 0x04C11DB7, 0xFFFFFFFF, reflected=True, final=0xFFFFFFFF),
        Crc(64, 0x1B, reflected=True),
    ],
)
def test_crc_of_many(crc):
    rng = Random(2)
    texts = [rng.randbytes(size) for size in [*range(300), 1535, 1536, 1537, 5000, 0]]
    assert crc_of(crc, Slices.of(texts)).tolist() == [crc.compute(text) for text in texts]
    assert not crc_of(crc, Slices.of([])).astype(np.int64).size
