"""What a verdict does not cover, though the user may think that it does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from railgram.analysis.links import events
from railgram.captures.batch import Batch
from railgram.captures.net.packets import Skip, Tally
from railgram.support.findings import Text

_ICMP = Skip("ip_protocol", 1), Skip("ip_protocol", 58)
_UNVERIFIED = Text(
    "{:,} RSSP-II MACs are unverified, so forgeries would pass. That needs a key (--option kmac=KEY) and the handshake",
    "{:,} 个RSSP-II MAC未验证，伪造的消息无法发现。验证需要密钥（--option kmac=KEY）和握手过程",
)
_PAST_THE_LIMIT = Text(
    "{:,} frames belong to links past the limit, so their order and timing were not followed",
    "{:,} 帧属于超出数量上限的链路，其次序和时序未作跟踪",
)
_SNAPPED = Text("{:,} frames lack their end, which the snap length cut off", "{:,} 帧的末尾被抓包长度截断")
_PAUSED = Text("{:,} s in which the capture was paused", "抓包暂停的 {:,} s")


@dataclass(frozen=True)
class Unchecked:
    text: Text
    count: int


class Coverage:
    """Give it every batch and every event."""

    def __init__(self) -> None:
        self._unverified = self._past_the_limit = self._snapped = self._refusals = 0
        self._paused = 0.0

    def feed(self, batch: Batch) -> None:
        forms = batch.forms.items()
        self._refusals += len(batch.unreachable.rows)
        unverified = [number for number, form in forms if _has_unverified_mac(each.notes for each in form.layers)]
        self._unverified += len(batch.rows_of(unverified)) if unverified else 0
        for record in batch.kept.values():
            self._unverified += _has_unverified_mac(layer.notes for layer in record.layers)
            self._snapped += any(layer.missing for layer in record.layers)

    def take(self, event: events.Event) -> None:
        if isinstance(event, events.Fault) and event.code == "capture.limit":
            self._past_the_limit += event.count
        elif isinstance(event, events.CapturePaused) and event.whole and event.proof:
            self._paused += event.until - event.since

    def unchecked(self, tally: Tally) -> Iterator[Unchecked]:
        """For a reading that has come to its end."""
        counts = {
            _PAST_THE_LIMIT: self._past_the_limit,
            _PAUSED: round(self._paused),
            _SNAPPED: self._snapped,
            _UNVERIFIED: self._unverified,
        }
        for sentence, count in counts.items():
            if count:
                yield Unchecked(Text(*(words.format(count) for words in sentence)), count)
        skipped, refusals = tally.skipped.copy(), self._refusals
        for kind in _ICMP:  # Those that say "unreachable" were read.
            skipped[kind], refusals = max(skipped[kind] - refusals, 0), max(refusals - skipped[kind], 0)
        yield from (Unchecked(*each) for each in replace(tally, skipped=+skipped).count_skipped().items())


def _has_unverified_mac(notes: Iterable[Mapping[str, object] | None]) -> bool:
    return any(each and each.get("mac") == "unverified" for each in notes)
