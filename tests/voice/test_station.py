"""The user agent and the call table, on a transport that only records: no socket exists here."""

import random
from itertools import count

import pytest

from railgram.harness.voice.radio import RadioModel
from railgram.harness.voice.station import Station
from railgram.protocols.voice import sip
from railgram.protocols.voice.call_table import VoiceConfig
from railgram.protocols.voice.registration import Account, authorization
from railgram.protocols.voice.transactions import Peer
from railgram.support.settings import Settings
from tests.voice.making import rtp_bytes, sdp_text, sip_bytes, tone

CONSOLE = Peer("127.0.0.1", 5070)
REMOTE = "192.0.2.9"
TABLE = [
    {"number": "70*", "caller": "dispatcher", "priority": 5},
    {"number": "７０*"},
    {"number": 210, "type": "group"},
]


class Bench:
    def __init__(self, allow_remote=False, speech=None, **config):
        self.now, self.sent, self.media, self.log, self.ports = 0.0, [], [], [], set()
        self._next_port = count(10000, 2)
        config = VoiceConfig.from_table(Settings(config, "test"))
        radio = RadioModel(speech=speech, press_at_s=0)
        self.station = Station(config, self, radio, lambda *event: self.log.append(event), allow_remote=allow_remote)

    def local_for(self, peer):
        return Peer("127.0.0.1", 5060, peer.transport)

    def refusal(self, host):
        return None

    def send_sip(self, data, peer):
        self.sent.append((round(self.now, 1), sip.inspect(data)[0], peer))

    def open_media(self):
        self.ports.add(port := next(self._next_port))
        return port

    def send_media(self, port, data, destination):
        self.media.append((data, destination))

    def close_media(self, port):
        self.ports.remove(port)

    def give(self, data, source=CONSOLE):
        before = len(self.sent)
        self.station.receive_sip(data, source, self.now)
        return [message for _, message, _ in self.sent[before:]]

    def statuses(self, *arguments, **parts):
        return [message.status or message.method for message in self.give(sip_bytes(*arguments, **parts))]

    def wait(self, seconds):
        before = len(self.sent)
        for _ in range(round(seconds * 50)):
            self.now = round(self.now + 0.02, 2)
            self.station.tick(self.now)
        return [(at, message.status or message.method) for at, message, _ in self.sent[before:]]

    def call(self, call_id="c1", body=None, **parts):
        answer = self.give(sip_bytes("INVITE", call_id=call_id, body=body or sdp_text(), **parts))[-1]
        self.give(sip_bytes("ACK", call_id=call_id, cseq="1 ACK", to_tag=answer.to_party.tag))
        return answer

    def reply(self, request, status, body="", extra=(), tag="z"):
        headers = [h for h in request.headers if h.key in ("via", "from", "call-id", "cseq")]
        headers += [("To", request.header("to").partition(";tag")[0] + f";tag={tag}"), *extra]
        headers += [("Content-Type", "application/sdp")] * bool(body)
        return self.give(sip.encode(sip.response(status, "x", headers, body.encode())))


def test_a_whole_call():
    bench = Bench()
    extra = "a=rtpmap:96 telephone-event/8000\r\nm=video 4002 RTP/AVP 34\r\n"
    answer = bench.call(body=sdp_text(formats="18 0 8 96", extra=extra))
    assert [message.status for _, message, _ in bench.sent] == [100, 180, 200]
    audio, video = answer.session.media
    assert (audio.format_list, audio.port, video.port) == (("8", "96"), 10000, 0)
    bench.station.receive_media(10000, rtp_bytes(1, 1, b"\x0b\x8a\1\0", 96))
    assert bench.wait(5) == []
    bye = {"cseq": "2 BYE", "to_tag": answer.to_party.tag}
    assert bench.statuses("BYE", **bye) == bench.statuses("BYE", **bye) == [200]
    assert ([name for name, _ in bench.log], bench.log[1][1]["digit"]) == (["connected", "digit", "ended"], "#")
    assert (bench.ports, bench.station.gateway.calls) == (set(), [])


