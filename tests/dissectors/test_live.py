"""Live input. Every capture here is on loopback, with a filter for ports that the test itself has taken."""

import json
import os
import queue
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest

from railgram import captures
from railgram.captures import live
from railgram.captures.io import arriving
from railgram.captures.io.writer import PcapngWriter
from railgram.captures.live import Interface
from railgram.protocols import rssp1
from railgram.schema import InputError
from tests.dissectors.support import all_vectors, datagram, in_rsd, stream_frames
from tests.support import RAILGRAM, complaints, program, run, shared, unavailable

pytestmark = pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals and tcpdump")
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
PATIENCE_S = 60


@pytest.fixture
def may_capture():
    if os.geteuid() != 0:
        unavailable("capturing needs root")
    program("tcpdump")


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.bind(("127.0.0.1", 0))
        yield own


def own_traffic(udp):
    return f"udp and host 127.0.0.1 and port {udp.getsockname()[1]}"


class Lines:
    def __init__(self, stream):
        self._lines, self.seen = queue.Queue(), []
        self.reader = threading.Thread(target=self._read, args=(stream,), daemon=True)
        self.reader.start()

    def _read(self, stream):
        for line in map(bytes.decode, stream):
            self.seen.append(line[:300])
            self._lines.put(line)
        self._lines.put("")

    def next(self):
        return self._lines.get(timeout=PATIENCE_S)

    def until(self, text):
        while text not in (line := self.next()):
            assert line, f"no line holds {text!r}"
        return line

    def rest(self):
        return "".join(iter(self.next, ""))


@contextmanager
def running(*command, stdin=subprocess.DEVNULL):
    # A shell that starts the tests in the background would hand down an ignored SIGINT.
    def heed_ctrl_c():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*map(str, command)], bufsize=0, preexec_fn=heed_ctrl_c, **pipes) as process:
        process.out, process.err = Lines(process.stdout), Lines(process.stderr)
        try:
            yield process
        finally:
            process.terminate()
            process.out.reader.join(PATIENCE_S)
            process.err.reader.join(PATIENCE_S)
            print(*command, "\n", *process.out.seen[-5:], *process.err.seen[-20:])


def free_ports(count):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def test_a_peer_exchange_is_decoded_as_it_happens(may_capture):
    first, second = free_ports(2)
    brief = "--duration", PATIENCE_S, "--format", "json"
    only_ours = f"tcp and host 127.0.0.1 and (port {first} or port {second})"
    with running(
        *RAILGRAM, "decode", "--interface", LOOPBACK, "--capture-filter", only_ours, "--format", "json"
    ) as decode:
        decode.err.until("listening on")
        with running(*RAILGRAM, "peer", "zc", "--listen", f"{first},{second}", *brief) as zc:
            zc.out.until(str(first))
            with running(*RAILGRAM, "peer", "vobc", "--connect", f"ZC={first},{second}", *brief):
                assert json.loads(decode.out.next())["layers"][0]["fields"]["packet_type"] == 1
                decode.out.until('"max_front_section"')
                authority = json.loads(decode.out.until('"protection_section"'))
        assert [layer["codec"] for layer in authority["layers"]] == ["rssp2", "gal"]
        decode.send_signal(signal.SIGINT)
        assert (decode.wait(PATIENCE_S), complaints(decode.err.rest())) == (0, "")


@pytest.mark.parametrize("tool", ["tcpdump", "dumpcap"])
def test_either_program_serves_and_the_duration_ends_it(may_capture, udp, monkeypatch, tool):
    monkeypatch.setattr(live, "find_program", lambda name: program(name) if name == tool else None)

    def send():
        for data in (b"one", b"two"):
            udp.sendto(in_rsd(data), udp.getsockname())

    reading = captures.read(Interface(LOOPBACK, capture_filter=own_traffic(udp), duration=3, on_ready=send))
    idle = []
    reading.on_idle = idle.append
    assert [record.layers[0].message.user_data for record in reading] == [b"one", b"two"]
    assert reading.warnings == []
    assert idle == sorted(idle) and idle[-1] < time.time_ns()


def test_dumpcap_is_left_to_stop_itself_and_tell_its_drops(may_capture, udp, monkeypatch):
    monkeypatch.setattr(live, "find_program", lambda name: program(name) if name == "dumpcap" else None)
    monkeypatch.setattr(live.Child, "stop", lambda child: child._process.kill())  # as on Windows
    source = Interface(LOOPBACK, capture_filter=own_traffic(udp), duration=0.5)
    assert list(captures.read(source)) == []
    assert live._DROPS.search(source._child.said)


