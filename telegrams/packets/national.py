"""National values: the parameters that a country sets for its trains."""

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
from railgram.telegrams.packets.editions import ONLY_1_1, V1, V2
from railgram.telegrams.packets.frame import DirectedPacket
from railgram.telegrams.packets.kinds import (
    given,
    speed,
)


class KvFactor(Message, zh="Kv系数"):
    M_NVKVINT: int = required(v.M_NVKVINT)


class KvStep(Message, zh="Kv速度分段"):
    V_NVKVINT: int = required(speed("Kv速度分段"))
    M_NVKVINT: int = required(v.M_NVKVINT)
    above_A_NVP23: KvFactor | None = nested(KvFactor, when=this.Q_NVKVINTSET == 1, default=...)


class KvSet(Message, zh="Kv组"):
    Q_NVKVINTSET: int = required(v.Q_NVKVINTSET)
    A_NVP12: int | None = given(this.Q_NVKVINTSET == 1, v.A_NVP)
    A_NVP23: int | None = given(this.Q_NVKVINTSET == 1, v.A_NVP)
    first: KvStep = nested(KvStep)
    N_ITER: int = v.N_ITER
    more: list[KvStep] = repeat(KvStep, this.N_ITER)


class KvSets(Message, zh="Kv系数"):
    first: KvSet = nested(KvSet)
    N_ITER: int = v.N_ITER
    more: list[KvSet] = repeat(KvSet, this.N_ITER)


class KrStep(Message, zh="Kr车长分段"):
    L_NVKRINT: int = required(v.L_NVKRINT)
    M_NVKRINT: int = required(v.M_NVKRINT)


class KrSteps(Message, zh="Kr系数"):
    first: KrStep = nested(KrStep)
    N_ITER: int = v.N_ITER
    more: list[KrStep] = repeat(KrStep, this.N_ITER)


class BrakingValues(Message, zh="制动曲线参数"):
    M_NVAVADH: int = required(v.M_NVAVADH)
    M_NVEBCL: int = required(v.M_NVEBCL)
    Q_NVKINT: int = v.Q_NVKINT
    kv: KvSets | None = nested(KvSets, when=this.Q_NVKINT == 1, default=...)
    kr: KrSteps | None = nested(KrSteps, when=this.Q_NVKINT == 1, default=...)
    M_NVKTINT: int | None = given(this.Q_NVKINT == 1, v.M_NVKTINT)


class Region(Message, zh="地区"):
    NID_C: int = required(v.NID_C)


class NationalValues(DirectedPacket, match={"NID_PACKET": 3}, title="national values", zh="国家参数"):
    Q_SCALE: codes.Scale = v.Q_SCALE
    D_VALIDNV: int = required(v.D_VALIDNV)
    region: Region | None = nested(Region, when=V2, default=...)
    N_ITER: int = v.N_ITER
    NID_C: list[int] = repeat(v.NID_C, this.N_ITER)
    V_NVSHUNT: int = required(speed("调车限速"))
    V_NVSTFF: int = required(speed("目视行车限速"))
    V_NVONSIGHT: int = required(speed("引导限速"))
    V_NVLIMSUPERV: int | None = given(V2, speed("有限监控限速"))
    V_NVUNFIT: int = required(speed("未装备区限速"))
    V_NVREL: int = required(speed("开口速度"))
    D_NVROLL: int = required(v.D_NVROLL)
    Q_NVSRBKTRG: int | None = given(V1, v.Q_NVSBTSMPERM)
    Q_NVSBTSMPERM: int | None = given(V2, v.Q_NVSBTSMPERM)
    Q_NVEMRRLS: int = required(v.Q_NVEMRRLS)
    Q_NVGUIPERM: int | None = given(V2, v.Q_NVGUIPERM)
    Q_NVSBFBPERM: int | None = given(V2, v.Q_NVSBFBPERM)
    Q_NVINHSMICPERM: int | None = given(V2, v.Q_NVINHSMICPERM)
    V_NVALLOWOVTRP: int = required(speed("允许选择越行的速度"))
    V_NVSUPOVTRP: int = required(speed("越行限速"))
    D_NVOVTRP: int = required(v.D_NVOVTRP)
    T_NVOVTRP: int = required(v.T_NVOVTRP)
    D_NVPOTRP: int = required(v.D_NVPOTRP)
    M_NVCONTACT: codes.Reaction = required(v.M_NVCONTACT)
    T_NVCONTACT: int = required(v.T_NVCONTACT)
    M_NVDERUN: int = required(v.M_NVDERUN)
    D_NVSTFF: int = required(v.D_NVSTFF)
    Q_NVDRIVER_ADHES: int = required(v.Q_NVDRIVER_ADHES)
    A_NVMAXREDADH1: int | None = given(V2, v.A_NVMAXREDADH)
    A_NVMAXREDADH2: int | None = given(V2, v.A_NVMAXREDADH)
    A_NVMAXREDADH3: int | None = given(V2, v.A_NVMAXREDADH)
    Q_NVLOCACC: int | None = given(V2, v.Q_LOCACC)
    braking: BrakingValues | None = nested(BrakingValues, when=V2, default=...)


class NationalBrakingValues(
    DirectedPacket,
    match={"NID_PACKET": 203},
    when=ONLY_1_1,
    title="national values for braking curves",
    zh="制动曲线国家参数",
):
    Q_NVGUIPERM: int = required(v.Q_NVGUIPERM)
    Q_NVSBFBPERM: int = required(v.Q_NVSBFBPERM)
    Q_NVINHSMICPERM: int = required(v.Q_NVINHSMICPERM)
    A_NVMAXREDADH1: int = required(v.A_NVMAXREDADH)
    A_NVMAXREDADH2: int = required(v.A_NVMAXREDADH)
    A_NVMAXREDADH3: int = required(v.A_NVMAXREDADH)
    braking: BrakingValues = nested(BrakingValues)
