"""Our ends in place of either end of another stack's recorded connections."""

import pytest

from railgram.captures.io.containers import CaptureReader
from railgram.protocols import rssp2
from railgram.protocols.rssp2.codec import CODEC
from tests.stack.rig import of_type
from tests.support import packets_in, shared, shared_json

HEADER_BYTES = 10


def recording(name):
    facts = shared_json(f"samples/rssp2-peer-{name}.json")
    ports, packets = facts["responder_ports"], []
    with CaptureReader(shared(f"samples/rssp2-peer-{name}.pcap")) as capture:
        for segment in packets_in(capture):
            sender = "responder" if segment.source.port in ports else "initiator"
            link = ports.index(segment.source.port if sender == "responder" else segment.destination.port)
            packets += [(sender, link, data) for data in CODEC.split(bytes(segment.payload)) if data]
    assert len(packets) == facts["ale_packets"]
    return facts, packets


def stand_in(role, facts, packets, **changes):
    """An end with the recorded end's settings, as far as the wire shows them."""
    own = [rssp2.decode(data) for sender, link, data in packets if sender == role and link == 0]
    start = of_type(own, rssp2.SaiMessage)[0]
    settings = {"local_type": own[0].ETY, "links": len(facts["responder_ports"]), "cyclic": False}
    settings["remote_type"] = next(rssp2.decode(data).ETY for sender, _, data in packets if sender != role)
    if isinstance(start, rssp2.EcStart):
        settings |= {"cycle_ms": start.ec_period, "first_ec_counter": start.ec_counter}
    else:
        ticks = start.initiator_cycle if role == "initiator" else start.responder_cycle
        settings |= {"defence": "tts", "cyclic": ticks > 0, "cycle_ms": 10 * ticks or 500}
    other = "responder" if role == "initiator" else "initiator"
    config = rssp2.ConnectionConfig(facts[f"{role}_id"], facts[f"{other}_id"], facts["kmac"], **settings | changes)
    random = bytes.fromhex(facts["RB" if role == "initiator" else "RA"])
    return (rssp2.Initiator if role == "initiator" else rssp2.Responder)(config, lambda size: random), own


def play(role, facts, packets, **changes):
    """Feed the other end's bytes, one at a time, and offer the recorded user data on the recorded clock."""
    end, own = stand_in(role, facts, packets, **changes)
    stamps = [packet.sender_timestamp / 100 for packet in of_type(own, rssp2.TtsMessage)] or [0]
    now, counter = stamps[0], end.config.first_ec_counter
    outputs = end.connect(now) if role == "initiator" else []
    for link in range(end.config.links):
        outputs += end.link_opened(link, now)

    def written():
        return [write.data for write in of_type(outputs, rssp2.Write) if write.link == 0]

    for sender, link, data in packets:
        packet = rssp2.decode(data)
        # The recorded end's next message tells what its clock read when this one reached it.
        upcoming = own[len(written()) : len(written()) + 1]
        if sender != role:
            if of_type(upcoming, rssp2.TtsMessage) and isinstance(packet, rssp2.TtsMessage):
                now = upcoming[0].last_reception_timestamp / 100 or now
            elif isinstance(packet, rssp2.TtsData):
                now = stamps[-1]
            for index in range(len(data)):
                outputs += end.receive(link, data[index : index + 1], now)
        elif link == 0 and upcoming == [packet] and isinstance(packet, rssp2.EcData):
            while counter < packet.ec_counter:
                outputs += end.cycle(now)
                counter += 1
            if packet.message_type == rssp2.SaiType.EC_DATA_ACK_WANTED:
                outputs += end.check_delay(now)
            if packet.user_data:
                outputs += end.send(packet.user_data, now)
        elif link == 0 and upcoming == [packet] and isinstance(packet, rssp2.TtsData):
            now = packet.sender_timestamp / 100
            outputs += end.send(packet.user_data, now) if packet.user_data else end.check_delay(now)
        elif link == 0 and isinstance(packet, rssp2.Disconnect):
            outputs += end.release(now)
    return outputs


def signed_bodies(packets):
    return [data[HEADER_BYTES:] for data in packets if not isinstance(rssp2.decode(data), rssp2.Disconnect)]


@pytest.mark.parametrize("role", ["initiator", "responder"])
@pytest.mark.parametrize("name", ["ec", "ec-ack", "ec-long", "tts", "tts-offset"])
def test_reproduces_the_recorded_end_and_accepts_the_other(name, role):
    facts, packets = recording(name)
    outputs = play(role, facts, packets, mac_length_low_byte_only=name == "ec-long")

    for link in range(len(facts["responder_ports"])):
        ours = [write.data for write in of_type(outputs, rssp2.Write) if write.link == link]
        theirs = [data for sender, on, data in packets if sender == role and on == link]
        assert signed_bodies(ours) == signed_bodies(theirs)
        assert [rssp2.decode(data).TSeqNum for data in ours] == list(range(len(ours)))
    other = "responder" if role == "initiator" else "initiator"
    assert [event.data.hex() for event in of_type(outputs, rssp2.Delivered)] == facts["user_data"][other]
    assert of_type(outputs, rssp2.Fault) == []
    (ending,) = of_type(outputs, rssp2.Disconnected)
    assert ending.reason in ("released", "peer_disconnected")


def test_the_peers_faulty_long_macs_are_named_and_not_delivered():
    facts, packets = recording("ec-long")
    outputs = play("responder", facts, packets)
    assert [len(event.data) for event in of_type(outputs, rssp2.Delivered)] == [232]
    assert [fault.reason for fault in of_type(outputs, rssp2.Fault)] == ["bad_mac_low_byte_length"]


@pytest.mark.parametrize(("role", "code"), [("initiator", (4, 2)), ("responder", (4, 3))])
def test_another_key_is_found_in_the_handshake(role, code):
    facts, packets = recording("tts")
    end, _ = stand_in(role, facts | {"kmac": "10" * 24}, packets)
    outputs = (end.connect(0) if role == "initiator" else []) + end.link_opened(0, 0)
    outputs += end.receive(0, b"".join(data for sender, _, data in packets if sender != role), 0)
    assert [event.code for event in of_type(outputs, rssp2.Disconnected)] == [code]
    assert not of_type(outputs, rssp2.Delivered)
