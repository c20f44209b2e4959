"""The six CBTC interfaces, in the profiles `dbj50` and `camet`. See docs/cbtc.md.

Each interface's messages are in the module of its name, and the coded values that they share in `codes`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from railgram.protocols.cbtc import ats_ats, ats_codes, ats_records, ats_vobc, ci_ci, codes, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.ats_ats import AtsFrame
from railgram.protocols.cbtc.ats_vobc import AtsVobcPacket
from railgram.protocols.cbtc.ci_ci import CiCiPacket
from railgram.protocols.cbtc.codec import decode, encode
from railgram.protocols.cbtc.colours import colour_code, colour_state
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.profiles import Profile
from railgram.protocols.cbtc.terms import Esb, Psd, Switch
from railgram.protocols.cbtc.vobc_ci import VobcCiPacket
from railgram.protocols.cbtc.zc_vobc import ZcVobcPacket
from railgram.protocols.cbtc.zc_zc import ZcZcPacket

if TYPE_CHECKING:
    from railgram.protocols.cbtc.ats_session import AtsSession
    from railgram.protocols.cbtc.supervision import (
        Accepted,
        Dropped,
        Event,
        LinkDown,
        LinkUp,
        Reason,
        Supervisor,
        SupervisorConfig,
    )
else:

    def __getattr__(name):
        """The endpoint loads on first use, so that decoding starts fast."""
        for module in ("ats_session", "supervision") if name in __all__ else ():
            if found := getattr(import_module(f"{__name__}.{module}"), name, None):
                return globals().setdefault(name, found)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "Accepted",
    "AtsFrame",
    "AtsSession",
    "AtsVobcPacket",
    "CiCiPacket",
    "Dropped",
    "Esb",
    "Event",
    "LinkDown",
    "LinkUp",
    "Packet",
    "Profile",
    "Psd",
    "Reason",
    "Supervisor",
    "SupervisorConfig",
    "Switch",
    "VobcCiPacket",
    "ZcVobcPacket",
    "ZcZcPacket",
    "ats_ats",
    "ats_codes",
    "ats_records",
    "ats_vobc",
    "ci_ci",
    "codes",
    "colour_code",
    "colour_state",
    "decode",
    "encode",
    "vobc_ci",
    "zc_vobc",
    "zc_zc",
]
