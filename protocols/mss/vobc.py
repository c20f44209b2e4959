"""A train's frame to the maintenance system. Its levels, modes and speeds are not coded as in the GAL messages."""

from dataclasses import replace
from typing import Any

from railgram.protocols.mss.terms import (
    CRC,
    CRCS,
    Cab,
    ControlLevel,
    DrivingMode,
    Fault,
    Flag,
    Frame,
    HighestMode,
    Party,
    Time,
    TrainLink,
    cite,
    device,
    listed,
    usual,
)
from railgram.schema import (
    Message,
    Text,
    checksum,
    choose,
    count,
    length,
    nested,
    number,
    opaque,
    option,
    repeat,
    reserved,
    span,
    this,
    variants,
)

REPORT = 202
NO_HANDOVER = 0xFFFFFFFF
_COUNT_AT, _TYPE_AT, _CONTENT_AT = 15, 16, 19
_MESSAGE_HEADER_BYTES = _CONTENT_AT - _TYPE_AT
CRC_STARTS = {"count": _COUNT_AT, "start": 0, "source": 3, "report": _CONTENT_AT, "unchecked": _COUNT_AT}
"""The standard does not say what the frame's last CRC covers."""
# A short report's CRC covers its type and its content, but not the length between them.
_AFTER_TYPE = {name: replace(crc, initial=crc.compute(bytes([REPORT])) ^ crc.final) for name, crc in CRCS.items()}
_FRAME_CRC = choose("vobc_crc", dict.fromkeys(CRC_STARTS, CRC) | {"report": choose("crc", _AFTER_TYPE)})
_IS_FULL = option.report == "full"
_NOT_VALID, _NONE, _NO_HANDOVER = Text("not valid", "无效"), Text("none", "无"), Text("no handover", "无移交")


def _flags(bits: int, zh: str) -> Any:
    return number(bits, zh, hex=True, flags=True, default=0)


def _flag(zh: str) -> Any:
    return listed(zh, Flag, default=Flag.NO)


def _speed(zh: str) -> Any:
    return number(16, zh, unit="km/h", unset=0xFFFF, names={0xFFFF: _NOT_VALID})


def _version(zh: str) -> Any:
    return number(32, zh, hex=True, unset=0, names={0: _NOT_VALID})


def _stop_error(zh: str) -> Any:
    names = {127: Text("not at rest", "未停稳")}
    return usual(8, zh, span(-126, 126), signed=True, unit="cm", unset=127, names=names, note="positive is short")


def _link(zh: str) -> Any:
    return listed(zh, TrainLink, legal=(TrainLink.FAULTY, TrainLink.NORMAL), default=TrainLink.FAULTY, hex=False)


def _next(zh: str) -> Any:
    return device(zh, unset=NO_HANDOVER, names={NO_HANDOVER: _NO_HANDOVER})


class VobcMessage(Message, name="message", zh="消息", clause=cite("table 1")):
    message_type: int = number(8, "消息的类型", default=...)
    message_length: int | None = length(16, "消息的长度")
    _body = variants("message_type")


