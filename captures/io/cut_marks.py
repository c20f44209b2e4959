"""What `cut` notes in the comments of its pcapng file, so that `check` does not blame the line for the cutting."""

from __future__ import annotations

import re
from typing import NamedTuple, Self

_LEAD_IN = "railgram: {} frames of lead-in, then all from {} ns"
_SHIFT = "railgram: add {} ns for the clock of the first file"
THINNED = "railgram: frames chosen by a filter"
"""A section's comment."""


def _numbers(form: str, comment: str) -> list[int]:
    found = re.fullmatch(form.format(*[r"(-?[0-9]{1,19})"] * 2), comment)
    return [int(number) for number in found.groups()] if found else []


class LeadIn(NamedTuple):
    """A section's comment: its first frames are handshakes and the like, picked from long before the rest.

    It is believed only if the frame after them has this time, which a merged or filtered file fails.
    """

    frames: int
    until_ns: int

    def __str__(self) -> str:
        return _LEAD_IN.format(*self)

    @classmethod
    def read(cls, comment: str) -> Self | None:
        return cls(*numbers) if (numbers := _numbers(_LEAD_IN, comment)) else None


def shift_comment(shift_ns: int) -> str:
    """An interface's comment. Its frames keep the times of the machine that recorded them, whose clock was off."""
    return _SHIFT.format(shift_ns) if shift_ns else ""


def read_shift(comment: str) -> int:
    return sum(_numbers(_SHIFT, comment))
