"""The HTML report: what its charts hold, and how it behaves in a real browser."""

import json
import re
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import pairwise
from types import SimpleNamespace

import pytest

from railgram.analysis.check.exhibits import ladders
from railgram.analysis.line import closeups, runs
from railgram.analysis.line.axes import axes
from railgram.analysis.line.track import LearntTrack, MappedTrack, Point
from railgram.analysis.links.frames import LinkFrame, Moment, Shape
from railgram.protocols.cbtc.codes import Direction
from railgram.support.typed_values import Post
from railgram.telegrams.line_map.model import End, LineMap, Section
from tests.check.building import START, Capture, Node
from tests.check.test_command import MARKUP, SAMPLE, SITE
from tests.check.test_rssp1 import steady
from tests.support import program, run, shared, unavailable


def report(tmp_path, *arguments):
    run("check", *arguments, "--html", tmp_path / "report.html")
    return (tmp_path / "report.html").read_text("utf-8")


def charts(page):
    return [json.loads(text) for text in re.findall(r'<figure class="chart"><script[^>]*>(.*?)</script>', page)]


def test_the_report_in_chromium(tmp_path):
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed")
    (tmp_path / "site.toml").write_text(SITE.read_text("utf-8").replace('"Train 1"', f"'{MARKUP}'"), "utf-8")
    assert len(report(tmp_path, SAMPLE, "--site", tmp_path / "site.toml", "--tz", "+08:00").encode()) < 1e6
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        page.set_default_timeout(60_000)
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size({"width": 1280, "height": 2000})
        page.add_init_script('addEventListener("DOMContentLoaded", () => drawn = !!document.querySelector(".series"))')
        page.goto((tmp_path / "report.html").as_uri())
        assert page.evaluate("drawn"), "a screenshot taken at once shows the first charts"
        assert f"{MARKUP} braked at 16:00:19.170" in page.inner_text("#verdict")
        assert all(fact in page.inner_text("#about") for fact in ("192.0.2.0/24", version("railgram"), "line.pcapng"))
        page.locator("#incident-1 .carried > summary").first.click()
        assert "sequence" in page.locator("#incident-1 pre").first.inner_text()

        chart = page.locator("#incident-1 .chart").first
        chart.locator(".panel > svg").first.hover()
        assert re.search(r"16:00:.*\nspeed: [\d.]+ km/h", chart.locator(".tip").inner_text(), re.S)
        axis, box = chart.locator(".axis").text_content(), chart.locator(".frame").first.bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 0.6, box["y"] + 20)
        page.mouse.up()
        assert "UTC+08:00" in axis != chart.locator(".axis").text_content()
        chart.locator(".reset").click()
        assert chart.locator(".axis").text_content() == axis

        page.click("#incident-1 > summary")
        page.locator("#trains").scroll_into_view_if_needed()
        page.locator("#trains .point").click()
        assert page.is_visible("#incident-1 .chain")
        assert MARKUP in page.inner_text("#trains .legend")
        page.fill("#filter", "CI 2 > CI 1")
        assert page.locator(".device:visible").count() == 1
        assert page.pdf().startswith(b"%PDF")
        assert (errors, len(requests), page.locator('img, a[href="x"]').count()) == ([], 1, 0)


def test_a_brake_has_its_frames_and_a_chart_that_agrees_with_them(tmp_path):
    page = report(tmp_path, shared("cases/incidents/leader-lost.pcap.gz"))
    follower, leader = charts(page)[:2]
    cut, braked = (mark["time"] for mark in follower["panels"][0]["marks"] if mark["label"] in ("3", "5"))

    def after(panel, time):
        series = follower["panels"][panel]["series"][0]
        return next(value for when, value in zip(series["times"], series["values"], strict=True) if when >= time)

    assert after(0, braked) == pytest.approx(62.9, abs=1)
    assert after(1, cut - 500) - after(1, cut) > 150
    assert leader["panels"][0]["series"][0]["values"].count(None) == 1
    assert re.search(r"frame 6924</small>.{0,400}train_control", page)
    assert "No common scale is known for the 4 parts" in page


def test_a_healthy_capture_and_a_filtered_one(tmp_path):
    page = report(tmp_path, steady().write(tmp_path / "a.pcap"))
    assert ('id="incidents"' in page, 'id="trains"' in page, "no fault" in page) == (False, False, True)
    unchecked = report(tmp_path, SAMPLE, "--where", "speed > 100").partition('id="unchecked"')[2]
    assert "speed &gt; 100" in unchecked


