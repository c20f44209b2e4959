import math
import struct
from collections import defaultdict
from xml.etree import ElementTree

import numpy as np
import pytest

from railgram.analysis.check.running import check
from railgram.analysis.plot import gathering
from railgram.analysis.plot.lines import Line
from railgram.analysis.plot.names import FieldName
from railgram.analysis.plot.running import plot
from railgram.analysis.where import record_filter
from railgram.captures.reading import Reading
from railgram.captures.site import Site
from railgram.protocols import mss
from tests.check.building import START, Capture, Node, ats_frame, gal, position
from tests.support import ROOT, batches_of, json_lines, kernel_mode, leaves, program, run, shared, unavailable

MARKUP = '_<img src=x onerror="alert(1)"> $x$'
DOORS = """
name = "doors"
carried_in = ["rssp1"]
fields = [
    { name = "heat", zh = "温度", bits = 16, signed = true, unit = "°C", scale = 0.5, legal = "-80..200" },
    { name = "door_count", bits = 8 },
    { name = "doors", record = "door", count = "door_count" },
]
[records.door]
fields = [
    { name = "door_id", bits = 6 },
    { name = "door_state", bits = 2, values = { 1 = ["open", "打开"], 2 = ["closed", "关闭"] } },
]
"""


def drawn(path, *fields, site=None, where=(), lang="en"):
    site = site or Site()
    return plot(Reading([str(path)], site, {}), fields, lang, where=record_filter(where, site) if where else None)


def panels(result):
    return [panel for chart in result.charts for panel in chart.panels if panel.series]


def points(series, names=None):
    """Seconds from the start with the value, or None for a break."""
    values = (None if math.isnan(value) else names[value] if names else round(value, 3) for value in series.values)
    return [(round(time - START, 1), value) for time, value in zip(series.times, values, strict=True)]


def corners(series, names=None):
    """Only where the value changes."""
    every = points(series, names)
    return [point for before, point in zip([(0, "none"), *every], every, strict=False) if before[1] != point[1]]


def sent(path, payloads, **writing):
    """One RSD every 0.2 s on both networks. None is a cycle without a frame."""
    capture, node = Capture(), Node(1)
    for cycle, payload in enumerate(payloads):
        if payload is not None:
            capture.udp(cycle * 0.2, 1, 2, node.rsd(2, cycle, payload))
    return capture.write(path, **writing)


def speeds(path, values):
    return sent(path, [v if v is None else gal(0x0102, 18, 3, n + 1, 200, position(v)) for n, v in enumerate(values)])


@pytest.fixture
def doors(tmp_path):
    (tmp_path / "doors.toml").write_text(DOORS, "utf-8")
    return Site(layouts=[tmp_path / "doors.toml"])


def test_a_spike_of_one_frame_outlives_thinning(tmp_path, monkeypatch):
    for limit in ("_LEAST_COLUMNS", "_MOST_COLUMNS"):
        monkeypatch.setattr(gathering, limit, 50)
    values = [1000 + cycle % 7 for cycle in range(3000)]
    values[1234], values[2345] = 2500, 0
    with batches_of(700):
        ((series,),) = (panel.series for panel in panels(drawn(speeds(tmp_path / "a.pcap", values), "speed")))
    assert len(series.times) <= 500
    assert [point for point in points(series) if abs(point[1] - 36) > 1] == [(246.8, 90), (469.0, 0)]


@pytest.mark.parametrize(("mode", "batch"), [("slow", 1000), ("compiled", 1000), ("compiled", 7)])
def test_a_silence_and_an_illegal_value_break_the_line(tmp_path, mode, batch):
    values = [500] * 20 + [None] * 40 + [1000] * 10 + [20000] + [250] * 10
    with kernel_mode(mode), batches_of(batch):
        result = drawn(speeds(tmp_path / "a.pcap", values), "speed")
    (panel,) = panels(result)
    assert (panel.unit, [(each.name, each.shape) for each in panel.series]) == ("km/h", [("train 18", "line")])
    assert corners(panel.series[0]) == [(0, 18), (3.8, None), (12, 36), (14, None), (14.2, 9)]
    assert [text.en for text in result.omissions] == ["speed: invalid values that are not drawn: 1"]
    strip = result.charts[0].panels[0]
    (silence,) = (band for band in strip.bands if strip.rows[band.value] == "link.timeout")
    assert (round(silence.start - START, 1), round(silence.end - START, 1)) == (3.8, 12)


