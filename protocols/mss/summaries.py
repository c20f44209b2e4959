"""One line for a maintenance frame: who sent it, and every fault that it reports."""

from railgram.protocols.mss import monitor, vobc, wayside
from railgram.protocols.mss.terms import (
    AlarmState,
    Fault,
    Flag,
    LeuState,
    LinkState,
    Redundancy,
    SectionState,
    TrainLink,
    Vote,
)
from railgram.schema import one_of, this
from railgram.schema.summaries import Phrase, Summaries

_SEQUENCE = Phrase("seq={sequence:d}")
_STATION = Phrase("station {station_id:d}", "车站{station_id:d}")
_CI = Phrase("{ci_id:id}")
_ALARMS = Phrase("{alarm_count:d} alarms", "{alarm_count:d}条报警")
_VERSIONS = Phrase("{version_count:d} versions", "{version_count:d}个版本")
_REDUNDANCY = Phrase(
    "({redundancy_state})",
    "（{redundancy_state}）",
    when=~one_of(this.redundancy_state, Redundancy.SYSTEM_1_ACTIVE, Redundancy.SYSTEM_2_ACTIVE),
)


def _lost(name: str, en: str, zh: str, each: str = "") -> Phrase:
    return Phrase(f"(link to {en} faulty)", f"（与{zh}通信故障）", when=this[name] == LinkState.FAULTY, each=each)


def _applied(name: str, en: str, zh: str) -> list[Phrase]:
    is_set, causes = this[name] == Flag.YES, f"{name}_causes"
    return [
        Phrase(en, zh, when=is_set & (this[causes] == 0)),
        Phrase(f"{en} [{{{causes}}}]", f"{zh}[{{{causes}}}]", when=is_set & (this[causes] != 0)),
    ]


_REPORT = [
    Phrase("{speed_kmh}", when=this.speed_kmh != 0xFFFF),
    Phrase("{control_level} {driving_mode}"),
    *_applied("emergency_brake", "EMERGENCY BRAKE", "紧急制动"),
    *_applied("position_lost", "position lost", "位置丢失"),
    *(
        Phrase(f"no link to {peer.upper()}", f"与{peer.upper()}无通信", when=this[f"{peer}_link"] == TrainLink.FAULTY)
        for peer in ("zc", "ats")
    ),
    *(
        Phrase(f"{name} [{{{name}}}]", f"{zh}[{{{name}}}]", when=this[name] != 0)
        for name, zh in (("atp_faults", "ATP故障"), ("ato_faults", "ATO故障"), ("device_faults", "设备故障"))
    ),
    Phrase("head_tail_fault", "头尾通信故障", when=this.head_tail_fault == Fault.FAULTY),
]

SUMMARIES = Summaries(
    {
        vobc.VobcFrame: [Phrase("train {train_number:d} cab {cab:d}", "列车{train_number:d} {cab:d}端"), _SEQUENCE],
        vobc.Report: _REPORT,
        vobc.PrivateMessage: [Phrase("type {message_type:d}", "类型{message_type:d}")],
        wayside.Acknowledgement: [Phrase("for seq={acknowledged_sequence:d}", "应答 seq={acknowledged_sequence:d}")],
        wayside.ZcStatus: [
            Phrase("{zc_id:id}"),
            _SEQUENCE,
            Phrase("{train_count:d} trains", "{train_count:d}列车"),
            _REDUNDANCY,
            _lost("dsu_link", "DSU", "DSU"),
            _lost("ats_link", "ATS", "ATS"),
            _lost("ci_link", "{ci_id:id}", "{ci_id:id}", "cis"),
            _lost("neighbour_link", "{neighbour_id:id}", "{neighbour_id:id}", "neighbours"),
            _lost("train_link", "{train_id:id}", "{train_id:id}", "trains"),
            Phrase("({section_id:id} ARB)", when=this.section_state == SectionState.ARB, each="sections"),
        ],
        wayside.DsuStatus: [
            Phrase("{dsu_id:id}"),
            _SEQUENCE,
            _REDUNDANCY,
            Phrase(
                "(hosts disagree)",
                "（表决不一致）",
                when=(this.vote_a == Vote.DISAGREE) | (this.vote_b == Vote.DISAGREE),
            ),
        ],
        wayside.AtsAlarms: [_SEQUENCE, _ALARMS],
        wayside.AtsVersions: [Phrase("{ats_id:id}"), _SEQUENCE, _VERSIONS],
        wayside.AtsYard: [_SEQUENCE],
        wayside.AtsOperations: [_SEQUENCE, Phrase("{record_count:d} operations", "{record_count:d}条操作")],
        wayside.CiStatus: [_CI, _SEQUENCE],
        wayside.CiVersions: [_CI, _SEQUENCE, _VERSIONS],
        wayside.AxleStatus: [_STATION, _SEQUENCE],
        wayside.PowerStatus: [_STATION, _SEQUENCE],
        wayside.UpsStatus: [_STATION, _SEQUENCE],
        wayside.LeuStatus: [
            _STATION,
            _SEQUENCE,
            Phrase("(LEU {leu_id:d} {leu_state})", when=this.leu_state != LeuState.NORMAL, each="leus"),
        ],
        wayside.Extension: [Phrase("type 0x{message_type:02X}", "类型0x{message_type:02X}")],
        monitor.MonitorFrame: [Phrase("station {station_code:d}", "车站{station_code:d}")],
        monitor.MonitorAlarms: [
            _SEQUENCE,
            Phrase("({device_id:d} {alarm_type})", when=this.alarm_state == AlarmState.FAULTY, each="alarms"),
        ],
        monitor.AnalogFrame: [_SEQUENCE],
        monitor.TrackVoltages: [Phrase("{voltage_count:d} values", "{voltage_count:d}个模拟量")],
        monitor.SwitchCurrent: [Phrase("switch {device_id:d} {movement}", "道岔{device_id:d} {movement}")],
        monitor.CableInsulation: [Phrase("cable {device_id:d} {insulation}", "电缆{device_id:d} {insulation}")],
        monitor.MonitorVersions: [_SEQUENCE, _VERSIONS],
    },
    label="MSS",
)
