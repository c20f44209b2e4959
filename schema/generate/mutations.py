"""Every single fault that a layout admits, each with the verdict that the layout gives it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from railgram.schema.expressions import holds
from railgram.schema.generate.examples import Steer
from railgram.schema.generate.specimens import Breach, Place, Specimen, assign
from railgram.schema.layout import Layouts
from railgram.schema.message import Message, lineage, unknown_variant
from railgram.schema.readers.source import fixed_bits
from railgram.schema.steps import Check, Checksum, Count, Length, Number, Opaque, Repeat, Reserved
from railgram.support.findings import EncodeError

Expected = Literal["accept", "reject", "either"]
"""`either`: only a warning is due, or the damage may happen to read as another legal message."""
Spans = tuple[tuple[int, int], ...]


class Mutant(NamedTuple):
    specimen: Specimen
    expected: Expected
    place: Place | None = None
    value: int | None = None
    """Overwrites `place`. For a checksum, it is XORed into the right one."""
    size: int | None = None
    """In bytes: the message is cut to it, or filled up with zeros."""

    def render(self, changes: Mapping[int, int]) -> bytes:
        """The bytes with checksums made right. `changes` gives new values, by index into the specimen's `free`."""
        specimen, _, place, value, size = self
        bits, count = specimen.bits, len(specimen.data)
        for index, changed in changes.items():
            bits = _put(bits, count, specimen.free[index], changed)
        if place and value is not None:
            bits = _put(bits, count, place, value)
        for checksum in specimen.checksums:
            assert isinstance(checksum.step, Checksum)
            covered = checksum.step.covered(checksum.record.start, checksum.start, checksum.record.values)
            crc = checksum.step.crc.compute(bits.to_bytes(count)[covered])
            bits = _put(bits, count, checksum, crc ^ (value or 0) if checksum is place else crc)
        return bits.to_bytes(count) if size is None else bits.to_bytes(count)[:size].ljust(size, b"\0")


