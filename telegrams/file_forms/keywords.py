"""Keyword files (.tgm, .udf), and the reader logs and design files that hold the same keywords."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import date

from railgram.support.typed_text import AS_ASCII
from railgram.support.typed_values import to_integer
from railgram.telegrams.file_forms import bare
from railgram.telegrams.file_forms.entries import TELEGRAM_BYTES, Entry, NoTelegramError, another_system, paired
from railgram.telegrams.shaping import code

_BYTES = {"TGML": 128, "TGMS": 43, "DATAL": 104, "DATAS": 27}
_OF_A_DESIGN = ("USERDATA", "TELEGRAM")
_OTHERS = ("TGMID", "NROFTGMS", "FILETYPE", "KEYWORD", "DOCNUM", "REV", "DATE", "AUTHOR", "BALISEID", "BALISENAME")
# Some files have lost their line ends, so a keyword counts anywhere in a line.
_KEYWORD = re.compile(rf"(?i)\.({'|'.join((*_BYTES, *_OF_A_DESIGN, *_OTHERS))})(?![A-Z_])[ \t]*+[=:]?")
_TELEGRAM_STARTS = re.compile(rf"\s\.(?:{'|'.join(_BYTES)})[ \t]+[0-9A-Fa-f]{{2}}")
_SYSTEM = re.compile(r"(?i)\.FILETYPE[ \t]+([A-Z]{1,20})_(?:User_Data|Encoded_Telegrams)")
_OUR_SYSTEMS = ("ERTMS", "ETCS", "CTCS", "CBTC", "EUROBALISE", "BALISE", "LEU")
_READ_STARTS = re.compile(r"(?i)\s*telegram (?:reader log|read at)")
_SECTION = re.compile(r"\s*\[([^][]{1,80})\]\s*")
_HEX_ROW = re.compile(r"(?i)[\s,]*+(?:(?:0x)?[0-9a-f]++[\s,]*+)++")
_CHECKSUM = re.compile(r"(?i)[0-9a-f]{32}|[0-9a-f]{40}|[0-9a-f]{64}")
_FEWEST_STRAY_DIGITS = 32
_ROW_BYTES = 16


def fits(head: str) -> bool:
    starts = (line.lstrip() for line in head.translate(AS_ASCII).split("\n"))
    return any(
        _KEYWORD.match(line) or _READ_STARTS.match(line) or _TELEGRAM_STARTS.search(line.partition("#")[0])
        for line in starts
    )


def _pieces(text: str) -> Iterator[tuple[int, str, str]]:
    """Line, keyword and what follows it. The keyword is empty for text that follows none."""
    for number, line in enumerate(text.split("\n"), 1):
        plain = re.sub(r"(?:^|\s)(?:#|//).*", "", line.translate(AS_ASCII))
        first, *rest = _KEYWORD.split(plain)
        if first.strip():
            yield number, "", first
        yield from ((number, keyword.upper(), value) for keyword, value in zip(rest[::2], rest[1::2], strict=True))


def _is_row(text: str) -> bool:
    """Hex, perhaps with a slip in it."""
    digits, words = len(re.findall("[0-9A-Fa-f]", text)), "".join(text.split())
    return bool(_HEX_ROW.fullmatch(text)) or (digits >= 12 and digits >= len(words) - 2 and words[0] not in ".[")


class _Reader:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.wrong_counts: list[Entry] = []
        """They come after the telegrams, which so keep their numbers."""
        self._together: list[Entry] = []
        self._started: tuple[int, str] | None = None
        self._rows: list[tuple[int, str]] = []
        self._name = self._section = self._balise_name = self._number = ""
        self._announced: tuple[int, int] | None = None
        self._counts = {"TGM": 0, "DATA": 0}
        self._read_at: int | None = None
        self.failed_reads = 0

    def read(self, text: str) -> None:
        for line, keyword, value in _pieces(text):
            if not keyword and _is_row(value):
                self._rows.append((line, value))
                continue
            if not (keyword in _BYTES and self._started and self._started[1] in _OF_A_DESIGN and not self._rows):
                self._end_telegram()
            if keyword in _BYTES or keyword in _OF_A_DESIGN:
                self._started, self._rows = (line, keyword), [(line, value)] if value.strip() else []
            elif keyword:
                self._describe(line, keyword, value.strip())
            else:
                self._free_text(line, value)
        self._end_telegram()
        self._end_count()
        self._end_record()

    def _describe(self, line: int, keyword: str, value: str) -> None:
        if keyword == "TGMID":
            self._name = value
        elif keyword == "BALISEID":
            self._number = value
        elif keyword == "BALISENAME":
            self._balise_name = value
        elif keyword == "NROFTGMS":
            self._end_count()
            self._announced = None if (count := to_integer(value)) is None else (line, count)

    def _free_text(self, line: int, text: str) -> None:
        if section := _SECTION.fullmatch(text):
            self._end_record()
            self._section = section[1]
        elif _READ_STARTS.match(text):
            if self._together or "read at" in text.lower():
                self._end_record()
            self._read_at = line if "read at" in text.lower() else self._read_at
        elif len(re.findall("[0-9A-Fa-f]", text)) >= _FEWEST_STRAY_DIGITS:
            value = re.sub(r"^\s*\.?\w*+[ \t=]*", "", text)
            if _is_row(value) and not _CHECKSUM.fullmatch(value.strip()):
                self._rows.append((line, value))

    def _end_telegram(self) -> None:
        started, rows, self._started, self._rows = self._started, self._rows, None, []
        text = " ".join(row for _, row in rows)
        if started is None:
            if len("".join(text.split())) >= _FEWEST_STRAY_DIGITS:
                en, zh = (
                    "hex follows none of .TGML, .TGMS, .DATAL and .DATAS",
                    "十六进制数据前没有 .TGML、.DATAL 等关键字",
                )
                self._together.append(Entry.unread(rows[0][0], "no_keyword", en, zh))
            return
        line, keyword = started
        self._counts["DATA" if "DATA" in keyword else "TGM"] += 1
        entry = bare.entry_of(text, next((number for number, row in rows if not _HEX_ROW.fullmatch(row)), line))
        wanted, size = _BYTES.get(keyword), len(entry.data)
        if (
            wanted
            and not entry.fault
            and size != wanted
            and not (keyword == "TGMS" and code.repeated_short(entry.data))
        ):
            en, zh = f".{keyword} has {size} bytes, not {wanted}", f".{keyword} 为 {size} 字节，应为 {wanted} 字节"
            entry = Entry.unread(line, "length", en, zh)
        name = self._name or " ".join(filter(None, (self._balise_name or self._number, self._section_name)))
        self._together.append(entry._replace(line=line, name=name, number=self._number or self._name))
        self._name = ""

    @property
    def _section_name(self) -> str:
        return "" if self._section.upper() in ("", "HEADER", "INPUTFILE") else f"[{self._section}]"

    def _end_count(self) -> None:
        found = max(self._counts.values())
        if self._announced and self._announced[1] not in (found, sum(self._counts.values())):
            line, count = self._announced
            en, zh = f".NROFTGMS says {count}, but {found} follow", f".NROFTGMS 为 {count}，但其后有 {found} 条报文"
            self.wrong_counts.append(Entry.unread(line, "wrong_count", en, zh))
        self._announced, self._counts = None, dict.fromkeys(self._counts, 0)

    def _end_record(self) -> None:
        """A record is one read of a log, one section of a design, or else the whole file."""
        if self._read_at and not self._together:
            self.failed_reads += 1
            failed = Entry.unread(self._read_at, "no_telegram", "this read has no telegram", "本次读取没有报文")
            self.entries.append(failed._replace(fault=failed.fault and failed.fault._replace(severity="warning")))
        self.entries += paired(self._together)
        self._together, self._read_at = [], None


def entries(text: str, name: str) -> list[Entry]:
    if (system := _SYSTEM.search(text)) and system[1].upper() not in _OUR_SYSTEMS:
        raise another_system(name, system[1])
    reader = _Reader()
    reader.read(text)
    found = reader.entries + reader.wrong_counts
    is_log = bool(_READ_STARTS.search(text[:4096]))
    if len(found) == reader.failed_reads:
        if is_log:
            raise NoTelegramError(
                name, "a balise reader's log with no telegram in hex", "读取器日志中没有十六进制报文", "warning"
            )
        raise NoTelegramError(name, "a keyword file with no telegram", "关键字文件中没有报文", "warning")
    several = sum(len(entry.data) in TELEGRAM_BYTES for entry in found) > 1 and not is_log
    return [entry._replace(switchable=several) for entry in found]


def keyword_file(data: bytes, name: str, today: date) -> bytes:
    """A .tgm for a shaped telegram, a .udf for user bits. Lines end as on Windows, where programming tools run."""
    keyword = next(keyword for keyword, size in _BYTES.items() if size == len(data))
    is_shaped = keyword.startswith("TGM")
    width = _ROW_BYTES if is_shaped else len(data)
    first, *rows = (data[start : start + width].hex(" ").upper() for start in range(0, len(data), width))
    lines = [
        f".FILETYPE ERTMS_{'Encoded_Telegrams' if is_shaped else 'User_Data'}",
        ".KEYWORD BALISE",
        f".DOCNUM {name}",
        ".REV 1",
        f".DATE {today:%d/%m/%y}",
        ".AUTHOR railgram",
        ".NROFTGMS 1",
        *[".TGMID"] * is_shaped,
        f".{keyword} {first}",
        *rows,
    ]
    return "".join(f"{line}\r\n" for line in lines).encode()
