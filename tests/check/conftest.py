import pytest

from tests.check.building import Outcome


@pytest.fixture
def checked(tmp_path):
    """Write a built capture, and check it with the command."""
    return lambda capture, *arguments, **writing: Outcome(capture.write(tmp_path / "built.pcap", **writing), *arguments)
