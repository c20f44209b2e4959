"""On-board maps, and the documents that `map build` reads."""

import json
from contextlib import suppress
from functools import cache
from random import Random

from railgram.schema import EncodeError, InputError
from railgram.telegrams.line_map import check_map, decode_map, document, encode_map
from railgram.telegrams.line_map.binary import extents
from railgram.telegrams.line_map.diagram.drawing import Diagram
from railgram.telegrams.line_map.onboard import to_line_map
from tests.fuzz.mutations import damage, damage_document
from tests.fuzz.promises import command_copes
from tests.fuzz.target import Part, Target
from tests.line_map import map_files

_COMMANDS = (("show",), ("show", "--section", "1"), ("check", "--format", "json"), ("check", "--lang", "zh"))


@cache
def small_map() -> bytes:
    return encode_map(map_files.with_everything())


def small_document() -> bytes:
    return json.dumps(document.to_document(decode_map(small_map()), small_map())).encode()


def spoil_map(data: bytes, rng: Random) -> bytes:
    """Mostly whole fields, since a map whose size has changed is read only in part."""
    try:
        map_file = decode_map(data)
    except InputError:
        return small_map()
    tables = [each for each in extents(map_file.line, False)[1:] if each.end <= len(data)]
    if not tables or rng.random() < 0.2:
        return damage(data, rng)
    spoilt = bytearray(data)
    for _ in range(rng.choice((1, 2, 8, 40))):
        table, start, end = rng.choice([tables[0], rng.choice(tables)])
        fields = [span for path, span in table.spans.items() if "[" not in path or "[0]" in path]
        span = rng.choice([span for span in fields if 0 < span.end - span.start <= 96])
        at, size = rng.randrange(start, end, table.record_bytes) + span.start // 8, (span.end - span.start) // 8
        spoilt[at : at + size] = rng.choice((rng.randrange(11).to_bytes(size), b"\xff" * size, rng.randbytes(size)))
    return bytes(spoilt)


def _map(data: bytes) -> None:
    command_copes("map", *_COMMANDS[sum(data) % len(_COMMANDS)], "-", stdin=data)
    try:
        map_file, findings, *_ = check_map(data)
    except InputError:
        return
    assert all(finding.message_zh and 0 <= (finding.offset or 0) <= len(data) for finding in findings)
    assert encode_map(map_file, recompute=False) == data
    shown = json.loads("\n".join(document.document_lines(document.to_document(map_file, data))))
    assert document.build(shown).data == data
    with suppress(InputError):
        Diagram(to_line_map(map_file), lambda section: str(section.id))


def _document(data: bytes) -> None:
    """Whatever is built has right CRCs, unless it was not edited."""
    with suppress(InputError, EncodeError, json.JSONDecodeError, UnicodeDecodeError, RecursionError):
        built = document.build(json.loads(data))
        codes = {finding.code for finding in check_map(built.data).findings}
        assert b"forced" in data or codes.isdisjoint({"cbtc-map.bad_checksum", "cbtc-map.cut_short"})


TARGETS = {
    "map": Target(
        (
            Part("map", _map, lambda: [small_map(), encode_map(map_files.figure_5())], spoil_map),
            Part("document", _document, lambda: [small_document()], damage_document),
        ),
        longest=32768,
    )
}
