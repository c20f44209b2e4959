"""One telegram as a file gives it, and what every form of file has to check."""

from __future__ import annotations

from typing import NamedTuple

from railgram.support.findings import Finding, InputError, Severity, Text
from railgram.telegrams.shaping import code, receiver

TELEGRAM_BYTES = frozenset(code.BY_USER_BYTES) | frozenset(code.BY_SHAPED_BYTES)
FIRST_BYTES = range(0x90, 0xC0)
"""Of user bits: track to train, version 1.x to 3.x."""

_LONGEST_NAME = 80


class NoTelegramError(InputError):
    """A file that holds something else than telegrams. In a folder, that is no fault."""

    def __init__(self, name: str, en: str, zh: str, severity: Severity = "info") -> None:
        super().__init__(Text(en, zh).at(name))
        self.finding = Finding("balise.skipped", severity, f"skipped: {en}", f"已跳过：{zh}")


def another_system(name: str, system: str = "") -> NoTelegramError:
    en = f"telegrams of another system ({system or 'SACEM has 29 bytes, as these do'}), not Eurobalise ones"
    zh = f"其他系统（{system or '与 SACEM 相同，为 29 字节'}）的报文，不是欧标应答器报文"
    return NoTelegramError(name, en, zh, "warning")


class Entry(NamedTuple):
    line: int
    data: bytes
    """The shaped telegram if the file has it, or else the user bits. Empty if there is a `fault`."""
    fault: Finding | None = None
    name: str = ""
    user: bytes = b""
    """The user bits that the file gives beside the shaped telegram."""
    number: str = ""
    """Text in which the file may state the balise's number."""
    switchable: bool = False
    """It is one of the telegrams among which an LEU chooses for one balise."""
    dialect: str | None = None
    described: bool = False
    """It comes from a TOML file that could be read, even if it could not be built."""

    @classmethod
    def unread(cls, line: int, kind: str, en: str, zh: str, name: str = "") -> Entry:
        fault = Finding(f"balise.{kind}", "error", f"line {line}: {en}", f"第 {line} 行：{zh}")
        return cls(line, b"", fault, name)

    @property
    def is_legible(self) -> bool:
        return self.described or not self.fault

    @property
    def label(self) -> str:
        """Its name on one line."""
        return " ".join(self.name.split())[:_LONGEST_NAME]

    def disagreement(self) -> Finding | None:
        """Whether the shaped telegram holds other user bits than those beside it."""
        held = user_bits_of(self.data) if self.user else None
        if held is None:
            return None
        bits = code.BY_USER_BYTES[len(held)].user_bits
        if len(held) != len(self.user):
            en, zh = "one is a long telegram and the other a short one", "一个是长报文，另一个是短报文"
        elif differing := code.from_bytes(held, bits) ^ code.from_bytes(self.user, bits):
            count, first = differing.bit_count(), bits - differing.bit_length()
            en, zh = f"they differ in {count} bits, first in bit {first}", f"共 {count} 位不同，始于第 {first} 位"
        else:
            return None
        return Finding(
            "balise.forms_differ",
            "error",
            f"the shaped telegram does not hold the user bits that the file gives for it: {en}",
            f"整形报文与文件给出的用户位不一致：{zh}",
        )


def reception_of(shaped: bytes) -> receiver.Reception | None:
    """What a train would make of these bytes, if they are a shaped telegram."""
    shaped = code.repeated_short(shaped) or shaped
    form = code.BY_SHAPED_BYTES.get(len(shaped))
    return form and receiver.read_window(code.from_bytes(shaped, form.bits), form)


def user_bits_of(shaped: bytes) -> bytes | None:
    reception = reception_of(shaped)
    return reception.user if reception else None


def is_plausible(data: bytes) -> bool:
    """Whether bytes of no stated kind are a telegram, and not another frame of the same size."""
    return data[0] in FIRST_BYTES if len(data) in code.BY_USER_BYTES else reception_of(data) is not None


def paired(entries: list[Entry]) -> list[Entry]:
    """Entries that belong together, with the user bits joined to their shaped telegrams.

    As many of one form as of the other are the same telegrams in the same order, unless their names differ.
    Otherwise only equal ones are joined.
    """
    shaped = [entry for entry in entries if len(entry.data) in code.BY_SHAPED_BYTES]
    users = [entry for entry in entries if len(entry.data) in code.BY_USER_BYTES]
    if not shaped or not users:
        return entries
    others = [entry for entry in entries if len(entry.data) not in TELEGRAM_BYTES]
    named_apart = any(one.name and two.name not in ("", one.name) for one, two in zip(shaped, users, strict=False))
    if len(shaped) == len(users) and not others and not named_apart:
        return [one._replace(user=two.data, name=one.name or two.name) for one, two in zip(shaped, users, strict=True)]
    held = {user_bits_of(entry.data) for entry in shaped}
    return [entry for entry in entries if entry.data not in held]
