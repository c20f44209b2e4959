"""Two networks in virtual time, with the capture point on the wayside: UDP, and enough of TCP to look like it.

A frame is recorded after any injected fault, so the capture shows what the receiver gets.
"""

from collections.abc import Callable, Collection
from heapq import heappop, heappush
from itertools import count
from math import inf
from random import Random
from typing import Any

from railgram.captures.io.writer import PcapngWriter, tcp_frame, udp_frame
from railgram.captures.net.packets import ACK, FIN, PSH, RST, SYN
from railgram.harness.faults.fault import Route
from railgram.harness.faults.injector import TCP_PATIENCE_S, Injector
from railgram.harness.line.devices import Device
from railgram.harness.scenario import Delays
from railgram.support.datagrams import Endpoint

SUBNETS = ("192.0.2.", "198.51.100.")
"""Kept for documentation by RFC 5737, so they belong to nobody."""
_HOSTS = {"ZC": 10, "CI": 40, "ATS": 70, "VOBC": 100}
_SEGMENT_BYTES = 1460
_CONNECT_TIMEOUT_S, _DELAYED_ACK_S, _FRAME_GAP_S = 2.0, 0.2, 0.00002


def address(device: Device, network: int) -> str:
    return f"{SUBNETS[network]}{_HOSTS[device.kind] + device.number}"


class Network:
    def __init__(
        self,
        writer: PcapngWriter,
        start_us: int,
        injector: Injector,
        delays: Delays,
        captured: Collection[str],
        seed: int,
    ) -> None:
        self.now = 0.0
        self.chance = Random(f"network {seed}").random
        self.injector, self.delays, self.captured = injector, delays, captured
        self.powered_off: set[Device] = set()
        self._writer, self._start_us = writer, start_us
        self._events: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()
        self._ip_ids: dict[str, count[int]] = {}

    def at(self, time: float, action: Callable[..., None], *arguments: Any) -> None:
        heappush(self._events, (time, next(self._order), action, arguments))

    def run(self, until: float) -> None:
        events = self._events
        while events and events[0][0] < until:
            self.now, _, action, arguments = heappop(events)
            action(*arguments)

    def record(self, frame: bytes, network: int) -> None:
        self._writer.write((self._start_us + int(self.now * 1e6)) * 1000, frame, network)

    def ip_ids(self, host: str) -> "count[int]":
        if host not in self._ip_ids:
            self._ip_ids[host] = count(int(self.chance() * 0x10000))
        return self._ip_ids[host]


class Path:
    """One direction between two ports. Frames keep their order on it."""

    def __init__(self, net: Network, route: Route, network: int, source_port: int, destination_port: int) -> None:
        self.net, self.route, self.network = net, route, network
        self.lane = net.injector.lane(route, network)
        self.source = Endpoint(address(route.source, network), source_port)
        self.destination = Endpoint(address(route.destination, network), destination_port)
        self.captured = route.interface in net.captured
        self.ip_ids = net.ip_ids(self.source.address)
        delays = net.delays
        radio = delays.radio_delay_ms / 1000, delays.radio_jitter_ms / 1000
        wired = delays.wired_delay_ms / 2000, delays.wired_jitter_ms / 2000
        self._before, self._after = (radio if end.kind == "VOBC" else wired for end in route[:2])
        self._last_seen = self._last_arrival = 0.0

    def seen_at(self, sent: float) -> float:
        delay, jitter = self._before
        self._last_seen = max(sent + delay + jitter * self.net.chance(), self._last_seen + _FRAME_GAP_S)
        return self._last_seen

    def arrives_at(self) -> float:
        """For a frame that is passing the capture point."""
        delay, jitter = self._after
        self._last_arrival = max(self.net.now + delay + jitter * self.net.chance(), self._last_arrival)
        return self._last_arrival

    def send_datagram(self, data: bytes, deliver: Callable[[bytes], None]) -> None:
        now = self.net.now
        for delay, payload in self.lane.tamper(data, now):
            ip_id = next(self.ip_ids)
            if not self.lane.lost(now + delay):
                self.net.at(self.seen_at(now + delay), self._pass, payload, ip_id, deliver)

    def _pass(self, payload: bytes, ip_id: int, deliver: Callable[[bytes], None]) -> None:
        if self.captured:
            self.net.record(udp_frame(self.source, self.destination, payload, ip_id=ip_id), self.network)
        self.net.at(self.arrives_at(), deliver, payload)


def _ignore(*_: Any) -> None:
    pass


