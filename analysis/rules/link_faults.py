"""Which finding each of the link tracker's events makes, and what fills its sentence."""

from __future__ import annotations

from collections.abc import Mapping

from railgram.analysis.links import events
from railgram.analysis.links.events import Ending, Event, Fault, FrameFault, Value
from railgram.analysis.rules.catalogue import RULES, Clock
from railgram.support.findings import Severity, Text

_NOTHING = Text("", "")
_ENDINGS: Mapping[Ending, Text] = {
    "resumed": _NOTHING,
    "released": _NOTHING,
    "end_of_link": Text(" to the link's end", "，直至链路结束"),
    "end_of_capture": Text(" to the end of the capture", "，直至抓包结束"),
}
_SO_FAR = Text(" so far", "，且仍在持续")
_SAFETY_LAYER = Text(", so RSSP-I lost its alignment", "，RSSP-I因此失去时序同步")
_ALL_SILENT = Text(
    ". Nothing else was recorded then, so the capture may have paused", "。此间没有记录到任何帧，也可能是抓包暂停"
)
_PROOFS = {
    "acknowledgement": Text("TCP's acknowledgement", "TCP的确认"),
    "echo": Text("the peer's echo", "对方的回传序列号"),
}
_CAPTURE, _FILE = Text("the capture", "抓包"), Text("this file", "本文件")
_FORWARD, _BACK = Text("forward", "向前"), Text("back", "向后")
_AHEAD, _BEHIND = Text("ahead of", "快"), Text("behind", "慢")


def fault_of(event: Event) -> Fault | FrameFault | None:
    """None for an event that is no finding."""
    if isinstance(event, Fault | FrameFault):
        return event
    if isinstance(event, events.LinkEvent):
        return _of_numbers(event) or _of_reach(event) or _of_units(event)
    return recording_fault(event)


def ongoing_fault(event: Event) -> Fault | None:
    """A silence while it lasts. It becomes a finding when it is over."""
    match event:
        case events.TimedOut(at, link, since, timeout):
            return Fault(at, link, "link.timeout", _stretch(since, at.time, _SO_FAR) | _timeout(timeout, False))
        case events.NetworkDown(at, link, network, since, until):
            return Fault(at, link, "link.network_down", _stretch(since, until, _SO_FAR), network=network)
        case events.StandbySilent(at, link, unit, since):
            return Fault(at, link, "unit.standby_lost", _stretch(since, at.time, _SO_FAR) | {"unit": unit})
    return None


def sentence_of(fault: Fault) -> Text:
    sentence = RULES[fault.code].sentence
    return sentence.filled(**fault.values)


def _stretch(since: float, until: float, remark: Text = _NOTHING) -> dict[str, Value]:
    return {"seconds": until - since, "since": Clock(since), "remark": remark}


def _timeout(timeout: float, all_silent: bool) -> dict[str, Value]:
    return {"timeout": timeout, "doubt": _ALL_SILENT if all_silent else _NOTHING}


def _whose(counter: Text, standby: str | None) -> Text:
    return Text(f"standby unit {standby}'s {counter.en}", f"备机（{standby}机）的{counter.zh}") if standby else counter


def _of_numbers(event: events.LinkEvent) -> Fault | None:
    values: dict[str, Value]
    match event:
        case events.Restarted(at, link, counter, before, number, standby):
            values = {"counter": _whose(counter, standby), "number": number, "later": before}
            return Fault(at, link, "link.restart/standby" if standby else "link.restart", values)
        case events.Missing(at, link, counter, first, last, count, arrived_by):
            values = {"counter": counter, "numbers": str(first) if count == 1 else f"{first}..{last}"}
            if arrived_by == "drops":
                return Fault(at, link, "capture.missed_frames/in_doubt", values, count)
            if arrived_by:
                return Fault(at, link, "capture.missed_frames", values | {"proof": _PROOFS[arrived_by]}, count)
            return Fault(at, link, "link.deletion", values, count)
        case events.Late(at, link, seconds, count, timeout, too_late):
            severity: Severity = "error" if too_late else "warning"
            return Fault(at, link, "link.delay", {"seconds": seconds, "timeout": timeout}, count, severity)
        case events.OutOfTurn(at, link, reason, counter, number, latest, standby):
            values = {"counter": _whose(counter, standby), "number": number, "later": latest}
            return Fault(at, link, f"link.{reason}", values, severity="warning" if standby else None)
        case events.CycleMismatch(at, link, announced, measured):
            return Fault(at, link, "cbtc.cycle_mismatch", {"announced": announced, "measured": measured})
    return None


