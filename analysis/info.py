"""What is in a capture: time span, links, protocols, devices, and what was skipped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from railgram.analysis.display import padded, site_voice, width
from railgram.captures.io.frames import Frame
from railgram.captures.reading import Reading
from railgram.captures.records import FORMAT_VERSION, Record, local_text, utc_text
from railgram.protocols.cbtc.codec import roles
from railgram.schema import Layer, Text
from railgram.schema.wording import SEVERITIES
from railgram.support.findings import Language

MAX_LINKS = 10_000
_MOST_SHOWN = 60
_BASES = {"given": Text("given", "指定"), "inferred": Text("inferred", "推断"), "assumed": Text("assumed", "假定")}
_End = tuple[str, int | str]
"""What kind of name a device has on this link, and that name."""


@dataclass
class _Link:
    frames: int = 0
    profile: str | None = None
    basis: str | None = None
    paths: set[tuple[str, str]] = field(default_factory=set)


@dataclass
class _Device:
    role: str = ""
    addresses: set[str] = field(default_factory=set)


class Overview:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._first_ns: int | None = None
        self._last_ns: int | None = None
        self.records = 0
        self.findings: Counter[tuple[str, str]] = Counter()
        self._protocols: Counter[str] = Counter()
        self._macs: Counter[str] = Counter()
        self._messages: Counter[tuple[str, Text]] = Counter()
        self._links: dict[tuple[str, _End, _End], _Link] = {}
        self._devices: dict[_End, _Device] = {}
        self._unlisted = 0
        reading.on_frame = self._see_frame

    def _see_frame(self, frame: Frame) -> None:
        if frame.time_ns is not None:
            self._first_ns = frame.time_ns if self._first_ns is None else min(self._first_ns, frame.time_ns)
            self._last_ns = frame.time_ns if self._last_ns is None else max(self._last_ns, frame.time_ns)

    def add(self, record: Record) -> None:
        self.records += 1
        for finding in record.findings:
            self.findings[finding.severity, finding.code] += 1
        for layer in record.layers:
            self._protocols[layer.codec] += 1
            if layer.notes and "mac" in layer.notes:
                self._macs[layer.notes["mac"]] += 1
            title, messages = layer.handler.title(layer), getattr(layer.message, "messages", None)
            names = [(title.en, m.message_title) for m in messages] if messages else [(layer.codec, title)]
            self._messages.update(name for name in names if name in self._messages or len(self._messages) < MAX_LINKS)
        if record.layers:
            self._see_link(record)

    def _ends(self, record: Record, application: Layer | None) -> tuple[_End, _End]:
        outer = record.layers[0]
        if application:
            return ("device", application.message.source_id), ("device", application.message.destination_id)
        if outer.codec == "rssp1" and outer.valid:
            return ("rssp1_address", outer.message.source_address), ("rssp1_address", outer.message.destination_address)
        source, destination = (end.address if end else "-" for end in (record.source, record.destination))
        return ("address", source), ("address", destination)

    def _see_link(self, record: Record) -> None:
        application = next(
            (layer for layer in record.layers if layer.codec in ("gal", "ats-ats") and layer.valid), None
        )
        ends, outer = self._ends(record, application), record.layers[0]
        protocol = outer.codec + (
            f" {application.message.message_title.en}" if application and application.codec == "gal" else ""
        )
        if (protocol, *ends) not in self._links and len(self._links) >= MAX_LINKS:
            self._unlisted += 1
            return
        link = self._links.setdefault((protocol, *ends), _Link())
        link.frames += 1
        if application:
            link.profile, link.basis = (
                application.options["profile"],
                (application.notes or {}).get("profile_basis", "inferred"),
            )
        if record.source and record.destination and len(link.paths) < _MOST_SHOWN:
            link.paths.add((record.source.address, record.destination.address))
        known_roles = (application and roles(application.message)) or ("", "")
        for end, role, endpoint in zip(ends, known_roles, (record.source, record.destination), strict=True):
            if end[0] != "address":
                device = self._devices.setdefault(end, _Device())
                device.role = role or device.role
                if endpoint and len(device.addresses) < _MOST_SHOWN:
                    device.addresses.add(endpoint.address)

    def _label(self, end: _End, lang: Language) -> str:
        kind, name = end
        if isinstance(name, str):
            device = self._reading.site.device_at(name)
            return device.say(lang) if device else name
        return site_voice(self._reading.site, lang).name(kind, name) or _number_text(end)

    def to_json(self, lang: Language) -> dict[str, Any]:
        reading, tally = self._reading, self._reading.decoder.network.tally
        span = None if self._first_ns is None or self._last_ns is None else (self._last_ns - self._first_ns) / 1e9
        links = sorted(self._links.items(), key=lambda item: (item[0][0], -item[1].frames))
        return {
            "format": FORMAT_VERSION,
            "files": [
                {"name": c.name, "container": c.format, "compressed": c.compressed, "cut_short": c.warning is not None}
                for c in reading.captures
            ],
            "frames": tally.frames,
            "captured_bytes": tally.captured_bytes,
            "snapped_frames": tally.snapped_frames,
            "mirror_duplicates": tally.duplicates,
            "udp_datagrams": tally.udp_datagrams,
            "tcp_segments": tally.tcp_segments,
            "tcp_retransmissions": reading.decoder.tcp.retransmissions,
            "vlans": sorted(tally.vlans),
            "tunnels": dict(tally.tunnels),
            "first_time": utc_text(self._first_ns),
            "last_time": utc_text(self._last_ns),
            "duration_s": span,
            "records": self.records,
            "protocols": dict(self._protocols),
            "macs": dict(self._macs),
            "messages": [
                {"protocol": p, "name": name.say(lang), "count": n} for (p, name), n in sorted(self._messages.items())
            ],
            "devices": [
                {
                    "id": end[1],
                    "kind": end[0],
                    "name": self._label(end, lang),
                    "role": d.role or None,
                    "addresses": sorted(d.addresses),
                }
                for end, d in sorted(self._devices.items())
            ],
            "links": [
                {
                    "protocol": protocol,
                    "source": self._label(source, lang),
                    "destination": self._label(destination, lang),
                    "frames": link.frames,
                    "profile": link.profile,
                    "profile_basis": link.basis,
                    "paths": [list(path) for path in sorted(link.paths)],
                }
                for (protocol, source, destination), link in links
            ],
            "records_on_unlisted_links": self._unlisted,
            "findings": [{"severity": s, "code": code, "count": n} for (s, code), n in sorted(self.findings.items())],
            "skipped": [text.say(lang) for text in reading.describe_skipped()],
            "warnings": [finding.to_json(lang) for finding in reading.warnings],
        }

    def lines(self, lang: Language) -> Iterator[str]:
        facts, say = self.to_json(lang), site_voice(self._reading.site, lang).say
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
        span = f"{local_text(self._first_ns)} .. {local_text(self._last_ns)} ({facts['duration_s'] or 0:,.3f} s)"
        general = [
            (say("file", "文件"), f"{f['name']} ({f['container']}{', gzip' * f['compressed']})") for f in facts["files"]
        ]
        general += [
            (say("time", "时间"), span if self._first_ns is not None else ""),
            (
                say("holds", "内容"),
                ", ".join(f"{facts[key]:,} {label}" for key, label in counts.items() if facts[key] or key == "frames"),
            ),
            ("VLAN", ", ".join(map(str, facts["vlans"]))),
            (say("tunnels", "隧道"), _counted(facts["tunnels"])),
            (say("protocols", "协议"), _counted(facts["protocols"]) or say("none found", "未发现")),
            ("MAC", _counted(facts["macs"])),
        ]
        yield from _table("", [row for row in general if row[1]], lang)
        links = [
            (
                link["protocol"],
                f"{link['source']} > {link['destination']}",
                say(f"{link['frames']:,} frames", f"{link['frames']:,}帧"),
                say(f"{len(link['paths'])} path{'s' * (len(link['paths']) != 1)}", f"{len(link['paths'])}条路径"),
                f"{link['profile']} ({_BASES[link['profile_basis']].say(lang)})" if link["profile"] else "",
            )
            for link in facts["links"]
        ]
        devices = [
            (d["name"], d["role"] or "", _number_text((d["kind"], d["id"])), ", ".join(d["addresses"]))
            for d in facts["devices"]
        ]
        yield from _table(say("Links", "链路"), links, lang)
        yield from _table(
            say("Devices", "设备"),
            [(n, role, "" if n == number else number, at) for n, role, number, at in devices],
            lang,
        )
        yield from _table(
            say("Messages", "报文"), [(m["protocol"], m["name"], f"{m['count']:,}") for m in facts["messages"]], lang
        )
        findings = [(SEVERITIES[f["severity"]].say(lang), f["code"], f"{f['count']:,}") for f in facts["findings"]]
        yield from _table(say("Findings", "问题"), findings, lang)
        yield from _table(say("Skipped", "已跳过"), [(text,) for text in facts["skipped"]], lang)


def _number_text(end: _End) -> str:
    return f"0x{end[1]:0{4 if end[0] == 'rssp1_address' else 8}X}"


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{name} {number:,}" for name, number in counts.items())


def _table(heading: str, rows: list[Any], lang: Language) -> Iterator[str]:
    shown = rows[:_MOST_SHOWN]
    if shown and heading:
        yield from ("", heading)
    columns = [max(map(width, column)) for column in zip(*shown, strict=True)]
    for row in shown:
        yield (
            "  " * bool(heading)
            + "  ".join(padded(cell, size) for cell, size in zip(row, columns, strict=True) if size)
        ).rstrip()
    if more := len(rows) - len(shown):
        yield Text(f"  and {more} more; --format json lists all", f"  另有{more}项；--format json列出全部").say(lang)
