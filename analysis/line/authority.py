"""How the end of a movement authority moves: on, back, or to a section whose place is not known."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from railgram.analysis.line.track import Point, Track, distance, is_beyond
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import Direction
from railgram.protocols.cbtc.zc_vobc import TrainControl

# Behind another train the end follows that train's rear, whose uncertainty makes it waver.
_LEAST_CM = 100
_MAX_ENDS = 64


class Authority(NamedTuple):
    """As a ZC gives it, or as much of it as the train repeats to the ATS. Lists run from the train to the end."""

    upwards: bool
    start_section: int
    end: Point
    obstacle: Point | None
    switches: dict[int, int]
    """By id, their states."""
    psds: dict[int, int]
    esbs: dict[int, int]

    @classmethod
    def of(cls, message: TrainControl | TrainInfo) -> Authority | None:
        if (end := Point.of(message.protection_section, message.protection_offset)) is None:
            return None
        obstacle = Point.of(message.obstacle_section, message.obstacle_offset)
        switches: dict[int, int] = {each.switch_id: each.switch_state for each in message.switches}
        if isinstance(message, TrainInfo):
            return cls(message.direction != Direction.DOWN, message.min_rear_section, end, obstacle, switches, {}, {})
        psds: dict[int, int] = {each.psd_id: each.psd_state for each in message.psds}
        esbs: dict[int, int] = {each.esb_id: each.esb_state for each in message.esbs}
        upwards = message.ma_direction != Direction.DOWN
        return cls(upwards, message.ma_start_section, end, obstacle, switches, psds, esbs)

    def heading(self, track: Track) -> bool:
        """Its direction at its end."""
        return track.heading(self.start_section, self.end.section, self.upwards)

    @property
    def lists(self) -> tuple[dict[int, int], ...]:
        return self.switches, self.psds, self.esbs


def dropped(old: dict[int, int], new: dict[int, int]) -> list[int]:
    """What a list has lost beyond the last object that it keeps, the nearest first."""
    ids = list(old)
    kept = [place for place, each in enumerate(ids) if each in new]
    return ids[kept[-1] + 1 :] if kept else ids


class Move(NamedTuple):
    """Of an end that did not go on, or is not known to have."""

    old: Authority
    new: Authority
    is_cut: bool
    """False if the order of the two sections is not known."""

    def lost(self, track: Track) -> int | None:
        """How far the end went back, in cm."""
        return distance(track, self.new.end, self.old.end, self.new.heading(track))

    @property
    def loses_objects(self) -> bool:
        return any(map(dropped, self.old.lists, self.new.lists))


class AuthorityEnd:
    """Follows the protection point that one ZC gives one train."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self.last: Authority | None = None
        self._earlier_ends: deque[int] = deque(maxlen=_MAX_ENDS)

    def update(self, new: Authority) -> Move | None:
        old, self.last = self.last, new
        if old is None or old.upwards != new.upwards:
            self._earlier_ends.clear()
            return None
        # On a loop line, the sections behind the train will come again as new ends.
        while new.start_section != old.start_section and new.start_section in self._earlier_ends:
            self._earlier_ends.popleft()
        if new.end.section == old.end.section:
            gained = distance(self._track, old.end, new.end, new.heading(self._track)) or 0
            if -_LEAST_CM <= gained <= 0:
                self.last = new._replace(end=old.end)
            return Move(old, new, True) if gained < -_LEAST_CM else None
        goes_back = self._goes_back(old, new)
        move = Move(old, new, bool(goes_back))
        if goes_back:
            while new.end.section in self._earlier_ends:
                self._earlier_ends.pop()
        elif goes_back is False or not move.loses_objects:
            self._earlier_ends.append(old.end.section)
        return None if goes_back is False else move

    def _goes_back(self, old: Authority, new: Authority) -> bool | None:
        """Where the track's order does not tell, the lists may: objects join and leave them at the far end."""
        if (behind := is_beyond(self._track, old.end, new.end, new.heading(self._track))) is not None:
            return behind
        pairs = list(zip(old.lists, new.lists, strict=True))
        if old.end.section == old.start_section or any(after.keys() - before.keys() for before, after in pairs):
            return False
        # A list that loses all its objects may have lost them behind the train.
        loses_far_ones = any(after and dropped(before, after) for before, after in pairs)
        return loses_far_ones or new.end.section in (new.start_section, *self._earlier_ends) or None
