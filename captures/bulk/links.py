"""GAL packets as columns, each under its link's profile.

`ProfileChooser` alone decides profiles. This works out which packets it would learn nothing from, so that only the
others need be put to it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from railgram.protocols.cbtc.codec import GAL_CODEC, PACKET_TYPES
from railgram.protocols.cbtc.gal import HEADER_BYTES
from railgram.protocols.cbtc.profile_chooser import _SAME_LAYOUTS, Basis, ProfileChooser, _fits
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.schema.readers.columns import Block, Slices, decode_columns
from railgram.schema.readers.columns.arrays import Array, group, number_at, window
from railgram.schema.readers.columns.blocks import renumbered
from railgram.support.bounded import BoundedTable

BASES: tuple[Basis, ...] = ("given", "inferred", "assumed")
_GIVEN, _INFERRED, _ASSUMED, _IN_DOUBT, _NEW = range(5)
_KEY_BYTES = 10

Verdicts = BoundedTable[int, bool]
"""By their number of faults, whether packets fit the profile that they were read under."""


def resembles_gal(payloads: Slices) -> Array:
    interface = number_at(window(payloads.data, payloads.start, 2), 0, 16)
    return np.isin(interface, list(PACKET_TYPES)) & (payloads.sizes >= HEADER_BYTES)


class Links:
    """The GAL packets of one batch. The arrays have an entry for each."""

    def __init__(self, chooser: ProfileChooser, packets: Slices, verdicts: Verdicts) -> None:
        self._chooser, self._packets, self._verdicts = chooser, packets, verdicts
        head, size = window(packets.data, packets.start, _KEY_BYTES), len(packets)
        interface, source, destination = number_at(head, 0, 16), number_at(head, 16, 32), number_at(head, 48, 32)
        firsts, self._link = group(interface, np.minimum(source, destination), np.maximum(source, destination))
        keys = [row.tobytes() for row in head[firsts]]
        self._numbers = {way: n for n, key in enumerate(keys) for way in (key, key[:2] + key[6:] + key[2:6])}
        self._states = np.array([self._state(key) for key in keys], np.int8).reshape(-1, 2)
        self._same_layouts = np.isin(interface, _SAME_LAYOUTS)
        self._read, self._fit, self._valid, self._whole = np.zeros((4, len(PROFILES), size), bool)
        self._faults = np.zeros((len(PROFILES), size), np.uint64)
        self._decoded: list[tuple[int, Array, list[Block]]] = []
        self.profile, self.basis = np.zeros((2, size), np.int8)
        self.settled = np.zeros(size, bool)
        """The chooser would keep this reading of it, and not change its mind about the link."""
        # Reading for new links now costs less than reading for each when its first packet has told.
        new = np.flatnonzero(self._states[self._link, 1] == _NEW)
        for profile, name in enumerate(PROFILES):
            if chooser._given in (None, name):
                self._decode(profile, new)
        self._plan(np.arange(size))

    def _state(self, key: bytes) -> tuple[int, int]:
        link = self._chooser._links.get(key)
        if link is None:
            return 0, _NEW
        return PROFILES.index(link.profile), _IN_DOUBT if link.doubts else BASES.index(link.basis)

    def after(self, packet: bytes, first: int) -> Array:
        """Call when the chooser has seen a packet. Returns those from `first` on that may need it for that reason."""
        number, state = self._numbers.get(packet[:_KEY_BYTES]), self._state(packet[:_KEY_BYTES])
        if number is None or state == tuple(self._states[number]):
            return np.zeros(0, np.intp)
        self._states[number] = state
        places = np.flatnonzero(self._link[first:] == number) + first
        were_settled = self.settled[places]
        self._plan(places)
        unsettled: Array = places[were_settled & ~self.settled[places]]
        return unsettled

    def _plan(self, places: Array) -> None:
        own, basis = self._states[self._link[places]].T
        other = len(PROFILES) - 1 - own
        self.profile[places], self.basis[places] = own, basis
        for profile in range(len(PROFILES)):
            self._decode(profile, places[(own == profile) & (basis < _IN_DOUBT)])
        fit, valid = self._fit[own, places], self._valid[own, places]
        settled = (basis == _GIVEN) & self._whole[own, places] | (basis == _INFERRED) & fit
        settled |= (basis == _ASSUMED) & valid & self._same_layouts[places]
        if (weighed := (basis == _ASSUMED) & fit & ~settled).any():
            for profile in range(len(PROFILES)):
                self._decode(profile, places[weighed & (other == profile)])
            settled |= weighed & self._fit[other, places] & (valid | ~self._valid[other, places])
        self.settled[places] = settled

    def _decode(self, profile: int, places: Array) -> None:
        if not len(places := places[~self._read[profile, places]]):
            return
        options = self._chooser._options[PROFILES[profile]]
        columns = decode_columns(GAL_CODEC.schema(options), self._packets.take(places))
        self._decoded.append((profile, places, columns.blocks))
        self._read[profile, places], self._faults[profile, places] = True, columns.faults
        self._whole[profile, places] = self._fit[profile, places] = columns.whole
        self._valid[profile, places] = columns.whole & ~columns.error
        faulty = np.flatnonzero(columns.faults)
        firsts, numbers = group(columns.faults[faulty])
        verdicts = []
        for first in faulty[firsts].tolist():
            if (faults := columns.faults.item(first)) not in self._verdicts:
                self._verdicts[faults] = _fits(GAL_CODEC.inspect(self._packets[places[first]], options))
            verdicts.append(self._verdicts[faults])
        self._fit[profile, places[faulty]] = np.array(verdicts, bool)[numbers]

    @property
    def faults(self) -> Array:
        return np.choose(self.profile, self._faults)

    @property
    def valid(self) -> Array:
        return np.choose(self.profile, self._valid)

    def blocks(self, rows: Array) -> Iterator[tuple[str, list[Block]]]:
        """Each profile with its records. `rows` gives each packet's new row, or -1 to leave it out."""
        for profile, places, blocks in self._decoded:
            if kept := renumbered(blocks, np.where(self.profile[places] == profile, rows[places], -1)):
                yield PROFILES[profile], kept

    def every_block(self) -> Iterator[Block]:
        """Under whatever profile they have been read."""
        for _, places, blocks in self._decoded:
            yield from renumbered(blocks, places)
