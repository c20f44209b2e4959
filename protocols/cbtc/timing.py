"""The timeouts of the six interfaces and the age of a packet, for endpoints and for the analysis of captures alike."""

from railgram.protocols.cbtc.ats_ats import INTERFACE_TYPES, AtsFrame
from railgram.protocols.cbtc.codes import Interface
from railgram.protocols.cbtc.gal import Packet, TrainGroundPacket
from railgram.protocols.cbtc.profiles import Profile
from railgram.protocols.cbtc.terms import NO_SEQUENCE

TIMER_NAMES: dict[int, str] = {
    Interface.ZC_VOBC: "zc_vobc_timeout",
    Interface.ATS_VOBC: "ats_vobc_timeout",
    Interface.VOBC_CI: "vobc_ci_timeout",
    Interface.ZC_ZC: "zc_zc_timeout",
    Interface.CI_CI: "ci_ci_timeout",
    **dict.fromkeys(INTERFACE_TYPES.values(), "ats_ats_timeout"),
}
"""By interface_type, the timer of a site file that replaces the default."""


def timeout_ms(interface_type: int, profile: Profile = "dbj50") -> int:
    """The advised limit on both silence and age (DBJ50/T-432-2022 7.1.4 to 7.6.2; T/CAMET 04011.2, .4, .5, .6)."""
    if interface_type == Interface.ZC_ZC:
        return 4500
    return 5000 if interface_type == Interface.CI_CI and profile == "camet" else 6000


def sender_cycle_ms(packet: Packet | AtsFrame) -> int:
    if isinstance(packet, AtsFrame):
        return packet.cycle_ms or 50 * (packet.cycle_50ms or 0)
    return packet.cycle_ms


def has_echo(packet: Packet | AtsFrame) -> bool:
    return NO_SEQUENCE not in (packet.peer_sequence, packet.own_sequence_at_receipt)


def echo_is_possible(packet: Packet | AtsFrame, own_sequence: int) -> bool:
    """False if either echo field names a cycle that has not yet come."""
    return not has_echo(packet) or (
        packet.peer_sequence <= own_sequence and packet.own_sequence_at_receipt <= packet.sequence
    )


def packet_age_ms(packet: Packet | AtsFrame, own_sequence: int, own_cycle_ms: int) -> int | None:
    """The round trip less the time that the sender held our packet; None without a usable echo.

    Neither standard gives a formula. Where the difference is not positive, train-ground links take the whole round
    trip, as one supplier's equipment does.
    """
    if not has_echo(packet) or not echo_is_possible(packet, own_sequence):
        return None
    round_trip = (own_sequence - packet.peer_sequence) * own_cycle_ms
    held = (packet.sequence - packet.own_sequence_at_receipt) * sender_cycle_ms(packet)
    if round_trip > held:
        return round_trip - held
    return round_trip if isinstance(packet, TrainGroundPacket) else 0
