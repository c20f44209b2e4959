"""The voice gateway on a transport that only records. An input is what consoles send it, and the pauses between."""

import re
from itertools import count
from random import Random

import numpy as np

from railgram.harness.loopback import is_loopback
from railgram.harness.voice.radio import RadioModel
from railgram.harness.voice.station import Station
from railgram.protocols.voice import rtp, sip
from railgram.protocols.voice.call_table import CallRule, VoiceConfig
from railgram.protocols.voice.gateway import Gateway, GatewaySettings
from railgram.protocols.voice.registration import Account
from railgram.protocols.voice.transactions import Peer
from tests.fuzz.mutations import damage
from tests.fuzz.target import Part, Target
from tests.voice.making import rtp_bytes, sdp_text, sip_bytes

_BETWEEN, _MOST_PIECES = b"\xfe\xed", 40
_CONSOLE = Peer("127.0.0.1", 5070)
_PASSWORD = "a password that no input holds"
_CONFIG = VoiceConfig(
    GatewaySettings(window=2, window_active=1, preroll=2, hang=3, reorder_ms=20, max_transmit_s=0.2),
    (CallRule("70*", caller="chief", priority=5), CallRule("70*"), CallRule("2*", "group"), CallRule("9*", "all")),
    max_calls=3,
)
_SPEECH = np.full(800, 9000, np.int16)


class _Bench:
    """The station's transport. In an input, `$tag` is its last answer's tag, and `$echo` its last request's ids."""

    def __init__(self) -> None:
        self._now, self._tag, self._echo = 0.0, b"", b""
        self._ports: list[int] = []
        self._next_port = count(10000, 2)
        gateway = Gateway(_CONFIG.gateway, random=Random(1))
        self.station = Station(_CONFIG, self, RadioModel(speech=_SPEECH, press_at_s=0.1), self._log, gateway=gateway)

    def _log(self, event: str, details: dict) -> None:
        assert _PASSWORD not in repr(details), "the password is shown"

    def local_for(self, peer: Peer) -> Peer:
        return Peer("127.0.0.1", 5060, peer.transport)

    def refusal(self, host: str) -> None:
        return None

    def send_sip(self, data: bytes, peer: Peer) -> None:
        assert is_loopback(peer.host) and 0 <= peer.port <= 0xFFFF, "it would send beyond this machine"
        assert _PASSWORD.encode() not in data, "the password is sent"
        message, findings = sip.inspect(data)
        assert message is not None
        # A refusal echoes the headers that were wrong.
        assert message.status == 400 or not [each for each in findings if each.severity == "error"], findings
        if message.method is None:
            self._tag = (message.to_party.tag or "").encode(errors="replace")
        elif message.method != "ACK":
            self._echo = b"".join(re.findall(rb"(?m)^(?:Via|From|Call-ID|CSeq):.*\n", data))

    def open_media(self) -> int:
        self._ports.append(next(self._next_port))
        return self._ports[-1]

    def send_media(self, port: int, data: bytes, destination: tuple[str, int]) -> None:
        assert port in self._ports and is_loopback(destination[0]) and 0 < destination[1] <= 0xFFFF
        assert rtp.SCHEMA.accept(data) is not None, "it sends a packet that is no RTP"

    def close_media(self, port: int) -> None:
        self._ports.remove(port)

    def _wait(self, seconds: float) -> None:
        self._now += seconds
        self.station.tick(self._now)

    def play(self, data: bytes) -> None:
        """A piece of one byte is a pause, one that starts as RTP does is media for each call, and any other is SIP."""
        self._wait(0)
        for piece in data.split(_BETWEEN)[:_MOST_PIECES]:
            if len(piece) == 1:
                for _ in range(1 + piece[0] % 8):
                    self._wait((0.02, 0.5, 9, 600)[piece[0] >> 6])
            elif piece[:1] >= b"\x80":
                for port in self._ports.copy():
                    self.station.receive_media(port, piece)
                self._wait(0.02)
            else:
                piece = piece.replace(b"$tag", self._tag).replace(b"$echo", self._echo)
                self.station.receive_sip(_with_content_length(piece), _CONSOLE, self._now)
        self.station.close(self._now)
        for _ in range(4):
            self._wait(40)
        assert (self._ports, self.station.gateway.calls) == ([], []), "a call outlives the gateway"
        assert self.station.agent.idle, "the gateway waits for ever"


def _with_content_length(message: bytes) -> bytes:
    return message.replace(b"$size", b"%d" % len(message.partition(b"\r\n\r\n")[2]))


