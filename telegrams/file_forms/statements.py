"""What a file says about a telegram, held against the telegram itself."""

from __future__ import annotations

import re

from railgram.schema import Finding, Layer
from railgram.support.typed_text import AS_ASCII
from railgram.telegrams import names
from railgram.telegrams.file_forms.entries import Entry
from railgram.telegrams.packets import Telegram

_NUMBER = re.compile(r"(?<![\d-])\d{3}-\d-\d\d-\d{3}(?:-\d)?(?!\d)")


def _written_number(entry: Entry) -> str:
    """The CTCS number that the file gives the balise, or nothing."""
    written = _NUMBER.search(entry.number.translate(AS_ASCII))
    return written[0] if written and names.parse_number(written[0]) else ""


def _other_number(entry: Entry, telegram: Telegram | None) -> Finding | None:
    stated = names.parse_number(written := _written_number(entry))
    if not stated or telegram is None or telegram.NID_C is None or telegram.NID_BG is None:
        return None
    if stated[:2] == (telegram.NID_C, telegram.NID_BG) and stated[2] in (None, telegram.N_PIG):
        return None
    found = names.balise_name(telegram, "ctcs")
    field = "NID_C" if stated[0] != telegram.NID_C else "NID_BG" if stated[1] != telegram.NID_BG else "N_PIG"
    en = f"{field}: the file calls the balise {written}, but the telegram's header says {found}"
    zh = f"{field}：文件给出的应答器编号为 {written}，而报文帧标志中为 {found}"
    return Finding("balise.number_differs", "error", en, zh, field, found=found, wanted=written)


def has_ctcs_number(entry: Entry, layer: Layer) -> bool:
    """Whether the file gives the telegram a CTCS number that its header bears out."""
    return bool(_written_number(entry)) and not _other_number(entry, layer.message)


def add_statements(layer: Layer, entry: Entry) -> Layer:
    """The notes get the file's `name` for the telegram, and `switchable` for one of an LEU's alternatives."""
    # They hold in any dialect, so they go before the findings that a change of dialect replaces.
    layer.findings[:0] = filter(None, (entry.disagreement(), _other_number(entry, layer.message)))
    if notes := {key: value for key, value in (("name", entry.label), ("switchable", entry.switchable)) if value}:
        layer.notes = (layer.notes or {}) | notes
    return layer
