"""Our trees, and schemas themselves, inside a user's own constructs."""

import os
import pickle
from io import BytesIO
from random import Random

import construct as cs
import pytest

from railgram import telegrams
from railgram.captures import layouts
from railgram.captures.registry import codec_named, families
from railgram.protocols import cbtc, fsfb2, rssp1, rssp2
from railgram.protocols.cbtc import zc_vobc
from railgram.protocols.voice import rtcp, rtp
from railgram.schema import (
    DecodeError,
    EncodeError,
    InputError,
    Message,
    Schema,
    count,
    length,
    nested,
    number,
    opaque,
    repeat,
    this,
)
from railgram.schema.generate.examples import example
from railgram.schema.values import SchemaError
from railgram.telegrams import packets
from tests.constructs.support import SCHEMAS, nodes, plain

RSD = {"source_address": 1, "destination_address": 2, "sequence_number": 3, "SVC_1": 4, "SVC_2": 5, "user_data": b"ab"}
SSE = rssp1.encode(rssp1.SSE(source_address=1, destination_address=2, sequence_number=3, SEQENQ_1=4, SEQENQ_2=5))
TREES = {
    "rssp1": rssp1.as_construct,
    "rssp2": rssp2.as_construct,
    "fsfb2": fsfb2.as_construct,
    "gal-dbj50": cbtc.as_construct,
    "gal-camet": lambda: cbtc.as_construct(profile="camet"),
    "ats-ats-dbj50": cbtc.as_construct,
    "ats-ats-camet": cbtc.as_construct,
    "ctcs-16": lambda: telegrams.as_construct(dialect="ctcs", short=False),
    "etcs-32": lambda: telegrams.as_construct(dialect="etcs", short=False),
}


def frames_of(name):
    """Three legal frames, of no extension type."""
    schema, size = SCHEMAS[name]
    if name.startswith(("gal", "ats")):
        schema = codec_named(schema.codec).schema({"profile": schema.options["profile"]})
    rng = Random(5)
    return schema, [bytes(example(schema, rng, size=size)[1]) for _ in range(3)]


@pytest.fixture(params=[f"tree {name}" for name in TREES] + [f"schema {name}" for name in list(TREES)[:-2]])
def ours(request):
    """A construct of ours, and three frames for it."""
    way, name = request.param.split()
    schema, frames = frames_of(name)
    return TREES[name]() if way == "tree" else schema, frames


def test_in_a_struct_at_an_offset_with_more_behind(ours):
    frame, (one, two, _) = ours
    record = cs.Struct("stamp" / cs.Int24ub, "first" / frame, "second" / frame, "end" / cs.Const(b"\x55\xaa"))
    data = b"\0\0\7" + one + two + b"\x55\xaa"
    parsed = record.parse(data + b"more")
    assert (parsed.stamp, parsed.first, parsed.second) == (7, frame.parse(one), frame.parse(two))
    assert record.build(parsed) == data


@pytest.mark.parametrize(
    "around",
    [
        lambda frame: cs.Array(3, frame),
        cs.GreedyRange,
        lambda frame: cs.RepeatUntil(lambda item, items, context: len(items) == 3, frame),
        lambda frame: cs.GreedyRange(cs.Select(cs.Const(b"no such frame"), frame)),
        lambda frame: cs.Array(3, frame).compile(),
        lambda frame: cs.NullStripped(cs.GreedyRange(frame), pad=b"\x12\x34\x56"),
    ],
)
def test_in_a_list(ours, around):
    frame, frames = ours
    parsed = around(frame).parse(b"".join(frames))
    assert list(parsed) == [frame.parse(data) for data in frames]
    assert cs.GreedyRange(frame).build(parsed) == b"".join(frames)


def test_in_prefixed_and_raw_copy(ours):
    frame, frames = ours
    log = cs.GreedyRange(cs.Prefixed(cs.Int16ub, frame))
    data = b"".join(len(one).to_bytes(2) + one for one in frames)
    assert log.build(log.parse(data)) == data
    assert [copy.data for copy in cs.GreedyRange(cs.RawCopy(frame)).parse(b"".join(frames))] == frames