def test_leaving_the_loop_ends_the_capture_program(may_capture, udp):
    source = Interface(
        LOOPBACK, capture_filter=own_traffic(udp), on_ready=lambda: udp.sendto(in_rsd(b""), udp.getsockname())
    )
    records = iter(captures.read(source))
    assert next(records).layers[0].valid
    records.close()
    assert source._child._process.poll() is not None


def test_a_pipe_from_tcpdump(may_capture, udp):
    command = [program("tcpdump"), "-n", "-i", LOOPBACK, "-U", "-w", "-", own_traffic(udp)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as tcpdump:
        try:
            assert b"listening on" in tcpdump.stderr.readline()
            with running(*RAILGRAM, "decode", "-", stdin=tcpdump.stdout) as decode:
                udp.sendto(in_rsd(b"sound"), udp.getsockname())
                assert "RSSP-I RSD" in decode.out.next()
                udp.sendto(in_rsd(b"sound")[:-1] + b"?", udp.getsockname())
                assert "CRC16" in decode.out.next()
                decode.terminate()
                assert (decode.wait(PATIENCE_S), complaints(decode.err.rest())) == (1, "")
        finally:
            tcpdump.terminate()


def test_a_stream_joined_midway_shows_without_waiting_for_another_packet():
    shared("vectors")  # needs the recorded frames too
    packet = bytes.fromhex(next(case["hex"] for case in all_vectors("fields") if case["codec"] == "rssp2"))
    with running(*RAILGRAM, "decode", "-", stdin=subprocess.PIPE) as decode:
        PcapngWriter(decode.stdin, ("A",)).write(10**18, stream_frames([packet], handshake=False)[0], 0)
        assert "RSSP-II CR" in decode.out.next()
        # What came was a stored capture, and half of one must not pass for the whole.
        decode.send_signal(signal.SIGINT)
        assert (decode.wait(PATIENCE_S), complaints(decode.err.rest())) == (130, "")


def test_the_reader_runs_only_a_bounded_way_ahead(tmp_path, monkeypatch):
    monkeypatch.setattr(arriving, "BATCH_BYTES", 1 << 20)
    os.mkfifo(path := tmp_path / "pipe")
    frame, written = datagram(in_rsd(bytes(500))), []

    def write():
        with open(path, "wb") as stream:
            writer = PcapngWriter(stream, ("A",))
            for number in range(20_000):
                writer.write(10**18 + number, frame, 0)
                written.append(number)

    threading.Thread(target=write, daemon=True).start()
    records = iter(captures.read(path))
    next(records)
    time.sleep(1)
    assert len(written) < 7000
    assert sum(1 for _ in records) == 19_999


def test_a_bad_filter_is_explained(may_capture, udp):
    result = run("decode", "--interface", LOOPBACK, "--capture-filter", own_traffic(udp) + " and nonsense((")
    assert (result.exit_code, "syntax" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--interface NAME"),
        (["--interface", LOOPBACK, "00"], "takes the place of input files"),
        (["--interface", LOOPBACK, "--duration", "nan"], "duration"),
        (["--duration", "1", "00"], "go with --interface"),
        (["--interface", "-"], "not the name of a local interface"),
    ],
)
def test_wrong_use_starts_nothing(monkeypatch, arguments, message):
    monkeypatch.setattr(live, "Child", None)
    result = run("decode", *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.parametrize("name", ["rpcap://127.0.0.1/lo", "TCP@127.0.0.1:1", ""])
def test_only_local_interfaces_are_taken(name):
    with pytest.raises(InputError, match="local interface"):
        Interface(name)


def test_a_missing_program_is_named(monkeypatch):
    monkeypatch.setattr(live, "find_program", lambda name: None)
    assert "needs dumpcap (part of Wireshark) or tcpdump" in run("decode", "--interface", LOOPBACK).stderr


def test_check_reports_a_fault_and_a_silence_while_it_listens(may_capture, udp):
    with running(*RAILGRAM, "check", "--interface", LOOPBACK, "--capture-filter", own_traffic(udp)) as check:
        check.err.until("listening on")
        node = rssp1.Node(1, (0x1234, 0x5678), (1, 2))
        link = rssp1.Link(rssp1.LinkConfig(local=node, remote=rssp1.Node(2, (0x9ABC, 0xDEF0), (3, 4)), cycle_ms=100))
        for cycle in range(15):
            for frame in link.cycle([], b"data").sent:
                udp.sendto(frame if cycle != 10 else frame[:-3] + b"???", udp.getsockname())
            time.sleep(0.1)
        check.out.until("corruption")
        check.out.until("link.timeout")
        check.send_signal(signal.SIGINT)
        assert check.wait(PATIENCE_S) == 1
        assert "error" in check.out.rest()
