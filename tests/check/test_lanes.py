"""The kernel and the slow lane give one answer, wherever a batch ends."""

from random import Random

import pytest

from railgram import captures
from railgram.analysis.check import check
from railgram.analysis.links.journal import Journal
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.links.watch import Watch
from railgram.captures.batch import Batch
from railgram.captures.io import containers
from railgram.harness.simulator import TEST_KMAC, Scenario, simulate
from tests.check.building import KMAC, SID, Capture, Node, gal, message
from tests.check.test_threats import FAULTS, KINDS, SETTINGS, Line, applies
from tests.support import kernel_mode, shared

SIZES = (97, 1 << 16)
EVERYTHING = Watch(lambda kind, name: name in ("user_data", "messages"))
RECORDINGS = {
    "samples/bench": "fsfb2-alignment mixed-fsfb2 six-nodes six-nodes-long stuck-timestamp two-way-cut-short",
    "cases/links": """all-silent-32s changeover clock-steps-back dies-then-quiet ladder-false-gap late-after-gap
        one-frame-then-32s one-stamp-an-hour-late port-unreachable prp-lans-3ms-apart standby-dies standby-frozen
        standby-loses-a-third""",
    "cases/incidents": """capture-drops capture-pause decoy-blip depot-power-down doors-opened downlink-lost leader-lost
        lte-jitter mixed-cycles ntp-step-forward position-lost psd-opened radio-lost stale-packets standing-brake
        switch-lost-detection tsr-overspeed two-laptops-a zc-orders-brake zc-restart""",
}
SUFFIXES = {"samples/bench": "pcapng", "cases/links": "pcap", "cases/incidents": "pcap.gz"}


def verdict(path, **options):
    return check(captures.read(path, **options)).to_json()


def story(path, cut=lambda reading: reading.batches(), **options):
    """Every event, with what its link showed at that moment."""
    told = []

    def listen(event):
        link = getattr(event, "link", None)
        told.append((type(event).__name__, event.at, link and (link.number, link.heard, link.frames, link.messages)))

    tracker = LinkTracker(options=options, watch=EVERYTHING, listeners=[listen])
    for batch in cut(captures.read(path, **options)):
        tracker.feed(batch)
    tracker.finish()
    return told


def agreed(monkeypatch, answer, path, **options):
    with kernel_mode("slow"):
        slow = answer(path, **options)
    for size in SIZES:
        monkeypatch.setattr(containers, "BATCH_FRAMES", size)
        with kernel_mode("compiled"):
            assert answer(path, **options) == slow, size
    return slow


def simulated(path, scenario):
    with open(path, "wb") as stream:
        simulate(scenario, stream)
    return path


@pytest.mark.parametrize(
    "name", [f"{folder}/{n}.{SUFFIXES[folder]}" for folder, names in RECORDINGS.items() for n in names.split()]
)
def test_recordings_and_cases(monkeypatch, name):
    assert agreed(monkeypatch, verdict, shared(name))["links"]


@pytest.mark.parametrize("name", ["threats", "outage", "equipment"])
def test_the_simulated_line(tmp_path, monkeypatch, name):
    path = simulated(tmp_path / "a.pcapng", Scenario.load(name, duration=45))
    assert agreed(monkeypatch, verdict, path, kmac=TEST_KMAC)["findings"]
    assert agreed(monkeypatch, story, path)


@pytest.mark.parametrize(("number", "fault"), list(enumerate([*FAULTS, *FAULTS])))
def test_each_fault(tmp_path, monkeypatch, number, fault):
    lines = (Line(KINDS[(number + turn) % 7], *SETTINGS[number % 2 * 2]) for turn in range(7))
    line = next(line for line in lines if applies(line.kind, fault, line))
    path = line.capture(FAULTS[fault][1](line.schedule())).write(tmp_path / "a.pcap", mirrored=number % 3 == 0)
    assert agreed(monkeypatch, verdict, path, kmac=KMAC)["findings"]
    assert agreed(monkeypatch, story, path, kmac=KMAC)


@pytest.mark.parametrize("seed", range(14))
def test_a_long_link_with_losses_delays_and_damage(tmp_path, monkeypatch, seed):
    rng, line = Random(seed), Line(KINDS[seed % 7], *SETTINGS[1])
    line.duration = 70
    capture = line.capture(line.schedule())
    for place in rng.sample(range(len(capture.items)), 25):
        time, *where, payload, marks = capture.items[place]
        at = rng.randrange(len(payload))
        payload = rng.choice([payload, payload, payload[:at] + rng.randbytes(1) + payload[at + 1 :]])
        capture.items[place] = (
            time + rng.choice([0, 0.3, 3, 200]),
            *where,
            payload,
            rng.choice([marks, {"unseen": 1}]),
        )
    assert agreed(monkeypatch, verdict, capture.write(tmp_path / "a.pcap"))["findings"]


def every_other_cycle(path):
    """It sends in every second cycle, and each packet has a warning."""
    capture, node = Capture(), Node(0x29, SID)
    for n in range(0, 1200, 2):
        if n != 900:
            packet = gal(0x0102, 12, 3, n + 1, 0, message(0x020A, b"x"))
            capture.udp(1 + n / 10, 12, 3, node.rsd(1, n, packet))
    return capture.write(path)


def test_a_longer_step_and_a_warning_in_every_frame(tmp_path, monkeypatch):
    document = agreed(monkeypatch, verdict, every_other_cycle(tmp_path / "a.pcap"))
    assert {each["code"]: each["count"] for each in document["findings"]} == {
        "link.deletion": 1,
        "link.one_way": 1,
        "gal.unusual_cycle": 599,
    }


def test_the_kernel_takes_nearly_every_row(tmp_path, monkeypatch):
    """Or the tests above would compare the slow lane with itself."""
    taken = []
    monkeypatch.setattr(
        "railgram.analysis.links.journal.Journal.add",
        lambda *arguments, add=Journal.add: (taken.append(1), add(*arguments)),
    )
    line = Scenario.load("outage", duration=60, faults=[])
    for path in (every_other_cycle(tmp_path / "a.pcap"), simulated(tmp_path / "b.pcapng", line)):
        taken.clear()
        with kernel_mode("compiled"):
            frames = verdict(path)["frames"]
        assert 0 < len(taken) < frames / 4


def test_records_one_by_one_give_the_same_events(tmp_path):
    line = Line("rssp1-gal", *SETTINGS[0])
    path = line.capture(FAULTS["held up"][1](line.schedule())).write(tmp_path / "a.pcap")
    events = story(path)
    assert {"Silent", "TimedOut", "Resumed", "Content"} <= {name for name, *_ in events}
    assert story(path, lambda reading: (Batch.of([record]) for record in reading)) == events
