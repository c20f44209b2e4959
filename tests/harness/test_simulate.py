"""The command, its files, and scenario files as people write them."""

import hashlib
import io
import json
import os
import re
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railgram.captures import Site
from railgram.harness.scenario import shipped
from railgram.harness.simulator import TEST_KMAC, Run, Scenario, simulate
from railgram.schema import InputError
from tests.harness.traffic import Traffic
from tests.support import RAILGRAM, ROOT, json_lines, program, run

SAMPLES = ROOT / "captures" / "samples"
KEY = "a1b2c3d4e5f60718293a4b5c6d7e8f90a1b2c3d4e5f60799"


def test_the_sample_is_what_the_simulator_writes(tmp_path):
    """After a deliberate change: simulate `outage`, and copy its capture and site file to line.pcapng and line.toml."""
    assert run("simulate", "outage", "--output", tmp_path / "line.pcapng").exit_code == 0
    assert (tmp_path / "line.pcapng").read_bytes() == (SAMPLES / "line.pcapng").read_bytes()
    without_map = (tmp_path / "line.site.toml").read_text("utf-8").replace('map = "line.map.bin"\n', "")
    assert without_map.startswith((SAMPLES / "line.toml").read_text("utf-8"))
    assert (SAMPLES / "line.pcapng").stat().st_size < 300_000


def test_the_seed_alone_decides_the_bytes():
    def digest(seed, hash_seed):
        arguments = ["simulate", "threats", "--duration", "22", "--seed", seed, "--output", "-"]
        done = subprocess.run(
            [*RAILGRAM, *arguments], capture_output=True, check=True, env=os.environ | {"PYTHONHASHSEED": hash_seed}
        )
        return hashlib.sha256(done.stdout).hexdigest()

    assert digest("7", "1") == digest("7", "2") != digest("8", "1")


def test_wireshark_finds_nothing_wrong_with_the_networks(tmp_path):
    faults = [{"kind": "loss", "device": "Train 2", "rate": 0.2, "at": 3}]
    (tmp_path / "c.pcapng").write_bytes(Traffic(duration=15, faults=faults).capture)
    checks = [word for name in ("ip", "tcp", "udp") for word in ("-o", f"{name}.check_checksum:TRUE")]
    fields = ["-T", "fields", "-e", "ip.src", "-e", "_ws.expert.message"]
    done = subprocess.run(
        [program("tshark"), "-nr", tmp_path / "c.pcapng", *checks, *fields], capture_output=True, text=True, check=True
    )
    assert all(re.match(r"192\.0\.2\.|198\.51\.100\.", line) for line in done.stdout.splitlines())
    assert "retransmission" in done.stdout
    assert "(SYN+ACK)" in done.stdout
    assert not re.search("(?i)checksum|malformed|not captured|unseen|out-of-order", done.stdout)


def test_the_key_is_in_no_output_but_verifies_the_macs(tmp_path):
    scenario, capture = tmp_path / "line.toml", tmp_path / "line.pcapng"
    scenario.write_text(f'duration = 3\nkmac = "{KEY}"\n[[faults]]\nkind = "outage"\nat = 99\n')
    result = run("simulate", scenario, "-o", capture)
    assert "faults[1] (outage) was not injected" in result.stderr
    record = json.loads((tmp_path / "line.faults.json").read_text())
    assert (record["format"], record["start"]) == (1, "2025-03-03T08:00:00.000000Z")
    outputs = [path.read_bytes() for path in tmp_path.iterdir() if path != scenario]
    outputs += [result.output.encode(), repr(simulate(Scenario.load(scenario), io.BytesIO())).encode()]
    assert len(outputs) == 7
    assert not any(KEY[:16].encode() in data or bytes.fromhex(KEY[:16]) in data for data in outputs)
    assert Site.load(tmp_path / "line.site.toml").device(0x02020001).name == "Train 1"

    def verdicts(key):
        records = json_lines(run("decode", capture, "--option", f"kmac={key}", "--format", "json"))
        return {record["layers"][0].get("mac") for record in records} - {None}

    assert verdicts(KEY) == {"valid"}
    assert "valid" not in verdicts(TEST_KMAC)


def test_no_output_replaces_the_scenario(tmp_path):
    scenario = tmp_path / "line.site.toml"
    scenario.write_text("duration = 1\n")
    assert run("simulate", scenario, "-o", tmp_path / "line.pcapng").exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["line.site.toml"]


