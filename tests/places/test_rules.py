"""Each rule that needs a map, broken once on a small line whose healthy traffic raises nothing.

1 - 2 - 3 - 4 - 5 - 6 - 7 - 8      Sections of 200 m. Switch 901 faces up at the end of 2, and 902 trails at the
     \\_ 13 _/                     start of 4. 4 is a platform. ZC 3 has 1 to 5 and ZC 4 the rest; so do the ATSs.
"""

from dataclasses import replace

import pytest

import railgram
from railgram.analysis.check import check
from railgram.analysis.line.track import MappedTrack, Point, distance, is_beyond
from railgram.captures.site import Site
from railgram.protocols import cbtc
from railgram.protocols.cbtc import zc_vobc, zc_zc
from railgram.protocols.cbtc.terms import Esb, Psd, Switch
from railgram.telegrams.line_map.model import End, LineMap, Section, Signal, SpeedLimit, Stop
from tests.changes.line import (
    APPLIED,
    ATS,
    TRAIN,
    ZC,
    Flow,
    authority,
    by_time,
    down,
    frames,
    info,
    position,
    to_ats,
    up,
    write,
)
from tests.support import run

LENGTH, NORMAL, REVERSE, YES = 200_00, 0x55, 0xAA, 0x55
NEXT_ZC, NEXT_ATS = 4, 201


def section(number, **changes):
    near = number <= 5 or number == 13
    usual = {
        "up": End(number + 1 if number < 8 else 0),
        "down": End(number - 1),
        "speed_limits": (SpeedLimit(0, LENGTH, 60),),
        "zc": ZC if near else NEXT_ZC,
        "ats": ATS if near else NEXT_ATS,
    }
    return Section(number, LENGTH, **usual | changes)


SECTIONS = [
    section(1),
    section(2, up=End(3, 13, 901)),
    section(3, speed_limits=(SpeedLimit(0, 150_00, 60), SpeedLimit(150_00, 50_00, 30))),
    section(13, up=End(4), down=End(2)),
    section(4, down=End(3, 13, 902), station="Xinhua", psds=(601,), esbs=(701,), stops=(Stop(160_00, True),)),
    section(5, takeover_zcs=(NEXT_ZC,)),
    *map(section, (6, 7)),
    section(8, psds=(602,)),
]
MAP = replace(LineMap.of(SECTIONS), signals=(Signal(1, 4, LENGTH, True),), turnback_areas=((8,),), is_onboard=True)


def at(metres, upwards=True):
    """The envelope of a train of 120 m whose front is so far along the line."""
    fields = {"direction": 0x55 if upwards else 0xAA}
    for name, behind in {"max_front": 0, "min_front": 1, "max_rear": 120, "min_rear": 121}.items():
        number, offset = divmod((metres - behind * (1 if upwards else -1)) * 100, LENGTH)
        fields |= {f"{name}_section": number + 1, f"{name}_offset": offset}
    return fields


def switches(*pairs):
    return [Switch(switch_id=number, switch_state=state) for number, state in pairs]


def tsr(start, end):
    points = {"tsr_start_section": start[0], "tsr_start_offset": start[1] * 100, "tsr_end_section": end[0]}
    return zc_vobc.Tsr(**points, tsr_end_offset=end[1] * 100, tsr_speed=55)


def given(end=5, offset=50_00, **changes):
    lists = {"psds": [Psd(psd_id=601, psd_state=0xAA)], "esbs": [Esb(esb_id=701, esb_state=0xAA)]}
    lists |= {"switches": switches((901, NORMAL), (902, NORMAL)), "ma_start_section": 1, "ma_start_offset": 29_00}
    return authority(end, offset, **lists | changes)


