"""One side of one link in a capture, and the application that plays it again."""

from collections import OrderedDict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from railgram.captures import Site
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.gathering import Gathered, gather
from railgram.captures.io.sources import is_capture_file, not_a_capture, source_name, source_size
from railgram.captures.net.network import NetworkDecoder
from railgram.captures.net.packets import Segment
from railgram.captures.reading import Reading
from railgram.harness.line.devices import Device, Kind
from railgram.harness.line.role import Inbox, Outbox, Role
from railgram.harness.line.world import World
from railgram.harness.loopback import Address, is_loopback
from railgram.protocols import cbtc
from railgram.protocols.cbtc.codec import roles
from railgram.protocols.cbtc.timing import sender_cycle_ms
from railgram.support.datagrams import Datagram
from railgram.support.findings import InputError, Text
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import FilePath

_REMEMBERED_PACKETS, _MOST_SIDES, _MOST_LISTED = 256, 4096, 12
_MOST_HOSTS = 100_000
_LONGEST_GAP_MS = 60_000
_LINGER_MS = 2000
"""After the last packet, so that the peer has a cycle in which to act on it."""


class Recorded(NamedTuple):
    packet: cbtc.Packet | cbtc.AtsFrame
    profile: cbtc.Profile
    data: bytes


class Side(NamedTuple):
    """A sender, its receiver, and its first packet."""

    kinds: tuple[Kind, Kind]
    first: Recorded

    @property
    def ids(self) -> tuple[int, int]:
        return self.first.packet.source_id, self.first.packet.destination_id


@dataclass(frozen=True)
class Recording:
    path: FilePath
    site: Site
    profile: str | None = None

    def __post_init__(self) -> None:
        if None in map(source_size, self._files.sources):
            raise InputError(
                Text("not a file; replay reads its capture more than once", "不是文件；回放需要多次读取抓包文件").at(
                    self.path
                )
            )

    def hosts(self, refusing: Collection[Address]) -> set[str]:
        """Those beyond loopback, which may be working equipment. On loopback, only a port in the capture is refused."""
        hosts: set[str] = set()
        for packet in self._captured():
            for text, port in (packet.source, packet.destination):
                host = text.removeprefix("::ffff:")
                if host not in hosts and not is_loopback(host):
                    hosts.add(host)
                for address in refusing:
                    if address.host.partition("%")[0] == host and (host in hosts or address.port == port):
                        raise InputError(
                            Text(
                                f"{address} is in the capture (frame {packet.frame}), "
                                "and replay never sends to such an address",
                                f"{address}出现在抓包文件中（第{packet.frame}帧），回放绝不向这样的地址发送",
                            )
                        )
            if len(hosts) > _MOST_HOSTS:
                raise InputError(
                    Text(
                        f"over {_MOST_HOSTS} hosts; cut the capture down to the link",
                        f"主机超过{_MOST_HOSTS}个；请先从抓包中截取所需的链路",
                    ).at(self.path)
                )
        return hosts

    @cached_property
    def _files(self) -> Gathered:
        """Gathered once, so that what is played is what `hosts` has seen."""
        return gather([self.path])

    def _captured(self) -> Iterator[Datagram | Segment]:
        network = NetworkDecoder()
        for source in self._files.sources:
            if not is_capture_file(source):
                raise not_a_capture(source_name(source))
            with CaptureReader(source) as capture:
                yield from chain.from_iterable(map(network.feed, capture.batches()))

    def _packets(self) -> Iterator[Recorded]:
        options = {"profile": self.profile} if self.profile else {}
        for record in Reading(self._files, self.site, options):
            layer = record.layer("gal") or record.layer("ats-ats")
            if layer and all(each.valid for each in record.layers):
                yield Recorded(layer.message, layer.options.get("profile", "dbj50"), layer.data)

    def find_side(self, source: str | None, destination: str | None) -> Side:
        """Each end is an id, a name in the site file, a kind of device, or None for any."""
        sides: dict[tuple[int, int], Side] = {}
        for recorded in self._packets():
            ids = recorded.packet.source_id, recorded.packet.destination_id
            if ids not in sides and len(sides) < _MOST_SIDES and (kinds := roles(recorded.packet)):
                sides[ids] = Side(kinds, recorded)  # type: ignore[arg-type]
            elif ids in sides:
                # The profile is certain only once a message has shown it.
                sides[ids] = sides[ids]._replace(first=sides[ids].first._replace(profile=recorded.profile))
        if not sides:
            raise InputError(
                Text(
                    "no CBTC packets were found, so there is nothing to replay", "没有找到CBTC包，没有可回放的内容"
                ).at(self.path)
            )
        fitting = [side for side in sides.values() if all(map(self._fits, (source, destination), side.kinds, side.ids))]
        if len(fitting) == 1:
            return fitting[0]
        choices = fitting or list(sides.values())
        lines = [self._choice(side) for side in choices[:_MOST_LISTED]]
        if (more := len(choices) - _MOST_LISTED) > 0:
            lines.append(Text(f"and {more} more", f"以及另外{more}条"))
        problem = Text("several links fit", "有多条链路符合") if fitting else Text("no link fits", "没有符合的链路")
        heading = problem.then(Text("; choose one of", "；请从以下选择一条")).at(self.path)
        raise InputError(Text.same("\n  ").join([heading, *lines]))

    def _choice(self, side: Side) -> Text:
        (source, destination), (sender, receiver) = map(self._label, side.ids), side.kinds
        options = f"--from {source} --to {destination}"
        return Text(f"{options} ({sender} to {receiver})", f"{options}（{sender}发往{receiver}）")

    def _fits(self, name: str | None, kind: Kind, device_id: int) -> bool:
        if name is None or to_integer(name) == device_id:
            return True
        device = self.site.device_named(name)
        return device.id == device_id if device else name.upper() in (kind, "TRAIN" if kind == "VOBC" else kind)

    def _label(self, device_id: int) -> str:
        device = self.site.device(device_id)
        return f'"{device.name}"' if device else f"0x{device_id:08X}"

    def packets_of(self, side: Side) -> Iterator[Recorded]:
        """Each once, though two networks carry it."""
        seen: OrderedDict[bytes, None] = OrderedDict()
        is_ats = side.kinds == ("ATS", "ATS")
        for recorded in replace(self, profile=side.first.profile)._packets():
            packet = recorded.packet
            if (packet.source_id, packet.destination_id) != side.ids or recorded.data in seen:
                continue
            seen[recorded.data] = None
            if len(seen) > _REMEMBERED_PACKETS:
                seen.popitem(last=False)
            if packet.messages or not is_ats:  # the ATS transport sends its own heartbeats
                yield recorded


