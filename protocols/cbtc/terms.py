"""Fields, records and rules that recur across the CBTC interfaces."""

from typing import Any

from railgram.protocols.cbtc.codes import Button, PsdState, SwitchState
from railgram.protocols.cbtc.profiles import CAMET_RULE
from railgram.schema import Code, Message, Text, coded, number, one_of, opaque, require, required, span, this
from railgram.support.findings import Severity

NO_ID = 0
NO_OFFSET = NO_SEQUENCE = 0xFFFFFFFF
SEQUENCES = span(1, 0x7FFFFFFF)
ENVELOPE = tuple(f"{edge}_{end}" for end in ("front", "rear") for edge in ("max", "min"))


def definite(zh: str, codes: type[Code]) -> Any:
    """A coded byte that has no default here, though the same code has one elsewhere."""
    return coded(8, zh, codes, legal=[code for code in codes if code.name != "DEFAULT"])


def identifier(zh: str, kind: str = "", *, optional: bool = False, when: Any = None) -> Any:
    return number(32, zh, hex=True, kind=kind, unset=NO_ID if optional else None, when=when)


def section(zh: str, *, optional: bool = False) -> Any:
    return identifier(f"{zh}轨道区段ID", "section", optional=optional)


def offset(zh: str, *, optional: bool = False) -> Any:
    """From the end at which the section starts in the on-board map's up direction."""
    return number(
        32, f"{zh}区段内偏移量", unit="cm", legal=span(0, NO_OFFSET - 1), unset=NO_OFFSET if optional else None
    )


def guarantee_sequence(zh: str) -> Any:
    return number(32, zh, legal=SEQUENCES, unset=NO_SEQUENCE)


def train_speed() -> Any:
    return number(16, "列车速度", unit="cm/s", legal=span(0, 15000))


def private_content() -> Any:
    return opaque(None, "信息定义", default=b"")


class Switch(Message, zh="道岔"):
    switch_id: int = required(identifier("道岔ID"))
    switch_state: SwitchState = coded(8, "道岔状态", SwitchState)


class Psd(Message, zh="站台门"):
    """The platform screen doors of one platform side."""

    psd_id: int = required(identifier("站台门ID"))
    psd_state: PsdState = coded(8, "站台门状态", PsdState)


class Esb(Message, zh="紧急关闭按钮"):
    """A platform's emergency stop button."""

    esb_id: int = required(identifier("紧急关闭按钮ID"))
    esb_state: Button = coded(8, "紧急关闭按钮状态", Button)


def position_fields(*points: str) -> dict[str, int]:
    """The two fields of each point, with their defaults."""
    return {f"{point}_{part}": unset for point in points for part, unset in (("section", NO_ID), ("offset", NO_OFFSET))}


def all_default(
    fields: dict[str, int], when: Any, because: Text, code: str, severity: Severity = "error", clause: Any = ""
) -> list[Any]:
    text = Text(f"wanted the default, since {because.en}", f"{because.zh}，应为默认值")
    return [
        require(this[name] == unset, name, code, text, when=when, severity=severity, clause=clause)
        for name, unset in fields.items()
    ]


def all_set(
    fields: dict[str, int], when: Any, because: Text, code: str, severity: Severity = "error", clause: Any = ""
) -> list[Any]:
    text = Text(f"wanted a real value, since {because.en}", f"{because.zh}，不应为默认值")
    return [
        require(this[name] != unset, name, code, text, when=when, severity=severity, clause=clause)
        for name, unset in fields.items()
    ]


def whole_points(*points: str) -> list[Any]:
    text = Text(
        "a section and its offset are normally both default or both set", "区段与偏移量通常同为默认值或同为有效值"
    )
    return [
        require(
            (this[f"{p}_section"] == NO_ID) == (this[f"{p}_offset"] == NO_OFFSET),
            f"{p}_offset",
            "half_position",
            text,
            severity="warning",
        )
        for p in points
    ]


def real_sections(*points: str) -> list[Any]:
    text = Text("0 names no section", "0不表示任何区段")
    return [
        require(this[f"{p}_section"] != NO_ID, f"{p}_section", "no_section", text, severity="warning") for p in points
    ]


def level_fits_mode(blamed: str, clause: Any) -> Any:
    return require(
        (this.control_level <= 2) == (this.driving_mode <= 2),
        blamed,
        "level_mode_mismatch",
        Text(
            "continuous and intermittent level go with AM or CM, interlocking level with RM or EUM",
            "连续式和点式级别对应AM或CM，联锁级别对应RM或EUM",
        ),
        when=(this.control_level != 0xFF) & (this.driving_mode != 0xFF),
        severity=CAMET_RULE,
        clause=clause,
    )


def guarantee_request_rules(clause: Any) -> list[Any]:
    sequence, asked = {"stop_guarantee_sequence": NO_SEQUENCE}, this.stop_guarantee_request == 0x55
    return [
        *all_default(
            sequence,
            ~asked,
            Text("no stop guarantee is requested", "未请求停车保证"),
            "guarantee_mismatch",
            CAMET_RULE,
            clause,
        ),
        *all_set(
            sequence,
            asked,
            Text("a stop guarantee is requested", "已请求停车保证"),
            "guarantee_mismatch",
            "warning",
            clause,
        ),
    ]


def real_date(prefix: str = "", when: Any = None) -> Any:
    """Right until 2100, which is beyond a two-digit year."""
    year, month, day = (this[prefix + part] for part in ("year", "month", "day"))
    exists = (
        one_of(month, span(1, 12))
        & one_of(day, span(1, 31))
        & ((day <= 28) | (month != 2) | ((day == 29) & (year % 4 == 0)))
        & ((day <= 30) | ~one_of(month, 4, 6, 9, 11))
    )
    return require(
        exists,
        prefix + "day",
        "no_such_date",
        Text("the date does not exist", "日期不存在"),
        when=when,
        severity="warning",
    )
