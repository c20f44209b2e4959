"""A simulated capture on disk, with the two files that go beside it."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from railgram.harness.scenario import Scenario
from railgram.harness.simulator.run import Run, simulate
from railgram.support.outputs import binary_output, text_output


class Written(NamedTuple):
    run: Run
    beside: list[Path]


def simulate_to_files(
    scenario: Scenario, output: str, inputs: Sequence[str], progress: Callable[[int], None]
) -> Written:
    """All three files or none. A pipe or a device gets the capture alone."""
    with ExitStack() as files:
        capture = files.enter_context(binary_output(output, inputs))
        path = Path(output)
        if path.exists() and not path.is_file():
            return Written(simulate(scenario, capture, progress), [])
        stem = path.name.removesuffix(".pcapng")
        beside = [path.with_name(stem + ending) for ending in (".site.toml", ".faults.json")]
        site, faults = (files.enter_context(text_output(each, inputs)) for each in beside)
        run = simulate(scenario, capture, progress)
        site.write(run.site_text)
        faults.write(json.dumps(run.record, indent=2) + "\n")
    return Written(run, beside)
