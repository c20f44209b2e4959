"""Packets that describe the line ahead: linking, profiles, restrictions and track conditions."""

from __future__ import annotations

from railgram.schema import (
    Message,
    nested,
    repeat,
    required,
    this,
)
from railgram.telegrams.packets import codes
from railgram.telegrams.packets import variables as v
from railgram.telegrams.packets.editions import BEFORE_V3, ONLY_1_1, V1, V2, V3
from railgram.telegrams.packets.frame import DirectedPacket
from railgram.telegrams.packets.kinds import (
    given,
)


class Link(Message, zh="链接"):
    D_LINK: int = required(v.D_STEP)
    Q_NEWCOUNTRY: int = v.Q_NEWCOUNTRY
    NID_C: int | None = given(this.Q_NEWCOUNTRY == 1, v.NID_C)
    NID_BG: int = required(v.NID_BG_LINKED)
    Q_LINKORIENTATION: int = required(v.Q_LINKORIENTATION)
    Q_LINKREACTION: codes.Reaction = required(v.Q_LINKREACTION)
    Q_LOCACC: int = required(v.Q_LOCACC)


class Linking(DirectedPacket, match={"NID_PACKET": 5}, title="linking", zh="应答器链接"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    first: Link = nested(Link)
    N_ITER: int = v.N_ITER
    more: list[Link] = repeat(Link, this.N_ITER)


class Repositioning(DirectedPacket, match={"NID_PACKET": 16}, title="repositioning", zh="重定位"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    L_SECTION: int = required(v.L_SECTION)


class Gradient(Message, zh="坡度"):
    D_GRADIENT: int = required(v.D_STEP)
    Q_GDIR: int = required(v.Q_GDIR)
    G_A: int = required(v.G_A)


class GradientProfile(DirectedPacket, match={"NID_PACKET": 21}, title="gradient profile", zh="线路坡度"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    first: Gradient = nested(Gradient)
    N_ITER: int = v.N_ITER
    more: list[Gradient] = repeat(Gradient, this.N_ITER)


class CategorySpeed(Message, zh="分类速度"):
    Q_DIFF: int | None = given(V2, v.Q_DIFF)
    NC_CDDIFF: int | None = given(V2 & (this.Q_DIFF == 0), v.NC_CDDIFF)
    NC_DIFF: int | None = given(V1 | (this.Q_DIFF != 0), v.NC_DIFF)
    V_DIFF: int = required(v.V_LIMIT)


class Speed(Message, zh="速度"):
    D_STATIC: int = required(v.D_STEP)
    V_STATIC: int = required(v.V_STATIC)
    Q_FRONT: int = v.Q_FRONT
    N_ITER: int = v.N_ITER
    categories: list[CategorySpeed] = repeat(CategorySpeed, this.N_ITER)


class SpeedProfile(DirectedPacket, match={"NID_PACKET": 27}, title="static speed profile", zh="线路速度"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    first: Speed = nested(Speed)
    N_ITER: int = v.N_ITER
    more: list[Speed] = repeat(Speed, this.N_ITER)


class AxleLoadLimit(Message, zh="轴重与速度"):
    M_AXLELOAD: int | None = given(V1, v.M_AXLELOAD)
    M_AXLELOADCAT: int | None = given(V2, v.M_AXLELOADCAT)
    V_AXLELOAD: int = required(v.V_LIMIT)


class AxleLoadArea(Message, zh="轴重限速区"):
    D_AXLELOAD: int = required(v.D_STEP)
    L_AXLELOAD: int = required(v.L_AREA)
    Q_FRONT: int = v.Q_FRONT
    N_ITER: int = v.N_ITER
    limits: list[AxleLoadLimit] = repeat(AxleLoadLimit, this.N_ITER)


class AxleLoadProfile(DirectedPacket, match={"NID_PACKET": 51}, title="axle load speed profile", zh="轴重限速"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_TRACKINIT: int = v.Q_TRACKINIT
    D_TRACKINIT: int | None = given(V2 & (this.Q_TRACKINIT == 1), v.D_TRACKINIT)
    first: AxleLoadArea | None = nested(AxleLoadArea, when=this.Q_TRACKINIT == 0, default=...)
    N_ITER: int | None = given(this.Q_TRACKINIT == 0, v.N_ITER)
    more: list[AxleLoadArea] = repeat(AxleLoadArea, this.N_ITER, when=this.Q_TRACKINIT == 0)


class BrakingDistanceArea(Message, zh="制动距离限制区"):
    D_PBD: int = required(v.D_PBD)
    Q_GDIR: int = required(v.Q_GDIR)
    G_PBDSR: int = required(v.G_DEFAULT)
    Q_PBDSR: int = required(v.Q_PBDSR)
    D_PBDSR: int = required(v.D_STEP)
    L_PBDSR: int = required(v.L_AREA)


class PermittedBrakingDistance(
    DirectedPacket, match={"NID_PACKET": 52}, when=V2, title="permitted braking distance", zh="允许制动距离"
):
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_TRACKINIT: int = v.Q_TRACKINIT
    D_TRACKINIT: int | None = given(this.Q_TRACKINIT == 1, v.D_TRACKINIT)
    first: BrakingDistanceArea | None = nested(BrakingDistanceArea, when=this.Q_TRACKINIT == 0, default=...)
    N_ITER: int | None = given(this.Q_TRACKINIT == 0, v.N_ITER)
    more: list[BrakingDistanceArea] = repeat(BrakingDistanceArea, this.N_ITER, when=this.Q_TRACKINIT == 0)


class TemporaryRestriction(
    DirectedPacket, match={"NID_PACKET": 65}, title="temporary speed restriction", zh="临时限速"
):
    Q_SCALE: codes.Scale = v.Q_SCALE
    NID_TSR: int = required(v.NID_TSR)
    D_TSR: int = required(v.D_START)
    L_TSR: int = required(v.L_AREA)
    Q_FRONT: int = v.Q_FRONT
    V_TSR: int = required(v.V_LIMIT)


class RestrictionRevocation(
    DirectedPacket, match={"NID_PACKET": 66}, title="restriction revocation", zh="临时限速取消"
):
    NID_TSR: int = required(v.NID_TSR)


class DefaultGradient(
    DirectedPacket, match={"NID_PACKET": 141}, title="default gradient for restrictions", zh="临时限速默认坡度"
):
    Q_GDIR: int = required(v.Q_GDIR)
    G_TSR: int = required(v.G_DEFAULT)


class MetalMass(Message, zh="大金属区"):
    D_TRACKCOND: int = required(v.D_STEP)
    L_TRACKCOND: int = required(v.L_AREA)


class BigMetalMasses(DirectedPacket, match={"NID_PACKET": 67}, title="big metal masses", zh="大金属区"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    first: MetalMass = nested(MetalMass)
    N_ITER: int = v.N_ITER
    more: list[MetalMass] = repeat(MetalMass, this.N_ITER)


class ConditionArea(Message, zh="特殊区段"):
    D_TRACKCOND: int = required(v.D_STEP)
    L_TRACKCOND: int = required(v.L_AREA)
    M_TRACKCOND: codes.Condition | codes.ConditionV1 = required(v.M_TRACKCOND)


class TrackCondition(DirectedPacket, match={"NID_PACKET": 68}, title="track condition", zh="特殊区段"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_TRACKINIT: int = v.Q_TRACKINIT
    D_TRACKINIT: int | None = given(this.Q_TRACKINIT == 1, v.D_TRACKINIT)
    first: ConditionArea | None = nested(ConditionArea, when=this.Q_TRACKINIT == 0, default=...)
    N_ITER: int | None = given(this.Q_TRACKINIT == 0, v.N_ITER)
    more: list[ConditionArea] = repeat(ConditionArea, this.N_ITER, when=this.Q_TRACKINIT == 0)


class ConditionAreaV11(Message, zh="特殊区段"):
    D_TRACKCOND: int = required(v.D_STEP)
    L_TRACKCOND: int = required(v.L_AREA)
    M_TRACKCONDBC: codes.Condition = required(v.M_TRACKCONDBC)


class TrackConditionV11(
    DirectedPacket, match={"NID_PACKET": 206}, when=ONLY_1_1, title="track condition (1.1)", zh="特殊区段（1.1）"
):
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_TRACKINIT: int = v.Q_TRACKINIT
    D_TRACKINIT: int | None = given(this.Q_TRACKINIT == 1, v.D_TRACKINIT)
    first: ConditionAreaV11 | None = nested(ConditionAreaV11, when=this.Q_TRACKINIT == 0, default=...)
    N_ITER: int | None = given(this.Q_TRACKINIT == 0, v.N_ITER)
    more: list[ConditionAreaV11] = repeat(ConditionAreaV11, this.N_ITER, when=this.Q_TRACKINIT == 0)


class Platform(Message, zh="站台"):
    D_TRACKCOND: int = required(v.D_STEP)
    L_TRACKCOND: int = required(v.L_AREA)
    M_PLATFORM: int = required(v.M_PLATFORM)
    Q_PLATFORM: codes.Side = required(v.Q_PLATFORM)


class StationPlatforms(DirectedPacket, match={"NID_PACKET": 69}, when=V2, title="station platforms", zh="站台"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_TRACKINIT: int = v.Q_TRACKINIT
    D_TRACKINIT: int | None = given(this.Q_TRACKINIT == 1, v.D_TRACKINIT)
    first: Platform | None = nested(Platform, when=this.Q_TRACKINIT == 0, default=...)
    N_ITER: int | None = given(this.Q_TRACKINIT == 0, v.N_ITER)
    more: list[Platform] = repeat(Platform, this.N_ITER, when=this.Q_TRACKINIT == 0)


class SuitabilityLimitV1(Message, zh="适用性"):
    D_SUITABILITY: int = required(v.D_STEP)
    Q_SUITABILITY: codes.Suitability = required(v.Q_SUITABILITY_V1)
    M_AXLELOAD: int | None = given(this.Q_SUITABILITY == 1, v.M_AXLELOAD)
    M_TRACTION: int | None = given(this.Q_SUITABILITY == 2, v.M_TRACTION)


class RouteSuitabilityV1(DirectedPacket, match={"NID_PACKET": 70}, when=V1, title="route suitability", zh="进路适用性"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_TRACKINIT: int = v.Q_TRACKINIT
    D_TRACKINIT: int | None = given(this.Q_TRACKINIT == 1, v.D_TRACKINIT)
    first: SuitabilityLimitV1 | None = nested(SuitabilityLimitV1, when=this.Q_TRACKINIT == 0, default=...)
    N_ITER: int | None = given(this.Q_TRACKINIT == 0, v.N_ITER)
    more: list[SuitabilityLimitV1] = repeat(SuitabilityLimitV1, this.N_ITER, when=this.Q_TRACKINIT == 0)


class SuitabilityLimit(Message, zh="适用性"):
    D_SUITABILITY: int = required(v.D_STEP)
    Q_SUITABILITY: codes.Suitability = required(v.Q_SUITABILITY)
    M_LINEGAUGE: int | None = given(this.Q_SUITABILITY == 0, v.M_LINEGAUGE)
    M_AXLELOADCAT: int | None = given(BEFORE_V3 & (this.Q_SUITABILITY == 1), v.M_AXLELOADCAT)
    M_LINEAXLELOADCAT: int | None = given(V3 & (this.Q_SUITABILITY == 1), v.M_LINEAXLELOADCAT)
    M_VOLTAGE: codes.Voltage | None = given(this.Q_SUITABILITY == 2, v.M_VOLTAGE)
    NID_CTRACTION: int | None = given(this.M_VOLTAGE != 0, v.NID_CTRACTION)


class RouteSuitability(
    DirectedPacket,
    match={"NID_PACKET": (70, 207)},
    when=(V2 & (this.NID_PACKET == 70)) | (ONLY_1_1 & (this.NID_PACKET == 207)),
    title="route suitability",
    zh="进路适用性",
):
    Q_SCALE: codes.Scale = v.Q_SCALE
    Q_TRACKINIT: int = v.Q_TRACKINIT
    D_TRACKINIT: int | None = given(this.Q_TRACKINIT == 1, v.D_TRACKINIT)
    first: SuitabilityLimit | None = nested(SuitabilityLimit, when=this.Q_TRACKINIT == 0, default=...)
    N_ITER: int | None = given(this.Q_TRACKINIT == 0, v.N_ITER)
    more: list[SuitabilityLimit] = repeat(SuitabilityLimit, this.N_ITER, when=this.Q_TRACKINIT == 0)


class TractionChangeV1(
    DirectedPacket, match={"NID_PACKET": 39}, when=V1, title="change of traction system", zh="牵引制式变更"
):
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_TRACTION: int = required(v.D_START)
    M_TRACTION: int = required(v.M_TRACTION)


class TractionChange(
    DirectedPacket,
    match={"NID_PACKET": (39, 239)},
    when=(V2 & (this.NID_PACKET == 39)) | (ONLY_1_1 & (this.NID_PACKET == 239)),
    title="change of traction system",
    zh="牵引制式变更",
):
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_TRACTION: int = required(v.D_START)
    M_VOLTAGE: codes.Voltage = required(v.M_VOLTAGE)
    NID_CTRACTION: int | None = given(this.M_VOLTAGE != 0, v.NID_CTRACTION)


class CurrentChange(
    DirectedPacket, match={"NID_PACKET": 40}, when=V2, title="change of allowed current", zh="允许电流变更"
):
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_CURRENT: int = required(v.D_START)
    M_CURRENT: int = required(v.M_CURRENT)


class Adhesion(DirectedPacket, match={"NID_PACKET": 71}, title="adhesion factor", zh="黏着系数"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_ADHESION: int = required(v.D_START)
    L_ADHESION: int = required(v.L_AREA)
    M_ADHESION: int = required(v.M_ADHESION)


class KilometrePost(Message, zh="里程"):
    Q_NEWCOUNTRY: int = v.Q_NEWCOUNTRY
    NID_C: int | None = given(this.Q_NEWCOUNTRY == 1, v.NID_C)
    NID_BG: int = required(v.NID_BG)
    D_POSOFF: int = required(v.D_POSOFF)
    Q_MPOSITION: int = required(v.Q_MPOSITION)
    M_POSITION: int = required(v.M_POSITION)


class GeographicalPosition(DirectedPacket, match={"NID_PACKET": 79}, title="geographical position", zh="里程信息"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    first: KilometrePost = nested(KilometrePost)
    N_ITER: int = v.N_ITER
    more: list[KilometrePost] = repeat(KilometrePost, this.N_ITER)


class LevelCrossing(DirectedPacket, match={"NID_PACKET": 88}, when=V2, title="level crossing", zh="道口"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    NID_LX: int = required(v.NID_LX)
    D_LX: int = required(v.D_START)
    L_LX: int = required(v.L_AREA)
    Q_LXSTATUS: int = required(v.Q_LXSTATUS)
    V_LX: int | None = given(this.Q_LXSTATUS == 1, v.V_LIMIT)
    Q_STOPLX: int | None = given(this.Q_LXSTATUS == 1, v.Q_STOPLX)
    L_STOPLX: int | None = given(this.Q_STOPLX == 1, v.L_STOPLX)