def test_no_folder_is_sent_on_and_what_could_not_be_read_is_not_checked(tmp_path):
    whole = steady().write(tmp_path / "whole.pcap").read_bytes()
    for network, data in {"a": whole[:-5], "b": whole + b"\xff" * 40}.items():
        (tmp_path / "day" / network).mkdir(parents=True)
        (tmp_path / "day" / network / "x.pcap").write_bytes(data)
    (tmp_path / "day" / "photo.jpg").write_bytes(b"\xff\xd8\xff\xe0" + bytes(99))
    one, other = (tmp_path / "day" / network / "x.pcap" for network in "ab")
    alone, both = report(tmp_path, one), report(tmp_path, one, other)
    folder, points = report(tmp_path, tmp_path / "day"), report(tmp_path, f"--point=p={one}", f"--point=q={other}")
    run("plot", one, "--field", "sequence_number", "-o", tmp_path / "plot.html")
    plot = (tmp_path / "plot.html").read_text("utf-8")
    assert [tmp_path.name in page for page in (alone, both, folder, points, plot)] == [False] * 5
    assert all("x.pcap: the file is cut short" in page for page in (alone, plot))
    assert re.search(r'id="unchecked".*<li>b.x.pcap: the file is corrupt', both)
    assert "photo.jpg" in folder.partition('id="unchecked"')[2]


def test_an_incident_has_its_date_in_a_capture_that_runs_past_midnight(tmp_path):
    capture, node, midnight = Capture(), Node(1), -START % 86400
    for cycle in (*range(50), *range(80, 100)):
        capture.udp(midnight - 5 + cycle / 5, 1, 2, node.rsd(2, cycle))
    path, date = capture.write(tmp_path / "a.pcap"), f"<time>{datetime.fromtimestamp(START + midnight, UTC):%F}</time>"
    assert [date in report(tmp_path, path, "--tz", zone) for zone in ("UTC", "+08:00")] == [True, False]


def test_an_authority_is_not_overrun_by_changing_ends():
    up, down = (SimpleNamespace(direction=each, speed=0) for each in (Direction.UP, Direction.DOWN))
    assert (closeups._faces(up, up), closeups._faces(down, up)) == (True, False)


def test_a_ladder_claims_no_pause_while_one_direction_is_unknown():
    frames = [LinkFrame(Moment(time, 0, n), None, Shape((), ()), [b""]) for n, time in enumerate((1, 2, 9))]
    own, at = ladders._Run(frames, 0, 10), frames[1].at
    assert ladders._rungs(at, own, [ladders._Run([], 0, 10)], 2)[2] == ladders.Pause(7)
    assert isinstance(ladders._rungs(at, own, [None], 2)[2], ladders.LeftOut)


def test_thinning_is_bounded_and_neither_makes_nor_closes_a_gap(monkeypatch):
    monkeypatch.setattr(runs, "MAX_FIXES", 100)
    kept = runs.Runs()
    for second in (*range(3000), *range(3010, 6000)):
        kept.add(1, second, Point(1, second))
    fixes = kept.of_train[1].fixes
    assert len(fixes) <= 100 and (fixes[0].time, fixes[-1].time) == (0, 5999)
    assert [(before.time, fix.time) for before, fix in pairwise(fixes) if not fix.follows] == [(2999, 3010)]


def test_sections_are_laid_out_only_as_far_as_is_known():
    kept, track = runs.Runs(), LearntTrack({7: 20_000})
    for time, (train, section) in enumerate([(1, 7), (1, 3), (1, 5), (2, 9)]):
        kept.add(train, time, Point(section, 5000))
    track.learn_step(7, 3, True)
    track.learn_step(3, 5, True)
    joined, apart = axes(kept, track, None)
    assert (joined.at(Point(3, 1000)), joined.is_to_scale, list(apart.sections)) == (210, False, [9])


def test_a_map_gives_kilometre_posts():
    kept = runs.Runs()
    kept.add(1, 0, Point(2, 0))
    sections = [Section(n, 10_000, up=End(n + 1), post=Post("K", 3100 - 100 * n), posts_rise=False) for n in (1, 2)]
    (axis,) = axes(kept, LearntTrack(), LineMap.of(sections))
    assert (axis.posts, axis.at(Point(2, 2500))) == ("K", 2875)


def test_the_traffic_joins_what_a_table_leaves_out():
    kept = runs.Runs()
    table = LineMap.of([Section(n, 10_000, post=Post("K", 100 * n), posts_rise=True) for n in (1, 2, 3)])
    track = MappedTrack(table)
    for section in range(1, 6):
        kept.add(1, section, Point(section, 5000))
        track.learn_step(section, section + 1, True)
    assert [(axis.posts, sorted(axis.sections)) for axis in axes(kept, track, table)] == [
        ("K", [1, 2, 3]),
        (None, [4, 5]),
    ]
    (axis,) = axes(kept, track, LineMap.of([Section(n, 10_000) for n in (1, 2, 3)]))
    assert axis.at(Point(4, 0)) == 300
