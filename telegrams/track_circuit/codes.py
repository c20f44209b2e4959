"""The 8 carriers and 18 low frequencies of ZPW-2000."""

from collections.abc import Iterable
from typing import NamedTuple

from railgram.support.findings import NOTHING, InputError, Text
from railgram.support.typed_text import find_name, fold_name
from railgram.support.typed_values import to_number

DEVIATION_HZ = 11.0
FAMILIES = (1700, 2000, 2300, 2600)


class Carrier(NamedTuple):
    """A ZPW-2000 carrier frequency."""

    name: str
    family: int
    hz: float


class Code(NamedTuple):
    """A low frequency, and what it tells the train."""

    name: str | None
    hz: float
    meaning: Text


CARRIERS = tuple(
    Carrier(f"{family}-{kind}", family, round(family + shift, 1))
    for family in FAMILIES
    for kind, shift in ((1, 1.4), (2, -1.3))
)

CODES = (
    Code("L3", 10.3, Text("proceed, 5 sections clear", "前方5个闭塞分区空闲")),
    Code("L", 11.4, Text("proceed, 3 sections clear", "前方3个闭塞分区空闲")),
    Code("L2", 12.5, Text("proceed, 4 sections clear", "前方4个闭塞分区空闲")),
    Code("LU", 13.6, Text("proceed with attention, 2 sections clear", "注意运行，前方2个闭塞分区空闲")),
    Code("U2", 14.7, Text("slow down; the next section sends UU", "减速，下一区段发UU码")),
    Code("LU2", 15.8, Text("slow down; the next signal shows one yellow", "减速，次一架信号机显示一个黄灯")),
    Code("U", 16.9, Text("slow down, 1 section clear", "减速，前方1个闭塞分区空闲")),
    Code("UU", 18.0, Text("diverging route, restricted speed", "侧向进路，限速运行")),
    Code("UUS", 19.1, Text("diverging route over a No. 18 or larger turnout", "经18号及以上道岔的侧向进路")),
    Code("U2S", 20.2, Text("slow down; the next section sends UUS", "减速，下一区段发UUS码")),
    Code("L5", 21.3, Text("proceed, 7 or more sections clear", "前方7个及以上闭塞分区空闲")),
    Code(None, 22.4, Text("sources disagree on this code's name", "该低频的码名说法不一")),
    Code("L4", 23.5, Text("proceed, 6 sections clear", "前方6个闭塞分区空闲")),
    Code("HB", 24.6, Text("calling-on or permissive signal ahead", "前方为引导或容许信号")),
    Code("ZP", 25.7, Text("carrier switch", "载频切换")),
    Code("HU", 26.8, Text("stop at the signal ahead", "在前方信号机前停车")),
    Code("JC", 27.9, Text("detection code", "检测码")),
    Code("H", 29.0, Text("stop at once", "立即停车")),
)

CARRIER_HZ_BY_NAME = {carrier.name: carrier.hz for carrier in CARRIERS}
LOW_HZ_BY_NAME = {code.name: code.hz for code in CODES if code.name}


def frequency(text: str, names: dict[str, float]) -> float | None:
    """Hertz from a name such as `1700-1` or `HU`, or from a number with or without its unit."""
    word = fold_name(text).removesuffix("hz").removesuffix("码")
    return names[name] if (name := find_name(word, names)) else to_number(word, decimal_comma=True)


def renamed_codes(names: Iterable[str]) -> tuple[Code, ...]:
    """The code table with a line's own names, each given as `HZ=NAME`."""
    table = {code.hz: code for code in CODES}
    for entry in names:
        low, _, name = entry.partition("=")
        hz = frequency(low, {})
        if hz is None or hz not in table or not name.strip():
            raise InputError(
                Text(
                    f"{entry!r} is not HZ=NAME with one of the 18 low frequencies, such as 22.4=U3",
                    f"{entry!r}不是HZ=NAME的形式，或频率不是18个低频之一；正确的写法如22.4=U3",
                )
            )
        table[hz] = Code(name.strip(), hz, NOTHING)
    return tuple(table.values())
