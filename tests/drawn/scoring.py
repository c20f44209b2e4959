"""Simulating a drawn scenario, and holding what `check` says of it to what truly happened."""

import json
from typing import NamedTuple

from railgram.harness.simulator import Scenario
from railgram.harness.simulator.files import simulate_to_files
from tests.drawn.drawing import Draw
from tests.support import run


class Score(NamedTuple):
    wrong: list[str]
    """What `check` says that is not true, and brakes that it misses."""
    short: list[str]
    """Where it says less than the capture shows."""


def simulated(number, folder):
    """The truth of a scenario, whose files are now in the folder."""
    draw, name = Draw(number), f"drawn-{number}"
    scenario = Scenario.from_mapping(draw.scenario, name)
    simulate_to_files(scenario, str(folder / f"{name}.pcapng"), [])
    truth = json.loads((folder / f"{name}.truth.json").read_text("utf-8"))[name]

    names = {device.id: device.name for device in scenario.plan.devices}
    happened = [(names[b["train_id"]], b["cause"], b["root"] and b["root"]["kind"]) for b in truth["brakes"]]
    assert sorted(happened) == sorted(draw.intended), f"{name} ({draw.story.__name__}) went otherwise: {happened}"
    assert not happened or any(brake["first_reported"] for brake in truth["brakes"]), f"{name} shows no brake"
    return truth


def check_arguments(truth, folder):
    files = [str(folder / name) for name in truth["files"]]
    if len(set(truth["points"])) == 1:
        return files
    return [f"--point={point}={file}" for point, file in zip(truth["points"], files, strict=True)]


def scored(truth, folder, *options):
    result = run("check", *check_arguments(truth, folder), *options, "--format", "json")
    if result.exit_code not in (0, 1) or not result.stdout:
        return Score([f"check ended with status {result.exit_code}: {result.stderr or result.exception!r}"], [])
    return score(truth, json.loads(result.stdout)["findings"])


def score(truth, findings):
    wrong, short = [], []
    told = [finding for finding in findings if finding["code"] == "train.emergency_brake"]
    for brake in truth["brakes"]:
        own = [finding for finding in told if finding.get("train_id") == brake["train_id"]]
        if not own and brake["first_reported"]:
            wrong.append(f"no brake is told for {_words(brake)}")
        for finding in own:
            if _words(finding) not in _full_answers(brake, truth["profile"]):
                (short if _says_less(finding, brake) else wrong).append(f"{_words(finding)} for {_words(brake)}")
    braked = {brake["train_id"] for brake in truth["brakes"]}
    invented = (f for f in told if f.get("train_id") not in braked and f.get("cause") not in (None, "unexplained"))
    invented = (f for f in invented if not (f["severity"] == "info" and _struck_it_too(f, truth["brakes"])))
    wrong += [f"{_words(finding)} for a train that was standing, or did not brake" for finding in invented]
    is_fast = any(brake["cause"] == "overspeed" for brake in truth["brakes"])
    mapped = (f for f in findings if f["code"].startswith(("line.", "map.")))
    wrong += [f"{f['code']}: {f['message']}" for f in mapped if not (is_fast and f["code"] == "line.speed_limit")]
    if not truth["brakes"]:
        wrong += [f"{f['severity']} {f['code']} on a healthy line: {f['message']}" for f in findings if _is_alarm(f)]
    return Score(wrong, short)


def _struck_it_too(note, brakes):
    """The truth lists only moving trains. A standing one may share a dead ZC, or be the train ahead."""
    ahead = {"kind": "train_ahead", "id": note["train_id"]}
    return any(
        _words(note) == _words(brake)
        if note["root"] and note["root"]["kind"] == "zc_down"
        else brake["root"] == ahead and _words(note) in ("position_lost", "link_timeout/radio_lost/None")
        for brake in brakes
    )


def _words(brake):
    root = brake.get("root")
    return f"{brake.get('cause')}" + (f"/{root['kind']}/{root['id']}" if root else "")


def _full_answers(brake, profile):
    """In profile dbj50 no message between train and ground names a signal."""
    unnamed = profile == "dbj50" and brake["root"] and brake["root"]["kind"] == "signal"
    return [_words(brake), *([_words(brake | {"root": {"kind": "signal", "id": None}})] if unnamed else [])]


def _says_less(finding, brake):
    cause, root = finding.get("cause"), finding.get("root")
    if cause != brake["cause"]:
        return cause == "unexplained" and not root
    return not root or bool(brake["root"] and root == {"kind": brake["root"]["kind"], "id": None})


def _is_alarm(finding):
    return finding["severity"] == "error" or (finding["severity"] == "warning" and finding["code"].startswith("link."))
