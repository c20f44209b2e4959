"""The limits of docs/about/limits.md, as a user meets them: what is at the limit is read, and one more is refused."""

import gzip
import io
import re
import struct
import tracemalloc
from importlib import import_module

import pytest

from railgram import captures
from railgram.captures.io import containers
from railgram.captures.io.writer import TcpConnection, tcp_frame, udp_frame
from railgram.captures.net.network import NetworkDecoder
from railgram.captures.net.streams import StreamFollower
from railgram.captures.net.tcp import Chunk
from railgram.captures.registry import families, family_named
from railgram.protocols import rssp1
from railgram.support.bounded import BoundedTable
from railgram.support.userfiles import parse_toml
from tests.fuzz import material
from tests.fuzz.material import CONSOLE, RADIO
from tests.fuzz.targets.captures import ipv4
from tests.support import ROOT, json_lines, packets_in, run

MIB = 1 << 20
DISCONNECT = bytes.fromhex("000b011a0003010457a0100000")


def rsd(source=1):
    frame = rssp1.RSD(source_address=source, destination_address=9999, sequence_number=1, SVC_1=0, SVC_2=0)
    return rssp1.encode(frame.replace(user_data=b""))


def saved(folder, frames, link_type=1, step_ms=20):
    (folder / "capture").write_bytes(material.pcapng(material.in_time(frames, step_ms), link_type))
    return folder / "capture"


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("command", ["decode", "info", "check", "changes", "export -o {}/out", "voice streams"])
def test_a_frame(command, tmp_path):
    def stderr(size):
        frames = (udp_frame(CONSOLE, RADIO, rsd()), bytes(size), udp_frame(CONSOLE, RADIO, rsd(2)))
        records = b"".join(struct.pack("<4I", 1, 0, len(frame), len(frame)) + frame for frame in frames)
        (tmp_path / str(size)).write_bytes(struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 0, 1) + records)
        return run(*command.replace("{}", f"{tmp_path.as_posix()}/{size}.d").split(), tmp_path / str(size)).stderr

    assert "16 MiB" not in stderr(16 * MIB)
    assert "16 MiB" in stderr(16 * MIB + 1)


def test_tunnels(tmp_path):
    packets = [udp_frame(CONSOLE, RADIO, rsd())[14:]]
    for _ in range(9):
        packets.append(ipv4(4, packets[-1]))
    capture = saved(tmp_path, packets[8:], link_type=101)
    assert [record.frame for record in captures.read(capture)] == [1]
    assert "8" in json_lines(run("info", capture, "--format", "json"))[0]["skipped"][0]


def test_a_tcp_direction_waits_for_a_hole_until_it_holds_too_much(tmp_path):
    def gaps(held):
        tcp = TcpConnection(CONSOLE, RADIO, segment_size=1024)
        opening, first, late = tcp.open(), tcp.send(CONSOLE, DISCONNECT), tcp.send(CONSOLE, DISCONNECT)
        capture = saved(tmp_path, opening + first + tcp.send(CONSOLE, DISCONNECT.ljust(held)) + late, step_ms=0)
        reading = captures.read(capture)
        return [f.code for f in [f for record in reading for f in record.findings] + reading.warnings].count(
            "capture.gap"
        )

    assert (gaps(MIB), gaps(MIB + 1)) == (0, 1)


@pytest.mark.parametrize("codec", [None, "rssp2", "ats-ats", "sip"])
def test_a_tcp_stream_that_holds_no_frame_is_not_kept(codec):
    follower = StreamFollower(
        [each for each in families() if each.framing or each.cutter], codec and family_named(codec)
    )

    network = NetworkDecoder()
    packets_in(material.in_time([bytes(60)]), network)

    def feed():
        for number in range(100):
            (frame,) = material.in_time([tcp_frame(CONSOLE, RADIO, b"no frame" * 4000, number)])
            segment = packets_in([frame], network)[0]
            assert follower.feed(Chunk(None, 1, None, segment.payload, segment)) == []

    assert peak_bytes(feed) < 250_000


def test_a_sip_message(tmp_path):
    def codes(size):
        head = material.call()[4].replace(b"application/sdp", b"text/plain").replace(b"Length: 0", b"Length: %7d")
        message = head % (size - len(head % 0)) + b"x" * (size - len(head % 0))
        tcp = TcpConnection(CONSOLE, RADIO, segment_size=60_000)
        capture = saved(tmp_path, tcp.open() + tcp.send(CONSOLE, material.call()[2] + message + material.call()[4]))
        records = list(captures.read(capture))
        assert [record.layers[0].message.method for record in records] == ["ACK", "BYE", "BYE"]
        return [finding.code for finding in records[1].findings]

    assert (codes(MIB), codes(MIB + 1)) == ([], ["sip.too_long"])


