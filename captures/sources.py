"""Whatever the user points at, as records: captures, files of hex, raw frames, hex arguments and pipes."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import groupby
from typing import IO, TYPE_CHECKING, Any

from railgram.captures.io.containers import CaptureReader, Frame, is_capture, sniff
from railgram.captures.io.feeds import Feed
from railgram.captures.layering import Layering
from railgram.captures.pasted import UNKNOWN_FORMAT, pasted_records
from railgram.captures.records import Record
from railgram.captures.registry import family_named
from railgram.captures.site import Site
from railgram.schema import Finding, InputError, Text
from railgram.schema.codec import Options
from railgram.support.hextext import HexError, HexFrame, hex_frames, parse_hex
from railgram.support.userfiles import FilePath, looks_like_text, text_lines

if TYPE_CHECKING:
    from railgram.captures.decoder import CaptureDecoder
    from railgram.captures.live import LiveFrames

Source = FilePath | IO[bytes] | bytes | Feed
"""A path, `-` for standard input, a binary stream, the bytes of one frame, or an `Interface` or `ViaTshark`."""

_LOOSE_BYTES = re.compile(r"(0x)?([0-9a-f]{2}){1,4},?", re.IGNORECASE)
_MAX_RAW_FRAME = 1 << 16
_MAX_WARNINGS_KEPT = 1000
_PROGRESS_EVERY = 2048


class Reading:
    """Iterate once for the records. Capture files that are given together are read as one, in time order."""

    def __init__(
        self,
        sources: Sequence[Source],
        site: Site,
        options: Options,
        codec: str | None = None,
        drop_duplicates: bool = False,
    ) -> None:
        self.warnings: list[Finding] = []
        """What is wrong with the input as a whole, such as a file that is cut short."""
        self.on_warning: Callable[[Finding], None] = lambda finding: None
        self.on_frame: Callable[[Frame], None] | None = None
        self.on_idle: Callable[[int], None] = lambda time_ns: None
        """Called several times a second while live input is silent: no frame came up to this capture time."""
        self.on_progress: Callable[[int], None] = lambda bytes_read: None
        self.site, self.layering = site, Layering(site, options)
        self.captures: list[CaptureReader] = []
        """Each capture that has been opened."""
        self.live = False
        """The input is a pipe, so output should not wait in a buffer."""
        self._sources, self._drop_duplicates = sources, drop_duplicates
        self._codec = family_named(codec) if codec else None
        self._frames_given = 0
        self._arriving: LiveFrames | None = None

    @cached_property
    def decoder(self) -> CaptureDecoder:
        from railgram.captures.decoder import CaptureDecoder

        return CaptureDecoder(self.layering, codec=self._codec and self._codec.codec, live=self.live, warn=self._warn)

    @property
    def size(self) -> int | None:
        """Bytes in all the files; None if one is a pipe."""
        sizes = [os.path.getsize(path) for path in self._sources if _is_file(path)]  # type: ignore[arg-type]
        return sum(sizes) if len(sizes) == len(self._sources) else None

    def __iter__(self) -> Iterator[Record]:
        for together, group in groupby(self._sources, _is_capture_file):
            sources: list[Any] = list(group)
            if together and len(sources) > 1:
                yield from self._merged(sources)
                continue
            for source in sources:
                name = _name(source) if len(self._sources) > 1 and not isinstance(source, bytes) else None
                yield from _labelled(self._one(source), name) if name else self._one(source)

    def stop(self) -> bool:
        """End live input as if it had run out. Safe in a signal handler or another thread. False if none is running."""
        return self._arriving is not None and self._arriving.stop()

    def _warn(self, finding: Finding) -> None:
        if len(self.warnings) < _MAX_WARNINGS_KEPT:
            self.warnings.append(finding)
        self.on_warning(finding)

    def _one(self, source: Source) -> Iterator[Record]:
        if isinstance(source, bytes):
            self._frames_given += 1
            padded = isinstance(source, _HalfByte)
            yield from pasted_records(
                HexFrame(self._frames_given, 1, bytes(source), None, padded), self.layering, self._codec
            )
            return
        name = _name(source)
        if isinstance(source, Feed):
            with source.open(self._warn) as opened:
                self.live = source.live
                yield from filter(source.keeps, self._capture(opened, name, source))
            return
        with _opened(source) as opened:
            self.live = not opened.seekable()
            head, stream = sniff(opened)
            if is_capture(head):
                yield from self._capture(stream, name, piped=self.live and opened is not source)
            elif looks_like_text(head) and not _is_raw_telegram(head):
                yield from self._text(stream, name)
            else:
                yield from self._raw(stream.read(_MAX_RAW_FRAME + 1), name)

    def _capture(self, stream: IO[bytes], name: str, feed: Feed | None = None, piped: bool = False) -> Iterator[Record]:
        if piped or (feed and feed.live):
            from railgram.captures.live import LiveFrames

            self._arriving = LiveFrames(stream, name, feed)
        capture = self._arriving.capture if self._arriving else CaptureReader(stream, name)
        self.captures.append(capture)
        try:
            yield from self._decoded(self._arriving or capture)
        finally:
            if self._arriving:
                self._arriving.close()
            self._arriving = None
        self._finished(capture)

    def _merged(self, paths: list[FilePath]) -> Iterator[Record]:
        from railgram.captures.io.merging import FILE_SHIFT, merged_frames

        latest: dict[int, CaptureReader] = {}
        self.decoder.place = lambda item: item.time_ns or 0

        def opener(index: int) -> CaptureReader:
            capture = CaptureReader(paths[index])
            if latest.setdefault(index, capture) is not capture:
                self.captures.append(capture)
            return capture

        for record in self._decoded(merged_frames([partial(opener, n) for n in range(len(paths))], self._finished)):
            index, record.frame = divmod(record.frame, 1 << FILE_SHIFT)
            record.file = _name(paths[index])
            yield record

    def _decoded(self, frames: Iterable[Frame | int]) -> Iterator[Record]:
        """An integer among the frames is the capture's time during a silence."""
        decoder, on_frame = self.decoder, self.on_frame
        keep: Callable[[list[Record]], list[Record]] = _without_duplicates if self._drop_duplicates else list
        for number, frame in enumerate(frames):
            if isinstance(frame, int):
                yield from keep(decoder.advance(frame))
                if self._arriving and self._arriving.is_current:
                    self.on_idle(self._arriving.settled_ns)
                continue
            if on_frame:
                on_frame(frame)
            if records := decoder.feed(frame):
                yield from keep(records)
            if not number % _PROGRESS_EVERY:
                self.on_progress(sum(capture.bytes_read for capture in self.captures))
        yield from keep(decoder.finish())

    def _finished(self, capture: CaptureReader) -> None:
        if capture.warning:
            self._warn(capture.warning)

    def _text(self, stream: IO[bytes], name: str) -> Iterator[Record]:
        readable, first_fault = False, None
        for frame in hex_frames(text_lines(stream, name), odd=True):
            readable, first_fault = readable or not frame.finding, first_fault or frame.finding
            yield from pasted_records(frame, self.layering, self._codec)
        if first_fault and not readable:
            raise InputError(f"{name}: neither a capture nor hex or base64 ({first_fault.message})")

    def _raw(self, data: bytes, name: str) -> Iterator[Record]:
        records = (
            list(pasted_records(HexFrame(1, 1, data), self.layering, self._codec))
            if len(data) <= _MAX_RAW_FRAME
            else []
        )
        if not records or any(finding.code == UNKNOWN_FORMAT for finding in records[0].findings):
            raise InputError(
                f"{name}: not a capture, a text file of hex or one raw frame; it starts {data[:8].hex(' ')}"
            )
        yield from records

    def describe_skipped(self) -> list[Text]:
        """What the captures hold that gave no record, the commonest first."""
        if not self.captures:
            return []
        decoder = self.decoder
        lines = [
            Text(f"{n} frames: {skip.text.en}", f"{n}帧：{skip.text.zh}")
            for skip, n in decoder.network.tally.skipped.most_common(8)
        ]
        for (transport, port), number in decoder.undecoded.most_common(8):
            unit = Text("UDP datagrams", "个UDP数据报") if transport == "udp" else Text("TCP streams", "条TCP流")
            lines.append(
                Text(
                    f"{number} {unit.en} of no known protocol on port {port}",
                    f"端口{port}上{number}{unit.zh}：协议未知",
                )
            )
        if snapped := decoder.network.tally.snapped_frames if decoder.undecoded else 0:
            lines.append(
                Text(
                    f"{snapped} frames were cut by snap length, which can hide their protocol",
                    f"{snapped}帧被抓包长度截断，可能因此无法识别协议",
                )
            )
        for port, number in decoder.prefixed.most_common(4):
            setting = f'[[ports]] port = {port}, codec = "rssp1", prefix = 30'
            lines.append(
                Text(
                    f"{number} of those on port {port} hold an RSSP-I frame behind 30 bytes, as FSFB/2 sends it; "
                    f"a site file with {setting} decodes them",
                    f"其中端口{port}上有{number}个在30字节前缀后含RSSP-I帧（FSFB/2）；在站场文件中写入{setting}即可解码",
                )
            )
        return lines


