"""Choosing records with conditions such as `speed > 500 and device = "train 12"`. See docs/decoding.md."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, time
from typing import Any

from railgram.captures.records import Record, to_datetime
from railgram.captures.registry import codec_names, families
from railgram.captures.site import Site
from railgram.schema import Code, InputError, Layer, Message
from railgram.schema.schema import walk
from railgram.schema.steps import Number, Repeat
from railgram.schema.values import Choice
from railgram.schema.wording import readable_text
from railgram.support.userfiles import AS_ASCII, did_you_mean, to_integer

Test = Callable[[Record], bool]

_TOKEN = re.compile(
    r"""\s*(?:"(?P<quoted>[^"]*)"|'(?P<single>[^']*)'|(?P<sign>[=!<>]=|[=<>~(),]|&&|\|\||\.\.)|(?P<word>(?:(?!\.\.)[^\s=!<>~(),&|"'])+))"""
)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS = ("=", "==", "!=", "~", *_ORDERS)
_ENDS_A_VALUE = ("and", "or", "&&", "||", ")", ",", "..", "")
_MAX_DEPTH = 32
_ID_FIELDS = (
    "source_id",
    "destination_id",
    "source_address",
    "destination_address",
    "calling_id",
    "called_id",
    "responding_id",
)


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().lower())


def _records_in(record: Record, codec: str = "") -> Iterator[tuple[Layer, Message]]:
    layers = (layer for layer in record.layers if isinstance(layer.message, Message) and codec in ("", layer.codec))
    return ((layer, inner) for layer in layers for _, inner in walk(layer.message))


def _leaves(value: Any, wanted: str, name: str = "") -> Iterator[Any]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else ((name, item) for item in value):
            yield from _leaves(item, wanted, key)
    elif name == wanted:
        yield value


def _field_values(record: Record, codec: str, name: str) -> Iterator[Any]:
    for _, message in _records_in(record, codec):
        if name in message.declaration.attributes and (value := getattr(message, name)) is not None:
            yield from value if isinstance(value, list) else [value]
    for layer in record.layers:
        if not isinstance(layer.message, Message) and codec in ("", layer.codec):
            yield from _leaves(layer.fields, name)


def _endpoint_values(record: Record, site: Site, *ends: str) -> Iterator[Any]:
    for endpoint in filter(None, (getattr(record, end) for end in ends)):
        device = site.device_at(endpoint.address)
        yield from (str(endpoint), endpoint.address, *((device.name, device.name_zh) if device else ()))


def _device_values(record: Record, site: Site) -> Iterator[Any]:
    yield from _endpoint_values(record, site, "source", "destination")
    for layer in record.layers:
        lookup = {"rssp1": site.rssp1_device, "rssp2": site.rssp2_device}.get(layer.codec, site.device)
        for number in (getattr(layer.message, name, None) for name in _ID_FIELDS):
            device = lookup(number) if isinstance(number, int) else None
            yield from (number, *((device.name, device.name_zh) if device else ()))


_PROPERTIES: dict[str, Callable[[Record, Site], Iterable[Any]]] = {
    "frame": lambda record, _: [record.frame],
    "source": lambda record, site: _endpoint_values(record, site, "source"),
    "destination": lambda record, site: _endpoint_values(record, site, "destination"),
    "port": lambda record, _: [end.port for end in (record.source, record.destination) if end],
    "device": _device_values,
    "network": lambda record, _: [record.network],
    "vlan": lambda record, _: record.vlans,
    "codec": lambda record, _: [layer.codec for layer in record.layers],
    "message": lambda record, _: [n for _, m in _records_in(record) for n in (m.message_name, *m.message_title)],
    "severity": lambda record, _: [finding.severity for finding in record.findings],
    "finding": lambda record, _: [finding.code for finding in record.findings],
    "profile": lambda record, _: [layer.options.get("profile") for layer in record.layers],
    "mac": lambda record, _: [layer.notes.get("mac") for layer in record.layers if layer.notes],
}


def _message_types(base: type[Message] = Message) -> Iterator[type[Message]]:
    for subclass in base.__subclasses__():
        yield subclass
        yield from _message_types(subclass)


