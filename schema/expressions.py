"""construct's `this` expressions as trees that every derived reader can walk.

`this.x` is a field read earlier in this record or one around it, `this._size` the input's size in bytes, and
`option.x` a codec option. A condition or rule that names an absent field does not apply.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from construct.expr import BinExpr, FuncPath, Path, UniExpr

from railgram.schema.values import Legal, SchemaError

option: Any = Path("option")
INPUT_SIZE = "_size"


class Node(NamedTuple):
    """`const`: (value,). `field`: (name, *attributes or indexes). `option`: (name,). Any other: operand nodes."""

    op: str
    args: tuple[Any, ...]


TRUE, FALSE = Node("const", (True,)), Node("const", (False,))
ZERO = Node("const", (0,))


def _within(value: int, values: Any) -> bool:
    return value in (values if isinstance(values, Legal) else Legal(values))


def _matches(value: bytes, pattern: bytes) -> bool:
    return re.fullmatch(pattern, value, re.DOTALL) is not None


OPERATORS: dict[str, Callable[..., Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "in": _within,
    "matches": _matches,
    "not": operator.not_,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "//": operator.floordiv,
    "%": operator.mod,
    ">>": operator.rshift,
    "&": operator.and_,
    "|": operator.or_,
    "len": len,
}
_SYMBOLS = {function: symbol for symbol, function in OPERATORS.items()}
TESTS = {"==", "!=", "<", "<=", ">", ">=", "in", "matches", "not", "and", "or"}
"""The operators that give a truth value."""


def one_of(value: Any, *values: Any) -> Any:
    """True if `value` is among the given numbers and spans, or among those of one option."""
    return BinExpr(_within, value, values[0] if isinstance(values[0], Path) else Legal(values))


def matches(value: Any, pattern: bytes) -> Any:
    """True if the whole of an opaque field matches a regular expression."""
    return BinExpr(_matches, value, pattern)


def to_node(expression: Any) -> Node:
    if isinstance(expression, Node):
        return expression
    if isinstance(expression, Path):
        return _path_node(expression)
    if isinstance(expression, FuncPath):
        parts = vars(expression)
        return Node(_SYMBOLS[parts["_FuncPath__func"]], (to_node(parts["_FuncPath__operand"]),))
    if isinstance(expression, UniExpr):
        return Node(_SYMBOLS[expression.op], (to_node(expression.operand),))
    if isinstance(expression, BinExpr):
        symbol, left, right = _SYMBOLS[expression.op], to_node(expression.lhs), to_node(expression.rhs)
        if symbol in ("&", "|") and (left.op in TESTS or right.op in TESTS):
            symbol = "and" if symbol == "&" else "or"
        return Node(symbol, (left, right))
    if callable(expression):
        raise SchemaError("use a `this` expression, not a function: other readers must be able to read it")
    return Node("const", (int(expression) if isinstance(expression, int) else expression,))


def _path_node(path: Any) -> Node:
    names: list[str | int] = []
    while (parent := vars(path)["_Path__parent"]) is not None:
        names.insert(0, vars(path)["_Path__field"])
        path = parent
    return Node("option" if path is option else "field", tuple(names))


def both(left: Node, right: Node) -> Node:
    return right if left == TRUE else left if right == TRUE else Node("and", (left, right))


def fold(node: Node, options: Mapping[str, Any]) -> Node:
    """Put in the options and work out everything that no longer depends on a field."""
    if node.op == "option":
        return Node("const", (options[node.args[0]],))
    if node.op in ("const", "field"):
        return node
    args = tuple(fold(arg, options) for arg in node.args)
    constant = [arg.args[0] for arg in args if arg.op == "const"]
    if node.op in ("and", "or") and constant:
        decisive = node.op == "or"
        if any(bool(value) == decisive for value in constant):
            return TRUE if decisive else FALSE
        return next((arg for arg in args if arg.op != "const"), FALSE if decisive else TRUE)
    if len(constant) == len(args):
        return Node("const", (OPERATORS[node.op](*constant),))
    if node.op == "in":
        legal = Legal(args[1].args[0])
        return Node("in", (args[0], Node("const", (legal,)))) if legal.spans else FALSE
    return Node(node.op, args)


@lru_cache(maxsize=16384)
def field_names(node: Node) -> tuple[str, ...]:
    """The fields that an expression reads."""
    if node.op in ("field", "const", "option"):
        return node.args[:1] if node.op == "field" else ()
    return tuple(name for arg in node.args for name in field_names(arg))


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    if node.op == "const":
        return node.args[0]
    if node.op == "field":
        value = values[node.args[0]]
        for key in node.args[1:]:
            value = value[key] if isinstance(key, int) else getattr(value, key)
        return value
    if node.op == "and":
        return all(evaluate(arg, values) for arg in node.args)
    if node.op == "or":
        return any(evaluate(arg, values) for arg in node.args)
    return OPERATORS[node.op](*[evaluate(arg, values) for arg in node.args])


def known(node: Node, values: Mapping[str, Any]) -> bool:
    return all(values.get(name) is not None for name in field_names(node))


def holds(node: Node, values: Mapping[str, Any]) -> bool:
    return node is TRUE or (known(node, values) and bool(evaluate(node, values)))


def to_python(node: Node, variable: Callable[[str], str], constant: Callable[[Any], str]) -> str:
    """Python source for an expression. `variable` names a field's local; `constant` names an object."""
    if node.op == "const":
        return repr(node.args[0])
    if node.op == "field":
        return variable(node.args[0]) + "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in node.args[1:])
    left = to_python(node.args[0], variable, constant)
    if node.op in ("not", "len"):
        return f"({node.op}({left}))"
    if node.op == "in":
        return membership_test(left, node.args[1].args[0])
    right = to_python(node.args[1], variable, constant)
    if node.op == "matches":
        return f"({constant(re.compile(node.args[1].args[0], re.DOTALL).fullmatch)}({left}) is not None)"
    return f"({left} {node.op} {right})"


def membership_test(value: str, legal: Legal, limits: tuple[int, int] | None = None) -> str:
    """`limits` are bounds that the value is known to keep, and that need no test."""
    if len(legal.spans) > 2 and legal.size <= 64:
        return f"({value} in {set(legal.values())})"
    if limits in legal.spans:
        return "True"
    lowest, highest = limits or (None, None)
    tests = [
        f"{value} == {first}"
        if first == last
        else f"{first} <= " * (first != lowest) + value + f" <= {last}" * (last != highest)
        for first, last in legal.spans
    ]
    return f"({' or '.join(tests) or False})"


def to_text(node: Node) -> str:
    """An expression for people to read."""
    if node.op == "const":
        value = node.args[0]
        return f"0x{value:X}" if type(value) is int and value > 16 and value % 10 else str(value)
    if node.op in ("field", "option"):
        return ".".join(str(key) for key in node.args)
    plain = ("const", "field", "option", "len")
    parts = [to_text(arg) if arg.op in plain or arg.op == node.op != "==" else f"({to_text(arg)})" for arg in node.args]
    if node.op == "len":
        return f"len({parts[0]})"
    return f"not {parts[0]}" if node.op == "not" else f" {node.op} ".join(parts)
