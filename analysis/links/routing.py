"""Which follower takes which layer of a frame, and a row of a batch as the frames that they are given."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from railgram.analysis.links.batch_follower import BatchFollower
from railgram.analysis.links.context import Context
from railgram.analysis.links.families import BATCH_FOLLOWERS, FOLLOWERS
from railgram.analysis.links.follower import DeclaredFollower, Follower
from railgram.analysis.links.frames import Flows, LayerShape, LinkFrame, Moment, Shape
from railgram.captures.batch import Batch, Form
from railgram.captures.layouts.codec import OwnCodec
from railgram.captures.records import Record, Route
from railgram.captures.registry import family_named, is_codec
from railgram.schema import Finding, Layer
from railgram.schema.codec import Codec
from railgram.support.bounded import BoundedTable
from railgram.support.kernels import Ints

MAX_DEPTH = 2
"""A link, and one that it carries."""


class Followed(NamedTuple):
    follower: Follower
    layer: int
    shape: Shape


class Job(NamedTuple):
    follower: Follower
    layer: int
    frame: LinkFrame


def _loaded(place: str) -> Any:
    module, _, kind = place.partition(":")
    return getattr(import_module(module), kind)


class Router:
    def __init__(self, context: Context) -> None:
        self._context = context
        self.flows = Flows()
        self.followers: dict[str, Follower | None] = {}
        """By the name of each codec that has been seen."""
        self.batch_followers: dict[str, BatchFollower] = {}
        self._by_form: BoundedTable[Form, list[Followed]] = BoundedTable()

    def follow_batch(self, batch: Batch, links: Ints) -> list[list[tuple[int, Callable[[], None]]]]:
        """Give each batch follower its rows, and return what each wants done among the batch's rows."""
        due = []
        for name, place in BATCH_FOLLOWERS.items():
            forms = [number for number, form in batch.forms.items() if form.layers[0].codec.name == name]
            kept = [row for row, record in batch.kept.items() if record.layers and record.layers[0].codec == name]
            if (forms or kept) and name not in self.batch_followers:
                self.batch_followers[name] = _loaded(place)(self._context, self.flows)
            if name in self.batch_followers:
                rows = np.sort(np.append(batch.rows_of(forms), np.array(kept, np.int64)))
                due.append(self.batch_followers[name].feed(batch, rows, links))
        return due

    @staticmethod
    def has_batch_follower(record: Record) -> bool:
        return bool(record.layers) and record.layers[0].codec in BATCH_FOLLOWERS

    def of_form(self, form: Form) -> list[Followed]:
        if form not in self._by_form:
            layers = [LayerShape(each.codec, each.options, each.notes, each.findings, 0) for each in form.layers]
            self._by_form[form] = self._followed(layers, form.findings, form.example.layers)
        return self._by_form[form]

    def follows(self, record: Record) -> bool:
        return any(self._follower(layer.handler) for layer in record.layers)

    def jobs(self, batch: Batch, row: int, at: Moment, route: Route) -> list[Job]:
        if (record := batch.kept.get(row)) is not None:
            followed = self._followed([LayerShape.of(layer) for layer in record.layers], record.findings)
            layers, pieces = record.layers, [layer.data for layer in record.layers]
        else:
            form = batch.forms[batch.rows[row].form]
            followed, layers = self.of_form(form), []
            pieces = [batch.layer_data(row, place) for place in range(len(form.layers))]
        jobs = []
        for follower, layer, shape in followed:
            flow = self.flows.flow(follower.family.name, route)
            jobs.append(Job(follower, layer, LinkFrame(at, flow, shape, pieces[layer:], layers[layer:])))
        return jobs

    def _followed(
        self, layers: list[LayerShape], findings: Sequence[Finding], examples: Sequence[Layer] = ()
    ) -> list[Followed]:
        """The first layer that can be followed, and the first inside it that only declares its link."""
        found = [(each, place) for place, layer in enumerate(layers) if (each := self._follower(layer.codec))]
        if not found:
            return []

        def followed(follower: Follower, place: int, findings: Iterable[Finding]) -> Followed:
            return Followed(follower, place, Shape(tuple(layers[place:]), tuple(findings), examples[place:]))

        for follower, place in found[1:]:
            if isinstance(follower, DeclaredFollower):
                inner = [finding for layer in layers[place:] for finding in layer.findings]
                outer = [finding for finding in findings if finding not in inner]
                return [followed(*found[0], outer), followed(follower, place, inner)]
        return [followed(*found[0], findings)]

    def _follower(self, codec: Codec) -> Follower | None:
        name = codec.name
        if name not in self.followers:
            family = codec.family if isinstance(codec, OwnCodec) else family_named(name) if is_codec(name) else None
            self.followers[name] = None
            if family and name in FOLLOWERS:
                self.followers[name] = _loaded(FOLLOWERS[name])(self._context, family)
            elif family and family.link:
                self.followers[name] = DeclaredFollower(self._context, family)
        return self.followers[name]