def _request(method: str, number: int = 1, call_id: str = "c1", **parts: str) -> bytes:
    branch = parts.pop("branch", f"{call_id}{number}{method}")
    data = sip_bytes(method, call_id=call_id, cseq=f"{number} {method}", branch=branch, **parts)
    return re.sub(rb"Length: \d+", b"Length: $size", data)


def _response(status: str, extra: str = "", body: str = "") -> bytes:
    headers = f"To: <sip:console@127.0.0.1>;tag=z\r\nContact: <sip:console@127.0.0.1:5070>\r\n{extra}"
    headers += "Content-Type: application/sdp\r\n" * bool(body)
    return f"SIP/2.0 {status}\r\n$echo{headers}Content-Length: $size\r\n\r\n{body}".encode()


_OFFER = sdp_text(formats="8 0 101", extra="a=rtpmap:101 telephone-event/8000\r\n")
_MEDIA = [rtp_bytes(n, n * 160, b"\xaa\x2a" * 80) for n in range(3)] + [rtp_bytes(3, 480, b"\5\x8a\1\x40", 101)]
_OK, _FRAMES, _SECONDS = _response("200 OK"), b"\x07", b"\x87"


def _call(to: str, call_id: str = "c1", caller: str = "console") -> list[bytes]:
    invite = _request("INVITE", call_id=call_id, body=_OFFER, caller=caller).replace(b"7001", to.encode())
    return [invite, _request("ACK", call_id=call_id, to_tag="$tag")]


def _incoming_seeds() -> list[bytes]:
    hold = _request("INVITE", 2, to_tag="$tag", body=_OFFER + "a=sendonly\r\n")
    scripts = (
        [*_call("7001"), *_MEDIA, _FRAMES, _request("BYE", 2, to_tag="$tag")],
        [*_call("7001"), hold, _request("ACK", 2, to_tag="$tag"), _FRAMES, _request("OPTIONS", 3)],
        [*_call("7001"), *_call("7001", "c2", "chief"), _OK, _FRAMES],
        [*_call("210"), *_call("210", "c2"), *_call("999", "c3"), *_MEDIA, _FRAMES],
        [_request("INVITE"), _request("ACK", to_tag="$tag", body=_OFFER), _FRAMES],
        [_request("INVITE", body=_OFFER), _request("CANCEL", branch="c11INVITE"), _SECONDS, _OK],
    )
    return [_BETWEEN.join(script) for script in scripts]


def _outgoing(data: bytes) -> None:
    bench = _Bench()
    bench.station.dial("7001", "console")
    bench.play(data)


def _outgoing_seeds() -> list[bytes]:
    start = [_request("REGISTER", extra="Expires: 60\r\n").replace(b"7001", b"console"), b"\0"]
    ringing, answer = _response("180 Ringing"), _response("200 OK", body=_OFFER)
    ends = ([ringing, answer, *_MEDIA, _FRAMES], [ringing, _response("486 Busy")], [ringing, _SECONDS, _OK, answer])
    return [_BETWEEN.join(start + end) for end in ends]


def _registering(data: bytes) -> None:
    bench = _Bench()
    bench.station.agent.register(Account(user="radio", server=_CONSOLE, password=_PASSWORD))
    bench.play(data)


def _registering_seeds() -> list[bytes]:
    challenge = 'WWW-Authenticate: Digest realm="a", nonce="b", qop="auth", algorithm=MD5, opaque="c"\r\n'
    firsts = _response("401 Unauthorized", challenge), _response("423 Too Brief", "Min-Expires: 900\r\n")
    return [_BETWEEN.join((first, b"\0", _response("200 OK", "Expires: 60\r\n"), _SECONDS, _OK)) for first in firsts]


def _damage_a_piece(data: bytes, rng: Random) -> bytes:
    pieces = data.split(_BETWEEN)
    at = rng.randrange(len(pieces))
    changes = [damage(pieces[at], rng)], [], [rng.choice(pieces), pieces[at]], [rng.randbytes(1), pieces[at]]
    pieces[at : at + 1] = rng.choices(changes, (5, 1, 1, 1))[0]
    return _BETWEEN.join(pieces)


TARGETS = {
    "gateway": Target(
        (
            Part("incoming", lambda data: _Bench().play(data), _incoming_seeds, _damage_a_piece),
            Part("outgoing", _outgoing, _outgoing_seeds, _damage_a_piece),
            Part("registering", _registering, _registering_seeds, _damage_a_piece),
        ),
        longest=4096,
    )
}
