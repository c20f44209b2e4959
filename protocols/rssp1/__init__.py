"""RSSP-I, the cyclic safety layer for closed networks. See docs/rssp.md."""

from importlib import import_module
from typing import TYPE_CHECKING

from railgram.protocols.rssp1.codec import decode, encode, split
from railgram.protocols.rssp1.frames import RSD, SSE, SSR, Frame, FrameType, InteractionClass

if TYPE_CHECKING:
    from railgram.protocols.rssp1.config import LinkConfig, Node
    from railgram.protocols.rssp1.link import CycleResult, Event, Link, Reason
else:

    def __getattr__(name):
        """The endpoint loads on first use, so that decoding starts fast."""
        for module in ("config", "link") if name in __all__ else ():
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return globals().setdefault(name, found)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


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
    "decode",
    "encode",
    "split",
]