class _Vocabulary:
    """Every name that a record can have, so that a misspelt one is refused, not left to match nothing."""

    def __init__(self) -> None:
        self.fields: dict[str, list[Any]] = {n: [None] for family in families() for n in family.codec.field_names}
        self.messages = {_plain(name) for kind in _message_types() for name in (kind.message_name, *kind.message_title)}
        for kind in _message_types():
            for step in kind.declaration.steps:
                if step.name in kind.declaration.attributes and hasattr(step, "zh") and not hasattr(step, "code"):
                    self.fields.setdefault(step.name, []).append(step.item if isinstance(step, Repeat) else step)

    def value_names(self, field: str) -> set[str] | None:
        """The names of a number's values; None if the field may hold text or bytes."""
        steps = [step for step in self.fields[field] if type(step).__name__ != "Variants"]
        if not all(isinstance(step, Number) for step in steps):
            return None
        families = [
            c for s in steps for c in (s.codes.cases.values() if isinstance(s.codes, Choice) else [s.codes]) if c
        ]
        return {_plain(name) for codes in families for code in codes for name in (code.name, *code.label)}


def _equals(value: Any, text: str, number: float | None) -> bool:
    if isinstance(value, bytes):
        return text.lower().removeprefix("0x") == value.hex() or text == (readable_text(value) or "").strip()
    if isinstance(value, Code) and number is None:
        return _plain(text) in map(_plain, (value.name, *value.label))
    return _plain(value) == _plain(text) if isinstance(value, str) else value == number


def _number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"-?\d+\.\d+", text) else to_integer(text)


def _moment(text: str) -> Callable[[int], int]:
    """From a record's time to how far it is after this moment. A time of day holds on every day."""
    if re.fullmatch(r"\d{9,}(\.\d+)?", text):
        seconds, _, fraction = text.partition(".")
        return lambda time_ns: time_ns - int(seconds) * 10**9 - int(fraction[:9].ljust(9, "0"))
    try:
        clock = time.fromisoformat(text.zfill(len(text) + 2 - text.index(":"))) if re.match(r"\d\d?:", text) else None
        fixed = None if clock else round(datetime.fromisoformat(text).timestamp() * 10**6) * 1000
    except (ValueError, OverflowError, OSError):
        raise InputError(f"--where: {text!r} is not a time; write 08:14:07 or 2026-03-01T08:14:07.5") from None

    def after(time_ns: int) -> int:
        if clock is None:
            return time_ns - (fixed or 0)
        moment = (to_datetime(min(max(time_ns, 10**15), 10**20)) or datetime.now()).astimezone(clock.tzinfo)
        return time_ns - round(datetime.combine(moment.date(), clock).timestamp() * 10**6) * 1000

    return after


