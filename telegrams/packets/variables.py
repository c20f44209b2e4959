"""The ETCS variables (Subset-026, 7.5), each defined once, with the meanings that China gives some of them."""

from railgram.schema import Text, bit_string, coded, count, number, span
from railgram.telegrams.packets import codes
from railgram.telegrams.packets.editions import by_edition
from railgram.telegrams.packets.kinds import (
    CHAINED,
    EXTENT,
    FROM_GROUP,
    FROM_PREVIOUS,
    NATIONAL_VALUE,
    NO_CONDITION,
    PROFILE_END,
    SCALED,
    UNLIMITED,
    choice,
    distance,
    flag,
    limited,
    permission,
    presence,
    speed,
    texts,
    timer,
)

UNKNOWN_GROUP = 16383
END_OF_GRADIENTS = 255
END_OF_SPEEDS = 127
_NOW = Text("now", "立即")
_UNKNOWN = Text("unknown", "未知")
_LOOP_UNKNOWN = by_edition({32767: _UNKNOWN}, {32767: _UNKNOWN}, v3={})


def _millimetres(*values: int | str) -> tuple[str, ...]:
    return tuple(f"{value} mm" for value in values)


A_NVMAXREDADH = number(
    6,
    "低黏着最大减速度",
    unit="m/s²",
    scale=0.05,
    names=texts(
        "no cap; show target information|不限，显示目标信息",
        "no cap; show time to indication|不限，显示预告时间",
        "no cap|不限",
        start=61,
    ),
)
A_NVP = number(6, "减速度分界", unit="m/s²", scale=0.05)

D_START = distance("到起点的距离", FROM_GROUP)
D_STEP = distance("距离增量", FROM_PREVIOUS)
D_DP = distance("到危险点的距离", "from the end of authority")
D_OL = distance("到保护区段末端的距离", "from the end of authority")
D_TIMER_START = distance("计时起点距离", "back from the end of authority")
D_LEVELTR = distance("到等级转换点的距离", FROM_GROUP, _NOW)
D_LOOP = number(15, "到环线的距离", unit=SCALED, note=FROM_GROUP, names=_LOOP_UNKNOWN)
D_NVOVTRP = distance("越行距离")
D_NVPOTRP = distance("冒后退行距离")
D_NVROLL = distance("溜逸距离", highest=UNLIMITED)
D_NVSTFF = distance("目视行车距离", highest=UNLIMITED)
D_PBD = distance("允许制动距离")
D_POSOFF = distance("里程偏移量", "from the named group")
D_REVERSE = distance("退行距离", highest=UNLIMITED)
D_SECTIONTIMERSTOPLOC = distance("计时停止点距离", "from the section's start")
D_TEXTDISPLAY = distance("文本显示距离", FROM_GROUP, NO_CONDITION)
D_TRACKINIT = distance("到恢复初始状态点的距离", FROM_GROUP)
D_VALIDNV = number(15, "参数生效距离", unit=SCALED, note=FROM_GROUP, names=by_edition({}, {32767: _NOW}))

G_A = number(8, "坡度", unit="‰", names={END_OF_GRADIENTS: PROFILE_END})
G_DEFAULT = number(8, "默认坡度", unit="‰")

L_ACK = distance("确认区长度", "before the transition point")
L_AREA = distance("长度", EXTENT)
L_LOOP = number(15, "环线长度", unit=SCALED, note=EXTENT, names=_LOOP_UNKNOWN)
L_MAMODE = distance("模式区域长度", EXTENT, UNLIMITED)
L_NVKRINT = number(
    5, "车长分段", names=texts(*(f"{metres} m" for metres in (0, 25, 50, 75, 100, 150, *range(200, 2800, 100))))
)
L_SECTION = distance("区段长度", CHAINED)
L_STOPLX = distance("道口前停车区长度")
L_TEXT = count(8, "文本长度", unit="bytes")
L_TEXTDISPLAY = distance("文本显示长度", EXTENT, NO_CONDITION)

