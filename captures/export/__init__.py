"""Captures as tables: Parquet, CSV, Arrow and SQL. See docs/export.md."""

from railgram.schema.extras import require_extra

require_extra("export", "pyarrow", "duckdb")

from railgram.captures.export.api import arrow_tables, export, query  # noqa: E402
from railgram.captures.export.running import Exported  # noqa: E402

__all__ = ["Exported", "arrow_tables", "export", "query"]
