"""pyshark's packets, with the plugin and no event loop, and our decoder for them. See docs/reference/live.md."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation
from ipaddress import ip_address
from struct import pack
from typing import Any

from railgram.captures import Record, Site
from railgram.captures.driver import Driver
from railgram.captures.io.feeds import Child
from railgram.captures.io.frames import Frame, Frames
from railgram.captures.io.via_tshark import checked_path, complaint, reading_command
from railgram.captures.kernels.rows import SECOND_NS
from railgram.captures.layering import Layering
from railgram.dissectors.wireshark import plugin_source
from railgram.schema import InputError
from railgram.support.extras import require_extra
from railgram.support.findings import Text
from railgram.support.userfiles import FilePath

__all__ = ["decode", "packets", "records"]

_END_OF_PACKET = b"</packet>"
_ETHERNET, _VLAN, _IPV4, _IPV6 = 1, 0x8100, 0x0800, 0x86DD
_PROTOCOLS = {"udp": 17, "tcp": 6}


def packets(
    path: FilePath, display_filter: str | None = None, *, site: Site | FilePath | None = None, **options: Any
) -> Iterator[Any]:
    """What `pyshark.FileCapture` gives, but in any thread, inside an event loop, and in bounded memory.

    `options` are those of `plugin_source`. A file that is cut short gives its whole frames and then a warning.
    """
    require_extra("pyshark", "pyshark")
    from pyshark.tshark.output_parser.tshark_xml import packet_from_xml_packet

    delivered, held = False, b""
    with (
        reading_command(checked_path(path), display_filter, plugin_source(site, **options)) as command,
        Child([*command, "-T", "pdml"]) as child,
    ):
        while chunk := child.output.read(1 << 16):
            *whole, held = (held + chunk).split(_END_OF_PACKET)
            for text in whole:
                delivered = True
                yield packet_from_xml_packet(text[text.index(b"<packet>") :] + _END_OF_PACKET)
        if finding := complaint(child, str(path), delivered=delivered):
            warnings.warn(finding.message, stacklevel=2)


def records(source: Iterable[Any], *, site: Site | FilePath | None = None, **options: Any) -> Iterator[Record]:
    """The records of pyshark packets from any capture object, with TCP reassembled. `options` are codec options."""
    driver = Driver(Layering(site if isinstance(site, Site) else Site.load(site), options))
    # One at a time, since the source may be live.
    for frame in filter(None, map(_rebuilt, source)):
        for batch in driver.feed(Frames.of([frame])):
            yield from batch.records()
    for batch in driver.finish():
        yield from batch.records()


def decode(packet: Any, *, site: Site | FilePath | None = None, **options: Any) -> list[Record]:
    """The records of one pyshark packet on its own: none, one, or several if it holds several frames."""
    return list(records([packet], site=site, **options))


def _field(layer: Any, *names: str) -> Any:
    """pyshark's XML, JSON and EK layers each give a field in their own way."""
    for name in names:
        found = layer.get_field(name) if layer.has_field(name) else None
        found = getattr(found, "value", found) if type(found).__name__ == "EkMultiField" else found
        if found is not None:
            return found[-1] if isinstance(found, list) else found
    return None


def _number(layer: Any, *names: str) -> int:
    found = _field(layer, *names) or 0
    return found if isinstance(found, int) else int(str(found), 0)


def _time_ns(packet: Any) -> int | None:
    text = str(packet.sniff_timestamp)
    try:
        return int(Decimal(text) * SECOND_NS)
    except InvalidOperation:
        from datetime import datetime

        # Wireshark 4.4 and later may write a date.
        found = re.fullmatch(r"(.{19})\.?(\d*)(Z|[+-][\d:]+)", text)
        if not found:
            return None
        return int(datetime.fromisoformat(found[1] + found[3]).timestamp()) * SECOND_NS + int(found[2].ljust(9, "0"))


def _rebuilt(packet: Any) -> Frame | None:
    """A plain frame with the innermost headers, since pyshark seldom has the raw one."""
    if not hasattr(packet, "layers") or not hasattr(packet, "sniff_timestamp"):
        raise InputError(
            Text(
                f"wanted a pyshark packet, not {type(packet).__name__}",
                f"应为pyshark数据包，实为{type(packet).__name__}",
            )
        )
    names = [layer.layer_name for layer in packet.layers]
    place = max((index for index, name in enumerate(names) if name in ("udp", "tcp")), default=0)
    networks = [layer for layer in packet.layers[:place] if layer.layer_name in ("ip", "ipv6")]
    # An ICMP error quotes the packet that failed, which would show as a duplicate.
    if not networks or "icmp" in names or "icmpv6" in names:
        return None
    transport, network = packet.layers[place], networks[-1]
    payload = _field(transport, "payload") or b""
    payload = payload if isinstance(payload, bytes) else bytes.fromhex(str(payload).replace(":", ""))
    header, length = (_udp_header if names[place] == "udp" else _tcp_header)(transport, len(payload))
    tags = b"".join(pack("!HH", _VLAN, _number(layer, "id")) for layer in packet.layers if layer.layer_name == "vlan")
    headers = bytes(12) + tags + _ip_header(network, _PROTOCOLS[names[place]], len(header) + length) + header
    interface = _number(packet.frame_info, "interface_id")
    return Frame(
        int(packet.number), _time_ns(packet), _ETHERNET, interface, headers + payload[:length], len(headers) + length
    )


def _ip_header(network: Any, protocol: int, length: int) -> bytes:
    """With the Ethernet type before it."""
    addresses = b"".join(ip_address(str(_field(network, end))).packed for end in ("src", "dst"))
    if network.layer_name == "ipv6":
        return pack("!HIHBB", _IPV6, 6 << 28, _length_field(length), protocol, 0) + addresses
    return (
        pack("!HHHHHBBH", _IPV4, 0x4500, _length_field(20 + length), _number(network, "id"), 0, 0, protocol, 0)
        + addresses
    )


def _length_field(length: int) -> int:
    """Segmentation offload makes packets too long for it, and leaves it 0."""
    return length if length <= 0xFFFF else 0


def _udp_header(udp: Any, captured: int) -> tuple[bytes, int]:
    """And how long the payload was on the wire."""
    length = max(_number(udp, "length") - 8, 0) or captured
    ports = _number(udp, "srcport"), _number(udp, "dstport")
    return pack("!4H", *ports, _length_field(8 + length), _number(udp, "checksum")), length


def _tcp_header(tcp: Any, captured: int) -> tuple[bytes, int]:
    ports, flags = (_number(tcp, "srcport"), _number(tcp, "dstport")), 0x5000 | _number(tcp, "flags") & 0xFF
    numbers = _number(tcp, "seq_raw", "seq"), _number(tcp, "ack_raw", "ack")
    return pack("!HHII4H", *ports, *numbers, flags, 0, _number(tcp, "checksum"), 0), max(_number(tcp, "len"), captured)
