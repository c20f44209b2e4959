"""What cases are given to. Each target runs in another process, which is started again after a crash or a hang."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import shlex
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any, Literal, NamedTuple, Self

from railgram.harness.fuzzing import worker
from railgram.support.findings import InputError, Text
from railgram.support.foreign_errors import explain, reason, translated

Behaviour = Literal["accept", "reject", "crash", "hang", "unknown"]
Refusal = type[BaseException] | str | None
DEFAULT_TIMEOUT = 5.0
_LOADING_SECONDS, _START_UP_FACTOR = 120, 3
_WORDS: dict[str, Behaviour] = {"accept": "accept", "reject": "reject", "crash": "crash"}


class Answer(NamedTuple):
    behaviour: Behaviour
    detail: str = ""

    @staticmethod
    def because(behaviour: Behaviour, reason: Text) -> Answer:
        """For a `detail` in our own words, and not the target's."""
        answer = _WordedAnswer(behaviour, reason.en)
        answer.words = reason
        return answer

    @property
    def reason(self) -> Text | None:
        return self.words if isinstance(self, _WordedAnswer) else None

    @property
    def text(self) -> Text:
        return self.reason or Text.same(self.detail)


class _WordedAnswer(Answer):
    """It is still a pair, as programs unpack it."""

    words: Text


class _Child:
    def __init__(self, source: IO[bytes], sink: IO[bytes], end: Callable[[float], int | None]) -> None:
        self.end, self.answered = end, False
        self.outgoing: SimpleQueue[bytes] = SimpleQueue()
        self.lines: SimpleQueue[bytes | None] = SimpleQueue()
        # Threads, since a pipe to a stuck process blocks, and Windows cannot wait on one with a time limit.
        Thread(target=self._write, args=(sink,), daemon=True).start()
        Thread(target=self._read, args=(source,), daemon=True).start()

    def _write(self, sink: IO[bytes]) -> None:
        with suppress(OSError), sink:
            while data := self.outgoing.get():
                sink.write(data)
                sink.flush()

    def _read(self, source: IO[bytes]) -> None:
        with suppress(OSError), source:
            while (line := source.readline(worker.LONGEST_ANSWER)) and self.lines.qsize() < 100_000:
                self.lines.put(line)
        self.lines.put(None)


