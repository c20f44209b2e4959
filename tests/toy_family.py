"""Two made-up protocols, added from outside railgram. docs/reference/adding-a-protocol.md shows this file."""

from railgram.schema import Code, Crc, Message, Schema, checksum, coded, length, number, opaque
from railgram.schema.family import Family, LinkFields
from railgram.schema.plain import PlainCodec
from railgram.schema.summaries import Phrase, Summaries

CRC = Crc(bits=16, polynomial=0x1021)
LINK = LinkFields("sender", "receiver", "counter", timeout=2.0)
ENDS = Phrase("{sender}->{receiver} n={counter:d}")


class Lamp(Code):
    DARK = 0, "熄灭"
    LIT = 1, "点亮"


class Beacon(Message, title="Beacon", zh="信标"):
    magic: int = number(16, "帧头", hex=True, legal=0x70F1)
    sender: int = number(16, "发送方")
    receiver: int = number(16, "接收方")
    counter: int = number(32, "计数")
    lamp: Lamp = coded(8, "灯位", Lamp)
    crc: int | None = checksum("校验", CRC)


class Bulletin(Message, title="Bulletin", zh="通告"):
    magic: int = number(32, "帧头", hex=True, legal=0x70F2B011)
    size: int | None = length(16, "长度")
    sender: int = number(16, "发送方")
    receiver: int = number(16, "接收方")
    counter: int = number(32, "计数")
    note: bytes = opaque(None, "内容", text=True)


_beacons = PlainCodec(Schema(Beacon, "toy"), summaries=Summaries({Beacon: [ENDS, Phrase("{lamp}")]}))
TOY = Family(_beacons, "Toy", link=LINK)

_bulletins = PlainCodec(Schema(Bulletin, "toy-stream"), summaries=Summaries({Bulletin: [ENDS, Phrase("{note}")]}))
TOY_STREAM = Family(_bulletins, "Toy stream", transports=("tcp",), framing=_bulletins.framing(), link=LINK)
