"""Changes, the events that explain them, and the words of the field they come from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from railgram.schema.bit_names import BitChange
from railgram.support.findings import Language, Severity, Text
from railgram.support.local_time import local, times_are_in, zone_label
from railgram.support.settings import Settings

Value = int | float | str | None
Key = tuple[tuple[str, Value], ...]
Place = Mapping[str, Any]
"""Where something was seen: `frame` in a capture, or `line` and `record`; with `file` if there are several."""

UNEXPLAINED = "unexplained"
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Seconds beyond this (March 1973) are a date; fewer count from the start of a log.
_FIRST_DATE = 1e8
LAST_DATE = 2.5e11


class Worded(str):
    """A value that is already in words. It is stored and compared as its English."""

    text: Text

    def __new__(cls, text: Text) -> "Worded":
        worded = super().__new__(cls, text.en)
        worded.text = text
        return worded

    def __getnewargs__(self) -> tuple[Text]:  # type: ignore[override]
        return (self.text,)


def is_date(time: float) -> bool:
    return _FIRST_DATE < time < LAST_DATE


@dataclass(slots=True, eq=False)
class Change:
    """One field of one stream took a new value. A stream is a system, a data class and a key."""

    time: float
    system: str
    data_class: str
    key: Key
    field: str
    old: Value
    new: Value
    source: Place
    held: float | None = None
    """For how many seconds the old value had stood."""
    fault: bool = False
    details: Mapping[str, Value] | None = None
    lapse: bool = False
    """Not a change that was seen: from here on, the old value is no longer known to hold."""
    number: int = 0
    """Order of arrival, which decides between equal times."""
    bits: tuple[BitChange, ...] = ()
    """Where `old` and `new` are bytes of a payload, the bits of them that are news."""

    def get(self, name: str) -> Value:
        """One part of the stream's key, or None if it has no such part."""
        for part, value in self.key:
            if part == name:
                return value
        return None


class SetAside(NamedTuple):
    """Bits of a payload whose changes were not listed."""

    sender: str
    receiver: str
    names: str
    kind: str
    """`counts`, `checksum`, `blinks` or `varies`."""


class Context(NamedTuple):
    """A change that bears on an event without being part of it."""

    name: str
    change: Change
    duration: float
    """For how long its new value had stood by the time of the event."""
    ended: bool
    sentence: Text


@dataclass(slots=True)
class Event:
    """A named group of changes, or a group that nothing explains."""

    name: str
    title: Text
    severity: Severity
    subject: Key
    trigger: Change
    changes: list[Change]
    sentence: Text | None = None
    missing: list[str] = field(default_factory=list)
    not_followed: list[Value] = field(default_factory=list)
    context: list[Context] = field(default_factory=list)
    note: Text | None = None
    cut_short: bool = False
    """The input ended before the missing steps were due."""

    @property
    def time(self) -> float:
        """That of the change that began it."""
        return self.trigger.time

    @property
    def complete(self) -> bool:
        """It has a name, and none of its steps is missing."""
        return not self.missing and self.name != UNEXPLAINED


class Vocabulary:
    """What one kind of input holds, and how to say it. Knowledge bases are checked against this."""

    name: str
    """Of its folder, which holds the shipped `events.toml`."""
    keys: Mapping[str, Text]
    subject: tuple[str, ...]
    """The keys on which an event's steps agree, unless it says otherwise."""
    extensions: tuple[Settings, ...] = ()
    """Knowledge that comes with the input, such as that of a site file."""

    def classes(self) -> Mapping[str, Collection[str]]:
        """The fields of each data class."""
        raise NotImplementedError

    def parse(self, data_class: str, field_name: str, written: Value) -> Value:
        """A value from a knowledge base as changes hold it. Raises ValueError with a hint."""
        return written

    def label(self, name: str, lang: Language, data_class: str = "") -> str:
        """The name of a data class, or of one of its fields."""
        return name

    def value(self, data_class: str, name: str, value: Value, lang: Language) -> str:
        """The value of a field or a key, for people."""
        return "-" if value is None else str(value)

    def zone_label(self, time: float) -> str:
        """Of what `clock` gives. It is empty if the zone is not known."""
        return zone_label(time) if is_date(time) else ""

    def in_zone(self, moment: datetime) -> datetime:
        return local(moment)

    def zone_note(self, time: float) -> Text | None:
        if label := self.zone_label(time):
            return times_are_in(label)
        return Text("times are as written, with no zone", "时间按原样显示，未标明时区") if is_date(time) else None

    def clock(self, time: float, *, date: bool = True) -> str:
        if not is_date(time):
            return f"{time:.3f} s"
        moment = EPOCH + timedelta(milliseconds=round(time * 1000))
        moment = self.in_zone(moment)
        return moment.replace(tzinfo=None).isoformat(" ", "milliseconds")[0 if date else 11 :]
