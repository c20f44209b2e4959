"""Coded values that more than one CBTC interface uses."""

from railgram.schema import Code


class Interface(Code):
    ZC_ZC = 0x0101, "ZC-ZC", "ZC-ZC"
    ZC_VOBC = 0x0102, "ZC-VOBC", "ZC-VOBC"
    ATS_VOBC = 0x0204, "ATS-VOBC", "ATS-VOBC"
    VOBC_CI = 0x0206, "VOBC-CI", "VOBC-CI"
    CI_CI = 0x0606, "CI-CI", "CI-CI"


class YesNo(Code):
    YES = 0x55, "是"
    NO = 0xAA, "否"
    DEFAULT = 0xFF, "默认值"


class Direction(Code):
    UP = 0x55, "上行"
    DOWN = 0xAA, "下行"
    DEFAULT = 0xFF, "默认值"


class Validity(Code):
    VALID = 0x55, "有效"
    NOT_VALID = 0xAA, "无效"
    DEFAULT = 0xFF, "默认值"


class SwitchState(Code):
    NORMAL = 0x55, "定位"
    REVERSE = 0xAA, "反位"


class SwitchPosition(Code):
    NEITHER = 0, "四开"
    NORMAL = 1, "定位"
    REVERSE = 2, "反位"
    DEFAULT = 3, "默认值"


class PsdState(Code):
    OPEN = 0x55, "未关闭且锁紧", "not closed and locked"
    CLOSED = 0xAA, "关闭且锁紧"
    INTERLOCK_RELEASED = 0xCC, "互锁解除"


class Button(Code):
    PRESSED = 0x55, "按下"
    NOT_PRESSED = 0xAA, "未按下"


class BrakeCommand(Code):
    BRAKE = 0x55, "紧急制动"
    NONE = 0xAA, "无命令"


class BrakeState(Code):
    """Note the sense, which is the opposite of `BrakeCommand`."""

    NOT_APPLIED = 0x55, "未施加"
    APPLIED = 0xAA, "已施加"


class Destination(Code):
    THROUGH = 0x55, "通过"
    TURN_BACK = 0xAA, "折返"
    DEPOT = 0xCC, "回段"
    DEFAULT = 0xFF, "默认值"


class SignalState(Code):
    PROCEED = 0x55, "允许"
    STOP = 0xAA, "禁止"
    DEFAULT = 0xFF, "默认值"


class ActiveEnd(Code):
    ACTIVE = 0x55, "激活"
    INACTIVE = 0xAA, "非激活"


class ControlLevel(Code):
    CONTINUOUS = 1, "连续式"
    INTERMITTENT = 2, "点式"
    INTERLOCKING = 3, "联锁级"
    DEFAULT = 0xFF, "默认值"


class DrivingMode(Code):
    AM = 1, "列车自动驾驶", "AM"
    CM = 2, "受控人工驾驶", "CM"
    RM = 3, "限制人工驾驶", "RM"
    EUM = 4, "非限制人工驾驶", "EUM"
    DEFAULT = 0xFF, "默认值"


class StopGuarantee(Code):
    CAN_STOP = 0x55, "可以停车"
    CANNOT_STOP = 0xAA, "无法停车"
    DEFAULT = 0xFF, "默认值"


class Reversal(Code):
    AR = 0x55, "自动折返", "AR"
    NOT_AR = 0xAA, "非自动折返", "not AR"


class Integrity(Code):
    COMPLETE = 0x55, "完整"
    LOST = 0xAA, "不完整"


class WheelDirection(Code):
    FORWARD = 0x55, "向前或静止", "forward or standing", "向前"
    BACKWARD = 0xAA, "向后"


class StopState(Code):
    ON_THE_MARK = 0x55, "停准停稳", "stopped on the mark"
    NOT_STOPPED = 0xAA, "未停稳"
    OFF_THE_MARK = 0xCC, "停稳未停准", "stopped off the mark"


class AtoMode(Code):
    NOT_ESTABLISHED = 0x00, "ATO未建立"
    AM = 0x03, "AM模式", "AM"
    DEFAULT = 0xFF, "默认值"
