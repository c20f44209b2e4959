"""Seeded damage to bytes and to TOML or JSON documents. It needs no atheris, which adds its own mutations to these."""

import json
import tomllib
from collections.abc import Iterator
from copy import deepcopy
from datetime import date, datetime, time
from random import Random
from typing import Any

HOSTILE = "=1+\x1b[2J\x07</script><img src=x onerror=y>'\";--/../{0}%s\u202e\x9b"
"""Means something to a spreadsheet, a terminal, HTML, SQL, a path and `format`."""

_BYTES = (b"\0", b"\xff", b"\x80", b"\x55", b"\xaa", b"\xff" * 4, bytes(4), b"\xff\xff\xff\x7f", b"\r\n", b"9" * 30)
_NUMBERS = (0, 1, -1, 2, 7, 63, 255, 256, 32768, 65536, 2**31, 2**32, 2**64, -(2**63), 10**30, 2**255, 1 << 20_000)
_FRACTIONS = (0.5, -0.0, 1e-300, 1e15, 1e308, -1e308, float("inf"), float("nan"))
_TEXTS = ("", " ", "0", "-1", "1..0", "0x", "²", "٣", "9" * 5000, "\0", "\ud800", "{", "{x.y}", "*", "轨道", HOSTILE)
_NAMES = ("self", "class", "None", "data", "replace", "declaration", "message_title", "__init__", "format", "_", "a.b")
_OTHERS = (True, False, None, [], {}, [[]], [{}], {"forced": -1}, {"text": 1}, date(1, 1, 1), datetime.max, time())


def damage(data: bytes, rng: Random) -> bytes:
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        at, size, kind = rng.randrange(len(data) + 1), rng.choice((1, 2, 4, 16, 100)), rng.randrange(10)
        if kind < 3:
            piece = bytes((byte ^ 1 << rng.randrange(8)) for byte in data[at : at + 1])
        elif kind < 5:
            piece = rng.choice(_BYTES)
        elif kind == 5:
            piece = rng.choice((rng.randbytes(size), HOSTILE.encode()))
        elif kind == 6:
            piece = data[rng.randrange(len(data) + 1) :][:size]
        else:
            data = data[:at] + (b"", data[at + size :], data[max(at - size, 0) :])[kind - 7]
            continue
        data = data[:at] + piece + data[at + len(piece) :]
    return data


def damage_document(data: bytes, rng: Random) -> bytes:
    """Keeps the syntax sound, which damage to bytes seldom does, and spoils the meaning."""
    is_json = data.lstrip().startswith(b"{")
    try:
        document = (json.loads if is_json else tomllib.loads)(data.decode())
    except (ValueError, RecursionError):
        return damage(data, rng)
    for _ in range(rng.choice((1, 1, 2, 3))):
        if places := list(_places(document)):
            _spoil(*rng.choice(places), *rng.choice(places), rng)
    try:
        return (json.dumps(document, default=str) if is_json else toml_text(document)).encode("utf-8", "replace")
    except (ValueError, RecursionError):
        return data


def _places(value: Any, depth: int = 0) -> Iterator[tuple[Any, Any]]:
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys if depth < 20 else ():
        yield value, key
        yield from _places(value[key], depth + 1)


def _spoil(owner: Any, key: Any, other: Any, other_key: Any, rng: Random) -> None:
    old, kind = owner[key], rng.randrange(12)
    if kind == 0:
        del owner[key]
    elif kind == 1:
        owner[key] = deepcopy(other[other_key])
    elif kind == 2 and isinstance(owner, list):
        owner += deepcopy([old]) * rng.choice((1, 1, 40))
    elif kind == 2:
        owner[str(other_key)] = deepcopy(other[other_key])
    elif kind == 3 and isinstance(owner, dict):
        owner[rng.choice(_TEXTS + _NAMES)] = owner.pop(key)
    elif kind == 4:
        owner[key] = [old]
    elif kind < 7 and type(old) is int:
        owner[key] = rng.choice((old + 1, old - 1, old * 2, old // 2, -old, rng.randrange(300)))
    elif kind < 7 and isinstance(old, str):
        owner[key] = rng.choice((damage(old.encode(errors="replace"), rng).decode(errors="replace"), *_NAMES[:7]))
    else:
        owner[key] = deepcopy(rng.choice(rng.choice((_NUMBERS, _FRACTIONS, _TEXTS, _OTHERS))))


def toml_text(table: dict[str, Any]) -> str:
    return "".join(f"{_toml(key)} = {_toml(value)}\n" for key, value in table.items())


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, str | bool | None):
        return json.dumps("" if value is None else value, ensure_ascii=False)
    if isinstance(value, int | float):
        return hex(value) if isinstance(value, int) and value > 2**64 else repr(value)
    return value.isoformat()
