"""The time zone in which people are shown times, and in which they write them. It is this machine's unless chosen."""

from __future__ import annotations

import re
import unicodedata
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from railgram.support.findings import InputError, Text

# Windows knows no local time before 1970, nor in its first day, and a recorder without a clock starts there.
_EARLIEST = datetime(1970, 1, 3, tzinfo=UTC)
_LATEST = datetime(3000, 1, 1, tzinfo=UTC)
_OFFSET = r"(?i)(?:UTC|GMT)?\s*([+-]?)(\d\d?)(?::?([0-5]\d))?"
_MOST_HOURS = 14

_name: str | None = None
_zone: tzinfo | None = None


def choose_zone(name: str | None) -> None:
    """For this whole process. None takes the choice back."""
    global _name, _zone
    _zone, _name = None if name is None else parse_zone(name), name


def chosen_zone() -> str | None:
    """As it was typed, to give to `choose_zone` in a worker process."""
    return _name


def parse_zone(name: str) -> tzinfo | None:
    """`Asia/Shanghai`, `+08:00`, `UTC+8` or `UTC`. `local` gives None."""
    plain = unicodedata.normalize("NFKC", name).strip().replace("−", "-")
    if plain.lower() == "local":
        return None
    if plain.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (found := re.fullmatch(_OFFSET, plain)) and int(found[2]) <= _MOST_HOURS:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    from zoneinfo import ZoneInfo, available_timezones

    try:
        return ZoneInfo(plain)
    except (KeyError, ValueError, OSError):
        wanted = "asia/shanghai" if plain.lower() in ("asia/beijing", "beijing", "北京", "北京时间") else plain.lower()
        if known := next((each for each in available_timezones() if each.lower() == wanted), None):
            return ZoneInfo(known)
    raise InputError(
        Text(
            f"{name[:60]!r} is no time zone; write one such as Asia/Shanghai, +08:00, UTC+8, UTC or local",
            f"{name[:60]!r}不是时区；请写成Asia/Shanghai、+08:00、UTC+8、UTC或local这样的形式",
        )
    )


def local(moment: datetime) -> datetime:
    """The moment in the chosen zone. One that has no zone is taken to be in it."""
    zone = _zone
    if zone is None:
        if moment.replace(tzinfo=moment.tzinfo or UTC) >= _EARLIEST:
            return moment.astimezone()
        zone = _EARLIEST.astimezone().tzinfo
    return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)


def zone_label(at: float | None = None) -> str:
    """Such as `UTC+08:00`. Summer time changes it, so give a time that is shown, in seconds since 1970."""
    moment = datetime.now(UTC) if at is None else datetime.fromtimestamp(min(max(at, 0), _LATEST.timestamp()), UTC)
    return timezone(local(moment).utcoffset() or timedelta()).tzname(None)


def database_name() -> str | None:
    """The chosen zone as ICU, and so DuckDB, calls it. None for this machine's."""
    return None if _zone is None else getattr(_zone, "key", None) or zone_label().replace("UTC", "GMT")


def zone_note(at: float | None = None) -> Text:
    """The sentence that goes with printed times."""
    return times_are_in(zone_label(at))


def times_are_in(label: str) -> Text:
    return Text(f"times are in {label}", f"时区为{label}")
