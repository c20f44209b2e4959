"""A map on whole lines: simulated ones that share no code with railgram, and railgram's own."""

import json

import numpy as np
import pytest

import railgram
from railgram.analysis.line.positions import fields_of
from railgram.protocols.cbtc.zc_vobc import TrainPosition
from tests.check.test_causes import HEALTHY, INCIDENTS, brakes_in
from tests.drawn.scoring import scored, simulated
from tests.support import run, shared

_FIELDS = ("max_rear_section", "max_front_section", "max_rear_offset", "max_front_offset", "train_length")


def joints(files):
    """For each section, the next one up and its own length, from the trains that lay across the two."""
    found = {}
    for batch in railgram.read(*files).batches():
        values = fields_of(batch, TrainPosition, (*_FIELDS, "direction")).values
        for rear, front, rear_offset, front_offset, length, direction in np.unique(values, axis=1).T.tolist():
            if rear != front and direction == 0x55:
                found[rear] = front, length + rear_offset - front_offset
            elif rear != front:
                found[front] = rear, length + front_offset - rear_offset
    return found


def table_of(found, path, scale=1):
    rows = [f"{number:#x},G{number & 0xFF},{length * scale / 100},{up:#x}" for number, (up, length) in found.items()]
    path.write_text("\n".join(["区段编号,区段名称,长度（m）,上行相邻区段", *rows]), "gbk")
    return path


def truth_and_files(name):
    folder = shared("cases/incidents")
    truth = json.loads((folder / "truth.json").read_text("utf-8"))[name]
    return truth, [folder / file for file in truth["files"]]


@pytest.mark.parametrize("name", [*INCIDENTS, *HEALTHY])
def test_a_table_of_the_track_keeps_every_cause_and_raises_no_alarm(name, tmp_path):
    truth, files = truth_and_files(name)
    document = railgram.check(*files, map=table_of(joints(files), tmp_path / "区段.csv")).to_json()
    assert [f["message"] for f in document["findings"] if f["code"].startswith(("line.", "map."))] == []
    told = {brake["train_id"]: (brake["cause"], brake["root"]) for brake in brakes_in(document)}
    assert told == {brake["train_id"]: (brake["cause"], brake["root"]) for brake in truth["brakes"]}


def test_a_table_in_the_wrong_unit_changes_nothing_but_for_one_warning(tmp_path):
    _, files = truth_and_files("leader-lost")
    plain, mapped = (
        railgram.check(*files, map=table) for table in (None, table_of(joints(files), tmp_path / "t.csv", 100))
    )
    (misfit,) = (entry for entry in mapped.findings if entry.code == "map.misfit")
    assert "check the unit" in mapped.message(misfit)
    others = [mapped.finding_json(entry) for entry in mapped.findings if entry is not misfit]
    assert (others, mapped.unchecked) == (list(map(plain.finding_json, plain.findings)), plain.unchecked)


@pytest.mark.parametrize("number", range(0, 60, 11))
def test_the_simulators_map_raises_no_alarm(number, tmp_path):
    assert scored(simulated(number, tmp_path), tmp_path, f"--map={tmp_path}/drawn-{number}.map.bin").wrong == []


def test_a_simulated_incident_is_explained_with_stations_and_metres(tmp_path):
    run("simulate", "trackside", "--duration", "15", "--output", tmp_path / "line.pcapng")
    arguments = tmp_path / "line.pcapng", "--site", tmp_path / "line.site.toml", "--map", tmp_path / "line.map.bin"
    english, chinese = (run("check", *arguments, "--lang", lang).stdout for lang in ("en", "zh"))
    assert "to U05+200 m (between 青松路 and 银杏公园): from 906 m to 56 m ahead of it" in english
    assert "回缩至 U05+200 m（青松路至银杏公园区间）：由车头前方 906 m 缩短为 56 m" in chinese
    assert "在 U05+148.65 m（青松路至银杏公园区间） 紧急制动" in chinese
    assert "银杏公园), 178 m ahead of the train's rear" in run("changes", *arguments).stdout
    line, tree = (run("decode", *arguments, "--where", "frame = 1929", "--format", f).stdout for f in ("line", "tree"))
    assert all("U05+200 m (between 青松路 and 银杏公园), 178 m ahead of the rear" in view for view in (line, tree))
