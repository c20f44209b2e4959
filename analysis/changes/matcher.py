"""Groups changes into events.

The rule is a series of passes over all changes: one for each kind of event that takes only complete ones, the same
again for incomplete ones, and a last for what is left. Here the passes run as a pipeline. Each works only on the
time that the passes before it can no longer touch, so the result is that of the passes run one after another,
and only the last few windows are held.
"""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import groupby
from math import inf

from railgram.analysis.changes.knowledge import ContextRule, Knowledge, Pattern, Rule, Step
from railgram.analysis.changes.model import UNEXPLAINED, Change, Context, Event, Key, Value
from railgram.analysis.changes.pool import TOLERANCE_S, Pool, first_from, in_order
from railgram.support.findings import Text

MAX_WAITING = 200_000
# A step looks at no more changes of one stream than this, so that a storm takes linear time.
_MAX_LOOKED_AT = 200
_MAX_GROUP = 50
_UNEXPLAINED_TITLE = Text("unexplained", "未解释的变化")

_Queue = list[tuple[float, int, Change]]


class _Pass:
    def __init__(self, rule: Rule, complete_only: bool) -> None:
        self.rule = rule
        self.complete_only = complete_only
        self.triggers: _Queue = []
        self.reach_back = rule.window if any(step.stage is None for step in rule.steps) else 0.0
        self.context_after = max((context.after for context in rule.context), default=0.0)
        self.copies = replace(
            rule.trigger,
            places=tuple(dict.fromkeys((name, "$field") for name, _ in rule.trigger.places)),
            old=("$old",),
            new=("$new",),
        )


