"""The outcome of a check: links, findings, incidents and the verdict, as data and as sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from typing import TYPE_CHECKING

from railgram.analysis.check.figures import ESTIMATES, Json, cycle_ms, link_json, network_figures, time_text
from railgram.analysis.check.incidents import Incident, incidents
from railgram.analysis.check.ledger import SEVERITIES, Entry, link_of
from railgram.analysis.check.paths.wording import Paths
from railgram.analysis.line.model import Line
from railgram.analysis.links.frames import Moment, nanoseconds
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.rules.catalogue import THREATS, Clock
from railgram.analysis.rules.causes.evidence import Step
from railgram.analysis.rules.coverage import Unchecked
from railgram.captures.records import local_text
from railgram.schema.wording import SEVERITIES as SEVERITY_NAMES
from railgram.support.findings import Language, Text
from railgram.support.short_names import ShortNames, bare_name

if TYPE_CHECKING:
    from railgram.analysis.check.exhibits.keeper import Exhibits
    from railgram.analysis.check.narrowing import Narrowing
    from railgram.analysis.voice.report import CallsSection

FORMAT_VERSION = 1
ESTIMATE_NOTE = Text(
    "Cycle, jitter and delay are estimates from one capture point: delay is lateness beyond the quickest frame. "
    "* is outside the limits of DBJ50/T-432-2022 4.1.14.",
    "周期、抖动和时延为单一抓包点的估计值：时延指相对最快一帧的迟到量。* 表示超出 DBJ50/T-432-2022 4.1.14 的限值。",
)
UNCHECKED = Text("Not checked:", "未检查：")
COLUMNS = (
    *(Text("link", "链路"), Text("protocol", "协议"), Text("cycle ms", "周期 ms"), Text("network", "网络")),
    *(Text("frames", "帧数"), Text("loss %", "丢包 %"), Text("jitter p98", "抖动 p98"), Text("delay p98", "时延 p98")),
    *(Text("delay max", "最大时延"), Text("skew p98", "双网时差 p98"), Text("outages", "中断")),
)
_HEADLINES = 5


class Wording:
    """Says findings in one language. `files` are the inputs' names, if there are several."""

    def __init__(self, lang: Language, files: Sequence[str | None]) -> None:
        self.lang, self.files = lang, files
        self._shortened: Callable[[str], str] = str

    def say(self, en: str, zh: str) -> str:
        """The one of the two texts that is in the chosen language."""
        return Text(en, zh).say(self.lang)

    def place(self, at: Moment) -> Json:
        """The frame, and its file if that has a name, as keys of a JSON object."""
        return {"frame": at.frame, "file": file} if (file := self.files[at.file]) else {"frame": at.frame}

    def place_text(self, at: Moment) -> str:
        """The frame, after its file if that has a name."""
        file = self.files[at.file]
        return (f"{file} " if file else "") + self.say("frame {}", "第{}帧").format(at.frame)

    def message(self, entry: Entry) -> str:
        """What a finding says, after the name of its link unless it is about a train."""
        link = link_of(entry)
        if link is None or entry.code.startswith("train."):
            return self._shortened(entry.say(self.lang))
        return link.name(self.lang) + self.say(": ", "：") + self._shortened(entry.say(self.lang))

    def kind(self, entry: Entry) -> str:
        """A finding's code, with its threat if the code does not name it."""
        threat = entry.threat and self.say(entry.threat, THREATS[entry.threat])
        return f"{entry.code} ({threat})" if threat and not entry.code.endswith(threat) else entry.code

    def line(self, entry: Entry) -> str:
        """A finding as one line for people."""
        when = local_text(nanoseconds(entry.time)) + " " if entry.time else ""
        count = self.say(f", {entry.count:,} times", f"，共{entry.count:,}次") if entry.count > 1 else ""
        severity = SEVERITY_NAMES[entry.severity].say(self.lang)
        return f"{when}{severity}: {self.message(entry)} [{self.kind(entry)}; {self.place_text(entry.at)}{count}]"

    def step_line(self, step: Step) -> str:
        """One step of a brake's evidence as a line for people."""
        inferred = self.say(", inferred", "，推断") if step.inferred else ""
        return f"{Clock(step.at.time)} {step.text.say(self.lang)} [{self.place_text(step.at)}{inferred}]"

    def summary(self, incident: Incident) -> str:
        """One sentence for all of it."""
        first, *others = incident.findings
        parts = [incident.summary.say(self.lang) if incident.summary else self.message(incident.lead)]
        if unit := next((entry for entry in others if entry.code == "unit.no_takeover"), None):
            parts.append(unit.during(incident.occurrences[unit]).say(self.lang))
        alike = {link_of(entry) for entry in others if entry.code == first.code} - {link_of(first)}
        link = link_of(first)
        if incident.summary or first.explanation:
            alike.clear()
        if link and alike == {link.reverse}:
            parts.append(self.say("the other direction too", "反方向亦然"))
        elif alike:
            parts.append(
                self.say(f"the like on {_counted(len(alike), 'more link')}", f"另有{len(alike)}条链路情况相同")
            )
        is_told = first.explanation is not None and not incident.summary
        brakes = [entry for entry in incident.brakes if not (is_told and entry is first)]
        if trains := len({entry.explanation.train for entry in brakes if entry.explanation}):
            more = self.say("more ", "另有") if is_told else ""
            parts.append(self.say(f"{_counted(trains, more + 'train')} braked", f"{more}{trains}列车紧急制动"))
        return self.say("; ", "；").join(parts)

    def _step_json(self, step: Step) -> Json:
        said = {"time": time_text(step.at.time), "message": step.text.say(self.lang), "inferred": step.inferred}
        return self.place(step.at) | said

    def finding_json(self, entry: Entry) -> Json:
        """A finding as a JSON object."""
        found: Json = {
            "code": entry.code,
            "severity": entry.severity,
            "message": self.message(entry),
            **self.place(entry.at),
        }
        found |= {"time": time_text(entry.time), "count": entry.count}
        network = entry.network and entry.network.name
        extras = {"threat": entry.threat, "clause": entry.clause, "field": entry.field, "network": network}
        found |= {name: value for name, value in extras.items() if value}
        if link := link_of(entry):
            found |= {"source": link.end_name(SOURCE, self.lang), "destination": link.end_name(DESTINATION, self.lang)}
        if brake := entry.explanation:
            found |= {"train_id": brake.train_id, "cause": brake.cause, "root": brake.root and brake.root._asdict()}
            found |= {} if brake.train_number is None else {"train_number": brake.train_number}
            found["evidence"] = [self._step_json(step) for step in brake.evidence]
        return found


