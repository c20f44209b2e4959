"""One target under atheris: `python -m tests.fuzz.worker NAME FOLDER [libFuzzer flags]`. The runner starts it."""

import gc
import hashlib
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from random import Random

import atheris

from railgram.support.kernels import ENGINE
from tests.fuzz.caps import Hang, cap_address_space, time_capped
from tests.fuzz.catalogue import CATALOGUE, load
from tests.fuzz.target import ROOT, Target

_KERNEL = re.compile(r"(?m)^@(kernel|inner)$")


def _module_names(paths: list[Path]) -> set[str]:
    return {".".join(("railgram", *path.relative_to(ROOT).with_suffix("").parts)) for path in paths}


def _instrument(name: str) -> None:
    """Only the target's own files guide the search; instrumenting all of railgram would slow it several times."""
    entry, everything = CATALOGUE[name], [path for path in ROOT.glob("[a-z]*/**/*.py") if path.stem != "__init__"]
    # Numba cannot compile instrumented code.
    guiding = [path for path in entry.instrumented if not (ENGINE.compiles and _KERNEL.search(path.read_text("utf-8")))]
    others = _module_names(everything) - _module_names(guiding)
    # Never left, since railgram imports much of itself on first use.
    atheris.instrument_imports(include=["railgram"], exclude=others).__enter__()
    if entry.generated:
        from railgram.schema.readers.source import Source

        compile_plainly = Source.compile
        Source.compile = lambda source: atheris.instrument_func(compile_plainly(source))


def _going_on_after_faults(target: Target, folder: Path) -> Callable[[bytes], None]:
    """Saves the first input for each place that raises. libFuzzer would stop at the first of all."""
    seen = set()

    def run(data: bytes) -> None:
        try:
            with time_capped():
                target.check(data)
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            *_, last = (f for f in frames if str(ROOT) in f.filename and "site-packages" not in f.filename)
            if (place := (target.part(data).name, type(error), last.filename, last.lineno)) not in seen:
                seen.add(place)
                (folder / f"fault-{hashlib.sha1(data).hexdigest()[:8]}").write_bytes(data)
                traceback.print_exc()
        gc.collect()  # A command leaves large tables in cycles, and too few objects to start a collection.

    return run


def main(name: str, folder: str, *flags: str) -> None:
    cap_address_space()
    _instrument(name)
    target = load(name)
    for seed in target.seeds():  # The kernels compile here, where no cap on time holds.
        target.check(seed)
        gc.collect()
    gc.freeze()

    def mutate(data: bytes, longest: int, seed: int) -> bytes:
        rng = Random(seed)
        if data and rng.random() < 0.5:
            return target.mutate(data, rng)[:longest]
        return atheris.Mutate(data, longest)

    arguments = [name, f"{folder}/corpus", f"-artifact_prefix={folder}/fault-", f"-max_len={target.longest}", *flags]
    atheris.Setup(arguments, _going_on_after_faults(target, Path(folder)), custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
