"""The frames between the maintenance system and the ZC, DSU, ATS, CI, axle counter, power supply and LEU."""

from railgram.protocols.mss.terms import (
    CRC,
    PRIVATE,
    SEQUENCE,
    VERSION_COUNT,
    Alarm,
    Breaker,
    Frame,
    Health,
    LeuState,
    LinkState,
    Redundancy,
    SectionState,
    Time,
    Vote,
    cite,
    device,
    listed,
)
from railgram.schema import (
    Message,
    checksum,
    choose,
    coded,
    count,
    length,
    named,
    nested,
    number,
    one_of,
    opaque,
    option,
    refine,
    repeat,
    required,
    reserved,
    span,
    this,
    variants,
)

_LENGTH_AT, _TYPE_AT = 1, 3
FROM_LENGTH = choose("crc_range", {"stated": _LENGTH_AT, "other": _TYPE_AT})
FROM_TYPE = choose("crc_range", {"stated": _TYPE_AT, "other": _LENGTH_AT})
"""Where an interface's CRC starts, and where it would if the supplier had followed the other interfaces."""

_KNOWN_LINK = (LinkState.NORMAL, LinkState.FAULTY, LinkState.UNKNOWN)
_DEVICE_COUNT = count(8, "设备包含固件数量")
_DEVICE_STATES = repeat(listed("设备状态", Health), this.device_count)
_SOFTWARE_COUNT = count(8, "包含软件数量")
_SOFTWARE_VERSIONS = repeat(number(32, "软件版本号", hex=True), this.software_count)
_ALARM_COUNT = count(16, "告警量数量")
_ALARMS = repeat(coded(1, "告警量", Alarm), this.alarm_count, packed=True, spare=0)
_UNSIZED = "laid out by project data; give its sizes to read it"


class WaysideFrame(Frame, zh="轨旁维护帧", match={"frame_start": 0xAA}, when=option.layout == "wayside"):
    frame_length: int | None = length(16, "帧长度")
    message_type: int = number(8, "消息ID", hex=True, default=...)
    time: Time = nested(Time)
    _body = variants("message_type")


class AxleStatus(WaysideFrame, zh="计轴信息帧", match={"message_type": 0x70}, clause=cite("table 18")):
    """Alone among the frames, its length counts the whole of it, it ends with 0xAA, and it has no CRC."""

    frame_length = refine(plus=3)
    sequence: int = SEQUENCE
    station_id: int = number(16, "车站编号")
    section_state: list[int] = repeat(number(8, "计轴区段状态", hex=True), option.axle_sections, when=option.axle_sized)
    sensor_state: list[int] = repeat(number(8, "传感器状态", hex=True), option.axle_sensors, when=option.axle_sized)
    device_type_count: int | None = number(16, "设备种类", default=0, when=option.axle_sized)
    device_state: list[int] = repeat(number(8, "设备状态", hex=True), option.axle_devices, when=option.axle_sized)
    private: bytes | None = opaque(None, "自定义字段", default=b"", when=option.axle_sized)
    data: bytes | None = opaque(None, "数据", default=b"", note=_UNSIZED, when=~option.axle_sized)
    frame_end: int = number(8, "帧的结束标识", hex=True, legal=0xAA, default=...)


class CheckedFrame(WaysideFrame, zh="带CRC的轨旁维护帧"):
    _body = variants("message_type")
    frame_end: int = number(8, "帧的结束标识", hex=True, legal=0x55, default=...)
    crc: int | None = checksum("CRC校验", CRC, start=FROM_TYPE)


class Acknowledgement(CheckedFrame, zh="应答", match={"message_type": (0x21, 0x36, 0x39, 0x78, 0x88, 0x91)}):
    acknowledged_sequence: int = number(32, "应答对应的报文序列号")
    _body = variants("message_type")


class ZcAck(Acknowledgement, zh="ZC应答", match={"message_type": 0x21}, clause=cite("table 6")):
    pass


class DsuAck(Acknowledgement, zh="DSU应答", match={"message_type": 0x91}, clause=cite("table 8")):
    pass


class AxleAck(Acknowledgement, zh="计轴应答", match={"message_type": 0x78}, clause=cite("table 19")):
    pass


