"""`railgram balise`: the group. Its commands are in the `_balise_*` modules."""

from railgram.cli import declare
from railgram.cli.commands._balise_airgap import receive, shape, unshape
from railgram.cli.commands._balise_design import build, check, describe, diff, plot
from railgram.cli.commands._balise_planning import plan_transition, plan_tsr
from railgram.support.findings import Text


@declare.group(
    "balise",
    commands=[shape, unshape, receive, describe, build, check, diff, plot, plan_tsr, plan_transition],
    help=Text(
        "Shape, write, check, compare, plot and plan balise telegrams.\n\nTo read a telegram, use `railgram decode`.",
        "整形、编制、检查、比较、绘制和规划应答器报文。\n\n解读报文请用`railgram decode`。",
    ),
    examples=["railgram balise shape user-bits.txt"],
)
def command() -> None:
    pass