class _Parser:
    def __init__(self, text: str, site: Site, vocabulary: _Vocabulary) -> None:
        self._text, self._site, self._vocabulary = text, site, vocabulary
        self._tokens: list[tuple[str, bool]] = []
        text, position = text.translate(AS_ASCII).rstrip(), 0
        while position < len(text):
            token = _TOKEN.match(text, position)
            if token is None:
                raise self._error(f"cannot read {text[position:].strip()!r}")
            self._tokens.append((token[token.lastgroup or 0], token.lastgroup in ("quoted", "single")))
            position = token.end()

    def _error(self, reason: str) -> InputError:
        return InputError(f"--where {self._text!r}: {reason}")

    def _at(self, *words: str) -> bool:
        text, quoted = self._tokens[0] if self._tokens else ("", False)
        return not quoted and text.lower() in words

    def _take(self, *words: str) -> str:
        return self._tokens.pop(0)[0] if self._at(*words) else ""

    def parse(self) -> Test:
        test = self._any(0)
        if self._tokens:
            raise self._error(f"expected `and` or `or` before {self._tokens[0][0]!r}")
        return test

    def _any(self, depth: int) -> Test:
        groups = [[self._one(depth)]]
        while joint := self._take("and", "&&", "or", "||"):
            if joint.lower() in ("or", "||"):
                groups.append([])
            groups[-1].append(self._one(depth))
        return lambda record: any(all(test(record) for test in group) for group in groups)

    def _one(self, depth: int) -> Test:
        if depth > _MAX_DEPTH:
            raise self._error("nested too deeply")
        if self._take("not"):
            inner = self._one(depth + 1)
            return lambda record: not inner(record)
        if self._take("("):
            test = self._any(depth + 1)
            if not self._take(")"):
                raise self._error("a bracket is not closed")
            return test
        if self._at(*_ENDS_A_VALUE, *_COMPARISONS):
            raise self._error("expected a name, as in `speed > 500`")
        name, sign = self._tokens.pop(0)[0], self._take(*_COMPARISONS)
        if not sign:
            return self._presence(name)
        if name == "time":
            return self._time(sign)
        values, accepts = self._values(name), self._comparison(name, sign)
        if sign == "!=" and name in _PROPERTIES:
            return lambda record: not any(accepts(value) for value in values(record))
        return lambda record: any(accepts(value) != (sign == "!=") for value in values(record))

    def _operand(self) -> str:
        words = []
        while not self._at(*_ENDS_A_VALUE, *_COMPARISONS, "("):
            words.append(self._tokens.pop(0)[0])
        if not words:
            raise self._error("a value is missing")
        return " ".join(words)

    def _time(self, sign: str) -> Test:
        first = _moment(self._operand())
        last = _moment(self._operand()) if sign in ("=", "==") and self._take("..") else None
        if last:
            return lambda record: record.time_ns is not None and first(record.time_ns) >= 0 >= last(record.time_ns)
        if sign not in _ORDERS:
            raise self._error("compare time with <, <=, > or >=, or give a range, as in `time = 08:14..08:15`")
        return lambda record: record.time_ns is not None and _ORDERS[sign](first(record.time_ns), 0)

    def _presence(self, name: str) -> Test:
        kinds = {"codec": codec_names(), "severity": ("error", "warning", "info"), "message": self._vocabulary.messages}
        for kind, names in kinds.items():
            if _plain(name) in map(_plain, names):
                values = self._values(kind)
                return lambda record: any(_equals(value, name, None) for value in values(record))
        values = self._values(name)
        return lambda record: any(True for _ in values(record))

    def _values(self, name: str) -> Callable[[Record], Iterable[Any]]:
        if name in _PROPERTIES:
            return lambda record: (value for value in _PROPERTIES[name](record, self._site) if value is not None)
        codec, _, field = name.rpartition(".")
        if field not in self._vocabulary.fields or codec not in ("", *codec_names()):
            hint = did_you_mean(field, [*self._vocabulary.fields, *_PROPERTIES, "time", *self._vocabulary.messages])
            raise self._error(f"no message has a field {name}{hint}")
        return lambda record: _field_values(record, codec, field)

    def _bound(self, text: str) -> float:
        number = _number(text)
        if number is None:
            raise self._error(f"{text!r} is not a number")
        return number

    def _comparison(self, name: str, sign: str) -> Callable[[Any], bool]:
        text = self._operand()
        if sign == "~":
            return lambda value: any(text.lower() in form.lower() for form in _as_text(value))
        if sign in _ORDERS:
            bound = self._bound(text)
            return lambda value: isinstance(value, int | float) and _ORDERS[sign](value, bound)
        if self._take(".."):
            low, high = self._bound(text), self._bound(self._operand())
            return lambda value: isinstance(value, int | float) and low <= value <= high
        texts = [text]
        while self._take(","):
            texts.append(self._operand())
        wanted = [(text, self._meant(name, text)) for text in texts]
        return lambda value: any(_equals(value, text, number) for text, number in wanted)

    def _meant(self, name: str, text: str) -> float | None:
        """The number that a value stands for, if it is one or the site's name for one."""
        if (number := _number(text)) is not None:
            return number
        device, field = self._site.device_named(text), name.rpartition(".")[2]
        if name in _PROPERTIES:
            names = self._vocabulary.messages if name == "message" else None
        elif device:
            return device.rssp1_address if field.endswith("_address") else device.id
        elif sections := [number for number, section in self._site.sections.items() if text in section]:
            return sections[0]
        else:
            names = self._vocabulary.value_names(field)
        if names is not None and _plain(text) not in names:
            raise self._error(f"{name} has no value called {text!r}{did_you_mean(_plain(text), names)}")
        return None


def _as_text(value: Any) -> list[str]:
    return [value.hex(), readable_text(value) or ""] if isinstance(value, bytes) else [str(value)]


def record_filter(conditions: Iterable[str], site: Site) -> Test:
    """A test that all the conditions hold."""
    vocabulary = _Vocabulary()
    tests = [_Parser(condition, site, vocabulary).parse() for condition in conditions]
    return lambda record: all(test(record) for test in tests)
