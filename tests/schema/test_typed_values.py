"""Numbers, ids, units, posts, names and times as people type them, and that each kind of file takes them."""

from datetime import UTC, datetime, time

import pytest

from railgram.harness.scenario import Scenario
from railgram.protocols import rssp1, rssp2
from railgram.schema import InputError
from railgram.support.typed_text import fold_name
from railgram.support.typed_times import TimeReader
from railgram.support.typed_values import (
    Origin,
    Post,
    UnclearValueError,
    to_id,
    to_integer,
    to_number,
    to_position,
    to_quantity,
)
from tests.support import json_lines, run, shared
from tests.telegrams.file_forms import workbook


@pytest.mark.parametrize(
    ("typed", "number", "whole"),
    [
        ("１２", 12, 12),
        ("7.0", 7, 7),
        ("2,5", 2.5, None),
        ("−3", -3, -3),
        ("1 500", 1500, 1500),
        ("1,500.25", 1500.25, None),
        ("1,500", None, None),
        ("1.500", 1.5, None),
        ("1e5", 1e5, None),
        ("0x1F", None, 31),
        ("nan", None, None),
        (True, None, None),
    ],
)
def test_numbers(typed, number, whole):
    assert (to_number(typed), to_integer(typed)) == (number, whole)


def test_ids():
    assert [to_id(typed, 32) for typed in ("0x01010001", "16842753", 16842753.0, "007")] == [0x01010001] * 3 + [7]
    for typed, words in (("01010001", "may be hex or decimal"), ("0A01", "write 0x0a01"), ("1.68E+07", "spreadsheet")):
        with pytest.raises(UnclearValueError, match=words):
            to_id(typed, 32)


@pytest.mark.parametrize(
    ("typed", "unit", "amount"),
    [
        ("1.1 km", "m", 1100),
        ("３公里", "m", 3000),
        ("45KM／H", "km/h", 45),
        ("10 m/s", "km/h", 36),
        ("2 min", "s", 120),
        ("0,5 s", "ms", 500),
        ("1.2%", "‰", 12),
    ],
)
def test_quantities(typed, unit, amount):
    assert to_quantity(typed, unit) == amount


@pytest.mark.parametrize(("typed", "words"), [("45 km/h", "its unit is m"), ("1,500 m", "decimals or thousands")])
def test_unclear_quantities(typed, words):
    with pytest.raises(UnclearValueError, match=words):
        to_quantity(typed, "m")


def test_kilometre_posts():
    post = Post.parse("K112+300")
    assert to_position("ｋ115 + 300.5", Origin(post)) == 3000.5
    assert to_position("K111+800", Origin(post, rising=False)) == 500
    for typed, origin, words in (
        ("K115+300", None, "add origin"),
        ("DK115+300", Origin(post), "cannot be measured"),
        ("K115+1300", Origin(post), "long chain"),
    ):
        with pytest.raises(UnclearValueError, match=words):
            to_position(typed, origin)


def test_names():
    assert len({fold_name(name) for name in ("North 1G", "north\xa01g", "Ｎｏｒｔｈ１Ｇ", " North  1 G")}) == 1
    assert len({fold_name(name) for name in ("1-3DG", "1 3DG", "13DG")}) == 3


