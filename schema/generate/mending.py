"""From a message that breaks one rule to the legal message that differs from it in one field."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator
from contextlib import suppress
from random import Random
from typing import Any

from railgram.schema.generate.examples import DeadEnd, Drawer, Steer, constants, legal_value
from railgram.schema.generate.mutations import edited
from railgram.schema.generate.specimens import Breach, Place, Specimen, has_no_error
from railgram.schema.layout import names_read
from railgram.schema.steps import Count, Derived, Length, Number, Opaque, Repeat, Rule
from railgram.support.findings import EncodeError

_DRAWN_VALUES, _DRAWN_ITEMS, _LAST_ITEMS = 6, 4, 4


def mended(specimen: Specimen) -> Specimen | None:
    """For a message with an error. None if no change of one number, list or opaque field makes it legal."""
    errors, with_warnings = [breach for breach in specimen.breaches or () if breach.is_error], None
    for place, value in _changes(specimen, errors) if errors else ():
        try:
            changed = edited(specimen, [(place, value)])
        except EncodeError:
            continue
        if changed.breaches == []:
            return changed
        if with_warnings is None and changed.is_legal:
            with_warnings = changed
    return with_warnings


def _changes(specimen: Specimen, errors: list[Breach]) -> Iterator[tuple[Place, Any]]:
    """First to the fields that the rule reads, and then to the size of whatever else may hold the fault."""
    # A length that is out of range may only follow from a list that is too long.
    step, record = min(errors, key=lambda breach: isinstance(breach.step, Length))
    names = {step.name, *names_read(step)}
    names |= {counted.target.name for name, counted in record.layout.counted.items() if name in names}
    own = [place for place in specimen.places if place.step.name in names and place.record is record]
    hints = [*constants(step.test), *constants(step.when)] if isinstance(step, Rule) else []
    hints += [place.value for place in own if isinstance(place.step, Number)]
    rng = Random(0)
    for place in sorted(own, key=lambda place: place.step.name != step.name):
        if isinstance(place.step, Number) and not isinstance(place.step, Derived):
            yield from ((place, value) for value in _numbers(specimen, place, hints, rng))
        else:
            yield from ((place, value) for value in _contents(specimen, place, rng))
    for place in reversed(specimen.places):
        if place not in own:
            yield from ((place, value) for value in _shorter(place))


def _numbers(specimen: Specimen, place: Place, hints: list[int], rng: Random) -> Iterator[int]:
    step = place.step
    assert isinstance(step, Number)
    spans = step.allowed.spans if step.allowed else (step.limits,)
    values = [legal_value(step, rng) for _ in range(_DRAWN_VALUES)]
    values += [hint + change for hint in hints for change in (0, 1, -1)] + [edge for span in spans for edge in span]
    for value in dict.fromkeys(map(int, values)):
        if any(first <= value <= last for first, last in spans):
            breaches = specimen.breaches_with(place, value)
            # With None, other fields come or go with this value, and only writing it again can tell.
            if breaches is None or has_no_error(breaches):
                yield value


def _shorter(place: Place) -> Iterator[Any]:
    """Only the end is cut, so that what stays keeps its path."""
    if isinstance(place.step, Repeat) or (isinstance(place.step, Opaque) and place.step.granule == 8):
        size = len(place.value)
        sizes = [*range(size - 1, size - 1 - _LAST_ITEMS, -1), size // 2, 1, 0]
        yield from (place.value[:kept] for kept in dict.fromkeys(sizes) if 0 <= kept < size)


def _contents(specimen: Specimen, place: Place, rng: Random) -> Iterator[Any]:
    step, layout = place.step, place.record.layout
    yield from _shorter(place)
    missing = 1
    for name, (target, factor, extra) in layout.counted.items():
        if target is step and isinstance(count := layout.fields[name], Count) and count.allowed:
            missing = max(count.allowed.spans[0][0] * factor + extra - len(place.value), 1)
    if isinstance(step, Opaque) and step.granule == 8:
        yield from (filler * size for size in (len(place.value), missing) for filler in (b"1", b"\0"))
        yield place.value + b"1" * missing
    for _ in range(_DRAWN_ITEMS if isinstance(step, Repeat) else 0):
        assert isinstance(step, Repeat)
        drawer, outer = Drawer(specimen.schema.layouts, rng, True, Steer(lean=True)), ChainMap(place.record.values)
        with suppress(DeadEnd):
            item = step.item
            more = [
                legal_value(item, rng) if isinstance(item, Number) else drawer.record(item, outer, avoid=step.until)
                for _ in range(missing)
            ]
            yield [*place.value, *more]
