import pytest

from railgram.harness.simulator import simulate


@pytest.fixture(scope="session")
def simulated_line(tmp_path_factory):
    path = tmp_path_factory.mktemp("line") / "line.pcapng"
    with open(path, "wb") as stream:
        simulate({"seed": 8, "duration": 4}, stream)
    return path
