"""The gateway as a process on loopback, called by real sipp."""

import json
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from railgram.analysis.voice.wav import read_speech, wav_output
from railgram.harness.loopback import Address
from railgram.harness.voice import sockets
from railgram.protocols.voice import g711, sip
from railgram.protocols.voice.transactions import Peer
from tests.support import RAILGRAM, program, run
from tests.voice.making import read_wav, sdp_text, sip_bytes, tone

HEADERS = """Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
From: <sip:console@[local_ip]>;tag=[call_number]
To: <sip:[service]@[remote_ip]>[peer_tag_param]
Call-ID: [call_id]
Contact: <sip:console@[local_ip]:[local_port]>"""
CONSOLE = """<?xml version="1.0"?>
<scenario name="console">
<send retrans="500"><![CDATA[
INVITE sip:[service]@[remote_ip]:[remote_port] SIP/2.0
{headers}
CSeq: 1 INVITE
Content-Type: application/sdp
Content-Length: [len]

{sdp}
]]></send>
<recv response="100" optional="true"/><recv response="180" optional="true"/><recv response="200"/>
<send><![CDATA[
ACK sip:[service]@[remote_ip]:[remote_port] SIP/2.0
{headers}
CSeq: 1 ACK
Content-Length: 0

]]></send>
<nop><action><exec rtp_stream="speech.alaw,1,8"/></action></nop>
<pause milliseconds="7000"/>
<send retrans="500"><![CDATA[
BYE sip:[service]@[remote_ip]:[remote_port] SIP/2.0
{headers}
CSeq: 2 BYE
Content-Length: 0

]]></send>
<recv response="200"/>
</scenario>
"""


@contextmanager
def gateway(*options):
    """Yields the process, its address, and a list that gets the rest of its events when it has stopped."""
    command = [*RAILGRAM, "voice", "gateway", "--listen", "127.0.0.1:0", "--format", "json", "--duration", "90"]
    with subprocess.Popen([*command, *map(str, options)], stdout=subprocess.PIPE) as process:
        try:
            events = []
            yield process, json.loads(process.stdout.readline())["address"], events
            events += map(json.loads, process.stdout)
            assert process.wait(60) == 0
        finally:
            process.kill()


@contextmanager
def udp_socket():
    with socket.socket(type=socket.SOCK_DGRAM) as made:
        made.bind(("127.0.0.1", 0))
        made.settimeout(30)
        yield made, made.getsockname()[1]


def free_port():
    with udp_socket() as (_, port):
        return port


def sipp_command(*arguments):
    local = ["-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-bind_local", "-mp", free_port() & ~3]
    return [program("sipp"), *map(str, [*arguments, *local]), "-nostdin", "-timeout", "60", "-timeout_error"]


def sipp(folder, *arguments):
    result = subprocess.run(sipp_command("-p", free_port(), *arguments), cwd=folder, capture_output=True, timeout=90)
    assert result.returncode == 0, result.stderr


def say(words, path):
    subprocess.run([program("espeak-ng"), "-w", path, words], check=True)
    return read_speech(path)


