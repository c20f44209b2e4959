"""Active and standby units, as RSSP-I shows them."""

import pytest

from railgram.protocols import rssp1
from railgram.protocols.rssp1.frames import FrameType, InteractionClass
from tests.harness.traffic import Traffic, changes

A, B = FrameType.RSD_A, FrameType.RSD_B
UNIT_A, UNIT_B = "192.0.2.11", "192.0.2.231"


def line_with(*faults):
    entries = [{"device": "ZC 1", **fault} for fault in faults]
    return Traffic(duration=14, trains=1, lines=1, standby="ZC", capture="zc-zc", faults=entries)


def sent(line, role, source="ZC 1"):
    return [s for s in line.on(source) if isinstance(s.frame, rssp1.RSD) and s.frame.interaction_class == role]


def test_a_changeover_swaps_the_units_and_the_link_notices_nothing():
    line = line_with({"kind": "changeover", "at": 6})
    active, standby = sent(line, InteractionClass.ACTIVE), sent(line, InteractionClass.STANDBY)
    assert changes((s.frame.message_type, s.record.source.address) for s in active) == [(A, UNIT_A), (B, UNIT_B)]
    assert changes((s.frame.message_type, s.record.source.address) for s in standby) == [(B, UNIT_B), (A, UNIT_A)]
    assert {seen.record.destination.address for seen in active} == {"192.0.2.12", "192.0.2.232"}
    numbers = [changes(s.frame.sequence_number for s in frames if s.time > 3) for frames in (active, standby)]
    assert numbers[0] == numbers[1] == list(range(numbers[0][0], numbers[0][-1] + 1))
    assert not any(byte for seen in standby for byte in seen.frame.user_data)
    assert not [seen for seen in line.frames if seen.time > 3 and not isinstance(seen.frame, rssp1.RSD)]
    assert numbers[0][-1] - sent(line, InteractionClass.ACTIVE, "ZC 2")[-1].packet.peer_sequence <= 2


def test_a_lost_standby_is_silent_and_cannot_take_over():
    line = line_with({"kind": "standby_lost", "at": 4, "duration": 6}, {"kind": "changeover", "at": 7})
    assert {int(seen.time) for seen in sent(line, InteractionClass.STANDBY)} == {0, 1, 2, 3, 10, 11, 12, 13}
    assert {seen.frame.message_type for seen in sent(line, InteractionClass.ACTIVE)} == {A}
    assert [fault["injected"] for fault in line.run.record["faults"]] == [True, False]


@pytest.mark.parametrize(("kind", "standby_ends"), [("no_takeover", 14), ("restart", 5)])
def test_only_a_loss_of_power_stops_the_standby_too(kind, standby_ends):
    line = line_with({"kind": kind, "at": 5})
    assert sent(line, InteractionClass.ACTIVE)[-1].time == pytest.approx(5, abs=0.41)
    assert sent(line, InteractionClass.STANDBY)[-1].time == pytest.approx(standby_ends, abs=0.41)
