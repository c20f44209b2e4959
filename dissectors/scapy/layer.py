"""The scapy layer of one message class. It keeps scapy's ways, and leaves the bytes to the codec."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, ClassVar, Protocol, Self

from scapy.config import conf
from scapy.packet import NoPayload, Packet

from railgram.dissectors.scapy import choosing, settings, streams
from railgram.dissectors.scapy.fields import RandLegal, default_of, drawn
from railgram.dissectors.scapy.naming import NamedLayer
from railgram.schema import Finding, Layer, Message, Schema
from railgram.schema.codec import Options, bytes_option
from railgram.schema.cutting import Framing
from railgram.schema.expressions import holds
from railgram.schema.formats import Format
from railgram.schema.layout import Layout, Layouts
from railgram.schema.message import PADDING, UNDECODED, unknown_variant
from railgram.schema.steps import Derived, Number, Opaque
from railgram.schema.summaries import Audience
from railgram.support.findings import RailgramError


class LayerSet(Protocol):
    """What a layer asks of the layers of its family."""

    format: Format
    framing: Framing | None
    payload: str
    root: type[SchemaLayer]

    def layer(self, kind: type[Message]) -> type[SchemaLayer]: ...
    def base_of(self, kind: type[Message]) -> type[Message]: ...
    def carried_layer(self, records: Sequence[Message], data: bytes) -> type[Packet]: ...


class SchemaLayer(NamedLayer):
    """Keyword arguments that are no fields are codec options, such as `profile`."""

    __slots__ = ["_kept", "_padding", "codec_options", "ready_"]
    match_subclass = True

    family: ClassVar[LayerSet]
    message_type_: ClassVar[type[Message]]
    title_: ClassVar[str]
    fieldtype: dict[str, Any]
    scapy_names: ClassVar[dict[str, str]]
    """From the schema's name of each field to scapy's, which differs where scapy has a use for the name."""
    _kept: tuple[Any, bytes] | None
    """The state as dissected, and its bytes, where the fields would not give those bytes again."""

    def __init__(self, _pkt: bytes = b"", **arguments: Any) -> None:
        # An option may have the name of a field. Beside a key, it is meant as part of that key.
        fields = () if arguments.keys() & settings.key_names() else self.scapy_names.values()
        names = [name for name in arguments if settings.is_option(name) and name not in fields]
        self.codec_options: dict[str, Any] = {name: arguments.pop(name) for name in names}
        self._kept = self._padding = None
        self.ready_ = False
        super().__init__(bytes(_pkt), **arguments)
        self.ready_, self.name = True, self.title_

    def init_fields(self, for_dissect_only: bool = False) -> None:
        """Set the defaults, with lists and nested layers of this packet's own."""
        self.fieldtype = {field.name: field for field in self.fields_desc}
        self.packetfields = [field for field in self.fields_desc if field.holds_packets]
        self.default_fields = {field.name: field.default for field in self.fields_desc}
        for field in () if for_dissect_only else self.fields_desc:
            if field.islist:
                # A list of numbers stays among the defaults, where fuzz() can replace it.
                (self.fields if field.holds_packets else self.default_fields)[field.name] = []
            elif field.holds_packets:
                self.default_fields[field.name] = field.do_copy(field.default)

    def take_over_(self, other: SchemaLayer) -> Self:
        """Take the options and kept bytes of the layer that this is a copy of."""
        self.codec_options, self._kept, self._padding = dict(other.codec_options), other._kept, other._padding
        for name in self.packetfields:
            for child in _layers_in(self.fields.get(name.name)):
                child.parent = self
        return self

    def copy(self) -> Self:
        """A deep copy, with the same codec options."""
        return super().copy().take_over_(self)

    def clone_with(self, payload: Any = None, **kargs: Any) -> Any:
        """A layer with these fields and this payload, and the same codec options."""
        clone = super().clone_with(payload, **kargs)
        clone.codec_options, clone._kept, clone._padding = self.codec_options, self._kept, self._padding
        return clone

    def __reduce__(self) -> Any:
        """scapy pickles the bytes, which mean what they did only under the same options."""
        return partial(type(self), **self.codec_options), *super().__reduce__()[1:]

    # What this layer stands for.

    @property
    def _format(self) -> Format:
        return self.family.format

    @property
    def _is_frame(self) -> bool:
        return isinstance(self, self.family.root)

    def _inherited_options(self) -> Options:
        above = self.parent if isinstance(self.parent, SchemaLayer) else self.underlayer
        outer = above._inherited_options() if isinstance(above, SchemaLayer) else settings.options_under(above)
        return {**outer, **self.codec_options}

    def _options(self) -> Options:
        """With no edition given, the first under which everything that was set has a place."""
        above = self.parent or self.underlayer
        if not self._is_frame and isinstance(above, SchemaLayer) and above.family is self.family:
            return {**above._options(), **self.codec_options}
        candidates = list(self._format.editions(self._inherited_options(), self.fields))
        fitting = (c for c in candidates if len(candidates) == 1 or self._fits(self._format.schema(c).layouts))
        return next(fitting, candidates[0])

    def _given(self) -> dict[str, Any]:
        given = ((name, self.fields.get(own)) for name, own in self.scapy_names.items())
        return {
            name: value for name, value in given if value is not None and not (isinstance(value, list) and not value)
        }

    def _fits(self, layouts: Layouts) -> bool:
        kind = self._concrete(layouts)
        steps = layouts.layout(kind).fields
        if layouts.excludes(kind):
            return False
        for name, value in self._given().items():
            step = steps.get(name)
            constant = isinstance(step, Number) and step.allowed and step.allowed.size == 1 and step.allowed
            if step is None or (constant and isinstance(value, int) and value not in constant):
                return False
        return all(child._fits(layouts) for child in (*_layers_in(list(self._given().values())), *self._stacked()))

    def _stacked(self) -> Iterator[SchemaLayer]:
        """The messages that follow a packet's header with `/`."""
        layer = self.payload
        while self._is_frame and layer and not isinstance(layer, self.family.root):
            if isinstance(layer, SchemaLayer) and layer.family is self.family:
                yield layer
            layer = layer.payload

    def _concrete(self, layouts: Layouts) -> type[Message]:
        """A layer of a base class stands for the first subclass that agrees with what was set."""
        base = self.message_type_
        if base.declaration.variants is None:
            return base
        given = self._given()
        items = [child.message_type_ for child in (*_layers_in(list(given.values())), *self._stacked())]
        return choosing.subclass(
            layouts,
            base,
            given,
            items,
            payload=self.family.payload if not items and self._carried()[0] is not None else None,
        )

    def layout(self) -> Layout:
        """The schema's layout of this message under its options."""
        layouts = self._format.schema(self._options()).layouts
        return layouts.layout(self._concrete(layouts))

    def has_field(self, name: str) -> bool:
        """Whether this field is on the wire, as the layer now stands."""
        own = self.scapy_names[name]
        if self.fields.get(own) is not None:
            return True
        if self.original and own in self.fields and not isinstance(self.fieldtype[own].steps[0], Derived):
            return False
        if self._is_user_data(own) and self._carried()[0] is not None:
            return False
        step = self.layout().fields.get(name)
        return step is not None and (step.when.op == "const" or holds(step.when, _Values(self)))

    # Values.

    def _is_user_data(self, own: str) -> bool:
        return own == self.family.payload and own in self.fieldtype and isinstance(self.fieldtype[own].steps[0], Opaque)

    def _default(self, own: str) -> Any:
        """It can depend on the profile, and on the class that a base layer stands for."""
        field, value = self.fieldtype[own], self.default_fields[own]
        if self._is_user_data(own) and (carried := self._carried()[0]) is not None:
            return carried.do_build()
        if field.holds_packets or field.islist:
            return value
        if isinstance(field.default, bytes) and self.codec_options.get(own):
            return bytes_option(self.codec_options, own, len(field.default))
        layout = self.layout()
        step = layout.fields.get(field.step_name)
        if step is not None and step.name in self._format.edition_fields:
            return default_of(step)
        if step is not None and isinstance(value, RandLegal) and isinstance(step, Number):
            return choosing.random_value(self._format.schema(self._options()).layouts, layout.message_type, step)
        return default_of(step) if step is not None and value is field.default else value

    def getfield_and_val(self, attr: str) -> tuple[Any, Any]:
        """A field with its value, or with its default under the layer's options if it is unset."""
        if attr in self.default_fields and attr not in self.fields and attr not in self.overloaded_fields:
            return self.fieldtype[attr], self._default(attr)
        return super().getfield_and_val(attr)

    def getfieldval(self, attr: str) -> Any:
        """The value of a field of this layer, or else of its payload."""
        return self.getfield_and_val(attr)[1] if attr in self.default_fields else self.payload.getfieldval(attr)

    def setfieldval(self, attr: str, val: Any) -> None:
        """Set a field or a codec option. New user data replaces the layers that were carried in it."""
        if self._is_user_data(attr):
            rest = self._carried()[1]
            self.remove_payload()
            if rest:
                self.add_payload(rest)
        if settings.is_option(attr) and attr not in self.default_fields:
            self.codec_options[attr] = val
        else:
            super().setfieldval(attr, val)

    def __getattr__(self, attr: str) -> Any:
        if self._is_user_data(attr):
            return self.getfieldval(attr)
        if attr == self._format.edition_option:
            return self._options()[attr]
        return super().__getattr__(attr)

    # Building.

    def _carried(self) -> tuple[Packet | None, Packet]:
        """What this layer holds of the layers after it, and the first that it does not: the next frame or message."""
        end = self.payload
        while (
            end
            and not isinstance(end, conf.padding_layer | streams.Skipped)
            and getattr(type(end), "family", None) is not self.family
        ):
            end = end.payload
        if end is self.payload:
            return None, end
        if not end:
            return self.payload, end
        carried = tail = self.payload.copy()
        while type(tail.payload) is not type(end):
            tail = tail.payload
        tail.remove_payload()
        return carried, end

    def _assemble(self, layouts: Layouts) -> tuple[Message, list[Packet]]:
        """The message, and the layers after it that it could not take in."""
        layer: Any = self if self.explicit else next(iter(self))
        kind, (carried, following) = layer._concrete(layouts), layer._carried()
        layout = layouts.layout(kind)
        values = {name: layer._value(name, layouts) for name in layout.fields if name in layer.scapy_names}
        if layer._padding is not None:
            values[PADDING] = layer._padding
        if carried is not None and (field := choosing.carrier(layout, self.family.payload)):
            own = layer.fields.get(field) or b""
            values[field], carried = own + carried.do_build(), None
        elif carried is not None and self.message_type_.declaration.variants:
            kind = unknown_variant(self.message_type_)
            values = {name: values[name] for name in layouts.layout(kind).fields if name in values}
            values[UNDECODED], carried = carried.do_build(), None
        rest = [following] if carried is None else [carried, following]
        listed = layout.message_list if layer._is_frame and carried is None else None
        while listed and len(rest) == 1 and isinstance(rest[0], SchemaLayer) and not rest[0]._is_frame:
            message, rest = rest[0]._assemble(layouts)
            values[listed].append(message)
        return kind(**values), rest

    def _value(self, name: str, layouts: Layouts) -> Any:
        own = self.scapy_names[name]
        value = None if self._is_user_data(own) and own not in self.fields else self.getfieldval(own)
        return _plain_value(value, layouts)

    def message(self) -> Message:
        """railgram's typed message. Lengths, counts and checksums that are not set are None."""
        return self._assemble(self._format.schema(self._options()).layouts)[0]

    def _frame(self) -> tuple[bytes, list[Packet]]:
        if self._kept and self._kept[0] == self._state():
            return self._kept[1], [self._carried()[1]]
        options = self._options()
        schema = self._format.schema(options)
        message, rest = self._assemble(schema.layouts)
        if self._is_frame:
            return self._format.encode(message, options, self._given()), rest
        return bytes(_part_schema(schema, type(message)).encode(message, strict=False, recompute=False)), rest

    def do_build(self) -> bytes:
        """The bytes of this frame, and of any that follow it."""
        data, rest = self._frame()
        for transform in self.post_transforms:
            data = transform(data)
        return data + b"".join(layer.do_build() for layer in rest)

    def _state(self) -> Any:
        def frozen(value: Any) -> Any:
            if isinstance(value, list):
                return [frozen(item) for item in value]
            return value._state() if isinstance(value, SchemaLayer) else value

        carried = self._carried()[0]
        return {name: frozen(value) for name, value in self.fields.items()}, carried and carried.do_build()

    # Dissecting.

    def _inspect(self, data: bytes, options: Options) -> tuple[Layer, Schema[Any]]:
        form = self._format
        if self._is_frame:
            layer = form.inspect(data, options)
            return layer, form.schema_of(layer)
        tries = []
        for candidate in form.editions(options, {}):
            schema = _part_schema(form.schema(candidate), self.family.base_of(self.message_type_))
            message, findings, _ = schema.explain(data)
            tries.append((Layer(form.codec, message, data, findings, candidate), schema))
        return min(tries, key=lambda tried: (not tried[0].valid, len(tried[0].findings)))

    def dissect(self, s: bytes) -> None:
        """Read bytes with railgram's codec. Further frames in them become further layers."""
        data, *more = self._format.codec.split(s) if self._is_frame else [s]
        layer, schema = self._inspect(data, self._inherited_options())
        later = partial(self.family.root, **self._inherited_options())
        self.codec_options = {**layer.options, **self.codec_options}
        if layer.message is not None:
            self.adopt(layer.message, schema.layouts, layer.message)
        self.original, self.explicit = s, 1
        if not layer.valid or layer.data != data:
            self._kept = self._state(), data
        if more:
            self.add_payload(streams.chain([(frame, True) for frame in more], later))

    def adopt(self, message: Message, layouts: Layouts, packet: Message) -> Self:
        """Become the layer of this message, which is in `packet`."""
        object.__setattr__(self, "__class__", self.family.layer(type(message)))
        self.name, self.fields, self.original = self.title_, {}, self.original or b"\0"
        self.init_fields(for_dissect_only=True)
        self._padding = getattr(message, PADDING, None) if PADDING not in self.scapy_names else None
        carrier = choosing.carrier(layouts.layout(type(message)), self.family.payload)
        for name, own in self.scapy_names.items():
            if name != carrier:
                self.fields[own] = self._converted(getattr(message, name, None), own, layouts, packet)
        if carrier and (data := getattr(message, carrier)):
            inner = self.family.carried_layer((packet, message), data)
            self.add_payload(inner(data, _internal=1, _underlayer=self))
        self.explicit = 1
        return self

    def _converted(self, value: Any, own: str, layouts: Layouts, packet: Message) -> Any:
        if isinstance(value, Message):
            return self.family.layer(type(value))(_parent=self).adopt(value, layouts, packet)
        if self.fieldtype[own].islist and not isinstance(value, int):
            return [self._converted(item, own, layouts, packet) for item in value or ()]
        return int(value) if isinstance(value, int) else value

    @classmethod
    def tcp_reassemble(cls, data: bytes, metadata: dict[str, Any], session: dict[str, Any]) -> Packet | None:
        """Cut a stream into frames, for scapy's `TCPSession`."""
        session[streams.SESSION_LAYER] = cls.family.root
        if "original" in metadata:
            session["railgram"] = settings.options_under(metadata["original"].getlayer("TCP"))
        cut = streams.cut_by(cls.family.framing)
        return streams.reassembled(data, metadata, cut, partial(cls.family.root, **session.get("railgram", {})))

    # Showing.

    @property
    def findings(self) -> list[Finding]:
        """What a receiver would find wrong with this layer's bytes, as they now are."""
        return self._as_received().findings

    def _as_received(self) -> Layer:
        return self._inspect(self._frame()[0], self._options())[0]

    def mysummary(self) -> Any:
        """A frame's summary line, with its first error."""
        if not self._is_frame:
            return ""
        try:
            layer = self._as_received()
        except RailgramError:
            return ""
        errors = [f" [{finding.message}]" for finding in layer.findings if finding.severity == "error"]
        needed = [type(layer) for layer in self.firstlayer().iterpayloads() if isinstance(layer, SchemaLayer)]
        return self._format.codec.summary(layer, Audience()) + "".join(errors[:1]), needed

    def show2(self, dump: bool = False, indent: int = 3, lvl: str = "", label_lvl: str = "") -> Any:
        """Show the layer as it reads after being built, under the same options."""
        options = {name: value for name, value in self._options().items() if settings.is_option(name)}
        return type(self)(bytes(self), **options).show(dump, indent, lvl, label_lvl)


