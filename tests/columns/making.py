"""Captures for these tests, and the comparison of the two ways to read them."""

import io
from functools import cache

import pyarrow.parquet as pq

from railgram import captures
from railgram.captures import Endpoint
from railgram.captures.bulk import Route, batches
from railgram.captures.bulk.batch import MAC_VERDICTS
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.frames import Frame
from railgram.captures.io.writer import PcapngWriter, udp_frame
from railgram.captures.net.network import NetworkDecoder
from railgram.harness.simulator import simulate
from railgram.protocols import rssp1
from railgram.protocols.cbtc import zc_vobc
from railgram.protocols.cbtc.profiles import PROFILES

ONE, OTHER = Endpoint("192.0.2.1", 50000), Endpoint("192.0.2.2", 50001)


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


def in_line(datas, step_ns=10_000_000):
    return [Frame(0, 1_700_000_000 * 10**9 + n * step_ns, 1, 0, data, 0) for n, data in enumerate(datas)]


def over_rssp1(payloads):
    frames = (
        rssp1.RSD(source_address=1, destination_address=2, sequence_number=n, SVC_1=0, SVC_2=0, user_data=payload)
        for n, payload in enumerate(payloads)
    )
    return in_line(udp_frame(ONE, OTHER, rssp1.encode(frame), ip_id=n) for n, frame in enumerate(frames))


def position_report(profile):
    stream = NetworkDecoder().packets(simulated(profile))
    records = (record for packet in stream for record in captures.read(packet.payload or b"\0", profile=profile))
    packets = (layer.message for record in records if (layer := record.layer("gal")))
    return next(p for p in packets if p.messages and isinstance(p.messages[0], zc_vobc.TrainPosition))


def spoilt(frames, rng):
    """What networks and capture tools do to frames."""
    frames = list(frames)
    for _ in range(40):
        at = rng.randrange(len(frames) - 30)
        frame, fault = frames[at], rng.randrange(8)
        if fault == 0:
            del frames[at]
        elif fault == 1:
            frames.insert(at + 1, frame)
        elif fault == 2:
            frames.insert(at + 20, frame._replace(time_ns=frames[at + 20].time_ns))
        elif fault == 3:
            frames.insert(at + 29, frames.pop(at)._replace(time_ns=frames[at + 28].time_ns))
        elif fault == 4:
            frames[at] = frame._replace(data=frame.data[: rng.randrange(30, 100)])
        elif fault == 5:
            frames[at] = frame._replace(data=frame.data[:12] + b"\x81\0\0\x07" + frame.data[12:], wire_length=0)
        else:
            data = bytearray(frame.data)
            data[rng.randrange(12, len(data))] ^= 1 << rng.randrange(8)
            frames[at] = frame._replace(data=bytes(data))
    return frames


def read_export(folder):
    return {path.name: pq.read_table(path) for path in sorted(folder.glob("[!.]*")) if path.is_dir()}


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
        found += [(_from_columns(batch, row), record.to_json()) for row, record in enumerate(batch.records())]
        assert not len(batch) or batch.record(len(batch) - 1).to_json() == found[-1][1]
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
