"""Two processes on loopback, with a relay in each network that the test can cut. Neither end knows of the relays."""

import asyncio
import json
import sys
from contextlib import asynccontextmanager, suppress

import pytest

from railgram.harness.loopback import checked_address
from railgram.harness.transports import AtsClient, Rssp1Endpoint, Rssp2Client
from railgram.protocols import cbtc, rssp2
from railgram.protocols.cbtc.ats_ats import CityCustom
from tests.stack import echo_process
from tests.stack.rig import of_type
from tests.support import ROOT


class Cable:
    def __init__(self):
        self.plugged = True
        self.far = None
        self.carried_back = 0


class TcpCable(Cable):
    """Unplugged, it either resets its connections or lets them hang until it is plugged in again."""

    def __init__(self, resets):
        super().__init__()
        self.resets, self.writers = resets, []

    async def start(self):
        self.server = await asyncio.start_server(self.relay, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{self.server.sockets[0].getsockname()[1]}"

    async def relay(self, reader, writer):
        self.writers.append(writer)
        if self.plugged:
            far_reader, far_writer = await asyncio.open_connection(*self.far)
            self.writers.append(far_writer)
            await asyncio.gather(self.pump(reader, far_writer, False), self.pump(far_reader, writer, True))
        writer.close()

    async def pump(self, reader, writer, back):
        with suppress(OSError):
            while data := await reader.read(65536):
                while not self.plugged and not self.resets:
                    await asyncio.sleep(0.01)
                self.carried_back += back
                writer.write(data)
        writer.close()

    def unplug(self):
        self.plugged = False
        while self.resets and self.writers:
            self.writers.pop().transport.abort()

    def close(self):
        self.server.close()
        self.resets = True
        self.unplug()


class UdpCable(Cable, asyncio.DatagramProtocol):
    near = None

    async def start(self):
        loop = asyncio.get_running_loop()
        self.transport, _ = await loop.create_datagram_endpoint(lambda: self, ("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self.transport.get_extra_info('sockname')[1]}"

    def datagram_received(self, data, source):
        if self.plugged and self.near:
            self.carried_back += source == self.far
            self.transport.sendto(data, self.near if source == self.far else self.far)

    def unplug(self):
        self.plugged = False

    def close(self):
        self.transport.close()


@asynccontextmanager
async def far_process(protocol, cables):
    for cable in cables:
        await cable.start()
    command = [sys.executable, "-m", echo_process.__name__, protocol, *(cable.address for cable in cables)]
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, cwd=ROOT)
    try:
        for cable, address in zip(cables, json.loads(await process.stdout.readline()), strict=True):
            cable.far = checked_address(address, allow_remote=False)
        yield
    finally:
        process.stdin.close()
        await process.communicate()
        for cable in cables:
            cable.close()
    assert process.returncode == 0


async def exchange_while_cutting(channel, cables, message):
    """Messages flow the whole time, so each cut falls among messages in flight."""
    sent, echoed = [], []

    async def talk():
        while True:
            sent.append(message(len(sent)))
            await channel.send(sent[-1])
            await asyncio.sleep(0.01)

    async def listen(count):
        for _ in range(count):
            echoed.append(await channel.receive())

    async def until_in_use(cable):
        before = cable.carried_back
        while cable.carried_back < before + 5:
            await listen(1)
        await listen(len(sent) - len(echoed))  # what went on one network alone has arrived

    talker = asyncio.create_task(talk())
    for cable in cables:
        await until_in_use(cable)
    for cable in cables * 2:
        cable.unplug()
        await listen(len(sent) - len(echoed) + 25)
        cable.plugged = True
        await until_in_use(cable)
    talker.cancel()
    assert len(echoed) > 100
    assert echoed == sent[: len(echoed)]


def numbered(number):
    return b"message %d" % number


def run(coroutine):
    asyncio.run(asyncio.wait_for(coroutine, 120))


@pytest.mark.parametrize(("defence", "resets"), [("ec", True), ("ec", False), ("tts", True)])
def test_rssp2(defence, resets):
    async def main():
        cables, events = [TcpCable(resets), TcpCable(resets)], []
        config, addresses = echo_process.connection(defence=defence), lambda: [cable.address for cable in cables]
        async with (
            far_process(defence, cables),
            Rssp2Client(config, addresses(), on_event=lambda _, event: events.append(event)) as client,
        ):
            await exchange_while_cutting(client, cables, numbered)
            assert of_type(events, rssp2.Disconnected | rssp2.Fault) == []
            assert len(of_type(events, rssp2.OpenLink)) >= (6 if resets else 2)

    run(main())


def test_rssp1():
    async def main():
        cables = [UdpCable(), UdpCable()]
        async with (
            far_process("rssp1", cables),
            Rssp1Endpoint(echo_process.LINK, [("127.0.0.1:0", cable.address) for cable in cables]) as endpoint,
        ):
            for cable, address in zip(cables, endpoint.addresses, strict=True):
                cable.near = address
            await exchange_while_cutting(endpoint, cables, numbered)

    run(main())


def test_ats():
    async def main():
        cables, events = [TcpCable(True), TcpCable(True)], []
        async with (
            far_process("ats", cables),
            AtsClient(echo_process.ATS, [c.address for c in cables], on_event=lambda _, e: events.append(e)) as client,
        ):
            await exchange_while_cutting(client, cables, lambda number: CityCustom(payload=numbered(number)))
            assert of_type(events, cbtc.LinkDown | cbtc.Dropped) == []

    run(main())
