"""The places where the standards leave bytes to a project: user data, and the city, vendor and extension messages."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp1.codec import CODEC as RSSP1_CODEC
from railgram.protocols.rssp2.codec import CODEC as RSSP2_CODEC
from railgram.schema import Message
from railgram.schema.expressions import TRUE, Node
from railgram.schema.steps import Number, Repeat

USER_DATA, PAYLOAD = "user_data", "payload"


class Carrier(NamedTuple):
    place: str
    """As a layout names it: `rssp1`, `rssp2`, or an interface and a message, such as `zc_vobc.zc_vendor`."""
    codec: str
    message_type: type[Message]
    field: str
    numbers: frozenset[str]
    """The fields of the message and of the packet around it that a condition may test."""
    condition: Node = TRUE


@cache
def carriers() -> tuple[Carrier, ...]:
    found: dict[tuple[str, type[Message]], Carrier] = {}
    for codec in (RSSP1_CODEC, RSSP2_CODEC, GAL_CODEC, ATS_CODEC):
        for profile in PROFILES:
            schema = codec.schema({"profile": profile, "extension_types": [0xFFFF]})
            for packet in schema.layouts.concrete(schema.root):
                outer = schema.layouts.layout(packet).fields
                listed = outer.get("messages")
                base = listed.item if isinstance(listed, Repeat) and isinstance(listed.item, type) else packet
                for message in schema.layouts.concrete(base):
                    fields = schema.layouts.layout(message).fields
                    field = USER_DATA if message is packet else PAYLOAD
                    if field in fields:
                        place = codec.name if message is packet else f"{packet.message_name}.{message.message_name}"
                        numbers = frozenset(n for n, step in (outer | fields).items() if isinstance(step, Number))
                        earlier = found.get((place, message))
                        numbers |= earlier.numbers if earlier else frozenset()
                        found[place, message] = Carrier(place, codec.name, message, field, numbers)
    return tuple(found.values())


def safety_carriers() -> list[Carrier]:
    """Those that a GAL packet travels in."""
    return [carrier for carrier in carriers() if carrier.field == USER_DATA]
