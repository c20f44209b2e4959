"""The pytest plugin. pytest loads it in every project of the environment, so it imports nothing until it is used."""

from __future__ import annotations

from typing import Any

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("railgram")
    group.addoption("--railgram-seed", type=int, metavar="N", help="Seed of railgram.fuzz runs.")
    group.addoption("--railgram-cases", type=int, metavar="N", help="Cases in each railgram.fuzz run.")
    group.addoption("--railgram-case", action="append", metavar="NAME@SEED", help="Run just this fuzz case.")


class Railgram:
    """Each method fails the test with the report, or else returns it. The subject is a codec's name or a `Peer`."""

    def __init__(self, config: pytest.Config) -> None:
        names = {"seed": "railgram_seed", "cases": "railgram_cases", "rerun": "railgram_case"}
        self._given = {name: value for name, key in names.items() if (value := config.getoption(key)) is not None}

    def fuzz(self, subject: Any, decoder: Any = None, **settings: Any) -> Any:
        from railgram.harness.fuzzing import Peer, fuzz, fuzz_peer

        settings |= self._given
        is_live = isinstance(subject, Peer)
        return _passed(fuzz_peer(subject, **settings) if is_live else fuzz(subject, decoder, **settings))

    def conform(self, subject: Any, decoder: Any = None, **settings: Any) -> Any:
        from railgram.harness.conformance import Peer, conform, conform_peer

        is_live = isinstance(subject, Peer)
        return _passed(conform_peer(subject, **settings) if is_live else conform(subject, decoder, **settings))


def _passed(result: Any) -> Any:
    if not result.passed:
        pytest.fail(result.describe(), pytrace=False)
    return result


@pytest.fixture
def railgram(pytestconfig: pytest.Config) -> Railgram:
    """`railgram.fuzz(codec, decoder)` and `railgram.conform(codec, decoder)`."""
    return Railgram(pytestconfig)
