"""ATS-VOBC: ATO commands, train state and alarms (DBJ50/T-432-2022 7.2.8; T/CAMET 04011.2 6.3.2)."""

from typing import Any

from railgram.protocols.cbtc import terms
from railgram.protocols.cbtc.codes import (
    ActiveEnd,
    AtoMode,
    BrakeState,
    ControlLevel,
    Direction,
    DrivingMode,
    Integrity,
    Interface,
    Reversal,
    StopGuarantee,
    StopState,
    WheelDirection,
    YesNo,
)
from railgram.protocols.cbtc.gal import IS_EXTENSION, TrainGroundMessage, TrainGroundPacket, not_empty, one_side
from railgram.protocols.cbtc.profiles import CAMET, CAMET_RULE, DBJ50, by_profile, cite
from railgram.protocols.cbtc.terms import Switch, all_default, all_set, definite, identifier, offset, section
from railgram.schema import (
    Code,
    Text,
    choose,
    coded,
    count,
    len_,
    matches,
    named,
    number,
    one_of,
    opaque,
    repeat,
    require,
    required,
    reserved,
    span,
    this,
    variants,
)


def _table(dbj50: int, camet: int) -> Any:
    return cite(f"table 7.2.8-{dbj50}", 2, f"table {camet}")


class Turnback(Code):
    NONE = 0x33, "不折返"
    AT_PLATFORM = 0x55, "站前折返或换端", "at the platform, or change of ends"
    DRIVERLESS = 0xAA, "无人自动折返"
    BEYOND_STATION = 0xCC, "有人站后折返"
    DEFAULT = 0xFF, "默认值"


class DoorStrategy(Code):
    OPEN_LEFT_THEN_RIGHT = 0x11, "先开左门再开右门，同时关门"
    OPEN_RIGHT_THEN_LEFT = 0x22, "先开右门再开左门，同时关门"
    CYCLE_LEFT_THEN_RIGHT = 0x33, "先开关左门，再开关右门"
    CYCLE_RIGHT_THEN_LEFT = 0x44, "先开关右门，再开关左门"
    LEFT = 0x55, "开左门"
    KEEP_SHUT = 0x88, "不开门"
    BOTH = 0xAA, "同时开双侧门"
    RIGHT = 0xCC, "开右门"
    DEFAULT = 0xFF, "默认值"


class DoorState(Code):
    OPEN = 0x55, "打开"
    CLOSED = 0xAA, "关闭"
    BYPASSED = 0xFF, "旁路"


class DriverlessTurnback(Code):
    NONE = 0x00, "非无人折返"
    RUNNING_IN = 0x55, "折入"
    RUNNING_OUT = 0xAA, "折出"
    DEFAULT = 0xFF, "默认值"


class PreselectedMode(Code):
    CBTC_AM = 1, "CBTC-AM", "CBTC-AM"
    CBTC_CM = 2, "CBTC-CM", "CBTC-CM"
    ITC_AM = 3, "ITC-AM", "ITC-AM"
    ITC_CM = 4, "ITC-CM", "ITC-CM"
    IL_RM = 5, "IL-RM", "IL-RM"


class Health(Code):
    FAULTY = 0x55, "故障"
    HEALTHY = 0xAA, "正常"
    DEFAULT = 0xFF, "默认值"


def _word(zh: str, legal: Any = None, unit: str = "") -> Any:
    return number(16, zh, legal=legal, unset=0xFFFF, unit=unit)


def _platform(zh: str) -> Any:
    return identifier(zh, optional=True)


def _destination_code() -> Any:
    return opaque(4, "目的地号", default=b"\xff" * 4, text=True, note="ASCII, right-aligned, padded with spaces")


def _fault(zh: str) -> Any:
    return coded(8, zh, Health, legal=by_profile((0x55, 0xAA), None))


def _echo(name: str, *legal: Any) -> Any:
    text = Text("an ato_command cannot hold the value that this echoes", "ATO命令中不可能出现该回传值")
    return require(one_of(this[name], *legal), name, "impossible_echo", text, severity="warning")


