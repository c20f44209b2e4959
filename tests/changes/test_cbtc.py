"""`railgram changes` on captures that our simulator did not make."""

import gc

import pytest

from railgram import captures
from railgram.analysis.changes import Change, EventFinder
from railgram.captures.records import local_text
from railgram.protocols import cbtc
from railgram.protocols.cbtc import vobc_ci, zc_vobc, zc_zc
from tests.changes import line
from tests.changes.line import (
    APPLIED,
    START,
    TRAIN,
    ZC,
    Flow,
    authority,
    by_time,
    down,
    info,
    position,
    timeline,
    to_ats,
    up,
)
from tests.support import shared


@pytest.fixture
def found(tmp_path):
    def analyse(seconds, *flows, options=(), status=0):
        return line.changes(line.write(tmp_path / "line.pcap", line.frames(seconds, *flows)), *options, status=status)

    return analyse


def brake(events):
    [event] = [event for event in events if event["event"] == "emergency_brake"]
    return event


def reasons(events):
    return [context["name"] for context in brake(events).get("context", [])]


def clock(seconds):
    return local_text(START * 10**9 + round(seconds * 1e9))[11:]


def test_a_running_train_gives_nothing(found):
    moving = up(lambda t: [position(max_front_offset=round(t * 900), speed=round(t * 50))], lag_b=0.7)
    extended = down(lambda t: [authority(14 + int(t // 5), round(t % 5 * 1000), ma_start_section=10 + int(t // 5))])
    assert found(20, moving, extended, to_ats()) == []


def outage(time, network):
    return time < 3.1 if network == "B" else not 20.1 < time < 30


def unheard(time):
    return 20 if 20 < time < 30.1 else time


OUTAGE = (
    up(by_time(position(), 26.2, position(APPLIED)), carried=outage, echo=unheard),
    down(carried=outage, echo=unheard),
)
REPORT = to_ats(by_time(info(), 26.2, info(APPLIED)))


def test_why_the_train_braked(found):
    events = found(35, *OUTAGE, REPORT)
    names = "network_loss", "link_silent", "link_loss", "emergency_brake", "link_recovery"
    assert timeline(events) == list(zip((3, 20, 26, 26.2, 30), names, strict=True))
    assert (brake(events)["train"], brake(events)["severity"]) == (12, "error")
    assert brake(events)["message"] == (
        f"train 12 braked at {clock(26.2)}: both networks to ZC 3 were silent for 6.2 s; "
        f"network B to ZC 3 had been down since {clock(3.002)}"
    )


def test_a_brake_that_is_reported_only_after_the_outage(found):
    events = found(35, *OUTAGE)
    assert reasons(events) == ["link_silent", "network_down"]
    assert f"{clock(30)} or in the gap in its reports" in brake(events)["message"]
    assert "silent for 10.0 s" in brake(events)["message"]


def test_site_names_timers_and_chinese(found, tmp_path):
    (tmp_path / "site.toml").write_text(
        """devices = [{ name = "T12", name_zh = "十二号车", id = 12 }, { name = "East ZC", id = 3 }]
        networks.red.subnets = ["10.10.0.0/16"]
        networks.blue.subnets = ["10.9.0.0/16"]
        timers.zc_vobc_timeout = 4""",
        encoding="utf-8",
    )
    events = found(35, *OUTAGE, REPORT, options=("--site", tmp_path / "site.toml", "--lang", "zh", "--train", "T12"))
    assert (24, "link_loss") in timeline(events)
    assert brake(events)["message"].startswith(
        f"十二号车于 {clock(26.2)} 紧急制动：与East ZC的双网已静默 6.2 s；与East ZC的red网自"
    )
    assert found(35, *OUTAGE, options=("--train", 13)) == []


def test_one_file_for_each_network(tmp_path):
    frames = line.frames(35, *OUTAGE, REPORT)
    a, b = (line.write(tmp_path / f"{n}.pcap", [f for f in frames if f[1][27] == n]) for n in (9, 10))
    assert timeline(line.changes(a, b)) == timeline(line.changes(line.write(tmp_path / "all.pcap", frames)))


def test_loss_beyond_the_place_of_capture_shows_in_the_echo(found):
    deaf = up(by_time(position(), 11, position(APPLIED)), echo=lambda time: 5 if 5 < time < 13 else time)
    events = found(16, deaf, down())
    assert [name for _, name in timeline(events)] == ["link_stale", "emergency_brake", "link_current"]
    assert "for 6.0 s, train 12 had acknowledged nothing recent from ZC 3" in brake(events)["message"]


def test_damaged_packets_count_as_not_received(found):
    illegal = down(by_time(authority(), 3, authority(ma_direction=7)))
    assert found(12, up(), illegal, status=1) == []  # The train's echo shows that it takes them.
    events = found(12, up(echo=lambda time: min(time, 3)), illegal, status=1)
    assert timeline(events) == [(2.8, "link_silent"), (8.8, "link_loss")]
    assert "from ZC 3 to train 12 fell silent (frames came, but were damaged" in events[0]["message"]


def test_a_network_that_fails_one_way_and_recovers(found):
    events = found(15, up(), down(carried=lambda time, network: network == "B" or not 2 < time < 9))
    assert timeline(events) == [(2, "network_loss"), (9, "network_recovery")]
    assert events[1]["message"].startswith("network A came back after 7.0 s")


def test_a_short_gap_is_nothing_and_an_old_outage_explains_nothing(found):
    def carried(time, network):
        return not (2 < time < 3.7 or 6 < time < 10)

    gaps = {"carried": carried, "echo": lambda time: 6 if 6 < time < 10.1 else time}
    events = found(30, up(by_time(position(), 28, position(APPLIED)), **gaps), down(**gaps))
    assert timeline(events) == [(6, "link_silent"), (10, "link_recovery"), (28, "emergency_brake")]
    assert "Nothing in the capture shows why" in brake(events)["message"]


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (authority(offset=1000), ["authority_shortened"]),
        (authority(offset=4950), []),
        (authority(emergency_brake_command=0x55), ["brake_command"]),
        (authority(esbs=[cbtc.Esb(esb_id=9, esb_state=0x55)]), ["esb_pressed"]),
        (authority(psds=[cbtc.Psd(psd_id=9, psd_state=0x55)]), ["psd_open"]),
        (zc_vobc.SpecialControl(emergency_brake_command=0x55), ["brake_command", "authority_withdrawn"]),
    ],
)
def test_what_the_zc_did_before_a_brake(found, later, expected):
    events = found(8, up(by_time(position(), 4.4, position(APPLIED))), down(by_time(authority(), 4, later)))
    assert reasons(events) == expected
    assert all(event["complete"] for event in events)


@pytest.mark.parametrize(
    ("later", "reason"),
    [
        (info(ebi_speed=1400), "overspeed"),
        (info(integrity=0xAA), "integrity_lost"),
        (info(emergency_brake_reason=7), "brake_reason"),
    ],
)
def test_what_the_train_said_before_a_brake(found, later, reason):
    assert reasons(found(8, to_ats(by_time(info(), 4, later, 4.4, later.replace(emergency_brake_state=APPLIED))))) == [
        reason
    ]


@pytest.mark.parametrize(
    ("direction", "ends", "cuts"),
    [
        (0xAA, [(14, 5000), (14, 1000)], []),
        (0xAA, [(14, 1000), (14, 5000)], ["14+50 m"]),
        (0x55, [(700, 0), (31, 0), (9000, 0), (5, 0)], []),
        (0x55, [(700, 0), (31, 0), (9000, 0), (31, 900), (9000, 0)], ["31+9 m"]),
        (0x55, [(700, 0), (10, 9000)], ["10+90 m"]),
        (0x55, [(14, 0), (12, 0)], []),
    ],
)
def test_shortening_without_a_map(found, direction, ends, cuts):
    events = found(3 * len(ends), down(lambda time: [authority(*ends[int(time // 3)], ma_direction=direction)]))
    assert [event["message"].rpartition(" to ")[2] for event in events] == cuts


REGISTER, LEAVE = zc_vobc.RegistrationRequest(request=0x55), zc_vobc.RegistrationRequest(request=0xCC)


def response(value):
    return zc_vobc.RegistrationResponse(response=value)


def test_registration_and_an_orderly_end(found):
    train = up(by_time(REGISTER, 1, position(), 5, LEAVE, 6, None))
    zc = down(by_time(None, 0.4, response(0x55), 1.4, authority(), 5.4, response(0xCC), 6, None))
    assert timeline(found(20, train, zc, to_ats())) == [(0, "registration"), (5, "deregistration")]


def test_registration_that_fails(found):
    assert timeline(found(12, up(by_time(REGISTER)))) == [(0, "registration", "answer", "first report")]
    assert timeline(found(12, up(by_time(REGISTER)), down(by_time(None, 1, response(0xAA))))) == [
        (1, "registration_refused")
    ]


def door_link(commands, states):
    def control(command):
        code = 0xA6 if command == 0x55 else 0
        return vobc_ci.CiControl(
            DIR_TRAIN=0x55, CMD_UNLOCKOVERLAP=0xAA, N_PSD=1, NID_PSD_1=7, NC_PSD_1=command, N_PSD_CMD_CODE=code
        )

    def status(state):
        return vobc_ci.CiStatus(N_PSD=1, NID_PSD_1=7, Q_PSD_1=state)

    sides = ((TRAIN, 3, control, commands), (3, TRAIN, status, states))
    return [
        Flow(cbtc.VobcCiPacket, source, destination, by_time(*(s if i % 2 else make(s) for i, s in enumerate(steps))))
        for source, destination, make, steps in sides
    ]


def test_door_cycles(found):
    commands = (0xFF, 1, 0x55, 3, 0xFF, 8, 0xAA, 11, 0xFF)
    [cycle] = found(14, *door_link(commands, (0xAA, 2.6, 0x55, 10, 0xAA)))
    assert (timeline([cycle]), len(cycle["changes"])) == ([(1, "door_cycle")], 4)
    [stuck] = found(45, *door_link(commands, (0xAA, 2.6, 0x55)))
    assert (stuck["missing"], stuck["severity"], "cut_short" in stuck) == (["closed"], "warning", False)
    [unfinished] = found(6, *door_link(commands, (0xAA, 2.6, 0x55)))
    assert (unfinished["severity"], unfinished["cut_short"]) == ("info", True)
    assert timeline(found(9, *door_link((0xFF, 3, 0xAA), (0x55, 5, 0xAA)))) == [(0, "door_open")]


def test_handover_from_either_side(found):
    def status(state):
        train = TRAIN if state else 0
        boundary = zc_zc.Boundary(boundary_id=5, handover_state=state, handover_train_id=train, approach_train_id=train)
        return zc_zc.HandoverStatus(boundaries=[boundary])

    zcs = [
        Flow(cbtc.ZcZcPacket, ZC, 4, by_time(status(0), 2, status(0x11), 9, status(0))),
        Flow(cbtc.ZcZcPacket, 4, ZC, by_time(status(0), 3, status(0x22), 9.4, status(0))),
    ]
    crossing = by_time(position(), 6, position(controlling_zc_id=4))
    reports = [up(crossing), up(crossing, zc=4)]
    [whole] = found(16, *zcs, *reports)
    assert (whole["message"], len(whole["changes"])) == ("handover of train 12 from ZC 3 to ZC 4 at boundary 5", 5)
    assert [event["message"] for event in found(16, *reports)] == ["train 12 passed from ZC 3 to ZC 4"]
    assert timeline(found(16, *zcs, up())) == [(2, "handover", "change of ZC")]
    assert timeline(found(8, *zcs, *reports)) == [(2, "handover", "completion")]


def test_other_fields_are_unexplained_until_a_user_names_them(found, tmp_path):
    def with_switch(state):
        return authority(switches=[cbtc.Switch(switch_id=21, switch_state=state)])

    flow = down(by_time(authority(), 1, with_switch(0x55), 3, with_switch(0xAA)))
    [event] = found(6, flow)
    [change] = event["changes"]
    assert (event["event"], change["key"]["item"], change["old"], change["new"]) == (
        "unexplained",
        "switch 21",
        0x55,
        0xAA,
    )
    (tmp_path / "own.toml").write_text(
        """[[event]]
        name = "switch_moved"
        say = "{item} went {new} under the authority of {train}"
        trigger = { class = "train_control", field = "switch_state", to = "reverse", where = { peer = "zc 0x3" } }"""
    )
    [event] = found(6, flow, options=("--knowledge", tmp_path / "own.toml"))
    assert event["message"] == "switch 21 went reverse under the authority of train 12"


def test_private_data_is_compared_by_bit_and_its_counter_is_set_aside(found):
    def data(time):
        return round(time * 5).to_bytes(2) + b"\x55\x55" + (b"\xaa\x01" if time >= 70 else b"\x55\x00")

    events = found(80, Flow(None, 1, 2, data))
    assert [event["event"] for event in events] == ["busy_field", "unexplained"]
    [change] = events[1]["changes"]
    assert (change["key"]["item"], change["old"], change["new"]) == ("[4..5]", "5500", "aa01")


def test_a_sender_that_restarts_its_count_is_followed(found):
    flow = up(by_time(position(), 9, position(APPLIED)), count=lambda time: round(time * 5) + (5000 if time < 4 else 1))
    assert timeline(found(12, flow)) == [(9, "emergency_brake")]


def test_trouble_with_the_clock(tmp_path):
    frames = line.frames(8, up(by_time(position(), 6, position(APPLIED))), down())
    wild = [(time + 10**8 * (place == 50), data) for place, (time, data) in enumerate(frames)]
    assert timeline(line.changes(line.write(tmp_path / "wild.pcap", wild))) == [(6, "emergency_brake")]
    braking = by_time(position(), 6, position(APPLIED), 7, position(), 14, position(APPLIED))
    stepped = [(time - 3600 * (time >= START + 8), data) for time, data in line.frames(16, up(braking), down())]
    twice = line.write(tmp_path / "twice.pcap", stepped)
    events = line.changes(twice, "--event", "emergency_brake")
    assert timeline(events) == [(6, "emergency_brake"), (14, "emergency_brake")]


def test_real_bench_captures():
    assert line.changes(shared("samples/bench/six-nodes.pcapng")) == []
    events = line.changes(shared("samples/bench/stuck-timestamp.pcapng"))
    peers = [f"RSSP-I 0x{address:04X}" for address in range(0x29, 0x2F)]
    assert sorted((event["event"], event["peer"]) for event in events) == [
        (name, peer) for name in ("link_loss", "link_silent") for peer in peers
    ]


def test_a_site_file_may_hold_events(found, tmp_path):
    (tmp_path / "site.toml").write_text(
        '[[events.event]]\nname = "slow"\ntrigger = { class = "train_position", field = "speed", to = 0 }'
    )
    flow = up(by_time(position(), 2, position(speed=0)))
    assert found(4, flow) == []
    [event] = found(4, flow, options=("--site", tmp_path / "site.toml"))
    assert (event["title"], event["message"]) == ("slow", "train 12: slow (speed 1500 cm/s -> 0 cm/s)")


def test_live_input_that_falls_silent_needs_no_further_frame(tmp_path):
    finder = EventFinder()
    for record in captures.read(line.write(tmp_path / "line.pcap", line.frames(4, up(), down()))):
        assert finder.feed(record) == []
    events = [event for second in range(4, 60) for event in finder.idle((START + second) * 10**9)]
    assert [event.name for event in events] == ["link_silent", "link_loss"]


def test_memory_does_not_grow_with_the_capture(tmp_path):
    flow = up(lambda time: [position(APPLIED if round(time * 5) % 2 else line.RELEASED)])
    reading = captures.read(line.write(tmp_path / "line.pcap", line.frames(620, flow)))
    finder = EventFinder()
    before = sum(isinstance(thing, Change) for thing in gc.get_objects())
    count = sum(len(finder.feed_batch(batch)) for batch in reading.batches())
    assert count > 2700
    assert sum(isinstance(thing, Change) for thing in gc.get_objects()) - before < 1700
