import json
import subprocess
import sys
from itertools import islice
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings

from railgram.harness.fuzzing import Target, fuzz, generate
from railgram.harness.fuzzing.cases import Generator
from railgram.harness.fuzzing.subjects import subject_named
from railgram.harness.testing import strategies
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc.zc_vobc import TrainControl
from railgram.schema import Schema
from railgram.schema.steps import Number
from tests.dissectors.support import documented_layout
from tests.fuzzing.test_faulty_decoders import KEYS, WORDS, crc16
from tests.support import ROOT, json_lines, run

SUBJECTS = ["rssp1", "fsfb2", "rssp2", "gal", "gal --profile camet", "ats-ats", "rtp", "rtcp", "balise --dialect cbtc"]


@pytest.mark.parametrize("subject", SUBJECTS)
def test_our_codecs_conform(subject):
    result = run("conform", *subject.split())
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize(("codec", "keys"), [("rssp1", WORDS), ("rssp2", KEYS)])
def test_safety_codes_are_made_right_around_a_fault(codec, keys):
    module = {"rssp1": rssp1, "rssp2": rssp2}[codec]
    assert fuzz(codec, lambda data: module.decode(data, **keys), cases=1000, **keys).passed
    for case in islice(generate("gal", only=["special_control"], wrap=codec, **keys), 50):
        assert module.decode(case.data, **keys).user_data


def test_no_decoder_has_a_say_in_a_case(monkeypatch):
    for name in ("accept", "_accept_noting", "explain", "inspect", "decode"):
        monkeypatch.setattr(Schema, name, property(lambda self: pytest.fail("a decoder was asked")))
    verdicts = {case.expected for case in islice(generate("gal", only=["ci_control"]), 100)}
    assert verdicts == {"accept", "reject", "either"}


def test_a_case_is_the_same_alone_as_in_a_run():
    for case in list(islice(generate("rssp1", seed=5), 9000))[::450]:
        assert Generator(subject_named("rssp1")).case(case.id) == case
        is_sound = crc16(case.data) == 0
        assert is_sound or case.rule in ("bad_checksum", "cut_short", "surplus_data")


def script(tmp_path, text):
    (tmp_path / "decoder.py").write_text(text)
    return [sys.executable, str(tmp_path / "decoder.py")]


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        ("import sys\nfor line in sys.stdin: print('accept', flush=True)", "accepted_illegal"),
        ("import sys\nfor line in sys.stdin: print('what?', flush=True)", "crash"),
        ("raise SystemExit(4)", "crash"),
    ],
)
def test_a_command_as_the_target(tmp_path, text, outcome):
    result = fuzz("rssp1", Target.command(script(tmp_path, text)), rerun=["sse/CRC16/wrong@1"])
    assert [failure.outcome for failure in result.failures] == [outcome]


def test_reports_of_a_function_in_a_file(tmp_path):
    path = script(tmp_path, "def decode(data):\n    print('chatter')\n    raise KeyError('<b>')")[1]
    files = ["--junit", tmp_path / "r.xml", "--html", tmp_path / "r.html"]
    result = run("conform", "rssp1", "--only", "sse/CRC16", "--call", f"{path}:decode", *files, "--format", "json")
    (check,) = json.loads(result.stdout)["checks"]
    assert (result.exit_code, check["verdict"], check["clause"]) == (1, "fail", "RSSP-I table 3")
    assert ElementTree.parse(tmp_path / "r.xml").getroot().get("failures") == "1"
    assert "KeyError: &#x27;&lt;b&gt;" in (tmp_path / "r.html").read_text(encoding="utf-8")
    result = run("fuzz", "rssp1", "--only", "CRC16", "--call", f"{path}:decode", "--rejects", "KeyError", "--cases", 9)
    assert result.exit_code == 1 and "without its fault" in result.stdout and "crash" not in result.stdout