def test_in_optional_and_peek(ours):
    frame, (one, _, _) = ours
    maybe = cs.Struct("frame" / cs.Optional(frame), "rest" / cs.GreedyBytes)
    for data, wanted in ((one + b"x", frame.parse(one)), (one[:-1], None), (b"", None)):
        assert maybe.parse(data).frame == wanted
        assert maybe.build(maybe.parse(data)) == data
    assert cs.Peek(frame).parse(one[:-1]) is None


def test_from_and_to_files(ours, tmp_path):
    frame, frames = ours
    with open(tmp_path / "log", "wb") as file:
        file.write(b"head")
        for data in frames:
            frame.build_stream(frame.parse(data), file)
    with open(tmp_path / "log", "rb") as file:
        file.read(4)
        for data in frames:
            start = file.tell()
            assert frame.build(frame.parse_stream(file)) == data
            assert file.tell() - start == len(data)


def test_every_cut_raises_constructs_error(ours):
    frame, (one, _, _) = ours
    for size in range(min(len(one), 70)):
        with pytest.raises(cs.ConstructError):
            frame.parse(one[:size])


@pytest.mark.parametrize("name", ["rssp1", "rssp2", "gal-camet", "ats-ats-camet"])
def test_a_schema_reads_from_a_pipe(name):
    schema, frames = frames_of(name)
    reading, writing = os.pipe()
    with open(reading, "rb", buffering=0) as source, open(writing, "wb", buffering=0) as sink:
        for data in frames:
            sink.write(data)
            assert schema.parse_stream(source) == schema.decode(data)


def test_a_schemas_errors_are_constructs_and_ours():
    schema = SCHEMAS["rssp1"][0]
    with pytest.raises(cs.ConstructError) as caught:
        cs.Array(2, schema).parse(SSE[:-1] + b"?" + SSE)
    assert isinstance(caught.value, DecodeError) and caught.value.field == "CRC16"
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with pytest.raises(cs.ConstructError) as caught:
        schema.build(rssp1.RSD())
    assert isinstance(caught.value, EncodeError)


def test_a_schema_with_counts_alone_takes_one_message():
    class Note(Message):
        size: int | None = count(8, "长度")
        text: bytes = opaque(this.size, "内容")
        mark: int = number(8, "标记", legal=1)

    schema = Schema(Note, "note")
    assert [note.text for note in cs.GreedyRange(schema).parse(b"\2ab\1\0\1\1c\1")] == [b"ab", b"", b"c"]
    with pytest.raises(DecodeError, match="mark"):
        cs.Array(2, schema).parse(b"\2ab\2\0\1")


def test_a_bit_level_schema_takes_one_message_and_the_rest_of_its_last_byte():
    class Fixed(Message):
        value: int = number(11, "值")

    class Sized(Message):
        size: int | None = length(5, "长度", granule=1)
        value: int = number(6, "值")

    class Counted(Message):
        size: int | None = count(3, "个数")
        values: list[int] = repeat(number(3, "值"), this.size)

    for messages in (
        [Fixed(value=5), Fixed(value=2047)],
        [Sized(value=1), Sized(value=63)],
        [Counted(values=[1, 2]), Counted(values=[]), Counted(values=[7] * 7)],
    ):
        schema = Schema(type(messages[0]), "bits", bit_level=True)
        data = cs.GreedyRange(schema).build(messages)
        parsed = cs.GreedyRange(schema).parse(data)
        assert parsed == messages
        assert plain(cs.GreedyRange(schema.as_construct()).parse(data)) == [schema.to_fields(one) for one in parsed]


def test_an_option_in_place_of_the_message_is_refused():
    with pytest.raises(TypeError, match="given by name"):
        cbtc.as_construct("camet")


def test_names_in_the_users_context_do_not_reach_into_a_frame():
    header = {"payload_type": 8, "sequence_number": 1, "timestamp": 2, "ssrc": 3, "payload": b"voice"}
    outer = cs.Struct("extension" / cs.Byte, "csrc_count" / cs.Byte, "fields" / rtp.as_construct())
    data = outer.build({"extension": 1, "csrc_count": 9, "fields": header})
    assert data == b"\1\x09" + rtp.encode(rtp.Packet(**header))
    assert outer.parse(data).fields.payload == b"voice"


