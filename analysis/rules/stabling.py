"""A stabled train that is switched off says no goodbye. That is one note, and no fault of its links."""

from __future__ import annotations

from collections.abc import Callable

from railgram.analysis.line.devices import TOGETHER_S, Device
from railgram.analysis.line.model import Line
from railgram.analysis.links import events
from railgram.analysis.links.link import Link
from railgram.analysis.links.networks import Stretch
from railgram.analysis.rules.catalogue import Clock


class Stabling:
    """It stands between the tracker and `tell`, and passes on all that a switching off does not explain."""

    def __init__(self, line: Line, tell: Callable[[events.Event], None]) -> None:
        self._line, self._tell = line, tell
        self._switched_off: dict[Device, Stretch] = {}
        """When each train last was, and until when it is known to have stayed so."""

    def take(self, event: events.Event) -> None:
        match event:
            case events.TimedOut() | events.Outage() if self._explains(event.link, event.since):
                pass
            case events.Fault(link=Link() as link, code="rssp2.disconnect") if self._explains(link, event.time):
                pass
            case _:
                self._tell(event)

    def _explains(self, link: Link, time: float) -> bool:
        """The wayside sends on until its own timeout has run out."""
        if not (link.roles and "VOBC" in link.roles):
            return False
        device = self._line.devices.at(link, link.roles.index("VOBC"))
        self._look_at(device, link.timeout)
        off = self._switched_off.get(device)
        return off is not None and off.start - TOGETHER_S <= time <= off.end

    def _look_at(self, device: Device, timeout: float) -> None:
        train, last = self._line.trains.get(device.id or 0), max(device.sends, key=lambda link: link.last, default=None)
        if train is None or last is None:
            return
        since, now, known = last.last, self._line.tracker.now, self._switched_off.get(device)
        if now - since > timeout / 2 and train.is_stabled(since):
            self._switched_off[device] = Stretch(since, now + TOGETHER_S)
            if known is None or known.start != since:
                values: dict[str, events.Value] = {"train": device.name, "since": Clock(since)}
                self._tell(events.Fault(self._line.tracker.latest(last), last, "train.switched_off", values))
