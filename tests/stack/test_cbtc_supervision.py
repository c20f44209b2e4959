import pytest

from railgram.protocols import cbtc
from railgram.protocols.cbtc import timing
from railgram.protocols.cbtc.ats_ats import CityCustom, VendorCustom
from railgram.schema import InputError
from tests.stack.rig import of_type

GAL = [cbtc.ZcVobcPacket, cbtc.AtsVobcPacket, cbtc.VobcCiPacket, cbtc.ZcZcPacket, cbtc.CiCiPacket]
PROFILES = ["dbj50", "camet"]
NONE = 0xFFFFFFFF


def reasons(events):
    return [event.reason for event in events if isinstance(event, cbtc.Dropped | cbtc.LinkDown)]


def linked(packet_type=cbtc.ZcVobcPacket, **changes):
    config = cbtc.SupervisorConfig(packet_type, 1, 2, 200, **changes)
    near, far = cbtc.Supervisor(config), cbtc.Supervisor(config.reversed(), 500)
    for _ in range(2):
        near.cycle(), far.cycle()
        far.receive(near.send())
        near.receive(far.send())
    far.cycle()
    assert near.up and far.up
    return near, far


@pytest.mark.parametrize(
    ("packet_type", "held_cycles", "age"),
    [(cbtc.ZcVobcPacket, 1, 700), (cbtc.ZcVobcPacket, 4, 1000), (cbtc.ZcZcPacket, 1, 700), (cbtc.ZcZcPacket, 4, 0)],
)
def test_age_of_the_worked_example(packet_type, held_cycles, age):
    packet = packet_type(sequence=502, cycle_ms=300, peer_sequence=995, own_sequence_at_receipt=502 - held_cycles)
    assert timing.packet_age_ms(packet, 1000, 200) == age
    assert timing.packet_age_ms(packet, 994, 200) is None


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("packet_type", GAL)
def test_nothing_is_acted_on_until_it_echoes(packet_type, profile):
    config = cbtc.SupervisorConfig(packet_type, 1, 2, 200, profile=profile)
    near, far = cbtc.Supervisor(config), cbtc.Supervisor(config.reversed(), 500)
    near.cycle(), far.cycle()
    first = near.send()
    assert first[14:28].hex() == "00000001" + "00c8" + "ffffffff" * 2
    assert far.receive(first) == [cbtc.Dropped(cbtc.Reason.NO_ECHO)]
    near.cycle(), far.cycle()
    answer = far.send()
    assert answer[14:28].hex() == "000001f6" + "00c8" + "00000001" + "000001f5"
    assert [type(event) for event in near.receive(answer)] == [cbtc.LinkUp, cbtc.Accepted]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"source_id": 9}, "wrong_address"),
        ({"destination_id": 9}, "wrong_address"),
        ({"sequence": 502}, "old_sequence"),
        ({"peer_sequence": 3}, "bad_echo"),
        ({"own_sequence_at_receipt": 504}, "bad_echo"),
        ({"data_version": 8}, "version_mismatch"),
        ({"protocol_version": 8}, "version_mismatch"),
        ({"interface_type": 0x0206}, "wrong_interface"),
        ({"interface_type": 0x0999}, "illegal_packet"),
    ],
)
def test_a_dropped_packet_feeds_no_echo(change, reason):
    near, far = linked(data_version=7, protocol_version=20)
    assert reasons(near.receive(cbtc.encode(far.packet().replace(**change), strict=False))) == [reason]
    assert near.packet().peer_sequence == 502


@pytest.mark.parametrize(
    ("packet_type", "profile", "cycles"),
    [(cbtc.ZcVobcPacket, "dbj50", 30), (cbtc.ZcZcPacket, "dbj50", 23), (cbtc.CiCiPacket, "camet", 25)],
)
def test_silence_takes_the_link_down_once_and_a_restarted_peer_brings_it_back(packet_type, profile, cycles):
    near, far = linked(packet_type, profile=profile)
    assert [number for number in range(1, 99) if near.cycle() == [cbtc.LinkDown(cbtc.Reason.TIMEOUT)]] == [cycles]
    assert (near.up, near.packet().peer_sequence) == (False, NONE)
    restarted = cbtc.Supervisor(far.config)
    restarted.cycle()
    restarted.receive(near.send())
    near.receive(restarted.send())
    assert near.up


