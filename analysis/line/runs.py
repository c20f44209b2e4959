"""Each train's run, for a report to draw. Its size does not grow with the length of the capture."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from railgram.analysis.line.track import Point
from railgram.analysis.line.trains import Report, front_of, is_braking, runs_up
from railgram.protocols.cbtc.ats_vobc import TrainInfo

MAX_SAMPLES = 1500


class Sample(NamedTuple):
    time: float
    speed: int
    """In cm/s."""
    front: Point | None
    upwards: bool
    end: Point | None
    """Of its authority."""
    braking: bool

    @classmethod
    def of(cls, time: float, report: Report, end: Point | None) -> Sample:
        """Without the end that a ZC gave, that which the train repeats to the ATS is taken."""
        if end is None and isinstance(report, TrainInfo):
            end = Point.of(report.protection_section, report.protection_offset)
        return cls(time, report.speed, front_of(report), runs_up(report), end, is_braking(report))


@dataclass(slots=True)
class Run:
    samples: list[Sample] = field(default_factory=list)
    spacing: float = 0.25
    ends: dict[int, Point | None] = field(default_factory=dict)
    """Of the authority that each ZC last gave, the latest last."""

    def give(self, zc: int, end: Point | None) -> None:
        self.ends.pop(zc, None)
        self.ends[zc] = end

    def add(self, time: float, report: Report, zc: int, braking: bool) -> None:
        """A long run is thinned, but keeps the moments at which a brake came on or off."""
        samples = self.samples
        if samples and time - samples[-1].time < self.spacing and braking == samples[-1].braking:
            return
        end = self.ends.get(zc) or next(reversed(self.ends.values()), None)
        samples.append(Sample.of(time, report, end)._replace(braking=braking))
        if len(samples) > MAX_SAMPLES:
            self.spacing = max(2 * self.spacing, (time - samples[0].time) / MAX_SAMPLES)
            edges = [n for n in range(1, len(samples)) if samples[n].braking != samples[n - 1].braking]
            samples[:] = [samples[n] for n in sorted({*range(0, len(samples), 2), *edges[: MAX_SAMPLES // 4]})]
