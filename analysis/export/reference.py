"""Small tables that explain the others: units, the names of coded values, and a site's names."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from railgram.analysis.export.catalog import METADATA_KEY
from railgram.captures.site import Site

_TEXT, _INTEGER = pa.string(), pa.int64()
_COLUMNS = {
    "fields": {"table_name": _TEXT, "field": _TEXT, "name_zh": _TEXT, "unit": _TEXT, "scale": pa.float64()},
    "codes": {"table_name": _TEXT, "field": _TEXT, "value": _INTEGER, "name": _TEXT, "name_zh": _TEXT},
    "devices": {"id": _INTEGER, "rssp1_address": _INTEGER, "name": _TEXT, "name_zh": _TEXT, "role": _TEXT},
    "sections": {"id": _INTEGER, "name": _TEXT, "name_zh": _TEXT},
}
REFERENCE_TABLES = tuple(_COLUMNS)


def site_names(site: Site) -> dict[str, list[list[Any]]]:
    return {
        "devices": [[d.id, d.rssp1_address, d.name, d.name_zh or None, d.role or None] for d in site.devices],
        "sections": [[number, name.en, name.zh or None] for number, name in site.sections.items()],
    }


def reference_tables(schemas: Iterable[pa.Schema], names: Mapping[str, list[list[Any]]]) -> dict[str, pa.Table]:
    rows: dict[str, list[list[Any]]] = {"fields": [], "codes": [], **names}
    for schema in schemas:
        content = json.loads(schema.metadata[METADATA_KEY.encode()])
        for column, about in content["columns"].items():
            place = [content["table"], column]
            rows["fields"].append([*place, about["name_zh"], about.get("unit"), about.get("scale")])
            codes = about.get("codes", {}).items()
            rows["codes"] += [[*place, int(value), *text] for value, text in codes if int(value) < 1 << 63]
    return {
        name: pa.Table.from_pylist(
            [dict(zip(columns, row, strict=True)) for row in rows.get(name, ())], pa.schema(columns)
        )
        for name, columns in _COLUMNS.items()
    }
