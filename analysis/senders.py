"""Who the packets of a capture say that they are from and for.

The link tracker goes by the safety layer, so a packet that names other devices than its link does is a fault to it, and
no link. An inventory must still list those devices.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from railgram.captures.batch import Batch, Form
from railgram.captures.records import Record, Route
from railgram.captures.registry import family_named, is_codec
from railgram.schema.codec import Options
from railgram.schema.family import Family
from railgram.schema.marks import Place, place_of
from railgram.support.kernel_bytes import HASH_FACTOR

MAX_PAIRS = 10_000
MAX_PATHS = 60
Ids = tuple[int, int]


@dataclass
class Packets:
    """Those from one device to another."""

    count: int = 0
    paths: set[tuple[str, str]] = field(default_factory=set)
    latest: int = 0
    """The frame that the next two are from."""
    profile: str | None = None
    profile_basis: str | None = None


class Senders:
    """Of the packets that a safety layer carries."""

    def __init__(self) -> None:
        self.pairs: dict[Ids, Packets] = {}

    def add(self, batch: Batch) -> None:
        for record in batch.kept.values():
            self._add_record(record)
        forms: dict[tuple[int, Place, Place], list[int]] = defaultdict(list)
        for number, form in batch.forms.items():
            if (places := _id_places(form)) is not None:
                forms[places].append(number)
        for (layer, *ends), numbers in forms.items():
            rows = batch.rows_of(numbers)
            rows = rows[batch.rows.column("duplicate")[rows] == 0][::-1]
            source, destination = (batch.numbers(rows, layer, place) for place in ends)
            keys = source
            for column in (destination, batch.rows.column("route")[rows], batch.rows.column("form")[rows]):
                keys = keys * HASH_FACTOR + column
            _, latest, counts = np.unique(keys, return_index=True, return_counts=True)
            for at, count in zip(latest.tolist(), counts.tolist(), strict=True):
                entry = batch.rows[rows.item(at)]
                packet, ids = batch.forms[entry.form].layers[layer], (source.item(at), destination.item(at))
                self._note(ids, count, entry.frame, batch.routes[entry.route], packet.options, packet.notes)

    def _add_record(self, record: Record) -> None:
        for layer in () if record.duplicate else record.layers[1:]:
            if is_codec(layer.codec) and _names_devices(family := family_named(layer.codec)) and family.link:
                source, destination = (getattr(layer.message, name, None) for name in family.link[:2])
                if source is not None and destination is not None:
                    self._note((source, destination), 1, record.frame, record.route, layer.options, layer.notes)

    def _note(
        self, ids: Ids, count: int, frame: int, route: Route, options: Options, notes: Mapping[str, object] | None
    ) -> None:
        if ids not in self.pairs and len(self.pairs) >= MAX_PAIRS:
            return
        packets = self.pairs.setdefault(ids, Packets())
        packets.count += count
        if route.source and route.destination and len(packets.paths) < MAX_PATHS:
            packets.paths.add((route.source.address, route.destination.address))
        if frame >= packets.latest:
            packets.latest, packets.profile = frame, options.get("profile")
            packets.profile_basis = str(notes["profile_basis"]) if notes and "profile_basis" in notes else None


def _names_devices(family: Family) -> bool:
    return bool(family.link and family.carried_in)


def _id_places(form: Form) -> tuple[int, Place, Place] | None:
    for number, layer in enumerate(form.layers):
        if number and _names_devices(layer.family) and (link := layer.family.link):
            return number, place_of(layer.schema, link.source), place_of(layer.schema, link.destination)
    return None
