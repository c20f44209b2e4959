"""`railgram balise plan-tsr` and `plan-transition`."""

from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from railgram.cli import declare
from railgram.cli.commands._balise_options import echo_json, echo_lines, refuse
from railgram.cli.options import format_option, lang_option
from railgram.cli.terminal import warn
from railgram.schema.wording import finding_line
from railgram.support.findings import EncodeError, Language, Text
from railgram.support.userfiles import display_name, read_toml_or_json

if TYPE_CHECKING:
    from railgram.telegrams.planning.tsr_file import Outcome

_MARKS = {
    "today": Text("today's practice", "现行做法"),
    "proposal": Text("a proposal, not in service", "论文建议，尚未投入运用"),
    "ruling": Text("a ruling: the source is silent", "裁定：资料未作规定"),
}
_DOWNGRADES = {
    "side": Text("yes: code the departure track UU", "是：发车股道发 UU 码"),
    "through": Text("yes: show UU at the home signal, code the approach UU", "是：进站信号显示 UU，接近区段发 UU 码"),
}
_STATUSES = {"pass": Text("pass", "通过"), "fail": Text("FAIL", "不通过"), "not checked": Text("not checked", "未检查")}


def _plan_rows(outcome: "Outcome", lang: Language) -> dict[str, list[str]]:
    plan, record = outcome.plan, outcome.to_json(lang)
    downgrade = _DOWNGRADES[plan.request.route] if plan.downgrade else Text("no", "否")
    telegram = record.get("telegram")
    rows: dict[Text, list[str]] = {
        Text("policy", "方案"): [plan.request.policy],
        Text("rule", "规则"): [f"{plan.rule} ({_MARKS[plan.mark].say(lang)})", plan.reason.say(lang)],
        Text("downgrade", "信号降级"): [downgrade.say(lang)],
        Text.same("L_TSRarea"): [f"{plan.L_TSRarea} × {10 ** (plan.Q_SCALE - 1)} m"],
        Text("sent", "发送的限速"): [str(restriction) for restriction in plan.sent],
        Text("entries", "字段"): [
            f"D_TSR {distance}, L_TSR {length}, V_TSR {speed}" for distance, length, speed in plan.entries
        ],
        Text("stricter over", "多限速的长度"): [f"{plan.extra_metres:.10g} m"] * bool(plan.extra_metres),
        Text("rulings", "所依据的裁定"): record["rulings"] or [Text("none", "无").say(lang)],
        Text("packet", "信息包"): [f"{record['packet']} ({record['packet_bits']} {Text('bits', '位').say(lang)})"],
        Text("budget", "位数"): [outcome.sizes.text.say(lang)] if outcome.sizes else [],
        Text("user bits", "用户位"): [telegram["user_hex"]] if telegram else [],
        Text("shaped", "整形报文"): [telegram["shaped_hex"]] if telegram else [],
    }
    return {name.say(lang): values for name, values in rows.items()}


def _side_by_side(columns: list[dict[str, list[str]]]) -> Iterator[str]:
    """Long values, such as whole telegrams, go one under the other."""
    from rich.cells import cell_len

    width = max(cell_len(value) for values in columns[0].values() for value in values if cell_len(value) <= 80)
    for name in columns[0]:
        label = name + " " * (15 - cell_len(name))
        for first, *others in zip_longest(*(column[name] for column in columns), fillvalue=""):
            if others and cell_len(first) > width:
                yield label + first
                first, label = "", " " * 15
            yield (label + " | ".join([first + " " * (width - cell_len(first)), *others])).rstrip()
            label = " " * 15


