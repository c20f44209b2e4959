"""ATS-ATS: frames and messages between two lines, straight over TCP (DBJ50/T-432-2022 7.1; T/CAMET 04011.6 5.2)."""

from typing import Any

from railgram.protocols.cbtc import terms
from railgram.protocols.cbtc.ats_codes import Receipt, UnitType
from railgram.protocols.cbtc.ats_records import (
    DisplayStation,
    QueriedTrain,
    RegulationStation,
    SkippedPlatform,
    Time,
    TrainsStation,
    clause,
    content_code,
    line_number,
    string,
)
from railgram.protocols.cbtc.gal import IS_EXTENSION, WAYSIDE_SEQUENCES, expected_version
from railgram.protocols.cbtc.profiles import CAMET, DBJ50, Profile, by_profile, cite
from railgram.schema import (
    Message,
    Text,
    apart,
    count,
    length,
    named,
    nested,
    number,
    one_of,
    opaque,
    option,
    repeat,
    require,
    required,
    span,
    this,
    variants,
)
from railgram.schema.expressions import INPUT_SIZE

FRAME_START, FRAME_END = 0xDFDF, 0xFDFD
INTERFACE_TYPES: dict[Profile, int] = {"dbj50": 0x9009, "camet": 0x0404}
MAX_FRAME_BYTES = 65000
_TYPES = (*span(0x0201, 0x0205), 0x020A, 0x020B)


def _operation() -> Any:
    return opaque(16, "操作ID", note="a UUID; the answer repeats it")


def _ats_id(zh: str) -> Any:
    return number(32, zh, hex=True, kind="device", legal=by_profile(span(0x03000000, 0x03FFFFFF), None))


class AtsMessage(Message, name="ats_ats", zh="报文", clause=cite("table 7.1.4-2", 6, "table 2")):
    # Joined fragments can outgrow 16 bits, so they are read without this length.
    message_length: int | None = length(
        16, "报文长度", legal=span(6, 0xFFFF), leaves=by_profile(0, 16), when=~option.joined
    )
    message_type: int = number(16, "报文类型", hex=True, default=...)
    fragment_total: int = number(16, "总包数", legal=span(1, 0xFFFF), default=1)
    fragment_index: int = number(16, "当前包号", legal=span(1, 0xFFFF), default=1)
    _rules = (
        require(
            this.fragment_index <= this.fragment_total,
            "fragment_index",
            "bad_fragment",
            Text("that is above fragment_total", "大于总包数"),
        ),
        require(
            this[INPUT_SIZE] <= MAX_FRAME_BYTES,
            "message_length",
            "long_frame",
            Text("the frame is over 65000 bytes", "帧长超过65000字节"),
            when=DBJ50,
        ),
    )
    _content = variants("message_type")


class Fragment(
    AtsMessage, zh="分包", when=(this.fragment_total != 1) & (one_of(this.message_type, _TYPES) | IS_EXTENSION)
):
    """A slice of a message's content. Reading a capture joins the slices."""

    fragment_data: bytes = opaque(None, "报文内容", default=...)


class YardDisplay(AtsMessage, zh="站场显示信息包", clause=clause(2, 3), match={"message_type": 0x0201}):
    line_id: int = required(line_number("线路号"))
    time: Time = nested(Time)
    station_count: int | None = count(8, "车站信息个数")
    stations: list[DisplayStation] = repeat(DisplayStation, this.station_count)


class Trains(AtsMessage, zh="列车信息包", clause=clause(3, 4), match={"message_type": 0x0202}):
    line_id: int = required(line_number("线路号"))
    time: Time = nested(Time)
    station_count: int | None = count(8, "车站信息个数")
    stations: list[TrainsStation] = repeat(TrainsStation, this.station_count)


class Regulation(AtsMessage, zh="列车运行调整信息包", clause=clause(4, 5), match={"message_type": 0x0203}):
    line_id: int = required(line_number("线路号"))
    time: Time = nested(Time)
    station_count: int | None = count(8, "车站信息个数")
    stations: list[RegulationStation] = repeat(RegulationStation, this.station_count)


class SkipStopExchange(
    AtsMessage, clause="DBJ50/T-432-2022 tables 7.1.6-4, -5", match={"message_type": (0x0204, 0x0205)}, when=DBJ50
):
    operation_id: bytes = required(_operation())
    time: Time = nested(Time)
    train_count: int | None = count(16, "列车数量")
    trains: list[QueriedTrain] = repeat(QueriedTrain, this.train_count)
    _kind = variants("message_type")


class SkipStopQuery(SkipStopExchange, zh="列车接入站跳停查询信息包", match={"message_type": 0x0204}):
    pass


class SkipStopReply(SkipStopExchange, zh="列车接入站跳停回执信息包", match={"message_type": 0x0205}):
    pass


