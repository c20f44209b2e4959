"""Every schema, and a parsed `Container` as the plain data of a JSON record."""

from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC
from railgram.protocols.fsfb2.frames import SCHEMA as FSFB2
from railgram.protocols.mss.codec import CODEC as MSS_CODEC
from railgram.protocols.rssp1.frames import SCHEMA as RSSP1
from railgram.protocols.rssp2.packets import SCHEMA as RSSP2
from railgram.protocols.voice import rtcp, rtp
from railgram.telegrams.schemas import VERSIONS, schema_for
from tests.mss.building import READINGS as MSS_READINGS

BYTE_LEVEL = {"rssp1": RSSP1, "rssp2": RSSP2, "fsfb2": FSFB2, "rtp": rtp.SCHEMA, "rtcp": rtcp.SCHEMA} | {
    f"{codec.name}-{profile}": codec.schema({"profile": profile, "extension_types": [0x0300]})
    for codec in (GAL_CODEC, ATS_CODEC)
    for profile in ("dbj50", "camet")
}
BYTE_LEVEL |= {f"mss-{name}": MSS_CODEC.schema(options) for name, options in MSS_READINGS.items()}
SCHEMAS = {name: (schema, None) for name, schema in BYTE_LEVEL.items()} | {
    f"{dialect}-{version}": (schema_for(dialect, version), 830)
    for dialect, version in [("ctcs", 16), ("cbtc", 16), *(("etcs", version) for version in VERSIONS)]
}
"""Each with the size of its input, if it needs one."""


def plain(value):
    if isinstance(value, dict):
        return {name: plain(value[name]) for name in value if not name.startswith("_")}
    if isinstance(value, list):
        return [plain(item) for item in value]
    return value.hex() if isinstance(value, bytes) else value


def nodes(tree):
    """Every construct in a tree."""
    yield tree
    parts = vars(tree)
    inner = [*parts.get("subcons", ()), *parts.get("cases", {}).values()]
    inner += [parts[name] for name in ("subcon", "thensubcon", "elsesubcon", "checksumfield") if name in parts]
    for subcon in inner:
        yield from nodes(subcon)
