"""Cases a second against a Python callable, beside scapy's fuzz(): `python -m benchmarks.fuzzing`."""

import os
import time
from collections.abc import Callable, Iterable
from itertools import islice

from scapy.fields import ByteField, LEIntField, LEShortField, StrFixedLenField
from scapy.packet import Packet
from scapy.packet import fuzz as scapy_fuzz

from railgram.dissectors.scapy import RSSP1
from railgram.harness.fuzzing import fuzz, generate
from railgram.protocols import cbtc, rssp1
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.rssp1.frames import CRC16, SCHEMA

CASES, SCAPY_CASES = 40_000, 2_000


class PlainRsd(Packet):
    """The layer that a user would write, with nothing computed."""

    fields_desc = (
        ByteField("interaction_class", 1),
        ByteField("message_type", 0x80),
        LEShortField("source_address", 0),
        LEShortField("destination_address", 0),
        LEIntField("sequence_number", 0),
        LEShortField("safety_data_length", 28),
        LEIntField("SVC_1", 0),
        LEIntField("SVC_2", 0),
        StrFixedLenField("user_data", b"", 20),
        LEShortField("CRC16", 0),
    )


def cpu_seconds() -> float:
    """Ours and that of finished targets."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def shares(frames: Iterable[bytes]) -> str:
    frames = list(frames)
    sound = [frame for frame in frames if CRC16.compute(frame[:-2]).to_bytes(2, "little") == frame[-2:]]
    legal = sum(SCHEMA.accept(frame) is not None for frame in sound)
    return f"{len(sound) / len(frames):.1%} past the CRC, {legal / len(frames):.1%} legal"


def ours(label: str, codec: str, decoder: Callable[[bytes], object], note: str = "", cases: int = CASES) -> None:
    started = cpu_seconds()
    result = fuzz(codec, decoder, cases=cases)
    assert result.passed, result.describe()
    print(f"{label:46}{result.cases / (cpu_seconds() - started):9,.0f} cases a CPU second  {note}")


def theirs(label: str, layer: Packet) -> None:
    started, template, frames = cpu_seconds(), scapy_fuzz(layer), []
    for _ in range(SCAPY_CASES):
        frames.append(bytes(template))
        SCHEMA.accept(frames[-1])
    print(f"{label:46}{SCAPY_CASES / (cpu_seconds() - started):9,.0f} cases a CPU second  {shares(frames)}")


def main() -> None:
    gal = GAL_CODEC.schema({})
    note = shares(case.data for case in islice(generate("rssp1"), 10_000))
    ours("railgram, rssp1, a yes-or-no decoder", "rssp1", lambda data: SCHEMA.accept(data) is not None, note)
    theirs("scapy fuzz(), a plain RSSP-I layer", PlainRsd())
    theirs("scapy fuzz(), railgram's RSSP1 layer", RSSP1())
    ours("railgram, rssp1, rssp1.decode", "rssp1", rssp1.decode)
    ours("railgram, gal, a yes-or-no decoder", "gal", lambda data: gal.accept(data) is not None)
    ours("railgram, gal, cbtc.decode", "gal", cbtc.decode, cases=10_000)


if __name__ == "__main__":
    main()
