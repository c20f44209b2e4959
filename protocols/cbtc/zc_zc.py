"""ZC-ZC: the overlap area and train handover (DBJ50/T-432-2022 7.6.3; T/CAMET 04011.4 5.4)."""

from typing import Any

from railgram.protocols.cbtc import terms
from railgram.protocols.cbtc.codes import (
    ActiveEnd,
    BrakeState,
    Button,
    ControlLevel,
    Destination,
    Direction,
    DrivingMode,
    Integrity,
    Interface,
    Reversal,
    StopState,
    SwitchPosition,
    Validity,
    WheelDirection,
    YesNo,
)
from railgram.protocols.cbtc.gal import IS_EXTENSION, GalMessage, Packet
from railgram.protocols.cbtc.profiles import CAMET_RULE, DBJ50, by_profile, cite
from railgram.protocols.cbtc.terms import Esb, Psd, Switch, all_default, definite, identifier, offset, section
from railgram.schema import (
    Code,
    Message,
    Text,
    coded,
    count,
    nested,
    number,
    repeat,
    require,
    required,
    reserved,
    span,
    this,
    variants,
)

NON_COMMUNICATING = 0xFFFFFFFE
# DBJ50's text reads 0xFFFFFFFF, probably by a scanning fault, so that profile takes both.
_UNKNOWN_TRAIN = Text("non-communicating train", "非通信列车")
_TRAIN_NAMES = by_profile(
    dict.fromkeys((NON_COMMUNICATING, 0xFFFFFFFF), _UNKNOWN_TRAIN), {NON_COMMUNICATING: _UNKNOWN_TRAIN}
)
_HIDDEN = "a non-communicating train may also be one that is only suspected, or several"
_NOTES = cite("", 4, "table 6, notes")


def _clause(table: int) -> Any:
    return cite(f"table 7.6.3-{table}", 4, f"5.4.{table}")


class Occupancy(Code):
    CLEAR = 1, "空闲"
    OCCUPIED = 2, "占用"


class HandoverState(Code):
    IDLE = 0x00, "无移交"
    HANDING_OVER = 0x11, "列车移交"
    TAKING_OVER = 0x22, "列车接管"
    ENTRY_REFUSED = 0xFF, "禁止驶入"


class GuaranteeAnswer(Code):
    CANNOT_STOP = 0, "无法停车或无此功能", "cannot stop, or not fitted", "无法停车"
    CAN_STOP = 1, "可以停车"
    DEFAULT = 3, "默认值"


class Screening(Code):
    NOT_DONE = 0, "未完成"
    DONE = 3, "已完成"


class ZcZcMessage(GalMessage, name="zc_zc", zh="报文", clause=cite("table 7.6.2-2", 4, "table 2")):
    _body = variants("message_type")


class SwitchStatus(ZcZcMessage, zh="道岔状态信息包", clause=_clause(2), match={"message_type": 0x0204}):
    switch_count: int | None = count(8, "道岔数量", legal=span(0, 128))
    switch_position: list[SwitchPosition] = repeat(coded(2, "道岔状态", SwitchPosition), this.switch_count, packed=True)


class PhysicalSection(Message, zh="物理区段", clause=_clause(3)):
    reserved: int = reserved(6)
    occupancy: Occupancy = coded(2, "占用状态", Occupancy)


class PhysicalSectionStatus(ZcZcMessage, zh="物理区段状态信息包", clause=_clause(3), match={"message_type": 0x0208}):
    section_count: int | None = count(8, "物理区段数量", legal=by_profile(None, span(0, 60)))
    sections: list[PhysicalSection] = repeat(PhysicalSection, this.section_count)


class Tsr(Message, zh="临时限速", clause=_clause(4)):
    tsr_start_section: int = required(section("限速始端"))
    tsr_start_offset: int = required(offset("限速始端"))
    tsr_end_section: int = required(section("限速终端"))
    tsr_end_offset: int = required(offset("限速终端"))
    reserved: int = reserved(8)
    tsr_speed: int = number(8, "临时限速值", unit="km/h", names={0xFF: Text("no restriction", "无限速")})


