"""The field vocabulary, findings and errors, and the readers derived from a schema. See docs/reference/schemas.md."""

from construct import len_, this

from railgram.schema.codec import Layer
from railgram.schema.expressions import matches, one_of, option
from railgram.schema.fields import (
    apart,
    bit_string,
    checksum,
    coded,
    count,
    filler,
    length,
    named,
    nested,
    number,
    opaque,
    refine,
    repeat,
    require,
    required,
    reserved,
    variants,
)
from railgram.schema.message import Message
from railgram.schema.schema import Schema
from railgram.schema.values import Bits, Code, Crc, Forced, choose, span
from railgram.support.findings import DecodeError, EncodeError, Finding, InputError, RailgramError, Text

__all__ = [
    "Bits",
    "Code",
    "Crc",
    "DecodeError",
    "EncodeError",
    "Finding",
    "Forced",
    "InputError",
    "Layer",
    "Message",
    "RailgramError",
    "Schema",
    "Text",
    "apart",
    "bit_string",
    "checksum",
    "choose",
    "coded",
    "count",
    "filler",
    "len_",
    "length",
    "matches",
    "named",
    "nested",
    "number",
    "one_of",
    "opaque",
    "option",
    "refine",
    "repeat",
    "require",
    "required",
    "reserved",
    "span",
    "this",
    "variants",
]
