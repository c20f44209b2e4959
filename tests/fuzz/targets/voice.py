"""SIP, SDP, RTP and RTCP, alone and as a call in a capture."""

from functools import partial

from railgram.protocols.voice import rtcp, rtp, sdp, sip
from tests.fuzz import material
from tests.fuzz.promises import command_copes, frame_is_handled, readers_agree, screen_of
from tests.fuzz.target import Part, Target

_BETWEEN = b"\xfe\xed"


def _screen_sip(data: bytes) -> None:
    message, findings = sip.inspect(data)
    if message is None:
        assert findings
    else:
        assert sip.encode(message, check=False) == data
        assert None not in (message.via, message.from_party, message.to_party, message.cseq, message.call_id)


def _sip(data: bytes) -> None:
    _screen_sip(data)
    frame_is_handled(data or b"\0", "sip")


def _sip_seeds() -> list[bytes]:
    invite = material.call()[0]
    parts = b"--b\r\nContent-Type: application/sdp\r\n\r\n" + material.session(material.RADIO) + b"\r\n--b--\r\n"
    headers = [*sip.decode(invite).headers[:5], ("c", 'multipart/mixed;\r\n boundary="b"')]
    return [*material.call(), sip.encode(sip.request("INVITE", "tel:+1", headers, parts), check=False)]


def _sdp(data: bytes) -> None:
    session, findings = sdp.inspect(data)
    assert all(0 <= media.port <= 0xFFFF for media in session.media)
    if not findings:
        assert sdp.decode(sdp.encode(session)).media == session.media


def _rtp(data: bytes) -> None:
    readers_agree(rtp.SCHEMA, data)
    frame_is_handled(data or b"\0", "rtp", payload_types={"101": "telephone-event"})


def _rtcp(data: bytes) -> None:
    readers_agree(rtcp.SCHEMA, data)
    frame_is_handled(data or b"\0", "rtcp")


def _call(signalling: list[bytes], packets: list[bytes], turn: int) -> None:
    capture = material.pcapng(material.call_frames(signalling, packets))
    command = (["voice", "calls", "--all"], ["voice", "streams"], ["decode"])[turn % 3]
    command_copes(*command, "-", "--format", ("line", "json")[turn // 3 % 2], stdin=capture)


def _call_with_signalling(data: bytes) -> None:
    _call(data.split(_BETWEEN), _MEDIA, len(data))


def _call_with_media(data: bytes) -> None:
    _call(_CALL[: len(data) % 7], data.split(_BETWEEN), len(data))


_CALL, _MEDIA = material.call(), material.media(40)

TARGETS = {
    "sip": Target(
        (
            Part("message", _sip, _sip_seeds, screen=_screen_sip),
            Part("sdp", _sdp, lambda: [material.session(material.CONSOLE)]),
        ),
        longest=4096,
    ),
    "rtp": Target(
        (Part("rtp", _rtp, lambda: [*material.examples(rtp.SCHEMA), *_MEDIA[7:11]], screen=screen_of(rtp.SCHEMA)),)
    ),
    "rtcp": Target((Part("rtcp", _rtcp, partial(material.examples, rtcp.SCHEMA), screen=screen_of(rtcp.SCHEMA)),)),
    "calls": Target(
        (
            Part("signalling", _call_with_signalling, lambda: [_BETWEEN.join(_CALL)]),
            Part("media", _call_with_media, lambda: [_BETWEEN.join(_MEDIA)]),
        ),
        longest=4096,
    ),
}
