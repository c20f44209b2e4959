"""Opening the frames of each protocol, and closing them again soundly or with one chosen flaw."""

from collections.abc import Callable

from railgram.harness.faults.fault import Route
from railgram.protocols import rssp1, rssp2
from railgram.protocols.rssp1.safety import data_mask, step, xor
from railgram.protocols.rssp2.mac import Authenticator, derive_session_key
from railgram.protocols.rssp2.packets import HEADER_BYTES, MAC_BYTES, SCHEMA

FOREIGN_ADDRESS = 0x7E57
_IMPOSTOR_SID = (0x5A17E99C, 0x3C6B599E)
_IMPOSTOR_KEY = bytes(range(2, 50, 2))
_CRC_BYTES = 2


def _flip(frame: bytes, bit: int) -> bytes:
    damaged = bytearray(frame)
    damaged[bit // 8] ^= 0x80 >> bit % 8
    return bytes(damaged)


def _flip_within(frame: bytes, end: int, size: int, chance: float) -> bytes:
    """One bit of the `size` bytes before `end`."""
    return _flip(frame, (end - size) * 8 + int(chance * size * 8))


class Wrapper:
    """An ATS-ATS frame, which is its own application data."""

    def identity(self, frame: bytes) -> bytes:
        """Equal in the copies that the two networks carry."""
        return frame

    def observe(self, frame: bytes) -> None:
        """Called with every frame of the link, in both directions."""

    def is_keep_alive(self, frame: bytes) -> bool:
        return False

    def payload(self, frame: bytes) -> bytes | None:
        """None for a frame that sets the link up or takes it down."""
        return frame

    def with_payload(self, frame: bytes, payload: bytes) -> bytes:
        return payload

    def from_foreign_source(self, frame: bytes, rename: Callable[[bytes], bytes]) -> bytes:
        return self.with_payload(frame, rename(self.payload(frame) or b""))

    def corrupt(self, frame: bytes, variant: str, chance: float) -> bytes:
        raise NotImplementedError

    def impersonate(self, frame: bytes) -> bytes:
        raise NotImplementedError


class Rssp1Wrapper(Wrapper):
    def payload(self, frame: bytes) -> bytes | None:
        decoded = rssp1.frames.SCHEMA.accept(frame)
        return decoded.user_data if isinstance(decoded, rssp1.RSD) else None

    def _open(self, frame: bytes) -> rssp1.RSD:
        decoded = rssp1.decode(frame)
        assert isinstance(decoded, rssp1.RSD)
        return decoded

    def with_payload(self, frame: bytes, payload: bytes) -> bytes:
        rsd = self._open(frame)
        first, second = xor((rsd.SVC_1, rsd.SVC_2), data_mask(rsd.user_data), data_mask(payload))
        return rssp1.encode(rsd.replace(user_data=payload, SVC_1=first, SVC_2=second))

    def from_foreign_source(self, frame: bytes, rename: Callable[[bytes], bytes]) -> bytes:
        rsd = self._open(frame)
        return self.impersonate(
            rssp1.encode(rsd.replace(source_address=FOREIGN_ADDRESS, user_data=rename(rsd.user_data)))
        )

    def corrupt(self, frame: bytes, variant: str, chance: float) -> bytes:
        rsd = self._open(frame)
        if variant == "safety_word":
            return rssp1.encode(rsd.replace(SVC_1=rsd.SVC_1 ^ 1 << int(chance * 32)))
        if variant == "checksum":
            return _flip_within(frame, len(frame), _CRC_BYTES, chance)
        return _flip_within(frame, len(frame) - _CRC_BYTES, len(rsd.user_data), chance)

    def impersonate(self, frame: bytes) -> bytes:
        rsd = self._open(frame)
        return rssp1.encode(rsd, SID=_IMPOSTOR_SID, T=step(_IMPOSTOR_SID, rsd.sequence_number))


class Rssp2Wrapper(Wrapper):
    """Learns each session key from the handshake, as any holder of the KMAC could."""

    def __init__(self, kmac: bytes) -> None:
        self._kmac = kmac
        self._request: rssp2.ConnectRequest | None = None
        self._genuine = self._impostor = Authenticator(_IMPOSTOR_KEY, 0, 0)

    def identity(self, frame: bytes) -> bytes:
        return frame[HEADER_BYTES:]

    def is_keep_alive(self, frame: bytes) -> bool:
        return isinstance(SCHEMA.accept(frame), rssp2.KeepAlive | rssp2.Switch)

    def observe(self, frame: bytes) -> None:
        packet = SCHEMA.accept(frame)
        if isinstance(packet, rssp2.ConnectRequest):
            self._request = packet
        elif isinstance(packet, rssp2.ConnectConfirm) and self._request:
            ids = self._request.SA, packet.SA
            self._genuine = Authenticator(derive_session_key(self._kmac, packet.RA, self._request.RB), *ids)
            self._impostor = Authenticator(derive_session_key(_IMPOSTOR_KEY, packet.RA, self._request.RB), *ids)

    def payload(self, frame: bytes) -> bytes | None:
        packet = SCHEMA.accept(frame)
        return packet.user_data if isinstance(packet, rssp2.EcData | rssp2.TtsData) else None

    def with_payload(self, frame: bytes, payload: bytes) -> bytes:
        return self._genuine.sign(rssp2.encode(rssp2.decode(frame).replace(user_data=payload)))

    def corrupt(self, frame: bytes, variant: str, chance: float) -> bytes:
        if variant == "safety_word":
            return _flip_within(frame, len(frame), MAC_BYTES, chance)
        if variant == "checksum":
            return _flip_within(frame, HEADER_BYTES, _CRC_BYTES, chance)
        return _flip_within(frame, len(frame) - MAC_BYTES, len(self.payload(frame) or b""), chance)

    def impersonate(self, frame: bytes) -> bytes:
        return self._impostor.sign(frame)


def wrapper_for(route: Route, kmac: bytes) -> Wrapper:
    if route.protocol == "rssp2":
        return Rssp2Wrapper(kmac)
    return Rssp1Wrapper() if route.protocol == "rssp1" else Wrapper()