def test_the_users_fields_can_read_ours():
    record = cs.Struct("frame" / rssp1.as_construct(), "extra" / cs.Bytes(cs.this.frame.safety_data_length - 8))
    data = record.build({"frame": {"message_type": 0x80, **RSD}, "extra": b"xy"})
    assert record.parse(data).extra == b"xy"


def test_an_edit_changes_lengths_counts_and_checksums():
    tree = rssp1.as_construct()
    frame = tree.parse(rssp1.encode(rssp1.RSD(**RSD)))
    frame.user_data = b"longer"
    assert tree.build(frame) == rssp1.encode(rssp1.RSD(**RSD | {"user_data": b"longer"}))

    goodbye = rtcp.as_construct(rtcp.Packet).build({"packet_type": 203, "sources": [1, 2]})
    assert goodbye == rtcp.encode(rtcp.Compound(packets=[rtcp.Goodbye(sources=[1, 2])]))
    assert len(cs.Array(2, rtcp.as_construct(rtcp.Packet)).parse(goodbye * 2)[1].sources) == 2


def test_one_type_refuses_the_others():
    either = cs.Select("rsd" / rssp1.as_construct(rssp1.RSD), "sse" / rssp1.as_construct(rssp1.SSE))
    assert either.parse(SSE).SEQENQ_1 == 4
    with pytest.raises(cs.SwitchError, match="message_type does not fit RSD"):
        rssp1.as_construct(rssp1.RSD).parse(SSE)
    assert rssp1.as_construct(rssp1.RSD).build(RSD) == rssp1.encode(rssp1.RSD(**RSD))


def test_sizeof_is_known_only_for_a_fixed_size():
    assert rssp1.as_construct(rssp1.SSE).sizeof() == len(SSE)
    for tree in (rssp1.as_construct(), rssp1.as_construct(rssp1.RSD), cbtc.as_construct(zc_vobc.TrainControl)):
        with pytest.raises(cs.SizeofError):
            tree.sizeof()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"SVC_1": None}, "SVC_1 has no value"),
        ({"user_dat": b""}, "did you mean user_data"),
        ({"user_data": "xyz"}, "user_data must be bytes"),
        ({"user_data": 5}, "user_data must be bytes"),
        ({"source_address": 1 << 16}, "source_address"),
        ({"source_address": "one"}, "source_address"),
        ({"interaction_class": 9}, "interaction_class"),
        ({"message_type": 9}, "no known type"),
        ({"undecoded": b"", "SVC_1": None, "SVC_2": None, "user_data": None}, "message_type"),
    ],
)
def test_what_cannot_be_built_raises_constructs_error(change, words):
    with pytest.raises(cs.ConstructError, match=words):
        rssp1.as_construct().build({"message_type": 0x80, **RSD, **change})


@pytest.mark.parametrize(
    ("change", "words"),
    [({"extension_profile": 1}, "is there only if extension == 1"), ({"csrc": 5}, "csrc must be a list")],
)
def test_no_given_value_is_dropped(change, words):
    with pytest.raises(cs.ConstructError, match=words):
        rtp.as_construct().build(
            {"payload_type": 8, "sequence_number": 1, "timestamp": 2, "ssrc": 3, "payload": b"", **change}
        )


def test_a_typed_message_is_refused_with_the_way_to_its_fields():
    with pytest.raises(cs.MappingError, match="to_fields"):
        rssp1.as_construct().build(rssp1.RSD(**RSD))


def test_a_damaged_message_inside_a_packet_raises_its_own_error():
    packet = cbtc.ZcVobcPacket(source_id=1, destination_id=2, sequence=1, cycle_ms=200)
    packet.messages = [example(SCHEMAS["gal-dbj50"][0], Random(1), zc_vobc.TrainControl)[0].messages[0]]
    data = bytearray(cbtc.encode(packet))
    data[33:35] = b"\x7f\x7f"
    with pytest.raises(cs.SwitchError, match="message_type is 32639"):
        cbtc.as_construct().parse(bytes(data))


