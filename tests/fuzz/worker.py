"""One target under atheris. The runner starts it, and reads its figures from the last line of its output."""

import gc
import json
import os
import sys
from functools import lru_cache
from pathlib import Path
from random import Random
from time import process_time

import atheris
import click
from atheris import import_hook

from railgram.support.kernels import ENGINE
from tests.fuzz.caps import MEMORY_MB, cap_address_space, peak_mb
from tests.fuzz.catalogue import CATALOGUE, READERS, Entry, load
from tests.fuzz.target import ROOT
from tests.fuzz.trial import Trial, going_on_after_faults

_STUCK_SECONDS = 120
"""For a loop in C, which the CPU timer cannot interrupt."""
_SECONDS_A_COLLECTION = 0.1
_SECONDS_A_WIRE_COLLECTION = 2
"""A frame leaves little garbage, and each collection walks all the schemas that were built after the warm-up."""


def _module_names(paths: list[Path]) -> set[str]:
    return {".".join(("railgram", *path.relative_to(ROOT).with_suffix("").parts)) for path in paths}


def _instrument(entry: Entry, compiles: bool) -> None:
    """Only the target's own files guide the search; instrumenting all of railgram would slow it several times."""
    everything = [path for path in ROOT.glob("[a-z]*/**/*.py") if path.stem != "__init__"]
    # Numba cannot compile instrumented code.
    guiding = _module_names(entry.instrumented) - _module_names(entry.kernels if compiles else [])
    # Never left, since railgram imports much of itself on first use.
    atheris.instrument_imports(include=["railgram"], exclude=_module_names(everything) - guiding).__enter__()
    if entry.generated:
        # The shared readers compare positions. The values that an input must hit are compared in generated code.
        patch, readers = import_hook.patch_code, tuple(READERS.split())
        import_hook.patch_code = lambda code, _: patch(code, not code.co_filename.endswith(readers))
        from railgram.schema.readers.source import Source

        compile_plainly = Source.compile
        Source.compile = lambda source: atheris.instrument_func(compile_plainly(source))


def _parse_each_input_once() -> None:
    """Six promises each ask the reference parser about the same bytes. A replay runs without this."""
    from railgram.schema import Schema

    explain = Schema.explain
    kept = lru_cache(maxsize=8)(lambda schema, data, size, missing: explain(schema, data, missing))

    def explain_once(schema: Schema, data: bytes, missing: int = 0) -> object:
        if not isinstance(data, bytes):
            return explain(schema, data, missing)
        parsed = kept(schema, data, getattr(data, "size", None), missing)
        return parsed._replace(findings=parsed.findings.copy())

    Schema.explain = explain_once


@click.command()
@click.argument("name")
@click.argument("folder", type=Path)
@click.argument("modes", nargs=-1, required=True)
@click.option("--seconds", type=float, required=True, help="Of CPU time, shared among the modes of the kernels.")
@click.option("--full-share", type=float, required=True)
@click.option("--seed", type=int, default=0)
def main(name: str, folder: Path, modes: tuple[str, ...], seconds: float, full_share: float, seed: int) -> None:
    cap_address_space()
    ENGINE.mode = modes[-1]
    _instrument(CATALOGUE[name], ENGINE.compiles)
    if CATALOGUE[name].generated:
        _parse_each_input_once()
    target = load(name)
    warm_up = going_on_after_faults(target.check, target, folder)
    for number, data in enumerate(target.seeds()):  # Schemas and kernels compile here, before the clock starts.
        (folder / "corpus" / f"seed-{number}").write_bytes(data)
        warm_up(data)
    gc.collect()
    gc.freeze()
    trial, rng = Trial(target, full_share=1), Random(seed or None)
    attempt = going_on_after_faults(trial, target, folder)
    interval = _SECONDS_A_WIRE_COLLECTION if CATALOGUE[name].generated else _SECONDS_A_COLLECTION
    started, collected = 0.0, process_time()

    def run(data: bytes) -> None:
        nonlocal collected
        now = process_time()
        if (spent := now - (started or now)) >= seconds:
            figures = {"inputs": trial.inputs, "in_full": trial.in_full, "seconds": spent, "mb": peak_mb()}
            print(json.dumps(figures), file=sys.stderr, flush=True)
            os._exit(0)  # libFuzzer can stop only by the wall clock or by a count.
        if now - collected > interval:
            gc.collect()  # A command leaves large tables in cycles, and too few objects to start a collection.
            collected = now
        ENGINE.mode = modes[int(spent / seconds * len(modes))]
        attempt(data)

    def mutate(data: bytes, longest: int, _: int) -> bytes:
        nonlocal started
        if not started:  # The corpus has been loaded and checked in full. However large, it takes none of the time.
            started, trial.full_share, trial.inputs, trial.in_full = process_time(), full_share, 0, 0
        return target.mutate(data, rng)[:longest] if data and rng.random() < 0.5 else atheris.Mutate(data, longest)

    caps = f"-rss_limit_mb={MEMORY_MB}", f"-timeout={_STUCK_SECONDS}", f"-report_slow_units={_STUCK_SECONDS}"
    flags = f"-artifact_prefix={folder}/fault-", f"-max_len={target.longest}", f"-seed={seed}", *caps
    atheris.Setup([name, f"{folder}/corpus", *flags], run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
