"""Writing the tables of one part."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.parquet as pq

STAGED_SUFFIX = ".table"
_MOST_HELD_BYTES = 24 << 20
_ARRAY_BYTES = 1024
"""What an array takes beside its values, which counts when a pipe gives small batches."""
_MOST_ROWS_IN_A_GROUP = 1 << 20
# Statistics let a reader skip row groups, which only pays on columns that rise through the file.
_RISING = ["record", "frame", "time"]


class TableWriters:
    """One Parquet file a table, in `folder`. Small tables gather rows for longer, to make large row groups.

    A thread does the writing, one row group at a time, while the caller makes the next.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writers: dict[str, pq.ParquetWriter] = {}
        self._held: dict[str, list[pa.Table]] = {}
        self._held_bytes: dict[str, int] = {}
        self._thread = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self.rows: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                for name in list(self._held):
                    self.flush(name)
                self._wait()
        finally:
            self._thread.shutdown()
            for writer in self._writers.values():
                writer.close()

    def add(self, name: str, table: pa.Table) -> None:
        self._held.setdefault(name, []).append(table)
        size = table.get_total_buffer_size() + table.num_columns * _ARRAY_BYTES
        self._held_bytes[name] = self._held_bytes.get(name, 0) + size
        self.rows[name] = self.rows.get(name, 0) + len(table)
        while sum(self._held_bytes.values()) > _MOST_HELD_BYTES:
            self.flush(max(self._held_bytes, key=self._held_bytes.__getitem__))

    def flush(self, name: str) -> None:
        del self._held_bytes[name]
        self._wait()
        self._writing = self._thread.submit(self._write, name, self._held.pop(name))

    def _wait(self) -> None:
        if self._writing:
            self._writing.result()

    def _write(self, name: str, pieces: list[pa.Table]) -> None:
        table = pa.concat_tables(pieces).unify_dictionaries()
        if name not in self._writers:
            self._writers[name] = _open(self._folder / (name + STAGED_SUFFIX), table.schema)
        self._writers[name].write_table(table, _MOST_ROWS_IN_A_GROUP)


def _open(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    # Counters and times make dictionaries slow and large; differences suit them, and constants too.
    numbers = [f.name for f in schema if pa.types.is_integer(f.type) or pa.types.is_timestamp(f.type)]
    # The items of lists can be hundreds for each frame, and mostly repeat. Zstandard finds that in half the time.
    is_list = "time" not in schema.names
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd" if is_list else "snappy",
        compression_level=-1 if is_list else None,
        use_dictionary=[f.name for f in schema if pa.types.is_dictionary(f.type) or pa.types.is_string(f.type)],
        column_encoding=dict.fromkeys(numbers, "PLAIN" if is_list else "DELTA_BINARY_PACKED"),
        write_statistics=["record"] if is_list else _RISING,
        write_batch_size=1 << 14,
    )
