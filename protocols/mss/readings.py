"""Finding out how a frame is to be read, where the standard leaves that open: its layout, its CRC and its trailer.

The answer depends on the frame and the options alone. A CRC of 32 bits tells the alternatives apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from railgram.protocols.mss import monitor, vobc, wayside
from railgram.protocols.mss.options import CHOICES, EXTENSION_TYPES, STANDARD, UNSIZED, schema_for, sizes_of
from railgram.protocols.mss.terms import Frame, Time
from railgram.schema import Message, Schema
from railgram.schema.codec import Options
from railgram.schema.marks import Place, announced_sizes, mark, place_of
from railgram.schema.message import UNDECODED
from railgram.schema.steps import Number

Reading = dict[str, str]
"""The choices that are not the first of their kind."""

MONITOR: Reading = {"mss_layout": "monitor"}
START = mark(STANDARD, "frame_start")
LENGTH = place_of(STANDARD, "frame_length", wayside.WaysideFrame)
_TYPES_END = place_of(schema_for(MONITOR), "analog_type", monitor.AnalogFrame).end
_TIME = Schema(Time, "mss")
_TIME_BYTES = _TIME.layouts.layout(Time).size[0] // 8
_COUNT = place_of(STANDARD, "message_count", vobc.VobcFrame)
_FIRST_TYPE, _FIRST_LENGTH = (place_of(STANDARD, name, vobc.Report) for name in ("message_type", "message_length"))
_FULL_REPORT_BYTES, _SHORT_REPORT_BYTES = (
    schema_for({"mss_report": form}).layouts.layout(vobc.Report).size[0] // 8 - _FIRST_LENGTH.end
    for form in CHOICES["mss_report"]
)
_WITHOUT_CRC = (wayside.AxleStatus, monitor.MonitorVersions)


class Guess(NamedTuple):
    """What a frame's first bytes announce under one layout."""

    layout: Reading
    kind: type[Message]
    sizes: tuple[int, ...]
    """Of the whole frame, under each trailer that it may have."""
    is_plausible: bool
    """Its type is known and its date is possible; or it is a train's, and opens with a report."""


def guesses(data: bytes, options: Options) -> list[Guess]:
    """The likeliest first. There is no field that tells the monitoring system's frames from the others."""
    if len(data) < _TYPES_END or not START.fits(data):
        return []
    given, types = options.get("mss_layout"), schema_for(options).options["extension_types"]
    found: dict[type[Message], Guess] = {}
    for name in [given] if given else CHOICES["mss_layout"]:
        kind, sizes, time_at = _announced(data[:_TYPES_END], name, types)
        if kind is vobc.VobcFrame:
            return [Guess({}, kind, sizes, _first_report_bytes(data) in (_FULL_REPORT_BYTES, _SHORT_REPORT_BYTES))]
        plausible = time_at is not None and not _TIME.inspect(data[time_at : time_at + _TIME_BYTES])[1]
        found[kind] = Guess(MONITOR if name == "monitor" else {}, kind, sizes, plausible)
    return sorted(found.values(), key=lambda guess: (not guess.is_plausible, _is_unknown(guess.kind)))


def _is_unknown(kind: type[Message]) -> bool:
    return UNDECODED in kind.declaration.attributes


@lru_cache(maxsize=4096)
def _announced(head: bytes, layout: str, types: tuple[int, ...]) -> tuple[type[Message], tuple[int, ...], int | None]:
    """The class, its sizes, and where its time lies."""

    def peek(step: Number, offset: int) -> int:
        return Place(offset, step.bits).read(head)

    options = {"mss_layout": layout, EXTENSION_TYPES: types}
    layouts = schema_for(options).layouts
    kind = layouts.look_ahead(Frame, peek)
    schemas = (schema_for(options | {"mss_trailer": trailer}) for trailer in CHOICES["mss_trailer"])
    sizes = dict.fromkeys(LENGTH.read(head) + announced_sizes(schema, kind)[0][1] for schema in schemas)
    time_at = None if _is_unknown(kind) else layouts.layout(kind).offsets.get("time")
    return kind, tuple(sizes), time_at and time_at // 8


