"""`check --point`, on captures of the two ends of a network whose every loss and delay is known."""

import random

import pytest

import railgram
from tests.check.building import PEER_SID, Capture, Node, Outcome, Session, gal, message
from tests.support import kernel_mode, run

WEST, EAST = 0x01010001, 0x01010002
CYCLE = 0.25


class Trunk:
    """Each point is at one device's ports. `fate(source, number, network)` is a delay, or None for a lost copy."""

    def __init__(self, fate, seconds=40, clock=lambda time: time + 7.3, named=True, sources=(WEST, EAST)):
        self.west, self.east = Capture(), Capture()
        nodes = {WEST: Node(1), EAST: Node(2, PEER_SID)}
        for number in range(int(seconds / CYCLE)):
            for source in sources:
                destination, time = WEST + EAST - source, 10 + number * CYCLE + (source == EAST) * 0.1
                data = gal(0x0101, source, destination, number + 1, 250, message(0x020C, b"x")) if named else b"own"
                frame, hosts = nodes[source].rsd(destination & 3, number, data), (source & 3, destination & 3)
                for network in (1, 2):
                    delay = fate(source, number, network)
                    for at, when in ((source, time), *([] if delay is None else [(destination, time + delay)])):
                        capture, when = (self.west, when) if at == WEST else (self.east, clock(when))
                        capture.udp(when, *hosts, frame, networks=(network,))

    def points(self, folder, **keep):
        files = {
            name: getattr(self, name).write(folder / f"{name}.pcap", keep.get(name, lambda time, network: True))
            for name in ("west", "east")
        }
        return [f"--point={name}={path}" for name, path in files.items()]

    def checked(self, folder, **keep):
        return Outcome(*self.points(folder, **keep))


def legs(outcome):
    return {path["source_id"]: path for path in outcome.document["paths"]}


def unchecked(outcome, words):
    return [each["count"] for each in outcome.document["unchecked"] if words in each["message"]]


def steady(*_):
    return 0.04


@pytest.mark.parametrize("mode", ["slow", "compiled"])
@pytest.mark.parametrize("offset", [0, 7.3, -3600, 0.03])
def test_loss_and_delay_are_true_whatever_the_offset(tmp_path, offset, mode):
    def fate(source, number, network):
        gone = source == WEST and (number % 20 == 7 or (network == 2 and number % 10 == 3))
        return None if gone else 0.04 + (0.2 if source == EAST and number % 4 == 0 else 0)

    with kernel_mode(mode):
        outcome = Trunk(fate, clock=lambda time: time + offset).checked(tmp_path)
    out, back = legs(outcome)[WEST], legs(outcome)[EAST]
    assert [out[key] for key in ("destination_id", "from", "to", "sent", "lost")] == [EAST, "west", "east", 160, 8]
    assert [back[key] for key in ("destination_id", "from", "to", "sent", "lost")] == [WEST, "east", "west", 160, 0]
    assert [network["lost"] for network in out["networks"]] == [8, 24]
    assert [out["delay_ms"], back["delay_ms"], back["delay_percentiles_ms"]["p98"]] == pytest.approx([40, 40, 240])
    assert [out["clock_offset_ms"], back["clock_offset_ms"]] == pytest.approx([offset * 1000, -offset * 1000])
    assert (out["within_limits"], back["within_limits"]) == (
        {"loss": False, "delay": True},
        {"loss": True, "delay": False},
    )
    assert "8 of 160 messages (5.0 %) were seen at west but not at east" in outcome.one("path.loss")["message"]
    assert "40 of 160 messages took over 150 ms from east to west" in outcome.one("path.delay")["message"]
    frame = out["first_lost"][0]["frame"]
    (record,) = (record for record in railgram.read(tmp_path / "west.pcap") if record.frame == frame)
    assert (record.layers[1].message.source_id, record.layers[0].message.sequence_number) == (WEST, 7)


def test_a_sound_trunk_has_no_finding_and_the_order_of_the_points_changes_nothing(tmp_path):
    points = Trunk(steady).points(tmp_path)
    one, other = Outcome(*points), Outcome(*reversed(points))
    assert one.document["paths"] == other.document["paths"]
    assert unchecked(one, "at east were only compared") == unchecked(other, "at west were only compared") == [640]
    assert not {code for code in one.codes | other.codes if code.startswith(("path.", "link."))}
    assert [(path["sent"], path["lost"]) for path in one.document["paths"]] == [(160, 0)] * 2


