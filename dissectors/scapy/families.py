"""Makes the layer classes of one family: one for each message class, related as those are."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from scapy.config import conf
from scapy.fields import ConditionalField, PacketField, PacketListField
from scapy.packet import Packet, fuzz

from railgram.captures.layouts.carriers import PAYLOAD
from railgram.captures.layouts.codec import claimant
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.registry import carried_by
from railgram.captures.site import Site
from railgram.dissectors.scapy.fields import BytesField, NumberField, NumberListField, default_of
from railgram.dissectors.scapy.layer import SchemaLayer
from railgram.dissectors.scapy.shadowing import ShadowingLayer, scapy_name
from railgram.schema import Message
from railgram.schema.family import Family
from railgram.schema.layout import Layouts
from railgram.schema.message import lineage, unknown_variant
from railgram.schema.steps import Field, Nested, Number, Opaque, Repeat

PACKAGE = __name__.rpartition(".")[0]
_USUAL_PAYLOAD = "user_data"
bound_sites: list[Site] = [Site()]
"""The last one's layouts are looked for in user data and in payloads."""


class _RecordField(PacketField):
    __slots__ = ["step_name", "steps"]

    def randval(self) -> Any:
        record: Any = self.default
        return fuzz(record)


class _RecordListField(PacketListField):
    __slots__ = ["step_name", "steps"]


class FamilyLayers:
    def __init__(self, family: Family) -> None:
        self._family, self.format, self.framing = family, family.format(family.codec), family.framing
        self.payload = family.payload or _USUAL_PAYLOAD
        schemas = self.format.schemas()
        self._all_layouts = [schema.layouts for schema in schemas]
        self._root_type: type[Message] = schemas[0].root
        self._layers: dict[type[Message], type[SchemaLayer]] = {}
        self._bases: dict[type[Message], type[Message]] = {}
        self.root = self.layer(self._root_type)

    def layers(self) -> list[type[SchemaLayer]]:
        """One for every class that a frame can be or hold."""
        return [self.layer(kind) for kind in dict.fromkeys(self._reachable(self._root_type))]

    def _reachable(self, base: type[Message]) -> Iterator[type[Message]]:
        kinds = dict.fromkeys(kind for layouts in self._all_layouts for kind in _subtree(layouts, base))
        yield from kinds
        held = (item for kind in kinds for layouts in self._all_layouts for item in layouts.layout(kind).record_types)
        for item in dict.fromkeys(held):
            if item not in kinds:
                yield from self._reachable(item)

    def base_of(self, kind: type[Message]) -> type[Message]:
        """The class to read bytes as: type numbers mean different things on different interfaces."""
        self.layers()
        return next((base for base in reversed(lineage(kind)) if base in self._bases), kind)

    def carried_layer(self, records: Sequence[Message], data: bytes) -> type[Packet]:
        for inner in carried_by(self._family) if records[0] is records[-1] else ():
            if self._family.carries or inner.codec.recognise(data):
                return layers_of(inner).root
        codec = claimant(own_codecs(bound_sites[-1]), records, data)
        return layers_of(codec.family).root if codec else conf.raw_layer

    def layer(self, kind: type[Message]) -> type[SchemaLayer]:
        if kind not in self._layers:
            made = self._make(kind)
            self._layers.setdefault(kind, made)
        return self._layers[kind]

    def _make(self, kind: type[Message]) -> type[SchemaLayer]:
        steps, bases = self._steps(kind), lineage(kind)
        names = {name: scapy_name(name) for name, found in steps.items() if not _is_payload(found[0])}
        parents: tuple[type, ...] = (self.layer(bases[-2]),) if len(bases) > 1 else ()
        if not parents:
            parents = (ShadowingLayer if ShadowingLayer.SHADOWED & names.keys() else SchemaLayer,)
        if kind in self._layers:
            return self._layers[kind]
        is_root, is_frame = kind is self._root_type, issubclass(kind, self._root_type)
        name = self.format.layer_name if is_root else kind.__name__
        namespace = {
            # scapy finds a layer by this name too, so every frame answers to its protocol's.
            "name": self.format.layer_name if is_frame else name,
            "title_": f"{self.format.layer_name} {name}" if is_frame and not is_root else name,
            "fields_desc": [self._field(own, steps[name], kind) for name, own in names.items()],
            "family": self,
            "message_type_": kind,
            "scapy_names": names,
            "__module__": PACKAGE,
            "__qualname__": name if is_root else f"{self.format.group_of(kind)}.{name}",
            "__doc__": f"{kind.message_title.en} ({kind.message_title.zh})",
        }
        make: Any = type(SchemaLayer)
        created: type[SchemaLayer] = make(name, parents, namespace)
        return created

    def _steps(self, kind: type[Message]) -> dict[str, list[Field]]:
        """The fields of a class and its subclasses under any options, merged so that each keeps its wire order."""
        order: list[str] = []
        found: dict[str, list[Field]] = {}
        for layouts in self._all_layouts:
            for each in _subtree(layouts, kind):
                place = 0
                for name, step in layouts.layout(each).fields.items():
                    if name not in found:
                        order.insert(place, name)
                    place = order.index(name) + 1
                    earlier = found.setdefault(name, [])
                    earlier += [step] * (not earlier or _shape(earlier[0]) == _shape(step))
        return {name: found[name] for name in order}

    def _field(self, own: str, steps: list[Any], kind: type[Message]) -> Any:
        step = steps[0]
        field: Any
        if isinstance(step, Number):
            matches = (
                (sub, sub.declaration.match.get(step.name)) for ls in self._all_layouts for sub in _subtree(ls, kind)
            )
            titles = [(legal.spans[0][0], sub.message_title) for sub, legal in matches if legal]
            field = NumberField(own, steps, titles)
        elif isinstance(step, Opaque):
            field = BytesField(own, steps, default_of(step))
        elif isinstance(step.item, Number):
            field = NumberListField(own, steps, [])
        else:
            self._bases |= dict.fromkeys((each.item for each in steps), kind)
            item = self.layer(step.item)
            field = _RecordField(own, item(), item) if isinstance(step, Nested) else _RecordListField(own, [], item)
            field.step_name, field.steps = step.name, steps
        # fuzz() looks into a list of records only if nothing wraps it.
        return (
            field
            if isinstance(field, PacketListField)
            else ConditionalField(field, lambda layer: layer.has_field(step.name))
        )


def _subtree(layouts: Layouts, kind: type[Message]) -> Iterator[type[Message]]:
    yield kind
    for branch in layouts.branches(kind) if kind.declaration.variants else ():
        yield from _subtree(layouts, branch.message_type)
    if kind.declaration.variants:
        yield unknown_variant(kind)


def _shape(step: Field) -> tuple[bool, ...]:
    return tuple(
        isinstance(part, kind) for part in (step, getattr(step, "item", step)) for kind in (Number, Opaque, Repeat)
    )


def _is_payload(step: Field) -> bool:
    """Such a field is scapy's own `payload`: the next layer."""
    return step.name == PAYLOAD and isinstance(step, Opaque)


@cache
def layers_of(family: Family) -> FamilyLayers:
    return FamilyLayers(family)
