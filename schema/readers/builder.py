"""The reference builder: fills in lengths, counts and checksums, and says exactly what it cannot write."""

from __future__ import annotations

from collections import ChainMap
from io import BytesIO
from typing import Any, NoReturn

from construct.lib import bits2bytes, bytes2bits

from railgram.schema.expressions import TRUE, evaluate, holds
from railgram.schema.layout import Layout, Layouts
from railgram.schema.message import PADDING, Message
from railgram.schema.readers.parser import packed_position
from railgram.schema.steps import Checksum, Count, EndOfLength, Field, Length, Nested, Number, Opaque, Repeat
from railgram.schema.values import Bits, Forced
from railgram.schema.wording import Span, amount, finding_at, illegal_value
from railgram.support.findings import EncodeError, Text

_MISSING = Text("has no value and no default", "没有取值，也没有默认值")


class Builder:
    """Writes one message to `stream`, a byte for each bit. A subclass may follow it through the public methods."""

    def __init__(
        self, layouts: Layouts, codec: str, bit_level: bool, *, strict: bool, recompute: bool, size: int | None
    ) -> None:
        self.layouts, self._codec, self._bit_level = layouts, codec, bit_level
        self._strict, self._recompute, self._size = strict, recompute, size
        self.stream = BytesIO()
        self.open_lengths: list[Span] = []
        self._checksums: list[tuple[slice, Span]] = []
        self.forced = not recompute

    def build(self, root: type[Message], message: Message) -> Bits:
        self.write_record(Nested(name=root.message_name, item=root), root, message, "", ChainMap())
        # Last, because a checksum may cover a length.
        for covered, span in self._checksums:
            assert isinstance(span.step, Checksum)
            self._patch(span, span.step.crc.compute(bits2bytes(self.stream.getvalue()[: span.start])[covered]))
        bits = self.stream.getvalue()
        return Bits(bits2bytes(bits + bytes(-len(bits) % 8)), len(bits))

    def _refuse(self, step: Field, path: str, value: Any, reason: Text) -> NoReturn:
        position = self.stream.tell()
        span = Span(path, step, value, position, position)
        raise EncodeError(
            finding_at(span, f"{self._codec}.cannot_encode", reason, reason.en, bit_level=self._bit_level)
        )

    def expect(self, step: Field, path: str, value: Any, *types: type) -> None:
        if value is None:
            self._refuse(step, path, None, _MISSING)
        if not isinstance(value, types):
            wanted, given = types[0].__name__, type(value).__name__
            self._refuse(step, path, None, Text(f"must be {wanted}, not {given}", f"应为{wanted}，而不是{given}"))

    def write_record(
        self, step: Field, base: type[Message], message: Any, path: str, outer: ChainMap[str, Any]
    ) -> None:
        self.expect(step, path, message, base)
        layout = self.layouts.layout(type(message))
        if layout.abstract:
            reason = Text(f"must be one of the kinds of {type(message).__name__}", "必须是某一具体类型")
            self._refuse(step, path, None, reason)
        if self._strict and self.layouts.excludes(type(message)):
            name = type(message).__name__
            self._refuse(step, path, None, Text(f"cannot be {name} under these options", f"在当前选项下不能是{name}"))
        values, start, prefix = outer.new_child(), self.stream.tell(), path and path + "."
        for inner in layout.steps:
            if isinstance(inner, EndOfLength):
                self.close_length()
            elif isinstance(inner, Field) and holds(inner.when, values):
                values[inner.name] = self.write_field(inner, message, prefix + inner.name, layout, values, start)
            elif isinstance(inner, Field):
                values[inner.name] = None
                if self._strict and inner.when is not TRUE and getattr(message, inner.name) not in (None, []):
                    reason = Text(
                        "is given, but the fields before it say that it is absent", "已给出，但按前面的字段它不应存在"
                    )
                    if not isinstance(inner, Count):
                        self._refuse(inner, prefix + inner.name, None, reason)

    def _kept(self, value: Any) -> bool:
        return isinstance(value, Forced) or (not self._recompute and value is not None)

    def write_field(
        self, step: Field, message: Message, path: str, layout: Layout, values: ChainMap[str, Any], start: int
    ) -> Any:
        value = getattr(message, step.name)
        if isinstance(step, Length | Checksum):
            if isinstance(step, Checksum) and value is not None and not holds(step.checked, values):
                self.write_number(step, path, value)  # Where no receiver checks it, it is plain data.
                return value
            span = Span(path, step, value, self.stream.tell(), self.stream.tell() + step.bits)
            self.stream.write(bytes(step.bits))
            if isinstance(step, Length):
                self.open_lengths.append(span)
            else:
                self._checksums.append((step.covered(start, span.start, values), span))
        elif isinstance(step, Number):
            if isinstance(step, Count) and not self._kept(value):
                value = self._count(step, message, path, layout)
            value = step.fallback if value is None else value
            self.write_number(step, path, value)
        elif isinstance(step, Opaque):
            value = self._opaque(step, path, value, values)
        elif isinstance(step, Nested):
            self.write_record(step, step.item, step.item() if value is None else value, path, values)
        elif isinstance(step, Repeat):
            value = [] if value is None else value
            self._repeat(step, path, value, values, getattr(message, PADDING) if step.packed else None)
        return value

    def _count(self, step: Count, message: Message, path: str, layout: Layout) -> int:
        target, factor, extra = layout.counted[step.name]
        content = getattr(message, target.name)
        if content is None:
            content = getattr(target, "default", None) or b""
        self.expect(target, path.removesuffix(step.name) + target.name, content, list, tuple, bytes, bytearray)
        count, remainder = divmod(len(content) - extra, factor)
        if remainder:
            self._refuse(target, path, None, Text(f"must come in multiples of {factor}", f"长度必须是{factor}的倍数"))
        return count

    def write_number(self, step: Number, path: str, value: Any) -> None:
        self.expect(step, path, value, int)
        start = self.stream.tell()
        if isinstance(value, Forced):
            self.forced = True
        elif self._strict and step.severity == "error" and step.allowed is not None and value not in step.allowed:
            raise EncodeError(
                illegal_value(self._codec, Span(path, step, value, start, start + step.bits), self._bit_level)
            )
        lowest, highest = step.limits
        if not lowest <= value <= highest:
            reason = Text(f"{step.bits} bits hold {lowest}..{highest}", f"{step.bits}位只能表示{lowest}..{highest}")
            self._refuse(step, path, value if value.bit_length() < 1024 else None, reason)
        self.stream.write(step.to_bits(int(value)))

    def _patch(self, span: Span, computed: int) -> None:
        assert isinstance(span.step, Number)
        position = self.stream.tell()
        self.stream.seek(span.start)
        self.write_number(span.step, span.path, span.value if self._kept(span.value) else computed)
        self.stream.seek(position)

    def close_length(self) -> None:
        span = self.open_lengths.pop()
        assert isinstance(span.step, Length)
        granules, remainder = divmod(self.stream.tell() - span.end, span.step.granule)
        if remainder:
            unit = amount(span.step.granule, 8)
            self._refuse(span.step, span.path, None, Text(f"counts whole units of {unit.en}", f"以{unit.zh}为单位计数"))
        self._patch(span, granules + span.step.plus)

    def _opaque(self, step: Opaque, path: str, value: Any, values: ChainMap[str, Any]) -> Any:
        if step.fill is not None:
            self._filler(step, path, value)
            return value
        if value is None:
            value = step.default if step.default is not None or (step.size and step.size.op == "const") else b""
        self.expect(step, path, value, bytes, bytearray, memoryview)
        if self._strict and not self.forced and step.size and len(value) != (size := evaluate(step.size, values)):
            self._refuse(step, path, bytes(value), Text(f"wanted {size} bytes", f"应为{size}字节"))
        bits = bytes2bits(value)
        self.stream.write(bits[: self._bit_count(value)] if step.granule == 1 else bits)
        return value

    def _bit_count(self, value: bytes) -> int:
        """Plain bytes do not say how much of their last byte counts; the length given with them does."""
        if isinstance(value, Bits):
            return value.size
        for span in reversed(self.open_lengths):
            if isinstance(span.step, Length) and isinstance(span.value, int):
                bits = span.end + (span.value - span.step.plus) * span.step.granule - self.stream.tell()
                if (bits + 7) // 8 == len(value) and bits >= 0:
                    return int(bits)
        left = (self._size or 0) - self.stream.tell()
        return left if not self.open_lengths and left >= 0 and (left + 7) // 8 == len(value) else len(value) * 8

    def _filler(self, step: Opaque, path: str, value: Any) -> None:
        left = 0 if self._size is None else self._size - self.stream.tell()
        if left < 0:
            reason = Text(f"has no room: the content is {-left} bits too long", f"没有空间：内容超长{-left}位")
            self._refuse(step, path, None, reason)
        # Irregular filler is kept only while it still fits.
        kept = isinstance(value, bytes) and self._bit_count(value) == left
        self.stream.write(bytes2bits(value)[:left] if kept else bytes([step.fill or 0]) * left)

    def _repeat(self, step: Repeat, path: str, items: Any, values: ChainMap[str, Any], padding: Any) -> None:
        self.expect(step, path, items, list, tuple, bytes)
        start = self.stream.tell()
        width = self.layouts.item_size(step.item)[0]
        used = len(items) * width
        if step.packed:
            spare = -used % 8
            self.stream.write(bytes([step.spare]) * (used + spare))
            if spare and isinstance(padding, int):
                self.stream.seek(start + used + spare - 8)
                self.stream.write(bytes2bits(bytes([padding & 0xFF]))[-spare:])
        for index, item in enumerate(items):
            if step.packed:
                self.stream.seek(packed_position(start, index, width))
            if isinstance(step.item, Number):
                self.write_number(step.item, f"{path}[{index}]", item)
            else:
                self.write_record(step, step.item, item, f"{path}[{index}]", values)
        self.stream.seek(0, 2)
        if step.until and not (items and isinstance(items[-1], step.until)):
            self.write_record(step, step.until, step.until(), f"{path}[{len(items)}]", values)