@pytest.fixture
def found(tmp_path):
    def findings(*flows, seconds=6, line_map=MAP):
        site = Site()
        site.map = line_map
        path = write(tmp_path / "line.pcap", frames(seconds, *flows))
        results = [railgram.check(path, site=site, lang=lang) for lang in ("en", "zh")]
        told = [entry for entry in results[0].findings if entry.code.startswith(("line.", "map."))]
        assert all(entry.say("zh") != entry.say("en") and "{" not in entry.say("zh") for entry in told)
        return [(entry.code, entry.say("en")) for entry in told]

    return findings


def says(*messages):
    return lambda time: list(messages)


def assert_only(findings, code, words):
    assert [each for each, _ in findings] == [code]
    assert words in findings[0][1]


@pytest.mark.parametrize(
    "healthy",
    [
        {},
        {"switches": switches((901, REVERSE), (902, REVERSE)), "tsrs": [tsr((13, 0), (13, 200))]},
        {"tsrs": [tsr((1, 29), (2, 200)), tsr((3, 0), (5, 50))]},
        {"end": 2, "offset": LENGTH, "switches": [], "psds": [], "esbs": []},
        {"end": 3, "offset": 0, "switches": switches((901, NORMAL)), "psds": []},
        {"end": 4, "offset": 20_00, "psds": [], "esbs": []},
        {"end": 99, "switches": []},
        {"switches": switches((77, NORMAL), (78, NORMAL))},
    ],
)
def test_a_healthy_authority_raises_nothing(found, healthy):
    assert found(up(says(position(**at(150)))), down(says(given(**healthy)))) == []


@pytest.mark.parametrize(
    ("fault", "rule", "words"),
    [
        ({"switches": switches((902, NORMAL))}, "switches", "does not list switch 901"),
        ({"switches": switches((902, NORMAL), (901, NORMAL))}, "switches", "lists switch 902 before switch 901"),
        ({"switches": switches((901, NORMAL), (902, REVERSE))}, "switches", "other leg of switch 902"),
        ({"ma_start_section": 5, "ma_start_offset": 0, "switches": switches((901, NORMAL))}, "switches", "elsewhere"),
        ({"tsrs": [tsr((4, 0), (5, 90))]}, "restrictions", "outside it, to 5+90 m (90 m from Xinhua)"),
        ({"tsrs": [tsr((13, 10), (13, 90))]}, "restrictions", "outside it"),
        ({"tsrs": [tsr((3, 0), (2, 90))]}, "restrictions", "points the other way"),
        ({"tsrs": [tsr((2, 0), (3, 90)), tsr((3, 50), (3, 150))]}, "restrictions", "before the previous one ends"),
        ({"psds": []}, "platforms", "does not list platform door 601"),
        ({"end": 4, "offset": 190_00, "esbs": []}, "platforms", "does not list emergency stop button 701"),
        ({"psds": [Psd(psd_id=each, psd_state=0xAA) for each in (601, 602)]}, "platforms", "602, which lies elsewhere"),
    ],
)
def test_an_authority_whose_lists_do_not_fit_its_track(found, fault, rule, words):
    flows = up(says(position(**at(150)))), down(by_time(given(), 2, given(**fault), 2.2, given()))
    assert_only(found(*flows), f"line.authority_{rule}", words)


def between_zcs(source, destination, state=0, ma=None, trains=(), lying=(), lists=(), **envelope):
    handover = {"handover_train_id": TRAIN, "approach_train_id": TRAIN, "handover_state": state} if state else {}
    if ma:
        fields = dict(
            zip(("ma_start_section", "ma_start_offset", "protection_section", "protection_offset"), ma, strict=True)
        )
        handover |= {"ma_valid": YES, "ma": zc_zc.Authority(ma_direction=0x55, switches=switches(*lying), **fields)}
    report = position(**at(950) | envelope)
    shared = {
        name: getattr(report, name)
        for name in zc_zc.Train.declaration.attributes
        if name in report.declaration.attributes
    }
    shared = {name: value for name, value in shared.items() if name not in ("reserved", "stop_guarantee_response")}
    listed = [
        zc_zc.Train(
            train_id=each,
            train_sequence=1,
            train_cycle_ms=200,
            train_link_delay_ms=0,
            front_screened=3,
            rear_screened=3,
            **shared,
        )
        for each in trains
    ]
    messages = (
        zc_zc.HandoverStatus(boundaries=[zc_zc.Boundary(boundary_id=1, **handover)]),
        zc_zc.HandoverTrains(trains=listed),
    )
    return Flow(cbtc.ZcZcPacket, source, destination, says(*messages, *lists))


