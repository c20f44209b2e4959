"""The words that a declaration is written in. See docs/reference/schemas.md.

Each returns a step, typed as Any so that it can stand where the attribute's value will be.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import EllipsisType
from typing import Any, TypedDict, TypeVar, Unpack

from construct import Bytes, BytesInteger, Construct, FormatField, Renamed

from railgram.schema import steps
from railgram.schema.expressions import TRUE, Node, field_names, to_node
from railgram.schema.steps import MessageClass, Refinement
from railgram.schema.values import Choice, Code, Crc, Legal, SchemaError
from railgram.support.findings import Severity, Text

T = TypeVar("T")


class NumberOptions(TypedDict, total=False):
    legal: Any
    severity: Severity
    names: Mapping[int, Text]
    unset: int | None
    default: int | EllipsisType | None
    unit: str
    scale: float
    hex: bool
    kind: str
    signed: bool
    floating: bool
    flags: bool
    note: str
    clause: str
    when: Any


def refuse_construct(value: object, name: str = "") -> None:
    """A field of construct's cannot stand in a message: the other readers could not tell what it does."""
    if not isinstance(value, Construct):
        return
    while isinstance(value, Renamed):
        value = value.subcon
    kind, remark = "int", ""
    if isinstance(value, BytesInteger) or (isinstance(value, FormatField) and value.fmtstr[1] in "bBhHlLqQ"):
        order, code = getattr(value, "fmtstr", None) or ("><"[bool(value.swapped)], "Bb"[value.signed])
        way = f'number({value.length * 8}, "中文名"{", signed=True" * code.islower()})'
        remark = ", in a class with little_endian=True" * (order == "<")
    elif isinstance(value, Bytes):
        kind, way = "bytes", f'opaque({value.length}, "中文名")'
    else:
        kind, way = "", "it with number, coded, opaque, nested or repeat"
    written = f"{name}: {kind} = {way}" if name and kind else way
    raise SchemaError(
        f"{name or 'the item'} is a construct field, which a Message cannot hold; write {written}{remark}. "
        "To mix the two, put the schema's as_construct() in your own Struct"
    )


def _node(expression: Any) -> Node | None:
    return None if expression is None else to_node(expression)


def _step(step_type: type[steps.Step], /, when: Any = None, **arguments: Any) -> Any:
    if arguments.get("default") is ...:
        arguments |= {"default": None, "implied": True}
    return step_type(when=_node(when) or TRUE, **arguments)


def number(bits: int, zh: str, **options: Unpack[NumberOptions]) -> Any:
    """An integer, unsigned unless `signed`."""
    return _step(steps.Number, bits=bits, zh=zh, **options)


def coded(bits: int, zh: str, codes: type[Code], **options: Unpack[NumberOptions]) -> Any:
    """An integer whose values have names. Those are the legal ones, unless `legal` says otherwise."""
    if "hex" not in options:
        options["hex"] = bits >= 8 and max(codes) > 0x10
    return _step(steps.Number, bits=bits, zh=zh, codes=codes, **options)


def reserved(bits: int, zh: str = "预留", *, default: int = 0, when: Any = None) -> Any:
    """Spare bits: sent as `default`, never checked, and shown only when they differ."""
    return _step(steps.Reserved, when, bits=bits, zh=zh, default=default, hex=True)


def count(bits: int, zh: str, **options: Unpack[NumberOptions]) -> Any:
    """How many items or bytes a later field has. That field names it, as in `repeat(Switch, this.switch_count)`."""
    return _step(steps.Count, bits=bits, zh=zh, **options)


def length(
    bits: int, zh: str, *, granule: int = 8, plus: int = 0, leaves: int = 0, **options: Unpack[NumberOptions]
) -> Any:
    """The size of the rest of this class, subclasses included: `plus` + that size in granules of so many bits."""
    options.setdefault("unit", {8: "bytes", 1: "bits"}.get(granule, ""))
    return _step(steps.Length, bits=bits, zh=zh, granule=granule, plus=plus, leaves=leaves, **options)