class Pace(NamedTuple):
    speed: float
    patience_s: float
    """How long to wait for a peer that is silent."""


class Player(Role):
    """Says the first packet until the peer answers, and then each of the others when it is due."""

    def __init__(
        self, device: Device, world: World, peer: Device, packets: Iterator[Recorded], pace: Pace, cycle_ms: int
    ) -> None:
        super().__init__(device, world)
        self.played = 0
        self.gave_up = False
        self._peer, self._packets, self._pace, self._cycle_ms = peer, packets, pace, cycle_ms
        self._is_ats = peer.kind == device.kind == "ATS"
        first = next(packets, None)
        if first is None:
            raise InputError(
                Text(
                    "that side sent nothing but heartbeats, so there is nothing to replay",
                    "该侧只发送了心跳，没有可回放的内容",
                )
            )
        self._last, self._next = first, next(packets, None)
        self._last_due = 0.0
        self._heard_at = self._played_at = 0

    def restart(self) -> Role:
        return self

    def wanted(self) -> list[Device]:
        return [self._peer]

    def cycle(self, now: int, inbox: Inbox) -> Outbox:
        heard = inbox.get(self._peer)
        if self.played and self._next is None:
            self.finished = now - self._played_at >= _LINGER_MS
            return {}
        if heard is None or not (self.played or heard.sequence or self._is_ats):
            self.finished = self.gave_up = now - self._heard_at >= self._pace.patience_s * 1000
            self._last_due += self._cycle_ms  # the recording waits while the link is down
            return {self._peer: list(self._last.packet.messages)}
        self._heard_at = now
        if not self.played:
            self.played, self._last_due, self._played_at = 1, now, now
            return {self._peer: list(self._last.packet.messages)}
        return self._due(now)

    def _due(self, now: int) -> Outbox:
        due: list[Recorded] = []
        while self._next and (self._is_ats or not due):
            when = self._last_due + self._gap_ms(self._next) / self._pace.speed
            if when > now + self._cycle_ms / 2:
                break
            due.append(self._next)
            self._last, self._last_due, self._next = self._next, when, next(self._packets, None)
            self.played, self._played_at = self.played + 1, now
        # In slow motion the peer's timers still run at full speed, so a packet stands until the next is due.
        stretched_cycle = sender_cycle_ms(self._last.packet) / self._pace.speed
        slowed = not self._is_ats and stretched_cycle > self._cycle_ms + 1
        if not due and slowed and now - self._last_due < 1.5 * stretched_cycle:
            due.append(self._last)
        return {self._peer: [message for each in due for message in each.packet.messages]} if due else {}

    def _gap_ms(self, following: Recorded) -> int:
        """By the sender's own counter, which has none of the network's jitter; after a restart, one cycle."""
        cycles = following.packet.sequence - self._last.packet.sequence
        return min((cycles if cycles >= 0 else 1) * sender_cycle_ms(following.packet), _LONGEST_GAP_MS)
