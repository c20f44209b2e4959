"""Packets that set up the train: versions, levels, radio, loops and text."""

from __future__ import annotations

from railgram.schema import (
    Message,
    Text,
    nested,
    one_of,
    option,
    refine,
    repeat,
    require,
    required,
    this,
    variants,
)
from railgram.telegrams.packets import codes
from railgram.telegrams.packets import variables as v
from railgram.telegrams.packets.editions import BEFORE_V3, ETCS, ONLY_1_1, V1, V2, V2_2, V2_3, V3, by_edition
from railgram.telegrams.packets.frame import DirectedPacket
from railgram.telegrams.packets.kinds import (
    given,
)


class VersionOrder(DirectedPacket, match={"NID_PACKET": 2}, when=ETCS, title="system version order", zh="系统版本命令"):
    M_VERSION: int = required(v.M_VERSION)


class CoverOrder(
    DirectedPacket, match={"NID_PACKET": 6}, when=ETCS, title="virtual balise cover order", zh="虚拟应答器覆盖命令"
):
    Q_VBCO: int = required(v.Q_VBCO)
    NID_VBCMK: int = required(v.NID_VBCMK)
    NID_C: int = required(v.NID_C)
    T_VBC: int | None = given(this.Q_VBCO == 1, v.T_VBC)


class CoverMarkerV11(
    DirectedPacket,
    match={"NID_PACKET": 200},
    when=ONLY_1_1,
    title="virtual balise cover marker (1.1)",
    zh="虚拟应答器覆盖标记（1.1）",
):
    NID_VBCMK: int = required(v.NID_VBCMK)


class TargetLevel(Message, zh="等级"):
    M_LEVELTR: codes.Level = required(v.M_LEVELTR)
    NID_STM: int | None = given(V1 & (this.M_LEVELTR == 1), v.NID_NTC)
    NID_NTC: int | None = given(V2 & (this.M_LEVELTR == 1), v.NID_NTC)


class AnnouncedLevel(Message, zh="等级"):
    M_LEVELTR: codes.Level = required(v.M_LEVELTR)
    NID_STM: int | None = given(V1 & (this.M_LEVELTR == 1), v.NID_NTC)
    NID_NTC: int | None = given(V2 & (this.M_LEVELTR == 1), v.NID_NTC)
    L_ACKLEVELTR: int = required(v.L_ACK)


