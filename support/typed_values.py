"""Numbers, ids, quantities and kilometre posts, as people type them and as spreadsheets leave them."""

from __future__ import annotations

import re
from math import isfinite
from typing import NamedTuple

from railgram.support.findings import BadValueError, Text
from railgram.support.typed_text import AS_ASCII, fold_name

_LONGEST = 300
_WHOLE = re.compile(r"[+-]?(?:(?P<based>0[xbo]_?[0-9a-f][0-9a-f_]*)|[0-9]+(?:_[0-9]+)*)")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<mark>[,. '])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
_ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_QUANTITY = re.compile(r"([+-]?\.?\d[\d,.' ]*+)(\D.*)")
_POST = re.compile(r"([a-z]{0,3}k)?(\d{1,5})\+(\d{1,4}(?:\.\d{1,3})?)m?")

# For each measure, the size of each unit and its spellings.
_MEASURES: dict[str, dict[float, str]] = {
    "length": {1: "m 米 metre metres meter meters", 1000: "km 公里 千米", 0.01: "cm 厘米", 0.001: "mm 毫米"},
    "speed": {1: "km/h kmh kph kmph 公里/小时 千米/小时 公里/时 千米/时", 3.6: "m/s 米/秒", 0.036: "cm/s 厘米/秒"},
    "time": {
        1: "s sec second seconds 秒",
        0.001: "ms 毫秒",
        60: "min minute minutes 分 分钟",
        3600: "h hour hours 小时",
    },
    "acceleration": {1: "m/s2 m/s^2 米/秒2", 0.01: "cm/s2 cm/s^2"},
    "gradient": {1: "‰ permille", 10: "%"},
    "frequency": {1: "hz 赫兹", 1000: "khz"},
}
_UNITS = {
    spelling: (measure, size)
    for measure, sizes in _MEASURES.items()
    for size, spellings in sizes.items()
    for spelling in spellings.split()
}


class UnclearValueError(BadValueError):
    """A value that cannot be read without a guess. Its text names the cause and what to write."""

    def __init__(self, en: str, zh: str) -> None:
        super().__init__(Text(en, zh))


def _plain(value: str) -> str:
    return value.translate(AS_ASCII).strip().lower() if len(value) <= _LONGEST else ""


def to_number(value: object, *, decimal_comma: bool = False) -> float | None:
    """A finite number, with a decimal point or comma, and with or without marks between its thousands.

    `1,500` may be either, so it is None unless the file is known to have decimal commas.
    """
    if isinstance(value, str):
        value = _plain(value)
        if "," in value and not decimal_comma and _ONE_GROUP.fullmatch(value):
            return None
        grouped = _GROUPED.fullmatch(value)
        if grouped and (grouped["mark"] in " '" or len(re.findall("[.,]", value)) > 1):
            value = value.replace(grouped["mark"], "")
        value = value.replace(",", ".")
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if isfinite(number) else None


def to_integer(value: object) -> int | None:
    """A whole number, also as `7.0`, or as text in decimal or with `0x`, `0b` or `0o`; otherwise None."""
    if isinstance(value, str):
        text = _plain(value)
        if whole := _WHOLE.fullmatch(text):
            try:
                return int(text, 0 if whole["based"] else 10)
            except ValueError:
                return None
        # `1.000` may be a thousand, and `1e5` may be hex or what a spreadsheet left of a longer number.
        value = None if _ONE_GROUP.fullmatch(text) or "e" in text or len(text) > 18 else to_number(text)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int) and not isinstance(value, bool) else None


