"""Which addresses SDP has announced for audio, and in which calls."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple

from railgram.protocols.voice.sdp import STATIC_FORMATS, Format, Media
from railgram.protocols.voice.sip import Message
from railgram.support.datagrams import Endpoint

StreamKey = tuple[Endpoint, Endpoint, int]
"""Source, destination and SSRC."""

_MAX_ENDPOINTS = 40_000
_MAX_CALLS_AT_ENDPOINT = 16
_MAX_MEDIA = 16


class Announcement(NamedTuple):
    call_id: str
    media: Media
    author_tag: str
    """The SIP tag of the side that receives there; empty if the message had none yet."""


class Ends(NamedTuple):
    """What one call announced at a stream's source and at its destination."""

    sender: Announcement | None
    receiver: Announcement | None


class Meaning(NamedTuple):
    """What the SDP says of the packets between two addresses."""

    formats: dict[int, Format]
    encrypted: bool
    calls: dict[str, Ends]
    """By Call-ID."""


class MediaDirectory:
    def __init__(self, payload_types: Mapping[int, Format]) -> None:
        self._known = {**STATIC_FORMATS, **payload_types}
        self._at: dict[Endpoint, dict[str, Announcement]] = {}
        self._endpoints_of: dict[str, set[Endpoint]] = {}
        self._ended: set[str] = set()
        self._versions: dict[Endpoint, int] = {}
        self._changes = 0

    def version(self, source: Endpoint, destination: Endpoint) -> tuple[int, int]:
        """It changes whenever what is announced at either end does."""
        return self._versions.get(source, 0), self._versions.get(destination, 0)

    def learn(self, message: Message) -> list[Endpoint]:
        """Returns the places whose announcements have changed."""
        call_id = message.call_id
        if call_id in self._endpoints_of:
            if message.method == "BYE" or (message.cseq[1] == "INVITE" and (message.status or 0) >= 300):
                self._ended.add(call_id)
            elif message.cseq[1] == "INVITE":
                self._ended.discard(call_id)
        # The description in a response to OPTIONS, or in a refusal, only lists abilities.
        if not message.session or message.cseq[1] == "OPTIONS" or (message.status or 0) >= 300:
            return []
        author = message.from_party if message.method else message.to_party
        changed = []
        for media in message.session.media[:_MAX_MEDIA]:
            if media.is_rtp_audio:
                with suppress(ValueError):
                    place = Endpoint(str(ip_address(media.address)), media.port)
                    changed += self._announce(place, Announcement(call_id, media, author.tag))
        return changed

    def announces(self, source: Endpoint, destination: Endpoint) -> bool:
        return destination in self._at or source in self._at

    def forget(self, call_id: str) -> None:
        for place in list(self._endpoints_of.get(call_id, ())):
            self._withdraw(place, call_id)

    def meaning(self, source: Endpoint, destination: Endpoint) -> Meaning:
        senders, receivers = self._at.get(source, {}), self._at.get(destination, {})
        calls = {each: Ends(senders.get(each), receivers.get(each)) for each in self._likely_calls(senders, receivers)}
        ends = [end.media for end in next(reversed(calls.values()), ()) if end]
        # The receiver's description names the types; the sender's is the fall-back.
        formats = self._known | {number: meaning for media in ends for number, meaning in media.formats.items()}
        encrypted = any(media.encrypted for media in ends) or sum(media.has_keys for media in ends) == 2
        return Meaning(formats, encrypted, calls)

    def _likely_calls(self, senders: dict[str, Announcement], receivers: dict[str, Announcement]) -> list[str]:
        """Equipment uses its ports again, and some uses one port for all its calls at once."""
        both = [call_id for call_id in receivers if call_id in senders]
        # Both legs of a back-to-back user agent that passes the descriptions through.
        if live := [call_id for call_id in both if call_id not in self._ended]:
            return live
        sides = ([call_id for call_id in side if call_id not in self._ended] for side in (receivers, senders))
        return min(filter(None, sides), key=len, default=both or [*senders, *receivers])[-1:]

    def _announce(self, place: Endpoint, announcement: Announcement) -> list[Endpoint]:
        calls = self._at[place] = self._at.pop(place, {})
        calls.pop(announcement.call_id, None)
        calls[announcement.call_id] = announcement
        self._endpoints_of.setdefault(announcement.call_id, set()).add(place)
        self._touch(place)
        if len(calls) > _MAX_CALLS_AT_ENDPOINT:
            self._withdraw(place, next(iter(calls)))
        if len(self._at) <= _MAX_ENDPOINTS:
            return [place]
        oldest = next(iter(self._at))
        for call_id in list(self._at[oldest]):
            self._withdraw(oldest, call_id)
        return [place, oldest]

    def _touch(self, place: Endpoint) -> None:
        self._versions[place] = self._changes = self._changes + 1

    def _withdraw(self, place: Endpoint, call_id: str) -> None:
        del self._at[place][call_id]
        self._touch(place)
        if not self._at[place]:
            del self._at[place], self._versions[place]
        self._endpoints_of[call_id].discard(place)
        if not self._endpoints_of[call_id]:
            del self._endpoints_of[call_id]
            self._ended.discard(call_id)
