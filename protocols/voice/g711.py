"""ITU-T G.711 in both laws. PCM is 16-bit little-endian, as in a WAV file."""

import struct
from functools import cache
from typing import Literal

from railgram.support.findings import InputError, Text

__all__ = ["SAMPLE_RATE", "Law", "decode", "encode"]

Law = Literal["PCMA", "PCMU"]
LAWS: dict[str, Law] = {"PCMA": "PCMA", "PCMU": "PCMU"}
"""From an RTP encoding name; any other name is no G.711."""
SAMPLE_RATE = 8000


def decode(payload: bytes, law: Law) -> bytes:
    """One PCM sample for each byte."""
    low, high = _decoding_tables(law)
    pcm = bytearray(2 * len(payload))
    pcm[0::2] = payload.translate(low)
    pcm[1::2] = payload.translate(high)
    return bytes(pcm)


def encode(pcm: bytes, law: Law) -> bytes:
    """One byte for each PCM sample. The low bits are cut off, not rounded."""
    if len(pcm) % 2:
        raise InputError(
            Text(f"16-bit PCM has an even number of bytes, not {len(pcm)}", f"16位PCM的字节数应为偶数，实为{len(pcm)}")
        )
    table = _encoding_table(law)
    return bytes([table[sample] for sample in struct.unpack(f"<{len(pcm) // 2}H", pcm)])


@cache
def _decoding_tables(law: Law) -> tuple[bytes, bytes]:
    pcm = struct.pack("<256h", *map(_expand_a if _is_a_law(law) else _expand_mu, range(256)))
    return pcm[0::2], pcm[1::2]


@cache
def _encoding_table(law: Law) -> bytes:
    """Indexed by the sample read as unsigned."""
    compress = _compress_a if _is_a_law(law) else _compress_mu
    return bytes(map(compress, [*range(32768), *range(-32768, 0)]))


def _is_a_law(law: Law) -> bool:
    if law not in LAWS:
        raise InputError(Text(f"the G.711 law is PCMA or PCMU, not {law!r}", f"G.711编码应为PCMA或PCMU，实为{law!r}"))
    return law == "PCMA"


def _expand_a(byte: int) -> int:
    code = byte ^ 0x55
    segment, step = code >> 4 & 7, code & 15
    magnitude = (16 * step + 264) << (segment - 1) if segment else 16 * step + 8
    return magnitude if code & 0x80 else -magnitude


def _expand_mu(byte: int) -> int:
    code = byte ^ 0xFF
    magnitude = ((8 * (code & 15) + 132) << (code >> 4 & 7)) - 132
    return -magnitude if code & 0x80 else magnitude


def _compress_a(sample: int) -> int:
    magnitude = (sample if sample >= 0 else ~sample) >> 4
    segment = max(magnitude.bit_length() - 4, 0)
    step = magnitude >> max(segment - 1, 0) & 15
    return ((sample >= 0) << 7 | segment << 4 | step) ^ 0x55


def _compress_mu(sample: int) -> int:
    magnitude = min(abs(sample >> 2) + 33, 8191)
    segment = magnitude.bit_length() - 6
    step = magnitude >> (segment + 1) & 15
    return ((sample < 0) << 7 | segment << 4 | step) ^ 0xFF
