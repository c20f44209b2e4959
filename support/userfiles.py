"""Text, TOML and JSON as people really save them."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator
from typing import IO, TYPE_CHECKING, Any

from railgram.support.findings import COMMA, SEMICOLON, InputError, Text, file_name
from railgram.support.foreign_errors import reason, translated
from railgram.support.typed_text import AS_ASCII, MAX_LINE_BYTES

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

MAX_FILE_BYTES = 16 << 20
MAX_NUMBER_BITS = 256
MAX_NESTING = 64

TOO_DEEP = Text("nested too deeply", "嵌套层数过多")
_TOO_MANY_DIGITS = Text("a number has too many digits", "有一个数字的位数过多")

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_TAIL = "\0\x1a"
_ENDLESS_KEY = r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){100}"""


def _wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by the mark or else by where the zero bytes fall."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:4096]
    sample = sample[: len(sample.rstrip(b"\0")) + 3]
    units = len(sample) // 4
    zeros = [sample[place : units * 4 : 4].count(0) for place in range(4)]
    if units and zeros[3] == units and zeros[2] * 2 > units > zeros[0]:
        return "utf-32-le"
    if units and zeros[0] == units and zeros[1] * 2 > units > zeros[3]:
        return "utf-32-be"
    lead = zeros[1] + zeros[3] - zeros[0] - zeros[2]
    if abs(lead) >= max(2, len(sample) // 32):
        return "utf-16-le" if lead > 0 else "utf-16-be"
    return None


def _decode_narrow(data: bytes) -> str:
    text = data.decode("utf-8", "replace")
    # A stray byte or two among good Chinese does not make a file another encoding.
    if "\ufffd" not in text or len(re.findall("[\u3000-\u9fff]", text)) > 2 * text.count("\ufffd"):
        return text
    try:
        return data.decode("gb18030")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def decode_text(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or GB18030, without marks or padding, and with `\\n` for every line end."""
    encoding = _wide_encoding(data)
    text = data.decode(encoding, "ignore") if encoding else _decode_narrow(data.removeprefix(codecs.BOM_UTF8))
    return re.sub("\r\n?", "\n", text.lstrip("\ufeff").rstrip(_TAIL))


def looks_like_text(head: bytes) -> bool:
    """Whether the first bytes of a file are text in some encoding, rather than binary data."""
    text = decode_text(head[:4096])
    odd = len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1f\ue000-\uf8ff\ufffd]", text))
    return odd * 50 <= len(text)


class _Rejoined(io.RawIOBase):
    """A stream with the bytes already taken from it put back."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._read = io.BytesIO(head), getattr(rest, "read1", rest.read)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: WriteableBuffer) -> int:
        view = memoryview(buffer)
        data = self._head.read(len(view)) or self._read(len(view))
        view[: len(data)] = data
        return len(data)


def peek(stream: IO[bytes], size: int = 4096) -> tuple[bytes, IO[bytes]]:
    """The first bytes, and a stream that still starts with them. It may be a pipe."""
    head = stream.read(size)
    return head, io.BufferedReader(_Rejoined(head, stream))


def _narrow_chunks(stream: IO[bytes]) -> Iterator[bytes]:
    """The stream's bytes as they arrive, with UTF-16 and UTF-32 turned into UTF-8."""
    read = getattr(stream, "read1", stream.read)
    chunk = read(65536)
    while chunk and len(chunk) < 64 and not (b"\n" in chunk and b"\0" not in chunk) and (more := read(65536)):
        chunk += more
        if len(chunk) >= 8 and b"\n" in chunk:
            break
    encoding = _wide_encoding(chunk)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    while chunk:
        yield decoder.decode(chunk).encode() if decoder else chunk
        chunk = read(65536)


def text_lines(stream: IO[bytes], name: str = "the input") -> Iterator[str]:
    """Each line of a binary stream, without its end, as soon as it is whole. Encodings are as for `decode_text`."""
    rest, count, after_return = b"", 0, False
    for chunk in _narrow_chunks(stream):
        if not chunk:
            continue
        skip = after_return and chunk.startswith(b"\n")
        after_return = chunk.endswith(b"\r")
        *lines, rest = (rest + chunk[skip:]).replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
        for line in lines:
            count += 1
            yield _line_text(line, name, count)
        _refuse_long_line(rest, name, count + 1)
    if last := _line_text(rest, name, count + 1):
        yield last


def _refuse_long_line(line: bytes, name: str, number: int) -> None:
    if len(line) > MAX_LINE_BYTES:
        raise InputError(Text("longer than the limit of 1 MiB a line", "超过每行1 MiB的上限").at(line_of(name, number)))


def _line_text(line: bytes, name: str, number: int) -> str:
    _refuse_long_line(line, name, number)
    return _decode_narrow(line.removeprefix(codecs.BOM_UTF8)).lstrip("\ufeff").rstrip(_TAIL)


def line_of(name: str, number: int) -> Text:
    """What to call a line of a file in a message."""
    return file_name(name).then(Text(f", line {number}", f"，第{number}行"))


def display_name(path: FilePath) -> str:
    """What to call a file in a message."""
    return "standard input" if path == "-" else os.fspath(path)


def split_choice(word: str) -> tuple[str, str]:
    """The two parts of `FILE#3` or `FILE#NAME`. Either may have a # of its own. The second is empty for a mere file."""
    parts = ((word[: mark.start()], word[mark.end() :]) for mark in re.finditer("#", word))
    chosen = [] if os.path.exists(word) else [(path, choice) for path, choice in parts if os.path.exists(path)]
    return chosen[-1] if chosen else (word, "")


def read_bytes(path: FilePath, limit: int = MAX_FILE_BYTES) -> bytes:
    """A whole file; `-` is standard input."""
    try:
        if path == "-":
            data = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as stream:
                data = stream.read(limit + 1)
    except OSError as error:
        raise InputError(reason(error).at(display_name(path))) from None
    if len(data) > limit:
        too_large = Text(f"larger than the limit of {limit >> 20} MiB", f"超过{limit >> 20} MiB的大小上限")
        raise InputError(too_large.at(display_name(path)))
    return data


def read_text(path: FilePath) -> str:
    """A whole text file of at most 16 MiB; `-` is standard input."""
    return decode_text(read_bytes(path))


def read_toml(path: FilePath) -> dict[str, Any]:
    return parse_toml(read_text(path), display_name(path))


def read_toml_or_json(path: FilePath) -> Any:
    return parse_toml_or_json(read_text(path), display_name(path))


def parse_toml(text: str, name: str) -> dict[str, Any]:
    import tomllib

    # tomllib takes quadratic time over the parts of one dotted key.
    if re.search(_ENDLESS_KEY, text):
        raise InputError(TOO_DEEP.at(name))
    table: dict[str, Any] = _parse(tomllib.loads, "TOML", text, name)
    return table


def parse_toml_or_json(text: str, name: str) -> Any:
    """Tell the two apart by content: no TOML file starts with a brace, or with a bracket and then a brace."""
    import json

    head = re.sub(r"(?m)^\s*+(?://.*|#.*|/\*[\s\S]*?\*/)", "", text[:4096].translate(AS_ASCII))
    if re.match(r"[\[\s]*+\{|\s*+\[\s*+\]\s*$", head):
        return _parse(json.loads, "JSON", text, name)
    return parse_toml(text, name)


def _parse(loads: Callable[[str], Any], kind: str, text: str, name: str) -> Any:
    try:
        try:
            document = loads(text)
        except ValueError:
            document = loads(_straighten(text))
    except RecursionError:
        problem = TOO_DEEP.at(name)
    except ValueError as error:
        problem = _syntax_problem(error, kind, text, name)
    else:
        refuse_outsize(document, name)
        return document
    # Raised out here so that the parser's error, which holds the document and its keys, is not chained to ours.
    raise InputError(problem)


def refuse_outsize(document: Any, name: str) -> None:
    """Past these limits Python itself raises, wherever a value is printed, copied or made a float."""
    level = [document]
    for _ in range(MAX_NESTING + 1):
        if any(type(value) is int and value.bit_length() > MAX_NUMBER_BITS for value in level):
            raise InputError(_TOO_MANY_DIGITS.at(name))
        holders = [value.values() if type(value) is dict else value for value in level if type(value) in (dict, list)]
        if not (level := [value for holder in holders for value in holder]):
            return
    raise InputError(TOO_DEEP.at(name))


def _syntax_problem(error: ValueError, kind: str, text: str, name: str) -> Text:
    place = re.search(r"line (\d+),? column (\d+)", str(error))
    cause = re.sub(r" \(at [^()]*\)$|: line \d+ column .*$", "", str(error))
    if cause.startswith("Exceeds the limit"):
        return _TOO_MANY_DIGITS.at(name)
    line = text.split("\n")[int(place[1]) - 1].translate(AS_ASCII) if place else text[text.rstrip().rfind("\n") + 1 :]
    at = int(place[2]) - 1 if place else len(line.rstrip())
    word = re.split(r"[\s=,\[]", line[:at])[-1] + re.split(r"[\s,\]}#]", line[at:])[0]
    said = [translated(hide_keys(cause))]
    if kind == "JSON" and line[at:].startswith(("//", "/*", "#")):
        said = [
            Text(
                "JSON has no comments; remove this one, or write the file in TOML",
                "JSON不支持注释；请删除此注释，或改用TOML",
            )
        ]
    elif kind == "TOML" and "=" in line[:at] and re.fullmatch(r"(?=.*\d)(?:[0-9A-Fa-f]{2}){2,4}", word):
        said.append(Text(f"a number in hex needs its 0x (write 0x{word})", f"十六进制数须加0x（写作0x{word}）"))
        if word.isdigit():
            said[-1] = said[-1].then(
                Text(f", and decimal no leading zero ({int(word)})", f"，十进制数不能以0开头（写作{int(word)}）")
            )
    elif cause.startswith(("Invalid value", "Expected newline", "Unclosed inline table")):
        said.append(Text('text, units, addresses and keys need "quotes"', '文本、带单位的值、地址和密钥须加"引号"'))
    elif cause.startswith(("Unescaped", "Invalid hex value")):
        said.append(Text("write a Windows path in 'single quotes'", "Windows路径请用'单引号'括起"))
    where = line_of(name, int(place[1]) if place else len(text.rstrip().splitlines()))
    if place:
        where = where.then(Text(f", column {place[2]}", f"第{place[2]}列"))
    return SEMICOLON.join(said).at(Text(f"not valid {kind}", f"不是有效的{kind}")).at(where)


def hide_keys(text: str) -> str:
    """A long run of hex digits may be a key, and must not be quoted in an error."""
    return re.sub(r"[0-9A-Fa-f](?:[ :-]?[0-9A-Fa-f]){15,}", "...", text)


def _straighten(text: str) -> str:
    """Turn full-width punctuation and smart quotes into ASCII, outside strings and comments."""

    def mend(match: re.Match[str]) -> str:
        if match["kept"]:
            return match[0]
        if match["quoted"]:
            return '"' + match[0][1:-1] + '"'
        return "#" + match[0][1:] if match[0][0] == "＃" else match[0].translate(AS_ASCII)

    pieces = (
        r'''(?P<kept>"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*|\\.)'''
        r"""|(?P<quoted>[“”＂"][^“”＂"\\\n]*+[“”＂"]|[‘’＇'][^‘’＇'"\n]*+[‘’＇'])|＃.*|["'].*|[^\0-\x7f]"""
    )
    return re.sub(pieces, mend, text)


def did_you_mean(word: str, known: Collection[str]) -> Text:
    """The end of a sentence that refuses `word`: the nearest known name, or else the list of them."""
    from difflib import get_close_matches

    # Chinese names are short, and the one that is nearest by its letters is often not the one that is meant.
    if not word.isascii() and len(longer := sorted((name for name in known if word in name), key=len)) > 1:
        return Text("did you mean one of {names}?", "是否想写{names}之一？").filled(names=COMMA.join(longer[:5]))
    by_lower_case = {name.lower(): name for name in known}
    if close := get_close_matches(word[:100].translate(AS_ASCII).lower(), by_lower_case, n=1):
        return Text(f"did you mean {by_lower_case[close[0]]}?", f"是否想写{by_lower_case[close[0]]}？")
    names = list(known)
    if not names:
        return Text("expected none", "此处没有可用的名称")
    return Text("expected ", "可用的有").then(COMMA.join(names[:20]), Text(", ...", "等") if len(names) > 20 else "")
