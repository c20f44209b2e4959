"""Packets to protocol frames: every datagram, and the frames of TCP streams that wait for nothing."""

from typing import NamedTuple

from railgram.captures.kernels.packet_row import DATAGRAM, SEGMENT, PacketRow
from railgram.captures.kernels.rows import NO_TIME, Entry, FrameRow
from railgram.captures.net.packets import ACK, FIN, RST, SYN
from railgram.schema.readers.columns.crc import crc_between
from railgram.support.kernel_bytes import ROWS_AHEAD, big, copy_bytes, little, prefetch
from railgram.support.kernel_tables import ABSENT, Slot, Table, find
from railgram.support.kernels import Bytes, Ints, Row, inner, kernel, row
from railgram.support.wrapping import distance_32

REST_BYTES = 4096
"""The most of an unfinished frame that the kernel keeps for a stream."""
FARTHEST_BACK = 16 << 20
"""No retransmission is this old, so such a segment is of a new connection whose SYN the capture missed."""
STALLED_NS = 600_000_000
"""A retransmission after so long is no ordinary one."""

# What the kernel may do with one direction of a connection.
NOT_LENT, ACKNOWLEDGING, IGNORING, CUTTING = range(4)
# Why it has stopped.
DONE, TIME_PASSED, RARE_SEGMENT, NO_ROOM = range(4)
_NO_FRAME, _UNFINISHED = 0, -1


@row
class ExtentRow(Row):
    """A `schema.cutting.Extent` in bytes. A size of 0 means that there is no such part."""

    mark_at: int
    mark_size: int
    mark_little: int
    mark_low: int
    mark_high: int
    length_at: int
    length_size: int
    length_little: int
    count_at: int
    count_size: int
    count_little: int
    plus: int
    opening: int
    opening_size: int
    trailer: int
    trailer_size: int
    fewest: int
    most: int
    header_bytes: int
    crc_at: int
    crc_size: int
    """Of its table."""


@row
class StreamRow(Row):
    """One direction of a connection, while the reassembler has lent it. The other is in the row beside it."""

    state: int
    position: int
    """The sequence number of its next byte, which here does not wrap."""
    acknowledged: int
    """By the other side; -1 if nothing is."""
    seen: int
    oldest: int
    """The lowest position that a retransmission can have."""
    retransmissions: int
    rest: int
    """Bytes of an unfinished frame."""
    cut_as: int
    first_extent: int
    last_extent: int
    frame: int
    """With the cells below, of its latest segment with data; 0 if it has had none since it was lent."""
    time: int
    file: int
    clock: int
    order: int


@row
class Progress(Row):
    place: int
    """The next packet."""
    first_order: int
    count: int
    """Entries made."""
    used: int
    """Bytes of the batch's buffer."""
    now: int
    calm_from: int
    calm_until: int
    """Between these times, no timer of the reassembler is due."""


class Lent(NamedTuple):
    slots: Table[Slot]
    """From a flow to its row of `streams`."""
    streams: Table[StreamRow]
    rests: Bytes
    extents: Table[ExtentRow]
    crc_tables: Ints


@kernel
def cut(
    frames: Table[FrameRow],
    packets: Table[PacketRow],
    data: Bytes,
    lent: Lent,
    at: Table[Progress],
    entries: Table[Entry],
) -> int:
    """Returns why it has stopped. The packet at which it has, is untouched."""
    progress = at[0]
    while progress.place < len(packets):
        frame, packet = frames[progress.place], packets[progress.place]
        if frame.time != NO_TIME:
            if not progress.calm_from <= frame.time <= progress.calm_until:
                return TIME_PASSED
            progress.now = frame.time
        if packet.layer == DATAGRAM:
            if progress.count == len(entries):
                return NO_ROOM
            entry = _add(entries, progress, frame, packet)
            entry.start, entry.end, entry.missing = packet.start, packet.end, packet.wire_end - packet.end
        elif packet.layer == SEGMENT:
            coming = packets[min(progress.place + 2 * ROWS_AHEAD, len(packets) - 1)]
            prefetch(data, coming.start, coming.start + 1)
            stop = _segment(frame, packet, data, lent, progress, entries)
            if stop != DONE:
                return stop
        progress.place += 1
    return DONE


@inner
def _add(entries: Table[Entry], progress: Progress, frame: FrameRow, packet: PacketRow) -> Entry:
    entry = entries[progress.count]
    progress.count += 1
    entry.frame, entry.file, entry.time, entry.clock = frame.number, frame.file, frame.time, frame.clock
    entry.route, entry.duplicate, entry.order = packet.route, packet.duplicate, progress.first_order + progress.place
    entry.missing = entry.cut_as = entry.remark = entry.sequence = 0
    return entry


