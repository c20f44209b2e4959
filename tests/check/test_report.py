"""The HTML report: what its charts hold, and how it behaves in a real browser."""

import json
import re
from importlib.metadata import version
from itertools import pairwise

import pytest

from railgram.analysis.check.exhibits import ladders
from railgram.analysis.line import runs
from railgram.analysis.line.axes import axes
from railgram.analysis.line.track import LearntTrack, Point
from railgram.analysis.links.frames import LinkFrame, Moment, Shape
from railgram.support.typed_values import Post
from railgram.telegrams.line_map.model import End, LineMap, Section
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
        page.goto((tmp_path / "report.html").as_uri())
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
    assert "It is not known how the 4 parts lie" in page


def test_a_healthy_capture_and_a_filtered_one(tmp_path):
    page = report(tmp_path, steady().write(tmp_path / "a.pcap"))
    assert ('id="incidents"' in page, 'id="trains"' in page, "no fault" in page) == (False, False, True)
    unchecked = report(tmp_path, SAMPLE, "--where", "speed > 100").partition('id="unchecked"')[2]
    assert "speed &gt; 100" in unchecked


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
