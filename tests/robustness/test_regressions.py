"""What fuzzing has found, apart from the limits in test_limits.py and test_outputs.py."""

import json

import pytest

from railgram import captures
from railgram.protocols import rssp1, rssp2
from railgram.schema import InputError, RailgramError
from railgram.support.userfiles import parse_toml
from tests.fuzz import material
from tests.fuzz.promises import command_copes
from tests.support import run


@pytest.mark.parametrize("place", [31, 32], ids=["length far too great", "length one too great"])
def test_force_gives_back_a_sound_frame_around_a_damaged_packet(place):
    frame = next(r for r in material.sample_records() if r.layer("rssp1") and r.layer("gal")).layers[0].message
    packet = bytearray(frame.user_data)
    packet[place] += 1
    data = rssp1.encode(frame.replace(user_data=bytes(packet)))
    (record,) = captures.read(data)
    assert [layer.valid for layer in record.layers] == [True, False]
    assert run("encode", "-", "--force", stdin=json.dumps(record.to_json())).stdout == data.hex() + "\n"


def test_a_session_key_alone_leaves_the_macs_of_a_handshake_as_they_are():
    layers = (record.layer("rssp2") for record in material.sample_records())
    au2 = next(layer for layer in layers if layer and isinstance(layer.message, rssp2.ConnectConfirm))
    keys = {"ksmac": bytes(range(24)), "initiator_id": 1, "responder_id": 2}
    assert rssp2.encode(au2.message, **keys) == au2.data
    with pytest.raises(RailgramError, match="MAC"):
        rssp2.encode(au2.message.replace(MAC=None), **keys)


@pytest.mark.parametrize("form", ["{}b = 1", "[{}b]", "t = {{ {}b = 1 }}", "t = {{ a = 1, {}b = 1 }}"])
@pytest.mark.parametrize("part", ["a.", '"!" . ', "'a'\t."])
def test_a_dotted_key_of_very_many_parts_is_refused_before_tomllib_sees_it(form, part, monkeypatch):
    monkeypatch.setattr("tomllib.loads", lambda text: pytest.fail("tomllib takes quadratic time over it"))
    with pytest.raises(InputError, match="nested too deeply"):
        parse_toml(form.format(part * 100), "file")


def test_a_table_with_very_many_columns():
    names = ",".join(f"c{number}" for number in range(100_000))
    row = "0,tcc_out,1G" + ",1" * 100_000
    result = run("track-circuit", "events", "-", stdin=f"time,class,section,{names}\n{row}\n")
    assert "changes: 0" in result.stderr


def test_json_about_a_telegram_cannot_turn_the_text_of_a_terminal_round():
    description = 'dialect = "ctcs"\nNID_C = 1\nNID_BG = 1\n"\\u202e" = 1'
    result = command_copes("balise", "build", "-", "--format", "json", stdin=description.encode())
    assert "\u202e" in json.dumps(json.loads(result.stdout), ensure_ascii=False)