def checksum(
    zh: str,
    crc: Any,
    *,
    checked: Any = None,
    clause: str = "",
    start: Any = 0,
    gap: Any = 0,
    when: Any = None,
) -> Any:
    """A `Crc` of all that precedes it in the record, less `start` bytes at the beginning and `gap` at the end.

    `gap` may depend on fields, and `crc`, `start` and `when` on options.
    """
    if when is not None and field_names(to_node(when)):
        raise SchemaError("a checksum cannot depend on a field; use variants, or `checked`")
    covered = {"start": start, "gap": to_node(gap), "checked": _node(checked) or TRUE}
    return _step(steps.Checksum, when, bits=_width(crc), zh=zh, crc=crc, hex=True, clause=clause, **covered)


def _width(crc: Crc | Choice) -> int:
    """The CRCs that an option chooses among are equally wide."""
    return crc.bits if isinstance(crc, Crc) else _width(next(iter(crc.cases.values())))


def opaque(
    size: Any,
    zh: str,
    *,
    default: bytes | EllipsisType | None = None,
    text: bool = False,
    note: str = "",
    when: Any = None,
) -> Any:
    """Bytes: so many, as many as a `count` says, or with None all that are left."""
    return _step(steps.Opaque, when, size=_node(size), zh=zh, default=default, text=text, note=note)


def bit_string(zh: str, *, note: str = "", when: Any = None) -> Any:
    """All the bits that are left, as `Bits`."""
    return _step(steps.Opaque, when, zh=zh, granule=1, note=note)


def filler(bit: int, zh: str = "填充") -> Any:
    """Equal bits up to the end of the input. None unless one of them differs."""
    return steps.Opaque(zh=zh, granule=1, fill=bit)


def nested(item: MessageClass, zh: str = "", *, default: EllipsisType | None = None, when: Any = None) -> Any:
    """One record. One that is left out is made of its own defaults."""
    refuse_construct(item)
    return _step(steps.Nested, when, item=item, zh=zh or item.message_title.zh, implied=default is ...)


def repeat(
    item: Any,
    count: Any = None,
    *,
    until: MessageClass | None = None,
    at_most: int | None = None,
    counted_by: str = "",
    packed: bool = False,
    spare: int = 1,
    every: float = 0,
    when: Any = None,
) -> Any:
    """A list of records or numbers: `count` of them, up to and including an `until`, or as many as fit."""
    refuse_construct(item)
    zh = item.zh if isinstance(item, steps.Number) else item.message_title.zh
    extent = {"count": _node(count), "until": until, "at_most": at_most, "counted_by": counted_by}
    return _step(steps.Repeat, when, item=item, zh=zh, packed=packed, spare=spare, every=every, **extent)


def required(field: T) -> T:
    """Tells editors that a field has no default, where a helper or a shared name hides that from them."""
    return field


def variants(on: str) -> Any:
    """The place where subclasses continue the layout. Field `on` is at fault when none of them fits."""
    return steps.Variants(name=on)


class _Refinements(NumberOptions, total=False):
    plus: Any
    start: Any


def refine(**options: Unpack[_Refinements]) -> Any:
    """In a subclass, change an inherited number: its legal values or the like, a length's `plus`, a CRC's `start`."""
    return Refinement(options)


def named(name: str, step: Any) -> Any:
    """A field under another name than its attribute, for one whose place depends on an option."""
    return replace(step, name=name)


def require(
    test: Any, field: str, code: str, text: Text, *, when: Any = None, severity: Severity = "error", clause: str = ""
) -> Any:
    """A rule across the fields read so far. `field` is blamed; `text` says what is wanted, and may name `{options}`."""
    return _step(
        steps.Rule, when, test=to_node(test), name=field, code=code, text=text, severity=severity, clause=clause
    )


def apart(
    among: str,
    field: str,
    groups: Iterable[Any],
    code: str,
    text: Text,
    *,
    when: Any = None,
    severity: Severity = "error",
    clause: str = "",
) -> Any:
    """No two records of list `among` have `field` in different groups. With no groups: no value comes twice."""
    sets = tuple(frozenset(Legal(group).values()) for group in groups)
    verdict = {"code": code, "text": text, "severity": severity, "clause": clause}
    return _step(steps.Apart, when, among=among, name=field, groups=sets, **verdict)
