"""Patterns, folders and archives to the files that they stand for."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from railgram.captures.io.formats import Damage, archive_of, is_capture, may_hold_frames
from railgram.captures.io.members import Member, Places, PlainFile
from railgram.captures.io.sources import Source, is_file, source_name, source_size
from railgram.captures.io.unpacking import Opened, opened, refusal
from railgram.support.findings import SEMICOLON, Finding, InputError, Text
from railgram.support.folders import files_in, matching
from railgram.support.userfiles import FilePath

MAX_FILES = 100_000
MAX_ARCHIVES_DEEP = 3
_MOST_NAMED = 20


class Gathered(NamedTuple):
    """Sources among which there is no pattern, folder or archive."""

    sources: Sequence[Source]
    warnings: Sequence[Finding] = ()
    lone: bool = False
    """It is the one file that was named, so records need not name it."""
    name: str = "the input"


class Skipped(NamedTuple):
    name: str
    why: Text
    lost: bool = False
    """It is, or may be, a capture."""


def gather(given: Iterable[Source]) -> Gathered:
    """A file that is named is read whatever it is. A folder or an archive gives its captures, or else its logs."""
    named, gathering = [each for source in given for each in _matches(source)], _Gathering()
    for source in named:
        # The newest of a set of rotated files is often empty, and is no reason to refuse the others.
        if len(named) > 1 and source_size(source) == 0:
            gathering.warnings.append(_empty(source_name(source)))
        else:
            gathering.add_named(source)
    name = source_name(named[0]) if len(named) == 1 else "the input"
    if named and not gathering.sources:
        raise nothing_in(name, gathering.warnings)
    lone = [*map(source_name, gathering.sources)] == [name]
    return Gathered(gathering.sources, [*gathering.warnings, *skipped_files(gathering.skipped)], lone, name)


def input_files(given: Iterable[FilePath]) -> list[str]:
    """The files on disk that reading these would open, and which so must not be written."""
    paths: list[str] = []
    for path in (each for word in given for each in matching(os.fspath(word))):
        with suppress(InputError):
            paths += files_on_disk(gather([path]).sources) if os.path.isdir(path) else [path]
    return paths


def files_on_disk(sources: Iterable[Source]) -> list[str]:
    files = (source.file if isinstance(source, PlainFile) else source for source in sources)
    paths = (file.path if isinstance(file, Member) else file for file in files)
    return list(dict.fromkeys(os.fspath(path) for path in paths if isinstance(path, str | os.PathLike)))


def _empty(name: str) -> Finding:
    return Finding("capture.empty", "warning", *Text("the file is empty", "文件为空").at(name))


def nothing_in(name: str, warnings: Sequence[Finding]) -> InputError:
    problem = Text("holds no capture or log", "其中没有抓包文件或日志").at(name)
    return InputError(SEMICOLON.join([problem, *(each.text for each in warnings)]))


def skipped_files(skipped: Sequence[Skipped]) -> list[Finding]:
    """One message for all of them, which is a warning if traffic may be missing."""
    if not (count := len(skipped)):
        return []
    named, more = sorted(skipped, key=lambda each: not each.lost)[:_MOST_NAMED], count - _MOST_NAMED
    english = ", ".join(f"{each.name} ({each.why.en})" for each in named) + f", and {more:,} more" * (more > 0)
    chinese = "，".join(f"{each.name}（{each.why.zh}）" for each in named) + f"，以及另外{more:,}个" * (more > 0)
    files = "1 file was" if count == 1 else f"{count:,} files were"
    text = Text(f"{files} skipped: {english}", f"已跳过{count:,}个文件：{chinese}")
    return [Finding("capture.skipped_files", "warning" if named[0].lost else "info", *text, found=count)]


def _matches(source: Source) -> Sequence[Source]:
    return matching(os.fspath(source)) if isinstance(source, str | os.PathLike) else [source]


class _Gathering:
    def __init__(self) -> None:
        self.sources: list[Source] = []
        self.warnings: list[Finding] = []
        self.skipped: list[Skipped] = []
        self._others: list[tuple[Member, Text]] = []
        """Of the folder or archive in hand: the files that may be logs."""
        self._places, self._seen = Places(), 0

    def add_named(self, source: Source) -> None:
        before, warned, skipped = len(self.sources), len(self.warnings), len(self.skipped)
        if isinstance(source, str) and source != "-" and os.path.isdir(source):
            for path in files_in(source, lambda error: self._cannot_open(error.filename)):
                self._add_path(path)
        elif is_file(source):
            self._add_named_file(os.fspath(source))
        else:
            self.sources.append(source)
        others, self._others = self._others, []
        if len(self.sources) > before:
            self.skipped += [Skipped(file.name, why) for file, why in others]
        elif others:
            self.sources += [PlainFile(file, named=False) for file, _ in others]
        else:
            raise nothing_in(source_name(source), [*self.warnings[warned:], *skipped_files(self.skipped[skipped:])])

    def _add_named_file(self, path: str) -> None:
        """What is wrong with it is for its reader to say."""
        file = Member.on_disk(path)
        try:
            inside = _look_into(file)
        except Damage:
            self.sources.append(path)
            return
        if archive_of(inside.head):
            self._add_members(file, inside, 1)
        else:
            is_packed_log = inside.compressions and not is_capture(inside.head)
            self.sources.append(PlainFile(file, named=True) if is_packed_log else path)

    def _add_path(self, path: str) -> None:
        self._count(path)
        if not os.path.isfile(path):
            self.skipped.append(Skipped(path, Text("a link or a special file", "链接或特殊文件"), lost=True))
        elif _can_open(path):
            self._add_found(Member.on_disk(path), 0)
        else:
            self._cannot_open(path)

    def _cannot_open(self, path: str) -> None:
        self.skipped.append(Skipped(path, Text("it cannot be opened", "无法打开"), lost=True))

    def _add_found(self, file: Member, depth: int) -> None:
        """`depth` is the number of archives around it."""
        try:
            inside = _look_into(file)
        except Damage as damage:
            self.skipped.append(Skipped(file.name, damage.cause or Text("cut short", "被截断"), lost=True))
            return
        if archive_of(inside.head) and depth < MAX_ARCHIVES_DEEP:
            self._add_members(file, inside, depth + 1)
        elif archive_of(inside.head):
            why = Text(f"past the limit of {depth} nested archives", f"压缩包嵌套超过 {depth} 层上限")
            self.skipped.append(Skipped(file.name, why, lost=True))
        elif not (other := refusal(inside)):
            self.sources.append(file if depth else file.path)
        elif os.path.basename(file.name).startswith(".") and not is_capture(inside.head):
            pass  # What a desktop leaves about, or the output that is being written.
        elif may_hold_frames(inside.head):
            self._others.append((file, other))
        else:
            zeroed = bool(inside.head) and not inside.head.strip(b"\0")
            self.skipped.append(Skipped(file.name, other, lost=zeroed or is_capture(inside.head)))

    def _add_members(self, archive: Member, inside: Opened, depth: int) -> None:
        from railgram.captures.io.archives import members_of

        try:
            for member in members_of(archive, inside, self._places):
                self._count(archive.name)
                if isinstance(member, Member):
                    self._add_found(member, depth)
                else:
                    self.skipped.append(Skipped(*member, lost=True))
        except Damage as damage:
            self.warnings.append(damage.finding(archive.name, Text("so files may be missing", "可能缺少文件")))

    def _count(self, name: str) -> None:
        self._seen += 1
        if self._seen > MAX_FILES:
            raise InputError(
                Text(
                    f"past the limit of {MAX_FILES:,} files in folders and archives",
                    f"文件夹和压缩包中的文件超过{MAX_FILES:,}个的上限",
                ).at(name)
            )


def _look_into(file: Member) -> Opened:
    """The chunks are let go, so that the next reader of the archive can go on from their place."""
    return opened(file.chunks(), file.allowance, file)._replace(chunks=iter(()))


def _can_open(path: str) -> bool:
    """`os.access` knows neither the rights nor the locks of Windows."""
    try:
        with open(path, "rb"):
            return True
    except OSError:
        return False