@pytest.mark.parametrize("batch", [5, 1000])
def test_copies_on_a_late_network_and_from_a_mirror_are_not_drawn(tmp_path, batch):
    capture, node = Capture(), Node(1)
    for cycle in range(40):
        capture.udp(cycle * 0.2, 1, 2, node.rsd(2, cycle), networks=[1] * (cycle != 20))
        capture.udp(cycle * 0.2 + 0.1 + 0.4 * (cycle != 20), 1, 2, node.rsd(2, cycle), networks=[2])
    with batches_of(batch):
        (panel,) = panels(drawn(capture.write(tmp_path / "a.pcap", mirrored=True), "sequence_number"))
    assert [series.values for series in panel.series] == [list(range(40))]


def test_a_damaged_frame_gives_no_value(tmp_path):
    capture, node = Capture(), Node(1)
    for cycle in range(20):
        frame = node.rsd(2, cycle, b"\x01")
        capture.udp(cycle * 0.2, 1, 2, frame[:-3] + b"\xff" + frame[-2:] if cycle == 9 else frame, networks=[1])
    result = drawn(capture.write(tmp_path / "a.pcap"), "payload[0]")
    assert list(panels(result)[0].names.values()) == ["0x01"]
    assert "damaged frames that are not drawn: 1" in result.notes


def test_a_payload_bit_that_changes_for_one_frame(tmp_path):
    path = sent(tmp_path / "a.pcap", [bytes([0, 0x80 * (cycle == 9) | cycle & 1]) for cycle in range(20)])
    (panel,) = panels(drawn(path, "payload[1].7"))
    assert (panel.series[0].shape, corners(panel.series[0], panel.names)) == ("step", [(0, "0"), (1.8, "1"), (2, "0")])


@pytest.mark.parametrize("mode", ["slow", "compiled"])
def test_a_layouts_items_are_followed_by_id_wherever_they_stand(tmp_path, doors, mode):
    lists = [[5 << 2 | 2, 6 << 2 | 1]] * 5 + [[6 << 2 | 1, 5 << 2 | 1]] * 5 + [[5 << 2 | 3]] * 2
    path = sent(tmp_path / "a.pcap", [struct.pack(">hB", -9, len(items)) + bytes(items) for items in lists])
    with kernel_mode(mode):
        door, heat, first = panels(drawn(path, "door_state[5]", "温度", "doors[1].door_id", site=doors, lang="zh"))
        assert [each.title for each in panels(drawn(path, "door_state", site=doors))] == [
            "door_state · door 5",
            "door_state · door 6",
        ]
    assert corners(door.series[0], door.names) == [(0, "关闭"), (1, "打开"), (2, "非法值")]
    assert (heat.unit, corners(heat.series[0])) == ("°C", [(0, -4.5)])
    assert corners(first.series[0]) == [(0, 6), (1, 5)]


def test_many_items_get_a_lane_each(tmp_path, doors):
    states = [[door << 2 | (1 if (door, cycle) == (17, 4) else 2) for door in range(20)] for cycle in range(9)]
    path = sent(tmp_path / "a.pcap", [struct.pack(">hB", 0, 20) + bytes(items) for items in states])
    (panel,) = panels(drawn(path, "door_state", site=doors))
    assert panel.rows == [f"door {door}" for door in range(20)]
    assert [points(series) for series in panel.series if series.name == "open"] == [[(0.8, 17), (1, None)]]
    layout = tmp_path / "doors.toml"
    assert run("plot", path, "--layout", layout, "--field", "door_state", "-o", tmp_path / "a.png").exit_code == 0


def listed_train(trainset, trip, speed):
    """DBJ50/T-432-2022 tables 7.1.6-2 and 7.1.8."""
    identity = struct.pack(">IIBBB", 1, 2, 1, 0, len(trip)) + trip + struct.pack(">IB", 1, len(trainset)) + trainset
    state = struct.pack(
        ">4I4BI3BH3BH5B", 7, 900, 7, 100, 2, 2, 1, 0, 0, 1, 1, 0xAA, speed, 1, 3, 0, 0, 170, 170, 2, 1, 2
    )
    return struct.pack(">H", len(identity) + 1 + len(state)) + identity + b"\0" + state


