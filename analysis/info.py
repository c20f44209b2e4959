"""What is in a capture: time span, links, protocols, devices, and what was skipped."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railgram.analysis.display import columns, site_audience
from railgram.analysis.links.events import Event, Seen
from railgram.analysis.links.link import Link
from railgram.analysis.links.rows import NONE
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.senders import Ids, Senders
from railgram.analysis.where import Filter
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import KEPT, NO_TIME
from railgram.captures.reading import Reading
from railgram.captures.records import FORMAT_VERSION, Record, Route, local_text, utc_text
from railgram.captures.site import DEVICE_KINDS
from railgram.schema import Layer, Text
from railgram.schema.wording import SEVERITIES
from railgram.support.findings import Language
from railgram.support.kernels import Ints
from railgram.support.local_time import zone_label

MAX_LINKS = 10_000
_MOST_SHOWN = 60
_BASES = {"given": Text("given", "指定"), "inferred": Text("inferred", "推断"), "assumed": Text("assumed", "假定")}
_MACS_ZH = {"valid": "验证通过", "invalid": "验证失败", "unverified": "未验证"}
_FILTERED = Text(
    "{where} (only `holds` and `Skipped` are of the whole input)", "{where}（“内容”和“已跳过”仍针对全部输入）"
)


class _End(NamedTuple):
    """A device as a link's frames number it."""

    kind: str
    number: int
    digits: int

    def __str__(self) -> str:
        return f"0x{self.number:0{self.digits}X}"


@dataclass
class _Device:
    role: str | None = None
    addresses: set[str] = field(default_factory=set)


class _LinkEntry(NamedTuple):
    protocol: str
    source: str
    destination: str
    frames: int
    profile: str | None
    profile_basis: str | None
    paths: list[list[str]]


class _Listed(NamedTuple):
    """A tracked link, or the share of it whose packets name one pair of devices."""

    link: Link
    ends: list[_End]
    frames: int
    profile: str | None
    profile_basis: str | None
    paths: list[list[str]]


