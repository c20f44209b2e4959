"""SIP, RTP and RTCP as protocol families. They share one reader, since SDP announces the streams."""

from railgram.protocols.voice import rtp
from railgram.protocols.voice.codec import RTCP_CODEC, RTP_CODEC, SIP_CODEC
from railgram.protocols.voice.detection import VoiceDetector
from railgram.protocols.voice.rows import SIP_COLUMNS, sip_row
from railgram.protocols.voice.sip_stream import SipCutter
from railgram.schema.family import Family, Tabling
from railgram.schema.marks import place_of

SIP_FAMILY = Family(
    SIP_CODEC,
    "SIP",
    transports=("udp", "tcp"),
    cutter=SipCutter,
    reader=VoiceDetector,
    weak=True,
    tables=Tabling(zh="SIP消息", columns=SIP_COLUMNS, cells=lambda layer: sip_row(layer.message)),
)
RTCP_FAMILY = Family(RTCP_CODEC, "RTCP", reader=VoiceDetector, weak=True)
RTP_FAMILY = Family(
    RTP_CODEC,
    "RTP",
    identity=(place_of(rtp.SCHEMA, "ssrc"),),
    telling=("payload_type",),
    reader=VoiceDetector,
    weak=True,
)