class PowerAck(Acknowledgement, zh="电源应答", match={"message_type": 0x36}, clause=cite("table 23")):
    pass


class UpsAck(Acknowledgement, zh="UPS应答", match={"message_type": 0x39}, clause=cite("table 23")):
    pass


class LeuAck(Acknowledgement, zh="LEU应答", match={"message_type": 0x88}, clause=cite("table 25")):
    pass


class Heartbeat(CheckedFrame, zh="心跳", match={"message_type": (0x42, 0x50, 0x57)}):
    crc = refine(start=FROM_LENGTH)
    heartbeat_reserved: int = reserved(32, "预留字节")
    _body = variants("message_type")


class AtsHeartbeat(Heartbeat, zh="ATS心跳信息", match={"message_type": 0x50}, clause=cite("table 9")):
    pass


class MssAtsHeartbeat(Heartbeat, zh="MSS至ATS心跳", match={"message_type": 0x57}, clause=cite("table 14")):
    pass


class MssCiHeartbeat(Heartbeat, zh="MSS至CI心跳", match={"message_type": 0x42}, clause=cite("table 17")):
    pass


class CiLink(Message, zh="联锁"):
    ci_id: int = required(device("CI的ID"))
    ci_link: LinkState = required(listed("与CI的通信状态", LinkState, legal=_KNOWN_LINK))


class NeighbourLink(Message, zh="相邻ZC"):
    neighbour_id: int = required(device("相邻ZC的ID"))
    neighbour_link: LinkState = required(listed("与相邻ZC的通信状态", LinkState, legal=_KNOWN_LINK))


class AxleSection(Message, zh="计轴区段"):
    section_id: int = number(32, "计轴区段ID", hex=True, kind="section")
    section_state: SectionState = required(listed("计轴区段状态", SectionState))


class ZcTrain(Message, zh="列车"):
    train_id: int = device("VOBC的唯一标识", unset=0)
    train_link: LinkState = required(listed("与VOBC的通信状态", LinkState, legal=_KNOWN_LINK[:2]))


class ZcStatus(CheckedFrame, zh="ZC信息帧", match={"message_type": 0x20}, clause=cite("table 5")):
    zc_id: int = device("ZC的编号", unset=0)
    sequence: int = SEQUENCE
    device_count: int | None = _DEVICE_COUNT
    device_state: list[Health] = _DEVICE_STATES
    redundancy_state: Redundancy = required(listed("主备状态", Redundancy))
    dsu_link: LinkState = required(listed("与DSU的通信状态", LinkState))
    ats_link: LinkState = required(listed("与ATS的通信状态", LinkState, legal=_KNOWN_LINK))
    ci_count: int | None = count(8, "CI数量")
    cis: list[CiLink] = repeat(CiLink, this.ci_count)
    neighbour_count: int | None = count(8, "相邻ZC数量")
    neighbours: list[NeighbourLink] = repeat(NeighbourLink, this.neighbour_count)
    software_count: int | None = _SOFTWARE_COUNT
    software_version: list[int] = _SOFTWARE_VERSIONS
    section_count: int | None = count(8, "计轴区段数量")
    sections: list[AxleSection] = repeat(AxleSection, this.section_count)
    train_count: int | None = count(8, "列车数")
    trains: list[ZcTrain] = repeat(ZcTrain, this.train_count)
    private: bytes = PRIVATE


class DsuStatus(CheckedFrame, zh="DSU信息帧", match={"message_type": 0x90}, clause=cite("table 7")):
    dsu_id: int = device("DSU的编号", unset=0)
    sequence: int = SEQUENCE
    device_count: int | None = _DEVICE_COUNT
    device_state: list[Health] = _DEVICE_STATES
    redundancy_state: Redundancy = required(
        listed("主备状态", Redundancy, legal=[state for state in Redundancy if state != Redundancy.BOTH_FAILED])
    )
    software_count: int | None = _SOFTWARE_COUNT
    software_version: list[int] = _SOFTWARE_VERSIONS
    vote_a: Vote = required(listed("A系表决结果", Vote))
    vote_b: Vote = required(listed("B系表决结果", Vote))
    private: bytes = PRIVATE


