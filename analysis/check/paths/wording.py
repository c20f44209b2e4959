"""Legs as `check` gives them: JSON, a table, findings, and what the comparison does not cover."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from railgram.analysis.check.figures import DELAY_LIMITS, FEWEST_LATE, FEWEST_LOST, LOSS_PERCENT, Json, time_text
from railgram.analysis.check.paths.legs import Leg, Legs, Passage
from railgram.analysis.check.paths.sightings import Ends
from railgram.analysis.links.link import DESTINATION, SOURCE, Link
from railgram.analysis.rules.catalogue import NETWORK_BUDGET
from railgram.support.findings import Finding, Language, Text

LEG_COLUMNS = (
    *(Text("link", "链路"), Text("from", "起点"), Text("to", "终点"), Text("network", "网络")),
    *(Text("sent", "发出"), Text("lost", "丢失"), Text("loss %", "丢包 %")),
    *(Text("delay ms", "时延 ms"), Text("delay p98", "时延 p98"), Text("delay max", "最大时延")),
)
MEASURED_NOTE = Text(
    "Measured between the capture points. The quickest messages of both directions are taken to be equally quick. "
    "* is outside the limits of DBJ50/T-432-2022 4.1.14.",
    "以上为抓包点之间的实测值，假定两个方向上最快的消息用时相同。* 表示超出 DBJ50/T-432-2022 4.1.14 的限值。",
)
_ANY = Text("any", "任一")
_ON_EVERY, _ON_ANY = Text("on every network", "在所有网络上"), Text("by the quickest network", "经最快的网络")
_ON_ONE = Text("on network {name}", "在网络 {name} 上")
_LOSS = Text(
    "{link}: {lost:,} of {sent:,} messages ({percent:.1f} %) were seen at {start} but not at {end}, {where}. "
    "The first is frame {frame} at {start}",
    "{link}：{sent:,}条消息中有{lost:,}条（{percent:.1f} %）{where}经过{start}而未到达{end}，"
    "第一条是{start}的第{frame}帧",
)
_DELAY = Text(
    "{link}: {late:,} of {timed:,} messages took over {limit} ms from {start} to {end} {where}; {allowed:g} % may",
    "{link}：{timed:,}条消息中有{late:,}条{where}从{start}到{end}用时超过{limit} ms，允许的比例为{allowed:g} %",
)
_NO_MATCH = Text(
    "No message was seen both at {one} and at {other}, so nothing was measured between them",
    "{one}和{other}没有共同的消息，因此两点之间未作测量",
)
_ONE_POINT = Text(
    "{count:,} links that were seen only at {point} have no measured loss or delay",
    "仅在{point}出现的{count:,}条链路没有实测的丢包和时延",
)
_ALL_LOST = Text(
    "{link} was seen at {point} only, though its answers were seen at two points. It was all lost, or not captured",
    "{link}仅在{point}出现，而反方向在两个抓包点均出现：该方向或全部丢失，或未被抓取",
)
_IN_PAUSE = Text(
    "{count:,} messages are not counted as lost, since {point} recorded nothing at all when they were due there",
    "{point}未记录到任何帧期间应到达的{count:,}条消息不计为丢失",
)
_UNSEEN = Text(
    "The capture at {point} lacks {count:,} messages that were seen further on, so some losses may be its own",
    "{point}的抓包缺少在后续抓包点出现的{count:,}条消息，因此部分丢失可能是抓包自身造成的",
)
_LEFT_OUT = Text(
    "{count:,} frames at {point} with no time, or past the limit of links, were not compared",
    "{point}中没有时间或超出链路上限的{count:,}帧未作比较",
)
_STEPPED = Text(
    "The clock at {one} or at {other} may have stepped, so the messages around that time were not timed",
    "{one}或{other}的时钟可能发生跳变，其前后的消息未计算时延",
)
_NO_OFFSET = Text(
    "Some links have no delay, since no link in both directions shows how the clocks differ",
    "没有双向链路可用于估计时钟偏差，因此部分链路没有时延",
)
_NO_ORDER = Text(
    "On some links it is not known which point comes first, so they are listed in the order that was given",
    "部分链路无法判断先经过哪个抓包点，按给定顺序列出",
)
_ONLY_COMPARED = Text(
    "The {count:,} frames at {point} were only compared. Check that capture alone for faults that only it shows",
    "{point}的{count:,}帧仅用于比较。仅在该点出现的故障，请单独检查该抓包文件",
)
_AT_POINT = Text("At {point}: {what}", "{point}：{what}")
_WARNINGS_SHOWN = 10


class Paths:
    """`links` are those of the verdict, whose names are used."""

    def __init__(self, legs: Legs, links: Sequence[Link]) -> None:
        self._found, self.legs = legs, legs.legs
        self._links = {link.addresses.ends: link for link in links if link.addresses}
        self._links |= {link.ids: link for link in links if link.ids}

    def to_json(self, lang: Language) -> list[Json]:
        return [self._leg_json(leg, lang) for leg in self.legs]

    def table(self, lang: Language) -> list[list[list[str]]]:
        """For each leg, a row for its messages by any network, and one for each network if there are several."""
        return [
            [
                [self._name(leg.ends).say(lang), leg.start.name, leg.end.name, _ANY.say(lang), *_cells(leg.whole)],
                *(["", "", "", name, *_cells(passage)] for name, passage in _several(leg).items()),
            ]
            for leg in self.legs
        ]

    def findings(self) -> Iterator[Finding]:
        """What fails on every network is said once."""
        for leg in self.legs:
            each = [(_ON_ONE.filled(name=name), passage) for name, passage in _several(leg).items()]
            names = {"link": self._name(leg.ends), "start": leg.start.name, "end": leg.end.name}
            for where, passage in [(_ON_EVERY, leg.whole)] if _is_lossy(leg.whole) else each:
                if _is_lossy(passage):
                    counts = {"lost": passage.lost, "sent": passage.sent, "percent": passage.loss_percent}
                    text = _LOSS.filled(**names, **counts, where=where, frame=int(passage.first_lost["frame"][0]))
                    yield Finding("path.loss", "warning", *text, clause=NETWORK_BUDGET)
            for where, passage in [(_ON_ANY, leg.whole)] if _broken_limit(leg.whole) else each:
                if limit := _broken_limit(passage):
                    counts = {"late": passage.late[limit], "timed": passage.timed, "allowed": DELAY_LIMITS[limit]}
                    text = _DELAY.filled(**names, **counts, where=where, limit=limit)
                    yield Finding("path.delay", "warning", *text, clause=NETWORK_BUDGET)

    def unchecked(self) -> Iterator[tuple[Text, int]]:
        """Each with how many links or messages it is about."""
        found, measured = self._found, {leg.ends for leg in self.legs}
        joined = {frozenset((leg.start.name, leg.end.name)) for leg in self.legs}
        reached = {name for pair in joined for name in pair}
        for one, other in combinations((point.name for point in found.points), 2):
            if not {one, other} <= reached:
                yield _NO_MATCH.filled(one=one, other=other), 1
        for point in found.points:
            if not point.is_judged:
                yield _ONLY_COMPARED.filled(point=point.name, count=point.frames), point.frames
            for warning in (each for each in point.warnings[:_WARNINGS_SHOWN] if each.code != "capture.partial_frame"):
                yield _AT_POINT.filled(point=point.name, what=Text(warning.message, warning.say("zh"))), 1
        alone = Counter[str]()
        for ends, point in found.seen_only_at.items():
            if ends.reverse in measured:
                yield _ALL_LOST.filled(link=self._name(ends), point=point.name), 1
            else:
                alone[point.name] += 1
        left_out = {point.name: point.left_out for point in found.points}
        counted = (_ONE_POINT, alone), (_IN_PAUSE, found.in_pauses), (_UNSEEN, found.unseen), (_LEFT_OUT, left_out)
        for text, counts in counted:
            yield from ((text.filled(point=name, count=count), count) for name, count in counts.items() if count)
        for pair in sorted(found.stepped):
            one, other = (found.points[number].name for number in pair)
            yield _STEPPED.filled(one=one, other=other), 1
        if untimed := sum(not leg.whole.timed for leg in self.legs):
            yield _NO_OFFSET, untimed
        if unordered := sum(not leg.order_is_known for leg in self.legs):
            yield _NO_ORDER, unordered

    def _end_name(self, ends: Ends, end: int, lang: Language) -> str:
        source, destination = ends.source, ends.destination
        if isinstance(source, str) or isinstance(destination, str):
            return str((source, destination)[end])
        link = self._links.get((source, destination))
        return link.end_name(end, lang) if link else f"0x{(source, destination)[end]:X}"

    def _name(self, ends: Ends) -> Text:
        def name(lang: Language) -> str:
            return f"{self._end_name(ends, SOURCE, lang)} > {self._end_name(ends, DESTINATION, lang)}"

        return Text(name("en"), name("zh"))

    def _leg_json(self, leg: Leg, lang: Language) -> Json:
        ends = leg.ends
        source_id, destination_id = (end if isinstance(end, int) else None for end in (ends.source, ends.destination))
        return {
            "protocol": ends.protocol,
            "source": self._end_name(ends, SOURCE, lang),
            "destination": self._end_name(ends, DESTINATION, lang),
            "source_id": source_id,
            "destination_id": destination_id,
            "from": leg.start.name,
            "to": leg.end.name,
            "order_known": leg.order_is_known,
            "clock_offset_ms": None if leg.offset_s is None else round(leg.offset_s * 1000, 2),
            **_passage_json(leg, leg.whole),
            "networks": [{"name": name, **_passage_json(leg, passage)} for name, passage in leg.networks.items()],
        }


def _several(leg: Leg) -> dict[str, Passage]:
    return leg.networks if len(leg.networks) > 1 else {}


def _is_lossy(passage: Passage) -> bool:
    return passage.loss_percent > LOSS_PERCENT and passage.lost >= FEWEST_LOST


def _broken_limit(passage: Passage) -> int | None:
    return max((limit for limit in passage.broken_delay_limits if passage.late[limit] >= FEWEST_LATE), default=None)


def _cells(passage: Passage) -> list[str]:
    delays, broken = passage.delays_ms, passage.broken_delay_limits
    marks = {"p50": "", "p98": "*" * (min(DELAY_LIMITS) in broken), "max": "*" * (max(DELAY_LIMITS) in broken)}
    loss = f"{passage.loss_percent:.2f}" + "*" * (passage.loss_percent > LOSS_PERCENT)
    timing = [f"{delays[name]:.1f}{mark}" if delays else "-" for name, mark in marks.items()]
    return [f"{passage.sent:,}", f"{passage.lost:,}", loss, *timing]


def _passage_json(leg: Leg, passage: Passage) -> Json:
    delays, files = passage.delays_ms, leg.start.files
    lost = [
        {"frame": frame, "time": time_text(time)} | ({"file": files[file]} if files[file] else {})
        for frame, time, file in passage.first_lost[["frame", "time", "file"]].tolist()
    ]
    return {
        "sent": passage.sent,
        "lost": passage.lost,
        "loss_percent": round(passage.loss_percent, 3),
        "first_lost": lost,
        "delay_ms": delays["p50"] if delays else None,
        "delay_percentiles_ms": delays,
        "within_limits": {
            "loss": passage.loss_percent <= LOSS_PERCENT,
            "delay": not passage.broken_delay_limits if delays else None,
        },
    }