def _of_reach(event: events.LinkEvent) -> Fault | None:
    values: dict[str, Value]
    match event:
        case events.Outage(at, link, since, until, timeout, ending, safety_layer_only, all_silent):
            values = _stretch(since, until, _SAFETY_LAYER if safety_layer_only else _ENDINGS[ending])
            severity: Severity = "warning" if safety_layer_only else "error"
            return Fault(at, link, "link.timeout", values | _timeout(timeout, all_silent), severity=severity)
        case events.NetworkOutage(at, link, network, since, until, ending):
            return Fault(at, link, "link.network_down", _stretch(since, until, _ENDINGS[ending]), network=network)
        case events.Unreachable(at, link, count, until, reporters, reason, lasting):
            values = {"refused": count, "frames": link.frames, "reason": reason, "reporters": ", ".join(reporters)}
            code = "link.refused/tcp" if link.flows[0].route.transport == "tcp" else "link.refused"
            weight: Severity | None = "info" if not lasting else None if link.vital else "warning"
            return Fault(at, link, code, values | _stretch(at.time, until), count, weight)
        case events.ReportsResumed(at, link, since, way, all_silent):
            values = _stretch(since, at.time, _NOTHING if way == "resumed" else _ENDINGS["end_of_capture"])
            code = "mss.silent/train" if way == "switched_off" else "mss.silent"
            return Fault(
                at._replace(time=since + link.timeout), link, code, values | _timeout(link.timeout, all_silent)
            )
        case events.OneWay(at, link):
            return Fault(at, link, "link.one_way")
    return None


def _of_units(event: events.LinkEvent) -> Fault | None:
    match event:
        case events.TookOver(at, link, unit, former, number):
            return Fault(at, link, "unit.changeover", {"unit": unit, "former": former, "number": number})
        case events.StandbyOutage(at, link, unit, since, until, ending):
            return Fault(at, link, "unit.standby_lost", _stretch(since, until, _ENDINGS[ending]) | {"unit": unit})
        case events.StandbyGaps(at, link, unit, missed, due):
            return Fault(at, link, "unit.standby_lost/gaps", {"unit": unit, "missed": missed, "due": due}, missed)
        case events.NoTakeover(at, link, unit, since, until, ending, frozen_at):
            code = "unit.no_takeover" if frozen_at is None else "unit.no_takeover/frozen"
            return Fault(at, link, code, _stretch(since, until, _ENDINGS[ending]) | {"unit": unit, "number": frozen_at})
    return None


def recording_fault(event: Event) -> Fault | None:
    values: dict[str, Value]
    match event:
        case events.CapturePaused(at, since, until, proof, whole):
            values = _stretch(since, until) | {"what": _CAPTURE if whole else _FILE, "proof": proof and _PROOFS[proof]}
            return Fault(at, None, "capture.paused" if proof else "capture.paused/in_doubt", values)
        case events.CutBegins(at, frames, until):
            return Fault(at, None, "capture.cut", {"frames": frames, "until": Clock(until)})
        case events.FileEnded(at, until, stopped):
            return Fault(
                at, None, "capture.paused/stopped" if stopped else "capture.paused/ended", _stretch(at.time, until)
            )
        case events.CaptureDrops(at, count, percent):
            return Fault(at, None, "capture.drops", {"dropped": count, "percent": percent}, count)
        case events.ClockStep(at, seconds, devices, corrected):
            values = {"seconds": abs(seconds), "way": _FORWARD if seconds > 0 else _BACK}
            kind = "/in_doubt" if not corrected else "/one_device" if devices == 1 and seconds > 0 else ""
            return Fault(at, None, f"capture.clock_step{kind}", values)
        case events.ClockSteppedBack(at, before):
            return Fault(at, None, "capture.clock_step/joined", {"seconds": before - at.time})
        case events.WildTime(at, seconds):
            return Fault(at, None, "capture.clock_step/wild", {"seconds": abs(seconds)})
        case events.ClockOffset(at, seconds):
            values = {"seconds": abs(seconds), "way": _AHEAD if seconds > 0 else _BEHIND}
            return Fault(at, None, "capture.clock_offset", values, apart=at.file)
    return None
