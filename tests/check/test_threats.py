"""One fault at a time on captures that our simulator did not make: the right threat, and no other."""

import itertools
import random
from datetime import datetime
from typing import NamedTuple

import pytest

from tests.check import building
from tests.check.building import KMAC, OTHER_SID, PEER_SID, SID, START, Capture, Node, Session, gal, message

AT = 20
KEY = ("--option", f"kmac={KMAC.hex()}")
SETTINGS = [
    # Cycle and the peer's in seconds, networks, both directions, from the handshake, first number.
    (0.25, 0.25, (1, 2), True, True, 1),
    (0.2, 0.5, (1, 2), True, False, 5000),
    (0.5, 0.15, (1,), True, True, 1),
    (1.0, 0.3, (1, 2), False, False, 2**32 - 30),
    (0.1, 0.1, (2,), False, False, 777),
]
KINDS = ("rssp1", "rssp1-gal", "rssp2", "rssp2-gal", "rssp2-tts", "gal", "ats")


class Sent(NamedTuple):
    time: float
    index: int
    networks: tuple = (1, 2)
    variant: str = ""


class Line:
    """Two devices. The faults are in what the first one sends."""

    def __init__(self, kind, cycle, peer_cycle, networks, both, handshake, first):
        self.kind, self.cycles, self.networks, self.both = kind, (cycle, peer_cycle), networks, both
        self.handshake = handshake
        self.first = 1 if handshake else first
        self.nodes = Node(0x29, SID, self.first), Node(1, PEER_SID, self.first)
        self.impostor, self.session, self.other_key = (
            Node(0x29, OTHER_SID, self.first),
            Session(),
            Session(kmac=KMAC[::-1]),
        )
        self.duration = max(AT * cycle + 12, 50 * cycle)

    def schedule(self, role=0):
        rng, cycle = random.Random(role), self.cycles[role]
        return [Sent(1 + role / 30 + n * cycle + rng.random() / 50, n) for n in range(int(self.duration / cycle))]

    def payload(self, role, sent, heard):
        private = b"other" if sent.variant == "other" else b"usual" + bytes([sent.index % 256])
        if not self.kind.endswith("gal"):
            return private
        made = 1 + role / 30 + sent.index * self.cycles[role]
        last = max(
            (each for each in heard if each.time < made and not each.variant), key=lambda each: each.index, default=None
        )
        echo = (
            (last.index + 100, 100 + max(int((last.time - 1) / self.cycles[role]) - 1, 0))
            if last
            else (building.NO_ECHO,) * 2
        )
        interface, kind = (0x0102, 0x020A + 3 * role) if self.kind == "rssp2-gal" else (0x0101, 0x020D)
        source = 0x66 if sent.variant == "foreign" else (12, 3)[role]
        return gal(
            interface,
            source,
            (3, 12)[role],
            sent.index + 100,
            round(self.cycles[role] * 1000),
            message(kind, private),
            echo,
        )

    def frame(self, role, sent, heard):
        data, number = self.payload(role, sent, heard), self.first + sent.index
        if self.kind.startswith("rssp1"):
            node = {"impostor": self.impostor, "foreign": Node(0x66, OTHER_SID, self.first)}.get(
                sent.variant, self.nodes[role]
            )
            frame = node.rsd(self.nodes[1 - role].address, number, data, spoil=0x400 * (sent.variant == "word"))
        elif self.kind.startswith("rssp2"):
            session = self.other_key if sent.variant == "impostor" else self.session
            ticks = self.first + round(sent.index * self.cycles[role] * 100)
            frame = (
                session.tts(role, number, ticks, data)
                if self.kind == "rssp2-tts"
                else session.ec(role, number, number, data)
            )
        elif self.kind == "ats":
            ids = 0x03010066 if sent.variant == "foreign" else 0x03010001 + role, 0x03010002 - role
            return building.ats_frame(number, *ids, 1 + int(sent.index * self.cycles[role] + 1e-6), data)
        else:
            return data
        place = {"data": -10, "header": 9}.get(sent.variant)
        return frame if place is None else frame[:place] + bytes([frame[place] ^ 0xFF]) + frame[place:][1:]

    def capture(self, schedule):
        capture, ends = Capture(), ((12, 40001), (3, 9900))
        schedules = schedule, self.schedule(1)
        if self.kind.startswith("rssp2") and self.handshake:
            starts = [(role, self.session.start(role, round(self.cycles[role] * 1000))) for role in (0, 1)]
            for step, (role, packet) in enumerate(self.session.handshake() + starts * (self.kind != "rssp2-tts")):
                capture.tcp(0.8 + step / 100, ends[role], ends[1 - role], packet, self.networks)
        for role in range(1 + self.both):
            for sent in schedules[role]:
                frame, networks = self.frame(role, sent, schedules[1 - role]), {*sent.networks} & {*self.networks}
                if self.kind.startswith("rssp2") or self.kind == "ats":
                    capture.tcp(sent.time, ends[role], ends[1 - role], frame, networks)
                else:
                    capture.udp(sent.time, ends[role][0], ends[1 - role][0], frame, networks)
        return capture


