"""Agreeing on one G.711 audio stream (RFC 3264)."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from railgram.protocols.voice import g711, sdp
from railgram.protocols.voice.g711 import Law
from railgram.protocols.voice.sdp import STATIC_FORMATS, TELEPHONE_EVENT, Format, Media, Session
from railgram.support.findings import OR, RailgramError, Text

_EVENTS = Format(TELEPHONE_EVENT, g711.SAMPLE_RATE)
_EVENT_TYPES = range(101, 128)
_ANSWERING_DIRECTION = {
    (True, True): "sendrecv",
    (True, False): "sendonly",
    (False, True): "recvonly",
    (False, False): "inactive",
}


class NotAcceptableError(RailgramError):
    """The other side's description cannot be used; the text says why."""


@dataclass(frozen=True)
class Agreement:
    law: Law
    payload_type: int
    formats: dict[int, Format]
    """What the other side may send."""
    destination: tuple[str, int] | None
    """Where it receives; None on hold."""


class Negotiation:
    """One call's descriptions. `refusal(host)` gives the reason why audio must not go there, if there is one."""

    def __init__(self, laws: Sequence[Law], frame_ms: int, refusal: Callable[[str], Text | None]) -> None:
        self._laws = laws
        self._frame_ms = frame_ms
        self._session_id = secrets.randbits(31)
        self._refusal = refusal
        self._version = 0
        self._described: list[tuple[str, str]] = []
        self._offered: dict[int, Format] = {}
        self._sections: list[str | None] = [None]
        """The `m=` line of each stream that we refused, and None for ours."""
        self._dynamic: dict[int, Format] = {}
        """What the other side's payload types have meant so far."""

    def offer(self, host: str, port: int) -> bytes:
        """A later offer keeps every `m=` line in its place, and each type's meaning (clauses 8 and 8.3.2)."""
        static = {meaning.name: number for number, meaning in STATIC_FORMATS.items()}
        offered = {static[law]: STATIC_FORMATS[static[law]] for law in self._laws}
        offered |= {n: f for n, f in self._dynamic.items() if f in (*offered.values(), _EVENTS)}
        if _EVENTS not in offered.values():
            offered |= dict.fromkeys([n for n in _EVENT_TYPES if n not in self._dynamic][:1], _EVENTS)
        self._offered = offered
        return self._describe(host, self._audio_lines(port, offered, "sendrecv"))

    def answer(self, offer: Session, host: str, port: int) -> bytes:
        """One `m=` line for each of the offer's, all but the chosen one refused."""
        chosen, agreement = self._choose(offer)
        self._dynamic |= {n: f for n, f in chosen.formats.items() if n not in STATIC_FORMATS}
        self._sections = [
            None if media is chosen else " ".join([media.kind, "0", media.protocol, *media.format_list])
            for media in offer.media
        ]
        kept = {n: f for n, f in chosen.formats.items() if n == agreement.payload_type or f == _EVENTS}
        return self._describe(host, self._audio_lines(port, kept, _ANSWERING_DIRECTION[chosen.receives, chosen.sends]))

    def agree(self, description: Session | None) -> Agreement:
        """What follows from the other side's offer or answer."""
        if description is None:
            raise NotAcceptableError(Text("there is no session description", "没有会话描述"))
        return self._choose(description)[1]

    def _choose(self, description: Session) -> tuple[Media, Agreement]:
        audio = [media for media in description.media if media.is_rtp_audio]
        plain = [media for media in audio if media.protocol == "RTP/AVP"]
        if not plain:
            raise NotAcceptableError(
                Text("only audio over RTP/AVP, without encryption, is supported", "只支持不加密的RTP/AVP音频")
            )
        for media in plain:
            for law in self._laws:
                for number, meaning in media.formats.items():
                    if meaning == (law, g711.SAMPLE_RATE):
                        return media, Agreement(law, number, self._offered | media.formats, self._destination(media))
        needed = Text("no common codec: {laws} at 8000 Hz is needed", "没有双方都支持的编码：需要8000 Hz的{laws}")
        raise NotAcceptableError(needed.filled(laws=OR.join(self._laws)))

    def _destination(self, media: Media) -> tuple[str, int] | None:
        if not media.receives:
            return None
        if not media.address:
            raise NotAcceptableError(Text("the audio has no c= line", "音频没有c=行"))
        if reason := self._refusal(media.address):
            raise NotAcceptableError(reason)
        return media.address, media.port

    def _audio_lines(self, port: int, formats: dict[int, Format], direction: str) -> list[tuple[str, str]]:
        lines = [("m", f"audio {port} RTP/AVP {' '.join(map(str, formats))}")]
        lines += [("a", f"rtpmap:{number} {meaning}") for number, meaning in formats.items()]
        lines += [("a", f"fmtp:{number} 0-16") for number, meaning in formats.items() if meaning == _EVENTS]
        return [*lines, ("a", f"ptime:{self._frame_ms}"), ("a", direction)]

    def _describe(self, host: str, audio_lines: list[tuple[str, str]]) -> bytes:
        media_lines = [line for refused in self._sections for line in ([("m", refused)] if refused else audio_lines)]
        # The version rises only when something changed (clause 8).
        self._version += media_lines != self._described
        self._described = media_lines
        address = f"IN {'IP6' if ':' in host else 'IP4'} {host}"
        origin = f"railgram {self._session_id} {self._version} {address}"
        return sdp.encode(Session((("v", "0"), ("o", origin), ("s", "-"), ("c", address), ("t", "0 0"), *media_lines)))
