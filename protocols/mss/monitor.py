"""The frames from the signal monitoring system (微机监测). They have a station code before the type."""

from railgram.protocols.mss.terms import (
    CRC,
    PRIVATE,
    SEQUENCE,
    VERSION_COUNT,
    AlarmState,
    AlarmType,
    AnalogType,
    CurveType,
    Frame,
    Movement,
    Time,
    cite,
    listed,
)
from railgram.schema import (
    Message,
    Text,
    checksum,
    choose,
    coded,
    count,
    len_,
    length,
    named,
    nested,
    number,
    opaque,
    option,
    refine,
    repeat,
    require,
    required,
    reserved,
    this,
    variants,
)

_LENGTH_AT, _TYPE_AT = 1, 5
_CRC_START = choose("crc_range", {"stated": _LENGTH_AT, "other": _TYPE_AT})
_END = number(8, "帧的结束标识", hex=True, legal=0x55, default=...)
_CRC = checksum("CRC校验", CRC, start=_CRC_START)
_ANALOG_TYPE = coded(8, "模拟量类型", AnalogType, default=...)
_AS_PRINTED = option.trailer == "printed"


class MonitorFrame(Frame, zh="微机监测维护帧", match={"frame_start": 0xAA}, when=option.layout == "monitor"):
    frame_length: int | None = length(16, "帧长度")
    station_code: int = number(16, "站报码")
    message_type: int = number(8, "消息ID", hex=True, default=...)
    _body = variants("message_type")


class MonitorHeartbeat(MonitorFrame, zh="微机监测心跳帧", match={"message_type": 0x10}, clause=cite("table 26")):
    time: Time = nested(Time)
    heartbeat_reserved: int = reserved(32, "预留字节")
    frame_end: int = _END
    crc: int | None = _CRC


class ClearingTime(Message, zh="报警恢复时间"):
    """The standard does not say what it holds while the alarm stands, so it is never checked."""

    year: int = number(8, "年", default=0, note="less 2000")
    month: int = number(8, "月", default=0)
    day: int = number(8, "日", default=0)
    hour: int = number(8, "时", default=0)
    minute: int = number(8, "分", default=0)
    second: int = number(8, "秒", default=0)


class MonitorAlarm(Message, zh="报警"):
    alarm_type: AlarmType = listed("报警类型", AlarmType)
    device_id: int = number(8, "报警设备")
    raised_at: Time = nested(Time, "报警发生时间")
    cleared_at: ClearingTime = nested(ClearingTime, default=...)
    alarm_state: AlarmState = required(listed("报警状态", AlarmState))


class MonitorAlarms(MonitorFrame, zh="轨道电压报警信息", match={"message_type": 0x20}, clause=cite("table 27")):
    """More than 1024 bytes of alarms come in several frames, which share one `sequence`."""

    time: Time = nested(Time)
    sequence: int = SEQUENCE
    alarm_count: int | None = count(16, "报警总数")
    alarms: list[MonitorAlarm] = repeat(MonitorAlarm, this.alarm_count)
    private: bytes = PRIVATE
    frame_end: int = _END
    crc: int | None = _CRC


class AnalogFrame(MonitorFrame, zh="模拟量信息", match={"message_type": (0x30, 0x40)}, clause=cite("table 28")):
    analog_type: AnalogType = _ANALOG_TYPE
    time: Time = nested(Time)
    sequence: int = SEQUENCE
    _body = variants("analog_type")


class TrackVoltages(
    AnalogFrame, zh="轨道电压状态信息", match={"message_type": 0x30, "analog_type": 0x43}, clause=cite("table 29")
):
    voltage_count: int | None = count(16, "模拟量数量")
    voltage: list[int] = repeat(number(16, "模拟量", unit="V", scale=0.1), this.voltage_count)
    private: bytes = PRIVATE
    frame_end: int = _END
    crc: int | None = _CRC


class Curve(Message, zh="曲线"):
    point_count: int | None = count(16, "采集点数")
    current: list[int] = repeat(number(16, "采集点", unit="A", scale=0.01), this.point_count, every=0.04)


class SwitchCurrent(
    AnalogFrame, zh="道岔电流信息", match={"message_type": 0x40, "analog_type": 0x42}, clause=cite("table 30")
):
    """As printed, the CRC leaves out `private`, and `frame_end` follows it outside the length."""

    frame_length = refine(plus=choose("trailer", {"printed": -1, "ordinary": 0}))
    device_id: int = number(16, "设备编号")
    started_at: Time = nested(Time, "开始时间")
    movement: Movement = required(listed("道岔转换方向", Movement))
    curve_type: CurveType = required(listed("曲线类型", CurveType))
    curve_count: int | None = count(8, "曲线数量")
    _phases = require(
        (this.curve_type == CurveType.AC) & (this.curve_count == 3)
        | (this.curve_type == CurveType.DC) & (this.curve_count == 1),
        "curve_count",
        "curve_mismatch",
        Text("wanted 3 for AC and 1 for DC", "交流应为3条，直流应为1条"),
        when=this.curve_type <= CurveType.DC,
        severity="warning",
    )
    curves: list[Curve] = repeat(Curve, this.curve_count)
    throw_count: int = number(32, "道岔动作次数")
    private: bytes = PRIVATE
    _printed_crc = named("crc", checksum("CRC校验", CRC, start=_CRC_START, gap=len_(this.private), when=_AS_PRINTED))
    frame_end: int = _END
    crc: int | None = checksum("CRC校验", CRC, start=_CRC_START, when=~_AS_PRINTED)


class CableInsulation(
    AnalogFrame, zh="电缆绝缘信息", match={"message_type": 0x40, "analog_type": 0x41}, clause=cite("table 31")
):
    device_id: int = number(16, "设备编号")
    insulation: int = number(16, "电缆绝缘", unit="MΩ", scale=0.01, note="under 5 MΩ is abnormal, 20 or more is good")
    private: bytes = PRIVATE
    frame_end: int = _END
    crc: int | None = _CRC


class MonitorVersion(Message, zh="设备版本"):
    device_id: int = number(16, "设备编号")
    device_version: int = number(32, "设备版本号", hex=True)


class MonitorVersions(MonitorFrame, zh="微机监测版本信息", match={"message_type": 0x50}, clause=cite("table 32")):
    """The public text of the standard breaks off after the list, so the end of this frame is not checked."""

    time: Time = nested(Time)
    sequence: int = SEQUENCE
    version_count: int | None = VERSION_COUNT
    versions: list[MonitorVersion] = repeat(MonitorVersion, this.version_count)
    unread: bytes = opaque(None, "未解析部分", default=..., note="must be given when encoding")
