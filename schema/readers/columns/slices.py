"""Many byte strings as ranges of one buffer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from railgram.schema.readers.columns.arrays import Array, group, number_at, window


@dataclass(slots=True, eq=False)
class Slices:
    data: Array
    start: Array
    end: Array

    @classmethod
    def of(cls, items: Sequence[bytes]) -> Slices:
        sizes = np.fromiter(map(len, items), np.int64, len(items))
        end = np.cumsum(sizes)
        return cls(np.frombuffer(b"".join(items), np.uint8), end - sizes, end)

    @classmethod
    def join(cls, parts: Sequence[Slices]) -> Slices:
        """One after the other. Of each buffer, only the stretch in use is copied, and a shared one not at all."""
        data, shifts = parts[0].data, [0] * len(parts)
        if any(part.data is not data for part in parts):
            stretches, size = [], 0
            for buffer in {id(part.data): part.data for part in parts}.values():
                users = [place for place, part in enumerate(parts) if part.data is buffer and len(part)]
                low = min((int(parts[place].start.min()) for place in users), default=0)
                high = max((int(parts[place].end.max()) for place in users), default=0)
                for place in users:
                    shifts[place] = size - low
                stretches.append(buffer[low:high])
                size += high - low
            data = np.concatenate(stretches)
        starts = [part.start + shift for part, shift in zip(parts, shifts, strict=True)]
        ends = [part.end + shift for part, shift in zip(parts, shifts, strict=True)]
        return cls(data, np.concatenate(starts), np.concatenate(ends))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, index: int) -> bytes:
        return self.data[self.start[index] : self.end[index]].tobytes()

    def __iter__(self) -> Iterator[bytes]:
        view = self.data.data
        return (bytes(view[start:end]) for start, end in zip(self.start.tolist(), self.end.tolist(), strict=True))

    @property
    def sizes(self) -> Array:
        sizes: Array = self.end - self.start
        return sizes

    def take(self, rows: Array | slice) -> Slices:
        return Slices(self.data, self.start[rows], self.end[rows])

    def distinct(self) -> tuple[list[bytes], Array]:
        """The different strings, and for each row which one it is."""
        sizes = self.sizes
        if len(self) and (sizes == sizes[0]).all() and 0 < sizes[0] <= 8:
            firsts, numbers = group(number_at(window(self.data, self.start, int(sizes[0])), 0, int(sizes[0]) * 8))
            return list(self.take(firsts)), numbers
        seen: dict[bytes, int] = {}
        numbers = np.fromiter((seen.setdefault(text, len(seen)) for text in self), np.intp, len(self))
        return list(seen), numbers

    def packed(self) -> Array:
        """All the bytes, end to end."""
        sizes = self.sizes
        if not len(self) or (sizes == sizes[0]).all():
            return window(self.data, self.start, int(sizes[:1].sum())).ravel()
        view = self.data.data
        ranges = map(slice, self.start.tolist(), self.end.tolist())
        return np.frombuffer(b"".join(map(view.__getitem__, ranges)), np.uint8)