class Result(Wording):
    """What `check` found. `to_json()` is what `railgram check --format json` prints."""

    def __init__(
        self,
        lang: Language,
        files: Sequence[str | None],
        line: Line,
        findings: Iterable[Entry],
        unchecked: Iterable[Unchecked],
        calls: CallsSection | None,
        paths: Paths | None,
        narrowing: Narrowing | None = None,
        exhibits: Exhibits | None = None,
    ) -> None:
        super().__init__(lang, files)
        self.model, self.calls, self.paths, self.exhibits = line, calls, paths, exhibits
        self.frames, self.links = line.tracker.frames, line.tracker.links
        self.findings = sorted((entry for entry in findings if not (entry.link and entry.link.foreign)), key=_rank)
        """The worst first."""
        self.incidents = incidents(self.findings, line.devices, line.maintenance.vital_links)
        self.filter_note: str | None = None
        """If `--where` has chosen among the findings, the sentence that says so."""
        if narrowing:
            self._narrow(narrowing)
        self.counts = Counter(entry.severity for entry in self.findings)
        self.unchecked = {each.text.say(lang): each.count for each in unchecked}
        """What the verdict does not cover: each sentence, with the number that it gives."""

    def _narrow(self, narrowing: Narrowing) -> None:
        found = sum(entry.severity != "info" for entry in self.findings)
        shown, self.incidents = narrowing.narrowed(self.findings, self.incidents)
        self.findings = sorted(shown, key=_rank)
        self.frames, self.links = narrowing.frames, narrowing.links(shown)
        self.filter_note = narrowing.note(found - sum(entry.severity != "info" for entry in shown)).say(self.lang)

    def without_folders(self, names: ShortNames) -> Result:
        """The same for a page that is sent on: it gives the captures these names, and the map its bare one."""
        short, source = copy(self), self.model.site.map.source if self.model.site.map else ""
        short._shortened = lambda sentence: names.within(sentence.replace(source, bare_name(source)))
        short.files = [file and names.name(file) for file in self.files]
        short.unchecked = {short._shortened(sentence): count for sentence, count in self.unchecked.items()}
        return short

    @property
    def exit_status(self) -> int:
        """1 for an error, and 2 if there was nothing to judge."""
        return int(self.failed) if self.frames or self.links else 2

    @property
    def failed(self) -> bool:
        """There is a finding of severity `error`."""
        return self.counts["error"] > 0

    def verdict(self) -> str:
        """The outcome in words."""
        if not self.filter_note:
            return self._outcome()
        nothing = self.say("Nothing was checked: no frame fits the filter.", "未作任何检查：没有符合筛选条件的帧。")
        outcome = self._outcome() if self.frames or self.links else nothing
        return self.say(f"{outcome} {self.filter_note}", outcome + self.filter_note)

    def _outcome(self) -> str:
        errors, warnings, links = self.counts["error"], self.counts["warning"], len(self.links)
        frames = self.frames
        if not frames and not links:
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

    def headlines(self) -> list[tuple[Entry, str]]:
        """The first brakes, or else the worst incidents, each with the finding to turn to."""
        if brakes := [entry for entry in self.findings if entry.explanation and entry.severity != "info"]:
            return [(entry, self.message(entry)) for entry in brakes[:_HEADLINES]]
        return [(each.findings[0], self.summary(each)) for each in self.incidents[:_HEADLINES]]

    def to_json(self) -> Json:
        """What `check --format json` prints."""
        numbers = {link: number for number, link in enumerate(self.links)}
        indexes = {entry: index for index, entry in enumerate(self.findings)}
        findings = []
        for entry in self.findings:
            places = [self.place(at) | {"time": time_text(at.time)} for at in sorted(entry.occurrences)]
            link = link_of(entry)
            findings.append(self.finding_json(entry) | {"link": link and numbers.get(link), "occurrences": places})
        return {
            "format": FORMAT_VERSION,
            "verdict": self.verdict(),
            "frames": self.frames,
            "counts": {severity: self.counts[severity] for severity in SEVERITIES},
            "estimates": list(ESTIMATES),
            "links": [link_json(link, self.lang) for link in self.links],
            "findings": findings,
            "incidents": [self._incident_json(incident, indexes) for incident in self.incidents],
            "unchecked": [{"message": message, "count": count} for message, count in self.unchecked.items()],
            **({"filter": self.filter_note} if self.filter_note else {}),
            **({"paths": self.paths.to_json(self.lang)} if self.paths else {}),
        }

    def _incident_json(self, incident: Incident, indexes: dict[Entry, int]) -> Json:
        return {
            "number": incident.number,
            "message": self.summary(incident),
            "severity": incident.severity,
            "start": time_text(incident.start),
            "end": time_text(incident.end),
            "device_id": incident.device and incident.device.id,
            "findings": [indexes[entry] for entry in incident.findings],
        }

    def table(self) -> list[list[list[str]]]:
        """For each link, a row for each network."""
        return [list(self.rows(link)) for link in self.links]

    def rows(self, link: Link) -> Iterator[list[str]]:
        """One link's part of `table`."""
        protocol, cycle = " ".join(dict.fromkeys([link.title, link.interface_name or ""])).strip(), cycle_ms(link)
        head = [link.name(self.lang), protocol, f"{cycle:.0f}" if cycle else "-"]
        for figures in network_figures(link):
            network, loss = figures.network, figures.loss_percent
            marks = {name: "*" if within is False else "" for name, within in figures.within_limits.items()}
            jitter, delay, skew = (
                f"{spread.percentile(98):.0f}" if spread.counts else "-"
                for spread in (figures.jitter, figures.delay, figures.skew)
            )
            yield [
                *(
                    *head,
                    network.name,
                    f"{network.row.frames:,}",
                    "-" if loss is None else f"{loss:.2f}{marks['loss']}",
                ),
                *(jitter, delay + marks["delay"], f"{figures.delay.greatest_ms:.0f}" if figures.delay.counts else "-"),
                *(skew, f"{len(network.outages) + len(link.silences)}{marks['outage']}"),
            ]
            head = [""] * len(head)


def _rank(entry: Entry) -> tuple[int, bool, Moment]:
    return SEVERITIES.index(entry.severity), not entry.code.startswith("train."), entry.at


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
