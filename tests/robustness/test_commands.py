"""The quick form of `python -m tests.fuzz.sweep`: each command and format, on a few seeds."""

import pytest

from railgram.cli.main import railgram
from tests.fuzz import sweep
from tests.fuzz.damaged import KINDS
from tests.fuzz.mutations import HOSTILE

# `simulate` has the scenario target, `completion` reads no file, and the others need a peer.
NOT_SWEPT = {"simulate", "peer", "replay", "completion"}


@pytest.mark.parametrize("command", sweep.COMMANDS)
def test_damaged_input(command, tmp_path_factory):
    first = sweep.COMMANDS.index(command) % len(KINDS)
    for seed in (first, (first + 3) % len(KINDS)):
        sweep.run(command, seed, tmp_path_factory.mktemp("sweep"))


def test_no_command_is_left_out():
    assert {command.split()[0] for command in sweep.COMMANDS} | NOT_SWEPT == set(railgram.list_commands(None))


@pytest.mark.parametrize("suffix", [".html", ".csv"])
def test_text_that_is_not_escaped_is_caught(suffix, tmp_path):
    path = (tmp_path / "output").with_suffix(suffix)
    path.write_text(HOSTILE, encoding="utf-8")
    with pytest.raises(AssertionError, match="text became"):
        sweep.stays_text(path)