def test_a_site_file_is_replaced_only_if_it_is_as_simulate_wrote_it(tmp_path):
    site = tmp_path / "mine.site.toml"

    def after_a_run(stored, trains):
        site.write_bytes(stored)
        result = run("simulate", "bench", "--duration", 1, "--trains", trains, "-o", tmp_path / "mine.pcapng")
        assert result.exit_code == 0
        assert ("was kept" in result.stderr) == (site.read_bytes() == stored)
        return site.read_bytes()

    written = after_a_run(Run(Scenario.load("bench", trains=1), 0, {}).site_text.encode(), 1)  # as 0.1.0 wrote it
    assert b"Train 2" in after_a_run(written, 2)
    assert b"Train 2" in after_a_run(written.replace(b"\n", b"\r\n"), 2)
    keys = f'[keys]\nkmac = "{KEY}"\n'.encode()
    for own in (keys, written + keys, written.replace(b"Train 1", b"T01"), written.decode().encode("utf-16"), b""):
        assert after_a_run(own, 2) == own


def test_comments_follow_the_language_and_a_run_in_one_replaces_the_files_of_the_other(tmp_path):
    def comments(lang):
        result = run("simulate", "laptops", "--duration", 1, "-o", tmp_path / "x.pcapng", "--lang", lang)
        assert result.exit_code == 0
        lines = (tmp_path / "x.site.toml").read_text("utf-8").splitlines()
        heads = [(tmp_path / name).read_bytes()[28:128] for name in ("x.pcapng", "x.b.pcapng")]
        return [line for line in lines if line.startswith("#")] + [head.decode(errors="ignore") for head in heads]

    for lang in ("en", "zh", "en"):
        assert [bool(re.search("[\u4e00-\u9fff]{3}", each)) for each in comments(lang)] == [lang == "zh"] * 5


@pytest.mark.parametrize("name", ["x.faults.json", "x.truth.json", "x.map.bin", "x.b.pcapng"])
def test_no_other_file_beside_the_capture_is_replaced_unless_simulate_wrote_it(tmp_path, name):
    arguments = ("simulate", "laptops", "--duration", 1, "-o", tmp_path / "x.pcapng")
    (tmp_path / name).write_text("{}")
    refused = run(*arguments)
    assert (refused.exit_code, [path.name for path in tmp_path.iterdir()]) == (2, [name])
    assert "did not write" in refused.stderr
    (tmp_path / name).unlink()
    assert [run(*arguments).exit_code for _ in range(2)] == [0, 0]


def test_the_truth_names_the_files_and_each_brake(tmp_path):
    assert run("simulate", "two-points", "--duration", 37, "-o", tmp_path / "x.pcapng").exit_code == 0
    truth = json.loads((tmp_path / "x.truth.json").read_text())["x"]
    assert (truth["files"], truth["points"]) == (["x.pcapng", "x.train-1.pcapng"], ["wayside", "train-1"])
    assert [(b["cause"], b["root"]) for b in truth["brakes"]] == [("link_timeout", {"kind": "radio_lost", "id": None})]
    assert "captured in 2 files" in run("simulate", "two-points", "-o", "-").stderr


def test_shipped_scenarios_are_listed_shown_and_run():
    listing = run("simulate", "--list").stdout
    for name, text in shipped().items():
        assert re.search(rf"(?m)^{name} +\w", listing)
        assert run("simulate", name, "--show").stdout == text
        scenario = Scenario.load(name, duration=1, capture_from=0)
        assert simulate(scenario, io.BytesIO(), others=[io.BytesIO() for _ in scenario.recording.files[1:]]).frames
    assert "outage" in run("simulate", "outgae", "-o", "-").stderr


def test_ids_words_and_start_come_from_the_scenario():
    node = {"address": 0x29, "SID": [0x1234501C, 0x5432101E], "DATAVER": [4, 6]}
    line = Traffic(duration=4, start="2026-01-01T07:59:59+08:00", ids={"zc 1": 0x01ABCDEF}, rssp1={"ZC 1": node})
    last = line.on("ZC 1", "ZC 2")[-1]
    assert (last.frame.source_address, last.packet.source_id) == (0x29, 0x01ABCDEF)
    assert last.packet.peer_sequence != 0xFFFFFFFF
    assert last.record.time.isoformat().startswith("2026-01-01T00:00:02")
    assert line.messages("ATS 1", "Train 1", "ats_heartbeat")[-1][1].hour == 8