def later(sent, seconds, **changes):
    return sent._replace(time=sent.time + seconds, **changes)


def held_up(schedule, seconds):
    until = schedule[AT].time + seconds
    return [s._replace(time=max(s.time, until + n / 1e4)) if n >= AT else s for n, s in enumerate(schedule)]


def replaced(schedule, variant, count=1):
    return [s._replace(variant=variant) if AT <= n < AT + count else s for n, s in enumerate(schedule)]


FAULTS = {
    "again": ("repetition", lambda s: [*s, later(s[AT], 0.03)]),
    "again on one network": ("repetition", lambda s: [*s, later(s[AT], 0.03, networks=(1,))]),
    "old frame again": ("repetition", lambda s: [*s, later(s[AT], 0.03, index=AT - 12)]),
    "old run again": ("repetition", lambda s: [*s, *(later(s[AT], n / 100 + 0.01, index=5 + n) for n in range(4))]),
    "one lost": ("deletion", lambda s: s[:AT] + s[AT + 1 :]),
    "three lost": ("deletion", lambda s: s[:AT] + s[AT + 3 :]),
    "overtaken": ("resequencing", lambda s: [*s[:AT], later(s[AT + 1], 0.02, index=AT), *s[AT + 1 :]]),
    "swapped": (
        "resequencing",
        lambda s: [*s[:AT], later(s[AT], 0, index=AT + 1), later(s[AT + 1], 0, index=AT), *s[AT + 2 :]],
    ),
    "second content": ("insertion", lambda s: [*s, later(s[AT], 0.03, variant="other")]),
    "number from the future": ("insertion", lambda s: [*s, later(s[AT], 0.03, index=AT + 900)]),
    "number taken early": ("insertion", lambda s: [*s, later(s[AT], 0.03, index=AT + 4, variant="other")]),
    "foreign": ("insertion", lambda s: [*s, later(s[AT], 0.03, variant="foreign")]),
    "bad data": ("corruption", lambda s: replaced(s, "data")),
    "bad header": ("corruption", lambda s: replaced(s, "header")),
    "bad word": ("corruption", lambda s: replaced(s, "word")),
    "bad words": ("corruption", lambda s: replaced(s, "word", 4)),
    "impostor instead": ("masquerade", lambda s: replaced(s, "impostor", 5)),
    "impostor too": ("masquerade", lambda s: [*s, *(later(each, 0.04, variant="impostor") for each in s[AT : AT + 6])]),
    "held up": ("delay", lambda s: held_up(s, 7)),
    "late from then on": ("delay", lambda s: [later(each, 0.8 * (n >= AT)) for n, each in enumerate(s)]),
}


def applies(kind, fault, line):
    needs_mac = FAULTS[fault][0] == "masquerade" or fault == "bad data"
    if fault == "again on one network":
        return 1 in line.networks
    if fault == "foreign":
        return kind not in ("rssp2", "rssp2-tts")
    if fault.startswith("bad word"):
        return kind.startswith("rssp1")
    if kind == "ats" and fault == "late from then on":
        return line.cycles[0] == 1  # else the wait within its one-second cycle hides it
    if needs_mac or fault == "bad header":
        return kind.startswith("rssp1") or (kind.startswith("rssp2") and (line.handshake or not needs_mac))
    return True


