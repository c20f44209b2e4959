"""A simulated capture on disk, with the files that go beside it."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from railgram.harness.scenario import Scenario
from railgram.harness.simulator.mapfile import map_bytes
from railgram.harness.simulator.run import Run, simulate
from railgram.harness.simulator.sitefile import site_text
from railgram.support.findings import InputError, Language, Text
from railgram.support.outputs import binary_output, is_untouched, refuse_input, sealed, text_output
from railgram.support.userfiles import MAX_FILE_BYTES

_SEAL = Text(
    "# Once this file is edited, railgram simulate leaves it alone. Checksum: ",
    "# 此文件一经修改，railgram simulate便不再覆盖它。校验和：",
)
_OUR_MARKS = re.compile(r'Simulated by railgram|由railgram仿真生成|\A\{\s+"format": 1,\s+"seed": '.encode())
_HEAD_BYTES = 4096
_NOT_OURS = Text(
    "simulate did not write this file; move it, or choose another output",
    "此文件不是simulate生成的；请将其移走，或另选输出文件",
)


class Written(NamedTuple):
    run: Run
    beside: list[Path]
    kept_site: Path | None = None
    """A site file of the user's own, which stays as it was."""


def simulate_to_files(
    scenario: Scenario,
    output: str,
    inputs: Sequence[str],
    progress: Callable[[int], None] | None = None,
    lang: Language = "en",
) -> Written:
    """All the files or none. A pipe or a device gets the capture alone."""
    with ExitStack() as files:
        capture = files.enter_context(binary_output(output, inputs))
        path = Path(output)
        if path.exists() and not path.is_file():
            return Written(simulate(scenario, capture, progress, lang=lang), [])
        stem = path.name.removesuffix(".pcapng")
        others = [path.with_name(f"{stem}.{file.name}.pcapng") for file in scenario.recording.files[1:]]
        site, faults, truth = (path.with_name(stem + end) for end in (".site.toml", ".faults.json", ".truth.json"))
        line_map, map_data = path.with_name(f"{stem}.map.bin"), map_bytes(scenario)
        for each in (site, line_map, *others, faults, truth):
            refuse_input(each, inputs)
        for each in (*others, faults, truth):
            if each.is_file() and not _OUR_MARKS.search(_head(each)):
                raise InputError(_NOT_OURS.at(str(each)))
        if line_map.is_file() and not _is_our_map(_head(line_map, MAX_FILE_BYTES), map_data, truth):
            raise InputError(_NOT_OURS.at(str(line_map)))

        if keep_site := site.is_file() and not any(is_untouched(site, site_text(scenario), seal) for seal in _SEAL):
            beside = [*others, line_map, faults, truth]
        else:
            beside = [*others, site, line_map, faults, truth]
            text = sealed(site_text(scenario, line_map.name, lang), _SEAL.say(lang))
            files.enter_context(text_output(site, inputs)).write(text)
        files.enter_context(binary_output(line_map, inputs)).write(map_data)
        streams = [files.enter_context(binary_output(each, inputs)) for each in others]
        faults_file, truth_file = (files.enter_context(text_output(each, inputs)) for each in (faults, truth))
        run = simulate(scenario, capture, progress, others=streams, lang=lang)
        faults_file.write(json.dumps(run.record, indent=2) + "\n")
        about = {
            "origin": "Simulated by railgram",
            "map_sha256": sha256(map_data).hexdigest(),
            "files": [each.name for each in (path, *others)],
            "points": [file.point_name for file in scenario.recording.files],
            "story": scenario.description,
            "profile": scenario.plan.profile,
            "section_ids": scenario.plan.track.section_order,
            "brakes": run.brakes,
        }
        truth_file.write(json.dumps({stem: about}, indent=2) + "\n")
    return Written(run, beside, site if keep_site else None)


def _is_our_map(old: bytes, new: bytes, truth: Path) -> bool:
    """A map has no room for a mark, so the truth beside it holds its hash."""
    return old == new or sha256(old).hexdigest().encode() in _head(truth)


def _head(path: Path, size: int = _HEAD_BYTES) -> bytes:
    """What cannot be read is not known to be ours."""
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""
