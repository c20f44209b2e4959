"""What `check` says of the things that it could not judge."""

from railgram.harness.simulator import TEST_KMAC
from tests.support import run, shared


def simulated(tmp_path, profile):
    (tmp_path / "s.toml").write_text(f'profile = "{profile}"\nduration = 6\ntrains = 1\n')
    run("simulate", tmp_path / "s.toml", "--output", tmp_path / "c.pcapng")
    return tmp_path / "c.pcapng"


def test_camets_opening_empty_packets_are_no_fault_when_the_profile_is_not_given(tmp_path):
    capture = simulated(tmp_path, "camet")
    assert "the packet holds no message" in run("decode", capture).stdout
    assert "No fault" in run("check", capture).stdout
    assert "gal.empty_packet" in run("check", capture, "--profile", "dbj50", "--all").stdout


def test_it_says_when_macs_went_unverified(tmp_path):
    capture = simulated(tmp_path, "dbj50")
    assert "MACs are unverified" in run("check", capture).stderr
    assert run("check", capture, "--option", f"kmac={TEST_KMAC}").stderr == ""


def test_it_points_out_safety_frames_behind_a_prefix():
    assert "prefix = 30" in run("check", shared("samples/bench/mixed-fsfb2.pcapng")).stderr
