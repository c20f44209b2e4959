"""`cut`: tshark must find the original frames in it, and `check` the same cause."""

import json
import subprocess
import zipfile
from struct import pack

import pytest
from scapy.layers.inet import fragment
from scapy.layers.l2 import Ether
from scapy.utils import RawPcapNgReader

import railgram
from railgram.captures.io.writer import TcpConnection
from railgram.harness.simulator import TEST_KMAC, simulate
from tests.cli.frames import TRAIN, ZC, datagrams, position, write_capture
from tests.support import batches_of, kernel_mode, program, run, shared, shared_json

KEY = TEST_KMAC.replace(" ", "")
AS_CAPTURED = ("frame.time_epoch", "frame.len", "frame.cap_len", "frame.encap_type", "frame.md5_hash")


def tshark(path, *fields):
    options = ["-o", "frame.generate_md5_hash:TRUE", "-T", "fields", "-E", "aggregator=|"]
    command = [program("tshark"), "-r", path, *options, *(word for field in fields for word in ("-e", field))]
    lines = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.splitlines()
    return [tuple(line.split("\t")) for line in lines]


def cut(folder, *arguments, **given):
    result = run("cut", *arguments, "--output", folder / "cut.pcapng", **given)
    assert result.exit_code == 0, result.output
    return folder / "cut.pcapng"


def numbers_in(original, part):
    """Which frames of a capture with distinct times the cut has. scapy reads them, as tshark is slow to start."""

    def read(path):
        with RawPcapNgReader(str(path)) as reader:
            return [(data, about.tshigh, about.tslow, about.tsresol) for data, about in reader]

    frames = read(original)
    return [frames.index(frame) + 1 for frame in read(part)]


def brakes(result):
    found = (entry.explanation for entry in result.findings if entry.explanation and entry.explanation.moving)
    return {(brake.train_id, brake.cause, brake.root and tuple(brake.root)) for brake in found}


def faults(result):
    return {entry.code for entry in result.findings if entry.severity != "info"}


@pytest.mark.parametrize(
    "name",
    [
        *("pcap-be-nano.pcap", "gzip-http.pcapng.gz", "pcapng-many-interfaces.pcapng", "pcapng-snaplen.pcapng"),
        *("pcapng-be.pcapng", "pcapng-year-2107.pcapng", "vlan-fragments-padding.pcap"),
    ],
)
def test_public_captures_keep_their_bytes_times_and_interfaces(name, tmp_path):
    path, fields = shared(f"samples/public/containers/{name}"), (*AS_CAPTURED, "frame.interface_name")
    named = [(*row[:-1], row[-1] or "unknown") for row in tshark(path, *fields)]
    assert tshark(cut(tmp_path, path, "--around", 1, "--seconds", 1e9), *fields) == named


def test_sections_with_their_own_interfaces_become_one(tmp_path):
    path, fields = (
        shared("samples/public/containers/pcapng-sections-mixed-endian.pcapng"),
        ("frame.md5_hash", "frame.interface_name"),
    )
    hashes, names = zip(*tshark(cut(tmp_path, path, "--around", 2, "--seconds", 1), *fields), strict=True)
    assert list(hashes) == [md5 for md5, name in tshark(path, *fields) if name]
    # In the original, tshark 4.0 gives every section the names of the first.
    assert names == ("eth0", "eth0", "null1", *["silly ethernet interface 2"] * 4, "null1")


def _annotated(order, frames, first_us):
    """A section written by hand, in which all but the second frame have a comment and flags."""

    def option(code, value):
        return pack(order + "HH", code, len(value)) + value + bytes(-len(value) % 4)

    def block(kind, body, options):
        body += bytes(-len(body) % 4) + options + bytes(4) * bool(options)
        return pack(order + "II", kind, len(body) + 12) + body + pack(order + "I", len(body) + 12)

    data = block(0x0A0D0D0A, pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), option(1, "信号机房".encode() * 30))
    data += block(1, pack(order + "HHI", 1, 0, 0), option(1, b"mirror port"))
    for n, frame in enumerate(frames):
        header = pack(order + "5I", 0, *divmod(first_us + 200_000 * n, 1 << 32), len(frame), len(frame))
        options = option(1, f"看这里 {n}".encode()) + option(2, pack(order + "I", 0x01000002))
        data += block(6, header + frame, options * (n != 1))
    return data


