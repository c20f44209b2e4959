"""What packets hold: which fields the link tracker is to watch, and what has changed when one of them has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from railgram.analysis.changes.cbtc.messages import MessageReader
from railgram.analysis.changes.cbtc.states import READINGS, States
from railgram.analysis.changes.cbtc.trains import overspeed_marks
from railgram.analysis.changes.cbtc.vocabulary import MESSAGE_CLASSES, leaves, own_class
from railgram.analysis.changes.declared import class_name, declared_comparers
from railgram.analysis.changes.differences import Comparer, Difference
from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.knowledge import Knowledge
from railgram.analysis.changes.model import Change, Value
from railgram.analysis.changes.pace import CALM_AFTER_S, Pace, Run
from railgram.analysis.changes.pairs import Pair, Seen, Side
from railgram.analysis.changes.payloads.naming import Subject
from railgram.analysis.changes.payloads.reader import Payloads
from railgram.analysis.changes.timers import Timers
from railgram.analysis.links import events
from railgram.analysis.links.frames import LinkFrame
from railgram.analysis.links.watch import Watch
from railgram.captures.layouts.codec import OwnCodec
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.registry import signalling
from railgram.captures.site import Site
from railgram.protocols.cbtc.ats_ats import Fragment
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.schema import Message
from railgram.schema.bit_names import PAYLOAD
from railgram.schema.codec import SchemaCodec
from railgram.schema.steps import Field, Number, Opaque

_PRIVATE = "user_data", PAYLOAD
_FEWEST_AT_REST = 10
_CBTC = GAL_CODEC, ATS_CODEC


class Watched:
    """What a knowledge base has compared, in CBTC messages, in other protocols' frames and in private data."""

    def __init__(self, knowledge: Knowledge, site: Site) -> None:
        self.site = site
        self.named, self.private = knowledge.named_places(), _PRIVATE not in knowledge.ignored
        self.messages = {
            kind: (name, Comparer(kind, {field for each, field in knowledge.ignored if each == name}.__contains__))
            for kind, name in MESSAGE_CLASSES.items()
        }
        self.wanted = {kind for kind, (_, comparer) in self.messages.items() if comparer.watches or kind in READINGS}
        families = (*signalling(), *(own.family for own in own_codecs(site)))
        others = [each for each in families if each.codec not in _CBTC]
        self.frames = {kind: (own_class(name), comparer) for kind, name, comparer in declared_comparers(others)}
        self.own_bytes = {
            (name, field)
            for kind, (name, _) in self.frames.items()
            for field, step in leaves(kind)
            if isinstance(step, Opaque) and not step.text
        }
        self.own_numbers = {
            (name, field): size
            for kind, (name, _) in self.frames.items()
            for field, step in leaves(kind)
            if (size := _size_as_bits(step)) and (name, field) not in self.named
        }
        """Those that are compared by bit, each with its size in bytes."""
        self.declared = {each.codec for each in others if each.link and not each.payload}
        carriers = ((each.codec, each.payload) for each in others if each.payload and not each.carries and self.private)
        self._payloads = [(codec.schema({}).root, name) for codec, name in carriers if isinstance(codec, SchemaCodec)]

        comparers = [comparer for _, comparer in (*self.messages.values(), *self.frames.values())]
        comparers += [Comparer(kind, partial(_is_not_among, each.fields)) for kind, each in READINGS.items()]
        self._fields = {each for comparer in comparers for each in comparer.fields()}
        self._fields |= {(kind, "message_type") for kind in self.wanted}
        self._fields |= {(Fragment, "fragment_index"), (Fragment, "fragment_data")}

    def watch(self, payloads: Payloads) -> Watch:
        return Watch(self._is_watched, marks=overspeed_marks, payloads=payloads)

    def private_subject(self, frame: LinkFrame) -> Subject | None:
        """What the payload of a safety frame is called, unless it is not to be compared by bit."""
        layers, example = frame.shape.layers, frame.example()
        if not self.private or example.handler.payload(example) is None:
            return None
        if not self.declared.isdisjoint(layer.codec for layer in layers):
            return None
        return _with_layout(Subject(_PRIVATE[0], "", PAYLOAD), frame, 1 if len(layers) > 1 else None)

    def _is_watched(self, kind: type[Message], name: str) -> bool:
        return (kind, name) in self._fields or any(name == n and issubclass(kind, root) for root, n in self._payloads)


def _size_as_bits(step: Field) -> int:
    """A number of which a layout says nothing may be a word of flags, where a blinking one would hide the others."""
    if not isinstance(step, Number) or step.unit or step.labels or step.kind or step.signed or step.floating:
        return 0
    return (step.bits + 7) // 8 if step.scale == 1 else 0


def _is_not_among(names: Collection[str], name: str) -> bool:
    return name not in names


