"""Writing the tables of one part."""

from __future__ import annotations

from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.parquet as pq

STAGED_SUFFIX = ".table"
_MOST_HELD_BYTES = 24 << 20
_MOST_ROWS_IN_A_GROUP = 1 << 17
# Statistics let a reader skip row groups, which only pays on columns that rise through the file.
_RISING = ("record", "frame", "time")


class TableWriters:
    """One Parquet file a table, in `folder`. Small tables gather rows for longer, to make large row groups."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, pq.ParquetWriter] = {}
        self._held: dict[str, list[pa.Table]] = {}
        self._held_bytes: dict[str, int] = {}
        self.rows: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            for name in list(self._held) if failure is None else ():
                self._flush(name)
        finally:
            for writer in self._writers.values():
                writer.close()

    def add(self, name: str, table: pa.Table) -> None:
        self._held.setdefault(name, []).append(table)
        self._held_bytes[name] = self._held_bytes.get(name, 0) + table.get_total_buffer_size()
        self.rows[name] = self.rows.get(name, 0) + len(table)
        while sum(self._held_bytes.values()) > _MOST_HELD_BYTES:
            self._flush(max(self._held_bytes, key=self._held_bytes.__getitem__))

    def _flush(self, name: str) -> None:
        table = pa.concat_tables(self._held.pop(name)).unify_dictionaries()
        del self._held_bytes[name]
        if name not in self._writers:
            self._writers[name] = _open(self._folder / (name + STAGED_SUFFIX), table.schema)
        self._writers[name].write_table(table, _MOST_ROWS_IN_A_GROUP)


def _open(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    # Counters and times make dictionaries slow and large; differences suit them, and constants too.
    numbers = [f.name for f in schema if pa.types.is_integer(f.type) or pa.types.is_timestamp(f.type)]
    return pq.ParquetWriter(
        path,
        schema,
        compression="snappy",  # zstd makes the files a seventh smaller, and the whole export a sixth slower
        use_dictionary=[f.name for f in schema if pa.types.is_dictionary(f.type) or pa.types.is_string(f.type)],
        column_encoding=dict.fromkeys(numbers, "DELTA_BINARY_PACKED"),
        write_statistics=[name for name in _RISING if name in schema.names],
        write_batch_size=1 << 14,
    )
