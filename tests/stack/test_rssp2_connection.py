from collections import deque
from itertools import count

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railgram.protocols import rssp2
from railgram.protocols.rssp2 import PacketType, SaiType
from railgram.schema import InputError
from tests.stack.rig import KMAC, TRAIN_ID, ZC_ID, Pair, connection_config, of_type

DEFENCES = ["ec", "tts"]


def talk(pair):
    numbers = {end: count() for end in pair.ends}
    return lambda end: pair.call(end, "send", b"%d" % next(numbers[end]))


def assert_nothing_lost(pair, at_least):
    for end in pair.ends:
        assert end.delivered == [b"%d" % number for number in range(max(len(end.delivered), at_least))]
        assert end.endings == []


def resigned(pair, packet):
    """As the peer itself would have sent it."""
    RB, RA = pair.initiator.packets(None)[0].RB, [p.RA for p in pair.responder.packets(None) if hasattr(p, "RA")]
    keys = {"kmac": KMAC, "RA": RA[0], "RB": RB, "initiator_id": TRAIN_ID, "responder_id": ZC_ID} if RA else {}
    return rssp2.encode(packet, strict=False, **keys)


def spoil(pair, kind, change, role=None):
    def alter(sender, link, data):
        packet = rssp2.decode(data)
        if not isinstance(packet, kind) or (role and sender is not getattr(pair, role)):
            return [data]
        return [change(pair, packet, data) if callable(change) else resigned(pair, packet.replace(**change))]

    pair.alter = alter


def flip_mac(pair, packet, data):
    return data[:-1] + bytes([data[-1] ^ 1])


def reframed(packet, body, packet_type=None):
    """Any body under a sound header."""
    carrier = rssp2.OpaqueDisconnect(
        TSeqNum=packet.TSeqNum, packet_type=packet_type or packet.packet_type, disconnect_data=body
    )
    return rssp2.encode(carrier, strict=False)


def resized(size):
    return lambda pair, packet, data: reframed(packet, data[10:].ljust(size, b"\0")[:size])


def with_mti(MTI):
    return lambda pair, packet, data: data[:10] + bytes([data[10] & 0xE1 | MTI << 1]) + data[11:]


@pytest.mark.parametrize("defence", DEFENCES)
@pytest.mark.parametrize(("service_class", "links"), [("D", 1), ("D", 2), ("D", 3), ("A", 1), ("A", 2)])
def test_data_flows_both_ways_and_a_release_loses_none(defence, service_class, links):
    pair = Pair({"cycle_ms": 300}, 8500.123, defence=defence, service_class=service_class, links=links).connect()
    pair.run(12_000, talk(pair))
    assert_nothing_lost(pair, 39)
    pair.call(pair.initiator, "send", b"goodbye")
    pair.call(pair.initiator, "release")
    pair.settle().run(2000)
    assert pair.responder.delivered[-1] == b"goodbye"
    assert pair.responder.endings == [("peer_disconnected", (0, 0))]
    assert (pair.initiator.endings, pair.initiator.faults, pair.open) == ([("released", (0, 0))], [], set())


CR, CC = rssp2.ConnectRequest, rssp2.ConnectConfirm


