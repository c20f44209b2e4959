"""The two promises: what a release offered still works, and what it stored still opens."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, shared


@pytest.mark.parametrize("release", ["0.1.0"])
def test_programs_and_files_of_a_release_still_work(release):
    corrected = ROOT / "tests" / "corrected" / f"{release}.txt"
    command = [sys.executable, shared(f"released/{release}/run.py"), Path(sys.executable).parent, corrected]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
