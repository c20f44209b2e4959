"""The targets by name, and the source files that each is meant to reach. Imports nothing of railgram."""

import re
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from tests.fuzz.target import ROOT, Target

READERS = "schema/readers/parser.py schema/readers/builder.py schema/readers/mapping.py schema/wording.py"
_KERNEL = re.compile(r"(?m)^@(kernel|inner)$")


class Entry(NamedTuple):
    module: str
    patterns: str
    """The files that guide the fuzzer, and whose lines are counted."""
    generated: bool = False
    """The decoders that schemas generate guide it too, and so does the reference parser."""

    @property
    def files(self) -> list[Path]:
        return _matching(self.patterns)

    @property
    def instrumented(self) -> list[Path]:
        return _matching(f"{self.patterns} {READERS * self.generated}")

    @property
    def kernels(self) -> list[Path]:
        return [path for path in self.files if _KERNEL.search(path.read_text("utf-8"))]


def _matching(patterns: str) -> list[Path]:
    return sorted({path for pattern in patterns.split() for path in ROOT.glob(pattern)})


def _in(folder: str, names: str) -> str:
    return "".join(f" {folder}/{name}.py" for name in names.split())


CATALOGUE = {
    "containers": Entry("captures", _in("captures", "io/containers io/formats kernels/containers")),
    "archives": Entry("captures", _in("captures", "io/archives io/gathering io/members io/unpacking plain_files")),
    "network": Entry("captures", _in("captures", "net/* kernels/* driver lessons slow_lane")),
    "rssp1": Entry("frames", _in("protocols/rssp1", "codec frames"), generated=True),
    "fsfb2": Entry("frames", _in("protocols/fsfb2", "codec frames"), generated=True),
    "rssp2": Entry("frames", _in("protocols/rssp2", "codec packets"), generated=True),
    "gal": Entry(
        "frames", _in("protocols/cbtc", "codec summaries") + " protocols/cbtc/profile_chooser.py", generated=True
    ),
    "ats-ats": Entry("frames", _in("protocols/cbtc", "codec colours"), generated=True),
    "mss": Entry("frames", _in("protocols/mss", "codec options readings"), generated=True),
    "balise": Entry("balise", _in("telegrams", "codec checks view describe track"), generated=True),
    "air-gap": Entry("balise", _in("telegrams", "codec shaping/receiver")),
    "streams": Entry("streams", "schema/cutting.py protocols/rssp2/stream.py protocols/*/*_stream.py"),
    "telegram-files": Entry(
        "telegram_files", _in("telegrams", "files file_forms/*") + _in("support", "workbooks sheets typed_*")
    ),
    "map": Entry(
        "line_map",
        _in("telegrams/line_map", "binary integrity faults slots onboard document view rules/* diagram/*"),
    ),
    "sip": Entry("voice", _in("protocols/voice", "sip sdp headers sip_codec")),
    "rtp": Entry("voice", _in("protocols/voice", "codec rtp"), generated=True),
    "rtcp": Entry("voice", _in("protocols/voice", "codec rtcp"), generated=True),
    "calls": Entry(
        "voice",
        _in("protocols/voice", "sip sdp headers sip_codec codec probation detection")
        + _in("analysis/voice", "calls streams sequence"),
    ),
    "text": Entry(
        "text",
        "support/hextext.py support/log_lines.py support/userfiles.py captures/texts.py captures/serial.py "
        "captures/io/log_clock.py analysis/where/*.py analysis/changes/track_circuit/*.py",
    ),
    "site": Entry(
        "files",
        _in("captures", "site site_tables layouts/toml_* layouts/conditions") + " analysis/changes/knowledge.py",
    ),
    "descriptions": Entry(
        "files",
        _in("telegrams", "authoring planning/*")
        + " harness/scenario.py captures/encoding.py schema/readers/mapping.py",
    ),
    "rssp1-link": Entry("endpoints", _in("protocols/rssp1", "link")),
    "rssp2-connection": Entry("endpoints", _in("protocols/rssp2", "connection ale sai")),
    "cbtc-supervision": Entry("endpoints", _in("protocols/cbtc", "supervision timing")),
    "ats-session": Entry("endpoints", _in("protocols/cbtc", "ats_session ats_stream supervision")),
    "transports": Entry("transports", _in("harness/transports", "ats channel endpoint rssp1 rssp2 tcp")),
    "gateway": Entry(
        "gateway",
        _in("harness/voice", "station radio")
        + _in("protocols/voice", "agent dialog transactions registration offer_answer")
        + _in("protocols/voice", "gateway conference downlink reorder keypresses"),
    ),
}


def load(name: str) -> Target:
    return import_module(f"tests.fuzz.targets.{CATALOGUE[name].module}").TARGETS[name]
