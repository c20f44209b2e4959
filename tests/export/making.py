"""Captures for these tests."""

import io
from functools import cache

import pyarrow.parquet as pq

from railgram import captures
from railgram.captures import Endpoint
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.frames import Frame
from railgram.captures.io.writer import PcapngWriter, udp_frame
from railgram.harness.simulator import simulate
from railgram.protocols import rssp1
from railgram.protocols.cbtc import zc_vobc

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


def records_of(frames, **options):
    stream = io.BytesIO()
    _write_to(stream, frames)
    return captures.read(io.BytesIO(stream.getvalue()), **options)


def position_report(profile):
    records = records_of(simulated(profile), profile=profile)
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


def assert_same(found, expected, without=()):
    assert found.keys() == expected.keys()
    for name, table in expected.items():
        assert found[name].schema == table.schema
        for key in (key for key in table.schema.names if key not in without):
            ours, theirs = (t[key].cast("int64") if key == "time" else t[key] for t in (found[name], table))
            assert ours.to_pylist() == theirs.to_pylist(), (name, key)


def _write_to(stream, frames):
    writer = PcapngWriter(stream, ("A", "B"))
    for frame in frames:
        writer.write(frame.time_ns, frame.data, frame.interface, wire_length=frame.wire_length)


def write(path, frames):
    with open(path, "wb") as stream:
        _write_to(stream, frames)
    return path


def rotate(folder, frames, files):
    size = -(-len(frames) // files)
    return [write(folder / f"line-{n}.pcapng", frames[n * size : (n + 1) * size]) for n in range(files)]
