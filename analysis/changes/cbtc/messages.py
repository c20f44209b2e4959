"""The messages of a link's packets. One whose bytes are those of the packet before is not decoded again."""

from collections.abc import Callable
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
        self._schema: Schema[Message] | None = None
        self._last: dict[bytes, Message] = {}

    def messages(self, content: Content) -> list[Message]:
        """One that has not changed is the very same object as before."""
        if content.shape.codec is not GAL_CODEC:
            joined = (layer.message for layer in content.joined if layer.valid)
            return [each for each in (*content.layer.message.messages, *joined) if self._is_wanted(type(each))]
        schema = _message_schema(GAL_CODEC.schema(content.shape.options), _INTERFACE.read(content.data))
        packet, start, messages = content.data, HEADER_BYTES, list[Message]()
        before, self._last = self._last if schema is self._schema else {}, {}
        self._schema = schema
        while start < len(packet):
            data = packet[start : start + _LENGTH.end + _LENGTH.read(packet, start)]
            start += len(data)
            if data in before or self._is_wanted(_message_class(schema, data[_TYPE.at : _TYPE.end])):
                message = self._last[data] = before.get(data) or schema.accept(data) or schema.inspect(data)[0]
                messages.append(message)
        return messages


@lru_cache(maxsize=256)
def _message_schema(packets: Schema[Message], interface: int) -> Schema[Message]:
    step = packets.layouts.layout(PACKET_TYPES[interface]).fields["messages"]
    assert isinstance(step, Repeat) and isinstance(step.item, type)
    return Schema(step.item, packets.codec, **packets.options)


@lru_cache(maxsize=4096)
def _message_class(schema: Schema[Message], message_type: bytes) -> type[Message]:
    return schema.layouts.select(schema.root, {"message_type": int.from_bytes(message_type)})
