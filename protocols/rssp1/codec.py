"""RSSP-I frames from and to bytes, with their safety words where the sender's words are known."""

from collections.abc import Mapping
from typing import Any

from railgram.protocols.rssp1.frames import RSD, SCHEMA, SSE, SSR, Frame, InteractionClass
from railgram.protocols.rssp1.safety import Pair, data_mask, xor
from railgram.schema import Finding, Forced, InputError, Layer, Message, Schema, Text, this
from railgram.schema.codec import NO_OPTIONS, Options, SchemaCodec, integer_option, option_error
from railgram.schema.marks import place_of
from railgram.schema.steps import Length
from railgram.schema.summaries import Phrase, Summaries
from railgram.schema.trees import Tree
from railgram.schema.wording import finding_at

SAFETY_WORDS: dict[type[Message], tuple[str, str]] = {
    RSD: ("SVC_1", "SVC_2"),
    SSE: ("SEQENQ_1", "SEQENQ_2"),
    SSR: ("SEQINI_1", "SEQINI_2"),
}

_HEADER_BYTES = place_of(SCHEMA, "sequence_number").end
_CLASSES = frozenset(InteractionClass)


def decode(
    data: bytes,
    *,
    SID: Pair | None = None,
    T: Pair | None = None,
    DATAVER: Pair | None = None,
    SEQENQ: Pair | None = None,
) -> Frame:
    """Exactly one frame. Given the sender's SID and T (for an SSR, DATAVER and SEQENQ too), check its safety words."""
    frame = SCHEMA.accept(data) if SID is None and T is None else None
    return frame or CODEC.inspect(data, {"SID": SID, "T": T, "DATAVER": DATAVER, "SEQENQ": SEQENQ}).checked()


def encode(
    frame: Frame,
    *,
    SID: Pair | None = None,
    T: Pair | None = None,
    DATAVER: Pair | None = None,
    SEQENQ: Pair | None = None,
    strict: bool = True,
    recompute: bool = True,
) -> bytes:
    """Compute the length and CRC16, and the safety words if the words that `decode` takes are given."""
    words = _safety_words(frame, {"SID": SID, "T": T, "DATAVER": DATAVER, "SEQENQ": SEQENQ})
    if words:
        kept = (Forced,) if recompute else (int,)
        frame = frame.replace(
            **{name: word for name, word in words.items() if not isinstance(getattr(frame, name), kept)}
        )
    return SCHEMA.encode(frame, strict=strict, recompute=recompute)


def as_construct(message: type[Frame] | None = None) -> Tree:
    """One frame as a tree of construct's own classes, with fields as in JSON records. See docs/reference/construct.md.

    `message` narrows it to one type, such as `RSD`. Safety words are plain numbers to it.
    """
    return SCHEMA.as_construct(message)


def split(datagram: bytes) -> list[bytes]:
    """The frames that some equipment joins in one datagram. What has no sound frame in it stays one piece."""
    frames = []
    while 0 < (size := frame_size(datagram)) < len(datagram) and any(map(CODEC.recognise, (datagram, datagram[size:]))):
        frames.append(datagram[:size])
        datagram = datagram[size:]
    return [*frames, datagram]


