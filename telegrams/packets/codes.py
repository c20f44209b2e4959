"""The named values of balise variables."""

from railgram.schema import Code


def _same(code: Code) -> tuple[int, str, str]:
    return int(code), code.label.zh, code.label.en


class Direction(Code):
    REVERSE = 0, "反向"
    NOMINAL = 1, "正向"
    BOTH = 2, "双向"


class Scale(Code):
    DECIMETRE = 0, "10 cm", "10 cm"
    METRE = 1, "1 m", "1 m"
    TEN_METRES = 2, "10 m", "10 m"


class Duplicate(Code):
    NONE = 0, "不同", "no duplicate"
    OF_NEXT = 1, "与后一应答器相同", "copy of the next"
    OF_PREVIOUS = 2, "与前一应答器相同", "copy of the previous"


class Reaction(Code):
    TRIP = 0, "紧急制动"
    SERVICE_BRAKE = 1, "常用制动"
    NONE = 2, "无反应"


class Level(Code):
    LEVEL_0 = 0, "ETCS-0"
    NATIONAL = 1, "本国等级"
    LEVEL_1 = 2, "ETCS-1"
    LEVEL_2 = 3, "ETCS-2"
    LEVEL_3 = 4, "ETCS-3"
    ANY = 5, "任意等级"


class LevelV3(Code):
    """Version 3.0 merges level 3 into level 2, and gives its number to "no such condition"."""

    LEVEL_0 = _same(Level.LEVEL_0)
    NATIONAL = _same(Level.NATIONAL)
    LEVEL_1 = _same(Level.LEVEL_1)
    LEVEL_2 = _same(Level.LEVEL_2)
    ANY = 4, Level.ANY.label.zh


class Mode(Code):
    FULL_SUPERVISION = 0, "完全监控"
    ON_SIGHT = 1, "引导"
    STAFF_RESPONSIBLE = 2, "目视行车"
    SHUNTING = 3, "调车"
    UNFITTED = 4, "未装备"
    SLEEPING = 5, "休眠"
    STAND_BY = 6, "待机"
    TRIP = 7, "冒进"
    POST_TRIP = 8, "冒后"
    SYSTEM_FAILURE = 9, "系统故障"
    ISOLATION = 10, "隔离"
    NON_LEADING = 11, "非本务"
    LIMITED_SUPERVISION = 12, "有限监控"
    STM_NATIONAL = 13, "本国STM"
    REVERSING = 14, "退行"
    ANY = 15, "任意模式"


class RequiredMode(Code):
    ON_SIGHT = 0, "引导"
    SHUNTING = 1, "调车"
    LIMITED_SUPERVISION = 2, "有限监控"


class Condition(Code):
    NO_STOPPING = 0, "禁止停车区"
    TUNNEL_STOPPING_AREA = 1, "隧道停车区"
    SOUND_HORN = 2, "鸣笛"
    LOWER_PANTOGRAPH = 3, "无电区：降弓", "no power: lower pantograph"
    RADIO_HOLE = 4, "无线盲区"
    AIR_TIGHTNESS = 5, "气密区"
    NO_REGENERATIVE_BRAKE = 6, "关闭再生制动"
    NO_EDDY_CURRENT_SERVICE_BRAKE = 7, "关闭涡流常用制动"
    NO_MAGNETIC_SHOE_BRAKE = 8, "关闭磁轨制动"
    OPEN_MAIN_SWITCH = 9, "无电区：断主断", "no power: open main switch"
    NO_EDDY_CURRENT_EMERGENCY_BRAKE = 10, "关闭涡流紧急制动"


class ConditionV1(Code):
    """As version 1.x and China have it."""

    TUNNEL = 0, "禁停区：隧道", "no stopping: tunnel"
    BRIDGE = 1, "禁停区：桥梁", "no stopping: bridge"
    OTHER = 2, "禁停区：其他", "no stopping: other"
    LOWER_PANTOGRAPH = _same(Condition.LOWER_PANTOGRAPH)
    RADIO_HOLE = _same(Condition.RADIO_HOLE)
    AIR_TIGHTNESS = _same(Condition.AIR_TIGHTNESS)
    NO_REGENERATIVE_BRAKE = _same(Condition.NO_REGENERATIVE_BRAKE)
    NO_EDDY_CURRENT_SERVICE_BRAKE = _same(Condition.NO_EDDY_CURRENT_SERVICE_BRAKE)
    NO_MAGNETIC_SHOE_BRAKE = _same(Condition.NO_MAGNETIC_SHOE_BRAKE)
    OPEN_MAIN_SWITCH = _same(Condition.OPEN_MAIN_SWITCH)


class Voltage(Code):
    NONE = 0, "无"
    AC_25_KV = 1, "交流 25 kV 50 Hz", "AC 25 kV 50 Hz"
    AC_15_KV = 2, "交流 15 kV 16.7 Hz", "AC 15 kV 16.7 Hz"
    DC_3_KV = 3, "直流 3 kV", "DC 3 kV"
    DC_1500_V = 4, "直流 1.5 kV", "DC 1.5 kV"
    DC_750_V = 5, "直流 600/750 V", "DC 600/750 V"


class Side(Code):
    LEFT = 0, "左侧"
    RIGHT = 1, "右侧"
    BOTH = 2, "两侧"
    NO_PLATFORM = 3, "无站台"


class SpeedCategory(Code):
    CANT_DEFICIENCY = 0, "欠超高"
    REPLACES = 1, "其他，替代欠超高速度", "other, replaces"
    DOES_NOT_REPLACE = 2, "其他，不替代欠超高速度", "other, does not replace", "other, adds"


class Suitability(Code):
    GAUGE = 0, "限界"
    AXLE_LOAD = 1, "轴重"
    TRACTION = 2, "牵引制式"


class Confirmation(Code):
    NONE = 0, "不需确认"
    REQUIRED = 1, "需确认"
    SERVICE_BRAKE = 2, "未确认则常用制动"
    EMERGENCY_BRAKE = 3, "未确认则紧急制动"


class Signal(Code):
    NONE = 0, "没有信号机", "no signal"
    HOME = 1, "进站"
    STARTING = 2, "出站"
    BLOCK = 3, "通过"
    ROUTE = 4, "进路"
    SHUNTING = 5, "调车"
    STATION_EXIT = 6, "出站口"
    STARTING_WITH_BALISES = 7, "出站（有应答器组）"


class Carrier(Code):
    NONE = 0, "无载频", "no carrier"
    HZ_1700 = 1, "1700 Hz", "1700 Hz"
    HZ_2000 = 2, "2000 Hz", "2000 Hz"
    HZ_2300 = 3, "2300 Hz", "2300 Hz"
    HZ_2600 = 4, "2600 Hz", "2600 Hz"
    HZ_1700_1 = 5, "1700-1", "1700-1"
    HZ_1700_2 = 6, "1700-2", "1700-2"
    HZ_2000_1 = 7, "2000-1", "2000-1"
    HZ_2000_2 = 8, "2000-2", "2000-2"
    HZ_2300_1 = 9, "2300-1", "2300-1"
    HZ_2300_2 = 10, "2300-2", "2300-2"
    HZ_2600_1 = 11, "2600-1", "2600-1"
    HZ_2600_2 = 12, "2600-2", "2600-2"


class SwitchState(Code):
    REVERSE = 1, "反位"
    NORMAL = 2, "定位"
