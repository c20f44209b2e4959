"""Each rule of `map check`, broken by one change to a map that is clean."""

import json
import re

import pytest

from railgram.harness.scenario import Scenario
from railgram.harness.simulator.mapfile import map_bytes, station_name
from railgram.telegrams.line_map import check_map, decode_map, encode_map, rules
from railgram.telegrams.line_map.onboard import line_map_of
from railgram.telegrams.line_map.records import Curve, Gradient, Neutral, SectionBalise, Speed
from tests.line_map.map_files import Metro, figure_5, with_everything
from tests.support import run
from tests.telegrams import samples


def changed(changes):
    """Keys are paths such as `sections[2].length`. Section N has index N - 1."""
    map_file = with_everything()
    for path, value in changes.items():
        *holders, field = re.findall(r"\w+", path)
        holder = map_file
        for part in holders:
            holder = holder[int(part)] if part.isdigit() else getattr(holder, part)
        setattr(holder, field, value)
    return encode_map(map_file)


def found(data):
    return [(each.code.removeprefix("cbtc-map."), each.path, each.severity) for each in check_map(data).findings]


def speeds(*pieces):
    return [Speed(offset=offset, length=length, speed=80) for offset, length in pieces]


def listed(*numbers):
    return [SectionBalise(balise_line_id=1, balise_id=number) for number in numbers]


def gradients(*pieces):
    return [Gradient(offset=0, length=length, gradient=0, vertical_radius=radius) for length, radius in pieces]


UP_LOOP = {"sections[1].up_section_id": 9, "sections[8].up_section_id": 2}
UP_LOOP_FLAGS = {"sections[1].properties": 0x421, "sections[8].properties": 0x421}
DOWN_LOOP = {"sections[3].down_section_id": 6, "sections[5].down_section_id": 4}
DOWN_LOOP |= {"sections[3].properties": 0x821, "sections[5].properties": 0x821}

# The rule, the field that is blamed, and its new value or else the changes.
BROKEN = [
    ("E1", "sections[0].speeds[0].offset", 1),
    ("E1", "sections[0].gradients[0].length", 19999),
    ("E1", "sections[0].curves[0].length", 20001),
    ("E1", "sections[0].tunnels[0].length", 1),
    ("E1", "sections[0].speeds[1].offset", {"sections[0].speeds": speeds((0, 12000), (10000, 10000))}),
    ("E2", "sections[0].balises[1].balise_id", {"sections[0].balises": listed(2, 1)}),
    ("E2", "sections[0].air_shaft_offset[1]", {"sections[0].air_shaft_offset": [900, 800]}),
    (
        "E2",
        "sections[0].flood_gate_offset[1]",
        {f"sections[0].flood_gate_{name}": [2, 1] for name in ("id", "length", "offset")},
    ),
    ("E2", "sections[0].neutrals[1].offset", {"sections[0].neutrals": [Neutral(offset=n, length=1) for n in (9, 2)]}),
    ("E3", "sections[2].up_stop_1", {"sections[2].up_stop_2": 16000}),
    ("E3", "sections[0].down_reference_stop_1", {f"sections[0].down_reference_stop_{n}": 9 - n for n in (1, 2)}),
    ("E4", "sections[0].up_stop_1", {"sections[0].up_stop_1": 100, "sections[0].up_stop_kind": 1}),
    ("E4", "turnback_areas[0].properties", 0x2000),
    ("E5", "sections[2].up_reference_stop_1", 100),
    ("E6", "sections[2].door_side", 2),
    ("E7", "sections[1].properties", 0x1),
    ("E7", "sections[0].properties", 0x21),
    ("E7", "sections[0].properties", 0x3),
    ("E7", "sections[0].properties", 0x9),
    ("E7", "sections[0].properties", 0x401),
    ("E7", "sections[8].properties", UP_LOOP | {"sections[1].properties": 0x421}),
    ("E7", "sections[7].properties", 0x1),
    ("E7", "sections[8].properties", 0x61),
    ("E7", "sections[4].properties", 0x101),
    ("E8", "sections[0].up_reverse_section_id", {"sections[1].down_section_id": 0}),
    ("E8", "sections[6].up_switch_id", 1),
    ("E8", "sections[0].up_section_id", {"sections[0].up_section_id": 2, "sections[2].down_section_id": 0}),
    ("E9", "sections[1].up_section_id", 999),
    ("E10", "balises[1].properties", 0x240),
    ("E10", "balises[0].signal_id", 201),
    ("E10", "signals[0].properties", 0x6),
    ("E11", "line.stack_count", {"stacks[0].device_type": 2}),
    ("E12", "sections[0].gradients[0].length", {"sections[0].gradients": gradients((0, 5000), (20000, 0))}),
    (
        "E12",
        "sections[8].gradients[0].vertical_radius",
        UP_LOOP | UP_LOOP_FLAGS | {f"sections[{n}].gradients[0].vertical_radius": n for n in (1, 8)},
    ),
    ("E13", "balises[1].balise_id", {"balises[1].balise_id": 1, "sections[0].balises": listed(1)}),
    ("E13", "signals[0].section_id", 99),
    ("E13", "signals[0].offset", 20001),
    ("E13", "sections[2].up_stop_1", 20001),
    ("E13", "sections[0].zc_id", 99),
    ("E13", "zcs[0].dsu_id", 99),
    ("E13", "balises[1].signal_id", 99),
    ("E13", "balises[1].section_id", {"sections[0].balises": listed(1)}),
    ("E13", "sections[1].balises[0].balise_id", {"sections[1].balises": listed(1)}),
    ("E13", "sections[1].up_section_id", 8),
    ("E13", "sections[1].up_section_id", 2),
    ("E13", "sections[0].up_switch_id", 0),
    ("E13", "sections[0].takeover_zc_direction[0]", {"sections[0].takeover_zc_id": [11]}),
    ("E13", "turnback_areas[0].section_id[1]", {"turnback_areas[0].section_id": [8, 7]}),
    ("platform", "sections[0].left_psd_id", 7),
    ("platform", "sections[2].up_door_sequence", 0x55),
    ("platform", "sections[2].down_dwell", 0),
    ("illegal_value", "line.max_speed", 0),
    ("illegal_value", "sections[2].up_dwell", 14),
    ("illegal_value", "sections[0].speeds[0].speed", 0xFF),
    ("illegal_value", "sections[0].gradients[0].gradient", -128),
    ("illegal_value", "signals[0].has_overlap", 0xAA),
]


