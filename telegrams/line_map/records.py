"""The records of the on-board map (T/CAMET 04010.3-2018 with amendment 1, tables 2 to 20).

Every record has a fixed size. A list always takes all its slots, and a count says how many are used: see `slots.py`.
No value makes a record unreadable, since a faulty map must open; `check_map` judges the values.
"""

from functools import partial
from typing import Any, Literal

from railgram.schema import Message, Text, coded, nested, number, opaque, repeat, required, span
from railgram.telegrams.line_map.codes import (
    DeviceType,
    DoorSequence,
    DoorSide,
    HighestLevel,
    MapDirection,
    OperatingDirection,
    Presence,
    StopKind,
    TsnCheck,
)
from railgram.telegrams.line_map.model import End

Way = Literal["up", "down"]
"""A map direction, as it stands in the names of a section's fields."""
WAYS: tuple[Way, ...] = ("up", "down")

CODEC = "cbtc-map"
STANDARD = "T/CAMET 04010.3"
NONE = 0xFFFFFFFF
"""The offset of something that is absent."""
NO_SPEED, NO_GRADIENT, STRAIGHT = 0xFF, -128, 0xFFFFFFFF
NAME_BYTES, DESTINATION_BYTES = 12, 4

_NONE_NAME, _STRAIGHT_NAME = Text("none", "无"), Text("straight", "直线")
_number = partial(number, severity="warning")
_coded = partial(coded, severity="warning")


def _positive(bits: int, zh: str, **options: Any) -> Any:
    return _number(bits, zh, legal=span(1, (1 << bits) - 1), **options)


def _optional(bits: int, zh: str, none: int = 0, **options: Any) -> Any:
    options.setdefault("names", {none: _NONE_NAME})
    return _number(bits, zh, unset=none, **options)


def _id(zh: str, kind: str = "") -> Any:
    return _positive(32, zh, hex=kind == "device", kind=kind)


def _link(zh: str, kind: str = "") -> Any:
    return _optional(32, zh, hex=kind == "device", kind=kind)


def _offset(zh: str) -> Any:
    return _number(32, zh, unit="cm", legal=span(0, NONE - 1))


def _optional_offset(zh: str) -> Any:
    return _optional(32, zh, NONE, unit="cm")


def _count(zh: str, fewest: int, most: int, bits: int = 8) -> Any:
    """Filled in by the writer where it is not given."""
    return _number(bits, zh, legal=span(fewest, most))


def _takeover_direction(zh: str) -> Any:
    return _coded(8, zh, MapDirection, unset=0, names={0: _NONE_NAME})


class Line(Message, zh="线路", clause=f"{STANDARD} table 2"):
    line_id: int = required(_positive(8, "线路编号"))
    version_x: int = required(_number(8, "本线路地图版本X"))
    version_y: int = required(_number(8, "本线路地图版本Y"))
    version_z: int = required(_number(16, "本线路地图版本Z"))
    connected_line_id: list[int] = repeat(_optional(8, "可转线路编号"), 6)
    max_speed: int = required(_positive(8, "线路最高允许速度", unit="km/h"))
    highest_control_level: HighestLevel = required(_coded(8, "本线最高运营控制模式", HighestLevel))
    stop_window: int = required(_positive(8, "停准窗口大小", unit="cm"))
    atp_door_window: int = required(_positive(8, "站台ATP允许开门窗口大小", unit="cm"))
    ato_door_window: int = required(_positive(8, "站台ATO允许开门窗口大小", unit="cm"))
    reverse_distance: int = required(_number(16, "退行允许距离", unit="cm", legal=span(1, 65534)))
    reverse_speed: int = required(_positive(8, "退行允许速度", unit="km/h"))
    section_count: int = _count("全线轨道区段数量", 1, 0xFFFF, 16)
    turnback_area_count: int = _count("全线折返区域数量", 0, 0xFFFF, 16)
    balise_count: int = _count("全线应答器数量", 1, 0xFFFF, 16)
    signal_count: int = _count("全线信号机数量", 1, 0xFFFF, 16)
    buffer_stop_count: int = _count("全线车挡数量", 0, 0xFF)
    zc_count: int = _count("全线ZC数量", 0, 0xFF)
    ci_count: int = _count("全线CI数量", 0, 0xFF)
    ats_count: int = _count("全线ATS数量", 0, 0xFF)
    mss_count: int = _count("全线MSS数量", 0, 0xFF)
    dsu_count: int = _count("全线DSU数量", 0, 0xFF)
    stack_count: int = _count("全线RSSP-II地面设备种类数量", 0, 7)

    @property
    def version(self) -> str:
        return f"V{self.version_x}.{self.version_y}.{self.version_z}"


