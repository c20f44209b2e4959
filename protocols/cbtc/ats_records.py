"""The records inside ATS-ATS messages (DBJ50/T-432-2022 7.1.6 to 7.1.8; T/CAMET 04011.6 5.2.3.3, annex A)."""

from functools import reduce
from operator import and_
from typing import Any

from railgram.protocols.cbtc import terms
from railgram.protocols.cbtc.ats_codes import (
    Answer,
    AtpMode,
    CommState,
    CutOut,
    Deviation,
    DeviceType,
    Heading,
    PrintedStopState,
    Rolling,
    SkipType,
    Standstill,
    TrainDoors,
    TrainType,
)
from railgram.protocols.cbtc.codes import ActiveEnd, AtoMode, YesNo
from railgram.protocols.cbtc.profiles import CAMET, by_profile, cite
from railgram.schema import (
    Code,
    Message,
    Text,
    coded,
    count,
    length,
    matches,
    nested,
    number,
    one_of,
    opaque,
    option,
    repeat,
    require,
    required,
    span,
    this,
)

# CAMET 5.2.3.3.1 asks that an invalid field inside a message be tolerated; DBJ50 does not.
CONTENT_FAULT = by_profile("error", "warning")


def clause(dbj50: int, camet: int) -> Any:
    return cite(f"7.1.6 item {dbj50}", 6, f"5.2.3.3.{camet}")


def content_code(zh: str, codes: type[Code], bits: int = 8, **options: Any) -> Any:
    return coded(bits, zh, codes, severity=CONTENT_FAULT, **options)


def line_number(zh: str) -> Any:
    return number(32, zh, kind="line", note="letters or digits")


def string(size: Any, zh: str) -> Any:
    return opaque(size, zh, text=True, default=b"")


def _section(zh: str) -> Any:
    names = by_profile({}, {0xFFFFFFFF: Text("invalid", "无效值")})
    return number(32, zh, hex=True, kind="section", unset=terms.NO_ID, names=names)


def _format(name: str, pattern: bytes, text: Text) -> Any:
    return require(matches(this[name], pattern), name, "unusual_identifier", text, severity="warning")


def _calendar(prefix: str = "", when: Any = None) -> list[Any]:
    on_the_clock = (this[prefix + "hour"] < 24) & (this[prefix + "minute"] < 60) & (this[prefix + "second"] < 60)
    text = Text("the time of day does not exist", "时刻不存在")
    return [
        terms.real_date(prefix, when),
        require(on_the_clock, prefix + "hour", "no_such_time", text, when=when, severity="warning"),
    ]


def _all_alike(prefix: str, byte: int) -> Any:
    """The year's name, such as "no plan", holds only if all seven bytes of the time are alike."""
    rest = (this[prefix + part] == byte for part in ("month", "day", "hour", "minute", "second"))
    text = Text(
        "that has its meaning only if the rest of the time is filled alike", "仅当时间的其余字节取相同值时才有此含义"
    )
    when = this[prefix + "year"] == byte * 0x101
    return require(reduce(and_, rest), prefix + "year", "no_such_date", text, when=when, severity="warning")


def _illegal_occupancy(device_type: DeviceType, *byte_tests: tuple[int, int]) -> list[Any]:
    """OD occupancy 01, which starts in the fourth byte of a colour code. Each test is a byte's mask and value."""
    classes = [
        b"[%b]" % b"".join(b"\\x%02x" % n for n in range(256) if n & mask == value) for mask, value in byte_tests
    ]
    patterns = {"little": b"...%b.*" % b"".join(classes), "big": b".*%b..." % b"".join(reversed(classes))}
    return [
        require(
            ~matches(this.colour_code, pattern),
            "colour_code",
            "illegal_value",
            Text("its od_occupancy is 01, which is illegal", "其中OD占用为01，属非法值"),
            when=(option.colour_order == order) & (this.device_type == device_type),
            severity="warning",
        )
        for order, pattern in patterns.items()
    ]


def _names_a_train() -> Any:
    return require(
        this.service_number_length + this.trip_number_length + this.trainset_number_length > 0,
        "trainset_number_length",
        "no_train_identity",
        Text("service, trip and trainset numbers are all empty", "表号、车次号和车组号均为空"),
        severity=CONTENT_FAULT,
    )


class Time(Message, zh="时间", clause=clause(2, 3)):
    """Binary, in no stated time zone."""

    year: int = number(16, "年")
    month: int = number(8, "月")
    day: int = number(8, "日")
    hour: int = number(8, "时")
    minute: int = number(8, "分")
    second: int = number(8, "秒")
    millisecond: int = number(16, "毫秒", legal=span(0, 999), severity="warning", default=0)
    _rules = _calendar()


