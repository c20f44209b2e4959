"""Lost and repeated frames, restarts, and the acknowledgements, by the frames' sequence numbers.

A sender may have one counter, or one for each type, and frames of one cycle may share a number. So a step is in order
if it is under either reading.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from railgram.analysis.links.context import Context
from railgram.analysis.links.events import Fault
from railgram.analysis.links.families.mss.frames import Columns, Groups, History, Latest
from railgram.analysis.links.families.mss.senders import MSS, Purpose
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import SOURCE, Link
from railgram.support.kernels import Floats, Ints

_WAIT_S = 5.0
"""For the copy on another network, or for an acknowledgement."""
_NUMBERS, _CYCLES = 1 << 32, 1 << 31
_SWAP_REACH, _MOST_A_SECOND = 8, 100
_SENT = (Purpose.STATUS, Purpose.EVENT, Purpose.VERSIONS)
_LONG_UNANSWERED_S = 10.0


class _Gap(NamedTuple):
    link: Link
    path: int
    since: float
    at: Moment
    numbers: range


def _steps(numbers: Ints, before: Floats, wraps: Ints) -> Floats:
    """After the highest number comes 0 or 1."""
    steps: Floats = (numbers - before + wraps // 2) % wraps - wraps // 2
    return steps - ((numbers > 0) & (numbers < before) & (steps > 0))


class Sequences:
    def __init__(self, context: Context, history: History) -> None:
        self._context, self._history = context, history
        self._of_lane, self._of_path, self._tails = Latest(), Latest(), Latest()
        self._lane_times, self._path_times = Latest(), Latest()
        self._gaps: list[_Gap] = []
        self._told: dict[Link, tuple[float, range]] = {}
        """The latest gap or restart, which the other network shows again."""

    def feed(self, frames: Columns, tails: Ints) -> None:
        """`tails` are the frames' last bytes, which hold the CRC."""
        numbered = np.isin(frames.purpose, (*_SENT, Purpose.CYCLE))
        frames, tails = frames.take(numbered), tails[numbered]
        lanes, paths, cycles = Groups(frames.lane), Groups(frames.path), frames.purpose == Purpose.CYCLE
        before, wraps = self._of_lane.before(lanes, frames.number), np.where(cycles, _CYCLES, _NUMBERS)
        own = _steps(frames.number, before, wraps)
        shared = _steps(frames.number, self._of_path.before(paths, frames.number), wraps)
        sinces = self._lane_times.before(lanes, frames.time), self._path_times.before(paths, frames.time)
        again = (own == 0) & (self._tails.before(lanes, tails) == tails) & ~cycles
        for place in np.flatnonzero(again & (frames.time > 0)).tolist():
            link = self._context.links[frames.link[place]]
            self._context.fault("mss.repeated", link, frames.at(place), number=frames.number.item(place))
        in_order = np.isnan(own) | ((own >= 0) & ((own <= 1) | cycles)) | ((shared >= 0) & (shared <= 1))
        for place in np.flatnonzero(~in_order).tolist():
            link, at, number = self._context.links[frames.link[place]], frames.at(place), frames.number.item(place)
            ahead = [(int(step[place]), since.item(place)) for step, since in zip((own, shared), sinces, strict=True)]
            step, since = min((each for each in ahead if each[0] > 0), default=ahead[0])
            if own[place] < -_SWAP_REACH or step > _MOST_A_SECOND * (abs(at.time - since) + 1):
                if not self._was_told(link, at.time, range(number, number + 1)):
                    self._context.fault("mss.restart", link, at, number=number, before=int(before[place]))
            elif own[place] > 0:
                numbers = range(max(number - step + 1, 1), number)
                self._gaps.append(_Gap(link, frames.path.item(place), since, at, numbers))

    def _was_told(self, link: Link, time: float, numbers: range) -> bool:
        earlier, told = self._told.get(link, (0.0, range(0)))
        self._told[link] = time, numbers
        return abs(time - earlier) <= _WAIT_S and numbers.start < told.stop and told.start < numbers.stop

    def settle(self, now: float, *, at_end: bool = False) -> None:
        gaps, self._gaps = self._gaps, []
        for gap in gaps:
            if abs(now - gap.at.time) > _WAIT_S or not now or (at_end and len(gap.link.networks) == 1):
                self._judge(gap)
            else:
                self._gaps.append(gap)

    def _judge(self, gap: _Gap) -> None:
        link, path, since, at, numbers = gap
        coverage, history, window = self._context.coverage, self._history, (since - _WAIT_S, at.time + _WAIT_S)
        paused = any(each.start < at.time for each in coverage.pauses(link.networks, since))
        if paused or link.merged_into or not 0 <= at.time - since <= min(link.timeout, History.KEPT_S - 4 * _WAIT_S):
            return
        near = history.between(link.number, *window)
        # A heartbeat does not show its number, but may have used one. An acknowledgement shows that a frame arrived.
        beats = (
            (near.purpose == Purpose.HEARTBEAT) & (near.path == path) & (near.time >= since) & (near.time <= at.time)
        )
        answered = history.between(link.reverse.number, *window).number if link.reverse else near.number
        seen = np.concatenate([near.number, answered, *self._of_other_networks(link, numbers.stop, window)])
        missing = np.setdiff1d(np.arange(numbers.start, numbers.stop), seen)
        if (count := len(missing) - int(beats.sum())) <= 0:
            return
        first, last = missing.item(0), missing.item(-1)
        if not self._was_told(link, at.time, range(first, last + 1)):
            in_doubt = coverage.may_have_dropped(since, at.time, count * len(link.networks))
            link.deleted += 0 if in_doubt else count
            values = {"numbers": str(first) if first == last else f"{first}..{last}"}
            self._context.emit(Fault(at, link, "mss.lost_frames" + "/in_doubt" * in_doubt, values, count))

    def _of_other_networks(self, link: Link, number: int, window: tuple[float, float]) -> Iterator[Ints]:
        """An ATS does not name itself, so each of its networks may be a link. They have the same number at one time."""
        own = link.device(SOURCE)
        for other in self._context.links if link.roles == ("ATS", MSS) else ():
            may_be_same = other.roles == link.roles and (own is None or other.device(SOURCE) in (None, own))
            if may_be_same and number in (sent := self._history.between(other.number, *window).number):
                yield sent


