"""VOBC-CI: platform doors and overlap release (DBJ50/T-432-2022 7.4.4, 7.4.5; T/CAMET 04011.2 7.3)."""

from typing import Any

from railgram.protocols.cbtc import terms
from railgram.protocols.cbtc.codes import Direction, Interface, SignalState, YesNo
from railgram.protocols.cbtc.gal import (
    IS_EXTENSION,
    TrainGroundMessage,
    TrainGroundPacket,
    never_together,
    not_empty,
    one_side,
)
from railgram.protocols.cbtc.profiles import CAMET, DBJ50, by_profile, cite
from railgram.protocols.cbtc.terms import all_default, all_set, definite, identifier
from railgram.schema import Code, Text, coded, len_, number, one_of, repeat, require, required, span, this, variants

DOOR_CODES = (0, span(0x21, 0x3F), span(0x41, 0x5F), span(0xA1, 0xBF), span(0xC1, 0xDF))
_DOOR_CODE_BITS = "bit 7: 1 up, 0 down; bits 6-5: stopping point; bits 4-0: cars"


def _table(dbj50: str, camet: int) -> Any:
    return cite(f"table 7.4.{dbj50}", 2, f"table {camet}")


class DoorCommand(Code):
    OPEN = 0x55, "开门"
    CLOSE = 0xAA, "关门"
    DEFAULT = 0xFF, "默认值"


class DoorReport(Code):
    OPEN = 0x55, "打开"
    CLOSED = 0xAA, "关闭或互锁解除", "closed or interlock released"
    DEFAULT = 0xFF, "默认值"


def _used_slots() -> list[Any]:
    because = Text("N_PSD says that the slot is in use", "PSD数量表明该位置已使用")
    return [
        rule
        for n in (1, 2)
        for rule in all_set({f"NID_PSD_{n}": 0}, n <= this.N_PSD, because, "slot_mismatch", "warning")
    ]


def _unused_slots() -> list[Any]:
    because = Text("N_PSD says that the slot is not in use", "PSD数量表明该位置未使用")
    return [
        rule
        for n in (1, 2)
        for rule in all_default({f"NID_PSD_{n}": 0, f"NC_PSD_{n}": 0xFF}, n > this.N_PSD, because, "slot_mismatch")
    ]


def _echo(name: str, *legal: Any) -> Any:
    text = Text("a ci_control cannot hold the value that this echoes", "控制信息中不可能出现该回传值")
    return require(one_of(this[name], *legal), name, "impossible_echo", text, severity="warning")


class VobcCiMessage(TrainGroundMessage, name="vobc_ci", zh="报文"):
    _body = variants("message_type")


class CiControl(VobcCiMessage, zh="控制信息", clause=_table("4-2", 33), match={"message_type": 0x0201}):
    DIR_TRAIN: Direction = coded(8, "列车运行方向", Direction, legal=by_profile((0x55, 0xAA), None), default=...)
    CMD_UNLOCKOVERLAP: YesNo = required(definite("允许保护区段解锁命令", YesNo))
    NID_TRACK: int = identifier("轨道区段ID", "section", optional=True)
    N_PSD_CMD_CODE: int = number(
        8, "站台开门码", hex=True, legal=DOOR_CODES, unset=0, note=_DOOR_CODE_BITS, default=...
    )
    N_PSD: int = number(8, "PSD数量", legal=span(0, 2), default=0)
    NID_PSD_1: int = identifier("PSD_1的ID", optional=True)
    NC_PSD_1: DoorCommand = coded(8, "PSD_1控制命令", DoorCommand, default=...)
    NID_PSD_2: int = identifier("PSD_2的ID", optional=True)
    NC_PSD_2: DoorCommand = coded(8, "PSD_2控制命令", DoorCommand, default=...)
    NID_SIGNAL: int | None = identifier("信号机的ID", optional=True, when=CAMET)

    _rules = (
        *_unused_slots(),
        require(
            (this.N_PSD_CMD_CODE != 0) == ((this.NC_PSD_1 == DoorCommand.OPEN) | (this.NC_PSD_2 == DoorCommand.OPEN)),
            "N_PSD_CMD_CODE",
            "door_code_mismatch",
            Text("the door code is set exactly when a command is open", "当且仅当有开门命令时开门码非零"),
        ),
        *_used_slots(),
    )