@pytest.mark.parametrize("mode", ["slow", "compiled"])
def test_a_train_between_two_lines_is_followed_through_lists_and_stations(tmp_path, mode):
    one, two, three = (b"012", b"1001", 500), (b"034", b"1002", 1000), (b"", b"1003", 250)
    capture = Capture()
    for n, stations in enumerate([[[one, two], []], [[two, one], [three]], [[two], [three, one]]] * 3):
        content = struct.pack(">IH5BHB", 1, 2025, 3, 3, 8, 0, n, 0, len(stations))
        for number, trains in enumerate(stations, 1):
            content += struct.pack(">IH", number, len(trains)) + b"".join(listed_train(*each) for each in trains)
        capture.tcp(n, (1, 40000), (2, 9900), ats_frame(n + 1, 0x03000001, 0x03000002, n + 1, content, 0x0202))
    with kernel_mode(mode):
        every = panels(drawn(path := capture.write(tmp_path / "a.pcap"), "speed"))
        (chosen,) = panels(drawn(path, "trains.speed[034]", lang="zh"))
    assert {panel.title: [set(each.values) for each in panel.series] for panel in every} == {
        "speed · trainset 012": [{18}],
        "speed · trainset 034": [{36}],
        "speed · trip 1003": [{9}],
    }
    assert chosen.title.endswith("车组 034")


def test_a_clock_that_runs_back_starts_another_pass():
    line = Line(is_state=False)
    line.add(np.array([10.0, 10.2, 10.4, 5.0, 5.2]), np.arange(5.0), timeout=2, columns=100)
    assert [each.points()[1].tolist() for each in line.passes] == [[0, 1, 2], [3, 4]]


def test_every_number_of_the_sample_has_the_values_that_decode_shows():
    sample, decoded = ROOT / "captures" / "samples" / "line.pcapng", defaultdict(set)
    where = ["frame < 1500"]
    for record in json_lines(run("decode", sample, "--format", "json", "--where", *where)):
        for name, value in leaves([layer["fields"] for layer in record["layers"]]):
            decoded[name] |= {value} if isinstance(value, int) else set()
    site, reading = Site(), Reading([str(sample)], Site(), {})
    names = [FieldName.parse(name, site) for name, values in decoded.items() if values]
    gathered = gathering.Gathering(names, site, record_filter(where, site))
    check(reading, follower=gathered.follow)
    found = defaultdict(set)
    for track, line in gathered.lines.items():
        values = line.passes[0].points()[1] / track.quantity.scale.factor
        found[track.quantity.name.text].update(values[~np.isnan(values)].round().tolist())
    blank = {quantity.name.text for quantity, counts in gathered.blanks.items() if counts.total()}
    assert len(names) > 100
    assert [name for name in found if not found[name] <= decoded[name]] == []
    # The checksum differs between the copies of a frame, of which one is drawn.
    assert {name.text for name in names if found[name.text] != decoded[name.text]} - blank == {"checksum"}


def test_a_default_is_no_number(tmp_path):
    echoes = [(0xFFFFFFFF,) * 2] * 5 + [(7, 1)] * 5
    path = sent(tmp_path / "a.pcap", [gal(0x0102, 18, 3, n + 1, 200, position(), e) for n, e in enumerate(echoes)])
    result = drawn(path, "peer_sequence")
    assert corners(panels(result)[0].series[0]) == [(0, None), (1, 7)]
    assert "peer_sequence: default values that are not drawn: 5" in result.notes


def test_a_real_standby_unit_with_a_frozen_counter_has_its_own_unbroken_line():
    path = shared("samples/bench/stuck-timestamp.pcapng")
    active, standby = panels(drawn(path, "sequence_number", where=["device = 0x2D"]))[0].series
    assert (active.name, standby.name) == ("0x002D > 0x0005", "0x002D (standby) > 0x0005")
    assert (len(active.times), set(standby.values)) == (1, {671})
    assert standby.times[-1] - standby.times[0] == pytest.approx(76.997, abs=0.005)


def test_an_incident_from_another_generator():
    result = drawn(shared("cases/incidents/leader-lost.pcap.gz"), "speed", "emergency_brake_state")
    speed, brake = panels(result)
    assert len({series.name for series in speed.series}) == 4
    lost = next(series for series in speed.series if series.name == "train 0x0202204C" and not series.dashed)
    (gap,) = np.flatnonzero(np.isnan(lost.values))
    assert lost.times[gap + 1] - lost.times[gap] == pytest.approx(11, abs=0.5)
    follower = next(series for series in brake.series if series.name == "train 0x0202202E" and not series.dashed)
    applied = next(t for t, v in zip(follower.times, follower.values, strict=True) if brake.names[v] == "applied")
    assert min(result.charts[0].marks).time == pytest.approx(applied, abs=0.001)


