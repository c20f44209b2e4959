"""Telling a packet that the capture holds twice from one that was sent twice."""

from railgram.captures.kernels.packet_row import SEGMENT, SPARE, PacketRow
from railgram.captures.kernels.rows import FrameRow
from railgram.support.kernel_bytes import mix
from railgram.support.kernel_tables import Table, hash_bytes
from railgram.support.kernels import Bytes, Row, inner, row

DUPLICATE_WINDOW_NS = 1_000_000
NUMBERED_WINDOW_NS = 400_000_000
"""For a frame that 802.11, PRP or HSR has numbered, or that has entered or left a tunnel since it was seen. It is
the EntryForgetTime of IEC 62439-3."""
RECENT_PACKETS, _WAYS = 8192, 4


@row
class RecentPacket(Row):
    identity: int
    time: int
    interface: int
    vlans: int
    lan: int
    sending: int
    hops: int
    tunnels: int
    order: int


@inner
def mark_duplicate(data: Bytes, frame: FrameRow, packet: PacketRow, recent: Table[RecentPacket], order: int) -> None:
    """The packet takes the place of the one that it repeats, or else of the oldest."""
    header = mix(mix(packet.flow, packet.ip_id << 8 | packet.flags), packet.sequence << 31 ^ packet.acknowledgement)
    identity = hash_bytes(header, data, packet.start, packet.end)
    place = group = identity & len(recent) - _WAYS
    for way in range(group, group + _WAYS):
        earlier = recent[way]
        if earlier.identity == identity and _is_close(earlier, frame, packet):
            other_lan = earlier.lan * packet.lan != 0 and earlier.lan != packet.lan
            if other_lan and packet.layer == SEGMENT:  # TCP gives each byte once, and this is no retransmission.
                packet.layer = SPARE
                return
            if not other_lan and not _is_elsewhere(earlier, frame, packet):
                place, packet.duplicate = way, 1
                if earlier.tunnels != packet.tunnels:  # The first stays, so that a true repetition of it shows.
                    return
                break
        if earlier.order < recent[place].order:
            place = way
    kept = recent[place]
    kept.identity, kept.time, kept.order, kept.hops = identity, frame.time, order, packet.hops
    kept.interface, kept.vlans, kept.lan, kept.sending = frame.interface, packet.vlans, packet.lan, packet.sending
    kept.tunnels = packet.tunnels


@inner
def _is_close(earlier: RecentPacket, frame: FrameRow, packet: PacketRow) -> bool:
    """A radio's retry has the same number, and what an access point passes on has another sender."""
    sent_anew = earlier.sending != packet.sending and earlier.sending >> 16 == packet.sending >> 16
    numbered = earlier.sending != 0 and packet.sending != 0 and not sent_anew
    window = NUMBERED_WINDOW_NS if numbered or earlier.tunnels != packet.tunnels else DUPLICATE_WINDOW_NS
    # Halved, since the difference of two wild times does not fit 64 bits.
    return abs((frame.time >> 1) - (earlier.time >> 1)) <= window >> 1


@inner
def _is_elsewhere(earlier: RecentPacket, frame: FrameRow, packet: PacketRow) -> bool:
    """A copy on another interface or VLAN is the redundant network's own, unless a router took the first one there."""
    other_vlan = packet.vlans != 0 and earlier.vlans != 0 and packet.vlans != earlier.vlans
    return (frame.interface != earlier.interface or other_vlan) and packet.hops == earlier.hops
