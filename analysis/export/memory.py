"""What decoding remembers for longer than a part's lead-in: profiles, known flows and handshakes.

A part that runs beside earlier ones has to guess this. It notes what it relied on, so that the guess can be checked
once those have finished, and the part done again if the guess could have changed a row. All is plain JSON data.
"""

from __future__ import annotations

from collections.abc import Iterable
from hashlib import sha256
from typing import Any, TypedDict

import numpy as np

from railgram.captures.bulk.batch import MAC_VERDICTS, Batch
from railgram.captures.decoder import CaptureDecoder
from railgram.captures.registry import codec_named
from railgram.protocols.cbtc.profile_chooser import LinkProfile
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp2.packets import ConnectConfirm, ConnectRequest
from railgram.schema.codec import Codec
from railgram.support.bounded import BoundedTable
from railgram.support.datagrams import Datagram, Endpoint

_MOST = 16384


class Memory(TypedDict):
    links: dict[str, list[Any]]
    """By the start of a GAL packet in hex: profile, basis and doubts."""
    last_inferred: str
    flows: dict[str, str]
    handshakes: list[list[Any]]


class Reliance(TypedDict):
    memory: str | None
    """A digest of the memory that it started from, unless that was a guess."""
    links: dict[str, list[Any] | None]
    """As each was when first asked for."""
    last_inferred: str
    one_profile: bool
    """Every packet was read in the profile `last_inferred`."""
    strangers: list[str]
    """Flows and links that were taken to be unknown, where knowing them would have given a record."""
    handshakes: str | None
    """A digest of them, if a MAC went unverified or failed."""


def empty_memory() -> Memory:
    return {"links": {}, "last_inferred": PROFILES[0], "flows": {}, "handshakes": []}


def _digest(content: object) -> str:
    return sha256(repr(content).encode()).hexdigest()


def _latest(items: Iterable[Any]) -> list[Any]:
    return list(items)[-_MOST:]


def _flow_name(source: Endpoint, destination: Endpoint) -> str:
    return " ".join(map(str, (*source, *destination)))


def was_right(relied: Reliance, truth: Memory) -> bool:
    """Whether the part would have given the same rows, had it started from `truth`."""
    if relied["memory"] == _digest(truth):
        return True
    if any(name in truth["flows"] or name in truth["links"] for name in relied["strangers"]):
        return False
    if relied["handshakes"] not in (None, _digest(truth["handshakes"])):
        return False
    for key, guess in relied["links"].items():
        actual = truth["links"].get(key)
        if actual == guess and (guess or relied["last_inferred"] == truth["last_inferred"]):
            continue
        # How sure the chooser was of a profile makes no difference as long as no packet speaks against it.
        if not (relied["one_profile"] and relied["last_inferred"] == truth["last_inferred"]):
            return False
        if any(state and (state[0] != truth["last_inferred"] or state[2]) for state in (guess, actual)):
            return False
    return True


def after(before: Memory, relied: Reliance, learnt: Memory) -> Memory:
    links = dict(before["links"])
    for key, (profile, basis, doubts) in learnt["links"].items():
        known = links.pop(key, None)
        links[key] = known if known and known[0] == profile and basis == "assumed" else [profile, basis, doubts]
    changed = learnt["last_inferred"] != relied["last_inferred"]
    return {
        "links": dict(_latest(links.items())),
        "last_inferred": learnt["last_inferred"] if changed else before["last_inferred"],
        "flows": dict(_latest((before["flows"] | learnt["flows"]).items())),
        "handshakes": _latest(before["handshakes"] + learnt["handshakes"]),
    }


def _state(link: LinkProfile) -> list[Any]:
    return [link.profile, link.basis, link.doubts]


def _reversed(key: bytes) -> bytes:
    return key[:2] + key[6:] + key[2:6]


