"""Hypothesis strategies derived from any schema."""

from __future__ import annotations

from random import Random
from typing import Any, TypeVar

from railgram.schema.generate.examples import example
from railgram.schema.message import Message
from railgram.schema.schema import Schema
from railgram.schema.values import Bits
from railgram.support.extras import require_extra

require_extra("fuzz", "hypothesis")

from hypothesis import strategies as st  # noqa: E402

__all__ = ["damaged", "encoded", "messages"]

M = TypeVar("M", bound=Message)

_STEERED_DRAWS = 400


class _Steered(Random):
    """Hypothesis makes the first draws, so that it can shrink them. A long search goes on from a seed."""

    def __init__(self, draw: st.DrawFn) -> None:
        super().__init__(draw(st.integers(0, 2**32)))
        self._draw, self._left = draw, _STEERED_DRAWS

    def getrandbits(self, k: int) -> int:
        self._left -= 1
        return self._draw(st.integers(0, (1 << k) - 1)) if self._left > 0 else super().getrandbits(k)


def _examples(
    schema: Schema[M], kind: type[Message] | None, quiet: bool, size: int | None
) -> st.SearchStrategy[tuple[M, bytes]]:
    @st.composite
    def examples(draw: st.DrawFn) -> tuple[M, bytes]:
        return example(schema, _Steered(draw), kind, quiet=quiet, size=size)

    return examples()


def messages(
    schema: Schema[M], kind: type[Message] | None = None, *, quiet: bool = False, size: int | None = None
) -> st.SearchStrategy[M]:
    """Legal messages that are, or hold, a `kind`. With `quiet`, ones that raise no warning either."""
    return _examples(schema, kind, quiet, size).map(lambda pair: pair[0])


def encoded(
    schema: Schema[Any], kind: type[Message] | None = None, *, quiet: bool = False, size: int | None = None
) -> st.SearchStrategy[bytes]:
    """The same, as bytes."""
    return _examples(schema, kind, quiet, size).map(lambda pair: pair[1])


@st.composite
def damaged(draw: st.DrawFn, originals: st.SearchStrategy[bytes]) -> bytes:
    """Bytes with a few changed, added or taken out. The result may still be legal."""
    original = draw(originals)
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        new = draw(st.binary(max_size=3))
        data[start : start + draw(st.sampled_from([len(new)] * 4 + [0, 1, len(data)]))] = new
    return (
        Bits(bytes(data), original.size) if isinstance(original, Bits) and len(data) == len(original) else bytes(data)
    )
