"""What packets hold: which fields the link tracker is to watch, and what has changed when one of them has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

from railgram.analysis.changes.cbtc.messages import MessageReader
from railgram.analysis.changes.cbtc.states import READINGS, States
from railgram.analysis.changes.cbtc.trains import overspeed_marks
from railgram.analysis.changes.cbtc.vocabulary import MESSAGE_CLASSES, own_class
from railgram.analysis.changes.declared import declared_comparers
from railgram.analysis.changes.differences import Comparer
from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.knowledge import Knowledge
from railgram.analysis.changes.model import Change
from railgram.analysis.changes.pace import Difference, Pace, Payloads
from railgram.analysis.changes.pairs import Pair, Seen, Side
from railgram.analysis.links import events
from railgram.analysis.links.watch import Watch
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.registry import signalling
from railgram.captures.site import Site
from railgram.protocols.cbtc.ats_ats import Fragment
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.schema import Message
from railgram.schema.codec import SchemaCodec

_PRIVATE = "user_data", "payload"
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
        self.declared = {each.codec for each in others if each.link and not each.payload}
        carriers = ((each.codec, each.payload) for each in others if each.payload and not each.carries and self.private)
        self._payloads = [(codec.schema({}).root, name) for codec, name in carriers if isinstance(codec, SchemaCodec)]

        comparers = [comparer for _, comparer in (*self.messages.values(), *self.frames.values())]
        comparers += [Comparer(kind, partial(_is_not_among, each.fields)) for kind, each in READINGS.items()]
        self._fields = {each for comparer in comparers for each in comparer.fields()}
        self._fields |= {(kind, "message_type") for kind in self.wanted}
        self._fields |= {(Fragment, "fragment_index"), (Fragment, "fragment_data")}

    @property
    def watch(self) -> Watch:
        return Watch(self._is_watched, marks=overspeed_marks)

    def _is_watched(self, kind: type[Message], name: str) -> bool:
        return (kind, name) in self._fields or any(name == n and issubclass(kind, root) for root, n in self._payloads)


def _is_not_among(names: Collection[str], name: str) -> bool:
    return name not in names


@dataclass(slots=True)
class _Said:
    """What one side last sent."""

    reader: MessageReader
    messages: dict[type[Message], Message] = field(default_factory=dict)
    payloads: Payloads = field(default_factory=Payloads)
    pace: Pace = field(default_factory=Pace)


class Contents:
    def __init__(self, engine: Engine, watched: Watched) -> None:
        self._engine, self._watched = engine, watched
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
                self._compare(seen, said, message, *self._watched.messages[type(message)])
        elif declared := self._watched.frames.get(type(event.layer.message)):
            self._compare(seen, said, event.layer.message, *declared)
        elif self._watched.declared.isdisjoint(layer.codec for layer in event.carrier.shape.layers):
            self._private(seen, said, event)

    def end(self, pair: Pair, time: float) -> None:
        self._said.pop(pair, None)
        self._states.end(pair, time)

    def _compare(self, seen: Seen, said: _Said, message: Message, data_class: str, comparer: Comparer) -> None:
        before, said.messages[type(message)] = said.messages.get(type(message), message), message
        if before is not message:
            for difference in comparer.differences(before, message):
                self._report(seen, said, data_class, difference)

    def _private(self, seen: Seen, said: _Said, content: events.Content) -> None:
        """A safety frame whose user data is of no known format is compared byte by byte."""
        layer = content.layer
        if (data := layer.handler.payload(layer)) and not seen.side.link.roles and self._watched.private:
            before = said.payloads.before(data)
            if before != data:
                self._report(seen, said, "user_data", Difference("", "payload", before, data))

    def _report(self, seen: Seen, said: _Said, data_class: str, difference: Difference) -> None:
        side, time, place = seen
        key = (*side.pair.key, ("sender", side.name))
        named = (data_class, difference.field) in self._watched.named
        for item, name, old, new, is_busy in said.pace.thinned(time, data_class, difference, named):
            if is_busy:
                change = Change(time, "", "busy", key, "field", None, f"{data_class}.{name} {item}".strip(), place)
            else:
                change = Change(time, "", data_class, (*key, ("item", item)) if item else key, name, old, new, place)
            self._engine.add([change])
