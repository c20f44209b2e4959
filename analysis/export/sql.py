"""SQL over an export or over captures, with DuckDB."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from railgram.analysis.export.catalog import Catalog
from railgram.analysis.export.folder import MANIFEST, ExportFolder, read_manifest
from railgram.analysis.export.job import Job
from railgram.analysis.export.reference import REFERENCE_TABLES, reference_tables, site_names
from railgram.analysis.export.running import Exported, Run
from railgram.analysis.export.workers import Workers
from railgram.schema import InputError
from railgram.support.findings import SEMICOLON, Text
from railgram.support.foreign_errors import explain
from railgram.support.local_time import database_name
from railgram.support.userfiles import did_you_mean

_ABOUT_ALL_TABLES = {"show", "information_schema", "duckdb_tables", "duckdb_views", "duckdb_columns", "fields", "codes"}
_ROWS_AT_ONCE = 8192
_SETTINGS = {
    # DuckDB would otherwise fetch extensions from the internet when a query seems to need one,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    # and take the name of a missing table for that of a Python variable.
    "python_enable_replacements": False,
}
_NAMING = """
create macro {macro}(of_table, of_field, number) as (
    select any_value({name}) from codes where table_name = of_table and field = of_field and value = number
)"""


def _is_named(words: frozenset[str], table: str) -> bool:
    return table.lower() in words or not words.isdisjoint(_ABOUT_ALL_TABLES)


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace(quote, quote * 2) + quote


@contextmanager
def answer(
    sql: str, job: Job, workers: Workers, on_progress: Callable[[int], None], on_read: Callable[[Exported], None]
) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
    """The result's columns and its rows. Of captures, the tables that it names go to a temporary folder first."""
    words = frozenset(re.findall(r"\w+", sql.lower()))
    with tempfile.TemporaryDirectory(prefix="railgram-") as scratch:
        database = duckdb.connect(config={**_SETTINGS, "temp_directory": os.path.join(scratch, "spill")})
        tables: list[str] = []
        try:
            if zone := database_name():
                database.execute("set timezone = ?", [zone])
            if not database.extract_statements(sql):
                raise InputError(Text("the query is empty", "查询语句为空"))
            folder = _export_among(job)
            if folder is None:
                job.check()
                folder = Path(scratch, "tables")
                run = Run(job, ExportFolder(folder, "parquet"), workers, on_progress, partial(_is_named, words))
                on_read(run.finish())
            _add_tables(database, folder, job, words, tables)
            # A statement such as COPY has no result.
            result: Any = database.sql(sql)
            if result is None:
                yield pa.schema([]), iter(())
                return
            reader = (result.to_arrow_reader if hasattr(type(result), "to_arrow_reader") else result.record_batch)(
                _ROWS_AT_ONCE
            )
            yield reader.schema, _rows(reader)
        except duckdb.InterruptException:
            raise KeyboardInterrupt from None
        except duckdb.Error as error:
            raise InputError(_explained(error, tables)) from None
        finally:
            database.close()


def _rows(reader: pa.RecordBatchReader) -> Iterator[pa.RecordBatch]:
    try:
        yield from reader
    except (pa.ArrowException, OSError) as error:
        raise InputError(explain(error)) from None


def _explained(error: Exception, tables: list[str]) -> Text:
    if missing := re.match(r'Catalog Error: Table with name "?(.*?)"? does not exist', str(error)):
        problem = Text(f"there is no table {missing[1]}", f"没有表{missing[1]}")
        return problem.then(SEMICOLON, did_you_mean(missing[1], tables))
    return explain(error)


def _export_among(job: Job) -> Path | None:
    folders = [Path(name) for name in job.names if os.path.isdir(name)]
    return folders[0] if folders else None


def _contents(folder: Path, job: Job) -> tuple[dict[str, list[Path]], dict[str, list[list[Any]]]]:
    """The files of each table of a finished export, and its site's names. The job's own site overrides those."""
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(
            Text(
                f"not an export, since its {MANIFEST} is not railgram's",
                f"不是导出结果，其{MANIFEST}不是railgram生成的",
            ).at(folder)
        )
    if not manifest.get("complete"):
        raise InputError(
            Text(
                "this export is unfinished; run the same `railgram export` again to complete it",
                "此导出尚未完成；请再次运行同一条`railgram export`命令以完成导出",
            ).at(folder)
        )
    try:
        files = {name: [folder / file for file in table["files"]] for name, table in manifest["tables"].items()}
        names = dict(manifest["names"]) | {name: rows for name, rows in site_names(job.site).items() if rows}
    except (KeyError, TypeError, AttributeError, ValueError):
        raise InputError(
            Text(
                "damaged; run the same `railgram export` again to mend it",
                "已损坏；请再次运行同一条`railgram export`命令以修复",
            ).at(folder / MANIFEST)
        ) from None
    return files, names


def _add_tables(
    database: duckdb.DuckDBPyConnection, folder: Path, job: Job, words: frozenset[str], known: list[str]
) -> None:
    files, names = _contents(folder, job)
    known += dict.fromkeys([*files, *REFERENCE_TABLES])
    schemas = []
    for name, paths in files.items():
        if _is_named(words, name) or not words.isdisjoint(("code_name", "code_name_zh")):
            schemas.append(_schema_of(paths))
            # DuckDB reads a path as a pattern.
            literal = (re.sub(r"[*?\[]", r"[\g<0>]", str(path)) for path in paths)
            listed = ", ".join(_quoted(path, "'") for path in literal)
            source = f"read_parquet([{listed}], hive_partitioning = false)"
            database.execute(f"""create view {_quoted(name, '"')} as select * from {source}""")
    if words & {*REFERENCE_TABLES, "code_name", "code_name_zh", "show"}:
        for name, table in reference_tables(schemas, names).items():
            if name not in files:
                database.register(name, table)
        if "codes" not in files:
            database.execute(_NAMING.format(macro="code_name", name="name"))
            database.execute(_NAMING.format(macro="code_name_zh", name="name_zh"))
    _add_empty_tables(database, job, words, known)


def _schema_of(paths: list[Path]) -> pa.Schema:
    for path in paths:
        if not path.is_file():
            raise InputError(
                Text(
                    "missing; run the same `railgram export` again to make it",
                    "文件缺失；请再次运行同一条`railgram export`命令以生成",
                ).at(path)
            )
    try:
        return pq.read_schema(paths[0])
    except pa.ArrowException:
        raise InputError(
            Text(
                "damaged; delete it and run the same `railgram export` again",
                "已损坏；请删除它，再次运行同一条`railgram export`命令",
            ).at(paths[0])
        ) from None


def _add_empty_tables(database: duckdb.DuckDBPyConnection, job: Job, words: frozenset[str], known: list[str]) -> None:
    """A message that never came has a table all the same, so that one query serves any capture."""
    catalog = Catalog(job.reading().layering)
    catalog.learn_named(words.difference(known))
    for name, table in catalog.tables.items():
        if name.lower() in words and name not in known:
            database.register(name, table.schema.empty_table())
    known += catalog.tables