class AtsAlarm(Message, zh="报警"):
    device_id: int = required(device("报警设备编号"))
    alarm_type: int = number(8, "报警类型")
    alarm_parameter: int = number(16, "报警参数")


class AtsAlarms(CheckedFrame, zh="ATS报警信息", match={"message_type": 0x51}, clause=cite("table 10")):
    crc = refine(start=FROM_LENGTH)
    sequence: int = SEQUENCE
    alarm_count: int | None = count(16, "报警总数")
    alarms: list[AtsAlarm] = repeat(AtsAlarm, this.alarm_count)
    private: bytes = opaque(None, "自定义字段", default=bytes(10), note="of any size; the table may mean 10")


class Version(Message, zh="设备版本"):
    device_id: int = required(device("设备编号"))
    device_version: int = number(32, "设备版本号", hex=True)


class AtsVersions(CheckedFrame, zh="ATS版本信息", match={"message_type": 0x52}, clause=cite("table 11")):
    crc = refine(start=FROM_LENGTH)
    sequence: int = SEQUENCE
    ats_id: int = required(device("ATS设备编号"))
    version_count: int | None = VERSION_COUNT
    versions: list[Version] = repeat(Version, this.version_count)
    private: bytes = PRIVATE


class AtsYard(CheckedFrame, zh="ATS站场信息", match={"message_type": 0x53}, clause=cite("table 12")):
    crc = refine(start=FROM_LENGTH)
    sequence: int = SEQUENCE
    yard_state_length: int | None = count(16, "站场状态数据长度")
    yard_state: bytes = opaque(this.yard_state_length, "站场状态数据", default=b"")
    yard_sync_length: int | None = count(16, "站场同步数据长度")
    yard_sync: bytes = opaque(this.yard_sync_length, "站场同步数据", default=b"")
    train_tracking_length: int | None = count(16, "车次追踪数据长度")
    train_tracking: bytes = opaque(this.train_tracking_length, "车次追踪数据", default=b"")
    tsr_state_length: int | None = count(16, "临时限速状态数据长度")
    tsr_state: bytes = opaque(this.tsr_state_length, "临时限速状态数据", default=b"")
    traction_power_length: int | None = count(16, "牵引供电信息长度")
    traction_power: bytes = opaque(this.traction_power_length, "牵引供电信息", default=b"")
    private: bytes = PRIVATE


class Operation(Message, zh="操作记录"):
    record_length: int | None = length(16, "操作记录长度", legal=span(5, 0xFFFF))
    source_id: int = required(device("源机器ID"))
    operation_type: int = number(8, "操作类型")
    operation_parameters: bytes = opaque(None, "操作参数", default=b"")


class AtsOperations(CheckedFrame, zh="ATS操作信息", match={"message_type": 0x54}, clause=cite("table 13")):
    crc = refine(start=FROM_LENGTH)
    sequence: int = SEQUENCE
    record_count: int | None = count(16, "操作记录总数")
    records: list[Operation] = repeat(Operation, this.record_count)
    private: bytes = PRIVATE


class CiStatus(CheckedFrame, zh="联锁报警及设备信息", match={"message_type": 0x40}, clause=cite("table 15")):
    crc = refine(start=FROM_LENGTH)
    sequence: int = SEQUENCE
    ci_id: int = required(device("联锁设备编号"))
    yard_data: bytes | None = opaque(option.yard_bytes, "联锁站场信息", default=..., when=option.ci_sized)
    io_data: bytes | None = opaque(option.io_bytes, "驱动采集数据", default=..., when=option.ci_sized)
    private: bytes | None = opaque(None, "自定义字段", default=b"", when=option.ci_sized)
    data: bytes | None = opaque(None, "数据", default=b"", note=_UNSIZED, when=~option.ci_sized)


class CiVersions(CheckedFrame, zh="联锁软件版本信息", match={"message_type": 0x41}, clause=cite("table 16")):
    crc = refine(start=FROM_LENGTH)
    sequence: int = SEQUENCE
    ci_id: int = required(device("联锁设备编号"))
    version_count: int | None = VERSION_COUNT
    versions: list[Version] = repeat(Version, this.version_count)
    private: bytes = PRIVATE


