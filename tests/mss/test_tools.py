"""Every command and dissector on one capture of all the messages, in every reading."""

import io
import json
from collections import Counter
from itertools import islice

import pytest

import railgram
from railgram import captures
from railgram.captures.site import Site
from railgram.harness.fuzzing.run import generate
from railgram.harness.simulator import simulate
from railgram.protocols import mss
from railgram.schema import InputError
from tests.dissectors.support import columns, comparable, write_plugin
from tests.mss import building as b
from tests.mss.test_frames import ALTERNATIVES
from tests.support import json_lines, kernel_mode, leaves, run

SITE = """
[options]
mss_yard_bytes = { 6 = 4, 7 = 1 }
mss_io_bytes = 2
mss_leu_devices = 2
"""
FRAMES = [*b.EVERY_MESSAGE.values(), *(data for data, _ in ALTERNATIVES), b.ci_status(1, 7), b.ci_status(1, 8)]
FRAMES += [b.vobc(1, first=7), b.vobc(2), b.zc_status(1, redundancy=2), b.power_status(1, 0xF0)]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mss")
    (folder / "site.toml").write_text(SITE)
    return b.capture(folder / "all.pcapng", b.from_peer(FRAMES * 3)), "--site", folder / "site.toml"


def test_the_kernels_read_as_the_slow_lane_does_and_encode_reverses_them(inputs):
    with kernel_mode("slow"):
        slow = run("decode", *inputs, "--format", "json").stdout
    assert run("decode", *inputs, "--format", "json").stdout == slow
    assert run("encode", "-", stdin=slow).stdout.split() == [data.hex() for data in FRAMES * 3]


def test_only_a_frame_with_an_unchecked_crc_is_kept_from_the_kernels(inputs):
    (batch,) = (each for each in captures.read(inputs[0], site=inputs[2]).batches() if len(each))
    assert [record.layers[0].data for record in batch.kept.values()] == [b.vobc(1, first=7)] * 3


def test_query_has_tables_for_frames_reports_and_lists(inputs):
    def rows(sql):
        return [tuple(row.values()) for row in json_lines(run("query", sql, *inputs, "--format", "json"))]

    assert rows("select count(distinct type), count(fitted) from mss") == [(28, 3 * len(ALTERNATIVES) + 3)]
    assert rows("select distinct train_number, speed_kmh, atp_stop_error from vobc_report") == [(18, 60, -12)]
    assert rows("select distinct ci_id, octet_length(yard_data) from mss where type = 'ci_status' order by 1") == [
        (6, 4),
        (7, 1),
        (8, None),
    ]
    assert rows("select max(current) from mss_curves_current") == [(450,)]


def test_where_knows_the_fields_of_both_layouts(inputs):
    def names(condition):
        records = json_lines(run("decode", *inputs, "--where", condition, "--format", "json"))
        return Counter(record["layers"][0]["fields"].get("message_type") for record in records)

    assert names("insulation = 2500") == {0x40: 3}
    assert names("redundancy_state = 2") == {0x20: 3}
    assert names("leu_state = faulty") == {0x80: 3}


def test_our_decoder_conforms_and_a_careless_one_does_not():
    assert run("conform", "mss").exit_code == 0
    assert run("fuzz", "mss", "--cases", 200, "--call", "len").exit_code == 1


@pytest.mark.parametrize(("options", "messages"), [({}, 28), ({"mss_layout": "monitor"}, 7)])
def test_the_fuzzer_makes_every_message_unless_it_is_given_a_layout(options, messages):
    cases = islice(generate("mss", only=["valid"], **options), 60)
    assert len({mss.decode(case.data).message_name for case in cases}) == messages


def test_scapy_finds_builds_and_edits_every_message():
    from scapy.layers.inet import IP, UDP

    from railgram.dissectors import scapy

    scapy.bind_site(Site({"options": b.SIZES}))
    try:
        for data in (*b.EVERY_MESSAGE.values(), *(data for data, _ in ALTERNATIVES)):
            layer = IP(bytes(IP() / UDP(sport=41000, dport=41000) / data))[scapy.MSS]
            assert not [finding for finding in layer.findings if finding.severity != "info"]
            layer.frame_length = None
            assert bytes(layer) == data
    finally:
        scapy.unbind()
    time = scapy.mss.Time(year=25, month=3, day=3, hour=8, minute=0, second=19)
    assert bytes(scapy.mss.ZcAck(time=time, acknowledged_sequence=7)) == b.ack(0x21, 7)
    assert bytes(scapy.mss.MonitorHeartbeat(station_code=5, time=time)) == b.EVERY_MESSAGE["monitor_heartbeat"]
    sized = scapy.mss.CiStatus(time=time, ci_id=6, yard_data=b"\1\2\3\4", io_data=b"\5\6")
    assert bytes(sized) == b.ci_status(1)


