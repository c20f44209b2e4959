"""Where ATS-ATS frames begin and end in a TCP stream, and how their fragments join."""

from __future__ import annotations

import re
from functools import cache
from typing import NamedTuple

from railgram.protocols.cbtc.ats_ats import FRAME_END, FRAME_START, INTERFACE_TYPES, MAX_FRAME_BYTES, AtsFrame, Fragment
from railgram.protocols.cbtc.codec import ATS_CODEC, JOINED_ATS_CODEC, ats_profile
from railgram.protocols.cutting import Framing
from railgram.schema import Finding, Layer, Text
from railgram.schema.codec import Options

MAX_JOINED_BYTES = 1 << 20
_RECOGNISABLE_BYTES = 12
_START, _END = FRAME_START.to_bytes(2), FRAME_END.to_bytes(2)
_UNSPLIT = b"\x00\x01\x00\x01"


@cache
def _offsets(profile: str) -> dict[str, int]:
    layout = ATS_CODEC.schema({"profile": profile}).layouts.layout(AtsFrame)
    return {name: bits // 8 for name, bits in layout.offsets.items()}


def _claimed_size_at(stream: bytearray, offset: int) -> int | None:
    """Both markers can occur inside data, so the end comes from the lengths alone."""
    head = bytes(stream[offset : offset + _RECOGNISABLE_BYTES])
    if len(head) < _RECOGNISABLE_BYTES:
        return None
    profile = ats_profile(head)
    if not profile:
        return 0
    end = offset + _offsets(profile)["message_count"] + 1
    if end > len(stream):
        return None
    # One length covers all the messages of a camet frame; a dbj50 frame has only the messages' own.
    for _ in range(1 if "data_length" in _offsets(profile) else stream[end - 1]):
        if end + 2 > len(stream):
            return None
        end += 2 + int.from_bytes(stream[end : end + 2])
        if end + len(_END) - offset > MAX_FRAME_BYTES:
            return 0
    return end + len(_END) - offset


def _size_at(stream: bytearray, offset: int) -> int | None:
    if len(stream) >= offset + _RECOGNISABLE_BYTES and not _MARKER.match(stream, offset):
        return 0
    size = _claimed_size_at(stream, offset)
    ended = not size or offset + size > len(stream) or stream.startswith(_END, offset + size - len(_END))
    return size if ended else 0


_MARKER = re.compile(
    b"%b.{8}(?:%b)"
    % (re.escape(_START), b"|".join(re.escape(number.to_bytes(2)) for number in INTERFACE_TYPES.values())),
    re.DOTALL,
)
FRAMING = Framing(_size_at, _claimed_size_at, _MARKER, 0, _RECOGNISABLE_BYTES, False)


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
