"""The manual builds with no warning, and its search works from a file with no network."""

import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

from tests.manual.generated import DOCS
from tests.support import program


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, folder]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=900)
    assert result.returncode == 0, result.stderr
    return folder


def test_search_finds_both_languages_offline(site):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium")).new_page(offline=True)
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        for query, title in (("为何紧急制动", "查明列车为何紧急制动"), ("braking trains", "Find why a train braked")):
            page.goto(f"{(site / 'search.html').as_uri()}?q={query}")
            page.locator("#search-results a", has_text=title).first.wait_for()
        assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
