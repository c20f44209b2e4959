"""`--where` on the commands that draw conclusions: it chooses what is shown, and never what is judged."""

import json

import pyarrow.parquet as pq
import pytest

import railgram
from tests.cli.frames import START_NS, datagrams, position, rsd, write_capture
from tests.support import json_lines, kernel_mode, run, shared

LEADER, FOLLOWER = 0x0202204C, 0x0202202E


@pytest.fixture(autouse=True)
def compiled():
    with kernel_mode("compiled"):
        yield


def line():
    return shared("cases/incidents/leader-lost.pcap.gz")


def checked(path, condition, *more):
    result = run("check", path, "--format", "json", "--tz", "UTC", "--where", condition, *more)
    return result.exit_code, json.loads(result.stdout)


@pytest.mark.parametrize(
    "condition", ["time = 22:13:25..22:13:40", "time < 22:13:44 and speed > 0", "time < 22:13:44 and port != 1"]
)
def test_the_edge_of_a_filter_is_no_fault(condition):
    status, document = checked(line(), condition)
    assert (status, document["findings"], document["incidents"]) == (0, [], [])
    assert condition in document["filter"] and "8 of its errors" in document["verdict"]
    assert 0 < document["frames"] < 7564


@pytest.mark.parametrize("device", [FOLLOWER, "train 0x0202202E", "10.20.2.146"])
def test_a_chosen_brake_keeps_its_cause_on_another_train(device):
    status, document = checked(line(), f"device = {device} and time > 22:13:53")
    (brake,) = (finding for finding in document["findings"] if "cause" in finding)
    assert (status, brake["train_id"], brake["root"]) == (1, FOLLOWER, {"kind": "train_ahead", "id": LEADER})
    assert any(each["code"] == "link.timeout" and f"{LEADER:08X}" in each["source"] for each in document["findings"])
    assert [incident["number"] for incident in document["incidents"]] == [1]


def test_a_silence_is_shown_though_none_of_its_frames_fits():
    status, document = checked(line(), f"device = {LEADER} and time = 06:13:48..06:13:49", "--tz", "+08:00")
    assert status == 1 and document["counts"]["error"] == 7


def test_a_filter_that_nothing_fits_is_no_clean_verdict_unless_it_asks_for_a_finding():
    assert checked(line(), "device = 5")[0] == 2
    assert checked(line(), "finding = link.repetition")[0] == 0
    assert railgram.check(line(), where="finding = link.timeout").counts == {"error": 6}


def test_a_finding_that_recurs_is_counted_within_the_range():
    _, document = checked(
        shared("cases/links/standby-frozen.pcap"), "finding = repetition and time = 11:07:00..11:07:05"
    )
    (finding,) = document["findings"]
    assert finding["count"] == 20 and finding["time"].startswith("2025-03-03T11:07:00")


def test_decode_gives_the_frames_of_a_finding_that_only_check_makes():
    path = shared("cases/links/standby-frozen.pcap")
    (finding,) = (each for each in railgram.check(path).to_json()["findings"] if each["code"] == "link.repetition")
    records = json_lines(run("decode", path, "--format", "json", "--where", "finding = link.repetition"))
    assert [record["frame"] for record in records] == [each["frame"] for each in finding["occurrences"]]
    assert "read twice" in run("decode", "-", "--where", "finding = link.repetition", stdin=path.read_bytes()).stderr


@pytest.mark.parametrize(
    ("condition", "complaint"),
    [
        ("spead > 1", "spead; did you mean speed?"),
        ("finding = link.repetiton", "did you mean link.repetition?"),
        ("device = trian", "no device is called"),
        ("time = 2026-03-01T08:00..07:00", "ends before it starts"),
        ("payload[0].7 = on", "not a number"),
        ("payload[0].7", "write payload[0].7 = 1"),
        ("speed[0].7 = 1", "speed is a number"),
        ("severity = eror", "did you mean error?"),
        ("finding = repetiton", "did you mean repetition?"),
        ("codec = rsp1", "did you mean rssp1?"),
        ("mac = invalld", "did you mean invalid?"),
        ("profile = camett", "did you mean camet?"),
        ("port = zc", "not a number"),
        ("source = 0x0202204C", "for an id, use `device`"),
    ],
)
def test_a_slip_is_refused(condition, complaint):
    result = run("check", line(), "--where", condition)
    assert result.exit_code == 2 and complaint in result.stderr


