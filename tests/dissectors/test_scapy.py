"""The scapy layers, used as scapy users use them, with conf.debug_dissector on."""

import pickle
import random
import subprocess
import sys
from collections import defaultdict

import pytest
from scapy.all import IP, TCP, UDP, Ether, Raw, TCPSession, conf, fuzz, rdpcap, sniff, wrpcap

from railgram import captures, telegrams
from railgram.captures import Site
from railgram.dissectors import scapy as layers
from railgram.dissectors.scapy import ATS, GAL, RSSP1, RSSP2, RTP, SIP, Balise, bind, bind_site, layer_for, unbind
from railgram.dissectors.scapy.layer import SchemaLayer
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.schema.steps import Derived
from tests.dissectors.support import (
    BENCH,
    PEER,
    all_vectors,
    comparable,
    damaged,
    decoded_values,
    documented_layout,
    door_capture,
    door_status,
    in_rsd,
    layout_options,
    stream_frames,
    write_frames,
)
from tests.support import leaves, shared, vectors


@pytest.fixture(autouse=True)
def strict_scapy(monkeypatch):
    monkeypatch.setattr(conf, "debug_dissector", True)
    yield
    unbind()


def scapy_leaves(layer):
    """Each field as a user reads it: by its name, as an attribute."""
    for name in layer.layout().fields:
        value = bytes(layer.payload) if name == "payload" else getattr(layer, name)
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, SchemaLayer):
                yield from scapy_leaves(item)
            elif item is not None:
                yield name, item.hex() if isinstance(item, bytes) else item


def forget_computed(layer):
    for name, step in layer.layout().fields.items():
        if isinstance(step, Derived) and not isinstance(layer, layers.KeepAlive):
            delattr(layer, name)
    for field in layer.packetfields:
        value = layer.getfieldval(field.name)
        for child in value if isinstance(value, list) else filter(None, [value]):
            forget_computed(child)


def assert_scapy_agrees(capture, packets, **options):
    """Flow by flow, since TCPSession does not keep frame numbers."""
    wanted, found = defaultdict(list), defaultdict(list)
    for record in captures.read(capture, **options):
        for layer in record.layers:
            if layer.codec != "ats-ats-joined":
                wanted[record.source, record.destination, layer.codec] += comparable(leaves(layer.fields))
    for packet in packets:
        chain = [layer for layer in packet.iterpayloads() if isinstance(layer, SchemaLayer)]
        for layer in chain:
            flow = (packet[IP].src, packet.sport), (packet[IP].dst, packet.dport)
            found[*flow, layer.family.format.codec.name] += comparable(scapy_leaves(layer))
    assert found == wanted
    assert found


def test_every_valid_vector_gives_its_fields_and_builds_again():
    for vector in all_vectors("fields"):
        data = bytes.fromhex(vector["hex"])
        layer = layer_for(vector["codec"])(data, **vector.get("options", {}))
        assert comparable(scapy_leaves(layer)) == comparable(vector["fields"]), vector["id"]
        assert (bytes(layer), bytes(layer.copy()), bytes(pickle.loads(pickle.dumps(layer)))) == (data,) * 3
        assert [finding for finding in layer.findings if finding.severity == "error"] == []
        assert layer.show(dump=True) and layer.summary() and repr(layer)
        forget_computed(layer)
        assert bytes(layer) == data, vector["id"]


def test_profile_is_found_without_being_told():
    for vector in all_vectors("fields"):
        if set(layout_options(vector)) == {"profile"}:
            data = bytes.fromhex(vector["hex"])
            (record,) = captures.read(data)
            layer = layer_for(vector["codec"])(data)
            assert comparable(scapy_leaves(layer)) == comparable(leaves(record.layers[0].fields)), vector["id"]


def test_bad_and_damaged_frames_keep_their_bytes_and_say_why():
    for vector in all_vectors("reject"):
        data = bytes.fromhex(vector["hex"])
        layer = layer_for(vector["codec"])(data, **vector.get("options", {}))
        assert bytes(UDP(chksum=0) / layer)[8:] == data
        assert any(each.findings for each in layer.iterpayloads() if isinstance(each, SchemaLayer)), vector["id"]
    rng = random.Random(8)
    for vector in all_vectors("fields"):
        data = damaged(bytes.fromhex(vector["hex"]), rng)
        layer = layer_for(vector["codec"])(data)
        assert bytes(layer) == data
        assert layer.show(dump=True) and layer.summary()


@pytest.mark.parametrize("name", [*BENCH[:3], "fsfb2-alignment"])
def test_bench_recordings(name):
    path, site = shared(f"samples/bench/{name}.pcapng"), Site({"ports": [{"port": 7, "codec": "rssp1"}]})
    bind_site(site)
    assert_scapy_agrees(path, rdpcap(str(path)), site=site)


