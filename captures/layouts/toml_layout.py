"""A layout file to message classes. What would fail on the wire is refused here, with the key at fault."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from railgram.captures.layouts.codec import check_summary
from railgram.captures.layouts.toml_fields import MAX_BYTES, checked_name, expression, read_field, value_set, words
from railgram.schema import Message, Schema, Text, fields
from railgram.schema.expressions import TRUE, Node, evaluate, field_names
from railgram.schema.layout import Layouts
from railgram.schema.steps import (
    Checksum,
    Count,
    Field,
    Length,
    Number,
    Opaque,
    Repeat,
    Reserved,
    Step,
    Variants,
)
from railgram.support.findings import SEMICOLON
from railgram.support.settings import Settings
from railgram.support.userfiles import did_you_mean

MAX_FIELDS = 4096
"""In one file, and in one message with its records written out."""
MAX_DEPTH = 6
_RECORD_KEYS = ("zh", "byte_order", "fields", "rules")
_MESSAGE_KEYS = (*_RECORD_KEYS, "title", "summary")


class Declared(NamedTuple):
    schema: Schema[Any]
    summaries: Mapping[type[Message], list[str]]


def read_layout(top: Settings, name: str) -> Declared:
    top.only("name", "clause", "carried_in", "when", "link", "records", "messages", *_MESSAGE_KEYS)
    reader = _Reader(top)
    return Declared(Schema(reader.root(name), name), reader.summaries)


class _Reader:
    def __init__(self, top: Settings) -> None:
        self._top, self._layouts = top, Layouts({})
        self._records: dict[str, type[Message]] = {}
        self._open: list[str] = []
        self._measures: dict[type[Message], tuple[int, int, bool]] = {}
        """Fields written out, depth, and whether it takes all the bytes that are left."""
        self._field_count = 0
        self.summaries: dict[type[Message], list[str]] = {}

    def root(self, name: str) -> type[Message]:
        top = self._top
        root = self._class(top, name, Message, [])
        messages, mark = top.table("messages"), root.declaration.variants
        if bool(mark) != bool(messages.raw):
            raise top.error(
                "messages",
                Text(
                    'a { messages = "FIELD" } entry in fields and [messages.NAME] tables go together',
                    'fields中的{ messages = "FIELD" }项与[messages.NAME]表须同时给出',
                ),
            )
        if mark:
            self._messages(root, mark, messages)
        for record in top.table("records"):
            self._record(Settings({"record": record}, top.source, "records"))
        return root

    def _messages(self, root: type[Message], mark: Variants, messages: Settings) -> None:
        steps = list(root.declaration.steps)
        before = steps[: steps.index(mark)]
        chooser = self._layouts.layout(root).fields[mark.name]
        assert isinstance(chooser, Number)
        if mark.name not in self._layouts.layout(root).offsets:
            raise self._top.error(
                "fields",
                Text(
                    f"{mark.name} chooses the message, so no field before it may vary in size",
                    f"{mark.name}用于区分消息，它之前的字段都应为定长",
                ),
            )
        taken: list[tuple[int, int]] = []
        for name in messages:
            table = messages.table(checked_name(messages, name, name)).only("match", *_MESSAGE_KEYS)
            if "match" not in table:
                raise table.error(
                    "match",
                    Text(
                        f"missing; give the value of {mark.name} that stands for this message",
                        f"缺少此项；请给出代表此消息的{mark.name}值",
                    ),
                )
            match = value_set(table, "match", *chooser.limits)
            if match.size > 256 or any(a <= d and c <= b for a, b in match.spans for c, d in taken):
                raise table.error(
                    "match",
                    Text(
                        "must be at most 256 values, none of which another message has",
                        "最多256个值，且不能与其他消息的值重复",
                    ),
                )
            if chooser.allowed and any(value not in chooser.allowed for value in match.values()):
                raise table.error("match", Text(f"is not a legal value of {mark.name}", f"不是{mark.name}的合法值"))
            taken += match.spans
            self._class(table, name, root, before, match={mark.name: match})

    def _record(self, entry: Settings) -> type[Message]:
        name, records = entry.text("record"), self._top.table("records")
        if name not in records:
            raise entry.error(
                "record",
                Text(f"there is no [records.{name[:64]}]", f"没有[records.{name[:64]}]").then(
                    SEMICOLON, did_you_mean(name, list(records))
                ),
            )
        if name in self._open or len(self._open) >= MAX_DEPTH:
            raise entry.error(
                "record",
                Text(
                    f"records nest at most {MAX_DEPTH} deep, and none may hold itself",
                    f"记录最多嵌套{MAX_DEPTH}层，且不能包含自身",
                ),
            )
        if name not in self._records:
            self._open.append(name)
            table = records.table(checked_name(records, name, name)).only(*_RECORD_KEYS)
            self._records[name] = self._class(table, name, Message, [])
            self._open.pop()
        return self._records[name]

    def _class(
        self, table: Settings, name: str, base: type[Message], before: list[Step], **about: Any
    ) -> type[Message]:
        entries = table.tables("fields")
        self._field_count += len(entries) + len(table.values("rules")) + 1
        if self._field_count > MAX_FIELDS:
            raise table.error(
                "fields",
                Text(
                    f"more than the limit of {MAX_FIELDS} fields and rules in a file",
                    f"文件中的字段和规则超过{MAX_FIELDS}个的上限",
                ),
            )
        if not entries and base is Message:
            raise table.error(
                "fields",
                Text(
                    'missing; give a list such as [{ name = "speed", bits = 16 }]',
                    '缺少此项；请给出列表，例如[{ name = "speed", bits = 16 }]',
                ),
            )
        order = table.choice("byte_order", ("big", "little"), self._top.choice("byte_order", ("big", "little"), "big"))
        if base is not Message and (order == "little") != base.declaration.little:
            raise table.error(
                "byte_order",
                Text(
                    "a message has its layout's byte order; only a record may have its own",
                    "消息沿用布局的字节序；只有记录可以单独指定",
                ),
            )
        steps = self._steps(table, entries, base, before)
        self._check_bytes(steps, entries, order == "little")
        steps += [_rule(entry, [*before, *steps]) for entry in table.tables("rules")]
        about |= {"name": name, "title": words(table, "title", name) or name, "zh": words(table, "zh")}
        about |= {"clause": words(self._top, "clause"), "little_endian": order == "little"}
        class_name = "".join(part[:1].upper() + part[1:] for part in name.split("_"))
        make: Any = type(Message)
        created: type[Message] = make(class_name, (base,), {"_steps": steps, "__module__": __name__}, **about)
        self._measure(created, table)
        self.summaries[created] = table.texts("summary")
        check_summary(table, self._layouts.layout(created).fields, self.summaries[created])
        return created

    def _steps(self, table: Settings, entries: list[Settings], base: type[Message], before: list[Step]) -> list[Step]:
        steps: list[Step] = []
        inherited = () if base is Message else base.declaration.attributes
        taken, numbers = {name.lower() for name in inherited}, _numbers(before)
        for entry in entries:
            if "messages" in entry:
                chooser = entry.only("messages").text("messages")
                if table is not self._top or any(isinstance(step, Variants) for step in steps):
                    raise entry.error(
                        "messages",
                        Text(
                            "may stand once, in the file's first list of fields",
                            "只能出现一次，且应在文件的第一个字段列表中",
                        ),
                    )
                if type(numbers.get(chooser)) is not Number or numbers[chooser].signed:
                    raise entry.error(
                        "messages",
                        Text("must name an unsigned number", "应为某个无符号数字段的名称").then(
                            SEMICOLON, did_you_mean(chooser, numbers)
                        ),
                    )
                steps.append(fields.variants(chooser))
                continue
            step = read_field(entry, numbers, self._record)
            if step.name.lower() in taken:
                raise entry.error(
                    "name",
                    Text(
                        f"{step.name} is the name of another field of this message", f"此消息已有名为{step.name}的字段"
                    ),
                )
            taken.add(step.name.lower())
            if any(isinstance(numbers[name], Length | Checksum) for name in field_names(step.when)):
                raise entry.error(
                    "when",
                    Text(
                        "cannot test a length or a CRC, which depend on this field in turn",
                        "不能以长度或CRC为条件，因为它们又取决于此字段",
                    ),
                )
            self._link_count(step, entry, steps, numbers)
            numbers |= _numbers([step])
            steps.append(step)
        return steps

    @staticmethod
    def _link_count(step: Field, entry: Settings, steps: list[Step], numbers: dict[str, Number]) -> None:
        """A number that gives the size of a later field of its own list becomes one that the encoder computes."""
        key, extent = ("count", step.count) if isinstance(step, Repeat) else ("bytes", getattr(step, "size", None))
        names = set(field_names(extent)) if extent else set()
        if not extent or extent.op == "const":
            return
        counter = numbers[names.pop()] if len(names) == 1 else None
        if counter is None or not _is_linear(extent, counter.name):
            raise entry.error(
                key,
                Text(
                    'must be a number, "rest", or one earlier field, as in "n" or "2 * n + 1"',
                    '应为数字、"rest"，或前面的一个字段，例如"n"或"2 * n + 1"',
                ),
            )
        if counter.signed or counter.codes or counter.bits > 32 or type(counter) not in (Number, Count):
            raise entry.error(
                key,
                Text(
                    f'{counter.name} must be a plain number of up to 32 bits; after a length, write "rest"',
                    f'{counter.name}应为不超过32位的普通数值；在长度字段之后请写"rest"',
                ),
            )
        if counter.when not in (TRUE, step.when):
            raise entry.error("when", Text(f"must be the same as that of {counter.name}", f"应与{counter.name}的相同"))
        if counter in steps and counter.when == step.when and not any(isinstance(s, Variants) for s in steps):
            parts = {name: getattr(counter, name) for name in Number.__dataclass_fields__}
            steps[steps.index(counter)] = numbers[counter.name] = Count(**parts)

    def _check_bytes(self, steps: list[Step], entries: list[Settings], little: bool) -> None:
        """Numbers may share bytes; all else starts and ends on a byte."""
        loose = 0
        for step, entry in zip(steps, entries, strict=True):
            shares = type(step) in (Number, Reserved, Count) and step.when is TRUE
            item = step.item if isinstance(step, Repeat) else step
            bits = item.bits if isinstance(item, Number) else 0
            if loose and not shares:
                raise entry.error(
                    "",
                    Text(
                        f"must start on a byte; put a field with reserved = {8 - loose} before it",
                        f"应从字节边界开始；请在它之前加一个reserved = {8 - loose}的字段",
                    ),
                )
            if isinstance(step, Repeat) and step.packed:
                if (
                    8 % bits
                    or step.count is None
                    or any(getattr(s, "packed", False) for s in steps[: steps.index(step)])
                ):
                    raise entry.error(
                        "bits",
                        Text(
                            "a list of under 8 bits an item has 1, 2 or 4, a count, and no second one",
                            "每项不足8位的列表，每项只能是1、2或4位，须有计数，且这样的列表只能有一个",
                        ),
                    )
            elif bits % 8 and not shares:
                raise entry.error(
                    "",
                    Text(
                        "a list item or a field with `when` must be whole bytes; use a record",
                        "列表项和带`when`的字段应为整字节；请改用记录",
                    ),
                )
            elif little and bits > 8 and (loose or bits % 8):
                raise entry.error(
                    "",
                    Text(
                        "a little-endian number of over 8 bits must be whole bytes and start on one",
                        "超过8位的小端数值应为整字节，并从字节边界开始",
                    ),
                )
            elif shares:
                loose = (loose + bits) % 8
        if loose:
            raise entries[-1].error(
                "",
                Text(
                    f"ends inside a byte; put a field with reserved = {8 - loose} after it",
                    f"没有在字节边界结束；请在它之后加一个reserved = {8 - loose}的字段",
                ),
            )

    def _measure(self, created: type[Message], table: Settings) -> None:
        layout = self._layouts.layout(created)
        total, depth, greedy, bounded = 0, 0, "", False
        for step in layout.fields.values():
            record = step.record_type
            inner_total, inner_depth, inner_greedy = self._measures[record] if record else (0, 0, False)
            total, depth = total + 1 + inner_total, max(depth, inner_depth)
            fewest, most = self._layouts.size([step])
            if greedy and (fewest != most or isinstance(step, Length)):
                raise table.error(
                    "fields",
                    Text(
                        f"only fields of fixed size may follow {greedy}, which takes the rest",
                        f"{greedy}占用剩余全部内容，其后只能是定长字段",
                    ),
                )
            if record and inner_greedy:
                raise table.error(
                    "fields",
                    Text(
                        f'record {record.message_name} holds "rest", so it needs a length field',
                        f'记录{record.message_name}含有"rest"，因此需要长度字段',
                    ),
                )
            if record and isinstance(step, Repeat) and not self._layouts.layout(record).size[0]:
                raise table.error(
                    "fields",
                    Text(
                        f"the items of {step.name} could be empty; give the record a fixed field",
                        f"{step.name}的列表项可能为空；请给记录加一个定长字段",
                    ),
                )
            bounded = bounded or isinstance(step, Length)
            if (isinstance(step, Repeat) and step.count is None) or (isinstance(step, Opaque) and step.size is None):
                greedy = step.name
        after_length = layout.steps[min(layout.ends.values(), default=len(layout.steps)) :]
        if len(set(self._layouts.size(after_length))) > 1:
            raise table.error(
                "fields",
                Text(
                    "it has a length, so the fields that follow every message must be of fixed size",
                    "布局含有长度字段，因此位于消息内容之后的字段都应为定长",
                ),
            )
        if total > MAX_FIELDS or depth >= MAX_DEPTH + 1 or len(layout.ends) > 2:
            raise table.error(
                "fields",
                Text(
                    f"past the limit of {MAX_FIELDS} fields, {MAX_DEPTH} levels or 2 lengths",
                    f"超过{MAX_FIELDS}个字段、{MAX_DEPTH}层或2个长度字段的上限",
                ),
            )
        self._measures[created] = total, depth + 1, bool(greedy) and not bounded


def _numbers(steps: list[Step]) -> dict[str, Number]:
    return {step.name: step for step in steps if isinstance(step, Number)}


def _is_linear(extent: Node, name: str) -> bool:
    def plain(node: Node) -> bool:
        return node.op in ("const", "field") or (node.op in ("+", "-", "*") and all(map(plain, node.args)))

    if not plain(extent) or len(list(field_names(extent))) != 1:
        return False
    extra = evaluate(extent, {name: 0})
    return bool(abs(extra) <= MAX_BYTES and 0 < evaluate(extent, {name: 1}) - extra <= MAX_BYTES)


def _rule(entry: Settings, steps: list[Step]) -> Step:
    entry.only("require", "when", "field", "code", "message", "message_zh", "severity")
    known = _numbers(steps)
    source, test = entry.text("require"), expression(entry, "require", known)
    assert test is not None
    field = entry.text("field", next(iter(field_names(test)), ""))
    if field not in known:
        raise entry.error(
            "field",
            Text("must name the number at fault", "应为出错的数值字段的名称").then(
                SEMICOLON, did_you_mean(field, known)
            ),
        )
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", code := entry.text("code", "broken_rule")):
        raise entry.error("code", Text("must be lower-case letters, digits and _", "只能用小写字母、数字和_"))
    source = " ".join(source.split())[:150]
    en, zh = words(entry, "message", f"wanted {source}"), words(entry, "message_zh")
    texts = en, zh or (en if "message" in entry else f"应满足 {source}")
    text = Text(*(part.replace("{", "{{").replace("}", "}}") for part in texts))
    severity: Any = entry.choice("severity", ("error", "warning"), "error")
    rule: Step = fields.require(test, field, code, text, when=expression(entry, "when", known), severity=severity)
    return rule