class Matcher:
    """`known(system, key name, time)` gives the values that a key has had by then, such as all sections."""

    def __init__(
        self, knowledge: Knowledge, subject: tuple[str, ...], known: Callable[[str, str, float], Iterable[Value]]
    ) -> None:
        self._subject = subject
        self._known = known
        self._group_window = knowledge.windows["normal"]
        self._passes: list[_Pass] = []
        for fallback in (False, True):
            rules = [rule for rule in knowledge.rules if rule.fallback == fallback]
            self._passes += [_Pass(rule, True) for rule in rules]
            self._passes += [_Pass(rule, False) for rule in rules if any(not step.optional for step in rule.steps)]
        self._passes_by_place: dict[tuple[str, str], list[_Pass]] = defaultdict(list)
        for one in self._passes:
            for place in one.rule.trigger.places:
                self._passes_by_place[place].append(one)
        contexts = [context for rule in knowledge.rules for context in rule.context]
        self._remembered = {name for context in contexts for name, _ in context.pattern.places}
        self._memory_s = max((context.before for context in contexts), default=0.0)
        steps = [step for rule in knowledge.rules for step in rule.steps]
        compared = [rule.same for rule in knowledge.rules] + [step.same for step in steps]
        self._pool = Pool({name for same in compared for name in same})
        self._history = Pool({name for context in contexts for name in context.same})
        self._history_limit = 1000
        self._waiting: set[Change] = set()
        self._leftovers: _Queue = []
        self._ready: list[tuple[float, int, Event]] = []
        self._count = 0
        self._end = inf

    @property
    def held(self) -> int:
        return len(self._leftovers)

    def add(self, change: Change) -> None:
        change.number = self._count = self._count + 1
        entry = (change.time, change.number, change)
        self._pool.add(change)
        self._waiting.add(change)
        heapq.heappush(self._leftovers, entry)
        if change.data_class in self._remembered:
            self._history.add(change)
        for one in self._passes_by_place.get((change.data_class, change.field), ()):
            if one.rule.trigger.fits_key(change, change) and one.rule.trigger.fits_values(change, change):
                heapq.heappush(one.triggers, entry)

    def remember(self, change: Change) -> None:
        """Let a change end what its stream held before, without its being reported."""
        if change.data_class in self._remembered:
            change.number = self._count = self._count + 1
            self._history.add(change)

    def settle(self, before: float, end: float = inf) -> list[Event]:
        """Given that every change earlier than `before` has been added: the events that are now certain."""
        if not self._leftovers and not self._ready and self._history.size <= self._history_limit:
            return []
        self._end = end
        for one in self._passes:
            while (trigger := self._next(one.triggers)) and self._is_due(one, trigger, before):
                heapq.heappop(one.triggers)
                self._try(one, trigger)
            before = min(before, trigger.time if trigger else inf) - one.reach_back
        before = self._gather_unexplained(before - 2 * TOLERANCE_S * len(self._passes))
        events = []
        while self._ready and self._ready[0][0] < before:
            events.append(heapq.heappop(self._ready)[2])
        if self._history.size > self._history_limit:
            self._forget(before - self._memory_s)
        return events

    def _window_end(self, rule: Rule, trigger: Change) -> float:
        if rule.closes_after is not None and (following := self._pool.following(trigger)):
            return min(trigger.time + rule.window, following.time + rule.closes_after)
        return trigger.time + rule.window

    def _is_due(self, one: _Pass, trigger: Change, before: float) -> bool:
        return max(self._window_end(one.rule, trigger), trigger.time + one.context_after) + 2 * TOLERANCE_S < before

    def _next(self, queue: _Queue) -> Change | None:
        while queue and queue[0][2] not in self._waiting:
            heapq.heappop(queue)
        return queue[0][2] if queue else None

    def _take(
        self, pattern: Pattern, same: tuple[str, ...], trigger: Change, start: float, end: float, taken: set[Change]
    ) -> list[Change]:
        """The earliest fitting change of each stream: redundant copies come together, repeats stay apart."""
        found = []
        for changes in self._pool.streams(pattern, same, trigger, end + TOLERANCE_S):
            first = first_from(changes, start)
            for index in range(first, min(first + _MAX_LOOKED_AT, len(changes))):
                change = changes[index]
                if change.time > end + TOLERANCE_S:
                    break
                if change not in taken and pattern.fits_values(change, trigger):
                    found.append(change)
                    break
        taken.update(found)
        return found

    def _try(self, one: _Pass, trigger: Change) -> None:
        rule = one.rule
        start, end = trigger.time, self._window_end(rule, trigger)
        taken: set[Change] = set()
        if not rule.alone:
            copies = self._take(one.copies, rule.same, trigger, start, end, set())
            own = (trigger.data_class, trigger.key)
            taken.update(copy for copy in copies if (copy.data_class, copy.key) != own)
        taken.add(trigger)

        found: list[tuple[Step, list[Change]]] = []
        for step in rule.steps:
            if step.stage is None:
                found.append((step, self._take(step.pattern, step.same, trigger, start - rule.window, end, taken)))
        for _, steps in groupby((step for step in rule.steps if step.stage), key=lambda step: step.stage):
            stage = [(step, self._take(step.pattern, step.same, trigger, start, end, taken)) for step in steps]
            start = min((change.time for _, changes in stage for change in changes), default=start)
            found += stage
        required = [(step, changes) for step, changes in found if not step.optional]
        missing = [step.name for step, changes in required if not changes]
        if missing and one.complete_only:
            return

        subject = tuple((name, trigger.get(name)) for name in rule.same)
        event = Event(
            rule.name, rule.title, rule.severity, subject, trigger, sorted(taken, key=in_order), rule.sentence
        )
        if missing:
            event.missing = missing
            event.cut_short = end > self._end and not any(changes for _, changes in required[-len(missing) :])
            if not event.cut_short:
                event.note = rule.if_incomplete
                event.severity = "warning" if rule.severity == "info" else rule.severity
        if rule.every:
            followed = [{change.get(rule.every) for change in changes} for _, changes in required]
            known = self._known(trigger.system, rule.every, end)
            event.not_followed = [value for value in known if any(value not in values for values in followed)]
        event.context = [entry for context in rule.context for entry in self._look_back(context, trigger)]
        if not event.context:
            event.note = event.note or rule.if_no_context
        self._emit(event)

    def _look_back(self, rule: ContextRule, trigger: Change) -> list[Context]:
        """The latest fitting change of each stream that happened, or was still in force, shortly before."""
        found = []
        earliest, latest = trigger.time - rule.before, trigger.time + rule.after + 2 * TOLERANCE_S
        for changes in self._history.streams(rule.pattern, rule.same, trigger, latest):
            stop = first_from(changes, latest)
            first = max(first_from(changes, earliest) - rule.lasting, stop - _MAX_LOOKED_AT, 0)
            for index in reversed(range(first, stop)):
                change = changes[index]
                if change is not trigger and not change.lapse and rule.pattern.fits_values(change, trigger):
                    until = changes[index + 1].time if index + 1 < stop else inf
                    if rule.lasting and until <= earliest + TOLERANCE_S:
                        break
                    duration = max(min(until, trigger.time) - change.time, 0.0)
                    found.append(Context(rule.name, change, duration, until <= trigger.time, rule.sentence))
                    break
        return sorted(found, key=lambda context: in_order(context.change))

    def _emit(self, event: Event) -> None:
        for change in event.changes:
            self._pool.remove(change)
            self._waiting.remove(change)
        if event.severity == "info" and any(change.fault for change in event.changes):
            event.severity = "warning"
        heapq.heappush(self._ready, (event.time, event.trigger.number, event))

    def _gather_unexplained(self, before: float) -> float:
        """Group what is left by subject and time. Returns the time before which nothing waits any more."""
        groups: dict[tuple[str, Key], Event] = {}
        later: _Queue = []
        while (change := self._next(self._leftovers)) and change.time < before:
            entry = heapq.heappop(self._leftovers)
            subject = tuple((name, change.get(name)) for name in self._subject)
            group = groups.get((change.system, subject))
            if group and change.time <= group.time + self._group_window and len(group.changes) < _MAX_GROUP:
                group.changes.append(change)
            elif change.time + self._group_window < before:
                if group:
                    self._emit(group)
                groups[change.system, subject] = Event(
                    UNEXPLAINED, _UNEXPLAINED_TITLE, "info", subject, change, [change]
                )
            else:
                later.append(entry)
        for group in groups.values():
            self._emit(group)
        for entry in later:
            heapq.heappush(self._leftovers, entry)
        return later[0][0] if later else before

    def _forget(self, before: float) -> None:
        """Drop old history, except the value that each stream still has."""
        for changes in self._history.all_streams():
            for change in changes[: max(first_from(changes, before) - 1, 0)]:
                self._history.remove(change)
            if len(changes) == 1 and changes[0].lapse and changes[0].time < before:
                self._history.remove(changes[0])
        if self._history.size > MAX_WAITING:
            everything = sorted((change for changes in self._history.all_streams() for change in changes), key=in_order)
            for change in everything[: -MAX_WAITING // 2]:
                self._history.remove(change)
        self._history_limit = min(2 * self._history.size + 1000, MAX_WAITING)
