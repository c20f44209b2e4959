"""Where bytes came from and went to."""

from typing import NamedTuple

NO_PORT = -1


def is_ip(address: str) -> bool:
    """The ends in a log may be `local`, `remote` or a serial port."""
    return "." in address or ":" in address


class Endpoint(NamedTuple):
    """An IP address and a port. An end of a logged line may have only a name, and `NO_PORT`."""

    address: str
    port: int

    def __str__(self) -> str:
        if self.port == NO_PORT:
            return self.address
        return f"[{self.address}]:{self.port}" if ":" in self.address else f"{self.address}:{self.port}"


class Stamp(NamedTuple):
    """Where a packet stands in the whole input, in the terms of a batch's rows."""

    file: int = 0
    clock: int = 0
    order: int = 0
    route: int = 0


class Datagram(NamedTuple):
    frame: int
    """For a fragmented packet, the frame that completed it."""
    time_ns: int | None
    source: Endpoint
    destination: Endpoint
    payload: bytes
    length: int
    """Of the payload as it was sent."""
    vlans: tuple[int, ...] = ()
    """Outermost first."""
    interface: int = 0
    ip_id: int = 0
    duplicate: bool = False
    """The capture recorded this very packet a moment ago, as mirror ports and radios do."""
    stamp: Stamp = Stamp()
    network: str | None = None

    @property
    def snapped(self) -> bool:
        """The capture kept only the start of the payload."""
        return len(self.payload) < self.length