class SkipStopCommand(
    AtsMessage,
    zh="列车接入站跳停命令信息包",
    clause="T/CAMET 04011.6 table 7",
    match={"message_type": 0x0204},
    when=CAMET,
):
    operation_id: bytes = required(_operation())
    receiving_line_id: int = required(line_number("接入站所在线路号"))
    receiving_station_id: int = number(32, "接入站站码")
    sending_line_id: int = required(line_number("交出站所在线路号"))
    sending_station_id: int = number(32, "交出站站码")
    time: Time = nested(Time)
    platform_count: int | None = count(16, "站台数量")
    platforms: list[SkippedPlatform] = repeat(SkippedPlatform, this.platform_count)


class SkipStopReceipt(
    AtsMessage,
    zh="列车接入站跳停回执信息包",
    clause="T/CAMET 04011.6 table 8",
    match={"message_type": 0x0205},
    when=CAMET,
):
    operation_id: bytes = required(_operation())
    sending_line_id: int = required(line_number("交出线路号"))
    line_name_length: int | None = count(8, "交出线路名称长度")
    line_name: bytes = string(this.line_name_length, "交出线路名称")
    unit_type: int = required(content_code("回执单位类型", UnitType))
    unit_code: int = number(16, "回执单位编码")
    unit_name_length: int | None = count(8, "回执单位名称长度")
    unit_name: bytes = string(this.unit_name_length, "回执单位名称")
    module_name_length: int | None = count(8, "回执模块名称长度")
    module_name: bytes = string(this.module_name_length, "回执模块名称")
    time: Time = nested(Time, "回执发送时间")
    result: int = required(content_code("接收结果状态", Receipt))
    reason_length: int | None = count(16, "接收返回信息长度")
    reason: bytes = string(this.reason_length, "接收返回信息")
    extra_length: int | None = count(16, "预留信息长度")
    extra: bytes = opaque(this.extra_length, "预留信息", default=b"")

    _reason = require(
        this.reason_length == 0,
        "reason_length",
        "reason_mismatch",
        Text("a reason is given only for a failure", "仅在失败时给出原因"),
        when=this.result == Receipt.ACCEPTED,
        severity="warning",
    )


class CityCustom(AtsMessage, zh="ATS城市自定义信息包", clause=clause(7, 8), match={"message_type": 0x020A}):
    payload: bytes = terms.private_content()


class VendorCustom(AtsMessage, zh="ATS厂商自定义信息包", clause=clause(8, 9), match={"message_type": 0x020B}):
    payload: bytes = terms.private_content()


class Extension(AtsMessage, zh="工程扩展报文", when=IS_EXTENSION):
    payload: bytes = terms.private_content()


class AtsFrame(
    Message,
    name="ats_ats",
    title="ATS-ATS",
    zh="ATS-ATS",
    clause=cite("table 7.1.4-1", 6, "table 1"),
    surplus="frame_end",
):
    """With no messages, a heartbeat. The two profiles' frames are incompatible; `interface_type` tells them apart."""

    frame_start: int = number(16, "帧头", hex=True, legal=FRAME_START, default=...)
    dual_net_sequence: int = number(64, "双网序列号")
    interface_type: int = number(16, "接口信息类型", hex=True, legal=by_profile(*INTERFACE_TYPES.values()), default=...)
    source_id: int = required(_ats_id("源ID"))
    destination_id: int = required(_ats_id("目的ID"))
    station_data_version: int | None = number(8, "版本序列号", unset=0xFF, when=DBJ50, default=...)
    data_version: int = number(32, "数据版本", hex=True, default=0xFFFFFFFF)
    sequence: int = number(32, "本方消息序列号", legal=WAYSIDE_SEQUENCES, note="counts cycles, not frames")
    cycle_50ms: int | None = number(8, "通信周期", unit="ms", scale=50, when=DBJ50, default=...)
    cycle_ms: int | None = number(16, "通信周期", unit="ms", when=CAMET, default=...)
    peer_sequence: int = number(32, "对方消息序列号", legal=WAYSIDE_SEQUENCES, unset=terms.NO_SEQUENCE, default=...)
    own_sequence_at_receipt: int = number(
        32, "收到上一条消息时本方序列号", legal=WAYSIDE_SEQUENCES, unset=terms.NO_SEQUENCE, default=...
    )
    protocol_version: int = number(8, "协议版本号", default=1)
    message_count: int | None = count(8, "应用层数据包个数")
    data_length: int | None = length(16, "应用层信息长度", plus=-2, legal=span(0, MAX_FRAME_BYTES - 44), when=CAMET)
    _versions = (expected_version("data_version", CAMET), expected_version("protocol_version"))
    messages: list[AtsMessage] = repeat(AtsMessage, this.message_count, when=DBJ50)
    _messages_in_camet = named("messages", repeat(AtsMessage, counted_by="message_count", when=CAMET))
    frame_end: int = number(16, "帧尾", hex=True, legal=FRAME_END, default=...)

    _one_type = apart(
        "messages",
        "message_type",
        _TYPES,
        "mixed_types",
        Text("all messages of a frame have one type", "同一帧中的报文类型应相同"),
        when=CAMET,
    )
