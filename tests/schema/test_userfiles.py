import io
import os
import traceback

import pytest

from railgram.support.findings import InputError
from railgram.support.settings import Settings
from railgram.support.userfiles import (
    MAX_FILE_BYTES,
    MAX_LINE_BYTES,
    decode_text,
    looks_like_text,
    parse_toml,
    parse_toml_or_json,
    read_toml,
    text_lines,
)

LINES = ["# 区域控制器与车载设备之间的报文", "01 02", "", 'name = "一号线"']
KEY = "0123456789abcdeffedcba987654321089abcdef01234567"


class Trickle(io.BytesIO):
    def read1(self, size=-1):
        return super().read1(1)


@pytest.mark.parametrize("encoding", ["utf-8", "gb18030", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("tail", ["", "\x1a", "\0" * 200])
def test_every_way_of_saving_reads_the_same(encoding, mark, end, tail):
    data = (mark + end.join(LINES) + end + tail).encode(encoding)
    assert looks_like_text(data)
    assert decode_text(data) == "\n".join(LINES) + "\n"
    assert list(text_lines(io.BytesIO(data))) == list(text_lines(Trickle(data))) == LINES


def test_a_stray_byte_spoils_only_itself():
    assert decode_text("区域控制器".encode() + b" \xe9 ") == "区域控制器 \ufffd "


def test_an_endless_string_is_refused():
    with pytest.raises(InputError, match="line 1"):
        parse_toml('a = "' + '\\"' * 200_000, "f")


def test_binary_data_is_not_text():
    assert not looks_like_text(bytes(range(256)))


def test_a_pipe_gives_each_line_as_it_arrives():
    reading, writing = os.pipe()
    with open(reading, "rb") as source, open(writing, "wb", buffering=0) as sink:
        lines = text_lines(source)
        for sent, wanted in ((b"01\n", "01"), (b"02\r", "02"), (b"\n03\n", "03")):
            sink.write(sent)
            assert next(lines) == wanted


def test_limits(tmp_path):
    lines = text_lines(io.BytesIO(b"a" * MAX_LINE_BYTES + b"\n" + b"a" * (MAX_LINE_BYTES + 1)), "big.hex")
    assert len(next(lines)) == MAX_LINE_BYTES
    with pytest.raises(InputError, match=r"big\.hex, line 2: .*1 MiB"):
        next(lines)
    (tmp_path / "big.toml").write_bytes(b"#" * (MAX_FILE_BYTES + 1))
    with pytest.raises(InputError, match="16 MiB"):
        read_toml(tmp_path / "big.toml")
    with pytest.raises(InputError, match=r"absent\.toml"):
        read_toml(tmp_path / "absent.toml")


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000, "a." * 50000 + "a = 1", '{"a":' * 200000, "a = " + "9" * 5000], ids=len
)
def test_absurd_documents_are_refused(text):
    with pytest.raises(InputError, match=r"too deeply|too many digits"):
        parse_toml_or_json(text, "f")


def test_punctuation_is_mended_only_outside_strings():
    text = 'a\u3000＝\u3000“一，号”\nb = "说“好”\u3000" # it\'s “so\nc = [１２，‘x’] ＃注释\n'
    assert parse_toml(text, "f") == {"a": "一，号", "b": "说“好”\u3000", "c": [12, "x"]}


def test_toml_and_json_are_told_apart():
    assert parse_toml_or_json("[[a]]\nb = 1", "f") == parse_toml_or_json(' {“a”：[{"b": 1}]}', "f") == {"a": [{"b": 1}]}
    with pytest.raises(InputError, match="f, line 2, column 1: not valid JSON"):
        parse_toml_or_json('[{"a":\n}]', "f")


@pytest.mark.parametrize("line", [f"kmac = {KEY}", f'kmac = "{KEY}', KEY, f"[{KEY}]\n[{KEY}]"])
def test_a_syntax_error_names_the_line_and_hides_the_key(line):
    with pytest.raises(InputError, match=r"site\.toml, line [23]") as caught:
        parse_toml("a = 1\n" + line, "site.toml")
    assert KEY[:12] not in "".join(traceback.format_exception(caught.value))


def test_settings_give_typed_values():
    table = {"format": 1, "id": "0x1F", "n": "010", "t": 2, "p": "CAMET", "k": "01 ff", "one": 7, "rows": [{"a": True}]}
    settings = Settings(table, "f").check_format().only("id", "n", "t", "p", "k", "one", "rows")
    assert (settings.integer("id"), settings.integer("n"), settings.number("t")) == (31, 10, 2.0)
    assert (settings.choice("p", ["camet"]), settings.hex_bytes("k", size=2)) == ("camet", b"\x01\xff")
    assert (settings.integers("one"), settings.text("absent", None)) == ([7], None)
    assert settings.tables("rows")[0].boolean("a") is True


@pytest.mark.parametrize(
    ("table", "read", "message"),
    [
        ({"format": 2}, lambda s: s.check_format(), "f: format: .*newer railgram"),
        ({"trians": 1}, lambda s: s.only("trains"), r"trians: unknown key; did you mean trains\?"),
        ({KEY: 1}, lambda s: s.only("a", "b"), r"f: \.\.\.: unknown key; expected a, b"),
        ({}, lambda s: s.integer("a"), "a: missing"),
        ({"a": True}, lambda s: s.integer("a"), "whole number"),
        ({"a": 1.5}, lambda s: s.integer("a"), "whole number"),
        ({"a": [1, 9]}, lambda s: s.integers("a", low=0, high=8), r"a\[2\]: must be a whole number from 0 to 8"),
        ({"a": float("nan")}, lambda s: s.number("a"), "must be a number"),
        ({"a": KEY}, lambda s: s.hex_bytes("a", size=8), "^f: a: must be 16 hex digits in quotes$"),
        ({"a": [{"b": 1}]}, lambda s: s.tables("a")[0].text("b"), r"a\[1\]\.b: must be text"),
        ({"a": 1}, lambda s: s.table("a"), "a: must be a table"),
    ],
)
def test_settings_refuse_clearly(table, read, message):
    with pytest.raises(InputError, match=message):
        read(Settings(table, "f"))