class Identity(Message, zh="列车识别号", clause=cite("table 7.1.8", 6, "table A.13")):
    origin_line_id: int = required(line_number("源线路号"))
    destination_line_id: int = required(line_number("目的线路号"))
    train_type: int = required(content_code("列车类型", TrainType))
    service_number_length: int | None = count(8, "表号长度")
    service_number: bytes = string(this.service_number_length, "表号")
    trip_number_length: int | None = count(8, "车次号长度")
    trip_number: bytes = string(this.trip_number_length, "车次号")
    trainset_line_id: int = required(line_number("车组所属线路号"))
    trainset_number_length: int | None = count(8, "车组号长度")
    trainset_number: bytes = string(this.trainset_number_length, "车组号")
    destination_code_length: int | None = count(8, "目的地号长度")
    destination_code: bytes = string(this.destination_code_length, "目的地号")

    _rules = (
        _format("service_number", rb"(\d{2,3})?", Text("wanted 2 or 3 digits", "应为2至3位数字")),
        _format("trip_number", rb"(\d{4})?", Text("wanted 4 digits", "应为4位数字")),
        _format("trainset_number", rb"(\d{3})?", Text("wanted 3 digits", "应为3位数字")),
        _format("destination_code", rb"[0-9A-Za-z ]*", Text("wanted letters or digits", "应为字母或数字")),
    )


class Device(Message, zh="设备", clause=cite("7.1.7", 6, "annex A.2")):
    device_type: int = required(content_code("设备类型", DeviceType))
    device_id: int = number(32, "设备编号")
    colour_length: int | None = count(8, "色码长度")
    colour_code: bytes = opaque(this.colour_length, "色码", note="state bits; see colour codes", default=...)
    _rules = (
        *_illegal_occupancy(DeviceType.LOGICAL_SECTION, (0x03, 0x01)),
        *_illegal_occupancy(DeviceType.SWITCH, (0x80, 0x80), (0x01, 0x00)),
    )


class DisplayStation(Message, zh="车站", clause=clause(2, 3)):
    station_id: int = number(32, "站码")
    station_length: int | None = length(16, "站信息长")
    devices: list[Device] = repeat(Device)


class TrainState(Message, zh="列车", clause=clause(3, 4)):
    record_length: int | None = length(16, "列车信息长度")
    identity: Identity = nested(Identity)
    front_section: int = _section("最大车头所在区段编号")
    front_offset: int = terms.offset("车头", optional=True)
    rear_section: int = _section("最小车尾所在区段编号")
    rear_offset: int = terms.offset("车尾", optional=True)
    direction: int = required(content_code("运行方向", Heading))
    atp_direction: int = required(content_code("车载ATP报告方向", Heading))
    wheel_direction: int = required(content_code("车轮转向", Rolling))
    deviation_flag: int = required(content_code("早晚点标志", Deviation))
    deviation_s: int = number(32, "早晚点时间", unit="s", default=0)
    atp_cut_out: int = coded(1, "ATP切除", CutOut, default=0)
    comm_state: int = required(content_code("列车通信状态", CommState, 7))
    cbtc_state: int = required(content_code("是否CBTC列车", Answer))
    stop_state: int = required(content_code("停准停稳", by_profile(PrintedStopState, Standstill), hex=True))
    speed: int = number(16, "列车速度信息", unit="cm/s", unset=0xFFFF, default=...)
    door_state: int = required(content_code("车门关闭状态", TrainDoors))
    atp_mode: int = content_code("ATP系统模式", AtpMode)
    ato_mode: int = required(content_code("ATO工作模式", AtoMode, legal=(0, 3)))
    run_adjustment: int = number(16, "区间运行调整命令")
    skip_command: int = content_code("跳停命令", YesNo)
    hold_command: int = content_code("扣车命令", YesNo)
    stalled: int = required(content_code("列车阻塞", Answer))
    active_end: int | None = content_code("列车激活端", ActiveEnd, when=CAMET)
    integrity: int = required(content_code("列车完整性", Answer))
    emergency_brake_state: int = required(content_code("列车紧急制动状态", Answer))


class TrainsStation(Message, zh="车站", clause=clause(3, 4)):
    station_id: int = number(32, "站码")
    train_count: int | None = count(16, "列车数量")
    trains: list[TrainState] = repeat(TrainState, this.train_count)


