import tomllib

import pytest
from openpyxl import Workbook

from railgram.captures.device_names import read_device_names
from railgram.captures.site import Device, Site
from railgram.support.findings import InputError
from tests.check.building import KMAC, OTHER_SID, Capture, Node, Outcome, gal, position
from tests.support import run, shared


@pytest.fixture
def capture(tmp_path):
    """A train and its ZC, and two devices that speak only RSSP-I."""
    capture, train, other = Capture(), Node(0x12), Node(0x29)
    for n in range(30):
        capture.udp(n * 0.2, 1, 2, train.rsd(3, n, gal(0x0102, 0x02000012, 0x01000003, n + 1, 200, position())))
        capture.udp(n * 0.2, 5, 6, other.rsd(0x2A, n))
    return capture


def init(path, *arguments):
    result = run("site", "init", path, "--output", path.with_name("site.toml"), *arguments)
    assert result.exit_code == 0, result.stderr
    return Site.load(path.with_name("site.toml"))


def assert_same_verdict(path, site):
    with_site, without = Outcome(path, "--site", site), Outcome(path)
    assert (with_site.status, with_site.document) == (without.status, without.document)
    return without


@pytest.mark.parametrize(
    "name",
    [
        "samples/bench/stuck-timestamp.pcapng",
        "samples/rssp2-peer-ec.pcap",
        "cases/incidents/leader-lost.pcap.gz",
        "cases/links/prp-lans-3ms-apart.pcap",
    ],
)
def test_it_changes_no_verdict(tmp_path, name):
    assert run("site", "init", shared(name), "-o", tmp_path / "site.toml").exit_code == 0
    assert_same_verdict(shared(name), tmp_path / "site.toml")


def test_the_devices_units_networks_and_ports_of_a_real_bench():
    text = run("site", "init", shared("samples/bench/stuck-timestamp.pcapng")).stdout
    site = Site(tomllib.loads(text))
    assert [device.rssp1_address for device in site.devices] == [*range(1, 7), *range(0x29, 0x2F)]
    assert [site.network(address) for address in ("20.3.1.8", "20.5.1.9")] == ["A", "B"]
    assert all(line in text for line in ("# unit B sends from 20.3.1.10, 20.5.1.11", "# port = [50000, 50001]"))


def test_a_device_that_intrudes_on_another_link_stays_an_intruder(tmp_path, capture):
    for n in range(10, 13):
        capture.udp(n * 0.2, 5, 2, Node(0x29, OTHER_SID).rsd(3, n))
    init(path := capture.write(tmp_path / "a.pcap"))
    assert "link.foreign_source" in assert_same_verdict(path, tmp_path / "site.toml").codes


@pytest.mark.parametrize("lang", ["en", "zh"])
def test_what_is_offered_in_comments_loads_too_and_no_key_is_written(tmp_path, capture, lang):
    (tmp_path / "keys.toml").write_text(f'[keys]\nkmac = "{KMAC.hex()}"\n')
    site = init(capture.write(tmp_path / "a.pcap"), "--lang", lang, "--site", tmp_path / "keys.toml")
    name = {"en": "train 0x02000012", "zh": "列车 0x02000012"}[lang]
    assert site.device(0x02000012) == Device(name, "", "VOBC", 0x02000012, 0x12, 0x12, ("10.1.0.1", "10.2.0.1"))
    text = (tmp_path / "site.toml").read_text("utf-8")
    assert KMAC.hex() not in text
    for start in ("profile =", "[[ports]]", "port =", "transport =", "codec ="):
        text = text.replace(f"# {start}", start)
    site = Site(tomllib.loads(text))
    assert (site.profile, site.port("udp", 1, 50000).codec) == ("dbj50", "rssp1")


