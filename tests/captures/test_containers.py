import gzip
import io
import os
import weakref
import zlib
from struct import pack

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railgram.captures.io.containers import MAX_INTERFACES, CaptureReader
from railgram.captures.io.formats import is_capture, sniff
from railgram.captures.io.frames import Frame
from railgram.captures.kernels.containers import MAX_FRAME_BYTES
from railgram.support.findings import InputError
from tests.support import ROOT

DATA = [bytes([size]) * size for size in (5, 60, 1, 14)]
PCAP_HEADER = pack("<IHHQII", 0xA1B2C3D4, 2, 4, 0, 10, 0x10000001)


def block(kind, body):
    body += bytes(-len(body) % 4)
    return pack(">II", kind, len(body) + 12) + body + pack(">I", len(body) + 12)


def interface(options=b""):
    return block(1, pack(">HHI", 1, 0, 0) + options)


def packet(data, ticks=0, on=0):
    return block(6, pack(">IQII", on, ticks, len(data), len(data)) + data)


SECTION = block(0x0A0D0D0A, pack(">IHHq", 0x1A2B3C4D, 1, 0, -1))
PCAP = [PCAP_HEADER, *(pack("<4I", 7, 8, len(data), len(data)) + data for data in DATA)]
PCAPNG = [SECTION + interface(), *map(packet, DATA)]
both_formats = pytest.mark.parametrize("parts", [PCAP, PCAPNG], ids=["pcap", "pcapng"])


def read(data):
    capture = CaptureReader(io.BytesIO(data))
    return [frame.data for frame in capture], capture.warning and capture.warning.code


@both_formats
def test_a_cut_at_any_byte_gives_the_whole_frames_and_one_warning(parts):
    ends = [len(b"".join(parts[: count + 1])) for count in range(len(parts))]
    for size in range(ends[0], ends[-1] + 1):
        whole = sum(end <= size for end in ends[1:])
        capture = CaptureReader(io.BytesIO(b"".join(parts)[:size]))
        assert [frame.data for frame in capture] == DATA[:whole]
        if size in ends:
            assert capture.warning is None
        else:
            assert f"cut short at frame {whole + 1}, byte {ends[whole]};" in capture.warning.message
            assert f"第 {whole + 1} 帧" in capture.warning.message_zh


@both_formats
def test_gzip_in_members_cut_or_damaged(parts):
    packed = gzip.compress(b"".join(parts))
    assert read(b"".join(map(gzip.compress, parts)) + bytes(9)) == read(gzip.compress(packed)) == (DATA, None)
    assert read(packed[:-3]) == (DATA, "capture.cut_short")
    assert read(packed[:-8] + bytes(8)) == read(packed + b"junk") == (DATA, "capture.corrupt")


@pytest.mark.parametrize(
    ("parts", "damage"),
    [
        (PCAP, pack("<4I", 1, 0, MAX_FRAME_BYTES + 1, 0)),
        (PCAP, bytes(4096)),
        (PCAPNG, pack(">3I", 6, 8, 8)),
        (PCAPNG, pack(">3I", 6, 34, 0)),
        (PCAPNG, pack(">3I", 6, 0xFFFFFFF0, 0)),
        (PCAPNG, SECTION.replace(b"\x4d\0\1", b"\x4d\0\2") + interface()),
        (PCAPNG, packet(b"x")[:-1] + b"\0"),
        (PCAPNG, block(6, pack(">5I", 0, 0, 0, 99, 99))),
        *((PCAPNG, block(kind, b"")) for kind in (1, 2, 3, 6, 0x0A0D0D0A)),
    ],
    ids=lambda value: str(len(value)),
)
def test_impossible_lengths(parts, damage):
    assert read(b"".join(parts) + damage + parts[1]) == (DATA, "capture.corrupt")


def test_the_largest_frame_and_the_most_interfaces():
    assert read(PCAPNG[0] + packet(bytes(MAX_FRAME_BYTES))) == ([bytes(MAX_FRAME_BYTES)], None)
    assert read(PCAPNG[0] + packet(bytes(MAX_FRAME_BYTES + 1))) == ([], "capture.corrupt")
    assert read(SECTION + interface() * (MAX_INTERFACES + 1)) == ([], "capture.corrupt")


def test_time_units_offsets_old_blocks_and_undeclared_interfaces():
    binary = pack(">HHB3x", 9, 1, 0x80 | 10) + pack(">HHq", 14, 8, -1) + pack(">HH4s", 2, 4, b"eth1")
    old = block(2, pack(">HHQII", 0, 9, 3, 1, 2) + b"c")
    data = SECTION + interface() + interface(binary) + packet(b"a", 2560, on=1) + packet(b"b", on=2) + old
    capture = CaptureReader(io.BytesIO(data))
    assert list(capture) == [
        Frame(1, 1_500_000_000, 1, 1, b"a", 1),
        Frame(2, None, -1, 2, b"b", 1),
        Frame(3, 3000, 1, 0, b"c", 2),
    ]
    assert capture.interfaces[1].name == "eth1"


@both_formats
@pytest.mark.parametrize("packed", [False, True])
def test_a_pipe_gives_each_frame_as_soon_as_it_is_whole(parts, packed):
    if packed:
        packer = zlib.compressobj(wbits=31)
        parts = [packer.compress(part) + packer.flush(zlib.Z_SYNC_FLUSH) for part in parts]
    reading, writing = os.pipe()
    with open(reading, "rb") as source, open(writing, "wb", buffering=0) as sink:
        sink.write(parts[0])
        head, stream = sniff(source)
        capture = CaptureReader(stream)
        assert is_capture(head) and capture.size is None
        for part, data in zip(parts[1:], DATA, strict=True):
            sink.write(part)
            assert next(iter(capture)).data == data


def test_sniffing_text_loses_nothing():
    head, stream = sniff(io.BytesIO(b"PKab\n" * 5000))
    assert not is_capture(head) and stream.read() == b"PKab\n" * 5000


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"\xd4\xc3", "too short"),
        (b"PK\x03\x04....", "zip archive.*file name"),
        (b"GMBU....", "NetMon.*editcap"),
        (b"\x28\xb5\x2f\xfd....", "zstd"),
        (gzip.compress(b"a".ljust(257, b"\0") + b"ustar", mtime=0), "tar archive"),
        (gzip.compress(b"plain words", mtime=0), "gzip around text"),
        (SECTION.replace(b"\x4d\0\1", b"\x4d\0\2"), "pcapng of version 2"),
        (b"\x1f\x8b" + b"\xff" * 20, "damaged gzip"),
    ],
)
def test_other_formats_are_refused_by_name(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@given(st.sampled_from([PCAP, PCAPNG]), st.integers(1, 4), st.integers(0, 99), st.binary(min_size=1, max_size=8))
def test_damage_never_costs_the_frames_before_it(parts, index, offset, junk):
    data = bytearray(b"".join(parts))
    at = len(b"".join(parts[:index])) + offset % len(parts[index])
    data[at : at + len(junk)] = junk
    assert read(bytes(data))[0][: index - 1] == DATA[: index - 1]


def test_a_reader_that_is_closed_early_keeps_no_buffer():
    with CaptureReader(ROOT / "captures" / "samples" / "line.pcapng") as capture:
        data = weakref.ref(next(capture.batches()).data.array)
    assert data() is None