@pytest.mark.parametrize(("rule", "path", "change"), BROKEN, ids=[f"{rule} {path}" for rule, path, _ in BROKEN])
def test_a_broken_rule_gives_one_error(rule, path, change):
    assert found(changed(change if isinstance(change, dict) else {path: change})) == [(rule, path, "error")]


def test_every_rule_is_broken_above():
    assert {f"E{number}" for number in range(1, 14)} <= {rule for rule, _, _ in BROKEN}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        UP_LOOP | UP_LOOP_FLAGS | {"sections[1].gradients[0].vertical_radius": 5},
        DOWN_LOOP | {"sections[3].gradients": gradients((0, 5000), (20000, 0))},
        {"sections[1].up_section_id": 999, "sections[1].properties": 0x121, "line.connected_line_id": [2]},
        {"sections[0].curves": [Curve(offset=0, length=20000, radius=0xFFFFFFFE)]},
        {"turnback_areas[0].properties": 0x10000},
        {"sections[2].down_reference_stop_1": 100, "sections[2].left_psd_id": 0},
        {"sections[0].destination_code": b"0000"},
    ],
)
def test_what_the_standard_allows_is_clean(changes):
    assert found(changed(changes)) == []


def test_the_example_of_the_standard_is_clean():
    result = run("map", "check", "-", stdin=encode_map(figure_5()))
    assert (result.exit_code, result.stdout) == (0, "sections: 9, errors: 0, warnings: 0\n")


@pytest.mark.parametrize(
    ("changes", "code", "severity"),
    [
        ({"sections[7].properties": 0x82}, "E7", "info"),
        ({"sections[0].properties": 0x101}, "E7", "info"),
        ({"sections[0].properties": 0x1001}, "reserved_bits", "warning"),
        ({"sections[2].station_name": b"\xff" * 12}, "odd_text", "warning"),
        ({"sections[2].station_name": b"West\nStation"}, "odd_text", "warning"),
        ({"sections[0].zc_id": 99, "line.connected_line_id": [2]}, "E13", "warning"),
        ({"sections[2].up_stop_kind": 0}, "E4", "warning"),
    ],
)
def test_lesser_findings_leave_the_exit_status_at_0(changes, code, severity):
    result = run("map", "check", "-", "--format", "json", stdin=changed(changes))
    findings = [(each["code"], each["severity"]) for each in json.loads(result.stdout)["findings"]]
    assert (result.exit_code, findings) == (0, [(f"cbtc-map.{code}", severity)])


def test_a_finding_names_table_record_field_and_offset():
    data = changed({"sections[2].speeds": speeds((0, 12000), (10000, 10000))})
    at = 38 + 2 * 1843 + 335 + 9
    english, chinese = (run("map", "check", "-", "--lang", lang, stdin=data) for lang in ("en", "zh"))
    assert english.exit_code == 1
    assert english.stdout.splitlines()[0] == (
        f"error: section 3 (sections[2].speeds[1]): offset at byte {at} is 10000; the piece before it ends at 12000 cm "
        "[cbtc-map.E1, T/CAMET 04010.3 5.3.15.1]"
    )
    assert f"第{at}字节处的限速起点偏移量" in chinese.stdout


