"""The transports within one process, on loopback ports that each test opens for itself."""

import asyncio
import functools
import socket
import time
from contextlib import suppress
from dataclasses import replace

import pytest

from railgram.harness import transports
from railgram.harness.transports import AtsClient, AtsServer, Rssp1Endpoint, Rssp2Client, Rssp2Server
from railgram.harness.transports import channel as channel_module
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc.ats_ats import CityCustom
from railgram.schema import InputError
from tests.stack.echo_process import ANY_PORTS, ATS, LINK, connection
from tests.stack.rig import of_type

CONFIG = connection()


def in_loop(test):
    @functools.wraps(test)
    def run(*arguments, **keywords):
        asyncio.run(asyncio.wait_for(test(*arguments, **keywords), 60))

    return run


class Events(list):
    def __call__(self, channel, event):
        self.append(event)

    async def first(self, kind):
        await until(lambda: of_type(self, kind))
        return of_type(self, kind)[0]


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


async def received(channel, count):
    return [await channel.receive() for _ in range(count)]


def free_addresses(count, kind):
    sockets = [socket.socket(type=kind) for _ in range(count)]
    for each in sockets:
        each.bind(("127.0.0.1", 0))
    addresses = [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]
    for each in sockets:
        each.close()
    return addresses


@pytest.mark.parametrize(
    "make",
    [
        lambda: Rssp2Client(CONFIG, "192.0.2.1:7000"),
        lambda: Rssp2Server(CONFIG, ["127.0.0.1:0", "192.0.2.1:7000"]),
        lambda: AtsClient(ATS, "192.0.2.1:9900"),
        lambda: Rssp1Endpoint(LINK, [("127.0.0.1:0", "192.0.2.1:50000")]),
    ],
)
def test_other_hosts_are_refused_before_any_socket_exists(make):
    with pytest.raises(InputError, match="--allow-remote"):
        make()


@in_loop
async def test_a_port_in_use_is_named():
    async with Rssp2Server(CONFIG, ANY_PORTS) as server:
        with pytest.raises(InputError, match=f"cannot listen on {server.addresses[1]}"):
            await AtsServer(ATS, ["127.0.0.1:0", str(server.addresses[1])]).__aenter__()


@pytest.mark.parametrize(("service_class", "listeners"), [("D", 2), ("D", 1), ("A", 2), ("A", 1)])
@in_loop
async def test_both_links_come_up_and_either_carries_on(service_class, listeners):
    config, events = connection(service_class=service_class, defence="tts", keep_alive_ms=20_000), Events()
    async with Rssp2Server(config.reversed(), ANY_PORTS[:listeners]) as server:
        addresses = (server.addresses * 2)[:2]
        async with Rssp2Client(config, addresses, on_event=events) as client:
            served = await server.accept()
            await client.wait_up()
            for network in (0, 1):
                await until(lambda: len(served.machine.links_up) == len(client.machine.links_up) == 2)
                client.cut(network)
                client.restore(network)
                await asyncio.sleep(0)
                await client.send(b"ping")
                assert await served.receive() == b"ping"
                await until(lambda: len(of_type(events, rssp2.OpenLink)) > 2 + network)  # noqa: B023
            assert not of_type(events, rssp2.Disconnected)


@in_loop
async def test_a_client_waits_for_its_server_and_outlives_it():
    events = Events()
    async with Rssp2Server(CONFIG.reversed(), ANY_PORTS) as first:
        first.cut(0), first.cut(1)
        async with Rssp2Client(CONFIG, first.addresses, on_event=events) as client:
            assert (await events.first(rssp2.Disconnected)).reason == "no_transport"
            assert client.post(b"too early") is False
            first.restore(0), first.restore(1)
            await client.send(b"one")
            served = await first.accept()
            assert await served.receive() == b"one"
            served.release()
            await until(lambda: len(of_type(events, rssp2.Connected)) == 2)
            await client.send(b"two")
        assert await served.receive() == b"two"
    assert [message async for message in served] == []
    with pytest.raises(transports.ChannelClosed):
        await client.send(b"too late")


@in_loop
async def test_callers_are_bounded_and_an_unknown_one_is_told_why():
    def config_for(calling_id):
        return replace(CONFIG.reversed(), remote_id=calling_id) if calling_id < 10 else None

    async def refusal(calling_id):
        events = Events()
        async with Rssp2Client(replace(CONFIG, local_id=calling_id), server.addresses[:1], on_event=events):
            return (await events.first(rssp2.Disconnected)).code

    async with Rssp2Server(config_for, ANY_PORTS, max_connections=1) as server:
        assert await refusal(10) == (3, 2)
        async with Rssp2Client(replace(CONFIG, local_id=1), server.addresses):
            first = await server.accept()
            assert await refusal(2) == (127, 127)
        await until(lambda: not first.up and not server.wires)
        async with Rssp2Client(replace(CONFIG, local_id=2), server.addresses):
            await server.accept()
            assert list(server.channels) == [2]


@in_loop
async def test_a_refused_host_gets_no_answer():
    async with AtsServer(ATS, ANY_PORTS, refuse=lambda host: host == "127.0.0.1") as server:
        reader, writer = await asyncio.open_connection(*server.addresses[0])
        assert await reader.read() == b""
        writer.close()


