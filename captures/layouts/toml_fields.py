"""One entry of a layout file's `fields` to a step of the schema vocabulary."""

from __future__ import annotations

import keyword
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from railgram.captures.layouts.conditions import ExpressionError, parse
from railgram.schema import Code, Crc, Message, Text, fields, span
from railgram.schema.expressions import Node
from railgram.schema.message import PADDING, UNDECODED
from railgram.schema.steps import Field, Number
from railgram.schema.values import Legal
from railgram.support.settings import Settings
from railgram.support.typed_text import AS_ASCII
from railgram.support.typed_values import to_integer

MAX_BYTES = 65535
REST = "rest"
CRCS = {
    "crc-8": Crc(8, 0x07),
    "crc-16/arc": Crc(16, 0x8005, reflected=True),
    "crc-16/ccitt-false": Crc(16, 0x1021, 0xFFFF),
    "crc-16/kermit": Crc(16, 0x1021, reflected=True),
    "crc-16/modbus": Crc(16, 0x8005, 0xFFFF, reflected=True),
    "crc-16/x-25": Crc(16, 0x1021, 0xFFFF, reflected=True, final=0xFFFF),
    "crc-16/xmodem": Crc(16, 0x1021),
    "crc-32": Crc(32, 0x04C11DB7, 0xFFFFFFFF, reflected=True, final=0xFFFFFFFF),
    "crc-32/mpeg-2": Crc(32, 0x04C11DB7, 0xFFFFFFFF),
    "crc-32c": Crc(32, 0x1EDC6F41, 0xFFFFFFFF, reflected=True, final=0xFFFFFFFF),
}
KINDS = ("device", "section", "rssp1_address", "rssp2_id")

_TAKEN = {PADDING, UNDECODED, "replace", "declaration", "message_name", "message_title", "self", "mro"}
_NUMBER_KEYS = ("bits", "signed", "value", "values", "legal", "unset", "default", "severity", "unit", "scale", "hex")
_KEYS = {
    "crc": ("crc",),
    "length": ("length", "plus", "legal"),
    "reserved": ("reserved", "default", "when"),
    "record": ("record", "count", "when"),
    "bytes": ("bytes", "text", "note", "when"),
    "bits": (*_NUMBER_KEYS, "identifies", "note", "count", "when"),
}


