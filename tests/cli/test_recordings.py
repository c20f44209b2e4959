"""Recordings of equipment and of a stack that we did not write."""

import json
from collections import Counter

import pytest

from tests.cli.frames import datagrams, write_capture
from tests.support import json_lines, run, shared, shared_json

BENCH = shared_json("samples/bench/expected.json")["files"]
PEERS = ["ec", "tts", "ec-ack", "tts-offset", "ec-long"]
FSFB2_SITE = "".join(f'[[ports]]\nport = {port}\ncodec = "rssp1"\nprefix = 30\n' for port in (40000, 40001))


@pytest.mark.parametrize("name", BENCH)
def test_bench_recording_gives_its_counts(name, tmp_path):
    expected, capture = BENCH[name], shared(f"samples/bench/{name}")
    result = run("decode", capture, "--format", "json")
    records = json_lines(result)
    assert result.exit_code == 0
    stacks = Counter(tuple(layer["codec"] for layer in record["layers"]) for record in records)
    assert stacks == Counter({("rssp1",): expected["rssp1_frames"], ("fsfb2", "rssp1"): expected["fsfb2_frames"]})
    assert sum(r["layers"][0]["fields"].get("sequence_number", 0) for r in records) == expected["rssp1_sequence_sum"]
    assert result.stderr.count("warning:") == expected["cut_short"]
    assert json.loads(run("info", capture, "--format", "json").stdout)["frames"] == expected["frames"]

    (tmp_path / "site.toml").write_text(FSFB2_SITE)
    mapped = run("decode", capture, "--format", "json", "--site", tmp_path / "site.toml")
    assert mapped.exit_code == 0
    assert [record["layers"] for record in json_lines(mapped)] == [record["layers"][-1:] for record in records]


def test_nothing_decoded_says_what_was_seen_and_how_to_go_on(tmp_path):
    result = run("decode", write_capture(tmp_path / "other.pcapng", datagrams(*[b"no known protocol"] * 3)))
    assert result.stdout == ""
    assert "nothing decoded in 3 frames" in result.stderr
    assert "7001" in result.stderr


@pytest.mark.parametrize("name", PEERS)
def test_peer_recording_gives_its_payloads_with_macs_verified(name):
    expected, capture = shared_json(f"samples/rssp2-peer-{name}.json"), shared(f"samples/rssp2-peer-{name}.pcap")
    tolerant = ["--option", "mac_length_low_byte_only=true"] * (name == "ec-long")
    result = run("decode", capture, "--format", "json", "--option", f"kmac={expected['kmac']}", *tolerant)
    records = json_lines(result)
    assert result.exit_code == 0
    assert [(r["frame"], r["layers"][0].get("mac")) for r in records] == [
        (packet["frame"], ("mac" in packet and "valid") or None) for packet in expected["packets"]
    ]
    for side, payloads in expected["user_data"].items():
        firsts = (
            r for r, p in zip(records, expected["packets"], strict=True) if p["sender"] == side and not p["duplicate"]
        )
        assert [data for r in firsts if (data := r["layers"][0]["fields"].get("user_data"))] == payloads
    assert expected["kmac"] not in result.output
    assert expected["ksmac"] not in result.output


@pytest.mark.parametrize("name", PEERS)
def test_without_a_key_a_mac_is_unverified_and_no_error(name):
    result = run("decode", shared(f"samples/rssp2-peer-{name}.pcap"), "--format", "json")
    assert result.exit_code == 0
    assert {record["layers"][0].get("mac") for record in json_lines(result)} == {None, "unverified"}


def test_the_known_fault_in_long_macs_is_named():
    kmac = shared_json("samples/rssp2-peer-ec-long.json")["kmac"]
    result = run("decode", shared("samples/rssp2-peer-ec-long.pcap"), "--format", "json", "--option", f"kmac={kmac}")
    codes = [finding["code"] for record in json_lines(result) for finding in record["findings"]]
    assert (result.exit_code, codes) == (1, ["rssp2.mac_length_low_byte_only"] * 3)


def test_a_wrong_key_shows_in_the_handshake():
    result = run("decode", shared("samples/rssp2-peer-tts.pcap"), "--option", "kmac=" + "12" * 24)
    assert result.exit_code == 1
    assert "wrong key" in result.stdout.splitlines()[1]


def test_no_public_capture_holds_signalling():
    for capture in sorted(shared("samples/public").glob("*/*.pcap*")):
        records = json_lines(run("decode", capture, "--format", "json"))
        assert {layer["codec"] for record in records for layer in record["layers"]} <= {"sip", "rtp", "rtcp"}, (
            capture.name
        )