def test_only_the_time_that_both_recorded_counts(tmp_path):
    outcome = Trunk(steady).checked(tmp_path, east=lambda time, _: 27.5 < time < 47.5, west=lambda time, _: time < 35)
    assert [(path["sent"] < 62, path["lost"]) for path in outcome.document["paths"]] == [(True, 0)] * 2
    assert not unchecked(outcome, "further on")


def test_a_pause_is_no_loss_but_an_outage_is(tmp_path):
    paused = Trunk(steady).checked(tmp_path, east=lambda time, _: not 30 < time < 35)
    assert [path["lost"] for path in paused.document["paths"]] == [0, 0]
    assert unchecked(paused, "east recorded nothing") == unchecked(paused, "at east lacks") == [20]
    cut = Trunk(lambda source, number, network: None if 40 <= number < 60 else 0.04).checked(tmp_path)
    assert [path["lost"] for path in cut.document["paths"]] == [20, 20]


def test_a_drifting_clock_and_a_long_queue_in_one_direction_are_told_apart(tmp_path):
    chance = random.Random(1)

    def fate(source, number, network):
        return 0.01 + chance.random() / 200 + (1.0 if source == WEST and 30 <= number < 460 else 0)

    out, back = legs(Trunk(fate, 120, lambda time: time * 1.0003).checked(tmp_path)).values()
    assert [out["delay_ms"], back["delay_ms"]] == pytest.approx([1011, 11.5], abs=1.5)
    assert back["delay_percentiles_ms"]["max"] < 17


@pytest.mark.parametrize("step", [2.0, -2.0, 0.3])
@pytest.mark.parametrize("at", [12, 31.7, 48])
@pytest.mark.parametrize("order", [1, -1])
def test_a_step_of_a_clock_is_no_delay(tmp_path, step, at, order):
    outcome = Outcome(*Trunk(steady, clock=lambda time: time + step * (time > at)).points(tmp_path)[::order])
    assert [path["delay_percentiles_ms"]["max"] for path in outcome.document["paths"]] == pytest.approx([40, 40])
    assert [path["lost"] for path in outcome.document["paths"]] == [0, 0]
    assert unchecked(outcome, "stepped")


def test_one_direction_alone_gives_loss_and_no_delay(tmp_path):
    trunk = Trunk(lambda source, number, network: None if number == 50 else 0.04, sources=(EAST,))
    (path,) = (outcome := trunk.checked(tmp_path)).document["paths"]
    assert [path[key] for key in ("from", "sent", "lost", "delay_ms", "order_known")] == ["east", 160, 1, None, True]
    assert unchecked(outcome, "no delay") == [1]
    (path,) = (outcome := Trunk(steady, sources=(EAST,)).checked(tmp_path)).document["paths"]
    assert (path["order_known"], unchecked(outcome, "which point comes first")) == (False, [1])


def test_a_link_with_no_answer_takes_the_offset_of_the_others(tmp_path):
    trunk, node = Trunk(steady), Node(9)
    for number in range(100):
        trunk.east.udp(17.3 + number * CYCLE, 9, 8, node.rsd(8, number))
        trunk.west.udp(10.1 + number * CYCLE, 9, 8, node.rsd(8, number))
    path = legs(trunk.checked(tmp_path))[9]
    assert (path["protocol"], path["from"], path["delay_ms"]) == ("rssp1", "east", pytest.approx(100))


def test_a_direction_that_never_arrives_is_told(tmp_path):
    outcome = Trunk(lambda source, *_: None if source == WEST else 0.04).checked(tmp_path)
    assert list(legs(outcome)) == [EAST]
    assert unchecked(outcome, "was seen at west only") == [1]


def test_a_private_payload_is_matched_by_its_safety_layer(tmp_path):
    outcome = Trunk(lambda source, number, _: None if number == 9 else 0.04, named=False).checked(tmp_path)
    assert {id_: (path["sent"], path["lost"]) for id_, path in legs(outcome).items()} == {1: (160, 1), 2: (160, 1)}


def test_a_retransmission_is_a_delay(tmp_path):
    session, ends, captures = Session(), ((1, 40000), (2, 20001)), (Capture(), Capture())
    for number in range(1, 81):
        for role in (0, 1):
            time, frame = 10 + number * 0.5 + role * 0.2, session.ec(role, number, number, b"own")
            again = role == 0 and number % 10 == 0
            route = (ends[role], ends[1 - role], frame)
            captures[role].tcp(time, *route, networks=(1,), **({"again": 0.3} if again else {}))
            captures[1 - role].tcp(time + 0.02 + 0.3 * again, *route, networks=(1,))
    points = [f"--point=p{n}={capture.write(tmp_path / f'{n}.pcap')}" for n, capture in enumerate(captures)]
    out, back = Outcome(*points).document["paths"]
    assert [out[key] for key in ("source", "source_id", "from", "sent", "lost")] == ["10.1.0.1", None, "p0", 80, 0]
    assert [path["delay_percentiles_ms"]["max"] for path in (out, back)] == pytest.approx([320, 20])


