"""An event loop with no sockets and no clock: enough of one for railgram's transports."""

import asyncio
import heapq
from collections.abc import Callable, Coroutine
from contextvars import Context, copy_context
from dataclasses import dataclass, field
from itertools import count
from types import SimpleNamespace


@dataclass(order=True)
class _Timer:
    due: float
    order: int
    action: Callable[[], object] | None = field(compare=False)

    def cancel(self) -> None:
        self.action = None


class MemoryLoop(asyncio.AbstractEventLoop):
    """`connect(port, caller)` is to join a caller's protocol to a new one from `listeners[port]`."""

    def __init__(self, connect: Callable[[int, asyncio.Protocol], None]) -> None:
        self.listeners: dict[int, Callable[[], asyncio.Protocol]] = {}
        self._connect, self._now, self._order = connect, 0.0, count()
        self._timers: list[_Timer] = []
        self._tasks: list[asyncio.Task] = []

    def advance(self, seconds: float = 0) -> None:
        """Run all that falls due. An error in a callback or a task is raised here."""
        end = self._now + seconds
        asyncio._set_running_loop(self)
        try:
            while self._timers and self._timers[0].due <= end:
                timer = heapq.heappop(self._timers)
                self._now = max(self._now, timer.due)
                if timer.action:
                    timer.action()
        finally:
            asyncio._set_running_loop(None)
        self._now = end
        for task in [task for task in self._tasks if task.done()]:
            self._tasks.remove(task)
            if not task.cancelled():
                task.result()

    def time(self) -> float:
        return self._now

    def get_debug(self) -> bool:
        return False

    def call_exception_handler(self, context: dict) -> None:
        """Called only for a task that was left pending by a fault, which has been raised already."""

    def call_at(self, when: float, callback: Callable, *arguments: object, context: Context | None = None) -> _Timer:
        within = copy_context() if context is None else context
        timer = _Timer(when, next(self._order), lambda: within.run(callback, *arguments))
        heapq.heappush(self._timers, timer)
        return timer

    def call_later(
        self, delay: float, callback: Callable, *arguments: object, context: Context | None = None
    ) -> _Timer:
        return self.call_at(self._now + delay, callback, *arguments, context=context)

    def call_soon(self, callback: Callable, *arguments: object, context: Context | None = None) -> _Timer:
        return self.call_at(self._now, callback, *arguments, context=context)

    def create_future(self) -> asyncio.Future:
        return asyncio.Future(loop=self)

    def create_task(self, coroutine: Coroutine) -> asyncio.Task:
        self._tasks.append(asyncio.Task(coroutine, loop=self))
        return self._tasks[-1]

    async def create_server(self, factory: Callable, host: str, port: int, **_: object) -> SimpleNamespace:
        self.listeners[port] = factory
        bound = SimpleNamespace(getsockname=lambda: (host, port))
        return SimpleNamespace(sockets=[bound], close=lambda: self.listeners.pop(port))

    async def create_connection(self, factory: Callable, host: str, port: int) -> None:
        if port not in self.listeners:
            raise ConnectionRefusedError
        self._connect(port, factory())
