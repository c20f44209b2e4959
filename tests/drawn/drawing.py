"""Scenario number N: a story, on a line drawn at random, with decoys and faults of the capture mixed in.

Each story begins just before its incident, and leaves in the capture the evidence that the standard provides for it.
Places are metres from a platform's stopping mark, in the direction of travel.
"""

from random import Random

ENTRY, SIGNAL, CROSSOVER, BOUNDARY, NEXT_STATION = -160, 40, 240, 440, 1000
TIMEOUT, EMERGENCY_BRAKE = 6, 1.2
STORIES = []


class Draw:
    def __init__(self, number):
        self.chance = Random(f"drawn {number}").random  # the one method whose numbers no Python version changes
        self.story = STORIES[number % len(STORIES)]
        self.direction, self.back = self.pick(("up", "down"), ("down", "up"))
        self.train, self.other = self.pick(("Train 1", "Train 2"), ("Train 1", "Train 2"), ("Train 2", "Train 1"))
        profile = self.pick("dbj50", "camet")
        cycles = {
            "vobc_ms": self.pick(200 if profile == "dbj50" else 350, 300, 400, 400, 500, 500),
            "zc_ms": self.pick(300, 400, 450, 500, 500),
            "ci_ms": self.pick(400, 500, 750, 1000),
            "ats_ms": self.pick(500, 1000, 1000),
        }
        self.scenario = {
            "description": self.story.__doc__,
            "seed": number,
            "profile": profile,
            "section_ids": self.pick("rising", "falling", "shuffled", "shuffled"),
            "crossovers": self.odds(0.5),
            "brake_on_disconnect": self.odds(0.5),
            "cycles": cycles,
            "network": {"radio_delay_ms": self.whole(5, 50), "radio_jitter_ms": self.whole(5, 80)},
            **{key: [] for key in ("starts", "orders", "events", "faults")},
        }
        self.reaction = (cycles["vobc_ms"] + cycles["zc_ms"]) / 1000
        """The longest that it takes a train to hear of a change on the track."""
        self.begins = self.scenario["capture_from"] = 1 + 6 * max(cycles["vobc_ms"], cycles["zc_ms"]) / 1000
        self.decoys, self.capture_fault = self.odds(0.6), self.pick(*CAPTURE_FAULTS, None, None, None)
        self.at = round(self.begins + self.between(2, 3) + 2 * (self.decoys or self.capture_fault is _pause), 2)
        """When the story's trouble begins."""
        self.intended = []
        """Each brake that the story is meant to bring about: the train, the cause and the kind of root."""

        self.scenario["duration"] = round(self.at + self.story(self) + 2 * self.reaction + 0.5, 1)
        self._complete_the_line()
        for _ in range(self.whole(1, 2) if self.decoys else 0):
            self.pick(*(DECOYS if self.intended else HARMLESS))(self)
        if self.capture_fault:
            self.capture_fault(self)

    def between(self, low, high):
        return round(low + (high - low) * self.chance(), 2)

    def whole(self, low, high):
        return low + int((high - low + 1) * self.chance())

    def pick(self, *choices):
        return choices[self.whole(0, len(choices) - 1)]

    def odds(self, share):
        return self.chance() < share

    def lay_out(self, where="any"):
        """Choose the line and the story's station: any, the `last` before a boundary, or one `inside` its zone."""
        zones = self.pick(2, 2, 2, 3) if where == "last" else self.pick(1, 1, 2, 2, 2, 3)
        each = self.pick(2, 3) if where == "inside" else self.pick(1, 2)
        zone = self.whole(0, zones - 1 - (where == "last"))
        nth = zone * each + (each - 1 if where == "last" else self.whole(0, each - 1 - (where == "inside")))
        self.step = 1 if self.direction == "up" else -1
        self.station, self.zone = (nth + 1, zone + 1) if self.step == 1 else (zones * each - nth, zones - zone)
        self.zc = f"ZC {self.zone}"
        self.scenario |= {"zones": zones, "stations_per_zone": each, "lines": 2 if zones > 1 and self.odds(0.2) else 1}

    def start(self, place, speed, *, after=0.0, train=None):
        """Have a train be at a place, at a steady speed, so long after the trouble begins."""
        distance = round(place - speed / 3.6 * (self.at + after), 1)
        self.add("starts", device=train or self.train, **self.platform(), distance=distance, speed=speed)
        self.scenario.setdefault("speed", max(speed, 40))

    def cruise(self):
        """Run between stations, with nothing near to slow down for."""
        self.lay_out("inside")
        speed = self.scenario["speed"] = self.whole(40, 70)
        self.add("starts", device=self.train, **self.platform(), distance=self.whole(20, 150), speed=speed)

    def run_up_to(self, place, speed, *, after=0.0):
        """Be too near to stop before a place, but not past it, when an MA that ends there arrives."""
        nearest, furthest = speed / 3.6 * (self.reaction + 0.5) + 5, 0.85 * (speed / 3.6) ** 2 / 2 / EMERGENCY_BRAKE
        self.start(place - self.between(nearest, furthest), speed, after=after)

    def platform(self, ahead=0):
        return {"station": self.station + ahead * self.step, "direction": self.direction}

    def add(self, table, kind=None, **entry):
        self.scenario[table].append({"kind": kind, **entry} if kind else entry)

    def happen(self, kind, **entry):
        subject = {} if "station" in entry else {"device": self.train}
        self.add("events", kind, **{"at": self.at, **subject, **entry})

    def strike(self, kind, **entry):
        self.add("faults", kind, **{"at": self.at, **entry})

    def intend(self, cause, root=None, train=None):
        self.intended.append((train or self.train, cause, root))

    def early(self):
        """A time in the capture, well before the trouble."""
        return self.between(self.begins + 0.5, self.at - 3)

    def some_time(self):
        return self.between(self.begins + 1, self.scenario["duration"] - 1)

    def give_standby(self):
        if has_neighbours := self.scenario["zones"] > 1:
            self.scenario["standby"] = self.pick([self.zc], ["ZC"], [self.zc, "CI 1"])
        return has_neighbours

    def _complete_the_line(self):
        """A second train that the story has no use for stands on the other track."""
        scenario, placed = self.scenario, {start["device"] for start in self.scenario["starts"]}
        scenario["trains"] = 2 if "Train 2" in placed else 1
        self.bystander = scenario["trains"] == 2 and self.other not in placed
        if self.bystander:
            self.add("starts", device=self.other, station=self.station, direction=self.back)
            self.add("events", "signal", station=self.station, direction=self.back)
        names = [f"{kind} {n + 1}" for kind in ("ZC", "CI") for n in range(scenario["zones"])]
        names += [f"Train {n + 1}" for n in range(scenario["trains"])]
        scenario["ids"] = {
            name: self.whole(1, 0x7FFF) << 16 | self.whole(1, 15) << 12 | n for n, name in enumerate(names)
        }


