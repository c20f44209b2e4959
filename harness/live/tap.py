"""A scenario's faults on a live transport."""

from railgram.harness.faults.fault import Route
from railgram.harness.faults.injector import TCP_GIVE_UP_S, Delayed, Injector, Lane
from railgram.harness.transports import Passage


class FaultTap:
    """Real TCP would send a lost segment again, so there a loss is a delay, unless it lasts."""

    def __init__(self, injector: Injector) -> None:
        self._injector = injector
        self._clear_at: dict[Lane, float] = {}

    def carry(self, route: Route, passage: Passage) -> list[Delayed]:
        lane, now = self._injector.lane(route, passage.network), passage.now
        frames = lane.tamper(passage.data, now, outgoing=passage.outgoing)
        if route.protocol == "rssp1":
            return [(delay, frame) for delay, frame in frames if not lane.lost(now + delay)]
        passed = []
        for delay, frame in frames:
            _, leaves = lane.attempts(max(now + delay, self._clear_at.get(lane, 0)), now + delay + TCP_GIVE_UP_S)
            if leaves is not None:
                self._clear_at[lane] = leaves
                passed.append((leaves - now, frame))
        return passed