def test_the_200_is_repeated_until_the_ack_or_else_the_call_is_ended():
    bench = Bench()
    assert bench.statuses("INVITE", body=sdp_text()) == [100, 180, 200]
    assert bench.statuses("INVITE", body=sdp_text()) == [200]
    repeats = [(at, 200) for at in (0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5)]
    assert bench.wait(34) == [*repeats, (32, "BYE"), (32.5, "BYE"), (33.5, "BYE")]
    bench.reply(bench.sent[-1][1], 200)
    assert (bench.wait(10), bench.ports, bench.station.agent.idle) == ([], set(), True)


@pytest.mark.parametrize("then", ["ACK", "BYE", "nothing"])
def test_our_bye_waits_for_the_ack(then):
    bench = Bench()
    tag = bench.give(sip_bytes("INVITE", body=sdp_text()))[-1].to_party.tag
    bench.station.close(bench.now)
    assert (bench.wait(1), bench.ports, bench.station.agent.idle) == ([(0.5, 200)], set(), False)
    if then == "BYE":
        assert bench.statuses("BYE", cseq="2 BYE", to_tag=tag) == [200]
    else:
        if then == "ACK":
            assert bench.statuses("ACK", cseq="1 ACK", to_tag=tag) == ["BYE"]
        else:
            assert bench.wait(31.2)[-2:] == [(31.5, 200), (32, "BYE")]
        bench.reply(bench.sent[-1][1], 200)
    assert (bench.wait(40), bench.station.agent.idle) == ([], True)


def test_our_later_offer_keeps_each_stream_in_its_place_and_each_type_its_meaning():
    bench = Bench()
    audio = "m=audio 4000 RTP/AVP 8 101 96\r\na=rtpmap:101 opus/48000\r\na=rtpmap:96 telephone-event/8000\r\n"
    session = sdp_text().partition("m=")[0]
    answer = bench.call(body=f"{session}m=video 4002 RTP/AVP 34\r\n{audio}m=application 4004 udp MCPTT\r\n")
    [offer] = bench.give(sip_bytes("INVITE", cseq="2 INVITE", to_tag=answer.to_party.tag))
    sections = [(media.kind, media.port) for media in offer.session.media]
    assert sections == [("video", 0), ("audio", 10000), ("application", 0)]
    assert offer.session.audio.format_list == ("8", "0", "96")


def test_cancel():
    bench = Bench(ring_ms=1000)
    assert bench.statuses("INVITE", body=sdp_text(), branch="1") == [100, 180]
    assert bench.statuses("CANCEL", cseq="1 CANCEL", branch="2") == [481]
    assert bench.statuses("CANCEL", cseq="1 CANCEL", branch="1") == [200, 487]
    assert bench.wait(1) == [(0.5, 487)]
    bench.give(sip_bytes("ACK", cseq="1 ACK", branch="1"))
    assert (bench.wait(5), bench.ports) == ([], set())
    bench.give(sip_bytes("INVITE", call_id="c2", body=sdp_text()))
    assert bench.wait(1.2) == [(7, 200)]


