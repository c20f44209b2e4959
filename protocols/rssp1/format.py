"""RSSP-I for the tools that make frames: its safety words are computed when the sender's words are given."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

from railgram.protocols.rssp1.codec import SAFETY_WORDS, encode
from railgram.protocols.rssp1.frames import RSD, SSR, Frame
from railgram.schema import Message
from railgram.schema.codec import Options
from railgram.schema.formats import Format, Signing

_EMPTY_RSD = RSD(source_address=1, destination_address=2, sequence_number=1, SVC_1=0, SVC_2=0)


class Rssp1Format(Format):
    envelope = _EMPTY_RSD

    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        words = self.own_options(options)
        if "SID" in words:
            message = message.replace(
                **{name: None for name in SAFETY_WORDS.get(type(message), ()) if name not in given}
            )
        return encode(message, strict=False, recompute=False, **words)

    def signing(self, options: Options) -> Signing | None:
        words = self.own_options(options)
        encode(_EMPTY_RSD, **words)
        if "SID" not in words:
            return None
        answers = {"DATAVER", "SEQENQ"} <= words.keys()
        fields: dict[type[Message], Collection[str]] = {
            k: v for k, v in SAFETY_WORDS.items() if answers or k is not SSR
        }
        return Signing(fields, partial(_sign, words), "bad_safety_word")


def _sign(words: Options, data: bytes, frame: Message, spans: Mapping[str, slice]) -> bytes:
    assert isinstance(frame, Frame)
    right = encode(frame.replace(user_data=data[spans["user_data"]]) if isinstance(frame, RSD) else frame, **words)
    signed = bytearray(data)
    for name in SAFETY_WORDS[type(frame)]:
        signed[spans[name]] = right[spans[name]]
    return bytes(signed)