def test_fsfb2_stacks_and_keeps_its_own_time_field():
    bind(layers.FSFB2)
    header = layers.FSFB2(source_id=5, sequence=9, time=2**63 + 1)
    read = UDP(bytes(UDP(sport=40000, dport=40000, chksum=0) / header / RSSP1(sequence_number=7) / b"abc"))
    inner = bytes(read[RSSP1])
    assert (read[layers.FSFB2].time, read.length, read.application_length) == (2**63 + 1, len(inner) + 19, len(inner))
    assert (rssp1.decode(inner).user_data, read.application_data) == (b"abc", inner)
    assert "FSFB/2 0/5->0/0 seq=9 / RSSP-I RSD" in read.summary()


def test_ports_with_a_prefix():
    path = shared("samples/bench/fsfb2-alignment.pcapng")
    bind(RSSP1, [40000, 40001], prefix=30)
    site = Site({"ports": [{"port": [40000, 40001], "codec": "rssp1", "prefix": 30}]})
    wanted = [frame["rssp1", "sequence_number"][0] for frame in decoded_values(path, site=site).values()]
    assert [p[RSSP1].sequence_number for p in rdpcap(str(path)) if RSSP1 in p and "ICMP" not in p] == wanted


@pytest.mark.parametrize("name", PEER)
def test_recordings_of_an_independent_rssp2_stack(name):
    path = shared(f"samples/rssp2-peer-{name}.pcap")
    bind_site()
    assert_scapy_agrees(path, sniff(offline=str(path), session=TCPSession))


def test_simulated_line(simulated_line):
    bind_site()
    assert_scapy_agrees(simulated_line, sniff(offline=str(simulated_line), session=TCPSession))


@pytest.mark.parametrize("codec", ["rssp2", "ats-ats"])
@pytest.mark.parametrize("size", [7, 61, 1400])
def test_tcp_session_however_the_stream_is_cut(tmp_path, codec, size):
    stream = b"".join(bytes.fromhex(case["hex"]) for case in all_vectors("fields") if case["codec"] == codec)
    path = write_frames(
        tmp_path / "cut.pcapng", stream_frames(stream[at : at + size] for at in range(0, len(stream), size))
    )
    bind(layer_for(codec), port=50001)
    assert_scapy_agrees(path, sniff(offline=str(path), session=TCPSession))


def test_stacking_fills_in_what_is_unset_and_keeps_what_is_set(tmp_path):
    bind(RSSP1, port=50000)
    brake = layers.SpecialControl(emergency_brake_command="brake")
    header = RSSP1(source_address=0x29, destination_address=1, sequence_number=5)
    packet = Ether(dst="02:00:00:00:00:02") / IP() / UDP() / header / GAL(source_id=1) / brake
    wrpcap(str(tmp_path / "one.pcap"), packet)

    frame = rssp1.decode(bytes(packet[RSSP1]))
    (message,) = cbtc.decode(frame.user_data).messages
    assert message.emergency_brake_command == cbtc.codes.BrakeCommand.BRAKE
    (read,) = rdpcap(str(tmp_path / "one.pcap"))
    assert (read.dport, read[RSSP1].CRC16, read[RSSP1].user_data) == (50000, frame.CRC16, frame.user_data)
    assert read[layers.SpecialControl].message_length == 9
    assert "RSSP-I RSD 0x0029->0x0001 n=5 / ZC-VOBC 1->0 seq=1 special_control (EMERGENCY BRAKE" in read.summary()

    read[GAL].source_id = 2
    assert [finding.code for finding in read[RSSP1].findings] == ["rssp1.bad_checksum"]
    del read[RSSP1].CRC16
    assert cbtc.decode(rssp1.decode(bytes(read[RSSP1])).user_data).source_id == 2

    spoilt = bytes(RSSP1(safety_data_length=99, CRC16=0xBEEF) / Raw(b"abc"))
    assert (spoilt[10:12], spoilt[-5:]) == (b"\x63\0", b"abc\xef\xbe")


