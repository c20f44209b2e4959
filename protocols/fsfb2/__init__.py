"""FSFB/2 over UDP: a header of 30 bytes in front of one RSSP-I frame. See docs/reference/rssp.md."""

from railgram.protocols.fsfb2.codec import as_construct, decode, encode
from railgram.protocols.fsfb2.frames import Frame

__all__ = ["Frame", "as_construct", "decode", "encode"]
