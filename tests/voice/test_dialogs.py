"""Which call a message or a stream belongs to: forks, Call-IDs that are used again, NAT, relays and hold."""

import pytest

from railgram.support.datagrams import Endpoint
from tests.support import json_lines, run, shared
from tests.voice.making import (
    CONSOLE,
    CONSOLE_SIP,
    RADIO,
    RADIO_SIP,
    call_setup,
    read_wav,
    sdp_text,
    sip_bytes,
    steady,
)

OTHER, OTHER_SIP = Endpoint("192.0.2.3", 6000), Endpoint("192.0.2.3", 5060)
OUT, BACK = (CONSOLE_SIP, RADIO_SIP), (RADIO_SIP, CONSOLE_SIP)


def message(seconds, start, cseq="1 INVITE", to_tag="", ends=None, **parts):
    """From the console if it is a request, and to it if it is a response, unless `ends` says otherwise."""
    ends = ends or (BACK if start[0].isdigit() else OUT)
    return 1000 * seconds, *ends, sip_bytes(start, cseq=cseq, to_tag=to_tag, **parts)


def both_ways(count, start_ms, far=RADIO):
    return steady(count, start_ms, CONSOLE, far) + steady(count, start_ms + 1, far, CONSOLE, ssrc=9)


def facts(calls, *keys):
    return [tuple(call[key] for key in keys) for call in calls]


def heard(calls):
    return [[(stream["voice"], stream["packets"]) for stream in call["streams"]] for call in calls]


@pytest.mark.parametrize(
    ("ending", "wanted"),
    [
        ([message(3, "BYE", "2 BYE", "c"), message(61, "BYE", "2 BYE", "b")], ("completed", 1, 60, "caller")),
        ([message(3, "BYE", "2 BYE", "b"), message(61, "BYE", "2 BYE", "c")], ("completed", 2, 59, "caller")),
        ([message(3, "BYE", "2 BYE", "c")], ("answered", 1, None, None)),
        ([message(3, "ACK", "1 ACK", "b"), message(9, "BYE", "2 BYE", "b")], ("completed", 1, 8, "caller")),
        (
            [message(3, "BYE", "2 BYE", "c"), message(31, "BYE", "1 BYE", "a", BACK, tag="b")],
            ("completed", 1, 30, "callee"),
        ),
    ],
)
def test_of_two_answers_the_call_is_the_one_that_the_caller_stayed_with(voice, ending, wanted):
    answers = [message(0, "INVITE"), message(1, "200 OK", to_tag="b"), message(2, "200 OK", to_tag="c")]
    assert facts(voice("calls", answers + ending), "result", "answer_after_s", "duration_s", "ended_by") == [wanted]


def test_a_proxy_that_changes_the_callees_tag_makes_no_second_answer():
    capture = shared("samples/public/voice/sip-ipv6-fragments-sll.pcap")
    calls = json_lines(run("voice", "calls", capture, "--format", "json"))
    assert facts(calls, "result", "duration_s", "ended_by") == [("completed", 160.768, "caller")]


@pytest.mark.parametrize("refused_at", [1, 4])
def test_a_branch_that_fails_at_the_proxy_is_not_the_result(voice, codes, refused_at):
    branch = [
        message(0.1, "INVITE", ends=(RADIO_SIP, OTHER_SIP), branch="p"),
        message(refused_at, "486 Busy", to_tag="c", ends=(OTHER_SIP, RADIO_SIP), branch="p"),
    ]
    datagrams = sorted(
        [message(0, "INVITE"), *branch, message(3, "200 OK", to_tag="b"), message(9, "BYE", "2 BYE", "b")]
    )
    assert (facts(voice("calls", datagrams), "result", "duration_s"), codes(datagrams)) == ([("completed", 6)], [])


def test_the_bye_to_one_fork_leaves_the_others_audio_in_the_call(voice):
    fork = [
        message(0.2, "200 OK", to_tag="c", ends=(OTHER_SIP, CONSOLE_SIP), body=sdp_text(*OTHER)),
        message(0.3, "BYE", "2 BYE", "c", (CONSOLE_SIP, OTHER_SIP)),
    ]
    assert heard(voice("calls", sorted(call_setup() + fork + both_ways(300, 100)))) == [
        [("caller", 300), ("callee", 300)]
    ]


@pytest.mark.parametrize("tag", ["a", "new"])
@pytest.mark.parametrize("cseq", [1, 5])
@pytest.mark.parametrize("pause", [3, 100])
@pytest.mark.parametrize(("status", "result"), [("200 OK", "completed"), ("486 Busy", "rejected")])
def test_a_call_id_that_is_used_again_is_another_call(voice, tag, cseq, pause, status, result):
    first = [message(0, "INVITE"), message(1, status, to_tag="b"), message(1, "ACK", "1 ACK", "b")]
    first += [message(2, "BYE", "2 BYE", "b")] * (result == "completed")
    second = [
        message(2 + pause, "INVITE", f"{cseq} INVITE", tag=tag),
        message(4 + pause, "200 OK", f"{cseq} INVITE", "b", tag=tag),
        message(11 + pause, "BYE", f"{cseq + 1} BYE", "b", tag=tag),
    ]
    calls = voice("calls", first + second)
    assert facts(calls, "number", "result", "messages") == [(1, result, len(first)), (2, "completed", 3)]
    assert facts(calls[1:], "answer_after_s", "duration_s") == [(2, 7)]


