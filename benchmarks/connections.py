"""One process holding many RSSP-II connections on loopback, each on two links with data both ways in every cycle.

The callers run in a second process. The peer is the same traffic on bare asyncio sockets.
"""

import argparse
import asyncio
import multiprocessing
import sys
from contextlib import AsyncExitStack, suppress
from time import process_time

from railgram.harness.transports import Rssp2Client, Rssp2Server
from railgram.protocols import rssp2

CYCLE_MS = 200
PADDING = bytes(125)  # with the number in front, the size of a usual movement authority
PACKET_BYTES = 167
LISTEN = ["127.0.0.1:0"] * 2
SERVER_ID, KMAC = 0x01000001, bytes(range(24))


def caller_config(number):
    return rssp2.ConnectionConfig(0x02000000 + number, SERVER_ID, KMAC, cycle_ms=CYCLE_MS)


class Tally:
    """Sends a numbered message in every cycle, and checks the numbers that arrive."""

    def __init__(self):
        self.sent, self.expected, self.last_cycle = {}, {}, {}
        self.received = self.out_of_turn = self.faults = 0
        self.missed_in_set_up = 0
        self.longest_gap = (0, 0)  # in seconds, and in seconds of CPU: a gap with little CPU in it is the machine's

    @property
    def missed(self):
        return sum(channel.missed_cycles for channel in self.last_cycle) - self.missed_in_set_up

    def begin(self):
        """All are connected."""
        self.missed_in_set_up, self.longest_gap = self.missed, (0, 0)

    def report(self, name):
        print(
            f"{name}: {self.missed} missed cycles ({self.missed_in_set_up} while connecting),"
            f" at most {self.longest_gap[0] * 1000:.0f} ms between two ({self.longest_gap[1] * 1000:.0f} ms of CPU);"
            f" {self.received:,} messages, {self.out_of_turn} out of turn; {self.faults} faults",
            flush=True,
        )
        return not (self.missed or self.out_of_turn or self.faults)

    def on_cycle(self, channel):
        now = asyncio.get_running_loop().time(), process_time()
        before = self.last_cycle.get(channel, now)
        self.longest_gap = max(self.longest_gap, (now[0] - before[0], now[1] - before[1]))
        self.last_cycle[channel] = now
        for message in channel.take():
            number = int.from_bytes(message[:4])
            self.received += 1
            self.out_of_turn += number != self.expected.get(channel, 0)
            self.expected[channel] = number + 1
        if channel.post(self.sent.get(channel, 0).to_bytes(4) + PADDING):
            self.sent[channel] = self.sent.get(channel, 0) + 1

    def on_event(self, channel, event):
        self.faults += isinstance(event, rssp2.Fault | rssp2.Disconnected)


async def call(addresses, count, pipe):
    tally = Tally()
    async with AsyncExitStack() as stack:
        for number in range(1, count + 1):
            client = Rssp2Client(caller_config(number), addresses, on_cycle=tally.on_cycle, on_event=tally.on_event)
            await stack.enter_async_context(client)
            await asyncio.sleep(CYCLE_MS / 1000 / count)
        await asyncio.to_thread(pipe.recv)
        tally.begin()
        await asyncio.to_thread(pipe.recv)
        pipe.send(tally.report("callers"))


class Bare(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport, self.loop = transport, asyncio.get_running_loop()
        self.cycle(self.loop.time())

    def cycle(self, due):
        if not self.transport.is_closing():
            self.transport.write(bytes(PACKET_BYTES))
            self.loop.call_at(due + CYCLE_MS / 1000, self.cycle, due + CYCLE_MS / 1000)


async def call_bare(address, count, pipe):
    for _ in range(2 * count):
        await asyncio.get_running_loop().create_connection(Bare, *address)
    await asyncio.to_thread(pipe.recv)


def run_callers(function, *arguments):
    asyncio.run(function(*arguments))


def start_callers(function, *arguments):
    ours, theirs = multiprocessing.Pipe()
    context = multiprocessing.get_context("spawn")
    process = context.Process(target=run_callers, args=(function, *arguments, theirs), daemon=True)
    process.start()
    return process, ours


async def cpu_share(seconds):
    began = process_time()
    await asyncio.sleep(seconds)
    return (process_time() - began) / seconds


async def bare_cpu_share(count):
    listener = await asyncio.get_running_loop().create_server(Bare, "127.0.0.1", 0, backlog=1024)
    process, pipe = start_callers(call_bare, listener.sockets[0].getsockname(), count)
    await asyncio.sleep(3)
    share = await cpu_share(5)
    pipe.send("stop")
    await asyncio.to_thread(process.join)
    listener.close()
    return share


async def serve(count, seconds):
    tally = Tally()
    configs = [caller_config(number).reversed() for number in range(1, count + 1)]
    async with Rssp2Server(
        configs, LISTEN, max_connections=count, on_cycle=tally.on_cycle, on_event=tally.on_event
    ) as server:
        process, pipe = start_callers(call, server.addresses, count)
        async with asyncio.timeout(60):
            channels = [await server.accept() for _ in range(count)]
        tally.begin()
        pipe.send("begin")
        share = await cpu_share(seconds)
        held = sum(channel.up and len(channel.machine.links_up) == 2 for channel in channels)
        print(f"{held} of {count} connections held for {seconds} s at {CYCLE_MS} ms")
        server_kept_up = tally.report("server")
        pipe.send("stop")
        callers_kept_up = await asyncio.to_thread(pipe.recv)
        await asyncio.to_thread(process.join)

    bare = await bare_cpu_share(count)
    print(f"server CPU: {share:.0%} of one core, {share / bare:.1f} times bare asyncio sockets ({bare:.0%})")
    return held == count and server_kept_up and callers_kept_up


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=60)
    arguments = parser.parse_args()
    with suppress(ImportError, ValueError):  # macOS allows 256 open files unless asked for more
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * arguments.connections + 100), hard))
    sys.exit(0 if asyncio.run(serve(arguments.connections, arguments.seconds)) else 1)


if __name__ == "__main__":
    main()
