"""The outcome of a check: links, findings and the verdict, as data and as lines of text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from railgram.analysis.check.checker import Checker
from railgram.analysis.check.figures import ESTIMATES, link_json, time_text
from railgram.analysis.check.ledger import SEVERITIES, Entry, nanoseconds
from railgram.analysis.check.link import Link
from railgram.analysis.check.rules import THREATS
from railgram.analysis.display import padded, width
from railgram.captures.io.merging import FILE_SHIFT
from railgram.captures.records import local_text
from railgram.schema.wording import SEVERITIES as SEVERITY_NAMES
from railgram.support.findings import Language, Text

FORMAT_VERSION = 1
PROTOCOLS = {"rssp1": "RSSP-I", "rssp2": "RSSP-II", "gal": "GAL", "ats-ats": "ATS-ATS"}
ESTIMATE_NOTE = Text(
    "Cycle, jitter and delay are estimates from one capture point: delay is lateness beyond the quickest frame. "
    "* is outside the limits of DBJ50/T-432-2022 4.1.14.",
    "周期、抖动和时延为单一抓包点的估计值：时延指相对最快一帧的迟到量。* 表示超出 DBJ50/T-432-2022 4.1.14 的限值。",
)
COLUMNS = (
    *(Text("link", "链路"), Text("protocol", "协议"), Text("cycle ms", "周期 ms"), Text("network", "网络")),
    *(Text("frames", "帧数"), Text("loss %", "丢包 %"), Text("jitter p98", "抖动 p98"), Text("delay p98", "时延 p98")),
    *(Text("delay max", "最大时延"), Text("skew p98", "双网时差 p98"), Text("outages", "中断")),
)
_SAME_CODE_SHOWN, _LINKS_SHOWN, _HEADLINES = 5, 40, 5


def true_link(link: Link | None) -> Link | None:
    while link and link.merged_into:
        link = link.merged_into
    return link


class Wording:
    """Says findings in one language. `files` are the inputs' names, if there are several."""

    def __init__(self, lang: Language, files: list[str]) -> None:
        self.lang, self.files = lang, files

    def say(self, en: str, zh: str) -> str:
        return Text(en, zh).say(self.lang)

    def place(self, frame: int) -> dict[str, Any]:
        index, number = divmod(frame, 1 << FILE_SHIFT)
        return {"frame": number} | ({"file": self.files[index]} if index < len(self.files) else {})

    def place_text(self, frame: int) -> str:
        place = self.place(frame)
        return (f"{place['file']} " if "file" in place else "") + self.say("frame {}", "第{}帧").format(place["frame"])

    def message(self, entry: Entry) -> str:
        link = true_link(entry.link)
        if link is None or entry.code.startswith("train."):
            return entry.say(self.lang)
        return link.name(self.lang) + self.say(": ", "：") + entry.say(self.lang)

    def kind(self, entry: Entry) -> str:
        threat = entry.threat and self.say(entry.threat, THREATS[entry.threat])
        return f"{entry.code} ({threat})" if threat and not entry.code.endswith(threat) else entry.code

    def line(self, entry: Entry) -> str:
        when = local_text(nanoseconds(entry.time)) + " " if entry.time else ""
        count = self.say(f", {entry.count:,} times", f"，共{entry.count:,}次") if entry.count > 1 else ""
        severity = SEVERITY_NAMES[entry.severity].say(self.lang)
        return f"{when}{severity}: {self.message(entry)} [{self.kind(entry)}; {self.place_text(entry.frame)}{count}]"

    def finding_json(self, entry: Entry) -> dict[str, Any]:
        found = {
            "code": entry.code,
            "severity": entry.severity,
            "message": self.message(entry),
            **self.place(entry.frame),
        }
        found |= {"time": time_text(entry.time), "count": entry.count}
        network = entry.network and entry.network.name
        extras = {"threat": entry.threat, "clause": entry.clause, "field": entry.field, "network": network}
        found |= {name: value for name, value in extras.items() if value}
        if link := true_link(entry.link):
            found |= {"source": link.end_name(0, self.lang), "destination": link.end_name(1, self.lang)}
        return found


