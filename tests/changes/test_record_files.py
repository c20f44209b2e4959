"""Record files as maintainers save them."""

import json

import pytest

from railgram.support.typed_times import TimeReader
from tests.changes.logs import baseline, events, occupy, outline, record, write
from tests.support import json_lines, run

PLAIN = """time,class,section,unit,carrier,low,gj,state
0,rx_status,1,main,1701.4,11.4,clear,
0,tcc_out,1,,,,,clear
10.5,rx_status,1,main,1701.4,0,occupied,
10.75,tcc_out,1,,,,,occupied
"""
CHINESE = """某站轨道电路通信记录;;;
;;;;;;;

序号;时间戳;数据类型;区段;主/并;载频（Hz）;低频（Hz）;GJ状态;区段状态
1;0;从接收器接收DP数据;1;主机;1700-1;L码;空闲;
2;0;向列控中心发送CAN数据;1;;;;;空闲
;;;;;;;;
3;10,5;从接收器接收DP数据;1;主;1701,4;无码;占用;-
4;10,75;向列控中心发送CAN数据;１;;;;;占用
"""
OCCUPIED = [("occupied", 1, 10.5, 3, [])]
HEADER, *ROWS = PLAIN.splitlines()
FILES = {
    "plain": PLAIN.encode(),
    "gb18030": CHINESE.replace("\n", "\r\n").encode("gb18030"),
    "mark": CHINESE.encode("utf-8-sig"),
    "utf-16 with tabs": CHINESE.replace(";", "\t").encode("utf-16"),
    "excel's separator line": ("sep=;\n" + PLAIN.replace(",", " ; ").upper()).encode(),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in row.split(",")) for row in [HEADER, *ROWS]).encode(),
    "newest first": "\n".join([HEADER, *reversed(ROWS)]).encode(),
    "two exports joined": "\n".join([HEADER, *ROWS[:2], HEADER, *ROWS[2:]]).encode(),
    "remark of two lines": "\n".join([HEADER + ",remark", ROWS[0] + ',"one,\ntwo"', *ROWS[1:]]).encode(),
    "json array": json.dumps(
        [*baseline(), occupy(10.5, 1), record(10.75, "tcc_out", "1", state="occupied")], indent=1
    ).encode(),
}


def saved(tmp_path, data):
    (tmp_path / "log.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return tmp_path / "log.csv"


@pytest.mark.parametrize("name", FILES)
def test_every_form_reads_the_same(tmp_path, name):
    assert outline(events(saved(tmp_path, FILES[name]))) == OCCUPIED


def test_standard_input():
    assert (
        outline(json_lines(run("track-circuit", "events", "-", "--format", "json", stdin=FILES["gb18030"]))) == OCCUPIED
    )


def test_an_empty_cell_is_unreported_unless_told_otherwise(tmp_path):
    path = saved(tmp_path, PLAIN.replace(",0,occupied", ",,occupied"))
    assert outline(events(path)) == [("occupied", 1, 10.5, 2, ["rx_status"])]
    assert outline(events(path, "--empty-is-null")) == OCCUPIED


@pytest.mark.parametrize(
    "written",
    [
        "2026-03-14 20:14:07.250",
        "2026-03-14T20:14:07,25Z",
        "2026-03-15T04:14:07.25+08:00",
        "2026/3/14 20:14:07:250",
        "2026年3月14日 20时14分07.25秒",
        "2026/3/14 下午 8:14:07.25",
        "3/14/2026 8:14:07.25 PM",
        "14.03.2026 20:14:07.25",
        "14-Mar-26 20:14:07.25",
        "20260314201407250",
        "20260314 20:14:07.25",
        "1773519247.25",
        "1,773,519,247.25",
        1773519247250,
    ],
)
def test_times(written):
    assert TimeReader().seconds(written) == 1773519247.25


def test_dates_are_shown_as_written(tmp_path):
    def with_times(header, first, second, third):
        text = PLAIN.replace("\n0,", f"\n{first},").replace("10.5,", f"{second},").replace("10.75,", f"{third},")
        return saved(tmp_path, text.replace("time", header))

    def when(*arguments):
        return [(event["when"], event["complete"]) for event in events(*arguments)]

    clocks = ("23:50:00", "23:59:59.9", "00:00:00.1")
    assert when(with_times("time", *clocks)) == [("23:59:59.900", True)]
    zoned = (f"2026-03-0{day}T{clock}+08:00" for day, clock in zip("112", clocks, strict=True))
    assert when(with_times("time", *zoned)) == [("2026-03-01 23:59:59.900", True)]
    path = with_times("日期,时间", *(f"0{day}/03/2026,{clock}" for day, clock in zip("112", clocks, strict=True)))
    refused = run("track-circuit", "events", path)
    assert (refused.exit_code, "line 2" in refused.stderr, "--date-order" in refused.stderr) == (2, True, True)
    assert when(path, "--date-order", "dmy") == [("2026-03-01 23:59:59.900", True)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("soon,tcc_out,1,,,,,clear", "time 'soon'"),
        ("inf,tcc_out,1,,,,,clear", "time 'inf'"),
        ("2026-02-30 01:00:00,tcc_out,1,,,,,clear", "day"),
        ("14:07.2,tcc_out,1,,,,,clear", "dropped the hour"),
        ("5,tcc_ot,1,,,,,clear", "did you mean tcc_out?"),
        ("5,tcc_out,,,,,,clear", "no section"),
        ("5,link,1,,,,,", "needs a peer"),
        ('5,"tcc_out,1,,,,,clear', "not closed"),
        ("5,rx_status,1,main,1701,4,11,4,clear,", "10 cells under a header of 8"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_is_read(tmp_path, row, message):
    result = run(
        "track-circuit", "events", saved(tmp_path, "\n".join([HEADER, *ROWS[:2], row, *ROWS[2:]])), "--format", "json"
    )
    assert (result.exit_code, outline(json_lines(result))) == (1, OCCUPIED)
    assert "line 4 is left out" in result.stderr
    assert message in result.stderr


def test_bad_json_lines(tmp_path):
    path = write(tmp_path, [*baseline(), [1], record(1, "tx_cmd", 1, low=[1]), occupy(10.5, 1)])
    path.write_text(path.read_text() + '{"a":' * 100_000 + '\n{"time": 11, "cla')
    result = run("track-circuit", "events", path, "--format", "json")
    assert (result.exit_code, result.stderr.count("left out"), len(json_lines(result))) == (1, 4, 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no records"),
        (b"a,b\n1,2\n", "header row"),
        (b"PK\x03\x04" + bytes(50), "as CSV"),
        (b'{"a": 1}', "none of its"),
    ],
)
def test_other_files_are_refused(tmp_path, data, message):
    result = run("track-circuit", "events", saved(tmp_path, data))
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


def test_text_from_a_file_cannot_steer_the_terminal(tmp_path):
    result = run("track-circuit", "events", write(tmp_path, [record(1, "tcc_in", "a\x1b[2J", packet_error=1)]))
    assert "a\\x1b[2J" in result.stdout