def test_many_findings_of_one_kind_are_counted(monkeypatch):
    monkeypatch.setattr(rules, "MOST_OF_A_KIND", 30)
    metro = Metro(2).map
    for section in metro.sections:
        section.operating_direction = 0
    data, count = encode_map(metro), len(metro.sections)
    lines = run("map", "check", "-", stdin=data).stdout.splitlines()
    assert lines[20].startswith(f"{count - 20} more")
    assert lines[21:] == [f"sections: {count}, errors: {count}, warnings: 0"]
    assert check_map(data).findings[30].message.startswith(f"{count - 30} more")


@pytest.mark.parametrize(
    "settings",
    [
        {"zones": 1, "trains": 1, "dwell": 5, "maintenance": True},
        {"zones": 3, "crossovers": True, "section_ids": "shuffled", "speed": 20},
        {"zones": 2, "stations_per_zone": 2, "crossovers": True, "section_ids": "falling", "lines": 1},
    ],
)
def test_the_simulated_map_is_clean_and_is_the_simulated_track(settings):
    scenario = Scenario.from_mapping(settings)
    data, track = map_bytes(scenario), scenario.plan.track
    assert found(data) == []
    assert len(decode_map(data).msss) == scenario.maintenance
    line = line_map_of(data, "map")
    for direction, stops in track.stops.items():
        up = direction == 0x55
        section, passed = line.sections[track.point(direction, 0)[0]], []
        for start in range(200_00, track.length, 200_00):
            onward = {each.id: each for each, _ in line.onward(section, up)}
            section = onward[track.point(direction, start)[0]]
            assert section.zc == scenario.plan.device("ZC", track.zone_at(direction, start) + 1).id
            passed += [(section.station, *section.psds, *section.esbs)] * bool(section.station)
        assert passed == [(station_name(stop.station), stop.psd_id, stop.esb_id) for stop in stops[:-1]]
        for stop in stops[:-1]:
            (signal,) = (each for each in line.signals if each.id == stop.signal_id)
            assert (track.place(direction, signal.section, signal.offset), signal.up) == (stop.end, up)
    assert {limit.speed for limit in line.sections[track.point(0x55, 0)[0]].speed_limits} == {scenario.plan.speed_kmh}


def test_the_simulators_stations_have_names_of_their_own():
    assert len({station_name(number) for number in range(1, 65)}) == 64


def test_simulate_replaces_its_own_map_and_no_other(tmp_path):
    def simulate(trains):
        return run("simulate", "bench", "--duration", 1, "--trains", trains, "-o", tmp_path / "x.pcapng").exit_code

    path = tmp_path / "x.map.bin"
    assert simulate(1) == 0
    assert 'map = "x.map.bin"' in (tmp_path / "x.site.toml").read_text(encoding="utf-8")
    assert run("simulate", "busy", "--duration", 0.1, "-o", tmp_path / "x.pcapng").exit_code == 0
    edited = decode_map(path.read_bytes())
    edited.line.version_z = 9
    path.write_bytes(encode_map(edited))
    assert (simulate(1), decode_map(path.read_bytes()).line.version_z) == (2, 9)


def compared(tmp_path, *telegrams, map_data=None):
    (tmp_path / "line.bin").write_bytes(map_data or changed({}))
    lines = "".join(telegram.hex() + "\n" for telegram in telegrams)
    result = run("balise", "check", "-", "--map", tmp_path / "line.bin", "--format", "json", stdin=lines)
    findings = json.loads(result.stdout)["findings"] if result.stdout else []
    return result, [each["code"].removeprefix("balise.") for each in findings if "the map" in each["message"]]


def telegram(number, version=1, line=1, main=False):
    packets = [samples.MAP | {"M_EDITION": version}] + [{"packet": "CBTC-203", "Q_SIGNAL_ASPECT": 1}] * main
    return samples.build(samples.CBTC, *packets, NID_L=line, NID_BG=number)


@pytest.mark.parametrize(
    ("telegrams", "status", "codes"),
    [
        ([(1,), (2, 1, 1, True)], 0, []),
        ([(1, 7)], 1, ["map_version_differs"]),
        ([(1, 1, 2)], 1, ["not_in_map"]),
        ([(1,), (9,)], 1, ["not_in_map", "no_telegram"]),
        ([(1, 1, 1, True), (2,)], 0, ["map_kind_differs"] * 2),
        ([(7,), (8,), (9,)], 1, ["map_does_not_fit"]),
    ],
)
def test_telegrams_are_compared_with_the_map(tmp_path, telegrams, status, codes):
    result, found_codes = compared(tmp_path, *(telegram(*each) for each in telegrams))
    assert (result.exit_code, found_codes) == (status, [*codes, "map_compared"])
    assert "inferred from their names" in result.stdout


def test_what_cannot_be_compared_is_said(tmp_path):
    assert compared(tmp_path, samples.build(samples.ETCS))[1] == ["not_compared"]
    for data, reason in ((b"id,length (m)\n1,100\n", "lists no balise"), (changed({})[:-1], "damaged")):
        result, _ = compared(tmp_path, telegram(1), map_data=data)
        assert (result.exit_code, reason in result.stderr) == (2, True)
