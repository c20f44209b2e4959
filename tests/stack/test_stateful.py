"""Under any mix of loss, repetition, reordering, corruption and delay: what is delivered was sent, comes in order and
at most once, and is not too old where a layer checks age; and the link recovers once the faults stop.
"""

from collections import deque

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from railgram.protocols import cbtc, rssp1
from railgram.protocols.cbtc.ats_ats import CityCustom
from railgram.protocols.rssp1.frames import CRC16
from tests.stack.rig import Pair, link_config, of_type

SIDES = st.integers(0, 1)
NETWORKS = st.sampled_from([(0,), (1,), (0, 1), (0, 1)])
PLACES = st.integers(0, 400)
SETTINGS = settings(max_examples=60, stateful_step_count=25)


def flipped(data, bit):
    spoilt = bytearray(data)
    spoilt[bit // 8 % len(data)] ^= 1 << bit % 8
    return bytes(spoilt)


class Ledger:
    """What one side sent, and what the other was given."""

    def __init__(self, side):
        self.side, self.sent, self.delivered = side, {}, []

    def message(self, now_ms):
        data = b"%d says %06d" % (self.side, len(self.sent))
        self.sent[data] = now_ms
        return data

    def deliver(self, data, now_ms, age_limit_ms=None):
        assert data in self.sent, "delivered what was never sent"
        assert not self.delivered or data > self.delivered[-1], "delivered twice or out of order"
        assert age_limit_ms is None or now_ms - self.sent[data] <= age_limit_ms, "delivered what was too old"
        self.delivered.append(data)


class FaultyLine(RuleBasedStateMachine):
    """Each fault acts on the frames that wait in `queue(side, network)`. Only a held queue has any for long."""

    RECOVERY_MS = 0

    def __init__(self):
        super().__init__()
        self.ledgers = [Ledger(0), Ledger(1)]
        self.history = [[], []]
        self.held = set()
        self.started = False

    def frames_in_flight(self, side, networks):
        """Hold the path until it has something in it."""
        self.held |= {(side, network) for network in networks}
        queues = [self.queue(side, network) for network in networks]
        if min(map(len, queues)) < 2:
            self.advance(600)
            queues = [self.queue(side, network) for network in networks]
        return [queue for queue in queues if queue and None not in queue]

    def finish_fault(self, let_go):
        if let_go:
            self.held.clear()

    @rule(milliseconds=st.sampled_from([100, 300, 600, 1500, 2500, 7000]))
    def time_passes(self, milliseconds):
        self.advance(milliseconds)

    @rule(side=SIDES, networks=NETWORKS)
    def delay(self, side, networks):
        self.held |= {(side, network) for network in networks}

    @rule(side=SIDES, milliseconds=st.integers(1, 80).map(lambda n: 100 * n), stride=st.integers(1, 3))
    def delay_then_trickle(self, side, milliseconds, stride):
        self.delay(side, (0, 1))
        self.advance(milliseconds)
        for _ in range(8):
            for network in (0, 1) * stride:
                if self.queue(side, network):
                    self.arrive(side, network)
            self.advance(200)

    @rule()
    def let_go(self):
        self.held.clear()
        self.advance(300)

    @rule(side=SIDES, networks=NETWORKS, place=PLACES, count=st.sampled_from([1, 1, 2, 99]), let_go=st.booleans())
    def lose(self, side, networks, place, count, let_go):
        for queue in self.frames_in_flight(side, networks):
            for _ in range(min(count, len(queue))):
                del queue[place % len(queue)]
        self.finish_fault(let_go)

    @rule(side=SIDES, networks=NETWORKS, back=PLACES, count=st.integers(1, 4))
    def repeat(self, side, networks, back, count):
        if history := self.history[side]:
            start = len(history) - 1 - back % len(history)
            for network in networks:
                self.queue(side, network).extend(history[start : start + count])

    @rule(side=SIDES, networks=NETWORKS, place=PLACES, let_go=st.booleans())
    def reorder(self, side, networks, place, let_go):
        for queue in self.frames_in_flight(side, networks):
            queue.rotate(place % len(queue) or 1)
        self.finish_fault(let_go)

    @rule(side=SIDES, networks=NETWORKS, place=PLACES, bit=st.integers(-160, 400), let_go=st.booleans())
    def corrupt(self, side, networks, place, bit, let_go):
        for queue in self.frames_in_flight(side, networks):
            queue[place % len(queue)] = self.corrupted(queue[place % len(queue)], bit, reseal=place % 2)
        self.finish_fault(let_go)

    def corrupted(self, data, bit, reseal):
        return flipped(data, bit)

    def teardown(self):
        if self.started:
            self.held.clear()
            self.advance(self.RECOVERY_MS)
            marks = [len(ledger.sent) for ledger in self.ledgers]
            self.advance(3000)
            for ledger, mark in zip(self.ledgers, marks, strict=True):
                due = list(ledger.sent)[mark:-3]
                assert due and set(due) <= set(ledger.delivered), "the link did not recover"


class Rssp2Line(FaultyLine):
    RECOVERY_MS = 12_000

    @initialize(
        defence=st.sampled_from(["ec", "tts"]),
        service=st.sampled_from([("D", 2, False), ("D", 2, True), ("D", 1, False), ("A", 2, False)]),
        Tsucc_er=st.sampled_from([None, 50]),
        other_cycle=st.sampled_from([100, 200, 300]),
    )
    def start(self, defence, service, Tsucc_er, other_cycle):
        timers = {"Testab_ms": 4000, "Tsyn_ms": 1000, "alarm_state": 5, "Tmax_ms": 1500, "offset_update_ms": 5000}
        service = dict(zip(("service_class", "links", "strict_order"), service, strict=True))
        self.pair = Pair({"cycle_ms": other_cycle}, 12345.678, defence=defence, Tsucc_er=Tsucc_er, **service, **timers)
        self.pair.alter = lambda sender, link, data: self.history[self.pair.ends.index(sender)].append(data) or [data]
        self.pair.on_delivery = self.deliver
        # EC measures delay from that of its start-up, which Tsyn bounds, and it delivers at the end of a cycle.
        self.age_limit_ms = 1500 if defence == "tts" else 1000 + (5 + 1) * max(200, other_cycle)
        self.pair.call(self.pair.initiator, "connect")
        self.started = True

    def deliver(self, receiver, data):
        self.ledgers[1 - self.pair.ends.index(receiver)].deliver(data, self.pair.now_ms, self.age_limit_ms)

    def queue(self, side, network):
        return self.pair.queues.get((self.pair.ends[side], network), deque())

    def arrive(self, side, network):
        self.pair.arrive(self.pair.ends[side], network)

    def advance(self, milliseconds):
        pair = self.pair
        pair.stalled = {(pair.ends[side], network) for side, network in self.held}
        pair.run(
            milliseconds, lambda end: pair.call(end, "send", self.ledgers[pair.ends.index(end)].message(pair.now_ms))
        )

    @rule(network=SIDES)
    def reset_tcp(self, network):
        if network < self.pair.initiator.machine.config.links:
            self.pair.reset_link(network)


class DatagramLine(FaultyLine):
    """Two ends with a `cycle(side, arrived)` that returns the frames to send."""

    def begin(self, cycles_ms):
        self.cycles_ms, self.now_ms, self.started = cycles_ms, 0, True
        self.queues = {(side, network): deque() for side in (0, 1) for network in (0, 1)}
        self.arrived = [[], []]

    def queue(self, side, network):
        return self.queues[side, network]

    def arrive(self, side, network):
        self.arrived[1 - side].append((network, self.queues[side, network].popleft()))

    def advance(self, milliseconds):
        for _ in range(milliseconds // 100):
            self.now_ms += 100
            for path, queue in self.queues.items():
                while queue and path not in self.held:
                    self.arrive(*path)
            for side in (0, 1):
                if self.now_ms % self.cycles_ms[side] == 0:
                    arrived, self.arrived[side] = self.arrived[side], []
                    frames = self.cycle(side, arrived)
                    self.history[side] += frames
                    for network in (0, 1):
                        self.queues[side, network] += frames


class Rssp1Line(DatagramLine):
    RECOVERY_MS = 8000

    @initialize(other_cycle=st.sampled_from([100, 200, 500]), rsd_during_alignment=st.booleans())
    def start(self, other_cycle, rsd_during_alignment):
        config = link_config(cycle_ms=200, remote_cycle_ms=other_cycle, rsd_during_alignment=rsd_during_alignment)
        self.links = [rssp1.Link(config), rssp1.Link(config.reversed())]
        self.begin((200, other_cycle))

    def cycle(self, side, arrived):
        result = self.links[side].cycle(arrived, self.ledgers[side].message(self.now_ms))
        for data in result.delivered:
            self.ledgers[1 - side].deliver(data, self.now_ms)
        return result.sent

    def corrupted(self, data, bit, reseal):
        """Under a fresh CRC16, only the safety words can find the damage."""
        body = flipped(data[:-2], bit)
        return body + CRC16.compute(body).to_bytes(2, "little") if reseal else flipped(data, bit)

    @invariant()
    def held_data_is_the_last_delivered(self):
        for link, ledger in zip(self.links, reversed(self.ledgers), strict=True) if self.started else ():
            assert link.held_data is None or link.held_data == ledger.delivered[-1]


class SupervisedLine(DatagramLine):
    """CBTC supervision with nothing below it. It has no checksum, so corruption here means a packet cut short."""

    RECOVERY_MS = 8000

    @initialize(
        kind=st.sampled_from([cbtc.ZcVobcPacket, cbtc.ZcZcPacket, cbtc.CiCiPacket]),
        profile=st.sampled_from(["dbj50", "camet"]),
        other_cycle=st.sampled_from([100, 200, 500]),
    )
    def start(self, kind, profile, other_cycle):
        self.ends = [
            cbtc.Supervisor(cbtc.SupervisorConfig(kind, 1, 2, 200, profile=profile, timeout_ms=3000)),
            cbtc.Supervisor(cbtc.SupervisorConfig(kind, 2, 1, other_cycle, profile=profile, timeout_ms=3000), 70_000),
        ]
        self.said = {}
        self.begin((200, other_cycle))

    def cycle(self, side, arrived):
        end = self.ends[side]
        events = end.cycle() + [event for _, data in arrived for event in end.receive(data)]
        for event in of_type(events, cbtc.Accepted):
            self.ledgers[1 - side].deliver(self.said[event.packet.sequence], self.now_ms, 3000)
        self.said[end.sequence] = self.ledgers[side].message(self.now_ms)
        return [end.send()]

    def corrupted(self, data, bit, reseal):
        return data[: bit % 31]


class AtsLine(DatagramLine):
    """The same for ATS-ATS, with each message in three fragments."""

    RECOVERY_MS = 8000

    @initialize(profile=st.sampled_from(["dbj50", "camet"]))
    def start(self, profile):
        config = cbtc.SupervisorConfig(
            cbtc.AtsFrame, 0x03000001, 0x03000002, 500, profile=profile, timeout_ms=3000, needs_echo=True
        )
        self.ends = [cbtc.AtsSession(config, 0, 57), cbtc.AtsSession(config.reversed(), 70_000, 57)]
        for end in self.ends:
            end.link_opened(0), end.link_opened(1)
        self.begin((500, 500))

    def cycle(self, side, arrived):
        end = self.ends[side]
        events = end.cycle() + [event for network, data in arrived for event in end.receive(network, data)]
        for message in (message for event in of_type(events, cbtc.Accepted) for message in event.messages):
            self.ledgers[1 - side].deliver(message.payload, self.now_ms, 3000)
        return end.send([CityCustom(payload=self.ledgers[side].message(self.now_ms))])

    def corrupted(self, data, bit, reseal):
        return flipped(data, bit % 16 - 16)  # it has no checksum either; this is the end marker


TestRssp1, TestRssp2 = Rssp1Line.TestCase, Rssp2Line.TestCase
TestSupervision, TestAts = SupervisedLine.TestCase, AtsLine.TestCase
TestRssp1.settings = TestRssp2.settings = TestSupervision.settings = TestAts.settings = SETTINGS
