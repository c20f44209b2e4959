"""Telegrams and bit streams as users hold them: in an argument, in a file of any form, or in a folder."""

from __future__ import annotations

import io
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext, suppress
from itertools import chain, islice
from pathlib import Path
from typing import IO

from railgram.support.bitstrings import read_binary
from railgram.support.findings import EncodeError, Finding, InputError, Severity, Text
from railgram.support.folders import files_in, matching
from railgram.support.foreign_errors import explain
from railgram.support.hextext import HexError, parse_hex
from railgram.support.sheets import split_cells
from railgram.support.typed_text import AS_ASCII
from railgram.support.userfiles import MAX_FILE_BYTES, decode_text, display_name, looks_like_text, peek, text_lines
from railgram.support.workbooks import is_workbook, may_be_workbook, workbook_rows
from railgram.telegrams.file_forms import bare, keywords, lists, xml_files
from railgram.telegrams.file_forms.entries import TELEGRAM_BYTES, Entry, NoTelegramError

HEAD_BYTES = 1 << 14

_OTHER_USES = (".xml", ".csv", ".tsv", ".xlsx", ".xls", ".log")
"""A folder of telegrams often has files with these endings that are about something else."""
_SUFFIXES = ("", ".toml", ".txt", ".hex", ".b64", ".bin", ".dat", ".tlg", ".tgm", ".udf", *_OTHER_USES)
_NOT_HEX = ("hex.bad_character", "hex.odd_digits")
_FEW_LINES = 5
_LINES_SEARCHED = 10_000
_LONG_HEX = re.compile(r"(?:[0-9A-Fa-f]{2}[ ,]?){22}")
_OTHER_TEXT = (
    (r"\s*[\[{]\s*[{\"]", Text("JSON", "JSON 文件")),
    (r"(?:\s*(?:#.*|\[.*\])\n)*+\s*\w+ *= *\S", Text("TOML or other settings", "TOML 或其他配置文件")),
    (r"(?:.*?[,;\t].*+\n){2}", Text("a table", "表格")),
)
_PLAIN_TEXT = Text("plain text", "普通文本")
_SHORTEST_TEXT = 36
_DIGITS = re.compile(r"[0-9A-Za-z+/\s,]{32}", re.ASCII)
_MAX_STREAM_FILE_BYTES = 1 << 27


def is_typed(source: str) -> bool:
    """Whether a command-line argument is the data itself. What has a dot or a wildcard is meant as a file name."""
    return len(source) >= _SHORTEST_TEXT and not re.search("[.*?]", source) and not os.path.exists(source)


def _open(source: str) -> IO[bytes] | nullcontext[IO[bytes]]:
    if source == "-":
        return nullcontext(sys.stdin.buffer)
    if is_typed(source):
        try:
            parse_hex(source, odd=True)
        except HexError as error:
            raise InputError(
                Text(
                    f"{source[:40]}...: no such file, and not hex or base64 ({error})",
                    f"{source[:40]}...：没有这个文件，也不是十六进制或base64（{error.text.zh}）",
                )
            ) from None
        return io.BytesIO(" ".join(source.splitlines()).encode(errors="replace"))
    return open(source, "rb")


def _is_text(head: bytes) -> bool:
    """A few raw bytes can pass for text in some code page, but not for text with a row of digits or a comment."""
    text = decode_text(head).translate(AS_ASCII)
    return looks_like_text(head) and (text.isascii() or bool(_DIGITS.search(text)) or text.count("\n#") > 3)


def is_raw_telegram(content: bytes) -> bool:
    """Whether a whole file is the bytes of one telegram."""
    return len(content) in TELEGRAM_BYTES and not _is_text(content)


def _whole_text(stream: IO[bytes], name: str) -> str:
    content = stream.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise InputError(Text("larger than the limit of 16 MiB", "超过16 MiB的上限").at(name))
    return decode_text(content)


def _head_text(head: bytes) -> str:
    """Line by line, so that a character that the head cuts in two cannot change the encoding of the rest."""
    return "\n".join(text_lines(io.BytesIO(head)))


