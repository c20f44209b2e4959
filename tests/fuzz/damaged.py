"""Damaged copies of the sample capture, and captures whose every frame is legal but makes no sense."""

import gzip
from collections.abc import Callable, Iterator
from random import Random

from railgram.captures.io.frames import Frame
from railgram.captures.io.writer import TcpConnection, udp_frame
from railgram.protocols import rssp1
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp1 import frames as rssp1_frames
from railgram.protocols.rssp2 import packets
from railgram.schema.generate.examples import example
from railgram.schema.schema import walk
from railgram.support.datagrams import Datagram
from tests.fuzz import material
from tests.fuzz.material import CONSOLE, RADIO
from tests.fuzz.mutations import HOSTILE, damage
from tests.fuzz.targets.frames import with_ale_header, with_crc
from tests.support import packets_in

_TIMES_NS = (0, 1, 2**31 * 10**9, 2**32 * 10**9, 2**63 - 1, 2**63, 2**64 - 1)


def _line(rng: Random, size: int) -> list[Frame]:
    """A stretch of the sample, with or without its handshakes, and then a call in which all text is hostile."""
    frames = material.sample_frames()
    frames = frames[rng.choice((0, 0, rng.randrange(len(frames) - size))) :][:size]
    call = material.call_frames(material.call(HOSTILE), material.media())
    return frames + [frame._replace(time_ns=frames[-1].time_ns + frame.number * 20_000_000) for frame in call]


def _some(frames: list[Frame], rng: Random, spoil: Callable[[Frame], Frame]) -> list[Frame]:
    share = rng.choice((0.01, 0.1, 0.5))
    return [spoil(frame) if rng.random() < share else frame for frame in frames]


def file_bytes(rng: Random, size: int) -> bytes:
    data = material.pcapng(_line(rng, size), names=(HOSTILE, "B"))
    return damage(gzip.compress(data, mtime=0) if rng.random() < 0.2 else data, rng)


def frame_bytes(rng: Random, size: int) -> bytes:
    return material.pcapng(_some(_line(rng, size), rng, lambda frame: frame._replace(data=damage(frame.data, rng))))


def behind_checksums(rng: Random, size: int) -> bytes:
    def spoil(frame: Frame) -> Frame:
        packet = next(iter(packets_in([frame])), None)
        if not (old := packet.payload):
            return frame
        new = (damage(old, rng) + old)[: len(old)]
        if isinstance(packet, Datagram) and rssp1_frames.SCHEMA.accept(old):
            new = with_crc(new)
        elif packets.SCHEMA.accept(old):
            new = with_ale_header(new)
        return frame._replace(data=frame.data.replace(old, new))

    return material.pcapng(_some(_line(rng, size), rng, spoil))


def times(rng: Random, size: int) -> bytes:
    frames, wild = _line(rng, size), rng.choice((*_TIMES_NS, rng.randrange(2**64)))
    if rng.random() < 0.5:
        return material.pcapng(_some(frames, rng, lambda frame: frame._replace(time_ns=wild)))
    at, pace = rng.choice((0, rng.randrange(len(frames)))), rng.choice((1, 1, 0, -1, 10**3))
    moved = (f._replace(time_ns=(wild + (f.time_ns - frames[at].time_ns) * pace) % 2**64) for f in frames[at:])
    return material.pcapng([*frames[:at], *moved])


def order(rng: Random, size: int) -> bytes:
    frames = _line(rng, size)
    moved = _some(frames, rng, lambda frame: rng.choice(frames)._replace(time_ns=frame.time_ns))
    snap = rng.choice((None, None, 54, 64, 96, 128))
    return material.pcapng(frame._replace(data=frame.data[:snap]) for frame in moved)


def nonsense(rng: Random, size: int) -> bytes:
    return material.pcapng(material.in_time(_legal_frames(rng, size // 5), rng.choice((0, 100, 2000))))


def _legal_frames(rng: Random, count: int) -> Iterator[bytes]:
    options, ends = {"profile": rng.choice(PROFILES)}, (CONSOLE, RADIO)
    ale, ats = TcpConnection(*ends), TcpConnection(CONSOLE._replace(port=9), RADIO)
    for n in range(1, count):
        codec, side = rng.choice((GAL_CODEC, GAL_CODEC, GAL_CODEC, ATS_CODEC)), rng.randrange(2)
        packet = example(codec.schema(options), rng, quiet=False)[0]
        packet.source_id, packet.destination_id, packet.sequence = 0x03000001 + side, 0x03000002 - side, n
        for _, record in walk(packet):
            for name, step in codec.schema(options).layouts.layout(type(record)).fields.items():
                if getattr(step, "text", False) and (old := getattr(record, name)):
                    setattr(record, name, (HOSTILE.encode() + old)[: len(old)])
        data = codec.schema(options).encode(packet, strict=False)
        if codec is ATS_CODEC:
            yield from ats.send((ats.client, ats.server)[side], data)
            continue
        frame = example(rssp1_frames.SCHEMA, rng)[0]
        frame.source_address, frame.destination_address = 1 + side, 2 - side
        frame = frame.replace(user_data=data) if isinstance(frame, rssp1.RSD) else frame
        yield udp_frame(ends[side], ends[1 - side], rssp1.encode(frame, strict=False), ip_id=n)
        message = example(packets.SCHEMA, rng)[0]
        message = message.replace(user_data=data) if isinstance(message, packets.EcData | packets.TtsData) else message
        yield from ale.send(ends[side], packets.SCHEMA.encode(message, strict=False))


KINDS = (file_bytes, frame_bytes, behind_checksums, times, order, nonsense)


def damaged_capture(seed: int, size: int = 400) -> bytes:
    """The kinds of damage take turns. `size` is about the number of frames."""
    return KINDS[seed % len(KINDS)](Random(seed), size)
