"""Compressed files, archives, folders and patterns, and what is said of input that cannot be read."""

import bz2
import gzip
import io
import json
import lzma
import os
import random
import subprocess
import zipfile

import pytest

import railgram
from railgram.captures import Site
from railgram.captures.io import gathering, members, unpacking
from railgram.captures.io.writer import udp_frame
from railgram.harness.live.recording import Recording
from railgram.schema import InputError
from tests.captures.test_logs import frame
from tests.fuzz import material
from tests.fuzz.material import CONSOLE, RADIO, tarred, zipped
from tests.support import complaints, json_lines, program, run, shared

NUMBERS = list(range(30))
FRAMES = material.in_time([udp_frame(CONSOLE, RADIO, frame(number)) for number in NUMBERS], 200)
WHOLE = material.pcapng(FRAMES)
# Their names and their places in an archive are both out of time order.
ROTATED = {f"{name}.pcapng": material.pcapng(FRAMES[at : at + 10]) for name, at in (("b", 20), ("c", 0), ("a", 10))}


def folder(path, files):
    for name, data in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(data)
    return path


def read(*sources):
    reading = railgram.read(*sources)
    numbers = [record.layers[0].message.sequence_number for record in reading]
    return numbers, {finding.code: finding for finding in reading.warnings}


def read_as_file(tmp_path, data):
    return read(folder(tmp_path, {"file": data}) / "file")


def log(numbers, offset_ms=0):
    times = (f"2025-03-03 08:00:{(200 * number + offset_ms) / 1000:06.3f}" for number in numbers)
    return "".join(f"{time} RX {frame(n).hex(' ')}\n" for time, n in zip(times, numbers, strict=True)).encode()


@pytest.mark.parametrize("tool", ["gzip", "bzip2", "xz", "lz4", "zstd", "pzstd"])
def test_what_each_program_packs_is_read_whole_joined_or_cut(tmp_path, tool):
    def packed(data):
        return subprocess.run([program(tool), "-c"], input=data, capture_output=True, check=True).stdout

    whole, first = packed(WHOLE), packed(WHOLE[:2000])
    assert read_as_file(tmp_path, whole) == read(io.BytesIO(whole)) == (NUMBERS, {})
    assert read_as_file(tmp_path, first + packed(WHOLE[2000:])) == (NUMBERS, {})
    assert read_as_file(tmp_path, packed(log(NUMBERS))) == read_as_file(tmp_path, packed(tarred(ROTATED)))
    numbers, warnings = read_as_file(tmp_path, first + packed(WHOLE[2000:])[:30])
    assert (numbers[:15], list(warnings)) == (NUMBERS[:15], ["capture.cut_short"])
    numbers, warnings = read_as_file(tmp_path, packed(log(NUMBERS)) + b"junk that is no stream")
    assert (numbers, list(warnings)) == (NUMBERS, ["capture.corrupt"])


@pytest.mark.parametrize("tool", ["gzip", "lz4", "zstd"])
def test_tshark_unpacks_the_same_frames(tmp_path, tool):
    (path := tmp_path / "packed").write_bytes(subprocess.check_output([program(tool), "-c"], input=WHOLE))
    fields = "-T", "fields", "-e", "frame.number", "-e", "udp.payload"
    theirs = subprocess.check_output([program("tshark"), "-n", "-r", path, *fields], text=True).splitlines()
    assert [f"{record.frame}\t{record.layers[0].data.hex()}" for record in railgram.read(path)] == theirs


@pytest.mark.parametrize(
    "command",
    [
        "zip -qr out.zip day",
        "zip -qr -0 -fz out.zip day",
        "zip -qr -Z bzip2 out.zip day",
        "zip -qr - day | cat > out.zip",
        "tar cf out.tar --format=gnu day",
        "tar czf out.tar --format=pax ./day",
    ],
)
def test_archives_that_other_programs_made(tmp_path, command):
    program(command.split()[0])
    folder(tmp_path / "day" / ("车站" * 20), ROTATED)
    subprocess.run(command, shell=True, cwd=tmp_path, check=True)
    assert read(tmp_path / "out.*") == (NUMBERS, {})
    assert next(iter(railgram.read(tmp_path / "out.*"))).file.endswith(f"/day/{'车站' * 20}/c.pcapng")


