"""Payloads of no known format, bit by bit."""

import binascii
import random
import zlib

import pytest

from railgram import captures
from railgram.analysis.changes import EventFinder
from railgram.analysis.changes.payloads import memory
from railgram.analysis.changes.payloads.sender import Sender
from railgram.captures.site import Site
from railgram.protocols.cbtc import zc_vobc
from railgram.schema.bit_names import BitName
from railgram.support.findings import InputError
from tests.changes import line
from tests.changes.line import CYCLE, START, Flow
from tests.cli.frames import ec_data, rsd, segments, write_capture
from tests.support import kernel_mode, run, shared


def capture(path, cycles, payload, lost=()):
    """`payload(n)` is that of cycle n, which is frame n + 1 if none is lost."""

    def carried(time, network):
        return network == "A" and round(time / CYCLE) not in lost

    flow = Flow(None, 1, 2, lambda time: payload(round(time / CYCLE)), carried)
    return line.write(path / "bits.pcap", line.frames(cycles * CYCLE, flow))


def told(path, *options):
    """Each change as (cycle, words)."""
    found = []
    for event in line.changes(path, *options):
        for change in event["changes"]:
            cycle, details = round((change["time"] - START) / CYCLE), change.get("details", {})
            if change["field"] == "jump":
                found.append((cycle, f"{details['what']} jumps {change['old']}>{change['new']}"))
            elif change["class"] == "busy":
                found.append((cycle, f"{details['what']} {details.get('how', 'stops')}"))
            elif "bits" in change:
                found += [(cycle, "{byte}.{bit}={new}".format_map(bit)) for bit in change["bits"]]
            elif change["class"] != "link":
                found.append((cycle, f"{change['field']} {change['old']}>{change['new']}"))
    return sorted(found)


def test_a_quiet_bit_shows_beside_a_blinking_one():
    events = line.changes(shared("cases/everyday/one-bit-flickers.pcap"))
    assert [(event["event"], event["frame"]) for event in events] == [
        ("busy_field", 3),
        ("unexplained", 199),
        ("unexplained", 279),
    ]
    assert events[0]["changes"][0]["new"] == "user_data.payload [0].0"
    [rise], [fall] = events[1]["changes"], events[2]["changes"]
    assert (rise["key"]["item"], rise["field"], rise["old"], rise["new"]) == ("[0]", "payload", "01", "80")
    assert rise["bits"] == [{"byte": 0, "bit": 7, "old": 0, "new": 1}]
    assert fall["bits"] == [{"byte": 0, "bit": 7, "old": 1, "new": 0}]


def test_a_layout_names_the_bits():
    arguments = shared("cases/everyday/one-bit-flickers.pcap"), "--layout", shared("cases/everyday/bits.layout.toml")
    result = run("changes", *arguments)
    changes = [each.split("  ")[-2:] for each in result.stdout.splitlines() if "relay_1" in each]
    assert [(place, text.split(": ")[1]) for place, text in changes] == [
        ("frame 199", "relay_1 0 -> 1"),
        ("frame 279", "relay_1 1 -> 0"),
    ]
    assert "set aside: heartbeat from RSSP-I 0x0101 to RSSP-I 0x0201 blinks (120 changes)" in result.stderr


def test_real_bench_payloads():
    [event] = line.changes(shared("samples/bench/fsfb2-alignment.pcapng"))
    assert (event["frame"], [bit["bit"] for bit in event["changes"][0]["bits"]]) == (24, [7, 5])
    # Its active unit sends 01 and its standby unit 00, by turns. That is no blinking bit.
    assert line.changes(shared("samples/bench/mixed-fsfb2.pcapng")) == []


def odd_crc(data):
    """A polynomial that no catalogue has."""
    value = 0x1234
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ (0xA7D3 if value & 0x8000 else 0)) & 0xFFFF
    return value.to_bytes(2)


