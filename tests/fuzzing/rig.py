"""A live peer and the tester on real loopback sockets, in an event loop whose clock skips idle time."""

import asyncio
import selectors
import socket
import sys
from contextlib import ExitStack, suppress

from railgram.harness.fuzzing import Peer
from railgram.harness.live.addresses import peer_addresses, pick_device
from railgram.harness.live.bench import Bench
from railgram.harness.live.journal import Journal
from railgram.harness.scenario import Scenario

# Linux delivers on loopback before `send` returns; others may take a moment.
_SETTLING = 0 if sys.platform == "linux" else 0.002


class _Skipping(selectors.DefaultSelector):
    now = 1000.0

    def select(self, timeout=None):
        events = super().select(_SETTLING if timeout else timeout)
        self.now += 1e-6 if events else timeout or 0
        return events


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._clock = _Skipping()
        super().__init__(self._clock)

    def time(self):
        return self._clock.now


def free_ports(kind=socket.SOCK_STREAM, count=2):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=kind)) for _ in range(count)]
        for one in sockets:
            one.bind(("127.0.0.1", 0))
        return [str(one.getsockname()[1]) for one in sockets]


def against(test, device, playing=None, profile="dbj50", its_settings=None, **settings):
    """Runs `test(peer, **settings)` with railgram's own `device` at the far end."""
    table = {"trains": 1, "profile": profile, "zones": 2, "lines": 2, "stations_per_zone": 2}
    ours, its = Scenario.from_mapping(table), Scenario.from_mapping(table | (its_settings or {}))
    is_neighbour = playing and playing.startswith(device)
    is_udp = is_neighbour and device != "ats"
    ports = free_ports(socket.SOCK_DGRAM if is_udp else socket.SOCK_STREAM, 4)
    there, here = ",".join(ports[:2]), ",".join(ports[2:])
    if device == "vobc":
        listen, connect, peer = [], [f"{playing or 'zc'}={here}"], Peer(device, None, here, playing, ours)
    else:
        listen, connect = [f"{playing}={there}" if is_neighbour else there], [f"{playing}={here}"] * bool(is_udp)
        peer = Peer(device, there, here if is_udp else None, playing, ours)
    unit = pick_device(device, its.plan.devices)
    addresses = peer_addresses(unit, its.plan.devices, listen, connect, allow_remote=False)

    async def run():
        running = asyncio.ensure_future(
            Bench.for_device(its, unit, addresses, Journal(len, its.plan, as_json=True)).run()
        )
        await asyncio.sleep(0.13)
        try:
            return await test(peer, **settings)
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError, DeviceDied):
                await running

    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(run())


class DeviceDied(Exception):
    pass
