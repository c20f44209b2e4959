"""The gateway's sockets: SIP on UDP and TCP at one address, and a UDP port for each call's RTP."""

from __future__ import annotations

import errno
import ipaddress
import os
import selectors
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from railgram.harness.loopback import Address, cannot_listen, checked_host
from railgram.protocols.voice.sip_stream import SipFramer
from railgram.protocols.voice.transactions import Peer
from railgram.support.findings import InputError, Text

_MAX_CONNECTIONS = 100
_BIND_ATTEMPTS = 64
_READ_BYTES = 65536
# So that one busy socket cannot hold up the next frame.
_READS_AT_ONCE = 8


class Sockets:
    """Set `on_sip` and `on_media`, then call `wait` in a loop."""

    def __init__(self, address: Address, *, allow_remote: bool = False) -> None:
        self._allow_remote = allow_remote
        self.address = address._replace(host=checked_host(address.host, allow_remote=allow_remote, listen=True))
        self.on_sip: Callable[[bytes, Peer], None] = lambda data, source: None
        self.on_media: Callable[[int, bytes], None] = lambda port, data: None
        self._udp, self._listener = self._bind_sip()
        self.address = self.address._replace(port=self._udp.getsockname()[1])
        self._selector = selectors.DefaultSelector()
        self._media: dict[int, socket.socket] = {}
        self._connections: dict[Peer, socket.socket] = {}
        self._watch(self._udp, partial(self._read, self._udp, self._on_sip_datagram))
        self._watch(self._listener, self._accept)

    def close(self) -> None:
        for each in (self._udp, self._listener, *self._media.values(), *self._connections.values()):
            each.close()
        self._selector.close()

    def wait(self, timeout: float) -> None:
        for key, _ in self._selector.select(timeout):
            key.data()

    def local_for(self, peer: Peer) -> Peer:
        host = self.address.host
        if ipaddress.ip_address(host).is_unspecified:
            # Connecting a UDP socket sends nothing; it only asks the routing table.
            with suppress(OSError), socket.socket(self.address.family, socket.SOCK_DGRAM) as probe:
                probe.connect((peer.host, peer.port))
                host = probe.getsockname()[0]
        return Peer(host, self.address.port, peer.transport)

    def refusal(self, host: str) -> Text | None:
        try:
            number = ipaddress.ip_address("127.0.0.1" if host.lower() == "localhost" else host)
        except ValueError:  # A look-up would stall every call.
            return Text(f"{host} is not a numeric address", f"{host}不是IP地址")
        if (number.version == 6) != (self.address.family == socket.AF_INET6):
            return Text(
                f"{host} is not of the IP version that the gateway listens on", f"{host}与网关监听地址的IP版本不同"
            )
        return None

    def send_sip(self, data: bytes, peer: Peer) -> None:
        if peer.transport == "UDP":
            self._send_to(self._udp, data, peer.host, peer.port)
        elif connection := self._connections.get(peer):
            try:
                connection.sendall(data)
            except OSError:
                self._hang_up(peer)

    def open_media(self) -> int | None:
        """An even port, so that the RTCP that consoles send to the next one reaches no other call."""
        for _ in range(_BIND_ATTEMPTS):
            try:
                media = self._bound(socket.SOCK_DGRAM, 0)
            except OSError:
                return None
            port: int = media.getsockname()[1]
            if port % 2 == 0:
                self._media[port] = media
                self._watch(media, partial(self._read, media, partial(self._on_media_datagram, port)))
                return port
            media.close()
        return None

    def send_media(self, port: int, data: bytes, destination: tuple[str, int]) -> None:
        self._send_to(self._media[port], data, *destination)

    def close_media(self, port: int) -> None:
        self._discard(self._media.pop(port))

    def _send_to(self, sender: socket.socket, data: bytes, host: str, port: int) -> None:
        # UDP may lose a datagram anyway, and both SIP and RTP allow for that.
        with suppress(OSError, InputError):
            sender.sendto(data, (checked_host(host, allow_remote=self._allow_remote), port))

    def _bound(self, kind: socket.SocketKind, port: int) -> socket.socket:
        made = socket.socket(self.address.family, kind)
        try:
            if kind == socket.SOCK_STREAM and os.name == "posix":
                made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            made.bind((self.address.host, port))
            if kind == socket.SOCK_STREAM:
                made.listen()
        except OSError:
            made.close()
            raise
        return made

    def _bind_sip(self) -> tuple[socket.socket, socket.socket]:
        attempts = 1 if self.address.port else _BIND_ATTEMPTS
        while True:
            udp = None
            try:
                udp = self._bound(socket.SOCK_DGRAM, self.address.port)
                return udp, self._bound(socket.SOCK_STREAM, udp.getsockname()[1])
            except OSError as error:
                if udp:
                    udp.close()
                attempts -= 1
                if not attempts or error.errno != errno.EADDRINUSE:
                    raise cannot_listen(self.address, error) from None

    def _watch(self, watched: socket.socket, on_ready: Callable[[], None]) -> None:
        watched.setblocking(False)
        self._selector.register(watched, selectors.EVENT_READ, on_ready)

    def _discard(self, watched: socket.socket) -> None:
        self._selector.unregister(watched)
        watched.close()

    def _read(self, receiver: socket.socket, deliver: Callable[[bytes, tuple[str, int]], None]) -> None:
        for _ in range(_READS_AT_ONCE):
            try:
                data, source = receiver.recvfrom(_READ_BYTES)
            except OSError:
                return  # Nothing more, or Windows reporting that an earlier datagram found no port.
            deliver(data, source)

    def _on_sip_datagram(self, data: bytes, source: tuple[str, int]) -> None:
        self.on_sip(data, Peer(source[0], source[1]))

    def _on_media_datagram(self, port: int, data: bytes, source: tuple[str, int]) -> None:
        self.on_media(port, data)

    def _accept(self) -> None:
        try:
            connection, source = self._listener.accept()
        except OSError:
            return
        peer = Peer(source[0], source[1], "TCP")
        self._hang_up(peer)
        if len(self._connections) >= _MAX_CONNECTIONS:
            self._hang_up(next(iter(self._connections)))
        self._connections[peer] = connection
        self._watch(connection, partial(self._read_stream, connection, peer, SipFramer()))

    def _read_stream(self, connection: socket.socket, peer: Peer, framer: SipFramer) -> None:
        try:
            data = connection.recv(_READ_BYTES // 16)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._hang_up(peer)
        elif peer in self._connections:
            self._connections[peer] = self._connections.pop(peer)  # The longest silent is the first to make room.
        for message in framer.feed(data):
            self.on_sip(message, peer)

    def _hang_up(self, peer: Peer) -> None:
        if connection := self._connections.pop(peer, None):
            self._discard(connection)