class Overview:
    """Its links are the link tracker's. Records that are on none, such as voice, are listed by their addresses."""

    def __init__(self, reading: Reading, where: Filter | None = None) -> None:
        """It tells of no link's faults, so its tracker may be given the chosen frames alone."""
        self._where = where
        self._reading, reading.align_clocks = reading, True
        self._tracker = LinkTracker(reading.site, reading.layering.options, listeners=[self._note_link])
        self._senders = Senders()
        self._tracker.on_batch.append(self._count_unfollowed)
        self._seen: list[Link] = []
        self._followed: set[str] = set()
        self.records = 0
        self.findings: Counter[tuple[str, str]] = Counter()
        self._protocols: Counter[str] = Counter()
        self._macs: Counter[str] = Counter()
        self._messages: Counter[tuple[str, Text]] = Counter()
        self._untracked: Counter[tuple[str, str, str]] = Counter()
        """By codec, source address and destination address."""
        self._unlisted = 0
        self._span: tuple[int | None, int | None] = None, None
        """The earliest and the latest time of any frame or record. A log has only records."""

    def add(self, batch: Batch) -> None:
        batch = batch.take(self._where.condition.passing(batch)) if self._where else batch
        self._tracker.feed(batch)
        self._senders.add(batch)
        self.records += len(batch)
        times = batch.rows.column("time")
        if len(times := times[times != NO_TIME]):
            self._widen_span(int(times.min()), int(times.max()))
        for row, count in _alike(batch, np.arange(len(batch)), "form"):
            self._count(_like(batch, row), count)

    def _count_unfollowed(self, batch: Batch, links: Ints) -> None:
        for row, count in _alike(batch, np.flatnonzero(links == NONE), "form", "route", "duplicate"):
            entry, codecs = batch.rows[row], [layer.codec for layer in _like(batch, row).layers]
            # The tracker leaves out a mirror port's duplicates of what it follows.
            if codecs and not (entry.duplicate and not self._followed.isdisjoint(codecs)):
                self._count_untracked(codecs[0], batch.routes[entry.route], count)

    def finish(self) -> None:
        self._tracker.finish()
        if not self._where:
            self._widen_span(self._reading.tally.first_ns, self._reading.tally.last_ns)

    def _widen_span(self, *times: int | None) -> None:
        known = [time for time in (*self._span, *times) if time is not None]
        self._span = (min(known), max(known)) if known else (None, None)

    def _note_link(self, event: Event) -> None:
        if isinstance(event, Seen):
            self._seen.append(event.link)
            self._followed.add(event.link.protocol)

    def _count(self, record: Record, count: int) -> None:
        for finding in record.findings:
            self.findings[finding.severity, finding.code] += count
        for layer in record.layers:
            self._protocols[layer.codec] += count
            if layer.notes and "mac" in layer.notes:
                self._macs[layer.notes["mac"]] += count
            for name in _message_names(layer):
                if name in self._messages or len(self._messages) < MAX_LINKS:
                    self._messages[name] += count

    def _count_untracked(self, codec: str, route: Route, count: int) -> None:
        source, destination = (end.address if end else "-" for end in (route.source, route.destination))
        if (codec, source, destination) in self._untracked or len(self._untracked) < MAX_LINKS:
            self._untracked[codec, source, destination] += count
        else:
            self._unlisted += count

    def _label(self, end: _End | str, lang: Language) -> str:
        site = self._reading.site
        device = site.device_at(end) if isinstance(end, str) else site.device_by(end.kind, end.number)
        return device.say(lang) if device else str(end)

    @cached_property
    def _listed(self) -> list[_Listed]:
        """With the links that `check` takes for intruders on another."""
        links, listed = [link for link in self._seen if link.frames and not link.merged_into], []
        pairs, known = self._senders.pairs, {link.ids for link in links}
        others: dict[tuple[str, str], list[Ids]] = defaultdict(list)
        for ids in pairs.keys() - known:
            others[min(pairs[ids].paths, default=("", ""))].append(ids)
        for link in links:
            paths = _paths(link)
            named = [ids for path in paths or [["", ""]] for ids in others.pop((path[0], path[1]), ()) if link.ids]
            if not named or link.ids not in pairs:
                listed.append(_Listed(link, _ends(link), link.frames, link.profile, link.profile_basis, paths))
                continue
            for ids in (link.ids, *sorted(named)):
                packets, ends = pairs[ids], [_End("device", number, 8) for number in ids]
                frames = link.frames - sum(pairs[other].count for other in named) if ids == link.ids else packets.count
                about = packets.profile, packets.profile_basis, sorted(map(list, packets.paths))
                listed.append(_Listed(link, ends, max(frames, packets.count), *about))
        return listed

    def _links(self, lang: Language) -> list[_LinkEntry]:
        entries = []
        for link, numbered, frames, profile, basis, paths in self._listed:
            ends: Sequence[_End | str] = numbered or next(iter(paths), ["-", "-"])
            source, destination = (
                self._label(end, lang) if link.vital else link.end_name(place, lang) for place, end in enumerate(ends)
            )
            about = frames, profile, basis or (profile and "inferred"), paths
            entries.append(_LinkEntry(_protocol(link), source, destination, *about))
        for (codec, *path), count in self._untracked.items():
            source, destination = (self._label(address, lang) for address in path)
            entries.append(_LinkEntry(codec, source, destination, count, None, None, [] if "-" in path else [path]))
        return sorted(entries, key=lambda entry: (entry.protocol, -entry.frames))

    def _devices(self) -> list[tuple[_End, _Device]]:
        devices: dict[_End, _Device] = {}
        for link, ends, *_, paths in self._listed:
            for place, end in enumerate(ends):
                device = devices.setdefault(end, _Device())
                device.role = link.roles[place] if link.roles and end == _ends(link)[place] else device.role
                device.addresses.update(path[place] for path in paths)
        return sorted(devices.items())

    def _holds(self) -> dict[str, int]:
        tally = self._reading.tally
        return {
            "frames": tally.frames,
            "captured_bytes": tally.captured_bytes,
            "snapped_frames": tally.snapped_frames,
            "mirror_duplicates": tally.duplicates,
            "udp_datagrams": tally.udp_datagrams,
            "tcp_segments": tally.tcp_segments,
            "tcp_retransmissions": tally.retransmissions,
        }

    def _duration(self) -> float | None:
        first, last = self._span
        return None if first is None or last is None else (last - first) / 1e9

    def to_json(self, lang: Language) -> dict[str, object]:
        reading, tally = self._reading, self._reading.tally
        return {
            "format": FORMAT_VERSION,
            "files": [
                {"name": c.name, "container": c.format, "compressed": c.compressed, "cut_short": c.warning is not None}
                for c in reading.captures
            ],
            **({"filter": self._where.note.say(lang)} if self._where else {}),
            **self._holds(),
            "vlans": sorted(tally.vlans),
            "tunnels": dict(tally.tunnels),
            "first_time": utc_text(self._span[0]),
            "last_time": utc_text(self._span[1]),
            "duration_s": self._duration(),
            "records": self.records,
            "protocols": dict(self._protocols),
            "macs": dict(self._macs),
            "messages": [
                {"protocol": p, "name": name.say(lang), "count": n} for (p, name), n in sorted(self._messages.items())
            ],
            "devices": [
                {
                    "id": end.number,
                    "kind": end.kind,
                    "name": self._label(end, lang),
                    "role": device.role,
                    "addresses": sorted(device.addresses)[:_MOST_SHOWN],
                }
                for end, device in self._devices()
            ],
            "links": [link._asdict() for link in self._links(lang)],
            "records_on_unlisted_links": self._unlisted,
            "findings": [{"severity": s, "code": code, "count": n} for (s, code), n in sorted(self.findings.items())],
            "skipped": [text.say(lang) for text in reading.describe_skipped()],
            "warnings": [finding.to_json(lang) for finding in reading.warnings],
        }

    def lines(self, lang: Language) -> Iterator[str]:
        say = site_audience(self._reading.site, lang).say
        yield from _table("", [row for row in self._general(lang) if row[1]], lang)
        links = [
            (
                link.protocol,
                f"{link.source} > {link.destination}",
                say(f"{link.frames:,} frames", f"{link.frames:,}帧"),
                say(f"{len(link.paths)} path{'s' * (len(link.paths) != 1)}", f"{len(link.paths)}条路径"),
                f"{link.profile} ({_BASES[link.profile_basis].say(lang)})" if link.profile_basis else "",
            )
            for link in self._links(lang)
        ]
        yield from _table(say("Links", "链路"), links, lang)
        devices = [
            (name, device.role or "", str(end) * (name != str(end)), ", ".join(sorted(device.addresses)[:_MOST_SHOWN]))
            for end, device in self._devices()
            for name in [self._label(end, lang)]
        ]
        yield from _table(say("Devices", "设备"), devices, lang)
        messages = [(protocol, name.say(lang), f"{n:,}") for (protocol, name), n in sorted(self._messages.items())]
        yield from _table(say("Messages", "报文"), messages, lang)
        findings = [(SEVERITIES[s].say(lang), code, f"{n:,}") for (s, code), n in sorted(self.findings.items())]
        yield from _table(say("Findings", "问题"), findings, lang)
        yield from _table(say("Skipped", "已跳过"), [(t.say(lang),) for t in self._reading.describe_skipped()], lang)

    def _general(self, lang: Language) -> list[tuple[str, str]]:
        tally, held, say = self._reading.tally, self._holds(), site_audience(self._reading.site, lang).say
        counts = {
            "frames": say("frames", "帧"),
            "udp_datagrams": say("UDP datagrams", "UDP数据报"),
            "tcp_segments": say("TCP segments", "TCP报文段"),
            "tcp_retransmissions": say("TCP retransmissions", "TCP重传"),
            "snapped_frames": say("cut by snap length", "被抓包长度截断"),
            "mirror_duplicates": say(
                "mirror duplicates (--drop-duplicates leaves them out)", "镜像重复（可用--drop-duplicates去除）"
            ),
        }
        holds = ", ".join(
            f"{held[key]:,} {label}"
            for key, label in counts.items()
            if held[key] or (key == "frames" and not self.records)
        )
        span = f"{local_text(self._span[0])} .. {local_text(self._span[1])} ({self._duration() or 0:,.3f} s)"
        zones = dict.fromkeys(zone_label(time / 1e9) for time in self._span if time is not None)
        return [
            *((say("file", "文件"), f"{c.name} ({c.kind})") for c in self._reading.captures),
            (say("filter", "筛选"), _FILTERED.filled(where=self._where).say(lang) if self._where else ""),
            (say("time", "时间"), span if self._span[0] is not None else ""),
            (say("zone", "时区"), " .. ".join(zones)),
            (say("holds", "内容"), holds),
            ("VLAN", ", ".join(map(str, sorted(tally.vlans)))),
            (say("tunnels", "隧道"), _counted(tally.tunnels)),
            (say("protocols", "协议"), _counted(self._protocols) or say("none found", "未发现")),
            ("MAC", _counted({say(name, _MACS_ZH[name]): count for name, count in self._macs.items()})),
        ]


