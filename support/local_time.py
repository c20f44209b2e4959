"""The time zone in which people are shown times, and in which they write them."""

from __future__ import annotations

from datetime import UTC, datetime

# Windows knows no local time before 1970, nor in its first day, and a recorder without a clock starts there.
_EARLIEST = datetime(1970, 1, 3, tzinfo=UTC)


def local(moment: datetime) -> datetime:
    """The moment in the local zone. One that has no zone is taken to be in it."""
    if moment.replace(tzinfo=moment.tzinfo or UTC) >= _EARLIEST:
        return moment.astimezone()
    zone = _EARLIEST.astimezone().tzinfo
    return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)