def _with_layout(subject: Subject, frame: LinkFrame, place: int | None) -> Subject:
    """`place` is that of the layer which reads the payload."""
    if place is None or not isinstance(codec := frame.shape.layers[place].codec, SchemaCodec):
        return subject
    schema = codec.schema(frame.shape.layers[place].options)
    name = class_name(codec.name, schema, type(frame.example(place).message))
    return subject._replace(layout=schema, layout_class=own_class(name))


class _Latest(NamedTuple):
    """The last change of a field."""

    seen: Seen
    messages: int


@dataclass(slots=True)
class _Said:
    """What one side last sent."""

    reader: MessageReader
    messages: dict[type[Message], Message] = field(default_factory=dict)
    pace: Pace[_Latest] = field(default_factory=Pace)


class Contents:
    def __init__(self, engine: Engine, watched: Watched, payloads: Payloads, timers: Timers) -> None:
        self._engine, self._watched, self._payloads, self._timers = engine, watched, payloads, timers
        self._states = States(engine, watched.site)
        self._said: dict[Pair, dict[Side, _Said]] = defaultdict(dict)

    def take(self, event: events.LinkEvent, seen: Seen) -> None:
        if not isinstance(event, events.Content):
            self._states.trains.take(event, seen)
            return
        sides = self._said[seen.side.pair]
        if (said := sides.get(seen.side)) is None:
            said = sides[seen.side] = _Said(MessageReader(self._watched.wanted.__contains__))
        if event.shape.codec in _CBTC:
            for message in said.reader.messages(event) if seen.side.link.roles else ():
                self._states.read(seen, message)
                self._compare(event, seen, said, message, *self._watched.messages[type(message)])
        elif declared := self._watched.frames.get(type(event.layer.message)):
            self._compare(event, seen, said, event.layer.message, *declared)
        elif not event.link.roles and (subject := self._watched.private_subject(event.carrier)):
            self._payloads.feed(event.link, subject, event.at, event.layer.handler.payload(event.layer) or b"")

    def end(self, pair: Pair, time: float) -> None:
        self._said.pop(pair, None)
        self._states.end(pair, time)

    def _compare(
        self, event: events.Content, seen: Seen, said: _Said, message: Message, data_class: str, comparer: Comparer
    ) -> None:
        before, said.messages[type(message)] = said.messages.get(type(message), message), message
        for difference in comparer.differences(before, message) if before is not message else ():
            item, name, old, new = difference
            by_bit = name == PAYLOAD or (data_class, name) in self._watched.own_bytes
            size = self._watched.own_numbers.get((data_class, name))
            if by_bit and old and new and isinstance(old, bytes) and isinstance(new, bytes):
                subject = _with_layout(
                    Subject(data_class, item, name), event.carrier, _layout_place(event.carrier, new)
                )
                self._payloads.feed(event.link, subject, event.at, new, old)
            elif size and isinstance(old, int) and isinstance(new, int):
                subject = Subject(data_class, item, name, is_number=True)
                self._payloads.feed(event.link, subject, event.at, new.to_bytes(size), old.to_bytes(size))
            else:
                self._report(seen, said, data_class, difference)

    def _report(self, seen: Seen, said: _Said, data_class: str, difference: Difference) -> None:
        """A number that an event names is always told."""
        (side, time, place), (item, name, old, new) = seen, difference
        if isinstance(new, bytes) or (data_class, name) not in self._watched.named:
            run = said.pace.count((data_class, item, name), time, _Latest(seen, side.link.messages))
            if run.turns_busy:
                what = f"{data_class}.{name} {item}".strip()
                details = {"what": what, "receiver": side.receiver, "how": "varies"}
                self._engine.add([Change(time, "", "busy", side.key, "field", None, what, place, details=details)])
                self._await_calm(run, what, time)
            if run.is_busy:
                return
        key = (*side.key, ("item", item)) if item else side.key
        self._engine.add([Change(time, "", data_class, key, name, _plain(old), _plain(new), place)])

    def _await_calm(self, run: Run[_Latest], what: str, since: float) -> None:
        self._timers.at(since + CALM_AFTER_S, partial(self._tell_if_calm, run, what, since))

    def _tell_if_calm(self, run: Run[_Latest], what: str, since: float) -> None:
        """A field that is no longer sent has not come to rest."""
        (side, _, place), messages = run.latest
        if run.time > since:
            self._await_calm(run, what, run.time)
        elif side.link.messages - messages >= _FEWEST_AT_REST:
            details: dict[str, Value] = {"what": what, "receiver": side.receiver, "stopped": "varies"}
            details |= {"last_change": place["frame"], "value": None}
            time = since + CALM_AFTER_S
            self._engine.add([Change(time, "", "busy", side.key, "stop", what, None, place, details=details)])


def _plain(value: Value | bytes) -> Value:
    return value.hex() if isinstance(value, bytes) else value


def _layout_place(frame: LinkFrame, data: bytes) -> int | None:
    """Which layer is a project's layout for these bytes of a message."""
    places = (place for place, layer in enumerate(frame.shape.layers) if isinstance(layer.codec, OwnCodec))
    return next((place for place in places if frame.piece(place) == data), None)
