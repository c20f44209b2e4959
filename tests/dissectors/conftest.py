import os
import shlex
import shutil
import subprocess

import pytest

from railgram.harness.simulator import simulate
from tests.support import program


@pytest.fixture(scope="session")
def simulated_line(tmp_path_factory):
    path = tmp_path_factory.mktemp("line") / "line.pcapng"
    with open(path, "wb") as stream:
        simulate({"seed": 8, "duration": 4}, stream)
    return path


@pytest.fixture(scope="package", autouse=True)
def unprivileged_tshark(tmp_path_factory):
    """tshark 4.4 and later load no plugin for root. In a user namespace it is another user, who owns the same files."""
    with pytest.MonkeyPatch.context() as patch:
        if hasattr(os, "geteuid") and os.geteuid() == 0 and shutil.which("tshark") and shutil.which("unshare"):
            command = ["unshare", "--user", "--map-user=65534", "--map-group=65534", program("tshark")]
            if subprocess.run([*command, "-v"], capture_output=True, check=False).returncode == 0:
                wrapper = tmp_path_factory.mktemp("bin") / "tshark"
                wrapper.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
                wrapper.chmod(0o755)
                patch.setenv("PATH", str(wrapper.parent), prepend=os.pathsep)
        yield
