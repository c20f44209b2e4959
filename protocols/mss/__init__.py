"""Reports to the maintenance support system (MSS), by T/CAMET 04011.7. See docs/reference/maintenance.md.

The records inside the frames are in `vobc`, `wayside` and `monitor`, and the coded values in `terms`.
"""

from railgram.protocols.mss import monitor, terms, vobc, wayside
from railgram.protocols.mss.codec import as_construct, decode, encode, reading, split
from railgram.protocols.mss.monitor import MonitorFrame, SwitchCurrent
from railgram.protocols.mss.terms import Frame, Time
from railgram.protocols.mss.vobc import Report, VobcFrame
from railgram.protocols.mss.wayside import WaysideFrame, ZcStatus

__all__ = [
    "Frame",
    "MonitorFrame",
    "Report",
    "SwitchCurrent",
    "Time",
    "VobcFrame",
    "WaysideFrame",
    "ZcStatus",
    "as_construct",
    "decode",
    "encode",
    "monitor",
    "reading",
    "split",
    "terms",
    "vobc",
    "wayside",
]
