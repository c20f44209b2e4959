"""A layout as a tree of construct's own classes, for use inside other constructs. See docs/reference/construct.md.

Only classes that construct-editor can look into are used, so there is no `RepeatUntil`, `RawCopy` or `Adapter` around
a record.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import IO, Any, NoReturn, TypeVar, cast

import construct as cs
from construct import Construct, this
from construct.lib import bits2bytes, bytes2bits

from railgram.schema.expressions import TRUE, Node, field_names
from railgram.schema.layout import Layout, Layouts, names_read
from railgram.schema.message import PADDING, Message, lineage
from railgram.schema.readers import construct_fields as work
from railgram.schema.readers.construct_scope import (
    SCOPE,
    Context,
    Scope,
    is_absent,
    mend_for_editor,
    noted,
    scope_of,
    scoped,
)
from railgram.schema.readers.mapping import FieldReader, to_fields
from railgram.schema.readers.source import byte_groups, fixed_bits, runs
from railgram.schema.steps import (
    Apart,
    Check,
    Checksum,
    Count,
    EndOfLength,
    Field,
    Length,
    Nested,
    Number,
    Opaque,
    Repeat,
    Reserved,
    Rule,
    Step,
)
from railgram.schema.trees import Tree
from railgram.support.findings import InputError, Text

K = TypeVar("K", bound=Hashable)

_INTEGER_CODES = {8: "B", 16: "H", 32: "L", 64: "Q"}
_ENDED, _BITS_TAKEN, _SPARE = "_railgram_ended", "_railgram_bits_taken", "_spare_bits"


def message_tree(layouts: Layouts, codec: str, message: type[Message], *, bit_level: bool, size: int | None) -> Tree:
    """One whole message on a stream of bytes. One of `bit_level` is padded to whole bytes, and may have a `size`."""
    if layouts.excludes(message):
        raise InputError(
            Text(f"there is no {message.__name__} under these options", f"在这些选项下没有{message.__name__}")
        )
    if needed := _outer_fields(layouts, message):
        raise InputError(
            Text(
                f"{message.__name__} cannot stand alone: it needs {min(needed)} of the record around it",
                f"{message.__name__}不能单独使用：它需要外层记录的{min(needed)}",
            )
        )
    if bit_level:
        return _outermost(_on_bytes(_Tree(layouts, codec, 1).record(message, root=True, size=size), size))
    record = _Tree(layouts, codec, 8).record(message, root=True)
    # Building reads back what a checksum covers, which a file or a socket may not allow.
    return _outermost(cs.IfThenElse(this["_building"], cs.Transformed(record, bytes, None, bytes, None), record))


def _outer_fields(layouts: Layouts, base: type[Message]) -> set[str]:
    """Those of other records that a class's shape depends on."""
    needed: set[str] = set()
    for layout in map(layouts.layout, layouts.concrete(base)):
        for step in layout.fields.values():
            inner = _outer_fields(layouts, step.record_type) if step.record_type else set()
            needed |= (names_read(step) | inner) - layout.fields.keys()
    return needed


def either(
    trees: Mapping[K, Construct], ahead: int, by_bytes: Callable[[bytes], K], by_fields: Callable[[Context], K]
) -> Tree:
    """One of several trees. When parsing, the next `ahead` bytes choose, or as many as there are."""
    key = f"_railgram_choice_{id(by_bytes)}"

    def choose(context: Context) -> K:
        if context["_building"]:
            return by_fields(_table(context["message"]))
        stream: IO[bytes] = context["_io"]
        start = cs.stream_tell(stream, "(parsing)")
        data = stream.read(ahead)
        cs.stream_seek(stream, start, 0, "(parsing)")
        return by_bytes(data)

    def note(context: Any) -> None:
        context[key] = choose(context)

    switch = cs.Switch(lambda context: noted(context, key), dict(trees), cs.Error)
    return _outermost(cs.FocusedSeq("message", cs.Computed(note), "message" / switch))


def _table(fields: object) -> Context:
    """A plain dict of what is given, since a field named `items` hides that method of a `Container`."""
    if not isinstance(fields, Mapping):
        hint = "; `Schema.to_fields` gives those of a typed message" * isinstance(fields, Message)
        raise cs.MappingError(f"wanted a dict of fields, not {type(fields).__name__}{hint}", path="(building)")
    return {str(name): fields[name] for name in fields if not is_absent(fields[name])}


def _outermost(tree: Construct) -> Tree:
    def decline(code: object) -> NoReturn:
        """construct's compiler cannot write out functions. Told so, it calls the tree as it is."""
        raise NotImplementedError

    tree._emitparse = tree._emitbuild = decline
    return cast(Tree, cs.Renamed(tree, newparsed=mend_for_editor))


