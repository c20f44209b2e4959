"""The times of a text log, as times of records."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from railgram.support.findings import Finding, InputError, Text
from railgram.support.local_time import local
from railgram.support.typed_times import TimeReader

_FIRST_DAY = datetime(1970, 1, 3)
"""For a log with no dates. It is late enough for every zone, and for a line just before the first midnight."""
_EARLIEST_UNIX_TIME = 10**9


class LogClock:
    """A time without a zone is local, as the tool that wrote it showed it."""

    def __init__(self, name: str) -> None:
        self._name, self._reader = name, TimeReader()
        self._undated = False
        self._unread = 0
        self._first_unread = ""

    def time_ns(self, written: str, line: int) -> int | None:
        if not written:
            return None
        self._reader.has_no_dates, counted = False, written.replace(".", "").isdigit()
        try:
            seconds = self._reader.seconds(written)
            if self._reader.has_no_dates or (counted and seconds < _EARLIEST_UNIX_TIME):
                self._undated = True
                seconds = local(_FIRST_DAY + timedelta(seconds=seconds)).timestamp()
            elif not self._reader.zone and not counted:
                seconds = local(datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)).timestamp()
        except (ValueError, OverflowError, OSError, InputError):
            self._unread, self._first_unread = self._unread + 1, self._first_unread or f"{line}: {written}"
            return None
        return round(seconds * 10**6) * 1000

    def findings(self) -> Iterator[Finding]:
        if self._undated:
            text = Text(
                f"{self._name}: the log has no dates, so its first day is shown as {_FIRST_DAY.date()}",
                f"{self._name}：日志中没有日期，其第一天显示为{_FIRST_DAY.date()}",
            )
            yield Finding("log.no_dates", "info", *text)
        if self._unread:
            text = Text(
                f"{self._name}: times that are impossible, or may start with the day or the month: {self._unread:,} "
                f"(first in line {self._first_unread}). Their frames have no time",
                f"{self._name}：有{self._unread:,}个时间无效或无法区分日与月（首次在行{self._first_unread}），其帧没有时间",
            )
            yield Finding("log.bad_time", "warning", *text)
