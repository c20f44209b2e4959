"""The tables of `export`, against `decode --format json`."""

import csv
import json
import shutil
import subprocess
import sys
from collections import defaultdict
from random import Random

import duckdb
import numpy as np
import pyarrow.parquet as pq
import pytest

from railgram import captures
from railgram.analysis.export import arrow_tables, export, stretch
from railgram.analysis.export import csv as csv_export
from railgram.captures.io.writer import TcpConnection, udp_frame
from railgram.captures.registry import family_named
from railgram.captures.site import Site
from railgram.harness.simulator import TEST_KMAC
from railgram.protocols import cbtc
from railgram.protocols.cbtc import zc_vobc
from railgram.schema import Message
from railgram.schema.steps import Reserved
from tests.export.making import (
    ONE,
    OTHER,
    assert_same,
    in_line,
    over_rssp1,
    position_report,
    read_export,
    simulated,
    spoilt,
    write,
)
from tests.support import ROOT, kernel_mode, leaves, run, shared, vectors
from tests.voice.making import sip_bytes

SAMPLE = ROOT / "captures" / "samples" / "line.pcapng"


def flattened(layouts, message, prefix=""):
    """A record's own values by column, and its lists."""
    values, lists = {}, {}
    for name, step in layouts.layout(type(message)).fields.items():
        value = getattr(message, name)
        if isinstance(value, Message):
            inner, inner_lists = flattened(layouts, value, f"{prefix}{name}_")
            values, lists = values | inner, lists | inner_lists
        elif isinstance(value, list):
            lists[prefix + name] = name, value
        elif value is not None and not isinstance(step, Reserved):
            values[prefix + name] = (
                value.rstrip(b"\0").decode(errors="backslashreplace") if getattr(step, "text", False) else value
            )
    return values, lists


def expected_rows(layouts, message, table, place, found):
    values, lists = flattened(layouts, message)
    found[table].append(place | values)
    for column, (name, items) in lists.items():
        for index, item in enumerate(items):
            inner = place | {f"{column}_index": index}
            if not isinstance(item, Message):
                found[f"{table}_{column}"].append(inner | {name: item})
            elif name == "messages":
                kind = "unknown" if item.declaration.variants else item.message_name
                expected_rows(layouts, item, f"{message.message_name}_{kind}", inner, found)
            else:
                expected_rows(layouts, item, f"{table}_{column}", inner, found)


@pytest.mark.parametrize(("profile", "seed"), [("dbj50", None), ("camet", None), ("dbj50", 3)])
def test_tables_hold_every_field_and_finding_of_the_records(tmp_path, profile, seed):
    frames = simulated(profile) if seed is None else spoilt(simulated(profile), Random(seed))
    path = write(tmp_path / "line.pcapng", frames)
    expected = defaultdict(list)
    for number, record in enumerate(captures.read(path), 1):
        place = {"record": number, "frame": record.frame}
        expected["findings"] += [
            place | {"code": f.code, "message": f.message, "offset": f.offset} for f in record.findings
        ]
        for layer in record.layers:
            layouts = layer.handler.schema(layer.options).layouts
            expected_rows(layouts, layer.message, layer.codec.replace("-", "_"), place, expected)
            expected[layer.codec.replace("-", "_")][-1] |= {"valid": layer.valid, "source": str(record.source)}
            if layer is not record.layers[-1] and record.layers[-1].valid:
                expected[layer.codec][-1]["user_data"] = None

    assert run("export", path, "--output", tmp_path / "out").exit_code == 1
    tables = read_export(tmp_path / "out")
    assert tables.keys() == expected.keys()
    for name, table in tables.items():
        table.validate(full=True)
        rows = [
            row for row in table.drop_columns(["time"] * ("time" in table.schema.names)).to_pylist() if row["record"]
        ]
        assert [
            {key: row[key] for key in wanted} for row, wanted in zip(rows, expected[name], strict=True)
        ] == expected[name]
    assert {
        name: table.to_pydict() for name, table in arrow_tables(path).items() if "time" not in table.schema.names
    } == {name: table.to_pydict() for name, table in tables.items() if "time" not in table.schema.names}


