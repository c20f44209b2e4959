"""The state bits of a yard-display device (DBJ50/T-432-2022 7.1.7; T/CAMET 04011.6 annex A.1, A.2)."""

from typing import Literal, NamedTuple

from railgram.protocols.cbtc.ats_codes import DeviceType
from railgram.protocols.cbtc.ats_records import Device
from railgram.protocols.cbtc.profiles import Profile
from railgram.schema import EncodeError, Finding, Text

ColourOrder = Literal["little", "big"]


class StateBits(NamedTuple):
    first: int
    last: int
    name: str
    zh: str
    values: tuple[Text, ...] = ()
    """Names for the values from 0. Others are in `unit`, or else reserved. A lone bit with no names is a flag."""
    only: Profile | None = None
    unit: str = ""

    @property
    def highest(self) -> int:
        return (2 << self.last - self.first) - 1


def _names(en: str, zh: str) -> tuple[Text, ...]:
    return tuple(Text(*pair) for pair in zip(en.split(", "), zh.split(), strict=True))


def _flags(**flags: int) -> list[StateBits]:
    return [StateBits(bit, bit, name, _FLAG_NAMES[name]) for name, bit in flags.items()]


_FLAG_NAMES = {
    "comm_fault": "通信故障状态",
    "non_comm_occupied": "非通信列车占用",
    "locked": "锁闭",
    "fault_locked": "故障锁闭",
    "blocked": "封锁",
    "cbtc_occupied": "CBTC通信列车占用",
    "overlap_locked": "保护区段锁闭",
    "cut_out": "区段切除",
    "arb_fault": "ARB故障",
    "single_locked": "单锁",
    "single_blocked": "单封",
    "valid": "信息标志位",
    "low_flashing": "低位闪烁",
    "high_flashing": "高位闪烁",
    "dark": "室外信号机关闭",
    "tsr_override_once": "屏蔽一次临时限速",
    "pressed": "按下状态",
    "flashing": "闪烁",
    "active": "紧急关闭",
}
_COLOURS = _names(
    "none, green, yellow, red, white, blue, grey, purple, black, orange, cyan", "无 绿 黄 红 白 蓝 灰 紫 黑 橙 青"
)
_OD = _names("default, illegal, clear, occupied", "默认值 非法 空闲 占用")
_TSR = _names("none, setting verified, in force, cancellation verified", "无限速 设置已验证 限速生效 取消已验证")
_RESET_IF_0 = _names("reset, not reset", "复位 未复位")
_RESET_IF_1 = (Text("not reset or default", "未复位或默认值"), _RESET_IF_0[0])
_NO_VALUE = (Text("no value", "无效值"),)
_UNKNOWN_RESTRICTION = Text("not valid: the restriction's state is unknown", "信息无效：临时限速状态未知")

