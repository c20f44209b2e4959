"""Where the bytes of a field begin."""

from typing import TypeVar

from railgram.schema import Message, Schema
from railgram.schema.marks import place_of

M = TypeVar("M", bound=Message)


def start_of(schema: Schema[M], message: type[Message], name: str) -> int:
    """Of a field that only fixed ones come before, the last of them a number."""
    names = list(schema.layouts.layout(message).fields)
    return place_of(schema, names[names.index(name) - 1], message).end
