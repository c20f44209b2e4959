"""Rules and figures of the standards that no vector covers."""

import pickle
from random import Random

import construct
import pytest

from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc import ats_records, ats_vobc, ci_ci, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.codes import Direction
from railgram.protocols.rssp1.frames import CRC16
from railgram.protocols.rssp1.safety import CHANNELS
from railgram.protocols.rssp2.mac import derive_session_key
from railgram.protocols.rssp2.packets import ALE_CRC
from railgram.schema import DecodeError, EncodeError, Forced
from railgram.schema.generate.examples import example
from tests.cli.frames import KEYS, ec_data, rsd

NONE = 0xFFFFFFFF


def test_check_values_of_the_crcs_and_timestamps():
    assert (CRC16.compute(b"123456789"), ALE_CRC.compute(b"123456789")) == (0x83D1, 0x29B1)
    assert [channel.crc(b"123456789") for channel in CHANNELS] == [0x65A297AC, 0xC12BAA78]
    assert [channel.step(0x12345678) for channel in CHANNELS] == [0x69CDBE91, 0xDDC21DA0]
    assert [channel.step(0x12345678, 1000) for channel in CHANNELS] == [0x9C6955AC, 0x509C9310]
    assert CHANNELS[0].step(CHANNELS[0].step(0x9C6955AC, 5000), -6000) == 0x12345678


def test_a_key_with_equal_parts_is_taken():
    assert len(derive_session_key(bytes(24), bytes(8), bytes(8))) == 24


def packet_with(kind, profile, header=None, **changes):
    packet, _ = example(GAL_CODEC.schema({"profile": profile}), Random(5), kind)
    return packet.replace(**{"messages": [packet.messages[0].replace(**changes)]} | (header or {}))


def findings(packet, profile):
    layer = GAL_CODEC.inspect(cbtc.encode(packet, profile=profile, strict=False), {"profile": profile})
    return [(finding.field, finding.severity) for finding in layer.findings]


def boundary(**changes):
    return {"boundaries": [zc_zc.Boundary(boundary_id=1, **changes)]}


W, E = "warning", "error"
NO_OBSTACLE = {"overlap_valid": 0xFF, "obstacle_section": 5, "obstacle_offset": NONE}
ONE_PSD = {"N_PSD": 1, "NID_PSD_1": 0, "NC_PSD_1": 0xFF, "NID_PSD_2": 0, "NC_PSD_2": 0xFF, "N_PSD_CMD_CODE": 0}
DARK_CALL_ON = [ci_ci.Signal(aspect=0x18, lit=2)]
ECHOES = {"peer_sequence": 5, "sequence": 9}


@pytest.mark.parametrize(
    ("kind", "header", "changes", "field", "dbj50", "camet"),
    [
        (
            zc_vobc.SpecialControl,
            {"sequence": 0, "peer_sequence": NONE, "own_sequence_at_receipt": NONE},
            {},
            "sequence",
            W,
            E,
        ),
        (zc_vobc.SpecialControl, ECHOES | {"own_sequence_at_receipt": NONE}, {}, "own_sequence_at_receipt", W, E),
        (zc_vobc.SpecialControl, ECHOES | {"own_sequence_at_receipt": 10}, {}, "own_sequence_at_receipt", W, W),
        (zc_vobc.SpecialControl, {"cycle_ms": 0}, {}, "cycle_ms", W, W),
        (zc_vobc.SpecialControl, {"messages": []}, {}, "data_length", W, None),
        (zc_vobc.SpecialControl, {}, {"envelope_reserved": 1}, "envelope_reserved", W, W),
        (zc_vobc.TrainControl, {}, NO_OBSTACLE, "obstacle_section", W, E),
        (zc_vobc.TrainControl, {}, {"protection_section": 0}, "protection_section", W, W),
        (
            zc_vobc.TrainControl,
            {},
            {"stop_guarantee_request": 0x55, "stop_guarantee_sequence": NONE},
            "stop_guarantee_sequence",
            W,
            W,
        ),
        (zc_vobc.TrainPosition, {}, {"control_level": 3, "driving_mode": 1}, "driving_mode", W, E),
        (zc_vobc.RegistrationResponse, {}, {"response": 0xCC, "failure_reason": 1}, "failure_reason", E, E),
        (ats_vobc.AtsHeartbeat, {}, {"year": 26, "month": 2, "day": 29}, "day", W, W),
        (ats_vobc.AtsHeartbeat, {}, {"year": 28, "month": 2, "day": 29}, "day", None, None),
        (ats_vobc.AtsHeartbeat, {}, {"month": 11, "day": 31}, "day", W, W),
        (ats_vobc.AtoCommand, {}, {"destination_code": b"\0A01"}, "destination_code", W, W),
        (ats_vobc.AtoCommand, {}, {"arrival_platform_id": 12345}, "arrival_platform_id", W, W),
        (ats_vobc.AtoStatus, {}, {"door_strategy": 7}, "door_strategy", W, W),
        (vobc_ci.VobcHeartbeat, {"cycle_ms": 250}, {}, "cycle_ms", None, W),
        (vobc_ci.CiHeartbeat, {"cycle_ms": 100}, {}, "cycle_ms", None, None),
        (vobc_ci.CiControl, {}, ONE_PSD, "NID_PSD_1", W, W),
        (zc_zc.HandoverStatus, {}, boundary(approach_distance=5), "approach_distance", W, E),
        (
            zc_zc.HandoverStatus,
            {},
            boundary(approach_train_id=NONE, approach_driving_mode=1),
            "approach_driving_mode",
            W,
            None,
        ),
        (zc_zc.HandoverStatus, {}, boundary(handover_state=0x22, handover_train_id=4), "ma_valid", W, W),
        (zc_zc.HandoverStatus, {}, boundary(ma_valid=0x55, ma=zc_zc.Authority(ma_direction=0x55)), "ma_valid", W, E),
        (ci_ci.SignalStatus, {}, {"signals": DARK_CALL_ON}, "lit", None, W),
    ],
)
def test_severity_in_each_profile(kind, header, changes, field, dbj50, camet):
    for profile, severity in (("dbj50", dbj50), ("camet", camet)):
        assert findings(packet_with(kind, profile, header, **changes), profile) == [(field, severity)] * bool(severity)


