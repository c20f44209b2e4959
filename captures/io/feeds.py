"""A capture that one of Wireshark's or tcpdump's programs writes to a pipe for us."""

from __future__ import annotations

import os
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import IO, TYPE_CHECKING, Self

from railgram.schema import Finding

if TYPE_CHECKING:
    from railgram.captures.records import Record

Warn = Callable[[Finding], None]
_GRACE_S = 5
_LINES_KEPT = 12
_CHATTER = ("Running as user", "Capturing on", "File: ", "listening on", "tcpdump: listening on")


class Feed(ABC):
    name: str
    live = False
    filters = False
    """Only the records that it `keeps` are wanted."""

    @abstractmethod
    def open(self, warn: Warn) -> AbstractContextManager[IO[bytes]]:
        """A stream of pcap or pcapng. Leaving the block ends the program and reports what it had to say."""

    def keeps(self, record: Record) -> bool:
        return True

    def stop(self) -> None:  # noqa: B027
        """Make the stream end soon."""


def find_program(name: str) -> str | None:
    """On the PATH, or where the installers of Windows and macOS put Wireshark's programs."""
    from shutil import which

    folders = [
        os.path.join(os.environ[key], "Wireshark") for key in ("ProgramW6432", "ProgramFiles") if key in os.environ
    ]
    folders += ["/Applications/Wireshark.app/Contents/MacOS", "/usr/sbin"]
    return which(name) or which(name, path=os.pathsep.join(folders))


class Child:
    """A running program. Its complaints are read as they come, so that it never blocks on them."""

    def __init__(self, command: Sequence[str]) -> None:
        from subprocess import DEVNULL, PIPE, Popen

        environment = os.environ | {"LANGUAGE": "en"}
        self._process = Popen(command, bufsize=0, stdin=DEVNULL, stdout=PIPE, stderr=PIPE, env=environment)
        assert self._process.stdout is not None
        self.output: IO[bytes] = self._process.stdout
        self._lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.output.close()
        self.wait()

    def _listen(self) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as stream:
            while line := stream.readline(4096):
                if (text := line.decode(errors="replace").strip()) and not text.startswith(_CHATTER):
                    self._lines.append(text)

    def stop(self) -> None:
        self._process.terminate()

    def wait(self) -> int:
        """Its exit status. Call when its output has ended."""
        from subprocess import TimeoutExpired

        try:
            self._process.wait(_GRACE_S)
        except TimeoutExpired:
            self._process.kill()
        self._listener.join(_GRACE_S)
        return self._process.wait()

    @property
    def said(self) -> str:
        return " ".join(self._lines)
