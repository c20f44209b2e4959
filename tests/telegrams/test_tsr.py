from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from railgram.support.findings import EncodeError
from railgram.telegrams.planning.tsr import Restriction, TsrRequest, plan_tsr
from railgram.telegrams.planning.tsr_packet import tsr_packet_bits

LINE = {"area_end": 20000, "L1": 500, "L2": 8000, "line_speed": 250}
THREE = [(3000, 3500, 160), (5000, 6000, 45), (12000, 12800, 120)]

# Route, X and restrictions; then for each policy the rule, L_TSRarea, D_TSR, L_TSR, V_TSR and the downgrade.
STATION_EXAMPLES = {
    "a": ("side", 900, [], "C7 900 0 900 50", "P0 900 0 900 50"),
    "b": ("side", 900, [(300, 500, 45)], "C1 900 0 900 9 UU", "P1 900 0 900 9 UU"),
    "c": ("side", 900, [(300, 500, 120)], "C3 900 0 900 16", "P2 900 0 900 16"),
    "d": ("side", 900, [(300, 500, 80), (1100, 1400, 45)], "C2 900 0 900 9 UU", "P3 900 0 900 9 UU"),
    "e": ("side", 900, [(1100, 1400, 45)], "C2 900 0 900 9 UU", "P4 20000 1100 300 9"),
    "f": ("side", 900, THREE, "C4 900 0 900 16", "P4 20000 3000 9800 9"),
    "g": ("side", 900, [(12000, 12800, 120)], "C7 900 0 900 50", "P4 20000 12000 800 24"),
    "h": ("side", 400, [(600, 900, 45)], "C2 400 0 400 9 UU", "P9 400 0 400 9 UU"),
    "i": ("through", 2000, [(900, 1200, 45)], "C1 2000 0 2000 9 UU", "P5 2000 0 2000 9 UU"),
    "j": ("through", 2000, [(900, 1200, 160)], "C3 2000 0 2000 16", "P6 2000 0 2000 16"),
    "k": ("through", 2000, [(900, 1200, 80), (2100, 2400, 60)], "C2 2000 0 2000 9 UU", "P7 2000 0 2000 12 UU"),
    "l": ("through", 2000, [(4000, 5000, 80), (9000, 9500, 200)], "C5 2000 0 2000 16", "P8 20000 4000 5500 16"),
    "m": ("through", 450, [(500, 800, 45)], "C2 450 0 450 9 UU", "P10 450 0 450 9 UU"),
    "n": ("through", 2000, [(4000, 5000, 160)], "C6 2000 0 2000 16", "P8 20000 4000 1000 32"),
}
MAIN_EXAMPLES = {
    "o": (20000, [], [(19900, 100, 9)], "2c40d60240a8ce209b7801902400"),
    "p": (
        20000,
        THREE,
        [(3000, 500, 32), (2000, 1000, 9), (7000, 800, 24), (7900, 100, 9)],
        "2c41ba02418cce20177007d08061f401f4049b580640307b70032048",
    ),
    "q": (41237, [(15234, 16781, 200)], [(1523, 156, 40), (2590, 10, 9)], "2c41220240f5101b0be60270a0228780050480"),
}


def request(route="side", restrictions=(), **changes):
    return TsrRequest(route=route, restrictions=restrictions, **{**LINE, "exit_distance": 900, **changes})


@pytest.mark.parametrize("name", STATION_EXAMPLES)
def test_station_example(name):
    route, exit_distance, restrictions, *expected = STATION_EXAMPLES[name]
    for policy, summary in zip(("current", "proposal"), expected, strict=True):
        plan = plan_tsr(request(route, restrictions, exit_distance=exit_distance, policy=policy))
        (entry,) = plan.entries
        assert " ".join(map(str, [plan.rule, plan.L_TSRarea, *entry, *["UU"] * plan.downgrade])) == summary


def test_packet_of_example_b():
    assert tsr_packet_bits(plan_tsr(request("side", [(300, 500, 45)]))) == (
        bytes.fromhex("2c40d60240a8838400000e102400"),
        107,
    )


@pytest.mark.parametrize("name", MAIN_EXAMPLES)
def test_main_line_example(name):
    area_end, restrictions, entries, packet = MAIN_EXAMPLES[name]
    plan = plan_tsr(TsrRequest(route="main", area_end=area_end, restrictions=restrictions))
    assert (plan.rule, list(plan.entries), plan.downgrade) == ("M", entries, False)
    assert tsr_packet_bits(plan)[0].hex() == packet


