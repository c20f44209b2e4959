"""Suppliers' telegram files, workbooks, and the values that people type."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from functools import cache

from railgram.schema import InputError
from railgram.support import typed_values
from railgram.support.typed_times import TimeReader
from railgram.telegrams import files
from tests.fuzz.promises import command_copes
from tests.fuzz.target import Part, Target
from tests.telegrams import file_forms

_COMMANDS = (("balise", "check"), ("decode",), ("balise", "unshape"), ("balise", "describe"))
_SHEET = "xl/worksheets/sheet1.xml"
_ORIGIN = typed_values.Origin(typed_values.Post("K", 112300))


def _file(data: bytes) -> None:
    """Each entry is bytes or a fault, never both or neither."""
    with suppress(InputError):
        assert all(bool(entry.data) != bool(entry.fault) for entry in files.stream_entries(io.BytesIO(data), "file"))
    command_copes(*_COMMANDS[len(data) % len(_COMMANDS)], "-", stdin=data)


def _files() -> Iterator[bytes]:
    for text in file_forms.text_forms(file_forms.SHORT).values():
        yield text.replace("note ", "").encode("gb18030")
    yield file_forms.leu(file_forms.LONG, file_forms.OTHER).encode("utf-8-sig")
    yield b'<!DOCTYPE Balise [<!ENTITY t "90">]><Balise><Telegram type="LONG">&t;</Telegram></Balise>'


@cache
def _workbook_members() -> dict[str, bytes]:
    table = [["time", "class", "section", "hex"], [datetime(2026, 3, 4), "tcc_in", 1.5, file_forms.SHORT.hex()]]
    with zipfile.ZipFile(io.BytesIO(file_forms.workbook(log=table))) as book:
        return {name: book.read(name) for name in book.namelist()}


def _sheet(data: bytes) -> None:
    """The input is the sheet itself, since hardly any change to a zip file gets past its checksums."""
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as book:
        for name, content in (_workbook_members() | {_SHEET: data}).items():
            book.writestr(name, content)
    command = (("track-circuit", "events"), *_COMMANDS[:2])[len(data) % 3]
    command_copes(*command, "-", stdin=saved.getvalue())


def _values(data: bytes) -> None:
    """Each is a finite number, or is refused."""
    column, times = data.decode(errors="replace").split("\n"), TimeReader()
    times.study(column)
    for text in column:
        for read in (typed_values.to_id, 32), (typed_values.to_quantity, "km/h"), (typed_values.to_position, _ORIGIN):
            with suppress(typed_values.UnclearValueError):
                value = read[0](text, read[1])
                assert not isinstance(value, float) or math.isfinite(value)
        with suppress(ValueError, InputError):
            assert math.isfinite(times.seconds(text, column[0] * (len(data) % 2)))


def _typed() -> Iterator[bytes]:
    yield "0x1F\n01010001\n1,500.5 m/s\n４５ km/h\nK115+300\n3 km".encode()
    yield "2026年3月4日\n下午 1:00:01\n080059\n13/03/2026 8:00:01.5 +08:00\n4 Mar 26 8:00".encode()
    yield b"46085.333333\n46085.334453\n1.77261E+12"


TARGETS = {
    "telegram-files": Target(
        (
            Part("file", _file, _files),
            Part("sheet", _sheet, lambda: [_workbook_members()[_SHEET]]),
            Part("values", _values, _typed),
        ),
        longest=4096,
    )
}
