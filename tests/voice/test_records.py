"""Voice in `decode`, `encode` and `info`, and what is made of its records."""

import base64
import json
import random
import re
from collections import Counter

import pytest

from railgram import captures
from railgram.analysis.voice.check import VoiceCheck
from railgram.captures.io.writer import PcapngWriter, TcpConnection
from railgram.protocols.voice import sip
from railgram.protocols.voice.rows import sip_row
from tests.support import json_lines, run
from tests.voice.making import (
    CONSOLE,
    CONSOLE_SIP,
    RADIO,
    RADIO_SIP,
    START_NS,
    call_setup,
    read_wav,
    rtp_bytes,
    sdp_text,
    sip_bytes,
    steady,
    write_capture,
)
from tests.voice.test_codecs import REPORT
from tests.voice.test_vectors import FILES, sample


@pytest.mark.parametrize("name", FILES)
def test_records_hold_every_message_and_packet_in_order(name):
    records = list(captures.read(sample(name)))
    messages = [record.layers[0].message for record in records if record.layer("sip")]
    assert Counter(message.title.split()[0] for message in messages) == FILES[name]["sip"]["by_method_or_status"]
    packets = Counter((str(r.source), str(r.destination), r.layers[0].message.ssrc) for r in records if r.layer("rtp"))
    assert packets == {(s["src"], s["dst"], int(s["ssrc"], 16)): s["packets"] for s in FILES[name]["rtp_streams"]}
    assert [record.frame for record in records] == sorted(record.frame for record in records)
    # tshark finds the same two messages malformed.
    assert [record.frame for record in records if record.has_error] == ([3, 4] if "pppoe" in name else [])


@pytest.mark.parametrize("name", ["call-pcma-cn-udp.pcap", "call-pcma-sip-tcp.pcap", "sip-ipv6-fragments-sll.pcap"])
def test_encode_is_the_reverse_of_decode(name):
    path = sample(f"voice/{name}")
    encoded = run("encode", "-", stdin=run("decode", path, "--format", "json").stdout)
    assert encoded.stdout.lower().split() == [record.layers[0].data.hex() for record in captures.read(path)]


@pytest.mark.parametrize(
    ("data", "codec"),
    [(rtp_bytes(1, 2), "rtp"), (REPORT, "rtcp"), (REPORT + bytes(8), "rtcp"), (sip_bytes("INVITE"), "sip")],
    ids=["rtp", "rtcp", "rtcp and zeros", "sip"],
)
def test_pasted_hex(data, codec):
    result = run("decode", data.hex(), "--format", "json")
    assert (result.exit_code, json.loads(result.stdout)["layers"][0]["codec"]) == (0, codec)
    assert run("encode", "-", stdin=result.stdout).stdout.strip().lower() == data.hex()
    assert codec.upper() in run("decode", data.hex(), "--lang", "zh").stdout


def test_order_is_kept_while_streams_are_on_probation(tmp_path):
    rng = random.Random(1)
    noise = [(100 + 7 * n, RADIO_SIP, CONSOLE_SIP, b"\x80\0" + rng.randbytes(20)) for n in range(300)]
    voice = steady(100) + steady(100, 110, RADIO, CONSOLE) + [(130, CONSOLE_SIP, RADIO_SIP, sip_bytes("INVITE"))]
    path = write_capture(tmp_path / "in.pcapng", datagrams := sorted(noise + voice))
    assert [record.frame for record in captures.read(path)] == [n for n, d in enumerate(datagrams, 1) if d in voice]
    info = json.loads(run("info", path, "--format", "json").stdout)
    assert (info["protocols"], info["skipped"]) == (
        {"rtp": 200, "sip": 1},
        ["300 UDP datagrams of no known protocol on port 5060"],
    )


def test_damage_in_a_known_stream_is_an_error_and_snapping_is_not(tmp_path):
    datagrams = call_setup() + steady(2) + [(200, CONSOLE, RADIO, rtp_bytes(2, 320, bytes(160), first=0xA0))]
    result = run("decode", write_capture(tmp_path / "whole.pcapng", datagrams), "--format", "json")
    assert (result.exit_code, json_lines(result)[-1]["findings"][0]["field"]) == (1, "padding_count")
    path = write_capture(tmp_path / "snapped.pcapng", call_setup() + steady(9, first=0xA0), snap=96)
    assert [[f.code for f in record.findings] for record in captures.read(path)] == [["capture.snapped"]] * 12
    assert run("decode", path, "--format", "tree").exit_code == 0


def test_a_mapped_port_needs_no_proof_and_keep_alives_are_no_error(tmp_path):
    (tmp_path / "site.toml").write_text('ports = [{port = 4000, codec = "rtp"}, {port = 5060, codec = "sip"}]')
    path = write_capture(tmp_path / "in.pcapng", [(0, CONSOLE_SIP, RADIO_SIP, b"\r\n\r\n"), *steady(1)])
    for command in (["decode"], ["voice", "streams"]):
        result = run(*command, path, "--site", tmp_path / "site.toml", "--format", "json")
        assert (result.exit_code, len(json_lines(result))) == (0, 1)