@pytest.mark.parametrize(
    ("kind", "change", "code"),
    [
        (CR, {"calling_id": 5, "SA": 5}, (3, 2)),
        (CR, {"ETY": 6}, (3, 2)),
        (CR, {"SaF": 2}, (3, 29)),
        (CR, {"DF": 1}, (6, 2)),
        (CR, {"SA": 5}, (8, 5)),
        (CR, {"MTI": 3}, (8, 5)),
        (CR, resized(21), (10, 1)),
        (CR, resized(23), (10, 1)),
        (CR, resized(0), (10, 1)),
        (CR, {"called_id": 5}, (127, 127)),
        (CR, {"service_class": 0}, (127, 127)),
        (CR, {"service_class": 9}, (127, 127)),
        (rssp2.AU3, flip_mac, (4, 3)),
        (rssp2.AU3, {"DF": 1}, (6, 2)),
        (rssp2.AU3, with_mti(9), (9, 2)),
        (rssp2.AU3, resized(10), (10, 3)),
        (rssp2.AU3, resized(8), (10, 3)),
        (rssp2.AR, flip_mac, (4, 4)),
        (rssp2.AR, {"DF": 0}, (6, 1)),
        (rssp2.AR, with_mti(5), (9, 3)),
        (rssp2.AR, resized(10), (10, 8)),
        (rssp2.EcStart, with_mti(3), (5, 1)),
        (rssp2.EcStart, with_mti(1), (5, 1)),
        (rssp2.EcStart, with_mti(7), (8, 1)),
        (rssp2.EcStart, resized(9), (10, 5)),
        (rssp2.EcStart, resized(0), (10, 5)),
        (rssp2.EcStart, {"DF": 1}, (6, 2)),
        (rssp2.EcStart, {"ec_version": 2}, (127, 127)),
        (rssp2.EcStart, {"ec_period": 0}, (127, 127)),
        (rssp2.EcStart, {"message_type": 0x99}, (127, 127)),
    ],
)
def test_each_fault_is_answered_with_its_code(kind, change, code):
    pair = Pair(links=1)
    spoil(pair, kind, change)
    pair.connect()
    finder, other = reversed(pair.ends) if kind is not rssp2.AR else pair.ends
    assert [found for _, found in finder.endings] == [code]
    assert other.endings == [("peer_disconnected", code)]
    assert not finder.machine.connected


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (flip_mac, (4, 2)),
        ({"SaF": 2}, (3, 29)),
        ({"DF": 0}, (6, 1)),
        ({"SA": 5}, (8, 4)),
        ({"ETY": 5}, (8, 4)),
        ({"MTI": 3}, (9, 1)),
        (resized(24), (10, 2)),
    ],
)
def test_a_bad_au2_ends_the_attempt_without_a_di(change, code):
    pair = Pair()
    spoil(pair, CC, change)
    pair.connect()
    assert [found for _, found in pair.initiator.endings] == [code]
    assert not of_type(pair.initiator.packets(), rssp2.Disconnect)


def test_ety_can_differ_from_the_type_in_the_id():
    """One independent stack can send IDs of type 0 with ETY 1."""
    plain = {"local_id": 1, "remote_id": 2, "local_type": 0, "remote_type": 0, "local_ETY": 1}
    pair = Pair(**plain, remote_ETY=1).connect()
    request = pair.initiator.packets()[0]
    assert (pair.connected, request.calling_id_type, request.ETY) == (True, 0, 1)
    assert Pair({"remote_ETY": None}, **plain).connect().responder.endings[0] == ("wrong_caller_type", (3, 2))
    assert Pair({"local_ETY": 1}, **plain).connect().initiator.endings[0] == ("wrong_responder_type", (8, 4))


@pytest.mark.parametrize(
    ("defence", "kind", "finder", "reason", "after_ms"),
    [
        ("ec", CC, 0, "set_up_timeout", 40_000),
        ("ec", rssp2.AR, 0, "set_up_timeout", 40_000),
        ("ec", rssp2.EcStart, 0, "start_up_timeout", 4000),
        ("ec", rssp2.EcData, 0, "ec_alarm", 2200),
        ("tts", rssp2.OffsetAnsw1, 0, "start_up_timeout", 3000),
        ("tts", rssp2.OffsetEnd, 1, "start_up_timeout", 3000),
    ],
)
def test_timers_release_and_the_initiator_tries_again_with_a_new_random(defence, kind, finder, reason, after_ms):
    pair = Pair(defence=defence)
    pair.alter = lambda sender, link, data: [] if isinstance(rssp2.decode(data), kind) else [data]
    end = pair.ends[finder]
    pair.connect().run(after_ms - 200)
    assert end.endings == []
    pair.run(200)
    assert end.endings[0][0] == reason
    pair.alter = lambda sender, link, data: [data]
    assert pair.run(600).connected
    assert len({request.RB for request in of_type(pair.initiator.packets(), CR)}) == 2


def test_randoms_are_fresh_by_default():
    def first_request():
        initiator = rssp2.Initiator(connection_config())
        initiator.connect(0)
        return initiator.link_opened(0, 0)

    assert first_request() != first_request()


