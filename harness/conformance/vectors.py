"""Vector files: one JSON object a line, with the bytes and either their `fields` or the field to `reject`."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from railgram.captures.registry import codec_named, codec_names
from railgram.harness.conformance.report import Check, Report, Requirement, Verdict
from railgram.harness.fuzzing.cases import Generator
from railgram.harness.fuzzing.judge import CONTROL_REFUSED, EITHER, NO_CONTROL
from railgram.harness.fuzzing.results import OUTCOMES
from railgram.harness.fuzzing.subjects import subject_named
from railgram.harness.fuzzing.targets import Answer, Target
from railgram.harness.fuzzing.values import Comparison, ValueTally, compare_all, compare_returned, returned
from railgram.schema import InputError, Text
from railgram.schema.schema import first_error
from railgram.support.findings import Language, file_name
from railgram.support.hextext import parse_hex
from railgram.support.settings import Settings
from railgram.support.userfiles import FilePath, display_name, line_of, read_text

_NO_FIELDS = Text("no values were compared: no vector has `fields`", "未比较任何字段值：向量中没有`fields`")


class Vector(NamedTuple):
    name: str
    codec: str
    data: bytes | None
    options: Mapping[str, Any]
    expected: str
    fields: object
    blamed: str
    clause: str
    demands_all: bool
    """Or else only those of its fields that the decoder returns are compared."""
    needs_control: bool
    control: bytes | None
    """The legal message from which an illegal one differs in one thing."""


def _bytes(entry: Settings, key: str) -> bytes | None:
    text = entry.text(key, None) if entry.raw.get(key) is not None else None
    try:
        return None if text is None else parse_hex(text, base64=False) if text.strip() else b""
    except InputError as error:
        raise entry.error(key, error.text) from None


def read_vectors(path: FilePath) -> list[Vector]:
    vectors = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        source = line_of(display_name(path), number)
        try:
            table = json.loads(line)
        except (ValueError, RecursionError):
            table = None
        if not isinstance(table, dict):
            raise InputError(
                Text(
                    "wanted one JSON object a line, with codec, hex, and fields or reject",
                    "每行应为一个JSON对象，含codec、hex，以及fields或reject",
                ).at(source)
            )
        entry = Settings(table, source).check_format()
        usual = "reject" if "reject" in table else "accept"
        if not isinstance(table.get("fields"), dict | list | None):
            raise entry.error(
                "fields",
                Text("wanted an object, or a list of [name, value] pairs", "应为对象，或由[名称, 值]组成的列表"),
            )
        vectors.append(
            Vector(
                str(table.get("id", f"line {number}")),
                entry.text("codec") + (f" in {table['wrap']}" if "wrap" in table else ""),
                _bytes(entry, "hex"),
                entry.table("options").raw,
                entry.choice("expected", ("accept", "reject", "either"), usual),
                table.get("fields"),
                entry.text("reject", ""),
                entry.text("clause", ""),
                entry.choice("compare", ("all", "returned"), "all") == "all",
                "control" in table,
                _bytes(entry, "control"),
            )
        )
    if not vectors:
        raise InputError(file_name(display_name(path)).then(Text(" holds no vector", "中没有测试向量")))
    return vectors


def run_vectors(
    paths: Sequence[FilePath],
    target: Target | None,
    codec: str | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    lang: Language = "en",
    ignore_values: bool = False,
) -> Report:
    """Without a target, railgram's own codecs are tried. A target is taken to be set up for `codec` and `options`."""
    report = Report(codec.partition(" in ")[0] if codec else "vectors", target.name if target else "railgram")
    trial = _Trial(target, codec, options or {}, ValueTally(ignore_values))
    for path in paths:
        text = Text("the vectors of {file}", "{file}中的测试向量").filled(file=file_name(display_name(path)))
        for vector in read_vectors(path):
            unusable = trial.unusable(vector)
            verdict, reason = ("not observable", unusable) if unusable else trial.verdict(vector)
            detail = (reason.say(lang) if reason else "") + f"\n  {(vector.data or b'').hex()}" * (verdict == "fail")
            report.checks.append(
                Check(vector.name, Requirement(vector.clause, text), verdict, detail, int(not unusable))
            )
    report.notes += trial.values.notes or [_NO_FIELDS] * bool(trial.without_fields)
    if number := trial.without_control:
        en = f"illegal vectors that have no control, and may have been refused for another reason: {number:,}"
        report.notes.append(Text(en, f"没有对照报文、可能因其他原因被拒绝的非法向量：{number:,}"))
    return report