_SECTION_TABLE = f"{STANDARD} table 3"


class SectionBalise(Message, zh="轨道区段应答器", clause=_SECTION_TABLE):
    balise_line_id: int = _optional(8, "应答器所属线路编号")
    balise_id: int = _optional(16, "应答器编号", legal=span(1, 16383))


class Speed(Message, zh="分段限速", clause=_SECTION_TABLE):
    offset: int = _optional_offset("限速起点偏移量")
    length: int = _optional(32, "限速长度", unit="cm")
    speed: int = _optional(8, "限速值", NO_SPEED, unit="km/h")


class Gradient(Message, zh="分段坡度", clause=_SECTION_TABLE):
    offset: int = _optional_offset("坡度起点偏移量")
    length: int = _optional(32, "坡度长度", unit="cm")
    gradient: int = _optional(8, "坡度值", NO_GRADIENT, signed=True, unit="‰", note="positive when rising going up")
    vertical_radius: int = _optional(32, "竖曲线半径", unit="cm", note="of the curve into the next gradient")


class Curve(Message, zh="分段曲率", clause=_SECTION_TABLE):
    offset: int = _optional_offset("曲率起点偏移量")
    length: int = _optional(32, "曲率长度", unit="cm")
    radius: int = _optional(
        32, "曲率半径", unit="cm", names={0: _NONE_NAME, STRAIGHT - 1: _STRAIGHT_NAME, STRAIGHT: _STRAIGHT_NAME}
    )


class Tunnel(Message, zh="隧道信息", clause=_SECTION_TABLE):
    in_tunnel: Presence = _coded(8, "是否隧道", Presence, default=Presence.NO)
    offset: int = _optional_offset("隧道起点偏移量")
    length: int = _optional(32, "隧道长度", unit="cm")


class Neutral(Message, zh="无电区", clause=_SECTION_TABLE):
    offset: int = _optional_offset("无电区起点偏移量")
    length: int = _optional(32, "无电区长度", unit="cm")