class PowerModule(Message, zh="模块"):
    module_id: int = number(8, "模块序号")
    module_output_count: int | None = count(16, "模块输出模拟量数量")
    module_output: list[int] = repeat(number(16, "模块输出模拟量", scale=0.01), this.module_output_count)
    module_state_count: int | None = count(16, "模块状态量数量")
    module_state: list[int] = repeat(number(8, "模块状态量"), this.module_state_count)
    module_alarm_count: int | None = count(16, "模块告警量数量")
    module_alarm: list[Alarm] = repeat(coded(1, "模块告警量", Alarm), this.module_alarm_count, packed=True, spare=0)


class ModuleType(Message, zh="模块类型"):
    module_type: int = number(8, "模块类型码")
    module_count: int | None = count(8, "模块数量")
    modules: list[PowerModule] = repeat(PowerModule, this.module_count)


class PowerStatus(CheckedFrame, zh="电源信息帧", match={"message_type": 0x30}, clause=cite("table 21")):
    """Which quantity each value is, and its unit, is project data."""

    station_id: int = number(8, "站点编号")
    sequence: int = SEQUENCE
    input_count: int | None = count(16, "系统输入模拟量数量")
    input_value: list[int] = repeat(number(16, "系统输入模拟量", scale=0.01), this.input_count)
    breaker_count: int | None = count(16, "开关状态量数量")
    breaker_state: list[Breaker] = repeat(listed("开关状态量", Breaker), this.breaker_count)
    alarm_count: int | None = _ALARM_COUNT
    alarm: list[Alarm] = _ALARMS
    output_count: int | None = count(16, "输出模拟量数量")
    output_value: list[int] = repeat(number(16, "输出模拟量", scale=0.01), this.output_count)
    module_type_count: int | None = count(8, "模块类型总数")
    module_types: list[ModuleType] = repeat(ModuleType, this.module_type_count)
    private: bytes = PRIVATE


class Ups(Message, zh="UPS"):
    ups_id: int = number(8, "UPS的序号")
    value_count: int | None = count(16, "UPS模拟量数量")
    value: list[int] = repeat(number(32, "UPS模拟量", hex=True, floating=True), this.value_count)
    alarm_count: int | None = _ALARM_COUNT
    alarm: list[Alarm] = _ALARMS


class UpsStatus(CheckedFrame, zh="UPS信息帧", match={"message_type": 0x33}, clause=cite("table 22")):
    station_id: int = number(8, "站点编号")
    sequence: int = SEQUENCE
    ups_count: int | None = count(8, "UPS数目")
    upses: list[Ups] = repeat(Ups, this.ups_count)
    private: bytes = PRIVATE


class Leu(Message, zh="LEU"):
    leu_id: int = number(32, "LEU在所属车站的编号")
    leu_state: LeuState = required(listed("主机状态", LeuState))
    device_state: list[int] = repeat(number(8, "DEV状态", hex=True), option.leu_devices)
    software_count: int | None = count(8, "LEU软件数量")
    software_version: list[int] = repeat(number(24, "软件版本号", hex=True), this.software_count)


class LeuStatus(CheckedFrame, zh="LEU信息帧", match={"message_type": 0x80}, clause=cite("table 24")):
    station_id: int = number(8, "车站的编号")
    sequence: int = SEQUENCE
    leu_count: int | None = count(8, "LEU数量", when=option.leu_sized)
    _bare_count = named("leu_count", number(8, "LEU数量", default=0, when=~option.leu_sized))
    leus: list[Leu] = repeat(Leu, this.leu_count, when=option.leu_sized)
    private: bytes | None = opaque(None, "自定义字段", default=b"", when=option.leu_sized)
    data: bytes | None = opaque(None, "数据", default=b"", note=_UNSIZED, when=~option.leu_sized)


class Extension(CheckedFrame, zh="工程扩展信息", when=one_of(this.message_type, option.extension_types)):
    """A type that the project has added (clause 5)."""

    content: bytes = opaque(None, "内容", default=b"")
