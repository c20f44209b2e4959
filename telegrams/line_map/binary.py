"""A map file as its records, read from bytes and written to them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple, cast

from railgram.schema import EncodeError, Finding, Forced, InputError, Message, Text
from railgram.support.userfiles import FilePath, display_name, read_bytes
from railgram.telegrams.line_map import records as r
from railgram.telegrams.line_map.slots import lists_of, padded
from railgram.telegrams.line_map.tables import (
    COUNTED,
    CRC32S,
    FILE_CRC,
    FILE_CRC_BYTES,
    LINE,
    STANDARD_CRC32,
    TABLES,
    Table,
)

_NOT_A_MAP = Text(
    "{name}: not an on-board map in the format of T/CAMET 04010.3: {why}",
    "{name}：不是T/CAMET 04010.3格式的车载电子地图：{why}",
)
_NO_LINE = Text("it has {size} bytes, too few for the line record", "文件只有{size}字节，不足一条线路记录")
_NOTHING_FITS = Text(
    "the CRC of its line record is wrong, and it has {size} bytes where that record gives {wanted}",
    "线路记录的CRC不正确，且文件为{size}字节，而按线路记录应为{wanted}字节",
)


@dataclass(kw_only=True)
class MapFile:
    """The records of a map. In one that was read, lists hold all their slots; `used` gives those that count."""

    line: r.Line
    sections: list[r.Section] = field(default_factory=list)
    turnback_areas: list[r.TurnbackArea] = field(default_factory=list)
    balises: list[r.Balise] = field(default_factory=list)
    signals: list[r.Signal] = field(default_factory=list)
    buffer_stops: list[r.BufferStop] = field(default_factory=list)
    zcs: list[r.Zc] = field(default_factory=list)
    cis: list[r.Ci] = field(default_factory=list)
    atss: list[r.Ats] = field(default_factory=list)
    msss: list[r.Mss] = field(default_factory=list)
    dsus: list[r.Dsu] = field(default_factory=list)
    stacks: list[r.Stack] = field(default_factory=list)
    crcs: dict[str, int] = field(default_factory=dict)
    """As they were read: `line_crc`, `sections_crc` and so on, and `file_crc`."""
    crc32: str = STANDARD_CRC32
    """The name of the CRC-32 that fits the file."""
    empty_table_crcs: bool = False
    """Whether a table with no records has a CRC all the same."""
    rest: bytes = b""
    """What follows the last field that was read, in a file of the wrong size."""

    def records(self, table: Table) -> Sequence[Message]:
        """Those of one table."""
        return [self.line] if table is LINE else cast("list[Message]", getattr(self, table.name))

    @property
    def whole(self) -> bool:
        """Whether it has every record that its line record counts."""
        return all(getattr(self.line, table.count) in (None, len(self.records(table))) for table in COUNTED)


class Extent(NamedTuple):
    """Where the line record says that a table's records lie. Its CRC follows them."""

    table: Table
    start: int
    end: int

    @property
    def after(self) -> int:
        return self.end + self.table.crc_bytes

    def stored_crc(self, data: bytes) -> int | None:
        return int.from_bytes(data[self.end : self.after]) if self.after <= len(data) else None

    def computed_crc(self, data: bytes, crc32: str) -> int:
        return self.table.crc(crc32).compute(data[self.start : self.end])

    def fits(self, data: bytes, crc32: str) -> bool:
        return self.stored_crc(data) == self.computed_crc(data, crc32)


def extents(line: r.Line, empty_table_crcs: bool) -> list[Extent]:
    found: list[Extent] = []
    for table in TABLES:
        count, start = 1 if table is LINE else getattr(line, table.count), found[-1].after if found else 0
        if count or empty_table_crcs:
            found.append(Extent(table, start, start + count * table.record_bytes))
    return found


def file_size(line: r.Line, empty_table_crcs: bool) -> int:
    return extents(line, empty_table_crcs)[-1].after + FILE_CRC_BYTES


def _line_of(data: bytes) -> r.Line:
    return cast("r.Line", LINE.schema.decode(data[: LINE.record_bytes]))


def looks_like_map(data: bytes) -> bool:
    """There is no magic number. A map is known by its size, or else by the CRC of its line record."""
    if len(data) < LINE.record_bytes + LINE.crc_bytes or not any(data[: LINE.record_bytes]):
        return False
    line = _line_of(data)
    first = extents(line, False)[0]
    return len(data) in (file_size(line, False), file_size(line, True)) or any(first.fits(data, c) for c in CRC32S)


def _refusal(data: bytes, name: str) -> InputError:
    if len(data) < LINE.record_bytes + LINE.crc_bytes:
        why = _NO_LINE.filled(size=len(data))
    else:
        why = _NOTHING_FITS.filled(size=len(data), wanted=file_size(_line_of(data), False))
    return InputError(_NOT_A_MAP.filled(name=name, why=why))


