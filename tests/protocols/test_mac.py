"""Checking many MACs at once gives what checking each gives."""

from random import Random

import numpy as np
import pytest

from railgram.protocols.rssp2.mac import Authenticator
from railgram.protocols.rssp2.packets import HEADER_BYTES, SCHEMA, PacketType, SaPduType
from railgram.schema.marks import place_of

KEY, RANDOMS = bytes(range(24)), {"RA": bytes(range(8)), "RB": bytes(range(8, 16))}


def signed_packets(rng):
    """Runs of a few kinds and sizes, signed with either length, some twice, and some with one bit changed."""
    signers = [Authenticator(KEY, 1, 2, **RANDOMS, low_byte_only=low) for low in (False, True)]
    for _ in range(8):
        size = rng.choice([rng.randrange(23, 60), rng.randrange(265, 275), rng.randrange(23, 1200)])
        kinds = [rng.choice([SaPduType.DT, SaPduType.DT, *SaPduType]) << 1 | rng.getrandbits(1) for _ in range(2)]
        for _ in range(rng.choice([1, 3, 90])):
            packet, kind = bytearray(rng.randbytes(size)), rng.choice(kinds)
            is_confirm = kind >> 1 == SaPduType.AU2
            packet[place_of(SCHEMA, "packet_type").at] = PacketType.CC if is_confirm else PacketType.DT
            packet[HEADER_BYTES + 4 * is_confirm] = kind
            signed = rng.choice(signers).sign(bytes(packet))
            for _ in range(rng.choice([1, 2, 2, 3])):
                copy = bytearray(signed)
                if rng.random() < 0.2:
                    copy[rng.randrange(size)] ^= 1 << rng.randrange(8)
                yield bytes(copy)


@pytest.mark.parametrize("low_byte_only", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_many_at_once_agree_with_one_at_a_time(seed, low_byte_only):
    rng, authenticator = Random(seed), Authenticator(KEY, 1, 2, **RANDOMS, low_byte_only=low_byte_only)
    packets, data, ends = list(signed_packets(rng)), bytearray(), []
    rng.shuffle(packets)
    for packet in packets:
        data += rng.randbytes(rng.randrange(3)) + packet
        ends.append(len(data))
    starts = np.array(ends) - [len(packet) for packet in packets]
    wanted = [authenticator.check(packet) == "valid" for packet in packets]
    assert authenticator.check_many(np.frombuffer(data, np.uint8), starts, np.array(ends)).tolist() == wanted
    assert set(wanted) == {True, False}


def test_the_other_networks_copy_is_not_computed(monkeypatch):
    authenticator, size, computed, macs = Authenticator(KEY, 1, 2), 40, [], Authenticator._macs
    monkeypatch.setattr(
        Authenticator, "_macs", lambda self, rows, low: (computed.append(len(rows)), macs(self, rows, low))[1]
    )
    packets = [authenticator.sign((bytes(size // 2) + bytes([n])).ljust(size, b"\0")) for n in range(50)]
    data = np.frombuffer(bytearray().join([*packets, *(b"\1" + packet[1:] for packet in packets)]), np.uint8)
    starts = size * np.arange(100)
    assert authenticator.check_many(data, starts, starts + size).all()
    assert computed == [50]


def test_no_packets_give_no_verdicts():
    nothing = np.zeros(0, np.int64)
    assert Authenticator(KEY, 1, 2).check_many(np.zeros(0, np.uint8), nothing, nothing).tolist() == []
