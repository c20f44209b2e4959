"""The file that `railgram balise plan-tsr` reads, and what it makes of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, get_args

from railgram.schema import Finding
from railgram.support.findings import Language, Text
from railgram.support.settings import ORIGIN_KEYS, Settings
from railgram.support.typed_text import fold_name
from railgram.telegrams import authoring, budget, packets
from railgram.telegrams.packets import Telegram, codes
from railgram.telegrams.planning.tsr import Increment, Policy, Restriction, Route, TsrPlan, TsrRequest, plan_tsr
from railgram.telegrams.planning.tsr_packet import merge_to_fit, tsr_packet, tsr_packet_bits
from railgram.telegrams.shaping.single import shape

_CARRIERS = {code.label.en.removesuffix(" Hz"): code for code in codes.Carrier} | {"none": codes.Carrier.NONE}
_DIRECTIONS = {name: int(code) for code in codes.Direction for name in (str(int(code)), *code.label)}


class TsrFile(NamedTuple):
    request: TsrRequest
    telegram: Telegram | None
    """The rest of the telegram that the packet goes into."""
    merged_carrier: codes.Carrier | None
    remarks: list[Finding]


class Outcome(NamedTuple):
    plan: TsrPlan
    findings: list[Finding]
    user: bytes | None = None
    sizes: budget.Budget | None = None

    def to_json(self, lang: Language) -> dict[str, Any]:
        plan, (packet, bits) = self.plan, tsr_packet_bits(self.plan)
        record = {
            "policy": plan.request.policy,
            "rule": plan.rule,
            "mark": plan.mark,
            "reason": plan.reason.say(lang),
            "rulings": [ruling.say(lang) for ruling in plan.rulings],
            "downgrade": plan.downgrade,
            "Q_SCALE": plan.Q_SCALE,
            "L_TSRarea": plan.L_TSRarea,
            "entries": [entry._asdict() for entry in plan.entries],
            "sent": [restriction._asdict() for restriction in plan.sent],
            "extra_metres": plan.extra_metres,
            "packet": packet.hex(),
            "packet_bits": bits,
            "findings": [finding.to_json(lang) for finding in self.findings],
        }
        if self.user and self.sizes:
            record["telegram"] = {
                "user_hex": self.user.hex(),
                "shaped_hex": shape(self.user).hex(),
                "bits_used": self.sizes.used,
            }
        return record


def read_carrier(settings: Settings, key: str) -> codes.Carrier | None:
    """`1700`, `"1700 Hz"` or `"1700-1"`."""
    if key not in settings:
        return None
    bare = fold_name(str(settings.raw[key])).removesuffix("hz").removesuffix(".0")
    return _CARRIERS.get(Settings({key: bare}, settings.source, settings.path).choice(key, _CARRIERS, ""))


def _restrictions(settings: Settings) -> list[Restriction]:
    rows = [
        dict(zip(Restriction._fields, row, strict=True)) if isinstance(row, list) and len(row) == 3 else row
        for row in settings.values("restrictions")
    ]
    tables = [
        table.only(*Restriction._fields)
        for table in Settings({"restrictions": rows}, settings.source, origin=settings.origin).tables("restrictions")
    ]
    return [
        Restriction(
            _metres(table.position("start")), _metres(table.position("end")), table.integer("speed", unit="km/h")
        )
        for table in tables
    ]


def _metres(value: float) -> float:
    return int(value) if value == int(value) else value


def read_tsr_file(content: Mapping[str, Any], name: str) -> TsrFile:
    settings = Settings(content, name).check_format().with_origin()
    settings.only(*TsrRequest.__annotations__, *ORIGIN_KEYS, "telegram", "merged_carrier")
    request = TsrRequest(
        route=settings.choice("route", get_args(Route)),
        policy=settings.choice("policy", get_args(Policy), "current"),
        area_end=settings.position("area_end"),
        line_speed=settings.integer("line_speed", None, unit="km/h"),
        restrictions=_restrictions(settings),
        exit_overlap=settings.number("exit_overlap", 0, unit="m"),
        tsr_increment=settings.choice("tsr_increment", get_args(Increment), "start"),
        Q_DIR=_DIRECTIONS[settings.choice("Q_DIR", _DIRECTIONS, "nominal")],
        exit_distance=settings.position("exit_distance", None),
        L1=settings.number("L1", None, unit="m"),
        L2=settings.number("L2", None, unit="m"),
    )
    telegram = None
    remarks: list[Finding] = []
    if "telegram" in settings:
        telegram, dialect, remarks = authoring.read_description(settings.table("telegram"))
        if dialect != "ctcs":
            raise settings.error("telegram", Text("must be a telegram of dialect ctcs", "应为ctcs制式的报文"))
    return TsrFile(request, telegram, read_carrier(settings, "merged_carrier"), remarks)


def carry_out(file: TsrFile, policy: Policy | None = None) -> Outcome:
    plan = plan_tsr(replace(file.request, policy=policy or file.request.policy))
    findings = [*file.remarks, *plan.findings]
    if file.telegram is None:
        return Outcome(plan, findings)
    packet, content = tsr_packet(plan), [p for p in file.telegram.packets or () if not isinstance(p, packets.End)]
    kept = [p for p in content if not (isinstance(p, packets.Ctcs2) and p.Q_DIR == packet.Q_DIR)]
    if len(kept) < len(content):
        findings.append(
            Finding(
                "tsr.packet_replaced",
                "warning",
                "the telegram's own CTCS-2 packet is replaced",
                "报文原有的 CTCS-2 信息包已被替换",
            )
        )
    telegram, merges = merge_to_fit(file.telegram.replace(packets=[*kept, packet]), file.merged_carrier)
    return Outcome(plan, findings + merges, budget.write(telegram, "ctcs"), budget.budget_of(telegram, "ctcs"))
