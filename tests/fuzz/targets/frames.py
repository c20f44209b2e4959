"""The signalling frames. Checksums and outer lengths are put right, so that damage gets past them."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

from railgram.protocols import cbtc, fsfb2, mss, rssp1, rssp2
from railgram.protocols.cbtc import ats_stream
from railgram.protocols.cbtc.ats_ats import FRAME_END, FRAME_START, CityCustom
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.cbtc.gal import HEADER_BYTES
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.fsfb2.frames import SCHEMA as FSFB2
from railgram.protocols.mss.codec import CODEC as MSS_CODEC
from railgram.protocols.mss.terms import CRCS
from railgram.protocols.rssp1 import frames
from railgram.protocols.rssp2 import packets, stream
from railgram.schema import DecodeError, Schema
from railgram.schema.cutting import Cutter, Framing
from tests.fuzz.material import examples, sample_records
from tests.fuzz.promises import KEY, cuts_alike, frame_is_handled, readers_agree
from tests.fuzz.target import Part, Target
from tests.mss.building import READINGS

_NODES = rssp1.Node(1, (11, 12), (13, 14)), rssp1.Node(2, (21, 22), (23, 24))
_KEYS = {"ksmac": KEY, "initiator_id": 1, "responder_id": 2}


def with_crc(data: bytes) -> bytes:
    return data[:-2] + frames.CRC16.compute(data[:-2]).to_bytes(2, "little")


def in_fsfb2(data: bytes) -> bytes:
    """With both lengths right, and the CRC of the frame inside."""
    header = fsfb2.decode(next(iter(examples(FSFB2))))
    return fsfb2.encode(header.replace(application_data=with_crc(data[:60_000])))


def with_ale_header(data: bytes) -> bytes:
    header = max(len(data) - 2, 0).to_bytes(2) + data[2:8]
    return header + packets.ALE_CRC.compute(header).to_bytes(2) + data[10:]


def with_gal_length(data: bytes) -> bytes:
    return data[: HEADER_BYTES - 2] + len(data[HEADER_BYTES:]).to_bytes(2) + data[HEADER_BYTES:]


def with_ats_markers(data: bytes) -> bytes:
    return FRAME_START.to_bytes(2) + data[2:-2] + FRAME_END.to_bytes(2)


def with_mss_trailer(data: bytes) -> bytes:
    """Its first byte chooses the CRC and where that starts."""
    choice, body = data[0] if data else 0, data[1:60_000]
    start = body[:1] + max(len(body) - 3, 0).to_bytes(2) + body[3:-4]
    crc = list(CRCS.values())[choice >> 2 & 3]
    return start + crc.compute(start[(3, 1, 15, 5)[choice & 3] :]).to_bytes(4)


def _mss_frame(options: dict, seal: Callable[[bytes], bytes], data: bytes) -> None:
    readers_agree(MSS_CODEC.schema(options), data := seal(data) or b"\0")
    assert b"".join(mss.split(data)) == data
    frame_is_handled(data, "mss", **options)
    frame_is_handled(data, None)
    with suppress(DecodeError):
        assert mss.encode(mss.decode(data, **options), **mss.reading(data, **options)) == data


def _mss_parts(name: str, options: dict) -> tuple[Part, Part]:
    def sealable() -> list[bytes]:
        return [bytes([choice]) + data for data in examples(MSS_CODEC.schema(options)) for choice in range(3)]

    return (
        Part(f"{name}, as it is", partial(_mss_frame, options, bytes), lambda: examples(MSS_CODEC.schema(options))),
        Part(f"{name}, sealed", partial(_mss_frame, options, with_mss_trailer), sealable),
    )


def _frame(schema: Schema, seal: Callable[[bytes], bytes], options: dict, data: bytes) -> None:
    readers_agree(schema, data := seal(data))
    if data:
        frame_is_handled(data, schema.codec, **options)
    library = {"rssp1": rssp1, "fsfb2": fsfb2, "rssp2": rssp2}.get(schema.codec, cbtc)
    with suppress(DecodeError):
        assert library.encode(library.decode(data, **options), **options) == data


def _frame_parts(schema: Schema, seal: Callable[[bytes], bytes], **options: object) -> tuple[Part, ...]:
    name = f"{schema.codec} {options.get('profile', '')}".strip()
    return (
        Part(f"{name}, as it is", partial(_frame, schema, bytes, options), lambda: islice(examples(schema), 3)),
        Part(f"{name}, sealed", partial(_frame, schema, seal, options), partial(examples, schema)),
    )


def _sampled(codec: str) -> list[bytes]:
    return [layer.data for record in sample_records() if (layer := record.layer(codec))]


def _aligned_link() -> tuple[rssp1.Link, bytes]:
    config = rssp1.LinkConfig(*_NODES, cycle_ms=250)
    near, far, sent = rssp1.Link(config), rssp1.Link(config.reversed()), []
    for _ in range(4):
        sent = near.cycle(far.cycle(sent, b"true").sent, b"true").sent
    return near, far.cycle(sent, b"true").sent[-1]


def _rssp1_link(data: bytes) -> None:
    """A receiver delivers nothing that its peer did not send."""
    assert set(_aligned_link()[0].cycle([with_crc(data)]).delivered) <= {b"true"}


def _rssp2_stream(data: bytes) -> None:
    """A caller without the key never gets a connection."""
    _stream(stream.FRAMING, data)
    responder = rssp2.Responder(rssp2.ConnectionConfig(0x010001, 0x020001, bytes(range(24))), random=bytes)
    outputs = responder.link_opened(0, 0) + responder.receive(0, data, 0) + responder.cycle(0.5)
    assert not any(isinstance(output, rssp2.Connected | rssp2.Delivered) for output in outputs)


def _stream(framing: Framing, data: bytes) -> None:
    pieces = cuts_alike(partial(Cutter, framing), data)
    assert b"".join(piece.data for piece in pieces) == data, "the pieces are not the stream"


def _ats_stream(data: bytes) -> None:
    _stream(ats_stream.FRAMING, data)
    session = cbtc.AtsSession(_ats_config().reversed())
    session.link_opened(0)
    for event in session.receive(0, data):
        assert not isinstance(event, cbtc.Accepted) or event.packet.source_id == _ats_config().local_id


def _ats_config() -> cbtc.SupervisorConfig:
    return cbtc.SupervisorConfig(cbtc.AtsFrame, 0x03000001, 0x03000002, 1000)


def _ats_streams() -> list[bytes]:
    session = cbtc.AtsSession(_ats_config(), max_frame_bytes=70)
    session.link_opened(0)
    return [b"".join(session.send() + session.send([CityCustom(payload=bytes(40))]) + session.send())]


def _detected(seal: Callable[[bytes], bytes], data: bytes) -> None:
    frame_is_handled(seal(data) or b"\0", None)


def _cbtc_parts(codec: object, seal: Callable[[bytes], bytes]) -> list[Part]:
    return [part for name in PROFILES for part in _frame_parts(codec.schema({"profile": name}), seal, profile=name)]


TARGETS = {
    "rssp1": Target(
        (
            *_frame_parts(frames.SCHEMA, with_crc, SID=[1, 2], T=[3, 4]),
            Part("detected", partial(_detected, with_crc), partial(_sampled, "rssp1")),
            *_frame_parts(FSFB2, bytes)[:1],
            Part("in fsfb2", partial(_detected, in_fsfb2), partial(_sampled, "rssp1")),
            Part("link", _rssp1_link, lambda: [_aligned_link()[1], *examples(frames.SCHEMA)]),
        )
    ),
    "rssp2": Target(
        (
            *_frame_parts(packets.SCHEMA, with_ale_header, **_KEYS),
            Part("detected", partial(_detected, with_ale_header), partial(_sampled, "rssp2")),
            Part("stream", _rssp2_stream, lambda: [b"".join(_sampled("rssp2")[at : at + 4]) for at in (0, 4, 8)]),
        )
    ),
    "gal": Target(
        (
            *_cbtc_parts(GAL_CODEC, with_gal_length),
            Part("detected", partial(_detected, with_gal_length), partial(_sampled, "gal")),
        )
    ),
    "mss": Target(tuple(part for name, options in READINGS.items() for part in _mss_parts(name, options))),
    "ats-ats": Target((*_cbtc_parts(ATS_CODEC, with_ats_markers), Part("stream", _ats_stream, _ats_streams))),
}