class _WatchedLinks(BoundedTable[bytes, LinkProfile]):
    def __init__(self) -> None:
        super().__init__()
        self.asked: dict[bytes, list[Any] | None] = {}
        self.strangers: set[str] = set()

    def get(self, key: bytes, default: Any = None) -> Any:
        link = super().get(key)
        if key not in self.asked and len(self.asked) < 2 * _MOST:
            self.asked[key] = self.asked[_reversed(key)] = _state(link) if link else None
        return link

    def __contains__(self, key: Any) -> bool:
        known = super().__contains__(key)
        if not known and len(self.strangers) < _MOST:
            self.strangers.add(key.hex())
        return known


class WatchedDecoder(CaptureDecoder):
    """Call `replay` first, `begin` after the lead-in, `see` with each batch of the part itself, and then `report`."""

    def replay(self, memory: Memory) -> None:
        self._strangers: set[str] = set()
        self._handshakes: list[list[Any]] = []
        self._digest, self._macs_doubtful = _digest(memory["handshakes"]), False
        for data, *ends in memory["handshakes"]:
            self.layering.layers(codec_named("rssp2"), bytes.fromhex(data), Endpoint(*ends[:2]), Endpoint(*ends[2:]))

    def begin(self, memory: Memory, whole: bool) -> None:
        """If the memory is not of all earlier parts, what the lead-in has taught goes before it."""
        chooser, self._links = self.layering.profiles, _WatchedLinks()
        for name, state in memory["links"].items():
            self._links[bytes.fromhex(name)] = self._links[_reversed(bytes.fromhex(name))] = LinkProfile(*state)
        if whole:
            chooser._last_inferred = memory["last_inferred"]
        else:
            self._links.update(chooser._links)
        recent, self._flows = self._flows, BoundedTable()
        for name, codec in memory["flows"].items():
            source, source_port, destination, port = name.split()
            self._flows[Endpoint(source, int(source_port)), Endpoint(destination, int(port))] = codec_named(codec)
        self._flows.update({} if whole else recent)
        chooser._links, self._last_inferred, self._one_profile = self._links, chooser._last_inferred, True
        self._strangers.clear()
        self._started_from = _digest(memory) if whole else None

    def _detect(self, datagram: Datagram) -> Codec | None:
        codec = super()._detect(datagram)
        if (datagram.source, datagram.destination) not in self._flows and len(self._strangers) < _MOST:
            self._strangers.add(_flow_name(datagram.source, datagram.destination))
        return codec

    def see(self, batch: Batch) -> None:
        self._one_profile &= bool(np.isin(batch.profile, (-1, PROFILES.index(self._last_inferred))).all())
        sessions, site = self.layering.sessions, self.site
        if not (sessions._kmac or site._kmac or any(link.keys for link in site.links)):
            return
        self._macs_doubtful |= not np.isin(batch.mac, (0, MAC_VERDICTS.index("valid"))).all()
        for record in batch.kept.values():
            layer = record.layer("rssp2")
            if (
                layer
                and record.source
                and record.destination
                and isinstance(layer.message, ConnectRequest | ConnectConfirm)
            ):
                self._handshakes.append([layer.data.hex(), *record.source, *record.destination])
        del self._handshakes[:-_MOST]

    def report(self) -> tuple[Reliance, Memory]:
        links = self._links
        relied: Reliance = {
            "memory": self._started_from,
            "links": {key.hex(): state for key, state in links.asked.items()},
            "last_inferred": self._last_inferred,
            "one_profile": self._one_profile,
            "strangers": sorted(self._strangers | links.strangers),
            "handshakes": self._digest if self._macs_doubtful else None,
        }
        return relied, {
            "links": {key.hex(): _state(link) for key, link in links.items() if key in links.asked},
            "last_inferred": self.layering.profiles._last_inferred,
            "flows": {_flow_name(*flow): codec.name for flow, codec in self._flows.items()},
            "handshakes": self._handshakes,
        }
