"""One number for each captured frame of several files, as in `Moment.file_and_frame`, and sets of them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.links.frames import FILE_BITS
from railgram.captures.kernels.rows import Entry, FrameRow
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Ints

Mask = NDArray[np.bool_]
_PAGE_BITS = 16


def frame_keys(frames: Table[FrameRow]) -> Ints:
    return frames.column("file") << FILE_BITS | frames.column("number")


def entry_keys(entries: Table[Entry]) -> Ints:
    """Of the captured frames that held their last bytes."""
    return entries.column("file") << FILE_BITS | entries.column("frame")


class FrameSet:
    """It takes one bit for each frame, so that it can hold all of a day's."""

    def __init__(self) -> None:
        self._pages: dict[int, Bytes] = {}

    def __bool__(self) -> bool:
        return bool(self._pages)

    def add(self, keys: Ints) -> None:
        for number, _, places in self._by_page(keys):
            bits = self._bits(number)
            bits[places] = True
            self._pages[number] = np.packbits(bits)

    def has(self, keys: Ints) -> Mask:
        found = np.zeros(len(keys), bool)
        for number, own, places in self._by_page(keys) if self else ():
            found[own] = self._bits(number)[places]
        return found

    def _bits(self, number: int) -> Mask:
        page = self._pages.get(number)
        return np.zeros(1 << _PAGE_BITS, bool) if page is None else np.unpackbits(page).view(bool)

    @staticmethod
    def _by_page(keys: Ints) -> Iterator[tuple[int, Mask, Ints]]:
        numbers = keys >> _PAGE_BITS
        for number in np.unique(numbers).tolist():
            own = numbers == number
            yield number, own, keys[own] & (1 << _PAGE_BITS) - 1
