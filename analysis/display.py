"""Records as people read them: one line each, or a tree of fields."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING
from unicodedata import east_asian_width

from railgram.captures.records import Record, local_text
from railgram.captures.site import Site
from railgram.schema import Layer
from railgram.schema.summaries import Audience
from railgram.schema.wording import bytes_text, finding_line
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Language, Text

if TYPE_CHECKING:
    from railgram.analysis.line.places import Places

_BYTES_IN_A_LINE = 24
_HEX = re.compile("(?:[0-9a-f]{2})+")
_RAW_WIDTH = 16
_BYTES_IN_A_PANE = 16
_PANE = Text("bytes of {codec}", "{codec}的字节")
_INNER = Text("; {codec} starts at byte {start}", "；{codec}从第{start}字节开始")


def site_audience(site: Site, lang: Language) -> Audience:
    def name(kind: str, number: int) -> str | None:
        if kind == "section":
            return site.section_name(number, lang)
        if kind in site.bit_names:
            return site.bit_names[kind].get(number, Text("", "")).say(lang) or None
        device = site.device_by(kind, number)
        return device.say(lang) if device else None

    return Audience(lang, name)


def width(text: str) -> int:
    """Terminal columns: a Chinese character takes two."""
    return len(text) if text.isascii() else sum(2 if east_asian_width(c) in "WF" else 1 for c in text)


def padded(text: str, columns: int) -> str:
    return text + " " * (columns - width(text))


def columns(rows: Sequence[Sequence[str]], numeric: range = range(0)) -> list[str]:
    """Rows as aligned lines, the `numeric` columns to the right."""
    sizes = [max(map(width, column)) for column in zip(*rows, strict=True)]

    def aligned(index: int, cell: str) -> str:
        return " " * (sizes[index] - width(cell)) + cell if index in numeric else padded(cell, sizes[index])

    return ["  ".join(aligned(*cell) for cell in enumerate(row)).rstrip() for row in rows]


def hex_pane(data: bytes) -> Iterator[str]:
    """Offsets are decimal, as in findings and in the names of bits."""
    for start in range(0, len(data), _BYTES_IN_A_PANE):
        line = data[start : start + _BYTES_IN_A_PANE]
        halves = f"{line[:8].hex(' ')}  {line[8:].hex(' ')}"
        yield f"{start:>5}  {halves:<48}  {''.join(chr(byte) if 32 <= byte < 127 else '.' for byte in line)}"


class Display:
    def __init__(self, site: Site, lang: Language, *, whole: bool = False) -> None:
        """With `whole`, a line has all of a payload."""
        self._site, self.audience = site, site_audience(site, lang)
        self._most_bytes = None if whole else _BYTES_IN_A_LINE
        self.has_cut = False
        """Some line has had only the start of its payload."""
        self._places: Places | None = None
        if site.map:
            from railgram.analysis.line import places

            self._places = places.Places(site, site.map)

    def line(self, record: Record) -> str:
        parts = [self.summary(record), *(finding_line(finding, self.audience.lang) for finding in record.findings[:3])]
        if len(record.findings) > 3:
            parts.append(
                self.audience.say(f"{len(record.findings) - 3} more findings", f"另有{len(record.findings) - 3}项")
            )
        return f"{self._where(record)}  {' ! '.join(filter(None, parts))}"

    def summary(self, record: Record) -> str:
        parts = [layer.handler.summary(layer, self.audience) for layer in record.layers]
        if record.layers and (payload := record.layers[-1].handler.payload(record.layers[-1])):
            shown = payload[: self._most_bytes]
            more = "..." if len(shown) < len(payload) else ""
            self.has_cut |= bool(more)
            parts.append(f"{bytes_text(len(payload)).say(self.audience.lang)} {shown.hex()}{more}")
        if self._places and record.layers and (places := self._places.summary(record.layers[-1])):
            parts.append(places.say(self.audience.lang))
        return " | ".join(parts)

    def tree(self, record: Record) -> Iterator[str]:
        yield f"{self.audience.say('frame', '帧')} {self._where(record).strip()}"
        for index, layer in enumerate(record.layers):
            yield f"  {layer.codec}: {layer.handler.summary(layer, self.audience)}"
            yield from self._rows(layer, layer.handler.payload(layer) if index + 1 < len(record.layers) else None)
        yield from self._pane(record.layers)
        for finding in record.findings:
            basis = ", ".join(
                filter(None, (finding.code, finding.path if finding.path != finding.field else None, finding.clause))
            )
            yield f"  {finding_line(finding, self.audience.lang)} [{basis}]"

    def _rows(self, layer: Layer, decoded_below: bytes | None) -> Iterator[str]:
        rows = list(layer.handler.rows(layer, self.audience))
        if self._places and (places := self._places.meanings(layer)):
            rows = [
                row._replace(meaning=places[row.path].say(self.audience.lang)) if row.path in places else row
                for row in rows
            ]
        marks = {finding.path: "!" if finding.severity == "error" else "?" for finding in reversed(layer.findings)}
        columns = max((2 * row.depth + width(row.name) for row in rows), default=0)
        payload = decoded_below and decoded_below.hex()
        for row in rows:
            bits = f"{row.bits[0]}-{row.bits[1] - 1}" if row.bits and row.bits[1] > row.bits[0] else ""
            is_long = len(row.raw) > 2 * _BYTES_IN_A_LINE and _HEX.fullmatch(row.raw) is not None
            raw = bytes_text(len(row.raw) // 2).say(self.audience.lang) if is_long or row.raw == payload else row.raw
            name = padded("  " * row.depth + row.name, columns)
            yield f"  {marks.get(row.path, ' ')} {bits:>11}  {name}  {padded(raw, _RAW_WIDTH)}  {row.meaning}".rstrip()
            if is_long and row.raw != payload:
                yield from (f"{'':17}{line}" for line in hex_pane(bytes.fromhex(row.raw)))

    def _pane(self, layers: list[Layer]) -> Iterator[str]:
        if layers and (data := layers[0].handler.shown_bytes(layers[0])):
            places = ((layer.codec, layer.handler.shown_bytes(layer)) for layer in layers[1:])
            inner = [
                _INNER.filled(codec=name, start=data.find(own)) for name, own in places if own and data.count(own) == 1
            ]
            yield f"  {_PANE.filled(codec=layers[0].codec).then(*inner).say(self.audience.lang)}"
            yield from (f"  {line}" for line in hex_pane(data))

    def _where(self, record: Record) -> str:
        parts = [f"{record.file}:{record.frame}" if record.file else f"{record.frame:>6}"]
        if record.time_ns is not None:
            parts.append(local_text(record.time_ns))
        if record.source and record.destination:
            parts.append(f"{self._endpoint(record.source)} > {self._endpoint(record.destination)}")
        if record.network:
            parts.append(f"[{record.network}]")
        if record.duplicate:
            parts.append(self.audience.say("(mirror duplicate)", "（镜像重复）"))
        return " ".join(parts)

    def _endpoint(self, endpoint: Endpoint) -> str:
        device = self._site.device_at(endpoint.address)
        return f"{device.say(self.audience.lang)}:{endpoint.port}" if device else str(endpoint)
