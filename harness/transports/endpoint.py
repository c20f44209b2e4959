"""What every transport has: a lifetime, checked addresses, callbacks, and a tap on its networks."""

from __future__ import annotations

import asyncio
import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from typing import Any, NamedTuple, Self, TypedDict, Unpack

from railgram.harness.loopback import Address, checked_address
from railgram.harness.transports.channel import Channel
from railgram.schema import InputError
from railgram.support.findings import Text

MAX_DELAYED = 100_000
"""Frames that a tap may have waiting. Any more are lost."""


class Passage(NamedTuple):
    """One whole frame on its way out or in."""

    outgoing: bool
    network: int
    data: bytes
    now: float
    """The event loop's time."""
    channel: Channel[Any]


Tap = Callable[[Passage], Iterable[tuple[float, bytes]]]
"""Returns what passes in place of the frame, each with its delay in seconds. Frames due together keep their order."""


class Options(TypedDict, total=False):
    """The keyword arguments that every endpoint takes."""

    allow_remote: bool
    tap: Tap | None
    on_event: Callable[[Any, Any], object] | None
    """Called with the channel and each event of its state machine."""
    on_cycle: Callable[[Any], object] | None
    """Called with the channel once a cycle, after that cycle's deliveries."""
    refuse: Callable[[str], bool] | None
    """Given a TCP caller's host, whether a server closes the connection unanswered."""


class Endpoint(ABC):
    """Runs inside `async with`. An error in a callback stops it, and is raised to whoever waits on it or leaves it."""

    loop: asyncio.AbstractEventLoop

    def __init__(self, **options: Unpack[Options]) -> None:
        if unknown := options.keys() - Options.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        self.tap, self.on_event, self.on_cycle = options.get("tap"), options.get("on_event"), options.get("on_cycle")
        self.cut_networks: set[int] = set()
        self.running = False
        self.error: BaseException | None = None
        self._allow_remote = options.get("allow_remote", False)
        self._stopped = asyncio.Event()
        self._delayed: list[tuple[float, int, Callable[[bytes], None], bytes]] = []
        self._order = count()

    async def __aenter__(self) -> Self:
        if self.running or self._stopped.is_set():
            raise RuntimeError("an endpoint runs only once; make a new one")
        self.loop, self.running = asyncio.get_running_loop(), True
        try:
            await self.open_sockets()
        except BaseException:
            self.close()
            raise
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close()
        await self.flush()
        if self.error and error is None:
            raise self.error

    def close(self) -> None:
        """Stop and close the sockets. Closing twice does no harm."""
        if self.running:
            self.running = False
            self._stopped.set()
            self.close_sockets()
            self._delayed.clear()

    async def wait_closed(self) -> None:
        """For a program that does all its work in callbacks."""
        await self._stopped.wait()
        if self.error:
            raise self.error

    def cut(self, network: int) -> None:
        """Lose everything on one network, in both directions, and tell nobody."""
        self.cut_networks.add(network)

    def restore(self, network: int) -> None:
        """Undo `cut`."""
        self.cut_networks.discard(network)

    # The rest is for transports, not for applications.

    def guarded(self, action: Callable[..., object], *arguments: Any) -> None:
        """Every entry from the event loop comes through here, since the loop would only log an error and go on."""
        if self.running:
            try:
                action(*arguments)
            except Exception as error:
                self.error = error
                self.tap = self.on_event = None
                self.close()

    def carry(
        self, channel: Channel[Any], outgoing: bool, network: int, data: bytes, to: Callable[[bytes], None]
    ) -> None:
        """Pass a frame through the tap to `to`, unless its network is cut."""
        if network in self.cut_networks:
            return
        if self.tap is None:
            to(data)
            return
        now = self.loop.time()
        for delay, frame in self.tap(Passage(outgoing, network, data, now, channel)):
            self.release_delayed(now)
            if delay <= 0:
                to(frame)
            elif len(self._delayed) < MAX_DELAYED:
                due = round(now + delay, 6)
                heapq.heappush(self._delayed, (due, next(self._order), to, frame))
                self.loop.call_at(due, self.guarded, self.release_delayed, due)

    def release_delayed(self, now: float) -> None:
        """Pass on the frames that the tap held back and that are now due."""
        while self._delayed and self._delayed[0][0] <= now:
            _, _, to, frame = heapq.heappop(self._delayed)
            to(frame)

    def checked_addresses(self, addresses: str | Sequence[str], *, listen: bool = False) -> list[Address]:
        """One address for each network. Any beyond loopback is refused without `allow_remote`."""
        texts = [addresses] if isinstance(addresses, str) else addresses
        if not texts:
            raise InputError(
                Text(
                    "no address is given; each network needs one, as HOST:PORT",
                    "没有给出地址；每个网络都需要一个HOST:PORT形式的地址",
                )
            )
        return [checked_address(str(text), allow_remote=self._allow_remote, listen=listen) for text in texts]

    @abstractmethod
    async def open_sockets(self) -> None:
        """Begin to listen or to call; `async with` runs this."""

    @abstractmethod
    def close_sockets(self) -> None:
        """Close every socket; `close` runs this."""

    async def flush(self) -> None:  # noqa: B027
        """Wait for the last bytes to leave."""
