"""The names of lines, panels and values."""

from __future__ import annotations

from railgram.analysis.display import site_audience
from railgram.analysis.links.link import DESTINATION, SOURCE
from railgram.analysis.plot.gathering import Track
from railgram.analysis.plot.lines import INVALID, Scale
from railgram.analysis.plot.names import FieldName, Leaf
from railgram.analysis.plot.samples import Tag
from railgram.captures.site import Site
from railgram.support.escaping import printable
from railgram.support.findings import Language, Text

_STANDBY = Text("{} (standby)", "{}（备机）")
_INVALID = Text("invalid", "非法值")
_UNITS = {"bytes": Text("bytes", "字节"), "bits": Text("bits", "位")}


class Wording:
    def __init__(self, site: Site, lang: Language) -> None:
        self.lang, self._audience = lang, site_audience(site, lang)

    def sender(self, track: Track) -> str:
        """A train says the same of itself to every receiver. Any other device is named with its receiver."""
        sender, quantity = track.sender, track.quantity
        name, roles = sender.end_name(SOURCE, self.lang), sender.link and sender.link.merged.roles
        name = _STANDBY.say(self.lang).format(name) if sender.is_standby else name
        if roles and roles[SOURCE] == "VOBC" and not quantity.is_header:
            return name
        return f"{name} > {sender.end_name(DESTINATION, self.lang)}"

    def items(self, track: Track) -> list[str]:
        items = [self._item(tag, number) for tag, number in zip(track.quantity.tags, track.item, strict=True)]
        return items + [f"#{track.repeat + 1}"] * bool(track.repeat)

    def _item(self, tag: Tag, number: int | Text) -> str:
        if isinstance(number, Text):
            return printable(number.say(self.lang))
        word, labels = tag.name.say(self.lang), dict(tag.labels)
        if tag.is_index:
            return f"{word}[{number}]"
        if number in labels:
            return labels[number].say(self.lang)
        return self._audience.name(tag.kind, number) or f"{word} {_written(number, tag.digits)}".strip()

    def value(self, scale: Scale, value: float) -> str:
        if value == INVALID:
            return _INVALID.say(self.lang)
        if label := dict(scale.labels).get(int(value)):
            return label.say(self.lang)
        return self._audience.name(scale.kind, int(value)) or _written(int(value), scale.digits)

    def title(self, name: FieldName, leaf: Leaf) -> str:
        if leaf.every:
            return leaf.messages[-1].message_title.say(self.lang)
        if name.bit is not None and leaf.number and (bit := self._audience.name(f"bits.{leaf.own.name}", name.bit)):
            return f"{bit} ({name.text})"
        zh = leaf.step.zh
        return Text(name.text, f"{zh}（{name.text}）").say(self.lang) if zh not in name.text else name.text

    def unit(self, scale: Scale) -> str:
        return _UNITS[scale.unit].say(self.lang) if scale.unit in _UNITS else scale.unit


def _written(number: int, digits: int) -> str:
    return f"0x{number:0{digits}X}" if digits and number >= 0 else str(number)
