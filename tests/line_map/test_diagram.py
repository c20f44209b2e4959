"""The track diagram: its layout is judged by its geometry, and the command by its files."""

from itertools import combinations
from random import Random
from xml.etree import ElementTree

import pytest

from railgram.support.typed_values import Post
from railgram.telegrams.line_map import decode_map, encode_map
from railgram.telegrams.line_map.diagram import ink
from railgram.telegrams.line_map.diagram.drawing import Diagram
from railgram.telegrams.line_map.model import End, LineMap, Section
from railgram.telegrams.line_map.onboard import to_line_map
from tests.line_map.map_files import Metro, figure_5, with_everything
from tests.support import run


def diagram(line, faulty=()):
    line = line if isinstance(line, LineMap) else to_line_map(decode_map(encode_map(line)))
    return Diagram(line, lambda section: f"T{section.id}", faulty)


def texts(drawn):
    return [label.text for label, _ in drawn.ink.labels]


def crossings(schematic):
    """Pairs of tracks that cross, or run on top of each other."""
    for one, other in combinations(schematic.tracks, 2):
        left, right = max(one.left, other.left), min(one.right, other.right)
        if left < right:
            xs = (left + (right - left) * step / 40 for step in range(1, 40))
            gaps = [one.lane_at(x) - other.lane_at(x) for x in xs]
            if min(gaps) <= 0 <= max(gaps):
                yield one, other


@pytest.mark.parametrize("seed", range(3))
def test_only_a_scissors_crossover_has_lines_that_cross(seed):
    metro = Metro(8).map
    Random(seed).shuffle(metro.sections)
    schematic = diagram(metro).schematic
    assert [(one.is_crossover, other.is_crossover) for one, other in crossings(schematic)] == [(True, True)] * 2
    assert (schematic.plan.loose, len(schematic.bends)) == ([], 1)
    for one, other, _ in schematic.plan.straight:
        assert schematic.point(one) == pytest.approx(schematic.point(other))


def test_a_line_of_30_km_has_every_label_in_rows_of_one_page_width():
    metro = Metro(20)
    drawn = diagram(metro.map)
    assert sum(section.length for section in metro.up) == 30_000_00
    assert drawn.remarks == []
    assert max(x for _, (x, _) in drawn.ink.labels) < 1400
    assert {f"T{section.section_id}" for section in metro.map.sections} <= set(texts(drawn))
    assert [texts(drawn).count(name) for name in Metro.NAMES] == [1] * 8
    counts = [len(drawn.ink.dots[ink.SIGNAL]), len(drawn.ink.dots[ink.BALISE]), len(drawn.ink.lines[ink.BUFFER_STOP])]
    assert counts == [len(metro.map.signals), len(metro.map.balises), len(metro.map.buffer_stops)]


def test_a_ring_is_opened_once_on_each_track():
    plan = diagram(Metro(4, ring=True).map).schematic.plan
    assert len(plan.loose) == 4
    small = LineMap.of(Section(n, 100_00, up=End(n % 3 + 1), down=End((n - 2) % 3 + 1)) for n in (1, 2, 3))
    assert len(diagram(small).schematic.plan.loose) == 2


def test_links_that_leave_the_map_are_named():
    drawn = diagram(figure_5())
    assert list(crossings(drawn.schematic)) == []
    assert {"901 ←", "→ 902"} <= {text.replace("T", "") for text in texts(drawn)}


@pytest.mark.parametrize("by_posts", [True, False])
def test_two_tracks_of_a_table_line_up_though_one_is_listed_backwards(by_posts):
    def track(first, stations, posts, rising):
        for n, (station, post) in enumerate(zip(stations, posts, strict=True)):
            where = {"post": Post("K", post), "posts_rise": rising} if by_posts else {"station": station}
            yield Section(
                first + n, 300_00, up=End((first + n + 1) * (n < 2)), down=End((first + n - 1) * (n > 0)), **where
            )

    line = LineMap.of(
        [*track(1, ("A", "", "B"), (0, 300, 600), True), *track(11, ("B", "", "A"), (900, 600, 300), False)]
    )
    placed = diagram(line).schematic.plan.placed
    assert [placed[n].left for n in (1, 2, 3)] == [placed[n].left for n in (13, 12, 11)]


@pytest.mark.parametrize("seed", range(20))
def test_any_tangle_of_links_is_laid_out(seed):
    rng = Random(seed)

    def end():
        return End(rng.randrange(14), rng.choice((0, 0, rng.randrange(14))))

    sections = [Section(n, rng.choice((0, 1, 100_00, 0xFFFFFFFF)), up=end(), down=end()) for n in range(12)]
    schematic = diagram(LineMap({each.id: each for each in sections}, is_onboard=bool(seed % 2))).schematic
    assert sorted(each.section.id for track in schematic.tracks for each in track.sections) == list(range(12))
    assert all(each.left < each.right for each in schematic.plan.placed.values())


def test_plot_draws_a_faulty_map_and_a_table(tmp_path):
    faulty = with_everything()
    faulty.signals[0].section_id, faulty.sections[1].up_section_id = 99, 999
    result = run("map", "plot", "-", "-o", tmp_path / "a.png", "--lang", "zh", stdin=encode_map(faulty))
    assert result.exit_code == 1
    assert "有1个信号机、应答器或车挡所在的区段不在地图中" in result.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert ink.FAULTY in diagram(faulty, faulty=[2]).ink.lines
    result = run("map", "plot", "-", "-o", tmp_path / "a.svg", stdin="id,name,length (m)\n1,<b>$x$,100\n")
    assert (result.exit_code, ElementTree.parse(tmp_path / "a.svg").getroot().tag[-3:]) == (0, "svg")
