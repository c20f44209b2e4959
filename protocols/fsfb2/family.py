"""FSFB/2 as a protocol family. It has no link of its own: the RSSP-I link inside it is the one that is followed."""

from railgram.protocols.fsfb2.codec import CODEC
from railgram.schema.family import Family

FAMILY = Family(CODEC, "FSFB/2", payload=CODEC.payload_field, carries="rssp1", description="FSFB/2 over UDP")
