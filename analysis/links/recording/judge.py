"""The first step of the tracker: it holds batches back at a break in their times, until that has been judged."""

from __future__ import annotations

from bisect import insort
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railgram.analysis.links import events
from railgram.analysis.links.events import Event
from railgram.analysis.links.frames import Moment, seconds
from railgram.analysis.links.recording.evidence import Evidence, Step
from railgram.analysis.links.recording.timeline import LEAST_GAP_S, Break, Corrections, Point, Timeline
from railgram.analysis.links.recording.window import AFTER_S, MOST_FRAMES, Held, HeldBatches
from railgram.analysis.links.routing import Router
from railgram.captures.batch import Batch, Captured
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS, FrameRow
from railgram.support.kernel_tables import Table
from railgram.support.kernels import Ints

_WAIT_S = AFTER_S + 2
"""TCP gives up an acknowledged hole after a second, and only then hands over what came behind it."""
_LEAST_PAUSE_S, _LEAST_DOUBT_S = 1.0, 2.0
_FAR_BACK_S, _LONGEST_HOLD_UP_S, _LONE_FRAME_S = 15.0, 60.0, 600.0
"""Further back, with the counters, means files joined out of order. A lone link's shorter jump may be a delay."""
_MOST_WILD, _MOST_BETWEEN = 4, 8
_HABIT_S = 120.0
_FREE_JUDGEMENTS, _FRAMES_FOR_ONE_MORE = 200, 2000


class Verdict(NamedTuple):
    order: int
    """It is told before the first row of this captured frame or a later one."""
    recorder: int
    event: Event


