"""Frames as evidence: one beside a step of a chain, or a ladder of those around a finding."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from railgram.analysis.check.exhibits.ladders import Pause, Rung
from railgram.analysis.check.report.markup import Writer, clock, details, note, plain
from railgram.analysis.links.frames import LinkFrame, Moment
from railgram.analysis.links.link import DESTINATION, SOURCE, Link

MAX_FIELD_TEXT, MAX_LADDER_TEXT = 250_000, 350_000
"""In characters, for the whole page."""
_TREE_LINES, _IN_ONE_FRAME, _LONGEST_SUMMARY = 150, 2, 400


def evidence(writer: Writer, at: Moment) -> str:
    """What that frame carried. It opens into its fields."""
    carried = {frame.data: frame for frame in writer.exhibits.evidence.get(at.file_and_frame, ())}
    return "".join(
        _opening(writer, frame, "carried", f"<code>{plain(str(frame.flow))}  {_summary(writer, frame)}</code>")
        for frame in islice(carried.values(), _IN_ONE_FRAME)
    )


def ladder(writer: Writer, link: Link, at: Moment) -> str:
    """Each arrow is a frame. The one that the finding cites opens into its fields."""
    rungs = writer.exhibits.ladders.around.get((link, at))
    if rungs and writer.affords("ladders", 0, MAX_LADDER_TEXT):
        link = link.merged
        ends = "".join(f"<b>{plain(link.end_name(end, writer.lang))}</b>" for end in (SOURCE, DESTINATION))
        rows = "".join(_rows(writer, link, at, rungs))
        return f'<div class="ladder"><div class="rung"><span></span><div class="ends">{ends}</div></div>{rows}</div>'
    return note(writer.say("The frames around it are not in this report.", "本报告未收录其前后的帧。"))


def _rows(writer: Writer, link: Link, at: Moment, rungs: list[Rung]) -> Iterator[str]:
    sides = {
        flow: (side, network.name)
        for side, each in (("back", link.reverse), ("there", link))
        for network in (each.networks if each else ())
        for flow in network.flows
    }
    for rung in rungs:
        if isinstance(rung, LinkFrame):
            side, network = sides.get(rung.flow, ("either", ""))
            where = f"<span>{clock(rung.time)} <code>#{rung.at.frame} {plain(network)}</code></span>"
            row = f'{where}<div class="arrow">{_summary(writer, rung)}</div>'
            writer.affords("ladders", len(row), MAX_LADDER_TEXT)
            is_cited = rung.at.file_and_frame == at.file_and_frame
            row = f'<div class="rung {side}{" cited" * is_cited}">{row}</div>'
            yield _opening(writer, rung, "fields", row) if is_cited else row
        elif isinstance(rung, Pause):
            yield _between("pause", writer.say(f"nothing for {rung.seconds:.1f} s", f"{rung.seconds:.1f} s 内没有帧"))
        else:
            yield _between("left-out", writer.say("frames here are not shown", "此处的帧未列出"))


def _between(kind: str, text: str) -> str:
    return f'<div class="rung"><span></span><div class="{kind}">{text}</div></div>'


def _summary(writer: Writer, frame: LinkFrame) -> str:
    text = writer.display.summary(frame.record())
    return plain(text[:_LONGEST_SUMMARY] + "…" * (len(text) > _LONGEST_SUMMARY))


def _opening(writer: Writer, frame: LinkFrame, kind: str, markup: str) -> str:
    if not writer.affords("fields", 0, MAX_FIELD_TEXT):
        return f'<div class="{kind}">{markup}</div>'
    lines = list(writer.display.tree(frame.record()))
    tree = plain("\n".join(lines[:_TREE_LINES] + ["…"] * (len(lines) > _TREE_LINES)))
    writer.affords("fields", len(tree), MAX_FIELD_TEXT)
    return details(kind, markup, f"<pre>{tree}</pre>")
