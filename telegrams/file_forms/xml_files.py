"""The XML that balise and LEU compilers take. No entity is expanded, and no other file is opened."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from railgram.support.findings import InputError
from railgram.support.foreign_errors import translated
from railgram.support.userfiles import MAX_NESTING, TOO_DEEP
from railgram.telegrams.file_forms import bare
from railgram.telegrams.file_forms.entries import TELEGRAM_BYTES, Entry, NoTelegramError, another_system
from railgram.telegrams.shaping import code

_TELEGRAMS = ("telegram", "default_telegram", "interoperable")
_ALTERNATIVES = ("aspect", "message")
_SACEM_BYTES = 29
_FORMATS = {form.name: form for form in code.FORMATS}


def fits(head: str) -> bool:
    return bool(re.match(r"\s*<[?!A-Za-z_]", head))


def speaks_of_telegrams(text: str) -> bool:
    return bool(re.search(rf"(?i)<(?:\w+:)?(?:{'|'.join(_TELEGRAMS)}|balise|leu)[\s>]", text))


class _EntityError(Exception):
    """The document declares an entity, or refers to one of its DTD."""


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    label: str
    """Its share of the names of the telegrams inside it."""
    text: list[str] = field(default_factory=list)
    alternatives: int = 0
    holds_telegram: bool = False


class _Reader:
    def __init__(self, name: str) -> None:
        self.entries: list[Entry] = []
        self.root = ""
        self._name = name
        self._open: list[_Element] = []
        self.parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._entity

    def _entity(self, *_: object) -> None:
        raise _EntityError(self.parser.CurrentLineNumber)

    def _start(self, tag: str, given: dict[str, str]) -> None:
        if len(self._open) == MAX_NESTING:
            raise InputError(TOO_DEEP.at(self._name))
        self.root = self.root or tag
        tag, attributes = tag.rpartition(":")[2].lower(), {key.lower(): value for key, value in given.items()}
        label = attributes.get("name", "")
        if tag in _ALTERNATIVES and self._open:
            self._open[-1].alternatives += 1
            label = label or f"{tag} {self._open[-1].alternatives}"
        elif tag == "output_balise":
            label = label or f"output {attributes.get('id', '')}"
        elif tag == "default_telegram":
            label = "default"
        self._open.append(_Element(tag, attributes, self.parser.CurrentLineNumber, label[:80]))

    def _text(self, text: str) -> None:
        if self._open[-1].tag in _TELEGRAMS:
            self._open[-1].text.append(text)

    def _end(self, _: str) -> None:
        element = self._open[-1]
        if element.tag in _TELEGRAMS and not (element.holds_telegram and not "".join(element.text).strip()):
            for each in self._open:
                each.holds_telegram = True
            name = " ".join(each.label for each in self._open if each.label)
            switchable = any(each.tag in ("leu", "output_balise") for each in self._open)
            self.entries.append(self._entry(element)._replace(name=name, number=name, switchable=switchable))
        self._open.pop()

    def _entry(self, element: _Element) -> Entry:
        entry = bare.entry_of("".join(element.text), element.line)
        stated = [element.attributes.get("type"), *(each.attributes.get("telegram") for each in self._open)]
        form = next((_FORMATS[word.lower()] for word in stated if word and word.lower() in _FORMATS), None)
        size = len(entry.data)
        if form and size in TELEGRAM_BYTES and (code.BY_USER_BYTES | code.BY_SHAPED_BYTES)[size] is not form:
            kind = form.name.upper()
            en, zh = f"{size} bytes are not a {kind} telegram", f"{size} 字节不是 {kind} 报文的长度"
            return Entry.unread(element.line, "length", en, zh)
        return entry


def entries(text: str, name: str) -> list[Entry]:
    """The text is already decoded, so the declaration is dropped; some tools also put it after a comment."""
    reader, fault = _Reader(name), None
    try:
        reader.parser.Parse(re.sub(r"<\?xml\s[^<>\n]*+>", "", text, count=1), True)
    except _EntityError as error:
        en, zh = "XML entities are not expanded, so the rest is not read", "XML 实体不予展开，其后的内容未读取"
        fault = Entry.unread(error.args[0], "bad_xml", en, zh)
    except expat.ExpatError as error:
        cause = translated(expat.ErrorString(error.code))
        en, zh = f"not valid XML ({cause.en}); the rest is not read", f"不是有效的 XML（{cause.zh}），其后的内容未读取"
        fault = Entry.unread(error.lineno, "bad_xml", en, zh)
    if fault and (reader.entries or speaks_of_telegrams(text)):
        return [*reader.entries, fault]
    if not reader.entries:
        root = f" (<{reader.root[:40]}>)" if reader.root else ""
        raise NoTelegramError(name, f"XML{root} with no <Telegram> element", f"XML{root} 中没有 <Telegram> 元素")
    if all(len(entry.data) == _SACEM_BYTES for entry in reader.entries):
        raise another_system(name)
    return reader.entries
