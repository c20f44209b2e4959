"""Finding the frames in the bytes of a pcap or pcapng file."""

from railgram.captures.kernels.rows import NO_TIME, SECOND_NS, FrameRow
from railgram.support.kernel_bytes import big, little, prefetch
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Bytes, Row, inner, kernel, row

MAX_FRAME_BYTES = 16 << 20
_BYTES_AHEAD = 4096
_MAX_BLOCK_BYTES = MAX_FRAME_BYTES + 65536  # room for a block's own fields and options
UNDECLARED_LINK = -1
"""The link type of a frame whose interface the file never describes."""

SECTION_BLOCK, INTERFACE_BLOCK, _OLD_PACKET_BLOCK, _SIMPLE_PACKET_BLOCK, PACKET_BLOCK = 0x0A0D0D0A, 1, 2, 3, 6
# Journal and custom blocks hold no packet, but Wireshark gives each a frame number.
_NUMBERED_BLOCKS = (9, 0xBAD, 0x40000BAD)
_BYTE_ORDER_MARK = 0x1A2B3C4D

# Why a kernel has stopped.
NEEDS_BYTES, FULL, SECTION, INTERFACE, ODD_TIME, BAD_LENGTH, NO_BYTE_ORDER, LENGTHS_DIFFER = range(8)


@row
class Cursor(Row):
    at: int
    """The next record or block. After `SECTION` or `INTERFACE`, that block has been passed, and began at `block`."""
    end: int
    needed: int
    """After `NEEDS_BYTES`: how many from `at` on."""
    block: int
    count: int
    """Rows filled."""
    number: int
    """Of the last frame."""
    big_endian: int


@row
class InterfaceRow(Row):
    link_type: int
    snap_length: int
    tick_ns: int
    offset_ns: int
    most_ticks: int
    """Up to here, a time fits 64 bits. -1 if a tick is no whole number of nanoseconds."""


@inner
def _word(data: Bytes, at: int, cursor: Cursor) -> int:
    return big(data, at, 4) if cursor.big_endian else little(data, at, 4)


@inner
def _add(frames: Table[FrameRow], cursor: Cursor, start: int, captured: int, wire_length: int) -> FrameRow:
    frame = frames[cursor.count]
    cursor.count += 1
    cursor.number += 1
    frame.number, frame.start, frame.end, frame.wire_length = cursor.number, start, start + captured, wire_length
    return frame


@kernel
def pcap_frames(data: Bytes, cursors: Table[Cursor], interfaces: Table[InterfaceRow], frames: Table[FrameRow]) -> int:
    cursor, interface = cursors[0], interfaces[0]
    while cursor.count < len(frames):
        at, cursor.needed = cursor.at, 16
        if at + 16 > cursor.end:
            return NEEDS_BYTES
        seconds, captured, wire = _word(data, at, cursor), _word(data, at + 8, cursor), _word(data, at + 12, cursor)
        # After a power cut the rest of a file is often zeros, which would read as empty frames.
        if captured > MAX_FRAME_BYTES or seconds | captured | wire == 0:
            return BAD_LENGTH
        cursor.needed += captured
        if at + cursor.needed > cursor.end:
            return NEEDS_BYTES
        frame = _add(frames, cursor, at + 16, captured, wire)
        frame.time = seconds * SECOND_NS + _word(data, at + 4, cursor) * interface.tick_ns
        frame.link_type = interface.link_type
        prefetch(data, at + _BYTES_AHEAD, at + _BYTES_AHEAD + cursor.needed)
        cursor.at += cursor.needed
    return FULL


@kernel
def pcapng_frames(data: Bytes, cursors: Table[Cursor], interfaces: Table[InterfaceRow], frames: Table[FrameRow]) -> int:
    """After `ODD_TIME`, the last row has its ticks for a time."""
    cursor = cursors[0]
    while cursor.count < len(frames):
        at, cursor.needed = cursor.at, 12
        if at + 12 > cursor.end:
            return NEEDS_BYTES
        kind = _word(data, at, cursor)
        if kind == SECTION_BLOCK:
            cursor.big_endian = big(data, at + 8, 4) == _BYTE_ORDER_MARK
            if _word(data, at + 8, cursor) != _BYTE_ORDER_MARK:
                return NO_BYTE_ORDER
        cursor.needed = length = _word(data, at + 4, cursor)
        if length & 3 or not 12 <= length <= _MAX_BLOCK_BYTES:
            return BAD_LENGTH
        if at + length > cursor.end:
            return NEEDS_BYTES
        prefetch(data, at + _BYTES_AHEAD, at + _BYTES_AHEAD + length)
        if _word(data, at + length - 4, cursor) != length:
            return LENGTHS_DIFFER
        if length < _shortest(kind):
            return BAD_LENGTH
        stop = FULL
        if kind in (PACKET_BLOCK, _OLD_PACKET_BLOCK):
            stop = _packet(data, cursor, interfaces, frames, kind)
        elif kind == _SIMPLE_PACKET_BLOCK:
            _simple_packet(data, cursor, interfaces, frames)
        elif kind in _NUMBERED_BLOCKS:
            cursor.number += 1
        elif kind in (SECTION_BLOCK, INTERFACE_BLOCK):
            stop = SECTION if kind == SECTION_BLOCK else INTERFACE
        if stop != BAD_LENGTH:
            cursor.block, cursor.at = at, at + length
        if stop != FULL:
            return stop
    return FULL


@inner
def _shortest(kind: int) -> int:
    if kind in (PACKET_BLOCK, _OLD_PACKET_BLOCK):
        return 32
    return (
        28 if kind == SECTION_BLOCK else 20 if kind == INTERFACE_BLOCK else 16 if kind == _SIMPLE_PACKET_BLOCK else 12
    )


@inner
def _packet(data: Bytes, cursor: Cursor, interfaces: Table[InterfaceRow], frames: Table[FrameRow], kind: int) -> int:
    at = cursor.at
    captured = _word(data, at + 20, cursor)
    if captured > cursor.needed - 32 or captured > MAX_FRAME_BYTES:
        return BAD_LENGTH
    frame = _add(frames, cursor, at + 28, captured, _word(data, at + 24, cursor))
    frame.interface, frame.trailer = _word(data, at + 8, cursor), cursor.needed - 32 - captured
    if kind == _OLD_PACKET_BLOCK:
        frame.interface = frame.interface >> 16 if cursor.big_endian else frame.interface & 0xFFFF
    if frame.interface >= len(interfaces):
        frame.link_type, frame.time = UNDECLARED_LINK, NO_TIME
        return FULL
    interface, high = interfaces[frame.interface], _word(data, at + 12, cursor)
    frame.link_type = interface.link_type
    frame.time = (high - (high >> 31 << 32)) << 32 | _word(data, at + 16, cursor)
    if not 0 <= frame.time <= interface.most_ticks:
        return ODD_TIME
    frame.time = frame.time * interface.tick_ns + interface.offset_ns
    return FULL


@inner
def _simple_packet(data: Bytes, cursor: Cursor, interfaces: Table[InterfaceRow], frames: Table[FrameRow]) -> None:
    wire = _word(data, cursor.at + 8, cursor)
    frame = _add(frames, cursor, cursor.at + 12, min(wire, cursor.needed - 16), wire)
    frame.link_type, frame.time = UNDECLARED_LINK, NO_TIME
    if len(interfaces):
        frame.link_type = interfaces[0].link_type
        if interfaces[0].snap_length:
            frame.end = min(frame.end, frame.start + interfaces[0].snap_length)
