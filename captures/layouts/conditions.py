"""Conditions and sizes as text, such as `kind == 2 and flags & 0x80`, to the schema's expressions. Nothing is run."""

from __future__ import annotations

import ast
import warnings
from collections.abc import Collection
from functools import reduce
from itertools import pairwise

from railgram.schema.expressions import Node, both
from railgram.schema.values import Legal
from railgram.support.findings import SEMICOLON, BadValueError, Text
from railgram.support.typed_text import AS_ASCII
from railgram.support.userfiles import did_you_mean

_LONGEST = 500
_MOST_PARTS = 200
_SIGNS: dict[type, str] = {
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.RShift: ">>",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.And: "and",
    ast.Or: "or",
}
_HOW = Text(
    "write field names and whole numbers with == != < <= > >= in (1, 2) and or not + - * // % >> & |",
    "请用字段名、整数和运算符 == != < <= > >= in (1, 2) and or not + - * // % >> & | 书写",
)


class ExpressionError(BadValueError):
    """The end of a sentence about the key that holds the expression."""


def parse(text: str, known: Collection[str]) -> Node:
    """`known` are the fields that it may name."""
    if len(text) > _LONGEST:
        raise ExpressionError(Text(f"longer than the limit of {_LONGEST} characters", f"超过{_LONGEST}个字符的上限"))
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.translate(AS_ASCII).split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ExpressionError(Text(f"not an expression; {_HOW.en}", f"不是表达式；{_HOW.zh}")) from None
    if sum(isinstance(part, ast.expr) for part in ast.walk(tree)) > _MOST_PARTS:
        raise ExpressionError(
            Text(
                f"has more than the limit of {_MOST_PARTS} names, numbers and operations",
                f"名称、数字和运算符合计超过{_MOST_PARTS}个的上限",
            )
        )
    return _node(tree, known)


def _constant(tree: ast.expr) -> int | None:
    if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.USub):
        value = _constant(tree.operand)
        return value and -value
    return tree.value if isinstance(tree, ast.Constant) and type(tree.value) is int and tree.value < 1 << 64 else None


def _node(tree: ast.expr, known: Collection[str]) -> Node:
    if (value := _constant(tree)) is not None:
        return Node("const", (value,))
    if isinstance(tree, ast.Name):
        if tree.id not in known:
            raise ExpressionError(
                Text(
                    f"{tree.id} is not a number that is read before this", f"{tree.id}不是在此之前读取的数值字段"
                ).then(SEMICOLON, did_you_mean(tree.id, known))
            )
        return Node("field", (tree.id,))
    if isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not):
        return Node("not", (_node(tree.operand, known),))
    if isinstance(tree, ast.BoolOp):
        sign = _SIGNS[type(tree.op)]
        return reduce(lambda left, right: Node(sign, (left, right)), (_node(part, known) for part in tree.values))
    if isinstance(tree, ast.BinOp) and type(tree.op) in _SIGNS:
        sign = _SIGNS[type(tree.op)]
        if sign in ("//", "%", ">>") and not 0 < (_constant(tree.right) or 0) <= (64 if sign == ">>" else 1 << 64):
            raise ExpressionError(Text(f"{sign} must be followed by a number above 0", f"{sign}之后应为大于0的数"))
        return Node(sign, (_node(tree.left, known), _node(tree.right, known)))
    if isinstance(tree, ast.Compare):
        pairs = zip(tree.ops, pairwise([tree.left, *tree.comparators]), strict=True)
        return reduce(both, (_comparison(sign, left, right, known) for sign, (left, right) in pairs))
    raise ExpressionError(_HOW)


def _comparison(sign: ast.cmpop, left: ast.expr, right: ast.expr, known: Collection[str]) -> Node:
    if type(sign) in _SIGNS:
        return Node(_SIGNS[type(sign)], (_node(left, known), _node(right, known)))
    values = [_constant(item) for item in right.elts] if isinstance(right, ast.Tuple | ast.List) else [_constant(right)]
    if not isinstance(sign, ast.In | ast.NotIn) or None in values:
        raise ExpressionError(_HOW)
    test = Node("in", (_node(left, known), Node("const", (Legal(values),))))
    return test if isinstance(sign, ast.In) else Node("not", (test,))
