"""Hypothesis strategies for every message, by codec name. `options` are the codec's, such as `profile`."""

from __future__ import annotations

from typing import Any

from railgram.harness.fuzzing.cases import Case, Generator
from railgram.harness.fuzzing.catalogue import kinds_in
from railgram.harness.fuzzing.selection import selected
from railgram.harness.fuzzing.subjects import Subject, subject_named
from railgram.schema import InputError, Message, Schema, Text
from railgram.schema.generate import strategies as derived
from railgram.support.extras import require_extra
from railgram.support.findings import SEMICOLON
from railgram.support.userfiles import did_you_mean

require_extra("fuzz", "hypothesis")

from hypothesis import strategies as st  # noqa: E402

__all__ = ["cases", "encoded", "messages"]

Kind = type[Message] | str | None
_LAST_SEED = 999


def _kind(subject: Subject, kind: Kind) -> type[Message] | None:
    if not isinstance(kind, str):
        return kind
    catalogue = Generator(subject).catalogue
    named = {catalogue.titles[found]: found for found in catalogue.kinds}
    if kind not in named:
        raise InputError(
            Text(f"{subject.name} has no message {kind!r}", f"{subject.name}没有消息{kind!r}").then(
                SEMICOLON, did_you_mean(kind, named)
            )
        )
    return named[kind]


def _holding(subject: Subject, kind: type[Message] | None) -> list[Schema[Any]]:
    holding = [each for each in subject.schemas if kind is None or kind in kinds_in(each)]
    return holding or [subject.schema]


def messages(codec: str | Schema[Any], kind: Kind = None, **options: Any) -> st.SearchStrategy[Any]:
    """Legal typed messages that are, or hold, a `kind`: a class, or its name. Some give a warning."""
    subject = subject_named(codec, options)
    found = _kind(subject, kind)
    return st.one_of([derived.messages(schema, found, size=subject.size) for schema in _holding(subject, found)])


def encoded(codec: str | Schema[Any], kind: Kind = None, **options: Any) -> st.SearchStrategy[bytes]:
    """The same, as bytes. Safety words and MACs are random."""
    subject = subject_named(codec, options)
    found = _kind(subject, kind)
    return st.one_of([derived.encoded(schema, found, size=subject.size) for schema in _holding(subject, found)])


def cases(codec: str | Schema[Any], *only: str, wrap: str | None = None, **options: Any) -> st.SearchStrategy[Case]:
    """Fuzz cases, each with its `data` and `expected` verdict. `only` picks them by name, as `--only` does."""
    generator = Generator(subject_named(codec, options, wrap))
    names = st.sampled_from(selected(generator.faults, only))
    found: Any = st.builds(generator.make, names, st.integers(0, _LAST_SEED))
    strategy: st.SearchStrategy[Case] = found.filter(bool)
    return strategy
