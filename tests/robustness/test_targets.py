"""The short seeded pass: every fuzz target on its seeds and on damaged copies, with no atheris."""

from random import Random

import pytest

from railgram.protocols.rssp1.frames import SCHEMA
from railgram.schema.generate.examples import example
from tests.fuzz import promises
from tests.fuzz.catalogue import CATALOGUE, load

SEEDS_A_PART, INPUTS_A_PART = 12, 40


@pytest.mark.parametrize("name", CATALOGUE)
def test_target(name):
    target, rng = load(name), Random(name)
    for part in target.parts:
        seeds = list(part.seeds())
        for seed in rng.sample(seeds, min(len(seeds), SEEDS_A_PART)):
            part.check(seed)
        for _ in range(INPUTS_A_PART):
            part.check(part.mutate(rng.choice(seeds), rng)[: target.longest])


@pytest.mark.parametrize("name", CATALOGUE)
def test_the_files_that_a_target_names_exist(name):
    assert [
        word for word in CATALOGUE[name].patterns.split() if not CATALOGUE[name]._replace(patterns=word).files
    ] == []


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