def _platform_rules(action: str, zh: str) -> list[Any]:
    platform, command = {f"{action}_platform_id": 0}, this[f"{action}_command"]
    return [
        *all_set(platform, command == YesNo.YES, Text(f"{action}_command is yes", f"有{zh}命令"), "platform_mismatch"),
        *all_default(
            platform, command == YesNo.NO, Text(f"{action}_command is no", f"无{zh}命令"), "platform_mismatch"
        ),
    ]


_DEPART_NOW = {1: Text("depart now", "立即发车")}
_PRINTABLE_DESTINATION = require(
    matches(this.destination_code, rb"[ -~]{4}|\xff{4}"),
    "destination_code",
    "not_text",
    Text("wanted printable ASCII or the default", "应为可打印ASCII字符或默认值"),
    severity="warning",
)


class AtsVobcMessage(TrainGroundMessage, name="ats_vobc", zh="报文"):
    _body = variants("message_type")


class AtsHeartbeat(AtsVobcMessage, zh="ATS心跳信息帧", clause=_table(1, 18), match={"message_type": 0x0201}):
    year: int = number(8, "年", legal=span(11, 99), note="less 2000")
    month: int = number(8, "月", legal=span(1, 12))
    day: int = number(8, "日", legal=span(1, 31))
    hour: int = number(8, "小时", legal=span(0, 23))
    minute: int = number(8, "分钟", legal=span(0, 59))
    second: int = number(8, "秒钟", legal=span(0, 59))
    _date = terms.real_date()


class AtoStatus(AtsVobcMessage, zh="ATO状态信息帧", clause=cite("", 2, "table 22"), match={"message_type": 0x0202}):
    """DBJ50 prints the alarm table here by mistake, so CAMET's layout serves both profiles."""

    service_number: int = _word("服务号/表号")
    line_id: int = _word("线路编号")
    trainset_line_id: int = _word("车组号所属线路号")
    trainset_number: int = number(
        16, "车组号", legal=span(0, 999), unset=0xFFFF, names={0: Text("all trains", "所有列车")}, default=...
    )
    origin_line_id: int = _word("源线路号")
    trip_number: int = number(
        16, "车次号", legal=span(0, 9999), unset=0xFFFF, names={0: Text("not set", "未设置")}, default=...
    )
    destination_line_id: int = _word("目的地线路号")
    destination_code: bytes = _destination_code()
    driver_id: int = _word("司机号", span(1, 65534))
    ato_mode: AtoMode = coded(8, "ATO工作模式", AtoMode, default=...)
    run_adjustment: int = _word("区间运行调整命令")
    skip_state: YesNo = coded(8, "跳停状态", YesNo, default=...)
    hold_state: YesNo = coded(8, "扣车状态", YesNo, default=...)
    next_stop_platform_id: int = _platform("下一停车站台ID")
    skip_platform_id: int = _platform("跳停站台ID")
    hold_platform_id: int = _platform("扣车站台ID")
    dwell_time: int = number(16, "站停时间", unit="s", unset=0xFFFF, names=_DEPART_NOW, default=...)
    door_strategy: int = coded(8, "门控策略", DoorStrategy, legal=span(0, 0xFF), default=...)
    reserved: int = reserved(32)

    _rules = (_PRINTABLE_DESTINATION, _echo("dwell_time", span(1, 0xFFFF)), _echo("door_strategy", DoorStrategy))