def test_a_refusal_and_a_mismatch_of_defence():
    pair = Pair()
    pair.responder.machine.accepting = False
    assert pair.connect().initiator.endings == [("peer_disconnected", (0, 0))]
    assert Pair({"defence": "tts"}).connect().responder.endings == [("unexpected_sai_message", (127, 127))]


@pytest.mark.parametrize("release", [False, True])
def test_a_bad_mac_is_dropped_or_releases(release):
    pair = Pair(defence="tts", links=1, release_on_bad_mac=release).connect()
    spoil(pair, rssp2.TtsData, flip_mac)
    end = pair.send(pair.initiator, b"forged").responder
    assert end.delivered == []
    assert (end.faults, end.endings) == (([], [("bad_mac", (4, 1))]) if release else (["bad_mac"], []))


@pytest.mark.parametrize(
    ("steps", "delivered", "faults", "ending"),
    [
        ([3, 1, 2, 1], 4, ["messages_lost"] * 2, None),
        ([2, 2], 2, ["messages_lost"], "messages_lost"),
        ([4], 0, [], "sequence_jump"),
        ([1, 0, 1], 2, ["old_sequence"], None),
        ([-1, 0], 0, ["old_sequence"], "old_sequence"),
    ],
)
def test_the_sequence_check(steps, delivered, faults, ending):
    pair = Pair(defence="tts", links=1).connect()
    number = pair.initiator.packets()[-1].SN
    for step in steps:
        number += step
        spoil(pair, rssp2.TtsData, {"SN": number})
        pair.send(pair.initiator, b"data")
    end = pair.responder
    assert (len(end.delivered), end.faults) == (delivered, faults)
    assert [reason for reason, _ in end.endings] == ([ending] if ending else [])


def test_sequence_numbers_and_counters_wrap():
    pair = Pair(first_ec_counter=2**32 - 3, links=1).connect()
    for end in pair.ends:  # 65,000 messages on
        machine = end.machine
        machine._ale._sent = machine._ale._last = machine._sai._last_SN = 65530
        machine._sai._next_SN = 65531
    assert_nothing_lost(pair.run(4000, talk(pair)), 19)
    last = pair.initiator.packets()[-1]
    assert (last.TSeqNum, last.SN, last.ec_counter) == (14, 14, 17)


def test_tts_offsets_and_ages_of_the_standards_example():
    config = connection_config(defence="tts", links=1, extra_delay_ms=0, Tmax_ms=960)
    initiator, responder = rssp2.Initiator(config), rssp2.Responder(config.reversed())
    initiator.connect(12)
    responder.link_opened(0, 3.71)
    outputs = initiator.link_opened(0, 12)
    # Our ends answer at once, so the example's two round trips of 34 and 37 ticks are kept and its pauses are not.
    for end, now in [(responder, 3.71), (initiator, 12)] * 2 + [
        (responder, 3.71),
        (initiator, 12.34),
        (responder, 4.08),
        (initiator, 12.7),
        (responder, 4.4),
    ]:
        outputs = end.receive(0, b"".join(write.data for write in of_type(outputs, rssp2.Write)), now)
        for estimate in of_type([rssp2.decode(w.data) for w in of_type(outputs, rssp2.Write)], rssp2.OffsetEst):
            found = estimate.offset_min_sign, estimate.offset_min, estimate.offset_max_sign, estimate.offset_max
    assert found == (1, 863, 1, 826)

    def arrival(sent, received):
        return initiator.receive(0, responder.send(b"x", sent)[0].data, received)

    assert arrival(48.63, 57.88) == [rssp2.Delivered(b"x")]
    assert arrival(48.63, 57.89) == [rssp2.Fault(rssp2.Reason.TOO_OLD)]
    assert arrival(60, 68.29) == [rssp2.Delivered(b"x")]
    assert arrival(60, 68.28) == [rssp2.Fault(rssp2.Reason.NEGATIVE_AGE)]


def test_a_tts_start_up_whose_two_estimates_disagree_is_refused():
    pair = Pair(defence="tts")

    def delay(sender, link, data):
        pair.now_ms += 300 * isinstance(rssp2.decode(data), rssp2.OffsetAnsw2)
        return [data]

    pair.alter = delay
    pair.connect()
    assert pair.initiator.endings[0][0] == pair.responder.endings[0][0] == "bad_clock_offset"


