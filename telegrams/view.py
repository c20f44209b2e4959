"""A telegram for people: one line, or a row for each field with its meaning."""

from __future__ import annotations

from collections.abc import Iterator

from railgram.schema import Layer, Message, Text
from railgram.schema.codec import Row
from railgram.schema.layout import Layouts
from railgram.schema.steps import Number
from railgram.schema.summaries import Audience
from railgram.schema.wording import Span, meaning, raw_text
from railgram.telegrams import names, packets, track
from railgram.telegrams.dialects import is_assumed
from railgram.telegrams.packets import Packet, Telegram, kinds
from railgram.telegrams.packets.variables import AXLE_LOAD_CATEGORIES, BCD, UNKNOWN_GROUP
from railgram.telegrams.schemas import Dialect, schema_for

_SPARE = Text("spare value", "备用值")
_ON_BOARD_DECIDES = Text("the on-board unit decides on the delay for the train's length", "由车载设备决定是否车尾保持")


def summary(layer: Layer, audience: Audience) -> str:
    telegram: Telegram = layer.message
    dialect, assumed = layer.options["dialect"], is_assumed(layer)
    content = [p for p in telegram.packets or () if p.NID_PACKET is not None and not isinstance(p, packets.End)]
    called = (layer.notes or {}).get("name")
    parts = [f"{dialect} {names.balise_name(telegram, dialect)}" + f" ({called})" * bool(called)]
    parts.append(" ".join(map(names.packet_label, content)) or audience.say("no packets", "无信息包"))
    information = names.common_information(telegram)
    cause = names.default_cause(telegram, dialect, assumed=assumed)
    if cause := cause or (names.possible_default(telegram, dialect) if assumed else None):
        parts.append(cause.say(audience.lang))
    elif information and information.D_DIS is not None and (aspect := names.aspect_text(information.Q_SIGNAL_ASPECT)):
        parts.append(f"{aspect.say(audience.lang)}, {information.D_DIS / 100:.10g} m")
    return "; ".join(parts)


