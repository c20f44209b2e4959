"""The streaming matcher against the rule done the plain way: whole passes over one list."""

import random
from math import inf

import pytest

from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.knowledge import load_knowledge
from railgram.analysis.changes.track_circuit.sorting import sorted_by
from railgram.analysis.changes.track_circuit.vocabulary import CLASSES, TrackCircuitVocabulary

VOCABULARY = TrackCircuitVocabulary()
KNOWLEDGE = load_knowledge(VOCABULARY)
VALUES = {
    "carrier": [1701.4, None],
    "low": [11.4, 26.8, None],
    "gj": ["clear", "occupied", "clear", "occupied", None],
    "state": ["clear", "occupied", "comm_fault"],
    "link": ["up", "down"],
    "packet_error": [0, 0, 0, 1],
}


def random_log(seed):
    rng, time = random.Random(seed), 0.0
    for _ in range(600):
        time += rng.choice([0, 0, 0.125, 0.125, 0.25, 0.5]) if rng.random() < 0.98 else 30
        data_class = rng.choice(list(CLASSES))
        key = (("section", rng.choice([1, 2])), ("unit", rng.choice(["main", "standby"])))
        if data_class == "link":
            key = rng.choice([(("peer", "can"), ("bus", rng.choice("AB"))), (("peer", "receiver"), *key)])
        yield time, data_class, key, [(field, rng.choice(VALUES[field])) for field in CLASSES[data_class].fields]


def attempt(rule, trigger, pool):
    taken, missing = {trigger}, []
    end = trigger.time + rule.window

    def take(fits, start):
        earliest = {}
        for change in pool:
            if start <= change.time <= end and all(change.get(k) == trigger.get(k) for k in rule.same) and fits(change):
                earliest.setdefault((change.data_class, change.key, change.field), change)
        taken.update(earliest.values())
        return list(earliest.values())

    def fits(pattern, change):
        place = (change.data_class, change.field) in pattern.places_for(trigger)
        return place and pattern.fits_key(change, trigger) and pattern.fits_values(change, trigger)

    if not rule.alone:
        alike = (trigger.field, trigger.old, trigger.new)
        take(lambda c: fits(rule.trigger, c) and (c.field, c.old, c.new) == alike, trigger.time)
    start = trigger.time
    for stage in dict.fromkeys(step.stage for step in rule.steps):
        times = []
        for step in (step for step in rule.steps if step.stage == stage):
            found = take(lambda c, step=step: fits(step.pattern, c), start if stage else trigger.time - rule.window)
            times += [change.time for change in found]
            missing += [step.name] * (not found and not step.optional)
        start = min(times) if times and stage else start
    return taken, missing


def whole_passes(pool):
    found = []
    for complete_only in (True, False):
        for rule in KNOWLEDGE.rules:
            pattern = rule.trigger
            for trigger in [c for c in pool if (c.data_class, c.field) in pattern.places]:
                if trigger in pool and pattern.fits_key(trigger, trigger) and pattern.fits_values(trigger, trigger):
                    taken, missing = attempt(rule, trigger, pool)
                    if not (missing and complete_only):
                        found.append((trigger.number, rule.name, missing, sorted(change.number for change in taken)))
                        pool = [change for change in pool if change not in taken]
    return sorted(found), pool


@pytest.mark.parametrize("seed", range(12))
def test_streaming_gives_the_result_of_whole_passes(seed):
    engine, changes, events = Engine(KNOWLEDGE, VOCABULARY), [], []
    for time, data_class, key, values in random_log(seed):
        changes += (new := engine.differences(time, data_class, key, values, {}))
        engine.add(new)
        events += engine.settle(time)
    assert events, "nothing came out before the end"
    events += engine.finish()

    named, left = whole_passes(changes)
    ours = [(e.trigger.number, e.name, e.missing, [c.number for c in e.changes]) for e in events]
    assert [entry for entry in ours if entry[1] != "unexplained"] == named
    assert sorted(number for entry in ours if entry[1] == "unexplained" for number in entry[3]) == [
        c.number for c in left
    ]
    assert [event.time for event in events] == sorted(event.time for event in events)


def test_a_storm_at_one_instant_loses_nothing():
    engine = Engine(KNOWLEDGE, VOCABULARY)
    for count in range(5001):
        engine.add(engine.differences(1.0, "rx_status", (("section", 1),), [("gj", VALUES["gj"][count % 2])], {}))
    assert sum(len(event.changes) for event in engine.settle(inf)) == 5000


def test_sorting_on_disk_is_stable():
    rng = random.Random(1)
    items = [(rng.randrange(50), place) for place in range(3000)]
    assert list(sorted_by(items, lambda item: item[0], in_memory=700)) == sorted(items)