class Target:
    """A decoder under test. Make one with `Target.function` or `Target.command`, and use it in a `with` block."""

    def __init__(self, name: str, start: Callable[[], _Child], timeout: float, *, is_python: bool) -> None:
        if not 0 < timeout <= 86_400:
            raise InputError(
                Text("the timeout must be above 0 and at most 86400 seconds", "超时时间应大于0且不超过86400秒")
            )
        self.name, self.timeout = name, timeout
        self._start, self._is_python = start, is_python
        self._child: _Child | None = None

    @classmethod
    def function(
        cls,
        function: Callable[[bytes], Any] | str,
        *,
        rejects: Refusal | Sequence[Refusal] = (ValueError,),
        timeout: float = DEFAULT_TIMEOUT,
    ) -> Self:
        """It refuses by returning False or raising one of `rejects`. Any other exception is a crash.

        With None among `rejects`, it also refuses by returning None.
        """
        rejects = [rejects] if rejects is None or isinstance(rejects, str | type) else list(rejects)
        if rejects and all(refusal in (None, "None") for refusal in rejects):
            rejects = [*rejects, ValueError]
        name = function if isinstance(function, str) else getattr(function, "__qualname__", type(function).__name__)
        if sys.platform == "linux" and not isinstance(function, str):
            return cls(name, lambda: _fork(function, rejects), timeout, is_python=True)
        try:
            setup = pickle.dumps([os.getcwd(), *sys.path]) + pickle.dumps((function, rejects))
        except (pickle.PicklingError, AttributeError, TypeError):
            raise InputError(
                Text(
                    f"{name} must be defined at the top of a module, for another process to find it",
                    f"{name}须定义在模块顶层，其他进程才能找到它",
                )
            ) from None
        command = [sys.executable, "-P", worker.__file__]
        return cls(name, lambda: _spawn(command, setup), timeout, is_python=True)

    @classmethod
    def command(cls, command: str | Sequence[str], *, timeout: float = DEFAULT_TIMEOUT) -> Self:
        """It reads hex lines, and for each prints and flushes one line that starts with `accept` or `reject`."""
        try:
            words = shlex.split(command, posix=os.name != "nt") if isinstance(command, str) else list(command)
        except ValueError as error:
            raise InputError(explain(error).at(Text("the command cannot be read", "无法解析命令"))) from None
        if not words:
            raise InputError(Text("the command is empty", "命令为空"))
        return cls(shlex.join(words), lambda: _spawn([word.strip('"') for word in words]), timeout, is_python=False)

    @property
    def is_running(self) -> bool:
        """False before the first case, and after one that ended its process."""
        return self._child is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop(1)

    def ask(self, inputs: Sequence[bytes], *, fields: bool = False) -> list[Answer]:
        """One answer an input, but none after one that ended the process."""
        child = self._child or self._started()
        ending = "?\n" if fields and self._is_python else "\n"
        child.outgoing.put("".join(data.hex() + ending for data in inputs).encode())
        answers: list[Answer] = []
        for _ in inputs:
            answers.append(self._answer(child, self.timeout * (1 if child.answered else _START_UP_FACTOR)))
            if self._child is None:
                break
        return answers

    def _started(self) -> _Child:
        child = self._child = self._start()
        if self._is_python and (answer := self._answer(child, _LOADING_SECONDS)).behaviour != "accept":
            self._stop(0)
            problem = answer.reason or translated(answer.detail)
            raise InputError(problem.at(Text(f"cannot load {self.name}", f"无法加载{self.name}")))
        return child

    def _answer(self, child: _Child, timeout: float) -> Answer:
        try:
            line = child.lines.get(timeout=timeout)
        except Empty:
            self._stop(0)
            return Answer.because("hang", Text(f"no answer in {timeout:g} s", f"{timeout:g} s内没有应答"))
        if line is None:
            status = self._stop(2) or 0
            return Answer.because(
                "crash",
                Text(f"killed by signal {-status}", f"被信号{-status}终止")
                if status < 0
                else Text(f"exited with status {status}", f"已退出，退出码为{status}"),
            )
        child.answered = True
        word, _, detail = line.decode("utf-8-sig", errors="replace").strip().replace("\t", " ").partition(" ")
        if behaviour := _WORDS.get(word.lower().rstrip(":")):
            return Answer(behaviour, detail)
        self._stop(0)
        return Answer.because(
            "crash", Text(f"answered {line[:80]!r}, not accept or reject", f"应答为{line[:80]!r}，不是accept或reject")
        )

    def _stop(self, grace_s: float) -> int | None:
        child, self._child = self._child, None
        if child is None:
            return None
        child.outgoing.put(b"")
        return child.end(grace_s)


def _spawn(command: Sequence[str], setup: bytes = b"") -> _Child:
    try:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
    except OSError as error:
        raise InputError(reason(error).at(Text(f"cannot run {command[0]}", f"无法运行{command[0]}"))) from None

    def end(grace_s: float) -> int:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(grace_s)
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)  # with whatever a wrapper script has started
        process.kill()
        return process.wait()

    assert process.stdout and process.stdin
    child = _Child(process.stdout, process.stdin, end)
    if setup:
        child.outgoing.put(setup)
    return child


def _fork(function: Callable[[bytes], Any], rejects: Sequence[Any]) -> _Child:
    """Takes lambdas and closures too, which cannot be sent to a new interpreter."""
    (cases_in, cases_out), (answers_in, answers_out) = os.pipe(), os.pipe()

    def serve() -> None:
        os.close(cases_out)
        with suppress(OSError, KeyboardInterrupt):
            worker.serve(function, rejects, os.fdopen(cases_in, "rb"), os.fdopen(answers_out, "wb", buffering=0))
        os._exit(0)

    process = multiprocessing.get_context("fork").Process(target=serve, daemon=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about threads; the child uses none of ours
        process.start()
    os.close(cases_in)
    os.close(answers_out)

    def end(grace_s: float) -> int | None:
        process.join(grace_s)
        process.kill()
        process.join()
        return process.exitcode

    return _Child(os.fdopen(answers_in, "rb"), os.fdopen(cases_out, "wb"), end)
