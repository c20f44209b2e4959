"""The times in one column of a file, as people type them and as spreadsheets leave them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal

from railgram.support.findings import BadValueError, InputError, Text
from railgram.support.local_time import local
from railgram.support.typed_text import AS_ASCII
from railgram.support.typed_values import to_number

DateOrder = Literal["dmy", "mdy"]
NumberForm = Literal["seconds", "excel", "hhmmss"]
"""What a time that is a bare number counts: seconds (or Unix milliseconds), Excel's days, or a clock's digits."""

_DAY_S = 86400
_LAST_SECOND = 2.5e11  # as milliseconds, the year 1977
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_DAYS = range(36526, 62094)  # the years 2000 to 2069
_LOCAL_YEARS = range(1970, 3000)  # every system knows their zones
_EXCEL_DECIMALS = 5  # fewer cannot tell one second from the next
_ENOUGH_CLOCKS = 12  # so many counts of seconds would not all end in 00 to 59 by chance
_HHMMSS = re.compile(r"([01]?\d|2[0-3])([0-5]\d)([0-5]\d)(?:[.,](\d{1,9}))?")
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d+))?e\+(\d\d)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)(?:\.?(\d{1,9}))?(z|[+-]\d{4})?")
_CLOCK = re.compile(
    r"(?P<half>上午|下午)? ?(?<!\d)(?P<hour>\d\d?)[:时](?P<minute>\d\d?)"
    r"(?:[:分](?P<second>\d\d?)(?:[.,](?P<fraction>\d{1,12})|[: ](?P<milli>\d{1,3}))?秒?|分)?"
    r" ?(?P<meridiem>[ap]m)? ?(?P<zone>z|(?:utc|gmt)?(?:[+-]\d\d?(?::?\d\d)?)?)$"
)


def _tidy(written: object) -> str:
    return " ".join(str(written).translate(AS_ASCII).lower().split())[:80]


class TimeReader:
    """Turns one file's times into seconds. A date without a zone counts as UTC, unless `is_local`."""

    def __init__(
        self, date_order: DateOrder | None = None, numbers: NumberForm | None = None, *, is_local: bool = False
    ) -> None:
        self.zone: tzinfo | None = None
        self.has_no_dates = False
        self.lacks_seconds = False
        self._order, self._numbers, self._is_local = date_order, numbers, is_local
        self._previous: float | None = None

    def study(self, column: Sequence[str], dates: Sequence[str] = ()) -> Text | None:
        """Settle from many rows what one row leaves open. Gives a warning if that rests on a likelihood."""
        texts = list(dict.fromkeys(map(_tidy, column)))
        for text in (*texts, *map(_tidy, set(dates))):
            date = re.match(r"(\d\d?)[/-](\d\d?)[/-]\d{4}", text)
            if date and not self._order and max(int(date[1]), int(date[2])) > 12:
                self._order = "mdy" if int(date[2]) > 12 else "dmy"
        numbers = {text: value for text in texts if (value := to_number(text, decimal_comma=True)) is not None}
        if self._numbers or not numbers:
            return None
        return self._study_days(numbers, bool(dates)) or self._study_clocks(numbers, bool(dates))

    def _study_days(self, numbers: dict[str, float], has_dates: bool) -> Text | None:
        low, high = min(numbers.values()), max(numbers.values())
        if not any(re.search(rf"[.,]\d{{{_EXCEL_DECIMALS}}}", text) for text in numbers):
            return None
        of_a_day, dated = 0 <= low <= high < 1, int(low) in _EXCEL_DAYS and int(high) in _EXCEL_DAYS
        if (of_a_day and has_dates) or (dated and high - low < 2):
            self._numbers = "excel"
            return Text(
                "the times are read as Excel's day numbers; if they are seconds, give --times seconds",
                "时间按Excel日期序号读取；若应为秒数，请加--times seconds",
            )
        if of_a_day or (dated and high - low < 400):
            return Text(
                "the times are read as seconds; if they are Excel's day numbers, give --times excel",
                "时间按秒数读取；若应为Excel日期序号，请加--times excel",
            )
        return None

    def _study_clocks(self, numbers: dict[str, float], has_dates: bool) -> Text | None:
        if not all(map(_HHMMSS.fullmatch, numbers)):
            return None
        several_minutes = len({value // 100 for value in numbers.values()}) > 1
        if any(re.match(r"0[1-9]\d{4}", text) for text in numbers) or has_dates:
            self._numbers = "hhmmss"
        elif several_minutes and len({int(value) % 100 for value in numbers.values()}) >= _ENOUGH_CLOCKS:
            self._numbers = "hhmmss"
            return Text(
                "the times are read as hours, minutes and seconds; if they are seconds, give --times seconds",
                "时间按时分秒读取；若应为秒数，请加--times seconds",
            )
        elif several_minutes:
            return Text(
                "the times are read as seconds; if they are hours, minutes and seconds, give --times hhmmss",
                "时间按秒数读取；若应为时分秒，请加--times hhmmss",
            )
        return None

    def seconds(self, written: object, date: str = "", *, commas_separate: bool = False) -> float:
        """Raises ValueError for one bad value, and InputError if the whole file cannot be read without a guess.

        `date` is the cell of a column of dates. It is used if the time is one of day.
        """
        text = _tidy(written)
        if compact := _COMPACT.fullmatch(text):
            year, month, day, hour, minute, second, fraction, offset = compact.groups("")
            text = f"{year}-{month}-{day} {hour}:{minute}:{second}.{fraction or 0}{offset}"
        elif (value := to_number(text.removesuffix("s").removesuffix("秒"), decimal_comma=True)) is not None:
            if commas_separate and re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
                raise InputError(
                    Text(
                        f"the comma in the time {text} may mark decimals or thousands; save times without it",
                        f"时间{text}中的逗号可能是小数点，也可能是千位分隔符；保存时请去掉逗号",
                    )
                )
            if self._numbers in (None, "seconds"):
                return _count_of_seconds(text, value)
            text = _from_excel(value) if self._numbers == "excel" else _from_digits(text)
        if date and re.match(r"\D*\d\d?[:时]", text):
            text = f"{_date_alone(_tidy(date))} {text}"
        return self._moment(text)

    def _moment(self, text: str) -> float:
        clock = _CLOCK.search(text)
        if not clock:
            if re.fullmatch(r"\d\d:\d\d[.,]\d+", text):
                raise BadValueError(
                    Text(
                        "a spreadsheet has dropped the hour; format the column as hh:mm:ss.000 and save again",
                        "电子表格丢掉了小时；请把该列格式设为hh:mm:ss.000后重新保存",
                    )
                )
            raise BadValueError(
                Text(
                    "neither seconds nor a date and time such as 2026-03-01 08:14:07.250",
                    "既不是秒数，也不是2026-03-01 08:14:07.250这样的日期和时间",
                )
            )
        self.lacks_seconds |= clock["second"] is None
        of_day = _time_of_day(clock)
        if date := text[: clock.start()].rstrip(" t_,-"):
            zone = _zone(clock["zone"])
            if clock["zone"] and not self.zone:
                self.zone = zone
            midnight = datetime(*self._date(date), tzinfo=zone if clock["zone"] else self.zone or UTC)
            if self._is_local and not self.zone and midnight.year in _LOCAL_YEARS:
                return local(midnight.replace(tzinfo=None) + timedelta(seconds=of_day)).timestamp()
            return round(midnight.timestamp() + of_day, 6)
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
            raise BadValueError(Text("the date needs a year, a month and a day", "日期应有年、月、日"))
        if len(digits[0]) == 4:
            return int(digits[0]), month or int(digits[1]), int(digits[-1])
        if len(digits[-1]) != 4 and not (month or self._order):
            raise InputError(
                Text(
                    f"the date {text} has no four-digit year; give --date-order, or save dates as 2026-03-01",
                    f"日期{text}没有四位年份；请加--date-order，或把日期保存为2026-03-01的形式",
                )
            )
        year = int(digits[-1]) + (2000 if len(digits[-1]) < 3 else 0)
        if month:
            return year, month, int(digits[0])
        first, second = int(digits[0]), int(digits[1])
        if not self._order and (max(first, second) > 12 or "." in text):
            self._order = "mdy" if second > 12 else "dmy"
        if not self._order and first != second:
            raise InputError(
                Text(
                    f"the date {text} may start with the day or the month; give --date-order dmy or mdy",
                    f"无法判断日期{text}是日在前还是月在前；请加--date-order dmy或mdy",
                )
            )
        return (year, second, first) if self._order == "dmy" else (year, first, second)


def _count_of_seconds(text: str, value: float) -> float:
    in_milliseconds = value > _LAST_SECOND
    rounded = _SCIENTIFIC.fullmatch(text)
    if rounded and value > 1e8 and int(rounded[2]) - len(rounded[1] or "") > 3 * in_milliseconds:
        raise BadValueError(
            Text(
                "a spreadsheet has dropped digits; format the column as a number, and export the log again",
                "电子表格丢掉了部分数位；请把该列格式设为数值后重新导出日志",
            )
        )
    value = value / 1000 if in_milliseconds else value
    if abs(value) > _LAST_SECOND:
        raise BadValueError(Text("too large for seconds or milliseconds", "作为秒数或毫秒数都过大"))
    return value


def _from_excel(days: float) -> str:
    if not 0 <= days < _EXCEL_DAYS.stop:
        raise BadValueError(
            Text("not one of Excel's day numbers, as the other times are", "其他时间都是Excel日期序号，而此值不是")
        )
    moment = _EXCEL_EPOCH + timedelta(milliseconds=round(days * _DAY_S * 1000))
    return str(moment.time() if days < 1 else moment)


def _from_digits(text: str) -> str:
    # A spreadsheet drops the zeros that a time just after midnight starts with.
    clock = _HHMMSS.fullmatch(re.sub(r"^\d+", lambda digits: digits[0].zfill(6), text))
    if not clock:
        raise BadValueError(
            Text("not hours, minutes and seconds, as the other times are", "其他时间都是时分秒，而此值不是")
        )
    return "{}:{}:{}.{}".format(*clock.groups("0"))


def _date_alone(text: str) -> str:
    """A spreadsheet may leave a date as its day number, or add midnight to it."""
    if re.fullmatch(r"\d{5}", text):
        text = _from_excel(int(text))
    return re.sub(r"[ t]0?0:00(:00)?$", "", text)


def _time_of_day(clock: re.Match[str]) -> float:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), int(clock["second"] or 0)
    if hour > 23 or minute > 59 or second > 60:
        raise BadValueError(Text("no such time of day", "没有这个时刻"))
    if (half := clock["half"] or clock["meridiem"]) and hour <= 12:
        hour = hour % 12 + (12 if half in ("下午", "pm") else 0)
    return hour * 3600 + minute * 60 + second + float(f"0.{clock['fraction'] or 0}") + int(clock["milli"] or 0) / 1000


def _zone(text: str) -> tzinfo:
    offset = re.search(r"([+-])(\d\d?):?(\d\d)?$", text)
    if not offset:
        return UTC
    return timezone(int(offset[1] + "1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
