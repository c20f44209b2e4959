"""The FSFB/2 datagram. No standard was seen, so the names follow a supplier's dissector and only sizes are judged."""

from railgram.schema import Message, Schema, fields, number, opaque, span


class Frame(Message, name="fsfb2", title="FSFB/2", zh="FSFB/2"):
    version: int = number(8, "版本", default=1)
    length: int | None = fields.length(16, "长度", plus=-8, note="the datagram less 11")
    source_type: int = number(8, "源类型")
    source_id: int = number(8, "源标识")
    destination_type: int = number(8, "目的类型")
    destination_id: int = number(8, "目的标识")
    sequence: int = number(32, "序列号", note="it may restart while the RSSP-I counter goes on")
    application_version: int = number(8, "应用版本", default=0)
    application_length: int | None = fields.length(16, "应用数据长度", plus=-16, legal=span(1, 0xFFFF))
    source_kind: int = number(8, "源设备类别")
    source_logical_id: int = number(8, "源逻辑标识")
    source_unit: int = number(8, "源单元")
    destination_kind: int = number(8, "目的设备类别")
    destination_logical_id: int = number(8, "目的逻辑标识")
    destination_unit: int = number(8, "目的单元")
    time: int = number(64, "时间", hex=True, default=0, note="NTP form, often from a clock that was never set")
    message_id: int = number(8, "报文标识", hex=True, default=0x65)
    application_type: int = number(8, "应用类型", default=2)
    application_data: bytes = opaque(None, "应用数据", note="one RSSP-I frame", default=...)


SCHEMA = Schema(Frame, "fsfb2")