def to_id(value: object, bits: int) -> int | None:
    """The same for an id of this width. Hex without its `0x` raises, and so does what may be that: `01010001`."""
    if not isinstance(value, str):
        return to_integer(value)
    text = _plain(value)
    if re.fullmatch(r"\d\.\d+e\+\d+", text):
        raise UnclearValueError(
            "a spreadsheet has dropped digits of this id; format the column as text, and type it again",
            "电子表格已丢失该编号的部分数字；请把该列设为文本后重新输入",
        )
    if re.fullmatch(r"[0-9a-f]{1,16}", text) and len(text) * 4 <= bits + 3:
        is_full_width = len(text) * 4 == bits and text[0] == "0"
        if not text.isdigit() and (is_full_width or to_integer(text) is None):
            raise UnclearValueError(f"hex needs its 0x: write 0x{text}", f"十六进制须以0x开头，请写作0x{text}")
        if is_full_width and int(text) > 9:
            raise UnclearValueError(
                f"{text} may be hex or decimal: write 0x{text}, or {int(text)} if it is decimal",
                f"{text}可能是十六进制或十进制：请写作0x{text}；若为十进制，请写作{int(text)}",
            )
    return to_integer(text)


def is_unit(text: str) -> bool:
    return fold_name(text) in _UNITS


def to_quantity(value: object, unit: str = "") -> float | None:
    """A number of `unit`, from a bare number or from one with any unit of the same measure, such as `3 km`."""
    if (number := to_number(value)) is not None or not isinstance(value, str):
        return number
    text = _plain(value)
    match = _QUANTITY.fullmatch(text) if unit else None
    digits = match[1].strip() if match else text
    if (amount := to_number(digits)) is None and _ONE_GROUP.fullmatch(digits):
        raise UnclearValueError(
            "the comma may mark decimals or thousands; write a decimal point, or no mark",
            "逗号可能是小数点或千位分隔符；请改用小数点，或不加分隔符",
        )
    if amount is None or not match:
        return None
    given, wanted = (_UNITS.get(word, (word, 1)) for word in (fold_name(match[2]), fold_name(unit)))
    if given[0] != wanted[0]:
        raise UnclearValueError(f"its unit is {unit}", f"单位应为{unit}")
    # Twelve digits hide the error of binary fractions, so that 1.1 km is 1100 m.
    return to_number(f"{amount * given[1] / wanted[1]:.12g}")


def raw_quantity(text: str, unit: str, step: float) -> int | None:
    """What a field that counts in steps of `unit` holds for this quantity. Nothing is rounded."""
    if (amount := to_quantity(text, unit)) is None:
        return None
    if (raw := to_integer(float(f"{amount / step:.12g}"))) is None:
        raise UnclearValueError(f"not a multiple of {step:g} {unit}", f"不是{step:g} {unit}的整数倍")
    return raw


class Post(NamedTuple):
    """A kilometre post (公里标), such as `K112+300`."""

    series: str
    """The letters. `DK` and `K`, or `ZK` and `YK`, are counted apart."""
    metres: float

    @classmethod
    def parse(cls, value: object) -> Post | None:
        match = _POST.fullmatch(_plain(value).replace(" ", "")) if isinstance(value, str) else None
        if match and float(match[3]) >= 1000:
            raise UnclearValueError(
                "the metres of a post must be below 1000; give a place inside a long chain in metres",
                "公里标的米数应小于1000；长链内的位置请直接给出米数",
            )
        return match and cls((match[1] or "k").upper(), int(match[2]) * 1000 + float(match[3]))


class Origin(NamedTuple):
    """The post from which a file's distances count, and whether posts rise as distances do."""

    post: Post
    rising: bool = True


def to_position(value: object, origin: Origin | None) -> float | None:
    """Metres, from a length or from a kilometre post."""
    if (post := Post.parse(value)) is None:
        return to_quantity(value, "m")
    if origin is None:
        raise UnclearValueError(
            'a kilometre post needs the post that distances count from; add origin = "K112+300" at the top',
            '使用公里标时须给出起算点；请在文件开头添加 origin = "K112+300"',
        )
    if post.series != origin.post.series:
        raise UnclearValueError(
            f"a {post.series} post cannot be measured from an origin in {origin.post.series}",
            f"{post.series}里程与起算点的{origin.post.series}里程不是同一系统",
        )
    return round(post.metres - origin.post.metres if origin.rising else origin.post.metres - post.metres, 3)