class AtoCommand(AtsVobcMessage, zh="ATO命令信息帧", clause=_table(2, 19), match={"message_type": 0x0203}):
    service_number: int = _word("服务号/表号")
    line_id: int = number(16, "线路编号")
    next_zc_id: int = identifier("下一ZC ID", "device", optional=True)
    next_ci_id: int = identifier("下一CI ID", "device", optional=True)
    next_ats_id: int = identifier("下一ATS ID", "device", optional=True)
    trainset_line_id: int = number(16, "车组所属线路号")
    trainset_number: int = number(16, "车组号", legal=span(1, 999), unset=by_profile(None, 0xFFFF), default=...)
    origin_line_id: int = _word("源线路号")
    trip_number: int = number(16, "车次号", legal=span(1, 9999), unset=0, default=...)
    destination_line_id: int = _word("目的地线路号")
    destination_code: bytes = _destination_code()
    planned_direction: Direction = coded(8, "计划运行方向", Direction, default=...)
    skip_platform_id: int = _platform("跳停站台ID")
    arrival_platform_id: int = _platform("到站站台ID")
    next_stop_platform_id: int = _platform("下一停车站台ID")
    dwell_time: int = number(
        choose("dwell_bytes", {2: 16, 4: 32}),
        "站停时间",
        unit="s",
        legal=by_profile(span(1, 500), span(1, 65534)),
        unset=0xFFFF,
        names=_DEPART_NOW,
        default=...,
    )
    skip_command: YesNo = coded(8, "下一站跳停命令", YesNo, default=...)
    run_adjustment: int = _word("区间运行调整命令")
    hold_command: YesNo = coded(8, "扣车命令", YesNo, default=...)
    hold_platform_id: int = _platform("扣车站台ID")
    turnback_command: Turnback = coded(8, "折返命令", Turnback, default=...)
    depot_return: YesNo = coded(8, "回段指示", YesNo, default=...)
    door_strategy: DoorStrategy = coded(8, "门控策略", DoorStrategy, default=...)
    reserved: int = reserved(32)

    _rules = (
        *_platform_rules("skip", "跳停"),
        *_platform_rules("hold", "扣车"),
        require(
            ((this.skip_platform_id != 0) & (this.arrival_platform_id == this.skip_platform_id))
            | ((this.skip_platform_id == 0) & (this.arrival_platform_id == this.next_stop_platform_id)),
            "arrival_platform_id",
            "arrival_mismatch",
            Text(
                "wanted the skipped platform if there is one, or else the next stop",
                "有跳停站台时应为跳停站台，否则应为下一停车站台",
            ),
            severity="warning",
            clause=cite("", 2, "table 19"),
        ),
        _PRINTABLE_DESTINATION,
    )


class TrainInfo(AtsVobcMessage, zh="列车信息帧", clause=_table(6, 23), match={"message_type": 0x0204}):
    line_id: int = number(16, "线路编号")
    located: YesNo = required(definite("列车定位状态", YesNo))
    direction: Direction = coded(8, "运行方向", Direction, default=...)
    active_end: ActiveEnd = coded(8, "激活端", ActiveEnd)
    wheel_direction: WheelDirection = coded(8, "车轮转向", WheelDirection)
    max_front_section: int = section("最大安全前端", optional=True)
    max_front_offset: int = offset("最大安全前端", optional=True)
    min_front_section: int = section("最小安全前端", optional=True)
    min_front_offset: int = offset("最小安全前端", optional=True)
    max_rear_section: int = section("最大安全后端", optional=True)
    max_rear_offset: int = offset("最大安全后端", optional=True)
    min_rear_section: int = section("最小安全后端", optional=True)
    min_rear_offset: int = offset("最小安全后端", optional=True)
    driving_mode: DrivingMode = coded(8, "列车驾驶模式", DrivingMode, default=...)
    control_level: ControlLevel = coded(8, "列车运行控制级别", ControlLevel, default=...)
    integrity: Integrity = coded(8, "列车完整性", Integrity)
    emergency_brake_state: BrakeState = coded(8, "列车紧急制动状态", BrakeState)
    ar_state: Reversal = coded(8, "列车AR状态", Reversal)
    speed: int = required(terms.train_speed())
    door_state: DoorState = coded(8, "车门状态", DoorState)
    stop_state: StopState = coded(8, "列车停准停稳状态", StopState)
    stop_guarantee_response: StopGuarantee = coded(8, "停车保证状态", StopGuarantee, default=...)
    driverless_turnback: DriverlessTurnback = coded(8, "无人折返状态", DriverlessTurnback, default=...)
    preselected_mode: PreselectedMode = coded(8, "预选模式", PreselectedMode)
    emergency_brake_reason: int = number(8, "紧急制动原因", hex=True, default=0xFF, note="defined by the owner")
    ebi_speed: int = _word("当前紧急制动触发速度", unit="cm/s")
    recommended_speed: int = _word("当前推荐速度", unit="cm/s")
    protection_section: int = section("安全防护点", optional=True)
    protection_offset: int = offset("安全防护点", optional=True)
    obstacle_section: int = section("障碍点", optional=True)
    obstacle_offset: int = offset("障碍点", optional=True)
    switch_count: int | None = count(16, "道岔信息个数", legal=span(0, 20))
    switches: list[Switch] = repeat(Switch, this.switch_count)
    car_count: int | None = number(8, "列车编组信息", legal=span(1, 20), when=CAMET, default=...)
    reserved: int = reserved(32)

    _rules = (
        terms.level_fits_mode("control_level", cite("", 2, "table 24")),
        *all_default(
            {"direction": 0xFF, **terms.position_fields(*terms.ENVELOPE)},
            this.located == YesNo.NO,
            Text("the train is not located", "列车未定位"),
            "partial_position",
            CAMET_RULE,
            cite("", 2, "table 23"),
        ),
        *terms.whole_points(*terms.ENVELOPE, "protection", "obstacle"),
    )