def at(day, hour, minute, second):
    return datetime(2026, 3, day, hour, minute, second, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("column", "seconds", "warned"),
    [
        (["080059", "080100"], [28859, 28860], False),
        (["80059", "80100"], [80059, 80100], True),
        (["46085.375000", "46085.500000"], [at(4, 9, 0, 0), at(4, 12, 0, 0)], True),
        (["04/03/2026 8:00:01", "13/03/2026 下午 1:00:01"], [at(4, 8, 0, 1), at(13, 13, 0, 1)], False),
        (["2026年3月4日 8时0分1秒", "20260304080002"], [at(4, 8, 0, 1), at(4, 8, 0, 2)], False),
        (["23:59:59", "0:00:01"], [86399, 86401], False),
    ],
)
def test_a_column_of_times_is_settled_as_a_whole(column, seconds, warned):
    reader = TimeReader()
    assert (bool(reader.study(column)), [reader.seconds(each) for each in column]) == (warned, seconds)


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("decode tiny.pcapng --site quoted-hex-id.toml", 2, "write 0x01010001"),
        ("decode tiny.pcapng --site bare-hex-id.toml", 2, "write 0x01010001"),
        ("track-circuit events excel-serial.csv", 0, "0 complete, 1 incomplete"),
        ("track-circuit events excel-sci.csv", 2, "a spreadsheet has dropped digits"),
        ("track-circuit events hhmmss.csv", 0, "1 complete, 0 incomplete"),
        ("track-circuit events section-nbsp.csv", 0, "North 1G became occupied"),
        ("track-circuit events section-case.csv", 0, "1G became occupied"),
        ("track-circuit events units-row.csv", 0, "1 complete, 1 incomplete"),
        ("track-circuit events log.xlsx", 0, "1 complete, 1 incomplete"),
        ("encode point-zero.json", 0, "01020100000302000012"),
        ("encode format-as-text.jsonl", 0, "000b011a0003010457a0100000"),
        ("encode codec-case.toml", 0, "01020100000302000012"),
        ("balise plan-tsr comment.json", 2, "JSON has no comments"),
        ("balise plan-tsr units.toml", 0, "3000-3500 m @ 160 km/h"),
    ],
)
def test_cases(monkeypatch, command, status, words):
    monkeypatch.chdir(shared("cases/inputs"))
    result = run(*command.split())
    assert (result.exit_code, words in result.stdout + result.stderr) == (status, True)


def test_a_plan_in_kilometre_posts():
    plan = 'route = "main"\norigin = "K112+300"\nposts = "falling"\narea_end = "20 km"\n'
    plan += 'restrictions = [{ start = "K109+300", end = "K108+800", speed = "160 km/h" }]'
    (record,) = json_lines(run("balise", "plan-tsr", "-", "--format", "json", stdin=plan))
    assert record["entries"][0] == {"D_TSR": 3000, "L_TSR": 500, "V_TSR": 32}


def test_a_workbook_keeps_its_times_and_names_the_sheets_that_it_leaves():
    table = [
        ["time", "class", "section", "gj"],
        *([time(8, 0, n), "rx_status", 1, gj] for n, gj in enumerate(("clear", "occupied"))),
    ]
    result = run("track-circuit", "events", "-", stdin=workbook(cover=[["审核"]], log=table))
    assert "08:00:01.000" in result.stdout and "section 1 became occupied" in result.stdout
    assert "are not read: cover" in result.stderr


def test_a_table_with_no_row_is_no_clean_result():
    result = run("track-circuit", "events", "-", stdin="time,class,section\n")
    assert (result.exit_code, "no records found" in result.stderr) == (2, True)


def test_a_scenario_takes_units():
    typed = {"duration": "2 min", "speed": "60 km/h", "dwell": "30 s", "network": {"radio_delay_ms": "0.02 s"}}
    scenario = Scenario.from_mapping(typed)
    assert (scenario.duration, scenario.plan.speed_kmh, scenario.plan.dwell_s) == (120, 60, 30)


NODE = {"address": 1, "SID": [1, 2], "DATAVER": [3, 4]}


@pytest.mark.parametrize(
    "read",
    [
        lambda typed: Scenario.from_mapping({"ids": {"ZC 1": typed}}),
        lambda typed: rssp2.ConnectionConfig.from_mapping({"local_id": typed, "remote_id": 2, "kmac": "01" * 24}),
        lambda typed: rssp1.LinkConfig.from_mapping({"local": NODE | {"SID": [typed, 2]}, "remote": NODE}),
        lambda typed: rssp2.decode(bytes.fromhex("000b011a0003010457a0100000"), initiator_id=typed, kmac="01" * 24),
    ],
)
def test_no_file_guesses_the_base_of_an_id(read):
    with pytest.raises(InputError, match="0x"):
        read("01010001")
