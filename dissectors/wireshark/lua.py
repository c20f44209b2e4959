"""Python values, schema expressions and patterns as Lua source that 5.2 and 5.4 read alike."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from railgram.schema.expressions import TESTS, Node, field_names
from railgram.schema.values import Legal
from railgram.support.escaping import printable

_KEYWORDS = re.compile(
    "and|break|do|else|elseif|end|false|for|function|goto|if|in|local|nil|not|or|repeat|return|then|true|until|while"
)
_COMPARISONS = {"==": "==", "!=": "~=", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_ONE_BYTE = ("LITERAL", "NOT_LITERAL", "IN", "ANY")
_MOST_PATTERNS = 256

HELPERS = """\
local function bitwise(a, b, least)
    local result, weight = 0, 1
    while a > 0 or b > 0 do
        if a % 2 + b % 2 >= least then result = result + weight end
        a, b, weight = math.floor(a / 2), math.floor(b / 2), weight * 2
    end
    return result
end
local function divide(a, b) return b == 0 and 0 or math.floor(a / b) end
local function remainder(a, b) return b == 0 and 0 or a % b end
"""
"""What `function` and `condition` may call."""


class Source(str):
    """Lua source, which `literal` leaves as it is."""


class Untranslatable(Exception):
    """A regular expression that Lua's patterns cannot say."""


def _string(value: str | bytes) -> str:
    """tshark prints names as they are, so control characters in text are spelt out."""
    text, unsafe = (
        (printable(value), r'["\\]') if isinstance(value, str) else (value.decode("latin-1"), r"[^ !#-\[\]-~]")
    )
    return '"' + re.sub(unsafe, lambda found: f"\\{ord(found[0]):03d}", text) + '"'


def _is_name(key: object) -> bool:
    return isinstance(key, str) and key.isascii() and key.isidentifier() and not _KEYWORDS.fullmatch(key)


def literal(value: Any) -> str:
    """Entries of a mapping that are None or False are left out, since Lua reads a missing one as nil."""
    if isinstance(value, Source):
        return value
    if isinstance(value, str | bytes):
        return _string(value)
    if value is None or isinstance(value, bool):
        return {None: "nil", True: "true", False: "false"}[value]
    if isinstance(value, int | float):
        return repr(int(value) if isinstance(value, int) else value)
    if isinstance(value, Mapping):
        entries = ((key, item) for key, item in value.items() if item is not None and item is not False)
        return "{" + ", ".join(f"{k if _is_name(k) else f'[{literal(k)}]'}={literal(v)}" for k, v in entries) + "}"
    return "{" + ", ".join(map(literal, value)) + "}"


def _paths(node: Node) -> Iterable[str]:
    """Each value that must be there before the node can be worked out, the outermost first."""
    if node.op == "field":
        yield from (_path(node.args[:end]) for end in range(1, len(node.args) + 1))
    elif node.op != "const":
        for argument in node.args:
            yield from _paths(argument)


def _path(keys: tuple[Any, ...]) -> str:
    path = "v"
    for key in keys:
        if isinstance(key, int):
            path += f"[{key + 1}]" if key >= 0 else f"[#{path} + {key + 1}]"
        else:
            path += f".{key}" if _is_name(key) else f"[{_string(key)}]"
    return path


def _truth(node: Node) -> str:
    if node.op == "const":
        return literal(bool(node.args[0]))
    if node.op not in TESTS:
        return f"({_value(node)} ~= 0)"
    if node.op in ("and", "or"):
        return "(" + f" {node.op} ".join(map(_truth, node.args)) + ")"
    if node.op == "not":
        return f"(not {_truth(node.args[0])})"
    left, right = node.args
    if node.op == "in":
        value, spans = _value(left), Legal(right.args[0]).spans
        tests = [f"{value} == {a}" if a == b else f"{value} >= {a} and {value} <= {b}" for a, b in spans]
        return f"({' or '.join(tests) or 'false'})"
    if node.op == "matches":
        return "(" + " or ".join(f"{_value(left)}:find({_string(p)}) ~= nil" for p in patterns(right.args[0])) + ")"
    return f"({_value(left)} {_COMPARISONS[node.op]} {_value(right)})"


def _value(node: Node) -> str:
    if node.op == "const":
        return literal(int(node.args[0]) if isinstance(node.args[0], bool) else node.args[0])
    if node.op == "field":
        return _path(node.args)
    if node.op in TESTS:
        return f"({_truth(node)} and 1 or 0)"
    forms = {
        "len": "#{}",
        "//": "divide({}, {})",
        "%": "remainder({}, {})",
        ">>": "divide({}, 2 ^ {})",
        "&": "bitwise({}, {}, 2)",
        "|": "bitwise({}, {}, 1)",
    }
    return forms.get(node.op, f"({{}} {node.op} {{}})").format(*map(_value, node.args))


def _guarded(node: Node, result: str) -> Source:
    needed = " and ".join(dict.fromkeys(_paths(node)))
    if not any(field_names(node)):
        return Source(f"function() return {result} end")
    return Source(f"function(v) if {needed} then return {result} end return nil end")


def function(node: Node | None) -> Source | None:
    """A function of the fields read so far that gives a number, or nil if it names an absent field."""
    return node and _guarded(node, _value(node))


def condition(node: Node) -> Source:
    """The same, giving true, false or nil."""
    return _guarded(node, _truth(node))


def patterns(expression: bytes) -> list[bytes]:
    """Lua patterns, of which one matches just when the regular expression matches as a whole."""
    parsed = import_module("re._parser").parse(expression, re.DOTALL)
    return [f"^{pattern}$".encode("latin-1") for pattern in _alternatives(parsed)]


def _alternatives(sequence: Any) -> list[str]:
    found = [""]
    for item in sequence:
        endings = _item_alternatives(item)
        if len(found) * len(endings) > _MOST_PATTERNS:
            raise Untranslatable
        found = [start + end for start in found for end in endings]
    return found


def _item_alternatives(item: tuple[Any, Any]) -> list[str]:
    kind, argument = str(item[0]), item[1]
    if kind in _ONE_BYTE:
        return [_byte_class(item)]
    if kind == "SUBPATTERN":
        return _alternatives(argument[-1])
    if kind == "BRANCH":
        return [pattern for branch in argument[1] for pattern in _alternatives(branch)]
    if kind in ("MAX_REPEAT", "MIN_REPEAT"):
        fewest, most, body = argument
        if most <= _MOST_PATTERNS:
            return [pattern for times in range(fewest, most + 1) for pattern in _alternatives(list(body) * times)]
        if len(body) == 1 and str(most) == "MAXREPEAT" and str(body[0][0]) in _ONE_BYTE:
            return [_byte_class(body[0]) * (fewest + 1) + "*"]
    raise Untranslatable


def _byte_class(item: tuple[Any, Any]) -> str:
    parser = import_module("re._parser")
    one_byte = import_module("re._compiler").compile(parser.SubPattern(parser.State(), [item]), re.DOTALL | re.ASCII)
    members = filter(one_byte.fullmatch, map(chr, range(256)))
    return "[" + "".join(c if c.isascii() and c.isalnum() else "%" + c for c in members) + "]"