def test_an_edited_file_is_replaced_only_when_told(tmp_path, capture):
    path, site = capture.write(tmp_path / "a.pcap"), tmp_path / "site.toml"
    init(path)
    init(path, "--lang", "zh")
    site.write_text(edited := site.read_text("utf-8").replace('"0x0029"', '"联锁"'), "utf-8")
    refused = run("site", "init", path, "-o", site)
    assert (refused.exit_code, "--force" in refused.stderr, site.read_text("utf-8")) == (2, True, edited)
    assert init(path, "--force").rssp1_device(0x29).name == "0x0029"
    assert "is an input" in run("site", "init", path, "-o", path, "--force").stderr


TABLE = [
    ["1号线设备表"],
    ["序号", "设备名称", "英文名称", "设备编号", "A网IP", "B网IP"],
    ["1", "区域控制器3", 'ZC "3"', "0x01000003", "", ""],
    ["2", "12号车", "", 0x02000012, "", ""],
    ["3", "联锁", "", "41", "", ""],
    ["4", "全电子模块", "", "", "10.1.0.6/24", "10.2.0.6:50000"],
    ["5", "备用车", "", "0x02000099", "", ""],
]


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_names_from_a_table(tmp_path, capture, kind):
    table, path = tmp_path / f"devices.{kind}", capture.write(tmp_path / "a.pcap")
    if kind == "csv":
        table.write_text("\r\n".join(",".join(map(str, row)) for row in TABLE), "gbk")
    else:
        book = Workbook()
        for row in TABLE:
            book.active.append(row)
        book.save(table)
    names = [('ZC "3"', "区域控制器3"), ("12号车", ""), ("联锁", ""), ("全电子模块", "")]
    assert [(device.name, device.name_zh) for device in init(path, "--names", table).devices] == names
    assert "备用车" in run("site", "init", path, "--names", table).stderr

    site = tmp_path / "site.toml"
    assert "give --names again" in run("site", "init", path, "-o", site).stderr
    assert init(path, "--names", table).devices[1].name == "12号车"
    init(path, "--force")
    site.write_text(site.read_text("utf-8").replace('# names = "devices.csv"', f'names = "{table.name}"'), "utf-8")
    assert [(device.name, device.name_zh) for device in Site.load(site).devices] == [*names, ("备用车", "")]
    assert "联锁 > 全电子模块" in run("info", path, "--site", site).stdout
    assert "is an input" in run("info", path, "--site", site, "--output", table).stderr


def test_a_column_that_counts_the_rows_is_no_id(tmp_path, capture):
    (table := tmp_path / "a.csv").write_text(
        "编号,名称,IP\n1,12号车,10.1.0.1\n2,备用,10.9.0.8\n3,网关,10.9.0.9\n", "utf-8"
    )
    site = init(capture.write(tmp_path / "a.pcap"), "--names", table)
    assert (site.device(0x02000012).name, site.rssp1_device(3).name) == ("12号车", "ZC 0x01000003")
    table.write_text("编号,名称\n1,甲\n2,乙\n", "utf-8")
    assert [device.id for device in read_device_names(table)] == [1, 2]


def test_a_heading_may_say_hex_and_two_units_may_have_a_row_each(tmp_path):
    (path := tmp_path / "a.csv").write_text("Name;ID (hex);IP\nZC 1;01010001;192.0.2.1\nZC 1;01010001;192.0.2.2\n")
    assert read_device_names(path) == [Device("ZC 1", "", "", 0x01010001, None, 0x010001, ("192.0.2.1", "192.0.2.2"))]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("name,id\nA,01010001", "line 2: id: 01010001 may be hex or decimal"),
        ("name,id\nA,1\nB,1", "line 3: its id is also that of line 2"),
        ("name,id\nA,1\na,2", "line 3: its name is also that of line 2"),
        ("name,id\n,1", "line 2: this row has no name"),
        ("name,rssp1_address\nA,70000", "at most 16 bits"),
        ("name,ip\nA,10.0.0.300", "must hold IP addresses"),
        ("name,colour\nA,red", "a name, and an id or an address"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(rows)
    with pytest.raises(InputError, match=message):
        read_device_names(tmp_path / "a.csv")