OFFER, ANSWER = (5, 29_00, 5, LENGTH), (6, 0, 7, 50_00)


def handover(end=(7, 50_00), offer=OFFER, answer=ANSWER, trains=(TRAIN,), **answering):
    ma = given(*end, ma_start_section=5, switches=[], psds=[], esbs=[])
    answer = between_zcs(NEXT_ZC, ZC, 0x22 if answer else 0xFF, answer)
    own = up(says(position(**at(950)))), down(says(ma))
    return *own, between_zcs(ZC, NEXT_ZC, 0x11, offer, trains), replace(answer, **answering)


def test_a_healthy_handover_raises_nothing(found):
    assert found(*handover()) == found(*handover(end=(6, 0), answer=None)) == []


def test_an_authority_is_not_judged_against_a_neighbour_that_is_not_heard(found):
    assert found(*handover(answer=None, carried=lambda time, network: time < 1)) == []


@pytest.mark.parametrize(
    ("fault", "code", "words"),
    [
        ({"answer": None}, "line.authority_unagreed", "has not taken the train over"),
        ({"end": (7, 90_00)}, "line.authority_unagreed", "beyond the end that"),
        ({"answer": (6, 80_00, 7, 50_00)}, "line.handover_point", "at 6+80 m"),
        ({"offer": (5, 29_00, 6, 70_00)}, "line.handover_point", "at 6+70 m"),
        ({"trains": ()}, "line.handover_list", "does not list it"),
    ],
)
def test_a_handover_that_does_not_fit_the_boundary(found, fault, code, words):
    assert_only(found(*handover(**fault)), code, words)


def lists(positions=(1, 2, 1), occupancies=(1, 2), order=(TRAIN,)):
    return (
        zc_zc.SwitchStatus(switch_position=list(positions)),
        zc_zc.PhysicalSectionStatus(sections=[zc_zc.PhysicalSection(occupancy=each) for each in occupancies]),
        zc_zc.TrainOrder(sections=[zc_zc.SectionTrains(train_id=list(each)) for each in ((), order)]),
    )


def listing(fault, **envelope):
    lying = (901, NORMAL), (902, NORMAL)
    healthy, faulty = (
        between_zcs(ZC, NEXT_ZC, 0x11, (2, 0, 5, LENGTH), (TRAIN,), lying, lists(**each), **envelope)
        for each in ({}, fault)
    )
    return replace(healthy, say=lambda time: (healthy if time < 1 else faulty).say(time))


NO_PLATFORMS = replace(MAP, sections={n: replace(s, psds=(), esbs=()) for n, s in MAP.sections.items()})
OVERLAPPING = LineMap.of(replace(each, takeover_zcs=(NEXT_ZC,)) for each in NO_PLATFORMS.sections.values())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"positions": (1, 2, 0)}, "more switches lying normal (2) than its switch status has (1)"),
        ({"occupancies": (1, 1)}, "every physical section clear"),
        ({"order": ()}, "leaves it out of the train order"),
    ],
)
def test_a_zc_whose_lists_disagree(found, fault, words):
    assert_only(found(listing(fault), line_map=OVERLAPPING), "line.wayside_lists", words)


def test_lists_that_may_agree_raise_nothing(found):
    assert found(listing({"order": (zc_zc.NON_COMMUNICATING,)}), line_map=OVERLAPPING) == []
    clipped = {"max_rear_offset": 29_00, "min_front_offset": 150_00}
    assert found(listing({"positions": (), "occupancies": (1,), "order": ()}, **clipped), line_map=NO_PLATFORMS) == []
    assert found(listing({"occupancies": (1,), "order": ()}, **clipped), line_map=OVERLAPPING) == []


