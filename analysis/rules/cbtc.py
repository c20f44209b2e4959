"""The CBTC rules as a listener to the link tracker: it hands each message to its train and its conversation."""

from __future__ import annotations

from collections.abc import Callable

from railgram.analysis.links.events import Content, Event, Fault, Silent, TimedOut
from railgram.analysis.links.link import Link
from railgram.analysis.links.tracker import LinkTracker
from railgram.analysis.links.watch import Watch
from railgram.analysis.rules.conversations import WATCHED, Conversation
from railgram.analysis.rules.trains import Report, Trains
from railgram.captures.site import Site
from railgram.protocols.cbtc import ats_vobc, zc_vobc
from railgram.protocols.cbtc.ats_ats import AtsFrame
from railgram.protocols.cbtc.gal import Packet

_DRAWN_EVERY_S = 1.0


def watch(*, draw: bool) -> Watch:
    """To `draw` a train's run, its position is read once a second."""
    return Watch(
        lambda kind, name: name in WATCHED.get(kind, ()),
        _DRAWN_EVERY_S if draw else 0.0,
        zeros=lambda kind, name: name == "speed" and kind in (zc_vobc.TrainPosition, ats_vobc.TrainInfo),
    )


class CbtcRules:
    def __init__(self, tracker: LinkTracker, site: Site, tell: Callable[[Fault], None], *, draw: bool) -> None:
        self._tracker, self._tell = tracker, tell
        self.trains = Trains(tracker, site, tell, draw=draw)
        self._conversations: dict[Link, Conversation] = {}

    def take(self, event: Event) -> None:
        if isinstance(event, Content) and isinstance(packet := event.layer.message, Packet | AtsFrame):
            conversation = self._conversation(event)
            conversation.wake()
            for message in packet.messages:
                conversation.read(event, message)
                if isinstance(message, Report):
                    self.trains.report(event, message)
                elif isinstance(message, zc_vobc.TrainControl):
                    self.trains.authority(event, message)
        elif isinstance(event, Silent | TimedOut) and event.link in self._conversations:
            self._conversations[event.link].wake()

    def _conversation(self, said: Content) -> Conversation:
        link, reverse = said.link, said.link.reverse or said.link
        known = self._conversations.get(link) or self._conversations.get(reverse)
        if known is None or known.exchange < said.exchange:
            if known:
                known.end()
            known = Conversation(self._tracker, self.trains, self._tell, said.exchange)
        self._conversations[link] = self._conversations[reverse] = known
        return known
