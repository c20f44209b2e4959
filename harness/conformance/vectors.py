"""Vector files: one JSON object a line, with the bytes and either their `fields` or the field to `reject`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

from railgram.captures.registry import codec_named, codec_names
from railgram.harness.conformance.report import Check, Requirement
from railgram.harness.fuzzing.targets import Answer, Target
from railgram.schema import InputError, Text
from railgram.schema.schema import first_error
from railgram.support.hextext import parse_hex
from railgram.support.userfiles import FilePath, Settings, display_name, read_text


class Vector(NamedTuple):
    name: str
    codec: str
    data: bytes | None
    options: Mapping[str, Any]
    expected: str
    fields: Any
    blamed: str
    clause: str


def read_vectors(path: FilePath) -> list[Vector]:
    vectors = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        source = f"{display_name(path)}, line {number}"
        try:
            table = json.loads(line)
        except (ValueError, RecursionError):
            table = None
        if not isinstance(table, dict):
            raise InputError(f"{source}: wanted one JSON object a line, with codec, hex, and fields or reject")
        entry = Settings(table, source).check_format()
        usual = "reject" if "reject" in table else "accept"
        text = entry.text("hex", None)
        try:
            data = None if text is None else parse_hex(text, base64=False) if text.strip() else b""
        except InputError as error:
            raise entry.error("hex", str(error)) from None
        vectors.append(
            Vector(
                str(table.get("id", f"line {number}")),
                entry.text("codec") + (f" in {table['wrap']}" if "wrap" in table else ""),
                data,
                entry.table("options").raw,
                entry.choice("expected", ("accept", "reject", "either"), usual),
                table.get("fields"),
                entry.text("reject", ""),
                entry.text("clause", ""),
            )
        )
    if not vectors:
        raise InputError(f"{display_name(path)} holds no vector")
    return vectors


def check_vectors(
    path: FilePath, target: Target | None, codec: str | None = None, options: Mapping[str, Any] | None = None
) -> Iterator[Check]:
    """Without a target, railgram's own codecs are tried. A target is taken to be set up for `codec` and `options`."""
    text = Text("the vectors of {}", "{}中的测试向量")
    for vector in read_vectors(path):
        requirement = Requirement(vector.clause, Text(*(t.format(display_name(path)) for t in text)))
        if reason := _unusable(vector, target, codec, options or {}):
            yield Check(vector.name, requirement, "not observable", reason)
            continue
        assert vector.data is not None
        answer = target.ask([vector.data], fields=True)[0] if target else _own_answer(vector, options or {})
        if fault := _fault(vector, answer, names_the_field=target is None):
            yield Check(vector.name, requirement, "fail", f"{fault}\n  {vector.data.hex()}", 1)
        elif vector.expected == "either":
            yield Check(vector.name, requirement, "not observable", "a decoder may take or refuse it", 1)
        else:
            is_blind = vector.fields is not None and not answer.detail.startswith("{")
            yield Check(
                vector.name, requirement, "pass", "accepted; the target gave no fields to compare" * is_blind, 1
            )


def _unusable(vector: Vector, target: Target | None, codec: str | None, options: Mapping[str, Any]) -> str:
    if vector.data is None:
        return "it has no hex to decode"
    if vector.codec != codec and (codec or vector.codec not in codec_names()):
        return f"it is for codec {vector.codec}"
    others = [name for name, value in vector.options.items() if target and options.get(name) != value]
    return f"it needs the target to have other options: {', '.join(others)}" if others else ""


def _own_answer(vector: Vector, options: Mapping[str, Any]) -> Answer:
    layer = codec_named(vector.codec).inspect(vector.data or b"", {**options, **vector.options})
    error = first_error(layer.findings)
    return Answer("reject", error.field or "") if error else Answer("accept", json.dumps(layer.fields))


def _fault(vector: Vector, answer: Answer, *, names_the_field: bool) -> str:
    if answer.behaviour in ("crash", "hang"):
        return f"{answer.behaviour}: {answer.detail}"
    if vector.expected not in (answer.behaviour, "either"):
        return f"refused the legal: {answer.detail}" if answer.behaviour == "reject" else "accepted the illegal"
    if answer.behaviour == "reject":
        is_wrong = names_the_field and vector.blamed and answer.detail != vector.blamed
        return f"blamed {answer.detail}, not {vector.blamed}" if is_wrong else ""
    if vector.fields is None or not answer.detail.startswith("{"):
        return ""
    try:
        found = _leaves(json.loads(answer.detail))
    except (ValueError, RecursionError):
        return "the fields after `accept` are not JSON"
    wanted = vector.fields if isinstance(vector.fields, list) else _leaves(vector.fields)
    return next((f"read {one}, not {other}" for one, other in zip_longest(found, wanted) if one != other), "")


def _leaves(value: Any, name: str = "") -> list[list[Any]]:
    if isinstance(value, dict):
        return [leaf for key, item in value.items() for leaf in _leaves(item, key)]
    return [leaf for item in value for leaf in _leaves(item, name)] if isinstance(value, list) else [[name, value]]