@pytest.mark.parametrize("status", ["401 Unauthorized", "302 Moved", "422 Too Small"])
def test_an_invite_that_is_mended_or_repeated_is_the_same_call(voice, status):
    datagrams = [message(0, "INVITE"), message(0.1, status, to_tag="x"), message(0.1, "ACK", "1 ACK", "x")]
    datagrams += [message(0.2, "INVITE", "2 INVITE"), message(0.6, "200 OK", "2 INVITE", "b")]
    datagrams += [message(0.7, "INVITE", "2 INVITE"), message(5.6, "BYE", "3 BYE", "b")]
    assert facts(voice("calls", datagrams), "result", "duration_s", "retransmissions") == [("completed", 5, 1)]


@pytest.mark.parametrize("hosts", [("10.0.0.1", RADIO.address), ("10.0.0.1", "10.0.0.1"), ("desk.local", "10.0.0.2")])
def test_addresses_behind_nat(voice, hosts):
    offer, answer = sdp_text(hosts[0], CONSOLE.port), sdp_text(hosts[1], RADIO.port)
    setup = [message(0, "INVITE", body=offer), message(0.01, "200 OK", to_tag="b", body=answer)]
    stranger = steady(10, 100, OTHER, Endpoint(CONSOLE.address, CONSOLE.port), ssrc=3)
    assert heard(voice("calls", sorted(setup + both_ways(10, 100) + stranger))) == [[("caller", 10), ("callee", 10)]]


def test_a_call_whose_bye_was_missed_gets_nothing_of_a_later_one(voice):
    later = [(30_000 + ms, *rest) for ms, *rest in call_setup("c2")] + [message(31, "BYE", "2 BYE", "b", call_id="c2")]
    datagrams = sorted(call_setup() + steady(10) + later + steady(200, 30_100))
    # The console goes on for 3 s after the BYE, and the last of that is nobody's.
    assert heard(voice("calls", datagrams)) == [[("caller", 10)], [("caller", 146)]]
    assert [stream["packets"] for stream in voice("streams", datagrams)] == [10, 146, 54]


def test_a_held_call_gets_its_ports_back(voice):
    def offer(seconds, cseq, direction, answer):
        yield message(seconds, "INVITE", f"{cseq} INVITE", "b", body=sdp_text(*CONSOLE, extra=f"a={direction}\r\n"))
        yield message(seconds + 0.01, "200 OK", f"{cseq} INVITE", "b", body=sdp_text(*RADIO, extra=f"a={answer}\r\n"))

    other = [(2000 + ms, *rest) for ms, *rest in call_setup("c2")] + [message(3, "BYE", "2 BYE", "b", call_id="c2")]
    signalling = [*call_setup(), *offer(1, 2, "inactive", "inactive"), *other, *offer(4, 3, "sendrecv", "sendrecv")]
    calls = voice("calls", sorted(signalling + steady(10) + steady(20, 2100) + steady(30, 4100)))
    assert heard(calls) == [[("caller", 10), ("caller", 30)], [("caller", 20)]]


def test_both_legs_of_a_back_to_back_agent_share_the_streams(voice):
    offer, answer = sdp_text(*CONSOLE), sdp_text(*RADIO)
    legs = [
        message(0, "INVITE", ends=(CONSOLE_SIP, OTHER_SIP), body=offer),
        message(0.01, "INVITE", ends=(OTHER_SIP, RADIO_SIP), body=offer, call_id="c2"),
        message(0.02, "200 OK", to_tag="b", ends=(RADIO_SIP, OTHER_SIP), body=answer, call_id="c2"),
        message(0.03, "200 OK", to_tag="b", ends=(OTHER_SIP, CONSOLE_SIP), body=answer),
    ]
    assert heard(voice("calls", sorted(legs + both_ways(10, 100)))) == [[("caller", 10), ("callee", 10)]] * 2


def test_a_relays_copy_is_mixed_once_and_a_voice_that_moves_is_kept(voice):
    relayed = steady(50, 100, CONSOLE, OTHER) + steady(50, 101, OTHER, RADIO)
    [line] = voice("extract", sorted(call_setup() + relayed), "--mixed")
    assert set(read_wav(line["file"]).tolist()) == {32256}
    moved = steady(50, 100) + steady(50, 1100, CONSOLE, OTHER, payload=b"\xab" * 160)
    [line] = voice("extract", sorted(call_setup() + moved), "--mixed")
    assert read_wav(line["file"]).tolist() == [32256] * 8000 + [31232] * 8000


@pytest.mark.parametrize(
    ("offer", "status", "answer", "one_way"),
    [
        (sdp_text(*CONSOLE, extra="a=sendonly\r\n"), "200 OK", "a=recvonly\r\n", False),
        (sdp_text(*CONSOLE, extra="a=inactive\r\n"), "200 OK", "a=inactive\r\n", False),
        (sdp_text("0.0.0.0", CONSOLE.port), "200 OK", "", False),
        (sdp_text(*CONSOLE), "200 OK", "a=recvonly\r\n", False),
        (sdp_text(*CONSOLE), "200 OK", "", True),
        (sdp_text(*CONSOLE, extra="a=sendonly\r\n"), "488 No", "", True),
        (sdp_text(*CONSOLE, extra="a=recvonly\r\n"), "200 OK", "a=sendonly\r\n", True),
    ],
)
@pytest.mark.parametrize("method", ["INVITE", "UPDATE"])
def test_one_way_audio_is_only_where_both_were_meant_to_send(codes, method, offer, status, answer, one_way):
    change = [
        message(0.5, method, f"2 {method}", "b", body=offer),
        message(0.6, status, f"2 {method}", "b", body=sdp_text(*RADIO, extra=answer)),
    ]
    assert codes(sorted(call_setup() + change + steady(200))) == ["sip.one_way_audio"] * one_way
