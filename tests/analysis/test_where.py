"""`--where` gives a batch's rows exactly the answers that it gives their records."""

import io
from collections import defaultdict
from random import Random

import pytest

from railgram import captures
from railgram.analysis.where import record_filter
from railgram.captures.batch import Batch
from railgram.captures.site import Site
from railgram.harness.simulator import TEST_KMAC, simulate
from railgram.schema import Code, Message
from railgram.schema.schema import walk
from tests.changes import line
from tests.support import kernel_mode, shared


def read(source, **settings):
    with kernel_mode("compiled"):
        batches = list(captures.read(source, **settings).batches())
    assert sum(len(batch) - len(batch.kept) for batch in batches) > sum(map(len, batches)) / 2
    return [(batch, list(batch.records())) for batch in batches]


def chosen(condition, capture, site=None):
    """The frames that pass, once both ways have been seen to agree."""
    wanted, frames = record_filter([condition], site or Site()), []
    for batch, records in capture:
        rows = [row for row, record in enumerate(records) if wanted(record)]
        assert wanted.rows(batch).tolist() == rows, condition
        frames += [records[row].frame for row in rows]
    return frames


@pytest.fixture(scope="module")
def simulated():
    stream = io.BytesIO()
    faults = [{"kind": "corruption", "link": "zc-vobc", "at": 3, "duration": 1}]
    site = simulate({"seed": 2, "duration": 20, "trains": 3, "faults": faults}, stream).site()
    return read(io.BytesIO(stream.getvalue()), site=site, kmac=TEST_KMAC), site


@pytest.mark.parametrize(
    "condition",
    [
        *("frame = 700", "frame = 100..900.5", "frame ~ 77", "frame != 700", "frame > 800"),
        *("time > 2025-03-03T08:00:03.5Z", "time = 08:00:02Z..08:00:02.4Z", "time <= 1740988802.25"),
        *("source = ZC 1", "destination != ZC 1", "source ~ 198.51", "port > 50000", "network = B"),
        *("device = Train 1", "device = 0x02020002", "device != ZC 1", "device ~ Train", "device > 0x03000000"),
        *("codec = rssp1", "ats-ats", "codec != gal", "error", "finding ~ mac", "mac = valid", "profile"),
        *("train_control", "message = ZC-ZC", "message ~ heartbeat", "psd", "not boundary", "message = 时间"),
        *("speed > 20", "gal.speed = 0", "speed != 0", "driving_mode = AM, 7", "occupancy = occupied"),
        *("occupancy ~ occ", "source_id = Train 2", "year > 2000", "power_on_lock = no", "psds", "messages ~ alarm"),
        *("user_data ~ 0102", "trip_number ~ 0", "rssp2.user_data", "reserved = 0", "calling_id = Train 1"),
        "not (speed < 20 or rssp1) and (train_info or frame < 50)",
    ],
)
def test_rows_and_records_agree(simulated, condition):
    capture, site = simulated
    assert 0 < len(chosen(condition, capture, site)) < sum(len(batch) for batch, _ in capture)


def test_every_field_and_record_of_the_capture(simulated):
    rng, values = Random(1), defaultdict(list)
    thinned = [batch.take(batch.rows.column("frame") % 23 == 0) for batch, _ in simulated[0]]
    capture = [(batch, list(batch.records())) for batch in thinned]
    layers = (layer for _, records in capture for record in records for layer in record.layers)
    messages = [message for layer in layers for _, message in walk(layer.message)]
    for message in messages:
        for name in set(message.declaration.attributes) - {"padding", "undecoded"}:
            value = getattr(message, name)
            values[name] += value if isinstance(value, list) else [] if value is None else [value]
    assert len(values) > 200
    for name in sorted(name for name in values if values[name]):
        value = rng.choice(values[name])
        if isinstance(value, Message):
            assert chosen(f"gal.{name} or ats-ats.{name}", capture)
        else:
            text = f'"{value.hex()}"' if isinstance(value, bytes) else value.name if isinstance(value, Code) else value
            assert chosen(f"{name} = {text}", capture)
    for kind in sorted({message.message_name for message in messages}):
        assert chosen(f"message = {kind}", capture)


def test_numbers_that_no_column_can_hold(simulated):
    capture, huge = simulated[0], "9" * 400
    assert chosen(f"speed < {huge}.5", capture) == chosen(f"speed = -{huge}.5..{huge[:30]}", capture) != []
    assert chosen(f"frame > {huge[:30]} or time > {huge[:30]}", capture) == []


def test_a_time_of_day_holds_on_each_day(tmp_path):
    frames = line.frames(20, line.up())
    hourly = [(line.START - line.START % 86400 + 1800 * n, data) for n, (_, data) in enumerate(frames)]
    capture = read(line.write(tmp_path / "days.pcap", hourly))
    assert chosen("time = 01:00Z..01:30Z", capture) == [n + 48 * day for day in range(5) for n in (3, 4)]


def test_a_real_recording_by_address_and_by_a_field_of_64_bits():
    capture = read(shared("samples/bench/mixed-fsfb2.pcapng"))
    frame, inner = (layer.message for layer in capture[0][1][-1].layers[:2])
    site = Site({"devices": [{"name": "CI", "rssp1_address": inner.source_address}]})
    by_address = chosen(f"source_address = CI or destination_address = {inner.source_address}", capture, site)
    assert chosen("device = CI", capture, site) == by_address != []
    assert chosen(f"fsfb2.time = {frame.time}", capture)


def test_rows_with_forms_are_not_decoded_one_by_one(simulated, monkeypatch):
    capture, site = simulated
    monkeypatch.delattr(Batch, "record")
    wanted = record_filter(["occupancy = occupied or psd or device = Train 1 or user_data ~ 0102"], site)
    assert sum(len(wanted.rows(batch)) for batch, _ in capture) > 100
