"""The frame that an argument names: hex, `FILE#FRAME`, or a file that holds one frame."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from railgram.captures.io.sources import Source, argument_sources
from railgram.captures.reading import Reading
from railgram.captures.records import Record
from railgram.support.findings import InputError, Text

_NUMBERED = re.compile(r"(?P<file>.+)[#＃]\s*(?P<frame>\d{1,15})(?:\.(?P<part>\d{1,6}))?\s*", re.DOTALL)
_NO_FILE = Text("there is no such file", "没有这个文件")
_FROM_ONE = Text("frames are numbered from 1", "帧号从1开始")
_NO_NUMBER = Text("after # give a frame's number, as in FILE#23", "#之后应为帧号，例如FILE#23")
_WHICH_FILE = Text("it holds several files; name one of them", "其中有多个文件，请指定其中一个")
_WHICH_FRAME = Text("it holds several frames; choose one, as in FILE#23", "其中有多帧，请指定一帧，例如FILE#23")
_EMPTY = Text("it holds no frame of a known protocol", "其中没有已知协议的帧")
_TOO_FEW = Text("the file has only {count:,} frames", "该文件只有{count:,}帧")
_NOT_DECODED = Text(
    "no frame of a known protocol ends in it; `railgram decode` lists those that there are",
    "没有已知协议的帧在该帧中结束；可用 `railgram decode` 列出现有的帧",
)
_NO_PART = Text("it holds only {count} protocol frames", "该帧只含{count}个协议帧")


class Address(NamedTuple):
    argument: str
    source: Source
    frame: int | None = None
    part: int | None = None
    """Which of the protocol frames in a captured one, from 1."""

    @classmethod
    def parse(cls, argument: str) -> Address:
        """Only the last # can start a number, so a file's name may have others."""
        found = _NUMBERED.fullmatch(argument)
        if found and (_is_there(found["file"]) or not _is_there(argument)):
            frame, part = int(found["frame"]), found["part"] and int(found["part"])
            if not _is_there(found["file"]):
                raise InputError(_NO_FILE.at(found["file"]))
            if frame == 0 or part == 0:
                raise InputError(_FROM_ONE.at(argument))
            return cls(argument, found["file"], frame, part or None)
        if not _is_there(argument) and _is_there(argument.rpartition("#")[0]):
            raise InputError(_NO_NUMBER.at(argument))
        return cls(argument, argument_sources([argument])[0])

    def error(self, problem: Text) -> InputError:
        return InputError(problem.at(self.argument))


class Chosen(NamedTuple):
    records: list[Record]
    """One for each protocol frame."""
    pasted: bytes | None
    """Its bytes, if they were typed."""


def _is_there(name: str) -> bool:
    return name == "-" or os.path.exists(name)


def choose(
    addresses: Sequence[Address],
    open_source: Callable[[Source], Reading],
    watched: Callable[[Reading, Iterator[Record]], Iterator[Record]],
) -> list[Chosen]:
    """A file is read once, and from its start, since earlier frames tell how later ones are to be read."""
    chosen: dict[Address, Chosen] = {}
    for source in dict.fromkeys(address.source for address in addresses):
        own, reading = [each for each in addresses if each.source == source], open_source(source)
        if len(reading.sources) > 1:
            raise own[0].error(_WHICH_FILE)
        records = list(watched(reading, _records(reading, {each.frame for each in own})))
        for address in own:
            chosen[address] = Chosen(_picked(address, records, reading), source if isinstance(source, bytes) else None)
    return [chosen[address] for address in addresses]


def _records(reading: Reading, frames: Collection[int | None]) -> Iterator[Record]:
    """Those of these frames, and at least one of another frame if there is any. None stands for the first frame."""
    wanted, found, last = {frame for frame in frames if frame}, set[int](), None
    for batch in reading.batches():
        numbers = batch.rows.column("frame").tolist()
        wanted |= set(numbers[:1]) if None in frames and last is None else set()
        for row, number in enumerate(numbers):
            if number in wanted:
                found.add(number)
                yield batch.record(row)
        if numbers:
            yield from [batch.record(len(batch) - 1)] if (last := numbers[-1]) not in wanted else ()
            if found == wanted and last > max(wanted):
                return


def _picked(address: Address, records: list[Record], reading: Reading) -> list[Record]:
    if address.frame is None:
        if len({record.frame for record in records}) != 1:
            raise address.error(_WHICH_FRAME if records else _EMPTY)
        return records
    own = [record for record in records if record.frame == address.frame]
    if not own:
        count = reading.tally.frames if reading.captures else max((record.frame for record in records), default=0)
        raise address.error(_TOO_FEW.filled(count=count) if address.frame > count else _NOT_DECODED)
    if address.part and address.part > len(own):
        raise address.error(_NO_PART.filled(count=len(own)))
    return [own[address.part - 1]] if address.part else own