def test_the_offer_in_the_200_then_hold_and_a_new_address():
    bench = Bench(speech=tone(count=80000))
    offer = bench.give(sip_bytes("INVITE"))[-1]
    tag = offer.to_party.tag
    assert offer.session.audio.format_list == ("8", "0", "101")
    bench.give(sip_bytes("ACK", cseq="1 ACK", to_tag=tag, body=sdp_text(formats="0")))

    def heard():
        bench.media.clear()
        bench.wait(0.1)
        return {(data[1] & 127, destination[1]) for data, destination in bench.media}

    assert heard() == {(0, 4000)}
    [held] = bench.give(sip_bytes("INVITE", cseq="2 INVITE", to_tag=tag, body=sdp_text(extra="a=sendonly\r\n")))
    assert (held.session.audio.direction, heard()) == ("recvonly", set())
    assert bench.statuses("INVITE", cseq="3 INVITE", to_tag=tag, body=sdp_text(port=4444)) == [200]
    assert bench.statuses("INVITE", cseq="4 INVITE", to_tag=tag, body=sdp_text(formats="18")) == [488]
    assert bench.statuses("BYE", cseq="2 BYE", to_tag=tag) == [500]
    assert heard() == {(8, 4444)}


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (sip_bytes("OPTIONS", cseq="1 OPTIONS"), 200),
        (sip_bytes("SUBSCRIBE", cseq="1 SUBSCRIBE"), 405),
        (sip_bytes("BYE", cseq="1 BYE", to_tag="x"), 481),
        (sip_bytes("INVITE", extra="Require: 100rel\r\n"), 420),
        (sip_bytes("INVITE", body=sdp_text(formats="18")), 488),
        (sip_bytes("INVITE", body=sdp_text(protocol="RTP/SAVP")), 488),
        (sip_bytes("INVITE", body="text"), 415),
        (sip_bytes("INVITE", number="999"), 404),
        (sip_bytes("INVITE", cseq="x"), 400),
        (sip_bytes("INVITE", body=sdp_text())[:-9], 400),
        (sip_bytes("INVITE", body=sdp_text(port=99999)), 400),
        (sip_bytes("INVITE", via=""), None),
        (sip_bytes("ACK", cseq="x"), None),
        (sip_bytes("200 OK"), None),
        (b"\xff" * 100, None),
        (b"\r\n\r\n", None),
    ],
)
def test_other_requests(data, status):
    bench = Bench(calls=TABLE)
    assert [message.status for message in bench.give(data)][-1:] == [status] * bool(status)
    assert not bench.ports


def test_damaged_sip_never_disturbs_another_call():
    bench, rng = Bench(speech=tone(count=400_000)), random.Random(1)
    bench.call("the good call", sdp_text(port=4242))
    for number in range(1500):
        method = rng.choice(["INVITE", "REGISTER", "BYE", "CANCEL", "ACK", "200 OK"])
        data = bytearray(
            sip_bytes(method, call_id=f"x{number}", cseq=f"1 {method}", branch="b", body=sdp_text(extra="a=sendonly"))
        )
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.choice(b'\0\n\r "<>;:,@%[\xff9')
        bench.give(bytes(data))
    bench.wait(0.2)
    assert sum(destination[1] == 4242 for _, destination in bench.media) == 10
    bench.station.close(bench.now)
    assert not bench.ports


def test_individual_calls_are_busy_unless_outranked():
    bench = Bench(calls=TABLE)
    assert [bench.call(name, number=number).status for name, number in [("a", 7001), ("b", 7001), ("c", 7002)]] == [
        200,
        486,
        200,
    ]
    assert bench.call("d", caller="dispatcher").status == 200
    assert [message.call_id for _, message, _ in bench.sent if message.method == "BYE"] == ["a"]
    assert [call.name for call in bench.station.gateway.calls] == ["7002", "7001"]


def test_a_group_shares_its_audio_and_calls_are_limited():
    bench = Bench(calls=TABLE, max_calls=3)
    for port, number in [(4000, 210), (4002, 210), (4004, 7001)]:
        bench.call(str(port), sdp_text(port=port), number=number)
    assert bench.call("more", number=210).status == 503
    bench.station.receive_media(10000, rtp_bytes(1, 1))
    bench.wait(0.2)
    assert [destination[1] for _, destination in bench.media] == [4002]


def test_registrar():
    bench = Bench()

    def contacts(cseq, **parts):
        return bench.give(sip_bytes("REGISTER", cseq=f"{cseq} REGISTER", **parts))[0].values("contact")

    assert contacts(1, extra="Expires: 2\r\n") == ["<sip:console@127.0.0.1:5070>;expires=2"]
    bench.wait(2)
    assert contacts(2, contact="<sip:b@127.0.0.1>;expires=60") == ["<sip:b@127.0.0.1>;expires=60"]
    assert contacts(3, contact="*", extra="Expires: 0\r\n") == []


