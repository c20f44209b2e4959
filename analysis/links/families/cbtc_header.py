"""The header that GAL packets and ATS-ATS frames have in common, and where its fields lie in each."""

from __future__ import annotations

from typing import NamedTuple

from railgram.analysis.links.families.fields import reader
from railgram.analysis.links.plans import packed
from railgram.protocols.cbtc.ats_ats import INTERFACE_TYPES
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.cbtc.codes import Interface
from railgram.schema import Message, Schema
from railgram.schema.marks import place_of

INTERFACE_NAMES: dict[int, str] = {
    Interface.ZC_ZC: "ZC-ZC",
    Interface.ZC_VOBC: "ZC-VOBC",
    Interface.ATS_VOBC: "ATS-VOBC",
    Interface.VOBC_CI: "VOBC-CI",
    Interface.CI_CI: "CI-CI",
    **dict.fromkeys(INTERFACE_TYPES.values(), "ATS-ATS"),
}


class Header(NamedTuple):
    interface_type: int
    source_id: int
    destination_id: int
    data_version: int
    protocol_version: int
    cycle_ms: int
    sequence: int
    peer_sequence: int
    own_sequence_at_receipt: int

    @property
    def ids(self) -> tuple[int, int]:
        return self.source_id, self.destination_id

    @property
    def constants(self) -> tuple[int, ...]:
        return self[: len(CONSTANTS)]


CONSTANTS = Header._fields[: Header._fields.index("sequence")]
"""The fields that are the same in all of a sender's packets."""


class HeaderLayout:
    def __init__(self, schema: Schema[Message], last: str, cycle: str = "cycle_ms", cycle_unit_ms: int = 1) -> None:
        self.places = {name: place_of(schema, cycle if name == "cycle_ms" else name) for name in Header._fields}
        self.size, self._cycle_unit_ms = place_of(schema, last).end, cycle_unit_ms
        self.packed_counters = [packed(self.places[name]) for name in Header._fields[len(CONSTANTS) :]]
        self._read = reader(*self.places.values())

    def read(self, packet: bytes) -> Header:
        header = Header(*self._read(packet))
        return header._replace(cycle_ms=header.cycle_ms * self._cycle_unit_ms) if self._cycle_unit_ms > 1 else header


GAL_HEADER = HeaderLayout(GAL_CODEC.schema({}), "data_length")
ATS_HEADERS = {
    "dbj50": HeaderLayout(ATS_CODEC.schema({"profile": "dbj50"}), "message_count", "cycle_50ms", 50),
    "camet": HeaderLayout(ATS_CODEC.schema({"profile": "camet"}), "message_count"),
}
