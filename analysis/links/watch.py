"""Which fields a reader of events wants to hear of."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from railgram.schema import Message


class Watch(NamedTuple):
    fields: Callable[[type[Message], str], bool]
    """Asked once for each field of each class of record. A list or a nested record is entered only if it is named."""
    refresh: float = 0.0
    """If not 0, a link's first packet in every so many seconds is content even if nothing in it has changed."""
