"""`changes` and `check` read one link tracker, and `changes` hears only of the packets that say something new."""

import json
from datetime import datetime

import pytest

from railgram import captures
from railgram.analysis.changes import EventFinder
from railgram.analysis.changes.finder import LinkEventReader
from railgram.analysis.links import events
from railgram.analysis.links.tracker import LinkTracker
from railgram.captures.site import Site
from railgram.harness.simulator import simulate
from railgram.protocols import cbtc, rssp2
from tests.changes import line
from tests.changes.line import APPLIED, authority, by_time, down, info, position, timeline, to_ats, up
from tests.dissectors.support import stream_frames, write_frames
from tests.support import ROOT, json_lines, kernel_mode, run, shared

SAMPLE = ROOT / "captures/samples/line.pcapng"
INCIDENTS = ("downlink-lost", "leader-lost", "radio-lost", "zc-restart", "depot-power-down")
FAULTS = {
    "both ways": {"kind": "outage", "link": "zc-vobc", "at": 8, "duration": 9},
    "one way": {"kind": "outage", "link": "zc-vobc", "from": "ZC 1", "at": 8, "duration": 9},
    "wayside": {"kind": "outage", "link": "zc-zc", "at": 8, "duration": 7},
}


@pytest.fixture(params=["sample", *FAULTS, *INCIDENTS])
def capture(request, tmp_path):
    if request.param in FAULTS:
        with (path := tmp_path / "simulated.pcapng").open("wb") as stream:
            simulate({"seed": 3, "duration": 25, "trains": 2, "faults": [FAULTS[request.param]]}, stream)
        return path
    return SAMPLE if request.param == "sample" else shared(f"cases/incidents/{request.param}.pcap.gz")


def ends(change):
    return tuple(name.split()[-1] for name in (change["details"]["sender"], change["details"]["receiver"]))


def test_check_and_changes_give_the_same_silences_times_and_timeouts(capture):
    checked = [
        (tuple(link[end].split()[-1] for end in ("source", "destination")), start, link["timeout_s"])
        for link in json.loads(run("check", capture, "--format", "json").stdout)["links"]
        for silence in link["silences"]
        for start in [datetime.fromisoformat(silence["start"]).timestamp()]
        if silence["seconds"] > link["timeout_s"]
    ]
    found = json_lines(run("changes", capture, "--format", "json"))
    silent, lost = (
        [(ends(change), change["time"]) for event in found if event["event"] == name for change in event["changes"]]
        for name in ("link_silent", "link_loss")
    )
    assert checked
    for pair, time in lost:
        [start] = {start for each, start, timeout in checked if each == pair and abs(start + timeout - time) < 1e-5}
        # Two directions that fail together are one silence, from the first, and one loss.
        first = min(other for each, other, _ in checked if {*each} == {*pair} and abs(other - start) < 1.6)
        assert any({*each} == {*pair} and abs(since - first) < 1e-5 for each, since in silent)
    for pair, start, timeout in checked:
        assert any({*each} == {*pair} and abs(start + timeout - time) < 1.6 for each, time in lost)


@pytest.mark.parametrize("name", ["sample", "zc-restart", "tsr-overspeed"])
def test_slow_and_compiled_give_the_same_events(name):
    path = SAMPLE if name == "sample" else shared(f"cases/incidents/{name}.pcap.gz")
    with kernel_mode("slow"):
        slow = run("changes", path, "--format", "json").stdout
    with kernel_mode("compiled"):
        assert run("changes", path, "--format", "json").stdout == slow
    assert "emergency_brake" in slow


def test_records_fed_one_by_one_give_the_same_events():
    finder = EventFinder()
    found = [finder.wording().to_json(event) for event in finder.events(list(captures.read(SAMPLE)))]
    assert json.loads(json.dumps(found)) == json_lines(run("changes", SAMPLE, "--format", "json"))


