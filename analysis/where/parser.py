"""The language of `--where`: from text to a condition."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, time
from functools import partial
from ipaddress import ip_address
from time import time_ns

from railgram.analysis.where.bits import BitValue, fields_meant
from railgram.analysis.where.comparisons import (
    ORDERS,
    Anything,
    Between,
    Beyond,
    Comparison,
    Containing,
    OneOf,
    Unlike,
)
from railgram.analysis.where.conditions import AllOf, Condition, FrameNumber, Moment, Not, OfForm, OfRoute, Time, any_of
from railgram.analysis.where.contents import DeviceId, FieldValue, MessageName
from railgram.analysis.where.findings import CHECK_CODES, Found, Places, Severe
from railgram.analysis.where.slips import Part
from railgram.captures.records import Record, Route, to_datetime
from railgram.captures.registry import codec_names, families
from railgram.captures.site import DEVICE_KINDS, PROFILES, Site
from railgram.schema import InputError, Message, Text
from railgram.schema.bit_names import BitName
from railgram.schema.steps import Check, Number, Repeat, Step, Variants
from railgram.schema.values import Choice
from railgram.support.datagrams import Endpoint
from railgram.support.local_time import local
from railgram.support.typed_text import AS_ASCII, fold_word
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import did_you_mean

_TOKEN = re.compile(
    r"""\s*(?:"(?P<quoted>[^"]*)"|'(?P<single>[^']*)'|(?P<sign>[=!<>]=|[=<>~(),]|&&|\|\||\.\.)|(?P<word>(?:\[[0-9]+\.\.[0-9]+\]|(?!\.\.)[^\s=!<>~(),&|"'])+))"""
)
_COMPARISONS = ("=", "==", "!=", "~", *ORDERS)
_ENDS_A_VALUE = ("and", "or", "&&", "||", ")", ",", "..", "")
_MAX_DEPTH = 32
_TIME_OF_DAY = re.compile(r"\d\d?:")
_WITH_ROLE = re.compile(r"(?i)(?:train|列车|VOBC|ZC|CI|ATS)\s*(0x[0-9a-f]+|\d+)")
"""As `check` names a device that the site file does not."""
_ONLY_FROM_CHECK = ("link.", "unit.", "train.")
_NUMBERED = "frame", "port", "vlan"
_CALLED_ELSEWHERE = {"host": "device", "ip": "device", "src": "source", "dst": "destination", "code": "finding"}


def _names_of(site: Site, *ends: Endpoint | None) -> Iterator[str]:
    for endpoint in filter(None, ends):
        device = site.device_at(endpoint.address)
        yield from (str(endpoint), endpoint.address, *((device.name, device.name_zh) if device else ()))


_OF_ROUTE: dict[str, Callable[[Site, Route], Iterable[object]]] = {
    "source": lambda site, route: _names_of(site, route.source),
    "destination": lambda site, route: _names_of(site, route.destination),
    "port": lambda _, route: [end.port for end in (route.source, route.destination) if end],
    "device": lambda site, route: _names_of(site, route.source, route.destination),
    "network": lambda _, route: [route.network],
    "vlan": lambda _, route: route.vlans,
}
_OF_FORM: dict[str, Callable[[Record], Iterable[object]]] = {
    "codec": lambda record: [layer.codec for layer in record.layers],
    "profile": lambda record: [layer.options.get("profile") for layer in record.layers],
    "mac": lambda record: [layer.notes.get("mac") for layer in record.layers if layer.notes],
}
_PROPERTIES = ("frame", "message", "severity", "finding", *_OF_ROUTE, *_OF_FORM)


def _message_types(base: type[Message] = Message) -> Iterator[type[Message]]:
    for subclass in base.__subclasses__():
        yield subclass
        yield from _message_types(subclass)