def story(function):
    """A story lays out the line, and returns how long after its trouble begins the last brake is reported."""
    STORIES.append(function)
    return function


@story
def radio_lost(draw):
    """Every link of the train is dead for a while, and the brake shows once it has reconnected."""
    seconds = draw.between(6.8, 8)
    draw.cruise()
    draw.strike(draw.pick("fade", "fade", "outage"), device=draw.train, duration=seconds)
    draw.intend("link_timeout", "radio_lost")
    return seconds + 4.5


@story
def uplink_lost(draw):
    """Nothing from the train reaches the ZC, while its link with the ATS lives."""
    draw.cruise()
    draw.strike("fade", **{"from": draw.train, "to": "ZC"})
    draw.intend("link_timeout", "uplink_lost")
    return TIMEOUT + (0.5 if draw.scenario["brake_on_disconnect"] else TIMEOUT + 0.5)


@story
def downlink_lost(draw):
    """Nothing from the ZC reaches the train, which goes on sending."""
    draw.cruise()
    draw.strike(draw.pick("fade", "fade", "outage"), **{"from": "ZC", "to": draw.train})
    draw.intend("link_timeout", "downlink_lost")
    return TIMEOUT


@story
def stale_packets(draw):
    """The ZC's packets come later and later, until they are too old to use."""
    draw.cruise()
    rate = draw.between(2, 4)
    draw.strike("backlog", **{"from": "ZC", "to": draw.train, "rate": rate})
    draw.intend("link_timeout", "stale_packets")
    return TIMEOUT / rate + TIMEOUT + (2.5 if draw.scenario["brake_on_disconnect"] else TIMEOUT)


