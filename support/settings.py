"""Checked settings out of a table that a user wrote, or that a program passed as a configuration."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeVar

from railgram.support.findings import COMMA, InputError, Text, file_name
from railgram.support.hextext import parse_hex
from railgram.support.typed_text import find_name, fold_word
from railgram.support.typed_values import Origin, Post, UnclearValueError, to_id, to_integer, to_position, to_quantity
from railgram.support.userfiles import did_you_mean, hide_keys

ORIGIN_KEYS = ("origin", "posts")
_WHOLE_NUMBER, _NUMBER = Text("a whole number", "整数"), Text("a number", "数值")
_LATER_FORMAT = Text(
    "this railgram reads up to format 1; the file needs a newer railgram",
    "本版railgram最高支持格式1；此文件需要更新的railgram",
)
_Default = TypeVar("_Default")
_Choice = TypeVar("_Choice", bound=str)
_REQUIRED: Any = object()
_BOOLEANS = {"true": True, "yes": True, "是": True, "false": False, "no": False, "否": False}


class Settings:
    """Checked reading of one table. A getter with no default requires its key. Errors never show a value.

    settings = Settings(read_toml(path), "line.toml").check_format().only("trains", "profile")
    trains = settings.integer("trains", 1, low=1, high=200)
    """

    def __init__(self, table: object, source: Text | str, path: str = "", origin: Origin | None = None) -> None:
        self.source = source
        self.path = path
        self.origin = origin
        if not isinstance(table, Mapping):
            raise self.error("", Text("must be a table", "应为一个表"))
        self.raw: Mapping[str, Any] = table

    def __contains__(self, key: str) -> bool:
        return key in self.raw

    def __iter__(self) -> Iterator[str]:
        return iter(self.raw)

    def _path_to(self, key: str) -> str:
        return ".".join(part for part in (self.path, hide_keys(str(key)[:100])) if part)

    def error(self, key: str, problem: Text) -> InputError:
        """An error about `key`, or about the table itself if `key` is empty, for the caller to raise."""
        source = self.source and (file_name(self.source) if isinstance(self.source, str) else self.source)
        return InputError(Text(": ", "：").join(filter(None, (source, self._path_to(key), problem))))

    def check_format(self) -> Settings:
        """Refuse a file of a later format. Call it before `only`, since a later format may have new keys."""
        if self.integer("format", 1, low=1) > 1:
            raise self.error("format", _LATER_FORMAT)
        return self

    def only(self, *known: str) -> Settings:
        """Refuse any other key. `format` is always known at the top of a file."""
        for key in self.raw:
            if key not in known and (key != "format" or self.path):
                raise self.error(key, Text("unknown key; ", "未知的键；").then(did_you_mean(str(key), known)))
        return self

    def _get(self, key: str, default: Any, wanted: Text, convert: Callable[[Any], Any]) -> Any:
        if self.raw.get(key) is None:
            if default is _REQUIRED:
                raise self.error(key, Text(f"missing; give {wanted.en}", f"缺少此项；请给出{wanted.zh}"))
            return default
        try:
            value = convert(self.raw[key])
        except UnclearValueError as error:
            raise self.error(key, error.text) from None
        if value is None:
            raise self.error(key, Text(f"must be {wanted.en}", f"应为{wanted.zh}"))
        return value

    def integer(
        self,
        key: str,
        default: _Default = _REQUIRED,
        *,
        low: int | None = None,
        high: int | None = None,
        unit: str = "",
    ) -> int | _Default:
        """With a `unit`, such as `km/h`, the file may write the value with that or another unit of its kind.

        A key such as `cycle_ms` names its own unit.
        """
        unit = unit or _unit_of(key)

        def convert(raw: object) -> float | None:
            number = to_integer(raw)
            return _within(to_integer(to_quantity(raw, unit)) if number is None and unit else number, low, high)

        value: int | _Default = self._get(key, default, _ranged(_WHOLE_NUMBER, low, high, unit), convert)
        return value

    def identifier(
        self, key: str, default: _Default = _REQUIRED, *, bits: int = 32, low: int = 0, high: int | None = None
    ) -> int | _Default:
        """A number that people write in hex as often as in decimal."""
        high = (1 << bits) - 1 if high is None else high
        wanted = _ranged(_WHOLE_NUMBER, low, high)
        value: int | _Default = self._get(key, default, wanted, lambda raw: _within(to_id(raw, bits), low, high))
        return value

    def number(
        self,
        key: str,
        default: _Default = _REQUIRED,
        *,
        low: float | None = None,
        high: float | None = None,
        unit: str = "",
    ) -> float | _Default:
        unit = unit or _unit_of(key)
        wanted = _ranged(_NUMBER, low, high, unit)
        value: float | _Default = self._get(
            key, default, wanted, lambda raw: _within(to_quantity(raw, unit), low, high)
        )
        return value

    def with_origin(self) -> Settings:
        """Read the `ORIGIN_KEYS`, so that `position` takes kilometre posts in this table and those inside it."""
        rising = self.choice("posts", ("rising", "falling"), "rising") == "rising"
        post = self._get(
            "origin", None, Text('a kilometre post, such as "K112+300"', '公里标，例如"K112+300"'), Post.parse
        )
        return Settings(self.raw, self.source, self.path, post and Origin(post, rising))

    def position(
        self, key: str, default: _Default = _REQUIRED, *, low: float | None = None, high: float | None = None
    ) -> float | _Default:
        """Metres from the origin."""
        wanted = _ranged(_NUMBER, low, high, "m")
        value: float | _Default = self._get(
            key, default, wanted, lambda raw: _within(to_position(raw, self.origin), low, high)
        )
        return value

    def boolean(self, key: str, default: _Default = _REQUIRED) -> bool | _Default:
        value: bool | _Default = self._get(key, default, Text("true or false", "true或false"), _to_boolean)
        return value

    def text(self, key: str, default: _Default = _REQUIRED) -> str | _Default:
        value: str | _Default = self._get(key, default, Text("text in quotes", "加引号的文本"), _instance_of(str))
        return value

    def choice(self, key: str, choices: Collection[_Choice], default: _Default = _REQUIRED) -> _Choice | _Default:
        """One of `choices`, in any case, width or spacing."""
        wanted = Text("one of {names}", "{names}之一").filled(names=COMMA.join(choices))
        value: _Choice | _Default = self._get(key, default, wanted, lambda raw: find_name(str(raw), choices, fold_word))
        return value

    def hex_bytes(self, key: str, default: _Default = _REQUIRED, *, size: int | None = None) -> bytes | _Default:
        def convert(raw: object) -> bytes | None:
            try:
                data = parse_hex(raw, base64=False) if isinstance(raw, str) else None
            except InputError:
                return None
            return data if data is not None and size in (None, len(data)) else None

        wanted = (
            Text(f"{size * 2} hex digits in quotes", f"加引号的{size * 2}位十六进制数字")
            if size
            else Text("hex digits in quotes", "加引号的十六进制数字")
        )
        value: bytes | _Default = self._get(key, default, wanted, convert)
        return value

    def values(self, key: str) -> list[Any]:
        """A list, unchecked. One value stands for a list of one, and a missing key for an empty list."""
        value = self.raw.get(key)
        return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]

    def _items(self, key: str) -> Settings:
        items = {f"{key}[{place}]": value for place, value in enumerate(self.values(key), 1)}
        return Settings(items, self.source, self.path, self.origin)

    def integers(self, key: str, *, low: int | None = None, high: int | None = None) -> list[int]:
        items = self._items(key)
        return [items.integer(name, low=low, high=high) for name in items]

    def identifiers(self, key: str) -> list[int]:
        items = self._items(key)
        return [items.identifier(name) for name in items]

    def texts(self, key: str) -> list[str]:
        items = self._items(key)
        return [items.text(name) for name in items]

    def table(self, key: str) -> Settings:
        """A table inside this one; empty if it is missing."""
        return Settings(self.raw.get(key, {}), self.source, self._path_to(key), self.origin)

    def tables(self, key: str) -> list[Settings]:
        """Each `[[key]]`. Errors count them from 1."""
        items = self._items(key)
        return [items.table(name) for name in items]


def _unit_of(key: str) -> str:
    return next((unit for unit in ("ms", "s") if str(key).endswith(f"_{unit}")), "")


def _instance_of(kind: type) -> Callable[[object], object]:
    return lambda raw: raw if isinstance(raw, kind) else None


def _to_boolean(raw: object) -> bool | None:
    return _BOOLEANS.get(fold_word(raw)) if isinstance(raw, str) else raw if isinstance(raw, bool) else None


def _within(value: float | None, low: float | None, high: float | None) -> float | None:
    outside = value is None or (low is not None and value < low) or (high is not None and value > high)
    return None if outside else value


def _ranged(kind: Text, low: float | None, high: float | None, unit: str = "") -> Text:
    if low is not None and high is not None:
        kind = Text(f"{kind.en} from {low} to {high}", f"{low}至{high}的{kind.zh}")
    elif low is not None:
        kind = Text(f"{kind.en} of at least {low}", f"不小于{low}的{kind.zh}")
    elif high is not None:
        kind = Text(f"{kind.en} of at most {high}", f"不大于{high}的{kind.zh}")
    return kind.then(Text(f", in {unit}", f"，单位为{unit}")) if unit else kind