def test_a_corpus_can_be_decoded_and_run_as_vectors(tmp_path):
    for name in ("c.jsonl", "c.pcapng"):
        assert run("fuzz", "rssp1", "--cases", 80, "-o", tmp_path / name).exit_code == 0
    assert run("conform", "--vectors", tmp_path / "c.jsonl").exit_code == 0
    records = json_lines(run("decode", "--as", "rssp1", "--format", "json", tmp_path / "c.pcapng"))
    assert len({record["frame"] for record in records}) == 80


def test_vectors_compare_fields(tmp_path):
    path = ROOT / "tests/vectors/cbtc-train-ground.jsonl"
    assert run("conform", "--vectors", path).exit_code == 0
    vector = json.loads(path.read_text(encoding="utf-8").splitlines()[0])
    vector["fields"][1][1] += 1
    (tmp_path / "v.jsonl").write_text(json.dumps(vector))
    result = run("conform", "--vectors", tmp_path / "v.jsonl")
    assert result.exit_code == 1 and "source_id" in result.stdout


def test_an_own_layout_is_fuzzed_by_name(tmp_path):
    from railgram.captures.layouts.loading import own_codecs
    from railgram.captures.site import Site

    layout = documented_layout(tmp_path)
    name = own_codecs(Site.load(None, [layout]))[0].name
    report = json.loads(run("fuzz", name, "--layout", layout, "--cases", 300, "--format", "json").stdout)
    assert report["passed"] and report["expected"]["reject"] > 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fuzz gall", "gal"),
        ("fuzz sip", "no schema"),
        ("fuzz rssp1 --case rsd/valid", "NAME@SEED"),
        ("fuzz rssp1 --only sze", "no case fits"),
        ("fuzz rssp1 --call nowhere:decode", "cannot load"),
        ("fuzz rssp1 --call nowhere:decode --lang zh", "没有模块'nowhere'"),
        ("fuzz rssp1 --call json:decod --lang zh", "'json'中没有'decod'"),
        ("fuzz rssp1 --call nowhere.py:decode --lang zh", "没有文件"),
        ("fuzz rssp1 --call {ROOT}/tests/__init__.py:decode --lang zh", "中没有'decode'"),
        ("fuzz rssp1 --call json:__name__ --lang zh", "应为函数"),
        ("fuzz rssp1 --command ./no-such-program", "cannot run"),
        ("conform vobc --connect 1", "--listen"),
        ("conform", "name the codec"),
    ],
)
def test_wrong_use_is_explained(arguments, words):
    result = run(*(word.format(ROOT=ROOT) for word in arguments.split()))
    assert result.exit_code == 2 and words in result.stderr


@settings(max_examples=20, deadline=None, derandomize=True)
@given(strategies.messages("gal", "train_control", profile="camet"), strategies.cases("rssp1", "CRC16"))
def test_strategies(packet, case):
    assert any(isinstance(message, TrainControl) for message in packet.messages)
    assert cbtc.decode(cbtc.encode(packet, profile="camet"), profile="camet") == packet
    assert case.expected == "reject" and crc16(case.data)


def test_the_plugin_fails_a_users_test_and_costs_nothing_until_used(tmp_path):
    (tmp_path / "test_user.py").write_text(
        "import sys\n"
        "def test_idle(): assert 'railgram.schema' not in sys.modules\n"
        "def test_lax(railgram): railgram.fuzz('rssp1', lambda data: True)\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "--railgram-case", "sse/CRC16/wrong@3"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "accepted the illegal: sse/CRC16/wrong@3" in output and "1 failed, 1 passed" in output


def test_every_number_of_every_message_has_its_legal_and_illegal_cases():
    generator = Generator(subject_named("gal"))
    tried = {(fault.kind, fault.field, fault.rule) for fault in generator.faults.values()}
    for kind in generator.catalogue.kinds:
        for name, step in generator.subject.schema.layouts.layout(kind).fields.items():
            if type(step) is Number and name not in ("message_type", "interface_type"):
                assert (kind, name, "legal_value") in tried
                assert (kind, name, "illegal_value") in tried or step.allowed is None
