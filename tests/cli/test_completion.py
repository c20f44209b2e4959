"""Completion, in the shells themselves. Only bash is required."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import program

CASES = {
    "railgram tr": "track-circuit",
    "railgram balise plan-ts": "plan-tsr",
    "railgram check --ju": "--junit",
    "railgram decode --format tr": "tree",
    "railgram changes --show-knowledge --tz asia/shang": "Asia/Shanghai",
}
FILES = ["railgram decode li", "railgram check a.pcap --site li"]


@pytest.fixture
def shell(tmp_path):
    (tmp_path / "line.pcapng").touch()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "HOME": str(tmp_path), "POWERSHELL_UPDATECHECK": "Off"}

    def lines(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
        assert done.stderr == ""
        return done.stdout.splitlines()

    return lines


def optional(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def test_bash(shell):
    # `compopt -o default` is how a function asks bash for file names.
    script = ['eval "$(railgram completion bash)"', 'compopt() { COMPREPLY=("$2"); }']
    for line in [*CASES, *FILES]:
        words = f"COMP_WORDS=({line}); COMP_CWORD={line.count(' ')}; COMPREPLY=()"
        script.append(f'{words}; _railgram_completion railgram; echo "${{COMPREPLY[*]}}"')
    assert shell(program("bash"), "-c", "\n".join(script)) == [*CASES.values(), "default", "default"]


def test_fish(shell):
    script = ["railgram completion fish | source", *(f"complete -C {shlex.quote(line)}" for line in [*CASES, *FILES])]
    found = [line.split("\t")[0] for line in shell(optional("fish"), "-c", "\n".join(script))]
    assert found == [*CASES.values(), "line.pcapng", "line.pcapng"]


def test_powershell(shell):
    cases = CASES | {"railgram decode --format=tr": "--format=tree", "railgram info 'a b.pcap' --lang ": "en zh"}
    script = ["railgram completion powershell | Out-String | Invoke-Expression"]
    script += [
        f'(TabExpansion2 "{line}" {len(line)}).CompletionMatches.ListItemText -join " "' for line in [*cases, *FILES]
    ]
    found = shell(optional("pwsh"), "-NoProfile", "-Command", "\n".join(script))
    assert found == [*cases.values(), "line.pcapng", "line.pcapng"]
