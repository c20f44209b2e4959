"""Where ATS-ATS frames begin and end in a TCP stream, and how their fragments join."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from railgram.protocols.cbtc.ats_ats import FRAME_END, FRAME_START, INTERFACE_TYPES, MAX_FRAME_BYTES, Fragment
from railgram.protocols.cbtc.codec import ATS_CODEC, JOINED_ATS_CODEC
from railgram.schema import Finding, Layer, Text
from railgram.schema.codec import Codec, Options
from railgram.schema.cutting import Extent, framed
from railgram.schema.family import Habit, Origin, Reader, SiteSettings
from railgram.schema.marks import Place, mark, place_of
from railgram.support.bounded import BoundedTable

MAX_JOINED_BYTES = 1 << 20

_MAX_JOINERS = 128
_START, _END = FRAME_START.to_bytes(2), FRAME_END.to_bytes(2)
_UNSPLIT = b"\x00\x01\x00\x01"


def _extent(profile: str, interface_type: int) -> Extent:
    """One length covers all the messages of a camet frame; a dbj50 frame has only the messages' own."""
    schema = ATS_CODEC.schema({"profile": profile})
    count, chosen_by = place_of(schema, "message_count"), mark(schema, "interface_type", [interface_type])
    length = Place(count.start + count.bits, 16)
    return Extent(length, chosen_by, None if profile == "camet" else count, opening=_START, trailer=_END)


FRAMING = framed(*(_extent(*each) for each in INTERFACE_TYPES.items()), longest=MAX_FRAME_BYTES)


class AtsReader(Reader):
    """Joins the fragments of each sender."""

    def __init__(self, site: SiteSettings, options: Options) -> None:
        super().__init__(site, options)
        self._joiners: BoundedTable[Hashable, FragmentJoiner] = BoundedTable(_MAX_JOINERS)

    def read(self, codec: Codec, data: bytes, origin: Origin) -> list[Layer]:
        layers = super().read(codec, data, origin)
        frame = layers[0]
        for fragment in _fragments(frame) if frame.valid else ():
            # Frames from a file of hex have no connection, only a sender.
            key = origin[:2] if origin.source else frame.message.source_id
            joiner = self._joiners[key] = self._joiners.get(key) or FragmentJoiner()
            joined, findings = joiner.feed(fragment, frame.options)
            layers += joined
            frame.findings += findings
        return layers

    def habit(self, layer: Layer, origin: Origin) -> Habit | None:
        return None if _fragments(layer) else Habit()

    def interrupt(self, origin: Origin, *, new_stream: bool) -> None:
        self._joiners.pop(origin[:2], None)


def _fragments(frame: Layer) -> list[Fragment]:
    return [message for message in frame.message.messages or () if isinstance(message, Fragment)]


class _Partial(NamedTuple):
    total: int
    slices: list[bytes]


class FragmentJoiner:
    """Joins the fragments of one sender on one connection."""

    def __init__(self) -> None:
        self._partial: dict[int, _Partial] = {}
        self._held_bytes = 0

    def feed(self, fragment: Fragment, options: Options) -> tuple[list[Layer], list[Finding]]:
        """The messages that this fragment completes, and a warning if earlier ones had to be dropped."""
        kind, findings = fragment.message_type, []
        partial = self._partial.get(kind)
        due = (partial.total, len(partial.slices) + 1) if partial else (fragment.fragment_total, 1)
        if due != (fragment.fragment_total, fragment.fragment_index):
            text = Text(
                f"fragment {fragment.fragment_index}/{fragment.fragment_total} came where {due[1]}/{due[0]} was due",
                f"收到分包{fragment.fragment_index}/{fragment.fragment_total}，应为{due[1]}/{due[0]}",
            )
            findings.append(self._drop(kind, "fragment_missing", text))
            if fragment.fragment_index != 1:
                return [], findings
        if self._held_bytes + len(fragment.fragment_data) > MAX_JOINED_BYTES:
            return [], [
                self._drop(
                    kind, "fragments_too_large", Text("the fragments pass the limit of 1 MiB", "分包总长超过1 MiB上限")
                )
            ]
        slices = self._partial.setdefault(kind, _Partial(fragment.fragment_total, [])).slices
        slices.append(fragment.fragment_data)
        self._held_bytes += len(fragment.fragment_data)
        if len(slices) < fragment.fragment_total:
            return [], findings
        self._forget(kind)
        return _read(kind, slices, options), findings

    def _forget(self, kind: int) -> None:
        self._held_bytes -= sum(map(len, self._partial.pop(kind, _Partial(0, [])).slices))

    def _drop(self, kind: int, code: str, cause: Text) -> Finding:
        self._forget(kind)
        text = Text(f"{cause.en}; message 0x{kind:04X} cannot be joined", f"{cause.zh}；报文0x{kind:04X}无法重组")
        return Finding(f"ats-ats.{code}", "warning", *text, "fragment_index")


def _read(kind: int, slices: list[bytes], options: Options) -> list[Layer]:
    def unsplit(content: bytes) -> Layer:
        return JOINED_ATS_CODEC.inspect(kind.to_bytes(2) + _UNSPLIT + content, options)

    joined = unsplit(b"".join(slices))
    # The standards do not say how to split; some senders make each slice a message of its own.
    if not joined.valid and all(layer.valid for layer in map(unsplit, slices)):
        return list(map(unsplit, slices))
    return [joined]