@story
def illegal_packets(draw):
    """Every MA has an illegal field, so the train takes none."""
    draw.cruise()
    field = draw.pick("ma_direction", "overlap_valid", "destination_kind", "turnback_button")
    draw.strike("illegal_field", **{"from": draw.zc, "to": draw.train, "field": field, "duration": 10})
    draw.intend("link_timeout", "illegal_packets")
    return TIMEOUT


@story
def zc_down(draw):
    """The train's own ZC stops. If it has a standby, that does not take over."""
    draw.cruise()
    if draw.scenario["zones"] == 1 or draw.odds(0.3):
        # With no neighbour, only a second train can show that the fault is the ZC's.
        draw.add("starts", device=draw.other, station=draw.station, direction=draw.back, distance=-500, speed=40)
        draw.intend("link_timeout", "zc_down", draw.other)
    draw.strike("no_takeover" if draw.odds(0.4) and draw.give_standby() else "restart", device=draw.zc, duration=20)
    draw.intend("link_timeout", "zc_down")
    return TIMEOUT


@story
def special_control(draw):
    """The ZC sends special_control with the brake command in place of the MA."""
    draw.happen("stop", special_reason=draw.pick(draw.whole(1, 20), draw.whole(1, 2**32 - 1)))
    draw.intend("ordered_by_zc", "special_reason")
    draw.cruise()
    return 0


@story
def command_in_the_authority(draw):
    """The ZC sets the brake command in the MA."""
    draw.happen("stop")
    draw.intend("ordered_by_zc")
    draw.cruise()
    return 0


@story
def switch(draw):
    """A switch just ahead loses detection, as CI-CI and ZC-ZC show."""
    draw.lay_out("last")
    draw.scenario["crossovers"] = True
    draw.run_up_to(CROSSOVER, draw.whole(48, 54))
    draw.happen("switch", **draw.platform())
    draw.intend("authority_shortened", "switch")
    return 0


def _before_the_platform(draw, kind):
    # The MA lists the hazard for a cycle or two, or else only CI-CI shows it, which has the stations at a boundary.
    listed = draw.odds(0.5)
    draw.lay_out("any" if listed else "last")
    draw.run_up_to(ENTRY, draw.whole(55, 60), after=0.6 * listed)
    draw.happen(kind, **draw.platform(), **({"listed_for": 0.6} if listed else {}))
    draw.intend("authority_shortened", kind)
    return 1.2


@story
def psd_ahead(draw):
    """The platform doors open before an arriving train."""
    return _before_the_platform(draw, "psd")


@story
def esb_ahead(draw):
    """The platform's emergency stop button is pressed before an arriving train."""
    return _before_the_platform(draw, "esb")


@story
def signal(draw):
    """The starting signal closes before a train that is running through."""
    draw.lay_out("last")
    draw.add("orders", "skip", **draw.platform())
    draw.run_up_to(SIGNAL, draw.whole(55, 65))
    draw.happen("signal", **draw.platform())
    draw.intend("authority_shortened", "signal")
    return 0


@story
def train_ahead(draw):
    """The ZC loses the position of the train ahead, and keeps the follower behind the whole section that it is in."""
    draw.lay_out("inside")
    section, leader, trouble = BOUNDARY + 200, draw.other, draw.pick("radio", "radio", "position")
    wait = TIMEOUT if trouble == "radio" else 0
    speed = draw.pick(0, draw.whole(8, 12))
    draw.scenario["speed"] = draw.whole(48, 54)
    draw.start(section + 120 + draw.whole(160, 180), speed, after=wait, train=leader)
    draw.happen("drive", device=leader, speed=speed, at=0)
    draw.run_up_to(section - 30, draw.scenario["speed"], after=wait + 0.2)
    draw.intend("authority_shortened", "train_ahead")
    if trouble == "radio":
        draw.strike("fade", device=leader)
    else:
        draw.happen("position_lost", device=leader)
    if speed:
        draw.intend(*(("link_timeout", "radio_lost") if wait else ("position_lost", None)), leader)
    return wait + 1


@story
def next_zc_down(draw):
    """The ZC that is taking the train over stops, and the MA falls back to the boundary."""
    draw.lay_out("last")
    draw.run_up_to(BOUNDARY, draw.whole(55, 70), after=4.6)
    draw.strike("restart", device=f"ZC {draw.zone + draw.step}", duration=20)
    draw.intend("authority_shortened", "zc_down")
    return 5


