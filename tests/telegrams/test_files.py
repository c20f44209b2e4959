"""Suppliers' telegram files, lists and folders, in `decode` and every `balise` command."""

import re
from datetime import datetime

import pytest

from railgram import telegrams
from railgram.telegrams.shaping.code import three_times
from tests.support import json_lines, run, shared
from tests.telegrams.file_forms import (
    LONG,
    OTHER,
    SHORT,
    design,
    keyword,
    keyword_file,
    leu,
    reader_log,
    rows,
    text_forms,
    workbook,
)
from tests.telegrams.samples import CTCS, ETCS, build, restrictions

SHAPED = telegrams.shape(LONG)
FORMS = {(form, len(user)): (text, user) for user in (LONG, SHORT) for form, text in text_forms(user).items()}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save(tmp_path):
    def saved(content, name="a.txt"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return saved


def checked(*arguments):
    """The exit status, the count of telegrams, and the place and code of each error and warning."""
    result = run("balise", "check", *arguments, "--format", "json")
    (report,) = json_lines(result)
    faults = [(f["place"], f["code"].partition(".")[2]) for f in report["findings"] if f["severity"] != "info"]
    return result.exit_code, report["telegrams"], faults


def decoded(*arguments):
    """The user bits of each record."""
    encoded = run("encode", "-", stdin=run("decode", *arguments, "--format", "json").stdout).stdout
    found = map(bytes.fromhex, encoded.split())
    return [data if len(data) in (27, 104) else bytes(telegrams.inspect(data).data) for data in found]


@pytest.mark.parametrize(
    "name",
    [
        *("keyword.tgm", "keyword.udf", "design.txt", "balise.xml", "pair.csv", "list.csv", "wrapped.txt"),
        *("bits832.txt", "bits830.txt"),
    ],
)
def test_cases(name):
    path = shared(f"cases/inputs/{name}")
    assert checked(path) == (0, 1, [])
    assert re.search(r"ctcs 076-2-12-021-1( \(.*\))?; ETCS-5 CTCS-2", run("decode", path).stdout)


def test_case_of_a_short_telegram_three_times_over():
    result = run("decode", path := shared("cases/inputs/short3.hex"), "--format", "json")
    codes = [finding["code"] for finding in json_lines(result)[0]["findings"]]
    assert (result.exit_code, codes) == (0, ["balise.repeated_short", "balise.dialect_chosen"])
    assert run("encode", "-", stdin=result.stdout).stdout.strip() == path.read_text().strip().lower()


@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\n"), ("gb18030", "\r"), ("utf-16", "\r\r\n")])
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_every_form_however_it_is_saved(save, form, encoding, end):
    text, user = FORMS[form]
    name = save(text.replace("\n", end).encode(encoding))
    assert (checked(name), decoded(name)) == ((0, 1, []), [user])


def test_every_command_reads_them(save):
    tgm, xml = save(keyword_file(SHAPED), "a.TGM"), save(leu(LONG), "a.xml")
    assert run("balise", "unshape", tgm).stdout == f"{LONG.hex()}  # T1\n"
    assert run("balise", "shape", xml).stdout == f"{SHAPED.hex()}  # E1 output 1 default\n"
    assert run("balise", "receive", tgm).stdout.startswith(LONG.hex())
    assert run("balise", "describe", tgm).stdout == run("balise", "describe", LONG.hex()).stdout
    assert run("balise", "diff", tgm, xml, "--exit-code").exit_code == 0
    assert run("balise", "plot", tgm, "--output", "a.svg").exit_code == 0
    assert run("balise", "unshape", "-", stdin=keyword_file(SHAPED)).stdout.startswith(LONG.hex())


def test_decode_shows_the_names(save):
    lines = run("decode", save(keyword_file(LONG, SHAPED[::-1])), "--format", "line").stdout.splitlines()
    assert ("076-2-12-001-1 (T1)" in lines[0], "T2" in lines[1]) == (True, True)


def test_repeated_errors_are_folded(save):
    lines = run("balise", "check", save(f"{LONG.hex()}\n" + "no hex\n" * 500)).stdout.splitlines()
    assert (len(lines), lines[20]) == (23, "480 more × hex.bad_character; --format json lists all")
    assert len(checked("a.txt")[2]) == 500


def test_a_reader_holds_a_short_telegram_three_times(save):
    name = save(reader_log(three_times(telegrams.shape(SHORT)), SHORT))
    assert (checked(name), run("balise", "unshape", name).stdout.strip()) == ((0, 1, []), SHORT.hex())


def test_a_workbook(save):
    table = [
        ["应答器报文表"],
        ["名称", "用户位", "整形报文"],
        ["B1", LONG.hex(), SHAPED.hex()],
        ["B2", OTHER.hex()[2:]],
    ]
    name = save(workbook(cover=[["审核"]], line=table), "a.xlsx")
    assert checked(name) == (1, 1, [("a.xlsx:4 (B2)", "length")])
    assert [record["layers"][0]["name"] for record in json_lines(run("decode", name, "--format", "json"))] == [
        "B1",
        "B2",
    ]


@pytest.mark.parametrize("text", [design(SHAPED, OTHER), reader_log(SHAPED, OTHER), f"{OTHER.hex()};{SHAPED.hex()}"])
def test_the_two_forms_must_agree(save, text):
    status, _, faults = checked(save(text))
    assert (status, [code for _, code in faults]) == (1, ["forms_differ"])
    assert [run(*command, "a.txt").exit_code for command in (["decode"], ["balise", "unshape"])] == [1, 1]


def test_the_number_must_agree_with_the_header(save):
    assert checked(save(design(SHAPED, LONG, "076-2-12-001-2"))) == (
        1,
        1,
        [("a.txt:12 (B1119 [000000])", "number_differs")],
    )


def test_a_ctcs_number_shows_the_dialect(save):
    default = build(CTCS, M_MCOUNT=252)
    name = save(design(telegrams.shape(default), default))
    (layer,) = json_lines(result := run("decode", name, "--format", "json"))[0]["layers"]
    assert (layer["dialect_basis"], layer["name"]) == ("inferred", "B1119 [000000]")
    assert "balise.default_telegram" in result.stdout


def test_a_bad_telegram_loses_no_other(save):
    slip, cut = keyword(SHAPED).replace("\n", "\nO", 1), keyword(SHAPED)[:-3]
    name = save(f".NROFTGMS 4\n.TGMID one\n{slip}\n.TGMID two\n{cut}\n.TGMID three\n{keyword(SHAPED)}\n")
    faults = [("a.txt:3 (one)", "bad_character"), ("a.txt:12 (two)", "length"), ("a.txt:1", "wrong_count")]
    assert checked(name) == (1, 1, faults)
    assert "'O' is not a hex digit" in run("balise", "describe", name).stderr
    assert run("balise", "describe", f"{name}#3").exit_code == 0


def test_wrapped_telegrams_under_a_title(save):
    result = run("decode", save(f"Read today\n{rows(LONG)}\n\n{rows(SHAPED)}\n"), "--format", "line")
    assert ["CTCS-2" in line for line in result.stdout.splitlines()] == [False, True, True]


def test_a_keyword_may_follow_free_text_in_its_line(save):
    result = run("balise", "unshape", save(f"Telegram: .TGML {rows(SHAPED)}\nDecoded\n"))
    assert (result.exit_code, result.stdout.split()) == (0, [LONG.hex()])


def test_a_failed_read_is_told(save):
    name = save(reader_log(SHAPED, LONG) + "telegram read at 2025年03月03日08:01:00\nNo balise\n")
    assert checked(name) == (0, 1, [("a.txt:23", "no_telegram")])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (".FILETYPE SACEM_User_Data\n.DATAS 00 47\n", "another system (SACEM)"),
        (leu(bytes(29), bytes(29)), "another system"),
        ("<config><a/></config>", "XML (<config>) with no <Telegram>"),
        ('{"a": 1,\n"b": 2}', "JSON, with no telegram"),
        ("line of prose\n" * 500, "plain text, with no telegram"),
        ("00112233\n" * 500, "pieces of mostly 4 bytes"),
        (workbook(a=[["x", 1]]), "a workbook with no telegram"),
    ],
    ids=range(7),
)
def test_a_file_of_something_else_gets_one_message(save, content, words):
    result = run("balise", "check", save(content))
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert words in result.stderr


