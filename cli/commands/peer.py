"""`railgram peer`."""

from typing import Any

import click

from railgram.cli.commands._bench import BenchOptions, bench_options
from railgram.harness.live.addresses import peer_addresses, pick_device
from railgram.harness.live.bench import Bench
from railgram.harness.scenario import Scenario

_ADDRESSES = "[DEVICE=]ADDRESS[,ADDRESS]"


@click.command("peer")
@click.argument("role")
@click.option("--listen", multiple=True, metavar=_ADDRESSES, help="Where trains, or else that neighbour, reach us.")
@click.option(
    "--connect", multiple=True, metavar=_ADDRESSES, help="Where that device is. For a train, by default ZC 1."
)
@bench_options
def command(
    role: str,
    listen: tuple[str, ...],
    connect: tuple[str, ...],
    **given: Any,
) -> None:
    """Stand in for a ZC, train, CI or ATS, and print what it sends and receives.

    ROLE is zc, vobc, ci or ats, or one device of the scenario's line, such as zc2 or train3. An ADDRESS is HOST:PORT
    or just PORT; two of them are networks A and B. It runs until Ctrl-C or --duration.

    \b
    Example, in two terminals:
      railgram peer zc --listen 20001,20011
      railgram peer vobc --connect ZC=20001,20011
    """
    options = BenchOptions(**given)
    line = Scenario.load(options.scenario, **({"profile": options.profile} if options.profile else {}))
    device = pick_device(role, line.plan.devices)
    addresses = peer_addresses(device, line.plan.devices, listen, connect, allow_remote=options.allow_remote)
    options.run(Bench.for_device(line, device, addresses, options.journal(line.plan)))
