"""The checks of an on-board map. docs/reference/map.md lists the rules E1 to E13."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from railgram.schema import Finding, Text
from railgram.support.findings import Severity
from railgram.telegrams.line_map.binary import MapFile, decode_map
from railgram.telegrams.line_map.faults import Fault, Places
from railgram.telegrams.line_map.integrity import counts_over_slots, file_findings
from railgram.telegrams.line_map.records import CODEC, Section
from railgram.telegrams.line_map.rules import links, references, sections, values

MOST_OF_A_KIND = 1000
_NOT_LISTED = Text("{count} more of this kind are not listed", "另有{count}个同类问题未列出")
_NOT_WHOLE = Text(
    "records are missing, so the rules that compare records were not checked",
    "记录不完整，因此未检查涉及多条记录的规则",
)


class CheckedMap(NamedTuple):
    """A map and what is wrong with it."""

    map_file: MapFile
    findings: list[Finding]
    """Those about the whole file come first, and the rest in the order of the file."""
    counts: Mapping[tuple[str, str], int]
    """By code and severity, with those that are too many to list."""
    faulty_sections: Collection[int]
    """The ids of those that have an error."""

    def total(self, severity: Severity) -> int:
        """How many findings have this severity."""
        return sum(count for kind, count in self.counts.items() if kind[1] == severity)


def check_map(data: bytes, name: str = "input") -> CheckedMap:
    """A map and all its faults. Only bytes that are no map at all are refused."""
    map_file = decode_map(data, name)
    about_the_file = file_findings(data, map_file)
    if not map_file.whole:
        about_the_file.append(Finding(f"{CODEC}.not_checked", "info", *_NOT_WHOLE))
    counts: Counter[tuple[str, str]] = Counter((finding.code, finding.severity) for finding in about_the_file)
    places, found, unlisted, faulty = Places(map_file), [], {}, set()
    for fault in _faults(map_file):
        kind = f"{CODEC}.{fault.code}", fault.severity
        counts[kind] += 1
        if counts[kind] <= MOST_OF_A_KIND:
            found.append(places.finding(fault))
        else:
            unlisted[kind] = counts[kind] - MOST_OF_A_KIND
        if isinstance(fault.record, Section) and fault.severity == "error":
            faulty.add(fault.record.section_id)
    found.sort(key=lambda finding: finding.offset or 0)
    found += [Finding(*kind, *_NOT_LISTED.filled(count=count)) for kind, count in unlisted.items()]
    return CheckedMap(map_file, about_the_file + found, counts, faulty)


def _faults(map_file: MapFile) -> Iterator[Fault]:
    yield from counts_over_slots(map_file)
    yield from values.check(map_file)
    for section in map_file.sections:
        yield from sections.check(section)
    if map_file.whole:
        index = references.Index(map_file)
        yield from links.check(index)
        yield from references.check(index)
