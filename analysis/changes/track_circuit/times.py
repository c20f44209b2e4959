"""Times and numbers in a record file."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from math import isfinite
from typing import Literal

from railgram.analysis.changes.model import EPOCH, LAST_DATE
from railgram.support.findings import InputError
from railgram.support.typed_text import AS_ASCII

DateOrder = Literal["dmy", "mdy"]

_DAY_S = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)(?:\.?(\d{1,9}))?(z|[+-]\d{4})?")
_CLOCK = re.compile(
    r"(?P<half>上午|下午)? ?(?<!\d)(?P<hour>\d\d?)[:时](?P<minute>\d\d?)"
    r"(?:[:分](?P<second>\d\d?)(?:[.,](?P<fraction>\d{1,12})|[: ](?P<milli>\d{1,3}))?秒?|分)?"
    r" ?(?P<meridiem>[ap]m)? ?(?P<zone>z|(?:utc|gmt)?(?:[+-]\d\d?(?::?\d\d)?)?)$"
)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<mark>[,. '])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")


def number(text: str) -> float | None:
    """A finite number, with a decimal point or comma, and with or without marks between its thousands."""
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped["mark"] in " '" or len(re.findall("[.,]", text)) > 1):
        text = text.replace(grouped["mark"], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if isfinite(value) else None


class TimeReader:
    """Turns one file's times into seconds. A date without a zone counts as UTC, so it is shown as it was written."""

    def __init__(self, date_order: DateOrder | None = None) -> None:
        self.zone: tzinfo | None = None
        self.has_no_dates = False
        self.lacks_seconds = False
        self._order = date_order
        self._previous: float | None = None

    def seconds(self, written: object, *, commas_separate: bool = False) -> float:
        """Raises ValueError for one bad value, and InputError if the whole file cannot be read without a guess."""
        text = " ".join(str(written).translate(AS_ASCII).lower().split())[:80]
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second, fraction, offset = compact.groups("")
            text = f"{year}-{month}-{day} {hour}:{minute}:{second}.{fraction or 0}{offset}"
        elif (value := number(text.removesuffix("s").removesuffix("秒").strip())) is not None:
            if commas_separate and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
                raise InputError(f"the comma in the time {text} may mark decimals or thousands; save times without it")
            value = value / 1000 if value > LAST_DATE else value
            if abs(value) > LAST_DATE:
                raise ValueError("too large for seconds or milliseconds")
            return value
        clock = _CLOCK.search(text)
        if not clock:
            if re.fullmatch(r"\d\d:\d\d[.,]\d+", text):
                raise ValueError("a spreadsheet has dropped the hour; format the column as hh:mm:ss.000 and save again")
            raise ValueError("neither seconds nor a date and time such as 2026-03-01 08:14:07.250")
        self.lacks_seconds |= clock["second"] is None
        of_day = _time_of_day(clock)
        if date := text[: clock.start()].rstrip(" t_,-"):
            zone = _zone(clock["zone"])
            if clock["zone"] and not self.zone:
                self.zone = zone
            midnight = datetime(*self._date(date), tzinfo=zone if clock["zone"] else self.zone or UTC)
            return round((midnight - EPOCH).total_seconds() + of_day, 6)
        # With no date, a time belongs to the day that puts it nearest to the one before.
        self.has_no_dates = True
        days = 0 if self._previous is None else round((self._previous - of_day) / _DAY_S)
        self._previous = of_day + days * _DAY_S
        return self._previous

    def _date(self, text: str) -> tuple[int, int, int]:
        if re.fullmatch(r"\d{8}", text):
            return int(text[:4]), int(text[4:6]), int(text[6:])
        digits = re.findall(r"\d+", text)
        month = next((place for place, name in enumerate(_MONTHS, 1) if name in text), None)
        if len(digits) != (2 if month else 3) or max(map(len, digits)) > 4:
            raise ValueError("the date needs a year, a month and a day")
        if len(digits[0]) == 4:
            return int(digits[0]), month or int(digits[1]), int(digits[-1])
        if len(digits[-1]) != 4 and not (month or self._order):
            raise InputError(f"the date {text} has no four-digit year; give --date-order, or save dates as 2026-03-01")
        year = int(digits[-1]) + (2000 if len(digits[-1]) < 3 else 0)
        if month:
            return year, month, int(digits[0])
        first, second = int(digits[0]), int(digits[1])
        if not self._order and (max(first, second) > 12 or "." in text):
            self._order = "mdy" if second > 12 else "dmy"
        if not self._order and first != second:
            raise InputError(f"the date {text} may start with the day or the month; give --date-order dmy or mdy")
        return (year, second, first) if self._order == "dmy" else (year, first, second)


def _time_of_day(clock: re.Match[str]) -> float:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if hour > 23 or minute > 59 or second > 60:
        raise ValueError("no such time of day")
    if (half := clock["half"] or clock["meridiem"]) and hour <= 12:
        hour = hour % 12 + (12 if half in ("下午", "pm") else 0)
    return hour * 3600 + minute * 60 + second + float(f"0.{clock['fraction'] or 0}") + int(clock["milli"] or 0) / 1000


def _zone(text: str) -> tzinfo:
    offset = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    if not offset:
        return UTC
    return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
