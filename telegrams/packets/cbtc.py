"""The CBTC interoperability packets (T/CAMET 04011.1-2018, 5.3). Each travels in packet 44."""

from __future__ import annotations

from typing import Any

from railgram.schema import Bits, Message, Text, bit_string, coded, count, number, repeat, require, span, this
from railgram.telegrams.packets import codes
from railgram.telegrams.packets.editions import CHINA
from railgram.telegrams.packets.frame import UserData
from railgram.telegrams.packets.kinds import flag

RED = 1
OVERLAP_BIT, STRAIGHT_BIT, FACING_BITS = 0b01, 0b10, 0x1FFFC
ASPECT_BITS = OVERLAP_BIT | STRAIGHT_BIT | FACING_BITS
_CLAUSE = "T/CAMET 04011.1 5.3"


def _aspect_rules(name: str, *, may_be_zero: bool) -> tuple[Any, ...]:
    aspect = this[name]
    defined = ((aspect & FACING_BITS) == 0) | ((aspect & STRAIGHT_BIT) == 0)
    if not may_be_zero:
        defined &= (aspect & ASPECT_BITS) != 0
    undefined = Text(
        "wanted 1 (red), 2 or 3 (green), or 4N or 4N+1 (yellow N)", "应为 1（红）、2 或 3（绿）、4N 或 4N+1（黄N）"
    )
    reserved = Text("bits 17 and 18 are reserved and should be 0", "第 17、18 位为预留位，应为 0")
    return (
        require(defined, name, "illegal_value", undefined),
        require(aspect <= ASPECT_BITS, name, "reserved_bits", reserved, severity="warning"),
    )


def _centimetres(zh: str) -> Any:
    return number(24, zh, unit="m", scale=0.01, legal=span(0, 16_000_000), default=0, note="from the primary balise")


class MapVersion(
    UserData, match={"NID_XUSER": 202}, when=CHINA, title="map version", zh="地图版本信息包", clause=_CLAUSE
):
    M_EDITION: int = number(16, "地图版本信息")


class Switch(Message, zh="道岔", clause=_CLAUSE):
    NID_SWITCH: int = number(16, "道岔编号")
    S_SWITCH_STATE: codes.SwitchState = coded(2, "道岔状态", codes.SwitchState)


class CommonInformation(
    UserData, match={"NID_XUSER": 203}, when=CHINA, title="common information", zh="公共信息包", clause=_CLAUSE
):
    Q_SIGNAL_ASPECT: int = number(19, "信号机显示状态")
    _aspect = _aspect_rules("Q_SIGNAL_ASPECT", may_be_zero=False)
    Q_SIGNAL_ASPECT_PRE: int = number(19, "预告信号状态", default=0, names={0: Text("no prediction", "无预告")})
    _prediction = _aspect_rules("Q_SIGNAL_ASPECT_PRE", may_be_zero=True)
    C_CI_LEU: int = flag("联锁与LEU通信状态", "healthy|正常", "lost|中断", default=0)
    C_LEU_BALISE: int = flag("LEU与应答器通信状态", "healthy|正常", "lost|中断", default=0)
    D_DIS: int = _centimetres("至MA终点距离")
    D_DIS_OVERLAP: int = _centimetres("至保护区段起点距离")
    N_SWITCH: int = count(4, "道岔数量")
    switches: list[Switch] = repeat(Switch, this.N_SWITCH)


class VendorData(
    UserData, match={"NID_XUSER": 204}, when=CHINA, title="vendor data", zh="厂商自定义包", clause=_CLAUSE
):
    NID_PROVIDER: int = number(8, "厂商标识")
    D_RESERVED: Bits = bit_string("厂商自定义内容")


class CityData(UserData, match={"NID_XUSER": 205}, when=CHINA, title="city data", zh="城市自定义包", clause=_CLAUSE):
    NID_CITY: int = number(8, "城市标识")
    D_CITY: Bits = bit_string("城市自定义内容")


CbtcPacket = MapVersion | CommonInformation | VendorData | CityData
