"""How an input is tried: in full while there is time for that, and otherwise on its screen."""

import hashlib
import traceback
from collections.abc import Callable
from pathlib import Path
from time import process_time

from tests.fuzz.caps import Hang, time_capped
from tests.fuzz.target import ROOT, Target

FULL_SHARE = 0.75


class Trial:
    """`full_share` of the time goes to whole checks. At 1, every input gets one, and so does any that has no screen."""

    def __init__(self, target: Target, full_share: float = FULL_SHARE) -> None:
        self.inputs = self.in_full = 0
        self.full_share, self._target = full_share, target
        self._credit, self._last, self._was_in_full = 0.0, process_time(), True

    def __call__(self, data: bytes) -> None:
        now = process_time()
        self._credit += (now - self._last) * (self.full_share - self._was_in_full)
        screen = self._target.part(data).screen if data and self._credit < 0 else None
        self._last, self._was_in_full = now, screen is None
        self.inputs += 1
        self.in_full += screen is None
        if screen:
            screen(data[1:])
        else:
            self._target.check(data)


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