class _HalfByte(bytes):
    """Typed with an odd number of digits."""


def argument_sources(arguments: Sequence[str]) -> list[Source]:
    """Bytes that were pasted without quotes, and so came apart, are one frame."""
    if len(arguments) > 1 and all(_LOOSE_BYTES.fullmatch(a) and not os.path.exists(a) for a in arguments):
        arguments = [" ".join(arguments)]
    return [_argument_source(argument) for argument in arguments]


def _argument_source(argument: str) -> Source:
    """A file if there is one of that name, and otherwise hex or base64."""
    if argument == "-" or os.path.exists(argument):
        return argument
    try:
        try:
            data = parse_hex(argument)
        except HexError:
            data = _HalfByte(parse_hex(argument, odd=True))
    except HexError as error:
        shown = argument if len(argument) <= 200 else argument[:40] + "..."
        raise InputError(f"{shown}: no such file, and not hex or base64 ({error})") from None
    if not data:
        raise InputError("an argument holds no bytes")
    return data


def read(
    *sources: Source,
    site: Site | FilePath | None = None,
    codec: str | None = None,
    drop_duplicates: bool = False,
    **options: Any,
) -> Reading:
    """The records of captures or hex files, in bounded memory. `options` are codec options, such as `profile`.

    After the last record, `.warnings` of the result says whether a file was cut short or damaged.
    """
    return Reading(sources, site if isinstance(site, Site) else Site.load(site), options, codec, drop_duplicates)


