"""The three codecs against tshark's reading of the public captures, and against bytes written from the RFCs."""

import random
import subprocess

import pytest

from railgram import captures
from railgram.protocols.voice import rtcp, rtp
from railgram.protocols.voice.codec import RTCP_CODEC, RTP_CODEC, SIP_CODEC
from railgram.schema import DecodeError, EncodeError
from railgram.schema.codec import SchemaCodec
from railgram.schema.summaries import Audience
from tests.support import leaves, program, shared
from tests.voice.making import rtp_bytes, sdp_text, sip_bytes
from tests.voice.test_sip import AWKWARD

REPORT = bytes.fromhex(
    "81c90007 00000001 00000002 40fffffe 00010005 00000010 00000000 00018000"
    "81ca0003 00000001 01026162 00000000  81cb0002 00000001 03627965  83cc0002 00000001 4d435054  81cd0001 00000001"
)


def compared(name, codec, fields):
    """Each frame that tshark has the first of `fields` in: our layer, and tshark's values."""
    path = shared(f"samples/public/voice/{name}")
    options = [part for field in ["frame.number", *fields] for part in ("-e", field)]
    command = [
        program("tshark"),
        "-r",
        path,
        "-o",
        "rtcp.heuristic_rtcp:TRUE",
        "-Y",
        fields[0],
        "-T",
        "fields",
        *options,
    ]
    lines = subprocess.run(command, capture_output=True, check=True, text=True).stdout.splitlines()
    payloads = {record.frame: record.layers[0].data for record in captures.read(path, codec=codec.name)}
    assert lines
    for frame, *values in (line.split("\t") for line in lines):
        layer = codec.inspect(payloads[int(frame)], {"payload_types": {"101": "telephone-event"}})
        assert (layer.findings, codec.recognise(layer.data) or codec is RTP_CODEC) == ([], True)
        assert codec.build(layer.fields, {}, strict=True) == layer.data
        yield layer, values


def numbers(text):
    return [int(word, 0) for word in text.split(",") if word]


def test_rtp_and_events_as_tshark_reads_them():
    names = ["rtp.seq", "rtp.timestamp", "rtp.ssrc", "rtp.marker", "rtp.p_type"]
    names += [f"rtpevent.{name}" for name in ("event_id", "end_of_event", "volume", "duration")]
    for layer, values in compared("call-pcmu-dtmf.pcap", RTP_CODEC, names):
        packet = layer.message
        ours = [packet.sequence_number, packet.timestamp, packet.ssrc, packet.marker, packet.payload_type]
        assert [*ours, *layer.notes.get("event", {}).values()] == numbers(",".join(values))


@pytest.mark.parametrize("name", ["rtcp-compound-sll.pcap", "call-pcma-cn-udp.pcap"])
def test_rtcp_as_tshark_reads_it(name):
    names = {
        "rtcp.pt": "packet_type",
        "rtcp.timestamp.ntp.msw": "ntp_seconds",
        "rtcp.sender.octetcount": "octet_count",
        "rtcp.ssrc.cum_nr": "cumulative_lost",
        "rtcp.ssrc.ext_high": "highest_sequence_number",
        "rtcp.ssrc.jitter": "jitter",
        "rtcp.ssrc.dlsr": "delay_since_last_sender_report",
        "rtcp.sdes.type": "item_type",
    }
    for layer, values in compared(name, RTCP_CODEC, list(names)):
        ours = [[value for leaf, value in leaves(layer.fields) if leaf == wanted] for wanted in names.values()]
        assert ours == list(map(numbers, values))


@pytest.mark.parametrize("name", ["sip-register-calls-mixed-traffic.pcap", "sip-ipv6-fragments-sll.pcap"])
def test_sip_as_tshark_reads_it(name):
    names = ["sip.Call-ID", "sip.CSeq.seq", "sip.from.tag", "sip.to.tag", "sip.Via.branch", "sdp.media.port"]
    for layer, values in compared(name, SIP_CODEC, names):
        message = layer.message
        port = message.session.media[0].port if message.session else ""
        ours = [
            message.call_id,
            message.cseq[0],
            message.from_party.tag,
            message.to_party.tag,
            message.via.branch,
            port,
        ]
        assert list(map(str, ours)) == [value.split(",")[0] for value in values]


