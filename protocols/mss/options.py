"""The options of `mss`, and the schema that each set of them gives. See docs/reference/maintenance.md."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Literal, NamedTuple, TypedDict

from railgram.protocols.mss import vobc, wayside
from railgram.protocols.mss.terms import CRCS, Frame
from railgram.schema import Message, Schema
from railgram.schema.codec import Options, choice_option, integer_option, option_error
from railgram.support.findings import Text

Size = int | Mapping[int, int]
"""For every device, or by the id that its frames give."""


class MssOptions(TypedDict, total=False):
    mss_layout: Literal["wayside", "monitor"]
    mss_crc: Literal["mpeg-2", "zlib", "bzip2", "zero-start"]
    mss_crc_range: Literal["stated", "other"]
    mss_trailer: Literal["printed", "ordinary"]
    mss_report: Literal["full", "short"]
    mss_vobc_crc: Literal["count", "start", "source", "report", "unchecked"]
    mss_yard_bytes: Size
    mss_io_bytes: Size
    mss_axle_sections: Size
    mss_axle_sensors: Size
    mss_axle_devices: Size
    mss_leu_devices: Size
    mss_extension_types: Collection[int]


CHOICES: dict[str, tuple[str, ...]] = {
    "mss_layout": ("wayside", "monitor"),
    "mss_crc": tuple(CRCS),
    "mss_crc_range": ("stated", "other"),
    "mss_trailer": ("printed", "ordinary"),
    "mss_report": ("full", "short"),
    "mss_vobc_crc": tuple(vobc.CRC_STARTS),
}
"""What the standard leaves open. The first of each is how its text reads most plainly."""


class Unsized(NamedTuple):
    """A frame with lists that no count precedes."""

    owner: str
    """The field by whose value a size may be given."""
    sizes: Mapping[str, str]
    """From each option to the field whose size it is."""
    switch: str


UNSIZED: dict[type[Message], Unsized] = {
    wayside.CiStatus: Unsized("ci_id", {"mss_yard_bytes": "yard_data", "mss_io_bytes": "io_data"}, "ci_sized"),
    wayside.AxleStatus: Unsized(
        "station_id",
        {"mss_axle_sections": "section_state", "mss_axle_sensors": "sensor_state", "mss_axle_devices": "device_state"},
        "axle_sized",
    ),
    wayside.LeuStatus: Unsized("station_id", {"mss_leu_devices": "device_state"}, "leu_sized"),
}
SIZES = tuple(name for unsized in UNSIZED.values() for name in unsized.sizes)
EXTENSION_TYPES = "mss_extension_types"
EVERY_TYPE = tuple(range(256))
NAMES = (*CHOICES, *SIZES, EXTENSION_TYPES)


def size_for(options: Options, name: str, owner: int | None = None) -> int | None:
    """The size that an option gives for every device, or for this one."""
    given = options.get(name)
    if not isinstance(given, Mapping):
        return integer_option(options, name, 15)
    sizes = {integer_option({name: key}, name, 32): integer_option({name: given[key]}, name, 15) for key in given}
    return sizes.get(owner)


def sizes_of(kind: type[Message], owner: int | None, options: Options) -> dict[str, int]:
    """The sizes that the options give for one frame: all that it needs, or none."""
    sizes = {name: size_for(options, name, owner) for name in UNSIZED[kind].sizes}
    return {name: size for name, size in sizes.items() if size is not None} if None not in sizes.values() else {}


def extension_types(options: Options) -> tuple[int, ...]:
    given = options.get(EXTENSION_TYPES) or ()
    if given is EVERY_TYPE:  # Recognising a frame asks for these many times, and they need no check.
        return EVERY_TYPE
    values = given if isinstance(given, list | tuple | set) else str(given).strip("[]").split(",")
    return tuple(integer_option({EXTENSION_TYPES: value}, EXTENSION_TYPES, 8) or 0 for value in values)


def schema_for(options: Options) -> Schema[Frame]:
    """Sizes that are given by id are left out; those of one frame are put in by `sizes_of`."""
    if not options:
        return STANDARD
    for unsized in UNSIZED.values():
        if len({options.get(name) is None for name in unsized.sizes}) > 1:
            raise option_error(", ".join(unsized.sizes), Text("given together", "同时给出的一组值"))
    choices = tuple(choice_option(options, name, *values) for name, values in CHOICES.items())
    return _schema(choices, tuple(size_for(options, name) for name in SIZES), extension_types(options))


@lru_cache(maxsize=1024)
def _schema(choices: tuple[str, ...], sizes: tuple[int | None, ...], types: tuple[int, ...]) -> Schema[Frame]:
    sized = dict(zip(SIZES, sizes, strict=True))
    values = dict(zip(CHOICES, choices, strict=True)) | {name: size or 0 for name, size in sized.items()}
    switches = {each.switch: all(sized[name] is not None for name in each.sizes) for each in UNSIZED.values()}
    bare = {name.removeprefix("mss_"): value for name, value in values.items()}
    return Schema(Frame, "mss", bit_level=False, extension_types=types, **bare, **switches)


STANDARD = _schema(tuple(values[0] for values in CHOICES.values()), (None,) * len(SIZES), ())
