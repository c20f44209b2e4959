"""The far end of the two-process tests. It prints its addresses, then echoes until its input closes."""

import asyncio
import json
import sys
from contextlib import suppress

from railgram.harness.transports import AtsServer, ChannelClosed, Rssp1Endpoint, Rssp2Server
from railgram.protocols import cbtc
from tests.stack.rig import connection_config, link_config

ANY_PORTS = ["127.0.0.1:0"] * 2
# Short cycles, but limits wide enough for a loaded machine.
LINK = link_config(cycle_ms=20, max_gap=1500, timeout_cycles=1500)
ATS = cbtc.SupervisorConfig(cbtc.AtsFrame, 0x03010001, 0x03020001, 50, timeout_ms=30_000)


def connection(**changes):
    patient = {"alarm_state": 1500, "Tsyn_ms": 30_000, "Tstart_ms": 30_000, "Toff_max_ms": 30_000, "Tmax_ms": 30_000}
    patient["link_timeout_ms"] = 30_000
    return connection_config(**{"cycle_ms": 20, "reopen_ms": 40, "skew_ms": 20_000} | patient | changes)


async def echo(channel):
    with suppress(ChannelClosed):
        async for message in channel:
            await channel.send(message)


async def serve(protocol, remotes):
    if protocol == "rssp1":
        endpoint = Rssp1Endpoint(LINK.reversed(), list(zip(ANY_PORTS, remotes, strict=True)))
    elif protocol == "ats":
        endpoint = AtsServer(ATS.reversed(), ANY_PORTS)
    else:
        endpoint = Rssp2Server(connection(defence=protocol).reversed(), ANY_PORTS)
    async with endpoint:
        print(json.dumps([str(address) for address in endpoint.addresses]), flush=True)
        input_closed = asyncio.create_task(asyncio.to_thread(sys.stdin.read))
        input_closed.add_done_callback(lambda _: endpoint.close())
        await echo(await endpoint.accept() if isinstance(endpoint, Rssp2Server) else endpoint)


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1], sys.argv[2:]))