@pytest.mark.parametrize(
    "make",
    [
        lambda: zipped(ROTATED, zipfile.ZIP_LZMA),
        lambda: zipped({name: gzip.compress(data) for name, data in ROTATED.items()}),
        lambda: zipped({"inner.zip": zipped({"day.tgz": gzip.compress(tarred(ROTATED))})}),
        lambda: lzma.compress(zipped(ROTATED)),
        lambda: zipped({**ROTATED, "__MACOSX/._a.pcapng": b"\0\5\x16\7", ".DS_Store": b"\0\0\0\1Bud1"}),
    ],
)
def test_archives_inside_each_other(tmp_path, make):
    assert read_as_file(tmp_path, make()) == (NUMBERS, {})


def test_names_in_the_code_page_of_chinese_windows(tmp_path):
    path = folder(tmp_path, {"a.zip": zipped({"NAME.pcapng": WHOLE}).replace(b"NAME", "南宁".encode("gbk"))})
    assert next(iter(railgram.read(path / "a.zip"))).file.endswith("a.zip/南宁.pcapng")


def test_a_large_tar_gz_is_not_unpacked_again_for_each_member(tmp_path, monkeypatch):
    chance, unpacked, counted = random.Random(1), [], unpacking.Allowance.reach
    filler = [each._replace(data=chance.randbytes(60_000), wire_length=60_000) for each in FRAMES[:5]]
    files = {str(n): material.pcapng([FRAMES[n], *filler]) for n in chance.sample(NUMBERS, len(NUMBERS))}
    monkeypatch.setattr(members, "_BOOKMARK_BYTES", 100_000)
    monkeypatch.setattr(unpacking.Allowance, "reach", lambda *given: unpacked.append(1) or counted(*given))
    assert read_as_file(tmp_path, gzip.compress(tarred(files), 1)) == (NUMBERS, {})
    assert len(unpacked) < 8 * sum(map(len, files.values())) // unpacking.CHUNK_BYTES


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    files = {**ROTATED, "notes.txt": b"Taken at the depot.\n"}
    others = {"whole.pcapng": WHOLE, "day.zip": zipped(files), "day.tar.xz": lzma.compress(tarred(files))}
    return folder(tmp_path_factory.mktemp("day"), others | {f"day/{name}": data for name, data in files.items()})


@pytest.mark.parametrize("name", ["day", "day.zip", "day.tar.xz", "day/*.pcapng", "**/?.pcapng"])
def test_every_command_reads_them_as_one_capture(day, name, tmp_path):
    def answers(source):
        check = json.loads(run("check", source, "--format", "json").stdout)
        sql = "select sequence_number from rssp1 order by record"
        return (
            [(each["time"], each["layers"]) for each in json_lines(run("decode", source, "--format", "json"))],
            [each["code"] for each in check["findings"] if each["code"] != "capture.skipped_files"],
            json.loads(run("info", source, "--format", "json").stdout)["frames"],
            run("query", sql, source, "--format", "csv").stdout,
            run("export", source, "--output", tmp_path / "tables").stdout.splitlines()[-1],
            [run(*words.split(), source).exit_code for words in ("changes", "voice streams", "check")],
        )

    assert answers(day / name) == answers(day / "whole.pcapng")
    assert ("notes.txt (text)" in run("decode", day / name).stderr) == ("*" not in name)


@pytest.mark.parametrize("name", ["rotated", "rotated.zip"])
def test_rotated_files_that_others_made(name):
    result = railgram.check(shared(f"cases/inputs/{name}")).to_json()
    assert [f["code"] for f in result["findings"] if f["severity"] != "info"] == ["link.timeout", "link.deletion"]


