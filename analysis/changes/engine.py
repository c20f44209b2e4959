"""The engine: values in, events out. It knows nothing of track circuits or trains."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import Any

from railgram.analysis.changes.knowledge import Knowledge
from railgram.analysis.changes.matcher import MAX_WAITING, Matcher
from railgram.analysis.changes.model import Change, Event, Key, Value, Vocabulary
from railgram.support.findings import Text

MAX_STREAMS = 200_000


class Engine:
    """Keeps the last value of every field, and hands each difference to the matcher.

    `is_fault(field, value)` flags a change. `is_news(field, value)` makes a first value a change, not a baseline.
    """

    def __init__(
        self,
        knowledge: Knowledge,
        vocabulary: Vocabulary,
        is_fault: Callable[[str, Value], bool] = lambda field, value: False,
        is_news: Callable[[str, Value], bool] = lambda field, value: False,
    ) -> None:
        self.ignored = knowledge.ignored
        self.limits_hit: set[Text] = set()
        self._is_fault = is_fault
        self._is_news = is_news
        self._last: OrderedDict[tuple[str, str, Key], dict[str, tuple[Value, float]]] = OrderedDict()
        self._listed = {rule.every for rule in knowledge.rules if rule.every}
        self._first_seen: dict[tuple[str, str], dict[Value, float]] = defaultdict(dict)
        self._matcher = Matcher(knowledge, vocabulary.subject, self._known)

    def differences(
        self,
        time: float,
        data_class: str,
        key: Key,
        values: Iterable[tuple[str, Value]],
        source: Mapping[str, Any],
        system: str = "",
    ) -> list[Change]:
        """Remember the values of one record and return those that changed. A field left out is not reported."""
        last = self._last.get((system, data_class, key))
        if last is None:
            last = self._open_stream(time, system, data_class, key)
        else:
            self._last.move_to_end((system, data_class, key))
        changes = []
        for field, new in values:
            before = last.get(field)
            if (before and before[0] == new) or (data_class, field) in self.ignored:
                continue
            last[field] = new, time
            if before or self._is_news(field, new):
                old, held = (before[0], time - before[1]) if before else (None, None)
                fault = self._is_fault(field, new)
                changes.append(Change(time, system, data_class, key, field, old, new, source, held, fault))
        return changes

    def add(self, changes: Iterable[Change]) -> None:
        for change in changes:
            self._matcher.add(change)

    def lapse(self, time: float, data_class: str, key: Key, fields: Iterable[str] = ()) -> None:
        """Forget a stream that has ended, so that its last values explain no later event."""
        for field in {*fields, *self._last.pop(("", data_class, key), ())}:
            self._matcher.remember(Change(time, "", data_class, key, field, None, None, {}, lapse=True))

    def settle(self, before: float) -> list[Event]:
        """The events that are certain, given that no change earlier than `before` will be added."""
        if self._matcher.held > MAX_WAITING:
            self.limits_hit.add(
                Text(
                    f"over {MAX_WAITING:,} changes fell in one window, so some events were cut in two",
                    f"一个时间窗内的变化超过{MAX_WAITING:,}条，有些事件被截成了两段",
                )
            )
            before = inf
        return self._matcher.settle(before)

    def finish(self, end: float = inf) -> list[Event]:
        """All remaining events. `end` is when the input stopped, if that is known."""
        return self._matcher.settle(inf, end)

    def _open_stream(self, time: float, system: str, data_class: str, key: Key) -> dict[str, tuple[Value, float]]:
        if len(self._last) >= MAX_STREAMS:
            self._last.popitem(last=False)
            self.limits_hit.add(
                Text(
                    f"over {MAX_STREAMS:,} streams, so the longest idle were forgotten",
                    f"数据流超过{MAX_STREAMS:,}个，空闲最久的已被丢弃",
                )
            )
        for name, value in key:
            if name in self._listed and len(seen := self._first_seen[system, name]) < MAX_STREAMS:
                seen.setdefault(value, time)
        return self._last.setdefault((system, data_class, key), {})

    def _known(self, system: str, name: str, time: float) -> list[Value]:
        return [value for value, seen in self._first_seen[system, name].items() if seen <= time]
