"""Making captures: a pcapng writer and Ethernet, IPv4, UDP and TCP frames. The same calls give the same bytes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from ipaddress import IPv4Address
from struct import Struct, pack
from typing import IO

import numpy as np

from railgram.captures.io.containers import COMMENT, Interface, read_options
from railgram.captures.io.cut_marks import shift_comment
from railgram.captures.io.frames import Frames
from railgram.captures.kernels.containers import INTERFACE_BLOCK, MAX_FRAME_BYTES, PACKET_BLOCK, SECTION_BLOCK
from railgram.captures.kernels.link_layers import ETHERNET_LINK
from railgram.captures.kernels.packet_row import TCP_PROTOCOL, UDP_PROTOCOL
from railgram.captures.net.packets import ACK, FIN, PSH, RST, SYN
from railgram.support.datagrams import Endpoint
from railgram.support.findings import InputError, Text
from railgram.support.kernels import Ints

_SHORTEST_FRAME = 60
_END_OF_OPTIONS = bytes(4)
_TEXT_OPTIONS, _NUMBER_OPTIONS = (COMMENT, 3), (2, 4, 5, 6)
"""Of a frame: its comments and hash; its flags, count of drops, id and queue."""
_MAX_IP_PAYLOAD = 65535 - 20
_DONT_FRAGMENT, _HOPS, _WINDOW = 0x4000, 64, 0xFFFF

_packet_header = Struct("<7I").pack
_ip_and_udp = Struct("!HHHHBBH8sHHHH").pack
_ip_and_tcp = Struct("!HHHHBBH8sHHIIHHH2x").pack


class PcapngWriter:
    """Little-endian pcapng with times in nanoseconds. The caller opens and closes the stream."""

    def __init__(
        self,
        stream: IO[bytes],
        interfaces: Sequence[str] = ("eth0",),
        *,
        comment: str | Sequence[str] = "",
        link_type: int = ETHERNET_LINK,
    ) -> None:
        self.frames = 0
        self._write, self._interface_count = stream.write, 0
        comments = _comments([comment] if isinstance(comment, str) else comment)
        self._block(SECTION_BLOCK, pack("<IHHq", 0x1A2B3C4D, 1, 0, -1) + _options(*comments, (4, "railgram")))
        for name in interfaces:
            self.add_interface(Interface(link_type, name=name))

    def add_interface(self, interface: Interface) -> int:
        """Returns its number. Its times are in nanoseconds too, whatever they were."""
        comments = _comments([interface.comment, shift_comment(interface.shift_ns)])
        options = _options(*comments, (2, interface.name), (3, interface.description), (9, "\x09"))
        self._block(INTERFACE_BLOCK, pack("<HHI", interface.link_type, 0, interface.snap_length) + options)
        self._interface_count += 1
        return self._interface_count - 1

    def _block(self, kind: int, body: bytes) -> None:
        self._write(pack("<II", kind, len(body) + 12) + body + pack("<I", len(body) + 12))

    def write(self, time_ns: int, frame: bytes, interface: int = 0, *, wire_length: int = 0) -> int:
        """Add a frame and return its number. `wire_length` is for a frame that was snapped."""
        size = len(frame)
        if not 0 <= interface < self._interface_count:
            raise InputError(
                Text(
                    f"there is no interface {interface}; the capture has {self._interface_count}",
                    f"没有接口{interface}；抓包文件共有{self._interface_count}个接口",
                )
            )
        if size > MAX_FRAME_BYTES or time_ns >> 64:
            raise InputError(
                Text(
                    "a captured frame holds at most 16 MiB, and its time is from 1970 to 2554",
                    "抓包中的一帧最长16 MiB，其时间应在1970年至2554年之间",
                )
            )
        padding = -size & 3
        length = 32 + size + padding
        high, low = time_ns >> 32, time_ns & 0xFFFFFFFF
        header = _packet_header(PACKET_BLOCK, length, interface, high, low, size, wire_length or size)
        self._write(header + frame + (length << 8 * padding).to_bytes(4 + padding, "little"))
        self.frames += 1
        return self.frames

    def copy(self, frames: Frames, comments: Mapping[int, Sequence[str]], big_endian: Ints) -> None:
        """Add many at once, with the options that they had. A time before 1970 is written as 0.

        `comments` are by place among them, and `big_endian` are the places of those from such a section.
        """
        frames, count = frames.compact(), len(frames)
        rows, data, times = frames.rows, frames.data, frames.rows.column("time").clip(0)
        # The pieces of a block are its header, the frame, padding, new comments, its own options, and its length again.
        starts, sizes = np.zeros((2, count, 6), np.int64)
        starts[:, 1], sizes[:, 1] = rows.column("start"), rows.column("end") - rows.column("start")
        starts[:, 2], sizes[:, 2] = data.append(bytes(3)), -sizes[:, 1] & 3
        sizes[:, 4] = rows.column("trailer") & ~3
        starts[:, 4] = frames.block_ends - sizes[:, 4]
        for place in big_endian[sizes[big_endian, 4] > 0].tolist():
            options = _little_endian(data.read(starts[place, 4], starts[place, 4] + sizes[place, 4]))
            starts[place, 4], sizes[place, 4] = data.append(options), len(options)
        for place, texts in comments.items():
            options = _options(*_comments(texts), end=b"" if sizes[place, 4] else _END_OF_OPTIONS)
            starts[place, 3], sizes[place, 3] = data.append(options), len(options)
        sizes[:, 0], sizes[:, 5] = 28, 4
        cells = PACKET_BLOCK, sizes.sum(1), rows.column("interface"), times >> 32, times, sizes[:, 1]
        headers = np.column_stack(np.broadcast_arrays(*cells, rows.column("wire_length"))).astype("<u4")
        starts[:, 0] = data.append(headers.tobytes()) + 28 * np.arange(count)
        starts[:, 5] = starts[:, 0] + 4
        blocks = data.gathered(starts.reshape(-1), sizes.reshape(-1))
        self._write(blocks.read(0, blocks.used))
        self.frames += count


def _comments(texts: Sequence[str]) -> list[tuple[int, str]]:
    return [(COMMENT, text) for text in texts]


def _option(code: int, value: bytes) -> bytes:
    return pack("<HH", code, len(value)) + value + bytes(-len(value) & 3)


def _options(*values: tuple[int, str], end: bytes = _END_OF_OPTIONS) -> bytes:
    given = ((code, text.encode(errors="backslashreplace")[:0xFFFF]) for code, text in values if text)
    return b"".join(_option(*each) for each in given) + end


def _little_endian(options: bytes) -> bytes:
    """A frame's options from a big-endian section, but for those whose inner layout is not known."""
    known = (each for each in read_options(options, ">") if each[0] in _TEXT_OPTIONS + _NUMBER_OPTIONS)
    turned = (_option(code, value[::-1] if code in _NUMBER_OPTIONS else value) for code, value in known)
    return b"".join(turned) + _END_OF_OPTIONS