class Socket:
    """One end of a TCP connection. A lost segment is sent again, and holds up those behind it until then."""

    def __init__(self, path: Path) -> None:
        self.on_open: Callable[[], None] = _ignore
        self.on_data: Callable[[bytes], None] = _ignore
        self.on_close: Callable[[], None] = _ignore
        self._net, self._path, self._peer = path.net, path, self
        self._next = int(self._net.chance() * 2**32)
        self._received = self._acknowledged = 0
        self._established = self._closed = self._gone = self._ack_timer = False
        self._stalled_until = 0.0

    @classmethod
    def connect(cls, there: Path, back: Path, accept: Callable[["Socket"], None]) -> "Socket":
        client, server = cls(there), cls(back)
        client._peer, server._peer = server, client
        server.on_open = lambda: accept(server)
        client._send_once(SYN)
        there.net.at(there.net.now + _CONNECT_TIMEOUT_S, client._check_established)
        return client

    def send(self, frame: bytes) -> None:
        for delay, data in self._path.lane.tamper(frame, self._net.now):
            for start in range(0, len(data), _SEGMENT_BYTES):
                self._send_surely(PSH | ACK, data[start : start + _SEGMENT_BYTES], delay)

    def close(self) -> None:
        """With data stuck in it, a connection is reset, so that stale safety data is not sent later."""
        if self._closed:
            return
        if not self._established or self._net.now < self._stalled_until:
            self.vanish()
        else:
            self._closed = True
            self._send_surely(FIN | ACK)

    def vanish(self) -> None:
        """Forget the connection. The peer finds out when it next sends."""
        self._closed = self._gone = True

    def _check_established(self) -> None:
        if not self._established:
            self._fail()

    def _fail(self) -> None:
        was_closed = self._closed
        self.vanish()
        if not was_closed:
            self.on_close()

    def _frame(self, flags: int, data: bytes, sequence: int) -> bytes:
        path = self._path
        if not path.captured:
            return b""
        acknowledgement = self._received if flags & ACK else 0
        return tcp_frame(path.source, path.destination, data, sequence, acknowledgement, flags, ip_id=next(path.ip_ids))

    def _send_once(self, flags: int) -> None:
        """For what TCP does not send again here: a bare ACK, a reset, and a SYN, which the caller repeats."""
        if self._net.now >= self._stalled_until and not self._path.lane.lost(self._net.now):
            self._launch(flags, b"", self._net.now, False)
        self._next += bool(flags & SYN)

    def _send_surely(self, flags: int, data: bytes = b"", delay: float = 0) -> None:
        net, path = self._net, self._path
        give_up = net.now + TCP_PATIENCE_S
        if self._stalled_until == inf:
            return
        failed, leaves = path.lane.attempts(max(net.now, self._stalled_until), give_up)
        for time, kind in failed:
            if kind == "loss" and path.route.destination.kind == "VOBC":  # on the radio, beyond the capture point
                net.at(
                    path.seen_at(time + delay), self._pass, self._frame(flags, data, self._next), time > net.now, None
                )
        if leaves is None:
            self._stalled_until = inf
            net.at(give_up, self._fail)
            return
        self._stalled_until = leaves
        self._launch(flags, data, leaves + delay, leaves > net.now)
        self._next += len(data) + bool(flags & FIN)

    def _launch(self, flags: int, data: bytes, time: float, waited: bool) -> None:
        self._acknowledged = self._received
        end = self._next + len(data) + bool(flags & (SYN | FIN))
        self._net.at(
            self._path.seen_at(time), self._pass, self._frame(flags, data, self._next), waited, (flags, data, end)
        )

    def _pass(self, frame: bytes, waited: bool, segment: tuple[int, bytes, int] | None) -> None:
        if waited and self._gone:
            return
        if frame:
            self._net.record(frame, self._path.network)
        # A bare acknowledgement changes nothing at the far end, unless it ends the handshake.
        if segment and (segment[0] != ACK or not self._peer._established):
            self._net.at(self._path.arrives_at(), self._peer._arrive, *segment)

    def _arrive(self, flags: int, data: bytes, end: int) -> None:
        if self._path.route.source in self._net.powered_off:
            return
        if flags & RST:
            self._fail()
            return
        self._received = end
        if self._gone:
            self._stalled_until, self._next = 0, self._peer._received or self._next
            self._send_once(RST)
            return
        if flags == SYN:
            self._send_once(SYN | ACK)
            return
        if not self._established:
            self._established = True
            if flags & SYN:
                self._send_once(ACK)
            self.on_open()
        if data:
            self._take(data)
        elif flags & FIN:
            self._take_fin()

    def _take(self, data: bytes) -> None:
        if not self._ack_timer:
            self._ack_timer = True
            self._net.at(self._net.now + _DELAYED_ACK_S, self._acknowledge)
        if not self._closed:
            self.on_data(data)

    def _take_fin(self) -> None:
        if self._closed:
            self._send_once(ACK)
        else:
            self.close()
            self.on_close()

    def _acknowledge(self) -> None:
        self._ack_timer = False
        if self._acknowledged != self._received and not self._gone:
            self._send_once(ACK)
