"""The state that a link's every frame changes, as rows that the kernel and the slow lane both read and write."""

from __future__ import annotations

from typing import Generic, TypeVar

from railgram.support.kernel_tables import Table
from railgram.support.kernels import Row, row

R = TypeVar("R", bound=Row)

NONE = -1
"""In a cell that holds a row's index or a sequence number."""
MAX_NETWORKS = 4
HEARD, SILENT, TIMED_OUT = range(3)


@row
class ClockRow(Row):
    """Silence is looked for at a tick: the first frame of each second."""

    started: int
    now: float
    """The time of the last frame of any link, or 0."""
    frame: int
    tick: float
    next_tick: float
    swept: float
    """When idle links were last put to rest."""
    frames: int
    watched: int
    """How many links are not at rest."""


@row
class LinkRow(Row):
    heard: float
    """When its last valid frame came; infinite while no frame is due."""
    heard_frame: int
    silence: int
    """What has been told of it: `HEARD`, `SILENT` or `TIMED_OUT`."""
    not_due: int
    """1 if there will be nothing to tell of this silence unless it ends."""
    refused: int
    standby: int
    """These two count frames since the last valid one."""
    standby_heard: float
    """When its standby unit last sent; infinite while it has none."""
    standby_silent: int
    """1 while that has been told."""
    first: float
    timeout: float
    shortest_timeout: float
    """That of the safety layer, if it runs out before the application's."""
    network_limit: float
    delay_warning: float
    frames: int
    messages: int
    latest: int
    """Its last frame in the journal."""
    latest_time: float
    generation: int
    """A plan for its frames holds until this changes."""


@row
class NetworkRow(Row):
    """Those of link `n` start at `n * MAX_NETWORKS`."""

    heard: float
    heard_frame: int
    expected: int
    """1 if it has carried an active unit's data, so that its silence means something."""
    down: int
    frames: int
    lost: int
    first_loss_frame: int
    first_loss_time: float


@row
class CountRow(Row):
    mask: int
    top: int
    """The latest number, or `NONE`."""
    next: int
    """The number that needs no thought, or `NONE`."""
    stride: int
    """A longer step that needs none either, or 0."""
    strides: int
    """How often that step has been taken since the slow lane last looked."""
    start: int
    """Where its block of arrivals begins."""
    room: int
    used: int
    measured: int
    """1 if the first arrival is in the figures already, and is only there for the count to go on from."""
    judged: int
    """How many arrivals have had their lateness told."""
    counter_mask: int
    announced: float
    """Seconds for each count, if the sender says."""
    cycle: float
    basis: int
    """From how many beats that was measured."""
    coarse: int
    """1 if the latest times were all whole seconds, as in some logs."""
    carried: float
    """The lateness of the first arrival that is not in the figures."""
    slack: float
    """Lateness that means nothing, since the sender is not in step with its counter."""
    mismatch: float
    """The cycle that was last measured, if that is far from the one announced; else 0."""


@row
class Arrival(Row):
    """One new frame, and the lanes that carried it."""

    number: int
    digest: int
    """Of the bytes that its copies share."""
    lanes: int
    """A bit for each."""
    standing: int
    """`IN_ORDER`, `OVERTAKEN` or `LISTED`."""
    frame: int
    time: float
    counter: int
    """What the sender's clock or cycle counter showed, or `NONE`."""
    age_ms: int
    """By its echo, if that was sampled; else `NONE`."""
    networks: int
    """A bit for each that carried it. The times at which they did are in the pool's `seen`."""


IN_ORDER, OVERTAKEN, LISTED = range(3)
"""A frame that was overtaken is not found by its number until it has been judged, and so listed."""


@row
class LaneRow(Row):
    last: int
    """The last number that came in turn on it, or `NONE`."""
    bit: int
    network: int


@row
class ReceiverRow(Row):
    """What one sender's new frames have carried."""

    time: float
    """Of the last that was valid."""
    began: float
    digest: int
    """Of the watched fields in the last that had any, or `NONE`."""
    in_doubt: int
    """1 while the frames of its safety layer are held, since their sender may have restarted."""
    packets: int
    """This and the following are of packets that have a header of their own."""
    sequence: int
    first_sequence: int
    cycle_ms: int
    held: int
    """1 while packets with a lower `sequence` are held."""
    peer: int
    lagging: int
    """1 while its echo has fallen behind."""


@row
class WordRow(Row):
    """Where a sender's pair of safety words stands, so that its next frame takes one comparison."""

    number: int
    word_1: int
    word_2: int
    sid_1: int
    sid_2: int
    due_1: int
    due_2: int
    frames: int
    """How many have followed on since the slow lane last looked."""


class LimitError(Exception):
    """A table is full, so a frame cannot be followed."""


class Pool(Generic[R]):
    """A table that never moves, so that an object can hold its row. Untouched rows take no memory."""

    def __init__(self, kind: type[R], size: int) -> None:
        self.table = Table(kind, size)
        self._used = 0
        self._free: list[int] = []

    def take(self, first: R) -> int:
        if self._free:
            index = self._free.pop()
        elif self._used < len(self.table):
            index, self._used = self._used, self._used + 1
        else:
            raise LimitError
        self.table[index] = first
        return index

    def fill(self, cell: str, value: int) -> None:
        self.table.column(cell)[: self._used] = value

    def give_back(self, index: int) -> None:
        self._free.append(index)


class Leased(Generic[R]):
    """An object that has a row of a pool for as long as it lives."""

    def __init__(self, pool: Pool[R], first: R) -> None:
        self.index = pool.take(first)
        self.row, self._pool = pool.table[self.index], pool

    def __del__(self) -> None:
        if hasattr(self, "_pool"):
            self._pool.give_back(self.index)
