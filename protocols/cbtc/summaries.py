"""One line for a CBTC packet: who, to whom, and what an engineer looks for first in each message."""

from railgram.protocols.cbtc import ats_ats, ats_vobc, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codes import BrakeCommand, BrakeState, YesNo
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.terms import NO_ID, NO_OFFSET
from railgram.schema import this
from railgram.schema.steps import Number
from railgram.schema.summaries import Phrase, Summaries


def _point(en: str, zh: str, name: str) -> list[Phrase]:
    section, offset = this[f"{name}_section"], this[f"{name}_offset"]
    place, known = f"{{{name}_section:id}}+{{metres:.2f}}m", (section != NO_ID) & (offset != NO_OFFSET)
    return [
        Phrase(f"{en} {place}", zh + place, when=known, metres=offset * 0.01),
        Phrase(f"{en} unknown", f"{zh}未知", when=~known),
    ]


def _doors(field: str) -> list[Phrase]:
    return [Phrase(f"PSD{slot} {{{field}_{slot}}}", when=this[f"{field}_{slot}"] != 0xFF) for slot in (1, 2)]


_LINK = [Phrase("{source_id:id}->{destination_id:id} seq={sequence:d}")]
_BRAKE_COMMAND = Phrase("EMERGENCY BRAKE", "紧急制动", when=this.emergency_brake_command == BrakeCommand.BRAKE)
_POSITION = [
    *_point("front", "车头", "max_front"),
    Phrase("{kmh:.1f} km/h", kmh=this.speed * 0.036),
    Phrase("{driving_mode}"),
    Phrase("EMERGENCY BRAKE", "紧急制动", when=this.emergency_brake_state == BrakeState.APPLIED),
]
_ALARMS = [
    Phrase(step.name, step.zh, when=this[step.name] == ats_vobc.Health.FAULTY)
    for step in ats_vobc.OnboardAlarm.declaration.steps
    if isinstance(step, Number) and step.codes is ats_vobc.Health
]
_EMPTY = Phrase("empty", "空包", when=this.data_length == 0)

SUMMARIES = Summaries(
    {
        Packet: [*_LINK, _EMPTY],
        ats_ats.AtsFrame: [*_LINK, Phrase("heartbeat", "心跳", when=this.message_count == 0)],
        zc_vobc.TrainControl: [
            *_point("end of authority", "授权终点", "protection"),
            Phrase("{ma_direction}"),
            Phrase("{tsr_count:d} TSR", "{tsr_count:d}处临时限速", when=this.tsr_count > 0),
            Phrase("next ZC {next_zc_id:id}", "下一ZC {next_zc_id:id}", when=this.next_zc_id != NO_ID),
            _BRAKE_COMMAND,
        ],
        zc_vobc.TrainPosition: _POSITION,
        zc_vobc.RegistrationRequest: [Phrase("{request}")],
        zc_vobc.RegistrationResponse: [Phrase("{response}")],
        zc_vobc.ZcDeregistration: [Phrase("reason {deregistration_reason}", "原因{deregistration_reason}")],
        zc_vobc.SpecialControl: [_BRAKE_COMMAND, Phrase("reason 0x{special_reason:X}", "原因0x{special_reason:X}")],
        ats_vobc.AtsHeartbeat: [
            Phrase("{year:d}-{month:02d}-{day:02d} {hour:02d}:{minute:02d}:{second:02d}", year=this.year + 2000)
        ],
        ats_vobc.AtoCommand: [
            Phrase("trip {trip_number:d}", "车次{trip_number:d}", when=this.trip_number != 0),
            Phrase(
                "next stop {next_stop_platform_id:id}",
                "下一停车站台{next_stop_platform_id:id}",
                when=this.next_stop_platform_id != NO_ID,
            ),
            Phrase("skip", "跳停", when=this.skip_command == YesNo.YES),
            Phrase("hold", "扣车", when=this.hold_command == YesNo.YES),
        ],
        ats_vobc.TrainInfo: _POSITION,
        ats_vobc.OnboardAlarm: _ALARMS,
        vobc_ci.CiControl: _doors("NC_PSD"),
        vobc_ci.CiStatus: _doors("Q_PSD"),
        zc_zc.HandoverStatus: [
            Phrase(
                "{handover_state} {handover_train_id:id}",
                each="boundaries",
                when=this.handover_state != zc_zc.HandoverState.IDLE,
            )
        ],
        zc_zc.HandoverTrains: [Phrase("{train_id:id}", each="trains")],
        ats_ats.Fragment: [Phrase("0x{message_type:04X} {fragment_index:d}/{fragment_total:d}")],
    }
)
