"""RSSP-II as a protocol family. Its frames name no sender, so its links are known by their connections."""

from railgram.protocols.rssp2.codec import CODEC
from railgram.protocols.rssp2.format import Rssp2Format
from railgram.protocols.rssp2.packets import AR, AU3, ConnectConfirm, ConnectRequest, EcStart
from railgram.protocols.rssp2.sessions import SessionTracker
from railgram.protocols.rssp2.stream import FRAMING
from railgram.schema.family import Family, NoteColumn, Tabling

FAMILY = Family(
    CODEC,
    "RSSP-II",
    transports=("tcp",),
    framing=FRAMING,
    payload="user_data",
    handshake=(ConnectRequest, ConnectConfirm, AU3, AR, EcStart),
    reader=SessionTracker,
    tables=Tabling(notes=(NoteColumn("mac_check", "MAC验证", "mac"),)),
    format=Rssp2Format,
    description="Railway Signal Safety Protocol II",
)