M_ADHESION = flag("黏着状态", "slippery|湿滑", "not slippery|不湿滑")
M_AXLELOAD = limited(
    7, "轴重", unit="t", scale=0.5, legal=(span(0, 80), 126), names=texts("over 40 t|大于 40 t", start=126)
)
AXLE_LOAD_CATEGORIES = ("A", "HS17", "B1", "B2", "C2", "C3", "C4", "D2", "D3", "D4", "D4XL", "E4", "E5")
M_AXLELOADCAT = limited(7, "轴重等级", names=texts(*AXLE_LOAD_CATEGORIES))
M_CURRENT = limited(10, "允许电流", unit="A", scale=10, legal=(span(0, 1000), 1023), names={1023: UNLIMITED})
_LEVEL_NAMES = by_edition({}, {}, china=texts("CTCS-3", "CTCS-4", start=3))
M_LEVELTEXTDISPLAY = choice(
    3,
    "文本显示等级",
    by_edition(codes.Level, codes.Level, v3=codes.LevelV3),
    names=_LEVEL_NAMES,
    default=by_edition(codes.Level.ANY, codes.Level.ANY, v3=codes.LevelV3.ANY),
)
M_LEVELTR = choice(
    3, "转换的等级", codes.Level, names=_LEVEL_NAMES, legal=by_edition(span(0, 4), span(0, 4), v3=span(0, 3))
)
M_LINEAXLELOADCAT = limited(
    16,
    "线路允许的轴重等级",
    hex=True,
    legal=span(1, (1 << len(AXLE_LOAD_CATEGORIES)) - 1),
    note="a bit for each permitted category, from A in the lowest to E5",
)
_GAUGES = ("G1", "GA", "GB", "GC")
M_LINEGAUGE = limited(
    8,
    "限界",
    names=texts(*("+".join(g for bit, g in enumerate(_GAUGES) if v >> bit & 1) for v in range(1, 16)), start=1),
)
M_MAMODE = choice(2, "要求的模式", codes.RequiredMode, legal=by_edition(span(0, 1), span(0, 2)))
_TEXT_MODES = (0, 1, 2, 4, 6, 7, 8, 11, 14, 15)
M_MODETEXTDISPLAY = choice(
    4,
    "文本显示模式",
    codes.Mode,
    legal=by_edition(
        _TEXT_MODES, (*_TEXT_MODES, 12), v2_2=(*_TEXT_MODES, 3, 5, 12), v3=(span(0, 8), 12, 14, 15), china=span(0, 15)
    ),
    names=by_edition(
        {},
        {},
        v2_2={3: Text("automatic driving", "自动驾驶"), 5: Text("supervised manoeuvre", "监控调车")},
        china={12: Text("STM European", "欧洲STM")},
    ),
    default=codes.Mode.ANY,
)
M_NVAVADH = limited(5, "黏着加权系数", unit="×", scale=0.05, legal=span(0, 20))
M_NVCONTACT = choice(2, "无线超时反应", codes.Reaction)
M_NVDERUN = permission("运行中可输入司机号")
M_NVEBCL = limited(4, "紧急制动置信度", names=texts("50%", "90%", "99%", *(f"99.{'9' * n}%" for n in range(1, 8))))
M_NVKRINT = number(5, "修正系数Kr", unit="×", scale=0.05)
M_NVKTINT = number(5, "修正系数Kt", unit="×", scale=0.05)
M_NVKVINT = number(7, "修正系数Kv", unit="×", scale=0.02)
M_PLATFORM = limited(
    4,
    "站台高度",
    names=texts(*_millimetres(200, "300-380", 550, 580, 680, 685, 730, 760, 840, 900, 915, 920, 960, 1100)),
)
_NO_POSITION = Text("stop showing the position", "停止计算里程")
M_POSITION = limited(
    by_edition(20, 24),
    "公里标",
    unit=by_edition("m", "m", china=SCALED),
    legal=by_edition(None, (span(0, 9_999_999), 0xFFFFFF)),
    names=by_edition({0xFFFFF: _NO_POSITION}, {0xFFFFFF: _NO_POSITION}),
)
M_TRACKCOND = choice(4, "特殊区段类型", by_edition(codes.ConditionV1, codes.Condition))
M_TRACKCONDBC = choice(4, "特殊区段类型", codes.Condition)
M_TRACTION = number(
    8,
    "牵引制式",
    names={
        0: codes.Voltage.NONE.label,
        **dict.fromkeys((2, 3, 7, 8, 26, 31, 34), codes.Voltage.AC_25_KV.label),
        **dict.fromkeys((11, 12, 13, 15, *span(41, 46)), codes.Voltage.AC_15_KV.label),
        **dict.fromkeys((1, 32, 33), codes.Voltage.DC_3_KV.label),
        **dict.fromkeys((5, 6), codes.Voltage.DC_1500_V.label),
    },
)
VALID_VERSIONS = (span(0, 17), span(32, 127))
VERSION_NAMES = {version: Text.same(f"{version >> 4}.{version & 15}") for version in (16, 17, *span(32, 35), 48)}
M_VERSION = limited(7, "版本编号", legal=VALID_VERSIONS, names=VERSION_NAMES)
M_VOLTAGE = choice(4, "供电电压", codes.Voltage)