def test_only_packets_with_news_reach_python(tmp_path):
    moving = up(lambda t: [position(APPLIED if t > 20 else line.RELEASED, max_front_offset=round(t * 900))])
    speeding = to_ats(lambda t: [info(speed=round(t * 100), ebi_speed=1000)])
    path = line.write(tmp_path / "line.pcap", line.frames(30, moving, down(), speeding))
    tracker = LinkTracker(watch=LinkEventReader(Site()).watch)
    told = [event for batch in captures.read(path).batches() for event in tracker.feed(batch)]
    times = [round(event.time - line.START, 1) for event in told if isinstance(event, events.Content)]
    assert times == [0, 0, 0, 10.2, 20.2]


def found_in(tmp_path, seconds, *flows, options=()):
    return line.changes(line.write(tmp_path / "line.pcap", line.frames(seconds, *flows)), *options)


def gap(start, end):
    return lambda time, network: not start < time < end


def test_directions_that_fail_apart_are_told_apart(tmp_path):
    train = up(carried=gap(8, 20), echo=lambda time: min(time, 4) if time < 20.1 else time)
    found = found_in(tmp_path, 25, train, down(carried=gap(4, 20)), to_ats())
    assert [(time, name) for time, name in timeline(found) if name in ("link_silent", "link_loss")] == [
        (4, "link_silent"),
        (8, "link_silent"),
        (10, "link_loss"),
        (14, "link_loss"),
    ]


def test_a_loss_that_is_said_of_the_train_has_the_time_of_the_trains_own_timeout(tmp_path):
    found = found_in(tmp_path, 25, up(carried=gap(4, 20)), down(carried=gap(4.7, 20)), to_ats())
    [loss] = [event for event in found if event["event"] == "link_loss"]
    assert loss["message"].startswith("train 12 lost ZC 3")
    assert (10.6, "link_loss") in timeline(found)


def losses(found):
    return [(round(e["time"] - line.START, 1), e["message"][:18]) for e in found if e["event"] == "link_loss"]


def test_the_trains_timeout_is_told_though_its_peers_was_told_first(tmp_path):
    train = up(carried=gap(4.1, 10.3), echo=lambda time: min(time, 4.8) if time < 15.1 else time)
    found = found_in(tmp_path, 18, train, down(carried=gap(4.9, 15)), to_ats(by_time(info(), 11, info(APPLIED))))
    [brake] = [event["message"] for event in found if event["event"] == "emergency_brake"]
    assert brake.endswith("both networks to ZC 3 were silent for 6.4 s, and those from ZC 3 for 0.6 s more")
    assert losses(found) == [(10, "ZC 3 lost train 12"), (10.8, "train 12 lost ZC 3")]


def test_a_timeout_that_has_not_run_out_is_not_told(tmp_path):
    found = found_in(tmp_path, 10.6, up(carried=gap(4.1, 99)), down(carried=gap(4.9, 99)), to_ats())
    assert losses(found) == [(10, "ZC 3 lost train 12")]


def test_a_link_has_not_come_back_while_one_direction_is_silent(tmp_path):
    train = up(carried=gap(4, 12), echo=lambda time: min(time, 4) if time < 20.1 else time)
    found = found_in(tmp_path, 25, train, down(carried=gap(4, 20)), to_ats())
    assert timeline(found) == [(4, "link_silent"), (10, "link_loss"), (12, "link_silent"), (20, "link_recovery")]
    assert found[2]["message"] == "train 12 was heard again after 8.0 s, but both networks from ZC 3 stayed silent"


def test_what_one_link_says_counts_once_the_link_that_disagreed_is_silent(tmp_path):
    to_zc = up(carried=gap(5, 99))
    found = found_in(tmp_path, 12, to_zc, to_ats(by_time(None, 1, info(APPLIED))), options=("--event=emergency_brake",))
    assert [7 <= time <= 8.1 for time, _ in timeline(found)] == [True]