@inner
def _segment(
    frame: FrameRow, packet: PacketRow, data: Bytes, lent: Lent, progress: Progress, entries: Table[Entry]
) -> int:
    number, size = find(lent.slots, packet.flow), packet.wire_end - packet.start
    if number == ABSENT or packet.flags & (SYN | FIN | RST):
        return RARE_SEGMENT
    stream, peer = lent.streams[number], lent.streams[number ^ 1]
    if stream.state == NOT_LENT or (size > 0 and stream.state == ACKNOWLEDGING):
        return RARE_SEGMENT
    if size > 0 and stream.state == CUTTING:
        ahead = distance_32(packet.sequence, stream.position)
        if ahead == 0 and packet.end == packet.wire_end:
            stop = _next_bytes(frame, packet, data, lent, number, progress, entries)
            if stop != DONE:
                return stop
            stream.position += size
        elif -FARTHEST_BACK < ahead <= -size and stream.position + ahead >= stream.oldest:
            repeats = not (packet.duplicate or (size == 1 and ahead == -1))  # A keep-alive does not.
            if repeats and (stream.frame == 0 or frame.time >= stream.time + STALLED_NS):
                return RARE_SEGMENT
            stream.retransmissions += repeats
        else:
            return RARE_SEGMENT
        stream.frame, stream.time, stream.file, stream.clock = frame.number, frame.time, frame.file, frame.clock
        stream.order = progress.first_order + progress.place
    stream.seen = progress.now
    if packet.flags & ACK and (peer.acknowledged < 0 or distance_32(peer.acknowledged, packet.acknowledgement) < 0):
        peer.acknowledged = packet.acknowledgement
    return DONE


@inner
def _next_bytes(
    frame: FrameRow, packet: PacketRow, data: Bytes, lent: Lent, number: int, progress: Progress, entries: Table[Entry]
) -> int:
    """Cut them all, or else nothing."""
    stream, count, start, end = lent.streams[number], progress.count, packet.start, packet.end
    if stream.rest:
        start, end = progress.used, progress.used + stream.rest + packet.end - packet.start
        if end > len(data):
            return NO_ROOM
        copy_bytes(data, start, lent.rests, number * REST_BYTES, stream.rest)
        copy_bytes(data, start + stream.rest, data, packet.start, packet.end - packet.start)
    size = _frame_size(data, start, end, lent, stream)
    while size > 0 and progress.count < len(entries):
        entry = _add(entries, progress, frame, packet)
        entry.start, entry.end, entry.cut_as = start, start + size, stream.cut_as
        entry.sequence = stream.position + packet.end - packet.start - (end - start)
        start += size
        size = _frame_size(data, start, end, lent, stream)
    if size != _UNFINISHED or end - start > REST_BYTES:
        progress.count = count
        return NO_ROOM if size > 0 else RARE_SEGMENT
    if stream.rest and progress.count > count:
        progress.used = start
    stream.rest = end - start
    copy_bytes(lent.rests, number * REST_BYTES, data, start, stream.rest)
    return DONE


@inner
def _number(data: Bytes, at: int, size: int, is_little: int) -> int:
    return little(data, at, size) if is_little else big(data, at, size)


@inner
def _frame_size(data: Bytes, start: int, end: int, lent: Lent, stream: StreamRow) -> int:
    """As `Framing.size_at`, but a frame that is not all there is `_UNFINISHED`."""
    for number in range(stream.first_extent, stream.last_extent + 1):
        extent = lent.extents[number]
        if start + extent.header_bytes > end:
            return _UNFINISHED
        mark = _number(data, start + extent.mark_at, extent.mark_size, extent.mark_little) if extent.mark_size else 0
        if not extent.mark_low <= mark <= extent.mark_high:
            continue
        if extent.opening_size and big(data, start, extent.opening_size) != extent.opening:
            return _NO_FRAME
        size = _measure(data, start, end, extent)
        if size <= 0:
            return size
        table = lent.crc_tables[extent.crc_at : extent.crc_at + extent.crc_size]
        if size < extent.fewest or (extent.crc_size and crc_between(table, data, start, start + extent.header_bytes)):
            return _NO_FRAME
        if start + size > end:
            return _UNFINISHED
        trailer = big(data, start + size - extent.trailer_size, extent.trailer_size) if extent.trailer_size else 0
        return size if trailer == extent.trailer else _NO_FRAME
    return _NO_FRAME


@inner
def _measure(data: Bytes, start: int, end: int, extent: ExtentRow) -> int:
    count, at = 1, start + extent.length_at
    if extent.count_size:
        if start + extent.count_at + extent.count_size > end:
            return _UNFINISHED
        count = _number(data, start + extent.count_at, extent.count_size, extent.count_little)
    for _ in range(count):
        if at + extent.length_size > end:
            return _UNFINISHED
        step = extent.length_size + _number(data, at, extent.length_size, extent.length_little) + extent.plus
        at += step
        if step <= 0 or at - start > extent.most:
            return _NO_FRAME
    size = at - start + extent.trailer_size
    return size if size <= extent.most else _NO_FRAME
