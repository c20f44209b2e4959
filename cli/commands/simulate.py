"""`railgram simulate`."""

import sys

import click

from railgram.cli.terminal import progress, warn
from railgram.harness.scenario import Scenario, shipped, shipped_table, shipped_text
from railgram.harness.simulator.files import Written, simulate_to_files
from railgram.harness.simulator.run import simulate
from railgram.protocols.cbtc.profiles import PROFILES


@click.command("simulate")
@click.argument("scenario", required=False)
@click.option("--output", "-o", metavar="FILE.pcapng", help="The capture; - for standard output.")
@click.option("--seed", type=int, help="Replaces the scenario's seed.")
@click.option("--duration", type=float, metavar="SECONDS", help="Replaces the scenario's duration.")
@click.option("--trains", type=int, help="Replaces the scenario's number of trains.")
@click.option("--profile", type=click.Choice(PROFILES, case_sensitive=False), help="Replaces the scenario's profile.")
@click.option("--list", "listing", is_flag=True, help="List the scenarios that come with railgram.")
@click.option("--show", is_flag=True, help="Print a scenario that comes with railgram, to copy and change.")
def command(scenario: str | None, output: str | None, listing: bool, show: bool, **changes: object) -> None:
    """Run a metro line in virtual time, with any faults, and write its traffic as a capture.

    SCENARIO is a TOML file, or the name of one that comes with railgram. Beside NAME.pcapng go NAME.site.toml, which
    names the devices and sections; NAME.faults.json, which lists what was injected; and NAME.truth.json, which says why
    each train braked. A site file that you wrote or edited is kept. The same seed gives the same bytes. Nothing is sent
    on any network.

    \b
    Example:
      railgram simulate threats --output threats.pcapng
      railgram check threats.pcapng --site threats.site.toml
    """
    if listing:
        for name in shipped():
            click.echo(f"{name:16}{shipped_table(name)['description']}")
        return
    if scenario is None:
        raise click.UsageError("Give a SCENARIO: a TOML file, or one of " + ", ".join(shipped()) + ".")
    if show:
        click.echo(shipped_text(scenario), nl=False)
        return
    if output is None:
        raise click.UsageError("Missing option '--output' / '-o'.")
    if output == "-" and sys.stdout.isatty():
        raise click.UsageError("A capture is binary; send it to a file or a pipe.")

    chosen = Scenario.load(scenario, **{key: value for key, value in changes.items() if value is not None})
    with progress("simulating", int(chosen.duration), "s") as update:
        if output == "-":
            run, beside, kept_site = Written(simulate(chosen, sys.stdout.buffer, update), [])
        else:
            run, beside, kept_site = simulate_to_files(chosen, output, [scenario], update)
    for fault in run.record["faults"]:
        if not fault["injected"]:
            why = "no standby could take over" if fault["kind"] == "changeover" else "no frame fitted it"
            warn(f"faults[{fault['number']}] ({fault['kind']}) was not injected: {why} before the end")
    warn(f"{output}: {run.frames:,} frames, {chosen.duration:g} s simulated, faults injected: {len(run.faults)}")
    if beside:
        warn("beside it: " + ", ".join(path.name for path in beside))
    if kept_site:
        warn(f"{kept_site} is your own or was edited, so it was kept. It may not fit; delete it to get a new one")
