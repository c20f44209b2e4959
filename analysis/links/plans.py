"""A plan: what the kernel is to do with the frames of one form, on one route, with the same constant fields."""

from __future__ import annotations

from typing import NamedTuple

from railgram.schema.marks import Place
from railgram.support.kernel_bytes import big, little
from railgram.support.kernels import Bytes, Row, inner, row

STANDBY, EMPTY, PLAIN, PACKET, PAYLOAD = range(5)
"""What a new frame is to its receiver: nothing; no sign of life; a sign of life; that, with a header to judge; a sign
of life with a payload for the spool."""


@row
class PlanRow(Row):
    """A cell that holds a place has it `packed`, and 0 for none."""

    link: int
    generation: int
    count: int
    lane: int
    layer: int
    """Which of the row's layers is followed."""
    shared_from: int
    """Where the bytes begin that its copies share."""
    number: int
    counter: int
    companion: int
    """The place of a second number, which is 0 or keeps a fixed distance from the first."""
    companion_distance: int
    words: int
    """The row of its sender's safety words, or `NONE`."""
    words_optional: int
    """1 if they may be zeros even where there is data."""
    receiver: int
    receipt: int
    """`STANDBY`, `EMPTY`, `PLAIN`, `PACKET` or `PAYLOAD`."""
    empty_size: int
    channel: int
    payload_start: int
    payload_tail: int
    packet_layer: int
    ordered: int
    """1 if the packet's `sequence` must rise."""
    sequence: int
    echo: int
    sequence_at_receipt: int
    over_tcp: int
    journal_context: int
    inner: int
    """The plan for a link that this one carries, or `NONE`."""
    depth: int
    """1 if its link is carried by another."""
    new_frames: int
    """How many it has been used for, so that their findings can be counted."""
    found_number: int
    """This and the following are what the kernel has found in the row at hand."""
    found_digest: int
    found_original: int
    """The arrival of which it is a copy, or `NONE`."""
    found_words: int
    found_sequence: int
    found_age: int


class Constant(NamedTuple):
    """A field that a plan takes for granted."""

    layer: int
    """Counted from the one that is followed."""
    place: Place


def packed(place: Place) -> int:
    return place.start << 8 | place.bits << 1 | place.little


def lowest_bits(place: Place, bits: int = 32) -> Place:
    """Of a wider number, as much as is followed."""
    surplus = max(place.bits - bits, 0)
    return Place(place.start + (0 if place.little else surplus), place.bits - surplus, place.little)


def halves(place: Place) -> list[Place]:
    """Places of at most 32 bits that together hold the same bits."""
    if place.bits <= 32:
        return [place]
    return [place._replace(bits=32), *halves(Place(place.start + 32, place.bits - 32, place.little))]


@inner
def read_place(data: Bytes, start: int, place: int) -> int:
    """`Place.read`, for one that is `packed` and has at most 32 bits."""
    first, bits = place >> 8, place >> 1 & 127
    size = (first % 8 + bits + 7) // 8
    covering = little(data, start + first // 8, size) if place & 1 else big(data, start + first // 8, size)
    return covering >> -(first + bits) % 8 & (1 << bits) - 1
