"""RSSP-I as a protocol family."""

from railgram.protocols.rssp1.codec import CODEC
from railgram.protocols.rssp1.config import TIMEOUT_MS
from railgram.protocols.rssp1.format import Rssp1Format
from railgram.protocols.rssp1.frames import SCHEMA, SSE, SSR, InteractionClass
from railgram.schema.codec import Layer
from railgram.schema.family import Family, Habit, LinkFields, Origin, Reader
from railgram.schema.marks import mark


class _WordChecker(Reader):
    def habit(self, layer: Layer, origin: Origin) -> Habit | None:
        """Safety words that the user has given are checked frame by frame."""
        given = {**self.options, **origin.options}
        return None if any(name in given for name in CODEC.option_names) else Habit()


FAMILY = Family(
    CODEC,
    "RSSP-I",
    payload="user_data",
    link=LinkFields("source_address", "destination_address", "sequence_number", TIMEOUT_MS / 1000),
    standby=mark(SCHEMA, "interaction_class", [InteractionClass.STANDBY]),
    handshake=(SSE, SSR),
    reader=_WordChecker,
    format=Rssp1Format,
    description="Railway Signal Safety Protocol I",
)