@in_loop
async def test_junk_and_idle_connections_are_closed_while_a_caller_carries_on():
    async with (
        Rssp2Server(CONFIG.reversed(), ANY_PORTS, max_connections=2) as server,
        Rssp2Client(CONFIG, server.addresses) as client,
    ):
        served = await server.accept()
        await until(lambda: len(served.machine.links_up) == 2)
        streams = []
        for junk in [b"GET / HTTP/1.1\r\n\r\n", rssp2.encode(rssp2.EmptyDisconnect()), *[b""] * 7]:
            streams.append(await asyncio.open_connection(*server.addresses[0]))
            streams[-1][1].write(junk)
        for reader, _ in streams[:5]:
            with suppress(ConnectionError):
                assert await reader.read() == b""
        await client.send(b"still here")
        assert (await served.receive(), served.machine.links_up) == (b"still here", {0, 1})
        for _, writer in streams:
            writer.close()


@pytest.mark.parametrize("outgoing", [True, False])
@in_loop
async def test_a_tap_drops_delays_repeats_and_alters_whole_packets(outgoing):
    def tap(passage):
        word = getattr(rssp2.decode(passage.data), "user_data", b"") if passage.outgoing == outgoing else b""
        if word == b"drop" and passage.network == 0:
            return []
        if word == b"alter":
            return [(0, passage.data.replace(b"alter", b"ALTER"))]
        return [(0.05 if word == b"delay" else 0, passage.data)] * (1 + (word == b"repeat"))

    config, events = connection(defence="tts", Tsucc_er=2), Events()
    async with (
        Rssp2Server(config.reversed(), ANY_PORTS, tap=None if outgoing else tap, on_event=events) as server,
        Rssp2Client(config, server.addresses, tap=tap if outgoing else None) as client,
    ):
        served = await server.accept()
        await until(lambda: len(served.machine.links_up) == 2)
        for word in (b"drop", b"repeat", b"delay"):
            began = time.monotonic()
            await client.send(word)
            assert await served.receive() == word
        assert time.monotonic() - began > 0.03
        await client.send(b"alter")
        assert (await events.first(rssp2.Fault)).reason == "bad_mac"
        assert served.take() == []


@in_loop
async def test_a_flood_is_paced_and_what_is_left_unread_is_bounded(monkeypatch):
    monkeypatch.setattr(channel_module, "MAX_UNREAD", 100)
    async with Rssp2Server(CONFIG.reversed(), ANY_PORTS) as server, Rssp2Client(CONFIG, server.addresses) as client:
        for number in range(2000):
            await client.send(b"%04d" % number * 200)
        served = await server.accept()
        await until(lambda: served.discarded == 1900)
        assert [int(message[:4]) for message in served.take()] == list(range(1900, 2000))


@in_loop
async def test_callbacks_may_send_and_an_error_in_one_is_raised():
    def greet(channel, event):
        if isinstance(event, rssp2.Connected):
            channel.post(b"hello")

    def fail_on_data(channel):
        if channel.take() == [b"hello"]:
            raise KeyError("in a callback")

    async with Rssp2Server(CONFIG.reversed(), ANY_PORTS, on_event=greet) as server:
        with pytest.raises(KeyError, match="in a callback"):
            async with Rssp2Client(CONFIG, server.addresses, on_cycle=fail_on_data) as client:
                await client.wait_closed()


@in_loop
async def test_data_that_waited_while_the_process_stood_still_is_not_delivered():
    events, config = Events(), replace(CONFIG.reversed(), cycle_ms=50, alarm_state=100)
    async with (
        Rssp2Server(config, ANY_PORTS, on_event=events) as server,
        Rssp2Client(CONFIG, server.addresses) as client,
    ):
        await client.send(b"fresh")
        served = await server.accept()
        assert await served.receive() == b"fresh"
        client.post(b"stale")
        time.sleep(2.3)
        assert (await events.first(rssp2.Disconnected)).reason == "ec_alarm"
        assert served.take() == []
        assert served.missed_cycles >= 40


@in_loop
async def test_rssp1_ignores_junk_and_reports_a_cut_network():
    events = Events()
    near, far = (addresses := free_addresses(4, socket.SOCK_DGRAM))[:2], addresses[2:]
    async with (
        Rssp1Endpoint(LINK, list(zip(near, far, strict=True)), on_event=events) as first,
        Rssp1Endpoint(LINK.reversed(), list(zip(far, near, strict=True))) as second,
    ):
        await until(lambda: first.machine.networks_up == {0, 1})
        with socket.socket(type=socket.SOCK_DGRAM) as stray:
            for junk in (b"", bytes(9000), b"\x01\x80" + bytes(20)):
                stray.sendto(junk, first.addresses[1])
        second.cut(0)
        for word in (b"one", b"two"):
            await second.send(word)
        assert await received(first, 2) == [b"one", b"two"]
        await until(lambda: rssp1.Event(rssp1.Reason.NETWORK_DOWN, 0) in events)
        assert [event.network for event in events if event.reason == "bad_frame"] == [1, 1, 1]
        assert first.up and first.take() == []


@in_loop
async def test_ats_carries_a_long_message_and_reconnects():
    events = Events()
    async with (
        AtsServer(ATS.reversed(), ANY_PORTS) as server,
        AtsClient(ATS, server.addresses, on_event=events) as client,
    ):
        for _ in range(2):
            await client.send(message := CityCustom(payload=bytes(range(256)) * 1000))
            assert await server.receive() == message
            await until(lambda: len(server.wires) == len(client.wires) == 2)
            server.cut(0), server.cut(1), server.restore(0), server.restore(1)
            events.clear()
            assert (await events.first(cbtc.LinkDown)).reason == "connection_lost"