@pytest.mark.parametrize("update_ms", [10_000, 250_000])
def test_the_offset_update_follows_a_drifting_clock(update_ms):
    pair = Pair(defence="tts", offset_update_ms=update_ms).connect()
    say = talk(pair)
    for _ in range(60):
        pair.responder.clock_offset += 0.001
        pair.run(1000, say)
    if update_ms == 10_000:
        assert_nothing_lost(pair, 299)
    else:
        assert pair.initiator.endings[0][0] == "negative_age"


@pytest.mark.parametrize("other_update_ms", [2000, 2200, 5000])
@pytest.mark.parametrize("talking", [False, True])
def test_updates_from_both_ends_neither_fail_nor_bounce(other_update_ms, talking):
    pair = Pair({"offset_update_ms": other_update_ms}, defence="tts", offset_update_ms=2000).connect()
    pair.run(60_000, talk(pair) if talking else None)
    for end in pair.ends:
        assert end.endings == end.faults == []
        assert 30 <= sum(not packet.user_data for packet in of_type(end.packets(), rssp2.TtsData)) <= 60


def test_unanswered_updates_and_a_missed_cycle_release():
    pair = Pair(defence="tts", links=1, offset_update_ms=1000).connect()
    pair.stall(pair.responder)
    pair.run(10_200)
    assert (pair.initiator.faults, pair.initiator.endings[0][0]) == (
        ["offset_update_failed"] * 2,
        "offset_update_failed",
    )
    pair = Pair(defence="tts", links=1, transit_ms=150).connect().run(1000)
    assert (pair.initiator.faults, pair.initiator.endings[0][0]) == (["cycle_missed"], "cycle_missed")


@pytest.mark.parametrize("cycles", [(200, 200), (200, 300), (1000, 150), (150, 1000)])
def test_a_silent_ec_connection_stays_up_and_checks_its_delay(cycles):
    pair = Pair({"cycle_ms": cycles[1]}, cycle_ms=cycles[0], delay_check_cycles=20).connect().run(60_000)
    for end in pair.ends:
        assert end.endings == end.faults == end.delivered == []
        assert {p.message_type for p in of_type(end.packets(), rssp2.EcData)} == {0x86, 0x87, 0x88}


@pytest.mark.parametrize(("stall_ms", "survives"), [(1800, True), (2200, False)])
def test_ec_delivers_nothing_that_is_alarm_state_cycles_late(stall_ms, survives):
    pair = Pair().connect()
    say = talk(pair)
    pair.run(1000, say).stall(pair.initiator)
    pair.run(stall_ms, say).resume().run(200, say)
    if survives:
        assert_nothing_lost(pair, 14)
    else:
        assert (len(pair.responder.delivered), pair.responder.endings) == (5, [("ec_alarm", (127, 127))])


def test_ec_forgives_a_slow_clock_but_asks_for_a_delay_check():
    pair = Pair(stuck_cycles=5).connect()
    say = talk(pair)
    for _ in range(30):
        pair.run(2000, say)
        pair.call(pair.responder, "cycle")
    assert_nothing_lost(pair, 299)
    assert SaiType.EC_DATA_ACK_WANTED in {p.message_type for p in of_type(pair.responder.packets(), rssp2.EcData)}


def test_unanswered_delay_checks_release():
    pair = Pair(delay_check_cycles=5, Tsyn_ms=1000).connect()
    spoil(pair, rssp2.EcData, {"message_type": SaiType.EC_DATA}, "responder")
    pair.run(4400)
    assert (pair.initiator.faults, pair.initiator.endings[0][0]) == (["delay_check_failed"] * 2, "delay_check_failed")


def test_ec_holds_a_bounded_amount():
    pair = Pair(links=1, max_user_data=60_000).connect()
    for _ in range(18):
        pair.send(pair.initiator, bytes(60_000))
    assert pair.responder.endings[0][0] == "too_many_messages"


