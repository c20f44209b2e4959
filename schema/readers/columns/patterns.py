"""The regular expression of a `matches` rule as a table of states, which the walk follows byte by byte."""

from __future__ import annotations

import re
from functools import lru_cache

from railgram.schema.readers.columns.assembler import Unsupported

_ONE_BYTE = rb"\[\^?\]?(?:\\.|[^]\\])*\]|\\x[0-9a-fA-F]{2}|\\[dDsSwWafnrtv\W]|[^][\\(){}|?*+^$]"
_TOKEN = re.compile(rb"(%b)|(\((?:\?:)?|[)|])|([?*+]|\{\d+(?:,\d*)?\})" % _ONE_BYTE, re.DOTALL)
_REPEATS = {b"?": b"{0,1}", b"*": b"{0,}", b"+": b"{1,}"}
_MOST_STATES = 256

Pattern = tuple["Part", ...]
"""Parts that follow one another."""
Part = bytes | frozenset[Pattern] | tuple[Pattern, int, int | None]
"""Any one of these bytes; alternatives; or a pattern with the fewest and most times that it comes."""


@lru_cache(maxsize=256)
def automaton(expression: bytes) -> bytes:
    """257 bytes for each state: the state after each byte, and whether the input may end. The first is the start."""
    tokens = list(_TOKEN.finditer(expression))
    if sum(len(token[0]) for token in tokens) != len(expression):
        raise Unsupported(f"the pattern {expression!r}")
    sets = {token[1]: b"".join(re.findall(token[1], bytes(range(256)), re.DOTALL)) for token in tokens if token[1]}
    kinds = [tuple(byte in each for each in sets.values()) for byte in range(256)]
    examples = dict(zip(kinds, range(256), strict=True))
    # A state is what may still follow.
    states, table = [_alternatives(tokens[::-1], sets)], bytearray()
    for state in states:
        after = {kind: frozenset(_after((state,), byte)) for kind, byte in examples.items()}
        states += [new for new in dict.fromkeys(after.values()) if new not in states]
        if len(states) > _MOST_STATES:
            raise Unsupported(f"the pattern {expression!r}")
        numbers = {kind: states.index(new) for kind, new in after.items()}
        table += bytes([*map(numbers.__getitem__, kinds), _may_be_empty(state)])
    return bytes(table)


def _alternatives(tokens: list[re.Match[bytes]], sets: dict[bytes, bytes]) -> frozenset[Pattern]:
    """Takes tokens from the end of the list, up to a closing bracket."""
    found: list[list[Part]] = [[]]
    while tokens and (token := tokens.pop())[0] != b")":
        parts = found[-1]
        if token[1]:
            parts.append(sets[token[1]])
        elif token[0] == b"|":
            found.append([])
        elif token[2]:
            parts.append(_alternatives(tokens, sets))
        elif not parts or isinstance(parts[-1], tuple):
            raise Unsupported("a pattern with flags, or with lazy or possessive repeats")
        else:
            bounds = _REPEATS.get(token[3], token[3])[1:-1].split(b",")
            parts[-1] = (parts[-1],), int(bounds[0]), int(bounds[-1]) if bounds[-1] else None
    return frozenset(map(tuple, found))


def _may_be_empty(part: Part) -> bool:
    if isinstance(part, frozenset):
        return any(all(map(_may_be_empty, pattern)) for pattern in part)
    return isinstance(part, tuple) and (part[1] == 0 or all(map(_may_be_empty, part[0])))


def _after(pattern: Pattern, byte: int) -> set[Pattern]:
    """What is left of a pattern once it has taken this byte, in each way that it can."""
    if not pattern:
        return set()
    part, rest = pattern[0], pattern[1:]
    if isinstance(part, bytes):
        return {rest} if byte in part else set()
    if isinstance(part, frozenset):
        found = {left + rest for each in part for left in _after(each, byte)}
    else:
        body, fewest, most = part
        again = body, max(fewest - 1, 0), most and most - 1
        found = set() if most == 0 else {(*left, again, *rest) for left in _after(body, byte)}
    return found | _after(rest, byte) if _may_be_empty(part) else found
