"""`railgram query`."""

import json

import pytest

from railgram import captures
from railgram.analysis.export import export, query
from railgram.protocols.cbtc import zc_vobc
from tests.support import ROOT, complaints, json_lines, run

SAMPLE = ROOT / "captures" / "samples" / "line.pcapng"


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("query") / "it's [线路] a=1"
    export(SAMPLE, output=folder, site=SAMPLE.with_suffix(".toml"))
    return folder


def test_an_export_and_a_capture_give_the_records_answer(tables):
    expected = [
        {"frame": record.frame, "time": record.to_json()["time"][:-4] + "000Z", "speed": message.speed}
        for record in captures.read(SAMPLE)
        if (layer := record.layer("gal"))
        for message in layer.message.messages
        if isinstance(message, zc_vobc.TrainPosition)
    ]
    for source in (tables, SAMPLE):
        result = run("query", 'select frame, time, speed from "ZC_VOBC_train_position"', source, "--format", "json")
        assert (json_lines(result), result.stderr) == (expected, "")


def test_names_of_codes_and_devices(tables):
    sql = """select distinct name, code_name('zc_vobc_train_position', 'driving_mode', driving_mode) as mode
             from zc_vobc_train_position join devices on id = source_id"""
    assert {"name": "Train 1", "mode": "AM"} in query(sql, tables).to_pylist()
    units = query("select distinct unit from fields where field = 'speed'", tables)
    assert units.to_pylist() == [{"unit": "cm/s"}]


@pytest.mark.parametrize("table", ["zc_vobc_zc_deregistration", "ci_ci_flood_gate_status_flood_gates", "rtp", "sip"])
def test_a_message_that_never_came_has_an_empty_table(tables, table):
    assert query(f"select count(record) as n from {table}", tables).to_pylist() == [{"n": 0}]


def test_formats(tables, tmp_path):
    sql = r"select '=线路' || chr(27) as a, -1.5 as b, '\x01'::blob as c, null as d, interval 90 seconds as e, [1] as f"
    assert json_lines(run("query", sql, tables, "--format", "json")) == [
        {"a": "=线路\x1b", "b": -1.5, "c": "01", "d": None, "e": 90.0, "f": [1]}
    ]
    assert run("query", sql, tables).stdout.splitlines() == [
        "a             b  c   d     e  f",
        "---------  ----  --  -  ----  ---",
        r"=线路\x1b  -1.5  01     90.0  [1]",
    ]
    run("query", sql, tables, "--format", "csv", "--output", tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text("utf-8") == "\ufeffa,b,c,d,e,f\n'=线路\x1b,-1.5,01,,90.0,[1]\n"


def test_values_that_json_lacks(tables):
    sql = """select sum(frame) as a, 'nan'::double as b, date '2025-03-03' as c, [min(time)] as d, 1 as d,
             timestamp '2025-03-03 08:00' as e, map([1], [2]) as f, {'x': max(time)} is null as g
             from rssp1 where frame = 1"""
    assert json_lines(run("query", sql, tables, "--format", "json")) == [
        {
            "a": 1,
            "b": None,
            "c": "2025-03-03",
            "d": [json_lines(run("decode", SAMPLE, "--format", "json"))[0]["time"][:-4] + "000Z"],
        }
        | {"d_1": 1, "e": "2025-03-03T08:00:00.000000000", "f": {"1": 2}, "g": False}
    ]


@pytest.mark.parametrize(
    ("sql", "word"),
    [
        ("selec 1", "syntax error"),
        ("", "empty"),
        ("select * from tables", "there is no table tables"),
        ("from zc_vobc_train_postion", "postion; did you mean zc_vobc_train_position?"),
        ("select sped from zc_vobc_train_position", "speed"),
        ("select cast(source as integer) from rssp1", "192.0.2"),
    ],
)
def test_bad_sql(tables, sql, word):
    result = run("query", sql, tables)
    assert (result.exit_code, word in result.stderr) == (2, True), result.stderr


def test_bad_sources(tables, tmp_path):
    assert "holds no capture" in run("query", "select 1", tmp_path).stderr
    assert "one export" in run("query", "select 1", tables, SAMPLE).stderr
    assert run("query", "select 1", tmp_path / "absent").exit_code == 2
    site = tmp_path / "site.toml"
    site.write_text("format = 1")
    for target in (site, tables / "export.json", tables / "gal" / "part-00000.parquet"):
        assert "never overwritten" in run("query", "select 1", tables, "--site", site, "--output", target).stderr
    manifest = json.loads((tables / "export.json").read_text())
    for change, word in (({"format": 2}, "upgrade"), ({"tables": 3}, "damaged")):
        (tmp_path / "export.json").write_text(json.dumps(manifest | change))
        assert word in run("query", "select 1", tmp_path).stderr


@pytest.mark.parametrize("name", ["tables", "sql", "job", "words", "pa"])
def test_python_variables_are_not_tables(tables, name):
    result = run("query", f"select * from {name}", tables)
    assert (result.exit_code, f"there is no table {name};" in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_every_type_prints(tables, form):
    result = run("query", "from test_all_types()", tables, "--format", form)
    assert (result.exit_code, complaints(result.stderr)) == (0, "")
    assert "infinity" in result.stdout


NOON = "2025-03-03T12:00:00.000000000Z"


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("[[t], null, [null, t]]", [[NOON], None, [None, NOON]]),
        ("array_value(t, t)", [NOON, NOON]),
        ("map([t], [[t]])", {NOON: [NOON]}),
        ("[{'a': [t]}, null]", [{"a": [NOON]}, None]),
        ("[union_value(a := t)::union(b int, a timestamptz)]", [NOON]),
        ("['infinity'::timestamp, '-infinity'::timestamp]", ["infinity", "-infinity"]),
        ("timestamp '12345-01-02 03:04:05'", "12345-01-02T03:04:05.000000000"),
        ("[date '12345-01-02', 'infinity'::date]", ["12345-01-02", "infinity"]),
        ("[time '24:00', time '01:02:03.5']", ["24:00:00", "01:02:03.500000"]),
        ("['300'::varint, '-300'::varint]", ["300", "-300"]),
        ("['b'::enum('a', 'b')]", ["b"]),
        ("[2.50, null]", [2.5, None]),
    ],
)
def test_values_inside_others_and_beyond_pythons_range(tables, expression, value):
    sql = f"select {expression} as x from (select timestamptz '2025-03-03 12:00:00+00' as t), range(2)"
    assert json_lines(run("query", sql, tables, "--format", "json")) == [{"x": value}] * 2
