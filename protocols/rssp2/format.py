"""RSSP-II for the tools that make frames: its MAC is computed when keys are given."""

from collections.abc import Collection
from typing import Any

from railgram.protocols.rssp2.codec import MAC_CLAUSE, encode, required_authenticator
from railgram.protocols.rssp2.packets import AU3, MAC_BYTES, SCHEMA, ConnectConfirm, EcData, Role
from railgram.schema.codec import Options
from railgram.schema.formats import Format, Signing


class Rssp2Format(Format):
    envelope = EcData(DF=Role.INITIATOR, SN=1, ec_counter=1, MAC=bytes(MAC_BYTES))

    def encode(self, message: Any, options: Options, given: Collection[str]) -> bytes:
        keys = self.own_options(options)
        if required_authenticator(keys) and "MAC" in message.declaration.attributes and "MAC" not in given:
            message = message.replace(MAC=None)
        return encode(message, strict=False, recompute=False, **keys)

    def signing(self, options: Options) -> Signing | None:
        keys = self.own_options(options)
        if (authenticator := required_authenticator(keys)) is None:
            return None
        needs_randoms = () if {"RA", "RB"} <= keys.keys() else (ConnectConfirm, AU3)
        with_mac = (kind for kind in SCHEMA.layouts.concrete(SCHEMA.root) if "MAC" in kind.declaration.attributes)
        fields = {kind: ["MAC"] for kind in with_mac if kind not in needs_randoms}
        return Signing(fields, lambda data, *_: authenticator.sign(data), "bad_mac", MAC_CLAUSE)