def test_tcp_messages_are_numbered_by_their_last_segment(tmp_path):
    first, second = sip_bytes("INVITE"), sip_bytes("BYE", cseq="2 BYE").replace(b"Content-Length: 0\r\n", b"")
    with open(tmp_path / "tcp.pcapng", "wb") as stream:
        writer, connection = PcapngWriter(stream), TcpConnection(CONSOLE_SIP, RADIO_SIP)
        for part in (b"a body's end\r\n" + first[:50], first[50:] + b"\r\n\r\n" + second[:-1], second[-1:]):
            writer.write(START_NS, *connection.send(CONSOLE_SIP, part))
    records = [
        (r.frame, r.layers[0].data, [f.code for f in r.findings]) for r in captures.read(tmp_path / "tcp.pcapng")
    ]
    assert records == [(2, first, ["capture.skipped_bytes"]), (3, second, ["sip.no_length"])]


def test_several_files_are_merged_by_time_and_mirror_copies_can_be_dropped(tmp_path):
    packets = steady(40)
    paths = [write_capture(tmp_path / name, part) for name, part in (("a", packets[20:]), ("b", packets[:20]))]
    [stream] = json_lines(run("voice", "streams", *paths, "--format", "json"))
    assert (stream["packets"], stream["reordered"]) == (40, 0)
    for options, wanted in [([], 20), (["--drop-duplicates"], 0)]:
        [stream] = json_lines(run("voice", "streams", paths[0], paths[0], "--format", "json", *options))
        assert stream["duplicates"] == wanted


def findings(path):
    check = VoiceCheck(captures.Site())
    for batch in captures.read(path).batches():
        check.feed(batch)
    return [(each.finding.code, each.frame, each.occurrences) for each in check.finish()]


def test_findings(tmp_path):
    assert findings(sample("voice/call-pcmu-dtmf.pcap")) == []
    assert [(code, n) for code, _, n in findings(sample("voice/rtp-late-loss.pcapng"))] == [
        ("rtp.loss", 24),
        ("rtp.reordered", 30),
    ]
    assert [code for code, _, _ in findings(sample("voice/call-rejected-488.pcapng"))] == ["sip.call_rejected"]
    bursts = [(ms // 400 * 400, *rest) for ms, *rest in steady(200, 400)]
    unacknowledged = [*call_setup()[:2], call_setup()[1]]
    found = findings(write_capture(tmp_path / "in.pcapng", unacknowledged + bursts + bursts[-1:]))
    assert [code for code, _, _ in found] == ["rtp.duplicate", "rtp.jitter", "sip.no_ack", "sip.one_way_audio"]


def test_sip_row():
    row = sip_row(sip.decode(sip_bytes("200 OK", to_tag="b", body=sdp_text(formats="8 0"))))
    wanted = {
        "method": None,
        "status": 200,
        "cseq": 1,
        "to_tag": "b",
        "audio_port": 4000,
        "audio_codecs": "PCMA/8000 PCMU/8000",
    }
    assert {key: row[key] for key in wanted} == wanted
    assert set(sip_row(sip.Message()).values()) == {None}


def test_the_reports_section_has_a_player_and_keeps_capture_text_as_text(tmp_path):
    speech = steady(50, payload=b"\xaa\x2a" * 80)
    path = write_capture(tmp_path / "in.pcapng", call_setup("<script>alert(1)</script>") + speech)
    check = VoiceCheck(captures.Site(), html=True)
    for batch in captures.read(path).batches():
        check.feed(batch)
    check.finish()
    html = check.section.html()
    assert ("<script>" in html, "&lt;script&gt;alert(1)" in html) == (False, True)
    assert '<rect class="keyed" x="0.0" width="1000.0"' in html
    (tmp_path / "player.wav").write_bytes(base64.b64decode(re.search('base64,(.*?)"', html)[1]))
    assert read_wav(tmp_path / "player.wav").tolist() == [32256, -32256] * 4000


@pytest.mark.parametrize("name", ["call-pcma-sip-tcp.pcap", "call-pcma-relay-mixed-traffic.pcapng", "rtp-dtmf-1.pcap"])
def test_query_has_every_message_and_packet(name):
    wanted = FILES[f"voice/{name}"]
    counts = {"sip": wanted["sip"]["messages"], "rtp": sum(stream["packets"] for stream in wanted["rtp_streams"])}
    sql = "select (select count(*) from sip) as sip, (select count(*) from rtp) as rtp"
    result = run("query", sql, sample(f"voice/{name}"), "--format", "csv")
    assert result.stdout.split() == ["sip,rtp", "{sip},{rtp}".format(**counts)]


def test_check_reports_voice_and_its_page_has_the_calls(tmp_path):
    result = run("check", sample("voice/call-fax-gap.pcap"), "--format", "json", "--html", tmp_path / "report.html")
    found = {finding["code"]: (finding["frame"], finding["count"]) for finding in json.loads(result.stdout)["findings"]}
    assert (result.exit_code, found) == (0, {"rtp.loss": (1419, 1712), "rtp.timestamp_jump": (1437, 1)})
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("<audio controls", "media-src data:", ".call svg", "player.ontimeupdate"))
