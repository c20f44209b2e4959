"""RSSP-II, the authenticated safety layer over TCP. See docs/rssp.md."""

from typing import TYPE_CHECKING

from railgram.protocols.lazy import lazy_names
from railgram.protocols.rssp2.codec import decode, encode
from railgram.protocols.rssp2.packets import (
    AR,
    AU3,
    ApplicationType,
    CheckResult,
    ConnectConfirm,
    ConnectRequest,
    Disconnect,
    EcData,
    EcMessage,
    EcStart,
    EmptyDisconnect,
    KeepAlive,
    LinkFlag,
    OffsetAnsw1,
    OffsetAnsw2,
    OffsetEnd,
    OffsetEst,
    OffsetStart,
    OpaqueDisconnect,
    Packet,
    PacketType,
    Role,
    SaiMessage,
    SaiType,
    SaPduType,
    ServiceClass,
    Sign,
    Switch,
    Transfer,
    TtsData,
    TtsMessage,
)

if TYPE_CHECKING:
    from railgram.protocols.rssp2.config import ConnectionConfig
    from railgram.protocols.rssp2.connection import Connection
    from railgram.protocols.rssp2.ends import Initiator, Responder
    from railgram.protocols.rssp2.outputs import (
        CloseLink,
        Connected,
        Delivered,
        Disconnected,
        Fault,
        NotConnected,
        OpenLink,
        Output,
        Reason,
        Write,
    )
else:
    __getattr__ = lazy_names(__name__, "config", "connection", "ends", "outputs")


__all__ = [
    "AR",
    "AU3",
    "ApplicationType",
    "CheckResult",
    "CloseLink",
    "ConnectConfirm",
    "ConnectRequest",
    "Connected",
    "Connection",
    "ConnectionConfig",
    "Delivered",
    "Disconnect",
    "Disconnected",
    "EcData",
    "EcMessage",
    "EcStart",
    "EmptyDisconnect",
    "Fault",
    "Initiator",
    "KeepAlive",
    "LinkFlag",
    "NotConnected",
    "OffsetAnsw1",
    "OffsetAnsw2",
    "OffsetEnd",
    "OffsetEst",
    "OffsetStart",
    "OpaqueDisconnect",
    "OpenLink",
    "Output",
    "Packet",
    "PacketType",
    "Reason",
    "Responder",
    "Role",
    "SaPduType",
    "SaiMessage",
    "SaiType",
    "ServiceClass",
    "Sign",
    "Switch",
    "Transfer",
    "TtsData",
    "TtsMessage",
    "Write",
    "decode",
    "encode",
]