@pytest.mark.parametrize("defence", DEFENCES)
@pytest.mark.parametrize("strict_order", [False, True])
def test_class_d_closes_a_dead_link_and_rejoins_it(defence, strict_order):
    pair = Pair(defence=defence, strict_order=strict_order).connect()
    say = talk(pair)
    for link in (0, 1, 0):
        pair.cut.add(link)
        pair.run(8000, say)
        assert pair.initiator.machine.links_up == pair.responder.machine.links_up == {1 - link}
        pair.cut.clear()
        pair.run(4000, say)
        assert pair.initiator.machine.links_up == pair.responder.machine.links_up == {0, 1}
    assert_nothing_lost(pair, 179)
    assert len({(request.RB, request.TSeqNum) for request in of_type(pair.initiator.packets(None), CR)}) == 1


def test_a_rejoined_link_that_overtakes_the_other_loses_nothing():
    pair = Pair(defence="tts").connect().reset_link(1).run(200)
    pair.stall(pair.initiator, 0)
    pair.send(pair.initiator, b"0").run(200).send(pair.initiator, b"1")
    assert (pair.initiator.machine.links_up, pair.responder.delivered) == ({0, 1}, [])
    assert pair.resume().responder.delivered == [b"0", b"1"]


@pytest.mark.parametrize(("strict_order", "delivered"), [(False, [b"after"]), (True, [])])
def test_a_packet_lost_on_every_link(strict_order, delivered):
    pair = Pair(defence="tts", strict_order=strict_order, Tsucc_er=2).connect()
    pair.cut = {0, 1}
    pair.send(pair.initiator, b"lost").cut.clear()
    assert pair.send(pair.initiator, b"after").run(3000).responder.delivered == delivered
    assert [reason for reason, _ in pair.responder.endings] == ["transport_gap"] * strict_order


def test_a_bad_header_closes_its_link_and_the_last_link_ends_the_connection():
    pair = Pair().connect()
    assert pair.call(pair.responder, "receive", 0, bytes(range(10))) == [rssp2.CloseLink(0, rssp2.Reason.BAD_HEADER)]
    assert pair.settle().connected
    pair.reset_link(1)
    assert pair.initiator.endings == pair.responder.endings == [("no_transport", (1, 1))]


def test_a_stranger_cannot_end_a_connection_but_a_restarted_caller_does():
    pair = Pair().connect().reset_link(1)
    request = pair.initiator.packets()[0]
    for packet, endings in [
        (rssp2.Disconnect(TSeqNum=9, DF=0, reason=0), []),
        (request.replace(calling_id=7, SA=7), []),
        (request.replace(RB=bytes(8)), [("authentication_after_set_up", (5, 1))]),
    ]:
        pair.open.add((pair.responder, 1))
        pair.call(pair.responder, "link_opened", 1)
        outputs = pair.call(pair.responder, "receive", 1, rssp2.encode(packet))
        assert 1 in [output.link for output in of_type(outputs, rssp2.CloseLink)]
        assert pair.responder.endings == endings


def kinds(end, link):
    return [packet.packet_type for packet in end.packets(link)]


def test_class_a_keeps_both_links_alive_and_sends_data_on_one():
    pair = Pair(service_class="A", defence="tts").connect().run(10_000)
    for end in pair.ends:
        assert set(kinds(end, 1)) == {PacketType.KANA}
        assert kinds(end, 0)[-9:] == [PacketType.KAA] * 9
        assert {(packet.TSeqNum, packet.nr_flag) for packet in end.packets(0)} == {(0, 1)}
        assert {packet.nr_flag for packet in end.packets(1)} == {0}


def test_class_a_switches_and_does_not_return_by_itself():
    pair = Pair(service_class="A").connect()
    say = talk(pair)
    pair.run(1000, say).reset_link(0).run(3000, say)
    assert PacketType.SWITCH_N2R in kinds(pair.initiator, 1)
    assert (kinds(pair.initiator, 0)[-1], pair.initiator.machine.links_up) == (PacketType.KANA, {0, 1})
    pair.reset_link(1).run(1000, say)
    assert PacketType.SWITCH_R2N in kinds(pair.initiator, 0)
    assert_nothing_lost(pair, 24)


