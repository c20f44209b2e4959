"""The CBTC interfaces as protocol families: `gal` for five of them, and `ats-ats`."""

from railgram.protocols.cbtc.ats_stream import FRAMING, AtsReader
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC, PACKET_TYPES
from railgram.protocols.cbtc.format import AtsFormat, GalFormat
from railgram.protocols.cbtc.profile_chooser import IDENTITY, ProfileChooser
from railgram.schema.family import Family, LinkFields, NoteColumn, Tabling
from railgram.schema.marks import mark, place_of

# The timeout is the usual one. That of each interface is in `timing`.
_LINK = LinkFields("source_id", "destination_id", "sequence", 6.0, echo="peer_sequence")

GAL_FAMILY = Family(
    GAL_CODEC,
    "CBTC",
    transports=(),
    signature=(mark(GAL_CODEC.schema({}), "interface_type", PACKET_TYPES),),
    carried_in=("rssp1", "rssp2"),
    # The CBTC standards allow packets that outgrow RSSP-I's usual limit.
    lifts=("rssp1.long_frame",),
    link=_LINK,
    identity=IDENTITY,
    reader=ProfileChooser,
    tables=Tabling(messages="messages", notes=(NoteColumn("profile", "规范", "profile"),)),
    format=GalFormat,
    description="CBTC GAL packet",
)
ATS_FAMILY = Family(
    ATS_CODEC,
    "ATS-ATS",
    transports=("tcp",),
    framing=FRAMING,
    link=_LINK,
    identity=(place_of(ATS_CODEC.schema({}), "interface_type"),),
    reader=AtsReader,
    tables=Tabling(messages="messages"),
    format=AtsFormat,
    description="CBTC ATS-ATS frame",
)
