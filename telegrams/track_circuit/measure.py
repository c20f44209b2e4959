"""Carrier, low frequency, code and level of a recording over time."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from math import ceil, sqrt
from os import PathLike
from statistics import median
from typing import NamedTuple

from railgram.telegrams.track_circuit.codes import CODES, FAMILIES, Carrier, Code
from railgram.telegrams.track_circuit.recording import Recording, open_wav
from railgram.telegrams.track_circuit.spectrum import Line, Reading, Spectrum, Status

__all__ = ["Stretch", "measure"]

# Counted in frames, of which four overlap at any moment.
_TO_ACCEPT_CODE = 2
_TO_ACCEPT_FAULT = 6  # more than a change of code or the edge of a signal can spoil
_BRIDGED = 2
_EDGE = 3
_SAMPLED = 64

_FOREIGN_SHARE = 0.05
_FOREIGN_LISTED = 3
_FOREIGN_FRAMES = 7


class Frame(NamedTuple):
    number: int
    time: float
    spectrum: Spectrum
    readings: list[Reading]


class Stretch(NamedTuple):
    """One carrier with one code (`status` is `ok`) or with one reason for having none.

    Times are seconds from the start of the recording. `level` is RMS, as a share of full scale.
    """

    start: float
    end: float
    status: Status
    carrier: Carrier
    code: Code | None
    carrier_hz: float
    low_hz: float | None
    level: float
    interference: list[Line]


def measure(path: str | PathLike[str], *, channel: int | None = None, frame_seconds: float = 1.0) -> Iterator[Stretch]:
    """The stretches of a WAV file in which a code was read, in order of their start."""
    with open_wav(path, channel=channel, frame_seconds=frame_seconds) as recording:
        yield from (stretch for stretch in stretches(recording) if stretch.status == "ok")


def stretches(
    recording: Recording, codes: Sequence[Code] = CODES, watch: Callable[[Frame], None] = lambda frame: None
) -> Iterator[Stretch]:
    """Every stretch, in order of start. `watch` is shown every frame."""
    done: list[Stretch] = []
    families = {family: _Family(recording, codes, done) for family in FAMILIES}
    count = 0
    for count, (time, spectrum) in enumerate(recording.spectra(), 1):
        frame = Frame(count - 1, time, spectrum, spectrum.readings())
        watch(frame)
        heard = {reading.carrier.family: reading for reading in frame.readings}
        for family, follower in families.items():
            follower.feed(frame, heard.get(family))
        while done and done[0].start < min(follower.earliest_start(time) for follower in families.values()):
            yield heapq.heappop(done)
    for follower in families.values():
        follower.finish(count)
    yield from sorted(done)


class _Run:
    """Frames with the same reading, of which an evenly spread sample is kept."""

    def __init__(self, frame: Frame, reading: Reading, hop: float) -> None:
        self.identity = _identity(reading)
        self.first = self.last = frame
        self.start = frame.time - hop / 2 if frame.number else 0.0
        self.count = 1
        self.sample = [(frame, reading)]
        self._stride = 1

    def add(self, frame: Frame, reading: Reading) -> None:
        if self.count % self._stride == 0:
            self.sample.append((frame, reading))
            if len(self.sample) > _SAMPLED:
                del self.sample[1::2]
                self._stride *= 2
        self.count += 1
        self.last = frame

    def interior(self) -> list[tuple[Frame, Reading]]:
        """The sample without the frames that reach over either end."""
        edge = min(_EDGE, (len(self.sample) - 1) // 2)
        return self.sample[edge : len(self.sample) - edge]


def _identity(reading: Reading) -> tuple[object, ...]:
    return (reading.carrier, reading.nominal_low_hz) if reading.status == "ok" else (reading.status,)


class _Family:
    """Follows one carrier family, and puts its finished stretches on the heap `done`."""

    def __init__(self, recording: Recording, codes: Sequence[Code], done: list[Stretch]) -> None:
        self._recording = recording
        self._codes = {code.hz: code for code in codes}
        self._done = done
        self._current: _Run | None = None
        self._candidate: _Run | None = None

    def earliest_start(self, now: float) -> float:
        return self._current.start if self._current else now - 3 * self._recording.frame_seconds

    def feed(self, frame: Frame, reading: Reading | None) -> None:
        current, candidate = self._current, self._candidate
        missed = frame.number - current.last.number - 1 if current else 0
        if reading is None:
            self._candidate = None
        elif current and missed <= _BRIDGED and current.identity == _identity(reading):
            current.add(frame, reading)
            self._candidate = None
        elif candidate and candidate.identity == _identity(reading):
            candidate.add(frame, reading)
            if candidate.count >= (_TO_ACCEPT_CODE if reading.status == "ok" else _TO_ACCEPT_FAULT):
                self._accept(candidate)
        else:
            self._candidate = _Run(frame, reading, self._recording.hop_seconds)
        if self._current and frame.number - self._current.last.number > 2 * _TO_ACCEPT_FAULT:
            self._close(self._current)

    def finish(self, frames: int) -> None:
        # A recording may be too short to confirm anything; then all its frames must agree.
        if self._candidate and self._candidate.count == frames:
            self._accept(self._candidate)
        if self._current:
            self._close(self._current, self._recording.seconds if self._current.last.number == frames - 1 else None)

    def _accept(self, run: _Run) -> None:
        if previous := self._current:
            between = run.first.time - previous.last.time
            # Frames that span a change of code read as neither, so the change lies in the middle of them.
            if run.identity != previous.identity and between <= self._recording.frame_seconds:
                run.start = previous.last.time + between / 2
                self._close(previous, run.start)
            else:
                self._close(previous)
        self._current, self._candidate = run, None

    def _close(self, run: _Run, end: float | None = None) -> None:
        frames, readings = zip(*run.interior(), strict=True)
        model: Reading = readings[len(readings) // 2]
        lows = [reading.low_hz for reading in readings if reading.low_hz]
        level = median(reading.level for reading in readings)
        stretch = Stretch(
            run.start,
            end or run.last.time + self._recording.hop_seconds / 2,
            model.status,
            model.carrier,
            self._codes.get(model.nominal_low_hz or 0),
            median(reading.carrier_hz for reading in readings),
            median(lows) if lows else None,
            level,
            _lasting_foreign_lines(frames, model.carrier, _FOREIGN_SHARE * level * sqrt(2)),
        )
        heapq.heappush(self._done, stretch)
        self._current = None


def _lasting_foreign_lines(frames: Sequence[Frame], own: Carrier, least: float) -> list[Line]:
    """The strongest lines that most frames have, and that belong to none of their signals."""
    found = []
    for frame in frames[:: ceil(len(frames) / _FOREIGN_FRAMES)]:
        signals = [r for r in frame.readings if r.low_hz or r.carrier.family == own.family]
        found.append(frame.spectrum.foreign_lines(signals, least))
    near_hz = frames[0].spectrum.bin_hz
    lasting = [
        line
        for line in found[len(found) // 2]
        if 2 * sum(any(abs(other.hz - line.hz) < near_hz for other in lines) for lines in found) > len(found)
    ]
    return sorted(lasting, key=lambda line: -line.amplitude)[:_FOREIGN_LISTED]
