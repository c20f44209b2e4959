"""ZC-VOBC: movement authorities and position reports (DBJ50/T-432-2022 7.5.3; T/CAMET 04011.2 5.4)."""

from typing import Any

from railgram.protocols.cbtc import terms
from railgram.protocols.cbtc.codes import (
    ActiveEnd,
    BrakeCommand,
    BrakeState,
    Button,
    ControlLevel,
    Destination,
    Direction,
    DrivingMode,
    Integrity,
    Interface,
    Reversal,
    SignalState,
    StopGuarantee,
    StopState,
    Validity,
    WheelDirection,
    YesNo,
)
from railgram.protocols.cbtc.gal import (
    IS_EXTENSION,
    TrainGroundMessage,
    TrainGroundPacket,
    never_together,
    not_empty,
    one_side,
)
from railgram.protocols.cbtc.profiles import CAMET, CAMET_RULE, DBJ50, by_profile, cite
from railgram.protocols.cbtc.terms import Esb, Psd, Switch, all_default, all_set, definite, identifier, offset, section
from railgram.schema import (
    Code,
    Message,
    Text,
    coded,
    count,
    length,
    number,
    repeat,
    required,
    reserved,
    span,
    this,
    variants,
)


def _table(dbj50: int, camet: int) -> Any:
    return cite(f"table 7.5.3-{dbj50}", 2, f"table {camet}")


class TurnbackLamp(Code):
    LIT = 0x55, "点亮"
    DARK = 0xAA, "熄灭"
    FLASHING = 0xCC, "闪烁"


class Response(Code):
    REGISTERED = 0x55, "注册成功"
    REFUSED = 0xAA, "注册失败"
    DEREGISTERED = 0xCC, "注销成功"


class Request(Code):
    REGISTER = 0x55, "注册"
    DEREGISTER = 0xCC, "注销"


class LeavingReason(Code):
    HANDOVER_DONE = 0x01, "移交完成"
    LEAVING_ALL = 0x02, "退出全部ZC", "leaving every ZC"
    OTHER = 0xFF, "其他"


class ZcVobcMessage(TrainGroundMessage, name="zc_vobc", zh="报文"):
    _body = variants("message_type")


class Tsr(Message, zh="临时限速", clause=_table(2, 4)):
    """A temporary speed restriction."""

    tsr_start_section: int = required(section("限速始端"))
    tsr_start_offset: int = required(offset("限速始端"))
    tsr_end_section: int = required(section("限速终端"))
    tsr_end_offset: int = required(offset("限速终端"))
    reserved: int = reserved(8)
    tsr_speed: int = number(8, "临时限速值", unit="km/h", legal=span(0, 254), unset=by_profile(None, 0xFF), default=...)
    _sections = terms.real_sections("tsr_start", "tsr_end")


_OBSTACLE = terms.position_fields("obstacle")


class TrainControl(ZcVobcMessage, zh="列车控制信息", clause=_table(2, 4), match={"message_type": 0x0201}):
    """The movement authority (MA)."""

    next_zc_id: int = identifier("下一ZC ID", "device", optional=True)
    ma_length: int | None = length(16, "MA信息长度", legal=by_profile(span(44, 424), span(49, 429)))
    ma_direction: Direction = required(definite("MA方向", Direction))
    stop_guarantee_request: YesNo = coded(8, "停车保证请求", YesNo, legal=(0x55, 0xAA), default=YesNo.NO)
    stop_guarantee_sequence: int = terms.guarantee_sequence("停车保证请求序列号")
    ma_start_section: int = required(section("MA起点"))
    ma_start_offset: int = required(offset("MA起点"))
    protection_section: int = required(section("安全防护点"))
    protection_offset: int = required(offset("安全防护点"))
    obstacle_section: int = section("障碍点", optional=True)
    obstacle_offset: int = offset("障碍点", optional=True)
    overlap_valid: Validity = coded(8, "保护区段有效性", Validity, default=...)
    switch_count: int | None = count(16, "道岔信息个数", legal=span(0, 20))
    switches: list[Switch] = repeat(Switch, this.switch_count)
    psd_count: int | None = count(16, "PSD信息个数", legal=span(0, 10))
    psds: list[Psd] = repeat(Psd, this.psd_count)
    esb_count: int | None = count(16, "ESB信息个数", legal=span(0, 10))
    esbs: list[Esb] = repeat(Esb, this.esb_count)
    turnback_button: Button = coded(8, "无人折返按钮状态", Button, default=Button.NOT_PRESSED)
    tsr_count: int | None = count(16, "临时限速信息个数", legal=span(0, 10))
    tsrs: list[Tsr] = repeat(Tsr, this.tsr_count)
    zc_zc_delay_ms: int = number(16, "ZC-ZC通信延迟", unit="ms", legal=span(0, 10000), default=0)
    emergency_brake_command: BrakeCommand = coded(8, "紧急制动命令", BrakeCommand, default=BrakeCommand.NONE)
    destination_kind: Destination = coded(8, "运行目的地属性信息", Destination, default=...)
    signal_id: int | None = identifier("信号机ID", optional=True, when=CAMET)
    signal_state: SignalState | None = coded(8, "信号机状态", SignalState, when=CAMET, default=...)

    _rules = (
        *terms.guarantee_request_rules(cite("", 2, "table 4")),
        *all_set(
            _OBSTACLE, this.overlap_valid == 0x55, Text("the overlap is valid", "保护区段有效"), "obstacle_mismatch"
        ),
        *all_default(
            _OBSTACLE, this.overlap_valid == 0xAA, Text("the overlap is not valid", "保护区段无效"), "obstacle_mismatch"
        ),
        *all_default(
            _OBSTACLE,
            this.overlap_valid == 0xFF,
            Text("overlap_valid is default", "保护区段有效性为默认值"),
            "obstacle_mismatch",
            CAMET_RULE,
        ),
        *terms.real_sections("ma_start", "protection"),
    )


