"""Choosing among events."""

from collections.abc import Callable, Mapping, Sequence

from railgram.analysis.changes.knowledge import Knowledge, no_event
from railgram.analysis.changes.model import UNEXPLAINED, Event, Value, Vocabulary
from railgram.support.findings import InputError
from railgram.support.foreign_errors import explain
from railgram.support.typed_text import fold_name


def selector(
    knowledge: Knowledge,
    vocabulary: Vocabulary,
    names: Sequence[str],
    keys: Mapping[str, Sequence[str]],
) -> Callable[[Event], bool]:
    """Passes events with one of `names` that concern one of the values of each key. An empty list allows all."""
    chosen = {code for name in names for code in _events_called(name, knowledge)}
    try:
        wanted = {
            key: {_folded(vocabulary.parse("", key, text)) for text in texts} for key, texts in keys.items() if texts
        }
    except ValueError as error:
        raise InputError(explain(error)) from None
    return lambda event: (not chosen or event.name in chosen) and _concerns(event, wanted)


def _events_called(name: str, knowledge: Knowledge) -> list[str]:
    """By its name, or by the Chinese title that is printed for it."""
    known = list(dict.fromkeys([*(rule.name for rule in knowledge.rules), UNEXPLAINED]))
    if name in known:
        return [name]
    if titled := [rule.name for rule in knowledge.rules if rule.title.zh == name]:
        return titled
    titles = dict.fromkeys(rule.title.say("zh") for rule in knowledge.rules)
    raise InputError(no_event(name, known if name.isascii() else titles))


def _folded(value: Value) -> Value:
    return fold_name(value) if isinstance(value, str) else value


def _concerns(event: Event, wanted: Mapping[str, set[Value]]) -> bool:
    return all(
        any(_folded(change.get(key)) in values for change in event.changes)
        or not values.isdisjoint(map(_folded, event.not_followed))
        for key, values in wanted.items()
    )