def test_types_units_and_version_are_there_for_other_readers(tmp_path):
    result = run("export", SAMPLE, "--output", tmp_path)
    assert result.exit_code == 0
    assert "zc_vobc_train_position" in result.stdout
    path = tmp_path / "zc_vobc_train_position" / "part-00000.parquet"
    about = json.loads(pq.read_metadata(path).metadata[b"railgram"])
    assert (about["format"], about["columns"]["speed"]["unit"]) == (1, "cm/s")
    assert pq.read_schema(path).field("speed").metadata == {b"unit": b"cm/s"}
    first = next(record for record in captures.read(SAMPLE) if record.layer("rssp1"))
    sql = f"select epoch_us(time), sequence_number - 4000000000 from '{tmp_path}/rssp1/*.parquet' limit 1"
    assert duckdb.sql(sql).fetchall()[0] == (
        first.time_ns // 1000,
        first.layers[0].message.sequence_number - 4000000000,
    )


def test_mac_verdicts_are_exported_and_the_key_is_not(tmp_path):
    key = TEST_KMAC.hex() if isinstance(TEST_KMAC, bytes) else TEST_KMAC
    run("export", write(tmp_path / "line.pcapng", simulated()), "-o", tmp_path / "out", "--option", f"kmac={key}")
    assert set(read_export(tmp_path / "out")["rssp2"]["mac_check"].to_pylist()) == {None, "valid", "invalid"}
    for path in (path for path in (tmp_path / "out").rglob("*") if path.is_file()):
        assert key.lower().encode() not in path.read_bytes().lower()


def test_real_captures_have_a_row_a_frame():
    path = shared("samples/bench/six-nodes.pcapng")
    records = list(captures.read(path))
    table = arrow_tables(path)["rssp1"]
    assert table["frame"].to_pylist() == [record.frame for record in records]
    assert table["user_data"].to_pylist() == [getattr(r.layers[0].message, "user_data", None) for r in records]


def test_voice(tmp_path):
    path = shared("samples/public/voice/call-pcmu-dtmf.pcap")
    tables, codecs = arrow_tables(path), [record.layers[0].codec for record in captures.read(path)]
    assert {name: len(tables[name]) for name in ("sip", "rtp")} == {name: codecs.count(name) for name in ("sip", "rtp")}
    assert "INVITE" in tables["sip"]["method"].to_pylist()


def test_joined_fragments_stand_with_whole_messages(tmp_path):
    config = cbtc.SupervisorConfig(cbtc.AtsFrame, 0x03000001, 0x03000002, 500)
    session, connection = cbtc.AtsSession(config), TcpConnection(ONE, OTHER)
    session.link_opened(0)
    session.cycle()
    frames = [frame for size in (3, 70_000) for frame in session.send([cbtc.ats_ats.CityCustom(payload=b"x" * size)])]
    sent = connection.open() + [segment for frame in frames for segment in connection.send(ONE, frame)]
    tables = arrow_tables(write(tmp_path / "line.pcapng", in_line(sent)))
    rows = tables["ats_ats_city_custom"].select(["payload", "messages_index", "source_id"]).to_pylist()
    assert [(len(row["payload"]), row["messages_index"], row["source_id"]) for row in rows] == [
        (3, 0, 0x03000001),
        (70_000, 256, 0x03000001),
    ]
    assert len(tables["ats_ats_fragment"]) == len(frames) - 1


LAYOUT = """
name = "lamps"
carried_in = ["rssp1", "zc_vobc.vobc_vendor"]
fields = [
    { name = "marker", bits = 8, value = 0xD0 },
    { name = "time", bits = 16, signed = true, unit = "s" },
    { name = "lamp_count", bits = 8 },
    { name = "lamp", bits = 8, count = "lamp_count" },
    { name = "note", bytes = "rest", text = true },
]
"""


def test_a_projects_own_layout(tmp_path):
    (tmp_path / "lamps.toml").write_text(LAYOUT)
    own, packet = bytes.fromhex("d0fffe020709") + "=红灯".encode("gb18030"), position_report("dbj50")
    plain = cbtc.encode(packet)
    packet.messages.append(zc_vobc.VobcVendor(payload=own))
    path = write(tmp_path / "line.pcapng", over_rssp1([plain, plain, own, b"other", cbtc.encode(packet)]))
    assert run("export", path, "-o", tmp_path / "out", "--layout", tmp_path / "lamps.toml").exit_code == 0
    tables = read_export(tmp_path / "out")
    assert tables["lamps"].select(["frame", "messages_index", "time_field", "note"]).to_pydict() == {
        "frame": [3, 5],
        "messages_index": [None, 1],
        "time_field": [-2, -2],
        "note": ["=红灯"] * 2,
    }
    assert tables["lamps_lamp"]["lamp"].to_pylist() == [7, 9, 7, 9]
    assert tables["rssp1"]["user_data"].to_pylist() == [None, None, None, b"other", None]