def is_telegram_file(head: bytes) -> bool:
    """Whether a file that starts so holds telegrams in some other form than one in hex on each line.

    A workbook can be told only from all of its bytes.
    """
    if is_workbook(head):
        with suppress(InputError):
            return lists.is_list(row.cells for row in islice(workbook_rows(io.BytesIO(head), ""), _LINES_SEARCHED))
    if not looks_like_text(head):
        return False
    text = _head_text(head)
    if xml_files.fits(text):
        # Other XML is refused here in one message. Read as hex, some of its lines would pass for base64.
        return xml_files.speaks_of_telegrams(text) or bool(re.search(r"<\?xml|<!--|</\w+>", text))
    if keywords.fits(text):
        return True
    lines = text.split("\n")
    if shape := lists.shape_of(lines):
        return lists.is_list(split_cells(line, shape.delimiter) or [] for line in lines)
    return bare.needs_joining(lines)


def _other_text(found: list[Entry], name: str, head: str, in_folder: bool) -> NoTelegramError | None:
    """What a text with no telegram looks like. A few bad lines are better told one by one."""
    faults = [entry.fault for entry in found if entry.fault and entry.fault.code in _NOT_HEX]
    kind = next((kind for pattern, kind in _OTHER_TEXT if re.match(pattern, head)), _PLAIN_TEXT)
    if faults and not _LONG_HEX.search(head) and (in_folder or kind != _PLAIN_TEXT or len(found) > _FEW_LINES):
        en = f"{kind.en}, with no telegram in a form that railgram knows ({faults[0].message})"
        zh = f"{kind.zh}，没有已知格式的报文（{faults[0].message_zh}）"
        return NoTelegramError(name, en, zh, "info" if name.lower().endswith(_OTHER_USES) else "warning")
    if len(found) <= _FEW_LINES:
        return None
    sizes = [len(entry.data) for entry in found if entry.data]
    if not sizes:
        first = next(entry.fault for entry in found if entry.fault)
        en, zh = f"no line holds a telegram ({first.message})", f"各行均没有报文（{first.message_zh}）"
    else:
        usual, total = Counter(sizes).most_common(1)[0][0], sum(sizes)
        en = f"hex in pieces of mostly {usual} bytes, {total} in all; a telegram has 104, 27, 128 or 43"
        zh = f"十六进制数据多为每段 {usual} 字节，共 {total} 字节；报文应为 104、27、128 或 43 字节"
    return NoTelegramError(name, en, zh, "warning" if name.lower().endswith(_OTHER_USES) else "error")


def _unless_other_text(found: Iterator[Entry], name: str, head: str, in_folder: bool) -> Iterator[Entry]:
    """A file in which nothing is a telegram gets one message, not one for each line."""
    first = []
    for entry in islice(found, _LINES_SEARCHED):
        first.append(entry)
        if len(entry.data) in TELEGRAM_BYTES:
            break
    else:
        if error := _other_text(first, name, head, in_folder):
            raise error
    yield from chain(first, found)


def stream_entries(stream: IO[bytes], name: str, *, in_folder: bool = False) -> Iterator[Entry]:
    """Each telegram of a file, whose form is told by its content. A bad one has a fault, and reading goes on."""
    head, stream = peek(stream, HEAD_BYTES)
    if is_raw_telegram(head):
        return iter([Entry(1, head)])
    if name.lower().endswith(".zip") and not is_workbook(head):
        raise InputError(
            Text("a zip archive; unpack it, and give the folder", "这是zip压缩包；请先解压，再给出文件夹").at(name)
        )
    if may_be_workbook(head):
        return _unless_other_text(lists.workbook_entries(stream, name), name, "", in_folder)
    text = _head_text(head)
    if not looks_like_text(head) and not _DIGITS.search(text[:4096]):
        raise InputError(
            Text(
                "not text, and not one raw telegram of 104, 27, 128 or 43 bytes",
                "不是文本，也不是一条104、27、128或43字节的原始报文",
            ).at(name)
        )
    if xml_files.fits(text):
        return iter(xml_files.entries(_whole_text(stream, name), name))
    if keywords.fits(text):
        return iter(keywords.entries(_whole_text(stream, name), name))
    if shape := lists.shape_of(text.split("\n")):
        return _unless_other_text(lists.entries(text_lines(stream, name), shape), name, text, in_folder)
    return _unless_other_text(bare.entries(text_lines(stream, name)), name, text, in_folder)


