"""Picking calls and streams out of a capture by number, Call-ID or SSRC."""

from collections.abc import Iterable, Iterator, Sequence

from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.streams import Stream
from railgram.support.findings import InputError, Text
from railgram.support.typed_values import to_integer


class Selection:
    def __init__(self, calls: Sequence[str] = (), ssrcs: Sequence[str] = ()) -> None:
        self._calls = set(calls)
        self._ssrcs = set(map(to_integer, ssrcs))
        if None in self._ssrcs:
            raise InputError(
                Text(
                    "an SSRC is a decimal number, or hex with 0x, such as 0x44c61afb",
                    "SSRC应为十进制数，或带0x的十六进制数，例如0x44c61afb",
                )
            )

    def filter(self, found: Iterable[Stream | Call]) -> Iterator[Stream | Call]:
        given: set[Stream] = set()
        for each in found:
            if isinstance(each, Stream):
                if not self._calls and self._wants(each):
                    yield each
            elif not self._calls or self._calls & {each.call_id, str(each.number)}:
                streams = [stream for stream in each.streams if self._wants(stream)]
                if self._calls:
                    yield from (stream for stream in streams if stream not in given)
                    given.update(streams)
                if streams or not self._ssrcs:
                    yield each

    def _wants(self, stream: Stream) -> bool:
        return not self._ssrcs or stream.ssrc in self._ssrcs