def throws(path, curves):
    capture, time = Capture(), mss.Time(year=25, month=3, day=3, hour=8, minute=0, second=0)
    for number, (switch, phases) in enumerate(curves, 1):
        header = {"station_code": 5, "time": time, "sequence": number, "started_at": time, "throw_count": number}
        lists = [mss.monitor.Curve(current=phase) for phase in phases]
        frame = mss.SwitchCurrent(**header, device_id=switch, movement=0, curve_type=len(phases) == 1, curves=lists)
        capture.udp(number * 10, 1, 2, mss.encode(frame))
    return capture.write(path)


@pytest.mark.parametrize("mode", ["slow", "compiled"])
def test_switch_currents_are_amperes_against_seconds(tmp_path, mode):
    phases = [[450, 120, 0], [440, 110, 0], [430, 100, 0]]
    path = throws(tmp_path / "a.pcap", [(2, phases), (3, [[900, 0]]), (2, phases)])
    with kernel_mode(mode):
        result = drawn(path, "switch_current")
        assert len(panels(drawn(path, "current[3]"))) == 1
    three, one = panels(result)
    assert (result.charts[0].dated, three.unit, one.series[0].values) == (False, "A", [9, 0])
    assert "device 2, normal to reverse" in three.title
    assert [(each.name, each.dashed) for each in three.series] == [
        (f"phase {phase}", earlier) for phase in "ABC" for earlier in (True, False)
    ]
    assert (three.series[3].times, three.series[3].values) == ([0, 0.04, 0.08], pytest.approx([4.4, 1.1, 0]))
    assert (
        run("plot", path, "--field", "switch_current", "--field", "throw_count", "-o", tmp_path / "a.png").exit_code
        == 0
    )


def test_the_longest_and_the_highest_of_many_curves_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(gathering, "MAX_CURVES", 3)
    result = drawn(throws(tmp_path / "a.pcap", [(2, [c]) for c in ([1], [100] * 3, [900], [2], [3], [400])]), "current")
    assert [series.values for series in panels(result)[0].series] == [[1, 1, 1], [9], [4]]
    assert result.omissions[0].en.startswith("current: 3 older curves are left out")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--field", "spead"], "did you mean speed?"),
        (["--field", "列车速渡", "--lang", "zh"], "是否想写列车速度？"),
        (["--field", "rssp1.speed"], "train_position.speed"),
        (["--field", "user_data"], "user_data[0].7"),
        (["--field", "payload[0].8"], "numbered from 0"),
        (["--field", "speed.16"], "no bit 16"),
        (["--field", "speed]["], "write a field as"),
        (["--field", "switch_state[P7]"], "P7 is neither a number nor a name"),
        (["--field", "psd_state"], "no frame has this field"),
        (["--field", "payload[900]"], "no valid frame has a value"),
        (["--field", "speed", "--device", "99"], "no frame fits"),
        (["--field", "speed", "-o", "a.jpg"], "must end in .png, .svg, .pdf or .html"),
    ],
)
def test_refusals(tmp_path, arguments, message):
    result = run("plot", speeds(tmp_path / "a.pcap", [1, 2]), "-o", tmp_path / "a.png", *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.pcap"]


@pytest.fixture
def marked(tmp_path):
    (tmp_path / "site.toml").write_text(f"[[devices]]\nname = '{MARKUP}'\nid = 18\n", "utf-8")
    path = speeds(tmp_path / "a.pcap", [500] * 20 + [None] * 40 + [0] * 5)
    return "plot", path, "--site", tmp_path / "site.toml", "--device", MARKUP, "--field", "speed", "--tz", "+08:00"


def test_a_picture_names_its_zone_and_keeps_text_as_text(tmp_path, marked):
    result = run(*marked, "--field", "stop_state", "--lang", "zh", "-o", tmp_path / "a.svg")
    assert (result.exit_code, result.stderr) == (0, "")
    assert not ElementTree.parse(tmp_path / "a.svg").findall(".//{*}img")
    picture = (tmp_path / "a.svg").read_text("utf-8")
    assert all(text in picture for text in ("UTC+08:00", "列车速度", "km/h", "link.timeout", "_&lt;img src"))


def test_the_page_in_chromium(tmp_path, marked):
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed")
    assert run(*marked, "-o", tmp_path / "a.html").exit_code == 0
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=program("chromium")).new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "a.html").as_uri())
        page.wait_for_selector(".chart .series", state="attached")
        assert all(text in page.inner_text("body") for text in (MARKUP, "UTC+08:00", "km/h", "link.timeout"))
        assert (errors, page.locator("img").count()) == ([], 0)