def _put(bits: int, byte_count: int, place: Place, value: int) -> int:
    width, shift = place.end - place.start, byte_count * 8 - place.end
    mask = (1 << width) - 1
    value &= mask
    if width > 8 and getattr(place.step, "little", False):
        value = int.from_bytes(value.to_bytes(width // 8, "little"))
    return bits & ~(mask << shift) | value << shift


def complement(spans: Spans, limits: tuple[int, int]) -> Spans:
    edges = ((0, limits[0] - 1), *spans, (limits[1] + 1, 0))
    return tuple((left + 1, right - 1) for (_, left), (right, _) in pairwise(edges) if right - left > 1)


def _pick(spans: Spans, roll: int) -> int:
    roll, index = divmod(roll, len(spans))
    first, last = spans[index]
    return first + roll % (last - first + 1)


def _verdict(breaches: list[Breach] | None, aim: Number | Check | None = None, *, also: Any = ()) -> Expected | None:
    """None unless `aim` is broken, once, and nothing else gives an error. Steps of the types `also` go with it."""
    if breaches is None:
        return None
    hits = [breach for breach in breaches if breach.step is aim]
    errors = [breach for breach in breaches if breach.is_error and not (hits and isinstance(breach.step, also))]
    if len(hits) != (aim is not None) or any(breach.step is not aim for breach in errors):
        return None
    if any(breach.is_error for breach in breaches):
        return "reject"
    return "either" if breaches else "accept"


@dataclass(eq=False, kw_only=True)
class Fault:
    """This base class is no fault: the message as it was drawn."""

    kind: type[Message]
    label: str = "valid"
    rule: str = "valid"
    """What a decoder is tried on: the code of the finding that is due, `valid`, `legal_value` or `reserved`."""
    field: str = ""
    clause: str = ""
    varies: bool = False
    """Whether `apply` gives something new for each `roll`."""

    def steer(self, layouts: Layouts, roll: int) -> tuple[type[Message], Steer]:
        """How to draw a message for this fault, if none at hand will do."""
        return self.kind, Steer()

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        """None if this message cannot have this fault alone."""
        expected = _verdict(specimen.breaches)
        if expected is None or not any(type(record.message) is self.kind for record in specimen.records):
            return None
        return Mutant(specimen, expected)


@dataclass(eq=False, kw_only=True)
class Value(Fault):
    """A number takes one of `spans`, which are all legal or all illegal."""

    step: Number
    spans: Spans

    def steer(self, layouts: Layouts, roll: int) -> tuple[type[Message], Steer]:
        return self.kind, Steer(pinned=self.step, value=_pick(self.spans, roll))

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        if not (place := specimen.first.get(self.step)):
            return None
        value, aim = _pick(self.spans, roll), self.step if self.rule == "illegal_value" else None
        expected = _verdict(specimen.breaches_with(place, value), aim, also=Length)
        if (
            expected is None
            and aim
            and _verdict(specimen.breaches)
            and _is_illegal_in_every_class(specimen, place, value)
        ):
            expected = "reject"
        if expected == "accept" and isinstance(self.step, Reserved):
            expected = "either"
        return expected and Mutant(specimen, expected, place, value)


def _is_illegal_in_every_class(specimen: Specimen, place: Place, value: int) -> bool:
    """For a value that would also choose another class."""
    layouts, base = specimen.schema.layouts, place.record.base
    if not any(step.name == place.step.name for step in layouts.selectors(base)):
        return False
    steps = (layouts.layout(kind).fields.get(place.step.name) for kind in layouts.concrete(base))
    return all(isinstance(s, Number) and s.severity == "error" and s.allowed and value not in s.allowed for s in steps)


@dataclass(eq=False, kw_only=True)
class UnknownType(Value):
    def steer(self, layouts: Layouts, roll: int) -> tuple[type[Message], Steer]:
        return self.kind, Steer()

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        if not (place := specimen.first.get(self.step)) or not _verdict(specimen.breaches):
            return None
        value = _pick(self.spans, roll)
        unknown = [unknown_variant(base) for base in lineage(self.kind) if base.declaration.variants]
        return Mutant(specimen, "reject", place, value) if specimen.class_with(place, value) in unknown else None


@dataclass(eq=False, kw_only=True)
class WrongCount(Fault):
    """The count changes and its list does not. `change` is None for the highest count that the field holds."""

    step: Count
    change: int | None

    def steer(self, layouts: Layouts, roll: int) -> tuple[type[Message], Steer]:
        return self.kind, Steer(pinned=self.step, value=1) if roll % 2 else Steer()

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        if not (place := specimen.first.get(self.step)) or not _verdict(specimen.breaches):
            return None
        value = self.step.limits[1] if self.change is None else place.value + self.change
        if value == place.value or not 0 <= value <= self.step.limits[1]:
            return None
        return Mutant(specimen, "reject" if self._shows(specimen, place, value) else "either", place, value)

    def _shows(self, specimen: Specimen, place: Place, value: int) -> bool:
        layouts, layout, step = specimen.schema.layouts, place.record.layout, self.step
        target, factor, extra = layout.counted[step.name]
        is_illegal = step.allowed is not None and value not in step.allowed and step.severity == "error"
        if is_illegal or (isinstance(target, Repeat) and target.counted_by):
            return True
        if target not in specimen.first or specimen.class_with(place, value) is not self.kind:
            return False
        assert isinstance(target, Repeat | Opaque)
        fewest, most = layouts.item_size(target.item) if isinstance(target, Repeat) else (target.granule,) * 2
        said, there = ((count * factor + extra) * fewest for count in (value, place.value))
        if said > specimen.data.size - place.end:
            return True
        if getattr(target, "packed", False) and (said + 7) // 8 == (there + 7) // 8:
            return False
        rest = layouts.size(layout.steps[layout.steps.index(target) + 1 :])
        is_bounded = place.record is specimen.records[0] or any(s in layout.ends for s in layout.steps)
        return fewest == most and rest[0] == rest[1] and is_bounded


@dataclass(eq=False, kw_only=True)
class WrongLength(Fault):
    """The length changes and its content does not. `change` is None for the highest length that the field holds."""

    step: Length
    change: int | None

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        if not (place := specimen.first.get(self.step)) or not _verdict(specimen.breaches):
            return None
        value = self.step.limits[1] if self.change is None else place.value + self.change
        if value == place.value or not 0 <= value <= self.step.limits[1]:
            return None
        end, total = specimen.covered(place)[1], specimen.data.size
        is_rigid = not specimen.open_places(place) and specimen.class_with(place, value) is self.kind
        overruns = end + (value - place.value) * self.step.granule > total
        leaves_a_stray = end == total and place.record.layout.size[0] > self.step.granule and not specimen.open_places()
        shows = place.record is specimen.records[0] or is_rigid or overruns or leaves_a_stray
        return Mutant(specimen, "reject" if shows else "either", place, value)


@dataclass(eq=False, kw_only=True)
class WrongBody(Fault):
    """The content is longer or shorter than its fields, and every length says so truly."""

    step: Length
    change: int

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        place = specimen.first.get(self.step)
        if not place or not _verdict(specimen.breaches) or specimen.open_places(place):
            return None
        start, end = specimen.covered(place)
        new_end = end + self.change * self.step.granule
        if new_end < start or any(new_end < checksum.end <= end for checksum in specimen.checksums):
            return None
        try:
            resized = Specimen(specimen.schema, specimen.copy()[0], specimen.size, self.step, self.change)
        except EncodeError:
            return None
        # What was cut off cannot be varied.
        resized.free = [free for free in resized.free if free.end <= end - self.step.granule]
        return None if resized.breaches is None else Mutant(resized, "reject", resized.first[self.step])


@dataclass(eq=False, kw_only=True)
class CutRecord(Fault):
    """The last message of a packet ends after `fewest` to `most` bytes, and the lengths around it say so truly."""

    fewest: int
    most: int

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        record = next((record for record in reversed(specimen.records) if type(record.message) is self.kind), None)
        if record is None or not _verdict(specimen.breaches):
            return None
        end = max(place.end for place in specimen.places if place.record is record)
        # Anything after it but a fixed trailer might be taken for the part that is missing.
        after = (place for place in specimen.places if place.start >= end and place.record is not record)
        if any(place.end > place.start and (place.is_item or fixed_bits(place.step) is None) for place in after):
            return None
        if (record.start | end) % 8 or any(record.start <= checksum.start < end for checksum in specimen.checksums):
            return None
        (message, copies), kept = specimen.copy(), 8 * _pick(((self.fewest, self.most),), roll)
        try:
            cut = Specimen(specimen.schema, message, specimen.size, cut=(copies.get(record), kept))
        except EncodeError:
            return None
        cut.free = [free for free in cut.free if free.end <= record.start]
        return Mutant(cut, "reject") if cut.data.size < specimen.data.size else None


@dataclass(eq=False, kw_only=True)
class Stretched(Fault):
    """An open field grows until a length is `value`: the highest legal one, or the next."""

    step: Length
    value: int

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        if not (place := specimen.first.get(self.step)):
            return None
        start, end = specimen.covered(place)
        inside = (p for p in specimen.places if p.is_open and start <= p.start <= end)
        filled = next((p for p in inside if isinstance(p.step, Opaque) and p.step.granule == 8), None)
        if filled is None or self.value < place.value:
            return None
        message, copies = specimen.copy()
        assign(filled, copies[filled.record], filled.value + bytes((self.value - place.value) * self.step.granule // 8))
        try:
            grown = Specimen(specimen.schema, message, specimen.size)
        except EncodeError:
            return None
        expected = _verdict(grown.breaches, self.step if self.rule == "illegal_value" else None, also=Length)
        return expected and Mutant(grown, expected, grown.first[self.step])


@dataclass(eq=False, kw_only=True)
class WrongChecksum(Fault):
    step: Checksum

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        if not (place := specimen.first.get(self.step)) or not _verdict(specimen.breaches):
            return None
        expected: Expected = "reject" if holds(self.step.checked, place.record.values) else "either"
        return Mutant(specimen, expected, place, 1 << roll % self.step.bits)


@dataclass(eq=False, kw_only=True)
class WrongSize(Fault):
    """The input is cut anywhere (`change` is None), or has one byte less or more; or only `kept` bytes are left."""

    change: int | None
    kept: int = 0

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        whole = len(specimen.data)
        if super().apply(specimen, roll) is None or whole < 2:
            return None
        size = self.kept or (1 + roll % (whole - 1) if self.change is None else whole + self.change)
        shows = all(size * 8 < place.start for place in specimen.unbounded)
        return Mutant(specimen, "reject" if shows else "either", size=size)


@dataclass(eq=False, kw_only=True)
class BrokenRule(Fault):
    """`kind` declares the rule, and `copies` has it as it stands in the layout of each class that inherits it."""

    copies: dict[type[Message], Check]

    def steer(self, layouts: Layouts, roll: int) -> tuple[type[Message], Steer]:
        # A rule on the field that chooses the class mostly breaks in the class that is chosen when no other is.
        kinds = [kind for kind in self.copies if roll % 2 or not kind.declaration.match] or list(self.copies)
        kind = kinds[roll // 2 % len(kinds)]
        return kind, Steer(defied=self.copies[kind])

    def apply(self, specimen: Specimen, roll: int) -> Mutant | None:
        for breach in specimen.breaches or ():
            if self.copies.get(type(breach.record.message)) is breach.step:
                expected = _verdict(specimen.breaches, breach.step)
                name = getattr(breach.step, "among", self.field)
                blamed = (p for p in specimen.places if p.record is breach.record and p.step.name == name)
                return expected and Mutant(specimen, expected, next(blamed, None))
        return None


def simpler(specimen: Specimen) -> Iterator[Specimen]:
    """The message with one item less, one opaque field shorter, or plainer values; the biggest savings first."""
    edits: list[list[tuple[Place, Any]]] = []
    for place in specimen.places:
        value = place.value
        if isinstance(place.step, Repeat) and value:
            kept: list[list[Any]] = [[], value[: len(value) // 2]] if len(value) > 3 else []
            kept += [value[:index] + value[index + 1 :] for index in range(min(len(value), 8))]
            edits += [[(place, items)] for items in kept]
        elif isinstance(place.step, Opaque) and place.step.granule == 8 and value:
            edits += [[(place, value[:size])] for size in sorted({0, len(value) // 2, len(value) - 1})]
    plain = [(place, _plainest(place)) for place in specimen.free if _plainest(place) != place.value]
    halves = [plain[: len(plain) // 2], plain[len(plain) // 2 :]] if len(plain) > 3 else []
    for edit in filter(None, (*edits, plain, *halves, *([one] for one in plain if len(plain) > 1))):
        try:
            yield edited(specimen, edit)
        except EncodeError:
            continue


def edited(specimen: Specimen, edits: list[tuple[Place, Any]]) -> Specimen:
    message, copies = specimen.copy()
    copy_of = {id(record.message): copy for record, copy in copies.items()}
    for place, value in edits:
        if place.record in copies:
            new = [copy_of.get(id(item), item) for item in value] if isinstance(value, list) else value
            assign(place, copies[place.record], new)
    return Specimen(specimen.schema, message, specimen.size)


def _plainest(place: Place) -> Any:
    step = place.step
    if isinstance(step, Number):
        return 0 if step.allowed is None or 0 in step.allowed else step.allowed.spans[0][0]
    return bytes(len(place.value)) if getattr(step, "granule", 1) == 8 else place.value
