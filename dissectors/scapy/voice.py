"""The voice protocols' layers, which are not made from schemas: our own for SIP, and scapy's for RTP."""

from scapy.layers.rtp import RTP
from scapy.packet import Packet

from railgram.dissectors.scapy.sip import SIP

LAYERS: dict[str, type[Packet]] = {"sip": SIP, "rtp": RTP}
FOUND_BY_CONTENT = ("sip",)
ONLY_OVER_UDP = (RTP,)
