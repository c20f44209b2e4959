"""Whatever a person reads exists in Chinese. These tests fail on a missing translation."""

import ast
import errno
import json
import pickle
import re
import string
import tomllib
from functools import cache
from itertools import count

import click
import pytest
from rich.cells import cell_len

from railgram.captures.plain_files import Unreadable
from railgram.cli import declare, terminal
from railgram.cli.main import railgram
from railgram.harness.live.reasons import reason_text
from railgram.harness.voice.journal import Journal
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.rssp1.frames import SCHEMA as RSSP1_SCHEMA
from railgram.protocols.voice import sdp
from railgram.protocols.voice.offer_answer import Negotiation
from railgram.support.findings import DecodeError, InputError, RailgramError, Text, file_name
from railgram.support.foreign_errors import explain, reason
from railgram.support.settings import Settings
from railgram.support.typed_values import UnclearValueError
from railgram.support.userfiles import parse_toml_or_json
from tests.manual.commands import commands
from tests.support import ROOT, run
from tests.test_architecture import LAYERS

CHINESE = re.compile("[\u4e00-\u9fff]")
# Words that no name, flag or value has.
ENGLISH = re.compile(r"(?<![\w`=-])(?:the|is|are|of|not|with|must|for|has|give|no)(?= [a-z])")
COMMANDS = dict(commands(railgram))
ONLY_ENGLISH = ("en", "message", "strerror")


@cache
def sources():
    paths = (path for folder in LAYERS for path in sorted((ROOT / folder).rglob("*.py")))
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8")) for path in paths}


def faults_in(trees, faults_of):
    return [
        f"{name}:{node.lineno}: {fault}"
        for name, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        for fault in faults_of(node, getattr(node.func, "id", None) or getattr(node.func, "attr", ""))
    ]


def literal(node):
    """The words of a string or an f-string; None for anything else."""
    if isinstance(node, ast.JoinedStr):
        return "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def placeholders(node):
    try:
        names = [name for _, name, *_ in string.Formatter().parse(literal(node)) if name is not None]
    except ValueError:
        return set()
    places = count()
    return {name or str(next(places)) for name in names}


def is_sentence(words):
    return bool(re.search(r"\b[a-z]{2,} [a-z]{3,}\b", re.sub(r"`.*?`|--?[\w-]+", "", words)))


def text_faults(call, name):
    if name not in ("Text", "say", "_say") or len(call.args) != 2:
        return
    en, zh = map(literal, call.args)
    if en and zh == "":
        yield "the Chinese is empty"
    if en and zh and (is_sentence(en) or re.fullmatch("[a-z]{4,}", en)) and not CHINESE.search(zh):
        yield "the Chinese is English"
    if en and zh and placeholders(call.args[0]) != placeholders(call.args[1]):
        yield "the placeholders differ"
    for part in call.args[1].values if isinstance(call.args[1], ast.JoinedStr) else ():
        value = getattr(part, "value", None)
        is_error = isinstance(value, ast.Name) and value.id == "error" and part.conversion < 0
        if is_error or getattr(value, "attr", "") in ONLY_ENGLISH:
            yield f"{ast.unparse(value)} is English"


def untranslated(call, name):
    """Types refuse a plain string in an error or in help. These take one, for text that is already in a language."""
    if name in ("warn", "progress") and call.args and is_sentence(literal(call.args[0]) or ""):
        yield f"{name} is given English"
    if ast.unparse(call.func) in ("click.UsageError", "click.BadParameter", "click.ClickException"):
        yield "use railgram.cli.declare"
    is_spread = any(isinstance(each, ast.Starred) for each in call.args) or any(not each.arg for each in call.keywords)
    if (
        name == "Finding"
        and len(call.args) < 4
        and not is_spread
        and "message_zh" not in [k.arg for k in call.keywords]
    ):
        yield "a finding has no Chinese"


def test_every_text_has_its_chinese():
    assert faults_in(sources(), text_faults) == []


def test_nothing_is_said_in_english_alone():
    assert faults_in(sources(), untranslated) == []


