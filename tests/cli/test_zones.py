"""`--tz`: the times that are shown and typed, and the zone's name beside them."""

from datetime import UTC, datetime, timedelta

import pytest

from railgram.analysis.export.api import workers_for
from railgram.cli.terminal import ZoneTeller
from railgram.support.findings import InputError
from railgram.support.local_time import choose_zone, chosen_zone, parse_zone
from tests.support import ROOT, json_lines, run

LINE = ROOT / "captures" / "samples" / "line.pcapng"  # It starts at 08:00:00.036 UTC.
FRAME = "000b011a0003010457a0100000"


@pytest.fixture(autouse=True)
def _no_zone_stays_chosen():
    yield
    choose_zone(None)


@pytest.mark.parametrize(
    ("names", "hours"),
    [
        (
            [
                "Asia/Shanghai",
                "asia/shanghai",
                "Asia/Beijing",
                "北京时间",
                "+08:00",
                "+0800",
                "UTC+8",
                "gmt+8",
                "ＵＴＣ＋８",
            ],
            8,
        ),
        (["UTC", "utc", "Z", "+0"], 0),
        (["-03:30", "UTC−3:30"], -3.5),
    ],
)
def test_spellings(names, hours):
    assert {parse_zone(name).utcoffset(datetime(2025, 1, 1)) for name in names} == {timedelta(hours=hours)}


@pytest.mark.parametrize("name", ["", "CST", "+25", "+08:70", "Asia", "../UTC", "a\0b", "x" * 5000, "zone.tab"])
def test_what_is_no_zone_is_refused(name):
    with pytest.raises(InputError, match="is no time zone"):
        parse_zone(name)


@pytest.mark.parametrize("command", ["decode", "info", "check", "changes"])
def test_times_follow_the_zone_and_name_it(command):
    for zone, hour, label in (("Asia/Shanghai", "16", "UTC+08:00"), ("-3", "05", "UTC-03:00")):
        result = run(command, LINE, "--tz", zone)
        assert f"2025-03-03 {hour}:00:" in result.stdout and label in result.output


def test_lines_for_scripts_are_as_they_were():
    assert "UTC" not in run("decode", LINE, "--tz", "+8").stdout
    as_json = run("decode", LINE, "--tz", "+8", "--format", "json")
    assert (json_lines(as_json)[0]["time"][11:19], as_json.stderr) == ("08:00:00", "")
    assert run("decode", FRAME, "--tz", "+8").stderr == ""


def test_typed_times_are_in_the_zone():
    frames = [
        run("decode", LINE, "--format", "json", "--tz", zone, "--where", f"time = {hour}:00:01..{hour}:00:02").stdout
        for zone, hour in (("+8", 16), ("UTC", "08"), ("+8", "08"))
    ]
    assert frames[0] == frames[1] != frames[2] == ""


@pytest.mark.parametrize(("zone", "clock"), [("Asia/Shanghai", "16:00"), ("+05:30", "13:30"), ("-03:30", "04:30")])
def test_sql_is_in_the_zone(zone, clock):
    sql = "select min(time), strftime(min(time), '%H:%M') from zc_vobc_train_position"
    result = run("query", sql, LINE, "--tz", zone)
    assert result.stdout.count(f" {clock}") == 2 and result.stderr.startswith("railgram: times are in UTC")


def test_the_option_goes_before_the_variable_and_that_before_the_site_file(tmp_path, monkeypatch):
    (site := tmp_path / "site.toml").write_text('timezone = "UTC+1"')
    assert "UTC+01:00" in run("info", LINE, "--site", site).stdout
    monkeypatch.setenv("RAILGRAM_TZ", "+2")
    assert "UTC+02:00" in run("info", LINE, "--site", site).stdout
    assert "UTC+03:00" in run("--tz", "+3", "info", LINE, "--site", site).stdout
    assert chosen_zone() is None
    site.write_text('timezone = "Mars"')
    assert "site.toml: timezone: 'Mars' is no time zone" in run("info", LINE, "--site", site).stderr
    monkeypatch.setenv("RAILGRAM_TZ", "Mars")
    assert "RAILGRAM_TZ: 'Mars' is no time zone" in run("info", LINE).stderr


def test_summer_time_is_told_when_it_starts(capsys):
    choose_zone("Europe/Berlin")
    teller, change = ZoneTeller(), datetime(2025, 3, 30, 1, tzinfo=UTC).timestamp()
    for seconds in (-4000, -1, 0, 4000):
        teller.before(change + seconds)
    assert capsys.readouterr().err == "railgram: times are in UTC+01:00\nrailgram: times are in UTC+02:00\n"


def test_workers_have_the_zone():
    choose_zone("Asia/Shanghai")
    with workers_for(2) as workers:
        assert list(workers.run([("key", chosen_zone)], lambda: None)) == [("key", "Asia/Shanghai")]


@pytest.mark.parametrize(
    ("written", "options", "shown", "note", "utc"),
    [
        ("", [], "08:14", "as written", "08:14"),
        ("", ["--tz", "+8"], "08:14", "UTC+08:00", "00:14"),
        ("+02:00", [], "08:14", "UTC+02:00", "06:14"),
        ("+02:00", ["--tz", "+8"], "14:14", "UTC+08:00", "06:14"),
    ],
)
def test_track_circuit_records(tmp_path, written, options, shown, note, utc):
    rows = [f"2026-03-01 08:14:0{second}{written},rx_status,1G,{gj}" for second, gj in ((0, "clear"), (5, "occupied"))]
    (path := tmp_path / "log.csv").write_text("\n".join(["time,class,section,gj", *rows]))
    result = run("track-circuit", "events", path, *options)
    assert f"2026-03-01 {shown}:05" in result.stdout and note in result.stderr
    time = json_lines(run("track-circuit", "events", path, "--format", "json", *options))[0]["time"]
    assert time == datetime.fromisoformat(f"2026-03-01T{utc}:05Z").timestamp()
