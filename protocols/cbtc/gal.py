"""The GAL packet (通用消息包) and message envelope that five of the six interfaces share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from railgram.protocols.cbtc.codes import Interface
from railgram.protocols.cbtc.profiles import CAMET, CAMET_RULE, by_profile, cite
from railgram.protocols.cbtc.terms import NO_SEQUENCE, SEQUENCES, identifier
from railgram.schema import (
    Message,
    Text,
    apart,
    coded,
    len_,
    length,
    number,
    one_of,
    option,
    refine,
    require,
    required,
    reserved,
    span,
    this,
    variants,
)

HEADER_BYTES = 31
CAMET_PROTOCOL_VERSION = 20
SHORT_PACKET_DATA = span(0, 1000 - HEADER_BYTES)
IS_EXTENSION = one_of(this.message_type, option.extension_types)
WAYSIDE_SEQUENCES = by_profile(None, SEQUENCES)


def expected_version(name: str, when: Any = True) -> Any:
    expected = option[f"expect_{name}"]
    text = Text(f"wanted {{expect_{name}}}, as configured", f"按配置应为{{expect_{name}}}")
    return require(this[name] == expected, name, "version_mismatch", text, when=(expected != None) & when)  # noqa: E711


class GalMessage(Message, name="message", zh="报文", clause=cite("table 7.5.2-2", 2, "table 2")):
    message_length: int | None = length(16, "报文长度", legal=span(4, 0xFFFF))
    message_type: int = number(16, "报文类型", hex=True, default=...)
    envelope_reserved: int = reserved(16)
    _body = variants("message_type")


class TrainGroundMessage(GalMessage, zh="报文"):
    message_length = refine(legal=span(4, 967))
    _zero = require(
        this.envelope_reserved == 0, "envelope_reserved", "reserved_set", Text("wanted 0", "应为0"), severity="warning"
    )
    _body = variants("message_type")


class Packet(Message, name="gal", title="GAL packet", zh="通用消息包", clause=cite("table 7.5.2-1", 2, "table 1")):
    interface_type: Interface = coded(16, "接口信息类型", Interface, default=...)
    source_id: int = required(identifier("源ID", "device"))
    destination_id: int = required(identifier("目的ID", "device"))
    data_version: int = number(32, "数据版本校验信息", hex=True, default=0)
    sequence: int = number(32, "本方消息序列号", legal=WAYSIDE_SEQUENCES, note="counts cycles, not packets")
    cycle_ms: int = number(16, "通信周期", unit="ms")
    peer_sequence: int = number(32, "对方消息序列号", legal=WAYSIDE_SEQUENCES, unset=NO_SEQUENCE, default=...)
    own_sequence_at_receipt: int = number(
        32, "收到上一条消息时本方序列号", legal=WAYSIDE_SEQUENCES, unset=NO_SEQUENCE, default=...
    )
    protocol_version: int = number(8, "协议版本号", default=CAMET_PROTOCOL_VERSION)
    data_length: int | None = length(16, "应用层数据长度")
    _versions = (expected_version("data_version"), expected_version("protocol_version"))
    _messages = variants("interface_type")

    if TYPE_CHECKING:
        messages: Sequence[GalMessage] = ()


class TrainGroundPacket(
    Packet, zh="车地消息包", match={"interface_type": (Interface.ZC_VOBC, Interface.ATS_VOBC, Interface.VOBC_CI)}
):
    sequence = refine(legal=SEQUENCES, severity=CAMET_RULE)
    peer_sequence = refine(legal=SEQUENCES, severity=CAMET_RULE)
    own_sequence_at_receipt = refine(legal=SEQUENCES, severity=CAMET_RULE)
    data_length = refine(legal=SHORT_PACKET_DATA)

    _header_rules = (
        require(
            this.protocol_version == CAMET_PROTOCOL_VERSION,
            "protocol_version",
            "version_mismatch",
            Text(
                "wanted 20, unless option expect_protocol_version gives another",
                "应为20，除非用选项expect_protocol_version另行指定",
            ),
            when=CAMET & (option.expect_protocol_version == None),  # noqa: E711
        ),
        require(
            (this.peer_sequence == NO_SEQUENCE) == (this.own_sequence_at_receipt == NO_SEQUENCE),
            "own_sequence_at_receipt",
            "half_echo",
            Text("the two echo fields are both default or both set", "两个回传序列号应同为默认值或同为有效值"),
            severity=CAMET_RULE,
        ),
        require(
            this.cycle_ms != 0,
            "cycle_ms",
            "unusual_cycle",
            Text("a cycle cannot be 0", "周期不应为0"),
            severity="warning",
        ),
        require(
            this.own_sequence_at_receipt <= this.sequence,
            "own_sequence_at_receipt",
            "echo_in_future",
            Text("that is later than the packet's own sequence", "晚于本包的序列号"),
            when=this.own_sequence_at_receipt != NO_SEQUENCE,
            severity="warning",
        ),
    )
    _messages = variants("interface_type")
    _once_each = apart(
        "messages",
        "message_type",
        (),
        "repeated_message",
        Text("this type is in the packet twice", "该类型在包中重复出现"),
        severity="warning",
    )


def one_side(*sides: Any) -> Any:
    text = Text("all messages of a packet come from the same side", "同一包中的报文应来自同一方")
    return apart("messages", "message_type", sides, "mixed_directions", text)


def never_together(*groups: Any, text: Text, clause: Any, severity: Any = "error") -> Any:
    return apart("messages", "message_type", groups, "forbidden_combination", text, severity=severity, clause=clause)


def not_empty(when: Any = None) -> Any:
    text = Text("the packet holds no message", "包中没有报文")
    return require(len_(this.messages) > 0, "data_length", "empty_packet", text, when=when, severity="warning")
