"""What the Info column says of each message. `{name}` stands for a field, shown by its name or unit if it has one."""

from typing import Any, NamedTuple

from railgram.protocols import rssp1, rssp2
from railgram.protocols.cbtc import AtsFrame, Packet, ats_ats, ats_vobc, vobc_ci, zc_vobc
from railgram.protocols.cbtc.codes import BrakeCommand, BrakeState, YesNo
from railgram.protocols.rssp2.packets import EcMessage, SaiMessage
from railgram.schema import Message, Text, this


class Phrase(NamedTuple):
    en: str
    zh: str = ""
    when: Any = True

    @property
    def text(self) -> Text:
        return Text(self.en, self.zh)


_LINK = [Phrase("{source_id}->{destination_id}"), Phrase("seq={sequence}")]
_BRAKE_COMMAND = Phrase("EMERGENCY BRAKE", "紧急制动", this.emergency_brake_command == BrakeCommand.BRAKE)
_POSITION = [
    Phrase("front {max_front_section}+{max_front_offset}", "车头{max_front_section}+{max_front_offset}"),
    Phrase("{speed}"),
    Phrase("{driving_mode}"),
    Phrase("EMERGENCY BRAKE", "紧急制动", this.emergency_brake_state == BrakeState.APPLIED),
]

HEADLINES: dict[type[Message], list[Phrase]] = {
    rssp1.Frame: [
        Phrase("{source_address}->{destination_address}"),
        Phrase("n={sequence_number}"),
        Phrase("{interaction_class}", when=this.interaction_class != rssp1.InteractionClass.ACTIVE),
    ],
    rssp1.SSR: [Phrase("answers n={requester_sequence_number}", "应答 n={requester_sequence_number}")],
    rssp2.ConnectRequest: [Phrase("{calling_id}->{called_id}")],
    rssp2.ConnectConfirm: [Phrase("from {responding_id}", "来自{responding_id}")],
    rssp2.Disconnect: [Phrase("reason {reason}/{sub_reason}", "原因{reason}/{sub_reason}")],
    SaiMessage: [Phrase("SN={SN}")],
    EcMessage: [Phrase("EC={ec_counter}")],
    Packet: _LINK,
    AtsFrame: [*_LINK, Phrase("heartbeat", "心跳", this.message_count == 0)],
    zc_vobc.TrainControl: [
        Phrase(
            "end of authority {protection_section}+{protection_offset}",
            "授权终点{protection_section}+{protection_offset}",
        ),
        Phrase("{ma_direction}"),
        Phrase("{tsr_count} TSR", "{tsr_count}处临时限速", this.tsr_count > 0),
        _BRAKE_COMMAND,
    ],
    zc_vobc.TrainPosition: _POSITION,
    zc_vobc.RegistrationRequest: [Phrase("{request}")],
    zc_vobc.RegistrationResponse: [Phrase("{response}")],
    zc_vobc.SpecialControl: [_BRAKE_COMMAND, Phrase("reason {special_reason}", "原因{special_reason}")],
    ats_vobc.TrainInfo: _POSITION,
    ats_vobc.AtoCommand: [
        Phrase("trip {trip_number}", "车次{trip_number}"),
        Phrase("skip", "跳停", this.skip_command == YesNo.YES),
        Phrase("hold", "扣车", this.hold_command == YesNo.YES),
    ],
    vobc_ci.CiControl: [Phrase(f"PSD{n} {{NC_PSD_{n}}}", when=this[f"NC_PSD_{n}"] != 0xFF) for n in (1, 2)],
    vobc_ci.CiStatus: [Phrase(f"PSD{n} {{Q_PSD_{n}}}", when=this[f"Q_PSD_{n}"] != 0xFF) for n in (1, 2)],
    ats_ats.Fragment: [Phrase("{message_type} {fragment_index}/{fragment_total}")],
}
