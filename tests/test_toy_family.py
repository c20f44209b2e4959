"""A family that is added in one file, through the entry point, is known to every command, to scapy and to the plugin.

So is a user's layout with `[link]`. The traffic is packed here by hand, without the schemas.
"""

import json
import os
import shutil
import struct
import subprocess
import sys
from binascii import crc_hqx
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import pytest

from railgram.captures import Endpoint
from railgram.captures.io.writer import PcapngWriter, TcpConnection, udp_frame
from railgram.protocols import rssp1
from railgram.protocols.rssp1.safety import step
from tests.dissectors.support import columns
from tests.support import RAILGRAM, ROOT

ENTRY_POINTS = "[railgram.families]\ntoy = toy_family:TOY\ntoy-stream = toy_family:TOY_STREAM\n"
LAYOUT = """
name = "pulse"
carried_in = "rssp1"
fields = [
    { name = "magic", bits = 16, value = 0x70F1 },
    { name = "sender", bits = 16 },
    { name = "receiver", bits = 16 },
    { name = "counter", bits = 32 },
    { name = "lamp", bits = 8 },
    { name = "crc", crc = "crc-16/xmodem" },
]

[link]
source = "sender"
destination = "receiver"
sequence = "counter"
timeout = 2.0
"""
START_NS, CYCLE_NS, CYCLES = 1_772_352_000 * 10**9, 200_000_000, 200
DELETED, SILENT, LIT_FROM = 50, range(100, 125), 150
"""Device 1 loses one frame, then falls silent for five seconds, then lights its lamp. Device 2 is never at fault."""
ENDS = {1: Endpoint("192.0.2.1", 41001), 2: Endpoint("192.0.2.2", 41002)}
SENT = [
    (sender, counter)
    for counter in range(CYCLES)
    for sender in ENDS
    if sender == 2 or (counter != DELETED and counter not in SILENT)
]
FAMILIES = ["toy", "toy-stream"]
FOLLOWED = [*FAMILIES, "pulse", "pulse on a port"]


def beacon(sender, counter):
    start = struct.pack(">HHHIB", 0x70F1, sender, 3 - sender, counter, sender == 1 and counter >= LIT_FROM)
    return start + crc_hqx(start, 0).to_bytes(2)


def bulletin(sender, counter):
    note = b"all clear" + b"!" * (counter % 3)
    return struct.pack(">IHHHI", 0x70F2B011, 8 + len(note), sender, 3 - sender, counter) + note


PACK = {"toy": beacon, "toy-stream": bulletin}


def in_datagrams():
    for sender, counter in SENT:
        yield sender, counter, udp_frame(ENDS[sender], ENDS[3 - sender], beacon(sender, counter), ip_id=counter)


def in_a_stream():
    """Every seventh frame is split across two segments."""
    connection = TcpConnection(ENDS[1], ENDS[2])
    yield from ((1, 0, frame) for frame in connection.open())
    for sender, counter in SENT:
        data = bulletin(sender, counter)
        for part in (data[:5], data[5:]) if counter % 7 == 6 else (data,):
            yield from ((sender, counter, frame) for frame in connection.send(ENDS[sender], part))


def in_rssp1():
    """The safety layer runs on without a fault, with no user data where the application sent nothing."""
    for counter in range(CYCLES):
        for sender in ENDS:
            frame = rssp1.RSD(source_address=0x10 + sender, destination_address=0x13 - sender, sequence_number=counter)
            frame.user_data = beacon(sender, counter) if (sender, counter) in SENT else b""
            data = rssp1.encode(frame, SID=(sender, sender + 7), T=TIMESTAMPS[counter])
            yield sender, counter, udp_frame(ENDS[sender], ENDS[3 - sender], data, ip_id=counter)


TIMESTAMPS = list(accumulate(range(CYCLES), lambda words, _: step(words), initial=(0x1234567C, 0x7654321E)))


def write_capture(path, frames):
    with open(path, "wb") as stream:
        writer = PcapngWriter(stream, ("A",))
        for sender, counter, frame in frames:
            writer.write(START_NS + counter * CYCLE_NS + sender * 10**6, frame, 0)
    return path


