"""What holds for every file that is no capture: one message if it is unreadable, and time order among several."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from heapq import heappop, heappush
from itertools import count

from railgram.captures.io.formats import Damage, looks_like
from railgram.captures.io.members import PlainFile
from railgram.captures.pasted import UNKNOWN_FORMAT
from railgram.captures.records import Record
from railgram.support.findings import Finding, InputError, Text

_MOST_HELD_BYTES, _RECORD_BYTES = 32 << 20, 1000


class Unreadable(InputError):
    """Nothing in a file is a frame."""

    def __init__(self, name: str, head: bytes, problem: Text) -> None:
        self.what = looks_like(head)
        super().__init__(
            Text(f"{problem.en}; it looks like {self.what.en}", f"{problem.zh}；看起来是{self.what.zh}").at(name)
        )

    @classmethod
    def not_hex(cls, name: str, head: bytes, first_fault: Finding) -> Unreadable:
        why = first_fault.text
        problem = Text(
            f"neither a capture nor hex or base64 ({why.en})", f"不是抓包文件，也不是十六进制或base64（{why.zh}）"
        )
        return cls(name, head, problem)


def unless_unreadable(records: Iterator[Record], name: str, head: bytes, *, named: bool) -> Iterator[Record]:
    """Faults wait for the first frame. If none comes they are one error, except in a named file that is mostly hex."""
    held: list[Record] = []
    room, hex_lead, first_fault = _MOST_HELD_BYTES, 0, None
    for record in records:
        held.append(record)
        if record.layers:
            yield from held
            yield from records
            return
        fault = record.findings[0]
        first_fault, hex_lead = first_fault or fault, hex_lead + (1 if fault.code == UNKNOWN_FORMAT else -1)
        if (room := room - _RECORD_BYTES - len(str(fault.found))) < 0:
            if not named:
                break
            yield from held
            held.clear()
    if first_fault and (hex_lead < 0 or not named):
        raise Unreadable.not_hex(name, head, first_fault)
    yield from held


def sound_part(source: PlainFile, warn: Callable[[Finding], None]) -> Iterator[bytes]:
    with suppress(Damage):
        deque(source.chunks(), 0)  # Unpacking is so much faster than reading text that a limit is best met first.
    try:
        yield from source.chunks()
    except Damage as damage:
        warn(damage.finding(source.name, Text("and only what comes before was read", "仅读取了此前的内容")))


def in_time_order(starts: Mapping[int, int], records_of: Callable[[int], Iterator[Record]]) -> Iterator[Record]:
    """`starts` has the first time of each log. A log is open only while it is due.

    Logs that run at the same time are of different lines, so each gets an `interface` of its own.
    """
    waiting = sorted(((time, index) for index, time in starts.items()), reverse=True)
    due: list[tuple[int, int, int, Record, Iterator[Record]]] = []

    def advance(time: int, index: int, line: int, records: Iterator[Record]) -> None:
        if record := next(records, None):
            record.interface = line
            heappush(due, (max(time, record.time_ns or time), index, line, record, records))

    while waiting or due:
        if not due or (waiting and waiting[-1] < due[0][:2]):
            (time, index), taken = waiting.pop(), {each[2] for each in due}
            advance(time, index, next(line for line in count() if line not in taken), records_of(index))
        else:
            time, index, line, record, records = heappop(due)
            yield record
            advance(time, index, line, records)