def _described(path: str) -> Entry:
    from railgram.telegrams.authoring import build_file

    try:
        user, description = build_file(path, strict=False)
    except EncodeError as error:
        return Entry(0, b"", error.finding, described=True)
    return Entry(0, user, dialect=description.dialect, described=True)


def _file_entries(source: str, *, in_folder: bool = False) -> Iterator[Entry]:
    if source.lower().endswith(".toml"):
        yield _described(source)
        return
    with _open(source) as stream:
        yield from stream_entries(stream, display_name(source), in_folder=in_folder)


def _found_entries(path: str, *, any_ending: bool = False) -> Iterator[Entry]:
    """Of a file that the user did not name. If it cannot be read, that is one fault, with line 0."""
    suffix = os.path.splitext(path)[1].lower()
    try:
        if not os.path.isfile(path):
            raise NoTelegramError(path, "a link or a special file", "链接或特殊文件", "warning")
        if suffix not in _SUFFIXES and not any_ending:
            raise NoTelegramError(path, "not a telegram file's ending", "扩展名不是报文文件")
        found = _file_entries(path, in_folder=True)
        if (first := next(found, None)) is None:
            raise NoTelegramError(path, "it holds no telegram", "其中没有报文", "warning")
        yield from chain([first], found)
    except NoTelegramError as error:
        yield Entry(0, b"", error.finding)
    except (InputError, OSError) as error:
        yield _unreadable(error, "warning" if suffix in _OTHER_USES else "error")


def _unreadable(error: Exception, severity: Severity = "error") -> Entry:
    return Entry(0, b"", Finding("balise.unreadable", severity, *explain(error)))


def _folder_entries(folder: str) -> Iterator[tuple[str, Entry]]:
    closed: list[OSError] = []
    for path in files_in(folder, closed.append):
        if not any(part.startswith((".", "~$")) for part in Path(path).relative_to(folder).parts):
            yield from ((path, entry) for entry in _found_entries(path))
    yield from ((error.filename, _unreadable(error)) for error in closed)


def read_telegrams(source: str) -> Iterator[tuple[str, Entry]]:
    """Each telegram of a file, a folder, a pattern, standard input (`-`) or the argument itself, with its path."""
    for path in matching(source):
        if os.path.isdir(path):
            yield from _folder_entries(path)
        else:
            found = _file_entries(path) if path == source else _found_entries(path, any_ending=True)
            yield from ((path, entry) for entry in found)


def holds_entries(source: str) -> bool:
    """Whether it is a folder, a pattern, or a file that sets its telegrams apart, as a bit stream does not."""
    if not os.path.isfile(source):
        return os.path.isdir(source) or matching(source) != [source]
    with open(source, "rb") as stream:
        head = stream.read(HEAD_BYTES)
    return is_workbook(head) or (is_telegram_file(head) and not bare.needs_joining(_head_text(head).split("\n")))


def read_stream(source: str) -> tuple[bytes, int]:
    """A whole bit stream and its length in bits. Nothing but 0 and 1, as text or as bytes, is one bit each."""
    with _open(source) as stream:
        content = stream.read(_MAX_STREAM_FILE_BYTES + 1)
    if len(content) > _MAX_STREAM_FILE_BYTES:
        raise InputError(Text("larger than the limit of 128 MiB", "超过128 MiB的上限").at(display_name(source)))
    if not content.translate(None, b"\0\1"):
        content = content.translate(bytes.maketrans(b"\0\1", b"01"))
    elif not _is_text(content[:4096]):
        return content, len(content) * 8
    text = decode_text(content)
    digits = re.sub("#.*", "", text).translate(AS_ASCII).translate(dict.fromkeys(b" \t\n,_"))
    if not digits.strip("01"):
        return read_binary(digits)
    try:
        data = parse_hex(text, odd=True)
    except HexError as error:
        raise InputError(error.text.at(display_name(source))) from None
    return data, len(data) * 8 - (4 if len(digits) == len(data) * 2 - 1 else 0)
