"""The application's side of one link or connection, and the clock that drives its cycle."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, Protocol, Self, TypeVar

from railgram.schema import RailgramError
from railgram.support.findings import Text

MAX_UNREAD, MAX_UNREAD_BYTES = 4096, 16 << 20
SENDS_A_CYCLE, BYTES_A_CYCLE = 128, 128 << 10
_LONGEST_CATCH_UP = 60  # seconds; by then every timer of every protocol has run out

Item = TypeVar("Item")


class ChannelClosed(RailgramError):
    """The endpoint is not running."""


class Host(Protocol):
    """What a channel needs of the endpoint that it runs in."""

    loop: asyncio.AbstractEventLoop
    error: BaseException | None
    on_event: Callable[[Any, Any], object] | None
    on_cycle: Callable[[Any], object] | None

    def guarded(self, action: Callable[..., object], *arguments: Any) -> None: ...


class Channel(ABC, Generic[Item]):
    """It outlives any number of reconnections."""

    def __init__(self, endpoint: Host, cycle_ms: int) -> None:
        self.missed_cycles = 0
        """Cycles that began a whole period late. They still run, so that counters keep step with time."""
        self.discarded = 0
        """Messages lost because the application left too many unread."""
        self.endpoint = endpoint
        self.period = cycle_ms / 1000
        self._due = float("inf")
        self._timer: asyncio.TimerHandle | None = None
        self._changed = asyncio.Event()
        self._unread: deque[tuple[Item, int]] = deque()
        self._unread_bytes = self._sends = self.sent_bytes = 0

    @property
    @abstractmethod
    def up(self) -> bool:
        """Whether messages can be sent."""

    @abstractmethod
    def post(self, item: Item) -> bool:
        """Send without waiting. False if the channel is down."""

    async def send(self, item: Item) -> None:
        """Wait until the channel is up and this cycle has room, then send."""
        await self.wait_until(lambda: self.up and self._sends < SENDS_A_CYCLE and self.sent_bytes < BYTES_A_CYCLE)
        self._sends += 1
        self.post(item)

    def take(self) -> list[Item]:
        """All that is unread, without waiting."""
        items = [item for item, _ in self._unread]
        self._unread.clear()
        self._unread_bytes = 0
        return items

    async def receive(self) -> Item:
        """Wait for the next message. Raises `ChannelClosed`, or the endpoint's error, once no more can come."""
        await self.wait_until(lambda: bool(self._unread))
        return self._pop()

    async def wait_up(self) -> None:
        """Wait until the channel is up."""
        await self.wait_until(lambda: self.up)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        try:
            return await self.receive()
        except ChannelClosed:
            raise StopAsyncIteration from None

    # The rest is for transports, not for applications.

    @abstractmethod
    def run_cycle(self, now: float, is_latest: bool) -> None:
        """Do one cycle's work. `is_latest` is False while missed cycles are being made up."""

    def start_clock(self) -> None:
        """Run cycles from one period after now."""
        self._due = self.endpoint.loop.time() + self.period
        self._set_timer()

    def stop_clock(self) -> None:
        """Run no more cycles, and wake all that wait on the channel."""
        if self._timer:
            self._timer.cancel()
        self._timer, self._due = None, float("inf")
        self._changed.set()

    def _set_timer(self) -> None:
        self._timer = self.endpoint.loop.call_at(self._due, self.endpoint.guarded, self._on_timer, self._due)

    def _on_timer(self, due: float) -> None:
        self.catch_up(max(due, self.endpoint.loop.time()))  # a coarse clock can fire a timer early
        if self._timer:
            self._set_timer()

    def catch_up(self, now: float) -> None:
        """Also runs before any input is read: what waited in a socket while this process stood still is that old."""
        self._due = max(self._due, now - _LONGEST_CATCH_UP)
        while now >= self._due:
            self._due += self.period
            self.missed_cycles += now >= self._due
            self._sends = self.sent_bytes = 0
            self.run_cycle(now, now < self._due)
            self._changed.set()
            if self._timer and self.endpoint.on_cycle is not None:
                self.endpoint.on_cycle(self)

    def tell(self, event: object) -> None:
        """Give an event to `on_event`, and wake all that wait on the channel."""
        self._changed.set()
        if self.endpoint.on_event is not None:
            self.endpoint.on_event(self, event)

    def deliver(self, item: Item, size: int) -> None:
        """Queue a message for the application. If too much is unread, the oldest is discarded."""
        self._unread.append((item, size))
        self._unread_bytes += size
        while len(self._unread) > MAX_UNREAD or self._unread_bytes > MAX_UNREAD_BYTES:
            self._pop()
            self.discarded += 1

    def _pop(self) -> Item:
        item, size = self._unread.popleft()
        self._unread_bytes -= size
        return item

    async def wait_until(self, condition: Callable[[], bool]) -> None:
        """Wait for a condition. Raises `ChannelClosed`, or the endpoint's error, if the channel closes first."""
        while not condition():
            if self._timer is None:
                raise self.endpoint.error or ChannelClosed(
                    Text("the channel is closed; use it inside `async with`", "通道已关闭；请在`async with`内使用")
                )
            self._changed.clear()
            await self._changed.wait()
