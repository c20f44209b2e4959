"""What a map adds to one packet: its positions as places, and its authorities in metres."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from railgram.captures.site import Site
from railgram.protocols.cbtc import zc_zc
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.codes import Direction, SwitchState
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.terms import Switch
from railgram.protocols.cbtc.zc_vobc import TrainControl, TrainPosition
from railgram.schema import Layer, Message
from railgram.support.findings import Text
from railgram.telegrams.line_map.model import LineMap
from railgram.telegrams.line_map.routes import Routes

_COMMA = Text(", ", "，")
_FRONT = Text("front {place}", "车头 {place}")
_END = Text("authority to {place}", "授权终点 {place}")
_AHEAD_OF_THE_FRONT = Text("{metres:.0f} m ahead", "车头前方 {metres:.0f} m")
_AHEAD_OF_THE_REAR = Text("{metres:.0f} m ahead of the rear", "车尾前方 {metres:.0f} m")
_LONG = Text("{metres:.0f} m from its start", "距授权起点 {metres:.0f} m")


class Places:
    """It says nothing while the site has no map, nor of a damaged packet."""

    def __init__(self, site: Site, line_map: LineMap) -> None:
        self._site, self._routes = site, Routes(line_map)

    def summary(self, layer: Layer) -> Text | None:
        parts: list[Text] = []
        for message in self._messages(layer):
            if isinstance(message, TrainPosition | TrainInfo) and (front := self._place(message, "max_front")):
                parts.append(_FRONT.filled(place=front))
            if isinstance(message, TrainControl | TrainInfo) and (end := self._place(message, "protection")):
                parts += filter(None, [_END.filled(place=end), self.ahead(message)])
        return _COMMA.join(parts) if parts else None

    def meanings(self, layer: Layer) -> dict[str, Text]:
        """By the path of each offset."""
        messages = enumerate(self._messages(layer))
        return {path: text for place, each in messages for path, text in self._meanings(each, f"messages[{place}].")}

    def ahead(self, message: Message) -> Text | None:
        """How far an authority reaches. A ZC's starts at the train's rear, and does not say where the front is."""
        if isinstance(message, TrainInfo):
            start, direction = (message.max_front_section, message.max_front_offset), message.direction
        elif isinstance(message, TrainControl | zc_zc.Authority):
            start, direction = (message.ma_start_section, message.ma_start_offset), message.ma_direction
        else:
            return None
        upwards, lies = direction != Direction.DOWN, reversed_switches(message.switches)
        route = self._routes.find(start[0], message.protection_section, upwards, lies)
        if not route or direction == Direction.DEFAULT or (span := route.span(start[1], message.protection_offset)) < 0:
            return None
        words = {TrainInfo: _AHEAD_OF_THE_FRONT, TrainControl: _AHEAD_OF_THE_REAR}.get(type(message), _LONG)
        return words.filled(metres=span / 100)

    def _messages(self, layer: Layer) -> Sequence[Message]:
        return layer.message.messages if self._site.map and layer.valid and isinstance(layer.message, Packet) else ()

    def _place(self, message: Message, point: str) -> Text | None:
        section = self._routes.map.sections.get(getattr(message, f"{point}_section", 0))
        offset = getattr(message, f"{point}_offset")
        return self._site.place(section.id, offset) if section and offset <= 2 * section.length else None

    def _meanings(self, message: Message, path: str) -> Iterator[tuple[str, Text]]:
        for name in message.declaration.attributes:
            value = getattr(message, name)
            if name.endswith("_offset") and (place := self._place(message, name.removesuffix("_offset"))):
                ahead = self.ahead(message) if name == "protection_offset" else None
                yield path + name, _COMMA.join(filter(None, [place, ahead]))
            elif isinstance(value, Message):
                yield from self._meanings(value, f"{path}{name}.")
            for index, item in enumerate(value) if isinstance(value, list) else ():
                if isinstance(item, Message):
                    yield from self._meanings(item, f"{path}{name}[{index}].")


def reversed_switches(switches: Sequence[Switch]) -> dict[int, bool]:
    return {each.switch_id: each.switch_state == SwitchState.REVERSE for each in switches}