def checked_name(table: Settings, key: str, name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise table.error(
            key,
            Text(
                "a name is ASCII letters, digits and _, starting with a letter; put Chinese in zh",
                "名称只能用英文字母、数字和_，并以字母开头；中文名请写在zh中",
            ),
        )
    if keyword.iskeyword(name) or name in _TAKEN:
        raise table.error(key, Text(f"{name} is a reserved word; choose another name", f"{name}是保留字；请另选名称"))
    return name


def words(table: Settings, key: str, default: str = "") -> str:
    text = " ".join(table.text(key, default).split())
    if len(text) > 200 or re.search("[\\x00-\\x1f\\x7f-\\x9f]", text):
        raise table.error(
            key, Text("must be at most 200 characters, with no control characters", "最多200个字符，且不能含控制字符")
        )
    return text


def expression(table: Settings, key: str, known: Collection[str]) -> Node | None:
    try:
        return parse(table.text(key), known) if key in table else None
    except ExpressionError as error:
        raise table.error(key, error.text) from None


def value_set(table: Settings, key: str, low: int, high: int) -> Legal:
    """Numbers, and ranges written as "1..20"."""
    spans = []
    for item in table.values(key):
        texts = item.translate(AS_ASCII).split("..", 1) if isinstance(item, str) else [item]
        first, last = to_integer(texts[0]), to_integer(texts[-1])
        if first is None or last is None or not low <= first <= last <= high:
            raise table.error(
                key,
                Text(
                    f'must be numbers, or ranges such as "1..20", from {low} to {high}',
                    f'应为{low}至{high}的数字，或"1..20"这样的范围',
                ),
            )
        spans.append(span(first, last))
    if not spans:
        raise table.error(key, Text("must not be empty", "不能为空"))
    return Legal(spans)


def read_field(entry: Settings, known: Collection[str], record: Callable[[Settings], type[Message]]) -> Field:
    """`known` are the numbers read before it."""
    kind = next((kind for kind in _KEYS if kind in entry), None)
    if kind is None:
        entry.only("name", "zh", "messages", *(key for keys in _KEYS.values() for key in keys))
        raise entry.error(
            "",
            Text(
                "give its size, as bits or bytes, or else one of reserved, length, record, crc and messages",
                "请用bits或bytes给出长度，或给出reserved、length、record、crc、messages之一",
            ),
        )
    entry.only("name", "zh", *_KEYS[kind])
    name, zh = checked_name(entry, "name", entry.text("name")), words(entry, "zh")
    when = expression(entry, "when", known)
    if kind == "crc":
        step = fields.checksum(zh, _crc(entry))
    elif kind == "length":
        step = _length(entry, zh)
    elif kind == "reserved":
        bits = entry.integer("reserved", low=1, high=512)
        step = fields.reserved(bits, zh, default=entry.integer("default", 0, low=0, high=(1 << bits) - 1), when=when)
    elif kind == "bytes":
        size = _extent(entry, "bytes", known)
        about: Any = {"text": entry.boolean("text", False), "note": words(entry, "note"), "when": when}
        step = fields.opaque(size, zh, default=None if size and size.op == "const" else b"", **about)
    else:
        item = record(entry) if kind == "record" else _number(entry, zh)
        if "count" in entry:
            packed = isinstance(item, Number) and item.bits < 8
            step = fields.repeat(item, _extent(entry, "count", known), packed=packed, when=when)
            step.zh = zh or step.zh
        elif isinstance(item, Number):
            step = replace(item, when=when) if when else item
        else:
            step = fields.nested(item, zh, when=when)
    named: Field = replace(step, name=name)
    return named


def _extent(entry: Settings, key: str, known: Collection[str]) -> Node | None:
    if str(entry.raw[key]).strip().lower() == REST:
        return None
    if isinstance(entry.raw[key], str) and to_integer(entry.raw[key]) is None:
        return expression(entry, key, known)
    return Node("const", (entry.integer(key, low=1, high=MAX_BYTES),))


def _crc(entry: Settings) -> Crc:
    if not isinstance(entry.raw["crc"], Mapping):
        return CRCS[entry.choice("crc", CRCS)]
    table = entry.table("crc").only("bits", "polynomial", "initial", "reflected", "final")
    bits = table.integer("bits")
    if bits not in (8, 16, 24, 32):
        raise table.error("bits", Text("must be 8, 16, 24 or 32", "应为8、16、24或32"))
    highest, reflected = (1 << bits) - 1, table.boolean("reflected", False)
    initial, final = (table.integer(key, 0, low=0, high=highest) for key in ("initial", "final"))
    # Catalogues give the initial value as it is before reflection.
    initial = int(f"{initial:0{bits}b}"[::-1], 2) if reflected else initial
    return Crc(bits, table.integer("polynomial", low=1, high=highest), initial, reflected, final)


def _length(entry: Settings, zh: str) -> Any:
    if (bits := entry.integer("length")) not in (8, 16, 24, 32):
        raise entry.error(
            "length",
            Text("must be the field's own width in bits: 8, 16, 24 or 32", "应为该字段自身的位宽：8、16、24或32"),
        )
    legal = value_set(entry, "legal", 0, (1 << bits) - 1) if "legal" in entry else None
    return fields.length(bits, zh, plus=entry.integer("plus", 0, low=-255, high=255), legal=legal)


def _number(entry: Settings, zh: str) -> Number:
    bits = entry.integer("bits", low=1, high=64)
    step: Number = fields.number(bits, zh, signed=entry.boolean("signed", False))
    low, high = step.limits
    step = replace(
        step,
        codes=_codes(entry, low, high),
        unset=entry.integer("unset", None, low=low, high=high),
        default=entry.integer("default", None, low=low, high=high),
        severity=entry.choice("severity", ("error", "warning"), "error"),
        unit=words(entry, "unit"),
        scale=entry.number("scale", 1, low=-1e12, high=1e12),
        hex=entry.boolean("hex", "value" in entry or "identifies" in entry),
        kind=entry.choice("identifies", KINDS, ""),
        note=words(entry, "note"),
    )
    if "value" in entry:
        if "legal" in entry or "unset" in entry:
            raise entry.error(
                "value",
                Text("is the only legal value, so leave out legal and unset", "这是唯一的合法值，请去掉legal和unset"),
            )
        step.legal = entry.integer("value", low=low, high=high)
    elif "legal" in entry:
        step.legal = Legal(value_set(entry, "legal", low, high), step.codes or ())
    if step.scale != 1 and not step.unit:
        raise entry.error("scale", Text("needs a unit", "需要同时给出单位"))
    if step.default is not None and step.allowed and step.default not in step.allowed:
        raise entry.error("default", Text("is not a legal value", "不是合法值"))
    return step


def _codes(entry: Settings, low: int, high: int) -> type[Code] | None:
    table, members = entry.table("values"), {}
    for key in table:
        number, names = to_integer(key), table.texts(key)
        if number is None or not low <= number <= high or f"VALUE_{number}" in members:
            raise table.error(
                key,
                Text(
                    f'write each number from {low} to {high} once, then its name: 0x55 = "open"',
                    f'{low}至{high}的每个数字只写一次，后接其名称：0x55 = "open"',
                ),
            )
        if not 1 <= len(names) <= 2 or not names[0].strip():
            raise table.error(
                key,
                Text(
                    'must be a name, or an English and a Chinese one: ["open", "打开"]',
                    '应为一个名称，或英文名和中文名各一个：["open", "打开"]',
                ),
            )
        given = Settings(dict(zip(("en", "zh"), names, strict=False)), table.source, f"{table.path}.{key}")
        label = Text(words(given, "en"), words(given, "zh"))
        members[f"VALUE_{number}"] = number, label.zh, label.en
    make: Any = Code
    return make("Values", members) if members else None
