"""The short seeded pass: every fuzz target on its seeds and on damaged copies, with no atheris."""

import sys
from random import Random
from time import process_time
from types import FunctionType

import pytest

from railgram.protocols import cbtc, rssp1
from railgram.protocols.rssp1.frames import SCHEMA
from railgram.protocols.rssp2.mac import Authenticator
from railgram.schema.generate.examples import example
from tests.fuzz import caps, promises
from tests.fuzz.catalogue import CATALOGUE, load
from tests.fuzz.trial import Trial

SEEDS_A_PART, INPUTS_A_PART = 12, 40


@pytest.mark.parametrize("name", CATALOGUE)
def test_target(name):
    target, rng = load(name), Random(name)
    for part in target.parts:
        seeds = list(part.seeds())
        for seed in rng.sample(seeds, min(len(seeds), SEEDS_A_PART)):
            part.check(seed)
        for _ in range(INPUTS_A_PART):
            part.check(data := part.mutate(rng.choice(seeds), rng)[: target.longest])
            if part.screen:
                part.screen(data)


@pytest.mark.parametrize("name", CATALOGUE)
def test_the_files_that_a_target_names_exist(name):
    assert [
        word for word in CATALOGUE[name].patterns.split() if not CATALOGUE[name]._replace(patterns=word).files
    ] == []


@pytest.mark.skipif(sys.platform == "win32", reason="the cap needs a Unix")
def test_the_cap_on_time_leaves_out_compiling(monkeypatch):
    def spin(seconds):
        end = process_time() + seconds
        while process_time() < end:
            pass

    monkeypatch.setattr(caps, "CPU_SECONDS_AN_INPUT", 0.2)
    compile_for = FunctionType(spin.__code__, {"__name__": "numba.core.dispatcher", "process_time": process_time})
    with caps.time_capped():
        compile_for(0.38)
        spin(0.05)
    with pytest.raises(caps.Hang), caps.time_capped():
        spin(5)


def test_no_input_is_only_screened_at_a_full_share():
    target = load("rssp1")
    trials = Trial(target, full_share=1), Trial(target, full_share=0)
    for trial in trials:
        for seed in target.seeds():
            trial(seed)
    assert trials[1].in_full < trials[0].in_full == trials[0].inputs


@pytest.mark.parametrize(
    ("name", "owner", "method", "planted", "complaint"),
    [
        ("rssp1-link", rssp1.Link, "_request_alignment", lambda *_: None, "does not recover"),
        ("rssp2-connection", Authenticator, "check", lambda *_: "valid", "that the peer did not send"),
        ("cbtc-supervision", cbtc.Supervisor, "_fault", lambda *_: None, "too old|twice"),
    ],
)
def test_an_endpoint_that_is_wrong_is_caught(name, owner, method, planted, complaint, monkeypatch):
    monkeypatch.setattr(owner, method, planted)
    part, rng = load(name).parts[0], Random(1)
    scripts = list(part.seeds())
    with pytest.raises(AssertionError, match=complaint):
        for _ in range(2000):
            scripts.append(part.mutate(rng.choice(scripts[-20:]), rng))
            part.check(scripts[-1])


def test_a_fast_reader_that_is_wrong_is_caught(monkeypatch):
    frame, data = example(SCHEMA, Random(1))
    monkeypatch.setattr(SCHEMA, "accept", lambda data: frame)
    with pytest.raises(AssertionError, match="one reader accepts"):
        promises.readers_agree(SCHEMA, data[:-1])


@pytest.mark.parametrize(
    ("line", "complaint"), [("\x1b[2J", "reaches the terminal"), (promises.KEY.upper(), "the key is shown")]
)
def test_output_that_is_unsafe_is_caught(monkeypatch, line, complaint):
    monkeypatch.setattr("railgram.cli.commands.decode.printable", lambda text: line)
    with pytest.raises(AssertionError, match=complaint):
        promises.command_copes("decode", "000b011a0003010457a0100000")
