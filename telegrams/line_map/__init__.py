"""The map of a line: the on-board map of T/CAMET 04010.3, or a table of sections. See docs/reference/map.md."""

from typing import TYPE_CHECKING

from railgram.protocols.lazy import lazy_names

if TYPE_CHECKING:
    from railgram.telegrams.line_map.binary import MapFile, decode_map, encode_map, read_map
    from railgram.telegrams.line_map.rules import CheckedMap, check_map
    from railgram.telegrams.line_map.slots import used
else:
    __getattr__ = lazy_names(__name__, "binary", "slots", "rules")

__all__ = ["CheckedMap", "MapFile", "check_map", "decode_map", "encode_map", "read_map", "used"]
