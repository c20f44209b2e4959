"""The codecs by name, loaded on first use, and choosing one by content."""

from collections.abc import Iterable
from functools import cache
from importlib import import_module

from railgram.schema.codec import Codec, Options
from railgram.schema.findings import InputError
from railgram.schema.userfiles import did_you_mean

_PLACES = {
    "rssp1": "protocols.rssp1.codec:CODEC",
    "rssp2": "protocols.rssp2.codec:CODEC",
    "ats-ats": "protocols.cbtc.codec:ATS_CODEC",
    "gal": "protocols.cbtc.codec:GAL_CODEC",
    "balise": "telegrams.codec:CODEC",
    "sip": "protocols.voice.codec:SIP_CODEC",
    "rtcp": "protocols.voice.codec:RTCP_CODEC",
    "rtp": "protocols.voice.codec:RTP_CODEC",
}
CODEC_NAMES = tuple(_PLACES)
SIGNALLING = CODEC_NAMES[:4]
"""The formats that one frame's content identifies safely on any port."""
OWN_CODECS: dict[str, Codec] = {}
"""The project's layouts that this process has loaded, the latest of each name. See `layouts.loading.own_codecs`."""


def codec_names() -> tuple[str, ...]:
    return (*CODEC_NAMES, *OWN_CODECS)


def codec_named(name: str) -> Codec:
    if name not in _PLACES and name not in OWN_CODECS:
        raise InputError(f"{name[:40]!r} is not a codec; {did_you_mean(name, codec_names())}")
    return _built_in(name) if name in _PLACES else OWN_CODECS[name]


@cache
def _built_in(name: str) -> Codec:
    module, _, attribute = _PLACES[name].partition(":")
    codec: Codec = getattr(import_module(f"railgram.{module}"), attribute)
    return codec


def recognising(data: bytes, names: Iterable[str] = SIGNALLING) -> Codec | None:
    return next((codec for codec in map(codec_named, names) if codec.recognise(data)), None)


def resembling(data: bytes, names: Iterable[str] = SIGNALLING) -> Codec | None:
    return next((codec for codec in map(codec_named, names) if codec.resembles(data)), None)


def guess_codec(data: bytes, options: Options) -> Codec | None:
    """For a frame that someone picked out by hand, where weaker evidence will do than in a capture."""
    if codec := recognising(data):
        return codec
    other, damaged = recognising(data, CODEC_NAMES[len(SIGNALLING) :]), resembling(data)
    if other and damaged and not other.inspect(data, options).valid:
        return damaged
    return other or damaged or resembling(data, CODEC_NAMES[len(SIGNALLING) :])


def check_option_names(options: Options) -> None:
    """Refuse an option that no codec reads, loading no more codecs than it takes."""
    unknown = set(options)
    known: list[str] = []
    for name in CODEC_NAMES:
        if not unknown:
            return
        known += codec_named(name).option_names
        unknown.difference_update(known)
    if unknown:
        # What is not shaped like a name may be a key pasted in the wrong place.
        name = min(unknown)
        shown = f"option {name}" if len(name) < 32 else "an option"
        raise InputError(f"{shown} is not known; {did_you_mean(name, dict.fromkeys(known))}")