CHECKSUMS = {
    "none": lambda data: b"",
    "xmodem": lambda data: binascii.crc_hqx(data, 0).to_bytes(2),
    "crc-32": lambda data: zlib.crc32(data).to_bytes(4, "little"),
    "sum": lambda data: bytes([sum(data) & 0xFF]),
    "unknown": odd_crc,
}
COUNTERS = {
    "big": lambda n: (n + 200).to_bytes(4),
    "little": lambda n: (n + 0xFF9C).to_bytes(4, "little"),
    "down": lambda n: (70000 - n).to_bytes(4),
    "milliseconds": lambda n: (5_000_000 + 200 * n).to_bytes(4, "little"),
    "jittering clock": lambda n: (5_000_000 + 200 * n + n * n % 7).to_bytes(4),
    "clock that reads either way": lambda n: (0x545F39 + 200 * n + n * n % 7).to_bytes(4),
    "seconds": lambda n: (250 + n // 5).to_bytes(4),
    "high nibble": lambda n: bytes([0, 0, 0, n % 16 << 4]),
    "modulo ten": lambda n: bytes([0, 0, 0, n % 10]),
}


@pytest.mark.parametrize(
    ("counter", "checksum"), [*((name, "xmodem") for name in COUNTERS), *(("big", name) for name in CHECKSUMS)]
)
def test_counters_and_their_checksums_are_set_aside(tmp_path, counter, checksum):
    def payload(n):
        data = COUNTERS[counter](n) + bytes([0x10 * (150 <= n < 250)])
        return data + CHECKSUMS[checksum](data)

    found = told(capture(tmp_path, 330, payload, lost=(100, 200, 201)))
    assert [each for each in found if each[0] > 5] == [(150, "4.4=1"), (250, "4.4=0")]
    assert sorted(words.split()[-1] for _, words in found[:-2]) == ["checksum"] * (checksum != "none") + ["counts"]


def test_the_end_says_how_far_a_counter_reached(tmp_path):
    result = run("changes", capture(tmp_path, 100, COUNTERS["big"]))
    assert (
        "set aside: payload[2].0, payload[3] from RSSP-I 0x0001 to RSSP-I 0x0002 counts (99 changes)" in result.stderr
    )


def test_a_bit_that_stops_and_starts_blinking(tmp_path):
    path = capture(tmp_path, 300, lambda n: bytes([(1 if 101 <= n < 200 else n % 2) | n // 3 % 2 << 5]))
    assert told(path) == [
        (1, "payload[0].0 blinks"),
        (3, "payload[0].5 blinks"),
        (101, "payload[0].0 stops"),
        (200, "payload[0].0 now_blinks"),
    ]
    [stop] = line.changes(path, "--event", "busy_field_stopped")
    assert stop["message"].endswith("stopped blinking at 1; it last changed in frame 102")


def test_a_slow_blinker_and_a_short_burst(tmp_path):
    found = told(capture(tmp_path, 400, lambda n: bytes([n // 25 % 2, 50 <= n < 56 and n % 2])))
    assert found == [(25, "payload[0].0 blinks"), *((n, f"1.0={n % 2}") for n in range(51, 57))]


def test_a_counter_that_restarts_or_freezes(tmp_path):
    found = told(capture(tmp_path, 200, lambda n: bytes([n if n < 90 else min(n, 150) - 90])))
    assert found == [(1, "payload[0].0-3 counts"), (90, "payload[0].0-6 jumps 89>0"), (150, "payload[0].0-6 stops")]


def test_a_bit_that_changes_just_as_the_counter_below_comes_round_is_not_lost(tmp_path):
    assert told(capture(tmp_path, 100, lambda n: bytes([n % 16 | (n >= 16) << 4])))[1:] == [(16, "0.4=1")]


def test_a_checksum_that_changes_alone_is_news(tmp_path):
    def payload(n):
        data = (n // 4).to_bytes(2)
        return data + (binascii.crc_hqx(data, 0) ^ (n == 101)).to_bytes(2)

    assert (101, "payload[2..3] stops") in told(capture(tmp_path, 110, payload))


def test_noise_hides_no_flag_in_its_byte(tmp_path):
    noise = random.Random(1)
    found = told(capture(tmp_path, 300, lambda n: bytes([noise.getrandbits(3) | (n >= 200) << 7]) + noise.randbytes(8)))
    assert [each for each in found if "varies" not in each[1]] == [(200, "0.7=1")]


def test_sizes_that_take_turns(tmp_path):
    found = told(capture(tmp_path, 200, lambda n: bytes([n >= 51, 0]) if n % 2 or n > 100 else bytes(3)))
    assert found[:2] == [(1, "payload (2 bytes, 3 bytes) takes_turns"), (51, "0.0=1")]
    assert [words for _, words in found[2:]] == ["payload (2 bytes, 3 bytes) stops"]
    once = told(capture(tmp_path, 30, lambda n: bytes(3 if n == 10 else 2)))
    assert once == [(10, "payload 2 bytes>3 bytes"), (11, "payload 3 bytes>2 bytes")]


def mixture(seed):
    """A counter, a blinking bit and a checksum, and twenty changes of the other bits."""
    chance = random.Random(seed)
    width, start, half, order = chance.choice([4, 8, 16]), chance.randrange(1 << 16), chance.randint(1, 4), "big"
    blinker = chance.randrange(16, 32)
    others = [bit for bit in range(width, 32) if bit != blinker]
    flips = {chance.randrange(1, 260): chance.choice(others) for _ in range(20)}
    checksum = CHECKSUMS[chance.choice(["none", "xmodem", "sum"])]

    def payload(n):
        value = (start + n) % (1 << width) | n // half % 2 << blinker
        for cycle, bit in flips.items():
            value ^= (n >= cycle) << bit
        return (data := value.to_bytes(4, order)) + checksum(data)

    return payload, {(cycle, f"{3 - bit // 8}.{bit % 8}") for cycle, bit in flips.items()}


@pytest.mark.parametrize("seed", range(12))
def test_no_quiet_bit_is_lost(tmp_path, seed):
    payload, flips = mixture(seed)
    found = told(capture(tmp_path, 300, payload))
    assert {(cycle, words[:-2]) for cycle, words in found if "=" in words} == flips


def test_the_kernel_lane_tells_the_same_and_python_sees_few_frames(tmp_path, monkeypatch):
    path = capture(tmp_path, 600, mixture(0)[0], lost=(300,))
    with kernel_mode("slow"):
        slow, looks, look = line.changes(path), [], Sender.look
    monkeypatch.setattr(Sender, "look", lambda *arguments: looks.append(look(*arguments)))
    with kernel_mode("interpreted"):
        assert line.changes(path) == slow
    assert len(looks) < 80
    finder = EventFinder(Site())
    assert [finder.wording().to_json(event) for event in finder.events(list(captures.read(path)))] == slow


@pytest.mark.parametrize("mode", ["slow", "interpreted"])
def test_a_payload_over_rssp2(tmp_path, mode):
    frames = segments(*(ec_data(bytes([n % 2, n >= 30]), n) for n in range(1, 60)))
    with kernel_mode(mode):
        events = line.changes(write_capture(tmp_path / "tcp.pcapng", frames))
    assert [(each["event"], each["frame"]) for each in events] == [("busy_field", 2), ("unexplained", 30)]
    assert events[1]["changes"][0]["bits"] == [{"byte": 1, "bit": 0, "old": 0, "new": 1}]


@pytest.mark.parametrize("seed", range(6))
def test_a_sender_that_keeps_changing_its_ways_hides_no_quiet_bit(tmp_path, seed):
    chance = random.Random(seed)
    ways = [*COUNTERS.values(), lambda n: bytes([0, 0, 0, n % 2]), lambda n: bytes(4), lambda n: chance.randbytes(4)]
    spells = [(chance.choice(ways), chance.choice([*CHECKSUMS.values()]), chance.randint(1, 2)) for _ in range(9)]

    def payload(n):
        way, checksum, kinds = spells[n // 45]
        return (data := bytes([n >= 333]) + way(n) + bytes(n % kinds)) + checksum(data)

    found = told(capture(tmp_path, 400, payload))
    assert any(333 <= cycle <= 334 and words == "0.0=1" for cycle, words in found)


def test_frames_with_no_times_are_paced_by_their_count(tmp_path):
    (path := tmp_path / "frames.txt").write_text(
        "\n".join(rsd(bytes([n % 2, n // 50 % 2]), n).hex() for n in range(700))
    )
    changes = [change for event in line.changes(path, "--event", "unexplained") for change in event["changes"]]
    assert [change["source"]["frame"] for change in changes] == list(range(51, 700, 50))


def test_every_bit_sets_nothing_aside(tmp_path):
    found = told(capture(tmp_path, 30, lambda n: bytes([n % 2])), "--every-bit")
    assert found == [(n, f"0.0={n % 2}") for n in range(1, 30)]


def test_a_full_memory_is_told(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "MAX_STREAMS", 3)
    result = run("changes", capture(tmp_path, 10, lambda n: bytes(n + 1)))
    assert "compared afresh" in result.stderr and "1 byte -> 2 bytes" in result.stdout


def test_sizes_are_told_in_chinese(tmp_path):
    path = capture(tmp_path, 20, lambda n: bytes(1 + (n >= 10)))
    assert "1字节 -> 2字节" in run("changes", path, "--lang", "zh").stdout
    path = capture(tmp_path, 40, lambda n: bytes(1 + n % 2))
    assert "(2字节, 1字节)" in run("changes", path, "--lang", "zh").stdout


def test_a_vendor_message_is_compared_by_bit_too(tmp_path):
    def say(time):
        n = round(time / CYCLE)
        return [line.position(), zc_vobc.VobcVendor(payload=bytes([min(n, 99) % 2 | (n >= 50) << 7]))]

    path = line.write(tmp_path / "vendor.pcap", line.frames(40, line.up(say)))
    assert told(path) == [(1, "vobc_vendor payload[0].0 blinks"), (50, "0.7=1"), (99, "vobc_vendor payload[0].0 stops")]


LAYOUT = """
name = "gates"
zh = "门控器"
carried_in = "rssp1"
fields = [
    { name = "tick", bits = 16 },
    { name = "count", bits = 8 },
    { name = "doors", record = "door", count = "count" },
    { name = "spare", bytes = 2 },
    { name = "crc", crc = "crc-16/xmodem" },
]
[records.door]
fields = [{ name = "state", zh = "门状态", bits = 8, values = { 1 = ["open", "打开"], 2 = ["closed", "关闭"] } }]
"""


def test_a_layout_with_a_list_a_checksum_and_spare_bytes(tmp_path):
    def payload(n):
        doors = [2, 1 if n >= 40 else 2] + [1] * (n >= 80)
        return (data := n.to_bytes(2) + bytes([len(doors), *doors, 0, 4 * (n >= 60)])) + CHECKSUMS["xmodem"](data)

    (layout := tmp_path / "doors.toml").write_text(LAYOUT, encoding="utf-8")
    path = capture(tmp_path, 120, payload)
    assert [each for each in told(path, "--layout", layout) if each[0] < 81] == [
        (1, "crc checksum"),
        (1, "tick counts"),
        (40, "state 2>1"),
        (60, "1.2=1"),
        (80, "count 2>3"),
        (80, "payload 9 bytes gates>10 bytes gates"),
        (80, "state None>1"),
    ]
    chinese = run("changes", path, "--layout", layout, "--lang", "zh").stdout
    assert "doors[1]): 门状态 关闭 -> 打开" in chinese and "spare[1].2 0 -> 1" in chinese


def test_a_layout_with_its_own_link_sets_aside_a_quantity_whole_and_a_plain_number_by_bit(tmp_path):
    (layout := tmp_path / "pulse.toml").write_text(
        """name = "pulse"
        carried_in = "rssp1"
        link = { source = "a", destination = "b", sequence = "n", timeout = 2.0 }
        fields = [
            { name = "a", bits = 8 }, { name = "b", bits = 8 }, { name = "n", bits = 16 },
            { name = "lamp", bits = 8, unit = "A" }, { name = "status", bits = 16 },
        ]
        """
    )
    path = capture(
        tmp_path, 220, lambda n: b"\1\2" + n.to_bytes(2) + bytes([min(n, 20) % 2, (100 <= n < 141) << 7, n % 2])
    )
    assert [each for each in told(path, "--layout", layout) if not each[1].startswith("lamp")] == [
        (1, "pulse status & 0x0001 blinks"),
        (4, "pulse.lamp varies"),
        (100, "status 1>32768"),
        (141, "status 32768>1"),
        (170, "pulse.lamp stops"),
    ]


def test_names_of_bits():
    assert [BitName.parse(text).read(b"\x81\x02") for text in ("x[0].7", "x[0].6", "x[1].1", "x[0..1]", "x[2]")] == [
        *(1, 0, 1, 0x8102, None)
    ]
    assert BitName.parse("speed") is None
    for text in ("x[0].8", "x[0..1].0", "x[3..2]"):
        with pytest.raises(InputError):
            BitName.parse(text)