@pytest.mark.parametrize(
    "command", ["decode", "encode", "check", "balise shape", "balise check", "track-circuit events"]
)
def test_a_line_of_text(command):
    assert "1 MiB" not in run(*command.split(), "-", stdin=b"#" * MIB + b"\n").stderr
    result = run(*command.split(), "-", stdin=b"#" * (MIB + 1) + b"\n")
    assert result.exit_code == 2
    assert "line 1: longer than the limit of 1 MiB" in result.stderr


@pytest.mark.parametrize(
    "command",
    [
        "decode 00 --site",
        "decode 00 --layout",
        "changes - --knowledge",
        "encode",
        "balise build",
        "balise check",
        "balise plan-tsr",
        "balise plan-transition",
        "simulate --duration 0.1 -o -",
    ],
)
def test_a_site_or_description_file(command, tmp_path):
    path = tmp_path / "file.toml"
    path.write_bytes((b"#" * (MIB - 1) + b"\n") * 16 + b"#" * 17)
    result = run(*command.split(), path)
    assert result.exit_code == 2
    assert "limit of 16 MiB" in result.stderr


def test_a_site_file_at_the_limit(tmp_path):
    (tmp_path / "site.toml").write_bytes(b'name = "big" #'.ljust(16 * MIB))
    assert captures.Site.load(tmp_path / "site.toml").name == "big"


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        (hex(2**256), "too many digits"),
        (f"[{{a = {hex(1 << 20_000)}}}]", "too many digits"),
        ("[" * 65 + "]" * 65, "too deeply"),
    ],
    ids=["257 bits", "too long to print", "nested"],
)
def test_values_that_python_itself_refuses(value, complaint):
    assert parse_toml(f"a = {hex(2**256 - 1)}\nb = {'[' * 64}{']' * 64}", "file")["a"] == 2**256 - 1
    assert complaint in run("balise", "build", "-", stdin=f"NID_C = {value}").stderr


def test_gzip_is_unpacked_a_little_at_a_time(monkeypatch):
    monkeypatch.setattr(containers, "BATCH_BYTES", MIB)
    tiny = material.pcapng(material.in_time([bytes(60)]))
    list(captures.read(io.BytesIO(tiny)))  # loads the kernels
    fixed_tables = peak_bytes(lambda: list(captures.read(io.BytesIO(tiny))))
    frames = material.in_time([bytes(60_000)] * 500)
    packed = io.BytesIO(gzip.compress(material.pcapng(frames), 1))
    reading = captures.read(packed)
    assert peak_bytes(lambda: list(reading)) - fixed_tables < 8 * MIB
    assert reading.tally.captured_bytes == 30_000_000


def test_a_full_table_forgets_what_was_set_longest_ago():
    table = BoundedTable(2)
    for key in "abac":
        table[key] = None
    assert list(table) == ["a", "c"]


@pytest.mark.parametrize(
    ("command", "limit", "notice"),
    [
        ("check", "analysis.links.tracker.MAX_LINKS", "over 5 links"),
        ("changes", "analysis.changes.finder.MAX_LINKS", "over 5 links"),
    ],
)
def test_a_command_says_that_it_has_met_too_many_links(command, limit, notice, monkeypatch):
    assert notice not in run(command, material.SAMPLE).output
    monkeypatch.setattr(f"railgram.{limit}", 5)
    assert notice in run(command, material.SAMPLE).output


def test_the_page_gives_the_figures_that_the_code_has():
    """Each row ends with a comment that names the constants behind its figures, in their order."""
    rows = re.findall(r"(?m)^\|[^|]*\|([^|<]*).*<!-- (.*) --> \|$", (ROOT / "docs/about/limits.md").read_text("utf-8"))
    units = {"": 1, "KiB": 1 << 10, "MiB": MIB}
    assert len(rows) > 30
    for text, names in rows:
        stated = [int(n.replace(",", "")) * units[unit] for n, unit in re.findall(r"(\d[\d,]*) ?(KiB|MiB|)", text)]
        places = [name.rpartition(".") for name in names.split()]
        actual = [getattr(import_module(f"railgram.{module}"), name) for module, _, name in places]
        scales = [10**9 if name.endswith("_NS") else 1 for *_, name in places]
        assert (names, stated) == (names, [value // scale for value, scale in zip(actual, scales, strict=True)])
