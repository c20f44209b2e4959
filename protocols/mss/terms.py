"""What the maintenance frames share: the CRC and its alternatives, the time, and the coded values."""

from dataclasses import replace
from typing import Any

from railgram.schema import (
    Code,
    Crc,
    Message,
    Text,
    choose,
    coded,
    count,
    number,
    one_of,
    opaque,
    require,
    required,
    span,
    this,
    variants,
)

_MPEG_2 = Crc(bits=32, polynomial=0x04C11DB7, initial=0xFFFFFFFF)
CRCS = {
    "mpeg-2": _MPEG_2,
    "zlib": replace(_MPEG_2, reflected=True, final=0xFFFFFFFF),
    "bzip2": replace(_MPEG_2, final=0xFFFFFFFF),
    "zero-start": replace(_MPEG_2, initial=0),
}
"""6.3.1 gives the polynomial and the initial value, and says nothing of reflection or a final XOR."""
CRC = choose("crc", CRCS)


def cite(place: str) -> str:
    return f"T/CAMET 04011.7 {place}"


def listed(zh: str, codes: type[Code], **options: Any) -> Any:
    """A byte with named values. The standard calls no other value illegal, so another only gives a warning."""
    return coded(8, zh, codes, severity="warning", **options)


def usual(bits: int, zh: str, legal: Any, **options: Any) -> Any:
    return number(bits, zh, legal=legal, severity="warning", **options)


def device(zh: str, **options: Any) -> Any:
    return number(32, zh, hex=True, kind="device", **options)


SEQUENCE = number(32, "报文序列号", default=1)
PRIVATE = opaque(None, "自定义字段", default=b"")
VERSION_COUNT = count(16, "版本号总数")
_IS_LEAP = (this.year % 4 == 0) & ~one_of(this.year, 100, 200)


class Time(Message, zh="时间"):
    """Beijing time. The standard gives the year neither a base nor a coding."""

    year: int = number(8, "年", note="less 2000")
    month: int = required(usual(8, "月", span(1, 12)))
    day: int = required(usual(8, "日", span(1, 31)))
    hour: int = required(usual(8, "时", span(0, 23)))
    minute: int = required(usual(8, "分", span(0, 59)))
    second: int = required(usual(8, "秒", span(0, 59)))
    _date = require(
        (this.day == 29) & _IS_LEAP | (this.day < 31) & (this.month != 2) | ~one_of(this.month, 2, 4, 6, 9, 11),
        "day",
        "impossible_date",
        Text("that month has no such day", "该月没有这一天"),
        when=one_of(this.day, 29, 30, 31),
        severity="warning",
    )


class Health(Code):
    NORMAL = 0xAA, "正常"
    FAULTY = 0xFF, "故障"


class LinkState(Code):
    NORMAL = 0xAA, "正常"
    FAULTY = 0x55, "故障"
    UNKNOWN = 0x33, "未知"
    NO_DSU = 0xFF, "无DSU", "no DSU"


class Redundancy(Code):
    SYSTEM_1_ACTIVE = 0xAA, "1系主用，2系备用", "system 1 active, 2 standby"
    SYSTEM_2_ACTIVE = 0x55, "1系备用，2系主用", "system 2 active, 1 standby"
    SYSTEM_2_FAILED = 0x77, "1系主用，2系故障", "system 1 active, 2 failed"
    SYSTEM_1_FAILED = 0x99, "1系故障，2系主用", "system 2 active, 1 failed"
    BOTH_FAILED = 0xFF, "双系故障"


class SectionState(Code):
    ARB = 0x55, "ARB", "ARB"
    NORMAL = 0xAA, "正常"


class Vote(Code):
    AGREE = 0xAA, "一致"
    DISAGREE = 0x55, "不一致"
    UNKNOWN = 0x33, "未知"


class Breaker(Code):
    OPEN = 0, "断开"
    CLOSED = 1, "闭合"


class Alarm(Code):
    NORMAL = 0, "正常"
    ALARM = 1, "报警"


class LeuState(Code):
    UNKNOWN = 0x00, "未知"
    NORMAL = 0xAA, "正常"
    FAULTY = 0x55, "故障"


class AnalogType(Code):
    CABLE_INSULATION = 0x41, "电缆绝缘"
    SWITCH_CURRENT = 0x42, "道岔电流"
    TRACK_VOLTAGE = 0x43, "轨道电压"


class AlarmType(Code):
    TRACK_VOLTAGE = 0x21, "轨道电压超限", "track voltage out of limits"


class AlarmState(Code):
    NORMAL = 0x00, "正常"
    FAULTY = 0x55, "故障"


class Movement(Code):
    NORMAL_TO_REVERSE = 0, "定位到反位"
    REVERSE_TO_NORMAL = 1, "反位到定位"
    NORMAL_TO_NORMAL = 2, "定位到定位"
    REVERSE_TO_REVERSE = 3, "反位到反位"
    NORMAL_TO_FAULT = 4, "定位到故障位"
    REVERSE_TO_FAULT = 5, "反位到故障位"


class CurveType(Code):
    AC = 0, "交流", "AC"
    DC = 1, "直流", "DC"


class Party(Code):
    VOBC = 0x01, "VOBC", "VOBC"
    VOBC_AS_RECEIVER = 0x10, "VOBC（接收方）", "VOBC as receiver"
    MSS = 0x20, "MSS", "MSS"


class HighestMode(Code):
    IL_RM = 1, "IL-RM", "IL-RM"
    ITC_CM = 2, "ITC-CM", "ITC-CM"
    ITC_AM = 3, "ITC-AM", "ITC-AM"
    CBTC_CM = 4, "CBTC-CM", "CBTC-CM"
    CBTC_AM = 5, "CBTC-AM", "CBTC-AM"


class ControlLevel(Code):
    INTERLOCKING = 1, "联锁级"
    INTERMITTENT = 2, "点式级"
    CBTC = 3, "CBTC级", "CBTC"


class DrivingMode(Code):
    DEFAULT = 0, "默认值"
    RM = 1, "RM", "RM"
    CM = 2, "CM", "CM"
    AM = 3, "AM", "AM"


class Flag(Code):
    NO = 0, "否"
    YES = 1, "是"


class TrainLink(Code):
    FAULTY = 0, "故障或未连接", "faulty or not connected"
    NORMAL = 1, "正常"
    NO_HANDOVER = 0xFF, "无移交"


class Fault(Code):
    NORMAL = 0, "正常"
    FAULTY = 1, "故障"


class Cab(Code):
    TC1 = 1, "TC1", "TC1"
    TC2 = 2, "TC2", "TC2"
    NEITHER_OR_BOTH = 0xFF, "均未激活或均激活"


class Frame(Message, name="mss", title="maintenance frame", zh="维护信息帧", clause=cite("clause 5")):
    frame_start: int = number(8, "帧开始标志", hex=True, legal=(0xAA, 0xFF), default=...)
    _body = variants("frame_start")
