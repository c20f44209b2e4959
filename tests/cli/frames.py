"""Small captures and packets for the command-line tests."""

from random import Random

from railgram.captures import Endpoint
from railgram.captures.io.writer import PcapngWriter, tcp_frame, udp_frame
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.schema.generate.examples import example

START_NS = 1_772_352_000 * 10**9  # 2026-03-01 08:00:00 UTC
TRAIN, ZC = Endpoint("192.0.2.1", 40123), Endpoint("192.0.2.2", 7001)
TRAIN_ID, ZC_ID = 0x02000012, 0x01000003
KEYS = {"kmac": "1f" * 8 + "2c" * 8 + "3d" * 8, "RA": b"A" * 8, "RB": b"B" * 8, "initiator_id": 0x12, "responder_id": 3}


def write_capture(path, frames, start_ns=START_NS, step_ns=10**8):
    with open(path, "wb") as stream:
        writer = PcapngWriter(stream, ("A",))
        for number, frame in enumerate(frames):
            writer.write(start_ns + number * step_ns, frame, 0)
    return path


def datagrams(*payloads, source=TRAIN, destination=ZC):
    return [udp_frame(source, destination, payload, ip_id=number) for number, payload in enumerate(payloads)]


def segments(*payloads, source=TRAIN, destination=ZC, sequence=5000):
    """One direction of a connection that was already open."""
    frames = []
    for payload in payloads:
        frames.append(tcp_frame(source, destination, payload, sequence=sequence, acknowledgement=1))
        sequence += len(payload)
    return frames


def message_of(kind, profile="dbj50", **changes):
    packet, _ = example(GAL_CODEC.schema({"profile": profile}), Random(7), kind)
    return packet.messages[0].replace(**changes)


def gal(*messages, profile="dbj50", sequence=1, source_id=TRAIN_ID, destination_id=ZC_ID):
    packet = cbtc.ZcVobcPacket(
        source_id=source_id, destination_id=destination_id, sequence=sequence, cycle_ms=200, messages=list(messages)
    )
    return cbtc.encode(packet, profile=profile)


def position(profile="dbj50", sequence=1, source_id=TRAIN_ID, **changes):
    report = message_of(cbtc.zc_vobc.TrainPosition, profile, **changes)
    return gal(report, profile=profile, sequence=sequence, source_id=source_id)


def rsd(user_data, number=1):
    frame = rssp1.RSD(source_address=0x12, destination_address=3, sequence_number=number, user_data=user_data)
    return rssp1.encode(frame, SID=(0x1234567C, 0x7654321E), T=(number, number))


def ec_data(user_data, number=1, **keys):
    packet = rssp2.EcData(TSeqNum=number, DF=0, SN=number, ec_counter=number, user_data=user_data, MAC=bytes(range(8)))
    return rssp2.encode(packet, **keys)


def handshake(keys=KEYS):
    ids = {"calling_id": keys["initiator_id"], "called_id": keys["responder_id"]}
    request = rssp2.ConnectRequest(ETY=2, SA=keys["initiator_id"], RB=keys["RB"], **ids)
    confirm = rssp2.ConnectConfirm(responding_id=keys["responder_id"], ETY=1, SA=keys["responder_id"], RA=keys["RA"])
    return rssp2.encode(request), rssp2.encode(confirm, **keys)
