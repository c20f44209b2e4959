"""Captures for these tests, and the comparison of the two ways to read them."""

import io
from functools import cache

from railgram import captures
from railgram.captures.bulk import Route, batches
from railgram.captures.bulk.batch import MAC_VERDICTS
from railgram.captures.containers import CaptureReader
from railgram.captures.writer import PcapngWriter
from railgram.harness.simulator import simulate
from railgram.protocols.cbtc.profiles import PROFILES


@cache
def simulated(profile="dbj50", service_class="D", duration=12):
    """The frames of a small line, with a few faults."""
    faults = [
        {"kind": "corruption", "link": "zc-zc", "at": 4},
        {"kind": "illegal_field", "from": "ZC 1", "to": "Train 1", "at": 5},
        {"kind": "corruption", "from": "Train 1", "to": "ATS 1", "at": 7},
    ]
    scenario = {"seed": 5, "duration": duration, "profile": profile, "faults": faults}
    stream = io.BytesIO()
    simulate(scenario | {"rssp2": {"service_class": service_class}}, stream)
    return tuple(CaptureReader(io.BytesIO(stream.getvalue())))


def write(path, frames):
    with open(path, "wb") as stream:
        writer = PcapngWriter(stream, ("A", "B"))
        for frame in frames:
            writer.write(frame.time_ns, frame.data, frame.interface, wire_length=frame.wire_length)
    return path


def rotate(folder, frames, files):
    size = -(-len(frames) // files)
    return [write(folder / f"line-{n}.pcapng", frames[n * size : (n + 1) * size]) for n in range(files)]


def _from_columns(batch, row):
    where = batch.frame[row], batch.files[batch.file[row]], batch.time_ns[row] if batch.timed[row] else None
    verdicts = MAC_VERDICTS[batch.mac[row]], PROFILES[batch.profile[row]] if batch.profile[row] >= 0 else None
    findings = list(batch.finding_sets[batch.finding_set[row]])
    return *where, batch.routes[batch.route[row]], batch.duplicate[row], *verdicts, findings, batch.has_error[row]


def _from_record(r):
    route = Route(r.source, r.destination, r.transport, r.vlans, r.interface, r.network)
    ale, gal = r.layer("rssp2"), r.layer("gal")
    verdicts = ale and (ale.notes or {}).get("mac"), gal and gal.options["profile"]
    return r.frame, r.file, r.time_ns, route, r.duplicate, *verdicts, r.findings, r.has_error


def assert_same_records(*paths, size=500, in_order=True, **options):
    """Returns the share of the records that were read as columns."""
    one_by_one, together = captures.read(*paths, **options), captures.read(*paths, **options)
    expected = [(_from_record(record), record.to_json()) for record in one_by_one]
    found, odd = [], 0
    for batch in batches(together, size=size):
        found += [(_from_columns(batch, row), batch.record(row).to_json()) for row in range(len(batch))]
        odd += len(batch.odd)
    if not in_order:
        found, expected = (sorted(rows, key=lambda row: (row[0][1] or "", row[0][0])) for rows in (found, expected))
    for ours, theirs in zip(found, expected, strict=False):
        assert ours == theirs
    assert len(found) == len(expected)
    assert sorted(together.warnings) == sorted(one_by_one.warnings)
    assert together.decoder.network.tally == one_by_one.decoder.network.tally
    assert together.decoder.undecoded == one_by_one.decoder.undecoded
    assert together.decoder.tcp.retransmissions == one_by_one.decoder.tcp.retransmissions
    return 1 - odd / max(len(found), 1)
