"""The walk, its digests, columns and JSON against the reference parser, on valid and damaged messages."""

import re
import tomllib
from collections import defaultdict
from functools import cache
from itertools import product
from random import Random
from zlib import crc32

import numpy as np
import pytest

from railgram.captures.layouts.toml_layout import read_layout
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.fsfb2.frames import SCHEMA as FSFB2
from railgram.protocols.mss.codec import CODEC as MSS_CODEC
from railgram.protocols.rssp1.frames import CRC16
from railgram.protocols.rssp1.frames import SCHEMA as RSSP1
from railgram.protocols.rssp2.packets import ALE_CRC
from railgram.protocols.rssp2.packets import SCHEMA as RSSP2
from railgram.protocols.voice import rtcp, rtp
from railgram.schema import Crc, Message, Schema, Text, this
from railgram.schema.expressions import matches, one_of
from railgram.schema.fields import apart, checksum, count, length, nested, number, opaque, repeat, require, reserved
from railgram.schema.fields import variants as continued
from railgram.schema.generate.examples import example, kinds
from railgram.schema.readers.columns import Slices, decode_columns
from railgram.schema.readers.columns.assembler import Unsupported
from railgram.schema.readers.columns.crc import crc_between, crc_table, two_crcs_between
from railgram.schema.readers.columns.digests import NOT_READ, NOTHING_WATCHED, Digester
from railgram.schema.readers.columns.patterns import automaton
from railgram.schema.readers.columns.program import Programs
from railgram.schema.steps import Nested, Repeat
from railgram.support.kernels import kernel
from railgram.support.settings import Settings
from tests.columns.reference import assert_agreement, cells, json_of, outcomes_of
from tests.fuzz.target import documented
from tests.mss.building import READINGS as MSS_READINGS
from tests.support import kernel_mode, vectors

WANTED = Text("wanted otherwise", "")


class Inner(Message, little_endian=True):
    level: int = number(24, "", signed=True)
    tag_count: int | None = count(8, "", legal=range(4))
    tags: list[int] = repeat(number(16, "", legal=range(60000), severity="warning"), this.tag_count)


class Lamp(Message):
    lit: int = number(1, "")
    colour: int = number(3, "", signed=True, legal=range(-3, 3), severity="warning")
    _rule = require(this.colour != 2, "colour", "dark", WANTED, when=this.lit == 0, severity="warning")


class Label(Message):
    spare: int = reserved(8, default=0xFF)
    text: bytes = opaque(2, "")
    serial: int = number(64, "", legal=[range(1 << 62), range(1 << 63, 1 << 64)], severity="warning")


class Side(Message):
    side: int = number(8, "")
    side_length: int | None = length(8, "")
    _rest = continued("side")


class Left(Side, match={"side": 1}):
    inner: Inner = nested(Inner)


class Right(Side, match={"side": 2}):
    note: bytes = opaque(None, "")