@story
def ci_lost(draw):
    """The ZC loses its interlocking, and tells its neighbour so."""
    draw.lay_out("last")
    draw.run_up_to(draw.pick(ENTRY, CROSSOVER), draw.whole(48, 54))
    draw.happen("ci_lost", device=draw.zc)
    draw.intend("authority_shortened", "ci_lost")
    return 0


def _beside_the_platform(draw, kind):
    draw.lay_out()
    draw.start(draw.pick(ENTRY + draw.whole(15, 50), SIGNAL + draw.whole(75, 90)), 40)
    draw.happen(kind, **draw.platform())
    draw.intend("platform_hazard", kind)
    return 0


@story
def psd_alongside(draw):
    """The platform doors open while the train is running in or out."""
    return _beside_the_platform(draw, "psd")


@story
def esb_alongside(draw):
    """The platform's emergency stop button is pressed while the train is running in or out."""
    return _beside_the_platform(draw, "esb")


@story
def over_a_restriction(draw):
    """The driver speeds up inside a temporary speed restriction."""
    draw.lay_out()
    limit = draw.pick(15, 25, 30, 35, 40, 45)
    draw.scenario["speed"] = draw.whole(60, 80)
    draw.add("orders", "restrict", **draw.platform(), speed=limit)
    draw.start(ENTRY - draw.whole(70, 90), limit - 2)
    draw.happen("drive", speed=limit - 2, at=0, duration=draw.at)
    draw.happen("drive", speed=limit + 20)
    draw.intend("overspeed", "tsr")
    return 3


@story
def over_the_line_speed(draw):
    """The driver speeds up beyond the line speed."""
    draw.happen("drive", speed=100)
    draw.intend("overspeed")
    draw.cruise()
    return 2.5


@story
def over_the_curve(draw):
    """The driver does not slow down for the end of the MA, which stays where it is."""
    draw.lay_out()
    speed = draw.whole(45, 65)
    draw.start(SIGNAL + 50 - (speed / 3.6) ** 2 / 2 / EMERGENCY_BRAKE, speed)
    draw.happen("drive", speed=speed, at=0)
    draw.intend("overspeed")
    return 0.5


@story
def obstacle_passed(draw):
    """The driver creeps past the starting signal into its overlap."""
    draw.lay_out()
    speed = draw.whole(20, 25)
    draw.start(SIGNAL - 1, speed, after=4)
    draw.happen("drive", speed=speed, at=0)
    draw.intend("obstacle_passed")
    return 4


@story
def onboard_fault(draw):
    """A vital part of the on-board equipment fails."""
    draw.happen("alarm", field=draw.pick("fault_atp", "fault_btm", "fault_speed_sensor"))
    draw.intend("onboard_fault", "alarm")
    draw.cruise()
    return 0


@story
def position_lost(draw):
    """The train loses its position. The ZC answers that with a braking special_control."""
    draw.happen("position_lost")
    draw.intend("position_lost")
    draw.cruise()
    return 0


@story
def integrity_lost(draw):
    """The train reports that it is no longer complete."""
    draw.happen("integrity_lost")
    draw.intend("integrity_lost")
    draw.cruise()
    return 0


def _stand(draw, place=0):
    """The driver holds the train until the trouble begins."""
    draw.lay_out()
    draw.start(place, 0)
    draw.happen("drive", speed=0, at=0, duration=draw.at)


@story
def doors(draw):
    """The doors' closed state is lost as the train pulls out of a platform."""
    draw.train, draw.other = "Train 1", "Train 2"
    _stand(draw)
    seconds = draw.between(2, 4)
    draw.happen("doors", at=draw.at + seconds)
    draw.intend("doors")
    return seconds


@story
def rollback(draw):
    """The train rolls back from a stand."""
    _stand(draw, draw.pick(-2, 300))
    draw.happen("roll")
    draw.intend("rollback")
    return 3


@story
def reversing(draw):
    """The driver has overrun the mark, and reverses too fast or too far."""
    _stand(draw, draw.whole(1, 9))
    draw.happen("reverse", speed=draw.pick(4, 5, 10))
    draw.intend("reversing")
    return 6.5


@story
def button(draw):
    """The driver hits the emergency button, which no field shows."""
    draw.happen("button")
    draw.intend("unexplained")
    draw.cruise()
    return 0