@pytest.mark.parametrize(
    ("packet_type", "profile", "expected"),
    [(cbtc.ZcVobcPacket, "camet", ["too_old"]), (cbtc.CiCiPacket, "camet", ["too_old"] * 2)],
)
def test_a_link_that_falls_ever_further_behind_stops_delivering(packet_type, profile, expected):
    near, far = linked(packet_type, profile=profile, timeout_ms=3000)
    far.timeout_ms = 60_000
    ages = []
    for _ in range(20):
        near.cycle(), near.cycle()
        events = near.receive(far.send())
        far.cycle()
        if reasons(events):
            break
        ages += [event.age_ms for event in events]
    assert (ages, reasons(events)) == (list(range(200, 3000, 200)), expected)


def test_a_packet_is_not_accepted_again_after_a_reset():
    near, far = linked()
    data = far.send()
    assert of_type(near.receive(data), cbtc.Accepted)
    near.reset()
    assert reasons(near.receive(data)) == ["old_sequence"]


def test_the_counter_wraps_to_one():
    supervisor = cbtc.Supervisor(cbtc.SupervisorConfig(cbtc.ZcVobcPacket, 1, 2, 200), 0x7FFFFFFF)
    supervisor.cycle()
    assert supervisor.sequence == 1


def sessions(profile="dbj50", **keywords):
    config = cbtc.SupervisorConfig(cbtc.AtsFrame, 0x03010001, 0x03020001, 1000, profile=profile)
    ends = cbtc.AtsSession(config, **keywords), cbtc.AtsSession(config.reversed())
    for end in ends:
        end.link_opened(0), end.link_opened(1)
        end.cycle()
    return ends


def payloads(events):
    return [message.payload for event in of_type(events, cbtc.Accepted) for message in event.messages]


@pytest.mark.parametrize(("profile", "heartbeat", "largest"), [("dbj50", 42, 64950), ("camet", 44, 64948)])
def test_ats_frame_sizes_and_fragments(profile, heartbeat, largest):
    client, server = sessions(profile)
    assert [len(frame) for frame in client.send()] == [heartbeat]
    assert [len(frame) for frame in client.send([CityCustom(payload=bytes(largest))])] == [65000]
    long = bytes(range(251)) * 600
    frames = client.send([CityCustom(payload=long), VendorCustom(payload=b"\xfd\xfd\xdf\xdf")])
    assert [cbtc.decode(frame).dual_net_sequence for frame in frames] == [2, 3, 4, 5]
    stream = b"".join(frames)
    events = [
        event
        for start in range(0, len(stream), 1460)
        for network in (0, 1)
        for event in server.receive(network, stream[start : start + 1460])
    ]
    assert (payloads(events), reasons(events)) == ([long, b"\xfd\xfd\xdf\xdf"], [])


def test_ats_halves_of_two_messages_do_not_join():
    client, server = sessions(max_frame_bytes=60)
    frames = client.send([CityCustom(payload=letter * 20) for letter in (b"a", b"b", b"c")])
    events = server.receive(0, b"".join([frames[0], *frames[3:]]))
    assert (payloads(events), reasons(events)) == ([b"c" * 20], ["bad_fragment"])


def test_ats_damage_on_one_network_is_made_good_by_the_other():
    client, server = sessions()
    first, second, third, fourth = client.send([CityCustom(payload=bytes([number])) for number in range(4)])
    events = server.receive(0, first + second[:-1] + b"\0") + server.receive(1, first + second)
    events += server.receive(0, third + fourth + third)
    assert (payloads(events), reasons(events)) == ([b"\0", b"\1", b"\2", b"\3"], ["bad_framing", "old_sequence"])


def test_ats_numbering_restarts_only_when_both_networks_were_down():
    client, server = sessions()
    server.receive(0, *client.send())
    assert client.link_closed(0) == server.link_closed(0) == []
    client.link_opened(0)
    assert cbtc.decode(*client.send()).dual_net_sequence == 1
    client.link_closed(0), client.link_closed(1)
    assert server.link_closed(1) == [cbtc.LinkDown(cbtc.Reason.CONNECTION_LOST)]
    client.link_opened(1), server.link_opened(1)
    (frame,) = client.send()
    assert cbtc.decode(frame).dual_net_sequence == 0
    assert server.receive(1, frame)[0] == cbtc.LinkUp()


def test_ats_refuses_what_it_cannot_send():
    with pytest.raises(InputError, match="over the limit"):
        sessions()[0].send([CityCustom(payload=bytes(2**20 + 1))])
    with pytest.raises(InputError, match="local_id: must be 0x03000000"):
        cbtc.SupervisorConfig(cbtc.AtsFrame, 1, 2, 1000)