class Awkward(Message):
    """What users' own layouts may hold and the railway's do not."""

    flag: int = number(1, "")
    odd: int = number(62, "", signed=True)
    last: int = number(1, "")
    huge: int = number(64, "")
    low: int = number(64, "", signed=True)
    wide: int = reserved(72)
    inner: Inner | None = nested(Inner, when=this.flag == 1)
    name: bytes | None = opaque(3, "", when=this.last == 1)
    one: Side = nested(Side)
    lamp_count: int | None = count(4, "")
    label_count: int | None = count(2, "")
    side_count: int | None = count(2, "")
    lamps: list[Lamp] = repeat(Lamp, this.lamp_count, packed=True)
    labels: list[Label] = repeat(Label, this.label_count)
    sides: list[Side] = repeat(Side, this.side_count)
    _rules = (
        require(this.huge > 5, "huge", "small", WANTED, severity="warning"),
        require(this.inner.level // 7 % 5 != this.last * 3, "flag", "level", WANTED, severity="warning"),
        require(this.name != b"\0.c", "name", "name", WANTED, severity="warning"),
        require((this.odd >> 3 & 3 | 4) + (this.flag == 0) < 8, "labels", "sum", WANTED, severity="warning"),
        apart("sides", "side", [], "twice", WANTED, severity="warning"),
    )
    crc: int | None = checksum("", Crc(32, 0x04C11DB7, 0xFFFFFFFF, reflected=True, final=0xFFFFFFFF))


SCHEMAS = {
    "rssp1": RSSP1,
    "rssp2": RSSP2,
    "fsfb2": FSFB2,
    **{f"mss {name}": MSS_CODEC.schema(options) for name, options in MSS_READINGS.items()},
    "rtp": rtp.SCHEMA,
    "rtcp": rtcp.SCHEMA,
    "awkward": Schema(Awkward, "awkward"),
    "doors": read_layout(Settings(tomllib.loads(documented("doors.toml").decode()), "doors.toml"), "doors").schema,
    **{
        f"{codec.name} {profile}": codec.schema({"profile": profile})
        for codec in (GAL_CODEC, ATS_CODEC)
        for profile in ("dbj50", "camet")
    },
    "gal options": GAL_CODEC.schema({"dwell_bytes": 4, "extension_types": [0x0300], "expect_data_version": 7}),
}
PAYLOADS = ("user_data", "application_data", "payload", "note", "text")
TELLING = ("payload_type", "protocol_version", "name", "tags", "door_state")


@cache
def examples(name):
    schema, rng = SCHEMAS[name], Random(1)
    each = max(1, 24 // len(kinds(schema)))
    return [example(schema, rng, kind, quiet=False)[1] for kind in kinds(schema) for _ in range(each)]


def damaged(schema, data, rng):
    """Most often with a checksum at the end put right, so that the damage gets past it."""
    data, at = bytearray(data), rng.randrange(len(data))
    roll = rng.random()
    if roll < 0.1:
        del data[at:]
    elif roll < 0.2:
        data.insert(at, rng.randrange(256))
    else:
        data[at] = rng.choice([0, 1, 0x55, 0xFF, data[at] ^ 1 << rng.randrange(8)])
    if roll > 0.3 and [finding.code for finding in schema.inspect(data)[1]].count(f"{schema.codec}.bad_checksum"):
        return schema.encode(schema.inspect(data)[0], strict=False) if schema.is_whole(schema.inspect(data)[0]) else b""
    return bytes(data)


@cache
def mixture(name):
    """Many that differ from one another in one byte, and then often in nothing that a shape or a digest covers."""
    rng, short = Random(3), [data for data in examples(name) if len(data) < 400]
    inputs = [damaged(SCHEMAS[name], rng.choice(short), rng) for _ in range(400)] + short
    inputs += [rng.randbytes(rng.randrange(60)) for _ in range(10)]
    rng.shuffle(inputs)
    return inputs


@cache
def whole_ones(name):
    inputs = mixture(name)
    return [data for data, outcome in zip(inputs, outcomes_of(SCHEMAS[name], inputs), strict=True) if outcome.whole]


@pytest.mark.parametrize("name", SCHEMAS)
def test_every_kind_of_message_is_read_whole(name):
    assert assert_agreement(SCHEMAS[name], examples(name)) == examples(name)


@pytest.mark.parametrize("name", SCHEMAS)
def test_damaged_messages_get_the_reference_parsers_verdict(name):
    assert 50 < len(assert_agreement(SCHEMAS[name], mixture(name), PAYLOADS, TELLING)) < len(mixture(name))


@pytest.mark.parametrize("name", ["awkward", "rssp2", "ats-ats camet"])
def test_the_kernels_mean_the_same_as_python(name):
    schema, inputs = SCHEMAS[name], mixture(name)[:60]
    digester = Digester(schema, some_fields(1), some_fields(2), by_message=True)

    def hashes():
        shapes = [outcome.shape for outcome in outcomes_of(schema, inputs) if outcome.whole]
        return shapes, digester.digests(Slices.of(whole_ones(name)[:30])).inputs.tolist()

    compiled = hashes()
    with kernel_mode("interpreted"):
        assert_agreement(schema, inputs, PAYLOADS, TELLING)
        assert hashes() == compiled


@pytest.mark.parametrize("file", ["rssp1", "rssp2", "cbtc-train-ground", "cbtc-wayside"])
def test_vectors(file):
    by_schema = defaultdict(list)
    for vector in vectors(file):
        codec = {"gal": GAL_CODEC, "ats-ats": ATS_CODEC}.get(vector["codec"])
        data = bytes.fromhex(vector["hex"])
        schema = codec.schema(codec.inspect(data, vector.get("options", {})).options) if codec else SCHEMAS[file]
        by_schema[schema].append(data)
    assert sum(len(assert_agreement(schema, inputs)) for schema, inputs in by_schema.items()) > 0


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
    assert len(Digester(RSSP1, some_fields(1)).digests(Slices.of([])).inputs) == 0


def some_fields(seed):
    return lambda kind, name: crc32(f"{seed} {kind.__name__} {name}".encode()) % 4 == 0


@pytest.mark.parametrize("name", SCHEMAS)
def test_chosen_columns_are_those_of_all_the_columns(name):
    schema, inputs = SCHEMAS[name], Slices.of(whole_ones(name))
    blocks = decode_columns(schema, inputs).blocks
    names = sorted({column.rpartition(".")[2] for block in blocks for column in block.values})
    everything = decode_columns(schema, inputs, names)  # A name may be that of a reserved field too.
    assert len(everything.blocks) == len(blocks)

    def values(columns, chosen):
        return {
            (row, place, column): value
            for row, records in cells(columns.blocks).items()
            for place, record in records.items()
            for column, value in record.items()
            if column.rpartition(".")[2] in chosen
        }

    for chosen in (names[::3], names[1::7], names):
        found = decode_columns(schema, inputs, chosen, known_whole=True)
        assert found.whole.all()
        assert values(found, names) == values(everything, chosen)


def watched_values(schema, record, watched, zero_watched, everything=False):
    """Records that hold nothing watched are left out."""
    found, kind = [], type(record)
    for name, step in schema.layouts.layout(kind).fields.items():
        value, whole = getattr(record, name), everything or watched(kind, name)
        if value is None:
            continue
        if isinstance(step, Nested | Repeat) and isinstance(step.item, type):
            items = value if isinstance(step, Repeat) else [value]
            inside = [(type(item), watched_values(schema, item, watched, zero_watched, whole)) for item in items]
            found += [(name, *item) for item in inside if whole or item[1]]
        elif whole:
            found.append((name, value))
        elif zero_watched(kind, name) and isinstance(value, int):
            found.append((name, value == 0))
    return found


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", SCHEMAS)
def test_equal_digests_mean_equal_watched_values(name, seed):
    schema, inputs, choosers = SCHEMAS[name], whole_ones(name), (some_fields(seed), some_fields(-seed))
    digester, seen = Digester(schema, *choosers, by_message=True), {}
    digests = digester.digests(Slices.of(inputs))
    assert (
        digests.inputs.tolist()
        == Digester(schema, *choosers, by_message=True).digests(Slices.of(inputs)).inputs.tolist()
    )
    for data, digest in zip(inputs, digests.inputs.tolist(), strict=True):
        values = [each for each in watched_values(schema, schema.inspect(data)[0], *choosers) if each[1] != []]
        assert digest != NOT_READ
        assert seen.setdefault(digest, values) == values, data.hex()
        assert digest != NOTHING_WATCHED or not values


def test_a_digest_changes_only_with_what_is_watched():
    schema = SCHEMAS["awkward"]
    base = schema.decode(examples("awkward")[0]).replace(huge=7, odd=1, labels=[], sides=[Right(note=b"a")])
    label = Label(text=b"ab", serial=1)
    watched = {(Awkward, "odd"), (Label, "text"), (Right, "note")}
    digester = Digester(schema, lambda *field: field in watched, lambda kind, name: name == "huge", by_message=True)

    def digest(**changes):
        return digester.digests(Slices.of([schema.encode(base.replace(**changes))])).inputs[0]

    left = Left(inner=Inner(level=1, tags=[1, 2]))
    assert digest() == digest(huge=8) == digest(low=-5) == digest(lamps=[]) == digest(sides=[left, Right(note=b"a")])
    assert digest(labels=[label]) == digest(labels=[label.replace(serial=2)])
    others = [{"huge": 0}, {"odd": 2}, {"labels": [label]}, {"labels": [label.replace(text=b"ac")]}, {"sides": []}]
    assert len({digest(), *(digest(**changes) for changes in others)}) == 1 + len(others)


def test_each_message_has_a_digest_and_a_place():
    schema, inputs = SCHEMAS["gal dbj50"], Slices.of(whole_ones("gal dbj50"))
    digester = Digester(schema, lambda kind, name: name == "messages", by_message=True)
    found, seen = digester.digests(inputs).messages, {}
    expected = [
        (row, type(span.value), span.start // 8, span.end // 8)
        for row, data in enumerate(inputs)
        for span in schema.explain(data).spans
        if re.fullmatch(r"messages\[\d+\]", span.path)
    ]
    assert len(found) == len(expected) > 100
    for place, (row, kind, start, end) in enumerate(expected):
        message, offset = found[place], inputs.start[row]
        assert (message.input, digester.kinds[message.kind]) == (row, kind)
        assert (message.start - offset, message.end - offset) == (start, end)
        assert seen.setdefault(message.digest, inputs[row][start:end]) == inputs[row][start:end]


class Many(Message):
    sides: list[Side] = repeat(Side)


def test_a_trail_may_be_longer_than_the_room_that_it_starts_with():
    schema, inputs = Schema(Many, "many"), [b"\2\1a", b"\2\1b" * 40_000, b"\3", b"\2\1c"]
    (_, sides) = decode_columns(schema, Slices.of(inputs)).blocks
    assert b"".join(sides.values["note"]) == b"a" + b"b" * 40_000 + b"c"
    digests = Digester(schema, lambda kind, name: True, by_message=True).digests(Slices.of(inputs))
    assert (len(digests.messages), digests.inputs[2], len(set(digests.inputs))) == (40_002, NOT_READ, 4)


class Sometimes(Message):
    value: int | None = number(8, "", when=this.flag == 1)


class Endless(Message):
    flag: int = number(8, "")
    item_count: int | None = count(32, "")
    items: list[Sometimes] = repeat(Sometimes, this.item_count)


class Product(Message):
    left: int = number(64, "")
    right: int = number(64, "")
    _rules = (
        require(this.left * this.right != 0, "left", "zero", WANTED),
        require(one_of(this.right, range(3), (1 << 64) - 1), "right", "range", WANTED),
    )


def test_the_walk_gives_up_rather_than_hang_or_overflow():
    endless = [b"\0\x7f\xff\xff\xff", b"\1\xff\xff\xff\xffa", b"\1\0\0\0\1a"]
    assert [outcome.whole for outcome in outcomes_of(Schema(Endless, "endless"), endless)] == [0, 0, 1]
    inputs = [left.to_bytes(8) + right.to_bytes(8) for left, right in product([0, 3, 1 << 32, (1 << 64) - 1], repeat=2)]
    assert len(assert_agreement(Schema(Product, "product"), inputs, may_give_up=True)) == 4


class Extremes(Message):
    unsigned: int = number(64, "")
    signed: int = number(64, "", signed=True)


def test_numbers_of_every_length_are_written_as_python_writes_them():
    schema = Schema(Extremes, "extremes")
    values = [10**power + step for power in range(20) for step in (-1, 0)] + [(1 << 63) - 1, 1 << 63, (1 << 64) - 1]
    inputs = [value.to_bytes(8) * 2 for value in values] + [(-value % (1 << 64)).to_bytes(8) * 2 for value in values]
    assert json_of(schema, inputs) == [schema.to_json(schema.decode(data)) for data in inputs]


class Lookahead(Message):
    name: bytes = opaque(2, "")
    _rule = require(matches(this.name, rb"(?!a).."), "name", "name", WANTED)


def test_a_schema_that_cannot_be_run_is_left_to_the_other_readers():
    programs, schema = Programs(), Schema(Lookahead, "lookahead")
    assert programs.entry(schema) is None
    assert programs.entry(Schema(Extremes, "bits", bit_level=True)) is None
    assert programs.entry(RSSP1) == programs.entry(RSSP1) is not None
    assert decode_columns(schema, Slices.of([b"bb"])).whole.tolist() == [False]


@pytest.mark.parametrize(
    "pattern", [rb"(\d{2,3})?", rb"[ -~]{4}|\xff{4}", rb"(?:a|a1)*[^a]+", rb"(a?1?){2,}\.", rb"[]a].|", rb"(a*)*1{0}"]
)
def test_a_pattern_accepts_what_python_accepts(pattern):
    table = automaton(pattern)
    for text in (bytes(each) for size in range(6) for each in product(b"a1.\n\xff", repeat=size)):
        state = 0
        for byte in text:
            state = table[257 * state + byte]
        assert table[257 * state + 256] == bool(re.fullmatch(pattern, text, re.DOTALL)), text


@pytest.mark.parametrize("pattern", [rb"^a", rb"a*+a", rb"(a)\1", rb"(?i)a", rb"\ba", rb"a{300}"])
def test_other_patterns_are_refused(pattern):
    with pytest.raises(Unsupported):
        automaton(pattern)


@kernel
def crc_of(table, data, start, end):
    return crc_between(table, data, start, end)


@kernel
def two_crcs_of(table, other_table, data, start, end):
    return two_crcs_between(table, other_table, data, start, end)


@pytest.mark.parametrize("mode", ["compiled", "interpreted"])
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
        Crc(64, 0x42F0E1EBA9EA3693, 5, final=(1 << 64) - 2),
    ],
)
def test_crc_of_a_range(crc, mode):
    data = np.frombuffer(bytearray(Random(2).randbytes(1600)), np.uint8)
    with kernel_mode(mode):
        for start, end in [*((3, end) for end in range(3, 40)), (0, 1600), (1597, 1600)]:
            wanted = [each.compute(data[start:end].tobytes()) for each in (crc, CRC16)]
            assert crc_of(crc_table(crc), data, start, end) % (1 << 64) == wanted[0]
            both = two_crcs_of(crc_table(crc), crc_table(CRC16), data, start, end)
            assert [each % (1 << 64) for each in both] == wanted


@pytest.mark.parametrize("mode", ["compiled", "interpreted"])
def test_slices_are_all_found_again_without_their_copies(mode):
    items = [b"", *(str(number // 2 % 2500).encode() for number in range(6000)), b""]
    with kernel_mode(mode):
        left, places = Slices.of(items).without_copies()
    assert list(left.take(places)) == items
    assert 2501 <= len(left) <= 3002


def test_slices_are_packed_and_told_apart():
    slices = Slices.of([b"ab", b"", b"abc", b"ab", b"\0"]).take(np.array([4, 3, 2, 1, 0]))
    texts, numbers = slices.distinct()
    assert (len(texts), [texts[number] for number in numbers]) == (4, list(slices))
    assert slices.packed().tobytes() == b"\0ababcab"
