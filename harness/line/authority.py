"""How far a train may go within one zone, and the two messages that say so."""

from collections.abc import Iterator, Mapping

from railgram.harness.line.events import Root
from railgram.harness.line.role import copied, point_fields
from railgram.harness.line.track import SECTION, TERMINAL, Stop, Stretch, opposite
from railgram.harness.line.world import World
from railgram.protocols.cbtc import Esb, Psd, Switch, zc_vobc
from railgram.protocols.cbtc.codes import Button, Destination, PsdState, SwitchState, Validity
from railgram.protocols.cbtc.terms import position_fields
from railgram.protocols.cbtc.zc_zc import Authority, Tsr

_OVERLAP, _BEHIND_A_TRAIN, _SHORT_OF_BUFFERS = 50_00, 30_00, 5_00
_MOST_TSRS = 10
_START, _END = tuple(position_fields("ma_start")), (*position_fields("protection", "obstacle"), "overlap_valid")
_TSR_FIELDS = (*position_fields("tsr_start", "tsr_end"), "tsr_speed")


def find_authority(
    world: World, now: int, train: int, allowed: Stretch, front: int, trains: Mapping[int, Stretch]
) -> tuple[Authority, int]:
    """The MA from the start of `allowed` to the first danger, or else to its end; and where it ends."""
    track, (direction, start, end) = world.plan.track, allowed
    end, root = min(end, track.length - _SHORT_OF_BUFFERS), None
    for place, danger in _dangers(world, now, train, allowed, front, trains):
        if place < end:
            end, root = place, danger

    obstacle = None
    for stop in track.stops[direction]:
        if stop.end < front or stop.start - TERMINAL > end:
            continue
        if not stop.station:
            if front <= (home := track.length - TERMINAL) and world.terminal_taken(direction, trains, train):
                end, root = (home, None) if home < end else (end, root)
        elif end > stop.end:
            if world.event("skip", stop, now):
                world.set_route(train, stop)
            if not world.route_set(train, stop):
                obstacle = stop.end if end >= stop.end + _OVERLAP else None
                end, root = stop.end + _OVERLAP if obstacle else stop.end, None
                break
    world.note_cut(train, max(start, end), root)

    platforms = [stop for stop in track.stops[direction][:-1] if stop.end > start and stop.start < end]
    authority = Authority(
        ma_direction=direction,
        **point_fields("ma_start", track.point(direction, start)),
        **point_fields("protection", track.point(direction, max(start, end), ending=True)),
        **(point_fields("obstacle", track.point(direction, obstacle, ending=True)) if obstacle else {}),
        overlap_valid=Validity.VALID if obstacle else Validity.NOT_VALID,
        switches=_switches(world, Stretch(direction, start, end)),
        psds=[Psd(psd_id=stop.psd_id, psd_state=_door_state(world, stop.psd_id, now)) for stop in platforms],
        esbs=[Esb(esb_id=stop.esb_id, esb_state=_button_state(world, stop, now)) for stop in platforms],
        tsrs=_restrictions(world, now, Stretch(direction, start, end)),
        destination_kind=Destination.TURN_BACK if end > track.length - SECTION else Destination.THROUGH,
    )
    return authority, end


def _dangers(
    world: World, now: int, train: int, allowed: Stretch, front: int, trains: Mapping[int, Stretch]
) -> Iterator[tuple[int, Root | None]]:
    """Each place that the MA may not pass, and what is there."""
    plan, (direction, start, end) = world.plan, allowed
    for other, (its_direction, its_rear, _) in trains.items():
        if other != train and its_direction == direction and start <= its_rear < end:
            yield its_rear - _BEHIND_A_TRAIN, Root("train_ahead", other)
    if not plan.events:
        return
    if world.event("ci_lost", plan.device("ZC", plan.track.zone_at(direction, end - 1) + 1), now):
        # With no routes or occupancy from the CI, only the section that the train is in is known to be safe.
        yield front + -front % SECTION, Root("ci_lost")
    for stop, _ in world.on_track("obstruct", direction, now):
        if front <= stop.start - SECTION:
            yield stop.start - SECTION, None
    for stop, _ in world.on_track("switch", direction, now):
        if start < stop.crossover + SECTION:
            yield stop.crossover, Root("switch", stop.switch_id)
    for stop, _ in world.on_track("signal", direction, now):
        if front <= stop.end and world.route_set(train, stop):
            yield stop.end, Root("signal", stop.signal_id)
    # A train that has entered the platform is only told of its state (the commentary on 6.3.2 item 10).
    for kind in ("psd", "esb"):
        for stop, event in world.on_track(kind, direction, now):
            if front <= stop.start and now >= event.start_ms + event.listed_ms:
                yield stop.start, Root(kind, stop.psd_id if kind == "psd" else stop.esb_id)


def _button_state(world: World, stop: Stop, now: int) -> Button:
    return Button.PRESSED if world.event("esb", stop, now) else Button.NOT_PRESSED


def _door_state(world: World, psd_id: int, now: int) -> PsdState:
    return PsdState.CLOSED if world.doors_locked(psd_id, now) else PsdState.OPEN


def _switches(world: World, stretch: Stretch) -> list[Switch]:
    """Trains run straight into a terminal, and cross over on the way out."""
    track, switches = world.plan.track, []
    if stretch.start < TERMINAL and stretch.end > SECTION:
        switches.append(
            Switch(switch_id=track.switch_id(opposite(stretch.direction)), switch_state=SwitchState.REVERSE)
        )
    switches += [
        Switch(switch_id=stop.switch_id, switch_state=SwitchState.NORMAL)
        for stop in track.crossovers[stretch.direction]
        if stretch.start < stop.crossover + SECTION and stretch.end > stop.crossover
    ]
    if stretch.start < track.length - SECTION and stretch.end > track.length - TERMINAL:
        switches.append(Switch(switch_id=track.switch_id(stretch.direction), switch_state=SwitchState.NORMAL))
    return switches


def _restrictions(world: World, now: int, stretch: Stretch) -> list[Tsr]:
    """In running order, cut to the MA, and one for each section."""
    track, (direction, start, end) = world.plan.track, stretch
    speeds: dict[int, int] = {}
    for stop, order in world.on_track("restrict", direction, now):
        if start < stop.start < end + SECTION:
            speeds[stop.start] = min(order.speed_kmh, speeds.get(stop.start, order.speed_kmh))
    return [
        Tsr(
            **point_fields("tsr_start", track.point(direction, max(until - SECTION, start))),
            **point_fields("tsr_end", track.point(direction, min(until, end), ending=True)),
            tsr_speed=speed,
        )
        for until, speed in sorted(speeds.items())
    ]


def joined(first: Authority, second: Authority) -> Authority:
    """One MA across a boundary."""
    return second.replace(
        **copied(first, *_START),
        switches=first.switches + second.switches,
        psds=first.psds + second.psds,
        esbs=first.esbs + second.esbs,
        tsrs=(first.tsrs + second.tsrs)[:_MOST_TSRS],
    )


def train_control(authority: Authority) -> zc_vobc.TrainControl:
    return zc_vobc.TrainControl(
        **copied(authority, "ma_direction", *_START, *_END, "switches", "psds", "esbs", "destination_kind"),
        tsrs=[zc_vobc.Tsr(**copied(tsr, *_TSR_FIELDS)) for tsr in authority.tsrs],
    )
