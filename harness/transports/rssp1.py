"""An RSSP-I link on UDP."""

import socket
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Unpack

from railgram.harness.loopback import Address, cannot_listen
from railgram.harness.transports.channel import Channel
from railgram.harness.transports.endpoint import Endpoint, Options
from railgram.protocols import rssp1
from railgram.protocols.rssp1.frames import SCHEMA
from railgram.schema import InputError
from railgram.support.findings import Text
from railgram.support.wrapping import distance_32

MAX_DATAGRAMS = 256
"""Read from one network in one cycle. The rest wait in the system's own bounded buffer."""
_LARGEST_DATAGRAM = 65535


class Rssp1Endpoint(Endpoint, Channel[bytes]):
    """`networks` pairs each local address with the remote one, or with those of the remote's two units.

    A link lives on its cyclic frames, so `idle_data` goes out in a cycle with nothing to send, and is never delivered.
    """

    def __init__(
        self,
        config: rssp1.LinkConfig,
        networks: Sequence[tuple[str, str | Sequence[str]]],
        *,
        idle_data: bytes | None = b"",
        **options: Unpack[Options],
    ) -> None:
        Endpoint.__init__(self, **options)
        Channel.__init__(self, self, config.cycle_ms)
        self.machine = rssp1.Link(config)
        self.addresses = self.checked_addresses([local for local, _ in networks], listen=True)
        self._remotes = [self.checked_addresses(remote) for _, remote in networks]
        for local, remotes in zip(self.addresses, self._remotes, strict=True):
            if any(remote.family != local.family for remote in remotes):
                raise InputError(
                    Text(
                        f"{local} and its remote address are not of the same IP version",
                        f"{local}与其远端地址的IP版本不同",
                    )
                )
        self._idle_data = idle_data
        self._sockets: list[socket.socket] = []
        self._arrived: list[tuple[int, bytes]] = []
        self._next_data: bytes | None = None
        self._peer_aligned = False
        self._aligned_cycles = 0

    @property
    def up(self) -> bool:
        """Aligned in both directions, as far as one end can know."""
        return self.running and self.machine.aligned and self._peer_aligned

    def post(self, item: bytes) -> bool:
        """Set the next cycle's data, in place of any that has not left. RSSP-I sends it even while the link is down."""
        self.machine.check_size(item)
        self._next_data = item
        return self.up

    async def send(self, item: bytes) -> None:
        """Returns when the data has left. One message goes in a cycle."""
        self.machine.check_size(item)
        await self.wait_until(lambda: self.up and self._next_data is None)
        self.post(item)
        await self.wait_until(lambda: self._next_data is not item)

    async def open_sockets(self) -> None:
        """Bind a UDP socket on each network and start the clock."""
        for network, address in enumerate(self.addresses):
            self._sockets.append(udp := socket.socket(address.family, socket.SOCK_DGRAM))
            udp.setblocking(False)
            try:
                udp.bind(address)
            except OSError as error:
                raise cannot_listen(address, error) from None
            self.addresses[network] = Address(*udp.getsockname()[:2])
        self.start_clock()

    def close_sockets(self) -> None:
        """Stop the clock and close the sockets."""
        self.stop_clock()
        for udp in self._sockets:
            udp.close()

    def run_cycle(self, now: float, is_latest: bool) -> None:
        """Read what has come, run the link's cycle, and send its frames on every network."""
        datagrams = self._read() if is_latest else []
        result = self.machine.cycle(datagrams, self._idle_data if self._next_data is None else self._next_data)
        if result.data_sent:
            self._next_data = None
        for frame in result.sent:
            for network in range(len(self._sockets)):
                self.carry(self, True, network, frame, partial(self._write, network))
        self._follow_peer(result)
        for data in result.delivered:
            if data != self._idle_data:
                self.deliver(data, len(data))
        for event in result.events:
            self.tell(event)

    def _follow_peer(self, result: rssp1.CycleResult) -> None:
        """The peer is aligned once we have answered it, or if it has had time to ask and has not."""
        reasons = {event.reason for event in result.events}
        self._aligned_cycles = self._aligned_cycles + 1 if result.aligned else 0
        if rssp1.Reason.TIMEOUT in reasons:
            self._peer_aligned = False
        if rssp1.Reason.ALIGNMENT_ANSWERED in reasons:
            self._peer_aligned = True
        self._peer_aligned |= self._aligned_cycles > 2 * self.machine.config.limits.ssr_timeout_cycles

    def _read(self) -> list[tuple[int, bytes]]:
        """The link takes its input once a cycle, so the sockets are simply read then."""
        for network, udp in enumerate(self._sockets):
            for _ in range(MAX_DATAGRAMS):
                try:
                    datagram = udp.recv(_LARGEST_DATAGRAM)
                except BlockingIOError:
                    break
                except OSError:  # Windows reports here that an earlier datagram found no listener
                    continue
                for frame in [datagram] if self.tap is None else rssp1.split(datagram):
                    self.carry(self, False, network, frame, partial(self._arrive, network))
        arrived, self._arrived = self._arrived, []
        return _interleaved(arrived)

    def _arrive(self, network: int, datagram: bytes) -> None:
        self._arrived.append((network, datagram))

    def _write(self, network: int, frame: bytes) -> None:
        for remote in self._remotes[network]:
            with suppress(OSError):  # a dead network must not stop the other; the link reports it
                self._sockets[network].sendto(frame, remote)


def _interleaved(arrived: list[tuple[int, bytes]]) -> list[tuple[int, bytes]]:
    """The order of arrival between two sockets is lost, and a later frame on one must not hide an earlier on the other.

    Each network keeps its own order.
    """
    first: int | None = None
    reached: dict[int, int] = {}
    places = []
    for network, datagram in arrived:
        if frame := SCHEMA.accept(rssp1.split(datagram)[0]):
            first = frame.sequence_number if first is None else first
            step = distance_32(frame.sequence_number, first)
            reached[network] = max(step, reached.get(network, step))
        places.append(reached.get(network, -(2**32)))
    return [arrived[index] for index in sorted(range(len(arrived)), key=places.__getitem__)]
