"""FSFB/2: the header of the real recordings against tshark's bytes, and damaged, snapped and foreign datagrams."""

import json
import struct
import subprocess

import pytest

from railgram.protocols import fsfb2, rssp1
from railgram.schema import DecodeError
from tests.cli.frames import datagrams, position, rsd, write_capture
from tests.support import json_lines, program, run, shared

HEADER = struct.Struct(">BHBBBBIBHBBBBBBQBB")


def wrapped(inner, sequence=1):
    return (
        HEADER.pack(1, len(inner) + 19, 60, 5, 80, 6, sequence, 0, len(inner), 60, 5, 5, 80, 6, 6, 0, 0x65, 2) + inner
    )


def flipped(data, index):
    return data[:index] + bytes([data[index] ^ 0x10]) + data[index + 1 :]


def decoded(capture):
    return json_lines(run("decode", capture, "--format", "json"))


def codecs(record):
    return [layer["codec"] for layer in record["layers"]]


@pytest.mark.parametrize(
    ("name", "frames", "wrapped_frames"), [("mixed-fsfb2", 286, 118), ("fsfb2-alignment", 138, 138)]
)
def test_real_recordings_decode_and_encode_to_the_bytes_that_tshark_shows(name, frames, wrapped_frames):
    capture = shared(f"samples/bench/{name}.pcapng")
    command = [program("tshark"), "-n", "-r", capture, "-T", "fields", "-e", "udp.payload"]
    payloads = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    records = decoded(capture)
    assert (len(records), [record for record in records if record["findings"]]) == (frames, [])
    headers = [(r["layers"][0]["fields"], payloads[r["frame"] - 1]) for r in records if codecs(r)[0] == "fsfb2"]
    assert len(headers) == wrapped_frames
    for fields, payload in headers:
        assert list(fields.values()) == [*HEADER.unpack_from(bytes.fromhex(payload)), payload[60:]]
    again = run("encode", "-", stdin="\n".join(map(json.dumps, records)))
    assert again.stdout.splitlines() == [payloads[record["frame"] - 1] for record in records]


def test_library_computes_both_lengths_and_refuses_a_wrong_one():
    data = wrapped(rsd(b"abc"))
    frame = fsfb2.decode(data)
    assert rssp1.decode(frame.application_data).user_data == b"abc"
    assert fsfb2.encode(frame.replace(application_data=rsd(b"longer"))) == wrapped(rsd(b"longer"))
    for index, field in [(2, "length"), (13, "application_length")]:
        with pytest.raises(DecodeError) as raised:
            fsfb2.decode(flipped(data, index))
        assert raised.value.finding.field == field


def test_an_edited_inner_layer_is_encoded_with_new_lengths():
    (record,) = decoded(wrapped(rsd(b"abc")).hex())
    record["layers"][1]["fields"]["user_data"] = b"longer".hex()
    (again,) = decoded(run("encode", "-", stdin=json.dumps(record)).stdout.strip())
    assert (again["findings"], again["layers"][1]["fields"]["user_data"]) == ([], b"longer".hex())


def test_a_cbtc_packet_inside_is_the_third_layer():
    assert codecs(decoded(wrapped(rsd(position())).hex())[0]) == ["fsfb2", "rssp1", "gal"]


@pytest.mark.parametrize("known_flow", [False, True])
@pytest.mark.parametrize(
    ("index", "code"), [(2, "fsfb2.bad_length"), (13, "fsfb2.bad_length"), (50, "rssp1.bad_checksum")]
)
def test_a_damaged_frame_is_reported(index, code, known_flow, tmp_path):
    sound = wrapped(rsd(b"abcdef"))
    capture = write_capture(tmp_path / "a.pcapng", datagrams(*[sound] * known_flow, flipped(sound, index)))
    record = decoded(capture)[known_flow]
    assert (codecs(record), [finding["code"] for finding in record["findings"]]) == (["fsfb2", "rssp1"], [code])


@pytest.mark.parametrize(("kept", "layers"), [(14, 1), (30, 1), (31, 2), (44, 2), (55, 2)])
def test_a_snapped_frame_is_reported_and_is_no_error(kept, layers, tmp_path):
    whole = write_capture(tmp_path / "whole.pcapng", datagrams(wrapped(rsd(b"abcdef"))))
    subprocess.run([program("editcap"), "-s", str(42 + kept), whole, tmp_path / "cut.pcapng"], check=True)
    (record,) = decoded(tmp_path / "cut.pcapng")
    assert codecs(record) == ["fsfb2", "rssp1"][:layers]
    assert [finding["code"] for finding in record["findings"]] == ["capture.snapped"]


def test_other_prefixes_and_other_contents_are_not_taken_for_it(tmp_path):
    frames = datagrams(bytes(30) + rsd(b"abc"), wrapped(b"no RSSP-I frame in here"))
    assert decoded(write_capture(tmp_path / "a.pcapng", frames)) == []