N_ITER = count(5, "重复次数")

NC_CDDIFF = limited(4, "欠超高等级", names=texts(*_millimetres(80, 100, 130, 150, 165, 180, 210, 225, 245, 275, 300)))
_TRAINS = ("freight P|货车P", "freight G|货车G", "passenger|客车")
NC_DIFF = limited(
    4,
    "列车类型",
    legal=by_edition(span(0, 13), span(0, 2), china=span(0, 2)),
    names=by_edition(
        texts(*_millimetres(275, 80, 100, 130, 150, 165, 180, 225, 300), *_TRAINS, *_millimetres(245, 210)),
        texts(*_TRAINS),
        china=texts("active tilting|主动摆式", "passive tilting|被动摆式", "cross-wind sensitive|对侧风敏感"),
    ),
)

NID_BG = number(14, "应答器组编号", legal=span(0, UNKNOWN_GROUP - 1), severity="warning")
NID_BG_LINKED = number(14, "应答器组编号", names={UNKNOWN_GROUP: _UNKNOWN})
NID_C = number(10, "地区编号")
NID_CTRACTION = number(10, "牵引地区编号")
NID_LOOP = number(14, "环线编号")
NID_LX = number(8, "道口编号", legal=span(0, 126), severity="warning", note="127 to 255 are the RBC's")
BCD = "decimal digits from the left, filled with F"
NID_MN = number(24, "无线网络号", hex=True, note=BCD)
NID_NTC = number(
    8,
    "本国系统编号",
    names=by_edition(
        {}, {}, china=texts("CTCS-0", "CTCS-1", "CTCS-2", "CTCS-3", "CTCS-4", start=1) | texts("TVM430", start=16)
    ),
)
NID_RADIO = number(
    64, "无线用户号码", hex=True, note=BCD, names={(1 << 64) - 1: Text("the stored short number", "使用存储的短号码")}
)
NID_RBC = number(14, "RBC编号", names={16383: Text("the last known RBC", "最近已知的RBC")})
NID_RIU = number(14, "无线注入单元编号")
NID_TEXTMESSAGE = number(8, "文本编号")
NID_TSR = number(
    8,
    "临时限速编号",
    legal=(span(0, 126), 255),
    severity="warning",
    names={255: Text("cannot be revoked", "不可取消")},
    note="127 to 254 are the RBC's",
)
NID_VBCMK = number(6, "覆盖标记号")
NID_XUSER = number(9, "用户数据包标识码", default=...)