class LevelTransition(DirectedPacket, match={"NID_PACKET": 41}, title="level transition order", zh="等级转换"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_LEVELTR: int = required(v.D_LEVELTR)
    first: AnnouncedLevel = nested(AnnouncedLevel)
    N_ITER: int = v.N_ITER
    more: list[AnnouncedLevel] = repeat(AnnouncedLevel, this.N_ITER)


class ConditionalLevelTransition(
    DirectedPacket, match={"NID_PACKET": 46}, title="conditional level transition", zh="条件等级转换"
):
    first: TargetLevel = nested(TargetLevel)
    N_ITER: int = v.N_ITER
    more: list[TargetLevel] = repeat(TargetLevel, this.N_ITER)


class SessionManagement(
    DirectedPacket,
    match={"NID_PACKET": (32, 42)},
    when=(this.NID_PACKET == 42) | (option.version >= V2_3),
    title="session management",
    zh="通信管理",
):
    NID_PACKET: int = refine(default=42)
    Q_RBC: int = required(v.Q_SESSION)
    NID_C: int = required(v.NID_C)
    NID_RBC: int = required(v.NID_RBC)
    NID_RADIO: int | None = given(this.NID_PACKET == 42, v.NID_RADIO)
    Q_SLEEPSESSION: int = v.Q_SLEEPSESSION


class RbcTransition(
    DirectedPacket,
    match={"NID_PACKET": (31, 131)},
    when=(this.NID_PACKET == 131) | (option.version >= V2_3),
    title="RBC transition order",
    zh="RBC切换",
):
    NID_PACKET: int = refine(default=131)
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_RBCTR: int = required(v.D_START)
    NID_C: int = required(v.NID_C)
    NID_RBC: int = required(v.NID_RBC)
    NID_RADIO: int | None = given(this.NID_PACKET == 131, v.NID_RADIO)
    Q_SLEEPSESSION: int = v.Q_SLEEPSESSION


class RadioNetwork(DirectedPacket, match={"NID_PACKET": 45}, title="radio network registration", zh="无线网络注册"):
    Q_NETWORKTYPE: int | None = given(V3, v.Q_NETWORKTYPE)
    NID_MN: int | None = given(BEFORE_V3 | (this.Q_NETWORKTYPE != 0), v.NID_MN)


class RadioNetworkType(
    DirectedPacket,
    match={"NID_PACKET": 245},
    when=option.version == V2_3,
    title="radio network type",
    zh="无线网络类型",
):
    Q_NETWORKTYPE: int = required(v.Q_NETWORKTYPE)


class MainSignalGroup(Message, zh="下一主信号的应答器组"):
    NID_C: int = required(v.NID_C)
    NID_BG: int = required(v.NID_BG)


class RadioInfillArea(DirectedPacket, match={"NID_PACKET": 133}, title="radio infill area", zh="无线注入区"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_RIU: int = required(v.Q_SESSION)
    NID_C: int = required(v.NID_C)
    NID_RIU: int = required(v.NID_RIU)
    NID_RADIO: int = required(v.NID_RADIO)
    D_INFILL: int = required(v.D_START)
    main_signal: MainSignalGroup = nested(MainSignalGroup)


class LoopMarker(DirectedPacket, match={"NID_PACKET": 134}, title="loop marker", zh="环线标记"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    NID_LOOP: int = required(v.NID_LOOP)
    D_LOOP: int = required(v.D_LOOP)
    L_LOOP: int = required(v.L_LOOP)
    Q_LOOPDIR: int = required(v.Q_LOOPDIR)
    Q_SSCODE: int = required(v.Q_SSCODE)


class DisplayCondition(Message, zh="显示条件"):
    M_MODETEXTDISPLAY: codes.Mode = v.M_MODETEXTDISPLAY
    M_LEVELTEXTDISPLAY: codes.Level | codes.LevelV3 = v.M_LEVELTEXTDISPLAY
    NID_STM: int | None = given(V1 & (this.M_LEVELTEXTDISPLAY == 1), v.NID_NTC)
    NID_NTC: int | None = given(V2 & (this.M_LEVELTEXTDISPLAY == 1), v.NID_NTC)


class TextPacket(
    DirectedPacket,
    match={"NID_PACKET": (72, 73, 74, 76)},
    when=(BEFORE_V3 & one_of(this.NID_PACKET, 72, 76)) | ((option.version >= V2_2) & one_of(this.NID_PACKET, 73, 74)),
    title="text",
    zh="文本",
):
    """Version 2.2 renumbers 72 and 76 as 73 and 74."""

    _renumbered = require(
        one_of(this.NID_PACKET, 73, 74),
        "NID_PACKET",
        "packet_renumbered",
        Text(
            "from version 2.2, packets 72 and 76 are numbered 73 and 74", "自 2.2 版起，信息包 72 和 76 改为 73 和 74"
        ),
        when=option.version >= V2_2,
        severity="warning",
    )
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_TEXTCLASS: int = v.Q_TEXTCLASS
    Q_TEXTDISPLAY: int = v.Q_TEXTDISPLAY
    D_TEXTDISPLAY: int = required(v.D_TEXTDISPLAY)
    start: DisplayCondition = nested(DisplayCondition, default=...)
    L_TEXTDISPLAY: int = required(v.L_TEXTDISPLAY)
    T_TEXTDISPLAY: int = required(v.T_VALID)
    end: DisplayCondition = nested(DisplayCondition, default=...)
    Q_TEXTCONFIRM: codes.Confirmation = v.Q_TEXTCONFIRM
    Q_CONFTEXTDISPLAY: int | None = given(V2 & (this.Q_TEXTCONFIRM != 0), v.Q_CONFTEXTDISPLAY)
    Q_TEXTREPORT: int | None = given(V2 & (this.Q_TEXTCONFIRM != 0), v.Q_TEXTREPORT)
    NID_TEXTMESSAGE: int | None = given(V2 & (this.Q_TEXTREPORT == 1), v.NID_TEXTMESSAGE)
    NID_C: int | None = given(V2 & (this.Q_TEXTREPORT == 1), v.NID_C)
    NID_RBC: int | None = given(V2 & (this.Q_TEXTREPORT == 1), v.NID_RBC)
    _body = variants("NID_PACKET")


class PlainText(TextPacket, match={"NID_PACKET": (72, 73)}, title="plain text", zh="文本信息"):
    NID_PACKET: int = refine(default=by_edition(72, 72, v2_2=73))
    L_TEXT: int = v.L_TEXT
    X_TEXT: list[int] = repeat(v.X_TEXT, this.L_TEXT)


class FixedText(TextPacket, match={"NID_PACKET": (74, 76)}, title="fixed text", zh="固定文本"):
    NID_PACKET: int = refine(default=by_edition(76, 76, v2_2=74))
    _dropped = require(
        V2,
        "NID_PACKET",
        "ignored_packet",
        Text("a train ignores fixed text in version 1.x", "1.x 版的车载设备忽略固定文本"),
        severity="warning",
    )
    Q_TEXT: int = required(v.Q_TEXT)