@story
def handover(draw):
    """A healthy line, on which a train crosses a boundary."""
    draw.lay_out("last")
    draw.start(BOUNDARY, draw.whole(45, 55), after=7)
    return 10


@story
def arrival(draw):
    """A healthy line, captured from the first connection on. A train stands at a platform and works its doors."""
    draw.train, draw.other = "Train 2", "Train 1"
    draw.lay_out()
    draw.start(0, 0)
    draw.scenario |= {"capture_from": 0, "dwell": 5}
    return 6


@story
def standing_brake(draw):
    """A healthy line, on which a standing train applies its brake, or is stabled and switched off."""
    draw.lay_out()
    draw.start(0, 0)
    draw.happen("drive", speed=0, at=0)
    if draw.odds(0.5):
        draw.happen("button", duration=1)
        return 4
    draw.happen("stable", at=0)
    draw.strike("restart", device=draw.train, duration=60)
    return TIMEOUT + 2


@story
def poor_radio(draw):
    """A healthy line, whose radio has jitter and loses a little on one network, within the budget of 4.1.14."""
    draw.strike("jitter", device="train", jitter_ms=draw.whole(20, 60), at=0)
    draw.strike("loss", device="train", network=draw.pick("A", "B"), rate=0.01, at=draw.begins)
    draw.cruise()
    return 6


def _changeover(draw):
    if "standby" not in draw.scenario and draw.give_standby():
        draw.strike("changeover", device=draw.zc, at=draw.some_time())


def _standby_lost(draw):
    if "standby" not in draw.scenario and draw.give_standby():
        draw.strike("standby_lost", device=draw.zc, at=draw.early())


def _restriction_kept(draw):
    """It is no lower than the line speed, so it slows nobody."""
    draw.add("orders", "restrict", **draw.platform(), speed=110, at=draw.early())


def _bystander_brakes(draw):
    if draw.bystander:
        draw.happen("button", device=draw.other, at=draw.some_time())


def _minor_alarm(draw):
    draw.happen("alarm", field=draw.pick("fault_hmi", "fault_tims", "fault_ato"), at=draw.early())


def _one_network_lost(draw):
    draw.strike("outage", network=draw.pick("A", "B"), at=draw.early(), **draw.pick({}, {"device": draw.train}))


def _radio_gap(draw):
    draw.strike("fade", device=draw.train, at=draw.between(draw.begins + 0.5, draw.at - 3.5), duration=0.8)


def _trouble_on_the_other_track(draw):
    if not any(start["direction"] == draw.back and start.get("speed") for start in draw.scenario["starts"]):
        kind = draw.pick("psd", "esb", *["switch"] * draw.scenario["crossovers"])
        draw.happen(kind, station=draw.station, direction=draw.back, at=draw.early())


HARMLESS = (_changeover, _standby_lost, _restriction_kept, _bystander_brakes)
DECOYS = (*HARMLESS, _minor_alarm, _one_network_lost, _radio_gap, *[_trouble_on_the_other_track] * 2)


def _pause(draw):
    if draw.intended:
        draw.strike("capture_pause", at=draw.begins + 1, duration=draw.between(1, draw.at - draw.begins - 2.5))
    else:
        seconds = draw.between(2, 9)
        draw.strike("capture_pause", at=draw.at - 1, duration=seconds)
        draw.scenario["duration"] = max(draw.scenario["duration"], draw.at + seconds + 2)


def _drops(draw):
    draw.strike("capture_drops", at=0, rate=draw.between(0.01, 0.05))


def _clock_step(draw):
    draw.strike("clock_step", at=draw.some_time(), seconds=draw.pick(-1, 1) * draw.pick(draw.between(1, 10), 3600))


def _wild_time(draw):
    draw.strike("wild_time", at=draw.some_time(), seconds=draw.pick(-1, 1) * draw.pick(60, 3600, 86400))


def _two_laptops(draw):
    draw.scenario["file_per_network"] = True
    draw.strike("clock_step", at=0, network="B", seconds=draw.pick(-1, 1) * draw.between(0.5, 8))


def _on_the_train_too(draw):
    draw.scenario["points"] = ["wayside", draw.train]
    draw.strike("clock_step", at=0, point=draw.train, seconds=draw.between(-5, 5))


CAPTURE_FAULTS = (_pause, _drops, _clock_step, _wild_time, _two_laptops, _on_the_train_too)
