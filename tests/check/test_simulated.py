"""Over 200 seeded scenarios of the simulator: every injected fault has the right threat, link and time."""

import io
from datetime import datetime
from random import Random

import pytest

from railgram import captures
from railgram.analysis.check import check
from railgram.analysis.rules.catalogue import THREATS
from railgram.harness.simulator import Scenario, simulate

INTERFACES = ("zc-vobc", "ats-vobc", "vobc-ci", "zc-zc", "ci-ci", "ats-ats")
VARIANTS = {
    "repetition": ("latest", "older"),
    "insertion": ("second_content", "foreign_source"),
    "corruption": ("data", "safety_word", "checksum"),
}


def checked(scenario):
    stream = io.BytesIO()
    run = simulate(scenario, stream)
    stream.seek(0)
    return run, check(captures.read(stream, site=run.site())).to_json()


def scenario_of(seed, **more):
    rng = Random(seed)
    cycles = {name: rng.choice([300, 400, 500]) for name in ("vobc_ms", "zc_ms", "ci_ms")}
    rssp2 = {"defence": rng.choice(["ec", "ec", "tts"]), "service_class": rng.choice("DDDA")}
    return {
        "seed": seed,
        "duration": 18,
        "profile": rng.choice(["dbj50", "camet"]),
        "cycles": cycles,
        "rssp2": rssp2,
    } | more


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def on_link(document, finding, fault):
    link = {} if finding["link"] is None else document["links"][finding["link"]]
    return any(
        (link.get("source_id"), link.get("destination_id")) == (each["source_id"], each["destination_id"])
        for each in fault["links"]
    )


@pytest.mark.parametrize("seed", range(210))
def test_an_injected_threat(seed):
    rng, kind = Random(-seed), list(THREATS)[seed % 7]
    interface = INTERFACES[seed // 7 % (5 if kind in ("corruption", "masquerade") else 6)]
    fault = {"kind": kind, "link": interface, "at": rng.uniform(4, 7)}
    if kind in VARIANTS:
        fault["variant"] = rng.choice(VARIANTS[kind])
    if interface == "vobc-ci":
        fault["device"] = "Train 2"
    if kind == "delay":
        fault["delay_ms"] = rng.choice([900, 1500]) if "vobc" in interface else 7000
    run, document = checked(scenario_of(seed, faults=[fault], capture=[interface]))
    (injected,) = run.faults
    threats = [finding for finding in document["findings"] if "threat" in finding]
    assert {finding["threat"] for finding in threats} == {kind}, document["findings"]
    due = seconds(injected["time"]) + injected.get("delay_ms", 0) / 1000
    assert any(on_link(document, f, injected) and -0.01 <= seconds(f["time"]) - due <= 1.6 for f in threats), (
        threats,
        injected,
    )


@pytest.mark.parametrize("seed", range(12))
def test_no_fault_gives_no_warning(seed):
    _, document = checked(scenario_of(seed, duration=20 + 50 * (seed < 3)))
    assert [finding for finding in document["findings"] if finding["severity"] != "info"] == []
    assert len(document["links"]) >= 16


def test_faulty_equipment():
    run, document = checked(Scenario.load("equipment", duration=90))
    codes = {
        "illegal_field": "gal.illegal_value",
        "version_mismatch": "cbtc.version_mismatch",
        "restart": "link.timeout",
    }
    for fault in (fault for fault in run.faults if fault["kind"] in codes):
        assert any(f["code"] == codes[fault["kind"]] and on_link(document, f, fault) for f in document["findings"]), (
            fault
        )
    assert "cbtc.packet_age" not in {finding["code"] for finding in document["findings"]}
    assert not {f.get("threat") for f in document["findings"]} & {
        "repetition",
        "insertion",
        "resequencing",
        "corruption",
        "masquerade",
    }