class _Values(dict[str, Any]):
    """For a condition: the fields of a layer and of those around it. One that is random counts as absent."""

    def __init__(self, layer: SchemaLayer) -> None:
        self._layer = layer

    def get(self, name: str, default: Any = None) -> Any:
        layer: Any = self._layer
        while isinstance(layer, SchemaLayer) and name not in layer.scapy_names:
            layer = layer.parent
        value = layer.getfieldval(layer.scapy_names[name]) if isinstance(layer, SchemaLayer) else None
        return value if isinstance(value, int | bytes) else default

    def __missing__(self, name: str) -> Any:
        return self.get(name)


@lru_cache(maxsize=1024)
def _part_schema(whole: Schema[Any], kind: type[Message]) -> Schema[Any]:
    """For a message or record that stands alone, outside its packet."""
    return Schema(kind, whole.codec, bit_level=whole.bit_level, **whole.options)


def _layers_in(value: Any) -> Iterator[SchemaLayer]:
    if isinstance(value, SchemaLayer):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _layers_in(item)


def _plain_value(value: Any, layouts: Layouts) -> Any:
    value = drawn(value)
    if isinstance(value, list):
        return [_plain_value(item, layouts) for item in value]
    if not isinstance(value, SchemaLayer):
        return value
    message, rest = value._assemble(layouts)
    if not all(isinstance(layer, NoPayload) for layer in rest):
        raise ValueError(f"{value.name} is in a list and has no room for the layer after it")
    return message