class Result(Wording):
    def __init__(self, checker: Checker, lang: Language, files: list[str]) -> None:
        super().__init__(lang, files)
        self.checker, state = checker, checker.state
        self.findings = sorted(state.ledger.entries.values(), key=_rank)
        """The worst first."""
        self.links = [link for link in state.links.values() if link.networks and not link.ignored]
        self.counts = Counter(entry.severity for entry in self.findings)

    @property
    def failed(self) -> bool:
        return self.counts["error"] > 0

    @cached_property
    def figures(self) -> list[dict[str, Any]]:
        return [link_json(link, self.lang) for link in self.links]

    def verdict(self) -> str:
        errors, warnings, links = self.counts["error"], self.counts["warning"], len(self.links)
        frames = self.checker.frames
        if not frames:
            return self.say(
                "Nothing was checked: the input holds no frame of a known protocol.",
                "未作任何检查：输入中没有已知协议的帧。",
            )
        where = self.say(
            f"in {_counted(frames, 'frame')} on {_counted(links, 'link')}", f"{links}条链路的{frames:,}帧中"
        )
        if not errors and not warnings:
            return self.say(f"No fault {where}.", f"{where}未发现故障。")
        found = f"{_counted(errors, 'error')} and {_counted(warnings, 'warning')}"
        return self.say(f"{found} {where}.", f"{where}有{errors}个错误、{warnings}个警告。")

    def headlines(self) -> list[Entry]:
        """Each brake, or else the first of each kind of the worst findings."""
        worst = [entry for entry in self.findings if entry.severity == self.findings[0].severity != "info"]
        brakes = [entry for entry in worst if entry.code.startswith("train.")]
        return (brakes or list({entry.code: entry for entry in reversed(worst)}.values())[::-1])[:_HEADLINES]

    def to_json(self) -> dict[str, Any]:
        numbers = {link: number for number, link in enumerate(self.links)}
        findings = []
        for entry in self.findings:
            occurrences = sorted(entry.occurrences, key=lambda place: place[::-1])
            places = [self.place(frame) | {"time": time_text(time)} for frame, time in occurrences]
            link = true_link(entry.link)
            findings.append(self.finding_json(entry) | {"link": link and numbers.get(link), "occurrences": places})
        return {
            "format": FORMAT_VERSION,
            "verdict": self.verdict(),
            "frames": self.checker.frames,
            "counts": {severity: self.counts[severity] for severity in SEVERITIES},
            "estimates": list(ESTIMATES),
            "links": self.figures,
            "findings": findings,
        }

    def finding_lines(self, *, everything: bool) -> Iterator[tuple[str, str]]:
        """Each with its severity. One fault that strikes many links would bury the others, so it is cut short."""
        totals, shown = Counter((entry.severity, entry.code) for entry in self.findings), Counter[tuple[str, str]]()
        for entry in self.findings:
            key = entry.severity, entry.code
            shown[key] += 1
            limit = totals[key] if everything or entry.code.startswith("train.") else _SAME_CODE_SHOWN
            if shown[key] <= limit:
                yield entry.severity, self.line(entry)
            if shown[key] == limit < totals[key]:
                more = totals[key] - limit
                yield (
                    "",
                    self.say(
                        f"  and {more} more of {entry.code} (--all lists them)",
                        f"  另有{more}项 {entry.code}（用 --all 列出）",
                    ),
                )

    def table(self) -> list[list[list[str]]]:
        """For each link, a row for each network."""
        return [
            [self._row(link, network, n == 0) for n, network in enumerate(link["networks"])] for link in self.figures
        ]

    def _row(self, link: dict[str, Any], network: dict[str, Any], first: bool) -> list[str]:
        def ms(name: str, key: str) -> str:
            return f"{network[name][key]:.0f}" if network[name] else "-"

        def mark(name: str) -> str:
            return "*" if network["within_limits"][name] is False else ""

        protocol = " ".join(dict.fromkeys([PROTOCOLS[link["protocol"]], link.get("interface", "")])).strip()
        head = [
            f"{link['source']} > {link['destination']}",
            protocol,
            f"{link['cycle_ms']:.0f}" if link["cycle_ms"] else "-",
        ]
        loss = "-" if network["loss_percent"] is None else f"{network['loss_percent']:.2f}"
        return [
            *(head if first else [""] * len(head)),
            *(network["name"], f"{network['frames']:,}", loss + mark("loss"), ms("jitter_ms", "p98")),
            *(ms("delay_ms", "p98") + mark("delay"), ms("delay_ms", "max"), ms("skew_ms", "p98")),
            f"{len(network['outages']) + len(link['silences'])}{mark('outage')}",
        ]

    def table_lines(self, *, everything: bool) -> Iterator[str]:
        groups = self.table()
        if not everything and len(groups) > _LINKS_SHOWN:
            groups = sorted(groups, key=lambda rows: not any("*" in cell for row in rows for cell in row[3:]))[
                :_LINKS_SHOWN
            ]
        rows = [[column.say(self.lang) for column in COLUMNS], *(row for rows in groups for row in rows)]
        widths = [max(width(row[n]) for row in rows) for n in range(len(COLUMNS))]
        for row in rows if groups else ():
            yield "  ".join(map(padded, row, widths)).rstrip()
        if (more := len(self.links) - len(groups)) > 0:
            yield self.say(f"and {more} more links (--all lists them)", f"另有{more}条链路（用 --all 列出）")
        if groups:
            yield ESTIMATE_NOTE.say(self.lang)


def _rank(entry: Entry) -> tuple[int, bool, float, int]:
    return SEVERITIES.index(entry.severity), not entry.code.startswith("train."), entry.time, entry.frame


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
