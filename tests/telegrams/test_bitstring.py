"""The objects of the `bitstring` package, wherever a telegram or a stream goes in."""

import pickle

import bitstring
import pytest

from railgram import telegrams
from railgram.schema import Bits, DecodeError, EncodeError
from railgram.telegrams import files

HEADER = {"NID_C": 1, "NID_BG": 2}
FORMS = pytest.mark.parametrize(
    ("telegram", "user_bits", "shaped_bits"),
    [(telegrams.Telegram(**HEADER), 830, 1023), (telegrams.ShortTelegram(**HEADER), 210, 341)],
    ids=["long", "short"],
)


def after_reading_three(bits):
    if not hasattr(bitstring, "Reader"):
        return bitstring.ConstBitStream(bits)
    reader = bitstring.Reader(bitstring.Bits(bin="101") + bits)
    reader.pos = 3
    return reader


HOLDERS = pytest.mark.parametrize(
    "hold", [bitstring.Bits, bitstring.BitArray, lambda bits: bitstring.Array("u1", list(bits)), after_reading_three]
)


def held(data, size):
    return bitstring.Bits(bytes(data))[:size]


@FORMS
@HOLDERS
def test_decoding_shaping_and_receiving(telegram, user_bits, shaped_bits, hold):
    user = telegrams.encode(telegram, dialect="ctcs")
    shaped, wanted = telegrams.shape(user), telegrams.decode(user, dialect="ctcs")
    assert telegrams.decode(hold(held(user, user_bits)), dialect="ctcs") == wanted
    assert telegrams.decode(hold(held(shaped, shaped_bits)), dialect="ctcs") == wanted
    assert telegrams.inspect(hold(held(user, None)), dialect="ctcs").message == wanted
    assert telegrams.shape(hold(held(user, user_bits))) == shaped
    assert telegrams.unshape(hold(held(shaped, shaped_bits))) == user

    stream = (held(shaped, shaped_bits) * 3)[5:]
    (reception,) = telegrams.receive(hold(stream))
    assert (reception.user, reception.shift, reception.clean_bits) == (user, 5, len(stream))
    assert telegrams.receive(Bits(stream)) == [reception]


@FORMS
def test_many_take_the_tuned_path_too(telegram, user_bits, shaped_bits):
    user = telegrams.encode(telegram, dialect="ctcs")
    shaped = telegrams.shape(user)
    *good, bad = telegrams.shape_many([held(user, user_bits)] * 70 + [held(user, user_bits - 1)])
    assert good == [shaped] * 70 and bad.found == user_bits - 1
    assert list(telegrams.unshape_many([held(shaped, shaped_bits)] * 70)) == [user] * 70


@pytest.mark.parametrize("size", [0, 829, 831, 209, 1022, 340])
def test_a_bit_too_few_or_too_many_is_refused(size):
    bits = bitstring.Bits(bin="1" * size)
    for read in (telegrams.decode, telegrams.unshape):
        with pytest.raises(DecodeError, match="length"):
            read(bits)
    with pytest.raises(EncodeError, match="length"):
        telegrams.shape(bits)
    assert [finding.code for finding in telegrams.inspect(bits).findings] == ["balise.length"]


def test_text_is_refused_with_what_is_wanted():
    with pytest.raises(TypeError, match="bytes or a bitstring object, not str"):
        telegrams.decode("01" * 415)


@HOLDERS
@pytest.mark.parametrize("digits", ["", "1", "10110", "00000001", "101100111"])
def test_our_bits_convert_both_ways(digits, hold):
    bits = Bits(hold(bitstring.Bits(bin=digits)))
    assert (bits, bits.size) == (Bits.from_int(int(digits or "0", 2), len(digits)), len(digits))
    assert bits.to_bitstring().bin == digits
    assert pickle.loads(pickle.dumps(bits)).size == Bits(bits).size == len(digits)


def test_a_field_of_bits_takes_a_bitstring():
    packet = {"NID_PACKET": 44, "Q_DIR": 1, "NID_XUSER": 300, "other_data": bitstring.Bits(bin="101")}
    data = telegrams.as_construct(dialect="etcs").build({**HEADER, "packets": [packet]})
    telegram = telegrams.decode(data, dialect="etcs")
    assert telegram.packets[0].other_data.to_bitstring().bin == "101"


def test_text_of_binary_digits(tmp_path):
    (tmp_path / "stream.txt").write_text("# from the antenna\n0001 1011,\n0_1\n")
    assert files.read_stream(str(tmp_path / "stream.txt")) == (b"\x1b\x40", 10)