def test_skipped_files_are_a_warning_only_if_they_may_be_captures(tmp_path):
    def skipped(name, data):
        numbers, warnings = read_as_file(tmp_path, zipped({**ROTATED, name: data}))
        assert numbers == NUMBERS
        return warnings["capture.skipped_files"].severity, warnings["capture.skipped_files"].message

    for data, severity, why in [
        (b"%PDF-1.7", "info", "a PDF document"),
        (b"", "info", "empty"),
        (zipped({"xl/workbook.xml": b""}), "info", "an Office document"),
        (bytes(5000), "warning", "zeros"),
        (b"Rar!\x1a\7", "warning", "a RAR archive; unpack it first"),
        (gzip.compress(WHOLE)[:12], "warning", "cut short"),
    ]:
        found, message = skipped("other", data)
        assert (found, f"/other ({why}" in message) == (severity, True)


def test_a_password_and_a_failed_crc_are_told(tmp_path):
    folder(tmp_path, {"a.pcapng": WHOLE})
    subprocess.run([program("zip"), "-qP", "word", "a.zip", "a.pcapng"], cwd=tmp_path, check=True)
    with pytest.raises(InputError, match=r"holds no capture or log.*a\.pcapng \(it has a password"):
        read(tmp_path / "a.zip")
    spoilt = zipped({"a": WHOLE}, zipfile.ZIP_STORED).replace(FRAMES[9].data, b"\7" + FRAMES[9].data[1:])
    assert "CRC" in read_as_file(tmp_path, spoilt)[1]["capture.corrupt"].message


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_tar_that_is_cut_anywhere_says_so(tmp_path, pack):
    whole = pack(tarred(dict(sorted(ROTATED.items(), key=lambda each: "cab".index(each[0][0])))))
    for size in range(600, len(whole.rstrip(b"\0")), 97):
        try:
            numbers, warnings = read_as_file(tmp_path, whole[:size])
        except InputError:
            assert size < len(whole) // 2
        else:
            assert numbers == NUMBERS[: len(numbers)] and "capture.cut_short" in warnings


def test_limits(tmp_path, monkeypatch):
    def refusal(data):
        result = run("decode", folder(tmp_path, {"file": data}) / "file")
        assert (result.exit_code, result.stdout) == (2, "")
        return result.stderr

    deep = zipped({"1": zipped({"2": zipped(ROTATED)})})
    packed = gzip.compress(bz2.compress(lzma.compress(WHOLE)))
    assert read_as_file(tmp_path, deep) == read_as_file(tmp_path, packed) == (NUMBERS, {})
    assert "limit of 3 nested archives" in refusal(zipped({"0": deep}))
    assert "limit of 3 nested compressions" in refusal(gzip.compress(packed))
    monkeypatch.setattr(unpacking, "FREE_BYTES", 1 << 20)
    blank = bz2.compress(frame(1).hex().encode() + b"\n" * (3 << 20))
    assert all("2,000 times" in refusal(each) for each in (blank, zipped({"a": blank}), tarred({"a": blank * 20})))
    monkeypatch.setattr(gathering, "MAX_FILES", 2)
    assert "limit of 2 files" in refusal(zipped(ROTATED))


@pytest.mark.parametrize("command", ["decode -o", "check --html", "check --junit", "changes --html", "query 1 -o"])
@pytest.mark.parametrize("given", ["", "*.pcapng"])
def test_no_output_replaces_a_file_that_a_folder_or_pattern_stands_for(tmp_path, command, given):
    result = run(*command.split(), folder(tmp_path, ROTATED) / "a.pcapng", tmp_path / given)
    assert (result.exit_code, "never overwritten" in result.stderr) == (2, True)
    assert (tmp_path / "a.pcapng").read_bytes() == ROTATED["a.pcapng"]


def test_outputs_may_lie_in_the_folder_that_is_read(tmp_path):
    folder(tmp_path, ROTATED)
    assert run("export", tmp_path, "-o", tmp_path / "tables").stderr == ""
    assert "3 of 3 parts were there already" in run("export", tmp_path, "-o", tmp_path / "tables").stderr
    assert complaints(run("decode", tmp_path, "-o", tmp_path / "out.txt").stderr) == ""
    assert run("decode", tmp_path, "-o", tmp_path / "out.txt").exit_code == 0