_ENVELOPE = terms.position_fields(*terms.ENVELOPE)
_GUARANTEE = {
    "stop_guarantee_sequence": terms.NO_SEQUENCE,
    **terms.position_fields("guarantee_protection", "guarantee_obstacle"),
    "guarantee_overlap_valid": 0xFF,
}
_NO_DIRECTION = Text("direction is default", "运行方向为默认值")
_CAMET_TABLE_10 = cite("", 2, "table 10")


class TrainPosition(ZcVobcMessage, zh="列车位置信息", clause=_table(8, 10), match={"message_type": 0x0202}):
    direction: Direction = coded(8, "运行方向", Direction, default=...)
    active_end: ActiveEnd = coded(8, "激活端", ActiveEnd)
    max_front_section: int = section("最大安全前端", optional=True)
    max_front_offset: int = offset("最大安全前端", optional=True)
    min_front_section: int = section("最小安全前端", optional=True)
    min_front_offset: int = offset("最小安全前端", optional=True)
    max_rear_section: int = section("最大安全后端", optional=True)
    max_rear_offset: int = offset("最大安全后端", optional=True)
    min_rear_section: int = section("最小安全后端", optional=True)
    min_rear_offset: int = offset("最小安全后端", optional=True)
    train_length: int = number(16, "列车长度", unit="cm", legal=span(1000, 50000))
    overhang: int = number(16, "车头第一轮对到车钩长度", unit="cm", legal=span(1, 1000))
    control_level: ControlLevel = required(definite("列车运行控制级别", ControlLevel))
    driving_mode: DrivingMode = required(definite("列车驾驶模式", DrivingMode))
    stop_guarantee_response: StopGuarantee = coded(8, "停车保证响应", StopGuarantee, default=...)
    stop_guarantee_sequence: int = terms.guarantee_sequence("停车保证响应序列号")
    guarantee_protection_section: int = section("停车保证对应安全防护点", optional=True)
    guarantee_protection_offset: int = offset("停车保证对应安全防护点", optional=True)
    guarantee_obstacle_section: int = section("停车保证对应障碍点", optional=True)
    guarantee_obstacle_offset: int = offset("停车保证对应障碍点", optional=True)
    guarantee_overlap_valid: Validity = coded(8, "停车保证对应保护区段有效性", Validity, default=...)
    ar_state: Reversal = coded(8, "折返状态", Reversal)
    integrity: Integrity = coded(8, "列车完整性", Integrity)
    turnback_lamp: TurnbackLamp = coded(8, "无人折返指示灯", TurnbackLamp)
    emergency_brake_state: BrakeState = coded(8, "紧急制动状态", BrakeState)
    speed: int = required(terms.train_speed())
    wheel_direction: WheelDirection = coded(8, "速度方向", WheelDirection)
    rollback_distance: int = number(16, "退行距离", unit="cm", legal=span(1, 5000), unset=0xFFFF, default=...)
    stop_state: StopState = coded(8, "停准停稳信息", StopState)
    overlap_unlock: YesNo = required(definite("保护区段允许解锁", YesNo))
    controlling_zc_id: int = identifier("受控ZC ID", "device", optional=True)
    signal_id: int | None = identifier("信号机ID", optional=True, when=CAMET)

    _rules = (
        *all_default(_ENVELOPE, this.direction == 0xFF, _NO_DIRECTION, "partial_position", CAMET_RULE, _CAMET_TABLE_10),
        *all_set(
            _ENVELOPE,
            this.direction != 0xFF,
            Text("direction is set", "运行方向有效"),
            "partial_position",
            CAMET_RULE,
            _CAMET_TABLE_10,
        ),
        *all_default(
            {"stop_guarantee_response": 0xFF, **_GUARANTEE},
            this.direction == 0xFF,
            _NO_DIRECTION,
            "guarantee_mismatch",
            CAMET_RULE,
            _CAMET_TABLE_10,
        ),
        terms.level_fits_mode("driving_mode", cite("", 2, "table 11")),
        *all_set(
            {"signal_id": 0},
            this.overlap_unlock == 0x55,
            Text("the overlap may be released", "允许保护区段解锁"),
            "unlock_without_signal",
        ),
        *all_default(
            _GUARANTEE,
            (this.stop_guarantee_response == 0xFF) & (this.direction != 0xFF),
            Text("there is no stop-guarantee response", "没有停车保证响应"),
            "guarantee_mismatch",
            "warning",
        ),
        *terms.whole_points("guarantee_protection", "guarantee_obstacle"),
    )