def _sizes() -> dict[int, tuple[int, slice]]:
    """For each message type, its bytes outside any length, and where that length is."""
    sizes: dict[int, tuple[int, slice]] = {}
    for frame_type in SAFETY_WORDS:
        layout = SCHEMA.layouts.layout(frame_type)
        fixed, place = layout.size[0], slice(0)
        for step in layout.steps:
            if isinstance(step, Length):
                fixed -= layout.covered[step][0]
                place = slice(layout.offsets[step.name] // 8, (layout.offsets[step.name] + step.bits) // 8)
        sizes |= dict.fromkeys(frame_type.declaration.match["message_type"].values(), (fixed // 8, place))
    return sizes


_SIZES = _sizes()
_SHORTEST_FRAME = SCHEMA.layouts.layout(SSE).size[0] // 8


def frame_size(data: bytes) -> int:
    """The size that the first frame's header announces; 0 if its type is unknown."""
    if len(data) < 2 or data[1] not in _SIZES:
        return 0
    fixed, place = _SIZES[data[1]]
    return fixed + int.from_bytes(data[place], "little")


def is_likely_rsd(start: bytes, size: int) -> bool:
    """Whether a datagram of this size starts with an RSD, when its CRC fails or was not captured.

    Only an RSD has a length field to confirm it. What follows it in a snapped datagram cannot be seen.
    """
    first = frame_size(start)
    if not first or first > size or start[0] not in _CLASSES or len(start) < _SIZES[start[1]][1].stop:
        return False
    rest = size - first
    fits = not rest or CODEC.recognise(start[first:]) or (len(start) < size and rest >= _SHORTEST_FRAME)
    return fits and start[1] in RSD.declaration.match["message_type"]


def _pair(options: Options, name: str) -> Pair | None:
    value = options.get(name)
    if value is None:
        return None
    words = value.strip("[]()").replace("/", ",").split(",") if isinstance(value, str) else value
    if not isinstance(words, list | tuple) or len(words) != 2 or None in words:
        raise option_error(
            name,
            Text(
                "a pair of 32-bit words, such as [0x311616DC, 0x07643EDE]", "一对32位字，例如[0x311616DC, 0x07643EDE]"
            ),
        )
    first, second = (integer_option({name: word}, name, 32) or 0 for word in words)
    return first, second


def _safety_words(frame: Frame, options: Options) -> dict[str, int]:
    if options.get("SID") is None and options.get("T") is None:
        return {}
    SID, T, DATAVER, SEQENQ = (_pair(options, name) for name in CODEC.option_names)
    if SID is None or T is None:
        raise InputError(
            Text(
                "options SID and T go together: a safety word needs both",
                "选项SID和T须同时给出：计算安全校验字要同时用到两者",
            )
        )
    words = xor(SID, T)
    if isinstance(frame, RSD):
        words = xor(words, data_mask(frame.user_data))
    elif isinstance(frame, SSR):
        if DATAVER is None or SEQENQ is None:
            return {}
        words = xor(words, DATAVER, SEQENQ)
    return dict(zip(SAFETY_WORDS[type(frame)], words, strict=True))


def _rank(finding: Finding) -> int:
    """A cut header comes before all else, and a wrong size before the CRC that it spoils."""
    if finding.code == "rssp1.cut_short" and (finding.offset or 0) <= _HEADER_BYTES and finding.field in _HEADER_FIELDS:
        return 0
    return 2 if finding.code == "rssp1.bad_checksum" else 1


_HEADER_FIELDS = {*SCHEMA.layouts.layout(Frame).offsets, "safety_data_length"}


class Rssp1Codec(SchemaCodec):
    name = "rssp1"
    option_names = ("SID", "T", "DATAVER", "SEQENQ")
    summaries = Summaries(
        {
            Frame: [
                Phrase("{source_address}->{destination_address} n={sequence_number:d}"),
                Phrase("standby", "备机", when=this.interaction_class == InteractionClass.STANDBY),
            ],
            SSR: [Phrase("answers n={requester_sequence_number:d}", "应答 n={requester_sequence_number:d}")],
        },
        label="RSSP-I",
    )

    def schema(self, options: Options) -> Schema[Frame]:
        return SCHEMA

    def recognise(self, data: bytes) -> bool:
        size = frame_size(data)
        return 0 < size <= len(data) and SCHEMA.accept(data[:size]) is not None

    def resembles(self, data: bytes) -> bool:
        size = frame_size(data)
        return 0 < size <= len(data) and data[0] in _CLASSES and (size == len(data) or self.recognise(data[size:]))

    def split(self, data: bytes) -> list[bytes]:
        return split(data)

    def is_likely(self, start: bytes, size: int) -> bool:
        return is_likely_rsd(start, size)

    def announced_size(self, start: bytes) -> int:
        return frame_size(start)

    def inspect(self, data: bytes, options: Options) -> Layer:
        frame, findings = SCHEMA.inspect(data)
        layer = Layer(self, frame, data, findings, NO_OPTIONS)
        if findings:
            findings.sort(key=_rank)
        if options and layer.valid:
            self._verify(layer, _safety_words(frame, options))
        return layer

    @staticmethod
    def _verify(layer: Layer, words: dict[str, int]) -> None:
        for name, word in words.items():
            span = getattr(layer.message, name) != word and SCHEMA.explain(layer.data).span(name)
            if span:
                # The right word would give away SID ^ T, so it is not shown.
                reason = Text("it does not fit the sender's SID and timestamp", "与发送方的SID和时间戳不符")
                layer.findings.append(finding_at(span, "rssp1.bad_safety_word", reason, "the sender's safety word"))
        if words:
            layer.notes = {"safety_words": "valid" if layer.valid else "invalid"}

    def payload(self, layer: Layer) -> bytes | None:
        return layer.message.user_data if type(layer.message) is RSD else None

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        frame = SCHEMA.from_fields(fields)
        if payload is not None and isinstance(frame, RSD):
            if None not in (frame.SVC_1, frame.SVC_2):
                # SID ^ T is unknown but unchanged, so the words can follow the new data.
                frame.SVC_1, frame.SVC_2 = xor(
                    (frame.SVC_1, frame.SVC_2), data_mask(frame.user_data), data_mask(payload)
                )
            frame.user_data = payload
        words: dict[str, Any] = {name: options.get(name) for name in self.option_names}
        return encode(frame, strict=strict, **words)


CODEC = Rssp1Codec()
