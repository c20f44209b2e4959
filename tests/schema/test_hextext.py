import base64
import random
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railgram.captures.io.writer import PcapngWriter, udp_frame
from railgram.support.datagrams import Endpoint
from railgram.support.hextext import HexError, hex_frames, parse_hex
from tests.support import program


def awkward_payloads():
    """Bytes whose text column looks like hex, a comment or a gap, at every length of the last row."""
    chance = random.Random(1)
    alphabets = (b"0123456789abcdef", b"12 ", b"a#| /.\0", b"\0", b"0", bytes(range(256)))
    return [bytes(chance.choices(alphabet, k=size)) for alphabet in alphabets for size in (*range(1, 34), 80)]


def frames(text, **options):
    return [
        frame.finding.code if frame.finding else frame.data.hex() for frame in hex_frames(text.split("\n"), **options)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "01aBfF00",
        " 01 ab\tff 00 ",
        "01\u3000ab\xa0ff\u200b00",
        "０１ＡＢ：ｆｆ，００",
        "01:ab:ff:00",
        "01-AB-FF-00",
        "{0x1, 0xAB, 0Xff, 0x0};",
        "0x010xab0xff0x00",
        "0x01abff00",
        r"b'\x01\xab\xff\x00'",
        '"01ab ff00" # 注释',
        "01ab ff00 // note",
        "01a bff 00",
        "0000   01 ab ff 00                                       ....",
        "0000 01 ab ff 00 ····",
        "0020  01 ab ff 00   ....",
        "00000020: 01ab ff00  ....",
        "Aav/AA==",
        "base64:Aav_AA",
    ],
)
def test_one_frame_in_many_dresses(text):
    assert parse_hex(text) == b"\x01\xab\xff\x00"
    assert frames(text) == ["01abff00"]


def test_an_argument_may_be_wrapped():
    assert parse_hex("01 ab # head\r\nff 00\n") == b"\x01\xab\xff\x00"
    assert parse_hex(base64.encodebytes(bytes(range(200))).decode()) == bytes(range(200))


def test_an_argument_is_one_frame():
    with pytest.raises(HexError, match="line 2, column 1: a second frame"):
        parse_hex("0000  01 02\n0000  03 04")


def test_leading_bytes_are_not_taken_for_an_offset():
    assert frames("0180  01 02\n0000 01 02\n0002 03 04") == ["01800102", "00000102", "00020304"]
    assert frames("0000 01 02\n0010 03 04\n0000 0102\n00000000") == ["00000102", "00100304", "00000102", "00000000"]


@pytest.mark.parametrize("command", ["xxd", "xxd -g1", "xxd -u -g4", "hexdump -C", "od -Ax -tx1", "od -Ax -tx1z"])
def test_dumps_made_by_other_programs(command):
    name, *options = command.split()
    if not shutil.which(name) or subprocess.run([name, *options], input=b"", capture_output=True).returncode:
        pytest.skip(f"{command} does not run here")
    payloads = awkward_payloads()
    text = "".join(subprocess.check_output([name, *options], input=data).decode() for data in payloads)
    assert frames(text) == [data.hex() for data in payloads]


@pytest.mark.parametrize("command", ["tshark -x", "tcpdump -n -XX", "tcpdump -n -xx"])
def test_dumps_of_a_capture(command, tmp_path):
    sent = [udp_frame(Endpoint("192.0.2.1", 1), Endpoint("192.0.2.2", 2), data) for data in awkward_payloads()]
    with open(tmp_path / "a.pcapng", "wb") as stream:
        writer = PcapngWriter(stream)
        for frame in sent:
            writer.write(0, frame)
    name, *options = command.split()
    text = subprocess.check_output([program(name), *options, "-r", "-"], input=(tmp_path / "a.pcapng").read_bytes())
    assert frames(text.decode()) == [frame.hex() for frame in sent]


def test_a_bad_line_is_named_and_loses_nothing():
    first, bad, last = hex_frames(["# note", "0102", "", "01 0G", "0304"])
    assert (first[:3], last[:3]) == ((1, 2, b"\1\2"), (3, 5, b"\3\4"))
    assert (bad.ordinal, bad.finding.message) == (2, "line 4, column 5: 'G' is not a hex digit")
    assert bad.finding.say("zh").startswith("第4行第5列")


def test_damaged_dumps():
    row = " 00" * 16
    assert frames(f"0000 {row}\n0020  01\n0000  02\n0a0b") == ["hex.bad_offset", "02", "0a0b"]
    assert frames(f"0000  0g{row[3:]}\n0010  01\n0000  02") == ["hex.bad_character", "02"]
    assert frames("0000  01 02 0g") == frames(f"0000 {row[:24]}  01 0g") == ["hex.bad_character"]
    assert frames(f"00000000 {row}\n*\nfffffff0  00") == ["hex.bad_offset"]
    assert frames("0000   41 42 ff   ABC") == ["4142ff"]


@pytest.mark.parametrize(
    "text", ["", "012", "01 2 03 4", "1 2", "0x", r"\x01AB", "hello", "deadbeeg", "not hex at all"]
)
def test_what_is_refused(text):
    with pytest.raises(HexError, match="line 1, column"):
        parse_hex(text)


def test_half_a_byte_on_request():
    assert parse_hex("ab c", odd=True) == b"\xab\xc0"
    assert [frame.padded for frame in hex_frames(["abc", "abcd"], odd=True)] == [True, False]
    assert frames("a bc de", odd=True) == ["hex.odd_digits"]


@given(st.binary(min_size=2, max_size=40), st.booleans(), st.integers(0), st.sampled_from("GgOolIzZsS+/"))
def test_a_slip_in_hex_is_never_read_as_base64(data, upper, place, slip):
    text = data.hex().upper() if upper else data.hex()
    place %= len(text)
    assert frames(text[:place] + slip + text[place + 1 :]) == ["hex.bad_character"]


def test_base64_of_frames_is_read():
    chance = random.Random(2)
    for _ in range(3000):
        data = bytes(
            chance.choice((0, 1, chance.randrange(256), chance.randrange(256))) for _ in range(chance.randint(20, 60))
        )
        assert parse_hex(base64.b64encode(data).decode()) == data


@given(st.lists(st.text("0001af x:*|#\\=G", max_size=30), max_size=6))
def test_any_text_gives_bytes_or_a_finding(lines):
    assert all(bool(frame.data) != bool(frame.finding) for frame in hex_frames(lines))