def test_decode_refuses_other_xml_though_a_line_of_it_is_a_frame(save):
    result = run("decode", save("<doc>\n<a>\n000b011a0003010457a0100000\n</a></doc>"))
    assert (result.exit_code, result.stdout, "XML (<doc>)" in result.stderr) == (2, "", True)


def test_the_status_is_2_if_nothing_can_be_read(save):
    result = run("balise", "shape", save("zz\nyy\n"))
    assert (result.exit_code, [line[:8] for line in result.stdout.splitlines()]) == (2, ["# line 1", "# line 2"])
    assert checked(save(keyword(SHAPED)[:-3]))[0] == run("decode", "a.txt").exit_code == 2
    assert checked(save('NID_C = 1\nNID_BG = 99999\ndialect = "etcs"', "a.toml"))[0] == 1


@pytest.mark.parametrize(
    "doctype", ['[<!ENTITY t "{}">]', '[<!ENTITY t SYSTEM "a.hex">]', 'SYSTEM "a.dtd"', '[<!ENTITY % p "x">]']
)
def test_no_entity_is_expanded(save, doctype):
    save(LONG.hex(), "a.hex")
    save(f'<!ENTITY t "{LONG.hex()}">', "a.dtd")
    name = save(f"<!DOCTYPE Balise {doctype.format(LONG.hex())}><Balise><Telegram>&t;</Telegram></Balise>")
    assert checked(name) == (2, 0, [("a.txt:1", "bad_xml")])


