from dataclasses import replace

import pytest

from railgram.protocols import rssp1
from railgram.protocols.rssp1.link import MAX_REPLIES
from railgram.protocols.rssp1.safety import step
from railgram.schema import InputError
from tests.stack.rig import link_config
from tests.support import shared_json

MAPPING = {
    "local": {"address": 1, "SID": [0x1C, 0x1E], "DATAVER": [0x14, 0x16]},
    "remote": {"address": "0x0002", "SID": ["0x2C", "0x2E"], "DATAVER": [0x24, 0x26], "SINIT": [0x28, 0x2A]},
}


def test_every_exchange_of_an_independent_stack():
    exchanges = shared_json("vectors/rssp1-exchanges.json")["exchanges"]
    assert exchanges
    for exchange in exchanges:
        link = rssp1.Link(rssp1.LinkConfig.from_mapping(exchange["config"]))
        for number, cycle in enumerate(exchange["cycles"], 1):
            user_data = None if cycle["user_data"] is None else bytes.fromhex(cycle["user_data"])
            result = link.cycle(map(bytes.fromhex, cycle["rx"]), user_data)
            found = sorted(data.hex() for data in result.sent), [d.hex() for d in result.delivered], result.aligned
            assert found == (sorted(cycle["tx"]), cycle["delivered"], cycle["aligned"]), (exchange["id"], number)


def aligned_pair(**changes):
    config = link_config(**changes)
    near, far = rssp1.Link(config), rssp1.Link(config.reversed())
    frames = []
    for _ in range(6):
        frames = near.cycle(far.cycle(frames, b"far").sent, b"near").sent
    assert near.aligned and far.aligned
    return near, far


def reasons(result):
    return [event.reason for event in result.events]


def test_data_is_held_for_three_seconds_though_alignment_ends_after_two():
    near, _ = aligned_pair()
    states = [(near.cycle().aligned, near.held_data) for _ in range(13)]
    assert states == [(True, b"far")] * 8 + [(False, b"far")] * 4 + [(False, None)]


def test_each_network_is_watched_and_copies_are_no_fault():
    near, far = aligned_pair()
    (frame,) = far.cycle((), b"1").sent
    result = near.cycle([(0, frame), (1, frame)])
    assert (result.delivered, reasons(result), near.networks_up) == ([b"1"], ["network_up"] * 2, {0, 1})
    assert reasons(near.cycle([(0, frame)])) == ["old_frame"]
    events = [event for _ in range(9) for event in near.cycle([(0, *far.cycle((), b"2").sent)]).events]
    assert (events, near.networks_up) == ([rssp1.Event(rssp1.Reason.NETWORK_DOWN, 1)], {0})


def test_a_standby_only_sends_and_then_takes_over_without_alignment():
    near, far = aligned_pair()
    standby = rssp1.Link(replace(far.config, host="B", role="standby", start=(far.sequence_number, far.T)))
    request = rssp1.Link(near.config).cycle(far.cycle((), b"active").sent).sent
    (frame,) = standby.cycle(request, b"standby").sent
    assert frame[:2] == b"\x02\x81"
    assert not near.standby_heard
    assert near.cycle([frame]).delivered == []
    assert near.standby_heard
    standby.role = "active"
    assert near.cycle(standby.cycle((), b"unit B").sent).delivered == [b"unit B"]


def test_the_counter_wraps_and_the_timestamp_runs_on():
    config = link_config()
    near = rssp1.Link(config)
    far = rssp1.Link(replace(config.reversed(), start=(2**32 - 8, step(config.remote.SID, 5))))
    frames, delivered = [], []
    for number in range(16):
        result = near.cycle(far.cycle(frames, bytes([number])).sent)
        frames, delivered = result.sent, delivered + result.delivered
    assert (far.sequence_number, b"".join(delivered)) == (8, bytes(range(2, 16)))


@pytest.mark.parametrize(
    ("change", "expected", "stays_aligned"),
    [
        ({"source_address": 0x99}, ["wrong_address"], True),
        ({"destination_address": 0x99}, ["wrong_address"], True),
        ({"user_data": b"other"}, ["bad_safety_word", "alignment_requested"], False),
        ({"SVC_2": 1}, ["bad_safety_word", "alignment_requested"], False),
        ({"sequence_number": 99}, ["gap", "alignment_requested"], False),
    ],
)
def test_a_bad_frame_has_a_reason(change, expected, stays_aligned):
    near, far = aligned_pair()
    result = near.cycle([rssp1.encode(rssp1.decode(*far.cycle((), b"data").sent).replace(**change))])
    assert (reasons(result), result.delivered, result.aligned) == (expected, [], stays_aligned)


@pytest.mark.parametrize(
    ("wait", "change", "reason"),
    [
        (7, {}, "aligned"),
        (8, {}, "late_ssr"),
        (0, {"data_version": 2}, "bad_data_version"),
        (0, {"requester_sequence_number": 9}, "unexpected_ssr"),
    ],
)
def test_which_replies_align(wait, change, reason):
    near, far = rssp1.Link(link_config()), rssp1.Link(link_config().reversed())
    reply = rssp1.decode(*far.cycle(near.cycle(far.cycle((), b"").sent).sent).sent)
    for _ in range(wait):
        near.cycle()
    result = near.cycle([rssp1.encode(reply.replace(**change))])
    assert (reasons(result), result.aligned) == ([reason], reason == "aligned")


def test_a_flood_of_requests_gets_a_bounded_answer():
    request = rssp1.SSE(source_address=0x22, destination_address=0x11, SEQENQ_1=1, SEQENQ_2=2)
    flood = [rssp1.encode(request.replace(sequence_number=number)) for number in range(500)]
    assert len(rssp1.Link(link_config()).cycle(flood).sent) == MAX_REPLIES


def test_long_user_data_is_refused_before_the_cycle_counts():
    link = rssp1.Link(link_config())
    with pytest.raises(InputError, match="481 bytes is over max_user_data, 480"):
        link.cycle((), bytes(481))
    assert link.sequence_number == 0


def test_limits_follow_the_cycles():
    assert rssp1.LinkConfig.from_mapping(MAPPING).limits == (8, 8, 8, 12)
    config = rssp1.LinkConfig.from_mapping(MAPPING | {"cycle_ms": 100, "remote_cycle_ms": 500})
    assert (config.limits, config.reversed().limits) == ((4, 20, 20, 30), (20, 4, 4, 6))


def test_start_comes_from_a_table():
    link = rssp1.Link(rssp1.LinkConfig.from_mapping(MAPPING | {"start": {"sequence_number": 7, "T": [1, 1]}}))
    link.cycle()
    assert (link.sequence_number, link.T) == (8, (0x0FC22F87, 0xC3E887E1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_gaps": 3}, "max_gaps: unknown key.*max_gap"),
        ({"cycle_ms": 0}, "cycle_ms: must be a whole number from 1"),
        ({"role": "spare"}, "role: must be one of active, standby"),
        ({"local": {"address": 1, "SID": [1], "DATAVER": [1, 2]}}, "local.SID: must be a pair"),
        ({"remote": {}}, "remote.address: missing"),
    ],
)
def test_a_bad_configuration_names_its_key(change, message):
    with pytest.raises(InputError, match=message):
        rssp1.LinkConfig.from_mapping(MAPPING | change)
