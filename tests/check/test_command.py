"""The command: its outputs, several files, pipes and damaged input."""

import io
import re
import subprocess
from random import Random
from xml.etree import ElementTree

import pytest

from railgram import captures
from railgram.analysis.check import check
from railgram.analysis.rules.catalogue import RULES
from railgram.harness.simulator import simulate
from tests.check.building import KMAC, Outcome
from tests.check.test_rssp1 import steady
from tests.check.test_threats import FAULTS, KEY, KINDS, SETTINGS, Line
from tests.support import RAILGRAM, ROOT, run, shared

SAMPLE, SITE = ROOT / "captures/samples/line.pcapng", ROOT / "captures/samples/line.toml"
MARKUP = '<img src=x onerror=alert(1)></script><a href="x">&'


@pytest.fixture
def marked_site(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(
        SITE.read_text("utf-8").replace('"Train 1"', f"'{MARKUP}'").replace('"ZC 1"', '"ZC\\u001b[2J"'), "utf-8"
    )
    return path


def test_the_verdict_says_why_the_train_braked():
    result = run("check", SAMPLE, "--site", SITE)
    story = r"Train 1 braked at \S+: its link to ZC 1 timed out, because .*"
    assert result.exit_code == 1
    assert re.fullmatch(story, result.stdout.splitlines()[-1])
    assert "紧急制动" in run("check", SAMPLE, "--lang", "zh").stdout.splitlines()[-1]


def test_an_outage_from_long_before_the_brake_keeps_its_time():
    faults = [
        {"kind": "outage", "network": "B", "at": 3},
        {"kind": "outage", "network": "A", "link": "zc-vobc", "at": 36, "duration": 12},
    ]
    simulate(
        {"duration": 50, "trains": 1, "zones": 1, "capture": ["zc-vobc", "ats-vobc"], "faults": faults},
        stream := io.BytesIO(),
    )
    result = check(captures.read(io.BytesIO(stream.getvalue())))
    first = result.to_json()["findings"][0]["evidence"][0]
    assert "network B" in first["message"] and re.search(r":00:0[23]\.", first["time"])


def test_every_rule_has_both_languages():
    for code, rule in RULES.items():
        assert {*re.findall(r"{(\w+)", rule.sentence.en)} == {*re.findall(r"{(\w+)", rule.sentence.zh)}, code


def test_junit(tmp_path, marked_site):
    result = run("check", SAMPLE, "--site", marked_site, "--junit", tmp_path / "out.xml")
    suite = ElementTree.parse(tmp_path / "out.xml").find("testsuite")
    failed = [case.get("name") for case in suite if case.find("failure") is not None]
    assert (suite.get("tests"), suite.get("failures")) == (str(len(suite)), str(len(failed)))
    assert f"{MARKUP} > ZC\\x1b[2J" in failed
    assert "\x1b" not in result.stdout


def test_no_output_over_an_input(tmp_path):
    path = steady().write(tmp_path / "a.pcap")
    before = path.read_bytes()
    assert [run("check", path, option, path).exit_code for option in ("--html", "--junit")] == [2, 2]
    assert path.read_bytes() == before
    assert run("check", tmp_path / "none.pcap").exit_code == 2


def test_calls_are_in_the_findings_and_the_report(tmp_path):
    outcome = Outcome(shared("samples/public/voice/call-rejected-488.pcapng"), "--html", tmp_path / "report.html")
    assert (outcome.links, outcome.threats) == ([], set())
    assert outcome.one("sip.call_rejected")
    assert 'id="calls"' in (tmp_path / "report.html").read_text("utf-8")


def test_no_key_is_shown(tmp_path):
    line = Line("rssp2-gal", *SETTINGS[0])
    path = line.capture(FAULTS["bad data"][1](line.schedule())).write(tmp_path / "a.pcap")
    text = run("check", path, *KEY, "--html", tmp_path / "report.html").stdout + (tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert "rssp2.bad_mac" in text
    assert KMAC.hex()[:16] not in text


@pytest.mark.parametrize("kind", ["rssp1", "rssp2-gal"])
@pytest.mark.parametrize("part", [lambda time, network: time > 4.3, lambda time, network: network == 2])
def test_several_files_are_read_as_one(tmp_path, kind, part):
    line = Line(kind, *SETTINGS[0])
    capture = line.capture(FAULTS["one lost"][1](line.schedule()))
    paths = [capture.write(tmp_path / f"{n}.pcap", lambda *where, n=n: part(*where) == n) for n in (1, 0)]
    outcome = Outcome(*paths)
    assert (outcome.codes, outcome.links) == ({"link.deletion"}, Outcome(capture.write(tmp_path / "all.pcap")).links)
    assert outcome.one("deletion")["file"] in map(str, paths)


def test_a_pipe_gives_findings_before_it_ends(tmp_path):
    data = steady(120, skip=[20]).write(tmp_path / "a.pcap").read_bytes()
    with subprocess.Popen([*RAILGRAM, "check", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(data)
        process.stdin.flush()
        assert b"link.deletion" in process.stdout.readline()
        process.stdin.close()
        assert b"error" in process.stdout.read().splitlines()[-1]
    assert process.returncode == 1


@pytest.mark.parametrize("seed", range(28))
def test_damage_of_any_kind_gives_findings_and_no_traceback(tmp_path, seed):
    rng, line = Random(seed), Line(KINDS[seed % 7], *SETTINGS[seed % 3])
    capture = line.capture(line.schedule())
    for place in rng.sample(range(len(capture.items)), 40):
        time, *where, payload, marks = capture.items[place]
        at = rng.randrange(min(len(payload), 50))
        payload = rng.choice([payload, payload[:at], payload[:at] + rng.randbytes(1) + payload[at + 1 :]])
        capture.items[place] = (time + rng.choice([0, 0, 0.5, 9, 400]), *where, payload, marks)
    path = capture.write(tmp_path / "a.pcap", snap=rng.choice([65535, 65535, 70 if seed % 7 < 6 else 96, 90, 110]))
    assert Outcome(path, *KEY, "--lang", rng.choice(["en", "zh"])).faults