def test_xml_that_is_cut_short_keeps_its_first_telegrams(save):
    assert checked(save(leu(LONG, OTHER)[:-60])) == (1, 1, [("a.txt:7", "bad_xml")])


def switched(*packets, **changes):
    return build(CTCS, *packets, **{"N_TOTAL": 1, "N_PIG": 0, "M_MCOUNT": 7} | changes)


@pytest.mark.parametrize("form", [leu, keyword_file])
def test_the_telegrams_of_an_leu_are_alternatives(save, form):
    aspects = switched(restrictions((3000, 500))), switched(restrictions((3200, 500)), M_MCOUNT=8), switched()
    name = save(form(*aspects), "leu.txt")
    assert checked(name) == (0, 3, [])
    status, _, ((place, code),) = checked(name, switched(N_PIG=1).hex())
    assert (status, code) == (1, "counters_differ")
    assert place in ("076-2-12-001, leu.txt:8 (E1 output 1 aspect 2)", "076-2-12-001, leu.txt:13 (T2)")


def test_a_keyword_file_of_several_balises_must_hold_whole_groups(save):
    members = [build(ETCS, N_TOTAL=2, N_PIG=position) for position in (0, 1)]
    assert checked(save(keyword_file(*members))) == (1, 2, [("5/7", "incomplete_group")])


def test_what_a_file_says_outlasts_a_change_of_dialect(save):
    plain = [build(ETCS, M_VERSION="1.0", N_TOTAL=1, M_MCOUNT=count) for count in (255, 0)]
    name = save(f"{plain[0].hex()};{telegrams.shape(plain[1]).hex()}")
    assert ("a.txt:1", "forms_differ") in checked(name, build(ETCS, NID_BG=9).hex())[2]


def test_one_telegram_is_picked_by_number_or_name(save):
    name = save(keyword_file(LONG, OTHER), "1#.udf")
    assert "holds several telegrams" in run("balise", "describe", name).stderr
    assert "moved from 3000-3500 m to 2000-2500 m" in run("balise", "diff", f"{name}#1", f"{name}#ｔ2").stdout
    assert run("balise", "plot", f"{name}#T1", "--output", "a.svg").stderr == ""
    assert "holds no telegram 3" in run("balise", "describe", f"{name}#3").stderr
    assert "is an input" in run("balise", "describe", f"{name}#1", "--output", name).stderr


