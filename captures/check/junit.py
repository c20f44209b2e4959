"""JUnit XML, as CI servers read it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

if TYPE_CHECKING:
    from railgram.captures.check.result import Result

_NOT_XML = re.compile("[^\t\n\r\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Case(NamedTuple):
    group: str
    name: str
    outcome: Literal["passed", "failure", "error", "skipped"] = "passed"
    message: str = ""
    details: str = ""
    kind: str = ""
    seconds: float = 0.0


def junit_xml(suite: str, cases: Sequence[Case]) -> str:
    """Any text is safe in a case. The details of one that passed become its output."""
    totals = {"failures": "failure", "errors": "error", "skipped": "skipped"}
    counts = {name: str(sum(case.outcome == outcome for case in cases)) for name, outcome in totals.items()}
    counts |= {"name": _clean(suite), "tests": str(len(cases)), "time": f"{sum(case.seconds for case in cases):.3f}"}
    root = Element("testsuites", counts)
    parent = SubElement(root, "testsuite", counts)
    for case in cases:
        names = {"classname": _clean(case.group), "name": _clean(case.name), "time": f"{case.seconds:.3f}"}
        element = SubElement(parent, "testcase", names)
        if case.outcome != "passed":
            kind = {"type": _clean(case.kind)} if case.kind else {}
            SubElement(element, case.outcome, {"message": _clean(case.message), **kind}).text = _clean(case.details)
        elif case.details:
            SubElement(element, "system-out").text = _clean(case.details)
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _clean(text: str) -> str:
    return _NOT_XML.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def result_cases(result: Result) -> Iterable[Case]:
    """One for each link, which fails if the link has an error, and one for all that belongs to no link."""
    from railgram.captures.check.result import true_link

    by_link = {link: list(result.findings[:0]) for link in (None, *result.links)}
    for entry in result.findings:
        by_link.get(true_link(entry.link), by_link[None]).append(entry)
    for link, entries in by_link.items():
        group, name = (f"railgram.{link.protocol}", link.name(result.lang)) if link else ("railgram", "capture")
        details = "\n".join(map(result.line, entries))
        if entries and entries[0].severity == "error":
            yield Case(group, name, "failure", result.message(entries[0]), details, entries[0].code)
        elif not result.checker.frames:
            yield Case(group, name, "skipped", result.verdict(), details)
        else:
            yield Case(group, name, details=details)
