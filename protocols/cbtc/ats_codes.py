"""Coded values of ATS-ATS. Several reverse the sense that the other interfaces give the same words."""

from railgram.schema import Code


class DeviceType(Code):
    LOGICAL_SECTION = 0x11, "逻辑区段"
    SWITCH = 0x14, "道岔"
    PHYSICAL_SECTION = 0x16, "物理区段"
    TSR_SECTION = 0x18, "临时限速区段", "speed restriction section"
    SIGNAL = 0x21, "信号机"
    BUTTON = 0x31, "按钮"
    INDICATOR = 0x41, "表示灯"
    COUNTDOWN = 0x42, "联锁计数器"
    EMERGENCY_STOP = 0x52, "站台紧急关闭"
    PLATFORM_DOOR = 0x54, "站台门"
    POWER_SECTION = 0x61, "供电区段"


class TrainType(Code):
    TIMETABLED = 1, "计划车"
    HEADCODE = 2, "头码车"
    MANUAL = 3, "人工车"


class Heading(Code):
    UNKNOWN = 0, "未知"
    DOWN = 1, "下行"
    UP = 2, "上行"


class Rolling(Code):
    FORWARD = 1, "正转或静止", "forward or standing"
    BACKWARD = 2, "反转"


class Deviation(Code):
    ON_TIME = 0, "正点"
    EARLY = 1, "早点"
    LATE = 2, "晚点"


class CommState(Code):
    COMMUNICATING = 1, "通信车", "", "通信正常"
    NOT_COMMUNICATING = 2, "非通信车", "", "通信中断"
    UNKNOWN = 3, "未知"


class CutOut(Code):
    NO = 0, "未切除或无此功能", "no, or not reported", "否"
    YES = 1, "是"


class Answer(Code):
    YES = 1, "是"
    NO = 2, "否"


class TrainDoors(Code):
    OPEN = 0, "打开"
    CLOSED = 1, "关闭"
    BYPASSED = 0xFF, "旁路"


class AtpMode(Code):
    RM = 1, "限制人工驾驶", "RM"
    CM = 2, "受控人工驾驶", "CM"
    AM = 3, "列车自动驾驶", "AM"
    EUM = 4, "非限制人工驾驶", "EUM"
    DEFAULT = 0xFF, "默认值"


class PrintedStopState(Code):
    """DBJ50 table 7.1.6-2 words 0xCC otherwise than its other tables, probably by mistake."""

    ON_THE_MARK = 0x55, "停准停稳", "stopped on the mark"
    NOT_STOPPED = 0xAA, "未停稳"
    OFF_THE_MARK = (
        0xCC,
        "停准未停稳（标准原文；疑为停稳未停准）",
        "on the mark, not at rest (as printed; probably at rest off the mark)",
        "停稳未停准",
        "stopped off the mark",
    )


class Standstill(Code):
    ON_THE_MARK = 1, "停准停稳", "stopped on the mark"
    OTHERWISE = 2, "未停准停稳", "not stopped on the mark"


class SkipType(Code):
    NO_SKIP = 1, "不跳停"
    ALL_TRAINS = 2, "全部列车跳停"
    LISTED_TRAINS = 3, "指定列车跳停"
    DEFAULT = 0xFFFF, "默认值"


class UnitType(Code):
    STATION = 1, "车站"
    CONTROL_CENTRE = 2, "控制中心"


class Receipt(Code):
    ACCEPTED = 1, "接收成功"
    FAILED = 2, "接收失败"
