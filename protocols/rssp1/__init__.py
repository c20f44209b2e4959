"""RSSP-I, the cyclic safety layer for closed networks. See docs/reference/rssp.md."""

from typing import TYPE_CHECKING

from railgram.protocols.lazy import lazy_names
from railgram.protocols.rssp1.codec import as_construct, decode, encode, split
from railgram.protocols.rssp1.frames import RSD, SSE, SSR, Frame, FrameType, InteractionClass

if TYPE_CHECKING:
    from railgram.protocols.rssp1.config import LinkConfig, Node
    from railgram.protocols.rssp1.link import CycleResult, Event, Link, Reason
else:
    __getattr__ = lazy_names(__name__, "config", "link")


__all__ = [
    "RSD",
    "SSE",
    "SSR",
    "CycleResult",
    "Event",
    "Frame",
    "FrameType",
    "InteractionClass",
    "Link",
    "LinkConfig",
    "Node",
    "Reason",
    "as_construct",
    "decode",
    "encode",
    "split",
]