@pytest.fixture
def folder(save):
    save(keyword_file(SHAPED), "line/A.TGM")
    save(leu(SHORT), "line/deeper/b.xml")
    save(rows(LONG), "line/c.txt")
    save("Read these\nfirst", "line/readme.txt")
    save("<config/>", "line/config.xml")
    save(b"%PDF", "line/d.pdf")
    save(b"\0", "line/~$lock.xlsx")
    return "line"


def test_a_folder(folder):
    assert checked(folder)[:2] == (0, 3)
    lines = run("balise", "check", folder).stdout.replace("\\", "/").splitlines()
    skipped = [line.partition(":")[0] for line in lines if "skipped" in line]
    assert sorted(skipped) == ["line/config.xml", "line/d.pdf", "line/readme.txt"]
    assert run("balise", "unshape", folder).stdout.startswith(LONG.hex())


def test_decode_reads_a_folder(folder, save):
    save(workbook(a=[["B1", OTHER.hex()]]), "line/e.xlsx")
    assert sorted(decoded(folder)) == sorted([LONG, LONG, SHORT, OTHER])


def test_an_empty_file_in_a_folder_is_named(folder, save):
    save("", "line/empty.tgm")
    assert "empty.tgm: warning: skipped: it holds no telegram" in run("balise", "check", folder).stdout


def test_a_pattern_needs_no_shell(folder, save):
    save(LONG.hex(), "line/f.own")
    assert checked("line/*.own") == (0, 1, [])
    assert checked("line/**/*.xml") == (0, 1, [])
    assert run("balise", "receive", "line/*.TGM").stdout.startswith(LONG.hex())


@pytest.mark.parametrize("source", ["line", "line/*.TGM"])
def test_no_file_of_a_folder_is_written_over(folder, source):
    assert "is an input" in run("balise", "unshape", source, "--output", "line/A.TGM").stderr


def test_a_workbook_with_times_is_a_log(save):
    table = [["时间", "方向", "数据"], [], [datetime(2025, 3, 3, 8, 0, 1), "RX", "000b011a0003010457a0100000"]]
    (record,) = json_lines(run("decode", save(workbook(log=table), "a.xlsx"), "--format", "json"))
    assert (record["layers"][0]["codec"], record["time"][17:19]) == ("rssp2", "01")


@pytest.mark.parametrize("shape", [[], ["--shape"]])
@pytest.mark.parametrize("user", [LONG, SHORT], ids=["long", "short"])
def test_build_writes_the_keyword_form(tmp_path, user, shape):
    run("balise", "describe", user.hex(), "--output", "a.toml")
    assert run("balise", "build", "a.toml", "--keywords", *shape, "--output", "a.tgm").exit_code == 0
    lines = (tmp_path / "a.tgm").read_bytes().decode().split("\r\n")
    body = keyword(telegrams.shape(user)).split("\n") if shape else [keyword(user).replace("\n", " ")]
    assert lines[6:] == [".NROFTGMS 1", *[".TGMID"] * bool(shape), *body, ""]
    assert (checked("a.tgm"), decoded("a.tgm")) == ((0, 1, []), [user])


def test_a_keyword_file_is_named_from_a_header_of_defaults():
    description = 'dialect = "etcs"\nNID_C = 1\nNID_BG = 7'
    assert ".DOCNUM 1/7-1" in run("balise", "build", "-", "--keywords", stdin=description).stdout


def test_a_table_with_times_stays_a_log(save):
    frames = LONG.hex(), OTHER.hex()
    name = save("".join(f"2025-03-03 08:00:0{second},RX,{frame}\n" for second, frame in enumerate(frames)))
    records = json_lines(run("decode", name, "--format", "json"))
    assert [(record["layers"][0]["codec"], record["time"][17:19]) for record in records] == [
        ("balise", "00"),
        ("balise", "01"),
    ]
