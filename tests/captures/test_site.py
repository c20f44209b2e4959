import pickle
import re

import pytest

from railgram.captures.site import TIMERS, Keys, PortMap, Site
from railgram.support.findings import InputError
from railgram.support.userfiles import parse_toml
from tests.support import ROOT

PAGE = (ROOT / "docs/reference/site-file.md").read_text(encoding="utf-8")
EXAMPLE = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]
KMAC = "0123456789abcdeffedcba987654321089abcdef01234567"
ZC, TRAIN = 0x01010001, 0x02010305
PAIR = "[[links]]\nbetween = [1, 2]\n"


def site_of(text):
    return Site(parse_toml(text, "site.toml"), "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gb18030"])
def test_the_documented_example(encoding, tmp_path):
    (tmp_path / "site.toml").write_text(EXAMPLE, encoding=encoding, newline="\r\n")
    site = pickle.loads(pickle.dumps(Site.load(tmp_path / "site.toml")))
    zc = site.device(ZC)
    assert (zc.say("zh"), zc.role, site.device(TRAIN).say("zh")) == ("区域控制器1", "ZC", "Train 12")
    assert zc is site.rssp1_device(0x101) is site.rssp2_device(0x010001) is site.device_at("198.51.100.1")
    assert [site.section_name(section, "zh") for section in (0x1001, 0x1002, 3)] == ["T101", "1站台", None]
    assert [site.network(address) for address in ("192.0.2.9", "198.51.100.9", "::1")] == ["A", "B", None]
    assert (site.port("udp", 40001, 9), site.port("tcp", 40001, 9)) == (PortMap("rssp1", 12), None)
    assert (site.profile_for(TRAIN, zc), site.profile_for(ZC, 5)) == ("camet", "dbj50")
    assert site.keys_for(0x010305, 0x010001) == Keys(bytes.fromhex(KMAC))
    assert site.timer("zc_vobc_timeout", 9, site.link(ZC, TRAIN)) == 4.5
    assert (site.timer("zc_vobc_timeout", 9), site.timer("network_down", 2, site.link(ZC, TRAIN))) == (6, 2)


def test_every_timer_is_documented():
    assert [name for name in TIMERS if f"`{name}`" not in PAGE] == []


def test_an_empty_site_knows_nothing():
    site = Site.load(None)
    assert {site.device(1), site.keys_for(1, 2), site.profile_for(1, 2), site.network("::1"), site.raw("events")} == {
        None
    }
    assert (site.timer("link_timeout", 6), site.table("voice").raw) == (6, {})


def test_keys_of_a_missed_handshake_are_found_and_never_shown():
    site = site_of(
        f'[options]\nkmac = "{KMAC}"\n{PAIR}kmac = "{KMAC}"\nRA = "{"11" * 8}"\nRB = "{"22" * 8}"\ninitiator = 2'
    )
    keys = Keys(bytes.fromhex(KMAC), None, b"\x11" * 8, b"\x22" * 8, 2, 1)
    assert (site.keys_for(2, 1), site.sessions, site.keys_for(1, 3)) == (keys, (keys,), None)
    assert repr(keys) == "Keys(initiator_id=2, responder_id=1)"
    assert not re.search(r"b'|0123456", repr([site, site.links, site.ports]))


def test_networks_by_vlan_and_interface():
    site = site_of("[networks]\nA = {vlans = 10, interfaces = 0}\nB = {interfaces = [1, 2]}")
    assert [site.network("::1", *where) for where in (((5, 10), 0), ((10,), 1), ((), 0))] == ["A", "B", None]


def test_a_shared_address_names_no_device():
    site = site_of('devices = [{name = "a", addresses = ["0::1", "::2"]}, {name = "b", addresses = "::2"}]')
    assert (site.device_at("::1").name, site.device_at("::2")) == ("a", None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnew = 1", "newer railgram"),
        ("[[device]]", r"did you mean devices\?"),
        ('profile = "x"', "one of dbj50, camet"),
        ('devices = [{name = "a", id = 1}, {name = "b", id = 1}]', r"devices\[2\]\.id: the same as in devices\[1\]"),
        ('devices = [{name = "a", rssp1_address = 65536}]', "from 0 to 65535"),
        (f'devices = [{{name = "a", addresses = ["::1", "{KMAC}"]}}]', r"addresses\[2\]: must be an IP address"),
        ("[sections]\nT101 = 1", "id first"),
        ('[sections]\n1 = "a"\n0x1 = "b"', "already has a name"),
        ("[networks.A]", "networks.A: give subnets"),
        ('ports = [{port = 1, codec = "gal"}, {port = 1, codec = "sip"}]', "port 1 is mapped twice"),
        ('ports = [{port = 1, codec = "gal", prefix = 1, transport = "tcp"}]', "UDP only"),
        ('ports = [{codec = "gal"}]', "port: missing"),
        (f'[keys]\nkmac = "{KMAC[:-1]}g"', "keys.kmac: must be 48 hex digits"),
        (f"[keys]\nkmac = 0x{KMAC}", "in quotes"),
        ('devices = [{name = "ZC 1"}]\n[[links]]\nbetween = ["ZX 1", 2]', r"did you mean ZC 1\?"),
        (f'devices = [{{name = "a"}}]\n[[links]]\nbetween = ["a", 2]\nkmac = "{KMAC}"', "need an id"),
        ("[[links]]\nbetween = [1]", "two devices"),
        (PAIR + PAIR, r"the same as in links\[1\]"),
        (f'{PAIR}RA = "{KMAC[:16]}"', "go together"),
        (f'{PAIR}ksmac = "{KMAC}"', "initiator: must say"),
        ("[timers]\nlink_timout = 1", r"did you mean link_timeout\?"),
        ("[timers]\nlink_timeout = 0", "from 0.001"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=rf"^site\.toml: .*{message}") as caught:
        site_of(text)
    assert KMAC[:12] not in str(caught.value)
