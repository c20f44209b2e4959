"""Shaping and unshaping any number of telegrams, in order and in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from railgram.support.bitstrings import AnyBits
from railgram.support.findings import DecodeError, EncodeError, Finding
from railgram.telegrams.shaping import code, single
from railgram.telegrams.shaping.code import Format

CHUNK = 4096
_WORTH_NUMPY = 64
"""Fewer telegrams than this are done before NumPy has loaded."""

_Tuned = Callable[[Sequence[bytes], Format], list[bytes | None]]


def _shape_tuned(items: Sequence[bytes], form: Format) -> list[bytes | None]:
    from railgram.telegrams.shaping import search

    return search.shape(items, form)


def _unshape_tuned(items: Sequence[bytes], form: Format) -> list[bytes | None]:
    from railgram.telegrams.shaping import columns

    return columns.unshape(items, form)


def _as_bytes(item: AnyBits) -> bytes:
    """Empty for a wrong number of bits, which the plain path then explains."""
    try:
        return single.telegram_bytes(item)
    except DecodeError:
        return b""


def _run(
    items: Iterable[AnyBits], formats: dict[int, Format], tuned: _Tuned, plain: Callable[[AnyBits], bytes]
) -> Iterator[bytes | Finding]:
    source = iter(items)
    while chunk := list(islice(source, CHUNK)):
        results: list[bytes | None] = [None] * len(chunk)
        data = [item if type(item) is bytes else _as_bytes(item) for item in chunk]
        for size, form in formats.items():
            places = [place for place, item in enumerate(data) if len(item) == size]
            if len(places) >= _WORTH_NUMPY:
                for place, result in zip(places, tuned([data[place] for place in places], form), strict=True):
                    results[place] = result
        # What the tuned path leaves goes to the plain one, which also explains a failure.
        for item, result in zip(chunk, results, strict=True):
            try:
                yield result or plain(item)
            except (DecodeError, EncodeError) as error:
                yield error.finding


def shape_many(users: Iterable[AnyBits]) -> Iterator[bytes | Finding]:
    """For each, what `shape` returns, or the finding of the error that it raises."""
    return _run(users, code.BY_USER_BYTES, _shape_tuned, single.shape)


def unshape_many(telegrams: Iterable[AnyBits]) -> Iterator[bytes | Finding]:
    """For each, what `unshape` returns, or the finding of the error that it raises."""
    return _run(telegrams, code.BY_SHAPED_BYTES, _unshape_tuned, single.unshape)