def test_a_range_may_run_over_midnight_and_a_condition_may_name_a_payload_bit():
    path = shared("cases/everyday/one-bit-flickers.pcap")

    def frames(condition):
        return [record["frame"] for record in json_lines(run("decode", path, "--format", "json", "--where", condition))]

    assert frames("time = 23:59:59.9..23:59:59.8") == frames("frame > 0")
    assert frames("payload[0].7 = 1") == frames("user_data[0] >= 128") == frames("payload[0..1] >= 0x8000")
    assert frames("payload[0].7 = 1")[0] == 199


def test_the_ends_of_a_log_have_names_of_their_own(tmp_path):
    (log := tmp_path / "bench.log").write_text(
        f"08:00:00.100 RX {rsd(b'a').hex()}\n08:00:00.300 TX {rsd(b'b').hex()}\n"
    )
    assert [
        each["frame"] for each in json_lines(run("decode", log, "--format", "json", "--where", "source = local"))
    ] == [2]


def test_changes_shows_a_part_of_the_same_events():
    whole = json_lines(run("changes", line(), "--format", "json"))
    for condition in (f"device = {FOLLOWER}", "time = 22:13:30..22:13:50"):
        result = run("changes", line(), "--format", "json", "--tz", "UTC", "--where", condition)
        shown = json_lines(result)
        assert 0 < len(shown) < len(whole) and all(event in whole for event in shown)
        assert f"--where: {condition}" in result.stderr


def test_info_lists_only_the_chosen_links():
    document = json.loads(run("info", line(), "--format", "json", "--where", f"device = {FOLLOWER}").stdout)
    assert "filter" in document and all(
        "0x0202202E" in (each["source"], each["destination"]) for each in document["links"]
    )


def test_an_export_is_resumed_only_under_the_same_filter_and_zone(tmp_path):
    frames, tables = datagrams(*(position(sequence=n + 1) for n in range(20))), tmp_path / "tables"
    files = [write_capture(tmp_path / f"{n}.pcapng", frames[10 * n :][:10], START_NS + n * 10**9) for n in (0, 1)]

    def rows(*more):
        result = run("export", *files, "--output", tables, *more)
        return pq.read_table(tables / "gal").num_rows, "there already" in result.stderr

    early = "--where", "time < 08:00:01.5"
    some, _ = rows(*early, "--tz", "UTC")
    assert rows(*early, "--tz", "UTC") == (some, True)
    assert "made with --where: time < 08:00:01.5" in run("query", "select 1", tables).stderr
    assert "SQL's own where" in run("query", "select 1", tables, *early).stderr
    everything, resumed = rows(*early, "--tz=-01:00", "--jobs", 2)
    assert (some, everything, resumed) == (15, 20, False)
    assert rows() == (everything, False) and "where" not in json.loads((tables / "export.json").read_text())


@pytest.mark.parametrize(
    "command", ["decode", "info", "check", "changes", "cut -o cut.pcapng", "plot --field speed -o a.html"]
)
def test_a_device_or_time_that_no_frame_has_is_named(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    condition = f"device = {LEADER}, 0x0202202D and (time = 22:13:25..22:13:27 or time = 06:13..06:14)"
    said = run(*command.split(), line(), "--tz", "UTC", "--where", condition).stderr.splitlines()
    assert [each for each in said if "no decoded frame" in each] == [
        "railgram: no decoded frame has device = 0x0202202D",
        "railgram: no decoded frame has time = 06:13..06:14; "
        "they run from 2023-11-14 22:13:20.077 to 2023-11-14 22:14:14.978 (UTC)",
    ]


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["check", "--where", "host = 10.20.2.176"], "did you mean device?"),
        (["check", "--where", "code = link.timeout"], "did you mean finding?"),
        (["check", "--where", "speed > 60km/h"], "cm/s"),
        (["plot", "--field", "速度", "-o", "a.png"], "列车速度"),
        (["changes", "--event", "制动"], "紧急制动"),
    ],
)
def test_a_slip_is_refused_with_what_was_meant(words, hint):
    result = run(*words, line())
    assert (result.exit_code, hint in result.stderr) == (2, True)


def test_an_event_is_chosen_by_its_chinese_title_too():
    by_name, by_title = (run("changes", line(), "--event", name).stdout for name in ("link_loss", "链路超时"))
    assert by_name == by_title != ""


def test_a_device_that_only_another_point_lacks_is_no_slip(tmp_path):
    assert run("cut", line(), "--where", f"device = {FOLLOWER}", "-o", tmp_path / "a.pcapng").exit_code == 0
    result = run("check", f"--point=a={tmp_path / 'a.pcapng'}", f"--point=b={line()}", "--where", f"device = {LEADER}")
    assert "no decoded frame" not in result.stderr and "braked" in result.stdout
