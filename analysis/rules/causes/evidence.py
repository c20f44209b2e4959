"""The steps from a root to a brake, and the words for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from railgram.analysis.line.trains import KMH_PER_CMS
from railgram.analysis.links.frames import Moment
from railgram.analysis.links.link import Link
from railgram.captures.site import Site
from railgram.schema.summaries import Audience
from railgram.support.findings import Text

_TRAIN = Text("train", "列车")


class Step(NamedTuple):
    at: Moment
    text: Text
    inferred: bool = False
    """No field states it."""


class Root(NamedTuple):
    """What a brake goes back to. `id` is None where the capture does not show which."""

    kind: str
    id: int | str | None = None


@dataclass(slots=True)
class Chain:
    """What one rule has found. The condition that brakes the train came true after `after`, and by `by`."""

    after: float
    by: float
    summary: Text
    steps: list[Step]
    root: Root | None = None
    follows: Sequence[Link] = ()
    """The links whose trouble it goes back to."""
    began: float | None = None
    """When that trouble began, if it is long before `by`."""


class Origin(NamedTuple):
    """The start of a chain. `summary` follows the word "because"."""

    root: Root | None
    summary: Text
    steps: list[Step]
    follows: Sequence[Link] = ()


@dataclass(frozen=True, slots=True)
class Explanation:
    """Why one train braked."""

    train_id: int | None
    """None if only a maintenance report shows the brake, and nothing shows whose that is."""
    at: Moment
    link: Link
    """That which first reported it."""
    moving: bool
    cause: str
    root: Root | None
    message: Text
    evidence: tuple[Step, ...]
    """In order of cause and effect."""
    began: float
    """When its cause first shows."""
    follows: Sequence[Link]
    """The links whose trouble it goes back to."""
    zc_links: Sequence[Link]
    """Between the train and its ZC, both ways."""
    train_number: int | None = None
    """In its maintenance reports."""
    unmapped: Explanation | None = None
    """The same without the map, in case that turns out not to fit."""

    @property
    def train(self) -> tuple[int | None, int | None]:
        """Tells it from other trains."""
        return self.train_id, self.train_number if self.train_id is None else None


def because(effect: Text, origin: Text) -> Text:
    return Text("{effect}, because {origin}", "{effect}，原因是{origin}").filled(effect=effect, origin=origin)


def kmh(speed: float) -> str:
    """Of a speed in cm/s."""
    return f"{speed * KMH_PER_CMS:.1f} km/h"


def identify(number: int) -> str:
    return Audience().identify("", number)


def device_name(site: Site, role: str, number: int) -> Text:
    """Of one that a message names by its id."""
    if device := site.device(number):
        return Text(device.say("en"), device.say("zh"))
    return Text("{role} {id}", "{role} {id}").filled(role=_TRAIN if role == "VOBC" else role, id=identify(number))