class Report(VobcMessage, zh="告警信息", match={"message_type": REPORT}, clause=cite("table 4")):
    """The standard assigns no bit of the fault and cause fields; a site file names them."""

    report_type: int | None = number(8, "消息ID", legal=REPORT, default=..., when=_IS_FULL)
    protocol_version: int = usual(16, "应用层通信协议版本号", span(1, 0xFFFF), hex=True, default=0x2001)
    time: Time = nested(Time)
    driver_number: int = number(16, "司机号", unset=0, default=..., names={0: _NOT_VALID})
    highest_mode: HighestMode = listed("最高驾驶模式", HighestMode, default=HighestMode.CBTC_AM)
    control_level: ControlLevel = listed("当前控制级别", ControlLevel, default=ControlLevel.CBTC)
    driving_mode: DrivingMode = listed("当前驾驶模式", DrivingMode)
    speed_kmh: int = _speed("列车当前速度")
    brake_trigger_speed_kmh: int = _speed("紧急制动触发速度")
    atp_faults: int = _flags(32, "ATP板级故障报警")
    atp_self_test: int = _flags(8, "ATP设备自检结果")
    device_faults: int = _flags(16, "设备故障报警")
    ato_faults: int = _flags(32, "ATO板级故障报警")
    platform_id: int = number(32, "站台号", hex=True, unset=0, default=..., names={0: _NONE, 0xFFFFFFFF: _NONE})
    ato_operation_faults: int = _flags(8, "ATO运行过程中的故障")
    traction_cut: Flag = _flag("ATP切断牵引")
    traction_cut_causes: int = _flags(64, "列车切断牵引原因")
    service_brake: Flag = _flag("ATP实施常用制动")
    service_brake_causes: int = _flags(32, "列车常用制动原因")
    emergency_brake: Flag = _flag("ATP实施紧急制动")
    emergency_brake_causes: int = _flags(32, "列车紧急制动原因")
    position_lost: Flag = _flag("列车位置丢失")
    position_lost_causes: int = _flags(32, "列车丢失位置原因")
    brake_fault: Flag = _flag("列车制动力故障")
    load_percent: int = number(
        8,
        "乘客满载率",
        unit="%",
        unset=255,
        default=...,
        names={0: Text("empty or unknown", "空载或未知"), 255: Text("not fitted", "无此功能")},
    )
    map_version: int = number(32, "电子地图版本", hex=True, default=0)
    atp_version: int = _version("ATP软件版本号")
    ato_version: int = _version("ATO软件版本号")
    mmi_version: int = _version("MMI软件版本号")
    atp_stop_error: int = _stop_error("ATP停车精度")
    ato_stop_error: int = _stop_error("ATO停车精度")
    check_result: bytes = opaque(6, "自定义", default=b"\xff" * 6)
    zc_id: int = device("移交ZC ID", unset=0)
    zc_link: TrainLink = _link("与移交ZC的通信状态")
    next_zc_id: int = _next("接管ZC ID")
    next_zc_link: TrainLink = listed("与接管ZC的通信状态", TrainLink, default=TrainLink.NO_HANDOVER)
    ats_id: int = device("移交ATS ID", unset=0)
    ats_link: TrainLink = _link("与移交ATS的通信状态")
    next_ats_id: int = _next("接管ATS ID")
    next_ats_link: TrainLink = listed("与接管ATS的通信状态", TrainLink, default=TrainLink.NO_HANDOVER)
    ci_id: int = device("CI ID", unset=0, note="the CI last connected")
    ci_link: TrainLink = _link("与CI的通信状态")
    head_tail_fault: Fault = listed("ATP头尾通信故障", Fault, default=Fault.NORMAL)
    tms_fault: Fault = listed("与TMS通信故障", Fault, default=Fault.NORMAL)
    active_cab: Cab = listed("激活端", Cab, default=Cab.NEITHER_OR_BOTH)
    train_reserved: int = reserved(80)
    report_crc: int | None = checksum("CRC校验", CRC, start=_MESSAGE_HEADER_BYTES, when=_IS_FULL)


class PrivateMessage(VobcMessage, zh="自定义消息"):
    content: bytes = opaque(None, "消息内容", default=b"")


class VobcFrame(Frame, name="vobc", title="VOBC", zh="车载维护帧", match={"frame_start": 0xFF}, clause=cite("table 2")):
    frame_length: int | None = length(16, "帧长度")
    source_type: Party = listed("发送方标识", Party, default=Party.VOBC)
    source_vendor: int = number(8, "发送方厂商ID", default=0)
    source_reserved: int = reserved(2)
    train_number: int = number(12, "列车编号")
    cab: int = number(2, "车端号", default=1)
    destination_type: Party = listed("接收方标识", Party, default=Party.MSS)
    destination_vendor: int = number(8, "接收方厂商ID", default=0)
    destination_id: int = number(16, "MSS的ID", default=0)
    sequence: int = usual(32, "序列号", span(1, 0x7FFFFFFF), default=1, note="the sender's cycle counter")
    message_count: int | None = count(8, "消息个数")
    messages: list[VobcMessage] = repeat(VobcMessage, this.message_count)
    crc: int | None = checksum(
        "CRC校验", _FRAME_CRC, start=choose("vobc_crc", CRC_STARTS), checked=option.vobc_crc != "unchecked"
    )
