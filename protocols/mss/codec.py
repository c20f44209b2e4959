"""Maintenance frames from and to bytes, and how to tell them from other traffic."""

from collections.abc import Mapping, Sized
from functools import lru_cache
from typing import Any, Unpack, cast

from railgram.protocols.mss import monitor, wayside
from railgram.protocols.mss.options import (
    CHOICES,
    EVERY_TYPE,
    EXTENSION_TYPES,
    NAMES,
    SIZES,
    UNSIZED,
    MssOptions,
    schema_for,
    sizes_of,
)
from railgram.protocols.mss.readings import LENGTH, MONITOR, START, fitting, guesses, nearest, readings
from railgram.protocols.mss.summaries import SUMMARIES
from railgram.protocols.mss.terms import Frame, cite
from railgram.schema import EncodeError, Finding, Layer, Message, Schema, Text
from railgram.schema.codec import Options, SchemaCodec
from railgram.schema.schema import require_message_class
from railgram.schema.trees import Tree
from railgram.support.findings import SEMICOLON
from railgram.support.typed_values import to_id

_ANY_TYPE: Options = {EXTENSION_TYPES: EVERY_TYPE}
"""A right CRC shows that a frame is one of these, even if its type is not known."""
_LONGEST_FRAME = 0xFFFF + LENGTH.end + 1
_STARTS = frozenset(bytes([value]) for value in START.values.values())
_TELLING: dict[str, type[Message]] = {
    "station_code": monitor.MonitorFrame,
    "yard_data": wayside.CiStatus,
    "io_data": wayside.CiStatus,
    "section_state": wayside.AxleStatus,
    "sensor_state": wayside.AxleStatus,
    "leus": wayside.LeuStatus,
}
_FITTED = {
    "mss_crc=zlib": Text("the CRC is zlib's CRC-32", "CRC为zlib的CRC-32"),
    "mss_crc=bzip2": Text("the CRC is CRC-32/BZIP2", "CRC为CRC-32/BZIP2"),
    "mss_crc=zero-start": Text("the CRC starts from 0", "CRC的初值为0"),
    "mss_crc_range=other": Text("the CRC covers the range of the other interfaces", "CRC的计算范围与其他接口相同"),
    "mss_trailer=ordinary": Text("the frame ends as the other frames do", "帧尾与其他帧相同"),
    "mss_report=short": Text("the report has no type or CRC of its own", "告警信息不带自己的消息ID和CRC"),
    "mss_vobc_crc=start": Text("the last CRC starts at frame_start", "帧尾CRC从协议头算起"),
    "mss_vobc_crc=source": Text("the last CRC starts at source_type", "帧尾CRC从发送方标识算起"),
    "mss_vobc_crc=report": Text("the last CRC covers the report's type and content", "帧尾CRC覆盖消息类型和内容"),
    "mss_vobc_crc=unchecked": Text(
        "the last CRC fits no range that is known, but the report's own CRC is right",
        "帧尾CRC与已知的计算范围均不符，但告警信息自己的CRC正确",
    ),
}


def decode(data: bytes, **options: Unpack[MssOptions]) -> Frame:
    """Exactly one frame of any interface. What the options leave open is found from the frame; see `reading`."""
    frame: Frame = CODEC.inspect(bytes(data), _known(options)).checked()
    return frame


def reading(data: bytes, **options: Unpack[MssOptions]) -> MssOptions:
    """The options under which `decode` reads this frame, such as `{"mss_crc": "zlib"}`, but for the usual ones."""
    layer = CODEC.inspect(bytes(data), _known(options))
    layer.checked()
    return cast(MssOptions, dict(layer.options))


