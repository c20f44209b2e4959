"""The three RSSP-I frames (approval draft of 2010, tables 3, 5 and 6)."""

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
    opaque,
    require,
    span,
    this,
    variants,
)

CRC16 = Crc(bits=16, polynomial=0x0811, reflected=True)
LONGEST_USUAL_FRAME = 546


class InteractionClass(Code):
    """Whether the sender is the active unit or the standby."""

    ACTIVE = 0x01, "主机"
    STANDBY = 0x02, "备机"


class FrameType(Code):
    """The type of a frame. That of an RSD also says which unit sent it."""

    RSD_A = 0x80, "A机实时安全数据", "RSD from unit A"
    RSD_B = 0x81, "B机实时安全数据", "RSD from unit B"
    SSE = 0x90, "时序校正请求", "SSE"
    SSR = 0x91, "时序校正应答", "SSR"


class Frame(
    Message,
    name="rssp1",
    title="RSSP-I frame",
    zh="RSSP-I帧",
    clause="RSSP-I table 3",
    little_endian=True,
    surplus="message_type",
):
    interaction_class: InteractionClass = coded(8, "协议交互类别", InteractionClass, default=InteractionClass.ACTIVE)
    message_type: FrameType = coded(8, "报文类型", FrameType, default=...)
    source_address: int = number(16, "源地址", hex=True, kind="rssp1_address")
    destination_address: int = number(16, "目的地址", hex=True, kind="rssp1_address")
    sequence_number: int = number(32, "序列号", note="the sender's cycle counter")
    _body = variants("message_type")
    CRC16: int | None = checksum("CRC16校验", CRC16)


class RSD(Frame, title="RSD", zh="实时安全数据", match={"message_type": (FrameType.RSD_A, FrameType.RSD_B)}):
    """Real-time safety data."""

    safety_data_length: int | None = length(16, "安全数据长度", legal=span(8, 0xFFFF))
    SVC_1: int = number(32, "安全校验通道1", hex=True, default=...)
    SVC_2: int = number(32, "安全校验通道2", hex=True, default=...)
    user_data: bytes = opaque(None, "用户数据", default=b"")  # never padded: real equipment sends odd lengths

    _usual_size = require(
        this.safety_data_length + 14 <= LONGEST_USUAL_FRAME,
        "safety_data_length",
        "long_frame",
        Text("the frame is longer than the 546 bytes that every stack takes", "帧长超过各协议栈均可接收的546字节"),
        severity="warning",
    )


class SSE(Frame, title="SSE", zh="时序校正请求", clause="RSSP-I table 5", match={"message_type": FrameType.SSE}):
    """A request for alignment."""

    SEQENQ_1: int = number(32, "时序请求通道1", hex=True, default=...)
    SEQENQ_2: int = number(32, "时序请求通道2", hex=True, default=...)


class SSR(Frame, title="SSR", zh="时序校正应答", clause="RSSP-I table 6", match={"message_type": FrameType.SSR}):
    """The reply to an SSE."""

    requester_sequence_number: int = number(32, "请求方序列号")
    SEQINI_1: int = number(32, "时序初始化通道1", hex=True, default=...)
    SEQINI_2: int = number(32, "时序初始化通道2", hex=True, default=...)
    data_version: int = number(8, "数据版本号", default=1)  # stacks differ, so only a link checks it


SCHEMA = Schema(Frame, "rssp1")
