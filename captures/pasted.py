"""Frames that someone picked out by hand, as hex, base64 or a raw file, to records."""

from collections.abc import Iterator
from typing import IO, NamedTuple

from railgram.captures.layering import Layering
from railgram.captures.records import Record
from railgram.captures.registry import family_names, guess_family
from railgram.schema import Finding, InputError, Text
from railgram.schema.codec import Codec
from railgram.schema.family import Family, Origin
from railgram.support.hextext import HexFrame

UNKNOWN_FORMAT = "decode.unknown_format"

_ETHERNET, _RAW_IP = 1, 101
_SHOWN_BYTES = 8


class Place(NamedTuple):
    """When and where a log says that a frame was seen."""

    time_ns: int | None = None
    origin: Origin = Origin()
    transport: str | None = None


_NOWHERE = Place()


def pasted_records(
    frame: HexFrame, layering: Layering, forced: Family | None, place: Place = _NOWHERE
) -> Iterator[Record]:
    """A forced family gets the line whole, as exactly one frame."""
    data, family = frame.data, forced
    if family is None and not frame.finding:
        family = guess_family(data, layering.options)
        if not (family and family.codec.recognise(data)) and (inner := inside_headers(data, layering)):
            family, data, origin = inner
            place = place._replace(origin=origin)
    odd = frame.padded and not (family and family.bit_level)
    if frame.finding or odd or family is None:
        finding = frame.finding or (_odd_digits(frame) if odd else _unknown_format(data))
        yield Record(frame.ordinal, place.time_ns, *place.origin[:2], [], [finding], place.transport)
        return
    for piece in _frames(family.codec, data, forced is not None):
        yield frame_record(frame.ordinal, piece, layering, family, place)


def frame_record(ordinal: int, data: bytes, layering: Layering, family: Family, place: Place) -> Record:
    layers = layering.layers(family, data, place.origin)
    findings = [finding for layer in layers for finding in layer.findings]
    return Record(ordinal, place.time_ns, *place.origin[:2], layers, findings, place.transport)


def file_records(stream: IO[bytes], name: str, layering: Layering, family: Family) -> Iterator[Record]:
    """For a file in a form of the family's own."""
    readable, first_fault = False, None
    for ordinal, layer in enumerate(family.codec.read_file(stream, name, layering.options), 1):
        readable, first_fault = readable or bool(layer.data), first_fault or next(iter(layer.findings), None)
        yield Record(ordinal, None, None, None, [layer] if layer.data else [], list(layer.findings))
    if first_fault and not readable:
        raise InputError(
            Text("nothing in it could be read ({fault})", "其中没有可读取的内容（{fault}）")
            .filled(fault=first_fault.text)
            .at(name)
        )


def _frames(codec: Codec, data: bytes, forced: bool) -> list[bytes]:
    """Told the codec, split only into frames that are all sound: stray bytes are then a fault of the one frame."""
    pieces = codec.split(data)
    return pieces if not forced or codec.recognise(pieces[-1]) else [data]


def inside_headers(data: bytes, layering: Layering) -> tuple[Family, bytes, Origin] | None:
    """A dump from Wireshark or tcpdump starts at the Ethernet or IP header."""
    from railgram.captures.io.frames import Frame, Frames
    from railgram.captures.net.network import NetworkDecoder

    frames = Frames.of(Frame(1, None, link_type, 0, data, len(data)) for link_type in (_ETHERNET, _RAW_IP))
    for packet in NetworkDecoder().feed(frames):
        if packet.payload and (family := guess_family(packet.payload, layering.options)):
            return family, packet.payload, Origin(packet.source, packet.destination)
    return None


def _odd_digits(frame: HexFrame) -> Finding:
    digits = len(frame.data) * 2 - 1
    text = Text(
        f"line {frame.line}: {digits} hex digits; wanted two a byte",
        f"第{frame.line}行：共{digits}个十六进制数字，每字节应为两位",
    )
    return Finding("hex.odd_digits", "error", *text)


def _unknown_format(data: bytes) -> Finding:
    start, names = data[:_SHOWN_BYTES].hex(" "), ", ".join(family_names())
    text = Text(
        f"{len(data)} bytes that start {start} fit no known format; --as names one of {names}",
        f"以{start}开头的{len(data)}字节不符合任何已知格式；可用--as指定：{names}",
    )
    return Finding(UNKNOWN_FORMAT, "error", *text, found=data.hex())
