"""SIP as a scapy layer, over railgram's SIP codec. The body is the next layer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

from scapy.config import conf
from scapy.fields import ConditionalField, Field
from scapy.packet import Packet
from scapy.volatile import RandChoice, RandNum, RandString

from railgram.dissectors.scapy import streams
from railgram.protocols.voice import sip
from railgram.protocols.voice.headers import Header, small_number
from railgram.protocols.voice.sip_codec import SIP_CODEC
from railgram.protocols.voice.sip_stream import SipFramer
from railgram.schema import Finding
from railgram.schema.summaries import Audience

_CONTENT_LENGTH = "content-length"


class _Value(Field[Any, Any]):
    __slots__ = ["_random"]

    def __init__(self, name: str, default: Any, random: Any = None) -> None:
        self._random = random
        super().__init__(name, default, "B")

    def any2i(self, pkt: Any, x: Any) -> Any:
        return x.decode(errors="replace") if isinstance(x, bytes) else x

    def randval(self) -> Any:
        return self._random


class _Headers(_Value):
    __slots__ = ()
    islist = 1

    def any2i(self, pkt: Any, x: Any) -> Any:
        pairs = x.items() if isinstance(x, dict) else x
        return [pair if isinstance(pair, Header) else Header(pair[0], str(pair[1])) for pair in pairs]

    def i2repr(self, pkt: Any, x: Any) -> str:
        return "\n".join(
            ascii(f"{name}: {value}")[1:-1] if not value.isprintable() else f"{name}: {value}" for name, value, *_ in x
        )


def _is_request(layer: Any) -> bool:
    return layer.getfieldval("status") is None


class SIP(Packet):
    """A request, or with `status` a response. `headers` is a list of (name, value), or a dict."""

    __slots__ = ["_received"]
    name = "SIP"
    fields_desc = [  # noqa: RUF012
        ConditionalField(
            _Value("method", "OPTIONS", RandChoice("INVITE", "ACK", "BYE", "CANCEL", "OPTIONS")), _is_request
        ),
        ConditionalField(_Value("request_uri", "sip:localhost", RandString(RandNum(1, 40))), _is_request),
        _Value("status", None),
        ConditionalField(_Value("reason", "", RandString(RandNum(0, 20))), lambda layer: not _is_request(layer)),
        _Headers("headers", []),
        _Value("content_length", None),
    ]

    def __init__(self, _pkt: bytes = b"", **fields: Any) -> None:
        self._received: sip.Message | None = None
        super().__init__(_pkt, **fields)

    def copy(self) -> SIP:
        """A deep copy, which remembers the message as it was received."""
        clone = super().copy()
        clone._received = self._received
        return clone

    def clone_with(self, payload: Any = None, **kargs: Any) -> Self:
        """A layer with these fields and this payload, which remembers the message as it was received."""
        clone: Self = super().clone_with(payload, **kargs)
        clone._received = self._received
        return clone

    @classmethod
    def dispatch_hook(cls, _pkt: bytes = b"", *_: Any, **__: Any) -> type[Packet]:
        """A keep-alive, or the middle of a message, stays raw."""
        return cls if not _pkt or SIP_CODEC.recognise(_pkt) else conf.raw_layer

    def dissect(self, s: bytes) -> None:
        """Read one message, whose body becomes the payload. Raises `ValueError` if it is not SIP."""
        message = self._received = sip.inspect(s)[0]
        if message is None:
            raise ValueError("not a SIP message, or one of over 1 MiB")
        self.fields = {"status": message.status, "headers": list(message.headers)}
        self.fields |= (
            {"method": message.method, "request_uri": message.uri} if message.method else {"reason": message.reason}
        )
        self.fields["content_length"] = small_number(message.header(_CONTENT_LENGTH))
        self.explicit = 1
        if message.body:
            self.add_payload(conf.raw_layer(message.body))
        if message.surplus:
            self.add_payload((SIP if SIP_CODEC.recognise(message.surplus) else streams.Skipped)(message.surplus))

    def header(self, name: str) -> str | None:
        """The first header of that name, in any case, compact or not."""
        return sip.Message(headers=tuple(self.headers)).header(name)

    def _parts(self) -> tuple[sip.Message, bytes]:
        """This message, and the bytes of those after it in the same segment."""
        layer = self if self.explicit else next(iter(self))
        after = layer.payload.do_build()
        rest = next(
            (each.do_build() for each in layer.payload.iterpayloads() if isinstance(each, SIP | streams.Skipped)), b""
        )
        body, length = after[: len(after) - len(rest)], layer.content_length
        headers, received = list(layer.headers), layer._received
        place = next((place for place, header in enumerate(headers) if header.key == _CONTENT_LENGTH), None)
        # Unset, it is computed; but a message that came without one, or a header set by hand, stays so.
        if length is None and (place is None if received is None else "content_length" not in layer.fields):
            length = len(body)
        if length is not None and place is None:
            headers.append(Header("Content-Length", str(length)))
        elif length is not None and place is not None and small_number(headers[place].value) != length:
            headers[place] = Header(headers[place].name, str(length))
        start = {
            "method": _text(layer.method),
            "uri": _text(layer.request_uri) or "",
            "reason": _text(layer.reason) or "",
        }
        parts: dict[str, Any] = {"status": layer.status, "headers": tuple(headers), "body": body, "surplus": b""}
        return replace(received or sip.Message(), **start, **parts), rest

    def do_build(self) -> bytes:
        """The bytes of the message, and of whatever follows it."""
        message, rest = self._parts()
        return sip.encode(message, check=False) + rest

    @property
    def findings(self) -> list[Finding]:
        """What is wrong with the message as it now stands."""
        return sip.inspect(sip.encode(self._parts()[0], check=False))[1]

    def mysummary(self) -> str:
        """The message's summary line."""
        return SIP_CODEC.summary(SIP_CODEC.inspect(sip.encode(self._parts()[0], check=False), {}), Audience())

    def answers(self, other: Packet) -> int:
        """Whether this is a response with the Call-ID and CSeq of that request."""
        same = isinstance(other, SIP) and all(self.header(name) == other.header(name) for name in ("call-id", "cseq"))
        return int(same and not _is_request(self) and _is_request(other))

    @classmethod
    def tcp_reassemble(cls, data: bytes, metadata: dict[str, Any], session: dict[str, Any]) -> Packet | None:
        """Cut a stream into messages, for scapy's `TCPSession`."""
        return streams.reassembled(data, metadata, _cut, cls)


def _cut(data: bytes) -> Iterator[streams.Piece]:
    start = 0
    for message in SipFramer().feed(data):
        place = data.index(message, start)
        yield from [(data[start:place], False)] * (place > start)
        yield message, True
        start = place + len(message)
    if data[start:] and not data[start:].strip(b"\r\n"):
        yield data[start:], False


def _text(value: Any) -> Any:
    return value.decode("latin-1") if isinstance(value, bytes) else value
