"""`changes` on simulated traffic, which has every interface and RSSP-II."""

import io
import json
import random
import re

import pytest

from railgram import captures
from railgram.analysis.changes import EventFinder
from railgram.analysis.changes.cbtc.vocabulary import CbtcVocabulary
from railgram.analysis.changes.knowledge import load_knowledge
from railgram.analysis.changes.track_circuit.vocabulary import TrackCircuitVocabulary
from railgram.harness.simulator import simulate
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.schema.marks import place_of
from tests.changes.line import changes
from tests.support import ROOT, vectors


def simulated(**scenario):
    stream = io.BytesIO()
    site = simulate(scenario, stream).site()
    finder = EventFinder(site)
    return finder, list(finder.events(captures.read(io.BytesIO(stream.getvalue()), site=site)))


@pytest.mark.parametrize("profile", ["dbj50", "camet"])
def test_a_healthy_line_has_only_routine_events(profile):
    finder, events = simulated(seed=1, duration=60, profile=profile)
    assert {"registration", "door_cycle", "handover", "deregistration"} <= {e.name for e in events if e.complete}
    assert [e.name for e in events if e.severity != "info" or not (e.complete or e.cut_short)] == []
    for lang in ("en", "zh"):
        lines = [line for event in events for line in finder.wording(lang).lines(event, verbose=True)]
        assert [line for line in lines if "{" in line or "?" in line] == []


@pytest.mark.parametrize("kind", ["outage", "delay"])
def test_a_fault_that_stops_a_train_is_named(kind):
    fault = {"kind": kind, "link": "zc-vobc", "from": "ZC 1", "at": 8} | ({"duration": 9} if kind == "outage" else {})
    _, events = simulated(seed=3, duration=25, trains=1, faults=[fault])
    [brake] = [event for event in events if event.name == "emergency_brake"]
    assert (brake.context[0].name, brake.context[0].duration) == ("link_silent", pytest.approx(6, abs=1))


def test_the_sample_capture():
    [brake] = changes(ROOT / "captures/samples/line.pcapng", "--event", "emergency_brake")
    assert [context["name"] for context in brake["context"]] == ["link_silent", "network_down"]


@pytest.mark.parametrize("vocabulary", [CbtcVocabulary(), TrackCircuitVocabulary()])
def test_shipped_sentences_are_in_both_languages_with_the_same_facts(vocabulary):
    rules = load_knowledge(vocabulary).rules
    for text in [rule.sentence for rule in rules] + [context.sentence for rule in rules for context in rule.context]:
        assert set(re.findall(r"\{\w+\}", text.en)) == set(re.findall(r"\{\w+\}", text.zh)), text
        assert text.zh
    assert all(rule.title.zh for rule in rules)


def test_any_mix_of_the_vectors_can_be_said():
    """Every message of every interface, valid or not, in random order on a few links."""
    rng = random.Random(1)
    cases = [case for name in ("cbtc-train-ground", "cbtc-wayside") for case in vectors(name) if case["hex"]]
    frames = [bytes.fromhex(case["hex"]) for case in cases]
    finder, events, schema = EventFinder(), [], GAL_CODEC.schema({})
    for step in range(4000):
        frame = bytearray(rng.choice(frames))
        header = {"source_id": 1, "destination_id": 2, "sequence": 10**6 + step, "data_version": 1}
        for name, value in header.items() if GAL_CODEC.recognise(frame) else ():
            place = place_of(schema, name)
            frame[place.at : place.end] = value.to_bytes(4)
        [record] = captures.read(bytes(frame))
        record.time_ns = rng.choice([None, *[1_700_000_000 * 10**9 + step * 10**8] * 20])
        events += finder.feed(record)
    events += finder.finish()
    assert len({change.data_class for event in events for change in event.changes}) > 15
    for lang in ("en", "zh"):
        wording = finder.wording(lang)
        for event in events:
            assert "{" not in "".join(wording.lines(event, verbose=True))
            assert json.loads(json.dumps(wording.to_json(event)))["event"] == event.name


def test_every_field_of_every_class_can_be_shown():
    vocabulary = CbtcVocabulary()
    for name, fields in vocabulary.classes().items():
        for field in fields:
            assert vocabulary.label(field, "zh", name)
            assert all(vocabulary.value(name, field, value, "zh") for value in (None, 1, 0xFF))
    assert vocabulary.value("train_control", "tsr_speed", 40, "en") == "40 km/h"
