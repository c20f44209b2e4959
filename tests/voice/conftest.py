import pytest

from tests.support import json_lines, run
from tests.voice.making import write_capture


@pytest.fixture
def voice(tmp_path):
    def command(name, datagrams, *options, snap=None):
        path = write_capture(tmp_path / "in.pcapng", datagrams, snap)
        output = ["--output", tmp_path / "out"] if name == "extract" else []
        result = run("voice", name, path, "--format", "json", *output, *options)
        assert result.exit_code == 0, result.stderr
        return json_lines(result)

    return command


@pytest.fixture
def codes(tmp_path):
    """Of what `check` finds."""

    def check(datagrams):
        [result] = json_lines(run("check", write_capture(tmp_path / "in.pcapng", datagrams), "--format", "json"))
        return sorted(finding["code"] for finding in result["findings"])

    return check