@lru_cache(maxsize=4096)
def _route(source: Endpoint, destination: Endpoint, vlan: int | None) -> tuple[bytes, bytes, int]:
    """The Ethernet header, the two addresses, and their share of a checksum."""
    try:
        ours, theirs = IPv4Address(source.address).packed, IPv4Address(destination.address).packed
    except ValueError:
        raise InputError(
            Text(
                f"frames are built for IPv4 addresses only, not {source} to {destination}",
                f"只能为IPv4地址组帧，而给出的是{source}和{destination}",
            )
        ) from None
    if not (0 <= source.port <= 0xFFFF and 0 <= destination.port <= 0xFFFF and 0 <= (vlan or 0) <= 0xFFF):
        raise InputError(
            Text(
                f"{source} to {destination}: a port is from 0 to 65535, and a VLAN from 0 to 4095",
                f"从{source}到{destination}：端口应为0至65535，VLAN应为0至4095",
            )
        )
    tag = b"" if vlan is None else pack("!HH", 0x8100, vlan)
    return b"\2\0" + theirs + b"\2\0" + ours + tag + b"\x08\0", ours + theirs, _word_sum(ours + theirs)


def _word_sum(data: bytes) -> int:
    """RFC 1071's sum of 16-bit words is the remainder of the whole number, since 65536 leaves 1."""
    return int.from_bytes(data) % 0xFFFF << 8 * (len(data) & 1)


