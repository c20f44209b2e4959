"""One line for a CBTC packet: who, to whom, and what an engineer looks for first in each message."""

from collections.abc import Callable
from typing import Any

from railgram.protocols.cbtc import ats_ats, ats_vobc, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codes import BrakeCommand, BrakeState, YesNo
from railgram.protocols.cbtc.terms import NO_ID, NO_OFFSET
from railgram.schema import Code, Message
from railgram.schema.codec import Voice

_KMH_PER_CMS = 0.036


def _label(value: int, voice: Voice) -> str:
    return value.label.say(voice.lang) if isinstance(value, Code) else f"0x{value:02X}"


def _point(message: Message, name: str, voice: Voice) -> str:
    section, offset = getattr(message, f"{name}_section"), getattr(message, f"{name}_offset")
    if section == NO_ID or offset == NO_OFFSET:
        return voice.say("unknown", "未知")
    return f"{voice.identify('section', section)}+{offset / 100:.2f}m"


def _brake(applied: bool, voice: Voice) -> str:
    return voice.say("EMERGENCY BRAKE", "紧急制动") if applied else ""


def _authority(ma: zc_vobc.TrainControl, voice: Voice) -> list[str]:
    return [
        voice.say("end of authority ", "授权终点") + _point(ma, "protection", voice),
        _label(ma.ma_direction, voice),
        voice.say(f"{len(ma.tsrs)} TSR", f"{len(ma.tsrs)}处临时限速") if ma.tsrs else "",
        voice.say("next ZC ", "下一ZC ") + voice.identify("device", ma.next_zc_id) if ma.next_zc_id else "",
        _brake(ma.emergency_brake_command == BrakeCommand.BRAKE, voice),
    ]


def _position(report: zc_vobc.TrainPosition | ats_vobc.TrainInfo, voice: Voice) -> list[str]:
    return [
        voice.say("front ", "车头") + _point(report, "max_front", voice),
        f"{report.speed * _KMH_PER_CMS:.1f} km/h",
        _label(report.driving_mode, voice),
        _brake(report.emergency_brake_state == BrakeState.APPLIED, voice),
    ]


def _command(command: ats_vobc.AtoCommand, voice: Voice) -> list[str]:
    return [
        voice.say(f"trip {command.trip_number}", f"车次{command.trip_number}"),
        voice.say("next stop ", "下一停车站台") + voice.identify("platform", command.next_stop_platform_id),
        voice.say("skip", "跳停") if command.skip_command == YesNo.YES else "",
        voice.say("hold", "扣车") if command.hold_command == YesNo.YES else "",
    ]


def _alarms(alarm: ats_vobc.OnboardAlarm, voice: Voice) -> list[str]:
    steps = [step for step in alarm.declaration.steps if getattr(alarm, step.name) is ats_vobc.Health.FAULTY]
    return [voice.say(step.name, step.zh) for step in steps]


def _doors(voice: Voice, *states: int) -> list[str]:
    return [f"PSD{slot} {_label(state, voice)}" for slot, state in enumerate(states, 1) if state != 0xFF]


def _handovers(status: zc_zc.HandoverStatus, voice: Voice) -> list[str]:
    busy = [boundary for boundary in status.boundaries if boundary.handover_state != zc_zc.HandoverState.IDLE]
    return [f"{_label(b.handover_state, voice)} {voice.identify('device', b.handover_train_id)}" for b in busy]


_DETAILS: dict[type[Message], Callable[[Any, Voice], list[str]]] = {
    zc_vobc.TrainControl: _authority,
    zc_vobc.TrainPosition: _position,
    zc_vobc.RegistrationRequest: lambda m, voice: [_label(m.request, voice)],
    zc_vobc.RegistrationResponse: lambda m, voice: [_label(m.response, voice)],
    zc_vobc.ZcDeregistration: lambda m, voice: [voice.say("reason ", "原因") + _label(m.deregistration_reason, voice)],
    zc_vobc.SpecialControl: lambda m, voice: [
        _brake(m.emergency_brake_command == BrakeCommand.BRAKE, voice),
        voice.say("reason ", "原因") + f"0x{m.special_reason:X}",
    ],
    ats_vobc.AtsHeartbeat: lambda m, _: [
        f"{2000 + m.year}-{m.month:02}-{m.day:02} {m.hour:02}:{m.minute:02}:{m.second:02}"
    ],
    ats_vobc.AtoCommand: _command,
    ats_vobc.TrainInfo: _position,
    ats_vobc.OnboardAlarm: _alarms,
    vobc_ci.CiControl: lambda m, voice: _doors(voice, m.NC_PSD_1, m.NC_PSD_2),
    vobc_ci.CiStatus: lambda m, voice: _doors(voice, m.Q_PSD_1, m.Q_PSD_2),
    zc_zc.HandoverStatus: _handovers,
    zc_zc.HandoverTrains: lambda m, voice: [voice.identify("device", train.train_id) for train in m.trains],
    ats_ats.Fragment: lambda m, _: [f"0x{m.message_type:04X} {m.fragment_index}/{m.fragment_total}"],
}


def summarise_message(message: Message, voice: Voice, whole: Callable[[Message], bool] = bool) -> str:
    details = _DETAILS.get(type(message)) if whole(message) else None
    text = ", ".join(filter(None, details(message, voice))) if details else ""
    return message.message_title.say(voice.lang) + (text and f" ({text})")


def summarise(packet: Any, voice: Voice, whole: Callable[[Message], bool] = bool) -> str:
    """Details come only from messages that were read `whole`."""
    words = [packet.message_title.say(voice.lang)]
    if packet.sequence is not None:
        words.append(f"{voice.identify('device', packet.source_id)}->{voice.identify('device', packet.destination_id)}")
        words.append(f"seq={packet.sequence}")
    messages = getattr(packet, "messages", None)
    if messages:
        words.append("; ".join(summarise_message(message, voice, whole) for message in messages))
    elif messages is not None:
        words.append(
            voice.say("heartbeat", "心跳") if isinstance(packet, ats_ats.AtsFrame) else voice.say("empty", "空包")
        )
    return " ".join(words)
