"""The messages of a link's packets. One whose bytes are those of the packet before is not decoded again."""

from collections.abc import Callable, Iterator
from functools import lru_cache

from railgram.analysis.links.events import Content
from railgram.protocols.cbtc.codec import GAL_CODEC, PACKET_TYPES
from railgram.protocols.cbtc.gal import HEADER_BYTES, GalMessage
from railgram.schema import Message, Schema
from railgram.schema.marks import place_of
from railgram.schema.steps import Repeat

_INTERFACE = place_of(GAL_CODEC.schema({}), "interface_type")
_LENGTH, _TYPE = (place_of(GAL_CODEC.schema({}), name, GalMessage) for name in ("message_length", "message_type"))


class MessageReader:
    """For one direction. `is_wanted` says which types to give."""

    def __init__(self, is_wanted: Callable[[type[Message]], bool]) -> None:
        self._is_wanted = is_wanted
        self._last: dict[tuple[Schema[Message], bytes], Message] = {}

    def messages(self, content: Content) -> list[Message]:
        """One that has not changed is the very same object as before."""
        if content.shape.codec is not GAL_CODEC:
            joined = (layer.message for layer in content.joined if layer.valid)
            return [each for each in (*content.layer.message.messages, *joined) if self._is_wanted(type(each))]
        schema = _message_schema(GAL_CODEC.schema(content.shape.options), _INTERFACE.read(content.data))
        wanted = [(schema, d) for d in _split(content.data) if self._is_wanted(_message_class(schema, _TYPE.read(d)))]
        self._last = {key: self._last.get(key) or schema.accept(key[1]) or schema.inspect(key[1])[0] for key in wanted}
        return [self._last[key] for key in wanted]


def _split(packet: bytes) -> Iterator[bytes]:
    start = HEADER_BYTES
    while start < len(packet):
        end = start + _LENGTH.end + _LENGTH.read(packet, start)
        yield packet[start:end]
        start = end


@lru_cache(maxsize=256)
def _message_schema(packets: Schema[Message], interface: int) -> Schema[Message]:
    step = packets.layouts.layout(PACKET_TYPES[interface]).fields["messages"]
    assert isinstance(step, Repeat) and isinstance(step.item, type)
    return Schema(step.item, packets.codec, **packets.options)


@lru_cache(maxsize=4096)
def _message_class(schema: Schema[Message], message_type: int) -> type[Message]:
    return schema.layouts.select(schema.root, {"message_type": message_type})
