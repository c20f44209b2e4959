"""Where parts are made: in this process, in others on this machine, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from types import ModuleType
from typing import Any, Self

from railgram.support.extras import require_extra
from railgram.support.findings import InputError, RailgramError, Text
from railgram.support.foreign_errors import explain
from railgram.support.local_time import choose_zone, chosen_zone

Task = tuple[Any, Callable[[], Any]]
"""A key, and what to run."""

_POLL_S = 0.2
_MOST_ATTEMPTS = 3
_CONNECT_S = 10
_WORKERS_S = 60
_TLS_SETTINGS = Text(
    "Dask's settings distributed.comm.tls.ca-file, distributed.comm.tls.client.cert and .client.key",
    "Dask的配置项distributed.comm.tls.ca-file、distributed.comm.tls.client.cert和.client.key",
)


class WorkerError(RailgramError):
    """Parts could not be made, through no fault of the input."""


def _in_zone(zone: str | None, task: Callable[[], Any]) -> Any:
    """A log's times, and a filter's, mean the same on every worker."""
    choose_zone(zone)
    return task()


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
                running[self._submit(partial(_in_zone, chosen_zone(), task[1]))] = task, 1
            if not running:
                return
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                task, attempts = running.pop(future)
                try:
                    yield task[0], self._result(future)
                except BrokenProcessPool:
                    if attempts == _MOST_ATTEMPTS:
                        raise WorkerError(
                            Text(
                                "workers keep dying, perhaps for lack of memory; run again to go on",
                                "工作进程反复退出，可能是内存不足；重新运行即可继续",
                            )
                        ) from None
                    running[self._submit(partial(_in_zone, chosen_zone(), task[1]))] = task, attempts + 1
            poll()

    def _result(self, future: Future[Any]) -> Any:
        return future.result()


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and end at once when it closes the other end of this pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Processes(_Elsewhere):
    def __init__(self, count: int) -> None:
        self._count = min(count, 61)  # the most that Windows allows
        self._far_end, self._lifeline = multiprocessing.Pipe(duplex=False)
        self._pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self._count, multiprocessing.get_context("spawn"), _start_worker, (self._far_end,))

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
        self._lifeline.close()
        self._pool.shutdown(cancel_futures=True)
        self._far_end.close()


def _check_tls_settings(distributed: ModuleType) -> None:
    """Without them, Dask tries for a long time and then fails with an error that does not name them."""
    try:
        context = distributed.Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        raise InputError(
            Text(
                f"the files for TLS cannot be used ({error}); check {_TLS_SETTINGS.en}",
                f"TLS所需的文件无法使用（{explain(error).zh}）；请检查{_TLS_SETTINGS.zh}",
            )
        ) from None
    if context is None:
        raise InputError(Text(f"a tls:// scheduler needs {_TLS_SETTINGS.en}", f"tls://调度器需要{_TLS_SETTINGS.zh}"))


class Cluster(_Elsewhere):
    """The scheduler itself gives a dead worker's part to another."""

    def __init__(self, address: str) -> None:
        require_extra("cluster", "dask", "distributed")
        distributed, self._address = import_module("distributed"), address
        if address.startswith("tls://"):
            _check_tls_settings(distributed)
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_S, set_as_default=False, direct_to_workers=False
            )
        except (OSError, ValueError, TimeoutError):
            if address.startswith("tls://"):
                raise InputError(
                    Text(
                        f"no TLS connection to {address} could be made; "
                        f"check that the scheduler runs, and {_TLS_SETTINGS.en}",
                        f"无法与{address}建立TLS连接；请确认调度器正在运行，并检查{_TLS_SETTINGS.zh}",
                    )
                ) from None
            raise InputError(
                Text(
                    f"no Dask scheduler answers at {address}; start one with `dask scheduler`",
                    f"{address}上没有Dask调度器应答；可用`dask scheduler`启动",
                )
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=_WORKERS_S)
        except TimeoutError:
            self._client.close()
            raise InputError(
                Text(
                    f"the scheduler at {address} has no worker; start one with `dask worker`",
                    f"{address}上的调度器没有工作进程；可用`dask worker`启动",
                )
            ) from None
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
            raise WorkerError(
                Text(
                    f"the cluster at {self._address} failed ({error!r}); run again to go on",
                    f"{self._address}上的集群出错（{error!r}）；重新运行即可继续",
                )
            ) from None

    def __exit__(self, *_: object) -> None:
        self._client.close()
