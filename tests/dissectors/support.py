"""Captures to compare on, and what our own decoder says of them."""

import re
import struct
import subprocess
from collections import defaultdict
from itertools import count

import crcmod.predefined

from railgram import captures
from railgram.captures import Endpoint
from railgram.captures.io.writer import PcapngWriter, TcpConnection, udp_frame
from railgram.dissectors.wireshark import plugin_source
from railgram.protocols import rssp1
from tests.support import ROOT, leaves, program, vectors

VECTOR_FILES = ("rssp1", "rssp2", "cbtc-train-ground", "cbtc-wayside")
LAYOUT_OPTIONS = ("profile", "dwell_bytes", "expect_protocol_version", "expect_data_version")
BENCH = ("two-way-cut-short", "six-nodes", "mixed-fsfb2", "stuck-timestamp", "six-nodes-long", "fsfb2-alignment")
PEER = ("ec", "ec-ack", "ec-long", "tts", "tts-offset")
SENDER, RECEIVER = "192.0.2.1", "192.0.2.2"


def all_vectors(key):
    return [vector for name in VECTOR_FILES for vector in vectors(name) if key in vector]


def layout_options(vector):
    return {name: value for name, value in vector.get("options", {}).items() if name in LAYOUT_OPTIONS}


def in_rsd(user_data, source=0x29):
    frame = rssp1.RSD(source_address=source, destination_address=1, sequence_number=7, SVC_1=1, SVC_2=2)
    return rssp1.encode(frame.replace(user_data=user_data))


def write_frames(path, frames):
    with open(path, "wb") as stream:
        writer = PcapngWriter(stream, ("A",))
        for number, frame in enumerate(frames):
            writer.write(1_700_000_000_000_000_000 + number * 1_000_000, frame, 0)
    return path


_ip_ids = count()


def datagram(payload, port=50000, source_port=50000):
    return udp_frame(Endpoint(SENDER, source_port), Endpoint(RECEIVER, port), payload, ip_id=next(_ip_ids) % 65536)


def stream_frames(segments, port=50001, source_port=50002, handshake=True):
    client = Endpoint(SENDER, source_port)
    connection = TcpConnection(client, Endpoint(RECEIVER, port))
    opening = connection.open()
    return opening * handshake + [frame for segment in segments for frame in connection.send(client, segment)]


def vector_frames(cases):
    """One packet for each, as it would travel, in a flow of its own."""
    for port, vector in enumerate(cases, 50100):
        data = bytes.fromhex(vector["hex"])
        if vector["codec"] in ("rssp1", "gal"):
            yield datagram(in_rsd(data) if vector["codec"] == "gal" else data, source_port=port)
        else:
            yield from stream_frames([data], source_port=port, handshake=False)


def decoded_values(path, **options):
    """{frame: {(codec, field): [values]}} by our own decoder, less what a dissector cannot show."""
    found = defaultdict(lambda: defaultdict(list))
    for record in captures.read(path, **options):
        for layer in record.layers:
            if layer.codec not in ("ats-ats-joined", "sip", "rtp", "rtcp"):
                for name, value in comparable(leaves(layer.fields)):
                    found[record.frame][layer.codec, name].append(value)
    return found


def comparable(pairs):
    """JSON leaves out reserved fields that hold their default, and Wireshark shows no empty bytes."""
    return [(name, value) for name, value in pairs if value != "" and not is_spare(name)]


def is_spare(name):
    return "reserved" in name or name in ("unused", "padding", "ETY")


def write_plugin(folder, site=None, **options):
    path = folder / "railgram.lua"
    path.write_text(plugin_source(site, **options), encoding="utf-8")
    return path


def tshark(capture, plugin, *arguments):
    command = [program("tshark"), "-n", "-X", f"lua_script:{plugin}", "-r", capture, *arguments]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=False)
    assert "Lua" not in result.stderr, result.stderr
    assert result.returncode == 0 or "cut short" in result.stderr, result.stderr
    return result.stdout


def columns(capture, plugin, *names, more=()):
    """A row of texts for each frame. No frame may have raised a Lua error."""
    chosen = [word for name in (*names, "_ws.lua.error") for word in ("-e", name)]
    rows = [line.split("\t") for line in tshark(capture, plugin, "-T", "fields", *chosen, *more).splitlines()]
    assert [number for number, row in enumerate(rows, 1) if row[-1]] == []
    return [row[:-1] for row in rows]


def documented_layout(folder):
    page = (ROOT / "docs/reference/own-messages.md").read_text(encoding="utf-8")
    path = folder / "doors.toml"
    path.write_text(re.search(r"```toml\n(# doors\.toml\n.*?)```", page, re.DOTALL)[1], encoding="utf-8")
    return path


def door_status(platform=3, temperature=-25, doors=((1, 2), (2, 1))):
    body = struct.pack(">HhB", platform, temperature, len(doors)) + bytes(id << 2 | state for id, state in doors)
    start = bytes([0xD0, 1, len(body) + 2]) + body
    return start + crcmod.predefined.mkCrcFun("modbus")(start).to_bytes(2)


DOOR_ALARM = bytes([0xD0, 2, 8, 2]) + struct.pack(">I", 0xBEEF) + b"jam"


def vendor_packet(*payloads):
    """A ZC-VOBC packet of ZC vendor messages."""
    messages = b"".join(struct.pack(">HHH", len(payload) + 4, 0x020D, 0) + payload for payload in payloads)
    return struct.pack(">HIIIIHIIBH", 0x0102, 0x101, 0x202, 0, 9, 200, 8, 8, 20, len(messages)) + messages


def door_capture(folder):
    payloads = [door_status(), DOOR_ALARM, vendor_packet(door_status(platform=9)), b"\xd1private", vendor_packet(b"?")]
    return write_frames(folder / "doors.pcapng", [datagram(in_rsd(payload)) for payload in payloads])


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        data[rng.randrange(len(data))] = rng.choice((0, 0xFF, rng.randrange(256)))
    return bytes(rng.choice((data, data, data[: rng.randint(1, len(data))], data + rng.randbytes(3))))
