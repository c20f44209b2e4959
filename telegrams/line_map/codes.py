"""The coded values and flags of the on-board map (T/CAMET 04010.3-2018 with amendment 1)."""

from railgram.schema import Code


class MapDirection(Code):
    """Up is left to right on the signalling plan. It need not be the operating direction (4.2.2)."""

    UP = 0x55, "上行"
    DOWN = 0xAA, "下行"


class OperatingDirection(Code):
    SAME = 0x55, "运营上行与地图上行一致", "operating up is map up"
    OPPOSITE = 0xAA, "运营上行与地图上行相反", "operating up is map down"


class Presence(Code):
    NO = 0x00, "否"
    YES = 0x55, "是"


class HighestLevel(Code):
    CBTC = 1, "CBTC", "CBTC"
    INTERMITTENT = 2, "点式"
    INTERLOCKING = 3, "联锁级"


class StopKind(Code):
    NONE = 0, "无"
    TURN_BACK = 1, "折返停车点"
    SERVICE = 2, "运营停车点"
    BOTH = 3, "折返兼运营停车点", "turn-back and service"


class DoorSide(Code):
    NONE = 0, "无"
    LEFT = 1, "左侧"
    RIGHT = 2, "右侧"
    BOTH = 3, "两侧"


class DoorSequence(Code):
    NONE = 0x00, "无"
    LEFT_THEN_RIGHT = 0x11, "先开左门，再开右门，同时关闭", "open left, open right, close both"
    RIGHT_THEN_LEFT = 0x22, "先开右门，再开左门，同时关闭", "open right, open left, close both"
    LEFT_CYCLE_FIRST = 0x33, "先开关左门，再开关右门", "open and close left, then right"
    RIGHT_CYCLE_FIRST = 0x44, "先开关右门，再开关左门", "open and close right, then left"
    LEFT_ONLY = 0x55, "只开左门"
    KEEP_SHUT = 0x88, "不开门"
    BOTH_TOGETHER = 0xAA, "同时开两侧门"
    RIGHT_ONLY = 0xCC, "只开右门"
    ONE_SIDED = 0xFF, "默认值", "default"


class DeviceType(Code):
    ZC = 1, "ZC", "ZC"
    ATS = 4, "ATS", "ATS"
    DSU = 5, "DSU", "DSU"
    CI = 6, "CI", "CI"


class TsnCheck(Code):
    STRICT = 0, "严格"
    LENIENT = 1, "宽松"


class SectionFlag(Code):
    UP_TRACK = 0x1, "普通上行轨道区段"
    DOWN_TRACK = 0x2, "普通下行轨道区段"
    UP_TRANSFER = 0x4, "上行转换轨"
    DOWN_TRANSFER = 0x8, "下行转换轨"
    PLATFORM = 0x10, "站台"
    SWITCH = 0x20, "道岔"
    UP_BUFFER_STOP = 0x40, "上行车挡"
    DOWN_BUFFER_STOP = 0x80, "下行车挡"
    UP_LINE_END = 0x100, "上行线路终点"
    DOWN_LINE_END = 0x200, "下行线路终点"
    UP_LOOP_BOUNDARY = 0x400, "上行灯泡线边界"
    DOWN_LOOP_BOUNDARY = 0x800, "下行灯泡线边界"
    CI_COMMUNICATION = 0x40000, "CI通信轨道区段", "CI communication"
    LINK_LINE = 0x100000, "联络线"


class AreaFlag(Code):
    UP_CHANGE_ENDS = 0x1000, "上行折返换端"
    DOWN_CHANGE_ENDS = 0x2000, "下行折返换端"
    UP_DRIVERLESS_DEPARTURE = 0x4000, "上行无人折返发车"
    DOWN_DRIVERLESS_DEPARTURE = 0x8000, "下行无人折返发车"
    UP_DRIVERLESS_STOP = 0x10000, "上行无人折返停车"
    DOWN_DRIVERLESS_STOP = 0x20000, "下行无人折返停车"


class BaliseFlag(Code):
    UP_PRECISE_STOPPING = 0x1, "上行精确停车"
    DOWN_PRECISE_STOPPING = 0x2, "下行精确停车"
    UP_WHEEL_CALIBRATION = 0x4, "上行轮径校准"
    DOWN_WHEEL_CALIBRATION = 0x8, "下行轮径校准"
    UP_INFILL = 0x10, "上行填充"
    DOWN_INFILL = 0x20, "下行填充"
    UP_MAIN = 0x40, "上行主应答器"
    DOWN_MAIN = 0x80, "下行主应答器"
    OTHER_FIXED = 0x100, "其他固定"
    ANNOUNCING_MAIN = 0x200, "兼预告的主应答器"


class SignalFlag(Code):
    HOME = 0x1, "进站"
    STARTER = 0x2, "出站"
    PROTECTING_STARTER = 0x4, "出站兼道岔防护"
    SWITCH_PROTECTION = 0x8, "道岔防护"
    BLOCK = 0x10, "区间间隔"
    DEPOT_ENTRY = 0x20, "进段/进场"
    DEPOT_EXIT = 0x40, "出段/出场"
    SHED_EXIT = 0x80, "出库"
    SHED_ENTRY = 0x100, "入库"
    TERMINAL = 0x200, "终端"
    SHUNTING = 0x400, "调车"
    STOP = 0x800, "阻挡"
