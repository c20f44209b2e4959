"""What `check` says of the things that it could not judge."""

from xml.etree import ElementTree

from railgram.analysis.links import tracker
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


def test_every_output_says_what_was_not_checked(tmp_path):
    capture, page, xml = shared("cases/links/dies-then-quiet.pcap"), tmp_path / "a.html", tmp_path / "a.xml"
    (skipped,) = Outcome(capture).document["unchecked"]
    assert skipped == {"message": "280 UDP datagrams of no known protocol on port 18125", "count": 280}
    assert skipped["message"] in run("check", capture, "--html", page, "--junit", xml).stdout
    assert skipped["message"] in page.read_text("utf-8")
    assert [each.get("message") for each in ElementTree.parse(xml).iter("skipped")] == [skipped["message"]]


def test_refusals_were_read_and_so_are_not_unchecked():
    assert Outcome(shared("cases/links/port-unreachable.pcap")).document["unchecked"] == []


def test_links_past_the_limit_are_unchecked(tmp_path, monkeypatch):
    monkeypatch.setattr(tracker, "MAX_LINKS", 2)
    assert any(
        "past the limit" in each["message"] for each in Outcome(simulated(tmp_path, "dbj50")).document["unchecked"]
    )


def test_nothing_to_check_is_no_pass(tmp_path):
    (empty := tmp_path / "empty.pcap").touch()
    result = run("check", empty, "--junit", tmp_path / "a.xml")
    assert (result.exit_code, ElementTree.parse(tmp_path / "a.xml").getroot().get("errors")) == (2, "1")
    assert "Nothing was checked" in result.stdout