def fault(**entry):
    return {"faults": [{"at": 1, **entry}]}


@pytest.mark.parametrize(
    "scenario, words",
    [
        ({"trians": 3}, "trians: unknown key.*trains"),
        ({"format": 2}, "newer railgram"),
        ({"trains": 10**9}, "trains: must be"),
        ({"trains": 5, "zones": 1, "stations_per_zone": 2}, "this line has 4"),
        ({"duration": float("nan")}, "duration"),
        ({"start": "yesterday"}, "start: must be a date"),
        ({"kmac": KEY[:-2]}, "kmac: must be 48 hex digits"),
        ({"profile": "camet", "cycles": {"vobc_ms": 200}}, "vobc_ms: must be .* from 300"),
        ({"ids": {"ZC 1": 0x01010002}}, "same id"),
        ({"ids": {"ATS 1": 5}}, "0x03000000"),
        ({"rssp2": {"kmac": KEY}}, "rssp2.kmac: is set by"),
        ({"rssp2": {"defense": "tts"}}, "defence"),
        ({"capture": ["zc-ci"]}, "capture: must be one of"),
        ({"orders": [{"kind": "hold", "station": 9}]}, r"orders\[1\].station"),
        (fault(kind="replay"), "kind: must be one of"),
        (fault(kind="outage", to="ZC 9"), r"faults\[1\].to: the line has no such device"),
        (fault(kind="outage", between=["ZC 1", "CI 1"]), "no link that fits"),
        (fault(kind="deletion", network="A"), "use loss"),
        (fault(kind="masquerade", link="ats-ats"), "no checksum or key"),
        (fault(kind="restart", device="ZC"), "name one device"),
        (fault(kind="delay", count=2, duration=2), "not both"),
        (fault(kind="loss", delay_ms=2), "delay_ms: unknown key"),
        (fault(kind="fade", link="zc-zc"), "only the links of a train"),
        (fault(kind="changeover", device="ZC 1"), "name it under standby"),
        (fault(kind="clock_step"), "seconds: missing"),
        (fault(kind="capture_pause", point="Train 1"), "one of the scenario's points"),
        ({"standby": "ATS"}, "only RSSP-I shows a standby"),
        ({"points": ["wayside", "Wayside"]}, "each once"),
        ({"capture_from": 60}, "longer than capture_from"),
        ({"events": [{"kind": "switch", "station": 1}]}, "crossovers = true"),
        ({"events": [{"kind": "doors", "device": "ZC 1"}]}, "such as Train 1"),
        ({"events": [{"kind": "alarm", "device": "Train 1", "field": "atp"}]}, "fault_atp"),
        ({"starts": [{"device": "Train 2", "station": 1, "distance": 100}]}, "would start in one place"),
        ({"starts": [{"device": "Train 1", "station": 1, "distance": -900}]}, r"starts\[1\].distance"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(scenario, words):
    with pytest.raises(InputError, match=words) as refusal:
        Scenario.from_mapping(scenario)
    assert KEY[:16] not in str(refusal.value)


_KINDS = "repetition deletion insertion resequencing corruption delay masquerade illegal_field version_mismatch"
_WHEN = {"at": st.floats(0, 8), "device": st.sampled_from(["Train 1", "ZC 1", "CI 1", "ATS 1"])}
_FAULTS = st.one_of(
    st.fixed_dictionaries({"kind": st.sampled_from(_KINDS.split()), "count": st.integers(1, 9), **_WHEN}),
    st.fixed_dictionaries(
        {"kind": st.sampled_from(["loss", "jitter", "outage", "restart"]), "duration": st.floats(0.01, 8), **_WHEN}
    ),
)


@settings(max_examples=8)
@given(st.lists(_FAULTS, min_size=3, max_size=12), st.sampled_from([{}, {"defence": "tts"}, {"service_class": "A"}]))
def test_the_train_runs_again_after_any_mix_of_faults(faults, rssp2):
    line = Traffic(
        trains=1, duration=60, speed=20, cycles={"vobc_ms": 600}, rssp2=rssp2, faults=faults, capture="zc-vobc"
    )
    time, position = line.messages("Train 1", "ZC", "train_position")[-1]
    assert time > 59
    assert position.speed > 0