class CiStatus(VobcCiMessage, zh="状态信息", clause=_table("5-2", 39), match={"message_type": 0x0202}):
    NID_TRACK: int = identifier("轨道区段ID", "section", optional=True)
    N_PSD_CMD_CODE: int = number(8, "站台开门码", hex=True, unset=0, note=_DOOR_CODE_BITS, default=...)
    N_PSD: int = number(8, "PSD数量", legal=span(0, 2), default=0)
    NID_PSD_1: int = identifier("PSD_1的ID", optional=True)
    Q_PSD_1: DoorReport = coded(8, "PSD_1状态", DoorReport, default=...)
    R_NC_PSD_1: int = coded(8, "PSD_1控制命令回传", DoorCommand, legal=span(0, 0xFF), default=...)
    NID_PSD_2: int = identifier("PSD_2的ID", optional=True)
    Q_PSD_2: DoorReport = coded(8, "PSD_2状态", DoorReport, default=...)
    R_NC_PSD_2: int = coded(8, "PSD_2控制命令回传", DoorCommand, legal=span(0, 0xFF), default=...)
    Q_SIGNAL_ASPECT_UP: SignalState | None = coded(8, "上行信号机的状态", SignalState, when=DBJ50, default=...)
    Q_SIGNAL_ASPECT_DOWN: SignalState | None = coded(8, "下行信号机的状态", SignalState, when=DBJ50, default=...)
    NID_SIGNAL: int | None = identifier("信号机的ID", optional=True, when=CAMET)
    Q_SIGNAL_ASPECT: SignalState | None = coded(8, "信号机状态", SignalState, when=CAMET, default=...)

    _rules = (
        *_used_slots(),
        _echo("N_PSD_CMD_CODE", DOOR_CODES),
        _echo("R_NC_PSD_1", DoorCommand),
        _echo("R_NC_PSD_2", DoorCommand),
    )


class VobcHeartbeat(VobcCiMessage, zh="VOBC心跳帧", clause=_table("4-1", 32), match={"message_type": 0x0203}):
    pass


class CiHeartbeat(VobcCiMessage, zh="CI心跳帧", clause=_table("5-1", 38), match={"message_type": 0x0204}):
    pass


class VobcCity(VobcCiMessage, zh="VOBC城市自定义帧", clause=_table("4-3", 35), match={"message_type": 0x0205}):
    payload: bytes = terms.private_content()


class CiCity(VobcCiMessage, zh="CI城市自定义帧", clause=_table("5-3", 40), match={"message_type": 0x0206}):
    payload: bytes = terms.private_content()


class VobcVendor(VobcCiMessage, zh="VOBC厂商自定义帧", clause=_table("4-4", 36), match={"message_type": 0x0207}):
    payload: bytes = terms.private_content()


class CiVendor(VobcCiMessage, zh="CI厂商自定义帧", clause=_table("5-4", 41), match={"message_type": 0x0208}):
    payload: bytes = terms.private_content()


class DeregistrationRequest(VobcCiMessage, zh="注销请求帧", clause=_table("4-5", 37), match={"message_type": 0x0209}):
    pass


class DeregistrationReply(VobcCiMessage, zh="注销回复帧", clause=_table("5-5", 42), match={"message_type": 0x020A}):
    pass


class Extension(VobcCiMessage, zh="工程扩展报文", when=IS_EXTENSION):
    payload: bytes = terms.private_content()


FROM_VOBC = (0x0201, 0x0203, 0x0205, 0x0207, 0x0209)
FROM_CI = (0x0202, 0x0204, 0x0206, 0x0208, 0x020A)


def _vobc_cycle(shortest: int, profile: Any) -> Any:
    return require(
        one_of(this.cycle_ms, 0, span(shortest, 1000)),
        "cycle_ms",
        "unusual_cycle",
        Text(f"a VOBC sends to a CI every {shortest} to 1000 ms", f"VOBC向CI发送的周期应为{shortest}至1000 ms"),
        when=profile & (len_(this.messages) > 0) & one_of(this.messages[0].message_type, FROM_VOBC),
        severity="warning",
        clause=cite("7.4.3", 2, "7.3.2.1"),
    )


class VobcCiPacket(
    TrainGroundPacket,
    name="vobc_ci",
    title="VOBC-CI",
    zh="VOBC-CI",
    clause=cite("table 7.4.1-1", 2, "table 29"),
    match={"interface_type": Interface.VOBC_CI},
):
    messages: list[VobcCiMessage] = repeat(VobcCiMessage)

    _rules = (
        one_side(FROM_VOBC, FROM_CI),
        never_together(
            0x0201,
            0x0203,
            text=Text("ci_control never goes with vobc_heartbeat", "控制信息不得与心跳帧同时发送"),
            clause=cite("7.4.4", 2, "7.3.2.2.5"),
        ),
        never_together(
            0x0209,
            set(FROM_VOBC) - {0x0209},
            text=Text("deregistration_request goes with no other message", "注销请求帧不得与其他报文同时发送"),
            clause=cite("7.4.4", 2, "7.3.2.2.5"),
        ),
        never_together(
            0x0202,
            0x0204,
            0x020A,
            text=Text(
                "ci_status, ci_heartbeat and deregistration_reply exclude each other",
                "状态信息、心跳帧和注销回复帧不得同时发送",
            ),
            clause=cite("7.4.5", 2, "7.3.3.5"),
        ),
        not_empty(),
        _vobc_cycle(200, DBJ50),
        _vobc_cycle(300, CAMET),
    )