@pytest.mark.parametrize("orders", ["<", ">", "<>"])
def test_the_comments_and_flags_of_the_original_are_kept_beside_ours(orders, tmp_path):
    files = [tmp_path / f"{n}.pcapng" for n in range(len(orders))]
    for n, (path, order) in enumerate(zip(files, orders, strict=True)):
        packets = position(sequence=3 * n + 1), position(sequence=3 * n + 2), position(sequence=3 * n + 3)[:-1]
        path.write_bytes(_annotated(order, datagrams(*packets), 1_772_352_000_000_000 + 600_000 * n))
    part = cut(tmp_path, *files, "--around", "0.pcapng#1", "--as", "gal")
    rows = tshark(part, "frame.packet_flags", "frame.comment")
    assert [(flags, comments.rpartition("|")[2]) for flags, comments in rows] == len(files) * [
        ("0x01000002", "看这里 0"),
        ("", ""),
        ("0x01000002", "看这里 2"),
    ]
    assert rows[2][1].startswith("error: ")
    about = subprocess.run([program("capinfos"), "-kI", part], capture_output=True, encoding="utf-8").stdout
    assert about.count("信号机房" * 30) == about.count("mirror port") == 1


def test_a_finding_that_the_tracker_only_counts_is_still_chosen_and_commented(tmp_path):
    packets = [bytearray(position(sequence=number)) for number in range(1, 301)]
    at = next(
        n
        for n, pair in enumerate(zip(position(direction=0x55), position(direction=0xAA), strict=True))
        if len(set(pair)) > 1
    )
    for packet in packets:
        packet[at] = 0x33
    path = write_capture(tmp_path / "illegal.pcapng", datagrams(*map(bytes, packets)), step_ns=2 * 10**8)
    (finding,) = (each for each in railgram.check(path, where="frame = 250..259").findings if each.field == "direction")
    assert (finding.at.frame, finding.count) == (250, 10)
    comments = tshark(cut(tmp_path, path, "--where", "frame = 99..102 or frame = 280"), "frame.comment")
    assert [comment.count("[gal.illegal_value]") for (comment,) in comments] == [1] * 5


