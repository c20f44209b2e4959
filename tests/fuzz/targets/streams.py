"""TCP streams, cut into the frames of RSSP-II, ATS-ATS and SIP."""

from functools import partial
from itertools import islice

from railgram.protocols.cbtc import ats_stream
from railgram.protocols.cbtc.codec import ATS_CODEC
from railgram.protocols.rssp2 import stream
from railgram.protocols.voice.sip_stream import SipCutter
from railgram.schema.cutting import Cutter, Framing
from tests.fuzz.material import call, examples, sampled
from tests.fuzz.promises import cuts_alike
from tests.fuzz.target import Part, Target


def _framed(framing: Framing, data: bytes) -> None:
    start = 0
    for piece in cuts_alike(partial(Cutter, framing), data):
        covered = data[start : piece.end]
        if piece.kind in ("skipped", "damaged"):  # Only their first bytes are kept, and all are counted.
            assert piece.data and covered.startswith(piece.data) and len(covered) == piece.size
        else:
            assert piece.data == covered
        start = piece.end
    assert start == len(data), "the pieces are not the whole stream"


def _sip(data: bytes) -> None:
    for piece in cuts_alike(SipCutter, data):
        assert piece.kind != "frame" or data[: piece.end].endswith(piece.data)


def _rssp2_seeds() -> list[bytes]:
    return [b"".join(sampled("rssp2")[at : at + 4]) for at in (0, 4, 8)]


def _ats_seeds() -> list[bytes]:
    return [b"".join(islice(examples(ATS_CODEC.schema({"profile": name})), 3)) for name in ("dbj50", "camet")]


TARGETS = {
    "streams": Target(
        (
            Part("rssp2", partial(_framed, stream.FRAMING), _rssp2_seeds),
            Part("ats-ats", partial(_framed, ats_stream.FRAMING), _ats_seeds),
            Part("sip", _sip, lambda: [b"\r\n".join(call()[2:])]),
        ),
        longest=4096,
    )
}
