"""Captures as tables: Parquet, CSV, Arrow and SQL. The released path of `railgram.analysis.export`."""

from railgram.analysis.export import Exported, arrow_tables, export, query

__all__ = ["Exported", "arrow_tables", "export", "query"]
