"""Balise telegrams for users of construct."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from construct import Construct, MappingError, Renamed, StreamError

from railgram.schema import Bits, InputError, Message
from railgram.schema.codec import choice_option
from railgram.schema.readers.construct_tree import either
from railgram.schema.schema import require_message_class
from railgram.schema.trees import Tree
from railgram.support.findings import Text
from railgram.telegrams.dialects import guess_dialect
from railgram.telegrams.packets import ShortTelegram, Telegram
from railgram.telegrams.packets.editions import V1_0
from railgram.telegrams.schemas import (
    DIALECTS,
    VERSIONS,
    Dialect,
    layout_version,
    m_version_of,
    schema_for,
)
from railgram.telegrams.shaping.code import LONG, SHORT, byte_count

_LONG_BYTES, _SHORT_BYTES = byte_count(LONG.user_bits), byte_count(SHORT.user_bits)


class _Kind(NamedTuple):
    dialect: Dialect
    version: int
    short: bool


def as_construct(
    message: type[Message] | None = None,
    *,
    dialect: Dialect | None = None,
    short: bool | None = None,
    m_version: int | None = None,
) -> Tree:
    """The user bits of one telegram as a tree of construct's own classes. See docs/reference/construct.md.

    With no `dialect`, the content chooses one. Unless `short` says which it is, a telegram is short if just 27 bytes
    are left. What was chosen is kept as `_dialect` and `_short`, for building it again.

    `message` may be one packet instead, padded to whole bytes. It needs a `dialect`, and in ETCS the `m_version` of
    its telegram, which is by default that of version 1.0.
    """
    dialect = dialect and choice_option({"dialect": dialect}, "dialect", *DIALECTS)
    require_message_class(message)
    if message is None or issubclass(message, Telegram):
        return _telegram(dialect, message is ShortTelegram or short)
    if dialect is None:
        raise InputError(
            Text(
                f"{message.__name__} alone does not show its dialect; give one",
                f"仅凭{message.__name__}无法确定制式；请指定制式",
            )
        )
    return schema_for(dialect, V1_0 if m_version is None else m_version).as_construct(message)


@cache
def _telegram(dialect: Dialect | None, short: bool | None) -> Tree:
    def by_bytes(data: bytes) -> _Kind:
        is_short = len(data) == _SHORT_BYTES if short is None else short
        size = _SHORT_BYTES if is_short else _LONG_BYTES
        if len(data) < size:
            raise StreamError(f"a telegram takes {size} bytes, with {len(data)} left", path="(parsing)")
        chosen = dialect or guess_dialect(Bits(data[:size], (SHORT if is_short else LONG).user_bits)).dialect
        return _Kind(chosen, layout_version(chosen, m_version_of(data)), is_short)

    def by_fields(fields: Mapping[str, Any]) -> _Kind:
        chosen, version = dialect or fields.get("_dialect"), fields.get("M_VERSION")
        if chosen not in DIALECTS:
            raise MappingError("the fields do not show their dialect; give one to as_construct", path="(building)")
        is_short = bool(fields.get("_short")) if short is None else short
        return _Kind(chosen, layout_version(chosen, version if isinstance(version, int) else V1_0), is_short)

    kinds = [
        _Kind(one, version, is_short)
        for one in ((dialect,) if dialect else DIALECTS)
        for version in (VERSIONS if one == "etcs" else (V1_0,))
        for is_short in ((False, True) if short is None else (short,))
    ]
    return either({kind: _tree(kind) for kind in kinds}, _LONG_BYTES, by_bytes, by_fields)


def _tree(kind: _Kind) -> Construct:
    tree = schema_for(*kind).as_construct(size=(SHORT if kind.short else LONG).user_bits)
    return Renamed(tree, newparsed=partial(_note_kind, kind))


def _note_kind(kind: _Kind, fields: dict[str, Any], context: object) -> None:
    fields["_dialect"], fields["_short"] = kind.dialect, kind.short
