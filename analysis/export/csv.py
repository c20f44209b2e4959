"""Tables as CSV that Excel opens rightly."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from railgram.analysis.export.folder import ExportFolder
from railgram.analysis.export.reference import reference_tables
from railgram.support.outputs import binary_output, csv_cell

EXCEL_ROWS = (1 << 20) - 1
"""Below its heading. Excel drops any more."""


def write_csv(folder: ExportFolder, files: Mapping[str, list[Path]], names: Mapping[str, Any]) -> None:
    schemas = {name: pq.read_schema(paths[0]) for name, paths in files.items()}
    for name, paths in files.items():
        _write(folder, name, schemas[name], _pieces(paths))
    for name, table in reference_tables(schemas.values(), names).items():
        if len(table) and name not in files:
            _write(folder, name, table.schema, [table])


def _pieces(paths: list[Path]) -> Iterator[pa.Table]:
    for path in paths:
        with pq.ParquetFile(path) as file:
            yield from (file.read_row_group(group, use_threads=False) for group in range(file.num_row_groups))


def _write(folder: ExportFolder, name: str, schema: pa.Schema, pieces: Iterable[pa.Table]) -> None:
    with ExitStack() as current:

        def start(sheet: int) -> BinaryIO:
            current.close()
            path = folder.root / (f"{name}.csv" if sheet == 1 else f"{name}-{sheet}.csv")
            folder.claim("csv", [path])
            stream = current.enter_context(binary_output(path))
            stream.write(codecs.BOM_UTF8 + ",".join(schema.names).encode() + b"\n")
            return stream

        stream, written = start(1), 0
        for piece in pieces:
            while len(piece):
                if written and not written % EXCEL_ROWS:
                    stream = start(written // EXCEL_ROWS + 1)
                share = piece.slice(0, EXCEL_ROWS - written % EXCEL_ROWS)
                cells = pa.table([_cells(column.combine_chunks()) for column in share.columns], names=schema.names)
                pyarrow.csv.write_csv(cells, stream, pyarrow.csv.WriteOptions(include_header=False))
                piece, written = piece.slice(len(share)), written + len(share)


def _cells(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        # ISO 8601. Without its zone, no time-zone database is needed.
        text = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        return pc.binary_join_element_wise(pc.replace_substring(text, " ", "T"), "Z", "")
    if pa.types.is_binary(column.type):
        # Bare hex such as 0012 or 12e3 would be taken for a number.
        return pa.array(
            [None if data is None else data and f"0x{data.hex()}" for data in column.to_pylist()], pa.string()
        )
    if pa.types.is_string(column.type):
        column = column.dictionary_encode()
    if pa.types.is_dictionary(column.type):
        return pa.array(map(csv_cell, column.dictionary.to_pylist()), pa.string()).take(column.indices)
    return column
