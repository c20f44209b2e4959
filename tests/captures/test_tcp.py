from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from railgram.captures.net import tcp
from railgram.captures.net.packets import ACK, FIN, RST, SYN, Segment
from railgram.captures.net.tcp import Chunk, Close, Gap, Start, TcpReassembler
from railgram.support.datagrams import Endpoint

CLIENT, SERVER = Endpoint("192.0.2.1", 1), Endpoint("192.0.2.2", 2)
MS = 1_000_000


def sent(sequence, data=b"", flags=0, *, ms=0, source=CLIENT, **more):
    segment = Segment(1, ms * MS, source, SERVER, data, len(data), sequence=sequence % 2**32, flags=flags)
    return segment._replace(**more)


def reply(flags, acknowledgement=0):
    return sent(0, b"", flags, source=SERVER, destination=CLIENT, acknowledgement=acknowledgement)


def told(events):
    """Bytes for a chunk, a number for a gap, and a word for a start or a close."""
    words = {Chunk: lambda e: e.data, Gap: lambda e: e.size, Close: lambda e: e.reason}
    return [words.get(type(e), lambda e: "syn" if e.stream.from_syn else "joined")(e) for e in events]


def feed(reassembler, *segments):
    return [event for segment in segments for event in reassembler.feed(segment)]


def story(*segments):
    reassembler = TcpReassembler()
    return told(feed(reassembler, *segments) + reassembler.finish())


OPEN = sent(-1, flags=SYN)


@given(st.data(), st.binary(min_size=1, max_size=200), st.sampled_from([0, 2**31 - 9, 2**32 - 9]), st.booleans())
def test_any_split_order_and_overlap_gives_the_same_bytes(data, stream, first, with_syn):
    place = st.integers(0, len(stream))
    cuts = sorted({0, len(stream), *data.draw(st.lists(place, max_size=10))})
    spans = [*pairwise(cuts), *data.draw(st.lists(st.tuples(place, place), max_size=8))]
    segments = [sent(first + start, stream[start:end]) for start, end in spans]
    segments += [sent(first + len(stream), flags=FIN), *[sent(first - 1, flags=SYN)] * with_syn]
    start, *chunks, close = story(*data.draw(st.permutations(segments)))
    assert (start, b"".join(chunks), close) == ("syn" if with_syn else "joined", stream, "fin")


@given(st.lists(st.tuples(st.integers(0, 40), st.binary(min_size=1, max_size=9)), max_size=20))
def test_the_first_copy_wins_and_holes_are_measured(pieces):
    wanted = {}
    for start, data in pieces:
        wanted = dict(enumerate(data, start)) | wanted
    found = []
    for item in story(OPEN, *(sent(*piece) for piece in pieces))[1:-1]:
        found += [None] * item if isinstance(item, int) else item
    assert found == [wanted.get(place) for place in range(max(wanted, default=-1) + 1)]


@given(
    st.lists(
        st.tuples(st.integers(-3, 9) | st.just(2**31), st.binary(max_size=3), st.integers(0, 7), st.integers(0, 40000))
    )
)
def test_any_segments_give_well_formed_streams(segments):
    reassembler, kinds = TcpReassembler(), {}
    for event in feed(reassembler, *(sent(*each[:3], ms=each[3]) for each in segments)) + reassembler.finish():
        kinds.setdefault(event.stream, []).append(type(event))
    for first, *middle, last in kinds.values():
        assert (first, last) == (Start, Close) and set(middle) <= {Chunk, Gap}


def test_a_chunk_keeps_the_frame_and_time_of_its_own_segment():
    events = feed(TcpReassembler(), OPEN, sent(1, b"b", ms=2, frame=2), sent(0, b"a", ms=3, frame=3))
    assert [(event.frame, event.time_ns) for event in events[1:]] == [(3, 3 * MS), (2, 2 * MS)]


@pytest.mark.parametrize(("live", "ms"), [(False, 1000), (True, 200)])
def test_joining_in_mid_stream_waits_briefly(live, ms):
    reassembler = TcpReassembler(live=live)
    other = Endpoint("192.0.2.3", 3)
    assert not feed(reassembler, sent(9, b"c", ms=0), sent(8, b"b", ms=0), sent(0, b"x", source=other))
    assert not reassembler.advance((ms - 60) * MS)
    assert told(reassembler.advance(ms * MS)) == ["joined", b"b", b"c", "joined", b"x"]


def test_joining_ends_after_32_segments():
    reassembler = TcpReassembler()
    assert not feed(reassembler, *(sent(place, b"x") for place in range(31)))
    assert told(reassembler.feed(sent(31, b"x"))) == ["joined"] + [b"x"] * 32


@pytest.mark.parametrize(("acknowledged", "ms"), [(False, 30000), (True, 1000)])
def test_a_hole_is_given_up_in_time(acknowledged, ms):
    reassembler = TcpReassembler()
    feed(reassembler, OPEN, sent(5, b"x"), reply(ACK, 6 if acknowledged else 0))
    assert not reassembler.advance((ms - 60) * MS)
    gap, chunk = reassembler.advance(ms * MS)
    assert (gap.size, gap.acknowledged, gap.snapped, chunk.data) == (5, acknowledged, False, b"x")


@pytest.mark.parametrize(("size", "count"), [(1024, 1024), (1, tcp.MAX_HELD_SEGMENTS)])
def test_a_hole_is_given_up_when_too_much_is_held(size, count):
    reassembler = TcpReassembler()
    assert told(feed(reassembler, OPEN, *(sent(7 + size * place, bytes(size)) for place in range(count)))) == ["syn"]
    assert told(reassembler.feed(sent(7 + size * count, bytes(size)))) == [7] + [bytes(size)] * (count + 1)