def test_a_telegram_gets_its_end_and_its_fill():
    header = {"NID_C": 1, "NID_BG": 2}
    long, short = (telegrams.as_construct(dialect="ctcs", short=short) for short in (None, True))
    assert long.build(header) == telegrams.encode(telegrams.Telegram(**header), dialect="ctcs")
    assert short.build(header) == telegrams.encode(telegrams.ShortTelegram(**header), dialect="ctcs")
    assert len(cs.GreedyRange(short).parse(short.build(header) * 5)) == 5
    assert long.build(long.parse(short.build(header))) == short.build(header)
    with pytest.raises(cs.RangeError, match="goes on after its End"):
        long.build({**header, "packets": [{"NID_PACKET": 255}] * 2})
    with pytest.raises(cs.ConstructError, match="too long"):
        short.build({**header, "packets": [{"NID_PACKET": 254, "Q_DIR": 1}] * 8})
    with pytest.raises(cs.MappingError, match="dialect"):
        telegrams.as_construct().build(header)


def test_single_packets_follow_each_other_on_whole_bytes():
    packet = telegrams.as_construct(packets.Packet, dialect="etcs")
    data = packet.build({"NID_PACKET": 254, "Q_DIR": 1}) + packet.build({"NID_PACKET": 255})
    stream = BytesIO(data + b"rest")
    assert plain(packet[2].parse_stream(stream)) == [
        {"NID_PACKET": 254, "Q_DIR": 1, "L_PACKET": 23},
        {"NID_PACKET": 255},
    ]
    assert stream.read() == b"rest"


def test_docs_give_the_chinese_name_and_the_unit():
    docs = {node.name: node.docs for node in nodes(cbtc.as_construct(profile="dbj50"))}
    assert docs["cycle_ms"] == "通信周期 (ms)"
    assert docs["cycle_50ms"] == "通信周期 (50 ms)"
    assert docs["source_id"] == "源ID"


def test_every_family_with_a_schema_has_a_tree():
    for family in families():
        if family.name == "sip":
            with pytest.raises(InputError, match="no schema"):
                family.codec.as_construct()
        else:
            assert isinstance(family.codec.as_construct(), cs.Construct)


def test_a_users_layout_file(tmp_path):
    (tmp_path / "doors.toml").write_text(
        """
        name = "doors"
        byte_order = "little"
        fields = [
            { name = "version", bits = 4, value = 1 },
            { name = "door_count", bits = 4 },
            { name = "body_length", length = 16 },
            { name = "temperature", bits = 24, signed = true },
            { name = "doors", bits = 2, count = "door_count" },
            { name = "note", bytes = "rest" },
            { name = "crc", crc = "crc-32" },
        ]
        """
    )
    codec, fields = layouts.load(tmp_path / "doors.toml"), {"temperature": -5, "doors": [1, 2, 0, 3, 1], "note": "6f6b"}
    data = codec.as_construct().build(fields)
    assert data == codec.build(fields, {}, strict=True)
    assert plain(codec.as_construct()[2].parse(data * 2)) == [codec.inspect(data, {}).fields] * 2


@pytest.mark.parametrize(
    ("stray", "way"),
    [
        (cs.Int16ub, r"speed: int = number\(16, "),
        ("speed" / cs.Int8sb, r"number\(8, .*signed=True"),
        (cs.Int32ul, "little_endian=True"),
        (cs.Bytes(4), r"opaque\(4, "),
        (cs.Array(2, cs.Byte), "repeat"),
        ((cs.Byte, cs.Byte), r"number\(8, "),
        (SCHEMAS["rssp1"][0], "nested"),
    ],
)
def test_a_stray_construct_field_is_refused_with_the_way_to_write_it(stray, way):
    with pytest.raises(SchemaError, match=way):

        class Report(Message):
            speed = stray


def test_a_construct_is_refused_as_an_annotation_or_an_item():

    with pytest.raises(SchemaError, match=r"number\(16, "):

        class Report(Message):
            speed: cs.Int16ub

    for word in (repeat, nested):
        with pytest.raises(SchemaError, match=r"number\(8, "):
            word(cs.Byte)
