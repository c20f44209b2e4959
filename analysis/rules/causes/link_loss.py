"""A train that lost its ZC (DBJ50/T-432-2022 7.5.2-4), and which way, and why."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby, takewhile
from math import inf
from typing import NamedTuple

from railgram.analysis.line.devices import TOGETHER_S, Device, end_name
from railgram.analysis.line.history import Said
from railgram.analysis.line.model import Line
from railgram.analysis.links.frames import Resend
from railgram.analysis.links.link import DELAY_WARNING_S, DESTINATION, SOURCE, Link
from railgram.analysis.rules.catalogue import Clock
from railgram.analysis.rules.causes.case import LAG_S, Case
from railgram.analysis.rules.causes.evidence import Chain, Origin, Root, Step, because
from railgram.protocols.cbtc.gal import Packet
from railgram.protocols.cbtc.terms import NO_SEQUENCE
from railgram.protocols.cbtc.timing import has_echo
from railgram.protocols.cbtc.zc_vobc import RegistrationRequest, Request
from railgram.support.findings import Text

_SHORTEST_TIMEOUT_S, _LONGEST_TIMEOUT_S = 2.5, 9.0
"""The standard lets a project choose from 3 to 9 s, and a capture does not say which."""
_RUN_ON_S = 1.5
"""TCP sends new data for a moment after its path has failed."""
_JITTER_S = 0.3

_TIMED_OUT = Text("its link to {zc} timed out", "与{zc}的通信超时")
_BROKE = Text("its link to {zc} was broken off", "与{zc}的连接被断开")
_RAN_OUT = Text("the timeout of {timeout:g} s ran out", "{timeout:g} s 的超时时限已到")
_RELEASED = Text("{sender} released the safe connection (reason {code})", "{sender}断开安全连接（原因 {code}）")
_RESET = Text("TCP closed the connection on every network", "各网络上的TCP连接均已关闭")
_LAST_PACKET = Text("the last valid packet from {sender} to {receiver}", "{sender}发往{receiver}的最后一个有效包")
_FROZEN = Text("from here on, the train's echo named no newer packet of {zc}", "此后列车回传的{zc}序列号不再更新")
_NETWORK = Text(
    "the last frame from {zc} on network {network}, which stayed down",
    "{zc}在{network}网上的最后一帧，此后该网一直中断",
)
_UNKNOWN = Text(
    "packets were missing from {since}; the capture does not show which direction or device failed",
    "自 {since} 起缺包；抓包无法表明是哪个方向或哪台设备故障",
)
_RADIO = Text(
    "the train was cut off from {since}: packets were missing on all its {count} links",
    "列车自 {since} 起失去无线通信：其{count}条链路全部缺包",
)
_UPLINK = Text(
    "packets from the train to {zc} were missing from {since}, while its link to {other} stayed up",
    "自 {since} 起列车发往{zc}的包缺失，而其与{other}的链路正常",
)
_DOWNLINK = Text(
    "packets from {zc} did not reach the train from {since}, though the train still sent",
    "自 {since} 起{zc}的包未能到达列车，而列车仍在发送",
)
_STILL_SENDS = Text("the train was still sending to {zc}", "列车仍在向{zc}发送")
_RESENDS = Text(
    "the train's TCP sent its data again, so the train still sent, but had no acknowledgement",
    "列车的TCP重传数据：列车仍在发送，但未收到确认",
)
_ZC_DOWN = Text(
    "{zc} fell silent on all its {count} links at about {since}", "{zc}约于 {since} 在其全部{count}条链路上静默"
)
_ILLEGAL = Text(
    "packets from {sender} were illegal from {since}, and count as not received",
    "自 {since} 起{sender}的包非法，视为未收到",
)
_STALE = Text(
    "packets came, but were {age:.1f} s old; the capture does not show which direction was late",
    "数据包仍在到达，但时延达 {age:.1f} s；抓包无法表明是哪个方向的延误",
)
_STALE_FROM = Text(
    "packets from {sender} came, but {seconds:.1f} s late", "{sender}的包仍在到达，但迟到 {seconds:.1f} s"
)
_LATE = Text("packets from {sender} began to fall behind their counter", "{sender}的包开始落后于其计数器")
_AGEING = Text("by their echo fields, packets began to age", "按回传序列号计算，数据包的时延开始增大")
_OLD = Text(
    "by the echo fields, the round trip took {age:.1f} s; the timeout is {timeout:g} s",
    "按回传序列号计算，往返时延为 {age:.1f} s；超时时限为 {timeout:g} s",
)


class _Behind(NamedTuple):
    """A run of packets that were late against their counter."""

    seconds: float
    """By how much the last one was."""
    first: Said[Packet]


class _Gap(NamedTuple):
    """A time in which the train and its ZC were not in touch."""

    since: float
    until: float
    first: Step


def link_lost(case: Case, within: float) -> Chain | None:
    if not (case.zc_link and case.was_continuous):
        return None
    loss = _Loss(case, case.zc_link, within)
    if chain := loss.by_silence() or loss.by_age() or loss.by_break():
        chain.follows = case.zc_links
    return chain


def fell_silent(line: Line, device: Device, since: float, until: float) -> list[Link]:
    """The links on which a device stopped at about `since`. None, if it sent on any link between then and `until`."""
    start = since + _RUN_ON_S
    silences = (line.devices.silence_over(link, start, until) for link in device.sends)
    silent = [silence.link for silence in silences if silence and silence.since >= since - TOGETHER_S]
    return [] if _carrying(line, device.sends, start, until) else silent


def _carrying(line: Line, links: list[Link], start: float, end: float) -> Link | None:
    """One of these links that had valid frames in that time."""
    history = line.history(start, end)
    likely = (link for link in links if link.last >= start and not line.devices.silence_over(link, start, end))
    return next(filter(history.has_frames, likely), None)


def _resends(link: Link | None, start: float, end: float) -> list[Resend]:
    """TCP sends no new data while it lacks an acknowledgement, so only these show that a sender still tries."""
    flows = link.flows if link else []
    return sorted(each for flow in flows for each in flow.tcp.resends if start < each.at.time < end)


class _Loss:
    def __init__(self, case: Case, down: Link, within: float) -> None:
        self._case, self._line, self._within = case, case.line, within
        self._down, self._up, self._timeout = down, down.reverse, down.timeout
        self._links = case.zc_links
        self._zc = case.line.devices.at(down, SOURCE)
        self._timed_out = _TIMED_OUT.filled(zc=self._zc.name)

    def by_silence(self) -> Chain | None:
        case = self._case
        for gap in sorted(self._gaps(), key=lambda gap: gap.since):
            # The capture may hold one more packet than the train had.
            expiry, slack = gap.since + self._timeout, self._down.interval() + _JITTER_S
            broken = self._break(gap.since + _SHORTEST_TIMEOUT_S - slack, min(gap.until, case.reported + _JITTER_S))
            ran_out = gap.until >= expiry - _JITTER_S and case.reported >= expiry - slack
            # Reports that were held up come all at once when a gap ends, and then say nothing of when it braked.
            held_up = abs(case.reported - gap.until) <= LAG_S
            longest = gap.since + max(self._timeout, _LONGEST_TIMEOUT_S) + self._within
            if broken:  # A train that misses the release, or keeps its authority, waits for its own timeout.
                longest = max(longest, broken.at.time + self._timeout + self._within)
            if (ran_out or broken) and (held_up or case.clear <= min(longest, gap.until + LAG_S)):
                time = broken.at.time if broken and not ran_out else min(expiry, case.reported)
                origin = self._origin(gap, min(time, gap.until) - _JITTER_S)
                at = max(step.at for step in origin.steps)._replace(time=time)
                end = broken if broken and not ran_out else Step(at, _RAN_OUT.filled(timeout=self._timeout), True)
                steps = [*self._earlier_networks(gap.since), *origin.steps, end]
                summary, began = because(self._timed_out, origin.summary), origin.steps[0].at.time
                after = min(expiry - slack, time) if ran_out else time - slack
                return Chain(after, time, summary, steps, origin.root, began=began)
        return None

    def by_age(self) -> Chain | None:
        """Packets are as old as the timeout, or old enough for one end to have given up, and no fresh one follows."""
        case = self._case
        broken = self._break(case.clear - self._within, case.reported)
        until = broken.at.time if broken else case.reported
        for link in self._links:
            ages = [each for each in self._ages(link) if each.time <= until]
            recent = [each for each in ages if each.time >= min(case.clear, until) - self._within - self._timeout]
            if not recent or (oldest := max(recent, key=lambda each: each.what)).what < _SHORTEST_TIMEOUT_S:
                continue
            cycles = sum(each.interval() for each in self._links) + _JITTER_S
            if recent[-1].what > oldest.what / 2 and (broken or oldest.what >= self._timeout - cycles):
                root, why, steps, _ = self._stale(oldest)
                steps, summary = [*steps, *filter(None, [broken])], because(self._timed_out, why)
                by = steps[-1].at.time
                return Chain(by - cycles, by, summary, steps, root, began=steps[0].at.time)
        return None

    def by_break(self) -> Chain | None:
        """One end gave up the connection with no silence before, as it may at an illegal packet."""
        case = self._case
        if not (broken := self._break(case.clear - self._within, case.reported)):
            return None
        time, summary = broken.at.time, _BROKE.filled(zc=self._zc.name)
        if illegal := self._illegal(time - LAG_S, time, fewest=1):
            return Chain(time, time, because(summary, illegal.summary), [*illegal.steps, broken], illegal.root)
        return Chain(time, time, summary, [broken])

    def _gaps(self) -> Iterator[_Gap]:
        for link in self._links:
            ends = {"sender": end_name(link, SOURCE), "receiver": end_name(link, DESTINATION)}
            for silence in self._line.devices.silences(link):
                yield _Gap(silence.since, silence.until, Step(silence.last_valid, _LAST_PACKET.filled(**ends)))
        # Where packets are lost beyond the place of capture, only the echo shows it.
        sent = self._case.history.packets(self._up) if self._up else []
        runs = [list(run) for _, run in groupby(sent, key=lambda each: each.what.peer_sequence)]
        for place, run in enumerate(runs[1:], 1):
            first, until = run[0], runs[place + 1][0].time if place + 1 < len(runs) else run[-1].time
            if first.what.peer_sequence != NO_SEQUENCE and run[-1].time - first.time > _SHORTEST_TIMEOUT_S - _JITTER_S:
                yield _Gap(first.time, until, Step(first.at, _FROZEN.filled(zc=self._zc.name)))

    def _break(self, start: float, end: float) -> Step | None:
        """The end of the connection in that time, other than after deregistration."""
        history = self._case.history.between(start - LAG_S, end)
        if any(each.what.request == Request.DEREGISTER for each in history.messages(self._links, RegistrationRequest)):
            return None
        for released in (each for link in self._links for each in self._line.devices.releases(link)):
            if start <= released.time <= end:
                sender = end_name(released.link, SOURCE)
                return Step(released.at, _RELEASED.filled(sender=sender, code=released.code or "-"))
        closes = [
            [time for flow in network.flows for time, _ in flow.tcp.closes if start <= time <= end]
            for network in self._down.networks
        ]
        if closes and all(closes) and not _carrying(self._line, [self._down], last := max(map(min, closes)), last + 1):
            packets = [each for each in self._case.history.packets(self._down) if each.time <= last]
            return Step((packets[-1].at if packets else self._down.first)._replace(time=last), _RESET, inferred=True)
        return None

    def _origin(self, gap: _Gap, end: float) -> Origin:
        """By what went on between the start of the gap and `end`."""
        if illegal := self._illegal(gap.since, end, fewest=2):
            return illegal._replace(steps=sorted([gap.first, *illegal.steps], key=lambda step: step.at))
        if stale := self._was_stale(gap.since):
            return stale._replace(steps=sorted([*stale.steps, gap.first], key=lambda step: step.at))
        return self._by_who_still_sent(gap, end)

    def _by_who_still_sent(self, gap: _Gap, end: float) -> Origin:
        """The packets were lost. Which device or direction failed shows in what the two ends sent meanwhile."""
        line, train, start = self._line, self._case.train, min(gap.since + _RUN_ON_S, end)
        words = {"zc": self._zc.name, "since": Clock(gap.since)}

        def origin(root: Root | None, sentence: Text, *more: Step, **values: object) -> Origin:
            summary = sentence.filled(**words, **values)
            return Origin(root, summary, [gap.first, *(more or [Step(gap.first.at, summary, inferred=True)])])

        train_tries, zc_tries = _resends(self._up, start, end), _resends(self._down, start, end)
        train_sends = self._train_still_sends(start, end, train_tries)
        other_uplink = _carrying(line, [link for link in train.sends if link is not self._up], start, end)
        zc_lives = zc_tries or _carrying(line, self._zc.sends, start, end)
        others_live = zc_lives or self._others_live(start, end)
        if not zc_lives and len(silent := fell_silent(line, self._zc, gap.since, end)) > 1:
            is_wayside = any(link.roles == ("ZC", "ZC") for link in silent)
            if train_sends or other_uplink or (is_wayside and others_live):
                return origin(Root("zc_down", self._zc.id), _ZC_DOWN, count=len(silent))
        # A capture that was taken on board has the train's packets, and none to it.
        links = [link for link in train.receives if line.devices.silence_over(link, start, end)] if train_sends else []
        if len(links) > 1 and not (zc_lives or _carrying(line, train.receives, start, end)):
            return origin(Root("radio_lost"), _RADIO, count=len(links))
        # There too, a train sends in vain to a ZC whose own packets still come.
        zc_passes = any(each.acknowledged for each in zc_tries) or _carrying(line, [self._down], start, end)
        if train_tries and zc_passes and not any(each.acknowledged for each in train_tries):
            train_sends = None
        if train_sends and zc_lives and not self._zc_had_lost_the_train(gap.since):
            return origin(Root("downlink_lost"), _DOWNLINK, train_sends)
        if not train_sends and len(links := fell_silent(line, train, gap.since, end)) > 1 and others_live:
            return origin(Root("radio_lost"), _RADIO, count=len(links))
        if (
            not train_sends
            and other_uplink
            and zc_lives
            and self._up
            and line.devices.silence_over(self._up, start, end)
        ):
            return origin(Root("uplink_lost"), _UPLINK, other=end_name(other_uplink, DESTINATION))
        return origin(None, _UNKNOWN)

    def _zc_had_lost_the_train(self, time: float) -> bool:
        """Whether its echo had stood still until then. It then stopped because it had lost the train."""
        sent = self._case.history.between(time - _SHORTEST_TIMEOUT_S, time).packets(self._down)
        return len(sent) > 2 and len({each.what.peer_sequence for each in sent} - {NO_SEQUENCE}) == 1

    def _others_live(self, start: float, end: float) -> bool:
        others = (device for device in self._line.devices.all() if device is not self._case.train)
        return any(_carrying(self._line, device.sends, start, end) for device in others)

    def _train_still_sends(self, start: float, end: float, tries: list[Resend]) -> Step | None:
        if self._up and (packets := self._case.history.between(start, end).packets(self._up)):
            return Step(packets[-1].at, _STILL_SENDS.filled(zc=self._zc.name))
        return Step(tries[-1].at, _RESENDS, inferred=True) if tries else None

    def _illegal(self, start: float, end: float, *, fewest: int) -> Origin | None:
        """From some packet on, one direction had only illegal ones."""
        history = self._case.history
        for link in self._links:
            valid = max((each.time for each in history.packets(link) if each.time <= end), default=-inf)
            rejected = [each for each in history.rejected(link) if max(valid, start) < each.time <= end]
            if len(rejected) >= fewest and rejected[-1].time >= (start + end) / 2 - LAG_S:
                at, _, detail = rejected[0]
                summary = _ILLEGAL.filled(sender=end_name(link, SOURCE), since=Clock(at.time))
                text = Text("{summary}: {detail}", "{summary}：{detail}").filled(summary=summary, detail=detail)
                return Origin(Root("illegal_packets"), summary, [Step(at, text)])
        return None

    def _was_stale(self, time: float) -> Origin | None:
        """A receiver drops packets that are too old, and then its echo stands still as if none came."""
        for link in self._links:
            ages = [each for each in self._ages(link) if abs(each.time - time) <= LAG_S]
            oldest = max(ages, key=lambda each: each.what, default=None)
            if oldest and oldest.what >= 0.75 * self._timeout:
                return self._stale(oldest)
        return None

    def _stale(self, oldest: Said[float]) -> Origin:
        """An age is that of a round trip. Counters show which way was late, if that lay before the place of capture."""
        old = Step(oldest.at, _OLD.filled(age=oldest.what, timeout=self._timeout), inferred=True)
        summary, steps = _STALE.filled(age=oldest.what), [old]
        runs = filter(None, (self._lateness(link, oldest.time) for link in self._links))
        if behind := max(runs, key=lambda run: run.seconds, default=None):
            sender = end_name(behind.first.link, SOURCE)
            summary = _STALE_FROM.filled(sender=sender, seconds=behind.seconds)
            steps.insert(0, Step(behind.first.at, _LATE.filled(sender=sender), inferred=True))
        else:
            ages = [each for each in self._ages(oldest.link) if each.time <= oldest.time]
            if aged := list(takewhile(lambda each: each.what >= LAG_S, ages[::-1]))[1:]:
                steps.insert(0, Step(aged[-1].at, _AGEING, inferred=True))
        return Origin(Root("stale_packets"), summary, steps)

    def _ages(self, link: Link) -> Iterator[Said[float]]:
        """The round trip of each packet, less the time for which its sender held the packet that it echoes."""
        history = self._case.history
        packets = [each for one in self._links for each in history.packets(one)]
        peer: Said[Packet] | None = None
        for each in sorted(packets, key=lambda each: each.at):
            packet = each.what
            if each.link is not link:
                peer = each
            elif peer and has_echo(packet) and 0 <= (behind := peer.what.sequence - packet.peer_sequence) < 1000:
                held = (packet.sequence - packet.own_sequence_at_receipt) * packet.cycle_ms
                yield Said(each.at, link, (behind * peer.what.cycle_ms - max(held, 0)) / 1000)

    def _lateness(self, link: Link, time: float) -> _Behind | None:
        packets = [each for each in self._case.history.packets(link) if each.time <= time]
        offsets = [each.time - each.what.sequence * each.what.cycle_ms / 1000 for each in packets]
        least = min(offsets, default=0.0)
        if not packets or not LAG_S < offsets[-1] - least < 2 * _LONGEST_TIMEOUT_S:
            return None
        late = sum(1 for _ in takewhile(lambda offset: offset - least > DELAY_WARNING_S, offsets[::-1]))
        return _Behind(offsets[-1] - least, packets[-late])

    def _earlier_networks(self, since: float) -> Iterator[Step]:
        """Those that had failed before, and so left the link on one."""
        for down in self._line.devices.networks_down(self._down, since - TOGETHER_S, since):
            yield Step(down.last, _NETWORK.filled(zc=self._zc.name, network=down.network.name))
