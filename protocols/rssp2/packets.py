"""RSSP-II packets. One class holds all three layers: ALE header, MASL SaPDU and SAI message."""

from typing import Any

from railgram.schema import (
    Code,
    Crc,
    Message,
    Schema,
    Text,
    checksum,
    coded,
    length,
    number,
    one_of,
    opaque,
    refine,
    require,
    required,
    reserved,
    span,
    this,
    variants,
)

ALE_CRC = Crc(bits=16, polynomial=0x1021, initial=0xFFFF)
HEADER_BYTES = 10
MAC_BYTES = 8
MAX_USER_DATA = 1000
_MASL, _SAI = "Subset-037 7.2.4", "RSSP-II 5.4"


class PacketType(Code):
    """The type of an ALE packet."""

    CR = 1, "连接请求", "CR"
    CC = 2, "连接确认", "CC"
    DT = 3, "数据", "DT"
    DI = 4, "断开", "DI"
    SWITCH_N2R = 251, "切换至冗余链路", "SwitchN2R"
    SWITCH_R2N = 253, "切换至正常链路", "SwitchR2N"
    KANA = 254, "非活动链路生命信息", "KANA"
    KAA = 255, "活动链路生命信息", "KAA"


class ApplicationType(Code):
    """What a connection is for, as the ALE header names it."""

    ETCS_LEVEL_2_3 = 0x10, "ETCS 2/3级", "ETCS level 2/3"
    ETCS_LEVEL_1 = 0x11, "ETCS 1级", "ETCS level 1"
    NATIONAL = 0x17, "本国应用"
    RBC_INTERLOCKING = 0x1A, "RBC-联锁（城轨各接口亦用）", "RBC-interlocking, or any metro interface"
    RBC_RBC = 0x1B, "RBC-RBC", "RBC-RBC"
    INTERLOCKING_INTERLOCKING = 0x1C, "联锁-联锁", "interlocking-interlocking"
    TSRS_CTC = 0x1D, "TSRS-CTC", "TSRS-CTC"
    TSRS_RBC = 0x1E, "TSRS-RBC", "TSRS-RBC"
    TSRS_TSRS = 0x1F, "TSRS-TSRS", "TSRS-TSRS"
    KMC_KMC = 0x20, "KMC-KMC", "KMC-KMC"
    KEY_MANAGEMENT = 0x21, "域内密钥管理"
    ERROR_HANDLING = 0xFF, "错误处理"


class LinkFlag(Code):
    """Which of the two links a packet is sent on."""

    REDUNDANT = 0, "冗余链路"
    NORMAL = 1, "正常链路"


class ServiceClass(Code):
    """How ALE uses two links: A has one active link, and D sends on both."""

    A = 0, "A类", "class A"
    D = 3, "D类", "class D"


class SaPduType(Code):
    """The type of a SaPDU, which is the message of the authentication layer (MASL)."""

    AU1 = 1, "第一验证消息", "AU1"
    AU2 = 2, "第二验证消息", "AU2"
    AU3 = 3, "第三验证消息", "AU3"
    DT = 5, "数据", "DT"
    DI = 8, "断开", "DI"
    AR = 9, "验证响应", "AR"


class Role(Code):
    """Which end of the connection sent a SaPDU."""

    INITIATOR = 0, "发起方"
    RESPONDER = 1, "应答方"


class SaiType(Code):
    """The type of a message of the safe application layer (SAI)."""

    OFFSET_START = 1, "时钟偏移开始", "OffsetStart"
    OFFSET_ANSW1 = 2, "时钟偏移应答1", "OffsetAnsw1"
    OFFSET_ANSW2 = 3, "时钟偏移应答2", "OffsetAnsw2"
    OFFSET_EST = 4, "时钟偏移估计", "OffsetEst"
    OFFSET_END = 5, "时钟偏移结束", "OffsetEnd"
    TTS_DATA = 6, "TTS应用数据", "TTS data"
    EC_START = 0x81, "EC起始", "EC start"
    EC_DATA = 0x86, "EC应用数据", "EC data"
    EC_DATA_ACK_WANTED = 0x87, "EC应用数据，请求确认", "EC data, acknowledgement wanted"
    EC_DATA_ACK = 0x88, "EC应用数据，带确认", "EC data with acknowledgement"


class Sign(Code):
    """The sign of a clock offset, in `OffsetEst`."""

    POSITIVE = 0, "非负"
    NEGATIVE = 1, "负"


class CheckResult(Code):
    """The verdict of the clock-offset check, in `OffsetEnd`."""

    INVALID = 0, "无效"
    VALID = 1, "有效"