def _best_reading(data: bytes, line: r.Line) -> tuple[bool, str]:
    """Whether empty tables have CRCs, and which CRC-32 is used: the choices that make the most CRCs fit."""

    def fitting(reading: tuple[bool, str]) -> int:
        return sum(each.end > each.start and each.fits(data, reading[1]) for each in extents(line, reading[0]))

    layouts = (True, False) if file_size(line, False) != len(data) == file_size(line, True) else (False,)
    return max(product(layouts, CRC32S), key=fitting)


def decode_map(data: bytes, name: str = "input") -> MapFile:
    """Every record that can be read. Only bytes that are no map are refused; `check_map` tells of any fault."""
    if not looks_like_map(data):
        raise _refusal(data, name)
    line = _line_of(data)
    empty_table_crcs, crc32 = _best_reading(data, line)
    tables, size = extents(line, empty_table_crcs), file_size(line, empty_table_crcs)
    result = MapFile(line=line, crc32=crc32, empty_table_crcs=empty_table_crcs)
    # In a file of the wrong size, only a CRC that fits shows where the next table starts.
    sound = [number for number, each in enumerate(tables, 1) if len(data) == size or each.fits(data, crc32)]
    position = 0
    for extent in tables[: max(sound, default=0) + 1]:
        table, step = extent.table, extent.table.record_bytes
        starts = range(extent.start, min(extent.end, len(data)) - step + 1, step)
        if table is not LINE:
            setattr(result, table.name, [table.schema.decode(data[start : start + step]) for start in starts])
        position = extent.start + len(starts) * step
        if (crc := extent.stored_crc(data)) is not None:
            result.crcs[table.crc_name], position = crc, extent.after
    if position + FILE_CRC_BYTES == size <= len(data):
        result.crcs[FILE_CRC], position = int.from_bytes(data[position:size]), size
    result.rest = data[position:]
    return result


def read_map(path: FilePath) -> MapFile:
    """A map file of at most 16 MiB; `-` is standard input."""
    return decode_map(read_bytes(path), display_name(path))


def encode_map(map_file: MapFile, *, recompute: bool = True) -> bytes:
    """The bytes of a map, with its counts and CRCs computed. Illegal values are written as they are.

    `recompute=False` keeps the line's counts and the CRCs, and so gives back the bytes that were read. A `Forced`
    value does that for one of them.
    """
    line = map_file.line
    if recompute:
        free = (table for table in COUNTED if not isinstance(getattr(line, table.count), Forced))
        line = line.replace(**{table.count: len(map_file.records(table)) for table in free})
    data = bytearray()
    for table in TABLES:
        content = b"".join(_encoded(table, [line] if table is LINE else map_file.records(table)))
        crc = map_file.crcs.get(table.crc_name)
        if recompute and not isinstance(crc, Forced):
            crc = table.crc(map_file.crc32).compute(content) if content or map_file.empty_table_crcs else None
        data += content + _crc_bytes(table.crc_name, crc, table.crc_bytes)
    crc = map_file.crcs.get(FILE_CRC)
    if recompute and not isinstance(crc, Forced):
        crc = CRC32S[map_file.crc32].compute(bytes(data))
    return bytes(data) + _crc_bytes(FILE_CRC, crc, FILE_CRC_BYTES) + (b"" if recompute else map_file.rest)


def cannot_encode(path: str, reason: Text) -> EncodeError:
    name = path.rpartition(".")[2].partition("[")[0]
    return EncodeError(
        Finding(f"{r.CODEC}.cannot_encode", "error", f"{path} {reason.en}", path + reason.zh, name, path)
    )


def record_path(table: Table, index: int) -> str:
    return table.name if table is LINE else f"{table.name}[{index}]"


def in_record(error: EncodeError, path: str) -> EncodeError:
    """A schema's error about one record, with that record named."""
    inner = error.finding
    en, zh = inner.text.at(path)
    return EncodeError(inner._replace(message=en, message_zh=zh, path=f"{path}.{inner.path}".rstrip("."), bits=None))


def _crc_bytes(name: str, crc: int | None, size: int) -> bytes:
    if crc is not None and not 0 <= crc < 1 << size * 8:
        raise cannot_encode(name, Text(f"does not fit in {size} bytes", f"超出{size}字节的表示范围"))
    return b"" if crc is None else crc.to_bytes(size)


def _encoded(table: Table, records: Sequence[Message]) -> Iterator[bytes]:
    lists = {name: slots.size for name, slots in lists_of(table.record).items()}
    for index, record in enumerate(records):
        for name, size in lists.items():
            if (given := len(getattr(record, name))) > size:
                reason = Text(f"has {given} items, and there are {size} slots", f"有{given}项，最多只能有{size}项")
                raise cannot_encode(f"{record_path(table, index)}.{name}", reason)
        try:
            yield table.schema.encode(padded(record))
        except EncodeError as error:
            raise in_record(error, record_path(table, index)) from None