CASES = [
    pytest.param(kind, fault, setting, id=f"{kind}-{fault}-{number}")
    for kind, fault, (number, setting) in itertools.product(KINDS, FAULTS, enumerate(SETTINGS))
    # Two settings in five, turn by turn, keep the run short.
    if (KINDS.index(kind) + list(FAULTS).index(fault) + number) % 5 < 2 and applies(kind, fault, Line(kind, *setting))
]


@pytest.mark.parametrize(("kind", "fault", "setting"), CASES)
def test_a_fault_is_its_own_threat_and_no_other(checked, kind, fault, setting):
    line = Line(kind, *setting)
    threat, inject = FAULTS[fault]
    outcome = checked(line.capture(inject(line.schedule())), *KEY)
    assert outcome.threats == {threat}, outcome.faults
    assert len(outcome.links) == 1 + line.both
    found = next(finding for finding in outcome.findings if finding.get("threat"))
    assert found["link"] == 0
    offset = datetime.fromisoformat(found["time"]).timestamp() - START - line.schedule()[AT].time
    assert -0.01 <= offset <= (7.1 if fault == "held up" else 4 * line.cycles[0] + 0.9)
    assert found["severity"] == ("warning" if fault == "late from then on" else "error")


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_link_has_no_fault(checked, kind, setting):
    line = Line(kind, *setting)
    for writing in ({}, {"mirrored": True}):
        outcome = checked(line.capture(line.schedule()), *KEY, **writing)
        assert [finding["code"] for finding in outcome.findings] == ["link.one_way"] * (not line.both)
        assert len(outcome.links) == 1 + line.both
        assert [network["lost"] for network in outcome.links[0]["networks"]] == [0] * len(line.networks)


@pytest.mark.parametrize("kind", KINDS)
def test_a_loss_on_one_network_is_a_figure(checked, kind):
    line = Line(kind, *SETTINGS[1])
    outcome = checked(
        line.capture([s._replace(networks=(2,)) if s.index in (AT, AT + 9) else s for s in line.schedule()])
    )
    assert outcome.faults == []
    assert [network["lost"] for network in outcome.links[0]["networks"]] == [2, 0]


@pytest.mark.parametrize("lag", [0.05, 0.7])
@pytest.mark.parametrize("kind", KINDS)
def test_a_slower_network_is_skew(checked, kind, lag):
    line = Line(kind, *SETTINGS[1])
    schedule = [each for s in line.schedule() for each in (s._replace(networks=(1,)), later(s, lag, networks=(2,)))]
    outcome = checked(line.capture(schedule), keep=lambda time, network: 3 < time < 13)
    assert (outcome.faults, len(outcome.links)) == ([], 2)
    assert outcome.links[0]["networks"][1]["skew_ms"]["p50"] == pytest.approx(lag * 1000, rel=0.05)


@pytest.mark.parametrize("returns", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_a_dead_network(checked, kind, returns):
    line = Line(kind, *SETTINGS[0])
    dead = range(AT, AT + 12 if returns else 10**6)
    outcome = checked(line.capture([s._replace(networks=(1,)) if s.index in dead else s for s in line.schedule()]))
    assert (outcome.status, outcome.codes, outcome.threats) == (0, {"link.network_down"}, set())
    assert outcome.one("link.network_down")["network"] == "B"
    assert outcome.links[0]["networks"][1]["outages"][0]["seconds"] == pytest.approx(3.25 if returns else 12, abs=0.1)


@pytest.mark.parametrize("returns", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_silence_in_one_direction(checked, kind, returns):
    line = Line(kind, *SETTINGS[0])
    schedule = line.schedule()
    outcome = checked(line.capture(schedule[:AT] + schedule[AT + 30 :] * returns))
    assert outcome.codes == {"link.timeout"} | ({"link.deletion"} if returns else set())
    assert (outcome.one("link.timeout")["link"], outcome.status) == (0, 1)
