"""Session keys and the DES message authentication code (Subset-037 7.2.2.2)."""

from __future__ import annotations

from hmac import compare_digest
from threading import Lock
from typing import TYPE_CHECKING, Literal, TypeVar

from Crypto.Cipher import DES

from railgram.protocols.rssp2.packets import HEADER_BYTES, MAC_BYTES, SCHEMA, PacketType, Role, SaPduType
from railgram.schema.marks import place_of

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from railgram.support.kernels import Bytes, Ints

Verdict = Literal["valid", "invalid", "low_byte_length"]
Numbers = TypeVar("Numbers", int, "Ints")
_Covered = tuple[bytes, slice, bytes]
"""What a MAC is computed over: the length and the receiver's ID; the packet's SaPDU less its MAC; and then what the
handshake messages add, and the padding."""
_PACKET_TYPE_AT = place_of(SCHEMA, "packet_type").at
_CC_ID_BYTES = 4
_BLOCK_BYTES = 8
_FEW, _BYTES_WORTH_A_CALL = 6, 24
"""So few packets, and one more for each so many bytes of one, are checked sooner one by one."""


def derive_session_key(kmac: bytes, RA: bytes, RB: bytes) -> bytes:
    """KSMAC. Built on single DES, since triple-DES libraries refuse a key with equal parts."""
    first, second, third = (DES.new(kmac[start : start + 8], DES.MODE_ECB) for start in (0, 8, 16))
    left, right = RA[:4] + RB[:4], RA[4:] + RB[4:]
    return third.encrypt(second.decrypt(first.encrypt(left + right))) + first.encrypt(
        second.decrypt(third.encrypt(left))
    )


