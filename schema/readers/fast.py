"""The fast decoder: Python generated from a layout, over `struct` and integers.

It only accepts or gives up; the reference parser explains what it gives up on. That lets it skip most bounds
checks: reading past a length ends at the wrong position, which is caught where the length closes.
construct's own `compile()` would not do: it returns short fields without an error, and gains little on bit fields.
"""

from __future__ import annotations

import struct
from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from railgram.schema.expressions import INPUT_SIZE, TRUE, Node, field_names, membership_test, to_python
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.message import PADDING, Message
from railgram.schema.readers.source import (
    STRUCT_CODES,
    Source,
    byte_groups,
    fixed_bits,
    refuse_swapped,
    runs,
    spare_slots,
)
from railgram.schema.steps import (
    Apart,
    Check,
    Checksum,
    Derived,
    EndOfLength,
    Field,
    Length,
    Nested,
    NoVariant,
    Number,
    Opaque,
    Repeat,
    Rule,
    Step,
)
from railgram.schema.values import Bits, SchemaError
from railgram.support.bitstrings import bytes_and_size

_GAVE_UP = (LookupError, ValueError, OverflowError, struct.error)
_GIVE_UP = "raise LookupError"
_ARGUMENTS = "data, at, end, size, noted"
_MAX_REMEMBERED_CHOICES = 4096

Reader = Callable[[Any, int, int, int, Any], tuple[Any, int]]
"""(data, position, end, size, noted) to (message, position). At bit level, data is one integer and units are bits."""


class Noted(NamedTuple):
    """A warning, before it is put into words. `rule` is None for an illegal value."""

    rule: Rule | None
    owner: Message
    step: Field
    start: int


class _Choices(dict[Any, Reader]):
    """From the values that choose a variant to its reader, compiled when first met."""

    def __init__(self, decoder: FastDecoder, base: type[Message]) -> None:
        self._decoder, self._base = decoder, base
        self._names = [step.name for step in decoder.layouts.selectors(base)]

    def __missing__(self, key: Any) -> Reader:
        values = dict(zip(self._names, key if isinstance(key, tuple) else (key,), strict=True))
        reader = self._decoder.reader(self._decoder.layouts.select(self._base, values))
        if len(self) < _MAX_REMEMBERED_CHOICES:
            self[key] = reader
        return reader


class FastDecoder:
    def __init__(self, layouts: Layouts, bit_level: bool, warnings: bool) -> None:
        self.layouts, self.bit_level, self.warnings = layouts, bit_level, warnings
        self._readers: dict[type[Message], Reader] = {}

    def reader(self, message_type: type[Message]) -> Reader:
        if message_type not in self._readers:
            self._readers[message_type] = _Generator(self, message_type, "read", _ARGUMENTS).reader()
        return self._readers[message_type]

    def entry(self, root: type[Message]) -> Callable[..., Any]:
        """From the whole input, and a list for warnings if those are wanted, to the message or None."""
        return _Generator(self, root, "accept", "data, noted=None").entry()


@dataclass
class _Local:
    variable: str
    step: Field
    owner: str
    start: Callable[[], str]
    """Source for the field's first bit. Asking for it makes the function remember that position."""
    optional: bool = False


class _Record(NamedTuple):
    layout: Layout
    owner: str
    start: Callable[[], str]
    locals: ChainMap[str, _Local]


