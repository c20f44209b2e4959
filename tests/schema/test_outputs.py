import os
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railgram.support.findings import InputError
from railgram.support.outputs import binary_output, csv_cell, safe_name, text_output


def test_output_appears_only_when_whole(tmp_path):
    path = tmp_path / "new" / "out.csv"
    with text_output(path, ["-", "absent"], encoding="utf-8-sig") as stream:
        stream.write("列车\r\n")
        assert not path.exists()
    with pytest.raises(KeyboardInterrupt), binary_output(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert path.read_bytes() == "\ufeff列车\r\n".encode()
    assert os.listdir(path.parent) == ["out.csv"]


def test_an_input_is_never_overwritten_under_any_name(tmp_path):
    source = tmp_path / "in.pcap"
    source.write_bytes(b"evidence")
    os.link(source, tmp_path / "link")
    for name in ("in.pcap", "link", "absent/../in.pcap"):
        with pytest.raises(InputError, match="is an input"), binary_output(tmp_path / name, [source]):
            pass
    assert source.read_bytes() == b"evidence"


def test_unusable_places_are_named(tmp_path):
    (tmp_path / "file").touch()
    for path, problem in ((tmp_path, "is a folder"), (tmp_path / "file" / "out", "cannot be written")):
        with pytest.raises(InputError, match=problem), binary_output(path):
            pass


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with binary_output(tmp_path / "pipe") as stream:
            stream.write(b"data")
        assert reader.read() == b"data"


@given(st.text() | st.sampled_from(["..", "../../x", "C:\\x", "NUL.wav", "-rf", "a" * 999, "\ud800"]))
def test_any_text_gives_one_harmless_name(text):
    name = safe_name(text)
    assert re.fullmatch(r"\w[\w.-]*", name) and not name.endswith(".") and len(name.encode()) < 200
    assert name.split(".")[0].upper() != "NUL"


def test_names_stay_readable_and_distinct():
    assert safe_name("列车12_a-b.wav") == "列车12_a-b.wav"
    assert len({safe_name(text) for text in ("a/b", "a:b", "a_b")}) == 3


def test_cells():
    for text in ("=1+1", "+A1", "-1+1", "@SUM(1)", "\t=1", " =1", "＝1"):
        assert csv_cell(text) == "'" + text
    assert [csv_cell(value) for value in (-5, "-1.5", -1e-09, None, "a=b")] == ["-5", "-1.5", "-1e-09", "", "a=b"]