STATE_BITS: dict[int, list[StateBits]] = {
    DeviceType.LOGICAL_SECTION: [
        *_flags(
            comm_fault=0,
            non_comm_occupied=1,
            locked=2,
            fault_locked=3,
            blocked=4,
            cbtc_occupied=5,
            overlap_locked=6,
            cut_out=7,
        ),
        StateBits(10, 10, "axle_counter_reset", "计轴复位", _RESET_IF_0, "dbj50"),
        StateBits(10, 10, "axle_counter_reset", "计轴复位", _RESET_IF_1, "camet"),
        *_flags(arb_fault=23),
        StateBits(24, 25, "od_occupancy", "OD占用", _OD),
    ],
    DeviceType.SWITCH: [
        *_flags(comm_fault=0, non_comm_occupied=1, locked=2, fault_locked=3),
        StateBits(
            4, 5, "position", "道岔位置", _names("no detection, normal, reverse, trailed", "无表示 定位 反位 挤岔")
        ),
        *_flags(
            single_locked=6, single_blocked=7, cbtc_occupied=8, overlap_locked=9, cut_out=10, blocked=11, arb_fault=30
        ),
        StateBits(31, 32, "od_occupancy", "OD占用", _OD),
    ],
    DeviceType.PHYSICAL_SECTION: [
        *_flags(comm_fault=0, fault_locked=1, cut_out=2),
        StateBits(3, 3, "axle_counter_reset", "计轴复位", _RESET_IF_0),
    ],
    DeviceType.TSR_SECTION: [
        *_flags(valid=0),
        StateBits(1, 2, "ci_tsr_state", "CI限速状态", _TSR, "camet"),
        StateBits(3, 4, "atp_tsr_state", "ATP限速状态", _TSR),
        StateBits(5, 11, "tsr_speed", "ATP限速等级", _NO_VALUE, unit="km/h"),
    ],
    DeviceType.SIGNAL: [
        *_flags(comm_fault=0),
        StateBits(1, 4, "low_colour", "低位颜色", _COLOURS),
        *_flags(low_flashing=5),
        StateBits(6, 9, "high_colour", "高位颜色", _COLOURS),
        *_flags(high_flashing=10, dark=12, tsr_override_once=14),
    ],
    DeviceType.BUTTON: _flags(comm_fault=0, pressed=1),
    DeviceType.INDICATOR: [*_flags(comm_fault=0), StateBits(1, 4, "colour", "颜色", _COLOURS), *_flags(flashing=5)],
    DeviceType.COUNTDOWN: [*_flags(comm_fault=0), StateBits(1, 8, "seconds", "计时值", unit="s")],
    DeviceType.EMERGENCY_STOP: _flags(comm_fault=0, active=1),
    DeviceType.PLATFORM_DOOR: [
        *_flags(comm_fault=0),
        StateBits(
            1,
            2,
            "door_state",
            "门状态",
            _names("closed, open, bypassed closed, bypassed open", "关闭 打开 旁路关闭 旁路打开"),
        ),
    ],
    DeviceType.POWER_SECTION: [
        *_flags(comm_fault=0),
        StateBits(1, 2, "power_state", "供电状态", _names("unknown, live, dead", "未知 有电 无电")),
    ],
}
_CODE_BYTES: dict[int, int] = {
    DeviceType.LOGICAL_SECTION: 4,
    DeviceType.SWITCH: 5,
    DeviceType.TSR_SECTION: 2,
    DeviceType.SIGNAL: 3,
    DeviceType.COUNTDOWN: 2,
}


def colour_state(device: Device, colour_order: ColourOrder = "little") -> dict[str, int]:
    """The raw value of each named group of bits. Bits that the code is too short for read as 0, which says nothing."""
    word = int.from_bytes(device.colour_code, colour_order)
    return {bits.name: word >> bits.first & bits.highest for bits in STATE_BITS.get(device.device_type, ())}


def colour_code(device_type: int, colour_order: ColourOrder = "little", **state: int) -> bytes:
    """The reverse of `colour_state`. What is not named is 0."""
    known = {bits.name: bits for bits in STATE_BITS.get(device_type, ())}
    word = 0
    for name, value in state.items():
        if name not in known:
            text = Text(
                f"device type {device_type:#04x} has no state {name}", f"设备类型{device_type:#04x}没有状态{name}"
            )
            raise EncodeError(Finding("ats-ats.cannot_encode", "error", *text, field=name))
        if not 0 <= value <= (highest := known[name].highest):
            text = Text(f"{name} is {value}; wanted 0..{highest}", f"{name}为{value}，应为0..{highest}")
            raise EncodeError(Finding("ats-ats.cannot_encode", "error", *text, field=name, found=value))
        word |= value << known[name].first
    return word.to_bytes(_CODE_BYTES.get(device_type, 1), colour_order)


def _state_text(bits: StateBits, value: int) -> Text:
    label = Text.same(f"{value} {bits.unit}") if bits.unit else Text(f"{value} (reserved)", f"{value}（预留）")
    label = bits.values[value] if value < len(bits.values) else label
    return Text(f"{bits.name}={label.en}", f"{bits.zh}={label.say('zh')}")


def describe_colour(device: Device, profile: Profile, colour_order: ColourOrder) -> Text:
    """The flags that are set, and the other states by name. Nothing is said of a state that was not sent."""
    state, parts, unsent = colour_state(device, colour_order), [], []
    if device.device_type == DeviceType.TSR_SECTION and not state["valid"]:
        return _UNKNOWN_RESTRICTION
    for bits in STATE_BITS.get(device.device_type, ()):
        if bits.only not in (None, profile):
            continue
        if bits.last >= len(device.colour_code) * 8:
            unsent.append(bits)
        elif bits.values or bits.unit:
            parts.append(_state_text(bits, state[bits.name]))
        elif state[bits.name]:
            parts.append(Text(bits.name, bits.zh))
    if unsent:
        en, zh = " ".join(bits.name for bits in unsent), "、".join(bits.zh for bits in unsent)
        parts.append(Text(f"not sent: {en}", f"未发送：{zh}"))
    return Text(", ", "，").join(parts)
