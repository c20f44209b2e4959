"""What a target is. An input is one byte that picks a part, and then the bytes for that part."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from random import Random
from typing import NamedTuple

from tests.fuzz.mutations import damage

ROOT = Path(__file__).resolve().parents[2]


class Part(NamedTuple):
    name: str
    check: Callable[[bytes], object]
    """Raises if railgram breaks a promise on these bytes."""
    seeds: Callable[[], Iterable[bytes]]
    mutate: Callable[[bytes, Random], bytes] = damage
    screen: Callable[[bytes], object] | None = None
    """Those promises of `check` that are cheap. It lets the search try more inputs than can be checked in full."""


class Target(NamedTuple):
    parts: tuple[Part, ...]
    longest: int = 2048

    def check(self, data: bytes) -> None:
        if data:
            self.part(data).check(data[1:])

    def part(self, data: bytes) -> Part:
        return self.parts[data[0] % len(self.parts)]

    def seeds(self) -> Iterator[bytes]:
        return (bytes([number]) + seed for number, part in enumerate(self.parts) for seed in part.seeds())

    def mutate(self, data: bytes, rng: Random) -> bytes:
        return (data[:1] + self.part(data).mutate(data[1:], rng))[: self.longest]


def documented(name: str) -> bytes:
    """The example file of this name in the manual."""
    pages = "".join(page.read_text("utf-8") for page in sorted((ROOT / "docs").rglob("*.md")))
    return re.search(rf"(?ms)^```\w+\n(# {re.escape(name)}\n.*?)^```", pages)[1].encode()
