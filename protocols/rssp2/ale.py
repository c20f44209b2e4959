"""The adaptation and redundancy layer of an endpoint: links, framing, and classes D and A (RSSP-II 6.6)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

from railgram.protocols.rssp2.codec import CODEC, has_mac, packet_size
from railgram.protocols.rssp2.config import MISSED_KEEP_ALIVES, ConnectionConfig
from railgram.protocols.rssp2.outputs import CloseLink, Fault, OpenLink, Output, Reason, Release, Write
from railgram.protocols.rssp2.packets import (
    HEADER_BYTES,
    MAC_BYTES,
    SCHEMA,
    KeepAlive,
    LinkFlag,
    Packet,
    PacketType,
    Switch,
    Transfer,
)
from railgram.schema.schema import first_error
from railgram.support.wrapping import distance_16

MAX_HELD = 256
"""Packets that class D holds while it waits for another link to fill a gap."""
NORMAL_LINK = 0
Signer = Callable[[bytes], bytes]
_SWITCH_TO = (PacketType.SWITCH_R2N, PacketType.SWITCH_N2R)


class Arrival(NamedTuple):
    link: int
    data: bytes
    packet: Any
    """Perhaps read only in part."""
    bad_field: str | None
    """The first that fails, in the order in which a receiver checks."""
    has_mac: bool


@dataclass(slots=True)
class Link:
    is_open: bool = False
    joined: bool = False
    """Whether it belongs to the present connection."""
    opening_since: float | None = None
    reopen_at: float | None = None
    opened_at: float = 0
    heard_at: float = 0
    sent_at: float = -inf
    behind_since: float | None = None
    newest: int | None = None
    buffer: bytearray = field(default_factory=bytearray)


def read_packet(link: int, data: bytes) -> Arrival:
    if (packet := SCHEMA.accept(data)) is not None:
        return Arrival(link, data, packet, None, True)
    layer = CODEC.inspect(data, {})
    error = first_error(layer.findings)
    return Arrival(link, data, layer.message, error and (error.field or "packet_length"), has_mac(layer))


def cut_packets(buffer: bytearray) -> Iterator[bytes | None]:
    """Take whole packets off the front. None means a bad header, after which an endpoint trusts nothing."""
    while len(buffer) >= HEADER_BYTES:
        size = packet_size(buffer)
        if not size:
            yield None
        if not size or len(buffer) < size:
            return
        data = bytes(buffer[:size])
        del buffer[:size]
        yield data


class Ale(ABC):
    """What both classes do. Only the initiator opens links."""

    def __init__(self, config: ConnectionConfig, outputs: list[Output], is_initiator: bool) -> None:
        self.config, self.outputs, self.is_initiator = config, outputs, is_initiator
        self.links = [Link() for _ in range(config.links)]
        self.confirmed = False
        """Whether CR and CC have been exchanged."""

    @property
    def has_link(self) -> bool:
        return any(link.joined or (link.opening_since is not None and not self.confirmed) for link in self.links)

    def open(self, number: int, now: float) -> None:
        self.links[number] = Link(opening_since=now)
        self.outputs.append(OpenLink(number))

    def opened(self, number: int, now: float) -> None:
        self.links[number] = Link(is_open=True, opened_at=now, heard_at=now)

    def lost(self, number: int, now: float) -> None:
        self.links[number].buffer.clear()
        self.links[number] = Link(reopen_at=now + self.config.reopen_ms / 1000 if self.is_initiator else None)

    def close(self, number: int, reason: Reason, now: float) -> None:
        self.outputs.append(CloseLink(number, reason))
        self.lost(number, now)

    def close_all(self, reason: Reason) -> None:
        """The end of a connection. The next one gets a new `Ale`."""
        for number, link in enumerate(self.links):
            link.buffer.clear()
            if link.is_open or link.opening_since is not None:
                self.outputs.append(CloseLink(number, reason))

    def arrivals(self, number: int, data: bytes, now: float) -> Iterator[Arrival]:
        link = self.links[number]
        link.buffer += data
        for packet in cut_packets(link.buffer):
            if packet is None:
                self.close(number, Reason.BAD_HEADER, now)
            else:
                link.heard_at, link.behind_since = now, None
                yield read_packet(number, packet)

    def write(self, numbers: list[int], packet: Packet, now: float, sign: Signer | None = None) -> None:
        packet.version, packet.application_type = self.config.version, self.config.application_type
        mac = b""
        for number in numbers:
            packet.nr_flag = LinkFlag.NORMAL if number == NORMAL_LINK else LinkFlag.REDUNDANT
            data = SCHEMA.encode(packet, strict=False)
            if sign:
                mac = mac or sign(data)[-MAC_BYTES:]
                data = data[:-MAC_BYTES] + mac
            self.links[number].sent_at = now
            self.outputs.append(Write(number, data))

    def run_timers(self, now: float) -> list[Arrival]:
        """Returns what has waited long enough."""
        config = self.config
        for number, link in enumerate(self.links):
            if link.reopen_at is not None and now >= link.reopen_at:
                self.open(number, now)
            elif link.opening_since is not None and now - link.opening_since >= config.link_timeout_ms / 1000:
                self.close(number, Reason.OPEN_TIMEOUT, now)
            elif link.is_open and not link.joined and now - link.opened_at >= config.Tcon_ms / 1000:
                self.close(number, Reason.NOT_JOINED, now)
        return []

    def flush(self) -> list[Arrival]:
        return []

    def confirm(self, number: int, now: float) -> None:
        """CC has gone out, or come in, on this link."""
        self.confirmed = self.links[number].joined = True

    @abstractmethod
    def links_to_call(self) -> list[int]:
        """Where the initiator's CR is now due."""

    @abstractmethod
    def send(self, packet: Packet, now: float, sign: Signer | None = None) -> None:
        """Any packet after CR and CC."""

    @abstractmethod
    def admit(self, arrival: Arrival, now: float) -> list[Arrival]:
        """What to pass up, given any packet after CR and CC."""


