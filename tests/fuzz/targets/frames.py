"""The signalling frames. Checksums and outer lengths are put right, so that damage gets past them."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import islice

from railgram.protocols import cbtc, fsfb2, mss, rssp1, rssp2
from railgram.protocols.cbtc.ats_ats import FRAME_END, FRAME_START
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.cbtc.gal import HEADER_BYTES
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.fsfb2.frames import SCHEMA as FSFB2
from railgram.protocols.mss.codec import CODEC as MSS_CODEC
from railgram.protocols.mss.terms import CRCS
from railgram.protocols.rssp1 import frames
from railgram.protocols.rssp2 import packets
from railgram.schema import DecodeError, Schema
from tests.fuzz.material import examples, sampled
from tests.fuzz.promises import KEY, frame_is_handled, readers_agree, screen_of
from tests.fuzz.target import Part, Target
from tests.mss.building import READINGS

_KEYS = {"ksmac": KEY, "initiator_id": 1, "responder_id": 2}


def with_crc(data: bytes) -> bytes:
    return data[:-2] + frames.CRC16.compute(data[:-2]).to_bytes(2, "little")


@cache
def _fsfb2_frame() -> fsfb2.Frame:
    return fsfb2.decode(next(examples(FSFB2)))


def in_fsfb2(data: bytes) -> bytes:
    """With both lengths right, and the CRC of the frame inside."""
    return fsfb2.encode(_fsfb2_frame().replace(application_data=with_crc(data[:60_000])))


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


def _mss_parts(name: str, options: dict) -> tuple[Part, ...]:
    schema = MSS_CODEC.schema(options)

    def sealable() -> list[bytes]:
        return [bytes([choice]) + data for data in examples(schema) for choice in range(3)]

    return tuple(
        Part(f"{name}, {how}", partial(_mss_frame, options, seal), seeds, screen=screen_of(schema, seal))
        for how, seal, seeds in (("as it is", bytes, partial(examples, schema)), ("sealed", with_mss_trailer, sealable))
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
    return tuple(
        Part(f"{name}, {how}", partial(_frame, schema, sealing, options), seeds, screen=screen_of(schema, sealing))
        for how, sealing, seeds in (
            ("as it is", bytes, lambda: islice(examples(schema), 3)),
            ("sealed", seal, partial(examples, schema)),
        )
    )


def _detected(seal: Callable[[bytes], bytes], data: bytes) -> None:
    frame_is_handled(seal(data) or b"\0", None)


def _detected_part(sample: str, schema: Schema, seal: Callable[[bytes], bytes]) -> Part:
    return Part("detected", partial(_detected, seal), partial(sampled, sample), screen=screen_of(schema, seal))


def _cbtc_parts(codec: object, seal: Callable[[bytes], bytes]) -> list[Part]:
    return [part for name in PROFILES for part in _frame_parts(codec.schema({"profile": name}), seal, profile=name)]


TARGETS = {
    "rssp1": Target(
        (*_frame_parts(frames.SCHEMA, with_crc, SID=[1, 2], T=[3, 4]), _detected_part("rssp1", frames.SCHEMA, with_crc))
    ),
    "fsfb2": Target((*_frame_parts(FSFB2, bytes)[:1], _detected_part("rssp1", FSFB2, in_fsfb2))),
    "rssp2": Target(
        (
            *_frame_parts(packets.SCHEMA, with_ale_header, **_KEYS),
            _detected_part("rssp2", packets.SCHEMA, with_ale_header),
        )
    ),
    "gal": Target(
        (
            *_cbtc_parts(GAL_CODEC, with_gal_length),
            _detected_part("gal", GAL_CODEC.schema({"profile": "dbj50"}), with_gal_length),
        )
    ),
    "mss": Target(tuple(part for name, options in READINGS.items() for part in _mss_parts(name, options))),
    "ats-ats": Target(tuple(_cbtc_parts(ATS_CODEC, with_ats_markers))),
}
