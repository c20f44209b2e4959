"""How an input is tried: always on its screen, and on the whole check if it is new in kind or there is time."""

import hashlib
import traceback
from collections.abc import Callable, Hashable
from pathlib import Path
from time import perf_counter

from tests.fuzz.caps import Hang, time_capped
from tests.fuzz.target import ROOT, Target

FULL_SHARE = 0.4


class Trial:
    """`full_share` of the time goes to whole checks. At 1, every input gets one."""

    def __init__(self, target: Target, full_share: float = FULL_SHARE) -> None:
        self.inputs = self.in_full = 0
        self._target, self._full_share = target, full_share
        self._traits: set[Hashable] = set()
        self._started, self._seconds_in_full = perf_counter(), 0.0

    def __call__(self, data: bytes) -> None:
        self.inputs += 1
        if not data:
            return
        part = self._target.part(data)
        if part.screen and self._full_share < 1:
            traits = {(part.name, trait) for trait in part.screen(data[1:])}
            if traits <= self._traits and self._seconds_in_full >= self._full_share * (perf_counter() - self._started):
                return
            self._traits |= traits
        self.in_full += 1
        start = perf_counter()
        part.check(data[1:])
        if part.screen:
            self._seconds_in_full += perf_counter() - start


def going_on_after_faults(check: Callable[[bytes], None], target: Target, folder: Path) -> Callable[[bytes], None]:
    """Saves the first input for each place that raises. libFuzzer would stop at the first of all."""
    seen = set()

    def run(data: bytes) -> None:
        try:
            with time_capped():
                check(data)
        except (Exception, Hang) as error:
            frames = traceback.extract_tb(error.__traceback__)
            *_, last = (f for f in frames if str(ROOT) in f.filename and "site-packages" not in f.filename)
            if (place := (target.part(data).name, type(error), last.filename, last.lineno)) not in seen:
                seen.add(place)
                (folder / f"fault-{hashlib.sha1(data).hexdigest()[:8]}").write_bytes(data)
                traceback.print_exc()

    return run