class ClassD(Ale):
    """Every packet goes on every link; TSeqNum removes the copies (RSSP-II 6.6.2)."""

    def __init__(self, config: ConnectionConfig, outputs: list[Output], is_initiator: bool) -> None:
        super().__init__(config, outputs, is_initiator)
        self._sent = self._last = 0
        self._held: dict[int, Arrival] = {}
        self._gap_since: float | None = None

    def links_to_call(self) -> list[int]:
        return [number for number, link in enumerate(self.links) if link.is_open and not link.joined]

    def send(self, packet: Packet, now: float, sign: Signer | None = None) -> None:
        packet.TSeqNum = self._sent = self._sent + 1 & 0xFFFF
        self.write([number for number, link in enumerate(self.links) if link.joined], packet, now, sign)

    def admit(self, arrival: Arrival, now: float) -> list[Arrival]:
        if arrival.packet.packet_type not in (PacketType.DT, PacketType.DI):
            self.outputs.append(Fault(Reason.WRONG_PACKET_TYPE, arrival.link))
            return []
        source = self.links[arrival.link]
        number = source.newest = arrival.packet.TSeqNum
        ahead = distance_16(number, self._last)
        if ahead <= 0:
            return []
        for link in self.links:
            if link is not source and link.joined and link.behind_since is None:
                link.behind_since = now
        if ahead == 1 and not self._held:
            self._last, self._gap_since = number, None
            return [arrival]
        if self._gap_since is None:
            self._gap_since = now
        if self.config.strict_order:
            self.outputs.append(Fault(Reason.TRANSPORT_GAP, arrival.link))
            return []
        self._held.setdefault(number, arrival)
        return self._take_held(give_up=len(self._held) > MAX_HELD)

    def run_timers(self, now: float) -> list[Arrival]:
        super().run_timers(now)
        timeout = self.config.link_timeout_ms / 1000
        for number, link in enumerate(self.links):
            if link.behind_since is not None and now - link.behind_since >= timeout:
                self.close(number, Reason.LINK_SILENT, now)
        if self._gap_since is None:
            return []
        if not self.config.strict_order:
            return self._take_held(give_up=now - self._gap_since >= self.config.skew_ms / 1000)
        if now - self._gap_since >= timeout:
            raise Release(Reason.TRANSPORT_GAP)
        return []

    def flush(self) -> list[Arrival]:
        return self._take_held(give_up=True)

    def _take_held(self, give_up: bool) -> list[Arrival]:
        """A link that has just rejoined can overtake the other, so a gap is skipped only when no link can fill it."""
        ready: list[Arrival] = []
        for number in sorted(self._held, key=lambda held: distance_16(held, self._last)):
            if not give_up and distance_16(number, self._last) > 1 and self._may_yet_come(number - 1):
                return ready
            ready.append(self._held.pop(number))
            self._last = number
        self._gap_since = None
        return ready

    def _may_yet_come(self, number: int) -> bool:
        return any(link.joined and (link.newest is None or distance_16(number, link.newest) > 0) for link in self.links)


