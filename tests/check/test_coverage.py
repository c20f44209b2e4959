"""What `check` says of the things that it could not judge."""

from railgram.harness.simulator import TEST_KMAC
from tests.check.building import Outcome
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
    assert "MACs are unverified" in run("check", capture).stdout
    assert "Not checked" not in run("check", capture, "--option", f"kmac={TEST_KMAC}").stdout


def test_fsfb2_is_checked_with_no_site_file_as_it_is_behind_a_prefix(tmp_path):
    capture, site = shared("samples/bench/mixed-fsfb2.pcapng"), tmp_path / "site.toml"
    site.write_text('[[ports]]\nport = 40001\ncodec = "rssp1"\nprefix = 30\n')
    document = Outcome(capture).document
    assert (document["frames"], len(document["links"])) == (286, 4)
    assert document == Outcome(capture, "--site", site).document
