"""The reference parser: slow, exact about every fault, and it shows as much of a bad message as it can.

It works on construct's bit string, one byte a bit, so a position is always a bit offset.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from construct.lib import bits2bytes, bytes2bits

from railgram.schema.expressions import INPUT_SIZE, Node, evaluate, field_names, holds, known
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.message import PADDING, Message
from railgram.schema.steps import (
    Apart,
    Checksum,
    Count,
    EndOfLength,
    Field,
    Length,
    Nested,
    NoVariant,
    Number,
    Opaque,
    Repeat,
    Rule,
    Step,
    Variants,
)
from railgram.schema.values import Bits
from railgram.schema.wording import Span, amount, broken_rule, finding_at, illegal_value, raw_text
from railgram.support.findings import NOTHING, Finding, Text

MAX_FINDINGS = 100


class Parsed(NamedTuple):
    """`message` holds what could be read; its other fields are None. A record's span comes before its fields'."""

    message: Message
    findings: list[Finding]
    spans: list[Span]

    def span(self, path: str) -> Span | None:
        return next((span for span in self.spans if span.path == path), None)


class _LostPlace(Exception):
    """The rest of the enclosing length cannot be read."""


class _NotCaptured(Exception):
    """The input goes on, but only its start was kept."""


@dataclass
class _Region:
    length: Span
    end: int
    blamed: Span
    """The length that answers for the content: this one, or an outer one that it merely repeats."""


class _Record(NamedTuple):
    layout: Layout
    message: Message
    prefix: str
    start: int
    values: dict[str, Any]
    spans: dict[str, Span]
    """Both start as copies of those of the record around it, whose fields its own hide."""


def packed_position(start: int, index: int, bits: int) -> int:
    """Where an item of a packed list starts: the first item takes the lowest bits of its byte."""
    return start + index * bits // 8 * 8 + 8 - bits - index * bits % 8


class Parser:
    def __init__(self, layouts: Layouts, codec: str, bit_level: bool, data: bytes, size: int) -> None:
        self._layouts, self._codec, self._bit_level = layouts, codec, bit_level
        self._data, self._size = data, size
        self._bits = bytes2bits(data)
        self._position = 0
        self._regions: list[_Region] = []
        self._findings: list[Finding] = []
        self._faulty: set[str] = set()
        self._spans: list[Span] = []

    def parse(self, root: type[Message]) -> Parsed:
        record = self._open(root, "", {INPUT_SIZE: (self._size + 7) // 8}, {})
        try:
            self._fill(record, root=True)
            self._check_surplus(record)
        except (_LostPlace, _NotCaptured):
            pass
        return Parsed(record.message, self._findings, self._spans)

    @property
    def _end(self) -> int:
        return self._regions[-1].end if self._regions else self._size

    def _report(self, finding: Finding) -> None:
        if finding.path in self._faulty:
            return
        if finding.severity == "error":
            self._faulty.add(finding.path or "")
        if len(self._findings) < MAX_FINDINGS or (finding.severity == "error" and len(self._faulty) == 1):
            self._findings.append(finding)

    def _fault(self, span: Span, code: str, reason: Text, wanted: str) -> None:
        self._report(finding_at(span, f"{self._codec}.{code}", reason, wanted, bit_level=self._bit_level))

    @property
    def _inside_wrong_length(self) -> bool:
        """There, other sizes are bound to be wrong too, and are not reported."""
        return any(region.length.path in self._faulty for region in self._regions)

    def _length_fault(self, span: Span, reason: Text, wanted: str) -> None:
        if not self._inside_wrong_length:
            self._fault(span, "bad_length", reason, wanted)

    def _open(self, base: type[Message], prefix: str, values: dict[str, Any], spans: dict[str, Span]) -> _Record:
        kind = self._layouts.look_ahead(base, self._peek)
        message = kind.__new__(kind)
        for name in kind.declaration.attributes:
            setattr(message, name, None)
        layout = self._layouts.layout(kind)
        return _Record(layout, message, prefix, self._position, values.copy(), spans.copy())

    def _peek(self, step: Number, offset: int) -> int | None:
        start = self._position + offset
        return self._read(step, start) if start + step.bits <= min(self._end, len(self._data) * 8) else None

    def _fill(self, record: _Record, *, root: bool = False, open_ended: bool = False) -> None:
        steps, depth, index = record.layout.steps, len(self._regions), 0
        while index < len(steps):
            step = steps[index]
            try:
                if isinstance(step, Length):
                    self._length(step, record, root, len(self._regions) > depth, open_ended and index == 0)
                else:
                    self._step(step, record)
            except _LostPlace:
                if len(self._regions) == depth:
                    raise
                region = self._regions.pop()
                assert isinstance(region.length.step, Length)
                self._position, index = region.end, record.layout.ends[region.length.step]
            index += 1

    def _step(self, step: Step, record: _Record) -> None:
        if isinstance(step, Rule):
            self._rule(step, record)
        elif not holds(step.when, record.values):
            if isinstance(step, Field):
                record.values[step.name] = None
        elif isinstance(step, Number):
            self._check_number(self._keep(self._number(step, record.prefix + step.name), record), record)
        elif isinstance(step, Opaque):
            self._opaque(step, record)
        elif isinstance(step, Nested):
            self._child(step, step.item, record.prefix + step.name, record, None)
        elif isinstance(step, Repeat):
            self._repeat(step, record)
        elif isinstance(step, EndOfLength):
            self._close_length()
        elif isinstance(step, Apart):
            self._apart(step, record)
        elif isinstance(step, NoVariant):
            self._no_variant(record.spans[step.name], record)
        elif isinstance(step, Variants):
            if len(self._data) * 8 < self._end:
                raise _NotCaptured
            self._need(self._end - self._position + 1, record.layout.fields[step.name], record.prefix + step.name)

    def _keep(self, span: Span, record: _Record) -> Span:
        name = span.step.name
        setattr(record.message, name, span.value)
        record.values[name], record.spans[name] = span.value, span
        return span

    def _need(self, bits: int, step: Field, path: str, blame_self: bool = False) -> None:
        left = self._end - self._position
        if 0 <= bits <= left:
            return
        granule = 1 if self._bit_level else 8
        needed, there = amount(max(bits, 0), granule), amount(left, granule)
        if self._regions and not blame_self:
            reason = Text(
                f"that is too short: {step.name} needs {needed.en}, with {there.en} left",
                f"长度不足：{step.zh}需要{needed.zh}，仅剩{there.zh}",
            )
            self._length_fault(self._regions[-1].blamed, reason, f"room for {step.name}")
        elif not self._inside_wrong_length:
            reason = Text(
                f"is cut off: it needs {needed.en}, with {there.en} left", f"被截断：需要{needed.zh}，仅剩{there.zh}"
            )
            self._fault(Span(path, step, None, self._position, self._end), "cut_short", reason, needed.en)
        raise _LostPlace

    def _read(self, step: Number, start: int) -> int:
        bits = self._bits[start : start + step.bits]
        if len(bits) < step.bits:
            raise _NotCaptured
        value = step.from_bits(bits)
        return step.members.get(value, value)

    def _number(self, step: Number, path: str, blame_self: bool = False) -> Span:
        self._need(step.bits, step, path, blame_self)
        span = Span(path, step, self._read(step, self._position), self._position, self._position + step.bits)
        self._position = span.end
        self._spans.append(span)
        if step.allowed is not None and span.value not in step.allowed:
            self._report(illegal_value(self._codec, span, self._bit_level))
        return span

    def _check_number(self, span: Span, record: _Record) -> None:
        step = span.step
        if isinstance(step, Count) and span.path in self._faulty:
            raise _LostPlace
        if isinstance(step, Checksum) and holds(step.checked, record.values):
            computed = step.crc.compute(self._data[step.covered(record.start, span.start, record.values)])
            if computed != span.value:
                wanted = raw_text(step, computed)
                self._fault(
                    span,
                    "bad_checksum",
                    Text(f"the bytes before it give {wanted}", f"按前面的字节计算应为{wanted}"),
                    wanted,
                )

    def _length(self, step: Length, record: _Record, root: bool, inner: bool, blame_self: bool) -> None:
        span = self._keep(self._number(step, record.prefix + step.name, blame_self), record)
        if record.layout.abstract and len(self._data) * 8 < self._size and self._varies(step, record.layout):
            raise _NotCaptured
        room = max(self._end - self._position - record.layout.trailer(step) - step.leaves, 0)
        size, is_exact = (span.value - step.plus) * step.granule, root or inner
        blamed = self._regions[-1].blamed if inner else span
        if not 0 <= size <= room or (is_exact and size != room) or span.path in self._faulty:
            self._length_fault(span, *_against_the_data(step, size, room, is_exact))
            size = room
        elif fault := _against_the_fields(step, size, record.layout):
            self._length_fault(blamed, *fault)
        self._regions.append(_Region(span, self._position + size, blamed))

    def _varies(self, step: Length, base: Layout) -> bool:
        """Whether what it counts depends on a type that has not been read."""
        lengths = (self._layouts.layout(kind).fields[step.name] for kind in self._layouts.concrete(base.message_type))
        return any(isinstance(each, Length) and each.plus != step.plus for each in lengths)

    def _close_length(self) -> None:
        region = self._regions[-1]
        if self._position != region.end:
            assert isinstance(region.length.step, Length)
            spare = amount(region.end - self._position, region.length.step.granule)
            reason = Text(f"that is {spare.en} more than the fields take", f"比各字段实际长度多{spare.zh}")
            self._length_fault(region.blamed, reason, f"{spare.en} less")
        self._position = self._regions.pop().end

    def _extent(self, step: Field, size: Node, record: _Record) -> int:
        """The number of items or bytes. A size such as `this.count - 1` can come out below zero."""
        extent: int = evaluate(size, record.values)
        if extent < 0:
            reason = Text(f"that is too small for {step.name}", f"该值过小，无法确定{step.zh}的长度")
            blamed = next((record.spans[name] for name in field_names(size) if name != INPUT_SIZE), self._spans[-1])
            self._fault(blamed, "bad_count", reason, f"room for {step.name}")
            raise _LostPlace
        return extent

    def _opaque(self, step: Opaque, record: _Record) -> None:
        start, path = self._position, record.prefix + step.name
        if step.size is None:
            bits = max(self._end - start - record.layout.tails[step], 0) // step.granule * step.granule
        else:
            bits = self._extent(step, step.size, record) * step.granule
        self._need(bits, step, path)
        content = self._bits[start : start + bits]
        value: bytes | None = bits2bytes(content + bytes(-len(content) % 8))
        if step.fill is not None and content.count(step.fill) == bits:
            value = None
        elif step.granule == 1:
            value = Bits(value or b"", bits)
        self._position += bits
        self._spans.append(self._keep(Span(path, step, value, start, self._position), record))
        if len(content) < bits:
            raise _NotCaptured

    def _child(self, step: Field, base: type[Message], path: str, parent: _Record, items: list[Any] | None) -> None:
        record = self._open(base, path + ".", parent.values, parent.spans)
        span, place = Span(path, step, record.message, self._position, self._position), len(self._spans)
        self._spans.append(span)
        if items is None:
            self._keep(span, parent)
        else:
            items.append(record.message)
        try:
            self._fill(record, open_ended=isinstance(step, Repeat) and step.count is None)
        finally:
            self._spans[place] = span._replace(end=self._position)

    def _repeat(self, step: Repeat, record: _Record) -> None:
        start, path = self._position, record.prefix + step.name
        items: list[Any] = []
        self._keep(Span(path, step, items, start, start), record)
        count = None if step.count is None else self._extent(step, step.count, record)
        width = self._layouts.item_size(step.item)[0]
        if step.packed and count is not None:
            self._need(count * width + -count * width % 8, step, path)
        stop = self._end - record.layout.tails[step]

        def more() -> bool:
            if count is not None:
                return bool(len(items) < count)
            if step.until:
                return not (items and isinstance(items[-1], step.until))
            return self._position < stop

        while more():
            if step.packed:
                self._position = packed_position(start, len(items), width)
            if isinstance(step.item, Number):
                items.append(self._number(step.item, f"{path}[{len(items)}]").value)
            else:
                self._child(step, step.item, f"{path}[{len(items)}]", record, items)
        if step.packed:
            self._padding(step, record, start, len(items) * width)
        if step.counted_by and record.values[step.counted_by] != len(items):
            reason = Text(f"the data holds {len(items)}", f"实际为{len(items)}")
            self._fault(record.spans[step.counted_by], "bad_count", reason, str(len(items)))

    def _padding(self, step: Repeat, record: _Record, start: int, used: int) -> None:
        spare = -used % 8
        self._position = start + used + spare
        padding = self._data[self._position // 8 - 1] >> 8 - spare
        if padding != step.spare * ((1 << spare) - 1):
            setattr(record.message, PADDING, padding)

    def _rule(self, rule: Rule, record: _Record) -> None:
        spans = [record.spans.get(name) for name in names_read(rule) - {INPUT_SIZE}]
        if not known(rule.test, record.values) or any(span is None or self._doubtful(span) for span in spans):
            return
        if holds(rule.when, record.values) and not evaluate(rule.test, record.values):
            self._report(broken_rule(self._codec, record.spans[rule.name], rule, self._bit_level))

    def _doubtful(self, span: Span) -> bool:
        """After any error, a list or record may have been read only in part."""
        return span.path in self._faulty or (bool(self._faulty) and isinstance(span.value, list | Message))

    def _apart(self, rule: Apart, record: _Record) -> None:
        index = rule.offender([getattr(item, rule.name) for item in record.values.get(rule.among) or ()])
        path = f"{record.prefix}{rule.among}[{index}].{rule.name}"
        if index is not None and (span := next((span for span in self._spans if span.path == path), None)):
            self._report(broken_rule(self._codec, span, rule, self._bit_level))

    def _no_variant(self, span: Span, record: _Record) -> None:
        base = type(record.message).__mro__[1]
        assert issubclass(base, Message)
        wanted = ", ".join(raw_text(span.step, value) for value in self._layouts.known_types(base, span.step.name))
        self._fault(span, "unknown_type", Text(f"wanted one of {wanted}", f"应为{wanted}之一"), wanted)
        if not self._regions and record.prefix:
            raise _LostPlace

    def _check_surplus(self, record: _Record) -> None:
        if self._position < self._size and self._spans:
            span = record.spans.get(record.message.declaration.surplus) or self._spans[-1]
            spare = amount(self._size - self._position, 1 if self._bit_level else 8)
            title = record.message.message_title
            reason = Text(f"{title.en} ends {spare.en} before the input does", f"{title.say('zh')}结束后多出{spare.zh}")
            span = span._replace(value=None) if isinstance(span.value, Message) else span
            self._fault(span, "surplus_data", reason, "no more data")


def _as_length(step: Length, bits: int) -> str:
    return f"{bits / step.granule + step.plus:.10g}"


def _against_the_data(step: Length, size: int, room: int, is_exact: bool) -> tuple[Text, str]:
    """Why a length that claims `size` bits does not fit the `room` that there is, and the value that is wanted."""
    wanted = _as_length(step, room)
    if is_exact:
        return Text(f"the data present gives {wanted}", f"按实际数据应为{wanted}"), wanted
    if size >= 0:
        return Text(f"there is room for {wanted} at most", f"剩余数据最多容纳{wanted}"), f"at most {wanted}"
    return Text(f"wanted at least {step.plus}", f"至少应为{step.plus}"), f"at least {step.plus}"


def _against_the_fields(step: Length, size: int, layout: Layout) -> tuple[Text, str] | None:
    """The same for the fields that it covers. None if they can have that size."""
    fewest, most = layout.covered[step]
    if size < fewest:
        bound, limit = Text("at least ", "至少"), _as_length(step, fewest)
    elif most is not None and size > most:
        bound, limit = Text("at most ", "最多"), _as_length(step, most)
    else:
        return None
    bound, title = NOTHING if fewest == most else bound, layout.message_type.message_title
    return Text(f"{title.en} needs {bound.en}{limit}", f"{title.say('zh')}{bound.zh}应为{limit}"), bound.en + limit
