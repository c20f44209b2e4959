"""Outputs are written whole or not at all, and never over an input."""

import os
import shlex
import shutil
import subprocess

import pytest

from tests.fuzz import material
from tests.fuzz.target import documented
from tests.support import RAILGRAM, run

READS = "--site site.toml --layout doors.toml"
# Each writes to {}, and reads every other file that it names.
WRITERS = [
    f"check line.pcapng {READS} --html {{}}",
    f"check line.pcapng {READS} --junit {{}}",
    f"changes line.pcapng {READS} --knowledge own.toml --html {{}}",
    f"query 'select 1' line.pcapng {READS} --output {{}}",
    f"export line.pcapng {READS} --output {{}}",
    f"wireshark {READS} --output {{}}",
    "voice gateway line.pcapng --site site.toml --output {}",
    "track-circuit events records.csv --html {}",
    f"fuzz doors {READS} --cases 1 --junit {{}}",
    f"conform doors {READS} --html {{}}",
    "simulate tunnel.toml --duration 1 --output {}",
]
EXAMPLES = ("site.toml", "doors.toml", "own.toml", "records.csv", "tunnel.toml")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in EXAMPLES:
        (tmp_path / name).write_bytes(documented(name))
    (tmp_path / "line.pcapng").write_bytes(material.pcapng(material.call_frames(material.call(), material.media())))
    return contents(tmp_path)


@pytest.mark.parametrize("command", WRITERS)
def test_no_input_is_overwritten(command, inputs, tmp_path):
    for name in inputs.keys() & command.split():
        result = run(*shlex.split(command.format(f"./{name}")))
        assert (name, result.exit_code, contents(tmp_path) == inputs) == (name, 2, True)


def test_nor_the_file_behind_standard_input(inputs, tmp_path):
    with open("line.pcapng", "rb") as capture:
        result = subprocess.run([*RAILGRAM, "check", "-", "--junit", "line.pcapng"], stdin=capture, capture_output=True)
    assert (result.returncode, contents(tmp_path) == inputs) == (2, True)
    assert b"this is an input" in result.stderr


@pytest.mark.parametrize("command", [command for command in WRITERS if not command.startswith("export")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(command, inputs, tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    shutil.copy("own.toml", "old.out")
    before = contents(tmp_path)
    monkeypatch.setattr(os, "replace", disk_full)
    result = run(*shlex.split(command.format("old.out")))
    assert (result.exit_code, contents(tmp_path) == before) == (2, True)
    assert "No space left" in result.stderr
