"""Each fault must show in the capture as its definition says, where and when the record says."""

from collections import Counter
from itertools import pairwise

import pytest

from railgram.protocols import rssp1, rssp2
from railgram.protocols.cbtc.codes import BrakeState
from railgram.protocols.rssp1.safety import CHANNELS, data_mask
from tests.harness.traffic import Traffic

ROUTES = {"rssp1": ("ZC 1", "ZC 2"), "rssp2": ("ZC 1", "Train 1"), "ats-ats": ("ATS 1", "ATS 2")}
LINKS = {"rssp1": "zc-zc", "rssp2": "zc-vobc", "ats-ats": "ats-ats"}
AT = 5
every_protocol = pytest.mark.parametrize("protocol", ROUTES)


def struck(kind, protocol, duration=9, scenario=(), **settings):
    """The record's entry, and the data frames of that direction on networks A and B."""
    source, destination = ROUTES[protocol]
    fault = {"kind": kind, "from": source, "to": destination, "at": AT, **settings}
    traffic = Traffic(trains=1, duration=duration, capture=LINKS[protocol], faults=[fault], **dict(scenario))
    (entry,) = traffic.run.faults
    assert [(link["protocol"], link["source"], link["destination"]) for link in entry["links"]] == [
        (protocol, source, destination)
    ]
    assert AT <= entry["offset"] <= AT + 1.5

    def is_data(seen):
        if protocol == "ats-ats":
            return seen.record.destination.port == 9900
        return isinstance(seen.frame, rssp1.RSD | rssp2.EcData | rssp2.TtsData)

    return entry, [[s for s in traffic.on(source, destination, n) if is_data(s) and s.time > 3] for n in "AB"]


def number(seen):
    return next(
        getattr(seen.frame, n) for n in ("dual_net_sequence", "sequence_number", "SN") if hasattr(seen.frame, n)
    )


def oddities(frames, entry):
    """The steps in the numbering that are not 1, until any new connection. They must be at the recorded time."""
    frames = [seen for seen in frames if seen.record.destination == frames[0].record.destination]
    odd = [(number(b) - number(a), b.time) for a, b in pairwise(frames) if number(b) - number(a) != 1]
    assert all(0 <= time - entry["offset"] < 1.1 for _, time in odd)
    return [size for size, _ in odd]


@every_protocol
@pytest.mark.parametrize("variant, steps", [("latest", [0]), ("older", [-3, 4])])
def test_repetition(protocol, variant, steps):
    entry, (a, b) = struck("repetition", protocol, variant=variant, network="B")
    assert (entry["threat"], entry["networks"]) == ("repetition", ["B"])
    assert (oddities(a, entry), oddities(b, entry)) == ([], steps)
    assert max(Counter(seen.record.layers[0].data for seen in b).values()) == 2
    assert not any(seen.record.duplicate for seen in b)


@every_protocol
def test_deletion(protocol):
    entry, networks = struck("deletion", protocol)
    assert [oddities(frames, entry) for frames in networks] == [[2], [2]]


@every_protocol
def test_resequencing(protocol):
    entry, networks = struck("resequencing", protocol)
    assert [oddities(frames, entry)[:2] for frames in networks] == [[2, -1], [2, -1]]


@every_protocol
@pytest.mark.parametrize("variant", ["second_content", "foreign_source"])
def test_insertion_is_well_formed(protocol, variant):
    entry, (frames, _) = struck("insertion", protocol, variant=variant)
    assert oddities(frames, entry) == [0]
    assert not any(seen.codes for seen in frames)
    genuine, inserted = next((a, b) for a, b in pairwise(frames) if number(a) == number(b))
    assert (genuine.packet.source_id != inserted.packet.source_id) == (variant == "foreign_source")
    assert (genuine.packet.messages != inserted.packet.messages) == (variant == "second_content")


@pytest.mark.parametrize(
    "protocol, variant, code",
    [
        ("rssp1", "data", "rssp1.bad_checksum"),
        ("rssp1", "checksum", "rssp1.bad_checksum"),
        ("rssp2", "data", "rssp2.bad_mac"),
        ("rssp2", "safety_word", "rssp2.bad_mac"),
        ("rssp2", "checksum", "rssp2.bad_checksum"),
    ],
)
def test_corruption(protocol, variant, code):
    entry, (a, b) = struck("corruption", protocol, variant=variant, network="A")
    (damaged,) = [seen for seen in a if seen.codes]
    assert code in damaged.codes
    assert 0 <= damaged.time - entry["offset"] < 0.05
    assert not any(seen.codes for seen in b)


def sender_words(frames):
    """The SID of channel 1 that each pair of successive RSDs implies."""
    channel, sids = CHANNELS[0], Counter()
    words = [(number(seen), seen.frame.SVC_1 ^ data_mask(seen.frame.user_data)[0]) for seen in frames]
    for (n, earlier), (m, later) in pairwise(words):
        divisor = channel.step(1, m - n) ^ 1
        sids[channel.multiply(channel.step(earlier, m - n) ^ later, channel.power(divisor, -1))] += 1
    return sids


def test_one_wrong_safety_word_keeps_a_good_crc():
    _, (frames, _) = struck("corruption", "rssp1", variant="safety_word")
    assert not any(seen.codes for seen in frames)
    _, *strays = sorted(sender_words(frames).values(), reverse=True)
    assert strays == [1, 1]


