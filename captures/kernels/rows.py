"""The rows that pass from one step of the driver to the next."""

from railgram.support.datagrams import Stamp
from railgram.support.kernels import Row, row

SECOND_NS = 1_000_000_000
NO_TIME = -(1 << 63)
"""Of a frame whose file gives no time, or one beyond the year 2262."""
MAX_LAYERS = 4
KEPT = -1


def time_cell(time_ns: int | None) -> int:
    return time_ns if time_ns is not None and NO_TIME < time_ns < -NO_TIME else NO_TIME


@row
class FrameRow(Row):
    """One captured frame. `start` and `end` are offsets into the bytes of its batch."""

    number: int
    """As Wireshark shows it."""
    file: int
    time: int
    """Nanoseconds since 1970 UTC."""
    clock: int
    """The latest time so far in its file, which never steps back. Files that are read together are merged by it."""
    link_type: int
    interface: int
    wire_length: int
    start: int
    end: int
    trailer: int
    """How many bytes after `end` go with it: in pcapng, its padding and its options, such as comments."""


@row
class Entry(Row):
    """One protocol frame: a row of a batch."""

    frame: int
    """Wireshark's number of the captured frame that held its last byte."""
    file: int
    time: int
    clock: int
    route: int
    """A hash of its `Route`, the same in every process."""
    duplicate: int
    """1 if a mirror port recorded its packet twice."""
    form: int
    """The number of its `Form`, or `KEPT`."""
    start: int
    end: int
    """Of its bytes, which for a datagram include any prefix that the site file names. Not for kept rows."""
    missing: int
    order: int
    """The driver's own: where it comes in capture order."""
    cut_as: int
    """The driver's own: for a frame that was cut out of a TCP stream, its family's number plus one."""
    remark: int
    """The driver's own: if not 0, the row stands for a TCP event, or for a frame that comes after one."""
    sequence: int
    """The driver's own: with `cut_as`, the TCP sequence number of its first byte, which may be beyond 32 bits."""


def stamped(frame: int, time_ns: int | None, duplicate: bool, stamp: Stamp) -> Entry:
    """The row of a packet that has come through a slow lane."""
    return Entry(frame, stamp.file, time_cell(time_ns), stamp.clock, stamp.route, duplicate, KEPT, order=stamp.order)
