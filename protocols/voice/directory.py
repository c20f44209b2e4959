"""Which addresses SDP has announced for audio, and in which calls."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from ipaddress import ip_address
from typing import Generic, NamedTuple, TypeVar

from railgram.protocols.voice.sdp import STATIC_FORMATS, Format, Media
from railgram.protocols.voice.sip import Message
from railgram.support.datagrams import Endpoint

StreamKey = tuple[Endpoint, Endpoint, int]
"""Source, destination and SSRC."""

K = TypeVar("K", bound=Hashable)
"""Whatever its user knows a call by."""

_MAX_ENDPOINTS = 80_000
_MAX_CALLS_AT_ENDPOINT = 16
_MAX_MEDIA = 16


class Announcement(NamedTuple):
    media: Media
    author_tag: str
    """The SIP tag of the side that receives there; empty if the message had none yet."""
    order: int
    translated: bool
    """The SDP names another address, and this is the one that the message came from, as it would through NAT."""


class Ends(NamedTuple):
    """What one call announced at a stream's source and at its destination."""

    sender: Announcement | None
    receiver: Announcement | None

    @property
    def translated(self) -> bool:
        return any(end and end.translated for end in self)

    @property
    def held(self) -> bool:
        return bool(
            (self.sender and not self.sender.media.sends) or (self.receiver and not self.receiver.media.receives)
        )


class Meaning(NamedTuple, Generic[K]):
    """What the SDP says of the packets between two addresses."""

    formats: dict[int, Format]
    encrypted: bool
    calls: dict[K, Ends]


class MediaDirectory(Generic[K]):
    def __init__(self, payload_types: Mapping[int, Format]) -> None:
        self._known = {**STATIC_FORMATS, **payload_types}
        self._at: dict[Endpoint, dict[K, Announcement]] = {}
        self._endpoints_of: dict[K, set[Endpoint]] = {}
        self._first_order: dict[K, int] = {}
        self._ended: set[K] = set()
        self._versions: dict[Endpoint, int] = {}
        self._changes = 0

    def version(self, source: Endpoint, destination: Endpoint) -> tuple[int, int]:
        """It changes whenever what is announced at either end does."""
        return self._versions.get(source, 0), self._versions.get(destination, 0)

    def learn(self, call: K, message: Message, sender: Endpoint | None) -> list[Endpoint]:
        """Returns the places whose announcements have changed."""
        # The description in a response to OPTIONS, or in a refusal, only lists abilities.
        if not message.session or message.cseq[1] == "OPTIONS" or (message.status or 0) >= 300:
            return []
        author, changed = message.from_party if message.method else message.to_party, []
        for media in (media for media in message.session.media[:_MAX_MEDIA] if media.is_rtp_audio):
            announcement = Announcement(media, author.tag, self._changes, translated=False)
            with suppress(ValueError):
                changed += self._announce(Endpoint(str(ip_address(media.address)), media.port), call, announcement)
            if sender:
                known = self._at.get(place := Endpoint(sender.address, media.port), {}).get(call)
                if known is None or known.translated:
                    changed += self._announce(place, call, announcement._replace(translated=True))
        return changed

    def set_ended(self, call: K, ended: bool) -> list[Endpoint]:
        """The same for a call that has ended, or goes on after all."""
        if call not in self._endpoints_of or ended == (call in self._ended):
            return []
        self._ended ^= {call}
        for place in self._endpoints_of[call]:
            self._touch(place)
        return list(self._endpoints_of[call])

    def announces(self, source: Endpoint, destination: Endpoint) -> bool:
        return (destination in self._at or source in self._at) and bool(self._likely_calls(source, destination))

    def forget(self, call: K) -> None:
        for place in list(self._endpoints_of.get(call, ())):
            self._withdraw(place, call)

    def meaning(self, source: Endpoint, destination: Endpoint) -> Meaning[K]:
        calls = self._likely_calls(source, destination)
        ends = [end.media for end in next(reversed(calls.values()), ()) if end]
        # The receiver's description names the types; the sender's is the fall-back.
        formats = self._known | {number: meaning for media in ends for number, meaning in media.formats.items()}
        encrypted = any(media.encrypted for media in ends) or sum(media.has_keys for media in ends) == 2
        return Meaning(formats, encrypted, calls)

    def _likely_calls(self, source: Endpoint, destination: Endpoint) -> dict[K, Ends]:
        """Equipment uses its ports again, and some uses one port for all its calls at once."""
        senders, receivers = self._at.get(source, {}), self._at.get(destination, {})
        calls = self._current({call: Ends(senders.get(call), receivers.get(call)) for call in receivers | senders})
        whole = [call for call, ends in calls.items() if all(ends)]
        live = {call: ends for call, ends in calls.items() if call not in self._ended}
        # Two name both ends if a back-to-back user agent passes the descriptions through.
        if likely := [call for call in whole if call in live]:
            likely = [call for call in likely if not calls[call].translated] or likely
            return {call: calls[call] for call in [call for call in likely if not calls[call].held] or likely}
        # At one end alone, an address that no SDP names is too little to go by.
        sides = [
            [call for call in side if call in calls and not side[call].translated] for side in (receivers, senders)
        ]
        live_sides = ([call for call in side if call in live] for side in sides)
        likely = min(filter(None, live_sides), key=len, default=whole or [*sides[1], *sides[0]])
        return {call: calls[call] for call in likely[-1:]}

    def _current(self, calls: dict[K, Ends]) -> dict[K, Ends]:
        """A call that has said nothing since another took both ends is on hold, or its BYE was missed."""
        whole = [call for call, ends in calls.items() if all(ends)]
        surest = [call for call in whole if not calls[call].translated] or whole
        taken = max(map(self._first_order.__getitem__, surest), default=0)
        return {call: ends for call, ends in calls.items() if any(end and end.order >= taken for end in ends)}

    def _announce(self, place: Endpoint, call: K, announcement: Announcement) -> list[Endpoint]:
        calls = self._at[place] = self._at.pop(place, {})
        calls.pop(call, None)
        calls[call] = announcement
        self._endpoints_of.setdefault(call, set()).add(place)
        self._first_order.setdefault(call, announcement.order)
        self._touch(place)
        if len(calls) > _MAX_CALLS_AT_ENDPOINT:
            self._withdraw(place, next(iter(calls)))
        if len(self._at) <= _MAX_ENDPOINTS:
            return [place]
        oldest = next(iter(self._at))
        for each in list(self._at[oldest]):
            self._withdraw(oldest, each)
        return [place, oldest]

    def _touch(self, place: Endpoint) -> None:
        self._versions[place] = self._changes = self._changes + 1

    def _withdraw(self, place: Endpoint, call: K) -> None:
        del self._at[place][call]
        self._touch(place)
        if not self._at[place]:
            del self._at[place], self._versions[place]
        self._endpoints_of[call].discard(place)
        if not self._endpoints_of[call]:
            del self._endpoints_of[call], self._first_order[call]
            self._ended.discard(call)
