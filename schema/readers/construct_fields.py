"""The values that a construct tree works out, and the checks that it makes. Each takes the record's scope first."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from dataclasses import replace
from io import BytesIO
from typing import Any, NoReturn

from construct import CheckError, Computed, Construct, MappingError, RangeError, StringError, Struct, SwitchError
from construct.lib import bits2bytes, bytes2bits

from railgram.schema.expressions import INPUT_SIZE, TRUE, Node, evaluate, field_names, holds, known, to_text
from railgram.schema.layout import Layout, names_read
from railgram.schema.message import PADDING
from railgram.schema.readers.construct_scope import SCOPE, Scope, is_absent, scope_of
from railgram.schema.steps import Apart, Checksum, Count, Field, Length, Number, Opaque, Repeat, Rule
from railgram.schema.values import Bits

ENTER = Computed(lambda context: scope_of(context).enter(context))
"""The first member of every record."""


def applies(scope: Scope, condition: Node) -> bool:
    return holds(condition, scope.values)


def refuse_missing(scope: Scope, step: Field) -> NoReturn:
    scope.fail(MappingError, step.name, "has no value and no default")


def refuse_if_given(scope: Scope, step: Field) -> None:
    if scope.building and not isinstance(step, Count) and _given(scope, step.name) not in (None, []):
        scope.fail(CheckError, step.name, f"is given, but it is there only if {to_text(step.when)}")


def _given(scope: Scope, name: str) -> Any:
    """Of this record alone: one around it may have a field of the same name."""
    own = scope.values.maps[0]
    return None if name not in own or is_absent(own[name]) else own[name]


def extent(scope: Scope, step: Field, size: Node, factor: int = 1) -> int:
    if not known(size, scope.values):
        scope.fail(RangeError, step.name, f"takes its size from {', '.join(field_names(size))}, which is not there")
    return int(evaluate(size, scope.values)) * factor


def count_of(scope: Scope, step: Number, target: Field, factor: int, extra: int) -> int:
    if isinstance(target, Opaque):
        content: Sized = _given_bytes(scope, target) or b""
    else:
        content = _given(scope, target.name) or ()
    count, remainder = divmod(len(content) - extra, factor)
    if remainder:
        scope.fail(RangeError, target.name, f"must come in multiples of {factor}, for {step.name} to count it")
    return count


def length_of(scope: Scope, step: Length, covered: list[Construct]) -> int:
    """Builds what the length covers once more, since construct writes strictly from left to right."""
    stream, stated = BytesIO(), _given(scope, step.name)
    # Hex text does not say how much of its last byte counts; the length that came with it does.
    end = (stated - step.plus) * step.granule if isinstance(stated, int) else None
    trial = replace(scope, stream=stream, measuring=True, ends=[end])
    own = scope.values.maps[0]
    fields = {name: own[name] for name in own if not name.startswith("_")}
    Struct(ENTER, *covered).build_stream(fields, stream, **{SCOPE: trial})
    granules, remainder = divmod(trial.position, step.granule)
    if remainder:
        scope.fail(RangeError, step.name, f"counts whole units of {step.granule} bits, but covers {trial.position}")
    return granules + step.plus


def open_length(scope: Scope, step: Length, layout: Layout) -> None:
    value = scope.values[step.name]
    size = (value - step.plus) * step.granule
    end, around = scope.position + size, scope.end
    if size < 0:
        scope.fail(RangeError, step.name, f"is {value}; wanted at least {step.plus}")
    if around is not None and not scope.building and end + step.leaves > around:
        scope.fail(RangeError, step.name, f"is {value}, which is more than there is room for")
    if scope.outer is None and not scope.ends:
        # The first length of a whole message says where it ends, whatever follows in the stream.
        last = end + layout.trailer(step)
        scope.ends.append(last)
        scope.values.maps.append({INPUT_SIZE: (last - scope.start + 7) // 8})
    scope.ends.append(end)


def close_length(scope: Scope, step: Length) -> None:
    end = scope.ends.pop()
    if end is not None and scope.position != end:
        value = scope.values[step.name]
        wanted = value + (scope.position - end) / step.granule
        scope.fail(RangeError, step.name, f"is {value}, but the fields give {wanted:.10g}")


def check_size(scope: Scope, size: int) -> None:
    if scope.position != size:
        scope.fail(RangeError, scope.kind.message_name, f"takes {scope.position} bits; wanted {size}")


def is_computed(scope: Scope, step: Checksum) -> bool:
    """Where no receiver checks it, a checksum is plain data."""
    return holds(step.checked, scope.values) or (scope.building and _given(scope, step.name) is None)


def checked_bytes(scope: Scope, step: Checksum) -> bytes:
    last = scope.position - (0 if scope.building else step.bits)
    # While a length is measured, the record's start is not in the stream, and only the checksum's size matters.
    covered = slice(0, 0) if scope.measuring else step.covered(scope.start, last, scope.values)
    return bytes(bits2bytes(scope.bits(covered.start * 8, covered.stop * 8)))


def _given_bytes(scope: Scope, step: Opaque) -> bytes | None:
    value = _given(scope, step.name)
    if value is None:
        return step.default
    try:
        return bytes.fromhex(value) if isinstance(value, str) else Bits(value)
    except (TypeError, ValueError):
        scope.fail(StringError, step.name, "must be bytes, or hex digits, two for each byte")


def bytes_of(scope: Scope, step: Opaque, tail: int) -> bytes | None:
    """What to write for an opaque field. One that counts bits gets `Bits`."""
    value = _given_bytes(scope, step)
    if value is None and step.size and step.size.op == "const":
        refuse_missing(scope, step)
    if step.granule > 1:
        if isinstance(value, Bits) and value.size % 8:
            scope.fail(StringError, step.name, f"must be whole bytes, not {value.size} bits")
        return bytes(value or b"")
    left = None if scope.end is None else scope.end - scope.position - tail
    bits = Bits(value or b"")
    # Plain bytes and hex text do not say how much of their last byte counts, but the room that is left does.
    if type(_given(scope, step.name)) in (str, bytes) and left and left > 0 and (left + 7) // 8 == len(bits):
        bits = Bits(bits, left)
    if step.fill is None:
        return bits
    if left is not None and left < 0:
        scope.fail(RangeError, step.name, f"has no room: the content is {-left} bits too long")
    # Irregular filler is kept only while it still fits.
    return bits if bits.size == left else Bits.from_int(((1 << (left or 0)) - 1) * step.fill, left or 0)


def from_stream(data: bytes, step: Opaque, unit: int) -> bytes | None:
    """None for what JSON leaves out: regular filler, and an empty string of bits."""
    if unit == 8:
        return Bits(data)
    if step.granule > 1:
        return bytes(bits2bytes(data))
    if not data or (step.fill is not None and data.count(step.fill) == len(data)):
        return None
    return Bits(bits2bytes(data + bytes(-len(data) % 8)), len(data))


def to_stream(value: bytes, unit: int) -> bytes:
    return bytes(value if unit == 8 else bytes2bits(value)[: Bits(value).size])


def reverse_slots(bits: bytes, width: int) -> bytes:
    """Within each byte. That puts the items of a packed list into their order, and back again."""
    bytes_ = [bits[at : at + 8] for at in range(0, len(bits), 8)]
    return b"".join(byte[at : at + width] for byte in bytes_ for at in range(len(byte) - width, -1, -width))


def spare_bits(scope: Scope, step: Repeat, width: int) -> int:
    assert step.count is not None
    return -extent(scope, step, step.count, width) % 8


def packed_bytes(scope: Scope, step: Repeat, width: int) -> int:
    assert step.count is not None
    return (extent(scope, step, step.count, width) + 7) // 8


def padding_to_write(scope: Scope, step: Repeat, width: int) -> bytes:
    spare, padding = spare_bits(scope, step, width), _given(scope, PADDING)
    byte = bytes2bits(bytes([padding & 0xFF if isinstance(padding, int) else 0xFF * step.spare]))
    return reverse_slots(byte[8 - spare :], width)


def padding_read(scope: Scope, step: Repeat, width: int) -> int | None:
    """The spare slots of the packed list that has just passed, unless they are as usual."""
    if scope.building:
        padding: int | None = _given(scope, PADDING)
        return padding
    spare = spare_bits(scope, step, width)
    bits = scope.bits(scope.position - 8, scope.position - 8 + spare) if spare else b""
    return int(bits2bytes(bits.rjust(8, b"\0"))[0]) if 1 - step.spare in bits else _given(scope, PADDING)


def check_list(scope: Scope, step: Repeat) -> None:
    items = scope.values[step.name]
    if items is None:
        return
    if step.at_most is not None and len(items) > step.at_most:
        scope.fail(RangeError, step.name, f"has {len(items)} items; wanted {step.at_most} at most")
    if step.counted_by and (count := scope.values[step.counted_by]) != len(items):
        scope.fail(RangeError, step.counted_by, f"is {count}, but the data holds {len(items)}")


def check_given_lists(scope: Scope, steps: list[Repeat]) -> None:
    for step in steps if scope.building else ():
        if not isinstance(value := _given(scope, step.name), list | tuple | None):
            scope.fail(RangeError, step.name, f"must be a list, not {type(value).__name__}")


def check_rule(scope: Scope, rule: Rule) -> None:
    values = scope.values
    if scope.measuring or any(values.get(name) is None for name in names_read(rule)):
        return
    if holds(rule.when, values) and not evaluate(rule.test, values):
        scope.fail(CheckError, rule.name, f"breaks the rule {rule.code}: {rule.text.en}")


def check_apart(scope: Scope, rule: Apart) -> None:
    items: list[Mapping[str, Any]] = scope.values.get(rule.among) or []
    if holds(rule.when, scope.values) and (index := rule.offender([item[rule.name] for item in items])) is not None:
        scope.fail(CheckError, f"{rule.among}[{index}].{rule.name}", f"breaks the rule {rule.code}: {rule.text.en}")


def check_kind(scope: Scope, name: str, wanted: list[Node], excluded: list[Node]) -> None:
    """A receiver must take the record for this class. Within a message that is being parsed, it has just done so."""
    if scope.measuring or not (scope.building or scope.outer is None):
        return
    broken = [to_text(node) for node in wanted if node != TRUE and not holds(node, scope.values)]
    broken += [f"not ({to_text(node)})" for node in excluded if holds(node, scope.values)]
    if broken:
        scope.fail(SwitchError, name, f"does not fit {scope.kind.__name__}, which needs {broken[0]}")
