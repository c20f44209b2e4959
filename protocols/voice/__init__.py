"""Dispatch voice: SIP, SDP, RTP, RTCP and G.711, and the gateway between them and a half-duplex radio.

Each name is a module, imported when asked for: `from railgram.protocols.voice import sip`.
"""

__all__ = ["g711", "gateway", "rtcp", "rtp", "sdp", "sip"]