@declare.command(
    "plan-tsr",
    help=Text(
        "Turn a dispatcher's speed restrictions into a CTCS-2 packet and a signal downgrade.\n\n"
        "FILE is TOML or JSON, or `-`. Distances are metres ahead of the balise, and speeds are km/h.",
        "把调度下达的临时限速转换为CTCS-2信息包和信号降级。\n\n"
        "FILE为TOML或JSON文件，或`-`。距离为应答器前方的米数，速度单位为km/h。",
    ),
    examples=[
        "railgram balise plan-tsr route.toml --compare",
        "# route.toml:",
        'route = "side"        # or main, through',
        "exit_distance = 900",
        "area_end = 20000",
        "L1 = 500",
        "L2 = 8000",
        "line_speed = 250",
        "restrictions = [{ start = 1100, end = 1400, speed = 45 }]",
    ],
)
@click.argument("source", metavar="FILE")
@declare.option(
    "--policy",
    type=click.Choice(["current", "proposal"]),
    help=Text("In place of the file's policy.", "替代文件中的policy。"),
)
@declare.option("--compare", is_flag=True, help=Text("Show both policies side by side.", "并排显示两种策略的结果。"))
@format_option("output_format")
@lang_option
def plan_tsr(
    source: str, policy: Literal["current", "proposal"] | None, compare: bool, output_format: str, lang: Language
) -> None:
    from railgram.telegrams.planning.tsr_file import carry_out, read_tsr_file

    try:
        file = read_tsr_file(read_toml_or_json(source), display_name(source))
        outcomes = [carry_out(file, "current"), carry_out(file, "proposal")] if compare else [carry_out(file, policy)]
    except EncodeError as error:
        refuse(error.finding, output_format, lang)
    if output_format == "json":
        for outcome in outcomes:
            echo_json(outcome.to_json(lang))
    else:
        echo_lines(_side_by_side([_plan_rows(outcome, lang) for outcome in outcomes]))
        echo_lines(dict.fromkeys(finding_line(f, lang) for outcome in outcomes for f in outcome.findings), err=True)


@declare.command(
    "plan-transition",
    help=Text(
        "Check a CTCS-2 / CBTC transition layout against rules T1 to T10, and write its telegrams.\n\n"
        "FILE is TOML or JSON; docs/reference/balise-planning.md lists its keys. The verdicts are printed as # lines "
        "and each telegram as a hex line, so the output can go straight to `shape` or `check`.",
        "按规则T1至T10检查CTCS-2与CBTC转换区的布置，并生成报文。\n\n"
        "FILE为TOML或JSON文件，各键见docs/reference/balise-planning.md。结论以#开头的行输出，每条报文输出为一行十六进制，"
        "因此可直接交给`shape`或`check`。",
    ),
    examples=["railgram balise plan-transition layout.toml --output telegrams"],
)
@click.argument("source", metavar="FILE")
@declare.option(
    "--output",
    "-o",
    type=click.Path(file_okay=False, path_type=Path),
    help=Text(
        "Also save each telegram as TOML in this folder. A file that you edited is never replaced.",
        "同时把每条报文以TOML格式保存到此文件夹。修改过的文件不会被替换。",
    ),
)
@format_option("output_format")
@lang_option
def plan_transition(source: str, output: Path | None, output_format: str, lang: Language) -> None:
    from railgram.telegrams.planning.transition import check_layout
    from railgram.telegrams.planning.transition_file import read_transition_file
    from railgram.telegrams.planning.transition_telegrams import save_telegrams, write_telegrams

    layout, project = read_transition_file(read_toml_or_json(source), display_name(source))
    verdicts = list(check_layout(layout))
    passed = all(verdict.status != "fail" for verdict in verdicts)
    written, refusals = [], []
    try:
        written = list(write_telegrams(layout, project)) if project and passed else []
    except EncodeError as error:
        refusals = [error.finding]
    if output and written:
        save_telegrams(written, output, source, lang)
    findings = refusals + [finding for item in written for finding in item.findings]
    if output_format == "json":
        echo_json(
            {
                "rules": [verdict._asdict() | {"message": verdict.message.say(lang)} for verdict in verdicts],
                "telegrams": [
                    {
                        "balise": item.name,
                        "role": item.group.role,
                        "user_hex": item.user.hex(),
                        "bits_used": item.sizes.used,
                    }
                    for item in written
                ],
                "findings": [finding.to_json(lang) for finding in findings],
            }
        )
    else:
        echo_lines(f"# {v.rule:3} {_STATUSES[v.status].say(lang)}: {v.message.say(lang)}" for v in verdicts)
        echo_lines(f"{item.user.hex()}  # {item.name} {item.group.role}" for item in written)
        echo_lines((finding_line(finding, lang) for finding in findings), err=True)
    if not passed:
        warn(Text("the layout fails a rule, so no telegram is written", "布置不满足规则，未生成报文").say(lang))
    elif not project:
        warn(Text("add a [telegrams] table to get the telegrams", "添加 [telegrams] 表即可生成报文").say(lang))
    if refusals or not passed:
        raise click.exceptions.Exit(1)
