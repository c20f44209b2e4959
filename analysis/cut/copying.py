"""Reading the input again, and writing the wanted frames as they were."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import PurePath
from typing import IO

import numpy as np

from railgram.analysis.cut.choices import Wanted
from railgram.analysis.cut.frame_keys import frame_keys
from railgram.analysis.cut.picking import picked_frames
from railgram.analysis.cut.survey import Survey
from railgram.analysis.links.frames import Moment
from railgram.captures.io.containers import CaptureReader, Interface, Section
from railgram.captures.io.cut_marks import LeadIn
from railgram.captures.io.frames import Frames
from railgram.captures.io.merging import first_clock, merged_frames
from railgram.captures.io.sources import is_capture_file, source_name
from railgram.captures.io.writer import PcapngWriter
from railgram.captures.kernels.rows import NO_TIME
from railgram.support.ahead import ahead
from railgram.support.escaping import printable
from railgram.support.kernels import Ints

_UNKNOWN_LINK = 147
"""LINKTYPE_USER0, for a frame whose interface the file never describes."""
_MOST_NOTES = 64


@dataclass
class Copied:
    frames: int = 0
    commented: int = 0
    lead_in: int = 0
    """How many of the frames come before the window."""
    first_ns: int | None = None
    last_ns: int | None = None
    """Of those after the lead-in, as recorded."""
    first_key: int = 0


class _Originals:
    """The captured frames of all files, in the order and with the times that `check` gave them."""

    def __init__(self, survey: Survey, on_progress: Callable[[int], None]) -> None:
        sources, self._shifts, self._on_progress = survey.reading.sources, survey.shifts, on_progress
        self._paths = {index: source for index, source in enumerate(sources) if is_capture_file(source)}
        self._readers: dict[int, CaptureReader] = {}

    def frames(self) -> Iterator[Frames]:
        def opener(index: int) -> CaptureReader:
            self._readers[index] = CaptureReader(self._paths[index], aligned=True)
            return self._readers[index]

        starts = [(first_clock(CaptureReader(path, aligned=True)), index) for index, path in self._paths.items()]
        for frames in merged_frames(starts, opener, lambda capture: None, self._shifts):
            self._on_progress(sum(reader.bytes_read for reader in self._readers.values()))
            yield frames

    def sections(self, file: int, numbers: Ints) -> Iterator[tuple[Ints, Section]]:
        """Each that has some of these frames, after their places among them."""
        sections, shift = self._readers[file].sections[:], self._shifts.get(file, 0)
        own = np.searchsorted([section.first_frame for section in sections], numbers, "right") - 1
        for place in np.unique(own).tolist():
            shifted = [each._replace(shift_ns=shift + each.shift_ns) for each in sections[place].interfaces[:]]
            yield np.flatnonzero(own == place), sections[place]._replace(interfaces=shifted)


def copy(
    survey: Survey, wanted: Wanted, stream: IO[bytes], notes: Sequence[str], on_progress: Callable[[int], None]
) -> Copied:
    """`notes` are comments on the whole file. Those of the input follow them."""
    originals, copied, reading = _Originals(survey, on_progress), Copied(), survey.reading
    pieces = picked_frames(originals.frames(), wanted, reading.site, reading.family)
    earlier_notes = [comment for capture in reading.captures for comment in capture.comments]
    early: list[Frames] = []
    writer: _Writer | None = None
    with closing(ahead(pieces)) as picked:
        for frames in picked:
            # The file's own comment says where the lead-in ends, so that is held until this is known.
            first = 0 if writer else wanted.before_window(frames.rows)
            early += [frames.take(slice(first)).compact()] if first else []
            if first == len(frames):
                continue
            if writer is None:
                copied.lead_in, copied.first_ns = sum(map(len, early)), frames.rows[first].time
                copied.first_key = frame_keys(frames.rows).item(first)
                marks = [str(LeadIn(copied.lead_in, copied.first_ns))] if wanted.lead_in and early else []
                comments = list(dict.fromkeys([*notes, *marks, *earlier_notes]))[:_MOST_NOTES]
                writer = _Writer(PcapngWriter(stream, (), comment=comments), originals, survey)
            for part in (*early, frames.take(slice(first, None))):
                copied.commented += writer.write(part)
                copied.frames, copied.last_ns = copied.frames + len(part), part.rows[-1].time
            early = []
    return copied


class _Writer:
    def __init__(self, writer: PcapngWriter, originals: _Originals, survey: Survey) -> None:
        self._writer, self._originals, self._survey = writer, originals, survey
        self._numbers: dict[tuple[int, Interface], int] = {}
        """Rotated files describe the same interfaces again, and those keep their numbers."""

    def write(self, frames: Frames) -> int:
        """Returns how many have comments of ours."""
        rows = frames.rows.joined()
        files, old, times = rows.column("file"), frames.rows.column("interface"), rows.column("time")
        is_big_endian = np.zeros(len(rows), bool)
        for file in np.unique(files).tolist():
            in_file = np.flatnonzero(files == file)
            for places, section in self._originals.sections(file, rows.column("number")[in_file]):
                own, listed = in_file[places], section.interfaces
                is_big_endian[own] = section.is_big_endian
                listed += [Interface(_UNKNOWN_LINK)] * int(old[own].max() >= len(listed))
                which = old[own].clip(max=len(listed) - 1)
                rows.column("interface")[own] = np.array([self._number(*each) for each in enumerate(listed)])[which]
                shifts = np.array([each.shift_ns for each in listed])[which]
                times[own] = np.where(times[own] == NO_TIME, 0, times[own] - shifts)
        comments = self._survey.comments.on(frame_keys(rows), self._origin)
        self._writer.copy(Frames(rows, frames.data), comments, np.flatnonzero(is_big_endian))
        return len(comments)

    def _number(self, old: int, interface: Interface) -> int:
        if (old, interface) not in self._numbers:
            self._numbers[old, interface] = self._writer.add_interface(interface)
        return self._numbers[old, interface]

    def _origin(self, key: int) -> str:
        """Frames are numbered afresh, and a report gives the old numbers. A cut of a cut has those of two files."""
        at, result = Moment.of(0, key), self._survey.result
        file = printable(PurePath(source_name(self._survey.reading.sources[at.file])).name)
        return result.say(f"(frame {at.frame} of {file})", f"（{file}第{at.frame}帧）")
