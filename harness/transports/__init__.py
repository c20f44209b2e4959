"""The protocols' state machines on real sockets, under asyncio. See docs/reference/endpoints.md."""

from railgram.harness.transports.ats import AtsClient, AtsServer
from railgram.harness.transports.channel import Channel, ChannelClosed
from railgram.harness.transports.endpoint import Options, Passage, Tap
from railgram.harness.transports.rssp1 import Rssp1Endpoint
from railgram.harness.transports.rssp2 import Rssp2Channel, Rssp2Client, Rssp2Server

__all__ = [
    "AtsClient",
    "AtsServer",
    "Channel",
    "ChannelClosed",
    "Options",
    "Passage",
    "Rssp1Endpoint",
    "Rssp2Channel",
    "Rssp2Client",
    "Rssp2Server",
    "Tap",
]
