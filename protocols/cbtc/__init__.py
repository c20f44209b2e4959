"""The six CBTC interfaces, in the profiles `dbj50` and `camet`. See docs/reference/cbtc.md.

Each interface's messages are in the module of its name, and the coded values that they share in `codes`.
"""

from typing import TYPE_CHECKING

from railgram.protocols.cbtc import ats_ats, ats_codes, ats_records, ats_vobc, ci_ci, codes, vobc_ci, zc_vobc, zc_zc
from railgram.protocols.cbtc.ats_ats import AtsFrame
from railgram.protocols.cbtc.ats_vobc import AtsVobcPacket
from railgram.protocols.cbtc.ci_ci import CiCiPacket
from railgram.protocols.cbtc.codec import as_construct, decode, encode
from railgram.protocols.cbtc.colours import colour_code, colour_state
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.profiles import Profile
from railgram.protocols.cbtc.terms import Esb, Psd, Switch
from railgram.protocols.cbtc.vobc_ci import VobcCiPacket
from railgram.protocols.cbtc.zc_vobc import ZcVobcPacket
from railgram.protocols.cbtc.zc_zc import ZcZcPacket
from railgram.protocols.lazy import lazy_names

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
    __getattr__ = lazy_names(__name__, "ats_session", "supervision")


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
    "as_construct",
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