def encode(frame: Frame, *, strict: bool = True, recompute: bool = True, **options: Unpack[MssOptions]) -> bytes:
    """The reverse of `decode`, with lengths, counts and CRCs computed.

    A frame that still has the CRC that it was decoded with is written as it was read. For an edited one, or one
    whose CRC was left unchecked, give the options from `reading`.
    """
    given = settled(frame, _known(options))
    if isinstance(frame, monitor.MonitorVersions) and strict and frame.unread is None:
        text = Text(
            "unread must be given: the public text of the standard does not show how this frame ends",
            "必须给出unread：标准的公开文本未包含该帧的结尾部分",
        )
        raise EncodeError(Finding("mss.cannot_encode", "error", *text, "unread", "unread"))
    data = schema_for(given).encode(frame, strict=strict, recompute=recompute)
    if (crc := getattr(frame, "crc", None)) is None or not recompute or _has_crc(data, given, crc):
        return data
    for other in ({**given, **each} for each in readings(type(frame), given)):
        if _has_crc(tried := schema_for(other).encode(frame, strict=False), other, crc):
            return tried
    return data


def _has_crc(data: bytes, options: Options, crc: int) -> bool:
    return getattr(schema_for(options).accept(data), "crc", None) == crc


def split(datagram: bytes) -> list[bytes]:
    """The frames that some equipment joins in one datagram. What has no sound frame in it stays one piece."""
    frames, at = [], 0
    while size := _joined_size(datagram[at:]):
        frames.append(datagram[at : at + size])
        at += size
    return [*frames, datagram[at:]]


def as_construct(message: type[Message] | None = None, **options: Unpack[MssOptions]) -> Tree:
    """One frame as a tree of construct's own classes, with fields as in JSON records. See docs/reference/construct.md.

    `message` narrows it to one class, such as `ZcStatus`. It tries no other CRC or trailer than the options give.
    """
    require_message_class(message)
    if message is None:
        return CODEC.as_construct(_known(options))
    layout = MONITOR if issubclass(message, monitor.MonitorFrame) else {}
    return schema_for({**_known(options), **layout}).as_construct(message)


def _known(options: Options) -> Options:
    if unknown := options.keys() - set(NAMES):
        raise TypeError(f"{min(unknown)} is not an option of mss")
    return options


def settled(frame: Message, options: Options) -> dict[str, Any]:
    """The options for writing a frame: its class gives the layout, and its lists any sizes that are not given."""
    fields = {name: getattr(frame, name) for name in frame.declaration.attributes}
    return _settled(type(frame), fields, options)


def settled_for_fields(fields: Mapping[str, Any], options: Options) -> dict[str, Any]:
    """The same for plain data, whose names show the class as far as that matters."""
    kind = next((kind for name, kind in _TELLING.items() if name in fields), Frame)
    return _settled(kind, fields, options)


def _settled(kind: type[Message], fields: Mapping[str, Any], options: Options) -> dict[str, Any]:
    chosen = {name: options[name] for name in NAMES if options.get(name) is not None and name not in SIZES}
    chosen["mss_layout"] = "monitor" if issubclass(kind, monitor.MonitorFrame) else "wayside"
    if kind not in UNSIZED or fields.get("data") is not None:
        return chosen
    owner, names, _ = UNSIZED[kind]
    leus = fields.get("leus")
    holder = leus[0] if isinstance(leus, list) and leus else fields
    lists = {o: holder.get(n) if isinstance(holder, Mapping) else getattr(holder, n, None) for o, n in names.items()}
    own = {option: _size(value) for option, value in lists.items()}
    is_spelt_out = any(isinstance(value, str | bytes) for value in lists.values()) or fields.get("private") is not None
    has_own = is_spelt_out or any(own.values()) or leus or fields.get("device_type_count")
    return chosen | (sizes_of(kind, to_id(fields.get(owner), 32), options) or (own if has_own else {}))


def _size(value: object) -> int:
    """Of a list or bytes, which may be given as hex."""
    return len("".join(value.split())) // 2 if isinstance(value, str) else len(value) if isinstance(value, Sized) else 0


def _sound_size(data: bytes) -> int:
    """That of the frame with no error that starts here, or 0."""
    if data[:1] not in _STARTS or len(data) < LENGTH.end or LENGTH.read(data) > len(data):
        return 0
    sizes = dict.fromkeys(size for guess in guesses(data, _ANY_TYPE) for size in guess.sizes if size <= len(data))
    return next((size for size in sizes if fitting(data[:size], _ANY_TYPE) is not None), 0)


