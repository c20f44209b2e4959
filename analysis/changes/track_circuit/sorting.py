"""A stable sort by time that keeps most of a long input on disk."""

import heapq
import pickle
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from tempfile import TemporaryFile
from typing import IO, TypeVar

_Item = TypeVar("_Item")
_PAGE = 500


def sorted_by(items: Iterable[_Item], time: Callable[[_Item], float], in_memory: int = 50_000) -> Iterator[_Item]:
    source = iter(items)
    run = sorted(islice(source, in_memory), key=time)
    if len(run) < in_memory:
        yield from run
        return
    with TemporaryFile() as spill:
        runs: list[Iterator[_Item]] = []
        while run:
            offsets = []
            for start in range(0, len(run), _PAGE):
                offsets.append(spill.tell())
                pickle.dump(run[start : start + _PAGE], spill)
            runs.append(_pages(spill, offsets))
            run.clear()
            run = sorted(islice(source, in_memory), key=time)
        yield from heapq.merge(*runs, key=time)


def _pages(spill: IO[bytes], offsets: list[int]) -> Iterator[_Item]:
    for offset in offsets:
        spill.seek(offset)
        yield from pickle.load(spill)
