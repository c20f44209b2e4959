"""Damaged copies of real traffic, and plain junk, at every machine. Nothing may raise, and nothing bad may pass."""

from hypothesis import given
from hypothesis import strategies as st

from railgram.protocols import cbtc, rssp2
from railgram.protocols.cbtc.ats_ats import CityCustom
from railgram.protocols.rssp1.frames import CRC16
from tests.stack.rig import Pair, of_type
from tests.stack.test_cbtc_supervision import GAL, PROFILES, linked, sessions
from tests.stack.test_rssp1_link import aligned_pair
from tests.stack.test_rssp2_connection import DEFENCES, reframed

EDITS = st.lists(st.tuples(st.integers(0, 90), st.integers(0, 4), st.binary(max_size=4)), min_size=1, max_size=3)


def edited(data, edits):
    for start, size, replacement in edits:
        data = data[:start] + replacement + data[start + size :]
    return data


@given(EDITS, st.booleans())
def test_rssp1(edits, reseal):
    near, far = aligned_pair()
    (frame,) = far.cycle((), b"the true data").sent
    body = edited(frame[:-2], edits)
    result = near.cycle([body + (CRC16.compute(body).to_bytes(2, "little") if reseal else frame[-2:])])
    assert result.delivered in ([], [b"the true data"])
    assert result.delivered or result.events or not body.startswith(frame[:10])


@given(st.sampled_from("AD"), st.sampled_from(DEFENCES), st.integers(0, 9), EDITS)
def test_rssp2_at_each_step_of_a_connection(service_class, defence, victim, edits):
    pair, seen = Pair(service_class=service_class, defence=defence, links=1), []

    def alter(sender, link, data):
        seen.append(data)
        return [reframed(rssp2.decode(data), edited(data[10:], edits)) if len(seen) == victim + 1 else data]

    pair.alter = alter
    pair.connect().run(6000, lambda end: pair.call(end, "send", b"the true data"))
    assert set(pair.initiator.delivered + pair.responder.delivered) <= {b"the true data"}


@given(st.sampled_from(GAL), st.sampled_from(PROFILES), EDITS)
def test_supervision(packet_type, profile, edits):
    near, far = linked(packet_type, profile=profile)
    data = edited(far.send(), edits)
    events = near.receive(data)
    assert isinstance(events[0], cbtc.Accepted | cbtc.Dropped)
    for event in of_type(events, cbtc.Accepted):
        assert event.packet == cbtc.decode(data, profile=profile)
        assert (event.packet.source_id, event.packet.destination_id) == (2, 1)


@given(st.sampled_from(PROFILES), EDITS)
def test_ats_session(profile, edits):
    client, server = sessions(profile, max_frame_bytes=60)
    first, *rest = client.send([CityCustom(payload=bytes(20))]) + client.send() + client.send()
    for event in of_type(server.receive(0, edited(first, edits) + b"".join(rest)), cbtc.Accepted):
        assert event.packet.source_id == client.config.local_id
        assert all(message.fragment_total == 1 for message in event.messages)