def running(start):
    return lambda time: [info(**at(start + round(15 * time)))]


def answering(ats, until=99):
    beat = cbtc.ats_vobc.AtsHeartbeat(year=23, month=11, day=15, hour=6, minute=13, second=20)
    return Flow(cbtc.AtsVobcPacket, ats, TRAIN, by_time(beat, until, None))


@pytest.mark.parametrize(("leaves", "codes"), [(17, []), (3, ["line.ats_left_early"]), (99, ["line.ats_not_left"])])
def test_a_train_leaves_its_ats_once_its_rear_is_over_the_border(found, leaves, codes):
    old = to_ats(running(880), carried=lambda time, network: time < leaves)
    new = replace(to_ats(running(880), carried=lambda time, network: time > 1), destination=NEXT_ATS)
    flows = old, answering(ATS, leaves + 0.1), new, answering(NEXT_ATS)
    assert [code for code, _ in found(*flows, seconds=32)] == codes


def test_a_train_that_comes_back_to_an_ats_has_not_stayed_with_it(found):
    def say(time):
        return [info(**at(1200) if time < 2 else at(100 + round(5 * time)), speed=500)]

    flow = replace(to_ats(say, carried=lambda time, network: not 2 <= time < 12), destination=NEXT_ATS)
    assert found(flow, seconds=30) == []


@pytest.mark.parametrize(("metres", "codes"), [(760, []), (150, ["line.overlap_release"])])
def test_an_overlap_is_released_only_where_a_train_stops(found, metres, codes):
    standing = {"speed": 0, **at(metres)}
    reports = by_time(position(**standing), 2, position(**standing, overlap_unlock=YES))
    assert [code for code, _ in found(up(reports))] == codes


@pytest.mark.parametrize(("metres", "level", "codes"), [(1560, 1, []), (1360, 1, ["line.turnback"]), (1360, 2, [])])
@pytest.mark.parametrize("changes_ends", [True, False])
def test_a_train_turns_back_only_in_a_turnback_area(found, metres, level, codes, changes_ends):
    standing = {"speed": 0, "control_level": level}
    turned = at(metres - 120, upwards=False) if changes_ends else at(metres) | {"ar_state": 0x55}
    reports = by_time(position(**standing, **at(metres)), 2, position(**standing, **turned))
    assert [code for code, _ in found(up(reports))] == codes


@pytest.mark.parametrize(("metres", "is_over"), [(550, False), (560, True), (715, True), (722, False)])
def test_a_limit_holds_from_when_the_front_is_in_it_until_the_rear_has_left(found, metres, is_over):
    reports = by_time(position(**at(metres), speed=800), 2, position(**at(metres), speed=1500))
    words = "the map's limit is 30 km/h"
    assert [(code, words in text) for code, text in found(up(reports))] == [("line.speed_limit", True)] * is_over


def test_the_maps_limit_explains_a_brake_where_no_brake_speed_is_reported(tmp_path):
    site = Site()
    site.map = MAP
    reports = by_time(position(**at(540)), 5, position(**at(555)), 5.6, position(APPLIED, **at(560)))
    path = write(tmp_path / "line.pcap", frames(10, up(reports), down(says(given()))))
    causes = [railgram.check(path, site=each).findings[0].explanation.cause for each in (site, None)]
    assert causes == ["overspeed", "unexplained"]


