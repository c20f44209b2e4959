import random

import pytest

from railgram.support.findings import InputError
from railgram.telegrams.shaping import code, receiver, single
from tests.support import json_lines, run, vectors

LONG_USER, SHORT_USER = b"\x12" * 103 + b"\x10", b"\x34" * 26 + b"\x00"


def on_air(user, length, shift=0):
    form = code.BY_USER_BYTES[len(user)]
    return (f"{code.from_bytes(single.shape(user), form.bits):0{form.bits}b}" * 40)[shift : shift + length]


def receive(digits):
    return receiver.receive(code.to_bytes(int(digits, 2), len(digits)), len(digits))


def spoilt_edge(digits):
    """Noise whose last bit does not happen to extend the telegram that follows."""
    return "1" if digits[1022] == "0" else "0"


@pytest.mark.parametrize("case", [case for case in vectors("shaping") if "stream_hex" in case], ids=lambda c: c["id"])
def test_vector(case):
    result = run("balise", "receive", "-", "--bits", case["stream_bits"], "--format", "json", stdin=case["stream_hex"])
    if "reject" in case:
        assert result.exit_code == 1
        assert case["reject"] in result.output
    else:
        keys = ("user_hex", "shaped_hex", "sb", "esb", "inverted", "window_start", "shift")
        assert {key: json_lines(result)[0][key] for key in keys} == {key: case[key] for key in keys}


@pytest.mark.parametrize(("user", "needed"), [(LONG_USER, 1100), (SHORT_USER, 462)], ids=["long", "short"])
def test_any_offset_either_way_up(user, needed):
    for shift in range(0, needed - 121, 37):
        digits = on_air(user, needed, shift)
        inverse = digits.translate(str.maketrans("01", "10"))
        assert [(r.user, r.shift, r.inverted) for r in receive(digits)] == [(user, shift, False)]
        assert [(r.user, r.shift, r.inverted) for r in receive(inverse)] == [(user, shift, True)]
        assert receive(digits[:-1]) == []


def test_a_balise_that_switches_gives_both_telegrams():
    found = receive(on_air(SHORT_USER, 9000, 5) + "0" * 100 + on_air(LONG_USER, 1200, 700))
    assert [(r.format, r.user) for r in found] == [("short", SHORT_USER), ("long", LONG_USER)]


@pytest.mark.parametrize(("start", "length", "count"), [(7500, 1100, 1), (7501, 2045, 0), (7501, 2046, 1)])
def test_a_late_window_must_hold_the_telegram_twice(start, length, count):
    digits = on_air(LONG_USER, length)
    noise = f"{random.Random(1).getrandbits(start - 1):0{start - 1}b}" + spoilt_edge(digits)
    assert [r.window_start for r in receive(noise + digits)] == [start] * count


def test_constant_and_empty_streams_hold_nothing():
    assert receiver.receive(bytes(5000)) == receiver.receive(b"\xff" * 5000) == receiver.receive(b"") == []


def test_unknown_format_is_reported():
    case = next(case for case in vectors("shaping") if case["id"] == "control-bits-011-long")
    (found,) = receive(f"{code.from_bytes(bytes.fromhex(case['shaped_hex']), 1023):01023b}" * 2)
    assert (found.user, found.failure.field) == (None, "control_bits")


def test_limits():
    with pytest.raises(InputError, match="limit"):
        receiver.receive(bytes(receiver.MAX_STREAM_BITS // 8 + 1))
    with pytest.raises(InputError, match="has 8"):
        receiver.receive(b"x", 9)


def test_forms_of_a_stream(tmp_path):
    digits = on_air(SHORT_USER, 464, 9)
    raw = code.to_bytes(int(digits, 2), 464)
    wrapped = f"# reader 1\n{raw[:20].hex(' ')}\n{raw[20:].hex(' ')}\n".encode()
    for content in (raw, wrapped, digits.encode(), digits.encode("utf-16"), bytes(map(int, digits))):
        (tmp_path / "stream").write_bytes(content)
        assert run("balise", "receive", tmp_path / "stream").stdout.startswith(
            SHORT_USER.hex() + "  # short, from bit 0"
        )