def test_rtcp_from_the_rfcs_tables():
    report, description, goodbye, application, other = rtcp.decode(REPORT).packets
    assert (report.reports[0].fraction_lost, report.reports[0].cumulative_lost) == (64, -2)
    assert (description.items[0].text, goodbye.sources, application.name, other.packet_type) == (
        b"ab",
        [1],
        b"MCPT",
        205,
    )
    made = [
        rtcp.ReceiverReport(ssrc=1, reports=report.reports),
        rtcp.SourceDescription(ssrc=1, items=[rtcp.TextItem(item_type=rtcp.ItemType.CNAME, text=b"ab")]),
        rtcp.Goodbye(sources=[1], rest=b"\3bye"),
    ]
    assert rtcp.encode(rtcp.Compound(packets=[*made, application, other])) == REPORT


@pytest.mark.parametrize(
    ("decode", "data", "field"),
    [
        (rtp.decode, rtp_bytes(1, 1, first=0x40), "version"),
        (rtp.decode, rtp_bytes(1, 1)[:10], "ssrc"),
        (rtp.decode, rtp_bytes(1, 1, b"\0", first=0xA0), "padding_count"),
        (rtp.decode, rtp_bytes(1, 1, b"a\3", first=0xA0), "padding_count"),
        (rtp.decode, rtp_bytes(1, 1, b"\0\0\0\2abcd", first=0x90), "extension_data"),
        (rtp.decode_event, b"\1\2\3", "duration"),
        (rtp.decode_comfort_noise, b"\x80", "level"),
        (rtcp.decode, REPORT[:30], "packet_length"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_field(decode, data, field):
    with pytest.raises(DecodeError) as caught:
        decode(data)
    assert caught.value.field == field


def test_building_by_hand():
    header = {"payload_type": 101, "sequence_number": 1, "timestamp": 2, "ssrc": 7}
    event = RTP_CODEC.build(header | {"payload": {"event": "#", "end": 1, "duration": 800}}, {}, strict=True)
    assert event == rtp_bytes(1, 2, bytes.fromhex("0b8a0320"), 101)
    fields = SIP_CODEC.inspect(AWKWARD, {}).fields
    assert SIP_CODEC.build(fields, {}, strict=True) == AWKWARD
    fields["headers"][5]["value"], fields["body"] = "other", {"text": "longer"}
    edited = SIP_CODEC.inspect(SIP_CODEC.build(fields, {}, strict=True), {}).message
    assert (edited.call_id, edited.body) == ("other", b"longer")
    with pytest.raises(EncodeError, match="did you mean method"):
        SIP_CODEC.build({"metod": "BYE"}, {}, strict=True)


def test_srtp_keys_are_not_shown():
    body = sdp_text(extra="a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:SECRET\r\nk=clear:SECRET\r\n")
    layer = SIP_CODEC.inspect(sip_bytes("INVITE", body=body), {})
    shown = repr([layer.notes, *SIP_CODEC.rows(layer, Audience())])
    assert ("AES_CM" in shown, "SECRET" in shown) == (True, False)


@pytest.mark.parametrize(
    ("codec", "data"),
    [
        (SIP_CODEC, sip_bytes("INVITE", body=sdp_text())),
        (RTCP_CODEC, REPORT),
        (RTP_CODEC, rtp_bytes(1, 1, bytes.fromhex("00000009 00010001 00000000 018a0320 0002"), 101, first=0xB1)),
        (RTP_CODEC, rtp_bytes(1, 1, b"\x40", 13)),
    ],
    ids=["sip", "rtcp", "event", "noise"],
)
def test_damaged_input_can_always_be_shown_and_what_is_valid_written_back(codec, data):
    rng = random.Random(1)
    for _ in range(400):
        damaged = bytearray(data)
        damaged[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        damaged = bytes(damaged[: rng.choice([None, rng.randrange(len(data))])])
        layer = codec.inspect(damaged, {"payload_types": {"101": "telephone-event"}})
        assert codec.summary(layer, Audience("zh")).startswith(codec.name.upper())
        assert all(row.name is not None for row in codec.rows(layer, Audience()))
        if layer.valid:
            assert codec.build(layer.fields, {}, strict=False) == damaged


@pytest.mark.parametrize("first", [0x80, 0x82, 0x90, 0xA0, 0x40])
@pytest.mark.parametrize("payload_type", [8, 13, 96])
def test_a_snapped_packet_reads_as_the_reference_parser_reads_it(first, payload_type):
    data = rtp_bytes(1, 2, b"\0\1\0\1" + bytes(range(1, 21)), payload_type, first=first)
    for kept in range(len(data)):
        start = data[:kept], len(data) - kept, {}
        assert RTP_CODEC.inspect_start(*start) == SchemaCodec.inspect_start(RTP_CODEC, *start)