def test_a_change_after_a_long_loss_is_not_taken_for_a_first_value(tmp_path):
    zc = down(by_time(authority(), 320, authority(offset=1000)), carried=gap(4, 315))
    found = found_in(tmp_path, 322, zc, options=("--event=authority_shortened",))
    assert timeline(found) == [(320, "authority_shortened")]


def test_fsfb2_links_are_followed():
    [event] = line.changes(shared("samples/bench/fsfb2-alignment.pcapng"))
    assert (event["device"], event["changes"][0]["old"], event["changes"][0]["new"]) == ("RSSP-I 0x0029", "00", "a0")


def test_a_train_is_still_followed_after_many_links_that_never_closed(tmp_path):
    def during(start, say):
        return lambda time: say(time) if start <= time < start + 1.2 else None

    passed = [up(during(zc, lambda time: [position()]), zc=20 + zc) for zc in range(18)]
    last = up(by_time(None, 18, position(), 24, position(APPLIED)), zc=99)
    assert timeline(found_in(tmp_path, 28, *passed, last, options=("--event=emergency_brake",))) == [
        (24, "emergency_brake")
    ]


@pytest.mark.parametrize(("name", "field"), [("doors", "state"), ("pulse", "remark"), ("pulse", "train")])
def test_a_layout_may_use_names_that_cbtc_events_use(tmp_path, name, field):
    (tmp_path / "own.toml").write_text(
        f"""name = "{name}"
        carried_in = "rssp1"
        fields = [
            {{ name = "magic", bits = 16, value = 0x70F1 }}, {{ name = "a", bits = 8 }}, {{ name = "b", bits = 8 }},
            {{ name = "counter", bits = 16 }}, {{ name = "{field}", bits = 8 }},
        ]
        link = {{ source = "a", destination = "b", sequence = "counter", timeout = 2 }}"""
    )
    flow = line.Flow(None, 1, 2, lambda t: b"\x70\xf1\1\2" + round(t * 5).to_bytes(2) + (b"\x55" if t > 2 else b"\1"))
    path = line.write(tmp_path / "line.pcap", line.frames(5, flow))
    result = run("changes", path, "--layout", tmp_path / "own.toml")
    assert result.exit_code == 0, result.exception
    assert f": {field} 1 -> 85" in result.stdout


def test_a_layout_named_like_a_cbtc_class_sets_off_no_cbtc_event(tmp_path):
    (tmp_path / "own.toml").write_text(
        """name = "doors"
        carried_in = "rssp1"
        fields = [
            { name = "magic", bits = 16, value = 0x70F1 }, { name = "a", bits = 8 }, { name = "b", bits = 8 },
            { name = "counter", bits = 16 }, { name = "command", bits = 8 },
        ]
        link = { source = "a", destination = "b", sequence = "counter", timeout = 2 }"""
    )
    flow = line.Flow(None, 1, 2, lambda t: b"\x70\xf1\1\2" + round(t * 5).to_bytes(2) + (b"\x55" if t > 2 else b"\1"))
    [event] = found_in(tmp_path, 5, flow, options=("--layout", tmp_path / "own.toml"))
    assert (event["event"], event["changes"][0]["class"]) == ("unexplained", "own_doors")


def test_a_deregistration_on_a_connection_whose_other_direction_is_never_seen(tmp_path):
    request = cbtc.zc_vobc.RegistrationRequest(request=cbtc.zc_vobc.Request.DEREGISTER)
    packet = cbtc.ZcVobcPacket(source_id=18, destination_id=3, sequence=1, cycle_ms=200, messages=[request])
    layers = (record.layers for record in captures.read(SAMPLE))
    carrier, _ = next(each for each in layers if [layer.codec for layer in each] == ["rssp2", "gal"])
    fields = carrier.message.replace(packet_length=None, checksum=None, user_data=cbtc.encode(packet))
    write_frames(path := tmp_path / "one-way.pcapng", stream_frames([rssp2.encode(fields)]))
    result = run("changes", path)
    assert (result.exit_code, "deregistration" in result.stdout) == (0, True)
