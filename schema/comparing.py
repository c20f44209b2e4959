"""What every comparison of two messages needs: the fields that differ, and which records belong together."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

T = TypeVar("T")


def differing(
    before: Mapping[str, T], after: Mapping[str, T], value: Callable[[T], object] = lambda field: field
) -> Iterator[tuple[str, T | None, T | None]]:
    """Each name with both its fields, in the order of `before`. One that is lacking is None."""
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if old is None or new is None or value(old) != value(new):
            yield name, old, new


def pair_up(
    before: Sequence[T], after: Sequence[T], distance: Callable[[T, T], tuple[int, ...] | None]
) -> dict[int, int]:
    """Places in `after` by those in `before`. The likest pairs are made first; two with no `distance` are no pair."""
    candidates = [
        (apart, old_place, new_place)
        for old_place, old in enumerate(before)
        for new_place, new in enumerate(after)
        if (apart := distance(old, new)) is not None
    ]
    pairs: dict[int, int] = {}
    taken: set[int] = set()
    for _, old_place, new_place in sorted(candidates):
        if old_place not in pairs and new_place not in taken:
            pairs[old_place] = new_place
            taken.add(new_place)
    return dict(sorted(pairs.items()))