def read_csv(path):
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_csv_for_excel(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_export, "EXCEL_ROWS", 2)
    site = tmp_path / "site.toml"
    site.write_text('[networks."@甲网"]\nsubnets = ["192.0.2.0/24"]\n[[devices]]\nname = "=1+1"\nid = 1\n', "utf-8")
    invite = sip_bytes("INVITE", call_id='=cmd|"x",1')
    frames = over_rssp1([b"\x12\xe3"] * 5) + in_line([udp_frame(OTHER, ONE, invite)])
    frames[4] = frames[4]._replace(data=frames[4].data[:-1] + b"?")
    out = tmp_path / "out"
    assert (
        run("export", write(tmp_path / "a.pcapng", frames), "-o", out, "--format", "csv", "--site", site).exit_code == 1
    )
    sheets = [read_csv(out / name) for name in ("rssp1.csv", "rssp1-2.csv", "rssp1-3.csv")]
    assert [[row["frame"] for row in sheet] for sheet in sheets] == [["1", "2"], ["3", "4"], ["5"]]
    first = sheets[0][0]
    assert (first["network"], first["user_data"], first["time"]) == (
        "'@甲网",
        "0x12e3",
        "2023-11-14T22:13:20.000000Z",
    )
    assert read_csv(out / "sip.csv")[0]["call_id"] == "'" + '=cmd|"x",1'
    assert read_csv(out / "devices.csv")[0]["name"] == "'=1+1"
    assert "校验" in read_csv(out / "findings.csv")[0]["message_zh"]
    assert not list(out.rglob("*.parquet"))
    assert run("query", "select count(*) as n from rssp1", out, "--format", "csv").stdout == "n\n5\n"


def test_a_file_cut_short_is_a_finding(tmp_path):
    path = tmp_path / "line.pcapng"
    path.write_bytes(SAMPLE.read_bytes()[:5000])
    result = run("export", path, "-o", tmp_path / "out")
    assert (result.exit_code, "cut short" in result.stderr) == (0, True)
    assert "capture.cut_short" in read_export(tmp_path / "out")["findings"]["code"].to_pylist()


def test_an_empty_file_among_others_is_a_finding(tmp_path):
    (tmp_path / "new.pcap").touch()
    assert arrow_tables(SAMPLE, tmp_path / "new.pcap")["findings"]["code"].to_pylist() == ["capture.empty"]
    assert run("export", tmp_path / "new.pcap", "-o", tmp_path / "out").exit_code == 2


def test_nothing_to_decode_says_what_was_there(tmp_path):
    path = write(tmp_path / "a.pcapng", in_line([udp_frame(ONE, OTHER, b"noise")]))
    result = run("export", path, "-o", tmp_path / "out")
    assert (result.exit_code, result.stdout) == (2, "0  findings\n")
    assert "no known protocol" in result.stderr


def test_balise_telegrams_are_kept_as_json():
    vector = next(vector for vector in vectors("ctcs") if "fields" in vector)
    table = arrow_tables(bytes.fromhex(vector["hex"]), codec="balise", **vector.get("options", {}))["balise"]
    assert leaves(json.loads(table["fields"][0].as_py())) == vector["fields"]


def test_standard_input_and_hex(tmp_path):
    assert run("export", "-", "-o", tmp_path / "a", stdin=SAMPLE.read_bytes()).exit_code == 0
    assert len(read_export(tmp_path / "a")["rssp1"]) == len(arrow_tables(SAMPLE)["rssp1"])
    assert run("export", "-", "-o", tmp_path / "b", stdin="000b011a0003010457a0100000\nnot hex\n").exit_code == 1
    assert {name: len(table) for name, table in read_export(tmp_path / "b").items()} == {"findings": 1, "rssp2": 1}


@pytest.mark.parametrize("content", [None, b"PK\x03\x04zip", b"plain words, no hex\n", bytes(range(256))])
def test_unreadable_input_leaves_an_earlier_export_alone(tmp_path, content):
    good, bad = write(tmp_path / "good.pcapng", over_rssp1([b"x"])), tmp_path / "bad.pcap"
    run("export", good, "-o", tmp_path / "out")
    if content is not None:
        bad.write_bytes(content)
    result = run("export", good, bad, "-o", tmp_path / "out")
    assert (result.exit_code, "bad.pcap" in result.stderr) == (2, True)
    assert run("export", good, "-o", tmp_path / "out", "--option", "kmac=12").exit_code == 2
    assert run("query", "select count(*) as n from rssp1", tmp_path / "out", "--format", "csv").stdout == "n\n1\n"


