"""CI-CI: the devices at an interlocking boundary (DBJ50/T-432-2022 7.3.2; T/CAMET 04011.5 5.4).

Devices carry no ID: their place in the list is their identity. Mind the polarity, which varies from field to field.
"""

from typing import Any

from railgram.protocols.cbtc import terms
from railgram.protocols.cbtc.codes import Interface, SwitchPosition, YesNo
from railgram.protocols.cbtc.gal import IS_EXTENSION, SHORT_PACKET_DATA, GalMessage, Packet
from railgram.protocols.cbtc.profiles import CAMET, cite
from railgram.schema import (
    Code,
    Message,
    Text,
    coded,
    count,
    one_of,
    refine,
    repeat,
    require,
    reserved,
    span,
    this,
    variants,
)


def _clause(number: int) -> Any:
    return cite(f"table 7.3.2-{number + 3}", 5, f"5.4.{number}")


class NoYes(Code):
    NO = 1, "否"
    YES = 2, "是"
    DEFAULT = 3, "默认值"


class Flag(Code):
    YES = 1, "是"
    NO = 2, "否"
    DEFAULT = 3, "默认值"


class PhysicalOccupancy(Code):
    OCCUPIED = 0, "占用"
    CLEAR = 2, "空闲"
    DEFAULT = 3, "默认值"


class LogicalOccupancy(Code):
    NON_CBTC_TRAIN = 0, "非通信列车占用", "non-CBTC train"
    CBTC_TRAIN = 1, "通信列车占用", "CBTC train"
    CLEAR = 2, "空闲"
    DEFAULT = 3, "默认值"


class LockDirection(Code):
    NONE = 0, "无方向"
    UP = 1, "上行"
    DOWN = 2, "下行"
    DEFAULT = 3, "默认值"


class Aspect(Code):
    FILAMENT_BROKEN = 0x00, "断丝"
    RED = 0x11, "红灯"
    YELLOW = 0x12, "黄灯"
    GREEN = 0x14, "绿灯"
    CALL_ON = 0x18, "红黄灯（引导）"
    DEFAULT = 0xFF, "默认值"


class OverlapCommand(Code):
    NONE = 0, "无命令"
    SET = 1, "建立"
    CANCEL = 2, "取消"
    DEFAULT = 3, "默认值"


class Lamp(Code):
    LIT = 1, "亮灯"
    DARK = 2, "灭灯"
    DEFAULT = 3, "默认值"


class DoorState(Code):
    OPEN = 1, "打开"
    CLOSED = 2, "关闭且锁紧"
    DEFAULT = 3, "默认值"


class ButtonState(Code):
    PRESSED = 1, "按下"
    NOT_PRESSED = 2, "未按下"
    DEFAULT = 3, "默认值"


class Relay(Code):
    DOWN = 1, "落下"
    UP = 2, "吸起"
    DEFAULT = 3, "默认值"


class GateState(Code):
    CLOSED = 1, "关闭"
    OPEN = 2, "开启"
    DEFAULT = 3, "默认值"


class CiCiMessage(GalMessage, name="ci_ci", zh="报文", clause=cite("table 7.3.2-2", 5, "table 2")):
    _body = variants("message_type")


class Switch(Message, zh="道岔", clause=_clause(1)):
    blocked: NoYes = coded(2, "封锁状态", NoYes, default=...)
    single_locked: NoYes = coded(2, "单锁状态", NoYes, default=...)
    call_on_locked: NoYes = coded(2, "引导总锁闭状态", NoYes, default=...)
    switch_position: SwitchPosition = coded(2, "道岔位置", SwitchPosition, default=...)


class SwitchStatus(CiCiMessage, zh="道岔状态信息包", clause=_clause(1), match={"message_type": 0x0201}):
    switch_count: int | None = count(8, "道岔数量")
    switches: list[Switch] = repeat(Switch, this.switch_count)


class PhysicalSection(Message, zh="物理区段", clause=_clause(2)):
    fault_locked: NoYes = coded(2, "故障锁闭状态", NoYes, default=...)
    overlap_locked: NoYes = coded(2, "保护锁闭状态", NoYes, default=...)
    route_locked: NoYes = coded(2, "进路锁闭状态", NoYes, default=...)
    occupancy: PhysicalOccupancy = coded(2, "占用状态", PhysicalOccupancy, default=...)
    reserved: int = reserved(2)
    lock_direction: LockDirection = coded(2, "锁闭方向", LockDirection, default=...)
    blocked: Flag = coded(2, "封锁状态", Flag, default=...)
    arb: Flag = coded(2, "ARB状态", Flag, note="always reporting occupied", default=...)


class PhysicalSectionStatus(CiCiMessage, zh="物理区段状态信息包", clause=_clause(2), match={"message_type": 0x0202}):
    section_count: int | None = count(8, "物理区段数量")
    sections: list[PhysicalSection] = repeat(PhysicalSection, this.section_count)


class LogicalSection(Message, zh="逻辑区段", clause=_clause(3)):
    lock_direction: LockDirection = coded(2, "锁闭方向", LockDirection, default=...)
    overlap_locked: NoYes = coded(2, "保护锁闭状态", NoYes, default=...)
    route_locked: NoYes = coded(2, "进路锁闭状态", NoYes, default=...)
    occupancy: LogicalOccupancy = coded(2, "占用状态", LogicalOccupancy, default=...)
    reserved: int = reserved(4)
    fault_locked: NoYes = coded(2, "故障锁闭状态", NoYes, default=...)
    blocked: Flag = coded(2, "封锁状态", Flag, default=...)


