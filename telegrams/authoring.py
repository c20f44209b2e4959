"""A telegram from plain data: the `fields` of a JSON record, or the shorter form that people write in TOML.

The shorthand is unfolded into `fields` here, by walking the schema. See docs/reference/balise-authoring.md.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

from railgram.schema import EncodeError, Finding, Message
from railgram.schema.expressions import Node
from railgram.schema.layout import Layouts
from railgram.schema.message import lineage
from railgram.schema.steps import Field, Nested, Number, Repeat
from railgram.support.findings import OR, Text
from railgram.support.settings import Settings
from railgram.support.typed_text import AS_ASCII, fold_word
from railgram.support.typed_values import UnclearValueError, raw_quantity, to_integer, to_number
from railgram.support.userfiles import FilePath, did_you_mean, display_name, read_toml_or_json
from railgram.telegrams import budget, names, packets
from railgram.telegrams.packets import Packet, Telegram, kinds
from railgram.telegrams.packets.editions import UNREADABLE, V1_0
from railgram.telegrams.packets.variables import BCD, VERSION_NAMES
from railgram.telegrams.schemas import DIALECTS, Dialect, schema_for
from railgram.telegrams.track import DECIMETRES

_OTHER_SPELLINGS = {
    "Q_LINKACC": "Q_LOCACC",
    "V_EMA": "V_LOA",
    "T_EMA": "T_LOA",
    "NID_STM": "NID_NTC",
    "NID_NTC": "NID_STM",
    "Q_NVSRBKTRG": "Q_NVSBTSMPERM",
    "Q_NVSBTSMPERM": "Q_NVSRBKTRG",
}
_FILE_KEYS = ("format", "codec", "dialect", "length")
_SHORTHAND = {"entries": "first", "balise": "NID_BG", "text": "X_TEXT"}
"""Each key, and the field that a record must have to take it."""


def _refuse(path: str, en: str, zh: str) -> NoReturn:
    raise EncodeError(
        Finding("balise.cannot_encode", "error", f"{path} {en}", f"{path}{zh}", path.rpartition(".")[2], path)
    )


def _raw_speed(step: Number, value: int, path: str) -> Finding:
    """`V_TSR = 45` is legal, and five times what its writer may think."""
    place, speed = names.as_entries(path).replace(".content", ""), f"{value * step.scale:g} km/h"
    en = f'{place} = {value} is a raw value and means {speed}; write "{speed}" to be sure'
    return Finding(
        "balise.raw_speed",
        "warning",
        en,
        f'{place} = {value} 是原始值，表示 {speed}；建议写作 "{speed}"',
        step.name,
        path,
    )


def _labelled(step: Number, text: str) -> int | None:
    return next((n for n, label in step.labels.items() if fold_word(text) in map(fold_word, label)), None)


def _equalities(condition: Node) -> Iterator[tuple[str, int]]:
    if condition.op == "==" and condition.args[0].op == "field":
        yield condition.args[0].args[0], condition.args[1].args[0]


def implied_values(steps: Mapping[str, Field], given: Mapping[str, Any]) -> dict[str, int]:
    """The qualifiers that must hold for the given optional fields to be there."""
    implied: dict[str, int] = {}
    for name, step in reversed(list(steps.items())):
        if name in given or name in implied:
            implied |= {field: value for field, value in _equalities(step.when) if field in steps}
    return implied


class _Unfolder:
    def __init__(self, layouts: Layouts, dialect: Dialect) -> None:
        self._layouts, self._dialect = layouts, dialect
        self._home: int | None = None
        self._region: int | None = None
        self._scale: int | None = None
        self.remarks: list[Finding] = []

    def telegram(self, given: Mapping[str, Any]) -> dict[str, Any]:
        fields: dict[str, Any] = self._record(
            Telegram, {key: value for key, value in given.items() if key != "packets"}, ""
        )
        self._home = to_integer(fields.get("NID_C"))
        listed = given.get("packets", [])
        if not isinstance(listed, list):
            _refuse("packets", "must be a list: write [[packets]]", "应为列表，请写作 [[packets]]")
        if listed:
            fields["packets"] = [self._packet(packet, f"packets[{index}].") for index, packet in enumerate(listed)]
        return fields

    def _packet(self, given: Any, prefix: str) -> Any:
        if not isinstance(given, Mapping):
            return given
        fields = dict(given)
        if "packet" in fields:
            fields = self._numbers_of(fields.pop("packet"), prefix + "packet") | fields
        self._region, self._scale = self._home, packets.codes.Scale.METRE
        if "NID_PACKET" not in fields:
            _refuse(
                prefix + "packet",
                'is missing; write packet = 5, "CTCS-2" or the like',
                '缺失，请写作 packet = 5 或 "CTCS-2"',
            )
        kind = self._class_of(fields)
        return self._record(kind, fields, prefix) if kind else fields

    def _matches(self, kind: type[Message]) -> dict[str, Any]:
        return {field: legal for base in lineage(kind) for field, legal in base.declaration.match.items()}

    def _numbers_of(self, name: Any, path: str) -> dict[str, int]:
        """`5`, `ETCS-5`, `CTCS-2`, `CBTC-203`, or a packet's name."""
        if match := re.fullmatch(r"(etcs|ctcs|cbtc)?(\d{1,3})(?:\.0)?", fold_word(str(name))):
            number = int(match[2])
            return {"NID_PACKET": number} if match[1] in (None, "etcs") else {"NID_PACKET": 44, "NID_XUSER": number}
        titles = {
            title: kind for kind in self._layouts.concrete(Packet) for title in (kind.message_name, *kind.message_title)
        }
        kind = titles.get(str(name)) or {fold_word(title): kind for title, kind in titles.items()}.get(
            fold_word(str(name))
        )
        if kind is None or not self._matches(kind):
            hint = did_you_mean(str(name), titles)
            _refuse(
                path,
                f"is {name!r}, which is no packet of this dialect and version; {hint.en}",
                f"为 {name!r}，此制式和版本没有该信息包；{hint.zh}",
            )
        numbers = {field: list(legal.values()) for field, legal in self._matches(kind).items()}
        possible = [n for n in numbers["NID_PACKET"] if self._class_of({"NID_PACKET": n}) is kind]
        usual: int = getattr(kind(), "NID_PACKET", 0)
        return {field: values[0] for field, values in numbers.items()} | {
            "NID_PACKET": usual if usual in possible or not possible else possible[0]
        }

    def _class_of(self, fields: Mapping[str, Any]) -> type[Message] | None:
        numbers = {name: to_integer(fields.get(name)) for name in ("NID_PACKET", "NID_XUSER")}
        kind = self._layouts.select(Packet, {name: value for name, value in numbers.items() if value is not None})
        if kind is not packets.UserData:
            return None if self._layouts.layout(kind).abstract else kind
        # CTCS-12 and 13 are chosen by a length that is still to be computed.
        for other in self._layouts.concrete(kind):
            if "other_data" not in fields and (numbers["NID_XUSER"] or 0) in self._matches(other).get("NID_XUSER", ()):
                return other
        return packets.OtherUserData

    def _keys(self, kind: type[Message]) -> list[str]:
        steps = self._layouts.layout(kind).fields
        return [*steps, *(key for key, field in _SHORTHAND.items() if field in steps)]

    def _record(self, kind: type[Message], given: Any, prefix: str) -> Any:
        if not isinstance(given, Mapping):
            return given
        steps = self._layouts.layout(kind).fields
        fields = {
            _OTHER_SPELLINGS[key] if key not in steps and _OTHER_SPELLINGS.get(key) in steps else key: value
            for key, value in given.items()
        }
        self._sink_into_records(kind, fields, prefix)
        if "entries" in fields:
            entries = fields.pop("entries")
            if not isinstance(entries, list) or not entries or "first" in fields or "more" in fields:
                _refuse(prefix + "entries", "must be a list of at least one entry", "应为至少含一项的列表")
            fields |= {"first": entries[0], "more": entries[1:]}
        if "balise" in fields:
            fields = self._unfold_number(kind, fields, prefix + "balise")
        if "text" in fields:
            fields["X_TEXT"] = self._characters(fields.pop("text"), prefix + "text")
        fields = implied_values(steps, fields) | fields
        for name in [name for name in steps if name in fields]:
            fields[name] = self._value(steps[name], fields[name], prefix + name)
        return fields

    def _sink_into_records(self, kind: type[Message], fields: dict[str, Any], prefix: str) -> None:
        """A field may be written beside its record, such as `content`, if only one record has it."""
        own, steps = self._keys(kind), self._layouts.layout(kind).fields.values()
        inner = {step.name: self._keys(step.item) for step in steps if isinstance(step, Nested)}
        for key in [key for key in fields if key not in own and key not in kind.declaration.attributes]:
            homes = [name for name, keys in inner.items() if key in keys]
            if len(homes) == 1 and isinstance(record := fields.get(homes[0], {}), Mapping):
                fields[homes[0]] = {**record, key: fields.pop(key)}
                continue
            known = [*own, *(name for keys in inner.values() for name in keys), *_FILE_KEYS * (kind is Telegram)]
            inside = Text("write it inside {homes}", "请写在{homes}之内").filled(homes=OR.join(homes))
            hint = inside if homes else did_you_mean(str(key), dict.fromkeys(known))
            title = kind.message_title
            _refuse(
                f"{prefix}{key}", f"is not a field of {title.en}; {hint.en}", f"不是{title.say('zh')}的字段；{hint.zh}"
            )

    def _unfold_number(self, kind: type[Message], fields: dict[str, Any], path: str) -> dict[str, Any]:
        number = names.parse_number(str(fields.pop("balise")).translate(AS_ASCII))
        if number is None or self._dialect == "cbtc":
            _refuse(
                path,
                "must be a CTCS number such as 099-2-08-005-1; else give NID_BG",
                "应为 099-2-08-005-1 形式的 CTCS 编号",
            )
        region, group, position = number
        parts = {"NID_BG": group}
        if region != self._region or "Q_NEWCOUNTRY" not in self._layouts.layout(kind).fields:
            parts["NID_C"] = region
        if position is not None and kind is Telegram:
            parts["N_PIG"] = position
        if clash := next((name for name in parts if to_integer(fields.get(name, parts[name])) != parts[name]), None):
            _refuse(path, f"disagrees with {clash}", f"与 {clash} 不一致")
        return fields | parts

    def _characters(self, text: Any, path: str) -> list[int]:
        encoding = names.text_encoding(self._dialect)
        try:
            return list(text.encode(encoding))
        except (AttributeError, UnicodeEncodeError):
            _refuse(path, f"must be text that {encoding} can spell", f"应为 {encoding} 能表示的文本")

    def _value(self, step: Field, value: Any, path: str) -> Any:
        if isinstance(step, Nested):
            return self._record(step.item, value, path + ".")
        if isinstance(step, Repeat) and isinstance(value, list) and not isinstance(step.item, Number):
            return [self._record(step.item, item, f"{path}[{index}].") for index, item in enumerate(value)]
        if not isinstance(step, Number):
            return value
        if step.unit == "km/h" and type(value) is int and value and value not in step.labels:
            self.remarks.append(_raw_speed(step, value, path))
        if isinstance(value, float) and _labelled(step, str(value)) is not None:
            value = str(value)  # M_VERSION = 1.0
        value = self._number(step, value, path) if isinstance(value, str) else value
        if step.name == "Q_SCALE":
            self._scale = _labelled(step, value) if isinstance(value, str) else to_integer(value)
        elif step.name == "NID_C":
            self._region = to_integer(value)
        return value

    def _number(self, step: Number, text: str, path: str) -> int | str:
        """A quantity with its unit as the raw number. A name is left for the schema to look up."""
        if _labelled(step, text) is not None:
            return text
        text = text.translate(AS_ASCII).strip()
        if step.note == BCD and text.isascii() and text.isdigit():
            return int(text.ljust(step.bits // 4, "F"), 16)
        if (plain := to_integer(text)) is not None or not step.unit or to_number(text) is not None:
            return text if plain is None else plain
        size, unit = step.scale, step.unit
        if unit == kinds.SCALED:
            size, unit = DECIMETRES.get(1 if self._scale is None else self._scale, 10) / 10, "m"
        try:
            raw = raw_quantity(text, unit, size)
        except UnclearValueError as error:
            _refuse(path, f"is {text!r}; {error.text.en}", f"为 {text!r}，{error.text.zh}")
        if raw is None:
            return text
        if raw > step.limits[1] or (raw and raw in step.labels):
            hint = Text("; try a coarser Q_SCALE", "；可改用更粗的 Q_SCALE") if step.unit == kinds.SCALED else ""
            problem = Text(f"is {text!r}, which is more than the field can hold", f"为 {text!r}，超出该字段的范围")
            _refuse(path, *problem.then(hint))
        return raw


def _version_of(fields: Mapping[str, Any]) -> int:
    given = fields.get("M_VERSION", V1_0)
    named = (version for version, name in VERSION_NAMES.items() if fold_word(name.en) == fold_word(str(given)))
    return next(named, to_integer(given) or 0)


def _likely_dialect(fields: Mapping[str, Any]) -> Dialect:
    return "cbtc" if "NID_L" in fields else "ctcs" if _version_of(fields) == V1_0 else "etcs"


class Description(NamedTuple):
    telegram: Telegram
    dialect: Dialect
    remarks: list[Finding]


def read_description(settings: Settings, dialect: Dialect | None = None, short: bool = False) -> Description:
    """`dialect` and `short` come before what the description says."""
    settings.check_format()
    short = short or settings.choice("length", ("long", "short"), "long") == "short"
    fields = {key: value for key, value in settings.raw.items() if key not in _FILE_KEYS}
    dialect = dialect or settings.choice("dialect", DIALECTS, None) or _likely_dialect(fields)
    schema = schema_for(dialect, UNREADABLE if "other_data" in fields else _version_of(fields), short)
    unfolder = _Unfolder(schema.layouts, dialect)
    return Description(schema.from_fields(unfolder.telegram(fields)), dialect, unfolder.remarks)


def build_file(path: FilePath, *, strict: bool = True) -> tuple[bytes, Description]:
    """The user bits of a telegram file. An error names the file, and the entry as the file has it."""
    name = display_name(path)
    try:
        description = read_description(Settings(read_toml_or_json(path), name))
        return budget.write(description.telegram, description.dialect, strict=strict), description
    except EncodeError as error:
        finding = error.finding
        place = names.as_entries(finding.path or "").replace(".content", "")
        record = "" if finding.message.startswith(finding.path or "") else place.rpartition(".")[0]
        en, zh = (
            ": ".join(filter(None, (name, record, finding.say(lang).replace(finding.path or "", place))))
            for lang in ("en", "zh")
        )
        raise EncodeError(finding._replace(message=en, message_zh=zh)) from None


def from_mapping(description: Mapping[str, Any]) -> Telegram:
    """A telegram from the keys of a telegram file."""
    return read_description(Settings(description, "telegram")).telegram