class _Trial:
    def __init__(
        self, target: Target | None, codec: str | None, options: Mapping[str, Any], values: ValueTally
    ) -> None:
        self._target, self._codec, self._options = target, codec, options
        self.values = values
        self.without_control = self.without_fields = 0

    def unusable(self, vector: Vector) -> Text | None:
        if vector.data is None:
            return Text("it has no hex to decode", "没有可解码的hex")
        if vector.codec != self._codec and (self._codec or vector.codec not in codec_names()):
            return Text(f"it is for codec {vector.codec}", f"该向量属于编解码器{vector.codec}")
        others = ", ".join(name for name, value in vector.options.items() if self._options.get(name) != value)
        if self._target and others:
            return Text(f"it needs the target to have other options: {others}", f"被测对象须使用其他选项：{others}")
        return None

    def verdict(self, vector: Vector) -> tuple[Verdict, Text | None]:
        answer = self._ask(vector, vector.data or b"")
        behaviour, detail = answer.behaviour, answer.detail
        if behaviour == "crash" or behaviour == "hang":
            return "fail", answer.text.at(OUTCOMES[behaviour])
        if (behaviour, vector.expected) == ("reject", "accept"):
            return "fail", answer.text.at(OUTCOMES["refused_legal"])
        if (behaviour, vector.expected) == ("accept", "reject"):
            return "fail", OUTCOMES["accepted_illegal"]
        verdict, reason = self._of_refusal(vector, detail) if behaviour == "reject" else self._of_values(vector, detail)
        return ("not observable", EITHER) if vector.expected == "either" and verdict == "pass" else (verdict, reason)

    def _ask(self, vector: Vector, data: bytes) -> Answer:
        if self._target:
            return self._target.ask([data], fields=not self.values.is_ignored)[0]
        layer = codec_named(vector.codec).inspect(data, {**self._options, **vector.options})
        error = first_error(layer.findings)
        return Answer("reject", error.field or "") if error else Answer("accept", json.dumps(layer.fields))

    def _of_refusal(self, vector: Vector, field: str) -> tuple[Verdict, Text | None]:
        if not self._target and vector.blamed and field != vector.blamed:
            return "fail", Text(f"blamed {field}, not {vector.blamed}", f"指出的字段是{field}，应为{vector.blamed}")
        if vector.control is None and vector.needs_control:
            return "not observable", NO_CONTROL
        if (control := vector.control or self._remade_control(vector)) is None:
            self.without_control += bool(self._target) and vector.expected == "reject"
            return "pass", None
        answer = self._ask(vector, control)
        behaviour = answer.behaviour
        if behaviour == "crash" or behaviour == "hang":
            return "fail", answer.text.at(control.hex()).at(OUTCOMES[behaviour])
        return ("pass", None) if behaviour == "accept" else ("not observable", CONTROL_REFUSED)

    @cached_property
    def _generator(self) -> Generator:
        codec, _, wrap = (self._codec or "").partition(" in ")
        return Generator(subject_named(codec, self._options, wrap or None))

    def _remade_control(self, vector: Vector) -> bytes | None:
        """A fuzz case that was saved without its control can be made again from its id."""
        if self._target and vector.expected == "reject" and "@" in vector.name:
            with suppress(InputError):
                case = self._generator.case(vector.name)
                control = self._generator.control(case) if case.data == vector.data else None
                return control.data if control else None
        return None

    def _of_values(self, vector: Vector, detail: str) -> tuple[Verdict, Text | None]:
        if not vector.fields:
            self.without_fields += 1
            return "pass", None
        if self.values.is_ignored:
            self.values.add(Comparison())
            return "pass", None
        if (found := returned(detail)) is None and detail.startswith("{"):
            return "fail", Text("the fields after `accept` are not JSON", "`accept`之后的字段不是JSON")
        comparison = (compare_all if vector.demands_all else compare_returned)(vector.fields, found)
        self.values.add(comparison)
        if comparison.was_made:
            return "fail" if comparison.fault else "pass", comparison.fault
        blind = Text("accepted, but it gave no values to compare", "已接受，但未给出可比较的字段值")
        return "not observable" if vector.demands_all else "pass", blind