class RegistrationResponse(
    ZcVobcMessage, zh="应用层注册/注销响应", clause=_table(3, 5), match={"message_type": 0x0205}
):
    response: Response = coded(8, "注册/注销响应", Response)
    failure_reason: int = number(8, "注册失败原因", hex=True, unset=0xFF, note="defined by the owner", default=...)
    reserved: int = reserved(16)
    _rules = all_default(
        {"failure_reason": 0xFF},
        this.response != Response.REFUSED,
        Text("nothing was refused", "注册并未失败"),
        "reason_mismatch",
    )


class RegistrationRequest(
    ZcVobcMessage, zh="应用层注册/注销请求", clause=_table(9, 12), match={"message_type": 0x0206}
):
    request: Request = coded(8, "注册/注销请求", Request)
    deregistration_reason: LeavingReason = coded(8, "注销原因", LeavingReason, default=LeavingReason.OTHER)
    reserved: int = reserved(16)
    _rules = all_default(
        {"deregistration_reason": 0xFF},
        this.request == Request.REGISTER,
        Text("the train is registering", "列车正在注册"),
        "reason_mismatch",
    )


class ZcDeregistration(ZcVobcMessage, zh="ZC主动注销请求", clause=_table(4, 6), match={"message_type": 0x0207}):
    request: int = number(
        8, "注销请求", hex=True, legal=0x55, names={0x55: Text("deregister now", "立即注销")}, default=...
    )
    deregistration_reason: int = number(8, "注销原因", hex=True, note="defined by the owner")
    reserved: int = reserved(16)


class SpecialControl(ZcVobcMessage, zh="特殊控制报文", clause=_table(5, 7), match={"message_type": 0x0209}):
    """Sent in place of an MA, to brake the train or just to keep the link."""

    emergency_brake_command: BrakeCommand = coded(8, "紧急制动命令", BrakeCommand)
    special_reason: int = number(32, "特殊控制原因", hex=True, default=0, note="defined by the project")


class VobcCity(ZcVobcMessage, zh="VOBC城市自定义帧", clause=_table(10, 13), match={"message_type": 0x0208}):
    payload: bytes = terms.private_content()


class VobcVendor(ZcVobcMessage, zh="VOBC厂商自定义帧", clause=_table(11, 14), match={"message_type": 0x020A}):
    payload: bytes = terms.private_content()


class ZcCity(ZcVobcMessage, zh="ZC城市自定义帧", clause=_table(6, 8), match={"message_type": 0x020B}):
    payload: bytes = terms.private_content()


class ZcVendor(ZcVobcMessage, zh="ZC厂商自定义帧", clause=_table(7, 9), match={"message_type": 0x020D}):
    payload: bytes = terms.private_content()


class Extension(ZcVobcMessage, zh="工程扩展报文", when=IS_EXTENSION):
    payload: bytes = terms.private_content()


FROM_ZC = (0x0201, 0x0205, 0x0207, 0x0209, 0x020B, 0x020D)
FROM_VOBC = (0x0202, 0x0206, 0x0208, 0x020A)


class ZcVobcPacket(
    TrainGroundPacket, name="zc_vobc", title="ZC-VOBC", zh="ZC-VOBC", match={"interface_type": Interface.ZC_VOBC}
):
    messages: list[ZcVobcMessage] = repeat(ZcVobcMessage)

    _rules = (
        one_side(FROM_ZC, FROM_VOBC),
        never_together(
            0x0201,
            0x0207,
            0x0209,
            text=Text(
                "train_control, zc_deregistration and special_control exclude each other",
                "列车控制信息、ZC主动注销请求和特殊控制报文不得同时发送",
            ),
            clause=cite("7.5.3", 2, "tables 6, 7"),
        ),
        never_together(
            0x0202,
            0x0206,
            text=Text("registration_request never goes with train_position", "注册/注销请求不得与列车位置信息同时发送"),
            clause=cite("7.5.3", 2, "5.4.3.2"),
        ),
        never_together(
            0x0205,
            (0x0201, 0x0209),
            text=Text("a ZC answers a registration before it controls the train", "ZC应先响应注册，再发送控制信息"),
            clause=cite("7.5.3", 2, "5.4.2.3"),
            severity="warning",
        ),
        not_empty(when=DBJ50),
    )
