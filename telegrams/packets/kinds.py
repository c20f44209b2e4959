"""The kinds of variable that balise packets are made of, and the two shapes that recur in their layouts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar, Unpack

from railgram.schema import Code, Text, coded, number, span
from railgram.schema.expressions import to_node
from railgram.schema.fields import NumberOptions
from railgram.telegrams.packets.editions import SPARE_SEVERITY

E = TypeVar("E", covariant=True)

SCALED = "× Q_SCALE"

# How a distance leads to a place. These are the fields' notes, and `telegrams.track` follows them.
FROM_GROUP = "from the balise group"
FROM_PREVIOUS = "from the previous entry's start; the first from the balise group"
TSR_INCREMENT = "as option tsr_increment says; the first from the balise group"
EXTENT = "from the start just given"
CHAINED = "from the end of the previous section"

UNLIMITED = Text("unlimited", "无限制")
NO_CONDITION = Text("no such condition", "无此条件")
PROFILE_END = Text("end of profile", "曲线结束")
NATIONAL_VALUE = Text("national value", "使用国家参数")


def texts(*names: str, start: int = 0) -> dict[int, Text]:
    """Names for consecutive values, each written as `English|Chinese`."""
    return {value: Text(*name.partition("|")[::2]) for value, name in enumerate(names, start)}


def limited(bits: int, zh: str, **options: Unpack[NumberOptions]) -> Any:
    """A number with spare values. Unless `legal` says otherwise, those without a name are spare."""
    if "legal" not in options:
        options["legal"] = list(options["names"])
    options.setdefault("severity", SPARE_SEVERITY)
    return number(bits, zh, **options)


def choice(bits: int, zh: str, codes: type[Code], **options: Unpack[NumberOptions]) -> Any:
    options.setdefault("severity", SPARE_SEVERITY)
    return coded(bits, zh, codes, **options)


def flag(zh: str, off: str, on: str, **options: Unpack[NumberOptions]) -> Any:
    options["names"] = texts(off, on)
    return number(1, zh, **options)


def presence(zh: str) -> Any:
    return flag(zh, "absent|无", "follows|有", default=0)


def permission(zh: str) -> Any:
    return flag(zh, "no|否", "yes|是")


def distance(zh: str, note: str = "", highest: Text | None = None) -> Any:
    return number(15, zh, unit=SCALED, note=note, names={32767: highest} if highest else {})


def speed(zh: str, special: dict[int, Text] | None = None) -> Any:
    return limited(7, zh, unit="km/h", scale=5, legal=(span(0, 120), *(special or ())), names=special or {})


def timer(zh: str) -> Any:
    return number(10, zh, unit="s", names={1023: UNLIMITED})


def given(condition: Any, variable: Any) -> Any:
    """The variable, present only if the condition holds."""
    return replace(variable, when=to_node(condition))


class Listing(Protocol[E]):
    """One entry, N_ITER, and N_ITER more entries."""

    @property
    def first(self) -> E | None: ...

    @property
    def more(self) -> Sequence[E]: ...


def entries(listing: Listing[E]) -> list[E]:
    """`first` and `more` as one list."""
    return [] if listing.first is None else [listing.first, *(listing.more or ())]