class Section(Message, zh="轨道区段", clause=_SECTION_TABLE):
    """Offsets are from its left end, which is the one that `down_section_id` joins."""

    section_id: int = required(_id("轨道区段编号", "section"))
    line_id: int = required(_positive(8, "所属线路编号"))
    zc_id: int = _link("所属ZC编号", "device")
    takeover_zc_id: list[int] = repeat(_link("所属接管ZC编号", "device"), 4)
    takeover_zc_direction: list[int] = repeat(_takeover_direction("接管ZC连接方向"), 4)
    ci_id: int = _link("所属CI编号", "device")
    ats_id: int = _link("所属ATS编号", "device")
    takeover_ats_id: list[int] = repeat(_link("所属接管ATS编号", "device"), 4)
    takeover_ats_direction: list[int] = repeat(_takeover_direction("接管ATS连接方向"), 4)
    operating_direction: OperatingDirection = required(_coded(8, "运营方向与地图方向的对应关系", OperatingDirection))
    length: int = required(_positive(32, "轨道区段长度", unit="cm"))
    properties: int = required(_positive(32, "轨道区段属性", hex=True))
    up_section_id: int = _link("上行方向链接轨道区段编号", "section")
    down_section_id: int = _link("下行方向链接轨道区段编号", "section")
    up_reverse_section_id: int = _link("上行方向链接道岔反位轨道区段编号", "section")
    down_reverse_section_id: int = _link("下行方向链接道岔反位轨道区段编号", "section")
    up_switch_id: int = _link("上行方向链接道岔ID")
    down_switch_id: int = _link("下行方向链接道岔ID")
    balise_count: int = _count("应答器数量", 0, 16)
    balises: list[SectionBalise] = repeat(SectionBalise, 16)
    destination_code: bytes = opaque(DESTINATION_BYTES, "目的地号", default=bytes(DESTINATION_BYTES), text=True)
    up_stop_1: int = _optional_offset("上行停车点1")
    up_stop_2: int = _optional_offset("上行停车点2")
    down_stop_1: int = _optional_offset("下行停车点1")
    down_stop_2: int = _optional_offset("下行停车点2")
    up_stop_kind: StopKind = _coded(8, "上行停车点属性", StopKind, unset=0)
    down_stop_kind: StopKind = _coded(8, "下行停车点属性", StopKind, unset=0)
    up_reference_stop_1: int = _optional_offset("上行参考停车点1")
    up_reference_stop_2: int = _optional_offset("上行参考停车点2")
    down_reference_stop_1: int = _optional_offset("下行参考停车点1")
    down_reference_stop_2: int = _optional_offset("下行参考停车点2")
    left_platform_id: int = _link("左侧站台ID")
    right_platform_id: int = _link("右侧站台ID")
    station_name: bytes = opaque(NAME_BYTES, "车站名称", default=bytes(NAME_BYTES), text=True)
    up_dwell: int = _optional(16, "上行默认站停时间", unit="s", legal=span(15, 1800))
    down_dwell: int = _optional(16, "下行默认站停时间", unit="s", legal=span(15, 1800))
    door_side: DoorSide = _coded(8, "开门侧信息", DoorSide, unset=0)
    up_door_sequence: DoorSequence = _coded(8, "上行默认开门顺序", DoorSequence, unset=0)
    down_door_sequence: DoorSequence = _coded(8, "下行默认开门顺序", DoorSequence, unset=0)
    left_psd_id: int = _link("左侧站台门ID")
    right_psd_id: int = _link("右侧站台门ID")
    esb_id: list[int] = repeat(_link("紧急停车按钮ID"), 2)
    air_shaft_count: int = _count("风井数量", 0, 8)
    air_shaft_offset: list[int] = repeat(_optional_offset("风井偏移量"), 8)
    flood_gate_count: int = _count("防淹门数量", 0, 8)
    flood_gate_id: list[int] = repeat(_link("防淹门ID"), 8)
    flood_gate_length: list[int] = repeat(_optional(16, "防淹门区域长度", unit="cm"), 8)
    flood_gate_offset: list[int] = repeat(_optional_offset("防淹门偏移量"), 8)
    speed_count: int = _count("分段限速数量", 1, 32)
    speeds: list[Speed] = repeat(Speed, 32)
    gradient_count: int = _count("分段坡度数量", 1, 32)
    gradients: list[Gradient] = repeat(Gradient, 32)
    curve_count: int = _count("分段曲率数量", 1, 32)
    curves: list[Curve] = repeat(Curve, 32)
    tunnel_count: int = _count("隧道信息数量", 1, 32)
    tunnels: list[Tunnel] = repeat(Tunnel, 32)
    neutral_count: int = _count("无电区数量", 0, 16)
    neutrals: list[Neutral] = repeat(Neutral, 16)

    def end(self, way: Way) -> End:
        return End(*(getattr(self, f"{way}_{name}_id") for name in ("section", "reverse_section", "switch")))

    @property
    def station(self) -> str:
        """The station's name as text; empty if there is none."""
        return _text(self.station_name)

    @property
    def destination(self) -> str:
        """The destination code as text. None may be written as zeros, or as the digits 0000."""
        return "" if self.destination_code == b"0000" else _text(self.destination_code.lstrip(b"\0"))


def before_end(name: bytes) -> bytes:
    """A name ends at a line feed or a zero. Neither occurs inside a GB 18030 character."""
    return name.partition(b"\n")[0].partition(b"\0")[0]


def _text(name: bytes) -> str:
    text = before_end(name).decode("gb18030", "replace").strip()
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in text)


def name_bytes(name: str) -> bytes:
    """A station's name as the map holds it. The writer refuses one that is too long."""
    data = name.encode("gb18030", "replace")
    return (data + b"\n" * (0 < len(data) < NAME_BYTES)).ljust(NAME_BYTES, b"\0")


class TurnbackArea(Message, title="turn-back area", zh="折返区域", clause=f"{STANDARD} table 10"):
    area_id: int = required(_id("折返区域编号"))
    line_id: int = required(_positive(8, "所属线路编号"))
    section_count: int = _count("包含轨道区段数量", 1, 4)
    section_id: list[int] = repeat(_link("包含轨道区段编号", "section"), 4)
    properties: int = required(_positive(32, "折返区域属性", hex=True))


class Balise(Message, zh="应答器", clause=f"{STANDARD} table 12"):
    balise_id: int = required(_number(16, "应答器编号", legal=span(1, 16383)))
    line_id: int = required(_positive(8, "所属线路编号"))
    section_id: int = required(_id("所在轨道区段编号", "section"))
    offset: int = required(_offset("应答器位置"))
    properties: int = required(_positive(32, "应答器属性", hex=True))
    accuracy: int = required(_positive(8, "安装精度", unit="cm"))
    signal_id: int = _link("对应的信号机编号")
    map_version: int = required(_number(16, "地图版本信息"))


