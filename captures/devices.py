"""A device of a site, with its names and the numbers by which frames know it."""

from dataclasses import dataclass

from railgram.support.findings import Language, Text

DEVICE_KINDS = {"device": "id", "rssp1_address": "rssp1_address", "rssp2_id": "rssp2_id"}
"""The kinds of field that identify a device, and which of its numbers each holds."""
RSSP2_ID_MASK = 0xFFFFFF  # RSSP-II sends the type byte apart from the rest of the id


@dataclass(frozen=True, slots=True)
class Device:
    name: str
    name_zh: str = ""
    role: str = ""
    id: int | None = None
    rssp1_address: int | None = None
    rssp2_id: int | None = None
    addresses: tuple[str, ...] = ()
    train_number: int | None = None
    """What a train calls itself in its maintenance reports."""

    def say(self, lang: Language = "en") -> str:
        return Text(self.name, self.name_zh).say(lang)

    def number(self, kind: str) -> int | None:
        """What a field of one of the `DEVICE_KINDS` calls it."""
        number: int | None = getattr(self, DEVICE_KINDS[kind])
        return number
