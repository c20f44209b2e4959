"""What `import railgram` offers."""

import json
from importlib.metadata import version

import pyarrow.parquet as pq

import railgram
from tests.support import ROOT, json_lines, run

SAMPLE, SITE = (ROOT / "captures" / "samples" / name for name in ("line.pcapng", "line.toml"))


def test_the_version_is_the_installed_one():
    assert railgram.__version__ == version("railgram")


def test_read_gives_what_decode_prints():
    printed = json_lines(run("decode", SAMPLE, "--site", SITE, "--format", "json"))
    assert [record.to_json() for record in railgram.read(SAMPLE, site=SITE)] == printed


def test_check_gives_what_the_command_prints():
    result = railgram.check(SAMPLE, site=SITE, lang="zh")
    assert result.failed
    assert result.to_json() == json.loads(
        run("check", SAMPLE, "--site", SITE, "--lang", "zh", "--format", "json").stdout
    )


def test_export_writes_a_row_for_each_frame(tmp_path):
    result = railgram.export(SAMPLE, output=tmp_path / "tables", site=SITE, profile="dbj50")
    frames = sum(record.layers[0].codec == "rssp1" for record in railgram.read(SAMPLE))
    assert result.rows["rssp1"] == pq.read_table(tmp_path / "tables" / "rssp1").num_rows == frames