@pytest.mark.parametrize(
    "source",
    [
        'Text("no such file", "")',
        'Text("no such file", "no such file")',
        'audience.say("no such file", "")',
        'Text("unreadable", "unreadable")',
        'Text("{} lost", "丢失")',
        'Text("{name} is lost", "{nam}丢失")',
        'Text(f"bad: {why.en}", f"错误：{why.en}")',
        'Text(f"bad: {error}", f"错误：{error}")',
        'warn(f"played {count} packets twice")',
        'Finding("a.b", "error", "no such thing")',
        'click.UsageError("give one")',
    ],
)
def test_a_missing_translation_is_noticed(source):
    trees = {"made up": ast.parse(source)}
    assert len(faults_in(trees, text_faults) + faults_in(trees, untranslated)) == 1


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_chinese_and_fits_the_terminal(name):
    command = COMMANDS[name]
    options = [each for each in command.params if isinstance(each, click.Option) and each.name != "version"]
    assert isinstance(command, declare.Command)
    assert [
        each.opts for each in options if not (isinstance(each, declare.Option) and CHINESE.search(each.about.zh))
    ] == []
    assert {"--lang", "--tz"} <= {flag for each in options for flag in each.opts}
    page = run(*name.split()[1:], "--help", "--lang", "zh").stdout
    prose = [line for line in page.splitlines() if line.strip() not in command.examples]
    assert page.startswith("用法：") and "示例：" in page and "显示此帮助" in page
    assert [line for line in prose if ENGLISH.search(line) or re.search("required|Options|Commands", line)] == []
    assert [line for line in prose if CHINESE.search(line) and cell_len(line) > 80] == []


@pytest.mark.parametrize(
    "arguments",
    ["--lang zh check -h", "check -h --lang zh", "check --lang=zh -h", "-h --lang zh", "voice --lang zh calls -h"],
)
def test_help_obeys_the_language_wherever_it_stands(arguments):
    assert run(*arguments.split()).stdout.startswith("用法：")


def test_the_variable_sets_the_default_and_the_locale_does_not(monkeypatch):
    for name in ("LANG", "LC_ALL", "LANGUAGE"):
        monkeypatch.setenv(name, "zh_CN.UTF-8")
    assert run("info", "absent.pcap").stderr == "railgram: absent.pcap: No such file or directory\n"
    monkeypatch.setenv("RAILGRAM_LANG", "zh_CN")
    assert run("info", "absent.pcap").stderr == "railgram: absent.pcap：文件或文件夹不存在\n"
    assert run("--lang", "en", "info", "absent.pcap").stderr.isascii()


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("chek", "没有命令'chek'；是否想写check？"),
        ("check --formt x", "是否想写"),
        ("check --format x", "的值无效：'x'不是"),
        ("check --site", "需要一个值"),
        ("check --all=1", "不带值"),
        ("export a", "缺少选项"),
        ("encode absent", "文件或文件夹不存在"),
        ("completion", "可选的值有"),
        ("balise shape a b", "有多余的参数（b）"),
        ("fuzz gal --cases x", "不是整数"),
        ("fuzz gal --duration x", "不是数值"),
        ("fuzz gal --cases 0", "不在范围"),
        ("voice extract a -o given", "是文件，不是文件夹"),
        ("decode --tz Mars", "不是时区"),
        ("decode --as rsp1 00", "是否想写rssp1？"),
        ("decode --option kmac=1 --as rssp2 00", "选项kmac应为24字节"),
        ("decode given", "不是抓包文件"),
        ("decode 00 --site given", "given，第1行第6列：不是有效的TOML：键名之后应有="),
        ("decode 00 --output .", "这是文件夹"),
        ("simulate outgae -o out.pcapng", "也不是自带的场景；是否想写outage？"),
        ("track-circuit measure given", "不是可读取的WAV文件：无法识别其格式"),
        ("track-circuit events given", "未找到记录"),
        ("peer zc --listen 99999", "端口应为"),
    ],
)
def test_errors_are_chinese(arguments, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "given").write_text("some words\n")
    result = run("--lang", "zh", *arguments.split())
    assert result.exit_code == 2 and said in result.stderr
    assert not ENGLISH.search(result.stderr) and not re.search(r"Error|Usage|Try|Text\(", result.stderr)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "a",
            "a = ",
            "a = 1 2",
            "a = [1",
            "a = {b = 1",
            'a = "b\n',
            "a = 'b",
            'a = "\\q"',
            "[a",
            "[[a]",
            "= 1",
            "a. = 1",
        ),
        *("a = 1\na = 2", "[a]\n[a]", "a = {b = 1, b = 2}", "a = 2026-02-30", "a = 0102", "a = []\n[[a]]"),
        *('{"a"}', '{"a": }', '{"a": 1,}', '{"a": 1 "b": 2}', "{} {}", '{"a": "\\q"}', '{"a": "b', '{"a": 1 // b\n}'),
    ],
)
def test_syntax_errors_are_chinese(text):
    with pytest.raises((tomllib.TOMLDecodeError, json.JSONDecodeError)):
        (json if text.startswith("{") else tomllib).loads(text)
    with pytest.raises(InputError) as caught:
        parse_toml_or_json(text, "f")
    assert not re.search("[a-z]{4}", caught.value.text.zh.replace("Windows", ""))


