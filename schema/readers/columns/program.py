"""A schema's steps as a program for the walk. Each record is written out where it is used, so nothing is called."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, TypeVar

from railgram.schema.expressions import TRUE, ZERO, Node, evaluate, field_names, holds
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.message import Message
from railgram.schema.readers.columns import walk
from railgram.schema.readers.columns.assembler import Assembler, Label, Unsupported, as_signed
from railgram.schema.readers.columns.conditions import Conditions, Scope, Symbol, Value
from railgram.schema.readers.columns.crc import crc_table
from railgram.schema.readers.columns.marks import Holder, Mark, Marker, Passed
from railgram.schema.readers.columns.walk import Cell, Tables
from railgram.schema.readers.source import fixed_bits, runs
from railgram.schema.schema import Schema
from railgram.schema.steps import (
    Apart,
    Check,
    Checksum,
    Derived,
    EndOfLength,
    Field,
    Length,
    Nested,
    Number,
    Opaque,
    Repeat,
    Rule,
    Step,
)
from railgram.schema.values import SchemaError

M = TypeVar("M", bound=Message)
_DEEPEST = 16


class Programs:
    """Many schemas in one set of tables. These hold the walk's scratch space too, so each thread needs its own."""

    def __init__(self) -> None:
        self._assembler = Assembler()
        self._entries: dict[tuple[object, frozenset[str], frozenset[str]], int | None] = {}
        self.tables: Tables = self._assembler.tables()
        """Replaced whenever a new entry is made."""

    def entry(self, schema: Schema[M], payload: Collection[str] = (), telling: Collection[str] = ()) -> int | None:
        """Where the walk starts to check this schema, or None if it cannot.

        `payload` names the opaque fields that carry another layer, and `telling` the fields that go into the shape.
        """
        key = schema, frozenset(payload), frozenset(telling)
        if key not in self._entries:
            self._entries[key] = self._add(schema, _Purpose(True, key[1], key[2], lambda mark: None))
        return self._entries[key]

    def trail_entry(self, schema: Schema[M], marker: Marker, *, checked: bool = False) -> int | None:
        """A new entry that leaves a trail. Unless `checked`, it is only for inputs that are known to be whole."""
        return self._add(schema, _Purpose(checked, frozenset(), frozenset(), marker))

    def _add(self, schema: Schema[M], purpose: _Purpose) -> int | None:
        if schema.bit_level:
            return None
        entry = len(self._assembler.code)
        try:
            _Compiler(self._assembler, schema.layouts, purpose).root(schema.root)
        except (Unsupported, SchemaError):
            del self._assembler.code[entry:]
            return None
        self.tables = self._assembler.tables()
        return entry


class _Purpose(NamedTuple):
    checked: bool
    payload: frozenset[str]
    telling: frozenset[str]
    marker: Marker


class _Place(NamedTuple):
    """Where a record lies: what leads to it, the fields read around it, and the registers that count its lists."""

    path: tuple[Holder, ...]
    scope: Scope
    counters: tuple[int, ...]


class _Record(NamedTuple):
    layout: Layout
    place: _Place
    start: int
    limits: list[int]
    """For each length that is open, the register with the limit around it."""


