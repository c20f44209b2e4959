"""Where along the track a packet's distances lead, and what lies there."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from railgram.schema import Message, Text
from railgram.schema.layout import Layouts
from railgram.schema.steps import Number
from railgram.schema.wording import meaning
from railgram.telegrams import names, packets
from railgram.telegrams.packets import Packet, Telegram, kinds
from railgram.telegrams.packets.variables import END_OF_GRADIENTS, END_OF_SPEEDS, UNKNOWN_GROUP
from railgram.telegrams.schemas import Dialect, schema_of

Increment = Literal["start", "end"]

DECIMETRES = {0: 1, 1: 10, 2: 100}
"""In one unit of each Q_SCALE."""


class Leaf(NamedTuple):
    """One number of a packet. A scaled one has `metres`, and may have a place ahead of the group."""

    path: str
    record: Message
    step: Number
    value: int
    metres: float | None = None
    start: float | None = None
    end: float | None = None


def _numbers(layouts: Layouts, record: Message, prefix: str) -> Iterator[Leaf]:
    for name, step in layouts.layout(type(record)).fields.items():
        value = getattr(record, name)
        if isinstance(step, Number) and value is not None:
            yield Leaf(prefix + name, record, step, value)
        elif isinstance(value, Message):
            yield from _numbers(layouts, value, f"{prefix}{name}.")
        elif isinstance(value, list):
            for index, item in enumerate(value):
                if isinstance(item, Message):
                    yield from _numbers(layouts, item, f"{prefix}{name}[{index}].")


def leaves(layouts: Layouts, packet: Packet, increment: Increment = "start", prefix: str = "") -> Iterator[Leaf]:
    """The numbers of a packet in wire order, with distances scaled and summed as their notes say."""
    unit: int | None = None
    start: int | None = 0
    end = 0
    for leaf in _numbers(layouts, packet, prefix):
        note = leaf.step.note
        if leaf.step.name == "Q_SCALE":
            unit = DECIMETRES.get(leaf.value)
        if leaf.step.unit != kinds.SCALED or unit is None or leaf.value in leaf.step.labels:
            start = None if note == kinds.FROM_GROUP else start
            yield leaf
            continue
        distance = leaf.value * unit
        leaf = leaf._replace(metres=distance / 10)
        if note in (kinds.FROM_GROUP, kinds.FROM_PREVIOUS, kinds.TSR_INCREMENT):
            from_end = note == kinds.TSR_INCREMENT and increment == "end"
            start = end = distance + (0 if note == kinds.FROM_GROUP else end if from_end else start or 0)
            leaf = leaf._replace(start=start / 10)
        elif note in (kinds.EXTENT, kinds.CHAINED) and start is not None:
            start = end if note == kinds.CHAINED else start
            end = start + distance
            leaf = leaf._replace(start=start / 10, end=end / 10)
        yield leaf


class LinkedGroup(NamedTuple):
    group: tuple[int, int]
    """NID_C and NID_BG."""
    distance: float
    link: packets.Link


def linked_groups(layouts: Layouts, packet: packets.Linking, region: int) -> Iterator[LinkedGroup]:
    for leaf in leaves(layouts, packet):
        if isinstance(leaf.record, packets.Link) and leaf.start is not None:
            region = region if leaf.record.NID_C is None else leaf.record.NID_C
            yield LinkedGroup((region, leaf.record.NID_BG), leaf.start, leaf.record)


def infill_flags(telegram: Telegram) -> Iterator[tuple[packets.DirectedPacket, bool]]:
    """Each directed packet, and whether a packet 136 before it moves its distances to another group."""
    moved: set[int] = set()
    for packet in telegram.packets or ():
        if isinstance(packet, packets.DirectedPacket):
            yield packet, not moved.isdisjoint(directions(packet))
            if isinstance(packet, packets.InfillReference):
                moved.update(directions(packet))


def _sides(direction: int) -> tuple[int, ...]:
    return (0, 1) if direction == packets.codes.Direction.BOTH else (direction,)


def directions(packet: packets.DirectedPacket) -> tuple[int, ...]:
    return _sides(packet.Q_DIR)


class Feature(NamedTuple):
    """Something on the track, in metres ahead of the group. `end` is None if the packet gives none."""

    kind: Literal["speed", "restriction", "gradient", "tsr_area", "section", "signal", "area", "point", "link"]
    direction: int
    start: float
    end: float | None
    label: Text
    value: float = 0
    path: str = ""
    """The field that places it, if one does."""
    packet: str = ""
    infill: bool = False
    """It counts from the group that a packet 136 names."""

    @property
    def far(self) -> float:
        return self.start if self.end is None else self.end

    @property
    def sides(self) -> tuple[int, ...]:
        return _sides(self.direction)

    @property
    def place(self) -> str:
        if self.end == self.start:
            return f"{self.start:.10g} m"
        return f"{self.start:.10g} m →" if self.end is None else f"{self.start:.10g}-{self.end:.10g} m"

    @property
    def by_increment(self) -> bool:
        """Whether its place depends on the option `tsr_increment`."""
        return self.kind == "restriction" and ".content.more[" in self.path


def _words(layouts: Layouts, record: Message, name: str) -> Text:
    step, value = layouts.layout(type(record)).fields[name], getattr(record, name)
    assert isinstance(step, Number)
    return Text(meaning(step, value, "en") or str(value), meaning(step, value, "zh") or str(value))


def _profile(packet: packets.DirectedPacket, placed: list[Leaf]) -> Iterator[Feature]:
    for leaf, following in zip(placed, [*placed[1:], None], strict=True):
        entry, end = leaf.record, following.start if following else None
        assert leaf.start is not None
        if isinstance(entry, packets.Speed) and entry.V_STATIC != END_OF_SPEEDS:
            yield Feature("speed", packet.Q_DIR, leaf.start, end, packet.message_title, entry.V_STATIC * 5)
        elif isinstance(entry, packets.Gradient) and entry.G_A != END_OF_GRADIENTS:
            slope = entry.G_A if entry.Q_GDIR else -entry.G_A
            yield Feature("gradient", packet.Q_DIR, leaf.start, end, packet.message_title, slope)


_SPEEDS = ("V_TSR", "V_TURNOUT", "V_LX")
_DETAILS = ("M_TRACKCOND", "M_TRACKCONDBC", "M_MAMODE", "M_PLATFORM", "M_ADHESION", "M_VOLTAGE", "M_CURRENT")


def _features_of(layouts: Layouts, packet: packets.DirectedPacket, leaf: Leaf) -> Iterator[Feature]:
    record: Any = leaf.record
    assert leaf.start is not None
    start, end, label = leaf.start, leaf.start if leaf.end is None else leaf.end, packet.message_title
    speed = next((getattr(record, name) for name in _SPEEDS if getattr(record, name, None) is not None), None)
    detail = next((name for name in _DETAILS if getattr(record, name, None) is not None), None)
    if isinstance(record, packets.TrackSection):
        yield Feature(
            "section", packet.Q_DIR, start, end, _words(layouts, record, "NID_FREQUENCY"), record.NID_FREQUENCY
        )
        if record.NID_SIGNAL:
            yield Feature("signal", packet.Q_DIR, end, end, _words(layouts, record, "NID_SIGNAL"))
    elif speed is not None and leaf.end is not None:
        label = Text(f"limit {speed * 5}", f"限速 {speed * 5}")
        yield Feature("restriction", packet.Q_DIR, start, end, label, speed * 5, leaf.path)
    elif not isinstance(record, packets.TrackSections):
        if speed is not None:
            label = Text(f"{label.en}, {speed * 5} km/h", f"{label.zh} {speed * 5} km/h")
        elif detail:
            words = _words(layouts, record, detail)
            label = (
                words if "TRACKCOND" in detail else Text(f"{label.en}: {words.en}", f"{label.zh}：{words.say('zh')}")
            )
        yield Feature("area" if end > start else "point", packet.Q_DIR, start, end, label)


def _packet_features(
    layouts: Layouts, telegram: Telegram, packet: packets.DirectedPacket, dialect: Dialect, increment: Increment
) -> Iterator[Feature]:
    index = next(index for index, other in enumerate(telegram.packets) if other is packet)
    numbers = list(leaves(layouts, packet, increment, f"packets[{index}]."))
    placed = [leaf for leaf in numbers if leaf.start is not None]
    for area in (leaf for leaf in numbers if leaf.step.name == "L_TSRarea"):
        yield Feature("tsr_area", packet.Q_DIR, 0, area.metres, Text("TSR area", "临时限速有效区段"))
    if isinstance(packet, packets.SpeedProfile | packets.GradientProfile):
        yield from _profile(packet, placed)
    elif isinstance(packet, packets.Linking):
        for group, distance, _ in linked_groups(layouts, packet, names.region_of(telegram)):
            name = (
                Text("unknown", "未知") if group[1] == UNKNOWN_GROUP else Text.same(names.group_name(*group, dialect))
            )
            yield Feature("link", packet.Q_DIR, distance, distance, name)
    elif isinstance(packet, packets.MovementAuthority):
        yield Feature("area", packet.Q_DIR, 0, placed[-1].end, packet.message_title)
    elif isinstance(packet, packets.PlainText):
        text = "".join(filter(str.isprintable, names.read_text(packet.X_TEXT, dialect) or "?"))[:40]
        last = placed[-1] if placed else None
        start = last.start or 0 if last else 0
        yield Feature("area", packet.Q_DIR, start, (last and last.end) or start, Text.same(f'"{text}"'))
    elif isinstance(packet, packets.CommonInformation):
        aspect = names.aspect_text(packet.Q_SIGNAL_ASPECT) or Text("?", "?")
        yield Feature(
            "area", packet.Q_DIR, 0, packet.D_DIS / 100, Text(f"authority: {aspect.en}", f"移动授权：{aspect.zh}")
        )
        if packet.D_DIS_OVERLAP:
            yield Feature(
                "area", packet.Q_DIR, packet.D_DIS_OVERLAP / 100, packet.D_DIS / 100, Text("overlap", "保护区段")
            )
    else:
        # A record's last placed field says the most: its length, if it has one.
        for leaf in {id(leaf.record): leaf for leaf in placed}.values():
            yield from _features_of(layouts, packet, leaf)


def features(
    telegram: Telegram,
    dialect: Dialect,
    increment: Increment = "start",
    *,
    only: tuple[type[Packet], ...] = (Packet,),
    infill: bool = False,
) -> list[Feature]:
    """What a valid telegram places along the track. Infill data counts from elsewhere, so it must be asked for."""
    layouts = schema_of(telegram, dialect).layouts
    return [
        feature._replace(packet=names.packet_label(packet), infill=is_infill)
        for packet, is_infill in infill_flags(telegram)
        if isinstance(packet, only) and (infill or not is_infill)
        for feature in _packet_features(layouts, telegram, packet, dialect, increment)
    ]
