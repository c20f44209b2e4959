"""Writing for people: safe text, warnings and progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

import click

from railgram.cli.language import say
from railgram.schema.wording import json_text
from railgram.support.escaping import printable
from railgram.support.findings import Text
from railgram.support.local_time import zone_note

__all__ = ["ZoneTeller", "json_text", "printable", "progress", "warn"]

_QUIET_START_S = 2.0
_LOG_INTERVAL_S = 10.0
_QUARTER_S = 900
"""A zone's offset changes only on a quarter of an hour."""
_UNITS_ZH = {"cases": "个用例", "checks": "项检查", "frames": "帧", "records": "条记录", "telegrams": "条报文"}


def warn(message: Text | str) -> None:
    click.echo(f"railgram: {printable(say(message) if isinstance(message, Text) else message)}", err=True)


class ZoneTeller:
    """Names the zone before the first time that is printed, and again when summer time changes it.

    It goes to standard error, since scripts take each line of standard output for a record.
    """

    def __init__(self, note: Callable[[float], Text | None] = zone_note) -> None:
        self._note = note
        self._told: Text | None = None
        self._quarter: float | None = None

    def before(self, seconds: float) -> None:
        if (quarter := seconds // _QUARTER_S) != self._quarter:
            self._quarter, note = quarter, self._note(seconds)
            if note and note != self._told:
                self._told = note
                sys.stdout.flush()
                warn(note)


@contextmanager
def progress(label: Text | str, total: int | None, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the amount done so far. A short run shows nothing.

    A terminal gets one line that is rewritten; a log gets a line every ten seconds.
    """
    in_place = sys.stderr.isatty() and not sys.stdout.isatty()
    started = monotonic()
    due = started + (_QUIET_START_S if in_place else _LOG_INTERVAL_S)
    width = 0

    def update(done: int) -> None:
        nonlocal due, width
        now = monotonic()
        if now < due or not done:
            return
        due = now + (0.2 if in_place else _LOG_INTERVAL_S)
        from rich.cells import cell_len

        rate = done / (now - started)
        figures = [_amount(done, unit), _amount(rate, unit).then("/s")]
        if total:
            minutes, seconds = divmod(round(max(total - done, 0) / rate), 60)
            left = f"{minutes}:{seconds:02}"
            figures += [Text.same(f"{min(done / total, 1):.0%}"), Text(f"{left} left", f"剩余{left}")]
        line = printable(say(Text(", ", "，").join(figures).at(label)))
        click.echo(f"\r{line}{' ' * (width - cell_len(line))}" if in_place else line, err=True, nl=not in_place)
        width = cell_len(line)

    try:
        yield update
    finally:
        if in_place and width:
            click.echo(f"\r{'':{width}}\r", err=True, nl=False)


def _amount(value: float, unit: str) -> Text:
    if unit == "bytes":
        return Text.same(f"{value / 1e6:,.1f} MB")
    return Text(f"{value:,.0f} {unit}", f"{value:,.0f} {_UNITS_ZH.get(unit, unit)}")