@dataclass(slots=True)
class _Unanswered:
    first: Moment
    number: int
    until: float
    numbers: set[int]


class Acknowledgements:
    """A link whose answers are not in the capture at all is not judged."""

    def __init__(self, context: Context, history: History) -> None:
        self._context, self._history = context, history
        self._peers, self._from = np.full(len(context.link_rows), -1), np.zeros(len(context.link_rows))
        """For each link of such a pair, the number of the one that is answered, and since when both are seen."""
        self._waiting = Columns.empty()
        self._was_unanswered = Latest()
        self._runs: dict[Link, _Unanswered] = {}

    def feed(self, frames: Columns, now: float) -> None:
        for number in np.unique(frames.link[frames.purpose == Purpose.ACKNOWLEDGEMENT]).tolist():
            if peer := (link := self._context.links[number]).reverse:
                self._peers[[number, peer.number]] = peer.number
                self._from[[number, peer.number]] = max(link.first.time, peer.first.time)
        waiting = self._waiting.joined(frames.take((self._peers[frames.link] >= 0) & (frames.time > 0)))
        due = abs(now - waiting.time) > _WAIT_S
        self._waiting = waiting.take(~due)
        if due.any():
            self._judge(waiting.take(due & (waiting.time > self._from[waiting.link])))

    def _keys(self, frames: Columns, *, answers: bool) -> Ints:
        chosen = (frames.purpose == Purpose.ACKNOWLEDGEMENT) == answers
        keys: Ints = self._peers[frames.link[chosen]] << 32 | frames.number[chosen]
        return keys

    def _judge(self, due: Columns) -> None:
        known, is_answer = self._history.frames, due.purpose == Purpose.ACKNOWLEDGEMENT
        known, asked, answers = known.take(self._peers[known.link] >= 0), due.take(~is_answer), due.take(is_answer)
        unanswered = ~np.isin(self._keys(asked, answers=False), self._keys(known, answers=True))
        ends_run = self._was_unanswered.before(Groups(asked.link), unanswered) == 1
        for place in np.flatnonzero(unanswered | ends_run).tolist():
            link, at, number = self._context.links[asked.link[place]], asked.at(place), asked.number.item(place)
            if not unanswered[place]:
                self._end_run(link)
            elif not self._context.coverage.follows_pause(at.time + _WAIT_S):
                run = self._runs.setdefault(link, _Unanswered(at, number, at.time, set()))
                run.until = at.time
                run.numbers.add(number)
        unasked = ~np.isin(self._keys(answers, answers=True), self._keys(known, answers=False))
        for place in np.flatnonzero(unasked).tolist():
            self._judge_answer(self._context.links[answers.link[place]], answers.at(place), answers.number.item(place))

    def _judge_answer(self, link: Link, at: Moment, number: int) -> None:
        """One that fits among the numbers that were sent answers a frame which only the capture lacks."""
        sent = [
            self._history.between(self._peers.item(link.number), start, start + _WAIT_S).number
            for start in (at.time - _WAIT_S, at.time)
        ]
        if len(sent[0]) and len(sent[1]) and not min(map(min, sent)) <= number <= max(map(max, sent)):
            self._context.fault("mss.wrong_acknowledgement", link, at, number=number, latest=sent[0].item(-1))

    def _end_run(self, link: Link) -> None:
        """Only of the ZC does the standard say that each frame is answered at once."""
        if (run := self._runs.pop(link, None)) is None or link.merged_into:
            return
        values, count = {"number": run.number, "seconds": run.until - run.first.time}, len(run.numbers)
        if run.until - run.first.time >= max(_LONG_UNANSWERED_S, link.timeout if link.cycle else 0) and count > 2:
            self._context.emit(Fault(run.first, link, "mss.unanswered/long", values, count))
        elif link.roles and link.roles[SOURCE] == "ZC":
            self._context.emit(Fault(run.first, link, "mss.unanswered", {"number": run.number}, count))

    def finish(self) -> None:
        for link in list(self._runs):
            self._end_run(link)
