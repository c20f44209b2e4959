"""What an incident's cut takes, and whether `check` then finds the same in it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf

import numpy as np

from railgram.analysis.check.incidents import Incident
from railgram.analysis.check.ledger import Entry, link_of
from railgram.analysis.check.result import Result
from railgram.analysis.cut.choices import Wanted, Window
from railgram.analysis.cut.survey import Survey
from railgram.analysis.links.frames import Moment, nanoseconds
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.rules.causes.case import BEFORE_S

BEFORE_INCIDENT_S, AFTER_INCIDENT_S = BEFORE_S + 5, 15.0
_LONGEST_TAIL_S = 120.0
"""A link may stay silent, or a fault recur, for the rest of the day."""
_HEADWAY_S = 600.0
"""Within this another train has run over the same sections, and so shown their order and lengths."""
_SAME_S = 2.0
_END_OF_TIME_S = 9e9
_SERVES_ALL = ("ATS", "CI")


def attempts(survey: Survey, incident: Incident, margin: float | None) -> Iterator[Wanted]:
    """The smallest first. The last is all that was captured up to the incident's end."""
    result, places = survey.result, list(_places(incident))
    began = min(incident.start, *(at.time for at in places))
    ended = max(min(incident.end, max(at.time for at in places) + _LONGEST_TAIL_S), *(at.time for at in places))
    before, after = (BEFORE_INCIDENT_S, AFTER_INCIDENT_S) if margin is None else (margin, margin)
    involved = _involved(result, incident, began - before, ended + after)
    steps = [(involved, before)] * bool(involved) + [
        (None, each) for each in sorted({before, max(before, _HEADWAY_S), inf})
    ]
    for links, lead in steps:
        start, end = max(began - lead, 0), min(ended + after, _END_OF_TIME_S)
        wanted = Wanted(window=Window(survey.clock, nanoseconds(start), nanoseconds(end), places[0].file_and_frame))
        wanted.hosts = {frozenset(flow.addresses) for link in links for flow in link.flows} if links else None
        for link in _alive(result.links, start, end):
            if not wanted.hosts or any(frozenset(flow.addresses) in wanted.hosts for flow in link.flows):
                wanted.lead_in.add(np.fromiter(survey.lead_ins.before(link, nanoseconds(start)), np.int64))
        yield wanted
        if links is None and start <= (result.model.tracker.start or 0):
            return


def _places(incident: Incident) -> Iterator[Moment]:
    """Where each of its findings shows, and the evidence for its brakes."""
    for entry, stretch in incident.occurrences.items():
        yield entry.occurrences[entry.stretches.index(stretch)]
        yield from (step.at for step in entry.explanation.evidence) if entry.explanation else ()


def _alive(links: Iterable[Link], start: float, end: float) -> Iterator[Link]:
    return (link for link in links if link.first.time <= end and start <= link.last)


def _involved(result: Result, incident: Incident, start: float, end: float) -> set[Link]:
    """Those of the devices at its links' ends. Their other links show that the fault was not theirs, or that it was.

    A train is never taken in part, or its own brake would be misread. What these devices report to the
    maintenance system is evidence too.
    """
    devices, alive = result.model.devices, set(_alive(result.links, start, end))
    links = {link for entry in incident.findings if (link := link_of(entry))}
    for brake in (entry.explanation for entry in incident.findings if entry.explanation):
        links.update(link.merged for link in (*brake.follows, *brake.zc_links))
    ends = {devices.at(link, end) for link in links for end in (SOURCE, DESTINATION)}
    core = {device for device in ends if device.role not in _SERVES_ALL or device is incident.device}
    links |= {link for device in core for link in device.sends + device.receives if link in alive}
    trains = {devices.at(link, end) for link in links for end in (SOURCE, DESTINATION)}
    links |= {link for train in trains if train.role == "VOBC" for link in train.sends + train.receives}
    return links | {link for link in alive if not links.isdisjoint(result.model.maintenance.vital_links(link))}


def is_reproduced(incident: Incident, whole: Result, cut: Result, offset: float) -> bool:
    """The cut shows the incident with the same causes, and no fault that the whole capture does not have then.

    `offset` is the correction of the clock where the cut starts, which the cut itself cannot know.
    """
    codes = {entry.code for entry in cut.findings}
    own = {entry.code for entry in incident.findings if entry is incident.findings[0] or entry.severity == "error"}
    faults = [entry for entry in cut.findings if entry.severity != "info"]
    return (
        own <= codes
        and all(any(_is_like(brake, entry, offset) for entry in faults) for brake in incident.brakes)
        and all(any(_is_like(known, entry, offset) for known in whole.findings) for entry in faults)
    )


def _is_like(known: Entry, found: Entry, offset: float) -> bool:
    if known.code != found.code:
        return False
    if (one := known.explanation) and (other := found.explanation):
        same = (one.train_id, one.cause, one.root) == (other.train_id, other.cause, other.root)
        return same and abs(known.time - found.time - offset) <= _SAME_S
    if found.code.startswith("capture.") or known.count > len(known.stretches):
        return True
    start, end = (time + offset for time in found.stretch)
    return any(each.start - _SAME_S <= end and start <= each.end + _SAME_S for each in known.stretches)
