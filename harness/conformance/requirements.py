"""What the standards ask of a decoder. The schemas hold the clauses of messages and of rules across fields."""

from railgram.harness.conformance.report import Requirement
from railgram.harness.fuzzing.subjects import Forgery
from railgram.schema.generate.mutations import BrokenRule, Fault
from railgram.support.findings import Text

DBJ50 = "DBJ50/T-432-2022"
_LEGAL = Text("legal values, limits and defaults are accepted", "接受合法值、边界值和默认值")
FIELDS = Requirement("", Text("the values read are those that were sent", "读出的字段值与发送的一致"))
SIZES = Text("lengths and counts match the bytes present", "长度和数量与实际字节一致")
_CONTENT: dict[str, tuple[str, Text, str]] = {
    "valid": ("legal", _LEGAL, ""),
    "legal_value": ("legal", _LEGAL, ""),
    "reserved": ("legal", _LEGAL, ""),
    "illegal_value": ("values", Text("an illegal value voids the packet", "非法值导致整包无效"), "12.4.4 item 1 3)"),
    "unknown_type": ("type", Text("an undefined type is refused", "拒绝未定义的类型"), "12.4.4 item 1 2)"),
    **dict.fromkeys(("bad_length", "bad_count", "cut_short", "surplus_data"), ("sizes", SIZES, "")),
    "bad_checksum": ("checksum", Text("a wrong checksum is refused", "拒绝校验和错误的帧"), ""),
}


def of_fault(fault: Fault, profile: str | None) -> tuple[str, Requirement]:
    """The short name of the check that a fault belongs to, and its requirement."""
    if isinstance(fault, BrokenRule):
        text = next(iter(fault.copies.values())).text
        return f"{fault.field}/{fault.rule}", Requirement(fault.clause, Text(*(f"{fault.rule}: {t}" for t in text)))
    if isinstance(fault, Forgery):
        return "safety", Requirement(fault.clause, Text("a wrong safety code is refused", "拒绝安全码错误的帧"))
    name, text, test = _CONTENT[fault.rule]
    return name, Requirement(f"{DBJ50} {test}" if test and profile == "dbj50" else fault.clause, text)
