"""Decoders with one deliberate fault each. The harness must catch every one, and by the right rule."""

import binascii
import os
import struct
import time
from functools import partial

import pytest

from railgram.harness.conformance import conform
from railgram.harness.fuzzing import Target, fuzz
from railgram.protocols import rssp1, rssp2
from railgram.protocols.cbtc.codec import GAL_CODEC

WORDS = {"SID": (0x311616DC, 0x07643EDE), "T": (5, 6)}
KEYS = {"ksmac": "0123456789abcdef" + "23456789abcdef01" + "456789abcdef0123", "initiator_id": 1, "responder_id": 2}


def crc16(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8810 if crc & 1 else crc >> 1
    return crc


def plain_rssp1(fault, data):
    """Written from the draft's tables, with no part of railgram in it."""
    if len(data) < 12:
        return struct.unpack("<12s", data) if fault == "unpacks a short header" else False
    if fault != "skips the CRC" and crc16(data[:-2]) != int.from_bytes(data[-2:], "little"):
        return False
    if data[0] not in {"refuses standby": (1,), "takes any class": range(256)}.get(fault, (1, 2)):
        return False
    if data[2:4] == b"\xff\xff":
        if fault == "dies on the last address":
            os._exit(3)
        time.sleep(60 * (fault == "hangs on the last address"))
    if data[1] in ((0x80,) if fault == "forgets unit B" else (0x80, 0x81)):
        length = int.from_bytes(data[10:12], "little")
        return len(data) >= 22 and (fault == "trusts the length" or length == len(data) - 14)
    sizes = {0x90: 20, 0x91: 25}
    return len(data) == sizes[data[1]] if data[1] in sizes else fault == "takes any type"


def brake_commands(fault, data):
    """It knows special control (DBJ50/T-432-2022 table 7.5.3-5) and no other message. None of it is railgram's."""
    try:
        return _brake_commands(fault, data)
    except ValueError:
        if fault == "returns nothing for bad input":
            return None
        raise


def _brake_commands(fault, data):
    if len(data) < 31 or data[:2] != b"\x01\x02" or int.from_bytes(data[29:31]) != len(data) - 31:
        raise ValueError("header")
    messages = []
    for at in range(31, len(data), 11):
        if len(data) < at + 11 and fault != "unpacks a cut message":
            raise ValueError("cut")
        length, kind, _ = struct.unpack_from(">HHH", data, at)
        if (length, kind) != (9, 0x209) or len(data) < at + 11:
            raise ValueError("message")
        command, reason = struct.unpack_from("<BI" if fault == "swaps the reason" else ">BI", data, at + 6)
        if command not in (0x55, 0xAA) and (fault, command) != ("takes command 0xFF", 0xFF):
            raise ValueError("command")
        if (fault, command) != ("returns no release", 0xAA):
            messages.append({"emergency_brake_command": command, "special_reason": reason})
    if fault == "returns nothing for a release" and data[37:38] == b"\xaa":
        return None
    source = int.from_bytes(data[2:6], "little" if fault == "swaps the source" else "big")
    return {"source_id": source, "messages": [] if fault == "returns no message" else messages}


def overlooking(code, field=None, profile="dbj50"):
    def decode(data):
        errors = [f for f in GAL_CODEC.inspect(data, {"profile": profile}).findings if f.severity == "error"]
        return not errors or (errors[0].code == f"gal.{code}" and field in (None, errors[0].field))

    return decode


def fussy(refuses):
    def decode(data):
        layer = GAL_CODEC.inspect(data, {})
        return layer.valid and not any(map(refuses, layer.message.messages))

    return decode


def trusts_the_switch_count(data):
    if data[33:35] == b"\x02\x01" and len(data) > 76:
        for index in range(int.from_bytes(data[74:76])):
            struct.unpack_from(">IB", data, 76 + 5 * index)
    return GAL_CODEC.inspect(data, {}).valid


def skips_the_ale_checksum(data):
    return rssp2.decode(data[:8] + binascii.crc_hqx(data[:8], 0xFFFF).to_bytes(2) + data[10:] if data[9:] else data)


def faulty_rssp1(fault, outcome, rule, field):
    return pytest.param("rssp1", partial(plain_rssp1, fault), {}, outcome, rule, field, id=fault)


def faulty_gal(name, decoder, only, outcome, rule, field, **options):
    return pytest.param("gal", decoder, {"only": [only], **options}, outcome, rule, field, id=name)


def lax(rule, field, only, **options):
    decoder = overlooking(rule, field, **options)
    return faulty_gal(f"overlooks {rule} of {field}", decoder, only, ILLEGAL, rule, field, **options)


ILLEGAL, LEGAL = "accepted_illegal", "refused_legal"
DECODERS = [
    faulty_rssp1("skips the CRC", ILLEGAL, "bad_checksum", "CRC16"),
    faulty_rssp1("takes any class", ILLEGAL, "illegal_value", "interaction_class"),
    faulty_rssp1("takes any type", ILLEGAL, "unknown_type", "message_type"),
    faulty_rssp1("trusts the length", ILLEGAL, "bad_length", "safety_data_length"),
    faulty_rssp1("refuses standby", LEGAL, "legal_value", "interaction_class"),
    faulty_rssp1("forgets unit B", LEGAL, "legal_value", "message_type"),
    faulty_rssp1("unpacks a short header", "crash", "cut_short", ""),
    faulty_rssp1("dies on the last address", "crash", "legal_value", "source_address"),
    pytest.param("rssp1", rssp1.decode, WORDS, ILLEGAL, "bad_safety_word", "SVC_2", id="skips the safety words"),
    pytest.param("rssp2", rssp2.decode, KEYS | {"only": ["ec_data"]}, ILLEGAL, "bad_mac", "MAC", id="skips the MAC"),
    pytest.param(
        "rssp2", skips_the_ale_checksum, {"only": ["ar"]}, ILLEGAL, "bad_checksum", "checksum", id="no ALE CRC"
    ),
    faulty_gal("trusts a count", trusts_the_switch_count, "train_control", "crash", "bad_count", "switch_count"),
    lax("bad_length", "data_length", "data_length"),
    faulty_gal(
        "speed limit too low", fussy(lambda m: getattr(m, "speed", 0) == 15000), "speed", LEGAL, "legal_value", "speed"
    ),
    faulty_gal(
        "no full list",
        fussy(lambda m: getattr(m, "psd_count", 0) == 10),
        "psd_count",
        LEGAL,
        "legal_value",
        "psd_count",
    ),
    faulty_gal(
        "no default",
        fussy(lambda m: getattr(m, "rollback_distance", 0) == 0xFFFF),
        "rollback_distance",
        LEGAL,
        "legal_value",
        "rollback_distance",
    ),
    lax("illegal_value", "psd_state", "psd_state"),
    lax("illegal_value", "tsr_count", "tsr_count"),
    lax("bad_length", "message_length", "special_control"),
    lax("unknown_type", "message_type", "ci_status"),
    *(
        faulty_gal(f"overlooks {rule}", overlooking(rule), rule, ILLEGAL, rule, "messages")
        for rule in ("mixed_directions", "forbidden_combination")
    ),
    lax("half_echo", "own_sequence_at_receipt", "half_echo", profile="camet"),
    lax("partial_position", "min_rear_offset", "train_position/min_rear_offset", profile="camet"),
]


@pytest.mark.parametrize(("codec", "decoder", "settings", "outcome", "rule", "field"), DECODERS)
def test_fuzz_catches_it_by_the_right_rule(codec, decoder, settings, outcome, rule, field):
    result = fuzz(codec, decoder, cases=160, max_failures=100, **settings)
    found = {(f.outcome, f.case.rule, f.case.path.rpartition(".")[2]) for f in result.failures}
    assert (outcome, rule, field) in found, result.describe()


ONE_MESSAGE = [
    ("takes command 0xFF", ILLEGAL, "illegal=0xFF", "special_control/values"),
    ("unpacks a cut message", "crash", "unpack_from", "special_control/sizes"),
    ("swaps the reason", "wrong_values", "read special_reason as", "special_control/fields"),
    ("swaps the source", "wrong_values", "read source_id as", "zc_vobc.ZcVobcPacket/fields"),
    ("returns no message", "wrong_values", "messages has 0 items", "zc_vobc.ZcVobcPacket/fields"),
    ("returns no release", "wrong_values", "messages has 0 items", "zc_vobc.ZcVobcPacket/fields"),
    ("returns nothing for a release", "wrong_values", "it returned nothing", "special_control/fields"),
]


@pytest.mark.parametrize(("fault", "outcome", "words", "check"), ONE_MESSAGE)
def test_a_decoder_of_one_message_is_caught_by_its_fault_and_nothing_else(fault, outcome, words, check):
    decoder = partial(brake_commands, fault)
    result = fuzz("gal", decoder, only="special_control", cases=2 * 26)  # each fault twice
    assert {failure.outcome for failure in result.failures} == {outcome} and words in result.describe()
    assert [found.name for found in conform("gal", decoder, only="special_control").failures] == [check]


def test_a_decoder_of_one_message_without_a_fault_passes_for_that_message_only():
    decoder = partial(brake_commands, None)
    result = fuzz("gal", decoder, only="special_control", cases=1000)
    assert result.passed and result.coverage()["faults"]["missed"] == [] and result.values.all_unconfirmed == []
    assert {check.verdict for check in conform("gal", decoder, only="special_control").checks} == {"pass"}
    assert {failure.outcome for failure in fuzz("gal", decoder).failures} == {LEGAL}


def test_a_decoder_that_refuses_by_returning_nothing():
    decoder = partial(brake_commands, "returns nothing for bad input")
    result = fuzz("gal", decoder, only="special_control", max_failures=1)
    assert result.failures[0].outcome == ILLEGAL and "--rejects None" in result.describe()
    assert fuzz("gal", Target.function(decoder, rejects=None), only="special_control", cases=100).passed


def misreading(change, data):
    """The whole of GAL, with `change(name, value)` in place of each value."""

    def changed(value, name):
        if isinstance(value, dict):
            return {key: changed(item, key) for key, item in value.items()}
        return change(name, [changed(item, name) for item in value] if isinstance(value, list) else value)

    layer = GAL_CODEC.inspect(data, {})
    return layer.valid and changed(layer.fields, "")


@pytest.mark.parametrize(
    ("field", "change"),
    [
        ("speed", lambda value: int.from_bytes(value.to_bytes(2), "little")),
        ("special_reason", lambda value: value >> 16 | (value & 0xFFFF) << 16),
        ("switch_id", lambda value: value & 0xFFFF),
        ("messages", lambda value: []),
    ],
)
def test_one_misread_field_among_all_messages_is_caught_with_the_default_settings(field, change):
    decoder = partial(misreading, lambda name, value: change(value) if name == field else value)
    result = fuzz("gal", decoder, max_failures=1)
    assert [(failure.outcome, failure.field) for failure in result.failures] == [("wrong_values", field)]
    assert result.cases <= 1000


def test_the_same_decoder_without_a_fault_passes():
    assert fuzz("rssp1", partial(plain_rssp1, None), cases=5000).passed
    assert conform("rssp1", partial(plain_rssp1, None)).passed


def test_a_hang_is_told_from_a_crash_and_the_run_goes_on():
    target = Target.function(partial(plain_rssp1, "hangs on the last address"), timeout=0.25)
    ids = ["sse/source_address/legal=0xFFFF@0", "sse/CRC16/wrong@0"]
    result = fuzz("rssp1", target, rerun=ids)
    assert (result.failures[0].outcome, result.failures[0].case.id, result.cases) == ("hang", ids[0], 2)


def test_conform_fails_only_the_clause_that_is_broken():
    report = conform("gal", overlooking("illegal_value", "psd_state"), only=["psd_state", "esb_state"])
    assert {check.requirement.clause for check in report.failures} == {"DBJ50/T-432-2022 12.4.4 item 1 3)"}
    assert all("psd_state" in check.detail for check in report.failures)
    assert [
        check.name for check in conform("rssp1", partial(plain_rssp1, "skips the CRC")).failures if "sse" in check.name
    ] == ["sse/checksum"]


def test_a_failure_is_shrunk_and_can_be_run_again_alone():
    decoder = overlooking("illegal_value", "emergency_brake_command")
    (failure,) = fuzz("gal", decoder, only=["train_control/emergency_brake_command"], seed=7, cases=50).failures
    assert len(failure.case.data) == 31 + 6 + 50  # one message, with every list empty
    (again,) = fuzz("gal", decoder, rerun=[failure.case.id]).failures
    assert again.case == failure.case
