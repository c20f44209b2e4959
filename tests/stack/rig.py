"""Configurations, and two RSSP-II ends joined in memory."""

import random
from collections import deque

from railgram.protocols import rssp1, rssp2

KMAC = bytes(range(1, 49, 2))
TRAIN_ID, ZC_ID = 0x02000C01, 0x01000003


def link_config(**changes):
    return rssp1.LinkConfig(
        rssp1.Node(0x0011, (0x5A3C901C, 0x17E2401E), (0x6B0F3014, 0x29C87016)),
        rssp1.Node(0x0022, (0x7D91202C, 0x43A6B02E), (0x1E54C024, 0x38BD9026)),
        **changes,
    )


def connection_config(**changes):
    return rssp2.ConnectionConfig(
        **{"local_id": TRAIN_ID, "remote_id": ZC_ID, "kmac": KMAC, "cycle_ms": 200, "reopen_ms": 400} | changes
    )


def of_type(events, kind):
    return [event for event in events if isinstance(event, kind)]


class End:
    def __init__(self, machine, clock_offset=0.0):
        self.machine, self.clock_offset = machine, clock_offset
        self.outputs = []

    @property
    def delivered(self):
        return [event.data for event in of_type(self.outputs, rssp2.Delivered)]

    @property
    def faults(self):
        return [event.reason for event in of_type(self.outputs, rssp2.Fault)]

    @property
    def endings(self):
        return [(event.reason, event.code) for event in of_type(self.outputs, rssp2.Disconnected)]

    def packets(self, link=0):
        writes = of_type(self.outputs, rssp2.Write)
        return [rssp2.decode(write.data) for write in writes if link in (None, write.link)]


class Pair:
    """`queues[sender, link]` holds what is in flight; None in one is the end of that TCP connection.

    `alter(sender, link, data)` returns the packets to send in place of one. Queues in `stalled` do not move,
    and links in `cut` lose everything.
    """

    def __init__(self, responder_changes=None, clock_offset=0.0, **changes):
        config = connection_config(**changes)
        other = rssp2.ConnectionConfig(**vars(config.reversed()) | (responder_changes or {}))
        randbytes = random.Random(1).randbytes
        self.initiator = End(rssp2.Initiator(config, randbytes))
        self.responder = End(rssp2.Responder(other, randbytes), clock_offset)
        self.ends = (self.initiator, self.responder)
        self.now_ms = 0
        self.queues = {}
        self.open = set()
        self.stalled, self.cut = set(), set()
        self.alter = lambda sender, link, data: [data]
        self.on_delivery = lambda receiver, data: None

    def peer(self, end):
        return self.responder if end is self.initiator else self.initiator

    @property
    def connected(self):
        return all(end.machine.connected for end in self.ends)

    def call(self, end, method, *arguments):
        outputs = getattr(end.machine, method)(*arguments, self.now_ms / 1000 + end.clock_offset)
        end.outputs += outputs
        to_open = []
        for output in outputs:
            match output:
                case rssp2.Write(link, data) if link not in self.cut:
                    assert (end, link) in self.open, "wrote on a link that is not open"
                    self.queues[end, link] += self.alter(end, link, data)
                case rssp2.CloseLink(link) if (end, link) in self.open:
                    self.open.remove((end, link))
                    if link not in self.cut:
                        self.queues[end, link].append(None)
                case rssp2.Delivered(data):
                    self.on_delivery(end, data)
                case rssp2.OpenLink(link) if link not in self.cut:
                    to_open.append(link)
        for link in to_open:
            for side in (self.responder, self.initiator):
                self.queues[side, link] = deque()
                self.open.add((side, link))
            self.call(self.responder, "link_opened", link)
            self.call(self.initiator, "link_opened", link)
        return outputs

    def arrive(self, sender, link):
        data, receiver = self.queues[sender, link].popleft(), self.peer(sender)
        if (receiver, link) not in self.open:
            return
        if data is None:
            self.open.remove((receiver, link))
            self.call(receiver, "link_closed", link)
        else:
            self.call(receiver, "receive", link, data)

    def settle(self):
        for _ in range(10_000):
            moving = [path for path, queue in self.queues.items() if queue and path not in self.stalled]
            if not moving:
                return self
            self.arrive(*moving[0])
        raise AssertionError("packets bounce for ever")

    def connect(self):
        self.call(self.initiator, "connect")
        return self.settle()

    def send(self, end, data):
        self.call(end, "send", data)
        return self.settle()

    def run(self, milliseconds, each_cycle=None):
        for self.now_ms in range(self.now_ms // 50 * 50 + 50, self.now_ms + milliseconds + 1, 50):  # noqa: B020
            for end in self.ends:
                if self.now_ms % end.machine.config.cycle_ms == 0:
                    self.call(end, "cycle")
                    if each_cycle and end.machine.connected:
                        each_cycle(end)
            self.settle()
        return self

    def stall(self, sender, *links):
        self.stalled |= {(sender, link) for link in links or range(sender.machine.config.links)}

    def resume(self):
        self.stalled.clear()
        return self.settle()

    def reset_link(self, link):
        for end in self.ends:
            self.queues[end, link] = deque([None])
        return self.settle()
