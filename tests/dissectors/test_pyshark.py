"""--via tshark, and pyshark's packets."""

import asyncio
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from scapy.all import IP, TCP, UDP, Dot1Q, Ether, IPv6

from railgram import captures
from railgram.captures.io import via_tshark
from railgram.dissectors.pyshark import decode, packets, records
from railgram.schema import InputError
from tests.cli.frames import ec_data
from tests.dissectors.support import datagram, documented_layout, door_capture, in_rsd, write_frames
from tests.support import json_lines, program, run, shared


@pytest.fixture(autouse=True)
def needs_tshark():
    program("tshark")


def essence(records):
    return [{key: record[key] for key in ("frame", "source", "destination", "layers")} for record in records]


@pytest.mark.parametrize("form", ["snoop", "netmon2", "modpcap"])
def test_formats_that_we_do_not_read(tmp_path, simulated_line, form):
    subprocess.run([program("editcap"), "-F", form, simulated_line, other := tmp_path / "line"], check=True)
    assert run("decode", other).exit_code == 2
    through = run("decode", other, "--via", "tshark", "--format", "json")
    assert essence(json_lines(through)) == essence(json_lines(run("decode", simulated_line, "--format", "json")))
    assert (through.exit_code, through.stderr) == (0, "")


def test_display_filter_knows_our_fields_and_keeps_frame_numbers(simulated_line):
    chosen = run("decode", simulated_line, "--via", "tshark", "--display-filter", "gal.speed > 0", "--format", "json")
    frames = {
        r["frame"] for r in json_lines(run("decode", simulated_line, "--where", "gal.speed > 0", "--format", "json"))
    }
    everything = json_lines(run("decode", simulated_line, "--format", "json"))
    assert json_lines(chosen) == [record for record in everything if record["frame"] in frames] != []


def test_display_filter_knows_own_layouts(tmp_path):
    arguments = "--layout", documented_layout(tmp_path), "--display-filter", "doors.platform == 9", "--format", "json"
    assert [record["frame"] for record in json_lines(run("decode", door_capture(tmp_path), *arguments))] == [3]


def test_wrong_input_and_a_missing_tshark_are_refused(tmp_path, simulated_line, monkeypatch):
    (other := tmp_path / "line").write_bytes(b"\1\2\3 no capture at all")
    assert "tshark says" in run("decode", other, "--via", "tshark").stderr
    result = run("decode", simulated_line, "--display-filter", "gal.sped > 0")
    assert (result.exit_code, "gal.sped" in result.stderr) == (2, True)
    assert "files only" in run("decode", "0000", "--via", "tshark").stderr
    monkeypatch.setattr(via_tshark, "find_program", lambda name: None)
    monkeypatch.setattr(via_tshark, "find_spec", lambda name: None)
    assert "needs tshark" in run("decode", simulated_line, "--via", "tshark").stderr


def test_a_file_cut_short_gives_every_whole_frame_and_one_warning():
    path = shared("samples/bench/two-way-cut-short.pcapng")
    result = run("decode", path, "--via", "tshark", "--display-filter", "udp")
    assert (result.exit_code, len(result.stdout.splitlines())) == (0, 102)
    assert result.stderr.count("warning") == result.stderr.count("the file is cut short") == 1
    with pytest.warns(UserWarning, match="cut short"):
        assert sum(1 for _ in packets(path)) == 133


def test_packets_work_where_pysharks_event_loop_does_not(tmp_path):
    path = write_frames(tmp_path / "two.pcapng", [datagram(in_rsd(b"a")), datagram(in_rsd(b"b"))])

    def first():
        return next(packets(path)).rssp1.sequence_number

    async def in_a_loop():
        return first()

    with ThreadPoolExecutor() as pool:
        assert [asyncio.run(in_a_loop()), first(), pool.submit(first).result()] == ["7"] * 3


def test_packets_can_be_handed_to_our_decoder(simulated_line):
    found = list(packets(simulated_line, "frame.number < 200"))
    wanted = [record.to_json() for record in captures.read(simulated_line) if record.frame < 200]
    assert [record.to_json() for record in records(found)] == wanted
    alone = [record.to_json() for packet in found for record in decode(packet)]
    assert [(r["frame"], r["layers"][0]["fields"]) for r in alone] == [
        (r["frame"], r["layers"][0]["fields"]) for r in wanted
    ]


def test_ipv6_vlans_and_snapped_packets_keep_their_meaning(tmp_path):
    ethernet, frame = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02"), in_rsd(b"a" * 80)
    ipv4, ipv6 = IP(src="192.0.2.1", dst="192.0.2.2"), IPv6(src="2001:db8::1", dst="2001:db8::2")
    udp, tcp = UDP(sport=50000, dport=50000), TCP(sport=50001, dport=50002, flags="PA")
    frames = [
        ethernet / Dot1Q(vlan=7) / Dot1Q(vlan=9) / ipv4 / udp / in_rsd(b"b"),
        ethernet / ipv6 / tcp / ec_data(b"c"),
        ethernet / ipv6 / udp / frame,
    ]
    whole = write_frames(tmp_path / "whole.pcapng", map(bytes, frames))
    subprocess.run([program("editcap"), "-s", "120", whole, path := tmp_path / "cut.pcapng"], check=True)
    found = list(records(packets(path)))
    assert [record.to_json() for record in found] == [record.to_json() for record in captures.read(path)]
    assert [(record.vlans, len(record.findings)) for record in found] == [((7, 9), 0), ((), 0), ((), 1)]


FILE_CAPTURE = """
import json, sys, pyshark
from railgram.dissectors.pyshark import records
with pyshark.FileCapture(sys.argv[1], **json.loads(sys.argv[2])) as capture:
    print(json.dumps([record.to_json() for record in records(capture)]))
"""


@pytest.mark.parametrize("mode", [{}, {"use_json": True, "include_raw": True}, {"use_ek": True}])
def test_packets_of_pysharks_own_capture_in_each_mode(tmp_path, simulated_line, mode):
    subprocess.run([program("editcap"), "-r", simulated_line, path := tmp_path / "start.pcapng", "1-120"], check=True)
    command = [sys.executable, "-W", "ignore", "-c", FILE_CAPTURE, path, json.dumps(mode)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if "does not support elastic-mapping" in result.stderr:
        pytest.skip("pyshark 0.6 has no EK mode with tshark 4.6")
    assert result.returncode == 0, result.stderr
    wanted = [record.to_json() for record in captures.read(path)]
    assert essence(json.loads(result.stdout)) == essence(wanted) != []
    assert [record["time"][:26] for record in json.loads(result.stdout)] == [record["time"][:26] for record in wanted]


def test_a_tshark_that_skips_the_plugin_is_noticed(tmp_path, monkeypatch):
    program("sh")
    skipping = tmp_path / "tshark"
    arguments = 'for each; do shift; case "$each" in -X|lua_script:*) ;; *) set -- "$@" "$each";; esac; done'
    skipping.write_text(f'#!/bin/sh\n{arguments}\nexec "{program("tshark")}" "$@"\n')
    skipping.chmod(0o755)
    monkeypatch.setattr(via_tshark, "find_program", lambda name: str(skipping))
    path = write_frames(tmp_path / "one.pcapng", [datagram(in_rsd(b"a"))])
    with pytest.raises(InputError, match="did not load railgram's plugin"):
        list(packets(path))
    result = run("decode", path, "--display-filter", "rssp1")
    assert (result.exit_code, "for root" in result.stderr) == (2, True)
