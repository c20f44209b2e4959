"""Puts each record on its link, and has what is new in it compared."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from railgram.analysis.changes.cbtc.fields import Comparer, Difference
from railgram.analysis.changes.cbtc.links import Limits, Link, Side
from railgram.analysis.changes.cbtc.networks import Route
from railgram.analysis.changes.cbtc.states import Seen, States
from railgram.analysis.changes.cbtc.vocabulary import class_name, device
from railgram.analysis.changes.engine import Engine
from railgram.analysis.changes.knowledge import Knowledge
from railgram.analysis.changes.model import Change, Key, Place
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.protocols.cbtc import AtsFrame
from railgram.protocols.cbtc.codec import JOINED_ATS_CODEC, roles
from railgram.protocols.cbtc.timing import TIMER_NAMES, sender_cycle_ms, timeout_ms
from railgram.protocols.rssp1.config import NETWORK_DOWN_MS
from railgram.protocols.rssp1.frames import RSD, InteractionClass
from railgram.protocols.rssp2.packets import ConnectRequest, EcData, PacketType, TtsData
from railgram.schema import Layer
from railgram.support.bounded import BoundedTable

MAX_LINKS = 5000
_PRIVATE_TIMEOUT_S = 6.0
# After this long, a lost link no longer explains what its train does; after the second, it is forgotten.
_LAPSE_S = 300.0
_FORGET_S = 6 * 3600.0
_MAX_PAYLOAD_SIZES = 8


class _Lane(NamedTuple):
    """One direction of one link on one route."""

    link: Link
    side: Side
    route: Route


class Traffic:
    def __init__(self, engine: Engine, knowledge: Knowledge, site: Site) -> None:
        self._engine, self._site = engine, site
        self._ignored = knowledge.ignored
        self._named = knowledge.named_places()
        self._states = States(engine)
        self._comparers: dict[type, tuple[str, Comparer]] = {}
        self._links: dict[Key, Link] = {}
        self._lanes: BoundedTable[Hashable, _Lane] = BoundedTable()
        # By addresses alone, for frames whose content cannot be trusted or names no device.
        self._last_lane: BoundedTable[Hashable, _Lane] = BoundedTable()
        self._callers: BoundedTable[Hashable, tuple[str, str]] = BoundedTable()

    def feed(self, record: Record, time: float) -> None:
        outer, inner = record.layers[0], record.layers[-1]
        codec, message = outer.codec, outer.message
        if codec not in ("rssp1", "rssp2", "gal", "ats-ats"):
            return
        place = {"frame": record.frame, "file": record.file} if record.file else {"frame": record.frame}
        addresses: Hashable = record.source, record.destination
        if codec == "rssp1" and message is not None:
            addresses = addresses, message.source_address, message.destination_address
        is_standby = codec == "rssp1" and outer.valid and message.interaction_class == InteractionClass.STANDBY
        application = record.layer("gal") or record.layer("ats-ats")
        if not (outer.valid and (application or inner).valid):
            if lane := self._last_lane.get(addresses):
                lane.side.rejected += 1
        elif is_standby:
            # Receivers take no data from a standby unit, so it does not keep the link alive.
            if lane := self._last_lane.get((message.source_address, message.destination_address)):
                lane.side.standby_frames += 1
        elif application:
            self._packet(record, application, addresses, time, place)
        elif isinstance(message, RSD):
            ends = (f"RSSP-I 0x{number:04X}" for number in (message.source_address, message.destination_address))
            self._private(record, addresses, *ends, time=time, place=place, sequence=message.sequence_number)
        elif codec == "rssp2":
            self._rssp2(record, message, addresses, time, place)

    def watch(self, now: float, last_captured: float) -> None:
        """Call as time passes, to notice silence."""
        for link in list(self._links.values()):
            if link.silent_since is None and link.quiet_sides(now) and self._is_over(link, now):
                self._close(link, now)
                continue
            link.watch(now, last_captured)
            if link.silent_since is not None:
                if now - link.silent_since > _FORGET_S:
                    self._close(link, now)
                elif now - link.silent_since > _LAPSE_S and not link.lapsed:
                    link.lapsed = True
                    self._lapse(link, link.silent_since + _LAPSE_S)

    def _is_over(self, link: Link, now: float) -> bool:
        """Only a ZC link must end by deregistration. A train leaves an ATS or a CI by going on to the next."""
        role = dict(link.key).get("role")
        if link.leaving or link.key[0][0] != "train" or role == "ZC":
            return link.leaving
        others = (other for other in self._links.values() if other is not link and other.key[0] == link.key[0])
        return link.released or any(other.key[2] == link.key[2] and not other.quiet_sides(now, 0.5) for other in others)

    def _lapse(self, link: Link, time: float) -> None:
        for data_class, key, fields in link.streams():
            self._engine.lapse(time, data_class, key, fields)
        self._states.end(link, time)

    def _close(self, link: Link, time: float) -> None:
        self._lapse(link, time)
        del self._links[link.key]

    def _is_open(self, lane: _Lane) -> bool:
        return self._links.get(lane.link.key) is lane.link

    def _lane(self, record: Record, key: Key, sender: str, receiver: str, limits: Limits, time: float) -> _Lane:
        peer = str(key[1][1])
        own = receiver if sender == peer else sender
        link = self._links.get(key)
        if link is None:
            if len(self._links) >= MAX_LINKS:
                self._close(next(iter(self._links.values())), time)
                self._engine.limits_hit.add(f"over {MAX_LINKS:,} links at once, so the oldest were forgotten")
            link = self._links[key] = Link(key, own, peer, limits, lambda change: self._engine.add([change]))
        source, destination = (end.address if end else "0.0.0.0" for end in (record.source, record.destination))
        ends = (source, destination) if sender == peer else (destination, source)
        return _Lane(link, link.peer if sender == peer else link.own, Route(*ends, record.vlans, record.network))

    def _note(self, record: Record, addresses: Hashable, lane: _Lane) -> _Lane:
        self._last_lane[addresses] = lane
        if isinstance(frame := record.layers[0].message, RSD):
            self._last_lane[frame.source_address, frame.destination_address] = lane
        return lane

    def _packet_lane(self, record: Record, layer: Layer, time: float) -> _Lane | None:
        packet = layer.message
        if not (known := roles(packet)):
            return None
        ends = list(zip(known, (packet.source_id, packet.destination_id), strict=True))
        sender, receiver = (device(*end) for end in ends)
        own, peer = sorted(ends, key=lambda end: (end[0] != "VOBC", end[1]))
        first = ("train", own[1]) if own[0] == "VOBC" else ("device", device(*own))
        settings = self._site.link(packet.source_id, packet.destination_id)
        default = timeout_ms(packet.interface_type, layer.options["profile"]) / 1000
        limits = Limits(
            self._site.timer("network_down", NETWORK_DOWN_MS / 1000, settings),
            self._site.timer(TIMER_NAMES[packet.interface_type], default, settings),
        )
        return self._lane(record, (first, ("peer", device(*peer)), ("role", peer[0])), sender, receiver, limits, time)

    def _packet(self, record: Record, layer: Layer, addresses: Hashable, time: float, place: Place) -> None:
        packet = layer.message
        name = addresses, record.vlans, record.network, packet.interface_type, packet.source_id, packet.destination_id
        lane = self._lanes.get(name)
        if not (lane and self._is_open(lane)):
            if not (lane := self._packet_lane(record, layer, time)):
                return
            earlier = self._last_lane.get(addresses)
            if earlier and self._is_open(earlier) and len(earlier.link.key) == 2:
                self._close(earlier.link, time)  # It only seemed to carry private data.
            self._lanes[name] = self._note(record, addresses, lane)
        link, side, route = lane
        is_new = link.accept(side, time, place, packet.sequence, sender_cycle_ms(packet) / 1000 or None)
        link.carried(side, route, time, place)
        if isinstance(packet, AtsFrame):
            # Several frames may share one cycle's number, and comparing a copy does no harm.
            joined = (later.message for later in record.layers if later.handler is JOINED_ATS_CODEC and later.valid)
            messages = [*packet.messages, *joined]
            is_new = packet.sequence == side.sequence
        elif is_new:
            messages = packet.messages
            link.echoed(side, packet.peer_sequence, time, place)
        if is_new:
            seen = Seen(link, side, time, place)
            for message in messages:
                self._message(seen, message)

    def _message(self, seen: Seen, message: Any) -> None:
        kind = type(message)
        if reader := self._states.readers.get(kind):
            reader(seen, message)
        if kind not in self._comparers:
            name = class_name(kind)
            self._comparers[kind] = name, Comparer(kind, lambda field: (name, field) in self._ignored)
        data_class, comparer = self._comparers[kind]
        if comparer.watches:
            before, seen.side.messages[kind] = seen.side.messages.get(kind), message
            for difference in comparer.differences(before, message) if before else ():
                self._report(seen, data_class, difference)

    def _report(self, seen: Seen, data_class: str, difference: Difference) -> None:
        link, side, time, place = seen
        key = (*link.key, ("sender", side.name))
        if (data_class, difference.field) in self._named and not isinstance(difference.new, bytes):
            shown = [(difference, False)]
        else:
            shown = list(side.pace.thinned(time, data_class, difference))
        for (item, field, old, new), is_busy in shown:
            about = (*key, ("item", item)) if item else key
            if is_busy:
                change = Change(time, "", "busy", key, "field", None, f"{data_class}.{field} {item}".strip(), place)
            else:
                change = Change(time, "", data_class, about, field, old, new, place)
            self._engine.add([change])

    def _rssp2(self, record: Record, packet: Any, addresses: Hashable, time: float, place: Place) -> None:
        lane = self._last_lane.get(addresses)
        if isinstance(packet, ConnectRequest):
            caller, called = (f"RSSP-II 0x{number:06X}" for number in (packet.calling_id, packet.called_id))
            self._callers[addresses] = caller, called
            self._callers[record.destination, record.source] = called, caller
        elif packet.packet_type == PacketType.DI:
            if lane and self._is_open(lane):
                reason = f"{packet.reason}/{packet.sub_reason}" if hasattr(packet, "reason") else None
                lane.link.release(lane.side, time, place, reason)
                lane.link.leaving |= len(lane.link.key) == 2
        elif isinstance(packet, EcData | TtsData) and packet.user_data and record.source and record.destination:
            ends = self._callers.get(addresses, (f"IP {record.source.address}", f"IP {record.destination.address}"))
            self._private(record, addresses, *ends, time=time, place=place, sequence=packet.SN)

    def _private(
        self,
        record: Record,
        addresses: Hashable,
        sender: str,
        receiver: str,
        *,
        time: float,
        place: Place,
        sequence: int,
    ) -> None:
        """A safety frame whose user data is of no known format is compared byte by byte."""
        lane = self._last_lane.get(addresses)
        if lane and len(lane.link.key) > 2:
            return
        if not (lane and self._is_open(lane)):
            own, peer = sorted((sender, receiver))
            silence = self._site.timer("network_down", NETWORK_DOWN_MS / 1000)
            limits = Limits(silence, self._site.timer("link_timeout", _PRIVATE_TIMEOUT_S))
            key = ("device", own), ("peer", peer)
            lane = self._note(record, addresses, self._lane(record, key, sender, receiver, limits, time))
        link, side, route = lane
        is_new = link.accept(side, time, place, sequence, None)
        link.carried(side, route, time, place)
        data = record.layers[0].message.user_data
        if is_new and ("user_data", "payload") not in self._ignored:
            # A link may take turns between several kinds of message, which their sizes tell apart.
            before = side.messages.pop(len(data), None) or side.messages.get("last", data)
            side.messages[len(data)] = side.messages["last"] = data
            if len(side.messages) > _MAX_PAYLOAD_SIZES:
                del side.messages[next(size for size in side.messages if size != "last")]
            if before != data:
                self._report(Seen(link, side, time, place), "user_data", Difference("", "payload", before, data))
