"""Layouts and inputs at the edge of the vocabulary, on which every reader must give one answer."""

import bitstring
import construct as cs
import pytest

from railgram import telegrams
from railgram.protocols import rssp1
from railgram.protocols.rssp1.frames import SCHEMA
from railgram.schema import Bits, DecodeError, Message, Schema, count, number, opaque, repeat, this
from railgram.schema.values import SchemaError

RSD = {"source_address": 1, "destination_address": 2, "sequence_number": 3, "SVC_1": 4, "SVC_2": 5}
FRAME = SCHEMA.build(RSD)


class Listed(Message):
    size: int | None = count(8, "")
    items: list[int] = repeat(number(8, ""), this.size - 1)


class Filled(Message):
    size: int | None = count(8, "")
    items: bytes = opaque(this.size - 1, "")


@pytest.mark.parametrize("kind", [Listed, Filled])
def test_a_size_below_zero_is_the_fault_of_its_count(kind):
    schema = Schema(kind, "own")
    assert list(schema.decode(b"\2\7").items) == [7]
    with pytest.raises(DecodeError) as raised:
        schema.decode(b"\0")
    assert (raised.value.finding.code, raised.value.finding.field) == ("own.bad_count", "size")
    with pytest.raises(cs.ConstructError):
        schema.as_construct().parse(b"\0")


def test_byte_order_leaves_alone_a_number_that_is_not_whole_bytes():
    class Shared(Message, little_endian=True):
        high: int = number(4, "")
        low: int = number(12, "")
        word: int = number(16, "")

    schema, data = Schema(Shared, "own"), bytes.fromhex("12345678")
    for read in (schema.decode(data), schema.explain(data).message, schema.as_construct().parse(data)):
        assert (read.high, read.low, read.word) == (1, 0x234, 0x7856)
    assert schema.build_slowly(schema.decode(data)) == schema.encode(schema.decode(data)) == data


@pytest.mark.parametrize("bit_level", [False, True])
def test_a_little_endian_number_must_start_on_a_byte(bit_level):
    class Astride(Message, little_endian=True):
        before: int = number(4, "")
        word: int = number(16, "")
        after: int = number(4, "")

    with pytest.raises(SchemaError, match="word is little-endian"):
        Schema(Astride, "own", bit_level=bit_level).decode(bytes(3))


def test_a_schema_takes_a_bitstring_by_its_size_in_bits():
    class Odd(Message):
        value: int = number(11, "")

    assert Schema(Odd, "own", bit_level=True).decode(bitstring.Bits("0b10000000001")).value == 1025
    assert SCHEMA.explain(bitstring.Bits(FRAME)).findings == []
    with pytest.raises(DecodeError):
        Schema(Listed, "own").decode(bitstring.Bits("0x02, 0b101"))
    with pytest.raises(cs.StringError, match="whole bytes"):
        rssp1.as_construct().build({**RSD, "user_data": bitstring.Bits("0b101")})


def test_whatever_bytes_takes_is_still_taken():
    class Layer:
        def __bytes__(self):
            return FRAME

    assert rssp1.decode(list(FRAME)) == SCHEMA.decode(Layer()) == SCHEMA.explain(Layer()).message
    assert Bits([1, 2]) == b"\1\2"


def test_our_own_bits_are_held_to_their_size():
    assert Bits(bitstring.Bits("0xffff"), 3) == b"\xe0"
    user = bitstring.Bits(telegrams.encode(telegrams.Telegram(NID_C=1, NID_BG=2)))
    assert telegrams.decode(Bits(user[:830])).NID_BG == 2
    with pytest.raises(DecodeError, match="829 bits"):
        telegrams.decode(Bits(user[:829]))


def test_a_schema_builds_what_its_tree_parsed():
    assert SCHEMA.build(rssp1.as_construct().parse(FRAME)) == FRAME


def test_errors_say_what_is_wrong():
    with pytest.raises(cs.ChecksumError, match=r"-> frame .*-> CRC16"):
        cs.Struct("frame" / rssp1.as_construct()).parse(FRAME[:-1] + b"\0")
    with pytest.raises(cs.StreamError, match="cannot seek"):
        cs.Bitwise(cs.Bytewise(rssp1.as_construct())).parse(FRAME)
    with pytest.raises(TypeError, match="options are given by name"):
        telegrams.as_construct("ctcs")