def test_dialling_a_console_once_it_registers():
    bench = Bench()
    bench.station.dial("7001", "desk")
    assert bench.wait(0.1) == []
    bench.give(sip_bytes("REGISTER", cseq="1 REGISTER", number="desk"))
    assert bench.wait(1.6) == [(0.1, "INVITE"), (0.6, "INVITE"), (1.6, "INVITE")]
    invite = bench.sent[-1][1]
    routes = [("Record-Route", "<sip:127.0.0.2;lr>, <sip:127.0.0.3:99;lr>"), ("Contact", "<sip:desk@127.0.0.4>")]
    for _ in range(2):
        [ack] = bench.reply(invite, 200, sdp_text(), routes)
        assert (ack.method, ack.uri, ack.cseq[0], bench.sent[-1][2]) == (
            "ACK",
            "sip:desk@127.0.0.4",
            1,
            Peer("127.0.0.3", 99),
        )
    assert [name for name, _ in bench.log] == ["registered", "connected"]


def test_a_dialled_party_is_known_by_the_name_that_was_dialled():
    bench = Bench(calls=TABLE)
    bench.station.dial("7001", "dispatcher")
    contact = "<sip:dispatcher-0x55d0c8@127.0.0.1:5070>"
    bench.give(sip_bytes("REGISTER", cseq="1 REGISTER", number="dispatcher", contact=contact))
    bench.wait(0.02)
    invite = bench.sent[-1][1]
    assert (invite.uri, invite.to_party.user) == (contact[1:-1], "dispatcher")
    bench.reply(invite, 200, sdp_text())
    assert (bench.log[-1][1]["party"], bench.log[-1][1]["priority"]) == ("dispatcher", 5)


def test_each_fork_gets_its_own_ack_and_all_but_the_first_a_bye():
    bench = Bench()
    bench.station.dial("7001", "sip:desk@127.0.0.1:5070", CONSOLE)
    bench.wait(0.02)
    invite = bench.sent[0][1]

    def answered_by(tag, port, status=200):
        sent = bench.reply(invite, status, sdp_text(port=port), [("Contact", f"<sip:{tag}@127.0.0.1>")], tag)
        return [(message.cseq, message.to_party.tag, message.uri) for message in sent]

    one, two = ("one", "sip:one@127.0.0.1"), ("two", "sip:two@127.0.0.1")
    assert answered_by("one", 4000) == [((1, "ACK"), *one)]
    assert answered_by("two", 4002) == [((1, "ACK"), *two), ((2, "BYE"), *two)]
    bench.reply(bench.sent[-1][1], 200, tag="two")
    assert answered_by("two", 4002) + answered_by("one", 4000) == [((1, "ACK"), *two), ((1, "ACK"), *one)]
    answered_by("three", 4004, 486)
    assert [name for name, _ in bench.log] == ["connected"]
    bench.station.close(bench.now)
    assert (bench.sent[-1][1].cseq, bench.sent[-1][1].to_party.tag) == ((2, "BYE"), "one")


def test_a_dialled_call_that_only_rings_is_cancelled():
    bench = Bench()
    bench.station.dial("7001", "sip:desk@127.0.0.1:5070", CONSOLE)
    bench.wait(0.02)
    invite = bench.sent[0][1]
    bench.reply(invite, 180)
    assert bench.wait(60.2) == [(60, "CANCEL")]
    bench.reply(bench.sent[-1][1], 200)
    assert [(m.method, m.via.branch) for m in bench.reply(invite, 487)] == [("ACK", invite.via.branch)]
    assert (bench.station.agent.idle, bench.ports) == (True, set())


def test_registering_with_a_password_and_refreshing():
    bench = Bench()
    account = Account(CONSOLE, "7001", "hunter2")
    bench.station.agent.register(account)
    bench.wait(0.02)
    challenge = [("WWW-Authenticate", 'Digest realm="r", nonce="n"')]
    [second] = bench.reply(bench.sent[0][1], 401, extra=challenge)
    assert (second.cseq[0], 'username="7001"' in second.header("authorization")) == (2, True)
    bench.reply(second, 200, extra=[("Expires", "10")])
    assert bench.wait(5.2) == [(5, "REGISTER")]
    [proof] = bench.reply(bench.sent[-1][1], 401, extra=challenge)
    assert bench.reply(proof, 401, extra=challenge) == []
    assert [name for name, _ in bench.log] == ["registered", "registration_failed"]
    assert "hunter2" not in repr((bench.log, bench.sent, account))


