"""What makes a reader reject a map: a wrong size or CRC, or a count over its slots."""

from __future__ import annotations

from collections.abc import Iterator

from railgram.schema import Finding, Text
from railgram.support.findings import SEMICOLON, Severity
from railgram.telegrams.line_map.binary import MapFile, extents, file_size
from railgram.telegrams.line_map.faults import Fault
from railgram.telegrams.line_map.records import CODEC, STANDARD
from railgram.telegrams.line_map.slots import lists_of
from railgram.telegrams.line_map.tables import CRC32S, FILE_CRC, FILE_CRC_BYTES, STANDARD_CRC32, TABLES

_WRONG_SIZE = Text(
    "the file has {size} bytes, and the counts of its line record give {wanted}; {outcome}",
    "文件为{size}字节，而按线路记录中的数量应为{wanted}字节；{outcome}",
)
_SURPLUS = Text("the last {rest} bytes are not part of the map", "末尾{rest}字节不属于地图")
_READ_SO_FAR = Text(
    "it is read up to byte {end}, with {read} of {count} records of the table {table}",
    "只读取到第{end}字节，{table}表的{count}条记录中读到{read}条",
)
_WRONG_CRC = Text(
    "{name} at byte {at} is {found}; bytes {first} to {last} give {wanted}",
    "第{at}字节处的{name}为{found}；按第{first}至{last}字节计算应为{wanted}",
)
_FITS = Text("it is their {other}", "该值是这些字节的{other}")
_OTHER_CRC = Text(
    "the file's CRCs are {found}, not {usual}, which is how railgram reads the standard",
    "文件使用的CRC是{found}，而railgram对标准的理解是{usual}",
)
_EMPTY_CRCS = Text(
    "each table with no records has a CRC, though the standard leaves such a table out whole",
    "没有记录的表也带有CRC，而标准规定这样的表应整个省略",
)


def file_findings(data: bytes, map_file: MapFile) -> list[Finding]:
    """`map_file` was read from `data`. Each error is a reason to reject it."""
    found = [*_size(data, map_file), *_crcs(data, map_file)]
    if map_file.crc32 != STANDARD_CRC32:
        other = _OTHER_CRC.filled(found=map_file.crc32, usual=STANDARD_CRC32)
        found.append(_about_file("other_crc", "warning", other, "4.2.4")._replace(found=map_file.crc32))
    if map_file.empty_table_crcs:
        found.append(_about_file("empty_table_crc", "warning", _EMPTY_CRCS, "4.1.3"))
    return found


def _about_file(code: str, severity: Severity, message: Text, clause: str) -> Finding:
    return Finding(f"{CODEC}.{code}", severity, *message, clause=f"{STANDARD} {clause}")


def _size(data: bytes, map_file: MapFile) -> Iterator[Finding]:
    wanted = file_size(map_file.line, map_file.empty_table_crcs)
    if len(data) == wanted:
        return
    end = len(data) - len(map_file.rest)
    if FILE_CRC in map_file.crcs:
        outcome = _SURPLUS.filled(rest=len(map_file.rest))
    else:
        tables = extents(map_file.line, map_file.empty_table_crcs)
        table, start, stop = next((each for each in tables if each.after > end), tables[-1])
        count = (stop - start) // table.record_bytes
        outcome = _READ_SO_FAR.filled(end=end, read=len(map_file.records(table)), count=count, table=table.name)
    message = _WRONG_SIZE.filled(size=len(data), wanted=wanted, outcome=outcome)
    finding = _about_file("cut_short" if len(data) < wanted else "surplus_data", "error", message, "4.1.3")
    yield finding._replace(bits=(end * 8, len(data) * 8), found=len(data), wanted=str(wanted))


def _crcs(data: bytes, map_file: MapFile) -> Iterator[Finding]:
    # What an empty table's CRC should be is anyone's guess. The file's CRC covers it.
    covered = [
        (table.crc_name, table.crc(map_file.crc32), start, end)
        for table, start, end in extents(map_file.line, map_file.empty_table_crcs)
        if end > start
    ]
    last = file_size(map_file.line, map_file.empty_table_crcs) - FILE_CRC_BYTES
    for name, crc, start, end in [*covered, (FILE_CRC, CRC32S[map_file.crc32], 0, last)]:
        stored = map_file.crcs.get(name)
        if stored is not None and stored != (computed := crc.compute(data[start:end])):
            found, wanted = (f"0x{value:0{crc.bits // 4}X}" for value in (stored, computed))
            message = _WRONG_CRC.filled(name=name, at=end, found=found, first=start, last=end - 1, wanted=wanted)
            for other in (other for other in CRC32S if CRC32S[other].compute(data[start:end]) == stored):
                message = SEMICOLON.join([message, _FITS.filled(other=other)])
            yield _about_file("bad_checksum", "error", message, "4.2.4")._replace(
                field=name, path=name, bits=(end * 8, end * 8 + crc.bits), found=stored, wanted=wanted
            )


def counts_over_slots(map_file: MapFile) -> Iterator[Fault]:
    for table in TABLES:
        sizes = {slots.counted_by: slots.size for slots in lists_of(table.record).values() if slots.counted_by}
        for record in map_file.records(table):
            for count, size in sizes.items():
                if getattr(record, count) > size:
                    yield Fault(record, count, "bad_count", Text(f"there are {size} slots", f"最多只能有{size}项"))