@pytest.mark.parametrize(
    ("changes", "mark", "rests_on_ruling"),
    [
        ({"restrictions": [(1100, 1400, 45)]}, "today", False),
        ({"restrictions": [(1100, 1400, 60)]}, "ruling", True),
        ({"restrictions": [(300, 500, 45)]}, "ruling", True),
        ({"restrictions": [(300, 500, 45)], "policy": "proposal"}, "proposal", False),
        ({"restrictions": [(3000, 5000, 45)], "policy": "proposal"}, "proposal", True),
        ({"policy": "proposal"}, "ruling", True),
    ],
)
def test_a_plan_says_what_it_rests_on(changes, mark, rests_on_ruling):
    plan = plan_tsr(request(**changes))
    assert (plan.mark, bool(plan.rulings)) == (mark, rests_on_ruling)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"restrictions": [*THREE, (15000, 15100, 80)]}, "limit of 3"),
        ({"route": "main", "restrictions": [(10, 20, 80), *THREE]}, "limit of 3"),
        ({"restrictions": [(500, 500, 45)]}, "start before it ends"),
        ({"restrictions": [(0, 600, 45), (599, 700, 80)]}, "overlaps"),
        ({"restrictions": [(0, 600, 40)]}, "multiple of 5"),
        ({"restrictions": [(0, 600, 47)]}, "multiple of 5"),
        ({"L1": 9000}, "L1"),
        ({"L2": 19101}, "exit_distance \\+ L2"),
        ({"route": "main", "area_end": 100}, "over 100"),
        ({"route": "main", "area_end": 327671}, "327670"),
        ({"line_speed": 75}, "line_speed"),
        ({"line_speed": 202}, "line_speed"),
        ({"exit_distance": None}, "needs it"),
        ({"exit_overlap": 501}, "exit_overlap"),
    ],
)
def test_impossible_plans_are_refused(changes, reason):
    with pytest.raises(EncodeError, match=reason):
        plan_tsr(request(**changes))


def test_restrictions_on_a_station_route_do_not_count_toward_the_limit():
    assert plan_tsr(request("side", [(10, 20, 80), *THREE])).rule == "C3"


def test_nothing_is_left_out_without_a_warning():
    plan = plan_tsr(request("main", [(-50, 10, 70), (19950, 19990, 80), (21000, 22000, 45)]))
    assert plan.sent == ((0, 10, 70), (19900, 20000, 45))
    codes = {finding.code for finding in plan.findings}
    assert codes == {"tsr.clipped", "tsr.unusual_speed", "tsr.outside", "tsr.end_restriction"}


def test_options():
    assert plan_tsr(request(exit_overlap=80)).entries == ((0, 980, 50),)
    assert plan_tsr(request(line_speed=350)).entries == ((0, 900, 61),)
    assert [entry.D_TSR for entry in plan_tsr(request("main", THREE, tsr_increment="end")).entries] == [
        3000,
        1500,
        6000,
        7100,
    ]
    assert plan_tsr(request("side", THREE, policy="proposal")).extra_metres == 8800


@st.composite
def requests(draw):
    area_end = draw(st.integers(3000, 80000))
    exit_distance = draw(st.integers(1, 2000))
    l2 = draw(st.integers(0, area_end - exit_distance))
    l1 = draw(st.integers(0, min(l2, 1500)))
    landmarks = st.sampled_from([0, exit_distance, exit_distance + l1, exit_distance + l2, area_end - 100, area_end])
    edge = st.integers(0, area_end) | st.builds(int.__add__, landmarks, st.integers(-12, 12))
    edges = sorted(draw(st.lists(edge, max_size=6)))
    speeds = st.sampled_from([45, 60, 75, 80, 85, 120, 250])
    return TsrRequest(
        route=draw(st.sampled_from(["main", "side", "through"])),
        policy=draw(st.sampled_from(["current", "proposal"])),
        area_end=area_end,
        exit_distance=exit_distance,
        L1=l1,
        L2=l2,
        line_speed=draw(st.sampled_from([80, 160, 250, 350])),
        exit_overlap=draw(st.sampled_from([0, min(80, l1), l1])),
        tsr_increment=draw(st.sampled_from(["start", "end"])),
        restrictions=[Restriction(a, b, draw(speeds)) for a, b in zip(edges[::2], edges[1::2], strict=False) if a < b],
    )


def as_a_train_reads(plan):
    unit, origin, read = 10 ** (plan.Q_SCALE - 1), 0, []
    for distance, length, speed in plan.entries:
        assert distance >= 0
        start = origin + distance * unit
        read.append((start, start + length * unit, speed * 5))
        origin = read[-1][plan.request.tsr_increment == "end"]
    return read, plan.L_TSRarea * unit


@settings(max_examples=600, derandomize=True, deadline=None)
@given(requests())
def test_properties(asked):
    plan = plan_tsr(asked)
    read, area = as_a_train_reads(plan)
    assert all(end <= area for _, end, _ in read)
    edges = {edge for start, end, _ in [*read, *asked.restrictions] for edge in (start, end)} | {0}
    for start, end, speed in asked.restrictions:
        for metre in (edge for edge in edges if max(start, 0) <= edge < min(end, area)):
            assert any(low <= metre < high and sent <= speed for low, high, sent in read)
    bits = tsr_packet_bits(plan)[1]
    assert bits <= 221 if asked.route == "main" else bits == 107
    whole_route = plan.rule not in ("M", "P4", "P8")
    assert plan.downgrade == (whole_route and read[0][2] < 80)
    assert plan_tsr(replace(asked, restrictions=asked.restrictions[::-1]))[1:] == plan[1:]
