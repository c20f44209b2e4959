"""Tables of sections as engineers keep them."""

import pytest
from openpyxl import Workbook

from railgram.captures.site import Site
from railgram.support.findings import InputError
from railgram.telegrams.line_map.reading import read_line_map
from tests.changes.line import frames, up, write
from tests.support import run

PLAIN = """id,name,length (m),up,down,kilometre post
4097,1G,200,4098,,K12+345
4098,2G,150.5,4099,4097,K12+545
4099,3G,1200,,4098,K12+695.5
"""
ALIKE = {
    "chinese": "1号线区段表,,,,,\n序号,区段编号,区段名称,长度（米）,上行相邻区段,下行相邻区段,起点里程\n"
    "1,0x1001,1G,200,2G,车挡,K12+345\n2,0x1002,2G,150.5,3G,1G,K12+545\n3,0x1003,3G,1200,无,2G,K12+695.5\n合计,,,1550.5,,,\n",
    "centimetres, one side": "Section ID;Name;length_cm;Next;KP\n4097;1G;20000;4098;K12+345\n"
    "4098;2G;15050;4099;K12+545\n4099;3G;120000;-;K12+695.5\n",
    "a row of units": "id,name,length,next,post\n,,m,,km\n4097,1G,200,2G,12.345\n"
    "4098,2G,150.5,3G,12.545\n4099,3G,1200,,12.6955\n",
    "units in cells": "id,name,length_m,neighbours,post\n4099,3G,1.2 km,2G,K12+695.5\n4097,1G\0,2E+02,2G,K12+345\n"
    "4098,2G,15050 cm,3G、1G,K12+545\n",
    "a note of the unit": "区段表,,,,单位：m\n编号(十六进制),名称,长度,下一区段,公里标\n1001,1G,200,2G,K12+345\n"
    "1002,2G,150.5,3G,K12+545\n1003,3G,1200,,K12+695.5\n",
    "two rows of headings": "区段,编号,长度,相邻区段,,里程,\n,,,上行,下行,起点,终点\n1G,4097,200,2G,,K12+345,K12+545\n"
    "2G,4098,150.5,3G,1G,K12+545,K12+695.5\n3G,4099,1200,,2G,K12+695.5,K13+895.5\n",
    "line breaks in headings": '"区段\n编号",名称,"长度\n（m）",下一区段,"起点\n里程"\n4097,1G,200,2G,K12+345\n'
    "4098,2G,150.5,3G,K12+545\n4099,3G,1200,,K12+695.5\n",
    "titles, remarks and signatures": "区段编号,名称,长度(m),上行定位区段,里程,车站,所属ZC,上行道岔\n1号线上行,,,,,,,\n"
    "4097,1G,200,2G,K12+345（长链2m）,区间,ZC1,\n4098,2G,150.5,3G,K12+545,甲～乙区间,ZC1,W0101\n"
    "4099,3G,1200,65535,K12+695.5,,ZC2,\n编制：张三,,审核：李四,,日期：2024-5-1,,,\n",
    "posts only, from the other end": "id,name,next,起点里程,终点里程\n4097,1G,2G,K12+545,K12+345\n"
    "4098,2G,3G,K12+695.5,K12+545\n4099,3G,,K13+895.5,K12+695.5\n",
}


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "sections.csv").write_text(text, encoding)
    return read_line_map(path)


def test_a_plain_table(tmp_path):
    line = read(tmp_path, PLAIN)
    assert [(s.name, s.length, s.down.normal, s.up.normal) for s in line.sections.values()] == [
        ("1G", 20000, 0, 4098),
        ("2G", 15050, 4097, 4099),
        ("3G", 120000, 4098, 0),
    ]
    assert line.words(4099, 1000_40) == ("3G+1000.4 m (K13+696)", "3G+1000.4 m（K13+696）")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "gbk", "utf-16"])
@pytest.mark.parametrize("form", ALIKE)
def test_other_forms_read_the_same(tmp_path, form, encoding):
    assert read(tmp_path, ALIKE[form], encoding).sections == read(tmp_path, PLAIN).sections


def test_a_workbook_reads_the_same(tmp_path):
    book = Workbook()
    book.active.append(["封面"])
    sheet = book.create_sheet("上行")
    for line in ALIKE["chinese"].splitlines():
        sheet.append([float(cell) if cell.replace(".", "").isdigit() else cell for cell in line.split(",")])
    book.save(tmp_path / "区段.xlsx")
    assert read_line_map(tmp_path / "区段.xlsx").sections == read(tmp_path, PLAIN).sections


