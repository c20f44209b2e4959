"""The JSON Lines of a batch: what `json_line` gives for each of its records, without making the records."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from railgram.captures.bulk.batch import Batch
from railgram.captures.records import Record, json_line, json_parts, time_json
from railgram.schema import Layer
from railgram.schema.codec import SchemaCodec
from railgram.schema.readers.columns.arrays import group
from railgram.support.findings import Language

_LINES_A_CHUNK = 256
_COPIES_REMEMBERED = 1024

_Writer = Callable[[int, str, bytes], str]


def json_chunks(batch: Batch, lang: Language) -> Iterator[str]:
    """Rows that differ only in frame, time and bytes are written after the model of the first of them."""
    one_by_one = batch.finding_set > 0
    one_by_one[batch.odd] = True
    firsts, shapes = group(one_by_one, batch.route, batch.file, batch.duplicate, batch.mac, batch.profile, batch.basis)
    writers = [None if one_by_one[row] else _writer_like(batch.record(row), lang) for row in firsts.tolist()]
    rows = zip(
        shapes.tolist(), batch.frame.tolist(), batch.time_ns.tolist(), batch.timed.tolist(), batch.data, strict=True
    )
    lines: list[str] = []
    for row, (shape, frame, time_ns, timed, data) in enumerate(rows):
        writer = writers[shape]
        lines.append(
            writer(frame, time_json(time_ns), data) if writer and timed else json_line(batch.record(row), lang)
        )
        if len(lines) == _LINES_A_CHUNK or row == len(batch.frame) - 1:
            yield "\n".join(lines) + "\n"
            lines.clear()


def _schema_of(layer: Layer) -> Any:
    assert isinstance(layer.handler, SchemaCodec)
    return layer.handler.schema(layer.options)


@lru_cache(maxsize=_COPIES_REMEMBERED)
def _fields_json(schema: Any, data: bytes) -> str:
    """Remembered, because each packet comes again on the other network."""
    text: str = schema.to_json(schema.accept(data))
    return text


def _writer_like(model: Record, lang: Language) -> _Writer:
    start, timed, located, *closing = json_parts(model, lang)
    outer, *inner = map(_schema_of, model.layers)
    accept, to_json, between, end = outer.accept, outer.to_json, closing[0], closing[-1]

    def bare(frame: int, time: str, data: bytes) -> str:
        return f"{start}{frame}{timed}{time}{located}{to_json(accept(data))}{end}"

    def carrying(frame: int, time: str, data: bytes) -> str:
        message = accept(data)
        carried = _fields_json(inner[0], message.user_data)
        return f"{start}{frame}{timed}{time}{located}{to_json(message)}{between}{carried}{end}"

    return carrying if inner else bare
