"""The checks of an on-board map. docs/map.md lists the rules E1 to E13."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from railgram.schema import Finding, Text
from railgram.support.findings import Severity
from railgram.telegrams.line_map.binary import MapFile, decode_map
from railgram.telegrams.line_map.faults import Fault, Places
from railgram.telegrams.line_map.integrity import file_findings
from railgram.telegrams.line_map.records import CODEC
from railgram.telegrams.line_map.rules import links, references, sections, values

MOST_OF_A_KIND = 1000
_NOT_LISTED = Text("{count} more of this kind are not listed", "另有{count}个同类问题未列出")
_NOT_WHOLE = Text(
    "records are missing, so the rules that compare records were not checked",
    "记录不完整，因此未检查涉及多条记录的规则",
)


class CheckedMap(NamedTuple):
    map_file: MapFile
    findings: list[Finding]
    """Those about the whole file come first, and the rest in the order of the file."""

    @property
    def errors(self) -> int:
        return sum(finding.severity == "error" for finding in self.findings)


def check_map(data: bytes, name: str = "input") -> CheckedMap:
    """A map and all its faults. Only bytes that are no map at all are refused."""
    map_file = decode_map(data, name)
    places, found = Places(map_file), []
    kinds: Counter[tuple[str, Severity]] = Counter()
    for fault in _faults(map_file):
        kinds[fault.code, fault.severity] += 1
        if kinds[fault.code, fault.severity] <= MOST_OF_A_KIND:
            found.append(places.finding(fault))
    found.sort(key=lambda finding: finding.offset or 0)
    for (code, severity), count in kinds.items():
        if count > MOST_OF_A_KIND:
            message = _NOT_LISTED.filled(count=count - MOST_OF_A_KIND).at(code)
            found.append(Finding(f"{CODEC}.{code}", severity, *message))
    if not map_file.whole:
        found.append(Finding(f"{CODEC}.not_checked", "info", *_NOT_WHOLE))
    return CheckedMap(map_file, file_findings(data, map_file) + found)


def _faults(map_file: MapFile) -> Iterator[Fault]:
    yield from values.check(map_file)
    for section in map_file.sections:
        yield from sections.check(section)
    if map_file.whole:
        index = references.Index(map_file)
        yield from links.check(index)
        yield from references.check(index)
