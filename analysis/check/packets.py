"""What one sender's new frames carry: whether they keep the link alive, and the CBTC header if they have one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from railgram.analysis.check.facts import Fact, missing_bytes, reader
from railgram.analysis.check.flows import Conversation
from railgram.analysis.check.link import Link
from railgram.analysis.check.strays import Strays
from railgram.protocols.cbtc import timing
from railgram.protocols.cbtc.ats_ats import INTERFACE_TYPES, AtsFrame
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC, PACKET_TYPES, roles
from railgram.protocols.cbtc.codes import Interface
from railgram.protocols.cbtc.gal import HEADER_BYTES, Packet
from railgram.protocols.cbtc.profile_chooser import ProfileChooser
from railgram.protocols.cbtc.terms import NO_SEQUENCE
from railgram.support.findings import Finding, Text


class Header(NamedTuple):
    interface_type: int
    source_id: int
    destination_id: int
    data_version: int
    sequence: int
    cycle_ms: int
    peer_sequence: int
    own_sequence_at_receipt: int
    protocol_version: int


read_gal_header = reader(GAL_CODEC.schema({}), Packet, *Header._fields)
ATS_HEADERS = {
    profile: reader(
        ATS_CODEC.schema({"profile": profile}), AtsFrame, *(cycle if n == "cycle_ms" else n for n in Header._fields)
    )
    for profile, cycle in (("dbj50", "cycle_50ms"), ("camet", "cycle_ms"))
}

SEQUENCE = Text("CBTC sequence", "CBTC序列号")
_PEER_HAS, _IT_WAS = Text("the peer's is", "对方为"), Text("until then it was", "此前为")
_LAST_SEQUENCE = 0x7FFFFFFF
_AGE_EVERY = 16
_MAX_AGES = 4096


@dataclass(slots=True)
class _OldPackets:
    first: Fact
    last: float
    worst: float
    count: int = 1


class Packets:
    def __init__(self, link: Link, start: int = 0, tail: int = 0, *, ordered: bool = False, ats: str = "") -> None:
        """The packet lies between `start` and `tail` bytes of a frame. If `ordered`, its sequence is judged here."""
        self.link, self.start, self.tail, self._ordered, self._ats = link, start, tail, ordered, ats
        self._read = ATS_HEADERS[ats] if ats else read_gal_header
        self._least = HEADER_BYTES + 9 * bool(ats)
        self.peer: Packets | None = None
        self.conversation: Conversation | None = None
        self.initiator: bool | None = None
        self.in_doubt = False
        """The safety layer's frames are being held, as its sender may have restarted."""
        self.sequence, self.cycle_ms, self.time = -1, 0, -inf
        self.versions: dict[str, int] = {}
        self._constant: tuple[int, ...] = ()
        self._gist: Any = self
        self.began = self._first_sequence = 0.0
        self._count = self._foreign = 0
        self._strays: Strays[Fact] = Strays()
        self._old: _OldPackets | None = None
        self._ages: list[int] = []

    def take(self, fact: Fact) -> None:
        _, time, _, data, findings, _, gist, _ = fact
        link, start = self.link, self.start
        if len(data) < start + self._least + self.tail:
            self._plain(fact)
            return
        header = self._read(data, start)
        interface, source, destination, data_version, sequence, cycle, echo, _, version = header
        usual = (interface, source, destination, data_version, cycle, version) == self._constant
        if (findings or not usual) and not self._is_valid(Header(*header), fact):
            return
        if self._ordered and (sequence <= self.sequence or self._strays) and not self._is_next(sequence, fact):
            return
        if time - link.heard > link.patience:
            link.resumed(fact)
        if not self._count:
            self._begin(sequence, time)
        link.heard = self.time = time
        self.sequence = sequence
        self._count += 1
        peer = self.peer
        if peer and not (
            0 <= (peer.sequence - echo) * peer.cycle_ms < link.delay_warning * 1000 and self._count % _AGE_EVERY
        ):
            self._check_echo(Header(*header), peer, fact)
        if gist is None:
            gist = data[start + self._least : len(data) - self.tail]
        if gist != self._gist:
            self._gist = gist
            self._read_messages(fact)

    def note(self, fact: Fact) -> None:
        for finding in fact[4]:
            if not finding.code.startswith("capture.") and not self._rests_on_a_guess(finding, fact):
                threat = "corruption" if finding.code == "rssp2.mac_length_low_byte_only" else None
                self.link.state.ledger.adopt(finding, self.link, fact, threat)

    def _rests_on_a_guess(self, finding: Finding, fact: Fact) -> bool:
        """A camet ZC link opens with empty packets, before any message can show that it is camet."""
        if finding.code != "gal.empty_packet" or int.from_bytes(self._payload(fact)[:2]) != Interface.ZC_VOBC:
            return False
        link = self.link.state.layering.reader(ProfileChooser).link(self._payload(fact))
        return link.basis == "assumed" or link.profile == "camet"

    def _plain(self, fact: Fact) -> None:
        """On a CBTC link only a packet counts, and not the empty messages of the safety layer."""
        link = self.link
        self.note(fact)
        if link.interface is not None and not missing_bytes(fact):
            if len(fact[3]) > self.start + self.tail and any(fact[3][self.start : len(fact[3]) - self.tail]):
                link.state.ledger.add("cbtc.not_a_packet", link, fact)
            return
        self.alive(fact)

    def alive(self, fact: Fact) -> None:
        link = self.link
        if fact[1] - link.heard > link.patience:
            link.resumed(fact)
        if self.time == -inf:
            self._begin(0, fact[1])
        link.heard = self.time = fact[1]

    def _is_valid(self, header: Header, fact: Fact) -> bool:
        link, ledger = self.link, self.link.state.ledger
        inner = [finding for finding in fact[4] if finding.code.startswith(("gal.", "ats-ats."))]
        is_packet = self._ats or inner or missing_bytes(fact) or GAL_CODEC.recognise(self._payload(fact))
        if not is_packet or not (self._ats or header.interface_type in PACKET_TYPES):
            self._plain(fact)
            return False
        self.note(fact)
        # A rejected packet counts as nothing received.
        rejected = any(finding.severity == "error" for finding in inner)
        ends = header.source_id, header.destination_id
        self._foreign = (
            self._foreign + 1
            if link.interface and (header.interface_type, ends) != (link.interface, link.ends["id"])
            else 0
        )
        if link.interface is None or (self._foreign > 2 and link.messages <= self._foreign + 1):
            self._identify(header, fact)
        elif self._foreign and not rejected:
            stranger = f"{header.interface_type:#06x} {header.source_id:#x} > {header.destination_id:#x}"
            ledger.add("link.foreign_source", link, fact, stranger=stranger)
        if rejected or self._foreign:
            return False
        self.cycle_ms = header.cycle_ms * (50 if self._ats == "dbj50" else 1)
        agreed = self._check_versions(header, fact)
        self._constant = (*header[:4], header.cycle_ms, header.protocol_version) if agreed else ()
        return True

    def _payload(self, fact: Fact) -> bytes:
        return fact[3][self.start : len(fact[3]) - self.tail]

    def _identify(self, header: Header, fact: Fact) -> None:
        link, ends = self.link, (header.source_id, header.destination_id)
        self._foreign = 0
        link.interface, link.ends["id"] = header.interface_type, ends
        profile: Any = self._ats or link.state.packet(fact, self._payload(fact)).options["profile"]
        link.set_limits(timing.TIMER_NAMES[link.interface], timing.timeout_ms(link.interface, profile) / 1000)
        if self._ats:
            link.roles = "ATS", "ATS"

    def _check_versions(self, header: Header, fact: Fact) -> bool:
        """Returns whether they are settled. DBJ50 has an ATS ignore its neighbour's data version."""
        names = (
            ("protocol_version",)
            if header.interface_type == INTERFACE_TYPES["dbj50"]
            else ("data_version", "protocol_version")
        )
        settled, peer = True, self.peer
        for name in names:
            found, theirs = getattr(header, name), peer.versions.get(name) if peer else None
            before = self.versions.setdefault(name, found)
            wanted = before if theirs is None else theirs
            if found == wanted:
                self.versions[name] = found
                continue
            other, severity = (_IT_WAS, "warning") if theirs is None else (_PEER_HAS, "error")
            values: dict[str, Any] = {
                "field": name,
                "found": found,
                "wanted": wanted,
                "other": other,
                "severity": severity,
            }
            self.link.state.ledger.add("cbtc.version_mismatch", self.link, fact, **values)
            settled = False
        return settled

    def _begin(self, sequence: int, time: float) -> None:
        self.began, self._first_sequence = time, sequence
        self.link.packets, self.link.cyclic, self.link.broken_off = self, True, False

    def restart(self) -> None:
        self.flush()
        self.in_doubt = False
        self.sequence, self._count, self._gist, self._constant, self.versions = -1, 0, self, (), {}
        if self.conversation:
            self.conversation.restart()

    def _is_next(self, sequence: int, fact: Fact) -> bool:
        wrapped = sequence < 64 and (self.sequence | 0x80000000) > 0xFFFFFFFF - 64
        if sequence > self.sequence or wrapped:
            self._judge_strays()
            self._count = 0 if wrapped else self._count
            return True
        self._strays.append((sequence, fact[1], fact))
        self.link.state.waiting[self] = None
        if self._strays.have_lasted():
            self._decide(3)
        return False

    def _decide(self, fewest: int) -> None:
        strays = self._strays
        if not strays.are_a_new_count(_LAST_SEQUENCE, fewest):
            self._judge_strays()
            return
        self._strays = Strays()
        first, _, fact = strays[0]
        self.link.state.ledger.add("link.restart", self.link, fact, counter=SEQUENCE, number=first, later=self.sequence)
        self.restart()
        for _, _, fact in strays:
            self.take(fact)

    def _judge_strays(self) -> None:
        strays, self._strays = self._strays, Strays()
        for number, time, fact in strays:
            before = [(header.sequence, other) for header, other in self._recent() if other[1] <= time]
            same = next((other for sequence, other in before if sequence == number), None)
            if same and same[0] != fact[0]:
                code = "link.repetition" if self._payload(same) == self._payload(fact) else "link.second_content"
            else:
                oldest = min((sequence for sequence, _ in before if sequence != number), default=number)
                code = "link.resequencing" if number > oldest - 3 else "link.repetition"
            self.link.state.ledger.add(code, self.link, fact, counter=SEQUENCE, number=number, later=self.sequence)

    def _recent(self) -> Iterator[tuple[Header, Fact]]:
        least, start = self.start + self._least + self.tail, self.start
        for fact in self.link.recent:
            if (
                len(fact[3]) >= least
                and (header := Header(*self._read(fact[3], start))).interface_type == self.link.interface
            ):
                yield header, fact

    def sequences_around(self, fact: Fact) -> tuple[int, int] | None:
        """Of the last packet, and of this frame's."""
        if self.sequence < 0 or len(fact[3]) < self.start + self._least + self.tail:
            return None
        return self.sequence, Header(*self._read(fact[3], self.start)).sequence

    def _echoes(self, low: int, high: float) -> dict[int, float]:
        """Our sequences between these that the peer says it received, and when it first said so."""
        echoes: dict[int, float] = {}
        for header, fact in self.peer._recent() if self.peer else ():
            if low < header.peer_sequence < high and header.peer_sequence != NO_SEQUENCE:
                echoes.setdefault(header.peer_sequence, fact[1])
        return echoes

    def was_echoed(self, low: int, high: int, missing: int) -> bool:
        """A peer with a slower cycle cannot echo every packet."""
        share = min(self.cycle_ms * (high - low) / (missing + 1) / (self.peer.cycle_ms or 1), 1) if self.peer else 1
        return len(self._echoes(low, high)) >= max(1, 0.6 * missing * share)

    def was_heard(self, start: float, end: float) -> bool:
        """Whether the peer went on receiving during a silence, which was then only the capture's."""
        times = [time for time in self._echoes(self.sequence, inf).values() if start < time <= end]
        return len(times) > 2 and end - max(times) < self.link.patience and self.sequence >= 0

    def _check_echo(self, header: Header, peer: Packets, fact: Fact) -> None:
        link, time = self.link, fact[1]
        packet = self._as_packet(header)
        if peer.sequence < 0 or peer._strays or peer.in_doubt or not peer.cycle_ms or not timing.has_echo(packet):
            return
        if peer.time > time:  # a frame that was held until its sender's restart was certain
            return
        settled = time - max(self.began, peer.began) > 2 * link.timeout
        if header.peer_sequence > peer.sequence:
            reached = peer.sequence + (time - peer.time) * 1000 / peer.cycle_ms + 2
            if header.peer_sequence > reached and (settled or peer.began <= link.first[1] + link.timeout):
                link.state.ledger.add("cbtc.bad_echo", link, fact, number=header.peer_sequence, later=peer.sequence)
            return
        # An echo from before the peer's restart says nothing of this packet.
        if header.peer_sequence < peer._first_sequence and not settled and peer.began > link.first[1] + link.timeout:
            return
        age_ms = timing.packet_age_ms(packet, peer.sequence, peer.cycle_ms)
        if age_ms is None:
            return
        if self._count % _AGE_EVERY == 0 or age_ms >= link.timeout * 1000:
            self._ages.append(age_ms)
            if len(self._ages) >= _MAX_AGES:
                self._count_ages()
        # Both counters move in whole cycles, so that much of an age is no delay.
        age = age_ms / 1000
        if age >= min(link.delay_warning + (peer.cycle_ms + self.cycle_ms) / 1000, link.timeout):
            if old := self._old:
                old.last, old.worst, old.count = time, max(old.worst, age), old.count + 1
            else:
                self._old = _OldPackets(fact, time, age)
                link.state.waiting[self] = None

    def _as_packet(self, header: Header) -> Any:
        return header._replace(cycle_ms=self.cycle_ms) if self._ats else header

    def _judge_age(self, old: _OldPackets) -> None:
        """Age is of a round trip. Where a counter shows which way the delay was, that has been reported."""
        links = [link for link in (self.link, self.link.reverse) if link]
        for link in links:
            for follower in link.followers:
                follower.measure()
        since, cycles = (
            old.first[1] - old.worst - self.link.timeout,
            (self.cycle_ms + (self.peer or self).cycle_ms) / 1000,
        )
        lateness = [late for link in links for start, end, late in link.late if end >= since and start <= old.last + 1]
        if sum(sorted(lateness)[-2:]) < (old.worst - cycles) / 2:
            severity: Any = "error" if old.worst >= self.link.timeout else "warning"
            values: dict[str, Any] = {"seconds": old.worst, "timeout": self.link.timeout, "count": old.count}
            self.link.state.ledger.add("cbtc.packet_age", self.link, old.first, severity=severity, **values)

    def _read_messages(self, fact: Fact) -> None:
        link = self.link
        if (link.interface == Interface.CI_CI and link.roles) or (fact[4] and missing_bytes(fact)):
            return
        layer = link.state.layers(fact)[0] if self._ats else link.state.packet(fact, self._payload(fact))
        if not layer.valid:
            return
        if link.roles is None and (found := roles(layer.message)):
            link.roles = found
            if link.reverse and not link.reverse.roles:
                link.reverse.roles = found[::-1]
        if self.initiator and link.roles and link.roles[1] == "VOBC":
            self.initiator = None
            link.state.ledger.add("cbtc.wrong_initiator", link, fact)
        if self.conversation is None:
            self.conversation = (self.peer and self.peer.conversation) or Conversation(link.state)
        self.conversation.read(self, layer.message.messages, fact)

    def settle(self, now: float) -> bool:
        if self._strays and now - self._strays[-1][1] > self.link.timeout:
            self._decide(2)
        if (old := self._old) and (now - old.last > 2 or now - old.first[1] > 30):
            self._old = None
            self._judge_age(old)
        return bool(self._strays or self._old)

    def _count_ages(self) -> None:
        self.link.measures.age.add(np.array(self._ages, dtype=float) / 1000)
        self._ages.clear()

    def flush(self) -> None:
        self.settle(inf)
        self._count_ages()
        link, counted = self.link, self.sequence - self._first_sequence
        if self._count >= 20 and counted > 0 and self.cycle_ms and self.time > self.began and not link.late:
            measured = (self.time - self.began) * 1000 / counted
            if abs(measured / self.cycle_ms - 1) > 0.2 and not link.silences:
                place = link.recent[-1] if link.recent else link.first
                link.state.ledger.add("cbtc.cycle_mismatch", link, place, announced=self.cycle_ms, measured=measured)