def test_a_base_layer_stands_for_the_message_that_was_described():
    assert isinstance(rssp1.decode(bytes(RSSP1())), rssp1.RSD)
    assert isinstance(rssp1.decode(bytes(RSSP1(message_type="SSE"))), rssp1.SSE)
    assert isinstance(rssp1.decode(bytes(RSSP1(requester_sequence_number=4))), rssp1.SSR)
    assert rssp2.decode(bytes(RSSP2(ec_counter=3) / b"x")).user_data == b"x"
    assert cbtc.decode(bytes(GAL() / layers.CiHeartbeat())).interface_type == cbtc.codes.Interface.VOBC_CI
    assert bytes(GAL(interface_type=0x0102) / b"abc")[-5:] == b"\0\3abc"
    assert [p.sequence_number for p in RSSP1(sequence_number=(1, 3))] == [1, 2, 3]
    assert RSSP1(bytes(RSSP1() / b"x" / layers.SSE())).lastlayer().name == "RSSP1 SSE"
    assert RSSP2(bytes(RSSP2() / b"x"))["RSSP2"].user_data == b"x"
    with pytest.raises(ValueError, match="did you mean standby"):
        RSSP1(interaction_class="stanby")


def test_profile_follows_the_argument_the_port_or_the_fields_that_are_set():
    sizes = [len(GAL(**options) / layers.TrainControl()) for options in ({}, {"profile": "camet"})]
    assert sizes[1] - sizes[0] == 5
    assert len(GAL() / layers.TrainControl(signal_id=4)) == sizes[1]
    assert bytes(ATS(interface_type=0x0404)) == bytes(ATS(profile="camet")) != bytes(ATS())
    bind(RSSP1, port=50000, profile="camet")
    read = UDP(bytes(UDP(chksum=0) / RSSP1() / GAL(profile="dbj50") / layers.TrainControl()))
    assert read[GAL].profile == "camet"
    assert "gal.bad_length" in [finding.code for finding in read[GAL].findings]


def test_fields_named_as_scapys_own_attributes():
    position = layers.TrainPosition(direction="up")
    position.speed = 7
    for each in (position, position.copy(), next(iter(position)), GAL(bytes(GAL() / position)).messages[0]):
        assert (each.direction, each.speed) == (0x55, 7)
    trains = layers.Trains()
    trains.time.month = 12
    assert layers.Trains().time.month != 12
    assert ATS(bytes(ATS() / trains))[layers.Trains].time.month == 12


def test_safety_words_and_macs_are_computed_when_keys_are_given():
    for vector in all_vectors("fields"):
        if {"SID", "kmac"} & set(vector.get("options", ())):
            data = bytes.fromhex(vector["hex"])
            layer = layer_for(vector["codec"])(data, **vector["options"])
            for name in [name for name in layer.fields if name == "MAC" or name.startswith(("SVC", "SEQ"))]:
                delattr(layer, name)
            assert bytes(layer) == data, vector["id"]
            assert vector["options"].get("kmac", "none") not in repr(layer) + layer.show(dump=True) + layer.command()


def test_every_layer_builds_and_fuzzes_to_its_own_type_with_sound_sizes():
    random.seed(8)
    tried = 0
    for top in (RSSP1, RSSP2, GAL, ATS):
        for kind in top.family.layers():
            declared = kind.message_type_.declaration
            if declared.variants or not declared.match:
                continue
            plain = kind() if issubclass(kind, top) else top() / kind()
            for packet in (plain, fuzz(plain), fuzz(plain)):
                read = top(bytes(packet))
                assert kind in read or kind.__name__ in ("Switch", "OpaqueDisconnect"), kind
                assert not [f for f in read.findings if f.code.endswith(("checksum", "short", "bad_length"))], kind
                tried += 1
    assert tried > 200
    fuzzed = fuzz(RSSP1())
    assert len({rssp1.decode(bytes(fuzzed)).sequence_number for _ in range(20)}) > 10


@pytest.mark.parametrize("name", ["etcs", "ctcs"])
def test_balise_vectors(name):
    for vector in (vector for vector in vectors(name) if "fields" in vector):
        data = bytes.fromhex(vector["hex"] + "0" * (len(vector["hex"]) % 2))
        layer = Balise(data, **vector.get("options", {}))
        ours = telegrams.inspect(data, dialect=vector.get("options", {}).get("dialect"))
        assert comparable(scapy_leaves(layer)) == comparable(leaves(ours.fields)), vector["id"]
        forget_computed(layer)
        assert bytes(layer) == data, vector["id"]
        assert layer.show(dump=True) and layer.summary()


def test_balise_stacking_and_shaped_input():
    telegram = Balise(NID_C=5, NID_BG=77) / layers.balise.StopShunting()
    decoded = telegrams.decode(bytes(telegram))
    assert (decoded.NID_BG, [packet.NID_PACKET for packet in decoded.packets]) == (77, [135, 255])
    shaped = telegrams.shape(bytes(telegram))
    assert (Balise(shaped).NID_BG, bytes(Balise(shaped))) == (77, shaped)
    assert len(Balise(bits=210)) == 27
    assert len(fuzz(telegram)) == 104
    assert bytes(Balise(b"junk")) == b"junk"