Q_ASPECT = flag("调车信号", "stop|停车", "go|通行")
Q_CONFTEXTDISPLAY = flag("确认与结束的关系", "confirming ends it|确认即结束", "the end condition too|还须满足结束条件")
Q_DANGERPOINT = presence("危险点信息")
Q_DIFF = choice(2, "速度类别", codes.SpeedCategory)
Q_DIR = coded(2, "验证方向", codes.Direction, default=codes.Direction.NOMINAL)
Q_ENDTIMER = presence("末区段计时信息")
Q_FRONT = flag("车头/车尾有效", "rear|车尾", "front|车头", default=0)
Q_GDIR = flag("坡度方向", "downhill|下坡或平坡", "uphill|上坡")
Q_LINKORIENTATION = flag("通过方向", "reverse|反向", "nominal|正向")
Q_LINKREACTION = choice(2, "链接失败反应", codes.Reaction)
Q_LOCACC = number(6, "安装偏差", unit="m")
Q_LOOPDIR = flag("环线方向", "opposite|相反", "same|相同")
Q_LSSMA = flag("显示开关", "off|关", "on|开")
Q_LXSTATUS = flag("道口防护状态", "protected|已防护", "not protected|未防护")
Q_MAMODE = permission("监控模式起点")
Q_MPOSITION = flag("里程方向", "opposite|相反", "same|相同")
Q_NETWORKTYPE = limited(2, "无线网络类型", names=texts("FRMCS", "both|两者", "GSM-R"))
Q_NEWCOUNTRY = flag("地区变更", "same region|相同", "new region|不同", default=0)
Q_NVDRIVER_ADHES = permission("允许司机设置黏着")
Q_NVEMRRLS = flag("紧急制动缓解", "at standstill|停车后", "under the permitted speed|低于允许速度后")
Q_NVGUIPERM = permission("允许引导曲线")
Q_NVINHSMICPERM = permission("允许不补偿测速误差")
Q_NVKINT = presence("修正系数信息")
Q_NVKVINTSET = limited(2, "Kv组类型", names=texts("freight|货车", "conventional passenger|普通客车"))
Q_NVSBFBPERM = permission("允许常用制动反馈")
Q_NVSBTSMPERM = permission("允许目标速度监控使用常用制动")
Q_OVERLAP = presence("保护区段信息")
Q_PBDSR = flag("制动类型", "emergency brake|紧急制动", "service brake|常用制动")
Q_PLATFORM = choice(2, "站台侧", codes.Side, legal=span(0, 2))
Q_SCALE = coded(2, "距离分辨率", codes.Scale, default=codes.Scale.METRE)
Q_SECTIONTIMER = presence("区段计时信息")
Q_SESSION = flag("会话命令", "close|结束会话", "open|建立会话")
Q_SLEEPSESSION = flag("休眠设备会话", "ignore|忽略", "obey|执行", default=0)
Q_SRSTOP = flag("目视行车信号", "stop|停车", "go|通行")
Q_SSCODE = number(4, "扩频码", names={15: Text("for tests", "测试用")})
Q_STOPLX = permission("道口前停车")
Q_SUITABILITY = choice(2, "适用性类型", codes.Suitability)
Q_SUITABILITY_V1 = choice(2, "适用性类型", codes.Suitability, legal=span(1, 2))
Q_TEXT = limited(
    8,
    "固定文本号",
    legal=by_edition(None, span(0, 1)),
    names=by_edition({}, texts("level crossing not protected|道口未防护", "acknowledgement|确认")),
)
Q_TEXTCLASS = limited(2, "文本类型", names=texts("auxiliary|辅助", "important|重要"), default=0)
Q_TEXTCONFIRM = choice(2, "文本确认", codes.Confirmation, legal=by_edition(span(0, 2), span(0, 3)), default=0)
Q_TEXTDISPLAY = flag("条件组合", "any condition|任一条件", "all conditions|全部条件", default=0)
Q_TEXTREPORT = permission("确认后上报")
Q_TRACKINIT = flag("恢复初始状态", "profile follows|不恢复", "initial state|恢复", default=0)
Q_VBCO = flag("覆盖命令", "remove|取消", "set|设置")

T_VALID = timer("有效时间")
T_LSSMA = number(8, "显示延时", unit="s")
T_NVCONTACT = number(8, "无线超时时间", unit="s", names={255: UNLIMITED})
T_NVOVTRP = number(8, "越行时间", unit="s")
T_VBC = number(8, "覆盖有效期", unit="d")

V_LIMIT = speed("限制速度")
V_LOA = speed("许可终点速度")
V_MAIN = speed("信号限速", {0: Text("trip order", "冒进命令")})
V_MAMODE = speed("模式速度", {127: NATIONAL_VALUE})
V_RELEASE = speed("开口速度", {126: Text("computed on board", "车载计算"), 127: NATIONAL_VALUE})
V_STATIC = speed("线路允许速度", {END_OF_SPEEDS: PROFILE_END})

X_TEXT = number(8, "文本字符", hex=True, note="ISO 8859-1; GB18030 in China")

OTHER_DATA = bit_string("其他数据")