def test_class_a_finds_a_silent_link_and_starts_on_the_redundant_one_if_it_must():
    pair = Pair(service_class="A", defence="tts").connect()
    pair.cut.add(0)
    assert pair.run(3400).send(pair.initiator, b"on B").responder.delivered == [b"on B"]
    pair = Pair(service_class="A")
    pair.cut.add(0)
    assert pair.connect().run(3200).connected
    assert kinds(pair.initiator, 1)[0] == PacketType.CR


def test_class_a_corrects_a_peer_that_disagrees_and_takes_data_from_a_switch():
    pair = Pair(service_class="A", defence="tts").connect()
    (write,) = pair.call(pair.responder, "receive", 1, rssp2.encode(rssp2.KeepAlive(packet_type=PacketType.KAA)))
    assert (write.link, rssp2.decode(write.data).packet_type) == (0, PacketType.SWITCH_R2N)
    (write,) = pair.initiator.machine.send(b"rides along", 0)
    switch = rssp2.encode(rssp2.decode(write.data).replace(packet_type=PacketType.SWITCH_N2R))
    pair.call(pair.responder, "receive", 1, switch)
    assert pair.responder.delivered == [b"rides along"]
    assert [write.link for write in pair.call(pair.responder, "send", b"x")] == [1]


def test_class_a_releases_on_a_cc_from_the_other_link():
    pair = Pair(service_class="A")
    pair.stall(pair.responder)
    pair.connect()
    pair.queues[pair.responder, 1], pair.queues[pair.responder, 0] = pair.queues[pair.responder, 0], deque()
    assert pair.resume().initiator.endings[0][0] == "confirm_on_wrong_link"


@given(
    st.sampled_from("AD"),
    st.sampled_from(DEFENCES),
    st.integers(0, 12),
    st.lists(
        st.tuples(
            st.integers(0, 1),
            st.integers(0, 1),
            st.integers(0, 9),
            st.sampled_from([*PacketType, 0, 5]),
            st.tuples(st.sampled_from([b"", b"\x06", b"\x0a", b"\x0b", b"\x10", b"\x13"]), st.binary(max_size=45)),
        ),
        max_size=8,
    ),
)
def test_any_body_in_any_state_raises_nothing_and_delivers_nothing(service_class, defence, progress, intrusions):
    pair = Pair(service_class=service_class, defence=defence)
    pair.call(pair.initiator, "connect")
    for _ in range(progress):
        for path in [path for path, queue in pair.queues.items() if queue][:1]:
            pair.arrive(*path)
    for end, link, number, packet_type, body in intrusions:
        pair.call(pair.ends[end], "receive", link, reframed(rssp2.Switch(TSeqNum=number), b"".join(body), packet_type))
    pair.settle().run(1000)
    assert pair.initiator.delivered == pair.responder.delivered == []


def test_the_callers_mistakes_are_told_apart_from_the_peers():
    pair = Pair(defence="tts")
    with pytest.raises(rssp2.NotConnected):
        pair.initiator.machine.send(b"early", 0)
    machine = pair.connect().initiator.machine
    for data, message in [(bytes(1001), "over max_user_data, 1000"), (b"", "cannot carry empty")]:
        with pytest.raises(InputError, match=message):
            machine.send(data, 0)
    with pytest.raises(InputError, match="no link 2"):
        machine.receive(2, b"", 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kmac": KMAC.hex()[:-2]}, "kmac: must be 48 hex digits"),
        ({"kmac": KMAC[:8]}, "kmac: must be 24 bytes"),
        ({"Tsyn": 3}, "unknown key.*Tsyn_ms"),
        ({"defence": "none"}, "one of ec, tts"),
        ({"cycle_ms": 0}, "cycle_ms: must be a whole number from 1 to 65535"),
        ({"service_class": "A", "links": 3}, "class A takes one or two links"),
    ],
)
def test_a_bad_configuration_names_its_key_and_never_shows_the_kmac(change, message):
    mapping = {"local_id": "0x02000C01", "remote_id": 3, "kmac": KMAC.hex()}
    assert "kmac" not in repr(rssp2.ConnectionConfig.from_mapping(mapping))
    with pytest.raises(InputError, match=message) as caught:
        rssp2.ConnectionConfig.from_mapping(mapping | change)
    assert KMAC.hex()[:12] not in str(caught.value)
