"""The fast decoder against plain construct, and start-up against a bare import: `python -m benchmarks.decoding`."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import construct

from railgram.protocols import cbtc
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.codes import Button, Direction, PsdState, SwitchState
from railgram.protocols.cbtc.zc_vobc import TrainControl, Tsr
from railgram.schema import Message
from railgram.schema.steps import Number, Repeat

ROUNDS = 15
_INTEGERS = {8: construct.Int8ub, 16: construct.Int16ub, 32: construct.Int32ub}


def movement_authority() -> cbtc.Packet:
    """130 bytes: three switches, a door, a button and a speed restriction."""
    authority = TrainControl(
        ma_direction=Direction.UP,
        ma_start_section=101,
        ma_start_offset=2500,
        protection_section=107,
        protection_offset=18000,
        switches=[cbtc.Switch(switch_id=n, switch_state=SwitchState.NORMAL) for n in (1, 2, 3)],
        psds=[cbtc.Psd(psd_id=1, psd_state=PsdState.CLOSED)],
        esbs=[cbtc.Esb(esb_id=1, esb_state=Button.NOT_PRESSED)],
        tsrs=[Tsr(tsr_start_section=103, tsr_start_offset=0, tsr_end_section=104, tsr_end_offset=900, tsr_speed=45)],
    )
    header = {"source_id": 1, "destination_id": 2, "sequence": 900, "peer_sequence": 70, "own_sequence_at_receipt": 899}
    return cbtc.ZcVobcPacket(cycle_ms=200, messages=[authority], **header)


def plain_struct(kind: type[Message]) -> Any:
    """The same layout as an ordinary construct Struct, with no checks."""
    members = []
    for name, step in GAL_CODEC.schema({}).layouts.layout(kind).fields.items():
        if isinstance(step, Number):
            members.append(name / _INTEGERS[step.bits])
        elif isinstance(step, Repeat) and step.count:
            members.append(name / construct.Array(construct.this[step.count.args[0]], plain_struct(step.item)))
        else:
            members.append(name / plain_struct(TrainControl))
    return construct.Struct(*members)


def per_cpu_second(job: Callable[[], object], count: int) -> float:
    started = time.process_time()
    for _ in range(count):
        job()
    return count / (time.process_time() - started)


def run_time(command: list[str]) -> float:
    # An installed package has its bytecode, so a checkout must be allowed to keep its own.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.perf_counter() - started


def main() -> None:
    packet = movement_authority()
    data, plain = cbtc.encode(packet), plain_struct(cbtc.ZcVobcPacket)
    assert plain.parse(data).messages.tsrs[0].tsr_speed == 45
    jobs = ((lambda: cbtc.decode(data), 20_000), (lambda: plain.parse(data), 800), (lambda: cbtc.encode(packet), 8000))
    ours, peer, encoding = map(max, zip(*([per_cpu_second(*job) for job in jobs] for _ in range(ROUNDS)), strict=True))
    print(f"movement authority of {len(data)} bytes, per CPU second, best of {ROUNDS}")
    print(f"  construct Struct  {peer:9,.0f}")
    print(f"  cbtc.decode       {ours:9,.0f}  {ours / peer:.1f} times (target 25 or more)")
    print(f"  cbtc.encode       {encoding:9,.0f}")

    commands = (
        [str(Path(sys.executable).with_name("railgram")), "decode", data.hex()],
        [sys.executable, "-c", "import construct, click"],
    )
    decode, bare = map(min, zip(*([run_time(command) for command in commands] for _ in range(ROUNDS)), strict=True))
    print(f"start-up, best of {ROUNDS}")
    print(f"  import construct, click  {bare * 1000:4.0f} ms")
    print(f"  railgram decode HEX      {decode * 1000:4.0f} ms  {decode / bare:.1f} times (target 3 or less)")


if __name__ == "__main__":
    main()