class Authority(Message, zh="移动授权", clause=_clause(4)):
    """The part of a train's MA that lies in the sender's area."""

    ma_direction: Direction = required(definite("MA方向", Direction))
    ma_start_section: int = section("MA起点", optional=True)
    ma_start_offset: int = offset("MA起点", optional=True)
    protection_section: int = section("安全防护点", optional=True)
    protection_offset: int = offset("安全防护点", optional=True)
    obstacle_section: int = section("障碍点", optional=True)
    obstacle_offset: int = offset("障碍点", optional=True)
    overlap_valid: Validity = coded(8, "保护区段有效性", Validity, default=...)
    switch_count: int | None = count(8, "道岔个数", legal=span(0, 20))
    switches: list[Switch] = repeat(Switch, this.switch_count)
    psd_count: int | None = count(8, "PSD个数", legal=span(0, 10))
    psds: list[Psd] = repeat(Psd, this.psd_count)
    esb_count: int | None = count(8, "ESB个数", legal=span(0, 10))
    esbs: list[Esb] = repeat(Esb, this.esb_count)
    turnback_button: Button = coded(8, "无人折返按钮状态", Button, default=Button.NOT_PRESSED)
    tsr_count: int | None = count(8, "临时限速信息个数", legal=span(0, 10))
    tsrs: list[Tsr] = repeat(Tsr, this.tsr_count)
    destination_kind: Destination = coded(8, "MA终点处目的地属性", Destination, default=...)


def _ma_must_be(valid: YesNo, state: HandoverState, severity: Any, clause: Any = "") -> Any:
    text = Text(
        f"wanted {valid}, since handover_state is {state}", f"移交接管状态为{state.label.zh}，应为{valid.label.zh}"
    )
    return require(
        this.ma_valid == valid,
        "ma_valid",
        "handover_mismatch",
        text,
        when=this.handover_state == state,
        severity=severity,
        clause=clause,
    )


_APPROACH_MODES = {"approach_control_level": 0xFF, "approach_driving_mode": 0xFF}


class Boundary(Message, zh="边界点", clause=_clause(4)):
    boundary_id: int = required(identifier("边界点ID"))
    approach_train_id: int = number(32, "接近列车ID", hex=True, kind="device", unset=0, names=_TRAIN_NAMES, default=...)
    approach_distance: int = number(32, "接近列车距离", unit="cm", unset=0xFFFFFFFF, default=...)
    approach_control_level: ControlLevel = coded(8, "接近列车运行等级", ControlLevel, default=...)
    approach_driving_mode: DrivingMode = coded(8, "接近列车车载ATP当前模式", DrivingMode, default=...)
    stop_guarantee_request: YesNo = coded(8, "停车保证请求", YesNo, legal=(0x55, 0xAA), default=YesNo.NO)
    stop_guarantee_sequence: int = terms.guarantee_sequence("停车保证请求序列号")
    handover_train_id: int = identifier("移交列车VID", "device", optional=True)
    handover_state: HandoverState = coded(8, "列车移交接管状态", HandoverState, default=HandoverState.IDLE)
    ma_valid: YesNo = coded(8, "MA是否有效", YesNo, legal=(0x55, 0xAA), default=YesNo.NO)

    _rules = (
        _ma_must_be(YesNo.NO, HandoverState.ENTRY_REFUSED, "error"),
        _ma_must_be(YesNo.NO, HandoverState.IDLE, CAMET_RULE, _NOTES),
        *terms.guarantee_request_rules(_NOTES),
        require(
            this.handover_train_id == this.approach_train_id,
            "handover_train_id",
            "handover_mismatch",
            Text("the train handed over is the approaching one", "移交列车应为接近列车"),
            when=(this.handover_state == HandoverState.HANDING_OVER) & (this.handover_train_id != 0),
            severity=CAMET_RULE,
            clause=_NOTES,
        ),
        *all_default(
            {"approach_distance": 0xFFFFFFFF, **_APPROACH_MODES},
            this.approach_train_id == 0,
            Text("no train approaches", "没有接近列车"),
            "approach_mismatch",
            CAMET_RULE,
            _NOTES,
        ),
        *all_default(
            _APPROACH_MODES,
            (this.approach_train_id == NON_COMMUNICATING) | (DBJ50 & (this.approach_train_id == 0xFFFFFFFF)),
            Text("the approaching train does not communicate", "接近列车为非通信列车"),
            "approach_mismatch",
            CAMET_RULE,
            _NOTES,
        ),
        _ma_must_be(YesNo.YES, HandoverState.TAKING_OVER, "warning"),
        require(
            (this.handover_train_id == 0) == (this.handover_state == HandoverState.IDLE),
            "handover_train_id",
            "handover_mismatch",
            Text("a train is named exactly when a handover is under way", "当且仅当正在移交时给出列车VID"),
            severity="warning",
        ),
    )

    ma: Authority | None = nested(Authority, when=this.ma_valid == YesNo.YES, default=...)


class HandoverStatus(ZcZcMessage, zh="移交状态信息包", clause=_clause(4), match={"message_type": 0x020A}):
    boundary_count: int | None = count(8, "信息单元数量", legal=span(1, 20))
    boundaries: list[Boundary] = repeat(Boundary, this.boundary_count)