def test_other_sheets_of_a_workbook_are_not_taken_for_sections(tmp_path):
    book = Workbook()
    sheets = {
        "坡度": "编号,起点里程,长度(m),坡度\n1,K12+000,900,3",
        "区段": PLAIN,
        "应答器": "编号,区段,里程\n501,4097,K12+400",
    }
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(tmp_path / "线路.xlsx")
    assert read_line_map(tmp_path / "线路.xlsx").sections == read(tmp_path, PLAIN).sections


@pytest.mark.parametrize(
    "legs", ["2/3,", "2 3,", "2G / 3G,", "3G（反位）、2G（定位）,", "3G (反位)/2G,", "2,3", "2G,3G", "2G、3G,65535"]
)
def test_the_legs_of_a_switch(tmp_path, legs):
    rows = f"1,1/3WG,200,{legs}\n2,2G,90,,\n3,3G,90,,\n4,4G,90,1/3WG,\n"
    line = read(tmp_path, "区段ID,名称,长度(m),右侧定位区段,右侧侧向区段ID\n" + rows)
    assert [tuple(each) for each in line.switches] == [(0, 1, True, 2, 3)]
    assert line.sections[4].up.sections == (1,)


def test_posts_that_fall_switches_and_stations(tmp_path):
    rows = "1,200,2;3,K5+000,甲\n2,100,4,K4+800,\n3,100,,K4+800,\n4,100,,K4+700,乙\n"
    line = read(tmp_path, "id,长度/m,上行,里程,车站\n" + rows)
    assert [tuple(each) for each in line.switches] == [(0, 1, True, 2, 3)]
    assert line.words(2, 30_00).zh == "2+30 m（K4+770，甲至乙区间）"
    assert line.words(3, 30_00).en == "3+30 m (K4+770, 30 m from 甲)"


def test_a_post_is_not_shown_where_its_direction_is_not_known(tmp_path):
    assert read(tmp_path, "id,length (m),post\n1,200,K1+000\n").words(1, 30_00).en == "1+30 m"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,length\n1,200\n", 'line 2: length: its unit is not given; write it in the heading, as in "length (m)"'),
        ("id,length (m),post\n1,200,12.345\n", "post: its unit is not given"),
        ("id,length (m)\n1A01,200\n", "write 0x1a01"),
        ("id,length (m)\n1,200\n1,300\n", "line 3: id: the same as in line 2"),
        ("id,length (m)\n1,200\n2,\n", "line 3: length (m): must be a length above 0"),
        ("id,length (km/h)\n1,200\n", "its unit is m"),
        ("id,length (m),up\n1,200,1\n", "never itself"),
        ("id,name,length (m),up\n1,A,9,B\n2,B,9,\n3,B,9,\n", "several sections are called B"),
        ("name,length (m)\nA,200\n", "a section's id"),
        ("区段编号,长度(m),区段编号,长度(m)\n1,200,11,200\n", "side by side"),
        ("id,length (m),限速\n1,200,80/60\n", "must be one speed"),
        ("id,length (m)\n", "no sections"),
    ],
)
def test_what_is_unclear_is_asked_for(tmp_path, text, words):
    with pytest.raises(InputError) as refusal:
        read(tmp_path, text)
    assert words in str(refusal.value)
    assert refusal.value.text.zh != refusal.value.text.en


def test_the_site_files_map_lies_beside_it_and_its_own_names_win(tmp_path):
    (folder := tmp_path / "site").mkdir()
    read(folder, PLAIN)
    (folder / "site.toml").write_text('map = "sections.csv"\n[sections]\n4098 = "Platform"\n')
    site = Site.load(folder / "site.toml")
    assert [site.place(number, 0).en for number in (4097, 4098, 7)] == [
        "1G+0 m (K12+345)",
        "Platform+0 m (K12+545)",
        "7+0 m",
    ]


@pytest.mark.parametrize(
    "command", [("check", "--html"), ("check", "--output"), ("changes", "--html"), ("decode", "--output")]
)
def test_an_output_never_replaces_the_map(tmp_path, command):
    read(tmp_path, PLAIN)
    (tmp_path / "site.toml").write_text('map = "sections.csv"')
    capture, table = write(tmp_path / "line.pcap", frames(1, up())), tmp_path / "sections.csv"
    for given in (("--map", table), ("--site", tmp_path / "site.toml")):
        result = run(*command, table, capture, *given)
        assert (result.exit_code, table.read_text()) == (2, PLAIN)
        assert "never overwritten" in result.stderr
