"""Listening on a network interface. Nothing here sends. See docs/reference/live.md."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from railgram.captures.io.feeds import Child, Feed, Warn, find_program
from railgram.captures.io.formats import sniff
from railgram.schema import Finding, InputError, Text
from railgram.support.findings import OR

_KERNEL_BUFFER_MIB = 32
_STOP_ITSELF, _GRACE_S = "--autostop", 5
_LONGEST_S = 366 * 86400
_DROPS = re.compile(r"(\d+) packets? dropped by|received/dropped on interface .*?: \d+/(\d+)")


class Interface(Feed):
    """Listen on one or more network interfaces, through tcpdump or dumpcap. Give it to `captures.read`."""

    live = True

    def __init__(
        self,
        *names: str,
        capture_filter: str | None = None,
        duration: float | None = None,
        on_ready: Callable[[], None] = lambda: None,
    ) -> None:
        for name in names or ("",):
            # Under such names, the capture programs would connect to another machine.
            if not name.strip() or name.startswith(("-", "TCP@")) or "://" in name:
                raise InputError(
                    Text(
                        f"{name!r} is not the name of a local interface; `dumpcap -D` lists them",
                        f"{name!r}不是本机网络接口的名称；可用`dumpcap -D`列出",
                    )
                )
        if duration is not None and not 0 < duration <= _LONGEST_S:
            raise InputError(
                Text("the duration must be more than 0 seconds and at most a year", "时长应大于0秒，且不超过一年")
            )
        self.name = ", ".join(names)
        self._names, self._filter, self._duration, self._on_ready = names, capture_filter, duration, on_ready
        self._child: Child | None = None
        self._stopped = False

    def _commands(self) -> Iterator[list[str]]:
        """tcpdump first, as it delivers at once. But often only dumpcap has the right to capture."""
        if len(self._names) == 1 and (tcpdump := find_program("tcpdump")):
            prompt = ["-U", "--immediate-mode", "-B", str(_KERNEL_BUFFER_MIB * 1024)]
            yield [tcpdump, "-n", *prompt, "-i", self._names[0], "-w", "-", "--", *filter(None, [self._filter])]
        if dumpcap := find_program("dumpcap"):
            chosen = ["-f", self._filter] if self._filter else []
            interfaces = [word for name in self._names for word in ("-i", name)]
            # Windows can only kill a program, which would lose its last frames and its count of drops.
            chosen += [_STOP_ITSELF, f"duration:{max(self._duration, 0.001):.3f}"] if self._duration else []
            yield [dumpcap, "-q", "-B", str(_KERNEL_BUFFER_MIB), *chosen, *interfaces, "-w", "-"]

    @contextmanager
    def open(self, warn: Warn) -> Iterator[IO[bytes]]:
        refusals = []
        for command in self._commands():
            with Child(command) as child:
                head, stream = sniff(child.output)
                if head:
                    with self._running(child, warn, _GRACE_S if _STOP_ITSELF in command else 0):
                        yield stream
                    return
                child.wait()
                refusals.append(child.said)
        if not refusals:
            dumpcap = Text("dumpcap (part of Wireshark)", "dumpcap（Wireshark的组件）")
            needed = OR.join([dumpcap, "tcpdump"]) if len(self._names) == 1 else dumpcap
            raise InputError(
                Text(
                    f"listening on {self.name} needs {needed.en}, which is not installed",
                    f"在{self.name}上抓包需要{needed.zh}，但尚未安装",
                )
            )
        hint = Text(
            "`dumpcap -D` lists the interfaces; capturing needs the right to, and a filter is in tcpdump's syntax",
            "可用`dumpcap -D`列出接口；抓包需要相应权限，过滤器使用tcpdump的语法",
        )
        problem = Text.same(refusals[0][:400]).at(Text(f"cannot listen on {self.name}", f"无法在{self.name}上抓包"))
        raise InputError(problem.then("\n", hint))

    @contextmanager
    def _running(self, child: Child, warn: Warn, grace: float) -> Iterator[None]:
        self._child, self._stopped = child, False
        timer = threading.Timer((self._duration or 0) + grace, self.stop)
        timer.daemon = True
        if self._duration:
            timer.start()
        try:
            self._on_ready()
            yield
        finally:
            timer.cancel()
        status = child.wait()
        if dropped := sum(int(one or other) for one, other in _DROPS.findall(child.said)):
            text = Text(
                f"{self.name}: this machine dropped {dropped} frames; they may show as losses on the line",
                f"{self.name}：本机丢弃了{dropped}帧，可能表现为线路上的丢帧",
            )
            warn(Finding("capture.dropped", "warning", *text, found=dropped))
        if status > 0 and not self._stopped:
            text = Text(
                f"{self.name}: the capture ended early: {child.said}", f"{self.name}：抓包提前结束：{child.said}"
            )
            warn(Finding("capture.ended", "warning", *text))

    def stop(self) -> None:
        self._stopped = True
        if self._child:
            self._child.stop()
