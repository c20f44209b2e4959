"""The CTCS packets. Each travels in packet 44, as `content` with a direction and a length of its own."""

from __future__ import annotations

from railgram.schema import (
    Bits,
    Message,
    coded,
    length,
    nested,
    number,
    repeat,
    required,
    this,
)
from railgram.telegrams.packets import codes
from railgram.telegrams.packets import variables as v
from railgram.telegrams.packets.editions import CHINA
from railgram.telegrams.packets.frame import UserData
from railgram.telegrams.packets.kinds import (
    FROM_GROUP,
    TSR_INCREMENT,
    choice,
    distance,
    given,
    limited,
    speed,
    texts,
)

_INNER_DIRECTION = coded(2, "内层验证方向", codes.Direction, note="as the outer one, if not given", default=...)
_INNER_LENGTH = length(13, "内层信息包位数", granule=1, plus=24)
WRAPPER_BITS = 23
LOWEST_TSR_SPEED = 45
_TSRS_BITS, _STOPPING_BITS = 114, 69


class TrackSection(Message, zh="轨道区段"):
    NID_SIGNAL: codes.Signal = required(
        choice(4, "信号机或信号点类型", codes.Signal, note="at the far end of the section")
    )
    NID_FREQUENCY: codes.Carrier = required(choice(5, "轨道区段载频", codes.Carrier))
    L_SECTION: int = required(v.L_SECTION)


class TrackSections(Message, zh="轨道区段"):
    Q_DIR: codes.Direction = _INNER_DIRECTION
    L_PACKET: int = _INNER_LENGTH
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_SIGNAL: int = required(distance("到轨道区段起始点的距离", FROM_GROUP))
    first: TrackSection = nested(TrackSection)
    N_ITER: int = v.N_ITER
    more: list[TrackSection] = repeat(TrackSection, this.N_ITER)


class RestrictedArea(Message, zh="限速区段"):
    D_TSR: int = required(distance("到临时限速区段的距离", TSR_INCREMENT))
    L_TSR: int = required(v.L_AREA)
    Q_FRONT: int = v.Q_FRONT
    V_TSR: int = required(v.V_LIMIT)


class Restrictions(Message, zh="临时限速"):
    Q_DIR: codes.Direction = _INNER_DIRECTION
    L_PACKET: int = _INNER_LENGTH
    Q_SCALE: codes.Scale = v.Q_SCALE
    L_TSRarea: int = required(distance("临时限速信息有效区段长度"))
    first: RestrictedArea = nested(RestrictedArea)
    N_ITER: int = v.N_ITER
    more: list[RestrictedArea] = repeat(RestrictedArea, this.N_ITER)


class ReverseRunning(Message, zh="区间反向运行"):
    Q_DIR: codes.Direction = _INNER_DIRECTION
    L_PACKET: int = _INNER_LENGTH
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_STARTREVERSE: int = required(v.D_START)
    L_REVERSEAREA: int = required(v.L_AREA)


class LargeTurnout(Message, zh="大号码道岔"):
    Q_DIR: codes.Direction = _INNER_DIRECTION
    L_PACKET: int = _INNER_LENGTH
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_TURNOUT: int = required(distance("到大号码道岔距离", FROM_GROUP))
    V_TURNOUT: int = required(speed("道岔侧向最大允许通过速度"))


class AbsoluteStop(Message, zh="绝对停车"):
    Q_DIR: codes.Direction = _INNER_DIRECTION
    L_PACKET: int = _INNER_LENGTH
    Q_STOP: int = limited(1, "立即停车", names=texts("stop at once|立即停车"))


class TsrsSession(Message, zh="通信管理"):
    """This layout rests on one source, so it is trusted only at its own length."""

    Q_DIR: codes.Direction = _INNER_DIRECTION
    L_PACKET: int = limited(13, _INNER_LENGTH.zh, unit="bits", legal=_TSRS_BITS)
    _known = this.L_PACKET == _TSRS_BITS
    Q_TSRS: int | None = given(_known, v.Q_SESSION)
    NID_C: int | None = given(_known, v.NID_C)
    NID_TSRS: int | None = number(14, "TSRS编号", when=_known, default=...)
    NID_RADIO: int | None = number(64, "无线用户地址", hex=True, when=_known, default=...)
    Q_SLEEPSESSION: int | None = given(_known, v.Q_SLEEPSESSION)
    other_data: Bits | None = given(~_known, v.OTHER_DATA)


class PreciseStopping(Message, zh="精确定位"):
    """Trusted only at its own length, like `TsrsSession`."""

    Q_DIR: codes.Direction = _INNER_DIRECTION
    L_PACKET: int = limited(13, _INNER_LENGTH.zh, unit="bits", legal=_STOPPING_BITS)
    _known = this.L_PACKET == _STOPPING_BITS
    Q_SCALE: codes.Scale | None = given(_known, v.Q_SCALE)
    Q_PLATFORM: codes.Side | None = coded(2, "站台位置", codes.Side, when=_known, default=...)
    Q_DOOR: int | None = limited(2, "是否设置站台门", names=texts("doors|有", "no doors|无", start=1), when=_known)
    N_G: int | None = number(24, "停靠股道编号", when=_known, default=...)
    D_STOP: int | None = given(_known, distance("到运营停车点的距离", FROM_GROUP))
    other_data: Bits | None = given(~_known, v.OTHER_DATA)


class Ctcs1(UserData, match={"NID_XUSER": 1}, when=CHINA, title="track sections", zh="轨道区段"):
    content: TrackSections = nested(TrackSections)


class Ctcs2(UserData, match={"NID_XUSER": 2}, when=CHINA, title="temporary speed restriction", zh="临时限速"):
    content: Restrictions = nested(Restrictions)


class Ctcs3(UserData, match={"NID_XUSER": 3}, when=CHINA, title="reverse running", zh="区间反向运行"):
    content: ReverseRunning = nested(ReverseRunning)


class Ctcs4(UserData, match={"NID_XUSER": 4}, when=CHINA, title="large turnout", zh="大号码道岔"):
    content: LargeTurnout = nested(LargeTurnout)


class Ctcs5(UserData, match={"NID_XUSER": 5}, when=CHINA, title="absolute stop", zh="绝对停车"):
    content: AbsoluteStop = nested(AbsoluteStop, default=...)


class Ctcs12(
    UserData,
    match={"NID_XUSER": 12},
    when=CHINA & (this.L_PACKET == _TSRS_BITS + WRAPPER_BITS),
    title="TSRS session",
    zh="TSRS通信管理",
):
    content: TsrsSession = nested(TsrsSession, default=...)


class Ctcs13(
    UserData,
    match={"NID_XUSER": 13},
    when=CHINA & (this.L_PACKET == _STOPPING_BITS + WRAPPER_BITS),
    title="precise stopping",
    zh="精确定位",
):
    content: PreciseStopping = nested(PreciseStopping, default=...)


CtcsPacket = Ctcs1 | Ctcs2 | Ctcs3 | Ctcs4 | Ctcs5 | Ctcs12 | Ctcs13
