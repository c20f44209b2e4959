"""Records back to bytes: the reverse of `decode --format json`, also from TOML written by hand."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import Any, NamedTuple

from railgram.captures.layouts.carriers import MESSAGES, PAYLOAD
from railgram.captures.layouts.codec import CARRIED_BY
from railgram.captures.records import FORMAT_VERSION
from railgram.captures.registry import LAYOUTS, codec_named, codec_names, families
from railgram.schema import EncodeError, Finding, InputError, Text
from railgram.schema.codec import Options
from railgram.support.typed_text import find_name, fold_word
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import MAX_FILE_BYTES, parse_toml_or_json


class Encoded(NamedTuple):
    data: bytes | None
    findings: list[Finding]


def _refusal(en: str, zh: str) -> EncodeError:
    return EncodeError(Finding("encode.bad_record", "error", en, zh))


def stored_records(lines: Iterable[str], name: str) -> Iterator[Any]:
    """The records of JSON Lines, streamed, or of one JSON or TOML document. A bad line comes as its error."""
    numbered = ((number, line) for number, line in enumerate(lines, 1))
    head: list[str] = []
    size = 0
    for number, line in numbered:
        if len(head) < 8 and _is_json_record(line) and not any(text.strip() in ("[", "{") for text in head):
            for place, text in chain(enumerate(head, 1), [(number, line)], numbered):
                if text.strip() and not text.lstrip().startswith("#"):
                    yield _json_line(text, place)
            return
        head.append(line)
        size += len(line)
        if size > MAX_FILE_BYTES:
            raise InputError(
                Text(
                    "larger than the limit of 16 MiB; JSON Lines has no such limit",
                    "超过16 MiB的上限；JSON Lines没有此限制",
                ).at(name)
            )
    document = parse_toml_or_json("\n".join(head), name)
    if isinstance(document, Mapping) and isinstance(document.get("records"), list):
        shared = {key: value for key, value in document.items() if key != "records"}
        document = [shared | entry if isinstance(entry, dict) else entry for entry in document["records"]]
    yield from document if isinstance(document, list) else [document] if document else []


def _is_json_record(line: str) -> bool:
    return line.startswith("{") and isinstance(_json_line(line, 0), dict)


def _json_line(line: str, number: int) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError) as error:
        column = getattr(error, "colno", 1)
        return _refusal(f"line {number}, column {column}: not JSON", f"第{number}行第{column}列：不是JSON")


def encode_record(
    record: Any, options: Options, *, codec: str | None = None, force: bool = False, profile: str | None = None
) -> Encoded:
    """An inner layer replaces the user data of the one around it. `force` writes what a receiver would reject.

    `options` come before the record's own, and `profile` after them.
    """
    try:
        return _encode(_layers(record, codec), options, force, {"profile": profile} if profile else {})
    except EncodeError as error:
        return Encoded(None, [error.finding])


def _layers(record: Any, codec: str | None) -> list[Mapping[str, Any]]:
    if isinstance(record, EncodeError):
        raise record
    if not isinstance(record, Mapping):
        raise _refusal("a record must be a table", "记录应为表")
    if to_integer(record.get("format", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            Text(
                f"this railgram reads records of format {FORMAT_VERSION} only",
                f"本版railgram只能读取格式为{FORMAT_VERSION}的记录",
            )
        )
    bare = "fields" not in record and "layers" not in record
    if bare and not codec:
        codec = next((family.name for family in families() if record.keys() & family.codec.telltale_keys), None)
    layers = [{"fields": record}] if bare and codec else record.get("layers", [record])
    if not isinstance(layers, list) or not layers or not all(isinstance(layer, Mapping) for layer in layers):
        raise _refusal("the record has no layers", "记录中没有协议层")
    layers = [{"codec": codec, "options": record.get("options", {}), **layer} for layer in layers]
    # A layer of no codec, such as joined fragments, is a view of bytes that the first one already holds.
    names = codec_names()
    layers = [
        layer | {"codec": layer["codec"] and find_name(str(layer["codec"]), names, fold_word)} for layer in layers
    ]
    inner = [layer for layer in layers[1:] if layer["codec"] in names and layer.get(CARRIED_BY) != "fragments"]
    layers = [layers[0], *inner]
    for layer in layers:
        if layer["codec"] not in names:
            raise _refusal(
                f"give `codec` or --as, one of {', '.join(names)}",
                f"请用codec或--as指定：{', '.join(names)}",
            )
        if not isinstance(layer.get("fields"), Mapping) or not isinstance(layer["options"], Mapping):
            raise _refusal(
                "`fields` must be a table, and so must `options` if it is there",
                "fields应为表；options（如有）也应为表",
            )
    return layers


def _encode(layers: list[Mapping[str, Any]], options: Options, force: bool, defaults: Options) -> Encoded:
    findings = []
    if force and (original := _as_captured(layers[0])) is not None:
        return Encoded(original, [])
    data = None
    payloads: list[tuple[int | None, bytes]] = []
    for place, layer in reversed(list(enumerate(layers))):
        fields = layer["fields"]
        if payloads and layer["codec"] not in LAYOUTS:
            fields, payloads = _with_payloads(fields, payloads), []
        if data is not None:
            findings += codec_named(layer["codec"]).left_stale(fields, options, data)
        if force and (original := _as_captured(layer)) is not None:
            data = original
        else:
            merged = {**defaults, **layer["options"], **options}
            data = codec_named(layer["codec"]).build(fields, merged, strict=not force, payload=data)
        if layer["codec"] in LAYOUTS and any(MESSAGES in outer["fields"] for outer in layers[:place]):
            payloads.append((to_integer(layer.get(CARRIED_BY, 0)), data))
            data = None
    return Encoded(data, findings)


def _as_captured(layer: Mapping[str, Any]) -> bytes | None:
    """A damaged layer keeps its bytes in `data`, since its fields would not give them again."""
    original = layer.get("data")
    try:
        return bytes.fromhex(original) if isinstance(original, str) else None
    except ValueError:
        raise _refusal("`data` must be hex", "data应为十六进制") from None


def _with_payloads(fields: Mapping[str, Any], payloads: list[tuple[int | None, bytes]]) -> Mapping[str, Any]:
    """A project's own layer replaces the payload of the message that carries it."""
    listed = fields.get(MESSAGES)
    messages = list(listed) if isinstance(listed, list) else []
    for index, data in payloads:
        if index is None or not 0 <= index < len(messages) or not isinstance(messages[index], Mapping):
            raise _refusal(
                f"`{CARRIED_BY}` must be the place of one of the packet's messages, from 0",
                f"{CARRIED_BY}应为包中某一报文的序号（从0起）",
            )
        messages[index] = {**messages[index], PAYLOAD: data}
    return {**fields, MESSAGES: messages}