class Vocabulary:
    """Every name that a record can have, so that a misspelt one is refused, not left to match nothing."""

    def __init__(self) -> None:
        self.fields: dict[str, list[Step | type[Message] | None]] = {
            name: [None] for family in families() for name in family.codec.field_names
        }
        self.messages = {name for kind in _message_types() for name in (kind.message_name, *kind.message_title)}
        self.of_properties: dict[str, Collection[str]] = {
            "codec": codec_names(),
            "severity": ("error", "warning", "info"),
            "message": self.messages,
            "profile": PROFILES,
            "mac": ("valid", "invalid", "unverified"),
        }
        """The values of what a record has beside its fields, where they can be listed."""
        for kind in _message_types():
            for step in kind.declaration.steps:
                if step.name in kind.declaration.attributes and not isinstance(step, Check | Variants):
                    self.fields.setdefault(step.name, []).append(step.item if isinstance(step, Repeat) else step)

    def value_names(self, field: str) -> set[str] | None:
        """The names of a number's values; None if the field may hold text or bytes."""
        steps = [step for step in self.fields[field] if isinstance(step, Number)]
        if len(steps) < len(self.fields[field]):
            return None
        codings = [
            c for s in steps for c in (s.codes.cases.values() if isinstance(s.codes, Choice) else [s.codes]) if c
        ]
        return {name for codes in codings for code in codes for name in code.spellings}

    def device_kind(self, field: str) -> str:
        """Which of a device's numbers the field holds."""
        kinds = (step.kind for step in self.fields[field] if isinstance(step, Number))
        return next((kind for kind in kinds if kind in DEVICE_KINDS), "device")


def _number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"-?\d+\.\d+", text) else to_integer(text)


def _is_address(text: str) -> bool:
    """With or without a port."""
    for address in (text, text.rpartition(":")[0].strip("[]")):
        with suppress(ValueError):
            return bool(ip_address(address))
    return False


def _moment(text: str) -> Moment:
    """A time of day holds on every day."""
    if re.fullmatch(r"\d{9,}(\.\d+)?", text):
        seconds, _, fraction = text.partition(".")
        return lambda _: int(seconds) * 10**9 + int(fraction[:9].ljust(9, "0"))
    try:
        clock = time.fromisoformat(text.zfill(len(text) + 2 - text.index(":"))) if _TIME_OF_DAY.match(text) else None
        fixed = None if clock else round(local(datetime.fromisoformat(text)).timestamp() * 10**6) * 1000
    except (ValueError, OverflowError, OSError):
        english = f"{text!r} is not a time; write 08:14:07 or 2026-03-01T08:14:07.5"
        chinese = f"{text!r}不是时间；请写成08:14:07或2026-03-01T08:14:07.5"
        raise InputError(Text(english, chinese).at("--where")) from None

    def on_its_day(near_ns: int) -> int:
        if clock is None:
            return fixed or 0
        moment = to_datetime(min(max(near_ns, 0), 10**20)) or datetime.now(UTC)
        day = (moment.astimezone(clock.tzinfo) if clock.tzinfo else local(moment)).date()
        return round(local(datetime.combine(day, clock)).timestamp() * 10**6) * 1000

    return on_its_day


