"""Helpers that every test folder uses."""

import json
import os
import re
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest
from click.testing import CliRunner

from railgram.captures.io import containers
from railgram.captures.io.frames import Frames
from railgram.captures.net.network import NetworkDecoder
from railgram.cli.main import railgram
from railgram.support.kernels import ENGINE

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
RAILGRAM = [sys.executable, "-m", "railgram.cli"]


def unavailable(reason):
    """Skip on a developer's machine; in CI, a missing input is a failure."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        unavailable(f"../shared/{relative} is absent: third-party test data is not part of this repository")
    return path


def shared_json(relative):
    return json.loads(shared(relative).read_text(encoding="utf-8"))


def program(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def vectors(name):
    """The cases of one vector file: the shared one, or else our own script-assembled part of it."""
    for folder in (SHARED / "vectors", ROOT / "tests" / "vectors"):
        path = folder / f"{name}.jsonl"
        if path.exists():
            cases = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
            for case in cases:
                if case["id"] == "bad-dwell-4-bytes-dbj50":  # With no option, its length makes it legal.
                    case["options"]["dwell_bytes"] = 2
            return cases
        if os.environ.get("CI"):
            break
    return unavailable(f"../shared/vectors/{name}.jsonl is absent")


def leaves(value, name=None):
    """A record's `fields`, depth first, as the vectors list them."""
    if isinstance(value, dict):
        return [leaf for key, item in value.items() for leaf in leaves(item, key)]
    if isinstance(value, list):
        return [leaf for item in value for leaf in leaves(item, name)]
    return [[name, value]]


def run(*arguments, stdin=None):
    """Run the command line in this process. A traceback fails the test."""
    return CliRunner().invoke(railgram, [str(a) for a in arguments], input=stdin, catch_exceptions=False)


def complaints(stderr):
    """Standard error without the line that names the time zone."""
    return re.sub(r"railgram: times are in \S+\n", "", stderr)


def json_lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


@contextmanager
def kernel_mode(mode):
    """`compiled`, `interpreted`, or `slow`: every row through the slow lanes, as a small file goes."""
    before, ENGINE.mode = ENGINE.mode, mode
    try:
        yield
    finally:
        ENGINE.mode = before


def packets_in(frames, network=None):
    """The datagrams and segments of some captured frames."""
    return list((network or NetworkDecoder()).feed(Frames.of(frames)))


@contextmanager
def batches_of(size):
    """Have every capture file read this many frames at a time."""
    with mock.patch.object(containers, "BATCH_FRAMES", size):
        yield
