"""Frames out of pcap and pcapng, compressed or not, from a file, an archive or a live pipe, in bounded memory."""

from __future__ import annotations

import os
import stat
from collections.abc import Generator, Iterator
from contextlib import suppress
from struct import unpack_from
from typing import IO, NamedTuple, Self

from railgram.captures.io.cut_marks import THINNED, LeadIn, read_shift
from railgram.captures.io.formats import CHUNK_BYTES, PCAP, PCAPNG, Damage, chunks_of, later_pcapng
from railgram.captures.io.frames import Frame, Frames
from railgram.captures.io.members import Member
from railgram.captures.io.unpacking import Allowance, Chunks, opened, refusal
from railgram.captures.kernels import containers as scan
from railgram.captures.kernels.containers import Cursor, InterfaceRow
from railgram.captures.kernels.rows import NO_TIME, SECOND_NS, FrameRow, time_cell
from railgram.support.findings import Finding, InputError, Text
from railgram.support.foreign_errors import reason
from railgram.support.kernel_tables import Buffer, Table
from railgram.support.kernels import ENGINE
from railgram.support.userfiles import FilePath

MAX_INTERFACES = 65536
BATCH_BYTES = 12 << 20
BATCH_FRAMES = 1 << 16

_PCAP_HEADER_BYTES = 24
COMMENT = 1
_MOST_COMMENTS = 16
_SHORT_RECORD = 64
"""Records that are shorter still make a shorter batch."""
_CORRUPT = Text(
    "the file is corrupt {where} ({cause}); only what comes before was read",
    "文件在{where}处损坏（{cause}），仅读取了此前的内容",
)
_CUT_SHORT = Text(
    "the file is cut short {where}; every whole frame was read", "文件在{where}处被截断，此前的完整帧均已读取"
)
_DAMAGE = {
    scan.BAD_LENGTH: Text(
        "an impossible length, or a frame over the limit of 16 MiB", "长度不合理，或帧超过 16 MiB 上限"
    ),
    scan.NO_BYTE_ORDER: Text("no byte-order mark", "缺少字节序标记"),
    scan.LENGTHS_DIFFER: Text("the two lengths of a block differ", "数据块的两个长度不一致"),
}


class Interface(NamedTuple):
    link_type: int
    snap_length: int = 0
    name: str = ""
    ticks_per_second: int = 1_000_000
    offset_ns: int = 0
    description: str = ""
    comment: str = ""
    shift_ns: int = 0
    """In a cut: what puts its times on the clock of the first file."""


class Section(NamedTuple):
    """Each section of a pcapng file numbers its interfaces afresh."""

    first_frame: int
    interfaces: list[Interface]
    is_big_endian: bool = False


