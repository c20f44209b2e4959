"""A simulated capture on disk, with the files that go beside it."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from railgram.harness.scenario import Scenario
from railgram.harness.simulator.run import Run, simulate
from railgram.harness.simulator.sitefile import site_text
from railgram.support.findings import InputError
from railgram.support.outputs import binary_output, is_untouched, refuse_input, sealed, text_output

_SEAL = "# Once this file is edited, railgram simulate leaves it alone. Checksum: "
_OUR_MARKS = re.compile(rb'Simulated by railgram|\A\{\s+"format": 1,\s+"seed": ')
_HEAD_BYTES = 4096


class Written(NamedTuple):
    run: Run
    beside: list[Path]
    kept_site: Path | None = None
    """A site file of the user's own, which stays as it was."""


def simulate_to_files(
    scenario: Scenario, output: str, inputs: Sequence[str], progress: Callable[[int], None] | None = None
) -> Written:
    """All the files or none. A pipe or a device gets the capture alone."""
    with ExitStack() as files:
        capture = files.enter_context(binary_output(output, inputs))
        path = Path(output)
        if path.exists() and not path.is_file():
            return Written(simulate(scenario, capture, progress), [])
        stem = path.name.removesuffix(".pcapng")
        others = [path.with_name(f"{stem}.{file.name}.pcapng") for file in scenario.recording.files[1:]]
        site, faults, truth = (path.with_name(stem + end) for end in (".site.toml", ".faults.json", ".truth.json"))
        for each in (site, *others, faults, truth):
            refuse_input(each, inputs)
        for each in (*others, faults, truth):
            if each.is_file() and not _OUR_MARKS.search(_head(each)):
                raise InputError(f"{each}: simulate did not write this file; move it, or choose another output")

        text = site_text(scenario)
        if keep_site := site.is_file() and not is_untouched(site, text, _SEAL):
            beside = [*others, faults, truth]
        else:
            beside = [*others, site, faults, truth]
            files.enter_context(text_output(site, inputs)).write(sealed(text, _SEAL))
        streams = [files.enter_context(binary_output(each, inputs)) for each in others]
        faults_file, truth_file = (files.enter_context(text_output(each, inputs)) for each in (faults, truth))
        run = simulate(scenario, capture, progress, others=streams)
        faults_file.write(json.dumps(run.record, indent=2) + "\n")
        about = {
            "origin": "Simulated by railgram",
            "files": [each.name for each in (path, *others)],
            "points": [file.point_name for file in scenario.recording.files],
            "story": scenario.description,
            "profile": scenario.plan.profile,
            "section_ids": scenario.plan.track.section_order,
            "brakes": run.brakes,
        }
        truth_file.write(json.dumps({stem: about}, indent=2) + "\n")
    return Written(run, beside, site if keep_site else None)


def _head(path: Path) -> bytes:
    """What cannot be read is not known to be ours."""
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""
