"""Files that only Wireshark reads, and its display filters, through tshark as a plain child process."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, TYPE_CHECKING

from railgram.captures.io.feeds import Child, Feed, Warn, find_program
from railgram.captures.io.formats import sniff
from railgram.schema import Finding, InputError, Text

if TYPE_CHECKING:
    from railgram.captures.records import Record

# A tshark that skips scripts does not say so, but it does refuse a preference that it has never heard of.
_PROBE = 'Proto("railgram_probe", "railgram probe").prefs.loaded = Pref.bool("Loaded", false, "")\n'
_PROBE_PREFERENCE = "railgram_probe.loaded"


def tshark_path() -> str:
    """Failing the usual places, wherever pyshark has been told that it is."""
    if found := find_program("tshark"):
        return found
    if find_spec("pyshark"):
        from pyshark.tshark import tshark

        try:
            return str(tshark.get_process_path())
        except tshark.TSharkNotFoundException:
            pass
    raise InputError(
        Text(
            "this needs tshark, which is not installed. It comes with Wireshark",
            "此功能需要tshark，但尚未安装。它随Wireshark一起提供",
        )
    )


def checked_path(source: object) -> str:
    if not isinstance(source, str | os.PathLike) or source == "-":
        raise InputError(
            Text(
                "tshark is given files only, not hex or standard input",
                "只能把文件交给tshark，不能是十六进制或标准输入",
            )
        )
    if os.path.isdir(source):
        raise InputError(
            Text(
                'tshark reads no folder; give a pattern, such as "day/*.pcap"',
                'tshark不能读取文件夹；请使用通配符，例如"day/*.pcap"',
            ).at(source)
        )
    if not os.path.isfile(source):
        raise InputError(Text("no such file", "没有这个文件").at(source))
    return os.path.abspath(source)


@contextmanager
def reading_command(path: str, display_filter: str | None, plugin: str | None) -> Iterator[list[str]]:
    """`plugin` is Lua source. With -n, tshark asks no name server."""
    with TemporaryDirectory(prefix="railgram-") as folder:
        command = [tshark_path(), "-n", "-r", path, *(["-Y", display_filter] if display_filter else [])]
        if plugin:
            for name, source in (("session", plugin), ("probe", _PROBE)):
                script = Path(folder, f"railgram_{name}.lua")
                script.write_text(source, encoding="utf-8")
                command += ["-X", f"lua_script:{script}"]
            # Otherwise the owner of a port, such as Modbus on 502, keeps segments that are the plugin's.
            command += ["-o", f"{_PROBE_PREFERENCE}:TRUE", "-o", "tcp.try_heuristic_first:TRUE"]
        yield command


def complaint(child: Child, name: str, *, delivered: bool) -> Finding | None:
    """Damage after some frames is a warning. Any other failure is an InputError."""
    if child.wait() == 0:
        return None
    if _PROBE_PREFERENCE in child.said:
        raise InputError(
            Text(
                "tshark did not load railgram's plugin. Version 4.4 and later load none for root, "
                "so run this as another user; otherwise, `tshark -v` shows whether it was built with Lua",
                "tshark没有加载railgram的插件。4.4及以上版本不为root用户加载插件，请换一个用户运行；"
                "若不是此原因，可用`tshark -v`查看它是否支持Lua",
            )
        )
    says = _tshark_says(child)
    if "cut short" in says.en:
        text = Text("the file is cut short; every whole frame was read", "文件被截断，此前的完整帧均已读取")
        return Finding("capture.cut_short", "warning", *text.at(name))
    if not (delivered or "damaged or corrupt" in says.en):
        raise InputError(says.at(name))
    text = Text("only the start was read; ", "仅读取了开头部分；").then(says)
    return Finding("capture.corrupt", "warning", *text.at(name))


def _tshark_says(child: Child) -> Text:
    said = child.said.removeprefix("tshark: ")[:600]
    words = Text.same(said) if said else Text("it failed and did not say why", "运行失败，且未说明原因")
    return words.at(Text("tshark says", "tshark报告"))


class ViaTshark(Feed):
    """A file for `captures.read`, in any format that tshark reads.

    The filter chooses among records. Every frame is still decoded, so that streams, keys and frame numbers are whole.
    """

    def __init__(self, path: object, display_filter: str | None = None, *, plugin: str | None = None) -> None:
        self._path, self._filter, self._plugin = checked_path(path), display_filter, plugin
        self.name, self.filters = str(path), bool(display_filter)
        self._chosen = bytearray()
        """A bit for each frame number."""

    @contextmanager
    def open(self, warn: Warn) -> Iterator[IO[bytes]]:
        if self._filter:
            self._choose()
        with reading_command(self._path, None, None) as command, Child([*command, "-F", "pcapng", "-w", "-"]) as child:
            head, stream = sniff(child.output)
            if not head:
                child.wait()
                raise InputError(_tshark_says(child).at(self.name))
            yield stream
            if finding := complaint(child, self.name, delivered=True):
                warn(finding)

    def _choose(self) -> None:
        with (
            reading_command(self._path, self._filter, self._plugin) as command,
            Child([*command, "-T", "fields", "-e", "frame.number"]) as child,
        ):
            for line in io.BufferedReader(child.output):  # type: ignore[type-var]
                if line.strip().isdigit():
                    place, bit = divmod(int(line), 8)
                    self._chosen += bytes(max(place + 1 - len(self._chosen), 0))
                    self._chosen[place] |= 1 << bit
            complaint(child, self.name, delivered=bool(self._chosen))

    def keeps(self, record: Record) -> bool:
        place, bit = divmod(record.frame, 8)
        return not self._filter or (place < len(self._chosen) and bool(self._chosen[place] >> bit & 1))