class _Generator:
    def __init__(self, decoder: FastDecoder, message_type: type[Message], verb: str, parameters: str) -> None:
        self._decoder, self._layouts, self._root = decoder, decoder.layouts, message_type
        self._unit = 1 if decoder.bit_level else 8
        self._source = Source(f"{verb}_{message_type.__name__}", parameters)
        self._add = self._source.add
        self._ends = ["end"]
        self._needed = self._names_needed(message_type)

    def entry(self) -> Callable[..., Any]:
        if self._decoder.bit_level:
            self._add(f"data, size = {self._source.constant(bytes_and_size)}(data)")
            self._add("end = size")
            self._add("data = int.from_bytes(data) >> len(data) * 8 - size")
        else:
            self._add("if type(data) is not bytes:")
            self._add(f"    data, size = {self._source.constant(bytes_and_size)}(data)")
            self._add("    if size % 8: return None")
            self._add("    data = bytes(data)")
            self._add("end = size = len(data)")
        self._add("at = 0")
        with self._source.block("try"):
            message = self._record(self._root, ChainMap())
        self._add(f"except {self._source.constant(_GAVE_UP)}: return None")
        self._add(f"return {message} if at == size else None")
        return self._source.compile()

    def reader(self) -> Reader:
        if self._layouts.layout(self._root).abstract:
            self._add(f"return {self._choose(self._root)}")
        else:
            self._add(f"return {self._record(self._root, ChainMap())}, at")
        return self._source.compile()

    def _wanted(self, step: Step) -> bool:
        return not isinstance(step, Check) or step.severity == "error" or self._decoder.warnings

    def _names_needed(self, message_type: type[Message]) -> set[str]:
        names: set[str] = set()
        for step in filter(self._wanted, self._layouts.layout(message_type).steps):
            names |= names_read(step)
            if isinstance(step, Nested | Repeat) and not isinstance(step.item, Number):
                names |= self._names_needed(step.item)
        return names

    def _mark(self, offset: int = 0) -> Callable[[], str]:
        """Reserve a line that saves the position, to be filled in only if someone asks."""
        name, line = self._source.variable("start"), len(self._source.lines)
        self._add("")
        indent = self._source.lines[line]

        def start() -> str:
            self._source.lines[line] = f"{indent}{name} = at"
            return f"{name} * {self._unit} + {offset}"

        return start

    def _choose(self, base: type[Message]) -> str:
        offsets = self._layouts.layout(base).offsets
        keys = [self._peek(step, offsets[step.name]) for step in self._layouts.selectors(base)]
        key = keys[0] if len(keys) == 1 else f"({', '.join(keys)})"
        table = self._source.constant(_Choices(self._decoder, base))
        return f"{table}[{key}](data, at, {self._ends[-1]}, size, noted)"

    def _peek(self, step: Number, offset: int) -> str:
        mask = (1 << step.bits) - 1
        if self._decoder.bit_level:
            return f"data >> size - at - {offset + step.bits} & {mask}"
        places = list(range(offset // 8, (offset + step.bits + 7) // 8))
        ordered = places if step.little else places[::-1]
        word = " | ".join(
            f"data[at + {place}] << {8 * rank}".removesuffix(" << 0").replace(" + 0]", "]")
            for rank, place in enumerate(ordered)
        )
        return word if step.bits == 8 * len(places) else f"({word}) >> {-(offset + step.bits) % 8} & {mask}"

    def _record(self, message_type: type[Message], outer: ChainMap[str, _Local], word: str = "") -> str:
        layout, owner = self._layouts.layout(message_type), self._source.variable("record")
        if layout.abstract:
            self._add(f"{owner}, at = {self._choose(message_type)}")
            return owner
        self._add(f"{owner} = {self._source.constant(partial(object.__new__, message_type))}()")
        for name in message_type.declaration.attributes:
            if name not in layout.fields:
                self._add(f"{owner}.{name} = None")
        record = _Record(layout, owner, self._mark(), outer.new_child())
        steps = list(filter(self._wanted, layout.steps))
        for are_checks, group in groupby(runs(steps, _is_check), lambda run: _is_check(run[0])):
            if are_checks:
                self._checks([run[0] for run in group], record)
                continue
            for run in group:
                if isinstance(run[0], Field) and run[0].when is not TRUE:
                    self._conditional(run[0], record)
                else:
                    self._run(run, record, word)
        return owner

    def _conditional(self, step: Field, record: _Record) -> None:
        with self._source.block(f"if {self._guarded([step.when], record)}"):
            self._run([step], record, "")
        local = record.locals[step.name]
        local.optional = True
        with self._source.block("else"):
            self._add(f"{local.variable} = {record.owner}.{step.name} = None")

    def _run(self, run: list[Step], record: _Record, word: str) -> None:
        step = run[0]
        if fixed_bits(step) is not None:
            self._fixed(run, record, word)
        elif isinstance(step, EndOfLength):
            self._add(f"if at != {self._ends.pop()}: {_GIVE_UP}")
        elif isinstance(step, NoVariant):
            self._add(_GIVE_UP)
        elif isinstance(step, Field):
            local = _Local(self._source.variable(step.name), step, record.owner, self._mark())
            if isinstance(step, Opaque):
                self._opaque(step, local, record)
            elif isinstance(step, Repeat):
                self._repeat(step, local.variable, record)
            elif isinstance(step, Nested):
                self._add(f"{local.variable} = {self._record(step.item, record.locals)}")
            self._add(f"{record.owner}.{step.name} = {local.variable}")
            record.locals[step.name] = local

    def _fixed(self, run: list[Step], record: _Record, word: str) -> None:
        fields = [step for step in run if isinstance(step, Field)]
        start, offset, targets, found = self._mark(), 0, [], {}
        for step in fields:
            local = _Local(self._source.variable(step.name), step, record.owner, _shifted(start, offset))
            checked = isinstance(step, Number) and bool(step.allowed or step.codes or isinstance(step, Derived))
            direct = not checked and step.name not in self._needed
            targets.append(f"{record.owner}.{step.name}" if direct else local.variable)
            offset += fixed_bits(step) or 0
            found[step.name] = local, direct, offset
        if word:
            self._split(word, fields, targets, offset)
        else:
            self._unpack(fields, targets, offset)
        for member in run:
            if isinstance(member, Check):
                self._checks([member], record)
                continue
            local, direct, after = found[member.name]
            record.locals[member.name] = local
            value = local.variable
            if isinstance(member, Number) and not direct:
                self._derived(member, local, record, offset - after)
                value = self._checked(member, value, None if word else local)
            if not direct:
                self._add(f"{record.owner}.{member.name} = {value}")

    def _unpack(self, fields: list[Field], targets: list[str], bits: int) -> None:
        if self._decoder.bit_level:
            refuse_swapped(fields)
            self._add(f"at += {bits}")
            self._add(f"word = data >> size - at & {(1 << bits) - 1}")
            self._split("word", fields, targets, bits)
            return
        order = "little" if any(isinstance(step, Number) and step.little for step in fields) else "big"
        codes, names, later, remaining = [], [], [], iter(targets)
        for group, width in byte_groups(fields):
            own, first = [next(remaining) for _ in group], group[0]
            if len(group) == 1 and isinstance(first, Opaque):
                codes.append(f"{width // 8}s")
            elif len(group) == 1 and width in STRUCT_CODES and isinstance(first, Number):
                codes.append(STRUCT_CODES[width].lower() if first.signed else STRUCT_CODES[width])
            else:
                whole = width == 8 or (width in STRUCT_CODES and order == "big")
                codes.append(STRUCT_CODES[width] if whole else f"{width // 8}s")
                later.append((self._source.variable("word"), whole, group, own, width))
                own = [later[-1][0]]
            names += own
        layout = struct.Struct((">" if order == "big" else "<") + "".join(codes))
        self._add(f"{', '.join(names)}, = {self._source.constant(layout.unpack_from)}(data, at)")
        self._add(f"at += {layout.size}")
        for word, whole, group, own, width in later:
            if not whole:
                group_order = order if len(group) == 1 else "big"
                self._add(f"{word} = {self._source.constant(int.from_bytes)}({word}, {group_order!r})")
            self._split(word, group, own, width)

    def _split(self, word: str, fields: list[Field], targets: list[str], shift: int) -> None:
        for step, target in zip(fields, targets, strict=True):
            bits = fixed_bits(step) or 0
            shift -= bits
            value = f"{word} >> {shift} & {(1 << bits) - 1}".replace(" >> 0 ", " ")
            if not isinstance(step, Number):
                value = f"({value}).to_bytes({bits // 8})"
            elif step.signed:
                value = f"(({value}) ^ {1 << bits - 1}) - {1 << bits - 1}"
            self._add(f"{target} = {value}")

    def _checked(self, step: Number, variable: str, local: _Local | None) -> str:
        """Check a number, and return the source of its value, a `Code` if it has one.

        The variable stays a plain integer, which compares faster. Without `local`, a warning is left to the
        reference parser.
        """
        allowed = step.allowed if step.severity == "error" or self._decoder.warnings else None
        exact = allowed is not None and step.severity == "error" and allowed.size == len(step.members)
        if allowed is not None and not exact:
            action = _GIVE_UP if step.severity == "error" or local is None else self._note(None, local)
            self._add(f"if not {membership_test(variable, allowed, step.limits)}: {action}")
        if not step.members:
            return variable
        table = self._source.constant(step.members)
        return f"{table}[{variable}]" if exact else f"{table}.get({variable}, {variable})"

    def _note(self, rule: Rule | None, local: _Local) -> str:
        constant = self._source.constant
        return (
            f"noted.append({constant(Noted)}({constant(rule)}, {local.owner}, {constant(local.step)}, {local.start()}))"
        )

    def _derived(self, step: Number, local: _Local, record: _Record, bits_after: int) -> None:
        if isinstance(step, Length):
            end, covered = self._source.variable("end"), f"({local.variable} - {step.plus})".replace(" - 0)", ")")
            covered = f"{covered} * {step.granule // self._unit}".removesuffix(" * 1")
            self._add(f"{end} = at - {bits_after // self._unit} + {covered}".replace("at - 0 ", "at "))
            if step.leaves:
                self._add(f"if {end} + {step.leaves // self._unit} > {self._ends[-1]}: {_GIVE_UP}")
            self._ends.append(end)
        elif isinstance(step, Checksum):
            first = f"({record.start()}) // 8 + {step.start}".removesuffix(" + 0")
            stop = f"at - {(bits_after + step.bits) // 8} - {self._expression(step.gap, record)}".removesuffix(" - 0")
            covered = f"data[{first} : {stop}]"
            wrong = f"{self._source.constant(step.crc.compute)}({covered}) != {local.variable}"
            self._add(f"if {wrong} and {self._guarded([step.checked], record)}: {_GIVE_UP}")

    def _expression(self, node: Node, record: _Record) -> str:
        def variable(name: str) -> str:
            if name == INPUT_SIZE:
                return "((size + 7) // 8)" if self._decoder.bit_level else "size"
            if name not in record.locals:
                raise SchemaError(
                    f"{record.layout.message_type.__name__} refers to {name}, which is not read before it"
                )
            return record.locals[name].variable

        return to_python(node, variable, self._source.constant)

    def _guarded(self, nodes: list[Node], record: _Record, *also_present: str) -> str:
        """All of `nodes` hold, and every field that they name is present."""
        names = dict.fromkeys([*(name for node in nodes for name in field_names(node)), *also_present])
        present = [record.locals[name] for name in names if name in record.locals]
        tests = [f"{local.variable} is not None" for local in present if local.optional]
        return " and ".join(tests + [self._expression(node, record) for node in nodes if node != TRUE]) or "True"

    def _checks(self, checks: list[Step], record: _Record) -> None:
        """Neighbours that apply under one condition test it once."""

        def condition(step: Step) -> str:
            if isinstance(step, Apart):
                items = record.locals[step.among].variable
                return f"{self._guarded([step.when], record, step.among)} and len({items}) > 1"
            return self._guarded([step.when], record)

        for shared, group in groupby(checks, condition):
            with self._source.block(f"if {shared}"):
                for step in group:
                    self._check(step, record)

    def _check(self, step: Step, record: _Record) -> None:
        if isinstance(step, Rule):
            broken = self._guarded([Node("not", (step.test,))], record, step.name)
            action = _GIVE_UP if step.severity == "error" else self._note(step, record.locals[step.name])
            self._add(f"if {broken}: {action}")
        elif isinstance(step, Apart):
            values = f"[item.{step.name} for item in {record.locals[step.among].variable}]"
            self._add(f"if {self._source.constant(step.offender)}({values}) is not None: {_GIVE_UP}")

    def _stop(self, step: Field, record: _Record) -> str:
        return f"{self._ends[-1]} - {record.layout.tails[step] // self._unit}".removesuffix(" - 0")

    def _opaque(self, step: Opaque, local: _Local, record: _Record) -> None:
        value = local.variable
        if step.size is None:
            self._add(f"stop = {self._stop(step, record)}")
            if self._decoder.bit_level and step.granule > 1:
                self._add(f"stop -= (stop - at) % {step.granule}")
        else:
            self._add(f"stop = at + {self._expression(step.size, record)} * {step.granule // self._unit}")
        self._add(f"if stop < at: {_GIVE_UP}")
        if not self._decoder.bit_level:
            content = "data[at:stop]"
            self._add(f"{value} = " + (f"{self._source.constant(Bits)}({content})" if step.granule == 1 else content))
        else:
            self._add("word = data >> size - stop & (1 << stop - at) - 1")
            content = f"{self._source.constant(Bits.from_int)}(word, stop - at)"
            if step.fill is not None:
                content = f"None if word == {step.fill} * ((1 << stop - at) - 1) else {content}"
                local.optional = True
            self._add(f"{value} = " + (content if step.granule == 1 else "word.to_bytes((stop - at) // 8)"))
        self._add("at = stop")

    def _repeat(self, step: Repeat, items: str, record: _Record) -> None:
        self._add(f"{items} = []")
        count = step.count and self._expression(step.count, record)
        word, width = "", self._layouts.item_size(step.item)[0]
        if step.packed:
            word = self._source.variable("packed")
            self._add(f"stop = at + ({count} * {width} + 7) // 8")
            self._add(f"if stop > size: {_GIVE_UP}")
            self._add(f"{word} = int.from_bytes(data[at:stop], 'little')")
        left = self._source.variable("left")
        if count:
            self._add(f"{left} = {count}")
            if step.count and step.count.op not in ("const", "field"):
                self._add(f"if {left} < 0: {_GIVE_UP}")
        loop = "True" if step.until else f"{left} > 0" if count else f"at < {self._stop(step, record)}"
        with self._source.block(f"while {loop}"):
            if count:
                self._add(f"{left} -= 1")
            if isinstance(step.item, Number):
                item = self._source.variable("item")
                if word:
                    self._split(word, [step.item], [item], width)
                else:
                    self._unpack([step.item], [item], width)
                item = self._checked(step.item, item, None)
            else:
                item = self._record(step.item, record.locals, word)
            self._add(f"{items}.append({item})")
            if word:
                self._add(f"{word} >>= {width}")
            if step.until:
                self._add(f"if isinstance({item}, {self._source.constant(step.until)}): break")
        if word:
            self._add("at = stop")
            self._add(f"if {word} != {spare_slots(step, items, width)}: {record.owner}.{PADDING} = {word}")
        if step.at_most is not None:
            self._add(f"if len({items}) > {step.at_most}: {_GIVE_UP}")
        if step.counted_by:
            self._add(f"if len({items}) != {record.locals[step.counted_by].variable}: {_GIVE_UP}")


def _shifted(start: Callable[[], str], bits: int) -> Callable[[], str]:
    return lambda: f"{start()} + {bits}"


def _is_check(step: Step) -> bool:
    return isinstance(step, Check)