@pytest.mark.parametrize(
    ("name", "form"), [("rssp1.csv", "csv"), ("rssp1/part-00000.parquet", "parquet"), ("export.json", "csv")]
)
def test_files_that_are_not_ours_are_never_replaced(tmp_path, name, form):
    path, theirs = write(tmp_path / "a.pcapng", over_rssp1([b"x"])), tmp_path / name
    theirs.parent.mkdir(exist_ok=True)
    theirs.write_text("mine")
    for _ in range(2):
        assert run("export", path, "-o", tmp_path, "--format", form).exit_code == 2
    assert run("export", path, "-o", path).exit_code == 2
    assert theirs.read_text() == "mine"


def test_another_export_replaces_all_of_the_first(tmp_path):
    out = tmp_path / "out"
    run("export", SAMPLE, "-o", out, "--format", "csv")
    run("export", SAMPLE, "-o", out)
    run("export", write(tmp_path / "a.pcapng", over_rssp1([b"x"])), "-o", out)
    assert sorted(path.name for path in out.iterdir()) == [".railgram", "export.json", "findings", "rssp1"]


def in_both_lanes(*sources, **options):
    with kernel_mode("slow"):
        expected = arrow_tables(*sources, **options)
    with kernel_mode("compiled"):
        assert any(batch.forms for batch in captures.read(*sources, **options).batches())
        assert_same(arrow_tables(*sources, **options), expected)
    return expected


@pytest.mark.parametrize(("profile", "options"), [("dbj50", {"kmac": TEST_KMAC}), ("camet", {"drop_duplicates": True})])
def test_both_lanes_give_the_same_tables(tmp_path, monkeypatch, profile, options):
    monkeypatch.setattr(stretch, "_BYTES_AT_ONCE", 200_000)
    in_both_lanes(write(tmp_path / "line.pcapng", spoilt(simulated(profile), Random(4))), **options)


def test_both_lanes_on_voice():
    assert "rtp" in in_both_lanes(shared("samples/public/voice/call-pcmu-dtmf.pcap"))


def test_fsfb2_has_a_table_beside_what_it_carries():
    tables = in_both_lanes(shared("samples/bench/mixed-fsfb2.pcapng"))
    assert len(tables["rssp1"]) == 286
    assert set(tables["fsfb2"]["record"].to_pylist()) <= set(tables["rssp1"]["record"].to_pylist())
    assert set(tables["fsfb2"][family_named("fsfb2").payload].to_pylist()) == {None}


def test_both_lanes_on_a_layout(tmp_path):
    (tmp_path / "lamps.toml").write_text(LAYOUT)
    payloads = [bytes([0xD0, 0xFF, n, n % 4, *range(n % 4)]) + b"ab"[: n % 3] for n in range(30)]
    site = Site(layouts=[tmp_path / "lamps.toml"])
    tables = in_both_lanes(write(tmp_path / "a.pcapng", over_rssp1(payloads)), site=site)
    assert tables["lamps"]["time_field"].to_pylist() == list(range(-256, -226))
    assert tables["lamps_lamp"]["lamp"].to_pylist() == [lamp for n in range(30) for lamp in range(n % 4)]


def test_rows_that_the_column_decoder_declines_are_not_lost(monkeypatch):
    expected = arrow_tables(SAMPLE)
    monkeypatch.setattr(
        "railgram.analysis.export.tables.decode_columns",
        lambda schema, inputs, names, known_whole: ([], np.zeros(len(inputs), bool)),
    )
    assert_same(arrow_tables(SAMPLE), expected)


def test_an_export_of_the_first_release_is_made_anew_with_the_same_tables(tmp_path):
    stored = shared("released/0.1.0/stored")
    out = shutil.copytree(stored / "export-parquet", tmp_path / "out")
    before = read_export(out)
    assert export(stored / "line.pcapng", output=out, site=stored / "site.toml").parts_kept == 0
    assert_same(read_export(out), before, without=("file",))
    assert export(stored / "line.pcapng", output=out, site=stored / "site.toml").parts_kept == 1


def test_writing_parquet_loads_neither_duckdb_nor_pandas(tmp_path):
    program = "import sys; from railgram.analysis.export import export as e; e(sys.argv[1], output=sys.argv[2]); "
    command = [sys.executable, "-c", program + "print(*sys.modules)", SAMPLE, tmp_path]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "pyarrow.parquet" in loaded
    assert not {"duckdb", "pandas", "pyarrow.compute"} & set(loaded)
