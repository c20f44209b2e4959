"""pyshark's packets, with the plugin loaded and without its event loop, and our decoder for them. See docs/live.md."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Iterator
from decimal import Decimal, InvalidOperation
from typing import Any

from railgram.captures import Endpoint, Record, Site
from railgram.captures.decoder import CaptureDecoder
from railgram.captures.io.feeds import Child
from railgram.captures.io.via_tshark import checked_path, complaint, reading_command
from railgram.captures.kernels.rows import SECOND_NS
from railgram.captures.layering import Layering
from railgram.captures.net.packets import Segment
from railgram.dissectors.wireshark import plugin_source
from railgram.schema import InputError
from railgram.support.datagrams import Datagram
from railgram.support.extras import require_extra
from railgram.support.userfiles import FilePath

__all__ = ["decode", "packets", "records"]

_END_OF_PACKET = b"</packet>"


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
    decoder = CaptureDecoder(Layering(site if isinstance(site, Site) else Site.load(site), options))
    for packet in source:
        if (converted := _converted(packet)) is not None:
            yield from decoder.feed_packet(converted)
    yield from decoder.finish()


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


def _converted(packet: Any) -> Datagram | Segment | None:
    if not hasattr(packet, "layers") or not hasattr(packet, "sniff_timestamp"):
        raise InputError(f"wanted a pyshark packet, not {type(packet).__name__}")
    names = [layer.layer_name for layer in packet.layers]
    place = max((index for index, name in enumerate(names) if name in ("udp", "tcp")), default=0)
    networks = [layer for layer in packet.layers[:place] if layer.layer_name in ("ip", "ipv6")]
    # An ICMP error quotes the packet that failed, which would show as a duplicate.
    if not networks or "icmp" in names or "icmpv6" in names:
        return None
    transport, network = packet.layers[place], networks[-1]
    payload = _field(transport, "payload") or b""
    payload = payload if isinstance(payload, bytes) else bytes.fromhex(str(payload).replace(":", ""))
    common: dict[str, Any] = {
        "frame": int(packet.number),
        "time_ns": _time_ns(packet),
        "source": Endpoint(str(_field(network, "src")), _number(transport, "srcport")),
        "destination": Endpoint(str(_field(network, "dst")), _number(transport, "dstport")),
        "vlans": tuple(_number(layer, "id") for layer in packet.layers if layer.layer_name == "vlan"),
        "interface": _number(packet.frame_info, "interface_id"),
        "ip_id": _number(network, "id"),
        "duplicate": False,
    }
    if names[place] == "udp":
        length = max(_number(transport, "length") - 8, 0) or len(payload)
        return Datagram(payload=payload[:length], length=length, **common)
    numbers: dict[str, Any] = {
        "sequence": _number(transport, "seq_raw", "seq"),
        "acknowledgement": _number(transport, "ack_raw", "ack"),
    }
    length = max(_number(transport, "len"), len(payload))
    return Segment(payload=payload, length=length, flags=_number(transport, "flags") & 0xFF, **numbers, **common)