class LogicalSectionStatus(CiCiMessage, zh="逻辑区段状态信息包", clause=_clause(3), match={"message_type": 0x0203}):
    section_count: int | None = count(8, "逻辑区段数量")
    sections: list[LogicalSection] = repeat(LogicalSection, this.section_count)


class Signal(Message, zh="信号机", clause=_clause(4)):
    aspect: Aspect = coded(8, "显示状态", Aspect, default=...)
    overlap_command: OverlapCommand = coded(2, "保护区段命令", OverlapCommand, default=...)
    approach_locked: Flag = coded(2, "接近锁闭", Flag, default=...)
    blocked: Flag = coded(2, "封锁状态", Flag, default=...)
    lit: Lamp = coded(2, "亮灭状态", Lamp, default=...)
    reserved: int = reserved(6)
    overlap_valid: Flag = coded(2, "保护区段有效标志", Flag, default=...)

    _dark = require(
        this.lit != Lamp.DARK,
        "lit",
        "aspect_mismatch",
        Text(
            "a call-on aspect or a broken filament does not go with a dark signal", "引导或断丝显示不应与灭灯同时出现"
        ),
        when=CAMET & one_of(this.aspect, Aspect.CALL_ON, Aspect.FILAMENT_BROKEN),
        severity="warning",
    )


class SignalStatus(CiCiMessage, zh="信号机状态信息包", clause=_clause(4), match={"message_type": 0x0204}):
    signal_count: int | None = count(8, "信号机数量")
    signals: list[Signal] = repeat(Signal, this.signal_count)


class Psd(Message, zh="站台门", clause=_clause(5)):
    psd_bypass: NoYes = coded(2, "旁路标志", NoYes, default=...)
    psd_state: DoorState = coded(2, "开关状态", DoorState, default=...)


class PsdStatus(CiCiMessage, zh="站台门状态信息包", clause=_clause(5), match={"message_type": 0x0205}):
    psd_count: int | None = count(8, "站台门数量")
    psds: list[Psd] = repeat(Psd, this.psd_count, packed=True)


class EsbStatus(CiCiMessage, zh="紧急关闭按钮状态信息包", clause=_clause(6), match={"message_type": 0x0206}):
    esb_count: int | None = count(8, "紧急关闭按钮数量")
    esb_state: list[ButtonState] = repeat(coded(2, "紧急关闭状态", ButtonState), this.esb_count, packed=True)


class CrossCheckStatus(CiCiMessage, zh="照查状态信息包", clause=_clause(7), match={"message_type": 0x0207}):
    cross_check_count: int | None = count(8, "照查数量")
    cross_check_state: list[Relay] = repeat(coded(2, "照查状态", Relay), this.cross_check_count, packed=True)


class FloodGate(Message, zh="防淹门", clause=_clause(8)):
    reserved: int = reserved(2)
    close_permitted: Flag = coded(2, "关门允许", Flag, default=...)
    close_requested: Flag = coded(2, "关门请求", Flag, default=...)
    gate_state: GateState = coded(2, "防淹门状态", GateState, default=...)


class FloodGateStatus(CiCiMessage, zh="防淹门信息包", clause=_clause(8), match={"message_type": 0x0208}):
    flood_gate_count: int | None = count(8, "防淹门数量")
    flood_gates: list[FloodGate] = repeat(FloodGate, this.flood_gate_count)


class PowerOnLockStatus(CiCiMessage, zh="上电锁闭状态信息包", clause=_clause(9), match={"message_type": 0x0209}):
    power_on_lock_count: int | None = count(8, "上电锁闭状态数量")
    power_on_lock: list[YesNo] = repeat(coded(8, "上电锁闭状态", YesNo), this.power_on_lock_count)


class TsrStatus(CiCiMessage, zh="临时限速信息包", clause=_clause(10), match={"message_type": 0x020A}):
    tsr_count: int | None = count(8, "临时限速区段数量")
    tsr_state: list[Flag] = repeat(coded(2, "TSR状态", Flag), this.tsr_count, packed=True)


class CityCustom(CiCiMessage, zh="城市自定义信息包", clause=_clause(11), match={"message_type": 0x020B}):
    payload: bytes = terms.private_content()


class VendorCustom(CiCiMessage, zh="厂商自定义信息包", clause=_clause(12), match={"message_type": 0x020C}):
    payload: bytes = terms.private_content()


class Extension(CiCiMessage, zh="工程扩展报文", when=IS_EXTENSION):
    payload: bytes = terms.private_content()


class CiCiPacket(
    Packet,
    name="ci_ci",
    title="CI-CI",
    zh="CI-CI",
    clause=cite("table 7.3.2-1", 5, "table 1"),
    match={"interface_type": Interface.CI_CI},
):
    protocol_version = refine(legal=span(1, 255))
    data_length = refine(legal=SHORT_PACKET_DATA)
    messages: list[CiCiMessage] = repeat(CiCiMessage)
