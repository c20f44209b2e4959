"""Session keys and the DES message authentication code (Subset-037 7.2.2.2)."""

from __future__ import annotations

from hmac import compare_digest
from threading import Lock
from typing import TYPE_CHECKING, Literal

from Crypto.Cipher import DES

from railgram.protocols.rssp2.packets import HEADER_BYTES, MAC_BYTES, PacketType, Role, SaPduType

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from railgram.support.kernels import Bytes, Ints

Verdict = Literal["valid", "invalid", "low_byte_length"]
_CC_ID_BYTES = 4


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
        self._second, self._third = DES.new(ksmac[8:16], DES.MODE_ECB), DES.new(ksmac[16:], DES.MODE_ECB)
        self._last_block = 0
        self._lock = Lock()

    def can_check(self, packet: bytes) -> bool:
        """AU2 and AU3 cover the randoms, which a session key alone does not give."""
        return bool(self._RA and self._RB) or _sapdu(packet)[0] >> 1 & 0xF not in (SaPduType.AU2, SaPduType.AU3)

    def sign(self, packet: bytes) -> bytes:
        """A whole ALE packet with its last eight bytes replaced by its MAC."""
        return packet[:-MAC_BYTES] + self._mac(self._covered(packet), self._low_byte_only)

    def check(self, packet: bytes) -> Verdict:
        """`low_byte_length` is a wrong MAC whose cause is known."""
        covered, mac = self._covered(packet), packet[-MAC_BYTES:]
        if compare_digest(self._mac(covered, False), mac):
            return "valid"
        if len(covered) > 0xFF and compare_digest(self._mac(covered, True), mac):
            return "valid" if self._low_byte_only else "low_byte_length"
        return "invalid"

    def check_many(self, data: Bytes, starts: Ints, ends: Ints) -> NDArray[np.bool_]:
        """For packets that follow the handshake: whether `check` would call each valid."""
        import numpy as np

        packets = (data[start:end].tobytes() for start, end in zip(starts.tolist(), ends.tolist(), strict=True))
        return np.array([self.check(packet) == "valid" for packet in packets], bool)

    def _covered(self, packet: bytes) -> bytes:
        """The receiver's ID, the SaPDU less its MAC, and what the handshake messages add."""
        message = _sapdu(packet)[:-MAC_BYTES]
        initiator, responder = self._ids
        kind = message[0] >> 1 & 0xF
        if kind == SaPduType.AU2:
            return initiator + message + self._RB + initiator
        if kind == SaPduType.AU3:
            return responder + message + self._RB + self._RA
        return (initiator if kind == SaPduType.AR or message[0] & 1 == Role.RESPONDER else responder) + message

    def _mac(self, covered: bytes, low_byte_only: bool) -> bytes:
        size = len(covered) & (0xFF if low_byte_only else 0xFFFF)
        blocks = size.to_bytes(2) + covered + bytes(-(len(covered) + 2) % 8)
        # Making a cipher costs more than a MAC, so one is kept and its last block cancelled out of the next first one.
        with self._lock:
            last = self._chain.encrypt((int.from_bytes(blocks[:8]) ^ self._last_block).to_bytes(8) + blocks[8:])[-8:]
            self._last_block = int.from_bytes(last)
        return self._third.encrypt(self._second.decrypt(last))


def _sapdu(packet: bytes) -> bytes:
    return packet[HEADER_BYTES + _CC_ID_BYTES * (packet[7] == PacketType.CC) :]