def _joined_size(data: bytes) -> int:
    """That of the first frame if more follows it, and it or the next is sound; else 0."""
    sizes = [size for guess in guesses(data, {}) for size in guess.sizes]
    if len(data) in sizes:
        return 0
    return _sound_size(data) or next((size for size in sizes if size and _sound_size(data[size:])), 0)


@lru_cache(maxsize=64)
def _either_layout(wayside_schema: Schema[Frame], monitor_schema: Schema[Frame]) -> Tree:
    from railgram.schema.readers.construct_tree import either

    def is_monitor(data: bytes) -> bool:
        return "mss_layout" in nearest(data[: _sound_size(data) or None], len(data), {})

    trees = {False: wayside_schema.as_construct(), True: monitor_schema.as_construct()}
    return either(trees, _LONGEST_FRAME, is_monitor, lambda fields: "station_code" in fields)


class MssCodec(SchemaCodec):
    name = "mss"
    option_names = NAMES
    summaries = SUMMARIES

    def schema(self, options: Options) -> Schema[Frame]:
        return schema_for(options)

    def recognise(self, data: bytes) -> bool:
        return data[:1] in _STARTS and _sound_size(data) > 0

    def resembles(self, data: bytes) -> bool:
        return any(len(data) in guess.sizes for guess in guesses(data, {}))

    def is_likely(self, start: bytes, size: int) -> bool:
        """The length, a known type and a possible date are some 35 bits of evidence, even with no CRC."""
        if start[:1] not in _STARTS or len(start) < LENGTH.end or abs(size - LENGTH.read(start)) > 2 * LENGTH.end:
            return False
        return any(guess.is_plausible and size in guess.sizes for guess in guesses(start, {}))

    def split(self, data: bytes) -> list[bytes]:
        return split(data)

    def announced_size(self, start: bytes) -> int:
        return _sound_size(start) or next((guess.sizes[0] for guess in guesses(start, {})), 0)

    def inspect(self, data: bytes, options: Options) -> Layer:
        found = fitting(data, options)
        used = nearest(data, len(data), options) if found is None else found
        message, findings = schema_for(used).inspect(data)
        fitted = [f"{n}={v}" for n, v in (found or {}).items() if f"{n}={v}" in _FITTED and not options.get(n)]
        if not fitted:
            return Layer(self, message, data, findings, used)
        return Layer(self, message, data, [*findings, _other_reading(fitted)], used, {"fitted": " ".join(fitted)})

    def inspect_start(self, data: bytes, missing: int, options: Options) -> Layer:
        used = nearest(data, len(data) + missing, options)
        message, findings, _ = schema_for(used).explain(data, missing)
        return Layer(self, message, data, findings, used, missing=missing)

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        given = settled_for_fields(fields, options)
        frame = schema_for(given).from_fields(fields)
        # A record's options say how it was read, so no other reading is looked for.
        chosen = {name: values[0] for name, values in CHOICES.items()} | given
        return encode(frame, strict=strict, **cast(MssOptions, chosen))

    def as_construct(self, options: Options | None = None) -> Tree:
        given = options or {}
        if given.get("mss_layout"):
            return schema_for(given).as_construct()
        return _either_layout(schema_for(given), schema_for({**given, **MONITOR}))


def _other_reading(fitted: list[str]) -> Finding:
    template = Text(
        "{how}. To read only so, and without this remark, give the option {options}",
        "{how}。如需固定按此解析且不再提示，请指定选项{options}",
    )
    text = template.filled(how=SEMICOLON.join(_FITTED[each] for each in fitted), options=", ".join(fitted))
    if "mss_vobc_crc=unchecked" in fitted:
        return Finding("mss.unchecked_crc", "warning", *text, "crc", "crc", clause=cite("table 1"))
    return Finding("mss.other_reading", "info", *text, found=" ".join(fitted))


CODEC = MssCodec()
