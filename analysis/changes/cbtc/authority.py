"""Whether a movement authority was cut back. There is no map, so the order of sections is learnt from the traffic."""

from collections import deque
from typing import NamedTuple

from railgram.protocols.cbtc.codes import Direction
from railgram.protocols.cbtc.zc_vobc import TrainControl

# Behind another train the end follows that train's rear, whose uncertainty makes it waver.
_LEAST_CM = 100
_MAX_STEPS = 64
_MAX_SECTIONS = 50_000
_MAX_BRANCHES = 4


class End(NamedTuple):
    section: int
    offset: int

    def __str__(self) -> str:
        return f"{self.section}+{self.offset}"


class Cut(NamedTuple):
    old: End
    new: End
    guessed: bool


class TrackOrder:
    """Which section trains have reached after which, in each direction."""

    def __init__(self) -> None:
        self._next: dict[tuple[int, int], set[int]] = {}

    def learn(self, direction: int, earlier: int, later: int) -> None:
        if earlier != later and len(self._next) < _MAX_SECTIONS:
            following = self._next.setdefault((direction, earlier), set())
            if len(following) < _MAX_BRANCHES:
                following.add(later)

    def steps(self, direction: int, start: int, goal: int) -> int:
        """How many sections on `goal` lies, or more than _MAX_STEPS if it is not known to lie ahead."""
        reached, edge = {start}, {start}
        for count in range(_MAX_STEPS):
            if goal in edge:
                return count
            edge = {later for one in edge for later in self._next.get((direction, one), ())} - reached
            if not edge:
                break
            reached |= edge
        return _MAX_STEPS + 1


class AuthorityEnd:
    """Follows the protection point that one ZC gives one train."""

    def __init__(self, order: TrackOrder) -> None:
        self._order = order
        self._direction: int | None = None
        self._end = End(0, 0)
        self._start = 0
        self._earlier_ends: deque[int] = deque(maxlen=_MAX_STEPS)

    def update(self, authority: TrainControl) -> Cut | None:
        old, new = self._end, End(authority.protection_section, authority.protection_offset)
        direction, start = authority.ma_direction, authority.ma_start_section
        if direction != self._direction:
            self._direction, self._end, self._start = direction, new, start
            self._earlier_ends.clear()
            return None
        if start != self._start:
            self._order.learn(direction, self._start, start)
            self._start = start
            # On a loop line, the sections behind the train will come again as new ends.
            while start in self._earlier_ends:
                self._earlier_ends.popleft()
        if new.section == old.section:
            gained = (new.offset - old.offset) * (1 if direction == Direction.UP else -1)
            if -_LEAST_CM <= gained <= 0:
                return None
            self._end = new
            return None if gained > 0 else Cut(old, new, False)

        self._end = new
        back, on = (
            self._order.steps(direction, *pair) for pair in ((new.section, old.section), (old.section, new.section))
        )
        if new.section == start or new.section in self._earlier_ends or back < on:
            while new.section in self._earlier_ends:
                self._earlier_ends.pop()
            return Cut(old, new, False)
        if back == on and old.section != start and self._numbered_between(start, new.section, old.section):
            return Cut(old, new, True)
        self._earlier_ends.append(old.section)
        return None

    def _numbered_between(self, start: int, new: int, old: int) -> bool:
        """Only while every end so far has kept to the numbering, and the sections are close in it."""
        known = [start, *(section for section in self._earlier_ends if section != start), old]
        in_order = known in (sorted(known), sorted(known, reverse=True))
        return in_order and abs(old - start) <= _MAX_STEPS and min(start, old) < new < max(start, old)
