"""RSSP-I, the cyclic safety layer for closed networks. See docs/rssp.md."""

from railgram.protocols.rssp1.codec import decode, encode, split
from railgram.protocols.rssp1.frames import RSD, SSE, SSR, Frame, FrameType, InteractionClass

__all__ = ["RSD", "SSE", "SSR", "Frame", "FrameType", "InteractionClass", "decode", "encode", "split"]