@pytest.mark.parametrize("turns_at", [2, 3])
def test_an_obstacle_point_is_passed_where_the_operating_direction_turns_round(tmp_path, turns_at):
    """It turns under the train, or else further on."""
    site = Site()
    site.map = LineMap.of(section(n, speed_limits=(), operating_up=n < turns_at) for n in range(1, 9))
    reports = by_time(position(**at(205)), 5, position(**at(215)), 5.6, position(APPLIED, **at(220)))
    ma = given(2, 90_00, switches=[], psds=[], esbs=[], obstacle_section=2, obstacle_offset=10_00)
    path = write(tmp_path / "line.pcap", frames(10, up(reports), down(says(ma))))
    assert railgram.check(path, site=site).findings[0].explanation.cause == "obstacle_passed"


def test_the_report_measures_an_authority_forwards_where_the_operating_direction_turns_round(tmp_path):
    site = Site()
    site.map = LineMap.of(section(n, speed_limits=(), operating_up=n < 2) for n in range(1, 9))
    reports = by_time(position(**at(215)), 5.6, position(APPLIED, **at(215)))
    ma = given(2, 90_00, switches=[], psds=[], esbs=[])
    path = write(tmp_path / "line.pcap", frames(10, up(reports), down(says(ma))))
    result = check(railgram.read(path, site=site), report=True)
    [[closeup, *_]] = result.exhibits.closeups.of_train.values()
    last = closeup.samples[-1]
    assert distance(result.model.track, last.front, last.end, last.upwards) == 90_00 - last.front.offset


def changed(**sections):
    return replace(MAP, sections=MAP.sections | {each.id: each for each in sections.values()})


def passing(time):
    return [position(**at(150 + round(15 * time)))]


@pytest.mark.parametrize(
    ("line_map", "words"),
    [
        (LineMap.of([section(40), section(41)]), "none of the sections"),
        (changed(one=replace(section(1), length=160_00)), "section 1 is 160 m long in it, but a position lies 1"),
        (changed(one=replace(section(1), length=230_00)), "a train of 120 m on 1 and 2 would be 150 m long"),
        (changed(one=section(1, up=End(3)), three=section(3, down=End(1))), "no way up from 1 to 2"),
        (changed(one=section(1, operating_up=False)), "operating direction"),
        (LineMap.of([Section(1, LENGTH, down=End(2)), Section(2, LENGTH, up=End(1))]), "no way up from 1 to 2"),
    ],
)
def test_a_map_that_does_not_fit_is_reported_once(found, line_map, words):
    assert_only(found(up(passing), line_map=line_map), "map.misfit", words)


@pytest.mark.parametrize("kept", [(1,), (2, 3), (1, 3, 4), (2,)])
def test_a_map_of_a_part_of_the_line_fits(found, kept):
    part = replace(MAP, sections={number: MAP.sections[number] for number in kept})
    assert found(up(passing), down(says(given())), seconds=20, line_map=part) == []


def test_a_table_may_lack_a_short_crossover_that_trains_run_over(found):
    """Section 9, of 30 m, leads from 1 to 5."""
    table = replace(MAP, is_onboard=False)
    rear = {"max_rear_section": 1, "min_rear_section": 1}
    on_it = rear | {"max_front_section": 9, "min_front_section": 9, "max_rear_offset": 100_00, "min_rear_offset": 99_00}
    beyond = rear | {
        "max_front_section": 5,
        "min_front_section": 5,
        "max_rear_offset": 130_00,
        "min_rear_offset": 129_00,
    }
    reports = by_time(position(**at(220) | on_it), 2, position(**at(220) | beyond))
    assert found(up(reports), line_map=table) == []
    assert_only(found(up(says(position(**at(220) | beyond))), line_map=table), "map.misfit", "would be")


