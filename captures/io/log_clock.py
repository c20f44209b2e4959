"""The times of a text log, as times of records."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from railgram.support.findings import Finding, InputError, Text
from railgram.support.local_time import local
from railgram.support.typed_times import TimeReader

_FIRST_DAY = datetime(1970, 1, 3)
"""For a log with no dates. It is late enough for every zone, and for a line just before the first midnight."""
_EARLIEST_UNIX_TIME = 10**9
_COUNT = re.compile(r"\d{1,13}(?:\.\d+)?(?: s)?")
_DAYS_OR_CLOCK = re.compile(r"[3-6]\d{4}\.\d{5,}|[0-2]\d[0-5]\d[0-5]\d\.\d+")
"""A log that starts so may count seconds, or Excel's days, or show a clock's digits."""


class LogClock:
    """A time without a zone is local, as the tool that wrote it showed it."""

    def __init__(self, name: str) -> None:
        self._name, self._reader = name, TimeReader()
        self._first = ""
        self._undated = False
        self._unread = 0
        self._first_unread: tuple[int, str] | None = None

    def time_ns(self, written: str, line: int) -> int | None:
        if not written:
            return None
        self._first, counted = self._first or written, _COUNT.fullmatch(written)
        self._reader.has_no_dates = self._reader.lacks_seconds = False
        try:
            seconds = self._reader.seconds(written)
            if self._reader.lacks_seconds or (counted and _DAYS_OR_CLOCK.fullmatch(self._first)):
                raise ValueError(written)
            if self._reader.has_no_dates or (counted and seconds < _EARLIEST_UNIX_TIME):
                self._undated = True
                seconds = local(_FIRST_DAY + timedelta(seconds=seconds)).timestamp()
            elif not self._reader.zone and not counted:
                seconds = local(datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)).timestamp()
        except (ValueError, OverflowError, OSError, InputError):
            self._unread, self._first_unread = self._unread + 1, self._first_unread or (line, written)
            return None
        return round(seconds * 10**6) * 1000

    def findings(self) -> Iterator[Finding]:
        if self._undated:
            en, zh = (
                ("; its times are read as seconds", "；时间按秒数读取") if _COUNT.fullmatch(self._first) else ("", "")
            )
            text = Text(
                f"the log has no dates, so its first day is shown as {_FIRST_DAY.date()}{en}",
                f"日志中没有日期，其第一天显示为{_FIRST_DAY.date()}{zh}",
            )
            yield Finding("log.no_dates", "info", *text.at(self._name))
        if self._first_unread:
            line, written = self._first_unread
            text = Text(
                f"times that are impossible, ambiguous or shortened by a spreadsheet: {self._unread:,} "
                f"(first in line {line}: {written}). Their frames have no time",
                f"有{self._unread:,}个时间无效、有歧义或被电子表格截短（首次在第{line}行：{written}），这些帧没有时间",
            )
            yield Finding("log.bad_time", "warning", *text.at(self._name))