class Installation(NamedTuple):
    folder: Path
    environment: dict

    def call(self, *command, stdin=None, **environment):
        command, environment = [str(word) for word in command], self.environment | environment
        result = subprocess.run(command, input=stdin, env=environment, capture_output=True, encoding="utf-8")
        assert result.returncode in (0, 1) and "Traceback" not in result.stderr, result.stderr
        return result

    def run(self, *arguments, **settings):
        return self.call(*RAILGRAM, *arguments, **settings)

    def json(self, *arguments, **settings):
        return json.loads(self.run(*arguments, "--format", "json", **settings).stdout)

    def json_lines(self, *arguments, **settings):
        return [json.loads(line) for line in self.run(*arguments, "--format", "json", **settings).stdout.splitlines()]

    def source(self, name):
        """The arguments that give a command the capture of this family, or of the layout."""
        if name == "pulse":
            return [self.folder / "pulse.pcapng", "--layout", self.folder / "pulse.toml"]
        if name == "pulse on a port":
            return [self.folder / "toy.pcapng", "--site", self.folder / "site.toml"]
        return [self.folder / f"{name}.pcapng"]


@pytest.fixture(scope="module")
def toys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toys")
    shutil.copy(ROOT / "tests" / "toy_family.py", folder)
    (about := folder / "toy_family-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: toy-family\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    (folder / "pulse.toml").write_text(LAYOUT)
    (folder / "site.toml").write_text('layouts = ["pulse.toml"]\n[[ports]]\nport = 41001\ncodec = "pulse"\n')
    for name, frames in (("toy", in_datagrams()), ("toy-stream", in_a_stream()), ("pulse", in_rssp1())):
        write_capture(folder / f"{name}.pcapng", frames)
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return Installation(folder, {**os.environ, "PYTHONPATH": path, "PYTHONUTF8": "1", "TZ": "UTC"})


def sent(records):
    return [(record["layers"][-1]["fields"]["sender"], record["layers"][-1]["fields"]["counter"]) for record in records]


def test_the_manual_shows_the_toy_as_it_is():
    page = (ROOT / "docs/reference/adding-a-protocol.md").read_text(encoding="utf-8")
    assert (ROOT / "tests" / "toy_family.py").read_text(encoding="utf-8").partition("\n\n")[2] in page


@pytest.mark.parametrize("name", FAMILIES)
def test_decode_finds_it_by_content_and_encode_reverses_it(toys, name):
    records = toys.json_lines("decode", *toys.source(name))
    assert sent(records) == SENT
    assert {(record["layers"][0]["codec"], len(record["findings"])) for record in records} == {(name, 0)}
    again = toys.run("encode", "-", stdin="\n".join(map(json.dumps, records)))
    assert again.stdout.split() == [PACK[name](*each).hex() for each in SENT]


def test_pasted_frames_are_found_or_forced(toys):
    assert "Beacon 1->2 n=160 lit" in toys.run("decode", beacon(1, 160).hex(), "--format", "line").stdout
    assert '通告 2->1 n=3 "all clear"' in toys.run("decode", bulletin(2, 3).hex(), "--lang", "zh").stdout
    (record,) = toys.json_lines("decode", "--as", "toy", "00" + beacon(1, 1).hex()[2:])
    assert [finding["code"] for finding in record["findings"]] == ["toy.illegal_value", "toy.bad_checksum"]


def test_where_knows_its_fields_and_their_names(toys):
    records = toys.json_lines("decode", *toys.source("toy"), "--where", "lamp = lit and counter < 153")
    assert sent(records) == [(1, 150), (1, 151), (1, 152)]
    assert sent(toys.json_lines("decode", *toys.source("toy-stream"), "--where", "counter = 50")) == [(2, 50)]


@pytest.mark.parametrize("name", FOLLOWED)
def test_info_counts_it_and_its_links(toys, name):
    info, codec = toys.json("info", *toys.source(name)), name.split()[0]
    assert info["protocols"][codec] == len(SENT)
    assert sorted(link["frames"] for link in info["links"] if link["protocol"] == codec) == [len(SENT) - CYCLES, CYCLES]


@pytest.mark.parametrize("name", FOLLOWED)
def test_check_finds_the_deleted_frame_and_the_silence(toys, name):
    result = toys.json("check", *toys.source(name))
    links = [link for link in result["links"] if link["protocol"] == name.split()[0]]
    assert [(link["source_id"], link["deleted"], link["timeout_s"]) for link in links] == [
        (1, 1 + len(SILENT), 2),
        (2, 0, 2),
    ]
    deletion, timeout = result["findings"]
    assert (deletion["threat"], deletion["time"][11:21]) == ("deletion", "08:00:10.2")
    assert f"counter {DELETED}" in deletion["message"]
    assert (timeout["code"], links[0]["silences"][0]["seconds"], links[1]["silences"]) == ("link.timeout", 5.2, [])


@pytest.mark.parametrize("name", FOLLOWED)
def test_changes_tells_of_the_silence(toys, name):
    events = [event for event in toys.json_lines("changes", *toys.source(name)) if event["event"].startswith("link_")]
    assert [(event["event"], event["when"][11:], event["device"][-1]) for event in events] == [
        ("link_silent", "08:00:19.801", "1"),
        ("link_loss", "08:00:21.801", "1"),
        ("link_recovery", "08:00:25.001", "1"),
    ]
    changes = [change for event in toys.json_lines("changes", *toys.source(name)) for change in event["changes"]]
    fields = {change["field"] for change in changes if change["class"] not in ("link", "busy")}
    assert fields == {"note" if name == "toy-stream" else "lamp"}


@pytest.mark.parametrize("name", ["toy", "pulse", "pulse on a port"])
def test_changes_tells_of_the_one_field_that_changed(toys, name):
    changes = [change for event in toys.json_lines("changes", *toys.source(name)) for change in event["changes"]]
    own = [(each["field"], each["old"], each["new"]) for each in changes if each["class"] == name.split()[0]]
    assert own == [("lamp", 0, 1)]


@pytest.mark.parametrize("name", FAMILIES)
def test_export_and_query_have_a_table_for_it(toys, name, tmp_path):
    toys.run("export", *toys.source(name), "--output", tmp_path / "out")
    sql = (
        f"select sender, count(*) as frames, sum(counter) as total from {name.replace('-', '_')} group by 1 order by 1"
    )
    counters = {sender: [counter for each, counter in SENT if each == sender] for sender in ENDS}
    wanted = [{"sender": sender, "frames": len(own), "total": sum(own)} for sender, own in counters.items()]
    assert toys.json_lines("query", sql, tmp_path / "out") == wanted
    assert toys.json_lines("query", sql, *toys.source(name)) == wanted


@pytest.mark.parametrize("name", FOLLOWED)
@pytest.mark.parametrize("command", ["decode", "info", "check", "changes"])
def test_kernels_give_the_same_answers(toys, command, name):
    arguments = command, *toys.source(name), "--format", "json"
    slow, fast = (toys.run(*arguments, RAILGRAM_KERNELS=mode).stdout for mode in ("slow", "interpreted"))
    assert slow == fast != ""


@pytest.mark.parametrize("name", FAMILIES)
def test_fuzz_and_conform_pass_our_decoder_and_catch_a_careless_one(toys, name):
    assert toys.run("fuzz", name, "--cases", 300).returncode == 0
    assert toys.run("conform", name).returncode == 0
    careless = toys.run("conform", name, "--call", "len")
    assert careless.returncode == 1 and "accepted the illegal" in careless.stdout


SCAPY_PROGRAM = """
import json, sys
from scapy.all import TCPSession, conf, sniff
from railgram.dissectors.scapy import TOY, TOY_STREAM, bind_site
conf.debug_dissector = True
bind_site()
packets = sniff(offline=sys.argv[1], session=TCPSession)
found = [each for packet in packets for each in packet.iterpayloads() if isinstance(each, TOY | TOY_STREAM)]
built = [TOY(sender=1, receiver=2, counter=160, lamp="lit")]
built += [TOY_STREAM(sender=2, receiver=1, counter=3, note=b"all clear")]
print(json.dumps([[(each.sender, each.counter) for each in found], [bytes(each).hex() for each in built]]))
"""


@pytest.mark.parametrize("name", FAMILIES)
def test_scapy_dissects_and_builds_it(toys, name):
    found, built = json.loads(toys.call(sys.executable, "-c", SCAPY_PROGRAM, *toys.source(name)).stdout)
    assert list(map(tuple, found)) == SENT
    assert built == [beacon(1, 160).hex(), bulletin(2, 3).hex()]


@pytest.mark.parametrize(
    ("name", "first"), [("toy", "Beacon 1->2 n=0 dark"), ("toy-stream", 'Bulletin 1->2 n=0 "all clear"')]
)
def test_the_plugin_finds_it_in_real_tshark(toys, name, first, tmp_path):
    toys.run("wireshark", "--output", tmp_path / "railgram.lua")
    rows = columns(*toys.source(name), tmp_path / "railgram.lua", f"{name}.sender", f"{name}.counter", "_ws.col.Info")
    rows = [row for row in rows if row[0]]
    assert [(int(sender), int(counter)) for sender, counter, _ in rows] == SENT
    assert rows[0][2] == first
