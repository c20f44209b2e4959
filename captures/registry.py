"""The protocol families by name, each loaded on first use, and choosing one by content.

This is the one list of protocols. A package adds its own through the entry point `railgram.families`.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module

from railgram.schema.codec import Codec, Options
from railgram.schema.family import Family
from railgram.support.findings import SEMICOLON, InputError, Text
from railgram.support.foreign_errors import explain
from railgram.support.userfiles import did_you_mean, looks_like_text
from railgram.support.workbooks import is_workbook

# Those that one frame's content identifies safely on any port, in the order in which they are asked.
_SIGNALLING = {
    "rssp1": "railgram.protocols.rssp1.family:FAMILY",
    "fsfb2": "railgram.protocols.fsfb2.family:FAMILY",
    "rssp2": "railgram.protocols.rssp2.family:FAMILY",
    "ats-ats": "railgram.protocols.cbtc.family:ATS_FAMILY",
    "gal": "railgram.protocols.cbtc.family:GAL_FAMILY",
    "mss": "railgram.protocols.mss.family:FAMILY",
}
_OTHERS = {
    "balise": "railgram.telegrams.codec:FAMILY",
    "sip": "railgram.protocols.voice.family:SIP_FAMILY",
    "rtcp": "railgram.protocols.voice.family:RTCP_FAMILY",
    "rtp": "railgram.protocols.voice.family:RTP_FAMILY",
}
_BUILT_IN = _SIGNALLING | _OTHERS
_UNKNOWN_OPTION = Text("an option is not known", "有一个未知的选项")
ENTRY_POINTS = "railgram.families"

BUILT_IN_NAMES = tuple(_BUILT_IN)
LAYOUTS: dict[str, Family] = {}
"""The users' layouts that this process has loaded, the latest of each name. See `layouts.loading.own_codecs`."""


@cache
def _added() -> dict[str, str]:
    """Asked for as late as possible, since searching the installed packages takes longer than decoding a frame."""
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group=ENTRY_POINTS) if point.name not in _BUILT_IN}


@cache
def _load(name: str, place: str) -> Family:
    module, _, attribute = place.partition(":")
    try:
        family = getattr(import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise InputError(
            explain(error).at(
                Text(f"the family {name} cannot be loaded from {place}", f"无法从{place}加载协议族{name}")
            )
        ) from None
    if not isinstance(family, Family) or family.name != name:
        raise InputError(
            Text(f"{place} is not a Family whose codec is named {name}", f"{place}不是编解码器名为{name}的Family")
        )
    return family


def family_names() -> tuple[str, ...]:
    """Without users' layouts."""
    return (*_BUILT_IN, *_added())


def codec_names() -> tuple[str, ...]:
    return (*family_names(), *LAYOUTS)


def is_codec(name: str) -> bool:
    return name in _BUILT_IN or name in LAYOUTS or name in _added()


def family_named(name: str) -> Family:
    if not is_codec(name):
        raise InputError(
            Text(f"{name[:40]!r} is not a codec", f"没有名为{name[:40]!r}的编解码器").then(
                SEMICOLON, did_you_mean(name, codec_names())
            )
        )
    return LAYOUTS.get(name) or _load(name, _BUILT_IN.get(name) or _added()[name])


def codec_named(name: str) -> Codec:
    return family_named(name).codec


def signalling() -> Iterator[Family]:
    """The families that are found by content in a capture."""
    yield from map(family_named, _SIGNALLING)
    yield from map(family_named, _added())


def families() -> Iterator[Family]:
    """All but users' layouts."""
    yield from signalling()
    yield from map(family_named, _OTHERS)


def carried_by(carrier: Family) -> Iterator[Family]:
    """What a carrier's payload may be, in the order in which they are asked, without users' layouts."""
    if carrier.carries:
        return iter([family_named(carrier.carries)])
    return (family for family in signalling() if carrier.name in family.carried_in)


def recognising(data: bytes, among: Iterable[Family]) -> Family | None:
    return next((family for family in among if family.codec.recognise(data)), None)


def _resembling(data: bytes, among: Iterable[Family]) -> Family | None:
    return next((family for family in among if family.codec.resembles(data)), None)


def guess_family(data: bytes, options: Options) -> Family | None:
    """For a frame that someone picked out by hand, where weaker evidence will do than in a capture."""
    if family := recognising(data, signalling()):
        return family
    other, damaged = recognising(data, map(family_named, _OTHERS)), _resembling(data, signalling())
    if other and damaged and not other.codec.inspect(data, options).valid:
        return damaged
    return other or damaged or _resembling(data, map(family_named, _OTHERS))


def family_of_file(head: bytes) -> Family | None:
    """The family whose own tools save files that start so, such as suppliers' telegram files."""
    if not looks_like_text(head) and not is_workbook(head):
        return None
    from railgram.telegrams.files import is_telegram_file

    return family_named("balise") if is_telegram_file(head) else None


def check_option_names(options: Options) -> None:
    """Refuse an option that no codec reads, loading no more codecs than it takes."""
    unknown, unasked = set(options), families()
    known: list[str] = []
    while unknown and (family := next(unasked, None)):
        known += family.codec.option_names
        unknown.difference_update(known)
    if unknown:
        # What is not shaped like a name may be a key pasted in the wrong place.
        name = min(unknown)
        shown = Text(f"option {name} is not known", f"未知的选项{name}") if len(name) < 32 else _UNKNOWN_OPTION
        raise InputError(shown.then(SEMICOLON, did_you_mean(name, dict.fromkeys(known))))