@pytest.mark.parametrize("name", ["call-pcma-sip-tcp.pcap", "call-pcmu-dtmf.pcap", "sip-responses.pcap"])
def test_sip_recordings(name):
    path = shared(f"samples/public/voice/{name}")
    wanted = [layer for record in captures.read(path) if (layer := record.layer("sip"))]
    bind(SIP)
    found = [
        each for p in sniff(offline=str(path), session=TCPSession) for each in p.iterpayloads() if type(each) is SIP
    ]
    assert [(m.method, m.status, m.header("i")) for m in found] == [
        (layer.message.method, layer.message.status, layer.message.call_id) for layer in wanted
    ]
    assert all(bytes(message).startswith(layer.data) for message, layer in zip(found, wanted, strict=True))


def test_building_sip_and_rtp():
    request = SIP(method="INFO", headers={"Call-ID": "a", "CSeq": "1 INFO"}) / b"body"
    assert (
        bytes(request) == b"INFO sip:localhost SIP/2.0\r\nCall-ID: a\r\nCSeq: 1 INFO\r\nContent-Length: 4\r\n\r\nbody"
    )
    assert b"Content-Length: 9\r\n" in bytes(SIP(content_length=9))
    assert SIP(status=200, reason="OK", headers=request.headers).answers(request)
    read = SIP(bytes(request))
    read.load = b"longer"
    del read.content_length
    assert bytes(read).endswith(b"Length: 6\r\n\r\nlonger")
    assert bytes(fuzz(request)).endswith(b"\r\n\r\nbody")
    bind(RTP, port=40002)
    assert UDP(bytes(UDP(chksum=0) / RTP(sequence=9)))[RTP].sequence == 9


def test_documented_layout(tmp_path):
    site, path = Site(layouts=[documented_layout(tmp_path)]), door_capture(tmp_path)
    bind_site(site)
    doors, packets = layer_for("doors"), rdpcap(str(path))
    assert [packet[doors].kind if doors in packet else None for packet in packets] == [1, 2, 1, None, None]
    assert [door.door_state for door in packets[0][doors].doors] == [2, 1]
    assert (packets[0][doors].temperature, packets[1][doors].note, packets[2][doors].platform) == (-25, b"jam", 9)
    header = RSSP1(source_address=0x29, destination_address=1, sequence_number=7, SVC_1=1, SVC_2=2)
    assert bytes(header / doors(platform=3, temperature=-25)) == in_rsd(door_status(doors=()))


def test_nothing_is_imported_or_bound_unasked():
    code = "import sys, railgram.dissectors.wireshark, railgram.cli.inputs; assert 'scapy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
    datagram = bytes(UDP(sport=53, dport=53, chksum=0) / RSSP1())
    bind(RSSP1, port=53)
    bind(RSSP2)
    assert RSSP1 in UDP(datagram)
    unbind()
    assert all(layer not in (RSSP1, RSSP2) for lower in (UDP, TCP) for _, layer in lower.payload_guess)
    assert "default_payload_class" not in vars(UDP)


def test_a_list_of_names_gives_a_packet_for_each():
    packets = GAL() / layers.SpecialControl(emergency_brake_command=["brake", "none", 7], special_reason=(1, 2))
    messages = [cbtc.codec.GAL_CODEC.inspect(bytes(packet), {}).message.messages[0] for packet in packets]
    assert sorted((m.emergency_brake_command, m.special_reason) for m in messages) == [
        (command, reason) for command in (7, 0x55, 0xAA) for reason in (1, 2)
    ]
    assert [rssp1.decode(bytes(packet)).user_data for packet in RSSP1(user_data=["a", b"b"])] == [b"a", b"b"]


def test_layers_and_records_are_found_by_name_as_by_class():
    bind(RSSP1)
    controls = layers.SpecialControl(special_reason=5) / layers.SpecialControl(special_reason=6)
    packet = IP(bytes(IP() / UDP(sport=50000, dport=50001) / RSSP1(sequence_number=7) / GAL(source_id=1) / controls))
    for top in (packet, packet[RSSP1]):
        form = "%r,GAL.source_id% 100%% %02dr,SpecialControl:2.special_reason% {GAL:%RSSP1.sequence_number%}{ATS:no}"
        assert top.sprintf(form) == "1 100% 06 7"
    assert packet[GAL].sprintf("%SpecialControl.special_reason% %SpecialControl:3.special_reason%") == "0x00000005 ??"
    assert (packet["GAL"] is packet[GAL], packet[GAL].getlayer("GAL.source_id"), "RSSP1" in packet) == (True, 1, True)