def test_the_same_bytes_after_a_restart_are_other_messages(tmp_path):
    trunk, again = Trunk(steady, 20), Trunk(lambda source, number, _: None if number == 30 else 0.04, 20)
    for name in ("west", "east"):
        getattr(trunk, name).items += [(time + 20, *rest) for time, *rest in getattr(again, name).items]
    paths = trunk.checked(tmp_path).document["paths"]
    assert [(path["sent"], path["lost"], path["delay_percentiles_ms"]["max"]) for path in paths] == [(160, 1, 40)] * 2


def test_three_points_show_where_messages_died(tmp_path):
    def fate(share):
        return lambda source, number, _: None if source == WEST and number % 16 == 5 and share == 1 else 0.04 * share

    far, middle = Trunk(fate(1)), Capture()
    middle.items = [(time + (0.01 if item[1][0] == 1 else -0.01) + 99, *item) for time, *item in far.west.items]
    points = [*far.points(tmp_path), f"--point=middle={middle.write(tmp_path / 'middle.pcap')}"]
    paths = [path for path in Outcome(*points).document["paths"] if path["source_id"] == WEST]
    assert {(path["from"], path["to"]): (path["lost"], round(path["delay_ms"])) for path in paths} == {
        ("west", "middle"): (0, 10),
        ("middle", "east"): (10, 30),
        ("west", "east"): (10, 40),
    }


def test_a_point_may_have_a_file_for_each_network(tmp_path):
    trunk = Trunk(lambda source, number, _: None if number == 9 else 0.04)
    files = [trunk.west.write(tmp_path / f"w{n}.pcap", lambda _, network, n=n: network == n) for n in (1, 2)]
    points = {"west": files, "east": trunk.east.write(tmp_path / "east.pcap")}
    outcome = Outcome(*(f"--point=west={file}" for file in files), f"--point=east={points['east']}")
    assert [each["file"] for each in legs(outcome)[WEST]["first_lost"]] == [str(files[0])]
    assert railgram.check(points=points).to_json() == outcome.document


def test_captures_with_nothing_in_common_say_so(tmp_path):
    outcome = Trunk(steady).checked(tmp_path, west=lambda time, _: time < 20, east=lambda time, _: time > 40)
    assert (outcome.document["paths"], unchecked(outcome, "No message was seen both")) == ([], [1])


def test_people_get_a_table_in_their_language(tmp_path):
    points = Trunk(lambda source, number, _: None if number % 20 == 7 else 0.04).points(tmp_path)
    english = run("check", *points, "--html", tmp_path / "report.html").stdout
    assert ["west", "east", "any", "160", "8", "5.00*", "40.0"] in [
        line.split()[-9:-2] for line in english.splitlines()
    ]
    assert "5.00*" in (tmp_path / "report.html").read_text("utf-8")
    assert "经过west而未到达east" in run("check", *points, "--lang", "zh").stdout


@pytest.mark.parametrize(
    ("points", "words"),
    [
        (["a=west.pcap"], "2 to 8 points"),
        (["west.pcap", "east.pcap"], "NAME=FILE"),
        (["a=west.pcap", "b=-"], "read twice"),
        (["a=west.pcap", "b=absent.pcap"], "absent.pcap"),
    ],
)
def test_wrong_use_is_refused(tmp_path, monkeypatch, points, words):
    Trunk(steady, 1).points(tmp_path)
    monkeypatch.chdir(tmp_path)
    result = run("check", *(f"--point={point}" for point in points))
    assert (result.exit_code, words in result.stderr) == (2, True)


@pytest.mark.parametrize("option", ["--output", "--html", "--junit"])
def test_no_output_replaces_the_capture_of_a_point(tmp_path, option):
    points, capture = Trunk(steady, 1).points(tmp_path), tmp_path / "east.pcap"
    before = capture.read_bytes()
    assert (run("check", *points, option, capture).exit_code, capture.read_bytes()) == (2, before)


def test_a_capture_that_is_cut_short_is_told_at_any_point(tmp_path):
    points, capture = Trunk(steady).points(tmp_path), tmp_path / "east.pcap"
    capture.write_bytes(capture.read_bytes()[:30_001])
    outcome = Outcome(*points)
    assert ([path["lost"] for path in outcome.document["paths"]], unchecked(outcome, "At east")) == ([0, 0], [1])
