"""The simulated devices' reports to the maintenance system (T/CAMET 04011.7).

It only looks on, with a chance of its own, so the rest of the traffic is the same with it as without.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import timedelta, timezone
from itertools import count
from math import exp
from random import Random

from railgram.captures.io.writer import udp_frame
from railgram.harness.line.devices import Device
from railgram.harness.line.events import ALARMS
from railgram.harness.line.track import TERMINAL, opposite
from railgram.harness.line.vobc import Vobc
from railgram.harness.line.world import World
from railgram.harness.simulator.host import Host
from railgram.harness.simulator.network import SUBNETS, Network, address
from railgram.protocols import mss
from railgram.protocols.cbtc.codes import Direction
from railgram.protocols.mss import monitor, terms, wayside
from railgram.protocols.mss.terms import Flag, LinkState, Redundancy, TrainLink
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Text

BRAKE_CAUSES = {
    "link_timeout": Text("no authority from the ZC", "与ZC通信超时"),
    "ordered_by_zc": Text("ordered by the ZC", "ZC命令紧急制动"),
    "authority_shortened": Text("authority shortened", "移动授权回缩"),
    "platform_hazard": Text("hazard at the platform", "站台区域危险"),
    "overspeed": Text("overspeed", "超速"),
    "onboard_fault": Text("on-board fault", "车载设备故障"),
    "position_lost": Text("position lost", "位置丢失"),
    "integrity_lost": Text("integrity lost", "列车完整性丢失"),
    "doors": Text("doors not closed", "车门未关闭"),
    "rollback": Text("rollback", "后溜"),
    "reversing": Text("reversing", "退行超限"),
    "obstacle_passed": Text("obstacle passed", "冒进"),
    "unexplained": Text("other", "其他"),
}
"""From bit 0 up. The standard assigns none, so these are the simulator's own, as are the next."""
DEVICE_FAULTS = {name: Text.same(name.removeprefix("fault_")) for name in ALARMS}

MSS_PORT, _PERIOD_S, _STATION_CODE = 40000, 1.0, 1
MSS_HOST, _MONITOR_HOST = 5, 6
_RADIO_DELAY_S, _WIRED_DELAY_S, _ANSWER_S = 0.02, 0.0005, 0.003
_BEIJING = timezone(timedelta(hours=8))
_MAP_VERSION, _SOFTWARE_VERSION = 0x010000, 0x01000000
_THROW_S, _SAMPLE_S = 5.2, 0.04
_KMH_PER_CM_S = 0.036