def test_an_unknown_message_is_kept_and_the_next_is_read():
    packet = packet_with(zc_vobc.SpecialControl, "dbj50")
    packet.messages.insert(0, zc_vobc.ZcCity(message_type=Forced(0x0300), payload=b"\x01\x02"))
    data = cbtc.encode(packet)
    layer = GAL_CODEC.inspect(data, {})
    assert [finding.code for finding in layer.findings] == ["gal.unknown_type"]
    assert layer.fields["messages"][0]["undecoded"] == "0102"
    assert layer.message.messages[1] == packet.messages[1]
    assert cbtc.decode(data, extension_types=[0x0300]).messages[0].payload == b"\x01\x02"


def test_reserved_bits_and_padding_survive_a_round_trip():
    data = cbtc.encode(packet_with(zc_zc.SwitchStatus, "dbj50", switch_position=[1, 2, 0, 1, 2], envelope_reserved=7))
    assert data.endswith(b"\x49\xfe")
    odd = data[:-1] + b"\x02"
    assert cbtc.decode(odd).messages[0].switch_position == [1, 2, 0, 1, 2]
    assert cbtc.encode(cbtc.decode(odd)) == GAL_CODEC.build(GAL_CODEC.inspect(odd, {}).fields, {}, strict=True) == odd


def test_a_short_daily_check_hints_at_the_misprint():
    packet = packet_with(ats_vobc.DailyCheck, "dbj50")
    packet.messages = [ats_vobc.VobcCity(message_type=Forced(0x0208), payload=bytes(8))]
    with pytest.raises(DecodeError, match="may leave out inner_type"):
        cbtc.decode(cbtc.encode(packet))


@pytest.mark.parametrize(
    ("device_type", "code", "state"),
    [
        (0x21, "c80000", {"low_colour": 4, "high_colour": 3}),
        (0x14, "2400008001", {"locked": 1, "position": 2, "od_occupancy": 3}),
        (0x18, "b105", {"valid": 1, "atp_tsr_state": 2, "tsr_speed": 45}),
        (0x42, "6801", {"seconds": 180}),
    ],
)
def test_colour_codes(device_type, code, state):
    device = ats_records.Device(device_type=device_type, colour_code=bytes.fromhex(code))
    assert {name: value for name, value in cbtc.colour_state(device).items() if value} == state
    assert cbtc.colour_code(device_type, **state).hex() == code
    assert cbtc.colour_code(device_type, "big", **state) == bytes.fromhex(code)[::-1]


def test_a_coded_value_is_its_number_and_prints_its_name():
    assert (Direction.UP == 0x55, f"{Direction.UP} {Direction.UP:#x}", Direction.UP.label.zh) == (
        True,
        "up 0x55",
        "上行",
    )


def test_errors_and_messages_carry_their_facts_across_processes():
    packet = packet_with(zc_vobc.TrainControl, "dbj50", psds=[cbtc.Psd(psd_id=1, psd_state=0x12)], switches=[])
    with pytest.raises(EncodeError, match="psd_state"):
        cbtc.encode(packet)
    with pytest.raises(DecodeError) as caught:
        cbtc.decode(cbtc.encode(packet, strict=False))
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.path, error.offset, error.found, error.rule) == (
        "messages[0].psds[0].psd_state",
        82,
        0x12,
        "gal.illegal_value",
    )
    assert error.clause == "DBJ50/T-432-2022 table 7.5.3-2"
    assert pickle.loads(pickle.dumps(packet)) == packet


def test_a_tester_can_force_a_checksum_a_count_or_a_safety_word():
    frame = rssp1.decode(rsd(b"ab"))
    assert rssp1.encode(frame.replace(CRC16=Forced(1)))[-2:] == b"\x01\x00"
    assert rssp1.encode(frame.replace(CRC16=1), recompute=False)[-2:] == b"\x01\x00"
    assert rssp1.decode(rssp1.encode(frame.replace(SVC_1=Forced(5)), SID=(1, 2), T=(3, 4))).SVC_1 == 5
    with pytest.raises(DecodeError, match="switch_count"):
        cbtc.decode(cbtc.encode(packet_with(zc_vobc.TrainControl, "dbj50", switch_count=Forced(21))))


def test_a_key_without_the_randoms_is_refused_not_ignored():
    with pytest.raises(ValueError, match="RA and RB"):
        rssp2.decode(ec_data(b"x"), kmac=KEYS["kmac"])


def test_a_schema_is_a_construct():
    wrapped = construct.Struct("port" / construct.Int16ub, "frame" / rssp1.frames.SCHEMA)
    parsed = wrapped.parse(b"\x00\x07" + rsd(b"ab"))
    assert (parsed.port, parsed.frame.user_data, wrapped.build(parsed)) == (7, b"ab", b"\x00\x07" + rsd(b"ab"))