def test_the_plugin_reads_every_message_in_real_tshark(tmp_path):
    frames = [*b.EVERY_MESSAGE.values(), b.vobc(1, short=True, causes=6), b.switch_current(1, ordinary=True)]
    sent = [(number, f"192.0.2.{number + 10}", b.MSS, data) for number, data in enumerate(frames)]
    path = b.capture(tmp_path / "all.pcapng", sent)
    site = Site({"options": b.SIZES, "bit_names": {"emergency_brake_causes": {"1": "doors"}}})
    records = list(captures.read(path, site=site))
    wanted = [comparable(leaves(record.layers[0].fields)) for record in records]
    names = sorted({name for pairs in wanted for name, value in pairs if isinstance(value, int)})
    shown = ["_ws.col.Info", "_ws.expert.message", *(f"mss.{name}" for name in names)]
    rows = columns(path, write_plugin(tmp_path, site), *shown)
    for pairs, (_, expert, *cells) in zip(wanted, rows, strict=True):
        read = {
            name: [int(text, 0) for text in cell.split(",")] for name, cell in zip(names, cells, strict=True) if cell
        }
        assert (read, expert) == ({n: [v for name, v in pairs if name == n] for n, _ in pairs if n in names}, "")
    assert rows[-2][0] == "MSS VOBC train 18 cab 1 seq=1 report (60 km/h, CBTC AM, EMERGENCY BRAKE [doors, bit 2])"


def test_the_plugin_parts_frames_shows_a_bad_crc_and_leaves_other_traffic(tmp_path):
    joined = b.switch_current(1, b"\1") + b.axle_status(2) + b.zc_status(3)
    frames = [joined, b.zc_status(4, crc=b.CRCS["zlib"]), b"\xaa\0\x10" + bytes(16), b.axle_status(5, time=bytes(6))]
    sent = [(number, f"192.0.2.{number + 10}", b.MSS, data) for number, data in enumerate(frames)]
    path = b.capture(tmp_path / "some.pcapng", sent)
    rows = columns(path, write_plugin(tmp_path), "mss.sequence", "mss.crc.status")
    assert rows == [["1,2,3", "1,1"], ["4", "0"], ["", ""], ["", ""]]
    assert columns(path, write_plugin(tmp_path, mss_crc="zlib"), "mss.crc.status")[1] == ["1"]


@pytest.mark.parametrize(
    ("names", "complaint"),
    [
        ({"emergency_brake_cause": {"0": "a"}}, "emergency_brake_causes"),
        ({"atp_self_test": {"8": "a"}}, "from 0 to 7"),
        ({"atp_faults": {"overspeed": 3}}, "number of the bit"),
        ({"atp_faults": {"1": "a", "0x01": "b"}}, "already has a name"),
        ({"atp_faults": {"1": {"nmae": "a"}}}, "nmae"),
    ],
)
def test_wrong_bit_names_are_refused(names, complaint):
    with pytest.raises(InputError, match=complaint):
        Site({"bit_names": names})


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):

    path = tmp_path_factory.mktemp("simulated") / "line.pcapng"
    with path.open("wb") as stream:
        return path, simulate({**SCENARIO, "maintenance": True}, stream)


SCENARIO = {"duration": 36, "faults": [{"kind": "outage", "device": "Train 1", "at": 16, "duration": 11}]}


def test_maintenance_traffic_changes_nothing_else_in_a_simulation(simulated):
    simulate(SCENARIO, plain := io.BytesIO())
    plain.seek(0)
    without, both = (
        [(r.time_ns, r.layers[0].data) for r in captures.read(each) if r.layers and not r.layer("mss")]
        for each in (plain, simulated[0])
    )
    assert without == both != []


def test_a_simulated_train_and_its_zc_report_the_truth(simulated):
    path, result = simulated
    (brake,) = result.brakes
    frames = [record.layers[0].message for record in captures.read(path) if record.layer("mss")]
    reports = [frame.messages[0] for frame in frames if getattr(frame, "train_number", 0) == 1]
    names = result.site().bit_names["bits.emergency_brake_causes"]
    causes = {names[report.emergency_brake_causes.bit_length() - 1].en for report in reports if report.emergency_brake}
    assert (brake["cause"], causes) == ("link_timeout", {"no authority from the ZC"})
    links = {train.train_link.name for frame in frames for train in getattr(frame, "trains", ())}
    assert links == {"NORMAL", "FAULTY"}


def test_the_silence_of_a_trains_reports_is_part_of_its_incident(simulated):
    result = json.loads(run("check", simulated[0], "--format", "json").stdout)
    (incident,) = result["incidents"]
    assert {"mss.silent", "train.emergency_brake"} <= {result["findings"][n]["code"] for n in incident["findings"]}


def test_the_cut_of_an_incident_holds_the_reports_that_its_evidence_cites(tmp_path):
    scenario = {
        "duration": 30,
        "maintenance": True,
        "events": [{"kind": "position_lost", "device": "Train 1", "at": 15}],
    }
    with (path := tmp_path / "line.pcapng").open("wb") as stream:
        simulate(scenario, stream)
    assert run("cut", path, "--incident", 1, "--output", tmp_path / "cut.pcapng").exit_code == 0
    whole, cut = (
        [step["message"] for each in railgram.check(file).to_json()["findings"] for step in each.get("evidence", ())]
        for file in (path, tmp_path / "cut.pcapng")
    )
    assert "its maintenance report showed" in str(cut) and cut == whole


def test_a_healthy_simulated_line_stays_clean_and_throws_its_switches(tmp_path):
    scenario = {"duration": 110, "trains": 1, "zones": 1, "maintenance": True, "capture": ["zc-vobc"], "dwell": 2}
    with (path := tmp_path / "line.pcapng").open("wb") as stream:
        simulate(scenario, stream)
    result = json.loads(run("check", path, "--format", "json").stdout)
    assert [each for each in result["findings"] if each["severity"] != "info" or each["code"].startswith("mss")] == []
    assert "normal to reverse" in run("decode", path, "--where", "curve_count = 3").stdout