class Signal(Message, zh="信号机", clause=f"{STANDARD} table 13"):
    signal_id: int = required(_id("信号机编号"))
    line_id: int = required(_positive(8, "所在线路编号"))
    section_id: int = required(_id("所在轨道区段编号", "section"))
    properties: int = required(_positive(32, "信号机属性", hex=True))
    offset: int = required(_offset("信号机位置"))
    direction: MapDirection = required(_coded(8, "信号机方向", MapDirection))
    has_overlap: Presence = required(_coded(8, "保护区段信息", Presence))


class BufferStop(Message, title="buffer stop", zh="车挡", clause=f"{STANDARD} table 14"):
    buffer_stop_id: int = required(_id("车挡编号"))
    line_id: int = required(_positive(8, "所属线路编号"))
    section_id: int = required(_id("所在轨道区段编号", "section"))
    offset: int = required(_offset("车挡位置"))


def _ip(zh: str) -> Any:
    return _optional(32, zh, hex=True, note="IPv4")


class Address(Message, zh="网络地址"):
    ip: int = _ip("IP地址")
    port: int = _optional(16, "端口号")


class Network(Message, zh="网络配置"):
    address_a1: Address = nested(Address, "A网网络地址1", default=...)
    address_b1: Address = nested(Address, "B网网络地址1", default=...)
    address_a2: Address = nested(Address, "A网网络地址2", default=...)
    address_b2: Address = nested(Address, "B网网络地址2", default=...)
    mask_a: int = _ip("A网子网掩码")
    mask_b: int = _ip("B网子网掩码")
    gateway_a: int = _ip("A网网关")
    gateway_b: int = _ip("B网网关")


def _data_version() -> Any:
    return _number(32, "管辖内电子地图数据校验信息", hex=True)


class Zc(Message, title="ZC", zh="ZC", clause=f"{STANDARD} table 15"):
    zc_id: int = required(_id("ZC编号", "device"))
    line_id: int = required(_positive(8, "所属线路编号"))
    dsu_id: int = _link("对应DSU编号", "device")
    network: Network = nested(Network, default=...)
    data_version: int = required(_data_version())


class Ci(Message, title="CI", zh="CI", clause=f"{STANDARD} table 16"):
    ci_id: int = required(_id("CI编号", "device"))
    line_id: int = required(_positive(8, "所属线路编号"))
    network: Network = nested(Network, default=...)
    data_version: int = required(_data_version())


class Ats(Message, title="ATS", zh="ATS", clause=f"{STANDARD} table 17"):
    ats_id: int = required(_id("ATS编号", "device"))
    line_id: int = required(_positive(8, "所属线路编号"))
    network: Network = nested(Network, default=...)
    data_version: int = required(_data_version())


class Mss(Message, title="MSS", zh="MSS", clause=f"{STANDARD} table 18"):
    mss_id: int = required(_id("MSS编号", "device"))
    line_id: int = required(_positive(8, "所属线路编号"))
    network: Network = nested(Network, default=...)


class Dsu(Message, title="DSU", zh="DSU", clause=f"{STANDARD} table 19"):
    dsu_id: int = required(_id("DSU编号", "device"))
    line_id: int = required(_positive(8, "所属线路编号"))
    download: Network = nested(Network, "下载网络配置", default=...)
    verification: Network = nested(Network, "数据校验网络配置", default=...)


class Stack(Message, title="RSSP-II parameters", zh="安全通信协议栈", clause=f"{STANDARD} table 20"):
    device_type: DeviceType = required(_coded(8, "设备类型", DeviceType, legal=span(1, 7)))
    tsyn_ms: int = required(_number(32, "Tsyn定时器超时值", unit="ms"))
    correction_cycles: int = required(_number(32, "长周期回调的周期数"))
    max_sequence_gap: int = required(_positive(16, "序号最大差值"))
    ec_alarm_state: int = required(_number(32, "EC报警状态值"))
    ec_negative_limit: int = required(_number(32, "EC负参数回调值"))
    max_errors: int = required(_number(32, "连续错误最大值"))
    max_update_errors: int = required(_number(32, "更新过程连续错误最大值"))
    testab_ms: int = required(_number(32, "Testab定时器超时值", unit="ms"))
    tcon_ms: int = required(_number(32, "Tcon定时器超时值", unit="ms"))
    tsn_check: TsnCheck = required(_coded(8, "TSN检查模式", TsnCheck))

    @property
    def ec_limit(self) -> int:
        """`ec_negative_limit` as a limit: it is stored unsigned, as either its magnitude or its two's complement."""
        return -min(self.ec_negative_limit, (1 << 32) - self.ec_negative_limit)
