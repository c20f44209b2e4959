"""Who sends each kind of maintenance frame, and the link that it is put on."""

from __future__ import annotations

from enum import IntEnum
from math import inf
from typing import NamedTuple

from railgram.analysis.links.context import Context
from railgram.analysis.links.families.mss.frames import Columns, History
from railgram.analysis.links.frames import Flow, Moment
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.captures.site import Device, Site
from railgram.protocols.mss import monitor, vobc, wayside
from railgram.protocols.mss.family import FAMILY
from railgram.schema import Message
from railgram.schema.summaries import Audience
from railgram.support.findings import Language, Text

MSS, TRAIN = "MSS", "VOBC"
_NUMBERED_AS_DEVICES = ("ZC", "DSU", "CI")
_ROLES = {
    TRAIN: Text("train", "列车"),
    "axle": Text("axle counter", "计轴"),
    "power": Text("power supply", "电源"),
    "monitor": Text("monitoring system", "微机监测"),
}


class Purpose(IntEnum):
    STATUS = 0
    """Periodic, and numbered one by one."""
    CYCLE = 1
    """Periodic, and numbered by the sender's cycle, of which it may send in few."""
    HEARTBEAT = 2
    EVENT = 3
    VERSIONS = 4
    ACKNOWLEDGEMENT = 5


class Kind(NamedTuple):
    peer: str
    """The end that is not the MSS."""
    purpose: Purpose
    owner: str = ""
    """The field that says which of its kind the peer is."""
    from_mss: bool = False

    @property
    def number(self) -> str:
        """The field that numbers it, if any."""
        names = {Purpose.HEARTBEAT: "", Purpose.ACKNOWLEDGEMENT: "acknowledged_sequence"}
        return names.get(self.purpose, "sequence")


def _answer(peer: str) -> Kind:
    return Kind(peer, Purpose.ACKNOWLEDGEMENT, from_mss=True)


KINDS: dict[type[Message], Kind] = {
    vobc.VobcFrame: Kind(TRAIN, Purpose.CYCLE, "train_number"),
    wayside.ZcStatus: Kind("ZC", Purpose.STATUS, "zc_id"),
    wayside.ZcAck: _answer("ZC"),
    wayside.DsuStatus: Kind("DSU", Purpose.STATUS, "dsu_id"),
    wayside.DsuAck: _answer("DSU"),
    wayside.AtsHeartbeat: Kind("ATS", Purpose.HEARTBEAT),
    wayside.AtsAlarms: Kind("ATS", Purpose.STATUS),
    wayside.AtsYard: Kind("ATS", Purpose.STATUS),
    wayside.AtsVersions: Kind("ATS", Purpose.VERSIONS),
    wayside.AtsOperations: Kind("ATS", Purpose.EVENT),
    wayside.MssAtsHeartbeat: Kind("ATS", Purpose.HEARTBEAT, from_mss=True),
    wayside.CiStatus: Kind("CI", Purpose.STATUS, "ci_id"),
    wayside.CiVersions: Kind("CI", Purpose.STATUS, "ci_id"),
    wayside.MssCiHeartbeat: Kind("CI", Purpose.HEARTBEAT, from_mss=True),
    wayside.AxleStatus: Kind("axle", Purpose.STATUS, "station_id"),
    wayside.AxleAck: _answer("axle"),
    wayside.PowerStatus: Kind("power", Purpose.STATUS, "station_id"),
    wayside.UpsStatus: Kind("power", Purpose.STATUS, "station_id"),
    wayside.PowerAck: _answer("power"),
    wayside.UpsAck: _answer("power"),
    wayside.LeuStatus: Kind("LEU", Purpose.STATUS, "station_id"),
    wayside.LeuAck: _answer("LEU"),
    monitor.MonitorHeartbeat: Kind("monitor", Purpose.HEARTBEAT, "station_code"),
    monitor.MonitorAlarms: Kind("monitor", Purpose.STATUS, "station_code"),
    monitor.TrackVoltages: Kind("monitor", Purpose.STATUS, "station_code"),
    monitor.SwitchCurrent: Kind("monitor", Purpose.EVENT, "station_code"),
    monitor.CableInsulation: Kind("monitor", Purpose.EVENT, "station_code"),
    monitor.MonitorVersions: Kind("monitor", Purpose.VERSIONS, "station_code"),
}


