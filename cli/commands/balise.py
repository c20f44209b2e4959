"""`railgram balise`: the group. Its commands are in the `_balise_*` modules."""

import click

from railgram.cli.commands._balise_airgap import receive, shape, unshape


@click.group("balise", commands=[shape, unshape, receive])
def command() -> None:
    """Shape, write, check, compare, plot and plan balise telegrams.

    \b
    Example:
      railgram balise shape user-bits.txt

    To read a telegram, use `railgram decode`.
    """