def test_a_misfit_takes_back_what_was_found_and_explained_before_it(tmp_path):
    site = Site()
    site.map = MAP
    fast, braking = position(**at(555)), position(APPLIED, **at(560))
    reports = by_time(
        position(**at(540)), 5, fast, 5.6, braking, 14, position(APPLIED, **at(560) | {"max_front_offset": 300_00})
    )
    path = write(tmp_path / "line.pcap", frames(16, up(reports), down(says(given(psds=[])))))
    reading, seen = railgram.read(path, site=site), []
    (whole,) = (batch for batch in reading.batches() if len(batch))
    early = whole.rows.column("frame") < 250
    reading.live = True
    result = check(
        reading,
        batches=[replace(whole.take(rows), now_ns=None, captured=None) for rows in (early, ~early)],
        on_live=lambda entry, _: seen.append(entry.code),
    )
    assert {"line.speed_limit", "line.authority_platforms", "train.emergency_brake"} <= {
        *seen[: seen.index("map.misfit")]
    }
    plain = railgram.check(path)
    kept = [result.finding_json(entry) for entry in result.findings if entry.code != "map.misfit"]
    assert kept == list(map(plain.finding_json, plain.findings))
    assert site.map is MAP and result.model.site.map is None


@pytest.mark.parametrize("command", ["decode", "changes"])
def test_other_commands_show_nothing_of_a_map_that_turns_out_not_to_fit(tmp_path, command):
    path = write(tmp_path / "line.pcap", frames(8, up(passing), down(by_time(given(3), 2, given(2)))))
    (table := tmp_path / "line.csv").write_text("id,name,length (m),up\n1,G1,230,2\n2,G2,200,3\n3,G3,200,\n")
    result = run(command, path, "--map", table)
    assert (result.stdout, result.stderr.count("does not fit")) == (run(command, path).stdout, 1)
    table.write_text(table.read_text().replace("230", "200"))
    assert "G2+50 m" in run(command, path, "--map", table).stdout


def test_a_filter_does_not_hide_a_misfit(tmp_path):
    path, table = write(tmp_path / "line.pcap", frames(8, up(passing), down())), tmp_path / "line.csv"
    table.write_text("id,length (m)\n1,100\n")
    assert run("check", path, "--map", table, "--where", "frame > 100").stdout.count("[map.misfit") == 1


def test_unchecked_says_what_the_map_left_out(tmp_path):
    path = write(tmp_path / "line.pcap", frames(1, up(says(position(**at(150)))), down(says(given()))))
    (table := tmp_path / "line.csv").write_text("id,length (m),限速\n1,200,80\n")
    (off, count), (lacking, _) = railgram.check(path, map=table).unchecked.items()
    assert ("that the map lacks" in off, count) == (True, 10)
    assert "signals, turn-back areas" in lacking and "speed limits" not in lacking


@pytest.mark.parametrize("operating_up", [True, False])
def test_distances_hold_over_a_loop_boundary(operating_up):
    """The up ends of 2 and 3 meet, so offsets fall in 3 and 4, whether or not the operating direction turns there."""
    beyond = [Section(3, 300, up=End(2), down=End(4)), Section(4, 400, up=End(3))]
    sections = [Section(1, 100, up=End(2)), Section(2, 200, up=End(3), down=End(1))]
    track = MappedTrack(LineMap.of([*sections, *(replace(each, operating_up=operating_up) for each in beyond)]))
    start, goal, there = Point(1, 10), Point(4, 350), not operating_up
    assert track.heading(1, 4, True) == there
    assert (distance(track, start, goal, True), distance(track, goal, start, there)) == (640, -640)
    assert is_beyond(track, Point(4, 300), goal, there) and not is_beyond(track, Point(4, 360), goal, there)


def test_the_html_report_shows_nothing_of_a_map_that_does_not_fit(tmp_path):
    reports = by_time(position(**at(150)), 3, position(APPLIED, **at(210)))
    path, table = write(tmp_path / "line.pcap", frames(8, up(reports), down(says(given())))), tmp_path / "line.csv"
    for length, is_shown in ((200, True), (230, False)):
        table.write_text(f"id,length (m),up,station\n1,{length},2,Xinhua\n2,200,,Xinhua\n")
        run("check", path, "--map", table, "--html", tmp_path / "line.html")
        assert ("Xinhua" in (tmp_path / "line.html").read_text("utf-8")) == is_shown