def test_sipp_speaks_to_the_radio_and_hears_the_mobile(tmp_path):
    order = np.concatenate([np.zeros(4000, np.int16), say("Stop at signal four", tmp_path / "order.wav")])
    sent = g711.encode(order.tobytes(), "PCMA")
    (tmp_path / "speech.alaw").write_bytes(sent)
    reply = say("Stopping", tmp_path / "reply.wav")
    options = ["--output", tmp_path / "radio", "--play", tmp_path / "reply.wav", "--play-at", 4.5, "--calls", 1]
    with udp_socket() as (ear, port), gateway(*options) as (_, address, events):
        sdp = sdp_text(port=port).replace("\r", "").strip()
        (tmp_path / "console.xml").write_text(CONSOLE.format(headers=HEADERS, sdp=sdp))
        sipp(tmp_path, address, "-sf", "console.xml", "-s", "7001", "-m", 1)
        packets = [ear.recv(2000) for _ in range(-(-len(reply) // 480) * 3)]

    # A-law has no zero, so zeros are only the gaps that a busy machine may add.
    [recording] = map(read_wav, (tmp_path / "radio").iterdir())
    speech = np.frombuffer(g711.decode(sent, "PCMA"), "<i2")
    audible = np.flatnonzero(np.abs(speech) > 50)
    assert audible[-1] - audible[0] > 8000
    assert speech[audible[0] : audible[-1]].tobytes() in recording[recording != 0].tobytes()

    assert b"".join(packet[12:] for packet in packets).startswith(g711.encode(reply.tobytes(), "PCMA"))
    headers = np.array([struct.unpack_from("!BBHII", packet) for packet in packets])
    assert headers[:, 1].tolist() == [0x88] + [8] * (len(packets) - 1)
    assert {tuple(step) for step in np.diff(headers[:, 2:], axis=0)} == {(1, 160, 0)}
    names = list(dict.fromkeys(event["event"] for event in events))
    assert names == ["connected", "key_up", "key_down", "uplink_start", "uplink_end", "recorded", "ended", "stopped"]


@pytest.mark.parametrize("transport", ["u1", "t1"])
def test_sipps_own_scenario_with_calls_that_overlap(tmp_path, transport):
    with gateway("--calls", 5) as (_, address, events):
        sipp(tmp_path, address, "-sn", "uac", "-t", transport, "-m", 5, "-r", 50, "-d", 500)
    assert [event["codec"] for event in events if event["event"] == "connected"] == ["PCMU"] * 5


def test_sipp_registers_asks_for_options_and_cancels(tmp_path):
    def send(method, cseq, branch, *statuses):
        headers = HEADERS.replace("[branch]", f"z9hG4bK{branch}").replace(
            "[peer_tag_param]", "[peer_tag_param]" * (method == "ACK")
        )
        text = f"{method} sip:7001@[remote_ip] SIP/2.0\n{headers}\nCSeq: {cseq} {method}\nContent-Length: 0\n\n"
        return f"<send><![CDATA[\n{text}]]></send>" + "".join(f'<recv response="{status}"/>' for status in statuses)

    steps = [
        ("REGISTER", 1, "a", 200),
        ("OPTIONS", 2, "b", 200),
        ("INVITE", 3, "c", 100, 180),
        ("CANCEL", 3, "c", 200, 487),
    ]
    scenario = "".join(send(*step) for step in [*steps, ("ACK", 3, "c")])
    (tmp_path / "cancel.xml").write_text(f'<?xml version="1.0"?>\n<scenario name="cancel">{scenario}</scenario>')
    (tmp_path / "site.toml").write_text("[voice]\nring_ms = 60000")
    with gateway("--calls", 1, "--site", tmp_path / "site.toml") as (_, address, events):
        sipp(tmp_path, address, "-sf", "cancel.xml", "-s", "7001", "-m", 1)
    assert [event.get("detail") for event in events] == ["7001", "the caller cancelled (487)", None]


def test_the_gateway_calls_sipp(tmp_path):
    port = free_port()
    with subprocess.Popen(
        sipp_command("-sn", "uas", "-p", port, "-m", 1), cwd=tmp_path, stdout=subprocess.DEVNULL
    ) as uas:
        try:
            with gateway("--dial", f"7001=sip:desk@127.0.0.1:{port}") as (process, _, events):
                assert json.loads(process.stdout.readline())["event"] == "connected"
                process.terminate()
            assert (events[0]["detail"], uas.wait(60)) == ("gateway stopped", 0)
        finally:
            uas.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="terminate() is no signal there")
def test_bad_sip_is_answered_and_a_signal_ends_the_calls():
    with udp_socket() as (console, port), gateway() as (process, address, events):
        place, via = ("127.0.0.1", int(address.partition(":")[2])), f"127.0.0.1:{port}"
        for data in (b"\xff\0", sip_bytes("INVITE", cseq="one", via=via)):
            console.sendto(data, place)
        assert console.recv(2000).startswith(b"SIP/2.0 400 ")
        console.sendto(sip_bytes("INVITE", via=via, contact=f"<sip:a@{via}>", body=sdp_text(port=port)), place)
        responses = [sip.decode(console.recv(2000)) for _ in range(3)]
        assert [response.status for response in responses] == [100, 180, 200]
        console.sendto(sip_bytes("ACK", cseq="1 ACK", via=via, to_tag=responses[-1].to_party.tag), place)
        process.terminate()
        assert any(console.recv(2000).startswith(b"BYE ") for _ in range(10))
    assert [event["event"] for event in events] == ["dropped", "refused", "connected", "ended", "stopped"]


@pytest.fixture
def no_network(monkeypatch):
    """Sockets that only record, so that nothing could leave even if a guard failed."""
    used = []

    class Recorder:
        def __init__(self, *arguments):
            pass

        def __getattr__(self, name):
            return lambda *arguments: used.append((name, *arguments)) or ("127.0.0.1", 5060)

    monkeypatch.setattr(socket, "socket", Recorder)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments, **_: used.append(("look-up", *arguments)))
    monkeypatch.setattr(sockets.selectors, "DefaultSelector", Recorder)
    return used


@pytest.mark.parametrize(
    "options",
    [
        ["--listen", "0.0.0.0:5060"],
        ["--listen", "5060", "--register", "7001@192.0.2.1"],
        ["--listen", "5060", "--dial", "7001=sip:desk@pbx.example:5060"],
    ],
)
def test_remote_addresses_are_refused_before_any_socket_is_made(no_network, options):
    result = run("voice", "gateway", "--duration", "0.1", *options)
    assert (result.exit_code, "--allow-remote" in result.stderr, no_network) == (2, True, [])


def test_the_sockets_are_a_second_guard(no_network):
    transport = sockets.Sockets(Address("127.0.0.1", 5060))
    port = transport.open_media()
    for host in ("192.0.2.1", "pbx.example", "127.0.0.1"):
        transport.send_sip(b"sip", Peer(host, 1))
        transport.send_media(port, b"rtp", (host, 2))
    leaving = [call[1:] for call in no_network if call[0] in ("sendto", "look-up")]
    assert leaving == [(b"sip", ("127.0.0.1", 1)), (b"rtp", ("127.0.0.1", 2))]


def test_a_port_in_use_and_a_bad_wav_are_clear_errors(tmp_path):
    with udp_socket() as (_, port):
        result = run("voice", "gateway", "--listen", port)
        assert (result.exit_code, f"cannot listen on 127.0.0.1:{port}" in result.stderr) == (2, True)
        (tmp_path / "x.wav").write_text("no audio")
        assert "not a readable WAV" in run("voice", "gateway", "--listen", port, "--play", tmp_path / "x.wav").stderr


def test_speech_is_read_at_any_rate(tmp_path):
    import soundfile

    seconds = np.arange(44100) / 44100
    both = 0.25 * np.sin(2 * np.pi * 1000 * seconds) + 0.25 * np.sin(2 * np.pi * 6000 * seconds)
    soundfile.write(tmp_path / "wide.wav", np.column_stack([both, both]), 44100, "PCM_24")
    assert np.abs(read_speech(tmp_path / "wide.wav") - 8192 * np.sin(np.pi * np.arange(8000) / 4)).max() < 2
    with wav_output(tmp_path / "plain.wav") as append:
        append(tone().tobytes())
    assert read_speech(tmp_path / "plain.wav").tolist() == tone().tolist()
