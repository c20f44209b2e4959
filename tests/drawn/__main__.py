"""Draws scenarios into a folder and scores `check` on them: `python -m tests.drawn FOLDER 17 40-59`.

With `--map`, `check` is given each line's map.
"""

import json
import sys
from pathlib import Path

from tests.drawn.drawing import Draw
from tests.drawn.scoring import check_arguments, scored, simulated

folder = Path(sys.argv[1])
spans = [[int(end) for end in span.split("-")] for span in sys.argv[2:] if span != "--map"]
numbers = [number for span in spans for number in range(span[0], span[-1] + 1)]
wrong = short = 0
for number in numbers:
    draw, truth = Draw(number), simulated(number, folder)
    (folder / f"drawn-{number}.scenario.json").write_text(json.dumps(draw.scenario, indent=2), "utf-8")
    options = [f"--map={folder}/drawn-{number}.map.bin"] if "--map" in sys.argv else []
    score = scored(truth, folder, *options)
    wrong, short = wrong + bool(score.wrong), short + bool(score.short and not score.wrong)
    if score.wrong or score.short or len(numbers) == 1:
        faults = ", ".join(fault["kind"] for fault in draw.scenario["faults"])
        arguments = " ".join([*check_arguments(truth, folder), *options])
        print(f"{number} {draw.story.__name__} ({faults}): railgram check {arguments}")
        print(
            *(f"  WRONG: {line}\n" for line in score.wrong),
            *(f"  short: {line}\n" for line in score.short),
            sep="",
            end="",
        )
print(f"{len(numbers) - wrong - short} of {len(numbers)} fully right, {short} short, {wrong} wrong")
