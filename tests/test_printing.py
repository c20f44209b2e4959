"""`--output`, pipes, held files and full disks. What only Windows does is imitated."""

import builtins
import errno
import io
import json
import os
import subprocess
import sys
import tomllib
from datetime import UTC, datetime

import click
import pytest

from railgram.cli import main
from railgram.support import local_time
from tests.support import RAILGRAM, complaints, run, shared

FRAME = "000b011a0003010457a0100000"
DAMAGED = FRAME.replace("57a0", "57a1")
STATION = """dialect = "ctcs"
balise = "076-2-12-021-1"
[[packets]]
packet = "ETCS-72"
D_TEXTDISPLAY = "0 m"
L_TEXTDISPLAY = "3 km"
T_TEXTDISPLAY = "unlimited"
text = "南宁东"
"""


def commands(group=main.railgram):
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        yield from commands(command) if isinstance(command, click.Group) else [command]


def through_powershell(data):
    """Version 5.1 decodes with the console's code page, where a lead byte takes any byte after it."""
    text, stream = "", io.BytesIO(data)
    while first := stream.read(1):
        pair = first + stream.read(1) if first > b"\x80" else first
        text += pair.decode("gbk", "ignore") if pair[-1] >= 0x40 or len(pair) == 1 else "?"
    return text


def test_every_command_takes_output():
    assert [each.name for each in commands() if not any("--output" in p.opts for p in each.params)] == []


def test_output_holds_what_would_be_printed_and_keeps_the_status(tmp_path):
    printed, saved = (run("decode", DAMAGED, "--lang", "zh", *more) for more in ([], ["-o", tmp_path / "out.txt"]))
    assert (saved.exit_code, saved.stdout) == (1, "")
    assert (tmp_path / "out.txt").read_text("utf-8") == printed.stdout


@pytest.mark.parametrize(
    "words",
    ["simulate --list", "simulate outage --show", "changes --show-knowledge", "track-circuit events --show-knowledge"],
)
def test_output_takes_what_is_shown_in_place_of_the_work(tmp_path, words):
    assert run(*words.split(), "--output", tmp_path / "out").stdout == ""
    assert (tmp_path / "out").read_text("utf-8") == run(*words.split()).stdout != ""


def test_the_shipped_knowledge_is_not_written_over_a_users_own(tmp_path):
    (own := tmp_path / "own.toml").write_text("# mine")
    assert run("changes", "--show-knowledge", "--knowledge", own, "--output", own).exit_code == 2
    assert own.read_text() == "# mine"


def test_output_is_whole_or_absent_and_never_an_input(tmp_path):
    (source := tmp_path / "in.hex").write_text(FRAME)
    assert "this is an input" in run("decode", source, "--output", source).stderr
    assert run("decode", source, "no such file", "--output", tmp_path / "out.txt").exit_code == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("in.hex", FRAME)]


def test_piped_json_survives_any_code_page(tmp_path):
    arguments = "decode", DAMAGED, "--lang", "zh", "--format", "json"
    run(*arguments, "--output", tmp_path / "out.json")
    saved = (tmp_path / "out.json").read_text("utf-8")
    assert not saved.isascii()
    assert json.loads(through_powershell(run(*arguments).stdout_bytes)) == json.loads(saved)


@pytest.mark.parametrize("lang", ["en", "zh"])
def test_piped_toml_survives_any_code_page(tmp_path, lang):
    (tmp_path / "in.toml").write_text(STATION, "utf-8")
    bits = run("balise", "build", tmp_path / "in.toml").stdout.strip()
    text = through_powershell(run("balise", "describe", bits, "--lang", lang).stdout_bytes)
    assert tomllib.loads(text)["packets"][0]["text"] == "南宁东"
    (tmp_path / "again.toml").write_text(text, "utf-16")
    assert run("balise", "build", tmp_path / "again.toml").stdout.strip() == bits