def test_the_systems_errors_are_chinese_where_they_are_common():
    assert reason(OSError(errno.ENOSPC, "No space left on device")) == ("No space left on device", "磁盘空间不足")
    assert explain(OSError(errno.EDOM, "Rare")).zh == "Rare"


def test_every_reason_of_an_endpoint_and_every_shipped_scenario_has_chinese():
    reasons = [*cbtc.Reason, *rssp1.Reason, *rssp2.Reason]
    lines = [reason_text(each).zh for each in reasons] + run("simulate", "--list", "--lang", "zh").stdout.splitlines()
    assert [line for line in lines if not CHINESE.search(line)] == []


def test_progress_is_chinese(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "monotonic", iter([0, 20]).__next__)
    monkeypatch.setattr(terminal, "say", lambda text: text.zh)
    with terminal.progress(Text("fuzz", "模糊测试"), 400, "cases") as update:
        update(100)
    assert capsys.readouterr().err == "模糊测试：100 个用例，5 个用例/s，25%，剩余1:00\n"


def test_a_users_program_may_give_an_error_plain_words():
    class Own(InputError):
        def __init__(self):
            self.args = ("own words",)

    assert (str(error := InputError("words")), error.args, error.text) == ("words", ("words",), ("words", "words"))
    assert (str(RailgramError()), InputError("a", 2).args, Own().text.zh) == ("", ("a", 2), "own words")


def test_errors_cross_to_another_process_whole():
    with pytest.raises(DecodeError) as caught:
        rssp1.decode(b"\1")
    words = Text("no frame", "没有帧")
    for error in (InputError(words), Unreadable("f", b"", words), UnclearValueError(*words), caught.value):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), copy.text, vars(copy)) == (type(error), error.text.en, error.text, vars(error))
        assert CHINESE.search(copy.text.zh)


def refuse_a_codec():
    offer = sdp.decode(b"c=IN IP4 127.0.0.1\r\nm=audio 4000 RTP/AVP 18\r\n")
    Negotiation(("PCMA", "PCMU"), 20, lambda host: None).agree(offer)


@pytest.mark.parametrize(
    ("fail", "words"),
    [
        (lambda: rssp1.LinkConfig.from_mapping({}), "RSSP-I配置：local.address：缺少此项"),
        (lambda: rssp2.ConnectionConfig(1, 2, b"short"), "RSSP-II配置：kmac：应为24字节"),
        (lambda: Settings({}, "standard input").text("name"), "标准输入：name：缺少此项"),
        (lambda: RSSP1_SCHEMA.from_fields({"message_type": 0x80, "interaction_class": "x"}), "之一：主机、备机"),
        (refuse_a_codec, "PCMA或PCMU"),
    ],
)
def test_the_words_that_are_put_into_an_error_are_chinese_too(fail, words):
    with pytest.raises(RailgramError) as caught:
        fail()
    assert words in caught.value.text.zh


@pytest.mark.parametrize(
    ("place", "chinese"),
    [
        ("standard input:3", "标准输入:3"),
        ("group 1-2-3, standard input:3 (B1)", "group 1-2-3, 标准输入:3 (B1)"),
        ("argument (B1)", "命令行参数 (B1)"),
        ("argument (1).txt", "argument (1).txt"),
        ("old/argument:3", "old/argument:3"),
    ],
)
def test_a_stream_is_named_in_chinese_within_a_place(place, chinese):
    assert file_name(place) == Text(place, chinese)


def test_the_gateway_gives_scripts_the_same_words_in_either_language():
    lines = []
    with Journal(lines.append, "zh", as_json=True) as journal:
        journal.log("ended", {"detail": Text("no answer", "无人应答")})
    assert json.loads(lines[0])["detail"] == "no answer"


@pytest.mark.parametrize(
    ("source", "kept"),
    [('raise ValueError("Invalid value for speed: 3")', "speed: 3"), ('open("absent.csv")', "absent.csv")],
)
def test_an_error_in_a_users_layout_keeps_its_details_in_chinese(tmp_path, source, kept):
    (layout := tmp_path / "layout.py").write_text(source)
    assert kept in run("decode", "00", "--layout", layout, "--lang", "zh").stderr
