"""What the report covers: what was not checked, and what it was made from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from ipaddress import ip_address, ip_network
from itertools import islice

from railgram.analysis.check.report.markup import Writer, plain, section
from railgram.analysis.check.result import Result
from railgram.analysis.links.frames import nanoseconds
from railgram.captures.records import local_text
from railgram.support.datagrams import is_ip
from railgram.support.local_time import zone_label
from railgram.support.short_names import bare_name

_MOST_FILES, _MOST_SUBNETS = 200, 24
_UNREAD = ("capture.corrupt", "capture.skipped_files", "capture.skipped_bytes", "capture.filtered")


def period(writer: Writer) -> str:
    if not writer.span:
        return ""
    start, end = (local_text(nanoseconds(time)) for time in writer.span)
    return f"{start} – {end.removeprefix(start[:11])} ({zone_label(writer.span.start)})"


def unchecked(result: Result) -> list[str]:
    """Input that could not be read is a finding, and belongs here too."""
    unread = (result.message(entry) for entry in result.findings if entry.code in _UNREAD)
    return [*filter(None, [result.filter_note]), *islice(unread, _MOST_FILES), *result.unchecked]


def unchecked_section(writer: Writer) -> str:
    items = "".join(f"<li>{plain(text)}</li>" for text in unchecked(writer.result))
    nothing = writer.say("Nothing in the input was skipped.", "输入中没有跳过的内容。")
    return section(
        "unchecked", writer.say("Not checked", "未检查的内容"), f"<ul>{items}</ul>" if items else f"<p>{nothing}</p>"
    )


def about_section(writer: Writer, inputs: Sequence[str], points: Mapping[str, Sequence[str]]) -> str:
    facts = (each for each in _facts(writer, inputs, points) if each[1])
    rows = "".join(f"<tr><th>{plain(name)}</th><td>{plain(value)}</td></tr>" for name, value in facts)
    return section("about", writer.say("About this report", "关于本报告"), f"<table>{rows}</table>")


def _facts(writer: Writer, inputs: Sequence[str], points: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, str]]:
    say, site, files = writer.say, writer.line.site, [name for name in writer.result.files if name]
    yield say("Made by", "生成工具"), f"railgram {version('railgram')}"
    yield say("Files", "抓包文件"), _listed(files or [*map(writer.names.name, inputs)], _MOST_FILES)
    for point, names in points.items():
        yield say(f"Capture point {point}", f"抓包点 {point}"), _listed([*map(writer.names.name, names)], _MOST_FILES)
    yield say("Period", "时间范围"), period(writer)
    zones = dict.fromkeys(map(zone_label, writer.span or ()))
    yield say("Time zone", "时区"), say(", then ", "，其后为").join(zones)
    yield say("Site", "现场"), site.name or ""
    yield say("Map", "线路地图"), f"{bare_name(site.map.source)} {site.map.version}".strip() if site.map else ""
    yield from _networks(writer)


def _listed(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + f", … ({len(names):,})" * (len(names) > most)


def _networks(writer: Writer) -> Iterator[tuple[str, str]]:
    """A capture shows addresses and no masks, so without a site file they are grouped as the letters were given."""
    addresses, vlans = defaultdict[str, set[str]](set), defaultdict[str, set[int]](set)
    for network in (network for link in writer.result.links for network in link.networks):
        for flow in network.flows:
            addresses[network.name].update(filter(is_ip, flow.addresses))
            vlans[network.name].update(flow.route.vlans)
    declared = {network.name: network.subnets for network in writer.line.site.networks}
    for name, seen in sorted(addresses.items()):
        if subnets := declared.get(name):
            basis = writer.say(" (from the site file)", "（来自现场配置文件）")
        else:
            groups = {ip_network((each, 24 if each.version == 4 else 64), False) for each in map(ip_address, seen)}
            subnets = tuple(sorted(groups, key=lambda each: (each.version, int(each.network_address))))
            basis = writer.say(" (the addresses seen; a capture shows no mask)", "（按所见地址归并；抓包不含掩码）")
        tags = f"; VLAN {_listed(list(map(str, sorted(vlans[name]))), _MOST_SUBNETS)}" if vlans[name] else ""
        if subnets:
            yield (
                writer.say(f"Network {name}", f"网络 {name}"),
                _listed(list(map(str, subnets)), _MOST_SUBNETS) + basis + tags,
            )
