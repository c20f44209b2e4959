"""Captures as tables: Parquet, CSV, Arrow and SQL. See docs/reference/export.md."""

from railgram.support.extras import require_extra

require_extra("export", "pyarrow", "duckdb")

from railgram.analysis.export.api import arrow_tables, export, query  # noqa: E402
from railgram.analysis.export.running import Exported  # noqa: E402

__all__ = ["Exported", "arrow_tables", "export", "query"]