# The main line (Subset-037) and metros (T/CAMET 04010.3 table 20) give the same numbers different meanings.
_EQUIPMENT = {
    0: Text("radio in-fill", "无线注入单元"),
    1: Text("RBC or ZC", "RBC或ZC"),
    2: Text("on-board or VOBC", "车载设备或VOBC"),
    3: Text("balise or on-board AOM", "应答器或车载AOM"),
    4: Text("field element or ATS", "现场设备或ATS"),
    5: Text("key management or DSU", "密钥管理或DSU"),
    6: Text("interlocking", "联锁"),
}


def _id_type(zh: str) -> Any:
    return number(8, zh, names=_EQUIPMENT | {0xFF: Text("unknown", "未知")}, default=0xFF)


def _id(zh: str) -> Any:
    return number(24, zh, hex=True, kind="rssp2_id")


def _equipment() -> Any:
    return number(3, "ID类型", names=_EQUIPMENT, clause=_MASL)


def _mti(*legal: SaPduType) -> Any:
    return coded(4, "消息类型标识", SaPduType, legal=legal, clause=_MASL, default=...)


def _direction(legal: Role | None = None) -> Any:
    return coded(1, "方向标志", Role, legal=legal, clause=_MASL, default=...)


def _safety_feature() -> Any:
    return number(8, "安全特征", legal=1, names={1: Text("DES MAC", "DES消息验证码")}, clause=_MASL)


def _mac() -> Any:
    return opaque(MAC_BYTES, "消息验证码", default=...)


def _ticks(zh: str, default: int | None = None) -> Any:
    return number(32, zh, unit="ms", scale=10, default=default)


def _usual_size(overhead: int) -> Any:
    text = Text("user data is over the 1000 bytes that a peer must take", "用户数据超过对方必须接收的1000字节")
    return require(
        this.packet_length <= overhead + MAX_USER_DATA, "packet_length", "long_data", text, severity="warning"
    )


class Packet(Message, name="rssp2", title="ALE packet", zh="ALE数据包", clause="RSSP-II 6.4.5"):
    packet_length: int | None = length(16, "包长度", legal=span(8, 65008))
    version: int = number(8, "版本", legal=1, severity="warning", default=...)
    application_type: int = coded(8, "应用类型", ApplicationType, default=0x1A, severity="warning")
    TSeqNum: int = number(16, "传输序列号", default=0)
    nr_flag: int = coded(8, "N/R标志", LinkFlag, default=LinkFlag.NORMAL, severity="warning")
    packet_type: PacketType = coded(8, "包类型", PacketType, hex=False, default=...)
    checksum: int | None = checksum(
        "校验和", ALE_CRC, checked=~one_of(this.packet_type, PacketType.KANA, PacketType.KAA)
    )
    _body = variants("packet_type")


class ConnectRequest(Packet, title="CR AU1", zh="连接请求AU1", match={"packet_type": PacketType.CR}):
    calling_id_type: int = _id_type("主叫CTCS ID类型")
    calling_id: int = required(_id("主叫CTCS ID"))
    called_id_type: int = _id_type("被叫CTCS ID类型")
    called_id: int = required(_id("被叫CTCS ID"))
    service_class: ServiceClass = coded(8, "服务类别", ServiceClass, default=ServiceClass.D)
    ETY: int = required(_equipment())
    MTI: SaPduType = _mti(SaPduType.AU1)
    DF: Role = _direction(Role.INITIATOR)
    SA: int = required(_id("源地址"))
    SaF: int = _safety_feature()
    RB: bytes = opaque(8, "发起方随机数")


class ConnectConfirm(Packet, title="CC AU2", zh="连接确认AU2", match={"packet_type": PacketType.CC}):
    responding_id_type: int = _id_type("应答CTCS ID类型")
    responding_id: int = required(_id("应答CTCS ID"))
    ETY: int = required(_equipment())
    MTI: SaPduType = _mti(SaPduType.AU2)
    DF: Role = _direction(Role.RESPONDER)
    SA: int = required(_id("源地址"))
    SaF: int = _safety_feature()
    RA: bytes = opaque(8, "应答方随机数")
    MAC: bytes = _mac()


_SWITCHES = (PacketType.SWITCH_N2R, PacketType.SWITCH_R2N)


class KeepAlive(Packet, title="keep-alive", zh="生命信息", match={"packet_type": (PacketType.KANA, PacketType.KAA)}):
    """Class A only."""


class Switch(
    Packet, title="link switch", zh="链路切换", match={"packet_type": _SWITCHES}, when=this.packet_length == 8
):
    """Class A only. A switch that carries data is a `Transfer`."""


