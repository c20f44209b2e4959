"""The JSON Lines that a kernel writes are those of `json_line`, byte for byte."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from railgram import captures
from railgram.analysis import json_lines
from railgram.analysis.json_lines import JsonLines
from railgram.captures.kernels.rows import KEPT, NO_TIME
from railgram.captures.records import json_line
from railgram.protocols import cbtc
from railgram.schema import Forced
from tests.export.making import over_rssp1, position_report, write
from tests.support import kernel_mode, run, shared


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Simulated, with damaged frames and a mirror's duplicates among the valid ones."""
    path = tmp_path_factory.mktemp("json") / "线路.pcapng"
    assert run("simulate", "threats", "--output", path).exit_code == 0
    return path


@pytest.fixture(scope="module")
def batch(line):
    return max(captures.read(line).batches(), key=len)


def written(batch, rows=None, lang="en"):
    return b"".join(map(bytes, JsonLines(lang).chunks(batch, rows))).decode().splitlines(keepends=True)


def expected(batch, rows, lang="en"):
    return [json_line(batch.record(row), lang) + "\n" for row in rows]


@pytest.mark.parametrize("lang", ["en", "zh"])
def test_every_row(batch, lang):
    assert written(batch, lang=lang) == expected(batch, range(len(batch)), lang)


def test_only_kept_rows_become_records(batch, monkeypatch):
    asked = []
    monkeypatch.setattr(json_lines, "json_line", lambda record, lang: asked.append(record) or "")
    written(batch)
    assert 0 < len(asked) == len(batch.kept) < len(batch) / 2


def test_layers_with_illegal_values_show_their_own_bytes(tmp_path):
    packet = position_report("dbj50")
    reports = [packet.messages[0].replace(speed=number, direction=Forced(1 + number % 2)) for number in range(40)]
    frames = over_rssp1(cbtc.encode(packet.replace(messages=[report])) for report in reports)
    (batch,) = filter(len, captures.read(write(tmp_path / "illegal.pcapng", frames), profile="dbj50").batches())
    lines = written(batch)
    assert lines == expected(batch, range(len(batch)))
    assert sum('"data": "' in line for row, line in enumerate(lines) if row not in batch.kept) > 10


@pytest.mark.parametrize("mode", ["compiled", "interpreted"])
@pytest.mark.parametrize("room", [1, 3000])
def test_chosen_rows_with_little_room(batch, room, mode, monkeypatch):
    monkeypatch.setattr(json_lines, "_CHUNK_BYTES", room)
    rows = np.arange(0, len(batch), len(batch) // 60)
    with kernel_mode(mode):
        assert written(batch, rows) == expected(batch, rows.tolist())
        assert written(batch, rows[:0]) == []


def test_any_time_frame_number_and_duplicate(batch):
    changed = replace(batch, rows=batch.rows.joined())
    rows = np.flatnonzero(batch.rows.column("form") != KEPT)[-8:]
    changed.rows.column("time")[rows] = [NO_TIME, NO_TIME + 1, -1, 0, 1, 10**9 - 1, 10**18, (1 << 63) - 1]
    changed.rows.column("frame")[rows] = [1, 9, 10, 99, 100, 10**9, 10**12, 1 << 62]
    changed.rows.column("duplicate")[rows[::2]] = 1
    assert written(changed) == expected(changed, range(len(changed)))


@pytest.mark.parametrize("conditions", [[], ["--where", "speed > 0"]])
@pytest.mark.parametrize("form", ["json", "line"])
def test_decode_prints_the_same_through_the_slow_lanes(line, form, conditions):
    arguments = "decode", line, shared("samples/bench/mixed-fsfb2.pcapng"), "--format", form, *conditions
    quickly = run(*arguments)
    with kernel_mode("slow"):
        slowly = run(*arguments)
    assert (quickly.exit_code, quickly.stdout.splitlines()) == (slowly.exit_code, slowly.stdout.splitlines())
    assert quickly.stdout.count("\n") > 100


def test_a_pasted_frame_needs_no_arrays():
    script = """
import sys
from railgram.cli.main import main
sys.argv[1:] = ["decode", "000b011a0003010457a0100000", "--format", "json"]
try:
    main()
except SystemExit:
    print({"numpy", "numba"} & set(sys.modules))
"""
    record, loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.splitlines()
    assert ('"codec": "rssp2"' in record, loaded) == (True, "set()")
