"""Phrases and framings that are declared as data: what they give, and how a wrong one is refused."""

import pytest

from railgram.schema import Message, Schema, Text, count, length, number, opaque, repeat, this
from railgram.schema.cutting import Cutter, Extent, framed
from railgram.schema.marks import place_of
from railgram.schema.plain import PlainCodec
from railgram.schema.summaries import Audience, Phrase, Summaries
from railgram.schema.values import SchemaError


class Car(Message, zh="车厢"):
    load: int = number(8, "载荷")


class Train(Message, title="Train", zh="列车"):
    start: int = number(8, "帧头", legal=0x7E)
    size: int | None = length(8, "长度", plus=2)
    train_id: int = number(32, "车号", hex=True, kind="device")
    speed: int = number(16, "速度", unit="cm/s")
    car_count: int | None = count(8, "车厢数")
    cars: list[Car] = repeat(Car, this.car_count)


SCHEMA = Schema(Train, "train")
DATA = SCHEMA.encode(Train(train_id=12, speed=1000, cars=[Car(load=0), Car(load=75)]))
NAMING = Audience("zh", lambda kind, number: f"{kind} {number}")


def said(phrase, data=DATA, audience=None):
    codec = PlainCodec(SCHEMA, summaries=Summaries({Train: [phrase]}))
    return codec.summary(codec.inspect(data, {}), audience or Audience())


@pytest.mark.parametrize(
    ("phrase", "english", "chinese"),
    [
        (Phrase("{speed}", "速度{speed}"), "Train 1000 cm/s", "列车 速度1000 cm/s"),
        (Phrase("{train_id}"), "Train 0x0000000C", "列车 device 12"),
        (Phrase("{train_id:id} {speed:04X}"), "Train 12 03E8", "列车 device 12 03E8"),
        (Phrase("{kmh:.1f} km/h", kmh=this.speed * 0.036), "Train 36.0 km/h", "列车 36.0 km/h"),
        (Phrase("{load:d}%", each="cars", when=this.load > 0), "Train 75%", "列车 75%"),
        (Phrase("{n}", n=this.car_count, names={2: Text("a pair", "两节")}), "Train a pair", "列车 两节"),
        (Phrase("stopped", when=this.speed == 0), "Train", "列车"),
    ],
)
def test_phrases(phrase, english, chinese):
    assert (said(phrase), said(phrase, audience=NAMING)) == (english, chinese)


def test_a_phrase_about_a_field_that_was_not_read_is_left_out():
    assert said(Phrase("{speed}"), DATA[:6]) == "Train"


def test_a_phrase_about_no_field_is_refused():
    with pytest.raises(SchemaError, match="names sped"):
        said(Phrase("{sped}"))


@pytest.mark.parametrize("size", [1, 3, 100])
def test_a_framing_follows_from_the_schema(size):
    stream, cutter = b"junk" + DATA * 3, Cutter(PlainCodec(SCHEMA).framing())
    pieces = [piece for at in range(0, len(stream), size) for piece in cutter.feed(stream[at : at + size])]
    assert [(piece.kind, piece.data) for piece in pieces] == [("skipped", b"junk"), *[("frame", DATA)] * 3]


def test_a_framing_needs_a_constant():
    class Bare(Message):
        size: int | None = length(8, "长度")
        body: bytes = opaque(None, "内容")

    with pytest.raises(SchemaError, match="needs a constant"):
        PlainCodec(Schema(Bare, "bare")).framing()
    with pytest.raises(SchemaError, match="needs a constant"):
        framed(Extent(place_of(Schema(Bare, "bare"), "size")))
