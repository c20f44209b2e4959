"""JUnit XML, as CI servers read it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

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
    # The schema junit-10.xsd has `skipped` on a suite only.
    root = Element("testsuites", {name: count for name, count in counts.items() if name != "skipped"})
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