class EmptyDisconnect(
    Packet, title="DI", zh="断开", match={"packet_type": PacketType.DI}, when=this.packet_length == 8
):
    """A disconnection with no reason given."""


class Disconnect(Packet, title="DI", zh="断开", match={"packet_type": PacketType.DI}, when=this.packet_length == 11):
    ETY: int = reserved(3)
    MTI: SaPduType = _mti(SaPduType.DI)
    DF: Role = _direction()
    reason: int = number(8, "原因", clause="Subset-037 7.3.3")
    sub_reason: int = number(8, "子原因", default=0, clause="Subset-037 7.3.3")


class OpaqueDisconnect(Packet, title="DI", zh="断开", match={"packet_type": PacketType.DI}):
    """ALE may refuse a connection with a code of its own, for which the standard gives no layout."""

    disconnect_data: bytes = opaque(None, "断开数据", default=...)


class Transfer(Packet, title="DT", zh="数据", clause=_MASL, match={"packet_type": (PacketType.DT, *_SWITCHES)}):
    ETY: int = reserved(3)
    MTI: SaPduType = _mti(SaPduType.AU3, SaPduType.DT, SaPduType.AR)
    DF: Role = _direction()
    _sapdu = variants("MTI")
    MAC: bytes = _mac()


class AU3(Transfer, title="AU3", zh="验证消息AU3", match={"MTI": SaPduType.AU3}):
    DF = refine(legal=Role.INITIATOR)


class AR(Transfer, title="AR", zh="验证响应AR", match={"MTI": SaPduType.AR}):
    DF = refine(legal=Role.RESPONDER)


class SaiMessage(Transfer, title="DT", zh="数据", clause=_SAI, match={"MTI": SaPduType.DT}):
    message_type: SaiType = coded(8, "消息类型", SaiType, default=...)
    SN: int = number(16, "序列号")
    _defence = variants("message_type")


class TtsMessage(SaiMessage, title="TTS", zh="三重时间戳消息", match={"message_type": span(1, 6)}):
    sender_timestamp: int = required(_ticks("发送方时间戳"))
    last_receiver_timestamp: int = _ticks("上一次接收方时间戳", 0)
    last_reception_timestamp: int = _ticks("上一次收到消息时的时间戳", 0)
    _content = variants("message_type")


class OffsetStart(TtsMessage, title="OffsetStart", zh="时钟偏移开始", match={"message_type": SaiType.OFFSET_START}):
    initiator_cycle: int = _ticks("发起方周期", 0)


class OffsetAnsw1(TtsMessage, title="OffsetAnsw1", zh="时钟偏移应答1", match={"message_type": SaiType.OFFSET_ANSW1}):
    responder_cycle: int = _ticks("应答方周期", 0)


class OffsetAnsw2(TtsMessage, title="OffsetAnsw2", zh="时钟偏移应答2", match={"message_type": SaiType.OFFSET_ANSW2}):
    pass


class OffsetEst(TtsMessage, title="OffsetEst", zh="时钟偏移估计", match={"message_type": SaiType.OFFSET_EST}):
    offset_min_sign: Sign = coded(8, "最小偏移标志", Sign)
    offset_min: int = required(_ticks("最小偏移值"))
    offset_max_sign: Sign = coded(8, "最大偏移标志", Sign)
    offset_max: int = required(_ticks("最大偏移值"))


class OffsetEnd(TtsMessage, title="OffsetEnd", zh="时钟偏移结束", match={"message_type": SaiType.OFFSET_END}):
    check_result: CheckResult = coded(8, "检查域", CheckResult)


class TtsData(TtsMessage, title="TTS data", zh="TTS应用数据", match={"message_type": SaiType.TTS_DATA}):
    user_data: bytes = opaque(None, "用户数据", default=b"", note="empty: a clock-offset update")
    _size = _usual_size(32)


class EcMessage(SaiMessage, title="EC", zh="执行周期消息", match={"message_type": (0x81, span(0x86, 0x88))}):
    unused: int = reserved(96, "未使用")
    ec_counter: int = number(32, "EC计数")
    _content = variants("message_type")


class EcStart(EcMessage, title="EC start", zh="EC起始", match={"message_type": SaiType.EC_START}):
    ec_version: int = number(32, "版本", default=1)
    ec_period: int = number(16, "EC周期", unit="ms")


class EcData(EcMessage, title="EC data", zh="EC应用数据", match={"message_type": span(0x86, 0x88)}):
    user_data: bytes = opaque(None, "用户数据", default=b"")
    _size = _usual_size(36)


SCHEMA = Schema(Packet, "rssp2")
