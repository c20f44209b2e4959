"""Saved inputs through their target again, with no atheris: `python -m tests.fuzz.replay NAME FILE...`."""

import os
import sys
from pathlib import Path

from railgram.support.kernels import ENGINE
from tests.fuzz.catalogue import load


def main(name: str, *paths: str) -> None:
    """A folder is a corpus, which is replayed to count lines; its faults have been reported already."""
    os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
    ENGINE.mode = ENGINE.mode or "compiled"
    target = load(name)
    for path in map(Path, paths):
        if not path.is_dir():
            target.check(path.read_bytes())
            print(f"{path}: no fault in {target.part(path.read_bytes()).name}")
            continue
        for file in path.iterdir():
            try:
                target.check(file.read_bytes())
            except Exception as error:
                print(f"{file}: {type(error).__name__}")


if __name__ == "__main__":
    main(*sys.argv[1:])
