"""How long the HTML report of a day of 40 trains takes to open in Chromium. It exits with 1 above two seconds.

Simulating a day would take hours. A short simulated capture is checked, and its result is grown to a day's size.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.measuring import RAILGRAM
from railgram import captures
from railgram.analysis.check import check
from railgram.analysis.check.report import report_page
from railgram.analysis.check.result import Result
from railgram.analysis.line.runs import Runs
from railgram.analysis.line.track import Point
from railgram.analysis.links.networks import Stretch
from railgram.telegrams.line_map.model import LineMap

TRAINS, DAY_S, LINKS, INCIDENTS, TRIPS = 40, 20 * 3600, 1700, 300, 20
TARGET_S = 2.0
_SCENARIO = """
duration = 36
trains = 6
zones = 5
stations_per_zone = 3
faults = [{ kind = "outage", link = "zc-vobc", at = 16, duration = 10 }]
"""
_STEP_S, _CM_A_STEP, _RUN_STEPS, _DWELL_STEPS = 2.5, 4000, 36, 12
_PAINTED = "new Promise(done => requestAnimationFrame(() => setTimeout(done)))"


def _shuttle(line_map: LineMap) -> list[Point]:
    """A train's places on one trip out and back, with its stops."""
    section, seen, places = next(iter(line_map.sections.values())), set[int](), list[Point]()
    while section.id not in seen:
        seen.add(section.id)
        for offset in range(0, section.length, _CM_A_STEP):
            stops = len(places) % (_RUN_STEPS + _DWELL_STEPS) == _RUN_STEPS
            places += [Point(section.id, offset)] * (_DWELL_STEPS if stops else 1)
        section = next((each for each, _ in line_map.onward(section, True)), section)
    return places + places[::-1]


def _grow(result: Result) -> None:
    line = result.model
    assert line.site.map and line.tracker.start and result.exhibits and result.incidents
    start = line.tracker.start = line.tracker.start - DAY_S
    line.runs, places = Runs(), _shuttle(line.site.map)
    for step in range(round(DAY_S / _STEP_S)):
        for train in range(TRAINS):
            line.runs.add(train, start + step * _STEP_S, places[(step + train * len(places) // TRAINS) % len(places)])
    for link in result.links:
        trips = (start + trip * DAY_S / TRIPS for trip in range(TRIPS))
        result.exhibits.closures[link] = [Stretch(each + 600, each + DAY_S / TRIPS) for each in trips]
        for network in link.networks:
            network.first = network.first._replace(time=start)
    result.links = list(islice(cycle(result.links), LINKS))
    incidents = islice(cycle(result.incidents), INCIDENTS)
    result.incidents = [replace(each, number=number) for number, each in enumerate(incidents, 1)]


def write_day(folder: Path) -> Path:
    (folder / "day.toml").write_text(_SCENARIO, encoding="utf-8")
    subprocess.run([*RAILGRAM, "simulate", "day.toml", "--output", "day.pcapng"], cwd=folder, check=True)
    result = check(captures.read(folder / "day.pcapng", site=folder / "day.site.toml"), report=True)
    _grow(result)
    (folder / "day.html").write_text(report_page(result, ["day.pcapng"]), encoding="utf-8")
    return folder / "day.html"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        path = write_day(Path(sys.argv[1] if sys.argv[1:] else scratch))
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        browser = page.context.new_cdp_session(page)
        browser.send("Performance.enable")
        started = time.monotonic()
        page.goto(path.as_uri())
        page.evaluate(_PAINTED)
        opened = time.monotonic() - started
        metrics = {each["name"]: each["value"] for each in browser.send("Performance.getMetrics")["metrics"]}
        page.evaluate("reveal('trains')")
        page.wait_for_selector("#trains .series", state="attached")
        page.evaluate(_PAINTED)
        diagram = time.monotonic() - started - opened
        print(f"{path.stat().st_size / 1e6:.1f} MB opens in {opened:.2f} s, with {metrics['ProcessTime']:.2f} CPU s")
        print(f"its time-distance diagram draws in {diagram:.2f} s")
    sys.exit(opened > TARGET_S)


if __name__ == "__main__":
    main()