class Maintenance:
    def __init__(self, net: Network, world: World, hosts: Mapping[Device, Host], seed: int) -> None:
        self._net, self._world, self._plan, self._hosts = net, world, world.plan, hosts
        self._random = Random(f"maintenance {seed}")
        self._ip_ids: dict[str, Iterator[int]] = defaultdict(count)
        self._numbers: dict[object, Iterator[int]] = defaultdict(lambda: count(1))
        """By the node that sends, which is a new one after a restart."""
        self._has_heard: dict[object, set[Device]] = defaultdict(set)
        self._reversed: set[int] = set()
        self._throws: dict[int, Iterator[int]] = defaultdict(lambda: count(self._random.randrange(1000, 9000)))
        for device in (*self._plan.fleet["VOBC"], *self._plan.fleet["ZC"]):
            net.at(self._random.random() * _PERIOD_S, self._report, device)
        net.at(self._random.random() * _PERIOD_S, self._monitor)

    def _time(self, ago: float = 0.0) -> mss.Time:
        now = self._plan.clock(round((self._net.now - ago) * 1000)).astimezone(_BEIJING)
        return mss.Time(
            year=now.year - 2000, month=now.month, day=now.day, hour=now.hour, minute=now.minute, second=now.second
        )

    def _send(self, frame: mss.Frame, network: int, ends: tuple[str, str], delay: float, via: Device | None) -> None:
        source, destination = (Endpoint(end, MSS_PORT) for end in ends)
        packet = udp_frame(source, destination, mss.encode(frame), ip_id=next(self._ip_ids[source.address]))
        for point in dict.fromkeys([None, via]):
            self._net.record(self._net.recorder.tap(point, network), self._net.now + delay, packet)

    def _report(self, device: Device) -> None:
        net, host = self._net, self._hosts[device]
        net.at(net.now + _PERIOD_S, self._report, device)
        if device in net.powered_off:
            return
        role = host.node.role
        frame = self._of_train(host, role) if isinstance(role, Vobc) else self._of_zc(host)
        for network, subnet in enumerate(SUBNETS):
            ends = address(device, network), f"{subnet}{MSS_HOST}"
            delay = (_RADIO_DELAY_S if isinstance(role, Vobc) else _WIRED_DELAY_S) * (1 + self._random.random())
            if isinstance(frame, mss.ZcStatus):
                answer = wayside.ZcAck(time=frame.time, acknowledged_sequence=frame.sequence)
                self._send(frame, network, ends, delay, device)
                self._send(answer, network, ends[::-1], delay + _ANSWER_S, device)
            elif not self._radio_is_lost(device, network):
                self._send(frame, network, ends, delay, device)

    def _radio_is_lost(self, train: Device, network: int) -> bool:
        """A fault that cuts it off from every ZC and ATS is taken to cut it off from the MSS too."""
        routes = {(train, peer) for peer in (*self._plan.fleet["ZC"], *self._plan.fleet["ATS"])}
        return any(
            fault.kind in ("outage", "fade") and network in fault.networks and routes <= {*fault.routes}
            for fault in (effect.fault for effect in self._net.injector.effects)
            if fault.at <= self._net.now < fault.until and fault.amount is None
        )

    def _of_train(self, host: Host, role: Vobc) -> mss.VobcFrame:
        train, now = role.train, round(self._net.now * 1000)
        failures = {event.alarm or event.kind for event in self._world.events_of(host.device, now)}
        supervised, driven = train.supervised and "stable" not in failures, train.driver and train.driver.kind != "roll"
        mode = terms.DrivingMode.CM if driven else terms.DrivingMode.AM
        cause = train.brake_reason.cause if train.braking and train.brake_reason else None
        report = mss.Report(
            time=self._time(),
            control_level=terms.ControlLevel.CBTC if supervised else terms.ControlLevel.INTERLOCKING,
            driving_mode=mode if supervised else terms.DrivingMode.RM,
            speed_kmh=round(train.vehicle.speed * _KMH_PER_CM_S),
            device_faults=sum(1 << bit for bit, name in enumerate(DEVICE_FAULTS) if name in failures),
            platform_id=train.stop.platform_id if train.on_the_mark and train.stop.station else 0,
            emergency_brake=Flag(train.braking),
            emergency_brake_causes=1 << list(BRAKE_CAUSES).index(cause) if cause else 0,
            position_lost=Flag("position_lost" in failures),
            map_version=_MAP_VERSION,
            atp_version=_SOFTWARE_VERSION,
            active_cab=terms.Cab.TC1 if train.vehicle.direction == Direction.UP else terms.Cab.TC2,
        )
        for kind, names in (("ZC", ("zc", "next_zc")), ("ATS", ("ats", "next_ats")), ("CI", ("ci",))):
            for name, peer in zip(names, (peer for peer in role.wanted() if peer.kind == kind), strict=False):
                setattr(report, f"{name}_id", peer.id)
                setattr(report, f"{name}_link", TrainLink(peer in host.node.heard))
        sequence = host.node.sequence % 0x7FFFFFFF + 1
        return mss.VobcFrame(
            train_number=host.device.id & 0xFFF, destination_id=1, sequence=sequence, messages=[report]
        )

    def _of_zc(self, host: Host) -> mss.ZcStatus:
        zc, heard, units = host.device, host.node.heard, host.units
        known = self._has_heard[host.node] = self._has_heard[host.node] | heard
        ci, now = self._plan.device("CI", zc.number), round(self._net.now * 1000)
        ci_lost = self._world.event("ci_lost", zc, now) or ci in self._net.powered_off
        ats_lost = self._plan.device("ATS", self._plan.line_of(zc.number - 1)) in self._net.powered_off

        def link(peer: Device) -> LinkState:
            return LinkState.NORMAL if peer in heard else LinkState.FAULTY if peer in known else LinkState.UNKNOWN

        known -= {peer for peer in known - heard if peer.kind == "VOBC" and not self._is_in_zone(peer, zc)}
        both = (Redundancy.SYSTEM_1_ACTIVE, Redundancy.SYSTEM_2_ACTIVE)
        alone = (Redundancy.SYSTEM_2_FAILED, Redundancy.SYSTEM_1_FAILED)
        return mss.ZcStatus(
            time=self._time(),
            zc_id=zc.id,
            sequence=next(self._numbers[host.node]),
            redundancy_state=(alone if units.standby_faults else both)[units.active],
            dsu_link=LinkState.NO_DSU,
            ats_link=LinkState.FAULTY if ats_lost else LinkState.NORMAL,
            cis=[wayside.CiLink(ci_id=ci.id, ci_link=LinkState.FAULTY if ci_lost else LinkState.NORMAL)],
            neighbours=[
                wayside.NeighbourLink(neighbour_id=peer.id, neighbour_link=link(peer))
                for peer in host.node.role.neighbours()
            ],
            software_version=[_SOFTWARE_VERSION],
            trains=[
                wayside.ZcTrain(train_id=train.id, train_link=link(train))
                for train in self._plan.fleet["VOBC"]
                if train in known
            ],
        )

    def _is_in_zone(self, train: Device, zc: Device) -> bool:
        where = self._world.trains.get(train.id)
        return where is not None and self._plan.track.zone_at(where.direction, where.end) == zc.number - 1

    def _monitor(self) -> None:
        """The switch at each end of the line lies reverse while a train sets out from its turn-back track."""
        self._net.at(self._net.now + _PERIOD_S, self._monitor)
        self._from_monitor(monitor.MonitorHeartbeat(station_code=_STATION_CODE, time=self._time()))
        leaving = (where.direction for where in self._world.trains.values() if where.start < TERMINAL)
        before, self._reversed = self._reversed, {self._plan.track.switch_id(opposite(each)) for each in leaving}
        for switch in sorted(before ^ self._reversed):
            movement = terms.Movement.REVERSE_TO_NORMAL if switch in before else terms.Movement.NORMAL_TO_REVERSE
            self._net.at(self._net.now + _THROW_S, self._thrown, switch, movement)

    def _thrown(self, switch: int, movement: terms.Movement) -> None:
        self._from_monitor(
            mss.SwitchCurrent(
                station_code=_STATION_CODE,
                time=self._time(),
                sequence=next(self._numbers[self]),
                device_id=switch & 0xFFFF,
                started_at=self._time(_THROW_S),
                movement=movement,
                curve_type=terms.CurveType.AC,
                curves=[monitor.Curve(current=list(self._current(phase))) for phase in range(3)],
                throw_count=next(self._throws[switch]),
            )
        )

    def _current(self, phase: int) -> Iterator[int]:
        """In 0.01 A: the motor's starting surge, its running current, and then that of the detection circuit."""
        for sample in range(round(_THROW_S / _SAMPLE_S)):
            seconds = sample * _SAMPLE_S
            running = 190 + 8 * phase + 380 * exp(-seconds / 0.15) + self._random.uniform(-6, 6)
            detecting = 55 if phase != 1 and seconds < _THROW_S - 0.2 else 0
            yield 0 if not sample else round(running) if seconds < _THROW_S - 0.9 else detecting

    def _from_monitor(self, frame: mss.Frame) -> None:
        for network, subnet in enumerate(SUBNETS):
            self._send(frame, network, (f"{subnet}{_MONITOR_HOST}", f"{subnet}{MSS_HOST}"), _WIRED_DELAY_S, None)