class _Explainer:
    """Goes through the fields in wire order, as what some of them mean depends on those before."""

    def __init__(self, layouts: Layouts, layer: Layer, increment: track.Increment, audience: Audience) -> None:
        self._layouts, self._increment, self._audience = layouts, increment, audience
        self._telegram: Telegram = layer.message
        self._dialect: Dialect = layer.options["dialect"]
        self._assumed = is_assumed(layer)
        self._packet: Packet | None = None
        self._region = names.region_of(self._telegram)
        self._leaves: dict[str, track.Leaf] = {}
        self._infill = {id(packet) for packet, infill in track.infill_flags(self._telegram) if infill}
        self._origin = ""

    def enter(self, packet: Packet, path: str) -> str:
        self._packet, self._region = packet, names.region_of(self._telegram)
        self._leaves = {leaf.path: leaf for leaf in track.leaves(self._layouts, packet, self._increment, path + ".")}
        self._origin = self._audience.say(" from the infill group", "（自注入参考点起）") * (id(packet) in self._infill)
        return (
            ""
            if packet.NID_PACKET is None
            else f"{names.packet_label(packet)} {packet.message_title.say(self._audience.lang)}"
        )

    def _distance(self, leaf: track.Leaf, metres: float) -> str:
        say, text = self._audience.say, f"{metres:.10g} m"
        if leaf.step.name == "M_POSITION":
            return f"K{metres // 1000:.0f}+{metres % 1000:03g}"
        if leaf.end is not None:
            text += say(f", to {leaf.end:.10g} m", f"，至 {leaf.end:.10g} m")
        elif leaf.start is not None and leaf.start != metres:
            text += say(f", at {leaf.start:.10g} m", f"，位于 {leaf.start:.10g} m")
        if leaf.step.note == kinds.TSR_INCREMENT and ".more[" in leaf.path:
            text += f" (tsr_increment {self._increment})"
        return text + self._origin * (leaf.start is not None)

    def _in_context(self, step: Number, value: int, in_header: bool) -> Text | str | None:
        chinese = self._dialect == "ctcs" and not self._assumed
        if step.name == "NID_C":
            self._region = value
            region, subregion, _, _ = names.CtcsNumber.of(value, 0)
            return (
                Text(f"region {region}, subregion {subregion}", f"大区 {region}，分区 {subregion}") if chinese else None
            )
        if step.name == "NID_BG" and (in_header or value != UNKNOWN_GROUP):
            return (
                names.balise_name(self._telegram, self._dialect)
                if in_header
                else names.group_name(self._region, value, self._dialect)
            )
        if step.name == "NID_RBC" and chinese and value not in step.labels:
            return Text(f"station {value >> 8}, RBC {value & 0xFF}", f"车站 {value >> 8}，RBC {value & 0xFF}")
        if step.name == "N_PIG":
            return Text(f"balise {value + 1}", f"第 {value + 1} 个")
        if step.name == "N_TOTAL":
            return Text(f"of {value + 1}", f"共 {value + 1} 个")
        if step.name == "M_MCOUNT":
            return names.counter_text(self._telegram, self._dialect, assumed=self._assumed)
        if step.name.startswith("Q_SIGNAL_ASPECT"):
            return names.aspect_text(value)
        if step.name == "M_LINEAXLELOADCAT":
            return "+".join(name for bit, name in enumerate(AXLE_LOAD_CATEGORIES) if value >> bit & 1)
        return f"{value:0{step.bits // 4}X}".rstrip("F") if step.note == BCD else self._in_packet(step, value)

    def _in_packet(self, step: Number, value: int) -> Text | None:
        """Where a value's own name would say more than this packet does."""
        packet = self._packet
        if isinstance(packet, packets.Ctcs2) and step.name == "Q_FRONT" and not value:
            return _ON_BOARD_DECIDES
        if isinstance(packet, packets.CommonInformation):
            if step.name == "C_CI_LEU" and packet.C_LEU_BALISE:
                return Text("not known, since the balise has lost the LEU", "应答器与 LEU 通信中断，该位无意义")
            if step.name == "D_DIS_OVERLAP" and not value:
                return Text("no overlap", "无保护区段")
        return None

    def _words(self, step: Number, value: int, path: str) -> str:
        leaf = self._leaves.get(path)
        if leaf and leaf.metres is not None:
            return self._distance(leaf, leaf.metres)
        if step.unit and step.allowed and value not in step.allowed:
            return _SPARE.say(self._audience.lang)
        words = self._in_context(step, value, "." not in path)
        return (
            words.say(self._audience.lang)
            if isinstance(words, Text)
            else words or meaning(step, value, self._audience.lang)
        )

    def meaning(self, step: Number, value: int, path: str) -> str:
        """If CTCS is only assumed, a value that ETCS names otherwise has both names."""
        words, leaf, say = self._words(step, value, path), self._leaves.get(path), self._audience.say
        if not (self._assumed and self._dialect == "ctcs" and leaf and words):
            return words
        european = schema_for("etcs").layouts.layout(type(leaf.record)).fields.get(step.name)
        if not isinstance(european, Number):
            return words
        if european.labels.get(value) == step.labels.get(value) and european.unit == step.unit:
            return words
        other = meaning(european, value, self._audience.lang)
        otherwise = other and say(f"; {other} if ETCS", f"；按 ETCS 为 {other}")
        return say(f"{words} if CTCS", f"按 CTCS 为 {words}") + otherwise


def _text_row(characters: list[Span], dialect: Dialect, audience: Audience) -> tuple[str, str]:
    data = bytes(span.value for span in characters)
    text = names.read_text(data, dialect)
    encoding = names.text_encoding(dialect)
    return data.hex(), audience.say(f"not valid {encoding}", f"不是有效的 {encoding}") if text is None else f'"{text}"'


def rows(
    layouts: Layouts, layer: Layer, spans: list[Span], increment: track.Increment, audience: Audience
) -> Iterator[Row]:
    """`spans` are those of the layer's own `message`."""
    explainer, dialect = _Explainer(layouts, layer, increment, audience), layer.options["dialect"]
    for span in spans:
        path, step, value = span.path, span.step, span.value
        name, bits, raw, words = path.rpartition(".")[2], (span.start, span.end), "", ""
        if value is None or value == b"" or (step.name == "X_TEXT" and name != "X_TEXT[0]"):
            continue
        if isinstance(value, Packet):
            words = explainer.enter(value, path)
        elif step.name == "X_TEXT":
            name, path = step.name, path.removesuffix("[0]")
            characters = [other for other in spans if other.path.startswith(path + "[")]
            (raw, words), bits = _text_row(characters, dialect, audience), (span.start, characters[-1].end)
        elif not isinstance(value, Message):
            raw = raw_text(step, value)
            words = explainer.meaning(step, value, path) if isinstance(step, Number) else ""
        yield Row(path.count("."), audience.say(name, f"{step.zh} {name}"), raw, words, bits, path)