def test_around_takes_so_many_seconds_each_way_from_an_archive_or_a_pipe(tmp_path):
    path = write_capture(tmp_path / "line.pcapng", datagrams(*(bytes([n]) * n for n in range(40))), step_ns=10**8 + 1)
    with zipfile.ZipFile(tmp_path / "day.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path, "line.pcapng")
    for source, given in ((tmp_path / "day.zip", {}), ("-", {"stdin": path.read_bytes()})):
        assert numbers_in(path, cut(tmp_path, source, "--around", 20, "--seconds", 0.5, **given)) == [*range(16, 25)]


def test_a_filter_of_times_or_numbers_also_takes_what_cannot_be_decoded(tmp_path):
    frames = TcpConnection(TRAIN, ZC).open() + datagrams(b"unknown", position(), b"other")
    path = write_capture(tmp_path / "line.pcapng", frames)
    assert numbers_in(path, cut(tmp_path, path, "--where", "frame = 1 or time >= 08:00:00.3Z")) == [1, 4, 5, 6]


def test_rotated_files_share_their_interfaces_and_a_frame_needs_its_file(tmp_path):
    frames = datagrams(*(bytes([n]) for n in range(6)))
    files = [write_capture(tmp_path / f"{n}.pcapng", frames[3 * n : 3 * n + 3], 10**18 + 3 * n * 10**8) for n in (0, 1)]
    part = cut(tmp_path, *files, "--around", "1.pcapng#1", "--seconds", 0.1)
    assert tshark(part, "udp.payload", "frame.interface_id") == [("02", "0"), ("03", "0"), ("04", "0")]
    assert "#1" in run("cut", *files, "--around", 1, "--output", tmp_path / "x.pcapng").stderr


@pytest.mark.parametrize("mode", ["slow", "interpreted"])
def test_a_chosen_frame_brings_all_its_segments_and_no_others(mode, tmp_path):
    records = list(railgram.read(shared("samples/rssp2-peer-ec.pcap")))
    packets = [each.layers[0].data for each in records if each.route == records[0].route][:8]
    connection = TcpConnection(TRAIN, ZC, client_sequence=2**32 - 200, segment_size=11)
    frames = connection.open() + connection.send(TRAIN, b"".join(packets))
    path = write_capture(tmp_path / "split.pcapng", frames)
    for place in (4, 6):
        start, end = sum(map(len, packets[:place])), sum(map(len, packets[: place + 1]))
        first, last = 4 + start // 11, 4 + (end - 1) // 11
        with kernel_mode(mode), batches_of(3):
            assert numbers_in(path, cut(tmp_path, path, "--where", f"frame = {last}")) == [*range(first, last + 1)]


def test_a_chosen_frame_brings_its_fragments_from_earlier_batches(tmp_path):
    record = next(each for each in railgram.read(shared("samples/bench/six-nodes.pcapng")) if each.layer("rssp1"))
    one, other = ([bytes(piece) for piece in fragment(Ether(each), 16)] for each in _undivided(record.layers[0].data))
    path = write_capture(
        tmp_path / "pieces.pcapng", [piece for pair in zip(one, other[::-1], strict=True) for piece in pair]
    )
    with batches_of(2):
        part = cut(tmp_path, path, "--where", f"frame = {2 * len(one)}")
    assert len(one) > 1 and numbers_in(path, part) == [*range(2, 2 * len(one) + 1, 2)]


def _undivided(payload):
    """Two datagrams without the flag that forbids fragments."""
    return [frame[:20] + b"\0" + frame[21:] for frame in datagrams(payload, payload)]


def test_findings_are_comments_on_their_frames_in_either_language(tmp_path):
    path = shared("cases/links/standby-frozen.pcap")
    part = cut(tmp_path, path, "--where", "finding = link.repetition")
    comments = [comment for (comment,) in tshark(part, "frame.comment")]
    assert len(comments) == 100 and all("[link.repetition]" in comment for comment in comments)
    assert comments[0].startswith("warning: 0x0101 > 0x0201: ")
    assert comments[0].endswith("(frame 81 of standby-frozen.pcap)")
    again = cut(tmp_path, part.rename(tmp_path / "first.pcapng"), "--around", 1)
    assert "capture.filtered" in {entry.code for entry in railgram.check(again).findings}
    assert (
        "再次出现" in tshark(cut(tmp_path, path, "--around", 81, "--seconds", 0, "--lang", "zh"), "frame.comment")[0][0]
    )


@pytest.mark.parametrize(
    "name", [name for name, case in shared_json("cases/incidents/truth.json").items() if case["brakes"]]
)
def test_each_brake_of_the_independent_simulation_has_its_cause_in_its_cut(name, tmp_path):
    case = shared_json("cases/incidents/truth.json")[name]
    path, found = shared(f"cases/incidents/{case['files'][0]}"), set()
    with kernel_mode("compiled"):
        whole = railgram.check(path)
        for incident in (each for each in whole.incidents if each.brakes):
            alone = railgram.check(cut(tmp_path, path, "--incident", incident.number, "--seconds", 12))
            assert faults(alone) <= faults(whole)
            found |= brakes(alone)
    assert found == {(b["train_id"], b["cause"], b["root"] and tuple(b["root"].values())) for b in case["brakes"]}


def test_two_laptops_keep_their_own_times_and_are_still_judged_on_one_clock(tmp_path):
    files = [shared(f"cases/incidents/two-laptops-{name}.pcap.gz") for name in "ab"]
    with kernel_mode("compiled"):
        part = cut(tmp_path, *files, "--around", "two-laptops-a.pcap.gz#2000", "--seconds", 10)
        assert faults(railgram.check(part)) == set()
    frames = tshark(part, "frame.interface_id", *AS_CAPTURED)
    originals = [set(tshark(file, *AS_CAPTURED)) for file in files]
    for number in "01":
        own = {frame[1:] for frame in frames if frame[0] == number}
        assert own and any(own <= original for original in originals)


@pytest.fixture(scope="module")
def late_fault(tmp_path_factory):
    path = tmp_path_factory.mktemp("cut") / "line.pcapng"
    fade = {"kind": "fade", "device": "Train 1", "at": 100, "duration": 8}
    with path.open("wb") as stream:
        simulate({"duration": 125, "trains": 2, "zones": 2, "brake_on_disconnect": True, "faults": [fade]}, stream)
    return path


@pytest.fixture(scope="module")
def late_cut(late_fault):
    with kernel_mode("compiled"):
        return cut(late_fault.parent, late_fault, "--incident", 1, "--option", f"kmac={KEY}")


def test_a_late_incident_brings_the_handshakes_that_verify_it_and_no_fault_of_the_gap(late_fault, late_cut):
    part = late_cut
    with kernel_mode("compiled"):
        whole, alone = (railgram.check(each, kmac=KEY) for each in (late_fault, part))
        wrongly_keyed = railgram.check(part, kmac="11" * 24)
    assert brakes(alone) == brakes(whole) != set() and faults(alone) == faults(whole)
    assert alone.unchecked == {} and "rssp2.wrong_key" in faults(wrongly_keyed)
    assert [entry.code for entry in alone.findings if entry.code.startswith("capture.")] == ["capture.cut"]
    assert alone.frames < whole.frames / 2
    flags, comments = zip(*tshark(part, "tcp.flags", "frame.comment"), strict=True)
    assert {"0x0002", "0x0012"} <= set(flags[:20])
    assert KEY[:16].encode() not in part.read_bytes() and bytes.fromhex(KEY[:16]) not in part.read_bytes()
    assert "[train.emergency_brake]" in "".join(comments) and "evidence 1 of" in "".join(comments)


def test_a_late_incident_brings_the_timing_exchange_of_rssp1(late_fault, late_cut):
    def exchanges(path):
        records = (each for each in railgram.read(path) if each.layer("rssp1"))
        return {(each.time_ns, type(each.layers[0].message).__name__) for each in records}

    with kernel_mode("compiled"):
        alone, whole = exchanges(late_cut), exchanges(late_fault)
    assert {"SSE", "SSR"} <= {kind for time, kind in alone & whole if time < min(whole)[0] + 10**10}


def test_the_lead_in_is_not_believed_once_the_file_has_been_edited(late_cut, tmp_path):
    with kernel_mode("compiled"):
        subprocess.run([program("editcap"), late_cut, tmp_path / "edited.pcapng", "1-3"], check=True)
        assert "capture.cut" not in {entry.code for entry in railgram.check(tmp_path / "edited.pcapng").findings}


def test_a_real_recording_keeps_its_faults_and_the_icmp_that_shows_them(tmp_path):
    path = shared("samples/bench/stuck-timestamp.pcapng")
    whole = railgram.check(path)
    incident = next(each for each in whole.incidents if each.findings[0].code == "link.refused")
    alone = railgram.check(cut(tmp_path, path, "--incident", incident.number))
    assert {"link.refused", "rssp1.timestamp_stuck"} <= faults(alone) <= faults(whole)
    assert incident.number in [
        each["number"] for each in json.loads(run("check", path, "--format", "json").stdout)["incidents"]
    ]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((), "say what to cut"),
        (("--incident", 9), "there is no incident 9"),
        (("--incident", 1, "--around", 1), "takes no --around"),
        (("--around", 999999), "there is no frame 999999"),
        (("--around", "x"), "a frame number"),
        (("--around", "other.pcap#1"), "not among the input files"),
        (("--around", 1, "--seconds", "nan"), "0 or more"),
        (("--where", "speed > 5"), "no frame was chosen"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(arguments, complaint, tmp_path):
    result = run("cut", shared("cases/links/standby-frozen.pcap"), *arguments, "--output", tmp_path / "x.pcapng")
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, []) and complaint in result.stderr


def test_it_takes_only_captures_and_never_overwrites_one(tmp_path):
    path = write_capture(tmp_path / "line.pcapng", datagrams(b"x"))
    assert "never overwritten" in run("cut", path, "--around", 1, "--output", path).stderr
    assert "neither" in run("cut", shared("cases/everyday/plain-hex.txt"), "--around", 1, "--output", path).stderr