class CaptureReader:
    """Iterate once, over `batches()` or for single frames. Damage ends the frames and sets `warning`.

    A file of another format is an InputError. With `prompt`, the default for a pipe, a frame never waits for others.
    With `aligned`, the times of a cut that was made from several machines' files are put on one clock.
    """

    def __init__(
        self,
        source: FilePath | Member | IO[bytes],
        name: str | None = None,
        *,
        prompt: bool | None = None,
        aligned: bool = False,
    ) -> None:
        self._aligned = aligned
        self._own_file: IO[bytes] | None = None
        self._chunks: Chunks
        self.size: int | None
        """Bytes in the file, packed if it is compressed; None for a pipe."""
        if isinstance(source, Member):
            self.name, self.size, chunks = name or source.name, source.size, source.chunks()
        else:
            if isinstance(source, str | os.PathLike):
                name = name or os.fspath(source)
                source = self._own_file = _open(source, name)
            self.name, self.size = name or "input", _file_size(source)
            chunks = chunks_of(source)
        member = source if isinstance(source, Member) else None
        self._allowance = member.allowance if member else Allowance(self.name, self.size or 0)
        self.bytes_read = 0
        self.interfaces: list[Interface] = []
        """Those of the section being read, by `Frame.interface`."""
        self.sections = [Section(1, self.interfaces)]
        self.comments: list[str] = []
        """The first few on the file as a whole."""
        self.lead_in: LeadIn | None = None
        """If `cut` made the file and it has one. It is known with the first batch."""
        self.is_thinned = False
        """`cut --where` made it, so frames are missing that the line did not lose."""
        self.warning: Finding | None = None
        self.batch_bytes = 0 if (self.size is None if prompt is None else prompt) else BATCH_BYTES
        """How much to read for each batch, if the file has that much."""

        self._ending: Damage | None = None
        """What stopped the unpacking, to be told once the bytes before it have been read."""
        self._data, self._cursors = Buffer(), Table(Cursor, 1)
        self._passed = 0  # unpacked bytes before `_data`
        self._interface_rows = Table(InterfaceRow, 1)
        self._batches = self._read_batches()
        self._frames = (frame for frames in self._batches for frame in frames)
        try:
            self._open_format(chunks, member)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    @property
    def compressed(self) -> bool:
        return bool(self.compressions)

    @property
    def kind(self) -> str:
        return ", ".join([self.format, *reversed(self.compressions)])

    def batches(self) -> Iterator[Frames]:
        """None is empty."""
        return self._batches

    def close(self) -> None:
        """Close the file, unless the caller opened it."""
        self._data, self._chunks = Buffer(), iter(())
        with suppress(ValueError):  # It is running, and ends by itself. Left half done, it would keep its buffers.
            self._batches.close()
        if self._own_file:
            self._own_file.close()

    def _counted(self, chunks: Chunks) -> Chunks:
        for chunk in chunks:
            self.bytes_read += len(chunk)
            if self.size is None:
                self._allowance.packed_bytes = self.bytes_read
            yield chunk

    def _open_format(self, chunks: Chunks, member: Member | None) -> None:
        try:
            inside = opened(self._counted(chunks), self._allowance, member)
        except Damage as damage:
            problem = damage.cause or Text("too short to be a capture", "太短，不是抓包文件")
            raise InputError(problem.at(self.name)) from None
        if what := refusal(inside):
            raise InputError(
                Text(
                    f"not in the pcap or pcapng file format; it is {what.en}", f"不是pcap或pcapng格式，而是{what.zh}"
                ).at(self.name)
            )
        self._chunks, self.compressions = inside.chunks, inside.compressions
        self.format = "pcapng" if inside.head.startswith(PCAPNG) else "pcap"

    def _warn(self, damage: Damage) -> None:
        number, offset = self._cursors[0].number, self._passed + self._cursors[0].at
        where = Text(
            f"at frame {number + 1}, byte {offset}" + (" of the unpacked data" if self.compressed else ""),
            f"第 {number + 1} 帧（{'解压后' if self.compressed else ''}字节偏移 {offset}）",
        )
        text = (_CORRUPT if damage.cause else _CUT_SHORT).filled(where=where, cause=damage.cause)
        self.warning = Finding(damage.code, "warning", *text.at(self.name), found=offset)

    def _read_batches(self) -> Generator[Frames, None, None]:
        cursor, clock = self._cursors[0], 0
        try:
            if self.format == "pcap":
                self._read_pcap_header()
            while self._fill(max(cursor.needed, 1)):
                rows = Table(FrameRow, min((cursor.end - cursor.at) // _SHORT_RECORD + 1, BATCH_FRAMES))
                damage = self._scan(rows)
                if frames := Frames(rows.take(slice(cursor.count)), self._data):
                    clock = frames.set_clock(clock)
                    self._confirm_lead_in(frames)
                    yield frames
                if damage:
                    raise damage
        except Damage as damage:
            self._warn(damage)
        finally:
            self.close()

    def _fill(self, needed: int) -> bool:
        """Start a new buffer with what is unread and what follows it. False at a clean end of the file."""
        cursor = self._cursors[0]
        unread, wanted = self._data.array[cursor.at : cursor.end], max(needed, self.batch_bytes)
        coming = wanted + CHUNK_BYTES if self.batch_bytes else 0
        if self.size is not None and not self.compressed:
            coming = min(coming, max(self.size - self._passed - cursor.end, 0))
        data = Buffer((len(unread) + coming) * 5 // 4)  # The driver adds the frames that it puts together.
        data.append(unread)
        try:
            while data.used < wanted and not self._ending and (chunk := next(self._chunks, b"")):
                data.append(chunk)
        except Damage as damage:
            self._ending = damage
        ENGINE.expect(data.used - len(unread))
        self._data, self._passed, cursor.at, cursor.end = data, self._passed + cursor.at, 0, data.used
        if data.used < needed and (data.used or self._ending):
            raise self._ending or Damage()
        return data.used > 0

    def _read_pcap_header(self) -> None:
        self._fill(_PCAP_HEADER_BYTES)
        header, cursor = self._data.read(0, _PCAP_HEADER_BYTES), self._cursors[0]
        order, tick_ns = PCAP[header[:4]]
        snap_length, link_type = unpack_from(order + "II", header, 16)
        cursor.big_endian, cursor.at = order == ">", _PCAP_HEADER_BYTES
        self._add_interface(Interface(link_type & 0xFFFF, snap_length, "", SECOND_NS // tick_ns))

    def _scan(self, rows: Table[FrameRow]) -> Damage | None:
        """Fill rows from the buffer. The kernel hands back the blocks that describe the frames after them."""
        cursor, find = self._cursors[0], scan.pcapng_frames if self.format == "pcapng" else scan.pcap_frames
        cursor.count = 0
        while True:
            described = self._interface_rows.take(slice(len(self.interfaces)))
            stop = find(self._data.array, self._cursors, described, rows)
            if stop == scan.SECTION:
                if version := later_pcapng(self._data.read(cursor.block, cursor.block + 16)):
                    cursor.at = cursor.block
                    return Damage(version)
                self._begin_section()
            elif stop == scan.INTERFACE:
                if len(self.interfaces) == MAX_INTERFACES:
                    return Damage(Text(f"over {MAX_INTERFACES} interfaces", f"接口超过 {MAX_INTERFACES} 个"))
                body = self._data.read(cursor.block + 8, cursor.at - 4)
                self._add_interface(_read_interface(body, ">" if cursor.big_endian else "<"))
            elif stop == scan.ODD_TIME:
                frame = rows[cursor.count - 1]
                interface = self.interfaces[frame.interface]
                rate, offset_ns = interface.ticks_per_second, interface.offset_ns
                frame.time = time_cell(frame.time % (1 << 64) * SECOND_NS // rate + offset_ns)
            else:
                cursor.needed *= stop == scan.NEEDS_BYTES
                return Damage(_DAMAGE[stop]) if stop in _DAMAGE else None

    def _begin_section(self) -> None:
        cursor, self.interfaces = self._cursors[0], []
        if self.sections[-1].first_frame > cursor.number:
            self.sections.pop()
        self.sections.append(Section(cursor.number + 1, self.interfaces, bool(cursor.big_endian)))
        options = read_options(self._data.read(cursor.block + 24, cursor.at - 4), ">" if cursor.big_endian else "<")
        for comment in (_text(value, len(value)) for code, value in options if code == COMMENT):
            if len(self.comments) < _MOST_COMMENTS:
                self.comments.append(comment)
            self.is_thinned |= comment == THINNED
            self.lead_in = self.lead_in or (None if cursor.number else LeadIn.read(comment))

    def _confirm_lead_in(self, frames: Frames) -> None:
        if (lead_in := self.lead_in) and frames.rows[0].number == 1:
            is_intact = 0 < lead_in.frames < len(frames) and frames.rows[lead_in.frames].time == lead_in.until_ns
            self.lead_in = lead_in if is_intact else None

    def _add_interface(self, interface: Interface) -> None:
        if self._aligned:
            interface = interface._replace(offset_ns=interface.offset_ns + interface.shift_ns)
        tick_ns, uneven = divmod(SECOND_NS, interface.ticks_per_second)
        most_ticks = -1 if uneven else max((-NO_TIME - 1 - abs(interface.offset_ns)) // tick_ns, -1)
        cells = (tick_ns, interface.offset_ns, most_ticks) if most_ticks >= 0 else (0, 0, -1)
        self._interface_rows.reserve(len(self.interfaces) + 1)
        self._interface_rows[len(self.interfaces)] = InterfaceRow(interface.link_type, interface.snap_length, *cells)
        self.interfaces.append(interface)


def read_options(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 4 <= len(data):
        code, length = unpack_from(order + "HH", data, at)
        if code == 0:
            return
        yield code, data[at + 4 : at + 4 + length]
        at += 4 + length + -length % 4


def _text(value: bytes, longest: int = 256) -> str:
    return value[:longest].rstrip(b"\0").decode(errors="replace")


def _read_interface(body: bytes, order: str) -> Interface:
    interface = Interface(*unpack_from(order + "H2xI", body))
    for code, value in read_options(body[8:], order):
        if code == COMMENT and (shift_ns := read_shift(_text(value))):
            interface = interface._replace(shift_ns=shift_ns)
        elif code == COMMENT:
            interface = interface._replace(comment=_text(value))
        elif code == 2:
            interface = interface._replace(name=_text(value))
        elif code == 3:
            interface = interface._replace(description=_text(value))
        elif code == 9 and value:
            interface = interface._replace(ticks_per_second=(2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F))
        elif code == 14 and len(value) == 8:
            interface = interface._replace(offset_ns=unpack_from(order + "q", value)[0] * SECOND_NS)
    return interface


def _open(path: FilePath, name: str) -> IO[bytes]:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(reason(error).at(name)) from None


def _file_size(stream: IO[bytes]) -> int | None:
    try:
        status = os.fstat(stream.fileno())
    except (OSError, AttributeError):
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