def test_tables_are_bounded_and_expire(monkeypatch):
    def crowd(count):
        return [sent(0, bytes(100), source=Endpoint("192.0.2.9", port)) for port in range(count)]

    monkeypatch.setattr(tcp, "MAX_STREAMS", 3)
    assert told(feed(TcpReassembler(), *crowd(4))) == ["joined", bytes(100), "expired"]
    monkeypatch.setattr(tcp, "MAX_TOTAL_HELD_BYTES", 1000)
    assert told(feed(TcpReassembler(), *crowd(2))) == ["joined", bytes(100)]
    assert story(OPEN, sent(0, b"a", ms=3_601_000)) == ["syn", b"a", "end"], "the clock may have stepped"
    idle = sent(0, b"", ms=3_601_000, source=CLIENT._replace(port=9)), sent(0, b"a", ms=4_000_000)
    assert story(OPEN, *idle) == ["syn", "expired", "joined", b"a", "end"]
    assert story(OPEN, sent(1 << 30, b"a", ms=3_601_000))[-3:] == ["joined", b"a", "end"]


def test_a_snapped_segment_gives_its_start_and_a_gap_at_once():
    events = feed(TcpReassembler(), OPEN, sent(0, b"ab", length=9), sent(9, b"c"))
    assert told(events) == ["syn", b"ab", 7, b"c"] and events[2].snapped


def test_retransmissions_are_counted_but_not_keep_alives_or_mirror_copies():
    reassembler = TcpReassembler()
    events = feed(
        reassembler, OPEN, OPEN, sent(0, b"ab"), sent(0, b"ab", duplicate=True), sent(1, b"?"), sent(0, b"abc")
    )
    assert told(events) == ["syn", b"ab", b"c"]
    assert (events[0].stream.retransmissions, reassembler.retransmissions, events[0].stream.initiator) == (1, 1, True)


def test_closing_and_reopening():
    assert story(OPEN, sent(1, b"b", FIN), sent(0, b"a"), sent(0, b"ab")) == ["syn", b"a", b"b", "fin"]
    assert story(OPEN, sent(4, flags=FIN)) == ["syn", 4, "fin"]
    assert story(OPEN, reply(RST), sent(0, b"late")) == ["syn", b"late", "reset"]
    assert story(OPEN, sent(2, b"a"), sent(99, flags=SYN), sent(100, b"b")) == [
        "syn",
        2,
        b"a",
        "replaced",
        "syn",
        b"b",
        "end",
    ]
    rebooted = story(OPEN, sent(0, b"a"), sent(-1, flags=SYN, ms=9000), sent(0, b"b", ms=9000))
    assert rebooted == ["syn", b"a", "replaced", "syn", b"b", "end"]
    once = (OPEN, sent(0, b"ab", FIN))
    assert story(*once, *once) == ["syn", b"ab", "fin"] * 2


def test_a_far_off_number_loses_no_data():
    assert story(OPEN, sent(2**30, b"z"), sent(0, b"a", ms=20000), sent(1, b"b", ms=40000))[:3] == ["syn", b"a", b"b"]
    assert story(OPEN, sent(0, b"a"), sent(-(2**30), b"new")) == ["syn", b"a", "replaced", "joined", b"new", "end"]


def test_an_ignored_direction_is_silent_until_a_new_connection():
    reassembler = TcpReassembler()
    (start,) = feed(reassembler, OPEN, sent(5, b"held"))
    reassembler.ignore(start.stream)
    assert not feed(reassembler, sent(0, b"abcde"), sent(50, b"far", FIN, ms=60000))
    assert told(feed(reassembler, OPEN, sent(0, b"a")) + reassembler.finish()) == ["syn", b"a", "end"]


def test_a_connection_whose_syn_was_missed_loses_no_data():
    again = ["joined", b"new", "end"]
    assert story(OPEN, sent(0, b"old"), sent(-900, b"new")) == ["syn", b"old", "replaced", *again]
    assert story(sent(0, b"old"), sent(-99_000, b"new", ms=5000)) == ["joined", b"old", "replaced", *again]
    assert story(OPEN, sent(0, b"old"), sent(3, flags=RST), sent(0, b"new", ms=5000)) == [
        "syn",
        b"old",
        "reset",
        *again,
    ]
    closed = OPEN, sent(0, b"old", FIN)
    assert story(*closed, reply(ACK, 4), sent(0, b"new", ms=200_000)) == ["syn", b"old", "fin", *again]
    assert story(*closed, sent(0, b"old", FIN, ms=5000)) == ["syn", b"old", "fin"]
    assert story(sent(0, b"b"), sent(-9, b"before", ms=5000)) == ["joined", b"b", "end"]


def test_a_reset_outside_the_window_closes_nothing():
    later = sent(1, b"b", ms=5000)
    for stray in (2**30, -100_000, 100_000):
        assert story(OPEN, sent(0, b"a"), sent(stray, flags=RST), later) == ["syn", b"a", b"b", "end"]
    assert story(OPEN, sent(0, b"a"), sent(500, flags=RST)) == ["syn", b"a", "reset"]
    # A refusal has the number 0, whatever an earlier connection between these ports had.
    earlier = reply(FIN)._replace(sequence=2**30)
    assert story(earlier, sent(-1, flags=SYN, ms=5000), reply(RST | ACK, 0)) == ["joined", "fin", "syn", "reset"]
