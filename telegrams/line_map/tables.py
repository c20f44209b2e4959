"""The tables of a map file, in their order (T/CAMET 04010.3-2018 4.1.3, 4.2.4 and clause 6)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from railgram.schema import Code, Crc, Message, Schema
from railgram.schema.wording import Span
from railgram.telegrams.line_map import codes, records

STANDARD_CRC32 = "CRC-32/MPEG-2"
CRC32S = {
    STANDARD_CRC32: Crc(32, 0x04C11DB7, 0xFFFFFFFF),
    "CRC-32/ISO-HDLC (zlib)": Crc(32, 0x04C11DB7, 0xFFFFFFFF, reflected=True, final=0xFFFFFFFF),
    "CRC-32/BZIP2": Crc(32, 0x04C11DB7, 0xFFFFFFFF, final=0xFFFFFFFF),
    "CRC-32/MPEG-2 with initial value 0": Crc(32, 0x04C11DB7),
}
"""The standard gives the polynomial and the initial value, and is silent on reflection and the final XOR."""
CRC16 = Crc(16, 0x1021)
FILE_CRC, FILE_CRC_BYTES = "file_crc", 4
_MORE_THAN_ANY_RECORD = 2048


@dataclass(frozen=True)
class Table:
    name: str
    record: type[Message]
    count: str
    """The line's field that counts its records."""
    flags: type[Code] | None = None
    """The bits of its `properties`."""
    crc_bytes: int = 4

    @property
    def crc_name(self) -> str:
        return f"{self.name}_crc"

    @cached_property
    def key(self) -> str:
        """The field that identifies a record."""
        return self.record.declaration.attributes[0]

    @cached_property
    def schema(self) -> Schema[Message]:
        return Schema(self.record, records.CODEC)

    @cached_property
    def spans(self) -> Mapping[str, Span]:
        """Where each field lies in a record, by its path. It is the same in all of them."""
        return {span.path: span for span in self.schema.explain(bytes(_MORE_THAN_ANY_RECORD)).spans}

    @cached_property
    def record_bytes(self) -> int:
        return max(span.end for span in self.spans.values()) // 8

    def crc(self, crc32: str) -> Crc:
        return CRC16 if self.crc_bytes == 2 else CRC32S[crc32]


LINE = Table("line", records.Line, "")
COUNTED = (
    Table("sections", records.Section, "section_count", codes.SectionFlag),
    Table("turnback_areas", records.TurnbackArea, "turnback_area_count", codes.AreaFlag),
    Table("balises", records.Balise, "balise_count", codes.BaliseFlag),
    Table("signals", records.Signal, "signal_count", codes.SignalFlag),
    Table("buffer_stops", records.BufferStop, "buffer_stop_count"),
    Table("zcs", records.Zc, "zc_count"),
    Table("cis", records.Ci, "ci_count"),
    Table("atss", records.Ats, "ats_count"),
    Table("msss", records.Mss, "mss_count"),
    Table("dsus", records.Dsu, "dsu_count"),
    Table("stacks", records.Stack, "stack_count", crc_bytes=2),
)
TABLES = (LINE, *COUNTED)
TABLE_OF = {table.record: table for table in TABLES}