def _first_report_bytes(data: bytes) -> int | None:
    """None unless a train's frame opens with a report."""
    if len(data) < _COUNT.end + _FIRST_LENGTH.end or _FIRST_TYPE.read(data, _COUNT.end) != vobc.REPORT:
        return None
    return _FIRST_LENGTH.read(data, _COUNT.end)


def readings(
    kind: type[Message], options: Options, *, short: bool = False, ordinary: bool = False
) -> Iterator[Reading]:
    """Every way to read a class that the options leave open. `short` and `ordinary` say which to try first."""
    open_choices: dict[str, tuple[str, ...]] = {}
    if kind is vobc.VobcFrame:
        starts = ("count", "start", "source")
        open_choices["mss_report"] = CHOICES["mss_report"][:: -1 if short else 1]
        open_choices["mss_vobc_crc"] = ("report", *starts) if short else (*starts, "report")
    elif kind not in _WITHOUT_CRC:
        open_choices["mss_crc_range"] = CHOICES["mss_crc_range"]
    if kind is monitor.SwitchCurrent:
        open_choices["mss_trailer"] = CHOICES["mss_trailer"][:: -1 if ordinary else 1]
    if kind not in _WITHOUT_CRC:
        open_choices = {"mss_crc": CHOICES["mss_crc"], **open_choices}
    layout = MONITOR if issubclass(kind, monitor.MonitorFrame) else {}
    for values in product(*([options[n]] if options.get(n) else each for n, each in open_choices.items())):
        chosen = zip(open_choices, values, strict=True)
        yield layout | {name: value for name, value in chosen if value != CHOICES[name][0]}


def _settled(guess: Guess, data: bytes, options: Options) -> Options:
    """The options that are no choice: the sizes of this frame's lists, and the project's own types."""
    if guess.kind is wayside.Extension:
        return {EXTENSION_TYPES: list(schema_for(options).options["extension_types"])}
    if guess.kind not in UNSIZED or not options:
        return {}
    owner = place_of(STANDARD, UNSIZED[guess.kind].owner, guess.kind)
    return sizes_of(guess.kind, owner.read(data) if owner.end <= len(data) else None, options)


def _tries(guess: Guess, data: bytes, size: int, options: Options) -> Iterator[Options]:
    settled, short = _settled(guess, data, options), _first_report_bytes(data) == _SHORT_REPORT_BYTES
    for reading in readings(guess.kind, options, short=short, ordinary=size in guess.sizes[1:]):
        yield {**reading, **settled}


def fitting(data: bytes, options: Options) -> Options | None:
    """The options under which these bytes are one frame with no error."""
    for guess in guesses(data, options):
        if len(data) not in guess.sizes or (guess.kind in _WITHOUT_CRC and not guess.is_plausible):
            continue
        for tried in _tries(guess, data, len(data), options):
            if schema_for(tried).accept(data) is not None:
                return tried
        if guess.kind is vobc.VobcFrame and not options.get("mss_vobc_crc"):
            return _by_report_crc(data, options)
    return None


def _by_report_crc(data: bytes, options: Options) -> Options | None:
    """The frame's last CRC fits no range, but the report's own is right."""
    for tried in readings(vobc.VobcFrame, {"mss_report": "full", **options, "mss_vobc_crc": "unchecked"}):
        frame = schema_for(tried).accept(data)
        if isinstance(frame, vobc.VobcFrame) and any(
            getattr(m, "report_crc", None) is not None for m in frame.messages
        ):
            return tried
    return None


def nearest(data: bytes, size: int, options: Options) -> Options:
    """The options under which to explain a frame of `size` bytes that no reading fits."""
    found = guesses(data, options)
    if not found:
        return MONITOR if options.get("mss_layout") == "monitor" else {}
    guess = min(found, key=lambda guess: (not guess.is_plausible, size not in guess.sizes))
    return next(_tries(guess, data, size, options))