def _alike(batch: Batch, rows: NDArray[np.intp], *cells: str) -> list[tuple[int, int]]:
    """In capture order, the first and the number of the rows that agree in these cells. A kept row stands alone."""
    kept = batch.rows.column("form")[rows] == KEPT
    alone, rows = rows[kept], rows[~kept]
    groups = np.zeros(len(rows), np.int64)
    for cell in cells:
        groups = groups * len(rows) + np.unique(batch.rows.column(cell)[rows], return_inverse=True)[1]
    _, firsts, counts = np.unique(groups, return_index=True, return_counts=True)
    return sorted([*zip(rows[firsts].tolist(), counts.tolist(), strict=True), *((row, 1) for row in alone.tolist())])


def _like(batch: Batch, row: int) -> Record:
    """A record with the row's codecs, messages, notes and findings."""
    return batch.kept.get(row) or batch.forms[batch.rows[row].form].example


def _message_names(layer: Layer) -> list[tuple[str, Text]]:
    """Those in a packet are listed under the packet's title, and a frame that has none under its codec."""
    title, messages = layer.handler.title(layer), getattr(layer.message, "messages", None)
    return [(title.en, message.message_title) for message in messages] if messages else [(layer.codec, title)]


def _protocol(link: Link) -> str:
    interface = link.interface_name or link.protocol
    return link.protocol if interface.lower() == link.protocol else f"{link.protocol} {interface}"


def _ends(link: Link) -> list[_End]:
    """Empty if its frames do not number them."""
    if link.ids:
        return [_End("device", number, 8) for number in link.ids]
    if link.addresses:
        numbering, numbers = link.addresses
        kind = numbering.name if numbering.name in DEVICE_KINDS else f"{link.protocol}_{numbering.name}"
        return [_End(kind, number, numbering.digits) for number in numbers]
    return []


def _paths(link: Link) -> list[list[str]]:
    return [list(path) for path in sorted({flow.addresses for flow in link.flows if flow.source})[:_MOST_SHOWN]]


def _counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {number:,}" for name, number in counts.items())


def _table(heading: str, rows: Sequence[tuple[str, ...]], lang: Language) -> Iterator[str]:
    shown = rows[:_MOST_SHOWN]
    if shown and heading:
        yield from ("", heading)
    filled = filter(any, zip(*shown, strict=True))
    yield from ("  " * bool(heading) + line for line in columns(list(zip(*filled, strict=True))))
    if more := len(rows) - len(shown):
        yield Text(f"  and {more} more; --format json lists all", f"  另有{more}项；--format json列出全部").say(lang)
