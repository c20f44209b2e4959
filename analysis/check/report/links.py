"""Links grouped by device, the faulty ones first: a lane for each network of a link, and its figures."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from railgram.analysis.check.ledger import MAX_OCCURRENCES, SEVERITIES, Entry, link_of
from railgram.analysis.check.report.markup import Writer, details, note, plain, section
from railgram.analysis.check.result import COLUMNS, ESTIMATE_NOTE
from railgram.analysis.line.closeups import TRAIN
from railgram.analysis.line.devices import Device
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.links.networks import Network, Stretch
from railgram.support.charts import Band, Chart, Mark, Panel, Tone
from railgram.support.findings import Severity

MAX_LINKS = 2000
_MOST_MARKS, _MARKS_EACH, _BARS_EACH = 6000, 20, 100
_OPEN_LINKS, _LINKS_A_CHART = 40, 16


def links_section(writer: Writer) -> str:
    say, links = writer.say, sorted(writer.result.links, key=lambda link: _rank(writer.findings_on[link]))
    if not links:
        return ""
    groups, room, parts = _by_device(writer, links[:MAX_LINKS]), _OPEN_LINKS, []
    is_healthy = not writer.findings_on[links[0]]
    for device, own in groups.items():
        faults = Counter(entry.severity for link in own for entry in writer.findings_on[link])
        parts.append(_device(writer, device, own, faults, opened=room > 0 and (bool(faults) or is_healthy)))
        room -= len(own)
    search = f'<input id="filter" type="search" placeholder="{say("Find a device", "查找设备")}">'
    rule = say(
        "Each link is listed once, both ways: under the device at fault, or else under its train or one of its ends.",
        "每条链路（含两个方向）只列一次：列在发生故障的设备下，否则列在列车或其中一端的设备下。",
    )
    body = (
        search + note(rule, ESTIMATE_NOTE.say(writer.lang)) + "".join(parts) + writer.left_out(len(links) - MAX_LINKS)
    )
    return section("links", say("Links by device", "各设备的链路"), body)


def _rank(findings: Sequence[Entry]) -> int:
    return min((SEVERITIES.index(entry.severity) for entry in findings), default=len(SEVERITIES))


def _by_device(writer: Writer, links: Sequence[Link]) -> dict[Device, list[Link]]:
    """In the order of the links given, and within a device by the other end."""
    devices, blamed = writer.line.devices, dict[frozenset[Device], Device]()

    def ends(link: Link) -> tuple[Device, Device]:
        return devices.at(link, SOURCE), devices.at(link, DESTINATION)

    for incident in writer.result.incidents:
        for link in filter(None, map(link_of, incident.occurrences)):
            if incident.device and incident.device in ends(link):
                blamed.setdefault(frozenset(ends(link)), incident.device)
    pairs: dict[frozenset[Device], list[Link]] = defaultdict(list)
    for link in links:
        pairs[frozenset(ends(link))].append(link)
    groups: dict[Device, list[Link]] = defaultdict(list)
    for pair, own in pairs.items():
        device = blamed.get(pair) or max(ends(own[0]), key=lambda each: (each.role == TRAIN, len(each.sends)))
        groups[device] += sorted(own, key=lambda link: ends(link)[SOURCE] is not device)
    return groups


def _device(writer: Writer, device: Device, links: Sequence[Link], faults: Counter[Severity], opened: bool) -> str:
    say = writer.say
    counts = [f"{writer.badge(severity)} {faults[severity]:,}" for severity in SEVERITIES if faults[severity]]
    size = say(f"{len(links)} link{'s' * (len(links) > 1)}", f"{len(links)}条链路")
    state = " ".join(counts) or f'<span class="good">{say("no fault", "无故障")}</span>'
    head = f"<b>{plain(device.name.say(writer.lang))}</b> <small>{size}</small> {state}"
    parts = [links[first : first + _LINKS_A_CHART] for first in range(0, len(links), _LINKS_A_CHART)]
    charts = "".join(lanes_chart(writer, part, writer.span, "links") for part in parts) if writer.span else ""
    rows = (row for link in links for row in writer.result.rows(link))
    return details("device", head, charts + writer.table(COLUMNS, rows), opened=opened)


def lanes_chart(writer: Writer, links: Sequence[Link], span: Stretch, group: str = "") -> str:
    lanes = [(link, network) for link in links for network in sorted(link.networks, key=lambda each: each.name)]
    bars = [bar._replace(value=row) for row, lane in enumerate(lanes) for bar in _bars(writer, *lane)]
    marks = [mark._replace(value=row) for row, lane in enumerate(lanes) for mark in _marks(writer, *lane, span)]
    panel = Panel(
        rows=[f"{link.name(writer.lang)} · {network.name}" for link, network in lanes],
        bands=[bar for bar in bars if bar.end >= span.start and bar.start <= span.end],
        marks=marks,
        key={
            "plain": writer.say("in use", "通信中"),
            "warning": writer.say("network down", "单网中断"),
            "error": writer.say("link silent", "链路静默"),
        },
    )
    return Chart([panel], bands=writer.pauses, span=span, group=group).html(writer.lang)


def _bars(writer: Writer, link: Link, network: Network) -> Iterator[Band]:
    opened = network.first.time
    for closed, reopened in [*writer.exhibits.closures.get(link, ()), (network.heard, network.heard)]:
        if opened <= (end := min(closed, network.heard)):
            yield Band(opened, end)
        opened = max(opened, reopened)
    kinds: dict[Tone, list[Stretch]] = {"warning": network.outages, "error": link.silences}
    for tone, stretches in kinds.items():
        for start, end in sorted(stretches, key=lambda each: each.start - each.end)[:_BARS_EACH]:
            yield Band(start, end, f"{end - start:,.1f} s", tone)


def _marks(writer: Writer, link: Link, network: Network, span: Stretch) -> Iterator[Mark]:
    """A finding that belongs to no one network is on the first lane of its link."""
    is_first = network is min(link.networks, key=lambda each: each.name)
    for entry in writer.findings_on[link]:
        if entry.network is network or (is_first and entry.network not in link.networks):
            times = [at.time for at in entry.occurrences if span.start <= at.time <= span.end]
            if len(entry.occurrences) == MAX_OCCURRENCES:
                # Later times are not kept, and marks that stopped would say that the fault did.
                text, target = writer.result.message(entry), writer.anchors.get(entry, "")
                yield from (
                    Mark(time, text, entry.severity, label=f"×{entry.count:,}", target=target) for time in times[:1]
                )
                continue
            most = _MARKS_EACH if writer.affords("marks", min(len(times), _MARKS_EACH), _MOST_MARKS) else 1
            for time in times[:: -(-len(times) // most) or 1]:
                text = writer.result.message(entry) if time == entry.time else writer.result.kind(entry)
                yield Mark(time, text, entry.severity, target=writer.anchors.get(entry, ""))