@pytest.mark.parametrize(("number", "status", "said"), [(errno.EINVAL, 0, ""), (errno.ENOSPC, 2, "standard output: ")])
def test_a_closed_pipe_ends_quietly_and_a_full_disk_does_not(monkeypatch, capsys, number, status, said):
    class Failing(io.BytesIO):
        def write(self, data):
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Failing()))
    assert main.railgram(["decode", FRAME], standalone_mode=False) == status
    assert capsys.readouterr().err == (f"railgram: {said}{os.strerror(number)}\n" if said else "")


def hold(monkeypatch, held):
    def opening(path, mode="r", *others, real=open, **named):
        if "+" in mode and os.fspath(path) == str(held):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return real(path, mode, *others, **named)

    monkeypatch.setattr(builtins, "open", opening)


def test_a_file_that_excel_holds_is_named_and_a_good_export_stays_good(tmp_path, monkeypatch):
    one, other = shared("cases/inputs/tiny.pcapng"), shared("cases/links/changeover.pcap")
    assert run("export", one, "--output", tmp_path, "--format", "csv").exit_code == 0
    hold(monkeypatch, tmp_path / "rssp1.csv")
    for arguments in (
        ["export", other, "-o", tmp_path, "--format", "csv"],
        ["info", one, "-o", tmp_path / "rssp1.csv"],
    ):
        result = run(*arguments)
        assert result.exit_code == 2
        assert "rssp1.csv: cannot be replaced; close it" in result.stderr
    assert json.loads((tmp_path / "export.json").read_text())["complete"]


@pytest.mark.parametrize("command", [["export"], ["export", "--format", "csv"], ["decode"]])
def test_a_full_disk_gives_one_line_with_the_name(tmp_path, command):
    resource = pytest.importorskip("resource")
    result = subprocess.run(
        [sys.executable, "-B", "-m", "railgram.cli", *command, shared("cases/inputs/tiny.pcapng"), "-o", "out"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)),
    )
    assert (result.returncode, complaints(result.stderr)) == (2, "railgram: out: cannot be written: File too large\n")


def test_no_bytecode_is_cached_under_a_limit_on_file_size(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (4000, 4000))
    main._spare_bytecode()
    assert sys.dont_write_bytecode


@pytest.mark.parametrize("zone", ["CST-8", "EST5"])
def test_where_takes_a_date_of_a_recorder_without_a_clock(zone):
    log = "".join(f"1970-01-01 00:0{minute}:00 000b011a0003010457a0100000\n" for minute in (1, 5, 9))
    command = [*RAILGRAM, "decode", "-", "--where", "time = 1970-01-01T00:04..1970-01-01T00:06"]
    shown = subprocess.check_output(command, input=log, text=True, env=os.environ | {"TZ": zone})
    assert [line.split()[:3] for line in shown.splitlines()] == [["2", "1970-01-01", "00:05:00.000"]]


def test_the_first_day_of_1970_needs_no_help_from_the_system():
    class OnWindows(datetime):
        def astimezone(self, zone=None):
            if zone is None:
                raise OSError(errno.EINVAL, "Invalid argument")
            return super().astimezone(zone)

    shown = local_time.local(OnWindows(1970, 1, 1, 0, 5, tzinfo=UTC))
    assert shown.timestamp() == local_time.local(shown.replace(tzinfo=None)).timestamp() == 300


def test_a_dash_is_standard_output_and_two_outputs_may_not_be_one_file(tmp_path, monkeypatch):
    path = shared("cases/everyday/one-bit-flickers.pcap")
    monkeypatch.chdir(tmp_path)
    assert run("query", "select 1 as n", path, "--format", "csv", "-o", "-").stdout == "n\n1\n"
    for command, other in (("check", "--junit"), ("check", "--output"), ("changes", "--output")):
        result = run(command, path, "--html", "page.html", other, "./page.html")
        assert result.exit_code == 2 and "the same file" in result.stderr
    assert list(tmp_path.iterdir()) == []
