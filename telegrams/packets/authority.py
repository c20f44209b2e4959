"""Packets that let a train move, or stop it."""

from __future__ import annotations

from railgram.schema import (
    Message,
    Text,
    nested,
    repeat,
    require,
    required,
    this,
)
from railgram.telegrams.packets import codes
from railgram.telegrams.packets import variables as v
from railgram.telegrams.packets.editions import ETCS, V2
from railgram.telegrams.packets.frame import DirectedPacket
from railgram.telegrams.packets.kinds import (
    given,
)


class SectionTimer(Message, zh="区段计时"):
    Q_SECTIONTIMER: int = v.Q_SECTIONTIMER
    T_SECTIONTIMER: int | None = given(this.Q_SECTIONTIMER == 1, v.T_VALID)
    D_SECTIONTIMERSTOPLOC: int | None = given(this.Q_SECTIONTIMER == 1, v.D_SECTIONTIMERSTOPLOC)


class AuthoritySection(Message, zh="许可区段"):
    L_SECTION: int = required(v.L_SECTION)
    timer: SectionTimer = nested(SectionTimer, default=...)


class MovementAuthority(DirectedPacket, match={"NID_PACKET": 12}, title="level 1 movement authority", zh="1级行车许可"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    V_MAIN: int = required(v.V_MAIN)
    V_LOA: int = required(v.V_LOA)
    T_LOA: int = required(v.T_VALID)
    N_ITER: int = v.N_ITER
    sections: list[AuthoritySection] = repeat(AuthoritySection, this.N_ITER)
    _trip = require(
        (this.V_MAIN != 0) | (this.N_ITER == 0),
        "V_MAIN",
        "trip_with_sections",
        Text("a trip order should have no sections", "冒进命令不应带有区段"),
        severity="warning",
    )
    L_ENDSECTION: int = required(v.L_SECTION)
    timer: SectionTimer = nested(SectionTimer, default=...)
    Q_ENDTIMER: int = v.Q_ENDTIMER
    T_ENDTIMER: int | None = given(this.Q_ENDTIMER == 1, v.T_VALID)
    D_ENDTIMERSTARTLOC: int | None = given(this.Q_ENDTIMER == 1, v.D_TIMER_START)
    Q_DANGERPOINT: int = v.Q_DANGERPOINT
    D_DP: int | None = given(this.Q_DANGERPOINT == 1, v.D_DP)
    V_RELEASEDP: int | None = given(this.Q_DANGERPOINT == 1, v.V_RELEASE)
    Q_OVERLAP: int = v.Q_OVERLAP
    D_STARTOL: int | None = given(this.Q_OVERLAP == 1, v.D_TIMER_START)
    T_OL: int | None = given(this.Q_OVERLAP == 1, v.T_VALID)
    D_OL: int | None = given(this.Q_OVERLAP == 1, v.D_OL)
    V_RELEASEOL: int | None = given(this.Q_OVERLAP == 1, v.V_RELEASE)


class ModeArea(Message, zh="模式区域"):
    D_MAMODE: int = required(v.D_STEP)
    M_MAMODE: codes.RequiredMode = required(v.M_MAMODE)
    V_MAMODE: int = required(v.V_MAMODE)
    L_MAMODE: int = required(v.L_MAMODE)
    L_ACKMAMODE: int = required(v.L_ACK)
    Q_MAMODE: int | None = given(V2, v.Q_MAMODE)


class ModeProfile(DirectedPacket, match={"NID_PACKET": 80}, title="mode profile", zh="模式曲线"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    first: ModeArea = nested(ModeArea)
    N_ITER: int = v.N_ITER
    more: list[ModeArea] = repeat(ModeArea, this.N_ITER)


class GroupIdentity(Message, zh="应答器组"):
    Q_NEWCOUNTRY: int = v.Q_NEWCOUNTRY
    NID_C: int | None = given(this.Q_NEWCOUNTRY == 1, v.NID_C)
    NID_BG: int = required(v.NID_BG)


class ShuntingArea(DirectedPacket, match={"NID_PACKET": 49}, title="balises of a shunting area", zh="调车区应答器列表"):
    N_ITER: int = v.N_ITER
    groups: list[GroupIdentity] = repeat(GroupIdentity, this.N_ITER)


class TrackAheadFree(
    DirectedPacket, match={"NID_PACKET": 90}, title="track free up to the level 2/3 border", zh="前方轨道空闲"
):
    group: GroupIdentity = nested(GroupIdentity)


class InfillReference(DirectedPacket, match={"NID_PACKET": 136}, title="infill location reference", zh="注入参考点"):
    group: GroupIdentity = nested(GroupIdentity)


class ShuntingDanger(DirectedPacket, match={"NID_PACKET": 132}, title="danger for shunting", zh="调车危险"):
    Q_ASPECT: int = required(v.Q_ASPECT)


class StopShunting(
    DirectedPacket, match={"NID_PACKET": 135}, when=ETCS, title="stop shunting on desk opening", zh="开台停止调车"
):
    pass


class StaffResponsibleStop(
    DirectedPacket, match={"NID_PACKET": 137}, title="stop if in staff responsible", zh="目视行车危险"
):
    Q_SRSTOP: int = required(v.Q_SRSTOP)


class ReversingArea(DirectedPacket, match={"NID_PACKET": 138}, title="reversing area", zh="退行区域"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_STARTREVERSE: int = required(v.D_START)
    L_REVERSEAREA: int = required(v.L_AREA)


class ReversingSupervision(DirectedPacket, match={"NID_PACKET": 139}, title="reversing supervision", zh="退行监控"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_REVERSE: int = required(v.D_REVERSE)
    V_REVERSE: int = required(v.V_LIMIT)


class NoConsistencyReaction(
    DirectedPacket, match={"NID_PACKET": 145}, when=ETCS, title="no braking for a missed balise", zh="禁止一致性反应"
):
    pass


class LowestSpeedDisplay(
    DirectedPacket, match={"NID_PACKET": 180}, when=V2, title="lowest supervised speed display", zh="最低监控速度显示"
):
    Q_LSSMA: int = required(v.Q_LSSMA)
    T_LSSMA: int | None = given(this.Q_LSSMA == 1, v.T_LSSMA)


class LimitedSupervisionMarker(
    DirectedPacket, match={"NID_PACKET": 181}, when=V2, title="limited supervision marker", zh="有限监控标记"
):
    pass


class DefaultInformation(DirectedPacket, match={"NID_PACKET": 254}, title="default telegram", zh="默认信息"):
    pass
