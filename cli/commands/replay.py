"""`railgram replay`."""

from typing import Any

import click

from railgram.captures import Site
from railgram.captures.io.gathering import input_files
from railgram.cli.commands._bench import BenchOptions, bench_options
from railgram.cli.options import site_option
from railgram.cli.terminal import warn
from railgram.harness.live.addresses import read_addresses
from railgram.harness.live.recording import Pace, Recording
from railgram.harness.live.replay import Target, prepare_replay
from railgram.harness.scenario import Scenario

_ADDRESSES = "ADDRESS[,ADDRESS]"


@click.command("replay")
@click.argument("capture")
@click.option(
    "--from", "source", metavar="DEVICE", help="The side to play: an id, a site name, or zc, vobc, ci or ats."
)
@click.option("--to", "destination", metavar="DEVICE", help="Its peer in the capture, if it has several.")
@click.option("--connect", metavar=_ADDRESSES, help="Where the device under test is, on networks A and B.")
@click.option("--listen", metavar=_ADDRESSES, help="Where the device under test reaches us.")
@click.option("--speed", type=click.FloatRange(0.01, 100), default=1.0, help="Times the recorded speed. Default: 1.")
@click.option(
    "--wait",
    type=click.FloatRange(0, 1e9),
    default=30.0,
    metavar="SECONDS",
    help="Give up on a silent peer. Default: 30.",
)
@site_option
@bench_options
def command(
    capture: str,
    source: str | None,
    destination: str | None,
    connect: str | None,
    listen: str | None,
    speed: float,
    wait: float,
    site: str | None,
    **given: Any,
) -> None:
    """Play one side's recorded CBTC messages over a fresh safe connection.

    The messages, ids and versions are those of the capture; sequence numbers, echoes and the safety layer are new.
    An ADDRESS is HOST:PORT or just PORT, and is never one that the capture holds. RSSP-I (ZC-ZC, CI-CI) needs both
    --connect and --listen. The exit status is 1 if the peer stays silent.

    \b
    Example, with `railgram peer zc --listen 20001` running:
      railgram replay line.pcapng --from 0x02020001 --to 0x01010001 --connect 20001
    """
    options = BenchOptions(**given)
    if not (connect or listen):
        raise click.UsageError("Give --connect ADDRESS, or --listen ADDRESS for a device that connects to us.")
    theirs = read_addresses(connect, allow_remote=options.allow_remote, listen=False) if connect else []
    ours = read_addresses(listen, allow_remote=options.allow_remote, listen=True) if listen else []
    recording = Recording(capture, Site.load(site), options.profile)
    side = recording.find_side(source, destination)
    line = Scenario.load(options.scenario, profile=side.first.profile)
    target = Target(theirs, ours, options.allow_remote)
    bench, player = prepare_replay(recording, side, line, target, options.journal(line.plan), Pace(speed, wait))
    options.run(bench, *input_files([capture]), site or "")
    silence = f"; gave up, since the peer was silent for {wait:g} s" if player.gave_up else ""
    warn(f"played {player.played:,} packets{silence}")
    if player.gave_up or not player.played:
        raise SystemExit(1)
