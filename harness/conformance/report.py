"""Verdicts by clause, as text, JSON, JUnit XML or a page."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any, Literal, NamedTuple

from railgram.analysis.display import padded
from railgram.harness.fuzzing.selection import LeftOut
from railgram.support.findings import Language, Text

Verdict = Literal["pass", "fail", "not observable"]
_VERDICTS: dict[Verdict, Text] = {
    "pass": Text("pass", "通过"),
    "fail": Text("fail", "不通过"),
    "not observable": Text("not observable", "无法观察"),
}
_CLASSES = {"pass": "good", "fail": "error", "not observable": "warning"}
_OUTCOMES: dict[Verdict, Literal["passed", "failure", "skipped"]] = {
    "pass": "passed",
    "fail": "failure",
    "not observable": "skipped",
}
_SHOWN_FAILURES = 20


class Requirement(NamedTuple):
    clause: str
    text: Text


@dataclass(frozen=True)
class Check:
    """`detail` says why a check failed or could not be observed, in the language of the run."""

    name: str
    requirement: Requirement
    verdict: Verdict
    detail: str = ""
    cases: int = 0


@dataclass
class Report:
    """The checks of one run of `conform`."""

    subject: str
    target: str
    checks: list[Check] = field(default_factory=list)
    notes: list[Text] = field(default_factory=list)
    """What the verdicts do not cover."""
    left_out: LeftOut | None = None

    @property
    def failures(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.checks if check.verdict == "fail"]

    @property
    def passed(self) -> bool:
        """Nothing failed, and something passed."""
        return not self.failures and any(check.verdict == "pass" for check in self.checks)

    def _groups(self) -> list[tuple[Verdict, Requirement, list[Check]]]:
        groups: dict[Requirement, list[Check]] = {}
        for check in self.checks:
            groups.setdefault(check.requirement, []).append(check)
        order: tuple[Verdict, ...] = ("fail", "pass", "not observable")
        return [
            (min((check.verdict for check in checks), key=order.index), requirement, checks)
            for requirement, checks in groups.items()
        ]

    def _summary(self, lang: Language) -> str:
        cases = Text("{:,} cases", "{:,}个用例").say(lang).format(sum(check.cases for check in self.checks))
        return f"{self.subject} -> {self.target}: {_tally(self.checks, lang)}; {cases}"

    def _notes(self, lang: Language) -> list[str]:
        return [note.say(lang) for note in [*self.notes, *([self.left_out.text] if self.left_out else [])]]

    def describe(self, lang: Language = "en") -> str:
        """A line for each requirement, and then the failures."""
        lines = []
        for verdict, requirement, checks in self._groups():
            about = _tally(checks, lang) if len(checks) > 1 else checks[0].detail * (verdict != "fail")
            text = ": ".join(filter(None, (requirement.clause, requirement.text.say(lang))))
            lines.append(f"{padded(_VERDICTS[verdict].say(lang), 14)}  {text}" + f" ({about})" * bool(about))
        lines += [f"\n{check.name}: {check.detail}" for check in self.failures[:_SHOWN_FAILURES]]
        if (more := len(self.failures) - _SHOWN_FAILURES) > 0:
            lines.append(
                Text("\nand {} more; --format json lists all", "\n另有{}项，见--format json").say(lang).format(more)
            )
        return "\n".join([*lines, "", *self._notes(lang), self._summary(lang)])

    def to_json(self) -> dict[str, Any]:
        """What `--format json` prints."""
        checks = [
            asdict(check) | {"clause": check.requirement.clause, "requirement": check.requirement.text.en}
            for check in self.checks
        ]
        about = {"subject": self.subject, "target": self.target, "passed": self.passed}
        limits = {"left_out": self.left_out and self.left_out._asdict(), "notes": self._notes("en")}
        return {"format": 1, **about, "checks": checks, **limits}

    def junit(self, lang: Language = "en") -> str:
        """JUnit XML, with a test case for each check."""
        from railgram.support.junit import Case, junit_xml

        suite = f"railgram.conform.{self.subject}"
        entries = []
        for check in self.checks:
            clause, text = check.requirement
            message = (
                text.say(lang) if check.verdict == "fail" else f"{_VERDICTS[check.verdict].say(lang)}: {check.detail}"
            )
            entries.append(Case(suite, f"{check.name} [{clause}]", _OUTCOMES[check.verdict], message, check.detail))
        if self.left_out:
            entries.append(Case(suite, "left out", "skipped", self.left_out.text.say(lang)))
        return junit_xml(suite, entries)

    def html(self, lang: Language = "en") -> str:
        """The report as one page."""
        from railgram.support.html_page import page

        def word(verdict: Verdict) -> str:
            return f'<td class="{_CLASSES[verdict]}">{_VERDICTS[verdict].say(lang)}</td>'

        rows = []
        for verdict, (clause, text), checks in sorted(self._groups(), key=lambda group: group[0] != "fail"):
            inner = "".join(
                f"<tr>{word(c.verdict)}<td>{escape(c.name)}</td><td><pre>{escape(c.detail)}</pre></td></tr>"
                for c in checks
            )
            rows.append(
                f"<tr>{word(verdict)}<td>{escape(clause)}</td><td><details{' open' * (verdict == 'fail')}><summary>"
                f'{escape(text.say(lang))} <span class="faint">{_tally(checks, lang)}</span></summary>'
                f"<table>{inner}</table></details></td></tr>"
            )
        title = Text("Conformance report", "一致性测试报告").say(lang)
        heads = "".join(
            f"<th>{head}</th>" for head in Text("Verdict|Clause|Requirement", "结论|条款|要求").say(lang).split("|")
        )
        body = f"<h1>{title}</h1>" + "".join(
            f"<p>{escape(line)}</p>" for line in (self._summary(lang), *self._notes(lang))
        )
        body += f"<section><table><tr>{heads}</tr>{''.join(rows)}</table></section>"
        style = "pre { white-space: pre-wrap; margin: 0; } td:first-child { white-space: nowrap; }"
        return page(title, body, lang=lang, style=style)


def _tally(checks: list[Check], lang: Language) -> str:
    counts = Counter(check.verdict for check in checks)
    return ", ".join(f"{counts[verdict]} {word.say(lang)}" for verdict, word in _VERDICTS.items() if counts[verdict])