def _on_bytes(record: Construct, size: int | None) -> Construct:
    """Like `Bitwise`, but on a stream that can look ahead. The bits that fill the last byte are kept unless zero."""

    def spare(context: Context) -> int:
        return int(-context["_io"].tell() % 8)

    def spare_given(context: Context) -> bytes:
        kept = dict.get(context["fields"], _SPARE)
        return kept if isinstance(kept, bytes) and len(kept) == spare(context) else bytes(spare(context))

    def note(context: Any) -> None:
        context["_"][_BITS_TAKEN] = context["_io"].tell()
        if context["_parsing"] and any(context["spare"]):
            context["fields"][_SPARE] = context["spare"]

    padded = cs.FocusedSeq(
        "fields", "fields" / record, "spare" / cs.Rebuild(cs.Bytes(spare), spare_given), cs.Computed(note)
    )
    whole = None if size is None else (size + 7) // 8
    bitwise = cs.Transformed(padded, bytes2bits, whole, bits2bytes, whole)
    give_back = cs.Seek(lambda context: context["start"] + context[_BITS_TAKEN] // 8)
    if size is not None:
        return cs.FocusedSeq("fields", "fields" / bitwise)
    return cs.FocusedSeq(
        "fields", "start" / cs.If(this["_parsing"], cs.Tell), "fields" / bitwise, cs.If(this["_parsing"], give_back)
    )


def _do(function: Callable[..., object], *arguments: object) -> Construct:
    """A member that takes no bits and has no name: a check, or a note in the scope."""
    return cs.Computed(scoped(function, *arguments))


def _named(step: Field, subcon: Construct) -> Construct:
    return cs.Renamed(subcon, step.name, step.docs)


def _tidy(layout: Layout, fields: Any, context: Context) -> None:
    """Leaves out what JSON leaves out. construct-editor's values are of other types, so it keeps its every row."""
    for name in layout.message_type.declaration.attributes:
        value, step = dict.get(fields, name), layout.fields.get(name)
        if isinstance(step, Nested | Repeat):
            mend_for_editor(value, context)
        if value is None or (isinstance(step, Reserved) and type(value) is int and value == step.default):
            dict.pop(fields, name, None)


class _Tree:
    """Makes the constructs for a stream that holds `unit` bits in each byte: 8, or 1 as under `Bitwise`."""

    def __init__(self, layouts: Layouts, codec: str, unit: int) -> None:
        self._layouts, self._codec, self._unit = layouts, codec, unit
        self._reader = FieldReader(layouts, codec)

    def record(self, base: type[Message], *, root: bool = False, size: int | None = None) -> Construct:
        cases = {kind: self._struct(self._layouts.layout(kind)) for kind in self._layouts.concrete(base)}
        name = f"<{base.__name__}>"

        def begin(context: Any) -> None:
            outer = None if root else scope_of(context)
            scope = context[SCOPE] = Scope(context["_io"], self._unit, context["_building"], base, outer)
            scope.measuring, scope.ends = bool(outer and outer.measuring), [] if size is None else [size]
            scope.kind = self._kind(scope, context[name] if scope.building else None)
            if scope.kind not in cases:
                self._refuse_kind(scope, base)

        body = cs.Switch(lambda context: scope_of(context).kind, cases) if base not in cases else cases[base]
        last = [] if size is None else [_do(work.check_size, size)]
        return cs.FocusedSeq(name, cs.Computed(begin), name / body, *last)

    def _kind(self, scope: Scope, given: object) -> type[Message]:
        if not scope.building:
            return self._layouts.look_ahead(scope.kind, scope.peek)
        fields = _table(given)
        return self._reader.choose(scope.kind, {name: fields[name] for name in fields if name[:1] != "_"})[0]

    def _refuse_kind(self, scope: Scope, base: type[Message]) -> NoReturn:
        layout = self._layouts.layout(scope.kind)
        name = next(kind.declaration.variants.name for kind in lineage(scope.kind)[::-1] if kind.declaration.variants)
        scope.kind, step = base, layout.fields[name]
        if layout.abstract:
            scope.fail(cs.StreamError, name, "is cut off, or a field that is needed with it to tell the type")
        value = None if scope.building or not isinstance(step, Number) else scope.peek(step, layout.offsets[name])
        scope.fail(cs.SwitchError, name, "names no known type" if value is None else f"is {value}, no known type")

    def _struct(self, layout: Layout) -> Construct:
        lists = [step for step in layout.fields.values() if isinstance(step, Repeat)]
        members = [work.ENTER, *[_do(work.check_given_lists, lists)] * bool(lists)]
        wanted, excluded = self._conditions(layout.message_type)
        awaited = {name for node in wanted + excluded for name in field_names(node)} & layout.fields.keys()
        lengths: list[tuple[int, list[Construct]]] = []
        for piece in self._pieces(layout):
            last = piece[-1]
            if isinstance(last, EndOfLength):
                first, covered = lengths.pop()
                covered += members[first:]
                members.append(_do(work.close_length, last.length))
                continue
            covered = []
            members += self._members(piece, layout, covered)
            names = {step.name for step in piece if isinstance(step, Field)}
            if awaited & names and not (awaited := awaited - names):
                members.append(_do(work.check_kind, last.name, wanted, excluded))
            if isinstance(last, Length):
                members.append(_do(work.open_length, last, layout))
                lengths.append((len(members), covered))
        struct = cs.Struct(*members)
        struct.docs, struct.parsed = layout.message_type.message_title.zh, partial(_tidy, layout)
        return struct

    def _conditions(self, kind: type[Message]) -> tuple[list[Node], list[Node]]:
        """Those that choose a class, and those that would choose another first."""
        wanted, excluded = [], []
        for base, chosen in pairwise(lineage(kind)):
            branches = self._layouts.branches(base)
            for place in (place for place, branch in enumerate(branches) if branch.message_type is chosen):
                wanted.append(branches[place].condition)
                excluded += [branch.condition for branch in branches[:place] if branch.condition != TRUE]
        return wanted, excluded

    def _pieces(self, layout: Layout) -> Iterator[list[Any]]:
        """Each step alone, but fields that share a byte together."""
        for run in runs(layout.steps, lambda step: isinstance(step, Check)):
            if self._unit == 1 or fixed_bits(run[0]) is None:
                yield from ([step] for step in run)
            else:
                yield from (group for group, _ in byte_groups([step for step in run if isinstance(step, Field)]))
                yield from ([step] for step in run if isinstance(step, Check))

    def _members(self, piece: list[Any], layout: Layout, covered: list[Construct]) -> list[Construct]:
        """`covered` will get the members that the piece's length covers, if it ends with one."""
        step: Step = piece[0]
        if len(piece) > 1:
            return self._shared_bytes(piece, layout, covered)
        if isinstance(step, Check) and step.severity == "error":
            assert isinstance(step, Rule | Apart)
            return [_do(work.check_rule if isinstance(step, Rule) else work.check_apart, step)]
        if not isinstance(step, Field):
            return []
        members = [_named(step, self._optional(step, self._field(step, layout, covered)))]
        if isinstance(step, Repeat) and step.packed:
            padding = _do(work.padding_read, step, self._layouts.item_size(step.item)[0])
            members.append(cs.Renamed(cs.If(scoped(work.applies, step.when), padding), PADDING, "填充"))
        if isinstance(step, Repeat) and (step.counted_by or step.at_most is not None):
            members.append(_do(work.check_list, step))
        return members

    def _shared_bytes(self, steps: list[Field], layout: Layout, covered: list[Construct]) -> list[Construct]:
        """A hidden `BitStruct`, whose fields are then repeated in the record itself."""
        bits, hidden = _Tree(self._layouts, self._codec, 1), f"_{steps[0].name}_bits"
        group = cs.BitStruct(*(_named(step, bits._field(step, layout, covered)) for step in steps))

        def given(context: Context) -> Context:
            return {step.name: context[step.name] for step in steps if step.name in context}

        copies = [_named(step, cs.Computed(this[hidden][step.name])) for step in steps]
        return [hidden / cs.Rebuild(group, given), *copies]

    @staticmethod
    def _optional(step: Field, subcon: Construct) -> Construct:
        if step.when is TRUE:
            return subcon
        return cs.IfThenElse(scoped(work.applies, step.when), subcon, _do(work.refuse_if_given, step))

    def _field(self, step: Field, layout: Layout, covered: list[Construct]) -> Construct:
        if isinstance(step, Length):
            return cs.Rebuild(self._integer(step), scoped(work.length_of, step, covered))
        if isinstance(step, Checksum):
            checksum = cs.Checksum(self._integer(step), step.crc.compute, scoped(work.checked_bytes, step))
            if step.checked == TRUE:
                return checksum
            return cs.IfThenElse(scoped(work.is_computed, step), checksum, cs.Default(self._integer(step), 0))
        if isinstance(step, Number):
            return self._number(step, layout)
        if isinstance(step, Opaque):
            return self._opaque(step, layout.tails[step])
        if isinstance(step, Nested):
            return cs.Default(self.record(step.item), {})
        assert isinstance(step, Repeat)
        return cs.Default(self._list(step, layout.tails[step]), [])

    def _integer(self, step: Number) -> Construct:
        if self._unit == 1:
            integer = cs.BitsInteger(step.bits, step.signed, step.swapped)
        elif code := _INTEGER_CODES.get(step.bits):
            integer = cs.FormatField("<" if step.swapped else ">", code.lower() if step.signed else code)
        else:
            _, bits = next(byte_groups([step]))
            integer = cs.BytesInteger(bits // 8, step.signed, step.swapped)
        allowed = step.allowed
        if allowed is None or step.severity != "error":
            return integer
        return cs.ExprValidator(integer, lambda value, context: isinstance(value, int) and value in allowed)

    def _number(self, step: Number, layout: Layout) -> Construct:
        if isinstance(step, Count) and step.name in layout.counted:
            return cs.Rebuild(self._integer(step), scoped(work.count_of, step, *layout.counted[step.name]))
        # In one variant, a number of the common header may be nothing but a count, as in RTCP.
        for target in layout.fields.values():
            if isinstance(target, Repeat) and target.when is TRUE and target.count == Node("field", (step.name,)):
                return cs.Rebuild(self._integer(step), scoped(work.count_of, step, target, 1, 0))
        fallback = scoped(work.refuse_missing, step) if step.fallback is None else int(step.fallback)
        return cs.Default(self._integer(step), fallback)

    def _opaque(self, step: Opaque, tail: int) -> Construct:
        unit, granule = self._unit, step.granule
        if step.size is None:
            left = scoped(lambda scope: 0 if scope.building else scope.left(tail) // granule * granule // unit)
            content = cs.Prefixed(cs.Computed(left), cs.GreedyBytes)
        elif (bits := fixed_bits(step)) is not None:
            content = cs.Bytes(bits // unit)
        else:
            content = cs.Bytes(scoped(work.extent, step, step.size, granule // unit))
        if unit == 1 or granule == 1:
            content = cs.ExprAdapter(
                content, lambda data, _: work.from_stream(data, step, unit), lambda bits, _: work.to_stream(bits, unit)
            )
        return cs.Rebuild(content, scoped(work.bytes_of, step, tail))

    def _item(self, step: Repeat) -> Construct:
        return self._integer(step.item) if isinstance(step.item, Number) else self.record(step.item)

    def _list(self, step: Repeat, tail: int) -> Construct:
        if step.count is None:
            return self._open_list(step, tail)
        count = step.count.args[0] if step.count.op == "const" else scoped(work.extent, step, step.count)
        if not step.packed:
            return cs.Array(count, self._item(step))
        width = self._layouts.item_size(step.item)[0]
        slots = cs.FocusedSeq(
            "slots",
            "slots" / cs.Array(count, _Tree(self._layouts, self._codec, 1)._item(step)),
            cs.Rebuild(cs.Bytes(scoped(work.spare_bits, step, width)), scoped(work.padding_to_write, step, width)),
        )
        in_order = cs.Transformed(
            slots,
            lambda data: work.reverse_slots(bytes2bits(data), width),
            None,
            lambda bits: bits2bytes(work.reverse_slots(bits, width)),
            None,
        )
        return cs.Prefixed(_do(work.packed_bytes, step, width), in_order)

    def _open_list(self, step: Repeat, tail: int) -> Construct:
        """`GreedyRange` takes any error for the end of the list, so a failed item is read again, to raise it."""
        item, until = self._item(step), step.until

        def is_ended(context: Context) -> bool:
            scope = scope_of(context)
            return _ENDED in context if until else scope.building or not scope.left(tail)

        def stops(context: Context) -> bool:
            scope = scope_of(context)
            if scope.building and until and is_ended(context["_"]):
                scope.fail(cs.RangeError, step.name, f"goes on after its {until.__name__}")
            return not scope.building and is_ended(context["_"])

        def note_end(context: Any) -> None:
            if until and not isinstance(step.item, Number):
                found = self._layouts.select(step.item, _table(context["item"]))
                context["_"].update({_ENDED: True} if issubclass(found, until) else {})

        each = cs.FocusedSeq("item", cs.StopIf(stops), "item" / item, cs.Computed(note_end))
        # When building, this adds the record that ends the list, if it was left out.
        last = cs.Rebuild(item, to_fields(self._layouts, until()) if until else None)
        return cs.FocusedSeq("list", "list" / cs.GreedyRange(each), cs.If(lambda context: not is_ended(context), last))
