"""`railgram balise`: the group. Its commands are in the `_balise_*` modules."""

import click

from railgram.cli.commands._balise_airgap import receive, shape, unshape
from railgram.cli.commands._balise_design import build, check, describe, diff, plot
from railgram.cli.commands._balise_planning import plan_transition, plan_tsr


@click.group(
    "balise", commands=[shape, unshape, receive, describe, build, check, diff, plot, plan_tsr, plan_transition]
)
def command() -> None:
    """Shape, write, check, compare, plot and plan balise telegrams.

    \b
    Example:
      railgram balise shape user-bits.txt

    To read a telegram, use `railgram decode`.
    """
