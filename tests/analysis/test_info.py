"""`info` counts what `decode` prints, and lists the links of `check`."""

import json
from collections import Counter

import pytest

from railgram import captures
from tests.changes import line
from tests.support import ROOT, kernel_mode, run, shared

SAMPLE = ROOT / "captures/samples/line.pcapng"
CAPTURES = (
    "cases/incidents/zc-restart.pcap.gz",
    "cases/links/one-stamp-an-hour-late.pcap",
    "samples/bench/mixed-fsfb2.pcapng",
    "samples/rssp2-peer-ec.pcap",
    "samples/public/voice/call-fax-gap.pcap",
)


def document(command, path):
    return json.loads(run(command, path, "--format", "json").stdout)


def identity(link):
    return link["protocol"].split()[0], *(int(link[end].split()[-1], 0) for end in ("source", "destination"))


@pytest.fixture(params=["sample", *CAPTURES])
def capture(request):
    return SAMPLE if request.param == "sample" else shared(request.param)


def test_every_record_is_counted_once_in_either_lane(capture):
    with kernel_mode("slow"):
        slow = run("info", capture, "--format", "json").stdout
    with kernel_mode("compiled"):
        assert run("info", capture, "--format", "json").stdout == slow
    facts, records = json.loads(slow), list(captures.read(capture))
    assert facts["records"] == len(records) == sum(link["frames"] for link in facts["links"])
    assert facts["protocols"] == Counter(layer.codec for record in records for layer in record.layers)
    found = Counter(finding.code for record in records for finding in record.findings)
    assert {entry["code"]: entry["count"] for entry in facts["findings"]} == found


@pytest.mark.parametrize("name", ["sample", *CAPTURES[:4]])
def test_its_links_are_those_of_check(name):
    path = SAMPLE if name == "sample" else shared(name)
    listed, checked = (sorted(map(identity, document(command, path)["links"])) for command in ("info", "check"))
    assert listed == checked != []


def test_a_mirror_duplicate_makes_no_link_of_its_own(tmp_path):
    frames = line.frames(4, line.up())
    twice = sorted([*frames, *((time + 1e-5, data) for time, data in frames)])
    facts = document("info", line.write(tmp_path / "twice.pcap", twice))
    assert (facts["records"], facts["mirror_duplicates"]) == (80, 40)
    assert [(link["protocol"], link["frames"]) for link in facts["links"]] == [("rssp1 ZC-VOBC", 40)]