class ClassA(Ale):
    """One link is active, and keep-alives watch both (RSSP-II 6.6.1)."""

    active: int | None = None

    def links_to_call(self) -> list[int]:
        if self.active is not None or self.links[NORMAL_LINK].opening_since is not None:
            return []
        self.active = next((number for number, link in enumerate(self.links) if link.is_open), None)
        return [] if self.active is None else [self.active]

    @property
    def has_link(self) -> bool:
        if self.active is None:
            return any(link.is_open or link.opening_since is not None for link in self.links)
        return self.links[self.active].joined

    def confirm(self, number: int, now: float) -> None:
        if self.active not in (None, number):
            raise Release(Reason.CONFIRM_ON_WRONG_LINK)
        self.confirmed, self.active = True, number
        for link in self.links:
            link.joined, link.heard_at = link.is_open, now
            if not self.is_initiator:
                link.sent_at = now  # a keep-alive must not overtake CC

    def opened(self, number: int, now: float) -> None:
        super().opened(number, now)
        self.links[number].joined = self.confirmed

    def lost(self, number: int, now: float) -> None:
        super().lost(number, now)
        if self.confirmed and number == self.active and len(self.links) > 1 and self.links[1 - number].joined:
            self._activate(1 - number)
            self._announce_active(now)

    def send(self, packet: Packet, now: float, sign: Signer | None = None) -> None:
        if self.active is not None and self.links[self.active].joined:
            self.write([self.active], packet, now, sign)

    def admit(self, arrival: Arrival, now: float) -> list[Arrival]:
        kind, on_active = arrival.packet.packet_type, arrival.link == self.active
        if kind == _SWITCH_TO[arrival.link]:
            if not on_active:
                self._activate(arrival.link)
            return [arrival] if isinstance(arrival.packet, Transfer) else []
        if kind not in (PacketType.DT, PacketType.DI, PacketType.KAA, PacketType.KANA):
            self.outputs.append(Fault(Reason.WRONG_PACKET_TYPE, arrival.link))
            return []
        if kind != PacketType.DI and on_active == (kind == PacketType.KANA):
            self._announce_active(now)  # the peer holds the other link to be active
        return [] if isinstance(arrival.packet, KeepAlive) else [arrival]

    def run_timers(self, now: float) -> list[Arrival]:
        super().run_timers(now)
        period = self.config.keep_alive_ms / 1000
        for number, link in enumerate(self.links):
            if not (self.confirmed and link.joined):
                continue
            if now - link.heard_at > MISSED_KEEP_ALIVES * period:
                self.close(number, Reason.LINK_SILENT, now)
            elif now - link.sent_at >= period:
                kind = PacketType.KAA if number == self.active else PacketType.KANA
                self.write([number], KeepAlive(packet_type=kind), now)
        return []

    def _activate(self, number: int) -> None:
        self.active = number
        self.outputs.append(Fault(Reason.LINK_SWITCHED, number))

    def _announce_active(self, now: float) -> None:
        self.send(Switch(packet_type=_SWITCH_TO[self.active or NORMAL_LINK]), now)
