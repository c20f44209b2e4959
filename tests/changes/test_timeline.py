"""The HTML timeline, in a real browser."""

import pytest
from playwright.sync_api import sync_playwright

from railgram.analysis.changes import timeline
from tests.changes.logs import baseline, occupy, record, write
from tests.support import program, run

MARKUP = '</script><img src=x onerror="document.title=1"><a href="x">段</a>'


@pytest.fixture
def log(tmp_path):
    later = [occupy(10, 1), record(11, "tcc_out", 1, state="occupied"), occupy(20, MARKUP)]
    return write(tmp_path, baseline([1, MARKUP]) + later)


def test_the_page_works_offline_and_keeps_markup_as_text(tmp_path, log):
    assert run("track-circuit", "events", log, "--html", tmp_path / "events.html").exit_code == 0
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page()
        page.set_default_timeout(120_000)
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "events.html").as_uri())
        page.wait_for_selector("#chart .point")
        assert (page.locator("#chart .point").count(), page.locator("details").count()) == (2, 2)
        assert page.locator("img, #events a, #chart a").count() == 0
        assert MARKUP in page.locator("summary").nth(1).inner_text()

        mark = page.locator("#chart .point").first.bounding_box()
        page.mouse.move(mark["x"] + mark["width"] / 2, mark["y"] + mark["height"] / 2)
        page.wait_for_selector(".tip:has-text('section 1 became')")
        page.mouse.down()
        page.mouse.up()
        assert "state clear -> occupied" in page.locator("details[open]").inner_text()
        page.check("#attention")
        assert page.locator("details").count() == 1
        assert (errors, len(requests), page.title()) == ([], 1, "Events in log.jsonl")


def test_a_full_page_keeps_the_gravest_and_says_so(tmp_path, log, monkeypatch):
    monkeypatch.setattr(timeline, "MAX_EVENTS", 1)
    run("track-circuit", "events", log, "--html", tmp_path / "events.html")
    text = (tmp_path / "events.html").read_text(encoding="utf-8")
    assert ("holds 1 of 2 events" in text, "missing tcc_out" in text, "section 1 became" in text) == (True, True, False)


def test_the_input_is_never_overwritten(log):
    before = log.read_bytes()
    assert (run("track-circuit", "events", log, "--html", log).exit_code, log.read_bytes()) == (2, before)
