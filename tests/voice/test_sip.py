import random

import pytest

from railgram.protocols.voice import sdp, sip
from railgram.protocols.voice.headers import Party, Uri
from railgram.protocols.voice.sip_stream import SipFramer
from railgram.support.findings import DecodeError, EncodeError
from tests.voice.making import sdp_text, sip_bytes

AWKWARD = (
    b"NEW-METHOD sip:7001@[2001:db8::1]:5070;transport=tcp sip/2.0\n"
    b"v  : SIP / 2.0 / UDP\r\n\t host.example ; branch = z9hG4bK1 ,\r\n SIP/2.0/TCP [2001:db8::2]:5061\r\n"
    b"VIA:SIP/2.0/UDP third.example\n"
    b'f: "' + "调度, <1>".encode("gb18030") + b'" <sip:a@example;x=1>;TAG=9\r\n'
    b"t: sip:b@example;tag=7\r\n"
    b'm: "a,b" <sip:c@example?x=1,2>, <sip:d@example>\r\n'
    b"i: Ab\r\ncseq: 0009\r\n  NEW-METHOD\r\ns: one, two\r\nl: 2\r\n\nhello"
)


def test_an_awkward_but_legal_message():
    message = sip.decode(AWKWARD)
    assert (message.method, message.cseq, message.call_id) == ("NEW-METHOD", (9, "NEW-METHOD"), "Ab")
    assert Uri.parse(message.uri) == ("sip", "7001", "2001:db8::1", 5070, {"transport": "tcp"})
    assert (len(message.values("Via")), message.via.host, message.via.branch) == (3, "host.example", "z9hG4bK1")
    assert message.from_party == ("调度, <1>", "sip:a@example;x=1", {"tag": "9"})
    assert message.to_party == ("", "sip:b@example", {"tag": "7"})
    assert [Party.parse(value).user for value in message.values("Contact")] == ["c", "d"]
    assert (message.values("subject"), message.body) == (["one, two"], b"he")
    assert sip.encode(message) == AWKWARD


def test_a_response_with_no_reason_and_no_length():
    data = sip_bytes("200 ").replace(b"Content-Length: 0\r\n", b"") + b"rest"
    assert (sip.decode(data).title, sip.decode(data).body, sip.encode(sip.decode(data))) == ("200", b"rest", data)


@pytest.mark.parametrize(
    ("old", "new", "field"),
    [
        (b"INVITE sip", b"INVITE  sip", "start_line"),
        (b"Call-ID: c1\r\n", b"", "Call-ID"),
        (b"Contact:", b"Contact", "headers"),
        (b"CSeq: 1 INVITE", b"CSeq: 1 BYE", "CSeq"),
        (b"CSeq: 1", b"CSeq: " + b"9" * 5000, "CSeq"),
        (b"Length: ", b"Length: -", "Content-Length"),
        (b"Length: ", b"Length: 1", "body"),
        (b"SIP/2.0/UDP", b"HTTP", "Via"),
        (b"audio 4000", b"audio 4x00", "sdp"),
        (b"\r\n\r\n", b"\r\n", "headers"),
        (b"s=-", b"s" * 2**20, "message"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_name_the_field(old, new, field):
    with pytest.raises(DecodeError) as caught:
        sip.decode(sip_bytes("INVITE", body=sdp_text()).replace(old, new))
    assert (caught.value.field, caught.value.offset is not None) == (field, True)


def test_encoding_refuses_what_a_receiver_would_misread():
    headers = sip.decode(sip_bytes("INVITE")).headers[:-1]
    assert sip.encode(sip.request("INVITE", "sip:a@b", headers, "文".encode())).endswith("h: 3\r\n\r\n文".encode())
    for extra in [("Subject", "a\r\nEvil: 1"), ("Content-Length", "1"), ("a b", "c")]:
        message = sip.request("INVITE", "sip:a@b", [*headers, extra], b"abc")
        with pytest.raises(EncodeError):
            sip.encode(message)
        assert extra[1].encode() in sip.encode(message, check=False)


def test_sdp_inside_nested_multipart():
    inner = f"--in\r\nContent-Type: application/SDP\r\n\r\n{sdp_text()}\r\n--in--"
    body = "--o x\r\nContent-Type: a/isup\r\n\r\n\1\0--o x\r\n"
    body += f"--o x\r\nc: multipart/alternative;boundary=in\r\n\r\n{inner}\r\n--o x--"
    message = sip.decode(sip_bytes("INVITE", extra='Content-Type: multipart/mixed; boundary="o x"\r\n', body=body))
    assert message.sdp_body == sdp_text().encode()


def test_sdp_media():
    text = (
        "v=0\nc=IN IP4 192.0.2.1\na=sendonly\nm=audio 0 RTP/AVP 0\n"
        "m=audio 4001/2 RTP/AVP 96 9 97 0\nc=IN IP6 2001:db8::1\n"
        "a=rtpmap:96 pcma/8000/1\na=recvonly\nm=image 5 udptl t38\n"
    )
    session = sdp.decode(text.encode())
    refused, audio, fax = session.media
    assert (session.audio, refused.receives, fax.address) == (audio, False, "192.0.2.1")
    assert (audio.address, audio.port, audio.receives, audio.sends) == ("2001:db8::1", 4001, True, False)
    assert list(audio.formats.items()) == [(96, ("PCMA", 8000)), (9, ("G722", 8000)), (0, ("PCMU", 8000))]
    assert sdp.encode(session) == text.replace("\n", "\r\n").encode()


@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_framing(step):
    messages = [sip_bytes("INVITE", body=sip_bytes("BYE").decode()), AWKWARD[:-3], sip_bytes("200 OK")]
    stream = b"the end\r\n of a\n body" + messages[0] + b"\r\n\r\n" + messages[1] + messages[2] + messages[0][:60]
    framer = SipFramer()
    assert [m for at in range(0, len(stream), step) for m in framer.feed(stream[at : at + step])] == messages
    assert (framer.reset(), framer.skipped) == (messages[0][:60], 17)


def test_the_framer_does_not_wait_for_more_than_the_limit():
    huge, good = sip_bytes("INVITE").replace(b"Length: 0", b"Length: 999999999"), sip_bytes("200 OK")
    assert list(SipFramer().feed(huge + b"x" * 100 + b"\r\n" + good)) == [huge, good]
    framer = SipFramer()
    endless = [b"SIP/2.0 200 OK\r\n", *[b"a: b\r\n" * 10_000] * 30, good]
    assert [message for part in endless for message in framer.feed(part)][-1] == good


def test_damaged_messages_raise_nothing_and_are_written_back_as_they_came():
    rng = random.Random(1)
    for _ in range(3000):
        data = bytearray(rng.choice([AWKWARD, sip_bytes("INVITE", body=sdp_text())]))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = rng.choice([b"", b"\n", b"\r", b" ", b'"', b"<", b";", b"\xff", b":"])
        if message := sip.inspect(bytes(data))[0]:
            assert sip.encode(message, check=False) == data
            assert message.session is None or isinstance(message.session.media, tuple)


@pytest.mark.parametrize("size", [4, 1000])
def test_a_start_line_after_junk_is_found_however_the_stream_is_split(size):
    message = b"INFO sip:a@b SIP/2.0\r\nContent-Length: 0\r\n\r\n"
    data, framer = message + b"junk\r\nmore" + message, SipFramer()
    assert [each for at in range(0, len(data), size) for each in framer.feed(data[at : at + size])] == [message] * 2
