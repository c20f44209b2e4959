"""Balise telegrams against the on-board map.

No standard says that a telegram's NID_L, NID_BG and M_EDITION are the map's `line_id`, `balise_id` and `map_version`.
That is inferred from their names, and every comparison says so.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from railgram.schema import Finding, InputError, Text
from railgram.support.findings import COMMA, Severity
from railgram.telegrams.audit import Report
from railgram.telegrams.line_map.model import LineMap
from railgram.telegrams.packets import Telegram
from railgram.telegrams.packets.cbtc import CommonInformation, MapVersion
from railgram.telegrams.sources import Located

_MOST_NAMED = 10
_NO_BALISES = Text(
    "this map lists no balise; telegrams are compared with the on-board map, not with a table of sections",
    "此地图中没有应答器；报文只能与车载电子地图比对，不能与区段表比对",
)
_INFERRED = Text(
    "telegrams compared with the map: {count}. That NID_L, NID_BG and M_EDITION are its line_id, balise_id and "
    "map_version is inferred from their names",
    "已与地图比对{count}条报文。NID_L、NID_BG、M_EDITION与地图中line_id、balise_id、map_version的对应关系是按名称推断的",
)
_NOT_COMPARED = Text(
    "telegrams not compared with the map, as they were not read as CBTC telegrams: {count}",
    "有{count}条报文未能按CBTC报文读出，未与地图比对",
)
_NO_FIT = Text(
    "the map has none of the {count} balises of these telegrams, so it is probably another line's and is not used",
    "这些报文的{count}个应答器都不在地图中，地图可能属于其他线路，未予使用",
)
_UNKNOWN = Text("the map has no balise {number} of line {line}", "地图中没有{line}号线的{number}号应答器")
_OTHER_VERSION = Text(
    "the telegram has {found}, and the map has {wanted} for the balise at {place}",
    "报文中为{found}，而地图中位于{place}的该应答器为{wanted}",
)
_NO_ASPECT = Text(
    "the map gives the balise at {place} signal {signal}, but the telegram has no packet 203",
    "地图中位于{place}的该应答器对应信号机{signal}，但报文中没有203包",
)
_NO_SIGNAL = Text(
    "the telegram has packet 203, but the map gives the balise at {place} no signal",
    "报文中有203包，但地图中位于{place}的该应答器没有对应的信号机",
)
_NO_TELEGRAM = Text(
    "balises of the map with no telegram here: {count} ({some})", "地图中有{count}个应答器没有报文（{some}）"
)


def _finding(code: str, severity: Severity, message: Text, field: str | None = None) -> Finding:
    return Finding(f"balise.{code}", severity, *(message.at(field) if field else message), field)


class Comparison:
    def __init__(self, line_map: LineMap) -> None:
        if not line_map.balises:
            raise InputError(_NO_BALISES.at(line_map.source))
        self._map = line_map
        self._balises = {(balise.line, balise.id): balise for balise in reversed(line_map.balises)}

    def reports(self, located: Iterable[Located]) -> Iterator[Report]:
        def about_the_map(code: str, severity: Severity, message: Text) -> Report:
            return Report(self._map.source, _finding(code, severity, message))

        read = [item for item in located if item.layer.message is not None]
        ours = [item for item in read if item.layer.message.NID_L is not None and item.layer.message.NID_BG is not None]
        seen = {(item.layer.message.NID_L, item.layer.message.NID_BG) for item in ours}
        if len(read) > len(ours):
            yield about_the_map("not_compared", "warning", _NOT_COMPARED.filled(count=len(read) - len(ours)))
        if len(seen) > 1 and seen.isdisjoint(self._balises):
            yield about_the_map("map_does_not_fit", "error", _NO_FIT.filled(count=len(seen)))
        else:
            for item in ours:
                yield from (Report(item.place, each) for each in self._compare(item.layer.message, item.layer.valid))
            if len(seen) > 1 and (missing := sorted(self._balises.keys() - seen)):
                some = [f"{line}-{number}" for line, number in missing[:_MOST_NAMED]] + ["…"] * (
                    len(missing) > _MOST_NAMED
                )
                yield about_the_map(
                    "no_telegram", "info", _NO_TELEGRAM.filled(count=len(missing), some=COMMA.join(some))
                )
        if ours:
            yield about_the_map("map_compared", "info", _INFERRED.filled(count=len(ours)))

    def _compare(self, telegram: Telegram, is_valid: bool) -> Iterator[Finding]:
        balise = self._balises.get((telegram.NID_L or 0, telegram.NID_BG))
        if balise is None:
            yield _finding(
                "not_in_map", "error", _UNKNOWN.filled(line=telegram.NID_L, number=telegram.NID_BG), "NID_BG"
            )
            return
        place, packets = self._map.words(balise.section, balise.offset), telegram.packets or []
        for packet in packets:
            if isinstance(packet, MapVersion) and packet.M_EDITION not in (None, balise.version):
                message = _OTHER_VERSION.filled(found=packet.M_EDITION, wanted=balise.version, place=place)
                finding = _finding("map_version_differs", "error", message, "M_EDITION")
                yield finding._replace(found=packet.M_EDITION, wanted=str(balise.version))
        has_aspect = any(isinstance(packet, CommonInformation) for packet in packets)
        if is_valid and has_aspect != bool(balise.signal):
            message = (_NO_SIGNAL if has_aspect else _NO_ASPECT).filled(place=place, signal=balise.signal)
            yield _finding("map_kind_differs", "warning", message)
