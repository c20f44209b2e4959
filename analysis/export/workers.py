"""Where parts are made: in this process, in others on this machine, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from importlib import import_module
from typing import Any, Self

from railgram.support.extras import require_extra
from railgram.support.findings import InputError, RailgramError

Task = tuple[Any, Callable[[], Any]]
"""A key, and what to run."""

_POLL_S = 0.2
_MOST_ATTEMPTS = 3
_CONNECT_S = 10
_WORKERS_S = 60


class WorkerError(RailgramError):
    """Parts could not be made, through no fault of the input."""


class Workers:
    """This process alone."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Stop whatever still runs."""

    def run(self, tasks: Iterable[Task], poll: Callable[[], None]) -> Iterator[tuple[Any, Any]]:
        """Each key with its result, in any order. A task is taken from `tasks` only when it can start."""
        for key, task in tasks:
            yield key, task()


class _Elsewhere(Workers):
    def _room(self) -> int:
        raise NotImplementedError

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        raise NotImplementedError

    def run(self, tasks: Iterable[Task], poll: Callable[[], None]) -> Iterator[tuple[Any, Any]]:
        waiting = iter(tasks)
        running: dict[Future[Any], tuple[Task, int]] = {}
        while True:
            while len(running) < self._room() and (task := next(waiting, None)):
                running[self._submit(task[1])] = task, 1
            if not running:
                return
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                task, attempts = running.pop(future)
                try:
                    yield task[0], self._result(future)
                except BrokenProcessPool:
                    if attempts == _MOST_ATTEMPTS:
                        raise WorkerError(
                            "workers keep dying, perhaps for lack of memory; run again to go on"
                        ) from None
                    running[self._submit(task[1])] = task, attempts + 1
            poll()

    def _result(self, future: Future[Any]) -> Any:
        return future.result()


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Processes(_Elsewhere):
    def __init__(self, count: int) -> None:
        self._count = min(count, 61)  # the most that Windows allows
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _start_worker)

    def _room(self) -> int:
        return self._count

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        try:
            return self._pool.submit(task)
        except BrokenProcessPool:
            self._pool.shutdown(wait=False)
            self._pool = self._new_pool()
            return self._pool.submit(task)

    def __exit__(self, *_: object) -> None:
        for process in list((self._pool._processes or {}).values()):
            process.kill()
        self._pool.shutdown(cancel_futures=True)


class Cluster(_Elsewhere):
    """The scheduler itself gives a dead worker's part to another."""

    def __init__(self, address: str) -> None:
        require_extra("cluster", "dask", "distributed")
        Client: Any = import_module("distributed").Client

        self._address = address
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False, direct_to_workers=False)
        except (OSError, ValueError, TimeoutError):
            raise InputError(f"no Dask scheduler answers at {address}; start one with `dask scheduler`") from None
        try:
            self._client.wait_for_workers(1, timeout=_WORKERS_S)
        except TimeoutError:
            self._client.close()
            raise InputError(f"the scheduler at {address} has no worker; start one with `dask worker`") from None
        self._executor = self._client.get_executor(pure=False)

    def _room(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = self._executor.submit(task)
        return future

    def _result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except (RailgramError, OSError):
            raise
        except Exception as error:
            raise WorkerError(f"the cluster at {self._address} failed ({error!r}); run again to go on") from None

    def __exit__(self, *_: object) -> None:
        self._client.close()