@pytest.mark.skipif(os.name == "nt", reason="makes a link and a named pipe")
def test_a_loop_of_links_and_a_pipe_are_named_and_left(tmp_path):
    (folder(tmp_path, ROTATED) / "loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe")
    numbers, warnings = read(tmp_path)
    assert (numbers, warnings["capture.skipped_files"].found) == (NUMBERS, 2)


def test_replay_knows_the_hosts_in_every_file(tmp_path):
    other = material.pcapng(material.in_time([udp_frame(CONSOLE._replace(address="192.0.2.77"), RADIO, b"x")]))
    recording = Recording(folder(tmp_path, {"a.zip": zipped({"b": other}), "c": WHOLE}), Site())
    assert recording.hosts([]) == {CONSOLE.address, RADIO.address, "192.0.2.77"}


def test_an_empty_file_among_others_is_named(tmp_path):
    numbers, warnings = read(folder(tmp_path, ROTATED | {"d.pcapng": b""}) / "*")
    assert (numbers, list(warnings)) == (NUMBERS, ["capture.empty"])


def test_a_folder_with_no_capture_gives_its_logs_in_time_order(tmp_path):
    files = {"9.log": log(NUMBERS[:10]), "10.log.gz": gzip.compress(log(NUMBERS[10:])), "notes": b"Depot\n2025\n"}
    for numbers, warnings in (read(folder(tmp_path / "logs", files)), read_as_file(tmp_path, zipped(files))):
        assert (numbers, "notes (text)" in warnings["capture.skipped_files"].message) == (NUMBERS, True)


def test_logs_of_the_same_time_are_two_networks(tmp_path):
    files = {"a": log([*range(10), *range(11, 30)]), "b1": log(NUMBERS[:20], 5), "b2": log(NUMBERS[20:], 5)}
    assert [record.interface for record in railgram.read(folder(tmp_path, files))].count(1) == 30
    assert not {each["code"] for each in railgram.check(tmp_path).to_json()["findings"] if each["severity"] == "error"}


@pytest.mark.parametrize("command", ["decode", "decode --format json", "check", "changes", "info", "export -o {}"])
@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (b"The train stopped.\n2025\n" * 300 + b"It went on.\n", "text"),
        (b'[\n  {\n    "_index": "packets",\n', "JSON"),
        (b'"No.","Time","Source"\n"1","0.000","192.0.2.1"\n', "Wireshark's packet list"),
        (b"<!DOCTYPE html>\n<html>\n", "XML or HTML"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "a PNG picture"),
        (gzip.compress(b"name,speed\nx,1\ny,2\n", mtime=0), "a table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unknown_file_gets_one_message_that_says_what_it_looks_like(tmp_path, command, data, kind):
    result = run(*command.format((tmp_path / "out").as_posix()).split(), folder(tmp_path, {"file": data}) / "file")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert f"it looks like {kind}" in result.stderr


@pytest.mark.parametrize("command", ["decode", "check", "changes", "export -o {}", "query select(1)"])
@pytest.mark.parametrize(
    "data",
    [material.pcapng(material.in_time([udp_frame(CONSOLE, RADIO, b"other")])), b"# nothing\n", b"dead beef\n"],
    ids=["other traffic", "no frame", "unknown hex"],
)
def test_the_status_is_2_if_nothing_was_decoded(tmp_path, command, data):
    result = run(*command.format((tmp_path / "out").as_posix()).split(), folder(tmp_path, {"file": data}) / "file")
    assert result.exit_code == 2


def test_repeated_errors_are_folded_for_people_and_all_there_in_json():
    text = "no frame here\n" * 500 + frame(1).hex() + "\n" + "nor here\n" * 100
    result = run("decode", "-", "--format", "line", stdin=text)
    assert (result.exit_code, len(result.stdout.splitlines())) == (1, 11)
    assert "590 more with the error hex.bad_character" in result.stderr
    assert [each["frame"] for each in json_lines(run("decode", "-", "--format", "json", stdin=text))] == [
        *range(1, 602)
    ]
    assert run("check", "-", stdin=text).stdout.count("hex.bad_character") == 1
