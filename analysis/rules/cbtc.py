"""The CBTC rules as a listener to the link tracker: it hands each message to the line and to its conversation."""

from __future__ import annotations

from collections.abc import Callable

from railgram.analysis.line.model import Line, with_line
from railgram.analysis.links.events import Content, Event, Fault, Silent, TimedOut
from railgram.analysis.links.link import Link
from railgram.analysis.links.watch import Watch
from railgram.analysis.rules.conversations import WATCHED, Conversation
from railgram.protocols.cbtc.ats_ats import AtsFrame
from railgram.protocols.cbtc.ats_vobc import TrainInfo
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.zc_vobc import TrainPosition

_DRAWN_EVERY_S = 1.0


def watch(*, draw: bool) -> Watch:
    """To `draw` a train's run, its position is read once a second."""
    refresh = _DRAWN_EVERY_S if draw else 0.0
    return with_line(Watch(lambda kind, name: name in WATCHED.get(kind, ()), refresh, (TrainPosition, TrainInfo)))


class CbtcRules:
    def __init__(self, line: Line, tell: Callable[[Fault], None]) -> None:
        self._line, self._tell = line, tell
        self._conversations: dict[Link, Conversation] = {}

    def take(self, event: Event) -> None:
        if isinstance(event, Content) and isinstance(packet := event.layer.message, Packet | AtsFrame):
            conversation = self._conversation(event)
            conversation.conditions.wake()
            for message in packet.messages:
                conversation.read(event, message)
                self._line.read(event, message)
        elif isinstance(event, Silent | TimedOut) and event.link in self._conversations:
            self._conversations[event.link].conditions.wake()

    def _conversation(self, said: Content) -> Conversation:
        link, reverse = said.link, said.link.reverse or said.link
        known = self._conversations.get(link) or self._conversations.get(reverse)
        if known is None or known.exchange < said.exchange:
            if known:
                known.conditions.end()
            known = Conversation(self._line, self._tell, said.exchange)
        self._conversations[link] = self._conversations[reverse] = known
        return known