class MaintenanceLink(Link):
    """It has no `ids`, since the MSS, the stations and the trains are numbered apart from the line's devices."""

    vital = False
    peer = ""
    owner: int | None = None
    """The peer's own number, once a frame has given it."""
    history: History | None = None

    def moments(self, start: float, end: float) -> list[Moment]:
        """Of its valid frames between these times, if those lie in the last few minutes."""
        frames = self.history.between(self.number, start, end) if self.history else Columns.empty()
        return [frames.at(place) for place in range(len(frames.row))]

    @property
    def peer_end(self) -> int:
        return DESTINATION if self.roles and self.roles[SOURCE] == MSS else SOURCE

    def device(self, end: int) -> Device | None:
        listed = _listed(self.site, self.peer, self._owner) if end == self.peer_end else None
        return listed or super().device(end)

    def end_name(self, end: int, lang: Language) -> str:
        if device := self.device(end):
            return device.say(lang)
        if end != self.peer_end:
            return MSS
        address = self.flows[0].addresses[end] if self.flows else ""
        number = address if self._owner is None else Audience().identify("", self._owner)
        return f"{_ROLES.get(self.peer, Text.same(self.peer)).say(lang)} {number}".strip()

    @property
    def _owner(self) -> int | None:
        return self.reverse.owner if isinstance(self.reverse, MaintenanceLink) and self.owner is None else self.owner


def _listed(site: Site, peer: str, owner: int | None) -> Device | None:
    if peer == TRAIN and owner is not None:
        trains = [each for each in site.devices if each.train_number == owner]
        return next(iter(trains or [each for each in site.devices if (each.role, each.id) == (TRAIN, owner)]), None)
    return site.device(owner) if peer in _NUMBERED_AS_DEVICES else None


class Senders:
    """A peer is known by its own number, and else by its name in the site file or by its address."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._by_owner: dict[tuple[str, int], MaintenanceLink] = {}
        self._by_address: dict[tuple[str, bool, object], MaintenanceLink] = {}
        self._by_flow: dict[Flow, MaintenanceLink] = {}

    def last_on(self, flow: Flow) -> MaintenanceLink | None:
        """For a frame that cannot be read."""
        return self._by_flow.get(flow)

    def link(self, kind: Kind, owner: int | None, flow: Flow, at: Moment) -> MaintenanceLink:
        address = flow.addresses[DESTINATION if kind.from_mss else SOURCE]
        place = self._context.site.device_at(address) or address
        here, back = (self._by_address.get((kind.peer, way, place)) for way in (kind.from_mss, not kind.from_mss))
        if kind.peer in _NUMBERED_AS_DEVICES and not owner:
            owner = None  # Its maintenance unit has not heard from it yet.
        if kind.from_mss:
            known = back.reverse if back else None
        else:
            known = None if owner is None else self._by_owner.get((kind.peer, owner))
        is_free = here is not None and (owner is None or here.owner is None)
        link = known if isinstance(known, MaintenanceLink) else here if here and is_free else self._open(kind, at)
        if here and here is not link and here.owner is None and (not kind.from_mss or here.reverse is None):
            self._context.merge(here, link, at)
        if owner is not None:
            link.owner, self._by_owner[kind.peer, owner] = owner, link
        if back and not (back.reverse or link.reverse):
            link.reverse, back.reverse = back, link
        self._by_address[kind.peer, kind.from_mss, place] = self._by_flow[flow] = link
        return link

    def _open(self, kind: Kind, at: Moment) -> MaintenanceLink:
        link = self._context.new_link_of(MaintenanceLink, FAMILY, inf, at)
        link.peer, link.roles = kind.peer, (MSS, kind.peer) if kind.from_mss else (kind.peer, MSS)
        link.interface_name, link.expects_answer = f"{kind.peer}-{MSS}", kind.peer not in (TRAIN, "monitor")
        link.cyclic = link.copies_all = False
        link.row.timeout = inf
        return link