class Authenticator:
    """Computes and checks the MACs of one safe connection, in both directions.

    With `low_byte_only` it writes, and also accepts, the MAC of a stack that drops the high byte of the length.
    """

    def __init__(
        self,
        ksmac: bytes,
        initiator_id: int,
        responder_id: int,
        RA: bytes = b"",
        RB: bytes = b"",
        low_byte_only: bool = False,
    ) -> None:
        self._ids = (initiator_id.to_bytes(3), responder_id.to_bytes(3))
        self._RA, self._RB, self._low_byte_only = RA, RB, low_byte_only
        self._chain = DES.new(ksmac[:8], DES.MODE_CBC, iv=bytes(8))
        self._first, self._second, self._third = (DES.new(ksmac[at : at + 8], DES.MODE_ECB) for at in (0, 8, 16))
        self._last_block = 0
        self._lock = Lock()

    def can_check(self, packet: bytes) -> bool:
        """AU2 and AU3 cover the randoms, which a session key alone does not give."""
        header = packet[_sapdu_start(packet[_PACKET_TYPE_AT])]
        return bool(self._RA and self._RB) or _sapdu_type(header) not in (SaPduType.AU2, SaPduType.AU3)

    def sign(self, packet: bytes) -> bytes:
        """A whole ALE packet with its last eight bytes replaced by its MAC."""
        return packet[:-MAC_BYTES] + self._mac(packet, self._low_byte_only)

    def check(self, packet: bytes) -> Verdict:
        """`low_byte_length` is a wrong MAC whose cause is known."""
        mac = packet[-MAC_BYTES:]
        if compare_digest(self._mac(packet, False), mac):
            return "valid"
        if len(packet) >= 0xFF and compare_digest(self._mac(packet, True), mac):
            return "valid" if self._low_byte_only else "low_byte_length"
        return "invalid"

    def check_many(self, data: Bytes, starts: Ints, ends: Ints) -> NDArray[np.bool_]:
        """For each of the packets that lie there, whether `check` would call it valid."""
        import numpy as np

        # Packets with one size and one SaPDU header differ only in the part that the MAC takes from the packet.
        sapdu_at = _sapdu_start(data[starts + _PACKET_TYPE_AT].astype(np.int64))
        kinds = (ends - starts) << 16 | sapdu_at << 8 | data[starts + sapdu_at]
        order, valid = np.argsort(kinds), np.zeros(len(starts), bool)
        for alike in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if len(starts) else ():
            size = ends[alike[0]] - starts[alike[0]]
            packets = np.ndarray((len(data) - size + 1, size), np.uint8, data, strides=(1, 1))[starts[alike]]
            valid[alike] = self._check_alike(packets)
        return valid

    def _check_alike(self, packets: Bytes) -> NDArray[np.bool_]:
        """Each row is a packet. Its copy on the other network differs only in the ALE header, and is not computed."""
        import numpy as np

        count, size = packets.shape
        if count <= _FEW + size // _BYTES_WORTH_A_CALL:
            return np.array([self.check(packet.tobytes()) == "valid" for packet in packets])
        macs = packets[:, -MAC_BYTES:].copy().view(np.uint64)[:, 0]
        order = np.argsort(macs)
        packets, macs = packets[order], macs[order]
        bodies = packets[:, HEADER_BYTES:].view(f"S{size - HEADER_BYTES}")[:, 0]
        is_new = np.append(True, bodies[1:] != bodies[:-1])
        packets, macs = packets[is_new], macs[is_new]
        right = self._macs(packets, False) == macs
        if self._low_byte_only and not right.all():
            right |= self._macs(packets, True) == macs
        valid = np.empty(count, bool)
        valid[order] = right[np.cumsum(is_new) - 1]
        return valid

    def _covered(self, packet: bytes, low_byte_only: bool) -> _Covered:
        start = _sapdu_start(packet[_PACKET_TYPE_AT])
        initiator, responder = self._ids
        kind = _sapdu_type(packet[start])
        if kind == SaPduType.AU2:
            receiver, added = initiator, self._RB + initiator
        elif kind == SaPduType.AU3:
            receiver, added = responder, self._RB + self._RA
        else:
            from_responder = kind == SaPduType.AR or packet[start] & 1 == Role.RESPONDER
            receiver, added = initiator if from_responder else responder, b""
        size = len(receiver) + len(packet) - start - MAC_BYTES + len(added)
        length = (size & (0xFF if low_byte_only else 0xFFFF)).to_bytes(2)
        return length + receiver, slice(start, -MAC_BYTES), added + bytes(-(len(length) + size) % _BLOCK_BYTES)

    def _mac(self, packet: bytes, low_byte_only: bool) -> bytes:
        before, sapdu, after = self._covered(packet, low_byte_only)
        blocks = before + packet[sapdu] + after
        # Making a cipher costs more than a MAC, so one is kept and its last block cancelled out of the next first one.
        with self._lock:
            last = self._chain.encrypt((int.from_bytes(blocks[:8]) ^ self._last_block).to_bytes(8) + blocks[8:])[-8:]
            self._last_block = int.from_bytes(last)
        return self._finish(last)

    def _macs(self, packets: Bytes, low_byte_only: bool) -> NDArray[np.uint64]:
        """The chains of all rows advance together, so DES is called once for each block of a row."""
        import numpy as np

        before, sapdu, after = self._covered(packets[0].tobytes(), low_byte_only)
        model = before + packets[0, sapdu].tobytes() + after
        covered = np.frombuffer(bytearray(model * len(packets)), np.uint8).reshape(len(packets), -1)
        covered[:, len(before) : len(model) - len(after)] = packets[:, sapdu]
        last = bytes(_BLOCK_BYTES * len(packets))
        for blocks in covered.view(np.uint64).T:
            last = self._first.encrypt((blocks ^ np.frombuffer(last, np.uint64)).tobytes())
        return np.frombuffer(self._finish(last), np.uint64)

    def _finish(self, last_blocks: bytes) -> bytes:
        return self._third.encrypt(self._second.decrypt(last_blocks))


def _sapdu_start(packet_type: Numbers) -> Numbers:
    start: Numbers = HEADER_BYTES + _CC_ID_BYTES * (packet_type == PacketType.CC)
    return start


def _sapdu_type(header: int) -> int:
    return header >> 1 & 0xF