def test_the_digest_of_rfc_2617_clause_3_5():
    asked = 'Digest realm="testrealm@host.com", qop="auth,auth-int", nonce="dcd98b7102dd2f0e8b11d0f600bfb0c093"'
    challenge = sip.response(401, "", [("WWW-Authenticate", asked)])
    account, request = Account(CONSOLE, "Mufasa", "Circle Of Life"), sip.request("GET", "/dir/index.html", [])
    assert 'response="6629fae49393a05397450978507c4ef1"' in authorization(account, request, challenge, "0a4f113b")[1]


@pytest.mark.parametrize("allow_remote", [False, True])
def test_addresses_inside_messages_need_allow_remote(allow_remote):
    bench = Bench(allow_remote, speech=tone(count=80000))
    first = bench.call("sdp", sdp_text(REMOTE))
    assert first.status == (200 if allow_remote else 488)
    assert allow_remote or "--allow-remote" in first.header("warning")
    tag = bench.call("reinvite").to_party.tag
    bench.give(sip_bytes("INVITE", call_id="reinvite", cseq="2 INVITE", to_tag=tag, body=sdp_text(REMOTE, 4002)))
    tag = bench.give(sip_bytes("INVITE", call_id="ack"))[-1].to_party.tag
    bench.give(sip_bytes("ACK", call_id="ack", cseq="1 ACK", to_tag=tag, body=sdp_text(REMOTE, 4004)))
    bench.call("via", via=f"{REMOTE}:5070;maddr={REMOTE};received={REMOTE}")
    bench.call("contact", contact=f"<sip:a@{REMOTE}>")
    bench.call("route", extra=f"Record-Route: <sip:{REMOTE};lr>\r\n")
    bench.give(sip_bytes("OPTIONS", call_id="source", cseq="1 OPTIONS"), Peer(REMOTE, 5060))
    bench.wait(0.1)
    bench.station.close(bench.now)
    remote_sip = {message.call_id for _, message, peer in bench.sent if peer.host != "127.0.0.1"}
    remote_rtp = {port for _, (host, port) in bench.media if host != "127.0.0.1"}
    assert (remote_sip, remote_rtp) == (
        ({"contact", "route", "source"}, {4000, 4002, 4004}) if allow_remote else (set(), set())
    )
    assert {"contact", "route"} <= {message.call_id for _, message, _ in bench.sent if message.method == "BYE"}


@pytest.mark.parametrize("then", ["an ACK with another tag", "the INVITE by another path", "its CSeq again"])
def test_a_call_whose_own_ack_never_comes_is_ended(then):
    bench = Bench()
    if then == "its CSeq again":
        tag = bench.give(sip_bytes("INVITE"))[-1].to_party.tag
        assert bench.statuses("INVITE", to_tag=tag, branch="other", body=sdp_text()) == [491]
    else:
        bench.give(sip_bytes("INVITE", body=sdp_text()))
    if then == "an ACK with another tag":
        bench.give(sip_bytes("ACK", cseq="1 ACK", to_tag="other"))
    elif then == "the INVITE by another path":
        bench.give(sip_bytes("INVITE", branch="other", body=sdp_text()))
    assert (32, "BYE") in bench.wait(33)
    assert bench.ports == set()


@pytest.mark.parametrize("uri", ["sip:console@127.0.0.1\0", "sip:console@127.0.0.1;a b", ""])
def test_no_request_is_addressed_to_a_uri_that_would_break_its_first_line(uri):
    bench = Bench()
    assert bench.statuses("REGISTER", cseq="1 REGISTER", contact=f"<{uri}>") == [400]
    bench.call(extra=f"Record-Route: <{uri}>\r\n")
    bench.station.close(bench.now)
    assert (bench.sent[-1][1].method, bench.sent[-1][1].uri) == ("BYE", "sip:console@127.0.0.1:5070")
