"""Differences as lines for people, and as JSON."""

from __future__ import annotations

from collections.abc import Iterator

from railgram.analysis.diff.comparing import Difference, Plain, Side
from railgram.schema.bit_names import PAYLOAD, BitName, bit_changes, bits_text, changed_stretches
from railgram.schema.wording import bytes_text
from railgram.support.findings import Language, Text

_ABSENT = Text("absent", "无")
_EMPTY = Text("none of its fields could be read", "各字段均无法读出")
_SIZE = Text("{name}: {old} -> {new}", "{name}：{old} -> {new}")
_ITEMS = Text("{count} items", "{count}项")
_WORDS = {"layer": Text("the layer", "整层"), "frame": Text("the frame", "整帧")}
_MOST_FIELDS = 6


def to_json(difference: Difference) -> dict[str, Plain]:
    codec, field, old, new, _, part = difference
    path = _path(difference)
    entry: dict[str, Plain] = {"codec": codec, "field": field, "path": path or field}
    entry |= {"old": old.value if old else None, "new": new.value if new else None}
    more: dict[str, Plain] = {
        "old_meaning": old.meaning if old else None,
        "new_meaning": new.meaning if new else None,
        "new_path": new.path if new and new.path != path else None,
        "item": _item(difference),
        "part": part,
    }
    if old and new and old.data is not None and new.data is not None:
        more["bits"] = [dict(bit.to_json()) for bit in bit_changes(old.data, new.data)]
    return entry | {name: value for name, value in more.items() if value}


def lines(difference: Difference, lang: Language) -> Iterator[str]:
    codec, field, old, new, is_payload, part = difference
    start, path = "".join(f"{each}  " for each in (part and f"#{part}", codec) if each), _path(difference)
    if old and new and old.data is not None and new.data is not None and not (old.meaning and new.meaning):
        name = PAYLOAD if is_payload else path or field
        yield from (start + line for line in _byte_lines(name, old.data, new.data, lang))
        return
    name = path or _WORDS.get(field, Text.same(field)).say(lang)
    # In Chinese, a row of the tree has the field's own name after its Chinese one.
    label = next((side.label for side in (old, new) if side and side.label), "").rpartition(" ")[0]
    name += f" ({item})" if (item := _item(difference)) else ""
    heading = Text(f"{name}: ", f"{label} {name}：".lstrip()).say(lang)
    yield f"{start}{heading}{_text(old, lang)} -> {_text(new, lang)}"


def _path(difference: Difference) -> str:
    return next(side.path for side in (difference.old, difference.new) if side)


def _item(difference: Difference) -> str:
    return next(side.item for side in (difference.old, difference.new) if side)


def _byte_lines(name: str, old: bytes, new: bytes, lang: Language) -> Iterator[str]:
    if len(old) != len(new):
        yield _SIZE.filled(name=name, old=bytes_text(len(old)), new=bytes_text(len(new))).say(lang)
    for stretch in changed_stretches(name, bit_changes(old, new)):
        olds, news = (data[stretch.name.first : stretch.name.last + 1].hex() for data in (old, new))
        yield bits_text(name, stretch.bits, olds, news, lang)
    shorter, longer = sorted((len(old), len(new)))
    if shorter < longer:
        olds, news = (data[shorter:].hex() or _ABSENT.say(lang) for data in (old, new))
        yield f"{BitName(name, shorter, longer - 1)} {olds} -> {news}"


def _text(side: Side | None, lang: Language) -> str:
    if side is None:
        return _ABSENT.say(lang)
    if isinstance(side.value, dict):
        return side.meaning or f"({_brief(side.value, lang) or _EMPTY.say(lang)})"
    if isinstance(side.value, list):
        return _brief(side.value, lang)
    raw = side.raw or str(side.value)
    if side.meaning.partition(" ")[0] == raw:
        return side.meaning
    return f"{raw} ({side.meaning})" if side.meaning else raw


def _brief(value: Plain, lang: Language) -> str:
    if isinstance(value, dict):
        fields = [f"{name}={_brief(each, lang)}" for name, each in value.items()]
        return " ".join(fields[:_MOST_FIELDS]) + " ..." * (len(fields) > _MOST_FIELDS)
    if isinstance(value, list) and (len(value) > _MOST_FIELDS or any(isinstance(each, dict) for each in value)):
        return _ITEMS.filled(count=len(value)).say(lang)
    return str(value)