class Train(Message, zh="移交列车", clause=_clause(5)):
    train_id: int = required(identifier("移交列车VID", "device"))
    direction: Direction = required(definite("列车运行方向", Direction))
    active_end: ActiveEnd = coded(8, "激活端", ActiveEnd)
    train_sequence: int = number(32, "列车消息序列号")
    train_cycle_ms: int = number(16, "列车通信周期", unit="ms")
    max_front_section: int = required(section("最大安全前端"))
    max_front_offset: int = required(offset("最大安全前端"))
    min_front_section: int = required(section("最小安全前端"))
    min_front_offset: int = required(offset("最小安全前端"))
    max_rear_section: int = required(section("最大安全后端"))
    max_rear_offset: int = required(offset("最大安全后端"))
    min_rear_section: int = required(section("最小安全后端"))
    min_rear_offset: int = required(offset("最小安全后端"))
    controlling_zc_id: int = required(identifier("受控ZC ID", "device"))
    train_link_delay_ms: int = number(16, "与车载的通信状态", unit="ms", legal=span(0, 10000))
    stop_state: StopState = coded(8, "停准停稳信息", StopState)
    emergency_brake_state: BrakeState = coded(8, "紧急制动状态", BrakeState)
    control_level: ControlLevel = required(definite("列车运行等级", ControlLevel))
    driving_mode: DrivingMode = required(definite("车载ATP当前模式", DrivingMode))
    ar_state: Reversal = coded(8, "列车折返状态", Reversal)
    integrity: Integrity = coded(8, "列车完整性", Integrity)
    train_length: int = number(16, "列车长度", unit="cm", legal=span(1000, 50000))
    overhang: int = number(16, "列车悬垂长度", unit="cm", legal=span(1, 1000))
    stop_guarantee_sequence: int = terms.guarantee_sequence("停车保证响应序列号")
    guarantee_protection_section: int = section("停车保证对应安全防护点", optional=True)
    guarantee_protection_offset: int = offset("停车保证对应安全防护点", optional=True)
    guarantee_obstacle_section: int = section("停车保证对应障碍点", optional=True)
    guarantee_obstacle_offset: int = offset("停车保证对应障碍点", optional=True)
    guarantee_overlap_valid: Validity = coded(8, "停车保证对应保护区段有效性", Validity, default=...)
    wheel_direction: WheelDirection = coded(8, "速度方向", WheelDirection)
    speed: int = required(terms.train_speed())
    stop_guarantee_response: GuaranteeAnswer = coded(2, "停车保证", GuaranteeAnswer, default=...)
    front_screened: Screening = coded(2, "头筛状态", Screening)
    rear_screened: Screening = coded(2, "尾筛状态", Screening)
    reserved: int = reserved(2)


class HandoverTrains(ZcZcMessage, zh="移交列车信息包", clause=_clause(5), match={"message_type": 0x020B}):
    train_count: int | None = count(8, "信息单元数量", legal=span(0, 30))
    trains: list[Train] = repeat(Train, this.train_count)


class CityCustom(ZcZcMessage, zh="城市自定义包", clause=_clause(6), match={"message_type": 0x020C}):
    payload: bytes = terms.private_content()


class VendorCustom(ZcZcMessage, zh="厂商自定义包", clause=_clause(7), match={"message_type": 0x020D}):
    payload: bytes = terms.private_content()


class YardDataAge(ZcZcMessage, zh="站场信息延时包", clause=_clause(8), match={"message_type": 0x020E}):
    yard_data_age_ms: int = number(
        16,
        "站场信息已存在时间",
        unit="ms",
        legal=span(1, 10000),
        unset=0xFFFF,
        names={0xFFFF: Text("CI lost", "与联锁通信中断")},
        default=...,
    )


class SectionTrains(Message, zh="轨道区段", clause=_clause(9)):
    """The trains in one track section, nearest the boundary first."""

    train_count: int | None = count(8, "列车数量", legal=span(0, 20))
    train_id: list[int] = repeat(
        number(32, "列车ID", hex=True, kind="device", names=_TRAIN_NAMES, note=_HIDDEN), this.train_count
    )


class TrainOrder(ZcZcMessage, zh="轨道区段列车排序信息包", clause=_clause(9), match={"message_type": 0x020F}):
    section_count: int | None = count(16, "轨道区段数量", legal=span(1, 256))
    sections: list[SectionTrains] = repeat(SectionTrains, this.section_count)


class Extension(ZcZcMessage, zh="工程扩展报文", when=IS_EXTENSION):
    payload: bytes = terms.private_content()


class ZcZcPacket(
    Packet,
    name="zc_zc",
    title="ZC-ZC",
    zh="ZC-ZC",
    clause=cite("table 7.6.2-1", 4, "table 1"),
    match={"interface_type": Interface.ZC_ZC},
):
    messages: list[ZcZcMessage] = repeat(ZcZcMessage)