class TrainRegulation(Message, zh="列车", clause=clause(4, 5)):
    record_length: int | None = length(16, "列车信息长度")
    identity: Identity = nested(Identity)
    direction: int = required(content_code("运行方向", Heading))
    expected_year: int = number(
        16, "预计交出年", names={0: Text("already handed over", "已交出"), 0xFFFF: Text("no plan", "无计划")}
    )
    expected_month: int = number(8, "预计交出月")
    expected_day: int = number(8, "预计交出日")
    expected_hour: int = number(8, "预计交出时")
    expected_minute: int = number(8, "预计交出分")
    expected_second: int = number(8, "预计交出秒")
    expected_deviation_flag: int = required(
        content_code("预计早晚点标志", Deviation, 2, names={0: Text("on time, or no plan", "正点或无计划")})
    )
    expected_deviation_s: int = number(30, "预计交出时刻的计划偏离时分", unit="s", default=0)
    actual_year: int = number(16, "实际交出年", names={0: Text("not yet handed over", "尚未交出")})
    actual_month: int = number(8, "实际交出月")
    actual_day: int = number(8, "实际交出日")
    actual_hour: int = number(8, "实际交出时")
    actual_minute: int = number(8, "实际交出分")
    actual_second: int = number(8, "实际交出秒")
    actual_deviation_flag: int = required(content_code("实际早晚点标志", Deviation, 2))
    actual_deviation_s: int = number(30, "实际交出时刻的计划偏离时分", unit="s", default=0)
    crossing_time_s: int = number(16, "跨线区间的预计运行时间", unit="s")

    _rules = (
        *_calendar("expected_", ~one_of(this.expected_year, 0, 0xFFFF)),
        *_calendar("actual_", this.actual_year != 0),
        _all_alike("expected_", 0),
        _all_alike("expected_", 0xFF),
        _all_alike("actual_", 0),
    )


class RegulationStation(Message, zh="车站", clause=clause(4, 5)):
    station_id: int = number(32, "站码")
    train_count: int | None = count(16, "列车数量")
    trains: list[TrainRegulation] = repeat(TrainRegulation, this.train_count)


class QueriedTrain(Message, zh="列车", clause="DBJ50/T-432-2022 table 7.1.6-4"):
    origin_line_id: int = required(line_number("源线路号"))
    destination_line_id: int = required(line_number("目的线路号"))
    destination_code_length: int | None = count(8, "目的地号长度")
    destination_code: bytes = string(this.destination_code_length, "目的地号")
    service_number_length: int | None = count(8, "表号长度")
    service_number: bytes = string(this.service_number_length, "表号")
    trip_number_length: int | None = count(8, "车次号长度")
    trip_number: bytes = string(this.trip_number_length, "车次号")
    trainset_line_id: int = required(line_number("车组所属线路号"))
    trainset_number_length: int | None = count(8, "车组号长度")
    trainset_number: bytes = string(this.trainset_number_length, "车组号")
    receiving_line_id: int = required(line_number("接入站所在线路号"))
    receiving_platform_id: int = number(32, "接入站站台")
    sending_line_id: int = required(line_number("交出站所在线路号"))
    sending_platform_id: int = number(32, "交出站站台")
    skip_platform_id: int = number(32, "跳停站", unset=0, default=...)
    next_stop_platform_id: int = number(32, "下一停车站", unset=0, default=...)
    _rules = _names_a_train()


class SkippingTrain(Message, zh="列车", clause="T/CAMET 04011.6 table 7"):
    origin_line_id: int = required(line_number("源线路号"))
    destination_line_id: int = required(line_number("目的线路号"))
    service_number_length: int | None = count(8, "表号长度")
    service_number: bytes = string(this.service_number_length, "表号")
    trip_number_length: int | None = count(8, "车次号长度")
    trip_number: bytes = string(this.trip_number_length, "车次号")
    trainset_line_id: int = required(line_number("车组所属线路号"))
    trainset_number_length: int | None = count(8, "车组号长度")
    trainset_number: bytes = string(this.trainset_number_length, "车组号")
    next_stop_platform_id: int = number(16, "下一停车站台编号", unset=0xFFFF, default=...)
    _rules = _names_a_train()


class SkippedPlatform(Message, zh="站台", clause="T/CAMET 04011.6 table 7"):
    platform_id: int = number(16, "站台编号")
    skip_type: int = content_code("跳停类型", SkipType, 16)
    train_count: int | None = count(16, "列车数量")
    trains: list[SkippingTrain] = repeat(SkippingTrain, this.train_count)

    _rules = require(
        this.train_count == 0,
        "train_count",
        "skip_mismatch",
        Text("trains are listed only when the skip is for listed trains", "仅在指定列车跳停时列出列车"),
        when=one_of(this.skip_type, SkipType.NO_SKIP, SkipType.ALL_TRAINS),
        severity="warning",
    )
