"""Track to train: balise telegrams from air gap to meaning, and track-circuit codes. See docs/tasks/balise.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from railgram.telegrams import packets
    from railgram.telegrams.authoring import from_mapping
    from railgram.telegrams.codec import decode, encode, inspect
    from railgram.telegrams.constructs import as_construct
    from railgram.telegrams.packets import ShortTelegram, Telegram
    from railgram.telegrams.planning.tsr import Restriction, TsrRequest, plan_tsr
    from railgram.telegrams.planning.tsr_packet import tsr_packet
    from railgram.telegrams.shaping.batch import shape_many, unshape_many
    from railgram.telegrams.shaping.receiver import receive
    from railgram.telegrams.shaping.single import shape, shapings, unshape

__all__ = [
    "Restriction",
    "ShortTelegram",
    "Telegram",
    "TsrRequest",
    "as_construct",
    "decode",
    "encode",
    "from_mapping",
    "inspect",
    "packets",
    "plan_tsr",
    "receive",
    "shape",
    "shape_many",
    "shapings",
    "tsr_packet",
    "unshape",
    "unshape_many",
]

# Loaded on first use, so that shaping a file does not wait for the packet schemas.
_HOMES = {
    "authoring": ("from_mapping",),
    "codec": ("decode", "encode", "inspect"),
    "constructs": ("as_construct",),
    "packets": ("ShortTelegram", "Telegram"),
    "planning.tsr": ("Restriction", "TsrRequest", "plan_tsr"),
    "planning.tsr_packet": ("tsr_packet",),
    "shaping.batch": ("shape_many", "unshape_many"),
    "shaping.receiver": ("receive",),
    "shaping.single": ("shape", "shapings", "unshape"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "packets":
            return import_module(f"{__name__}.packets")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