class RecordingJudge:
    """What it makes of a break does not depend on where one batch ends and the next begins."""

    def __init__(self, router: Router) -> None:
        self.verdicts: deque[Verdict] = deque()
        self.recorders = np.zeros(1, np.int64)
        """By file."""
        self._timeline, self._window = Timeline(), HeldBatches(router)
        self._corrections: defaultdict[int, Corrections] = defaultdict(Corrections)
        self._is_corrected = False
        self._harmless: defaultdict[tuple[int, bool], deque[Break]] = defaultdict(lambda: deque(maxlen=16))
        """The latest breaks that proved to be the capture's habit, by recorder and by whether they run back."""
        self._judged = self._records = 0
        self._last_frames: dict[int, int] = {}

    def feed(self, batch: Batch) -> Iterator[Batch]:
        """Those that are ready, with their times corrected."""
        if batch.is_idle and batch.now_ns is not None:
            self._timeline.idle(batch.now_ns)
        elif batch.captured or len(batch):
            batch = batch if batch.captured else self._as_captured(batch)
            assert batch.captured
            self._add(batch.captured)
        self._window.add(batch, self.recorders, self._timeline.latest)
        return self._release(at_end=False)

    def finish(self) -> Iterator[Batch]:
        return self._release(at_end=True)

    def time_of(self, file: int, order: int, time_ns: int) -> int:
        """As corrected, for a frame whose rows have been handed on."""
        return self._corrections[self.recorders.item(file)].of_one(order, time_ns)

    def times_of(self, captured: Captured) -> Ints:
        """The same for many."""
        times, recorders = captured.rows.column("time").copy(), captured.recorders[captured.rows.column("file")]
        for recorder, corrections in self._corrections.items() if self._is_corrected else ():
            own = np.flatnonzero(recorders == recorder)
            times[own] = corrections.of(captured.first_order + own, times[own])
        return times

    def ends(self) -> dict[int, Moment]:
        """Each recorder's last frame."""
        return {each: self._corrections[each].moment(last) for each, last in self._timeline.lasts.items()}

    def _add(self, captured: Captured) -> None:
        self.recorders, known = captured.recorders, set(self._timeline.firsts)
        self._timeline.add(self._after_lead_in(captured))
        for recorder, first in self._timeline.firsts.items():
            if recorder not in known and (shift := captured.shifts.get(first.file)):
                self._tell(recorder, first, events.ClockOffset(self._moment(recorder, first), -shift / SECOND_NS))

    def _after_lead_in(self, captured: Captured) -> Captured:
        """The breaks between the frames that `cut` has picked out say nothing of the clock or the line."""
        rows, first, lead_in = captured.rows, captured.first_order, captured.lead_in
        if lead_in is None or first >= lead_in.frames or not len(rows):
            return captured
        if not first:
            start, until = Moment(seconds(rows[0].time), 0, 1), Moment(seconds(lead_in.until_ns), 0, lead_in.frames + 1)
            self.verdicts.append(Verdict(0, 0, events.CutBegins(start, lead_in.frames, until.time)))
            self.verdicts.append(Verdict(lead_in.frames, 0, events.LeadInEnded(until)))
        return captured._replace(rows=rows.take(slice(lead_in.frames - first, None)), first_order=lead_in.frames)

    def _as_captured(self, batch: Batch) -> Batch:
        """Records show only the frames that gave one. Those that TCP held back say nothing of the clock."""
        rows, frames = batch.rows.joined(), Table(FrameRow, len(batch))
        for place in range(len(rows)):
            entry, last = rows[place], self._last_frames.get(rows[place].file, 0)
            frames[place] = FrameRow(entry.frame, entry.file, entry.time if entry.frame >= last else NO_TIME)
            entry.order, self._last_frames[entry.file] = self._records + place, max(entry.frame, last)
        captured = Captured(frames, self._records, np.zeros(len(batch.files), np.int64), {})
        self._records += len(rows)
        return replace(batch, rows=rows, captured=captured)

    def _release(self, *, at_end: bool) -> Iterator[Batch]:
        timeline, window = self._timeline, self._window
        while timeline.breaks:
            at = timeline.breaks[0]
            assert timeline.latest
            waited = (
                timeline.running - at.after.running >= _WAIT_S
                or timeline.latest.order > at.after.order + 2 * MOST_FRAMES
            )
            if not (is_habit := self._is_habit(at)) and not (waited or at_end or window.is_full):
                break
            timeline.breaks.popleft()
            if is_habit or not (self._mend_wild_times(at) or self._judge(at, at_end=at_end)):
                self._harmless[at.recorder, at.seconds < 0].append(at)
        while window.waiting:
            held = window.waiting[0]
            if timeline.breaks and held.latest and held.latest.order >= timeline.breaks[0].after.order:
                break
            window.past.append(window.waiting.popleft())
            yield self._corrected(held) if self._is_corrected else held.batch
        window.forget_before(timeline.breaks[0].before if timeline.breaks else timeline.latest)

    def _is_habit(self, at: Break) -> bool:
        """A slow link leaves gaps all the time, and several interfaces are recorded a little out of order."""
        alike = self._harmless[at.recorder, at.seconds < 0]
        recent = (abs(each.seconds) for each in alike if at.after.running - each.after.running < _HABIT_S)
        return abs(at.seconds) <= sorted([0.0, 0.0, *recent])[-2] + LEAST_GAP_S / 2

    def _following(self, at: Break) -> Iterator[Break]:
        for each in self._timeline.breaks:
            if each.after.running > at.after.running + _WAIT_S or each.after.order > at.after.order + MOST_FRAMES:
                return
            if each.recorder == at.recorder:
                yield each

    def _mend_wild_times(self, at: Break) -> bool:
        """If the time leaps away and comes back within a few frames."""
        back = next(self._following(at), None)
        if back is None or back.after.serial - at.after.serial > _MOST_WILD or at.seconds * back.seconds > 0:
            return False
        down, across = -min(at.seconds, back.seconds), (back.after.time_ns - at.before.time_ns) / SECOND_NS
        least = LEAST_GAP_S if at.before.interface == at.after.interface == back.after.interface else _LEAST_DOUBT_S
        if down < least or not -LEAST_GAP_S < across < max(down, _LEAST_PAUSE_S):
            return False
        self._timeline.breaks.remove(back)
        self._replace(at.recorder, at.after, back.after.order, like=at.before)
        return True

    def _replace(self, recorder: int, wild: Point, stop: int, like: Point) -> None:
        self._corrections[recorder].replace(wild.order, stop, like)
        self._is_corrected = True
        self._tell(
            recorder, wild, events.WildTime(self._moment(recorder, wild), (wild.time_ns - like.time_ns) / SECOND_NS)
        )

    def _judge(self, at: Break, *, at_end: bool) -> bool:
        """False if nothing was missed and the clock kept time."""
        self._judged += 1
        if self._judged > _FREE_JUDGEMENTS + at.after.order // _FRAMES_FOR_ONE_MORE and abs(at.seconds) < _FAR_BACK_S:
            return True
        if self._judged > 4 * (_FREE_JUDGEMENTS + at.after.order // _FRAMES_FOR_ONE_MORE):
            return True
        recorder, before, after = at
        stop = next((each.after.order for each in self._following(at) if each.seconds < 0), after.order + MOST_FRAMES)
        evidence = Evidence(*self._window.sightings(at, stop, self._corrections[recorder]))
        step = evidence.step(at.seconds)
        if not -_LEAST_PAUSE_S < at.seconds < _LONE_FRAME_S or (step and step.seconds):
            # A file's first and last frames have a neighbour on one side only.
            if before.serial == 0:
                self._replace(recorder, before, after.order, like=after)
                return True
            if at_end and after == self._timeline.lasts[recorder]:
                self._replace(recorder, after, after.order + 1, like=before)
                return True
        stepped = self._step(at, step)
        gap = self._moment(recorder, after).time - self._moment(recorder, before).time
        if gap >= _LEAST_PAUSE_S and (evidence.has_skipped() or not evidence.has_senders()):
            self._pause(at, gap, evidence, stop)
            return True
        return stepped

    def _step(self, at: Break, step: Step | None) -> bool:
        recorder, before, after = at
        if step is None and at.seconds < -_FAR_BACK_S:
            step = Step(at.seconds, 0, 0)
        if step and step.seconds:
            if corrected := step.links > 1 or not 0 < step.seconds < _LONGEST_HOLD_UP_S:
                self._corrections[recorder].step(after.order, step.seconds)
                self._is_corrected = True
            event: Event = events.ClockStep(self._moment(recorder, after), step.seconds, step.devices, corrected)
        elif at.seconds < -_FAR_BACK_S:
            event = events.ClockSteppedBack(self._moment(recorder, after), self._moment(recorder, before).time)
        else:
            return False
        self._tell(recorder, after, event)
        return True

    def _pause(self, at: Break, gap: float, evidence: Evidence, stop: int) -> None:
        """Nothing is told if the frames show a real outage."""
        recorder, before, after = at
        whole = after.order - before.order <= _MOST_BETWEEN
        arrivals = evidence.arrivals(gap, self._window.holes(after.order, stop), echoes=whole)
        proofs = [each for each in arrivals if each]
        proof = min(proofs) if 2 * len(proofs) > len(arrivals) else None
        if proof or (not arrivals and gap >= _LEAST_DOUBT_S and evidence.has_senders()):
            moment = self._moment(recorder, after)
            self._tell(recorder, after, events.CapturePaused(moment, moment.time - gap, moment.time, proof, whole))

    def _moment(self, recorder: int, point: Point) -> Moment:
        return self._corrections[recorder].moment(point)

    def _tell(self, recorder: int, point: Point, event: Event) -> None:
        insort(self.verdicts, Verdict(point.order, recorder, event), key=lambda each: each.order)

    def _corrected(self, held: Held) -> Batch:
        """Others may read the batch too, so it is left as it is."""
        batch, recorders, latest, _ = held
        rows = batch.rows.joined()
        times, orders, of_rows = rows.column("time"), rows.column("order"), recorders[rows.column("file")]
        for recorder, corrections in self._corrections.items():
            own = of_rows == recorder
            times[own] = corrections.of(orders[own], times[own])
        tcp_events = []
        for row, event in batch.tcp_events:
            stamp = event.segment.stamp
            time_ns = event.time_ns and self.time_of(stamp.file, stamp.order, event.time_ns)
            tcp_events.append((row, event._replace(time_ns=time_ns)))
        now_ns = batch.now_ns and latest and self.time_of(latest.file, latest.order, latest.time_ns)
        return replace(batch, rows=rows, tcp_events=tcp_events, now_ns=now_ns)
