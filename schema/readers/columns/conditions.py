"""A schema's expressions as instructions of the walk."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from railgram.schema.expressions import INPUT_SIZE, TESTS, TRUE, Node, field_names
from railgram.schema.readers.columns import walk
from railgram.schema.readers.columns.assembler import HIGHEST, LOWEST, Assembler, Label, Spans, Unsupported, cell_of
from railgram.schema.readers.columns.patterns import automaton
from railgram.schema.readers.columns.walk import Cell
from railgram.schema.steps import Field, Number, Opaque

_ENDLESS = 1 << 65
_SMALL = (-walk.MOST_ITEMS, walk.MOST_ITEMS)
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_ARITHMETIC = {
    "+": walk.ADD,
    "-": walk.SUBTRACT,
    "*": walk.MULTIPLY,
    "//": walk.DIVIDE,
    "%": walk.MODULO,
    ">>": walk.SHIFT,
    "&": walk.AND,
    "|": walk.OR,
}


class Value(NamedTuple):
    register: int
    limits: tuple[int, int] = (0, walk.MOST_ITEMS)


@dataclass(eq=False)
class Symbol:
    """What the program knows of a field that it has passed."""

    step: Field
    start: int = walk.START
    offset: int = 0
    """The field lies `offset` bits after the position in register `start`."""
    cells: list[Cell] = field(default_factory=list)
    """Those that are read with it. A number joins them only when something needs its value."""
    cell: Cell | None = None
    amount: int = walk.ZERO
    """The register with its number of bytes or items."""
    present: int | None = None
    """The register that says so, if it may be absent."""
    fields: dict[str, Symbol] = field(default_factory=dict)
    """Of a nested record."""
    collected: dict[str, Value] = field(default_factory=dict)
    """Of a list: for the fields of its items that are needed later, the first of their registers."""


Scope = ChainMap[str, Symbol]


class Conditions:
    def __init__(self, assembler: Assembler) -> None:
        self._out = assembler

    def load(self, symbol: Symbol) -> Cell:
        if symbol.cell is None:
            if not isinstance(symbol.step, Number):
                raise Unsupported(f"{symbol.step.name} is not a number")
            symbol.cell = cell_of(symbol.step, symbol.offset)
            symbol.cell.result = self._out.registers()
            symbol.cells.append(symbol.cell)
        return symbol.cell

    def number(self, symbol: Symbol) -> Value:
        register = self.load(symbol).result
        assert isinstance(symbol.step, Number)
        return Value(register, symbol.step.limits)

    def on_bytes(self, code: int, symbol: Symbol, table: int = 0) -> int:
        """Emit an instruction that takes the bytes of an opaque field, and return the register of its result."""
        if not isinstance(symbol.step, Opaque) or symbol.offset % 8:
            raise Unsupported(f"{symbol.step.name} is not whole bytes")
        place = {"left": symbol.start, "size": symbol.offset // 8, "right": symbol.amount}
        return self._out.emit(code, None, result=self._out.registers(), table=table, **place).result

    def jump_if_in(self, value: Value, spans: Spans, wanted: bool, to: Label | None) -> None:
        """With no label, give up."""
        low, high, table = self._out.set_of(spans, value.limits)
        self._out.emit(walk.TEST, to, left=value.register, size=wanted, low=low, high=high, table=table)

    def keep_within(self, value: Value, limits: tuple[int, int]) -> Value:
        """Give up on a value outside these limits."""
        if value.limits[0] < limits[0] or value.limits[1] > limits[1]:
            self.jump_if_in(value, (limits,), False, None)
        return Value(value.register, (max(value.limits[0], limits[0]), min(value.limits[1], limits[1])))

    def unless_known(self, names: Iterable[str], scope: Scope, to: Label) -> None:
        for name in dict.fromkeys(names):
            if name in scope and (present := scope[name].present) is not None:
                self.jump_if_in(Value(present), ((0, 0),), True, to)

    def unless_holds(self, node: Node, scope: Scope, to: Label) -> None:
        if node != TRUE:
            self.unless_known(field_names(node), scope, to)
            self.jump_if(node, False, scope, to)

    def jump_if(self, node: Node, wanted: bool, scope: Scope, to: Label) -> None:
        """Jump if the truth of `node` is as wanted, and otherwise go on."""
        onward: Label = []
        if node.op == "not":
            self.jump_if(node.args[0], not wanted, scope, to)
        elif node.op in ("and", "or"):
            decisive = node.op == "or"
            self.jump_if(node.args[0], decisive, scope, to if decisive == wanted else onward)
            self.jump_if(node.args[1], wanted, scope, to)
        elif node.op == "in":
            self.jump_if_in(self.value(node.args[0], scope), node.args[1].args[0].spans, wanted, to)
        elif node.op == "matches":
            table = self._out.lookup(automaton(node.args[1].args[0]))
            matched = self.on_bytes(walk.MATCH, self._symbol(node.args[0], scope), table)
            self.jump_if_in(Value(matched), ((1, 1),), wanted, to)
        elif node.op in _MIRRORED:
            self._compare(node.op, node.args[0], node.args[1], wanted, scope, to)
        else:
            self.jump_if_in(self.value(node, scope), ((0, 0),), not wanted, to)
        self._out.place(onward)

    def _compare(self, op: str, left: Node, right: Node, wanted: bool, scope: Scope, to: Label) -> None:
        if left.op == "const":
            op, left, right = _MIRRORED[op], right, left
        if op == "!=":
            op, wanted = "==", not wanted
        bound = right.args[0] if right.op == "const" else None
        if op == "==" and isinstance(bound, bytes):
            self.jump_if(Node("matches", (left, Node("const", (re.escape(bound),)))), wanted, scope, to)
            return
        if op == "==" and left.op in TESTS and right.op in TESTS:
            otherwise: Label = []
            onward: Label = []
            self.jump_if(left, False, scope, otherwise)
            self.jump_if(right, wanted, scope, to)
            self._out.emit(walk.JUMP, onward)
            self._out.place(otherwise)
            self.jump_if(right, not wanted, scope, to)
            self._out.place(onward)
            return
        value = self.value(left, scope)
        if not isinstance(bound, int):
            other = self.value(right, scope)
            alike = op == "==" and value.limits == other.limits
            value, bound = self._emit(walk.XOR, value, other) if alike else self.calculate("-", value, other), 0
        first = {"==": bound, ">=": bound, ">": bound + 1}.get(op, -_ENDLESS)
        last = {"==": bound, "<=": bound, "<": bound - 1}.get(op, _ENDLESS)
        self.jump_if_in(value, ((first, last),), wanted, to)

    def value(self, node: Node, scope: Scope) -> Value:
        if node.op == "const":
            if not isinstance(constant := node.args[0], int) or not LOWEST <= constant <= HIGHEST:
                raise Unsupported(f"the constant {constant!r}")
            return Value(self._out.constant(constant), (constant, constant))
        if node.op == "field":
            return self._field(node, scope)
        if node.op == "len":
            return Value(self._symbol(node.args[0], scope).amount)
        if node.op in _ARITHMETIC:
            return self.calculate(node.op, self.value(node.args[0], scope), self.value(node.args[1], scope))
        untrue: Label = []
        truth = self._out.emit(walk.ADD, result=self._out.registers()).result
        self.jump_if(node, False, scope, untrue)
        self._out.emit(walk.ADD, result=truth, left=walk.ONE)
        self._out.place(untrue)
        return Value(truth, (0, 1))

    def calculate(self, op: str, left: Value, right: Value) -> Value:
        """Inputs whose values could overflow a register are given up."""
        if op in ("//", "%", ">>"):
            right = self.keep_within(right, (0, 63) if op == ">>" else (1, HIGHEST))
        if _largest(op, left, right) > HIGHEST:
            safe = _SMALL if op == "*" else (-(HIGHEST // 4), HIGHEST // 4)
            left, right = self.keep_within(left, safe), self.keep_within(right, safe)
        largest = _largest(op, left, right)
        return self._emit(_ARITHMETIC[op], left, right)._replace(limits=(-largest, largest))

    def _emit(self, code: int, left: Value, right: Value) -> Value:
        instruction = self._out.emit(code, result=self._out.registers(), left=left.register, right=right.register)
        return Value(instruction.result, (LOWEST, HIGHEST))

    def _field(self, node: Node, scope: Scope) -> Value:
        match node.args:
            case (name,) if name == INPUT_SIZE:
                return Value(walk.SIZE)
            case (name, int(index), item_field) if name in scope and item_field in scope[name].collected and index >= 0:
                self.keep_within(Value(scope[name].amount), (index + 1, walk.MOST_ITEMS))
                first, limits = scope[name].collected[item_field]
                return Value(first + 2 * min(index, walk.MOST_COLLECTED - 1), limits)
        return self.number(self._symbol(node, scope))

    def _symbol(self, node: Node, scope: Scope) -> Symbol:
        symbol = scope.get(node.args[0]) if node.op == "field" else None
        for name in node.args[1:]:
            symbol = symbol and symbol.fields.get(name)
            if symbol and symbol.present is not None:
                raise Unsupported(f"{name} may be absent")
        if symbol is None:
            raise Unsupported(f"the value of {node.args}")
        return symbol


def _largest(op: str, left: Value, right: Value) -> int:
    """A bound on the size of the result and of both operands."""
    a, b = (max(abs(limit) for limit in value.limits) for value in (left, right))
    return max(a * b, a, b) if op == "*" else a + b if op in ("+", "-") else 2 * max(a, b)