class Parser:
    def __init__(self, text: str, site: Site, vocabulary: Vocabulary, places: Places) -> None:
        self._text, self._site, self._vocabulary, self._places = text, site, vocabulary, places
        self._tokens: list[tuple[str, bool]] = []
        self.parts: list[Part] = []
        """`parse` fills it."""
        text, position = text.translate(AS_ASCII).rstrip(), 0
        while position < len(text):
            token = _TOKEN.match(text, position)
            if token is None:
                raise self._error("cannot read {rest!r}", "无法识别{rest!r}", rest=text[position:].strip())
            self._tokens.append((token[token.lastgroup or 0], token.lastgroup in ("quoted", "single")))
            position = token.end()

    def _error(self, english: str, chinese: str, **values: str | Text) -> InputError:
        return InputError(Text(english, chinese).filled(**values).at(f"--where {self._text!r}"))

    def _at(self, *words: str) -> bool:
        text, quoted = self._tokens[0] if self._tokens else ("", False)
        return not quoted and text.lower() in words

    def _take(self, *words: str) -> str:
        return self._tokens.pop(0)[0] if self._at(*words) else ""

    def parse(self) -> Condition:
        condition = self._any(0)
        if self._tokens:
            raise self._error(
                "expected `and` or `or` before {word!r}", "{word!r}之前应有and或or", word=self._tokens[0][0]
            )
        return condition

    def _any(self, depth: int) -> Condition:
        groups = [[self._one(depth)]]
        while joint := self._take("and", "&&", "or", "||"):
            if joint.lower() in ("or", "||"):
                groups.append([])
            groups[-1].append(self._one(depth))
        return any_of([AllOf(group) for group in groups])

    def _one(self, depth: int) -> Condition:
        if depth > _MAX_DEPTH:
            raise self._error("nested too deeply", "嵌套层数过多")
        if self._take("not"):
            return Not(self._one(depth + 1))
        if self._take("("):
            condition = self._any(depth + 1)
            if not self._take(")"):
                raise self._error("a bracket is not closed", "括号没有闭合")
            return condition
        if self._at(*_ENDS_A_VALUE, *_COMPARISONS):
            raise self._error("expected a name, as in `speed > 500`", "此处应有名称，例如 speed > 500")
        name, sign = self._tokens.pop(0)[0], self._take(*_COMPARISONS)
        if not sign:
            return self._presence(name)
        if name == "time":
            return self._time(sign)
        about, comparison = self._subject(name), self._comparison(name, sign)
        if sign != "!=":
            return about(comparison)
        return Not(about(comparison)) if name in _PROPERTIES else about(Unlike(comparison))

    def _operand(self) -> str:
        words = []
        while not self._at(*_ENDS_A_VALUE, *_COMPARISONS, "("):
            words.append(self._tokens.pop(0)[0])
        if not words:
            raise self._error("a value is missing", "缺少取值")
        return " ".join(words)

    def _time(self, sign: str) -> Condition:
        first = self._operand()
        if sign in ("=", "==") and self._take(".."):
            last = self._operand()
            return self._time_part(f"= {first}..{last}", self._time_range(first, last))
        if sign not in ORDERS:
            raise self._error(
                "compare time with <, <=, > or >=, or give a range, as in `time = 08:14..08:15`",
                "请用 <、<=、> 或 >= 比较时间，或给出范围，例如 time = 08:14..08:15",
            )
        return self._time_part(f"{sign} {first}", Time(sign, _moment(first)))

    def _time_part(self, words: str, condition: Condition) -> Condition:
        self.parts.append(Part(f"time {words}", condition, is_time=True))
        return condition

    def _time_range(self, first: str, last: str) -> Condition:
        """A time of day after a full time is on the day of that."""
        start, end, now = _moment(first), _moment(last), time_ns()
        if not _TIME_OF_DAY.match(first):
            now = start(now)
            end = _moment(f"{end(now) // 10**9:09}.{end(now) % 10**9:09}") if _TIME_OF_DAY.match(last) else end
        bounds = [Time(">=", start), Time("<=", end)]
        if start(now) <= end(now) or (_TIME_OF_DAY.match(first) and not _TIME_OF_DAY.match(last)):
            return AllOf(bounds)
        if _TIME_OF_DAY.match(first):
            return any_of(bounds)  # It runs over midnight.
        raise self._error("the range ends before it starts", "时间范围的终点早于起点")

    def _presence(self, name: str) -> Condition:
        for kind in ("codec", "severity", "message"):
            if fold_word(name) in map(fold_word, self._vocabulary.of_properties[kind]):
                return self._subject(kind)(OneOf([(name, None)]))
        if (bits := BitName.parse(name)) and bits.bit is not None:
            raise self._error("write {name} = 1 or {name} = 0", "请写成 {name} = 1 或 {name} = 0", name=name)
        return self._subject(name)(Anything())

    def _subject(self, name: str) -> Callable[[Comparison], Condition]:
        if name in _OF_FORM:
            return partial(OfForm, _OF_FORM[name])
        if name in _OF_ROUTE:
            of_route = partial(OfRoute, partial(_OF_ROUTE[name], self._site))
            if name == "device":
                return lambda comparison: any_of([of_route(comparison), DeviceId(self._site, comparison)])
            return of_route
        if name == "finding":
            return partial(Found, self._places)
        if name in _PROPERTIES:
            return FrameNumber if name == "frame" else Severe if name == "severity" else MessageName
        if bits := BitName.parse(name):
            fields = [self._field(*each) for each in fields_meant(bits)]
            if all(self._vocabulary.value_names(field) is not None for _, field in fields):
                raise self._error(
                    "{name} is a number, not a field of bytes", "{name}是数值，不是由字节组成的字段", name=bits.field
                )
            return lambda comparison: any_of([BitValue(*each, bits, comparison) for each in fields])
        return partial(FieldValue, *self._field(*name.rpartition(".")[::2]))

    def _field(self, codec: str, field: str) -> tuple[str, str]:
        name = f"{codec}.{field}" if codec else field
        if field not in self._vocabulary.fields or codec not in ("", *codec_names()):
            known = [*_PROPERTIES, "time", *self._vocabulary.fields, *self._vocabulary.messages]
            hint = did_you_mean(_CALLED_ELSEWHERE.get(field.lower(), field), known)
            raise self._error(
                "no message has a field {name}; {hint}", "没有哪种消息含有字段{name}；{hint}", name=name, hint=hint
            )
        return codec, field

    def _bound(self, text: str) -> float:
        number = _number(text)
        if number is None and re.fullmatch(r"-?[\d.]+ ?[a-z/]{1,4}", text):
            raise self._error(
                "{text!r} is not a number; give no unit, and the value as it is sent, such as cm/s for a train's speed",
                "{text!r}不是数字；请不要带单位，按报文中的原始值填写，例如列车速度以cm/s计",
                text=text,
            )
        if number is None:
            raise self._error("{text!r} is not a number", "{text!r}不是数字", text=text)
        return number

    def _comparison(self, name: str, sign: str) -> Comparison:
        text = self._operand()
        if sign == "~":
            return Containing(text)
        if sign in ORDERS:
            return Beyond(sign, self._bound(text))
        if self._take(".."):
            return Between(self._bound(text), self._bound(self._operand()))
        texts = [text]
        while self._take(","):
            texts.append(self._operand())
        if name == "device":
            texts = list(map(self._device, texts))
        elif name in ("source", "destination"):
            texts = [self._end(name, text) for text in texts]
        wanted = [(text, self._meant(name, text)) for text in texts]
        if name in ("device", "source", "destination"):
            self.parts += [Part(f"{name} = {each[0]}", self._subject(name)(OneOf([each]))) for each in wanted]
        return OneOf(wanted)

    def _end(self, name: str, text: str) -> str:
        """Any word may name an end, since a log has its own, such as `local` and `COM3`."""
        if self._site.device_named(text) or _number(text) is None:
            return text
        raise self._error(
            "{name} takes an address or a name, not {text!r}; for an id, use `device`",
            "{name}应为地址或名称，不能是{text!r}；按ID筛选请用device",
            name=name,
            text=text,
        )

    def _device(self, text: str) -> str:
        """A name in the site file, a number or an address."""
        if self._site.device_named(text) or _number(text) is not None or _is_address(text):
            return text
        if numbered := _WITH_ROLE.fullmatch(text):
            return numbered[1]
        if names := [name for device in self._site.devices for name in (device.name, device.name_zh) if name]:
            hint = did_you_mean(text, names)
            raise self._error(
                "no device is called {text!r}; {hint}", "没有名为{text!r}的设备；{hint}", text=text, hint=hint
            )
        raise self._error(
            "no device is called {text!r}; give its id or IP address, or a site file that names it",
            "没有名为{text!r}的设备；请给出其ID或IP地址，或用现场配置文件为其命名",
            text=text,
        )

    def _meant(self, name: str, text: str) -> float | None:
        """The number that a value stands for, if it is one or the site's name for one."""
        if (number := _number(text)) is not None:
            return number
        if name in _NUMBERED or BitName.parse(name):
            return self._bound(text)
        device, field = self._site.device_named(text), name.rpartition(".")[2]
        names: Collection[str] | None
        if name == "finding" and (text.startswith(_ONLY_FROM_CHECK) or "." not in text):
            names = sorted(CHECK_CODES)
        elif name in _PROPERTIES:
            names = self._vocabulary.of_properties.get(name)
        elif device:
            return device.number(self._vocabulary.device_kind(field))
        elif sections := [number for number, section in self._site.sections.items() if text in section]:
            return sections[0]
        else:
            names = self._vocabulary.value_names(field)
        if names is not None and fold_word(text) not in map(fold_word, names):
            raise self._error(
                "{name} has no value called {text!r}; {hint}",
                "{name}没有名为{text!r}的取值；{hint}",
                name=name,
                text=text,
                hint=did_you_mean(text, names),
            )
        return None
