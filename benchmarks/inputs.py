"""The simulated captures that the benchmarks read. Nothing goes wrong in them, and each run makes the same bytes.

    python -m benchmarks.inputs line 1000000 [FOLDER]

line    a whole line: six interfaces, moving trains, bare ACKs, and coalesced, split and retransmitted segments
lists   ZC-ZC links with lists of 50 to 200 items, and a field that changes in every packet
rssp2   RSSP-II alone, with handshakes, and MACs under the simulator's public test key
"""

import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from benchmarks.simulated_line import Frame, rssp2_alone, whole_line
from benchmarks.wayside import long_lists
from railgram.captures.io.writer import PcapngWriter
from railgram.support.outputs import binary_output

FOLDER = Path(tempfile.gettempdir(), "railgram-benchmarks-2")
INPUTS = {"line": whole_line, "lists": long_lists, "rssp2": rssp2_alone}


def capture(name: str, size: int, folder: Path = FOLDER) -> Path:
    """One of the inputs with so many frames. It is made once and kept."""
    return rotated(name, INPUTS[name](), size, 1, folder)[0]


def rotated(name: str, frames: Iterator[Frame], size: int, files: int, folder: Path = FOLDER) -> list[Path]:
    """So many of the frames, in so many files of equal length. They are made once and kept."""
    stem = f"{name}-{_short(size)}"
    names = [f"{stem}-in-{files}/{number:05}" for number in range(files)] if files > 1 else [stem]
    paths = [folder / f"{name}.pcapng" for name in names]
    if not all(path.exists() for path in paths):
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        for path in paths:
            with binary_output(path) as stream:
                writer = PcapngWriter(stream, ("A", "B"), comment="Simulated by railgram's benchmarks")
                for frame in islice(frames, size // files):
                    writer.write(*frame)
    return paths


def _short(size: int) -> str:
    return next(f"{size // unit}{letter}" for unit, letter in ((10**6, "m"), (1000, "k"), (1, "")) if size % unit == 0)


if __name__ == "__main__":
    print(capture(sys.argv[1], int(sys.argv[2]), *map(Path, sys.argv[3:])))