def _without_duplicates(records: list[Record]) -> list[Record]:
    # TCP has each byte once already, so its records stand even if their segment was a second copy.
    return [record for record in records if not record.duplicate or record.transport == "tcp"]


def _labelled(records: Iterable[Record], name: str) -> Iterator[Record]:
    for record in records:
        record.file = name
        yield record


def _name(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "input"))


def _is_raw_telegram(head: bytes) -> bool:
    """One is mostly 0xFF, which can pass for text."""
    if b"\xff" not in head:
        return False
    from railgram.telegrams.files import is_raw_telegram

    return is_raw_telegram(head)


def _is_file(source: Source) -> bool:
    return isinstance(source, str | os.PathLike) and source != "-" and os.path.isfile(source)


def _is_capture_file(source: Source) -> bool:
    if not _is_file(source):
        return False
    with _opened(source) as stream:
        return is_capture(stream.read(16))


def _standard_input() -> IO[bytes]:
    """A pipe is read with no buffer, whose lock a thread that waits for input would hold at exit."""
    stream = sys.stdin.buffer
    return stream if stream.seekable() else getattr(stream, "raw", stream)


@contextmanager
def _opened(source: Any) -> Iterator[IO[bytes]]:
    if not isinstance(source, str | os.PathLike):
        yield source
    elif source == "-":
        yield _standard_input()
    else:
        try:
            stream = open(source, "rb", buffering=-1 if os.path.isfile(source) else 0)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"{_name(source)}: {error.strerror}") from None
        with stream:
            yield stream
