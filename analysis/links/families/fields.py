"""Reading header fields straight from a frame, at the places that the schema gives them."""

from collections.abc import Callable
from operator import itemgetter
from struct import Struct
from typing import TypeVar

from railgram.schema import Message, Schema
from railgram.schema.marks import Place, place_of

M = TypeVar("M", bound=Message)
_FORMATS = {8: "B", 16: "H", 32: "I"}


def start_of(schema: Schema[M], message: type[Message], name: str) -> int:
    """Of a field that only fixed ones come before, the last of them a number."""
    names = list(schema.layouts.layout(message).fields)
    return place_of(schema, names[names.index(name) - 1], message).end


def reader(*places: Place) -> Callable[[bytes], tuple[int, ...]]:
    """For several numbers of whole bytes in one byte order, all at once."""
    in_order, form, at = sorted(places), "<" if any(place.little for place in places) else ">", 0
    for place in in_order:
        form, at = f"{form}{place.at - at}x{_FORMATS[place.bits]}", place.end
    unpack, arranged = Struct(form).unpack_from, itemgetter(*map(in_order.index, places))
    return lambda data: arranged(unpack(data))
