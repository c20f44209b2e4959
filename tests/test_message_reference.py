"""docs/messages/ is generated. `python -m tests.test_message_reference` writes it again."""

import pytest

from railgram.protocols import cbtc
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC, PACKET_TYPES
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.protocols.rssp1.frames import SCHEMA as RSSP1
from railgram.protocols.rssp2.packets import SCHEMA as RSSP2
from railgram.protocols.voice import rtcp, rtp
from railgram.schema.generate.reference import reference
from railgram.telegrams.schemas import schema_for
from tests.support import ROOT

FOLDER = ROOT / "docs" / "messages"
INDEX = """# Message reference

Generated from the schemas; `python -m tests.test_message_reference` writes it again. Fields are in wire order, and a
class lists only what it adds to the one that it continues. Where the legal values are listed, any other is an error. A
rule's finding has the code `CODEC.RULE`.

"""


def by_profile(codec):
    return {profile: codec.schema({"profile": profile}) for profile in PROFILES}


def subjects():
    yield "RSSP-I", {"": RSSP1}, RSSP1.root
    yield "RSSP-II", {"": RSSP2}, RSSP2.root
    for packet in PACKET_TYPES.values():
        yield packet.message_title.en, by_profile(GAL_CODEC), packet
    yield "ATS-ATS", by_profile(ATS_CODEC), cbtc.AtsFrame
    versions = {"1.1": schema_for("etcs", 17), "2.0": schema_for("etcs", 32), "2.3": schema_for("etcs", 35)}
    for title, schemas in (("ETCS", versions), ("CTCS", {"": schema_for("ctcs")}), ("CBTC", {"": schema_for("cbtc")})):
        yield f"{title} balise", schemas, next(iter(schemas.values())).root
    yield "RTP", {"": rtp.SCHEMA}, rtp.SCHEMA.root
    yield "RTCP", {"": rtcp.SCHEMA}, rtcp.SCHEMA.root


def pages():
    found, index = {}, INDEX
    for title, schemas, start in subjects():
        name = f"{title.lower().replace(' ', '-')}.md"
        found[name] = f"# {title}\n\n[Generated from the schemas](README.md).\n\n{reference(schemas, start)}"
        index += f"- [{title}]({name})\n"
    return found | {"README.md": index}


@pytest.mark.parametrize(("name", "text"), pages().items(), ids=lambda value: value[:20].splitlines()[0])
def test_reference_is_current(name, text):
    assert (FOLDER / name).read_text(encoding="utf-8") == text, "run: python -m tests.test_message_reference"


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