def test_masquerade_on_rssp1_is_frames_that_agree_on_another_sid():
    entry, (frames, _) = struck("masquerade", "rssp1", count=8, duration=14)
    assert entry["frames"] == 8
    assert not any(seen.codes for seen in frames)
    assert sorted(sender_words(frames).values())[:-1] == [1, 1, 7]


@pytest.mark.parametrize("settings", [{}, {"defence": "tts"}, {"service_class": "A"}])
def test_masquerade_on_rssp2_is_sound_content_under_another_key(settings):
    _, (frames, _) = struck("masquerade", "rssp2", scenario={"rssp2": settings})
    assert [seen.codes for seen in frames if seen.codes] == [{"rssp2.bad_mac"}] * 5


@every_protocol
@pytest.mark.parametrize("settings", [{}, {"delay_ms": 700}])
def test_delay(protocol, settings):
    entry, networks = struck("delay", protocol, 15, **settings)
    wanted = settings.get("delay_ms", 5500 if protocol == "rssp1" else 7000) / 1000
    assert entry["delay_ms"] == wanted * 1000
    for frames in networks:
        frames = [seen for seen in frames if seen.packet]
        first = frames[0]
        cycle = (first.packet.cycle_ms or 1000) / 1000
        lateness = [s.time - first.time - (s.packet.sequence - first.packet.sequence) * cycle for s in frames]
        assert max(lateness) == pytest.approx(wanted, abs=0.02)
        if settings:
            assert oddities(frames, entry) == []


@every_protocol
def test_illegal_field_passes_the_safety_layer(protocol):
    entry, (frames, _) = struck("illegal_field", protocol)
    (finding,) = [finding for seen in frames for finding in seen.record.findings]
    assert finding.code.endswith(".illegal_value")
    assert (finding.field, finding.found, finding.severity) == (entry["field"], entry["value"], "error")


def test_illegal_field_by_name():
    _, (frames, _) = struck("illegal_field", "rssp2", field="psd_state", value=0x12, count=2)
    assert [(f.field, f.found) for seen in frames for f in seen.record.findings] == [("psd_state", 0x12)] * 2


@every_protocol
def test_version_mismatch(protocol):
    entry, (frames, _) = struck("version_mismatch", protocol)
    versions = Counter(getattr(seen.packet, entry["field"]) for seen in frames)
    assert (len(versions), versions[entry["value"]]) == (2, 5)


def test_a_lasting_version_mismatch_brakes_the_train():
    fault = {"kind": "version_mismatch", "from": "ZC", "to": "train", "at": 3, "duration": 20}
    line = Traffic(trains=1, zones=1, duration=11, faults=[fault])
    assert line.messages("Train 1", "ATS", "train_info")[-1][1].emergency_brake_state == BrakeState.APPLIED


def test_an_outage_of_one_network_loses_nothing_and_the_links_rejoin():
    line = Traffic(duration=24, faults=[{"kind": "outage", "network": "B", "at": 4, "duration": 12}])
    assert not [seen for seen in line.on(network="B") if 4.05 < seen.time < 16]
    assert {(s.source, s.destination) for s in line.on(network="B") if s.time > 22} == {
        (s.source, s.destination) for s in line.on() if s.time > 22
    }
    for source, destination in (("Train 2", "ZC 2"), ("ZC 1", "ZC 2")):
        sequences = [seen.packet.sequence for seen in line.on(source, destination) if seen.packet and seen.time > 3]
        assert sequences == list(range(sequences[0], sequences[-1] + 1))


def test_loss_takes_datagrams_but_only_holds_up_tcp():
    line = Traffic(trains=1, duration=15, faults=[{"kind": "loss", "network": "A", "rate": 0.2, "at": 3}])
    a, b = (len(line.on("ZC 1", "ZC 2", network)) for network in "AB")
    assert 0.6 * b < a < b
    a, b = ({s.frame.TSeqNum: s.time for s in line.on("Train 1", "ATS 1", network)} for network in "AB")
    assert list(a) == list(range(len(a)))
    assert max(a[n] - b[n] for n in a if n in b) > 0.25


def test_jitter_keeps_the_order():
    entry, (a, b) = struck("jitter", "rssp1", 15, network="B", jitter_ms=900)
    assert oddities(b, entry) == []
    assert 0.5 < max(late.time - early.time for early, late in zip(a, b, strict=False)) < 0.91


@pytest.mark.parametrize(
    "device, peer", [("ZC 2", "Train 2"), ("Train 2", "ZC 2"), ("CI 1", "CI 2"), ("ATS 2", "ATS 1")]
)
def test_a_restarted_device_is_silent_then_counts_from_one_and_is_heard_again(device, peer):
    line = Traffic(duration=18, faults=[{"kind": "restart", "device": device, "at": 4, "duration": 3}])
    assert not [seen for seen in line.on(device) if 4.05 < seen.time < 7]
    assert (line.run.faults[0]["offset"], line.run.faults[0]["end_offset"]) == (4, 7)
    last = [seen.packet for seen in line.on(peer, device) if seen.packet][-1]
    assert 1 <= last.peer_sequence < 40
    assert not any(seen.codes for seen in line.frames)


def test_a_fault_that_meets_no_frame_is_recorded_as_such():
    line = Traffic(duration=3, faults=[{"kind": "deletion", "link": "zc-zc", "at": 60}])
    assert line.run.faults == []
    assert [(entry["injected"], entry["links"]) for entry in line.run.record["faults"]] == [(False, [])]