_EXTRA_FAULT = number(8, "自定义报警信息", hex=True, note="defined by the project")


class OnboardAlarm(AtsVobcMessage, zh="车载设备报警信息帧", clause=_table(7, 25), match={"message_type": 0x0206}):
    vid: int | None = number(16, "列车识别号VID", when=DBJ50, default=...)
    alarm_count: int | None = count(8, "报警信息数量", legal=span(8, 20), when=CAMET)
    fault_ato: Health = _fault("ATO故障")
    fault_btm: Health = _fault("BTM故障")
    fault_hmi: Health = _fault("HMI故障")
    fault_radar: Health = _fault("雷达故障")
    fault_tims: Health = _fault("与TIMS通信故障")
    fault_speed_sensor: Health = _fault("测速传感器故障")
    fault_accelerometer: Health = _fault("加速度计故障")
    fault_extra: list[int] = repeat(_EXTRA_FAULT, when=DBJ50)
    fault_atp: Health = _fault("ATP故障")
    _extra_in_camet = named("fault_extra", repeat(_EXTRA_FAULT, this.alarm_count - 8, when=CAMET))
    board_info: bytes = opaque(6, "板卡信息", default=bytes(6), note="defined by the project")

    _many = require(
        len_(this.fault_extra) <= 12,
        "message_length",
        "many_alarms",
        Text(
            "that makes over 20 alarms, which DBJ50 allows and CAMET does not",
            "报警信息超过20项，DBJ50未作限制，CAMET不允许",
        ),
        when=DBJ50,
        severity="warning",
    )


class DailyCheck(AtsVobcMessage, zh="车载设备日检状态信息帧", clause=_table(8, 26), match={"message_type": 0x0208}):
    inner_type: int | None = number(16, "消息类型", hex=True, legal=0x0208, when=DBJ50, default=...)
    vid: int | None = number(16, "列车识别号VID", when=DBJ50, default=...)
    check_status: bytes = opaque(6, "日检状态", note="defined by the project")


class AtsCity(AtsVobcMessage, zh="ATS城市自定义帧", clause=_table(3, 20), match={"message_type": 0x0205}):
    payload: bytes = terms.private_content()


class AtsVendor(AtsVobcMessage, zh="ATS厂商自定义帧", clause=_table(4, 21), match={"message_type": 0x0207}):
    payload: bytes = terms.private_content()


class VobcCity(
    AtsVobcMessage, zh="VOBC城市自定义帧", clause=cite("7.2.7", 2, "table 27"), match={"message_type": 0x020A}
):
    payload: bytes = terms.private_content()


class VobcVendor(
    AtsVobcMessage, zh="VOBC厂商自定义帧", clause=cite("7.2.7", 2, "table 28"), match={"message_type": 0x020C}
):
    payload: bytes = terms.private_content()


class Extension(AtsVobcMessage, zh="工程扩展报文", when=IS_EXTENSION):
    payload: bytes = terms.private_content()


FROM_ATS = (0x0201, 0x0203, 0x0205, 0x0207)
FROM_VOBC = (0x0202, 0x0204, 0x0206, 0x0208, 0x020A, 0x020C)


class AtsVobcPacket(
    TrainGroundPacket,
    name="ats_vobc",
    title="ATS-VOBC",
    zh="ATS-VOBC",
    clause=cite("table 7.2.4-1", 2, "table 15"),
    match={"interface_type": Interface.ATS_VOBC},
):
    messages: list[AtsVobcMessage] = repeat(AtsVobcMessage)
    _rules = (one_side(FROM_ATS, FROM_VOBC), not_empty())
