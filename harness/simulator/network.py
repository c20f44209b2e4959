"""Two networks in virtual time: UDP, and enough of TCP to look like it.

A frame passes its sender's port, then any injected fault, then the wayside, and then its receiver's port. But the radio
lies between the wayside and a train, so what it loses on the way to a train has been seen on the wayside.
"""

from collections.abc import Callable, Iterable
from heapq import heappop, heappush
from itertools import count
from math import inf
from random import Random
from typing import Any

from railgram.captures.io.writer import tcp_frame, udp_frame
from railgram.captures.net.packets import ACK, FIN, PSH, RST, SYN
from railgram.harness.faults.fault import Route
from railgram.harness.faults.injector import TCP_GIVE_UP_S, Delayed, Injector
from railgram.harness.line.devices import Device
from railgram.harness.scenario import Delays
from railgram.harness.simulator.recorder import NetworkTap, Recorder
from railgram.support.datagrams import Endpoint

SUBNETS = ("192.0.2.", "198.51.100.")
"""Kept for documentation by RFC 5737, so they belong to nobody."""
_HOSTS = {"ZC": (10, 230), "CI": (40, 80), "ATS": (70,), "VOBC": (100,)}
_SEGMENT_BYTES = 1460
_CONNECT_TIMEOUT_S, _DELAYED_ACK_S, _FRAME_GAP_S = 2.0, 0.2, 0.00002


def address(device: Device, network: int, unit: int = 0) -> str:
    return f"{SUBNETS[network]}{_HOSTS[device.kind][unit] + device.number}"


class Network:
    def __init__(self, recorder: Recorder, injector: Injector, delays: Delays, seed: int) -> None:
        self.now = 0.0
        self.chance = Random(f"network {seed}").random
        self.recorder, self.injector, self.delays = recorder, injector, delays
        self.powered_off: set[Device] = set()
        self.on_packet: Callable[[Device, Device, bytes, float], None] = _ignore
        """Gets the sender, the receiver, the data and the time of all that RSSP-II delivers."""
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

    def record(self, tap: NetworkTap | None, time: float, frame: bytes) -> None:
        if tap:
            self.at(time, tap.record, time, frame)

    def ip_ids(self, host: str) -> "count[int]":
        if host not in self._ip_ids:
            self._ip_ids[host] = count(int(self.chance() * 0x10000))
        return self._ip_ids[host]


class Path:
    """One direction between two ports. Frames keep their order on it."""

    def __init__(
        self, net: Network, route: Route, network: int, ports: tuple[int, int], units: tuple[int, int] = (0, 0)
    ) -> None:
        self.net, self.route, self.network = net, route, network
        self.lane = net.injector.lane(route, network)
        self.source = Endpoint(address(route.source, network, units[0]), ports[0])
        self.destination = Endpoint(address(route.destination, network, units[1]), ports[1])
        self.at_sender, self.wayside, self.at_receiver = taps = net.recorder.taps(route, network)
        self.captured = any(taps)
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
        """For a frame that is passing the wayside."""
        delay, jitter = self._after
        self._last_arrival = max(self.net.now + delay + jitter * self.net.chance(), self._last_arrival)
        return self._last_arrival

    def pass_wayside(self, frame: bytes, arrives: float | None) -> None:
        """`arrives` is None for a frame that the radio is about to lose."""
        if self.wayside:
            self.wayside.record(self.net.now, frame)
        if arrives is not None:
            self.net.record(self.at_receiver, arrives, frame)

    def soonest_arrival(self) -> float:
        return max(self.net.now + self._after[0], self._last_arrival)

    def send_datagrams(self, payloads: Iterable[Delayed], deliver: Callable[[bytes], None]) -> None:
        now = self.net.now
        for delay, payload in payloads:
            ip_id = next(self.ip_ids)
            frame = udp_frame(self.source, self.destination, payload, ip_id=ip_id) if self.captured else b""
            self.net.record(self.at_sender, now, frame)
            if not self.lane.lost(now + delay):
                self.net.at(self.seen_at(now + delay), self._pass, frame, payload, deliver)

    def _pass(self, frame: bytes, payload: bytes, deliver: Callable[[bytes], None]) -> None:
        arrives = self.arrives_at()
        self.pass_wayside(frame, arrives)
        self.net.at(arrives, deliver, payload)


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
        now = self._net.now
        if now >= self._stalled_until:
            if kind := self._path.lane.lost(now):
                self._lose(flags, b"", now, 0, on_the_radio=kind == "fade")
            else:
                self._launch(flags, b"", now, 0)
        self._next += bool(flags & SYN)

    def _send_surely(self, flags: int, data: bytes = b"", delay: float = 0) -> None:
        net, path = self._net, self._path
        give_up = net.now + TCP_GIVE_UP_S
        if self._stalled_until == inf:
            return
        failed, leaves = path.lane.attempts(max(net.now, self._stalled_until), give_up)
        for time, kind in failed:
            self._lose(flags, data, time, delay, on_the_radio=kind != "outage")
        if leaves is None:
            self._stalled_until = inf
            net.at(give_up, self._fail)
            return
        self._stalled_until = leaves
        self._launch(flags, data, leaves, delay)
        self._next += len(data) + bool(flags & FIN)

    def _lose(self, flags: int, data: bytes, time: float, delay: float, *, on_the_radio: bool) -> None:
        net, path = self._net, self._path
        passes_wayside = on_the_radio and path.route.destination.kind == "VOBC"
        if passes_wayside or path.at_sender:
            frame = self._leave(flags, data, time)
            if passes_wayside:
                net.at(path.seen_at(time + delay), self._pass, frame, time > net.now, None)

    def _launch(self, flags: int, data: bytes, time: float, delay: float) -> None:
        self._acknowledged = self._received
        segment = flags, data, self._next + len(data) + bool(flags & (SYN | FIN))
        frame = self._leave(flags, data, time)
        self._net.at(self._path.seen_at(time + delay), self._pass, frame, time > self._net.now, segment)

    def _leave(self, flags: int, data: bytes, time: float) -> bytes:
        frame = self._frame(flags, data, self._next)
        if self._path.at_sender:
            self._net.at(time, self._pass_own_port, self._path.at_sender, frame, time > self._net.now)
        return frame

    def _pass_own_port(self, tap: NetworkTap, frame: bytes, waited: bool) -> None:
        if not (waited and self._gone):
            tap.record(self._net.now, frame)

    def _pass(self, frame: bytes, waited: bool, segment: tuple[int, bytes, int] | None) -> None:
        path = self._path
        if waited and self._gone:
            return
        if segment is None:
            path.pass_wayside(frame, None)
        elif segment[0] == ACK and self._peer._established:
            path.pass_wayside(frame, path.soonest_arrival())  # a bare acknowledgement changes nothing at the far end
        else:
            arrives = path.arrives_at()
            path.pass_wayside(frame, arrives)
            self._net.at(arrives, self._peer._arrive, *segment)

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
