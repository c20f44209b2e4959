"""The file that `--map` names: the on-board map, or a table of sections."""

from __future__ import annotations

import io

from railgram.support.userfiles import FilePath, display_name, looks_like_text, read_bytes
from railgram.support.workbooks import MAX_WORKBOOK_BYTES, may_be_workbook
from railgram.telegrams.line_map.binary import looks_like_map
from railgram.telegrams.line_map.model import LineMap
from railgram.telegrams.line_map.onboard import line_map_of
from railgram.telegrams.line_map.table import read_table


def is_table(data: bytes) -> bool:
    return not looks_like_map(data) and (may_be_workbook(data) or looks_like_text(data[:4096]))


def line_map_from(data: bytes, name: str) -> LineMap:
    return read_table(io.BytesIO(data), name) if is_table(data) else line_map_of(data, name)


def read_line_map(path: FilePath) -> LineMap:
    return line_map_from(read_bytes(path, MAX_WORKBOOK_BYTES), display_name(path))
