"""Saved inputs through their target again, with no atheris: `python -m tests.fuzz.replay NAME FILE...`."""

import os
import sys
from pathlib import Path

from railgram.support.kernels import ENGINE
from tests.fuzz.catalogue import load
from tests.fuzz.trial import going_on_after_faults


def main(name: str, *paths: str) -> None:
    """A folder is a corpus. Each of its inputs gets the whole check, and faults are saved beside it."""
    os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
    modes = [ENGINE.mode] if ENGINE.mode else ["interpreted", "compiled"]
    target = load(name)
    for ENGINE.mode in modes:
        for path in map(Path, paths):
            if path.is_dir():
                attempt = going_on_after_faults(target.check, target, path.parent)
                for file in path.iterdir():
                    attempt(file.read_bytes())
            else:
                target.check(path.read_bytes())
                print(f"{path}: no fault in {target.part(path.read_bytes()).name}, with kernels {ENGINE.mode}")


if __name__ == "__main__":
    main(*sys.argv[1:])