def _ip_header(protocol: int, length: int, ip_id: int, addresses: bytes, address_sum: int) -> tuple[int | bytes, ...]:
    if length > _MAX_IP_PAYLOAD:
        raise InputError(
            Text(
                f"{length} bytes do not fit in one IP packet, which holds {_MAX_IP_PAYLOAD}",
                f"{length}字节超过了一个IP包的容量（{_MAX_IP_PAYLOAD}字节）",
            )
        )
    ip_id &= 0xFFFF
    checksum = -(0x4500 + 20 + length + ip_id + _DONT_FRAGMENT + (_HOPS << 8) + protocol + address_sum) % 0xFFFF
    return 0x4500, 20 + length, ip_id, _DONT_FRAGMENT, _HOPS, protocol, checksum, addresses


def udp_frame(
    source: Endpoint, destination: Endpoint, payload: bytes, *, ip_id: int = 0, vlan: int | None = None
) -> bytes:
    """An Ethernet frame. Count `ip_id` up, or equal frames sent together will be read as mirror duplicates."""
    ethernet, addresses, address_sum = _route(source, destination, vlan)
    length = 8 + len(payload)
    checksum = -(address_sum + UDP_PROTOCOL + 2 * length + source.port + destination.port + _word_sum(payload)) % 0xFFFF
    ip = _ip_header(UDP_PROTOCOL, length, ip_id, addresses, address_sum)
    headers = _ip_and_udp(*ip, source.port, destination.port, length, checksum or 0xFFFF)
    return (ethernet + headers + payload).ljust(_SHORTEST_FRAME, b"\0")


def tcp_frame(
    source: Endpoint,
    destination: Endpoint,
    payload: bytes,
    sequence: int,
    acknowledgement: int = 0,
    flags: int = PSH | ACK,
    *,
    ip_id: int = 0,
    vlan: int | None = None,
) -> bytes:
    ethernet, addresses, address_sum = _route(source, destination, vlan)
    length = 20 + len(payload)
    tcp = (source.port, destination.port, sequence & 0xFFFFFFFF, acknowledgement & 0xFFFFFFFF, 0x5000 | flags, _WINDOW)
    checksum = -(address_sum + TCP_PROTOCOL + length + sum(tcp) + _word_sum(payload)) % 0xFFFF
    headers = _ip_and_tcp(*_ip_header(TCP_PROTOCOL, length, ip_id, addresses, address_sum), *tcp, checksum)
    return (ethernet + headers + payload).ljust(_SHORTEST_FRAME, b"\0")


class TcpConnection:
    """Both ends of a connection. Each method returns frames, for the caller to time, write, repeat or lose.

    Leave out `open` for a capture that begins in mid-stream.
    """

    def __init__(
        self,
        client: Endpoint,
        server: Endpoint,
        *,
        client_sequence: int = 1000,
        server_sequence: int = 5000,
        vlan: int | None = None,
        segment_size: int = 1460,
    ) -> None:
        self.client, self.server = client, server
        self._vlan, self._segment_size = vlan, segment_size
        self._peer = {client: server, server: client}
        self._next = {client: client_sequence, server: server_sequence}
        self._ip_id = {client: 0, server: 0}

    def _frame(self, sender: Endpoint, flags: int, payload: bytes = b"") -> bytes:
        peer, sequence = self._peer[sender], self._next[sender]
        self._next[sender] += len(payload) + bool(flags & (SYN | FIN))
        ip_id = self._ip_id[sender] = self._ip_id[sender] + 1
        acknowledgement = self._next[peer] if flags & ACK else 0
        return tcp_frame(sender, peer, payload, sequence, acknowledgement, flags, ip_id=ip_id, vlan=self._vlan)

    def open(self) -> list[bytes]:
        return [self._frame(self.client, SYN), self._frame(self.server, SYN | ACK), self._frame(self.client, ACK)]

    def send(self, sender: Endpoint, data: bytes) -> list[bytes]:
        """One frame for each segment's worth of data."""
        size = self._segment_size
        return [self._frame(sender, PSH | ACK, data[at : at + size]) for at in range(0, len(data), size)]

    def acknowledge(self, sender: Endpoint) -> list[bytes]:
        """A bare acknowledgement of all that the peer has sent."""
        return [self._frame(sender, ACK)]

    def close(self, sender: Endpoint) -> list[bytes]:
        return [self._frame(sender, FIN | ACK), self._frame(self._peer[sender], FIN | ACK), self._frame(sender, ACK)]

    def reset(self, sender: Endpoint) -> list[bytes]:
        return [self._frame(sender, RST | ACK)]
