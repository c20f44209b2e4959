"""A call as a ladder diagram, in plain text."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from railgram.analysis.display import width
from railgram.analysis.voice.calls import Call
from railgram.support.datagrams import Endpoint
from railgram.support.findings import Language, Text

_MAX_COLUMNS = 8
_MIN_GAP, _MAX_GAP = 24, 44
_MARGIN = 20


class _Rung(NamedTuple):
    time_ns: int | None
    frame: int
    source: str
    destination: str
    label: str
    stroke: str


def ladder(
    call: Call, lang: Language = "en", name: Callable[[str], str | None] = lambda address: None
) -> Iterator[str]:
    """One line for each message and stream, under a column for each host. `name` gives a host's name, if it has one."""
    rungs = _rungs(call, lang)
    places = list(dict.fromkeys(place for rung in rungs for place in (rung.source, rung.destination)))[:_MAX_COLUMNS]
    titles = [name(place) or place for place in places]
    longest = max(*(width(rung.label) + 6 for rung in rungs), *(width(title) + 2 for title in titles))
    gap = min(max(longest, _MIN_GAP), _MAX_GAP)
    heading = Text("  seconds    frame", "       秒     帧号").say(lang)
    yield (heading + "  " + "".join(title + " " * max(gap - width(title), 1) for title in titles)).rstrip()
    for rung in rungs:
        seconds = ((rung.time_ns or 0) - (call.steps[0].time_ns or 0)) / 1e9
        yield f"{seconds:9.3f} {rung.frame:8}".ljust(_MARGIN) + _arrow(rung, places, gap)
    if left_out := call.messages - len(call.steps):
        yield Text(f"... and {left_out} more messages", f"……另有 {left_out} 条消息").say(lang)


def _rungs(call: Call, lang: Language) -> list[_Rung]:
    one_host = {step.source.address for step in call.steps if step.source.address == step.destination.address}

    def place(end: Endpoint) -> str:
        return str(end) if end.address in one_host else end.address

    rungs = []
    for step in call.steps:
        label = step.title if step.title == step.method or step.method == "INVITE" else f"{step.title} ({step.method})"
        label += f" [{step.offers}]" * bool(step.offers) + Text(" again", " 重发").say(lang) * step.retransmission
        rungs.append(_Rung(step.time_ns, step.frame, place(step.source), place(step.destination), label, "-"))
    first = call.steps[0]
    ends = (first.source, first.destination) if first.title == first.method else (first.destination, first.source)
    for stream, side in call.streams.items():
        source, destination = stream.source, stream.destination
        if source.address in one_host and destination.address in one_host:
            # Columns are SIP ports here, so the audio is drawn between the two that speak.
            source, destination = ends if side == "caller" else ends[::-1]
        label = f"RTP {' '.join(stream.codecs[:1])} x{stream.numbers.packets}"
        rungs.append(_Rung(stream.first_time_ns, stream.first_frame, place(source), place(destination), label, "="))
    return sorted(rungs, key=lambda rung: (rung.time_ns or 0, rung.frame))


def _arrow(rung: _Rung, places: list[str], gap: int) -> str:
    bars = "|".ljust(gap) * len(places)
    if rung.source == rung.destination or rung.source not in places or rung.destination not in places:
        return f"{bars.rstrip()} {rung.source} > {rung.destination}: {rung.label}"
    start, end = places.index(rung.source) * gap, places.index(rung.destination) * gap
    room, label = abs(end - start) - 2, rung.label
    while width(label) > room - 4:
        label = label[:-2] + "~"
    shaft = f"{rung.stroke} {label} " + rung.stroke * (room - 3 - width(label))
    arrow = shaft + ">" if start < end else "<" + shaft
    return (bars[: min(start, end) + 1] + arrow + bars[max(start, end) :]).rstrip()