class _Compiler:
    def __init__(self, assembler: Assembler, layouts: Layouts, purpose: _Purpose) -> None:
        self._out, self._layouts, self._purpose = assembler, layouts, purpose
        self._conditions = Conditions(assembler)
        self._marks, self._forks_at_mark = 0, -1

    def root(self, base: type[Message]) -> None:
        self._variants(base, _Place((), ChainMap(), ()), lambda message_type, scope: None)
        self._out.emit(walk.FINISH)

    def _variants(self, base: type[Message], place: _Place, after: Callable[[type[Message], Scope], None]) -> None:
        """A record of any class below `base`. `after` may add to the end of each."""
        layout = self._layouts.layout(base)
        if not layout.abstract:
            after(base, self._record(layout, place))
            return
        cells: list[Cell] = []
        start = self._out.read(walk.ONE, 0, cells)
        ahead = {
            step.name: Symbol(step, start, layout.offsets[step.name], cells) for step in self._layouts.selectors(base)
        }
        done: Label = []
        for message_type, condition in self._layouts.branches(base):
            other: Label = []
            self._conditions.unless_holds(condition, ChainMap(ahead), other)
            if self._purpose.checked and not self._layouts.layout(message_type).abstract:
                self._out.emit(walk.CHOSEN)
            self._variants(message_type, place, after)
            self._out.emit(walk.JUMP, done)
            self._out.place(other)
        self._out.emit(walk.GIVE_UP)
        self._out.place(done)

    def _steps(self, layout: Layout) -> list[Step]:
        return [step for step in layout.steps if self._purpose.checked or not isinstance(step, Check)]

    def _record(self, layout: Layout, outer: _Place) -> Scope:
        if len(outer.path) > _DEEPEST:
            raise Unsupported("a record that holds itself")
        place = outer._replace(scope=outer.scope.new_child())
        summed = self._purpose.checked and any(isinstance(step, Checksum) for step in layout.steps)
        record = _Record(layout, place, self._here() if summed else walk.START, [])
        first = next(iter(layout.fields.values()), None)
        fixed = first is not None and first.when is TRUE and fixed_bits(first) is not None
        self._mark(Mark(Passed.RECORD_START, place.path, layout.message_type, before_fields=fixed))
        # The code from `unmarked` on, which reads the fields `passed`, leaves nothing in the trail.
        unmarked, passed = len(self._out.code), set[str]()
        for run in runs(self._steps(layout), lambda step: isinstance(step, Check)):
            step, before = run[0], (self._marks, len(record.limits))
            if isinstance(step, EndOfLength):
                self._close(step, record, unmarked, passed)
            elif isinstance(step, Check):
                self._check(step, place)
            elif not isinstance(step, Field):
                raise Unsupported(f"the step {step}")
            elif step.when is TRUE:
                self._fields(run, record)
            else:
                self._optional(step, record)
            passed.update(each.name for each in run)
            if before != (self._marks, len(record.limits)):
                unmarked, passed = len(self._out.code), set()
        self._mark(Mark(Passed.RECORD_END, place.path, layout.message_type))
        return place.scope

    def _optional(self, step: Field, record: _Record) -> None:
        absent: Label = []
        present = self._out.emit(walk.ADD, result=self._out.registers()).result
        self._conditions.unless_holds(step.when, record.place.scope, absent)
        self._out.emit(walk.ADD, result=present, left=walk.ONE)
        self._fields([step], record)
        self._out.place(absent)
        record.place.scope[step.name].present = present

    def _close(self, step: EndOfLength, record: _Record, unmarked: int, passed: set[str]) -> None:
        """In an input that is known to be whole, what nobody asks for is passed over by its length."""
        steps = self._steps(record.layout)
        skip = not self._purpose.checked and all(passed.isdisjoint(names_read(s)) for s in steps[steps.index(step) :])
        if skip:
            del self._out.code[unmarked:]
            for name in passed:
                del record.place.scope[name]
        self._out.emit(walk.CLOSE, left=record.limits.pop(), size=skip)

    def _here(self) -> int:
        return self._out.read(walk.ONE, 0, [])

    def _mark(self, mark: Mark, start: int = walk.ZERO, amount: int = walk.ONE) -> None:
        if number := self._number_of(mark):
            self._out.emit(walk.MARK, mark=number, left=start, right=amount)

    def _number_of(self, mark: Mark) -> int:
        """For `Instruction.mark`."""
        number = self._purpose.marker(mark._replace(follows=self._forks_at_mark == self._out.forks))
        self._forks_at_mark = self._out.forks
        self._marks += number is not None
        return 0 if number is None else number + 1

    def _indexes(self, place: _Place) -> int:
        return self._out.words([*place.counters, walk.ZERO]) if place.counters else 0

    def _fields(self, run: list[Step], record: _Record) -> None:
        step, place = run[0], record.place
        if fixed_bits(step) is not None:
            self._fixed(run, record)
        elif isinstance(step, Opaque):
            if step.fill is not None or (step.granule != 8 and step.size is not None):
                raise Unsupported(f"{step.name} is not whole bytes")
            size = self._amount(step.size, step, 1, record)
            symbol = place.scope[step.name] = Symbol(step, self._out.read(size, 1, []), amount=size)
            self._mark(Mark(Passed.BYTES, place.path, record.layout.message_type, ((step, 0),), 8), symbol.start, size)
            self._tell(symbol, place)
        elif isinstance(step, Nested):
            symbol, scopes = Symbol(step), []
            inside = place._replace(path=(*place.path, Holder(record.layout.message_type, step)))
            self._variants(step.item, inside, lambda message_type, scope: scopes.append(scope))
            symbol.fields = dict(scopes[0].maps[0]) if len(scopes) == 1 else {}
            place.scope[step.name] = symbol
        elif isinstance(step, Repeat):
            place.scope[step.name] = self._repeat(step, record)

    def _amount(self, extent: Node | None, step: Field, item_size: int, record: _Record) -> int:
        """The register with a number of bytes or items: so many as `extent` says, or as fit."""
        if extent is None:
            tail = record.layout.tails[step] // 8
            return self._out.emit(walk.REST, result=self._out.registers(), low=tail, size=item_size).result
        self._conditions.unless_known(field_names(extent), record.place.scope, [])
        return self._conditions.value(extent, record.place.scope).register

    def _read(self, mark: Mark, count: int, place: _Place) -> tuple[dict[str, Symbol], int]:
        """Fields of fixed size, `count` times over, with their legal values. Also returns where they start."""
        if mark.bits % 8:
            raise Unsupported(f"{mark.fields[0][0].name} does not fill whole bytes")
        cells: list[Cell] = []
        start = self._out.read(count, mark.bits // 8, cells, self._indexes(place), self._number_of(mark))
        symbols = {step.name: Symbol(step, start, offset, cells) for step, offset in mark.fields}
        for symbol in symbols.values():
            step = symbol.step
            if not isinstance(step, Number):
                symbol.amount = self._out.constant((fixed_bits(step) or 0) // 8)
            elif self._purpose.checked and step.allowed is not None:
                cell = self._conditions.load(symbol)
                cell.low, cell.high, cell.table = self._out.set_of(step.allowed.spans, step.limits)
                cell.vital = isinstance(step, Derived) and step.severity == "error"
        return symbols, start

    def _fixed(self, run: list[Step], record: _Record) -> None:
        place = record.place
        mark = Mark(Passed.FIELDS, place.path, record.layout.message_type, *_offsets(run))
        symbols, _ = self._read(mark, walk.ONE, place)
        for step in run:
            if isinstance(step, Check):
                self._check(step, place)
                continue
            symbol = place.scope[step.name] = symbols[step.name]
            self._tell(symbol, place)
            if isinstance(step, Length):
                self._open(step, symbol, record)
            elif isinstance(step, Checksum) and self._purpose.checked:
                self._checksum(step, symbol, record)

    def _open(self, step: Length, symbol: Symbol, record: _Record) -> None:
        layout, (after, spare) = record.layout, divmod(symbol.offset + step.bits, 8)
        if spare or step.granule % 8:
            raise Unsupported(f"{step.name} does not count whole bytes")
        value = self._conditions.keep_within(self._conditions.number(symbol), (0, 1 << 32))
        opened = self._out.emit(walk.OPEN, result=self._out.registers(), left=symbol.start, right=value.register)
        opened.size = step.granule // 8
        opened.low = after - step.plus * opened.size
        opened.high = (layout.trailer(step) + step.leaves) // 8
        opened.table = not record.place.path or bool(record.limits)
        record.limits.append(opened.result)

    def _checksum(self, step: Checksum, symbol: Symbol, record: _Record) -> None:
        unchecked: Label = []
        self._conditions.unless_holds(step.checked, record.place.scope, unchecked)
        value, table = self._conditions.number(symbol).register, self._out.words(crc_table(step.crc).tobytes())
        stop = symbol.start
        if step.gap != ZERO:
            gap = self._conditions.value(step.gap, record.place.scope).register
            stop = self._out.emit(walk.SUBTRACT, result=self._out.registers(), left=stop, right=gap).result
        covered = {"left": record.start, "low": step.start, "right": stop, "size": symbol.offset // 8}
        self._out.emit(walk.CHECKSUM, None, result=value, table=table, **covered)
        self._out.place(unchecked)

    def _tell(self, symbol: Symbol, place: _Place) -> None:
        if symbol.step.name in self._purpose.payload and isinstance(symbol.step, Opaque):
            self._conditions.on_bytes(walk.PAYLOAD, symbol)
        if symbol.step.name in self._purpose.telling:
            self._note(symbol, walk.START, place)

    def _note(self, symbol: Symbol, position: int, place: _Place) -> None:
        if isinstance(symbol.step, Opaque):
            value = self._conditions.on_bytes(walk.HASH, symbol)
        else:
            value = symbol.amount if isinstance(symbol.step, Repeat) else self._conditions.number(symbol).register
        self._out.emit(walk.NOTE, left=value, right=position, indexes=self._indexes(place))

    def _check(self, step: Check, place: _Place) -> None:
        scope = place.scope
        kept: Label = []
        if (step.among if isinstance(step, Apart) else step.name) not in scope:
            raise Unsupported(f"a rule on {step.name}, which is not read before it")
        self._conditions.unless_known(sorted(names_read(step)), scope, kept)
        if step.when != TRUE:
            self._conditions.jump_if(step.when, False, scope, kept)
        if isinstance(step, Rule):
            self._conditions.jump_if(step.test, True, scope, kept)
            self._note(scope[step.name], scope[step.name].start, place)
        elif isinstance(step, Apart):
            self._apart(step, scope[step.among], place)
        self._out.place(kept)

    def _apart(self, step: Apart, items: Symbol, place: _Place) -> None:
        if step.name not in items.collected or len(step.groups) > 62:
            raise Unsupported(f"the rule on {step.among}")
        first, (lowest, highest) = items.collected[step.name]
        pairs = [
            word
            for number, group in enumerate(step.groups)
            for value in sorted(group)
            if lowest <= value <= highest
            for word in (as_signed(value), 1 << number)
        ]
        if len(set(pairs[::2])) < len(pairs[::2]):
            raise Unsupported(f"a value of {step.name} is in two groups")
        if pairs or not step.groups:
            low = self._out.words(pairs)
            groups = {"low": low, "high": low + len(pairs)}
            self._out.emit(walk.APART, None, left=first, right=items.amount, indexes=self._indexes(place), **groups)

    def _repeat(self, step: Repeat, record: _Record) -> Symbol:
        place = record.place._replace(path=(*record.place.path, Holder(record.layout.message_type, step)))
        item = step.item
        kind, steps = (None, [item]) if isinstance(item, Number) else (item, self._steps(self._layouts.layout(item)))
        self._mark(Mark(Passed.LIST_START, place.path, None))
        needed = set(_item_fields(self._steps(record.layout), step.name))
        if step.packed or (not needed and not step.until and all(map(self._is_plain, steps)) and _offsets(steps)[1]):
            mark = Mark(Passed.ITEMS, place.path, kind, *_offsets(steps))
            count = self._amount(step.count, step, mark.bits // 8, record)
            by_table = step.packed or (mark.bits == 8 and all(isinstance(each, Number) for each in steps))
            start = self._packed(step, steps, mark, count, place) if by_table else self._read(mark, count, place)[1]
            symbol = Symbol(step, start, amount=count)
        else:
            symbol = self._item_by_item(step, record, place, needed)
        self._mark(Mark(Passed.LIST_END, place.path, None, (), self._layouts.item_size(item)[0]), amount=symbol.amount)
        if step.at_most is not None:
            self._conditions.keep_within(Value(symbol.amount), (0, step.at_most))
        if step.counted_by and self._purpose.checked:
            counted = self._conditions.value(Node("field", (step.counted_by,)), place.scope)
            self._conditions.keep_within(self._conditions.calculate("-", counted, Value(symbol.amount)), (0, 0))
        return symbol

    def _is_plain(self, step: Step) -> bool:
        """Whether the items of a list can have this field read all in one go."""
        named = step.name in self._purpose.telling or step.name in self._purpose.payload
        fixed = fixed_bits(step) is not None and step.when is TRUE
        return fixed and not named and not isinstance(step, Derived)

    def _packed(self, step: Repeat, steps: Sequence[Step], mark: Mark, count: int, place: _Place) -> int:
        fields, bits = mark.fields, mark.bits
        numbers = [(field, offset) for field, offset in fields if isinstance(field, Number) and self._is_plain(field)]
        rules = [rule for rule in steps if isinstance(rule, Rule) and names_read(rule) <= {f.name for f, _ in fields}]
        if (step.packed and step.count is None) or bits not in (1, 2, 4, 8) or len(numbers) + len(rules) != len(steps):
            raise Unsupported(f"the packed list {step.name}")
        wrong = [self._purpose.checked and _is_at_fault(numbers, rules, item, bits) for item in range(1 << bits)]
        table = [((1 << bits) - 1) * each for each in wrong]
        while len(table) < 256:
            width = len(table).bit_length() - 1
            table = [high << width | low for high in table for low in table]
        at_fault = self._out.lookup(bytes(table)) if any(wrong) else 0
        packed = self._out.emit(walk.PACKED, left=count, size=bits, table=at_fault, indexes=self._indexes(place))
        packed.result, packed.mark = self._out.registers(), self._number_of(mark)
        return packed.result

    def _item_by_item(self, step: Repeat, record: _Record, outer: _Place, needed: Collection[str]) -> Symbol:
        out, symbol = self._out, Symbol(step, self._here(), amount=self._out.registers())
        place = outer._replace(counters=(*outer.counters, symbol.amount))
        until = step.until if step.count is None else None
        done: Label = []
        last_end = out.emit(walk.ADD, result=out.registers(), left=symbol.start).result
        out.emit(walk.ADD, result=symbol.amount)
        count = out.constant(walk.MOST_ITEMS) if step.count is None else self._amount(step.count, step, 0, record)
        if step.count is not None:
            self._conditions.jump_if_in(Value(count), ((0, 0),), True, done)
            self._conditions.keep_within(Value(count, (-1, walk.MOST_ITEMS)), (0, walk.MOST_ITEMS))
        again = out.loop()
        if step.count is None and not until:
            self._conditions.jump_if_in(Value(self._amount(None, step, 1, record)), ((0, 0),), True, done)

        def after(message_type: type[Message], scope: Scope) -> None:
            for name in sorted(needed):
                self._collect(scope.maps[0].get(name), symbol)
            if until and issubclass(message_type, until):
                out.emit(walk.ADD, result=symbol.amount, left=symbol.amount, right=walk.ONE)
                out.emit(walk.JUMP, done)

        if isinstance(step.item, Number):
            symbols, _ = self._read(Mark(Passed.ITEMS, place.path, None, *_offsets([step.item])), walk.ONE, place)
            self._tell(symbols[step.item.name], place)
        else:
            self._variants(step.item, place, after)
        if step.count is not None and out.fuse(again, count):
            out.emit(walk.ADD, result=symbol.amount, left=count)
        else:
            out.emit(walk.NEXT, result=symbol.amount, left=count, right=last_end, jump=again)
        out.place(done)
        return symbol

    def _collect(self, field: Symbol | None, items: Symbol) -> None:
        if field is None or field.present is not None:
            raise Unsupported(f"an item of {items.step.name} may lack a field that a rule needs")
        value, name = self._conditions.number(field), field.step.name
        if name not in items.collected:
            items.collected[name] = Value(self._out.registers(2 * walk.MOST_COLLECTED), value.limits)
        first, limits = items.collected[name]
        if limits != value.limits:
            raise Unsupported(f"the items of {items.step.name} differ in the size of {name}")
        self._out.emit(walk.COLLECT, result=first, left=value.register, right=field.start, size=items.amount)


def _offsets(steps: Sequence[Step]) -> tuple[tuple[tuple[Field, int], ...], int]:
    """The fields among steps of fixed size, each with its bit offset, and their size together."""
    fields, offset = [], 0
    for step in steps:
        if isinstance(step, Field):
            fields.append((step, offset))
            offset += fixed_bits(step) or 0
    return tuple(fields), offset


def _item_fields(steps: Sequence[Step], name: str) -> Iterator[str]:
    """The fields of the items of list `name` that these steps read."""
    for step in steps:
        if isinstance(step, Apart) and step.among == name:
            yield step.name
        nodes = [value for value in vars(step).values() if isinstance(value, Node)] if name in names_read(step) else []
        for node in nodes:
            if node.op == "field" and node.args[0] == name and len(node.args) == 3:
                yield node.args[2]
            nodes += [arg for arg in node.args if isinstance(arg, Node)]


def _is_at_fault(numbers: Sequence[tuple[Number, int]], rules: Sequence[Rule], item: int, bits: int) -> bool:
    """Whether an item of a packed list has an illegal value or breaks a rule."""
    values = {}
    for step, offset in numbers:
        value = item >> bits - offset - step.bits & (1 << step.bits) - 1
        values[step.name] = value - (1 << step.bits) if value > step.limits[1] else value
        if step.allowed is not None and values[step.name] not in step.allowed:
            return True
    return any(holds(rule.when, values) and not evaluate(rule.test, values) for rule in rules)
